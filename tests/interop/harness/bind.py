"""BIND: zones signed under a private root, servers for them, and delv's verdict on a name."""

import re
import signal
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from . import network
from .process import Process, run

# Arguments to dnssec-signzone.
NSEC = ()
NSEC3 = ("-3", "-", "-H", "0")
OPT_OUT = (*NSEC3, "-A")
EXPIRED = ("-P", "-s", "now-172800", "-e", "now-86400")
NOT_YET_VALID = ("-P", "-s", "now+86400", "-e", "now+172800")

NAMESERVER = "ns.test."


def naptr(owner: str, url: str, service="PID2U+https", order=100, preference=10) -> str:
    """A zone-file line that points every identifier at `url`."""
    return f'{owner} NAPTR {order} {preference} "U" "{service}" "!^.*$!{url}!" .\n'


@dataclass
class Zone:
    """Zone-file lines, to which the SOA, the NS and the delegations are added."""

    name: str
    records: str = ""
    # None leaves the zone unsigned.
    algorithm: str | None = "ECDSAP256SHA256"
    # Signs everything again, as during an algorithm rollover.
    second_algorithm: str | None = None
    signing: tuple[str, ...] = NSEC
    # The parent's DS names the KSK, which signs everything if there is no ZSK.
    keys: tuple[str, ...] = ("KSK", "ZSK")
    # Whether the parent has a DS record for it.
    anchored: bool = True
    digest: str = "SHA-256"
    # Edits the signed zone, which has one record on each line.
    tamper: Callable[[str], str] = str
    ttl: int = 300
    negative_ttl: int = 60

    @property
    def origin(self) -> str:
        return self.name + "."


class Named(Process):
    """A server on port 53 of its own address."""

    def __init__(self, folder: Path, address: str, options: str, statements: str):
        self.address, self.folder = address, folder
        self._options = f"""
            directory "{folder}"; pid-file none; session-keyfile none; notify no; querylog yes;
            listen-on {{ {address}; }}; listen-on-v6 {{ none; }}; {options}
        """
        self._configure(statements)
        super().__init__(
            "named", "-g", "-4", "-n1", "-c", folder / "named.conf", log=folder / "named.log"
        )
        try:
            self.wait_for_log(" running\n")
        except BaseException:
            self.stop()
            raise

    def reload(self, statements: str):
        loads = self.log.count(" running\n")
        self._configure(statements)
        self.signal(signal.SIGHUP)
        self.wait_for_log(" running\n", loads + 1)

    def _configure(self, statements: str):
        self.folder.mkdir(exist_ok=True)
        settings = f"options {{ {self._options} }};\ncontrols {{ }};\n{statements}"
        (self.folder / "named.conf").write_text(settings)


@dataclass
class Verdict:
    """`security` is secure, insecure or bogus. `urls` are those of the NAPTR records."""

    security: str
    urls: set[str]


