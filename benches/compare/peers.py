"""nginx and pyFF, each with one worker."""

import http.client
import os
import pwd
import tempfile
from pathlib import Path

from harness import network
from harness.daemon import PROJECT
from harness.keys import Key
from harness.process import Process

from .meter import ACCEPT


class Peer(Process):
    """A server that forks one `worker`, and listens on `tcp`."""

    def __init__(self, parent: Path):
        self.folder = Path(tempfile.mkdtemp(dir=parent))
        self.address = network.new_address()
        self.tcp = f"{self.address}:8080"

    def start(self, *command):
        super().__init__(*command, log=self.folder / "log")
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children")
        self.worker = int(self.wait_until(children.read_text, "a worker"))

    def ask(self, method: str, path: str) -> bytes:
        connection = http.client.HTTPConnection(self.tcp, timeout=600)
        connection.request(method, path, headers=ACCEPT)
        reply = connection.getresponse()
        assert reply.status == 200, self.log
        return reply.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Nginx(Peer):
    """Serves `folder`, tuned for it: no access log, open files cached, connections kept.

    `sendfile` is off, since it costs more than it saves on a file of this size.
    """

    def __init__(self, parent: Path, tls: Key | None = None, directives: str = ""):
        super().__init__(parent)
        https = tls and (
            f"listen {self.address}:443 ssl; ssl_protocols TLSv1.3;"
            f"ssl_certificate {tls.cert_file}; ssl_certificate_key {tls.key_file};"
        )
        keep_open = "open_file_cache max=8000 inactive=1h; open_file_cache_valid 1h;"
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        settings = f"""
            daemon off; worker_processes 1; pid nginx.pid; user {pwd.getpwuid(os.getuid()).pw_name};
            worker_rlimit_nofile 16384; events {{ worker_connections 4096; }}
            http {{
                {"".join(f"{kind}_temp_path .;" for kind in kinds)}
                access_log off; keepalive_requests 1000000000; default_type {ACCEPT["Accept"]};
                server {{ listen {self.tcp}; root .; {https or keep_open} {directives} }}
            }}
        """
        (self.folder / "nginx.conf").write_text(settings)
        self.start("nginx", "-e", "stderr", "-p", self.folder, "-c", "nginx.conf")


class Pyff(Peer):
    """An MDQ server that signs, with pyFF's default cache. `load` verifies and loads the feed."""

    def __init__(self, parent: Path, feed: Path, federation: Key, signer: Key):
        super().__init__(parent)
        pipeline = f"""
- when update:
  - load fail_on_error True:
    - {feed} verify {federation.cert_file}
  - break
- when request:
  - select
  - first
  - finalize: {{cacheDuration: PT6H, validUntil: P1D}}
  - sign: {{key: {signer.key_file}, cert: {signer.cert_file}}}
  - emit {ACCEPT["Accept"]}
  - break
"""
        (self.folder / "pipeline.yaml").write_text(pipeline)
        self.start(
            *(PROJECT / "target/pyff-venv/bin/pyffd", "--foreground", f"--base_dir={self.folder}"),
            *(f"--host={self.address}", "--port=8080", f"--pid_file={self.folder}/pid"),
            *("--frequency=0", f"--local_copy_dir={self.folder}", self.folder / "pipeline.yaml"),
        )
        self.ask("GET", "/robots.txt")

    def load(self):
        self.ask("POST", "/api/call/update")
