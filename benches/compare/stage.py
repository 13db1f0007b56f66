"""What the comparisons share: keys, signed feeds, a publisher, and the servers to compare."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from unittest.mock import patch

from harness import network, xmlsec
from harness.bind import Zone
from harness.daemon import BINARY, PROJECT, Daemon
from harness.metadata import MD
from harness.process import run
from harness.world import World

from .edugain import Edugain, entity_path
from .meter import SERVER_CORE, on_core
from .peers import Nginx, Pyff

DOMAIN = "bench.test"
HOST = f"md.{DOMAIN}"
ID_OPTION = ("--id-attr:ID", f"{MD}:EntitiesDescriptor")
# The MDQ path of an entity that every generated feed has.
GENERATED = entity_path("https://idp.org0.example.org/shibboleth")
LOADED = "loaded feed="


class Stage:
    def __init__(self, world: World):
        self.world = world
        self.federation, self.signer = world.key("rsa2048"), world.key("rsa2048")
        self.publisher = world.own(Nginx(world.folder, tls=world.authority.issue(f"*.{DOMAIN}")))
        self.zone = Zone(DOMAIN, f"* A {self.publisher.address}")
        world.serve_dns(self.zone)

    @cached_property
    def edugain(self) -> Edugain:
        return Edugain()

    def edugain_feed(self, edition: int = 0) -> Path:
        """The real aggregate, which xmlsec1 signed."""
        signed = self.world.folder / f"edugain-{edition}.xml"
        if not signed.exists():
            draft = self.edugain.draft(edition, xmlsec.template(self.federation, "aggregate"))
            signed.write_text(draft, encoding="utf-8")
            self._sign(signed)
        return signed

    def feed(self, count: int) -> Path:
        """A generated, eduGAIN-like aggregate, which xmlsec1 signed."""
        signed = self.world.folder / f"generated-{count}.xml"
        if not signed.exists():
            with signed.open("wb") as output:
                command = [sys.executable, PROJECT / "benches/make_aggregate.py", str(count)]
                subprocess.run(command, stdout=output, check=True)
            self._sign(signed)
        return signed

    def publish(self, feed: Path) -> str:
        """Puts `feed` at the federation's URL, which it returns."""
        link = self.publisher.folder / "feed.xml"
        link.unlink(missing_ok=True)
        link.symlink_to(feed)
        return f"https://{HOST}/{link.name}"

    def refresh(self, samlmd: Daemon, feed: Path) -> None:
        """Publishes `feed`, has the daemon check now, and waits until it has loaded it."""
        loads = samlmd.log.count(LOADED)
        self.publish(feed)
        assert samlmd.request("DELETE", "/v1/cache").status < 300
        samlmd.wait_for_log(LOADED, loads + 1)

    @contextmanager
    def samlmd(
        self,
        published: Path | None = None,
        binary: Path = BINARY,
        cores: tuple[int, ...] = (SERVER_CORE,),
        wait_for: str = "/readyz",
        **changes: object,
    ) -> Iterator[Daemon]:
        """A daemon that signs, has default limits, and gets `published` over HTTPS."""
        tcp = f"{network.new_address()}:8080"
        settings = {"listen": {"tcp": tcp}, "signing": self.signer.signing}
        if published:
            url = self.publish(published)
            settings["feed"] = [{"url": url, "certs": [self.federation.cert_file]}]
        settings["cache"] = {"directory": "store"}
        with on_core(*cores), patch("harness.daemon.BINARY", binary):
            daemon = self.world.daemon(wait_for="/healthz", **settings | changes)
        daemon.tcp, daemon.worker, daemon.folder = tcp, daemon.pid, daemon.config.parent
        try:
            # Watching the log costs the daemon nothing. A kept store has no load to wait for.
            if published and "cache" not in changes:
                daemon.wait_for_log(LOADED)
            daemon.wait_for(wait_for)
            yield daemon
        finally:
            daemon.stop()
            shutil.rmtree(daemon.folder / "store", ignore_errors=True)

    def nginx(self) -> Nginx:
        with on_core(SERVER_CORE):
            return Nginx(self.world.folder)

    def pyff(self, feed: Path) -> Pyff:
        with on_core(SERVER_CORE):
            return Pyff(self.world.folder, feed, self.federation, self.signer)

    def _sign(self, file: Path) -> None:
        draft = file.rename(file.with_suffix(".draft"))
        key = f"{self.federation.key_file},{self.federation.cert_file}"
        options = ["--privkey-pem", key, *ID_OPTION, "--output", file]
        run("xmlsec1", "--sign", *options, draft, timeout=900)
        draft.unlink()
