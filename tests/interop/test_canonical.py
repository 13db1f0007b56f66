"""Seeded random documents canonicalise as xmllint does.

Each is signed over the digest of xmllint's output, so `samlmd check` accepts it only if its own
canonical form has the same bytes.
"""

import hashlib
import random
import re
from base64 import b64encode

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from harness import metadata, xmlsec
from harness.daemon import check
from harness.metadata import DS, MD
from harness.process import run

FORMS = {"exc-c14n": xmlsec.EXCLUSIVE, "c14n": xmlsec.INCLUSIVE, "c14n11": xmlsec.INCLUSIVE_11}

PREFIXES = ["a", "b", "B", "aa", "z", "é"]
NAMESPACES = ["urn:a", "urn:b", "urn:B", "urn:a:a", "http://example.test/ns?x=1#", "urn:z"]
NAMES = ["a", "b", "A", "ab", "a-b", "a.b", "_", "z9", "é", "日本", "\uf900", "\U00010000"]
CHARACTERS = [
    *("x", "0", " ", "  ", "\t", "\n", "\r", "\r\n", "é", "\x85", "\u2028", "\ufffd", "🔑", "] "),
    *("&amp;", "&lt;", "&gt;", "&quot;", "&apos;", "&amp;amp;", ">", "&#38;", "&#60;", "&#x20;"),
    *("&#9;", "&#10;", "&#13;", "&#xD;&#xA;", "&#x85;", "&#0233;", "&#x1F511;"),
]
SPACES = [" ", " ", "  ", "\n", "\t", "\r\n"]


class Author(random.Random):
    """Writes well-formed XML in as many of its spellings as it can."""

    def document(self) -> tuple[str, str]:
        """An entity's text before and after the place of its signature."""
        attributes, scope = self.attributes({})
        start = f'<md:EntityDescriptor xmlns:md="{MD}" entityID="urn:example:a"{attributes}>'
        content = "".join(self.element(scope, depth=4) for _ in range(3))
        rest = f"<md:Extensions>{content}</md:Extensions>{metadata.idp()}</md:EntityDescriptor>"
        return self.outside() + start, rest + self.outside()

    def outside(self) -> str:
        return self.some(lambda: self.choice([self.comment, self.instruction, self.space])(), 3)

    def element(self, scope: dict, depth: int) -> str:
        attributes, scope = self.attributes(scope)
        name = self.qualified(scope)[0]
        if depth == 0 or self.random() < 0.2:
            return f"<{name}{attributes}/>"
        kinds = [self.text, self.text, self.cdata, self.comment, self.instruction]
        kinds += [lambda: self.element(scope, depth - 1)] * 4
        content = self.some(lambda: self.choice(kinds)(), 6)
        return f"<{name}{attributes}>{content}</{name}{self.some(self.space, 1)}>"

    def attributes(self, scope: dict) -> tuple[str, dict]:
        """A tag's declarations and attributes, and the prefixes in scope within it."""
        declared = {p: self.choice(NAMESPACES) for p in self.sample(PREFIXES, self.randint(0, 3))}
        scope = scope | declared
        pairs = [(f"xmlns:{prefix}", uri) for prefix, uri in declared.items()]
        if self.random() < 0.3:
            pairs.append(("xmlns", self.choice(["", "", *NAMESPACES])))
        if self.random() < 0.2:
            pairs.append(self.choice([("xml:lang", "en"), ("xml:space", "preserve")]))
        names = [self.qualified(scope) for _ in range(self.randint(0, 5))]
        distinct = {expanded: name for name, expanded in names}
        pairs += [(name, self.text()) for name in distinct.values()]
        self.shuffle(pairs)
        return "".join(self.attribute(*pair) for pair in pairs) + self.some(self.space, 1), scope

    def attribute(self, name: str, value: str) -> str:
        quote, other = self.sample("'\"", 2)
        value = value.replace(quote, other)
        return f"{self.space()}{name}{self.choice(['=', '=', ' = '])}{quote}{value}{quote}"

    def qualified(self, scope: dict) -> tuple[str, tuple]:
        prefix, local = self.choice([None, *scope]), self.choice(NAMES)
        return (f"{prefix}:{local}" if prefix else local), (scope.get(prefix), local)

    def text(self) -> str:
        return self.some(lambda: self.choice([*CHARACTERS, "'", '"']), 6)

    def cdata(self) -> str:
        return f"<![CDATA[{self.text()}<&{self.text()}]]>"

    def comment(self) -> str:
        return f"<!--{self.text()}-->"

    def instruction(self) -> str:
        data = self.some(lambda: self.space() + self.text(), 1)
        return f"<?{self.choice(NAMES)}{data}?>"

    def space(self) -> str:
        return self.choice(SPACES)

    def some(self, write, most: int) -> str:
        return "".join(write() for _ in range(self.randint(0, most)))


def xmllint(xml: str, form: str) -> bytes:
    """The canonical form, less the comments, which a same-document Reference drops."""
    output = run("xmllint", "--nonet", f"--{form}", "-", input=xml.encode(), text=False).stdout
    start, end = output.index(b"<md:EntityDescriptor"), output.index(b"</md:EntityDescriptor>")
    parts = [output[:start], output[start:end], output[end:]]
    comments = [rb"<!--.*?-->\n", rb"<!--.*?-->", rb"\n<!--.*?-->"]
    return b"".join(re.sub(c, b"", p, flags=re.S) for c, p in zip(comments, parts, strict=True))


def signature(canonical: bytes, form: str, key) -> str:
    """A signature over these bytes. Its SignedInfo is written in exclusive canonical form."""

    def method(element, algorithm):
        return f'<ds:{element} Algorithm="{algorithm}"></ds:{element}>'

    signed_info = (
        f'<ds:SignedInfo xmlns:ds="{DS}">'
        + method("CanonicalizationMethod", xmlsec.EXCLUSIVE)
        + method("SignatureMethod", "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256")
        + '<ds:Reference URI=""><ds:Transforms>'
        + method("Transform", f"{DS}enveloped-signature")
        + method("Transform", FORMS[form])
        + "</ds:Transforms>"
        + method("DigestMethod", xmlsec.DIGESTS["sha256"])
        + f"<ds:DigestValue>{b64encode(hashlib.sha256(canonical).digest()).decode()}"
        + "</ds:DigestValue></ds:Reference></ds:SignedInfo>"
    )
    value = b64encode(key.private.sign(signed_info.encode(), padding.PKCS1v15(), hashes.SHA256()))
    return (
        f'<ds:Signature xmlns:ds="{DS}">{signed_info}'
        f"<ds:SignatureValue>{value.decode()}</ds:SignatureValue></ds:Signature>"
    )


@pytest.fixture(scope="module")
def key(shared_world):
    return shared_world.key()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(100))
def test_random_document_canonicalises_as_in_xmllint(key, seed, form):
    head, tail = Author(seed).document()

    def signed_over(canonical: bytes) -> dict:
        signed = head + signature(canonical, form, key) + tail
        return check(signed.encode(), "--cert", key.cert_file)

    canonical = xmllint(head + tail, form)
    report = signed_over(canonical)
    assert report.get("signature") == "pinned", f"{report}\n{head + tail!r}"
    assert signed_over(canonical.replace(b">", b" >", 1)).get("code") == "bad-signature"
