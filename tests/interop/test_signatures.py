"""Documents that xmlsec1 signed, checked by `samlmd check`."""

import functools
import itertools
import re
from base64 import b64encode

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from harness import metadata, xmlsec
from harness.daemon import check
from harness.process import run
from harness.xmlsec import EXCLUSIVE, INCLUSIVE, INCLUSIVE_11

IDP = "https://idp.example.test/idp"
FORMS = {
    "exclusive": EXCLUSIVE,
    "exclusive-comments": f"{EXCLUSIVE}WithComments",
    "inclusive": INCLUSIVE,
    "inclusive-comments": f"{INCLUSIVE}#WithComments",
    "inclusive11": INCLUSIVE_11,
    "inclusive11-comments": f"{INCLUSIVE_11}#WithComments",
}

# What the canonical forms treat differently: unused and inherited namespaces, and xml: attributes.
CONTEXT = {
    "xmlns": "urn:example:default",
    "xmlns:xs": "http://www.w3.org/2001/XMLSchema",
    "xmlns:unused": "urn:example:unused",
    "xml:lang": "en",
    "xml:space": "preserve",
    "xml:id": "outer",
}
AWKWARD = """<x:note xmlns:x="urn:example:x" z='"' x:a="&#9;&#10;&#13; &lt;" type="xs:string">
  <!-- comment --><?target data?><![CDATA[<&>]]>&#13;&amp; é € 日本 &#x1F511;
  <plain xmlns=""><empty/></plain><inherits/>
</x:note>"""


def entity(**context) -> str:
    role = metadata.idp(ID="role", extensions=AWKWARD)
    return metadata.entity(IDP, role, ID="entity", **context)


def group() -> str:
    return metadata.group(metadata.group(entity(), ID="inner"), ID="group", **CONTEXT)


def in_prolog(xml: str) -> str:
    return f'<?xml-stylesheet href="a.xsl"?>\n<!-- before -->\n{xml}\n<?after?><!-- after -->\n'


# A document, and the ID that the Reference names, or None for URI="".
ROOTS = {
    "entity-by-id": (in_prolog(entity(**CONTEXT)), "entity"),
    "entity-whole": (in_prolog(entity(**CONTEXT)), None),
    "group-by-id": (in_prolog(group()), "group"),
    "group-whole": (in_prolog(group()), None),
}


@pytest.fixture(scope="module")
def keys(shared_world):
    return functools.cache(shared_world.key)


@pytest.fixture(scope="module")
def key(keys):
    return keys("rsa2048")


def altered(signed: bytes, encoding="utf-8") -> bytes:
    old, new = ("login.".encode(encoding), "logon.".encode(encoding))
    assert old in signed
    return signed.replace(old, new)


def assert_pinned_until_altered(signed: bytes, key, *options, encoding="utf-8") -> dict:
    report = check(signed, "--cert", key.cert_file, *options)
    assert report.get("signature") == "pinned", report
    assert [entity["entity_id"] for entity in report["entities"]] == [IDP]
    problem = check(altered(signed, encoding), "--cert", key.cert_file, *options)
    assert problem.get("code") == "bad-signature"
    return report


def complaints(report: dict) -> list[str]:
    return [warning for warning in report["warnings"] if "signature" in warning]


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("form", [*FORMS, "none"])
def test_each_canonical_transform_verifies(key, root, form):
    xml, on = ROOTS[root]
    assert_pinned_until_altered(xmlsec.sign(xml, key, on, form=FORMS.get(form)), key)


@pytest.mark.parametrize("root", ["entity-by-id", "group-whole"])
@pytest.mark.parametrize("form", FORMS)
def test_each_canonical_form_of_signed_info_verifies(key, root, form):
    xml, on = ROOTS[root]
    assert_pinned_until_altered(xmlsec.sign(xml, key, on, signed_info_form=FORMS[form]), key)


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("prefixes", ["xs", "#default", "unused #default xs ds", "undeclared"])
def test_prefix_list_is_honoured(key, root, prefixes):
    xml, on = ROOTS[root]
    assert_pinned_until_altered(xmlsec.sign(xml, key, on, prefixes=prefixes), key)


@pytest.mark.parametrize("on", ["inner", "entity", "role"])
@pytest.mark.parametrize(
    "style",
    [{"form": form, "signed_info_form": form} for form in FORMS.values()]
    + [{"prefixes": "xs #default"}],
    ids=[*FORMS, "prefix-list"],
)
def test_inner_signature_is_checked_in_its_context(key, keys, on, style):
    def under_sound_root(inner: bytes) -> dict:
        report = check(xmlsec.sign(inner.decode(), key, "group"), "--cert", key.cert_file)
        assert report.get("signature") == "pinned", report
        return report

    inner = xmlsec.sign(group(), keys("p256"), on, **style)
    assert complaints(under_sound_root(inner)) == []
    assert len(complaints(under_sound_root(altered(inner)))) == 1


@pytest.mark.parametrize("on", ["inner", "entity", "role"])
def test_broken_signature_with_none_around_it_is_refused(key, on):
    signed = xmlsec.sign(group(), key, on)
    assert len(check(signed)["entities"]) == 1
    assert check(altered(signed)).get("code") == "bad-signature"


def test_signed_role_does_not_satisfy_a_pin(key):
    signed = xmlsec.sign(entity(), key, "role")
    assert check(signed, "--cert", key.cert_file).get("code") == "untrusted"


