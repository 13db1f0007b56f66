"""DNSSEC against real servers: /v1/locate must agree with delv, and both with the tables here.

Behind other resolvers than BIND, and for a zone that Knot signs online, the same tables hold.
"""

import re
from dataclasses import dataclass

import pytest

from harness import bind, resolvers
from harness.bind import Verdict, Zone, naptr
from harness.daemon import Daemon
from harness.process import run, wait_until

URL = "https://publisher.test/genuine.xml"
FOUND, NOTHING = {URL}, set()
# More rules of another service than fit in any UDP answer.
PADDING = "".join(naptr("large", f"sip:{'x' * 150}{number}", "E2U+sip") for number in range(30))


def records(zone: str) -> str:
    return f"""
{naptr("idp", URL)}
{naptr("under_score", URL)}
{naptr("MiXed", URL)}
{naptr("xn--bcher-kva", URL)}
{naptr("idp.below.empty", URL)}
{naptr("*.wild", URL)}
{naptr("large", URL)}
{PADDING}
host            A     127.0.0.1
taken.wild      A     127.0.0.1
*.wild-host     A     127.0.0.1
*.wild-alias    CNAME idp
alias           CNAME idp
alias-twice     CNAME alias
alias-host      CNAME host
alias-absent    CNAME absent
alias-wild      CNAME any.wild
far             CNAME idp.far.test.
far-host        CNAME host.far.test.
far-absent      CNAME absent.far.test.
far-wild        CNAME any.wild.far.test.
unsigned-alias  CNAME idp.unsigned.test.
unsigned-host   CNAME host.unsigned.test.
bogus-alias     CNAME idp.altered.test.
{"" if zone == "far.test" else "moved DNAME far.test."}
loop            CNAME loop-back
loop-back       CNAME loop
"""


def zone(label: str, **options) -> Zone:
    return Zone(f"{label}.test", records(f"{label}.test"), **options)


def without(pattern: str):
    """Removes the records that match."""
    return lambda signed: re.sub(rf"^{pattern}.*\n", "", signed, flags=re.M)


def replacing(old: str, new: str):
    return lambda signed: re.sub(old, new, signed)


ALGORITHMS = ["RSASHA1", "NSEC3RSASHA1", "RSASHA256", "RSASHA512", "ECDSAP384SHA384", "ED25519"]
FORGED_RECORD = naptr("idp", "https://publisher.test/forged.xml").replace(" NAPTR", " 300 NAPTR")

ZONES = [
    zone("nsec"),
    zone("nsec3", signing=bind.NSEC3),
    zone("opt-out", signing=bind.OPT_OUT),
    zone("salted", signing=("-3", "C0FFEE", "-H", "10")),
    zone("far"),
    zone("one-key", keys=("KSK",)),
    zone("costly", signing=("-3", "-", "-H", "150")),
    zone("two-algorithms", second_algorithm="ED448"),
    *(zone(digest.lower(), digest=digest) for digest in ["SHA-1", "SHA-384"]),
    Zone("misanchored.test", f"child DS 1 13 2 {'00' * 32}"),
    zone("child.misanchored", anchored=False),
    zone("unsigned", algorithm=None),
    zone("island", anchored=False),
    *(zone(f"child.{parent}", algorithm=None) for parent in ["nsec", "nsec3", "opt-out"]),
    *(zone(f"signed.{parent}") for parent in ["opt-out", "unsigned", "expired"]),
    *(zone(algorithm.lower(), algorithm=algorithm) for algorithm in [*ALGORITHMS, "ED448"]),
    zone("expired", signing=bind.EXPIRED),
    zone("early", signing=bind.NOT_YET_VALID),
    zone("altered", tamper=replacing("genuine", "forged")),
    zone("added", tamper=lambda signed: signed + FORGED_RECORD),
    zone("redirected", tamper=replacing(r"(CNAME\s+)idp\.redirected", r"\1idp.far")),
    zone("rerouted", tamper=replacing(r"(DNAME\s+)far\.test", r"\1nsec.test")),
    zone("stripped", tamper=without(r".*\sRRSIG\s+NAPTR\s")),
    zone("hidden", tamper=without(r"idp\.hidden\S+\s.*\sNAPTR\s+\d")),
    zone("hidden3", signing=bind.NSEC3, tamper=without(r"(idp|taken\.wild)\.hidden3")),
    zone("unproven", tamper=without(r".*\sRRSIG\s+NSEC\s")),
    zone("shadowed", tamper=without(r"taken\.wild\.")),
    zone("keyless", tamper=without(r".*\sRRSIG\s+DNSKEY\s")),
    zone("demoted", tamper=without(r"child\.demoted\S+\s.*\sDS\s+\d")),
    zone("child.demoted"),
    Zone("twin.test", "* CNAME app"),
    Zone("app.twin.test", "@ A 127.0.0.1"),
    Zone("flags.test", naptr("idp", URL) + naptr("idp", URL).replace('"U"', '"U-"')),
    Zone("brief.test", naptr("idp", URL), ttl=5, negative_ttl=3600),
]

