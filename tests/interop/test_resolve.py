"""The main job, end to end: BIND, an HTTPS publisher and the daemon."""

import pytest

from harness import metadata, network, xmlsec
from harness.bind import Zone, naptr

IDP = "https://idp.example.test/idp"


def test_entity_is_found_by_naptr_on_the_socket_and_on_tcp(world):
    url = world.publisher.publish("/idp.xml", metadata.entity(IDP))
    world.serve_dns(Zone("example.test", naptr("idp", url)))
    tcp = f"{network.new_address()}:8080"
    daemon = world.daemon(listen={"tcp": tcp})

    answer = daemon.resolve(IDP).ok().json
    assert (answer["source"], answer["location"]) == ("dns", url)
    assert answer["trust"] == {"grounds": ["dnssec"], "dnssec": "secure", "signature": "none"}
    assert metadata.SIGN_ON.encode() in daemon.entity(IDP).ok().body
    assert daemon.entity(IDP, tcp=tcp).body == daemon.entity(IDP).body
    assert len(world.publisher.requests) == 1
    assert daemon.stop() == 0


def test_entity_is_found_at_its_well_known_location(world):
    world.publisher.publish("/idp", metadata.entity(IDP))
    world.serve_dns(Zone("example.test", f"idp A {world.publisher.address}"))

    answer = world.daemon().resolve(IDP).ok().json
    assert (answer["source"], answer["trust"]["grounds"]) == ("well-known", ["origin"])


def test_forged_zone_never_falls_back_to_the_well_known_location(world):
    url = world.publisher.publish("/idp", metadata.entity(IDP))
    records = naptr("idp", f"{url}-genuine") + f"idp A {world.publisher.address}"
    world.serve_dns(Zone("example.test", records, tamper=lambda it: it.replace("-genuine", "")))

    reply = world.daemon().resolve(IDP)
    assert (reply.status, reply.json["code"]) == (502, "dnssec-bogus")
    assert world.publisher.requests == []


def test_unsigned_zone_needs_a_pin(world):
    key = world.key()
    url = world.publisher.publish("/idp.xml", xmlsec.sign(metadata.entity(IDP), key))
    world.serve_dns(Zone("example.test", naptr("idp", url), algorithm=None))
    daemon = world.daemon()
    assert daemon.resolve(IDP).json["code"] == "untrusted"

    daemon.reload(trust={"pin": [{"certs": [key.cert_file]}]})
    trust = daemon.resolve(IDP).ok().json["trust"]
    assert trust == {"grounds": ["pinned"], "dnssec": "insecure", "signature": "pinned"}


@pytest.mark.parametrize(("kind", "hash"), [("rsa2048", "sha1"), ("rsa1024", "sha256")])
def test_weak_signature_is_pinned_only_where_the_entitys_own_pin_allows_it(world, kind, hash):
    key = world.key(kind)
    url = world.publisher.publish("/idp.xml", xmlsec.sign(metadata.entity(IDP), key, hash=hash))
    world.serve_dns(Zone("example.test", naptr("idp", url)))
    daemon = world.daemon()
    assert any("is weak" in warning for warning in daemon.resolve(IDP).ok().json["warnings"])

    pin = {"certs": [key.cert_file], "domains": ["example.test"]}
    daemon.reload(trust={"pin": [pin | {"allow_weak": True}]})
    assert daemon.resolve(IDP).ok().json["trust"]["signature"] == "pinned"

    daemon.reload(trust={"pin": [pin, pin | {"domains": ["other.test"], "allow_weak": True}]})
    problem = daemon.resolve(IDP).json
    assert problem["code"] == "bad-signature"
    assert "allow_weak" in problem["detail"]


def test_entity_follows_its_record_to_a_new_location(world):
    old, new = (world.publisher.publish(path, metadata.entity(IDP)) for path in ["/old", "/new"])
    world.serve_dns(Zone("example.test", naptr("idp", old), ttl=1))
    daemon = world.daemon()
    assert daemon.resolve(IDP).ok().json["location"] == old

    world.serve_dns(Zone("example.test", naptr("idp", new), ttl=1))
    daemon.wait_until(lambda: daemon.resolve(IDP).ok().json["location"] == new, "the new location")


@pytest.mark.parametrize("address", ["ann@example.test", "Ann@EXAMPLE.test"])
def test_email_address_leads_to_a_confirmed_identity_provider(world, address):
    url = world.publisher.publish("/idp.xml", metadata.entity(IDP))
    records = naptr("@", url, "NID2U+https:entity:idp") + naptr("idp", url)
    world.serve_dns(Zone("example.test", records))

    answer = world.daemon().get("/v1/discover", email=address).ok().json
    assert (answer["entity_id"], answer["confirmed"]) == (IDP, True)
