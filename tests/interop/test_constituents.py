"""Group representatives' lists, signed by jwcrypto."""

import json
import time

import pytest
from cryptography.hazmat.primitives.hashes import SHA256
from jwcrypto import jwk, jws
from jwcrypto.common import JWSEHeaderParameter, base64url_encode

from harness import metadata
from harness.bind import Zone, naptr
from harness.keys import Key

IDP = "https://idp.example.test/idp"
SCHOOLS = [{"organization_id": "SE1122334455", "organization_name": "Åby skola"}]


def signed(*signers: tuple[Key, dict], general=False, secret=None, **changes) -> dict:
    """Each signer is a key and a protected header, which names that key unless it names another."""
    now = int(time.time())
    entities = [
        {"entity_id": "urn:other", "constituents": [SCHOOLS[0] | {"organization_name": "Other"}]},
        {"entity_id": IDP, "constituents": SCHOOLS},
    ]
    claims = {"iss": "https://example.test", "iat": now, "exp": now + 3600, "version": "1.0.0"}
    claims |= {"cache_ttl": 0, "entities": entities} | changes
    extension = {"urn:new": JWSEHeaderParameter("an extension", False, True, None)}
    token = jws.JWS(json.dumps(claims, ensure_ascii=False).encode(), header_registry=extension)
    for key, header in signers:
        token.allowed_algs = [header["alg"]]
        private = secret or jwk.JWK.from_pyca(key.private)
        token.add_signature(private, protected=naming(key) | header, header={"kid": "any"})
    document = json.loads(token.serialize())
    if general and "signatures" not in document:
        return {"payload": document.pop("payload"), "signatures": [document]}
    return document


def naming(key: Key) -> dict:
    return {"x5t#S256": base64url_encode(key.certificate.fingerprint(SHA256()))}


@pytest.fixture(scope="module")
def keys(shared_world):
    return {kind: shared_world.key(kind) for kind in ["p256", "p384", "rsa2048", "rsa1024"]}


@pytest.fixture(scope="module")
def ask(shared_world, keys):
    """Publishes a list, and asks for the constituents."""
    publisher, name = shared_world.publisher, "md:AdditionalMetadataLocation"
    location = f'<{name} namespace="urn:any">{publisher.origin}/list</{name}>'
    roles = [metadata.idp(key=key) for key in keys.values()]
    url = publisher.publish("/idp.xml", metadata.entity(IDP, *roles, location))
    shared_world.serve_dns(Zone("example.test", naptr("idp", url)))
    daemon = shared_world.daemon(cache={"negative_duration": "0s"})

    def ask(document):
        headers = {"Content-Type": "application/jose+json"}
        publisher.publish("/list", json.dumps(document), headers=headers)
        return daemon.get("/v1/constituents", id=IDP)

    return ask


@pytest.mark.parametrize("general", [False, True], ids=["flattened", "general"])
@pytest.mark.parametrize(
    ("alg", "kind"),
    [("ES256", "p256"), ("ES384", "p384"), ("RS256", "rsa2048"), ("PS256", "rsa2048")],
)
def test_each_algorithm_verifies_and_notices_a_change(ask, keys, alg, kind, general):
    signer = (keys[kind], {"alg": alg})
    document = signed(signer, general=general)
    answer = ask(document).ok().json
    assert (answer["issuer"], answer["constituents"]) == ("https://example.test", SCHOOLS)

    document["payload"] = signed(signer, iss="urn:changed")["payload"]
    assert ask(document).json["code"] == "bad-signature"


def test_one_signature_among_those_of_other_entities_is_enough(ask, keys, shared_world):
    stranger, own = ((key, {"alg": "ES256"}) for key in (shared_world.key("p256"), keys["p256"]))
    assert ask(signed(stranger, own)).ok().json["constituents"] == SCHOOLS


def test_other_algorithms_keys_and_extensions_are_refused(ask, keys, shared_world):
    key, stranger = keys["p256"], shared_world.key("p256")
    public = jwk.JWK(kty="oct", k=base64url_encode(key.cert_file.read_bytes()))
    embedded = {"alg": "ES256", "x5c": [stranger.base64]}
    for document, reason in [
        (signed((key, {"alg": "none"})), "alg is"),
        (signed((key, {"alg": "HS256"}), secret=public), "alg is"),
        (signed((keys["rsa2048"], {"alg": "RS512"})), "alg is"),
        (signed((keys["rsa1024"], {"alg": "RS256"})), "too short"),
        (signed((key, {"alg": "ES256", "crit": ["urn:new"], "urn:new": 1})), "crit"),
        (signed((stranger, embedded)), "names no signing certificate"),
        (signed((stranger, embedded | naming(key))), "does not verify"),
    ]:
        reply = ask(document)
        assert (reply.status, reply.json["code"]) == (502, "bad-signature")
        assert reason in reply.json["detail"]