# What each name has in every zone that is sound, and whether the proof rests on a name's absence.
NAMES = [
    ("idp", FOUND, False),
    ("under_score", FOUND, False),
    ("xn--bcher-kva", FOUND, False),
    ("mixed", FOUND, False),
    ("large", FOUND, False),
    ("idp.below.empty", FOUND, False),
    ("below.empty", NOTHING, False),
    ("host", NOTHING, False),
    ("absent", NOTHING, True),
    ("deep.absent", NOTHING, True),
    ("any.wild", FOUND, True),
    ("two.labels.wild", FOUND, True),
    ("taken.wild", NOTHING, False),
    ("below.taken.wild", NOTHING, True),
    ("any.wild-host", NOTHING, True),
    ("any.wild-alias", FOUND, True),
    ("alias", FOUND, False),
    ("alias-twice", FOUND, False),
    ("alias-host", NOTHING, False),
    ("alias-absent", NOTHING, True),
    ("alias-wild", FOUND, True),
    ("far", FOUND, False),
    ("far-host", NOTHING, False),
    ("far-absent", NOTHING, False),
    ("far-wild", FOUND, False),
    ("idp.moved", FOUND, False),
    ("host.moved", NOTHING, False),
    ("any.wild.moved", FOUND, False),
]

OPTED_OUT_DENIALS = [f"{name}.opt-out" for name, urls, absence in NAMES if absence and not urls]

SOUND = [
    *(
        (f"{name}.{label}", security, urls)
        for name, urls, rests_on_absence in NAMES
        for label, security in [
            ("nsec", "secure"),
            ("nsec3", "secure"),
            ("opt-out", "insecure" if rests_on_absence else "secure"),
            ("unsigned", "insecure"),
        ]
        if f"{name}.{label}" not in OPTED_OUT_DENIALS
    ),
    *((f"idp.{algorithm.lower()}", "secure", FOUND) for algorithm in ALGORITHMS),
    *((f"absent.{algorithm.lower()}", "secure", NOTHING) for algorithm in ALGORITHMS),
    ("idp.one-key", "secure", FOUND),
    ("absent.costly", "secure", NOTHING),
    ("any.wild.two-algorithms", "secure", FOUND),
    ("absent.two-algorithms", "secure", NOTHING),
    ("idp.sha-1", "secure", FOUND),
    ("idp.sha-384", "secure", FOUND),
    ("any.wild.salted", "secure", FOUND),
    ("absent.salted", "secure", NOTHING),
    ("idp.island", "insecure", FOUND),
    ("idp.child.nsec", "insecure", FOUND),
    ("idp.child.nsec3", "insecure", FOUND),
    ("idp.child.opt-out", "insecure", FOUND),
    ("absent.child.nsec", "insecure", NOTHING),
    ("idp.signed.opt-out", "secure", FOUND),
    ("idp.signed.unsigned", "insecure", FOUND),
    ("unsigned-alias.nsec", "insecure", FOUND),
    ("unsigned-host.nsec", "insecure", NOTHING),
    ("idp.unregistered", "secure", NOTHING),
]

