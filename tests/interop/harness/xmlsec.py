"""Enveloped signatures, made and verified by xmlsec1."""

import re
from pathlib import Path

from .keys import Key
from .metadata import DS, MD
from .process import run

EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
INCLUSIVE_11 = "http://www.w3.org/2006/12/xml-c14n11"

_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
DIGESTS = {
    "sha1": f"{DS}sha1",
    "sha224": f"{_MORE}sha224",
    "sha256": "http://www.w3.org/2001/04/xmlenc#sha256",
    "sha384": f"{_MORE}sha384",
    "sha512": "http://www.w3.org/2001/04/xmlenc#sha512",
}

_SIGNABLE = ["EntitiesDescriptor", "EntityDescriptor", "IDPSSODescriptor", "SPSSODescriptor"]
_ID_OPTIONS = [word for name in _SIGNABLE for word in ("--id-attr:ID", f"{MD}:{name}")]


def sign(xml: str, key: Key, on: str | None = None, encoding="UTF-8", **style) -> bytes:
    """Signs the element whose ID is `on`, or the whole document. `style` goes to `template`."""
    tag = rf'<[^<>]*\sID="{on}"[^<>]*>' if on else r"<[^?!][^<>]*>"
    end = re.search(tag, xml).end()
    body = re.sub(r"^<\?xml .*?\?>\n?", "", xml[:end]) + template(key, on, **style) + xml[end:]
    document = f'<?xml version="1.0" encoding="{encoding}"?>\n{body}'
    place = f"//*[@ID='{on}']/*[1]" if on else "/*/*[1]"
    return run(
        *("xmlsec1", "--sign", "--privkey-pem", f"{key.key_file},{key.cert_file}"),
        *(*_ID_OPTIONS, "--node-xpath", place, "-"),
        input=document.encode(encoding, "xmlcharrefreplace"),
        text=False,
    ).stdout


def verifies(xml: bytes, cert_file: Path) -> bool:
    """Whether the root is signed by this certificate's key. Keys in the document do not count."""
    done = run(
        *("xmlsec1", "--verify", "--pubkey-cert-pem", cert_file, "--enabled-key-data", "key-name"),
        *("--enabled-reference-uris", "empty,same-doc"),
        *(*_ID_OPTIONS, "--node-xpath", "/*/*[1]", "-"),
        input=xml,
        text=False,
        check=False,
    )
    return done.returncode == 0


def template(
    key: Key,
    on: str | None,
    form: str | None = EXCLUSIVE,
    signed_info_form=EXCLUSIVE,
    prefixes: str | None = None,
    hash="sha256",
    digest="sha256",
    key_info="<ds:X509Data/>",
    more_transforms="",
) -> str:
    """A signature for xmlsec1 to fill in. With `form=None` it has no canonical transform."""
    scheme = "rsa" if key.kind.startswith("rsa") else "ecdsa"
    method = f"{DS if (scheme, hash) == ('rsa', 'sha1') else _MORE}{scheme}-{hash}"

    def canonical(element, form):
        listed = f'<InclusiveNamespaces xmlns="{EXCLUSIVE}" PrefixList="{prefixes}"/>'
        content = listed if prefixes is not None and form.startswith(EXCLUSIVE) else ""
        return f'<ds:{element} Algorithm="{form}">{content}</ds:{element}>'

    return f"""<ds:Signature xmlns:ds="{DS}">
      <ds:SignedInfo>
        <!-- Signed only by the forms with comments. -->
        {canonical("CanonicalizationMethod", signed_info_form)}
        <ds:SignatureMethod Algorithm="{method}"/>
        <ds:Reference URI="{f"#{on}" if on else ""}">
          <ds:Transforms>
            <ds:Transform Algorithm="{DS}enveloped-signature"/>
            {more_transforms}{canonical("Transform", form) if form else ""}
          </ds:Transforms>
          <ds:DigestMethod Algorithm="{DIGESTS[digest]}"/>
          <ds:DigestValue/>
        </ds:Reference>
      </ds:SignedInfo>
      <ds:SignatureValue/>
      {f"<ds:KeyInfo>{key_info}</ds:KeyInfo>" if key_info else ""}
    </ds:Signature>"""
