"""A web server for documents."""

import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from . import network
from .keys import Authority

METADATA_TYPE = "application/samlmetadata+xml"


class Exchange(BaseHTTPRequestHandler):
    """One request, and the means to answer it."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def reply(self, status=200, body=b"", headers=None):
        self.send_response(status)
        defaults = {"Content-Type": METADATA_TYPE, "Content-Length": len(body)}
        for name, value in (defaults | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        self.server.routes.get(self.path, lambda exchange: exchange.reply(404))(self)

    def log_message(self, *_):
        pass


class Publisher(ThreadingHTTPServer):
    """Serves HTTPS on port 443 under any name that is asked for, or without a CA, HTTP on 80.

    `requests` holds the path and headers of each request so far.
    """

    request_queue_size = 256

    def __init__(self, host: str, authority: Authority | None):
        self.host, self.address = host, network.new_address()
        self.origin = f"{'https' if authority else 'http'}://{host}"
        self.routes, self.requests = {}, []
        self._authority, self._contexts = authority, {}
        super().__init__((self.address, 443 if authority else 80), Exchange)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def publish(self, path: str, body: str | bytes, status=200, headers=None) -> str:
        """Serves `body` at `path` from now on, and returns its URL."""
        body = body.encode() if isinstance(body, str) else body
        return self.route(path, lambda exchange: exchange.reply(status, body, headers))

    def route(self, path: str, answer: Callable[[Exchange], None]) -> str:
        """Has `answer` deal with each request for `path`, and returns its URL."""
        self.routes[path] = answer
        return self.origin + path

    def stop(self):
        self.shutdown()
        self.server_close()

    def server_bind(self):
        # HTTPServer's own would ask the system's resolver for the address's name.
        self.socket.bind(self.server_address)

    def finish_request(self, request, client_address):
        # A client may hang up, or refuse the certificate.
        with suppress(ConnectionError, ssl.SSLError):
            if self._authority:
                request = self._context(self.host).wrap_socket(request, server_side=True)
            with request:
                super().finish_request(request, client_address)

    def _context(self, host: str) -> ssl.SSLContext:
        if host not in self._contexts:
            key = self._authority.issue(host)
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(key.cert_file, key.key_file)
            context.sni_callback = self._choose_certificate
            self._contexts[host] = context
        return self._contexts[host]

    def _choose_certificate(self, connection, host, _):
        connection.context = self._context(host or self.host)
