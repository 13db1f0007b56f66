"""What samlmd signs, verified by xmlsec1 and validated under the OASIS schemas."""

from xml.etree import ElementTree

import pytest

from harness import metadata, schemas, xmlsec
from harness.bind import Zone, naptr

IDP, SP, OWN = (f"https://{host}.example.test/saml" for host in ["idp", "sp", "own"])

NAMESPACES = {
    "xmlns:mdrpi": "urn:oasis:names:tc:SAML:metadata:rpi",
    "xmlns:saml": "urn:oasis:names:tc:SAML:2.0:assertion",
    "xmlns:mdattr": "urn:oasis:names:tc:SAML:metadata:attribute",
    "xmlns:xs": "http://www.w3.org/2001/XMLSchema",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
}
# The prefix xs is used only in a value, and declared only on the group.
TYPED_ATTRIBUTE = """<mdattr:EntityAttributes><saml:Attribute Name="urn:example:category">
  <saml:AttributeValue xsi:type="xs:string">a&#13;b &amp; é</saml:AttributeValue>
</saml:Attribute></mdattr:EntityAttributes>"""
PROVENANCE = """<mdrpi:RegistrationInfo registrationAuthority="https://federation.test/"/>
<mdrpi:PublicationInfo publisher="urn:example:federation" publicationId="1"/>"""


@pytest.fixture(scope="module")
def feed(shared_world):
    world, federation = shared_world, shared_world.key()
    members = [
        metadata.entity(IDP, extensions=TYPED_ATTRIBUTE, ID="idp"),
        metadata.entity(SP, metadata.sp(ID="role")),
    ]
    group = metadata.group(*members, extensions=PROVENANCE, ID="feed", **NAMESPACES)
    signed = xmlsec.sign(group, federation, "feed")
    assert schemas.violations(signed) == []

    # Its publisher has chosen the same IDs as the federation.
    own = metadata.entity(OWN, metadata.idp(ID="role"), extensions=TYPED_ATTRIBUTE, **NAMESPACES)
    url = world.publisher.publish("/own.xml", own)
    world.serve_dns(Zone("example.test", naptr("own", url)))
    return [{"url": world.publisher.publish("/feed.xml", signed), "certs": [federation.cert_file]}]


@pytest.mark.parametrize("kind", ["rsa2048", "rsa3072", "p256", "p384", "p521"])
def test_renditions_and_their_group_verify_and_are_valid(shared_world, feed, kind):
    key, other = shared_world.key(kind), shared_world.key(kind)
    daemon = shared_world.daemon(feed=feed, signing=key.signing)
    renditions = [daemon.entity(entity_id).ok().body for entity_id in [IDP, SP, OWN]]
    group = daemon.get("/entities").ok().body

    members = ElementTree.fromstring(group).findall(f"{{{metadata.MD}}}EntityDescriptor")
    assert sorted(member.get("entityID") for member in members) == sorted([IDP, SP, OWN])
    for xml in [*renditions, group]:
        assert xmlsec.verifies(xml, key.cert_file)
        assert not xmlsec.verifies(xml, other.cert_file)
        assert not xmlsec.verifies(xml.replace(b".example.test", b".examp1e.test"), key.cert_file)
        assert schemas.violations(xml) == []


def test_unsigned_renditions_are_valid(shared_world, feed):
    daemon = shared_world.daemon(feed=feed)
    for reply in [daemon.entity(IDP), daemon.entity(OWN), daemon.get("/entities")]:
        assert schemas.violations(reply.ok().body) == []


@pytest.mark.parametrize(
    "extension", ["<mdrpi:RegistrationInfo/>", TYPED_ATTRIBUTE.replace("xs:string", "lost:string")]
)
def test_schemas_reach_into_extensions(extension):
    assert schemas.violations(metadata.entity(IDP, extensions=extension, **NAMESPACES).encode())
