"""The parts joined: DNS, a publisher, and daemons that trust both."""

import itertools
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from .bind import Hierarchy, Zone
from .daemon import Daemon, merged
from .keys import Authority, Key
from .publisher import Publisher


class World(ExitStack):
    """Starts each part when it is first used, and stops them all on leaving its `with` block."""

    def __init__(self, folder: Path):
        super().__init__()
        self.folder = folder
        self.dns: Hierarchy | None = None
        self._daemons = itertools.count(1)

    @cached_property
    def authority(self) -> Authority:
        return Authority(self.folder)

    @cached_property
    def publisher(self) -> Publisher:
        """https://publisher.test, whose address the world's DNS gives."""
        return self.own(Publisher("publisher.test", self.authority))

    def key(self, kind="rsa2048") -> Key:
        return Key(self.folder, kind)

    def serve_dns(self, *zones: Zone) -> Hierarchy:
        """Serves these zones, in place of any before them."""
        zones = [Zone(self.publisher.host, f"@ A {self.publisher.address}"), *zones]
        if self.dns:
            self.dns.replace(zones)
        else:
            self.dns = self.own(Hierarchy(self.folder / "dns", zones))
        return self.dns

    def settings(self, **changes) -> dict:
        """Settings that lead to this world's servers alone. Each argument is a section."""
        dns = self.dns or self.serve_dns()
        settings = {
            "dns": {"nameservers": [dns.address], "trust_anchor": dns.trust_anchor},
            "fetch": {"ca_file": self.authority.cert_file, "allow_networks": ["127.0.0.0/8"]},
        }
        return merged(settings, changes)

    def daemon(self, env=None, wait_for="/readyz", **changes) -> Daemon:
        folder = self.folder / f"daemon-{next(self._daemons)}"
        daemon = self.own(Daemon(folder, self.settings(**changes), env))
        daemon.wait_for(wait_for)
        return daemon

    def own(self, server):
        """Has the world stop `server` when it ends."""
        self.callback(server.stop)
        return server
