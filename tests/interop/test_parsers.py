"""What samlmd accepts or signs reads the same in libxml2, expat and Xerces.

The documents are drawn from a seeded generator. SAMLMD_SEED chooses other ones.
"""

import json
import os
import random
import re
from base64 import b64encode
from pathlib import Path
from xml.dom import minidom
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import pytest

from harness import metadata, schemas, xmlsec
from harness.daemon import check
from harness.process import run
from test_assertions import IDP, SP, assertion, response, sign

SEED = int(os.environ.get("SAMLMD_SEED", "1"))
MEMBERS = 300
NAMESPACES = {
    "xmlns:ds": metadata.DS,
    "xmlns:mdui": "urn:oasis:names:tc:SAML:metadata:ui",
    "xmlns:saml": "urn:oasis:names:tc:SAML:2.0:assertion",
    "xmlns:xs": "http://www.w3.org/2001/XMLSchema",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xmlns:x": "urn:example:x",
}
UI = """<mdui:UIInfo><mdui:DisplayName xml:lang="en">A</mdui:DisplayName>
<mdui:Logo height="1" width="1">https://a.test/logo</mdui:Logo></mdui:UIInfo>"""
PEOPLE = """<md:Organization><md:OrganizationName xml:lang="en">A</md:OrganizationName>
<md:OrganizationDisplayName xml:lang="en">A</md:OrganizationDisplayName>
<md:OrganizationURL xml:lang="en">https://a.test/</md:OrganizationURL></md:Organization>
<md:ContactPerson contactType="other"><md:EmailAddress>mailto:a@a.test</md:EmailAddress>
</md:ContactPerson>"""
STRAYS = [
    "<md:Bogus/>",
    "<plain/>",
    "text",
    "<md:Extensions/>",
    "<md:Company>A</md:Company>",
    "<mdui:Logo/>",
    "<ds:Object Id='1'/>",
    "<ds:KeyInfo Id='twin'><ds:KeyName/></ds:KeyInfo>",
    "<saml:Assertion/>",
    "<md:EntitiesDescriptor cacheDuration='PT1S'/>",
    "<md:RoleDescriptor xsi:type='x:Role' protocolSupportEnumeration='urn:a'/>",
    "<md:EncryptionMethod Algorithm='urn:a'><x:a/></md:EncryptionMethod>",
    "<x:a xsi:type='xs:int'>a</x:a>",
    "<x:a xml:lang='?' xml:id='1' xml:space='a'><md:Company><x:b/></md:Company></x:a>",
    "<saml:Attribute Name='a'><saml:AttributeValue xsi:type='xs:ID'/></saml:Attribute>",
]
ATTRIBUTES = """bogus md:a x:a xsi:type xsi:nil xml:lang ID Id index isDefault use Location errorURL
cacheDuration validUntil height contactType""".split()  # noqa: SIM905
VALUES = [
    *["", " ", "1", " 1 ", "+1", "0", "65536", "9" * 30, "true", "True", "twin", "en_GB", "é"],
    *["PT2S", " PT1H", f"P{'9' * 20}Y", "2999-01-01T00:00:00+14:30", "02999-01-01T00:00:00Z"],
    *["2999-01-01T24:00:00Z", " 2999-01-01T00:00:00Z", "xs:string", "signing", " signing"],
]


def odd_uri(draw: random.Random) -> str:
    start = draw.choice(["", "urn:", "urn:a", "http:", "http://", "http://a.test", "a+b:", "//"])
    pieces = [*"aZ1/:@?#[]%&' \t\"<{}|\\^`é;=.-_~", "%41", "[::1]", ":80", ":99999999999"]
    return start + "".join(draw.choices(pieces, k=draw.randrange(4)))


def odd_name(draw: random.Random) -> str:
    ranges = [(0xC0, 0xD6), (0xF8, 0x2FF), (0x37F, 0x4FF), (0x2070, 0x218F), (0x3001, 0x30FF)]
    ranges += [(0x9F90, 0x9FB0), (0xD790, 0xD7FF), (0x10000, 0x10100)]
    return draw.choice(["", "a"]) + chr(draw.randint(*draw.choice(ranges)))


def odd_content(draw: random.Random) -> str:
    uri, name, depth = quoteattr(odd_uri(draw) or "q"), odd_name(draw), draw.randint(94, 100)
    return draw.choice(
        [
            f"<q:a xmlns:q={uri}/>",
            f"<a xmlns={uri}/>",
            f"<x:a xmlns:q={uri} q:b=''/>",
            f"<x:a xmlns:q={uri}>q:b</x:a>",
            f"<x:{name}/>",
            f"<x:a {name}=''/>",
            f"<x:a xmlns:{name}='urn:a'>{name}:b</x:a>",
            "<x:a>" * depth + "</x:a>" * depth,
            *draw.choices(STRAYS, k=6),
        ]
    )


def odd_entity(draw: random.Random, entity_id: str, key) -> bytes:
    roles = [metadata.idp(key=key, extensions=UI), metadata.sp(), PEOPLE]
    roles = roles[draw.randrange(2) :]
    document = minidom.parseString(metadata.entity(entity_id, *roles, **NAMESPACES))
    elements, pasted = document.getElementsByTagName("*"), []
    for _ in range(draw.randint(1, 3)):
        element = draw.choice(elements)
        value = draw.choice([draw.choice(VALUES), odd_uri(draw)])
        own = [it for it in element.attributes.keys() if not it.startswith(("xmlns", "entityID"))]  # noqa: SIM118
        match draw.randrange(7):
            case 0:
                element.setAttribute(draw.choice(ATTRIBUTES), value)
            case 1 if own:
                element.setAttribute(draw.choice(own), value)
            case 2 if own:
                element.removeAttribute(draw.choice(own))
            case 3 if element is not elements[0]:
                element.parentNode.appendChild(draw.choice([element, element.cloneNode(True)]))
            case _:
                element = draw.choice([element, *document.getElementsByTagName("md:Extensions")])
                element.appendChild(document.createComment("here"))
                pasted.append(odd_content(draw))
    xml = document.documentElement.toxml()
    for content in pasted:
        xml = xml.replace("<!--here-->", content, 1)
    return xml.encode()