BOGUS = [
    *("idp.expired", "absent.expired", "idp.signed.expired", "idp.early"),
    *("idp.altered", "any.wild.altered", "alias.altered", "idp.added"),
    *("bogus-alias.nsec", "bogus-alias.unsigned", "alias.redirected", "idp.moved.rerouted"),
    *("idp.stripped", "any.wild.stripped", "idp.keyless", "idp.child.demoted"),
    "idp.child.misanchored",
    *("idp.hidden", "idp.hidden3", "taken.wild.hidden3", "taken.wild.shadowed"),
    *("host.unproven", "absent.unproven", "any.wild.unproven"),
]


@dataclass
class Vantage:
    """A daemon and delv, which both ask one server."""

    kind: str
    dns: bind.Hierarchy
    server: bind.Named
    daemon: Daemon

    def locate(self, name: str) -> dict:
        return self.daemon.get("/v1/locate", id=f"https://{name}.test/idp").json

    def samlmd(self, name: str) -> Verdict:
        located = self.locate(name)
        assert "code" not in located, located["detail"]
        return Verdict(located["dnssec"], {location["url"] for location in located["locations"]})

    def delv(self, name: str) -> Verdict:
        return self.dns.delv(f"{name}.test", self.server)


@pytest.fixture(scope="module")
def dns(shared_world):
    signer = shared_world.own(resolvers.OnlineSigner(shared_world.folder, zone("online")))
    return shared_world.serve_dns(*ZONES, Zone("test", signer.delegation))


@pytest.fixture(scope="module", params=["authoritative", "recursive", "validating"])
def vantage(request, shared_world, dns):
    kind = request.param
    server = dns.authoritative if kind == "authoritative" else dns.recursive(kind == "validating")
    return Vantage(kind, dns, server, shared_world.daemon(dns={"nameservers": [server.address]}))


@pytest.mark.parametrize(("name", "security", "urls"), SOUND, ids=[case[0] for case in SOUND])
def test_sound_name_is_judged_as_delv_judges_it(vantage, name, security, urls):
    assert vantage.delv(name) == Verdict(security, urls)
    assert vantage.samlmd(name) == Verdict(security, urls)


@pytest.mark.parametrize("name", BOGUS)
def test_bogus_name_is_refused_as_delv_refuses_it(vantage, name):
    assert vantage.delv(name).security == "bogus"
    # A validating resolver may withhold bogus data, and say only SERVFAIL.
    withheld = ["dns-failure"] if vantage.kind == "validating" else []
    assert vantage.locate(name).get("code") in ["dnssec-bogus", *withheld]


def test_every_algorithm_that_bind_signs_with_is_in_the_tables():
    usage = run("dnssec-keygen", "-h", check=False).stderr
    offered = re.search(r"-a <algorithm>:(.*?)\n    -", usage, re.S)[1]
    # DH makes keys for TKEY only.
    assert set(re.findall(r"[A-Z0-9]+", offered)) - {"DH"} == {*ALGORITHMS, Zone.algorithm, "ED448"}


def test_alias_loop_is_a_failure_and_no_denial(vantage):
    assert vantage.locate("loop.nsec").get("code") == "dns-failure"


def test_large_answer_comes_over_tcp(vantage):
    over_tcp = re.compile(r"query: large\.far\.test IN NAPTR \S*T", re.I)
    assert vantage.samlmd("large.far") == Verdict("secure", FOUND)
    assert over_tcp.search(vantage.server.log)