@pytest.mark.parametrize(
    ("kind", "hash"),
    list(
        itertools.product(
            ["rsa2048", "rsa3072", "p256", "p384", "p521"], ["sha224", "sha256", "sha384", "sha512"]
        )
    ),
)
def test_each_key_and_hash_verifies(keys, kind, hash):
    signed = xmlsec.sign(entity(), keys(kind), "entity", hash=hash, digest=hash)
    assert_pinned_until_altered(signed, keys(kind))
    assert check(signed, "--cert", keys("rsa2560").cert_file).get("code") == "bad-signature"


def signed_with_pss(key, method: str, hash, salt_length: int) -> bytes:
    """Debian's xmlsec1 has no PSS, so it only makes the digest."""
    xml = xmlsec.sign(entity(), key, "entity", signed_info_form=FORMS["exclusive-comments"])
    xml = xml.decode().replace("2001/04/xmldsig-more#rsa-sha256", f"2007/05/xmldsig-more#{method}")
    signed_info = re.search("<ds:SignedInfo>.*</ds:SignedInfo>", xml, re.S)[0]
    alone = signed_info.replace(">", f' xmlns:ds="{metadata.DS}">', 1)
    canonical = run("xmllint", "--exc-c14n", "-", input=alone).stdout.encode()
    value = key.private.sign(canonical, padding.PSS(padding.MGF1(hash), salt_length), hash)
    return re.sub("(?<=<ds:SignatureValue>)[^<]*", b64encode(value).decode(), xml).encode()


@pytest.mark.parametrize(
    ("method", "hash"),
    [
        ("rsa-pss", hashes.SHA256()),
        ("sha224-rsa-MGF1", hashes.SHA224()),
        ("sha256-rsa-MGF1", hashes.SHA256()),
        ("sha384-rsa-MGF1", hashes.SHA384()),
        ("sha512-rsa-MGF1", hashes.SHA512()),
    ],
)
def test_pss_verifies_with_a_salt_as_long_as_the_hash(key, method, hash):
    assert_pinned_until_altered(signed_with_pss(key, method, hash, hash.digest_size), key)
    assert check(signed_with_pss(key, method, hash, 8)).get("code") == "bad-signature"


@pytest.mark.parametrize(
    ("kind", "hash", "digest"),
    [
        ("rsa2048", "sha1", "sha256"),
        ("rsa2048", "sha256", "sha1"),
        ("p256", "sha1", "sha256"),
        ("rsa1024", "sha256", "sha256"),
        ("rsa1024", "sha1", "sha1"),
    ],
)
def test_weak_signature_is_pinned_only_with_allow_weak(keys, kind, hash, digest):
    signed = xmlsec.sign(entity(), keys(kind), "entity", hash=hash, digest=digest)
    assert check(signed, "--cert", keys(kind).cert_file).get("code") == "bad-signature"
    assert_pinned_until_altered(signed, keys(kind), "--allow-weak")


@pytest.mark.parametrize("key_info", ["<ds:X509Data/>", "<ds:KeyValue/>", ""])
def test_without_a_pin_the_documents_own_key_shows_integrity(key, key_info):
    xml = metadata.entity(IDP, metadata.idp(key=None if key_info else key))
    signed = xmlsec.sign(xml, key, key_info=key_info)
    assert check(signed).get("signature") == "self"
    assert check(altered(signed)).get("code") == "bad-signature"


@pytest.mark.parametrize("root", ["entity-by-id", "group-whole"])
@pytest.mark.parametrize(
    "encoding",
    [
        *("UTF-16", "UTF-16LE", "UTF-16BE", "US-ASCII", "ISO-8859-1", "ISO-8859-15"),
        *("windows-1252", "KOI8-R", "Shift_JIS", "EUC-JP"),
    ],
)
def test_each_encoding_verifies(key, root, encoding):
    xml, on = ROOTS[root]
    signed = xmlsec.sign(xml, key, on, encoding)
    without_mark = "UTF-16LE" if encoding == "UTF-16" else encoding
    assert f'encoding="{encoding}"'.encode(without_mark) in signed
    assert_pinned_until_altered(signed, key, encoding=without_mark)


@pytest.mark.parametrize(
    "rewrite",
    [
        pytest.param(lambda xml: b"\xef\xbb\xbf" + xml, id="byte-order-mark"),
        pytest.param(lambda xml: xml.replace(b"\n", b"\r\n"), id="crlf"),
        pytest.param(lambda xml: xml.replace(b"<empty/>", b"<empty ></empty\n>"), id="tags"),
        pytest.param(lambda xml: xml.replace(b"<!-- comment -->", b""), id="comment"),
    ],
)
def test_rewriting_that_keeps_the_canonical_form_keeps_the_signature(key, rewrite):
    signed = xmlsec.sign(group(), key, "group", form=FORMS["exclusive-comments"])
    assert rewrite(signed) != signed
    assert_pinned_until_altered(rewrite(signed), key)


def test_transform_that_leaves_content_unsigned_is_refused_though_xmlsec1_accepts_it(key):
    xpath = """<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116">
        <ds:XPath>not(ancestor-or-self::md:SingleSignOnService)</ds:XPath></ds:Transform>"""
    forged = altered(xmlsec.sign(entity(), key, "entity", more_transforms=xpath))
    assert xmlsec.verifies(forged, key.cert_file)
    assert check(forged, "--cert", key.cert_file).get("code") == "bad-signature"
