"""What xmlsec1 signed, rearranged, and offered to a daemon that pins the signer's key."""

import re

import pytest

from harness import metadata, xmlsec
from harness.bind import Zone, naptr

MDRPI = "urn:oasis:names:tc:SAML:metadata:rpi"
EVIL = "https://evil.test/"
END = "</md:EntityDescriptor>"


class Forger:
    """Holds a signed entity. Each public method gives a document made from it."""

    def __init__(self, entity_id: str, key):
        self._id = entity_id
        signed = xmlsec.sign(metadata.entity(entity_id, ID="real"), key, "real").decode()
        self._signed = signed[signed.index("<md:") :].strip()
        self._signature = re.search("<ds:Signature.*</ds:Signature>", signed, re.S)[0]
        self._bare = self._signed.replace(self._signature, "")

    def _evil(self, signature="", **attributes) -> str:
        xml = metadata.entity(self._id, metadata.idp(EVIL), **attributes)
        return xml.replace(">", f">{signature}", 1)

    def _holding(self, content: str) -> str:
        end = "</ds:Signature>"
        return self._signature.replace(end, f"<ds:Object>{content}</ds:Object>{end}")

    def untouched(self):
        return self._signed

    def moved_to_the_end(self):
        return self._bare.replace(END, self._signature + END)

    def moved_to_the_role(self):
        return self._bare.replace("<md:SingleSignOn", f"{self._signature}<md:SingleSignOn")

    def moved_to_a_group(self):
        return metadata.group(self._signature, self._evil(), self._bare)

    def doubled(self):
        return self._signed.replace(self._signature, self._signature * 2)

    def original_in_extensions(self):
        return self._evil(self._signature, extensions=self._bare)

    def original_in_extensions_under_the_same_id(self):
        return self._evil(self._signature, extensions=self._bare, ID="real")

    def original_in_the_signature(self):
        return self._evil(self._holding(self._bare), ID="other")

    def original_after_the_forgery(self):
        return metadata.group(self._evil(), self._signed)

    def original_before_the_forgery(self):
        return metadata.group(self._signed, self._evil())

    def role_in_the_signature(self):
        return self._signed.replace(self._signature, self._holding(metadata.idp(EVIL)))

    def entity_in_the_signature(self):
        return self._signed.replace(self._signature, self._holding(self._evil()))

    def role_in_a_comment(self):
        return self._signed.replace(END, f"<!--{metadata.idp(EVIL)}-->{END}")

    def unused_namespace(self):
        return self._signed.replace(" entityID=", f' xmlns:evil="{EVIL}" entityID=')

    def registration_on_a_wrapper(self):
        claim = f'<RegistrationInfo xmlns="{MDRPI}" registrationAuthority="{EVIL}"/>'
        return metadata.group(self._signed, extensions=claim)


REFUSED = {
    Forger.moved_to_the_end: "bad-signature",
    Forger.moved_to_the_role: "bad-signature",
    Forger.moved_to_a_group: "bad-signature",
    Forger.doubled: "bad-signature",
    Forger.original_in_extensions: "bad-signature",
    Forger.original_in_extensions_under_the_same_id: "bad-signature",
    Forger.original_in_the_signature: "bad-signature",
    Forger.original_after_the_forgery: "untrusted",
}
SERVED_AS_SIGNED = [
    Forger.untouched,
    Forger.original_before_the_forgery,
    Forger.role_in_the_signature,
    Forger.entity_in_the_signature,
    Forger.role_in_a_comment,
    Forger.unused_namespace,
    Forger.registration_on_a_wrapper,
]


def host(forgery) -> str:
    return forgery.__name__.replace("_", "-")


def entity_id(forgery) -> str:
    return f"https://{host(forgery)}.example.test/idp"


@pytest.fixture(scope="module")
def daemon(shared_world):
    world, key, records = shared_world, shared_world.key(), []
    for forgery in [*REFUSED, *SERVED_AS_SIGNED]:
        xml = forgery(Forger(entity_id(forgery), key))
        records.append(naptr(host(forgery), world.publisher.publish(f"/{host(forgery)}", xml)))
    world.serve_dns(Zone("example.test", "".join(records)))
    return world.daemon(trust={"pin": [{"certs": [key.cert_file]}]})


@pytest.mark.parametrize("forgery", REFUSED)
def test_moved_doubled_or_wrapped_signature_is_refused(daemon, forgery):
    assert daemon.resolve(entity_id(forgery)).json.get("code") == REFUSED[forgery]
    assert daemon.entity(entity_id(forgery)).status == 502


@pytest.mark.parametrize("forgery", SERVED_AS_SIGNED)
def test_what_the_signature_does_not_cover_is_not_served(daemon, forgery):
    answer = daemon.resolve(entity_id(forgery)).ok()
    assert answer.json["trust"]["signature"] == "pinned"
    for body in [answer.body, daemon.entity(entity_id(forgery)).ok().body]:
        assert metadata.SIGN_ON.encode() in body
        assert EVIL.encode() not in body
