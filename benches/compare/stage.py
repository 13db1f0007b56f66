"""What the comparisons share: keys, signed feeds, a publisher, and the servers to compare."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from harness import network
from harness.bind import Zone
from harness.daemon import PROJECT
from harness.metadata import MD
from harness.process import run
from harness.world import World

from .meter import SERVER_CORE, on_core
from .peers import Nginx, Pyff

DOMAIN = "bench.test"
HOST = f"md.{DOMAIN}"
ID_OPTION = ("--id-attr:ID", f"{MD}:EntitiesDescriptor")


def paths(count: int) -> list[str]:
    """The MDQ path of each entity in a feed of this size."""
    hosts = (f"{'idp' if n % 5 < 3 else 'sp'}.org{n}.example.org" for n in range(count))
    return ["/entities/" + quote(f"https://{host}/shibboleth", safe="") for host in hosts]


class Stage:
    def __init__(self, world: World):
        self.world = world
        self.federation, self.signer = world.key("rsa2048"), world.key("rsa2048")
        self.publisher = world.own(Nginx(world.folder, tls=world.authority.issue(f"*.{DOMAIN}")))
        self.zone = Zone(DOMAIN, f"* A {self.publisher.address}")
        world.serve_dns(self.zone)

    def feed(self, count: int) -> Path:
        """An eduGAIN-like aggregate that xmlsec1 signed, in the publisher's folder."""
        signed = self.publisher.folder / f"{count}.xml"
        if not signed.exists():
            draft = signed.with_suffix(".draft")
            with draft.open("wb") as output:
                command = [sys.executable, PROJECT / "benches/make_aggregate.py", str(count)]
                subprocess.run(command, stdout=output, check=True)
            key = f"{self.federation.key_file},{self.federation.cert_file}"
            options = ["--privkey-pem", key, *ID_OPTION, "--output", signed]
            run("xmlsec1", "--sign", *options, draft, timeout=900)
            draft.unlink()
        return signed

    @contextmanager
    def samlmd(self, count=0, **changes):
        """A ready daemon that signs, with default limits and a feed of `count` over HTTPS."""
        tcp = f"{network.new_address()}:8080"
        settings = {"listen": {"tcp": tcp}, "signing": self.signer.signing}
        if count:
            url = f"https://{HOST}/{self.feed(count).name}"
            settings["feed"] = [{"url": url, "certs": [self.federation.cert_file]}]
        settings["cache"] = {"directory": "store"}
        with on_core(SERVER_CORE):
            daemon = self.world.daemon(**settings | changes)
        daemon.tcp, daemon.worker, daemon.folder = tcp, daemon.pid, daemon.config.parent
        try:
            yield daemon
        finally:
            daemon.stop()

    def nginx(self) -> Nginx:
        with on_core(SERVER_CORE):
            return Nginx(self.world.folder)

    def pyff(self, count: int) -> Pyff:
        feed = self.feed(count)
        with on_core(SERVER_CORE):
            return Pyff(self.world.folder, feed, self.federation, self.signer)