class Hierarchy:
    """A private root with zones below it, all on one authoritative server."""

    def __init__(self, folder: Path, zones: list[Zone]):
        self.folder, self.address = folder, network.new_address()
        folder.mkdir()
        self._keys, self._edition, self._resolvers = {}, 0, []
        statements = self._write(zones)
        # The root's key as dnssec-keygen wrote it, for dns.trust_anchor.
        self.trust_anchor = self._key(Zone(""))
        flags_and_key = self.trust_anchor.read_text().split(" DNSKEY ")[1].split()
        flags, key = " ".join(flags_and_key[:3]), "".join(flags_and_key[3:])
        self._anchors = folder / "anchors.conf"
        self._anchors.write_text(f'trust-anchors {{ . static-key {flags} "{key}"; }};\n')
        self.root_hints = folder / "root.hints"
        self.root_hints.write_text(f". 3600 NS {NAMESERVER}\n{NAMESERVER} 3600 A {self.address}\n")
        self.authoritative = Named(
            folder / "authoritative",
            self.address,
            "recursion no; dnssec-validation no;",
            statements,
        )

    def replace(self, zones: list[Zone]):
        """Serves these zones from now on. Each keeps its keys while it keeps its algorithm."""
        self.authoritative.reload(self._write(zones))

    def recursive(self, validating=False) -> Named:
        """Starts a resolver that knows only the private root."""
        hints = self.root_hints
        options = f"""
            recursion yes; allow-recursion {{ 127.0.0.0/8; }}; empty-zones-enable no;
            max-cache-size 16m; dnssec-validation {"yes" if validating else "no"};
        """
        statements = f'include "{self._anchors}"; zone "." {{ type hint; file "{hints}"; }};'
        address = network.new_address()
        self._resolvers.append(Named(self.folder / address, address, options, statements))
        return self._resolvers[-1]

    def delv(self, name: str, server: Named) -> Verdict:
        """What BIND's validator makes of the NAPTR records at `name`, aliases included."""
        done = run("delv", f"@{server.address}", "-a", self._anchors, f"{name}.", "NAPTR")
        failure = re.search(r"resolution failed: (?!ncache)(.*)", done.stderr)
        if failure:
            assert "timed out" not in failure[1], done.stderr
            return Verdict("bogus", set())
        steps = re.findall(r"^; .*(fully validated|unsigned answer)$", done.stdout, re.M)
        assert steps, done.stdout + done.stderr
        urls = set(re.findall(r"!(https://[^!]*)!", done.stdout))
        return Verdict("insecure" if "unsigned answer" in steps else "secure", urls)

    def stop(self):
        for server in [*self._resolvers, self.authoritative]:
            server.stop()

    def _write(self, zones: list[Zone]) -> str:
        """Writes the zones and the top-level ones that they imply, and returns their statements."""
        by_name = {zone.name: zone for zone in zones}
        for name in ["", "test", *(zone.name.split(".")[-1] for zone in zones)]:
            by_name.setdefault(name, Zone(name))
        added = dict.fromkeys(by_name, "")
        added["test"] = f"{NAMESERVER} A {self.address}\n"
        added[""] = added["test"]
        for zone in by_name.values():
            if zone.name:
                parent = zone.name.partition(".")[2]
                while parent not in by_name:
                    parent = parent.partition(".")[2]
                added[parent] += self._delegation(zone)
        self._edition += 1
        files = {zone.origin: self._sign(zone, added[zone.name]) for zone in by_name.values()}
        return "".join(
            f'zone "{origin}" {{ type primary; file "{file}"; check-names ignore; }};\n'
            for origin, file in files.items()
        )

    def _delegation(self, zone: Zone) -> str:
        signed = zone.algorithm and zone.anchored
        ds = run("dnssec-dsfromkey", "-a", zone.digest, self._key(zone)).stdout if signed else ""
        return f"{zone.origin} NS {NAMESERVER}\n{ds}"

    def _sign(self, zone: Zone, added: str) -> Path:
        # A new name for each edition, since named judges by file times whether to load again.
        file = self.folder / f"{zone.name or 'root'}.{self._edition}.zone"
        signers = [
            replace(zone, algorithm=it) for it in (zone.algorithm, zone.second_algorithm) if it
        ]
        keys = [self._key(signer, role) for signer in signers for role in zone.keys]
        file.write_text(
            f"$TTL {zone.ttl}\n"
            f"@ SOA {NAMESERVER} hostmaster.test. {self._edition} 1h 1h 1d {zone.negative_ttl}\n"
            f"@ NS {NAMESERVER}\n{zone.records}\n{added}\n"
            + "".join(key.read_text() for key in keys)
        )
        if keys:
            options = ["-q", "-n1", "-O", "full", "-f", "-", "-o", zone.origin, *zone.signing]
            options += [] if "ZSK" in zone.keys else ["-z"]
            signed = run("dnssec-signzone", *options, file, *keys, cwd=self.folder).stdout
            file.write_text(zone.tamper(signed))
        return file

    def _key(self, zone: Zone, role="KSK") -> Path:
        which = (zone.name, zone.algorithm, role)
        if which not in self._keys:
            options = ["-q", "-K", self.folder, "-a", zone.algorithm]
            options += ["-f", "KSK"] if role == "KSK" else []
            stem = run("dnssec-keygen", *options, zone.origin).stdout.strip()
            self._keys[which] = self.folder / f"{stem}.key"
        return self._keys[which]