def read_by_xerces(xml: bytes, folder, *options):
    (folder / "read.xml").write_bytes(xml)
    done = run("SAX2Count", *options, folder / "read.xml", check=False)
    assert done.returncode == 0, done.stderr


def validated_by_xerces(xml: bytes, folder):
    """Xerces would follow the web addresses in the schemas, so it gets copies without them."""
    places = ""
    for schema in ElementTree.parse(schemas.SCHEMA).getroot():
        original = Path(schema.get("schemaLocation"))
        text = re.sub(r"<!DOCTYPE.*?\]>", "", original.read_text(), flags=re.S)
        (folder / original.name).write_text(re.sub(r"""\sschemaLocation=["'].*?["']""", "", text))
        places += f"{schema.get('namespace')} {original.name} "
    hint = f' xmlns:i="{NAMESPACES["xmlns:xsi"]}" i:schemaLocation="{places}">'
    read_by_xerces(xml.replace(b">", hint.encode(), 1), folder, "-v=always")


def test_no_stranger_spoils_a_rendition_or_the_listing(world, tmp_path):
    draw, key = random.Random(SEED), world.key("p256")
    mark = '<SelfPublished xmlns="urn:x-samlmd:metadata"/>'
    members = [odd_entity(draw, f"urn:example:{n}", key) for n in range(MEMBERS)]
    feed = tmp_path / "feed.xml"
    feed.write_text(metadata.group(*(it.decode() for it in members), extensions=mark))
    daemon = world.daemon(feed=[{"file": feed}], signing=key.signing, limits={"nesting": 200})
    replies = [daemon.entity(f"urn:example:{n}") for n in range(60)]
    renditions = [reply.body for reply in replies if reply.status == 200]
    listing = daemon.get("/entities").ok().body

    listed = ElementTree.fromstring(listing).findall(f"{{{metadata.MD}}}EntityDescriptor")
    assert MEMBERS * 0.7 < len(listed) < MEMBERS
    assert len(renditions) > 40
    assert not re.search(rb'Descriptor [^>]*cacheDuration="PT[12]S"', listing)
    assert schemas.violations(listing) == []
    validated_by_xerces(listing, tmp_path)
    for xml in [*renditions, listing]:
        minidom.parseString(xml)
        assert xmlsec.verifies(xml, key.cert_file), xml
        read_by_xerces(xml, tmp_path, "-v=never", "-s")


LABELS = [None, "UTF-8", "utf8", "UTF-7", "UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32", "UCS-2"]
LABELS += ["ISO-8859-1", "US-ASCII", "Shift_JIS", "ISO-2022-JP", "HZ-GB-2312", "IBM037"]
CODECS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]


def test_no_accepted_message_has_other_elements_in_another_parser(world, tmp_path):
    key = world.key("p256")
    (tmp_path / "idp.xml").write_text(metadata.entity(IDP, metadata.idp(key=key)))
    daemon = world.daemon(feed=[{"file": tmp_path / "idp.xml"}])
    signed = sign(response("2.0", assertion("2.0").replace("ä", "a")), key, on="r")
    expected = [element.tag for element in ElementTree.fromstring(signed).iter()]
    # In UTF-7, this ends the comment, and opens another after an element.
    hidden = b64encode("--><Forged/><!--".encode("utf-16-be")).decode().rstrip("=")
    message = signed.replace("+", "&#43;").replace("<p:Status>", f"<!--+{hidden}- --><p:Status>")

    accepted = set()
    for label in LABELS:
        for codec in CODECS:
            declaration = f'<?xml version="1.0" encoding="{label}"?>' if label else ""
            posted = (declaration + message).encode(codec)
            body = json.dumps({"xml": b64encode(posted).decode(), "audience": SP})
            if daemon.request("POST", "/v1/assertion", body).status != 200:
                continue
            accepted.add((label, codec))
            done = run("xmllint", "--c14n", "-", input=posted, text=False, check=False)
            if done.returncode == 0:
                tags = [element.tag for element in ElementTree.fromstring(done.stdout).iter()]
                assert tags == expected, (label, codec)
    assert accepted >= {("UTF-8", "utf-8-sig"), ("UTF-16", "utf-16"), ("ISO-8859-1", "latin-1")}


@pytest.mark.parametrize("form", ["PEM", "DER"])
def test_a_pkcs7_bundle_gives_the_leaf_and_its_chain(world, form):
    leaf, authority = world.authority.issue("idp.example.test"), world.authority
    files = ["-certfile", authority.cert_file, "-certfile", leaf.cert_file]
    bundle = run("openssl", "crl2pkcs7", "-nocrl", *files, "-outform", form, text=False).stdout
    text = bundle if form == "PEM" else b64encode(bundle)
    xml = metadata.entity(IDP, metadata.idp(key=leaf)).encode().replace(leaf.base64.encode(), text)
    [found] = check(xml)["entities"][0]["roles"][0]["keys"]
    assert [found["certificate"], *found["chain"]] == [leaf.base64, authority.base64]
