"""Stands in for a Kubernetes Service: each request goes to a central replica at random."""

import random
import threading
from http.server import ThreadingHTTPServer

from harness import network
from harness.daemon import Daemon
from harness.publisher import Exchange


class Relay(Exchange):
    def do_GET(self) -> None:
        replica = random.choice(self.server.replicas)
        reply = replica.request("GET", self.path, headers=dict(self.headers), tcp=replica.tcp)
        self.send_response_only(reply.status)
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body)


class Balancer(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, replicas: list[Daemon]):
        self.replicas, address = replicas, network.new_address()
        self.url = f"http://{address}/"
        super().__init__((address, 80), Relay)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()

    def server_bind(self) -> None:
        # HTTPServer's own would ask the system's resolver for the address's name.
        self.socket.bind(self.server_address)
