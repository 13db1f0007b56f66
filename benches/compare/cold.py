"""A look-up that nothing has prepared: NAPTR, TLS and a signature."""

import re
import time
from statistics import median

from harness import metadata, xmlsec
from harness.bind import Zone, naptr
from harness.process import run

from .meter import SERVER_CORE, on_core
from .row import Row
from .scale import rounds
from .stage import DOMAIN, Stage

LOOKUPS = len(rounds(30))


def cold(stage: Stage):
    world, key = stage.world, stage.federation
    # A zone for each entity, so that each look-up must first validate its zone's keys.
    zones = [Zone(f"org{n}.test", _rules(stage, n)) for n in range(LOOKUPS + 1)]
    dns = world.serve_dns(stage.zone, *zones)

    def by_hand(host: str):
        verdict = dns.delv(host, dns.authoritative)
        assert verdict.security == "secure"
        route = ("--resolve", f"*:443:{stage.publisher.address}")
        fetch = ("curl", "--fail", "--cacert", world.authority.cert_file, *route, *verdict.urls)
        assert xmlsec.verifies(run(*fetch, text=False).stdout, key.cert_file)

    with stage.samlmd(trust={"pin": [{"certs": [key.cert_file]}]}) as samlmd:

        def by_samlmd(host: str):
            trust = samlmd.resolve(f"https://{host}/idp").ok().json["trust"]
            assert (trust["dnssec"], trust["signature"]) == ("secure", "pinned")

        ours, theirs = [], []
        for zone in zones[:LOOKUPS]:
            ours.append(_milliseconds(by_samlmd, f"a.{zone.name}"))
            with on_core(SERVER_CORE):
                theirs.append(_milliseconds(by_hand, f"a.{zone.name}"))

        by_samlmd(f"a.{zones[-1].name}")
        heard = len(dns.authoritative.log)
        by_samlmd(f"b.{zones[-1].name}")
        asked = re.findall(r"query: \S+ IN (\w+)", dns.authoritative.log[heard:])

    assert "NAPTR" in asked
    others = sum(kind not in ("NAPTR", "A", "AAAA") for kind in asked)
    peer = "delv, curl and xmlsec1"
    yield Row("Cold look-up in a new zone, time", "ms", median(ours), peer, median(theirs))
    yield Row("In a known zone, queries beyond NAPTR and address", "", others)


def _rules(stage: Stage, n: int) -> str:
    """Publishes two signed entities, and returns the rules that lead to them.

    Each has its own host, so that no address is known and no TLS session can be resumed.
    """
    rules = ""
    for label in "ab":
        entity = metadata.entity(f"https://{label}.org{n}.test/idp", ID="e", cacheDuration="PT1H")
        signed = xmlsec.sign(entity, stage.federation, on="e")
        (stage.publisher.folder / f"{label}{n}.xml").write_bytes(signed)
        rules += naptr(label, f"https://{label}{n}.{DOMAIN}/{label}{n}.xml")
    return rules


def _milliseconds(look_up, host: str) -> float:
    started = time.perf_counter()
    look_up(host)
    return (time.perf_counter() - started) * 1e3
