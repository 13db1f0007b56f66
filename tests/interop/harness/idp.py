"""An identity provider's side of a login: a Response to a redirect, signed by xmlsec1."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit
from uuid import uuid4
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from . import xmlsec
from .keys import Key
from .process import run

SAML = "urn:oasis:names:tc:SAML:2.0"
USER = "ann@example.test"

# From the address that starts a login to the form that the IdP posts back.
Respond = Callable[[str], dict[str, str]]


def respond(redirect: str, issuer: str, key: Key) -> dict[str, str]:
    """The form that logs USER in. Both the Response and its assertion are signed."""
    query = {name: value for name, [value] in parse_qs(urlsplit(redirect).query).items()}
    request = ElementTree.fromstring(zlib.decompress(b64decode(query["SAMLRequest"]), wbits=-15))
    xml = _response(request, escape(issuer), key)
    for element in ["assertion:Assertion", "protocol:Response"]:
        place = f"//*[local-name()='{element.split(':')[1]}']/*[2]"
        xml = run(
            *("xmlsec1", "--sign", "--privkey-pem", f"{key.key_file},{key.cert_file}"),
            *("--id-attr:ID", f"{SAML}:{element}", "--node-xpath", place, "-"),
            input=xml,
        ).stdout
    form = {"SAMLResponse": b64encode(xml.encode()).decode()}
    return form | {name: query[name] for name in query.keys() & {"RelayState"}}


def _response(request: ElementTree.Element, issuer: str, key: Key) -> str:
    audience = request.findtext(f"{{{SAML}:assertion}}Issuer")
    consumer, answers = request.get("AssertionConsumerServiceURL"), request.get("ID")
    now, end = (f"{datetime.now(UTC) + timedelta(minutes=it):%FT%TZ}" for it in (0, 5))
    outer, inner = f"_{uuid4().hex}", f"_{uuid4().hex}"
    return f"""<samlp:Response xmlns:samlp="{SAML}:protocol" xmlns:saml="{SAML}:assertion"
        ID="{outer}" Version="2.0" IssueInstant="{now}" Destination="{consumer}"
        InResponseTo="{answers}">
      <saml:Issuer>{issuer}</saml:Issuer>
      {xmlsec.template(key, outer)}
      <samlp:Status><samlp:StatusCode Value="{SAML}:status:Success"/></samlp:Status>
      <saml:Assertion ID="{inner}" Version="2.0" IssueInstant="{now}">
        <saml:Issuer>{issuer}</saml:Issuer>
        {xmlsec.template(key, inner)}
        <saml:Subject>
          <saml:NameID Format="{SAML}:nameid-format:persistent">{USER}</saml:NameID>
          <saml:SubjectConfirmation Method="{SAML}:cm:bearer">
            <saml:SubjectConfirmationData
              InResponseTo="{answers}" Recipient="{consumer}" NotOnOrAfter="{end}"/>
          </saml:SubjectConfirmation>
        </saml:Subject>
        <saml:Conditions NotBefore="{now}" NotOnOrAfter="{end}">
          <saml:AudienceRestriction>
            <saml:Audience>{audience}</saml:Audience>
          </saml:AudienceRestriction>
        </saml:Conditions>
        <saml:AuthnStatement AuthnInstant="{now}" SessionIndex="{inner}">
          <saml:AuthnContext>
            <saml:AuthnContextClassRef
              >{SAML}:ac:classes:PasswordProtectedTransport</saml:AuthnContextClassRef>
          </saml:AuthnContext>
        </saml:AuthnStatement>
        <saml:AttributeStatement>
          <saml:Attribute
            Name="urn:oid:0.9.2342.19200300.100.1.3" NameFormat="{SAML}:attrname-format:uri">
            <saml:AttributeValue>{USER}</saml:AttributeValue>
          </saml:Attribute>
        </saml:AttributeStatement>
      </saml:Assertion>
    </samlp:Response>"""
