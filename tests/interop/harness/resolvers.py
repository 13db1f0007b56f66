"""Other people's nameservers, under the private root of a `Hierarchy`."""

from pathlib import Path

from . import network
from .bind import NAMESERVER, Hierarchy, Zone
from .process import Process, run


class Server(Process):
    """A server on port 53 of its own address, with a folder of its own."""

    def __init__(self, parent: Path) -> None:
        self.address = network.new_address()
        self.folder = parent / self.address
        self.folder.mkdir()

    def start(self, *command: object, settings: str, zone: str = ".") -> None:
        """Runs `command` with the settings file as its last word, until it answers for `zone`."""
        (self.folder / "settings").write_text(settings)
        super().__init__(*command, self.folder / "settings", log=self.folder / "log")
        try:
            self.wait_until(lambda: self.dig(zone, "SOA"), f"an answer from {command[0]}")
        except BaseException:
            self.stop()
            raise

    def dig(self, name: str, kind: str) -> str:
        options = ("+short", "+time=1", "+tries=1")
        done = run("dig", f"@{self.address}", *options, name, kind, check=False)
        return done.stdout.strip() if done.returncode == 0 else ""


class Unbound(Server):
    def __init__(self, dns: Hierarchy) -> None:
        super().__init__(dns.folder)
        settings = f"""
            server:
                interface: {self.address}
                do-ip6: no
                username: ""
                chroot: ""
                pidfile: ""
                directory: "{self.folder}"
                use-syslog: no
                root-hints: "{dns.root_hints}"
                trust-anchor-file: "{dns.trust_anchor}"
                do-not-query-localhost: no
                local-zone: "test." nodefault
        """
        self.start("unbound", "-d", "-c", settings=settings)


class KnotResolver(Server):
    def __init__(self, dns: Hierarchy) -> None:
        super().__init__(dns.folder)
        settings = f"""
            net.listen('{self.address}', 53, {{ kind = 'dns' }})
            net.ipv6 = false
            cache.open(10 * MB, 'lmdb://{self.folder}')
            trust_anchors.remove('.')
            trust_anchors.add_file('{dns.trust_anchor}', true)
            -- These cache the root's NS record without its glue, and can leave no way to the root.
            modules.unload('priming')
            modules.unload('detect_time_skew')
            modules.load('hints')
            hints.root({{ ['{NAMESERVER}'] = '{dns.address}' }})
            option('ALLOW_LOCAL', true)
            policy.add(policy.suffix(policy.PASS, {{ todname('test') }}))
        """
        command = ("kresd", "--noninteractive", self.folder, "--config")
        self.start(*command, settings=settings, zone="test.")


class Dnsmasq(Server):
    """Forwards to another resolver. `settings` are further lines of its own."""

    def __init__(self, dns: Hierarchy, forwarder: str, settings: str = "") -> None:
        super().__init__(dns.folder)
        lines = [f"listen-address={self.address}", f"server={forwarder}", settings]
        lines += ["bind-interfaces", "no-resolv", "no-hosts"]
        lines += ["user=root", "group=", "pid-file=", "log-facility=-"]
        self.start("dnsmasq", "--keep-in-foreground", "-C", settings="\n".join(lines) + "\n")


class OnlineSigner(Server):
    """Knot, which signs each answer of one zone as it is asked for, and makes up its denials."""

    def __init__(self, parent: Path, zone: Zone) -> None:
        super().__init__(parent)
        self.zone = zone
        (self.folder / "zone").write_text(
            f"$TTL {zone.ttl}\n@ SOA ns hostmaster 1 1h 1h 1d {zone.negative_ttl}\n"
            f"@ NS ns\nns A {self.address}\n{zone.records}\n"
        )
        settings = f"""
server:
    listen: {self.address}@53
    rundir: {self.folder}
database:
    storage: {self.folder}
zone:
  - domain: {zone.origin}
    file: {self.folder / "zone"}
    module: mod-onlinesign
"""
        self.start("knotd", "-c", settings=settings, zone=zone.origin)

    @property
    def delegation(self) -> str:
        """The lines for its parent's zone."""
        origin = self.zone.origin
        keys = run("keymgr", "-c", self.folder / "settings", origin, "ds").stdout
        return f"{origin} NS ns.{origin}\nns.{origin} A {self.address}\n{keys}"