def test_international_name_is_asked_for_in_a_labels(vantage):
    assert vantage.samlmd("Bücher.nsec") == Verdict("secure", FOUND)


@pytest.mark.parametrize("name", OPTED_OUT_DENIALS)
def test_denial_under_opt_out_is_insecure_though_delv_calls_it_secure(vantage, name):
    # RFC 5155 §9.2: the span may hide an unsigned delegation, so the name may exist after all.
    assert vantage.delv(name) == Verdict("secure", NOTHING)
    assert vantage.samlmd(name) == Verdict("insecure", NOTHING)


def test_ed448_counts_as_unsigned_though_delv_validates_it(vantage):
    assert vantage.delv("idp.ed448") == Verdict("secure", FOUND)
    assert vantage.samlmd("idp.ed448") == Verdict("insecure", FOUND)


def test_record_with_unreadable_flags_is_a_failure_and_no_denial(vantage):
    assert vantage.delv("idp.flags") == Verdict("secure", FOUND)
    assert vantage.locate("idp.flags").get("code") in ["dns-failure", "timeout"]


def test_denial_lives_for_the_smaller_of_the_soa_ttl_and_its_minimum(vantage):
    assert 0 < vantage.locate("short-soa.brief")["ttl"] <= 5
    assert 0 < vantage.locate("short-minimum.nsec")["ttl"] <= 60


def test_location_lives_only_for_the_ttl_that_the_resolver_has_left(shared_world, dns):
    resolver = dns.recursive()
    daemon = shared_world.daemon(dns={"nameservers": [resolver.address]})
    vantage = Vantage("recursive", dns, resolver, daemon)
    first = vantage.locate("idp.nsec")["ttl"]

    def ttl_asked_afresh():
        assert daemon.request("DELETE", "/v1/cache").status == 204
        return vantage.locate("idp.nsec")["ttl"]

    wait_until(lambda: ttl_asked_afresh() < first, "the TTL to run down")


def test_another_roots_anchor_makes_every_name_bogus(world, dns):
    daemon = world.daemon(dns={"nameservers": [dns.address]})
    for name in ["idp.nsec", "absent.nsec", "idp.unsigned"]:
        assert daemon.get("/v1/locate", id=f"https://{name}.test/").json["code"] == "dnssec-bogus"


@pytest.fixture(scope="module", params=["bind", "unbound", "knot-resolver", "dnsmasq"])
def behind(request, shared_world, dns):
    start = {
        "bind": lambda: dns.recursive(validating=True),
        "unbound": lambda: resolvers.Unbound(dns),
        "knot-resolver": lambda: resolvers.KnotResolver(dns),
        "dnsmasq": lambda: resolvers.Dnsmasq(dns, dns.recursive().address),
    }
    server = shared_world.own(start[request.param]())
    daemon = shared_world.daemon(dns={"nameservers": [server.address]})
    return Vantage(request.param, dns, server, daemon)


@pytest.mark.parametrize(("name", "security", "urls"), SOUND, ids=[case[0] for case in SOUND])
def test_sound_name_is_judged_alike_behind_every_resolver(behind, name, security, urls):
    assert behind.samlmd(name) == Verdict(security, urls)


@pytest.mark.parametrize("name", BOGUS)
def test_bogus_name_is_refused_behind_every_resolver(behind, name):
    assert behind.locate(name).get("code") in ["dnssec-bogus", "dns-failure"]


@pytest.mark.parametrize(("name", "urls"), [case[:2] for case in NAMES], ids=[n[0] for n in NAMES])
def test_zone_that_is_signed_online_is_secure(behind, name, urls):
    assert behind.samlmd(f"{name}.online") == Verdict("secure", urls)


def test_wildcard_alias_into_a_child_zone_is_secure_behind_every_resolver(behind):
    # The reply needs two NSEC records of one name. delv merges them, and Unbound passes on one.
    assert behind.samlmd("idp.twin") == Verdict("secure", NOTHING)
