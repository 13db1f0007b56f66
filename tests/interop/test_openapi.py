"""The API's description, by openapi-spec-validator, and real replies against it, by jsonschema."""

import json
import re
from hashlib import sha1
from urllib.parse import quote, urlencode

import pytest
from jsonschema import Draft202012Validator, ValidationError
from openapi_spec_validator import OpenAPIV31SpecValidator

from harness import metadata
from harness.bind import Zone, naptr
from harness.daemon import PROJECT
from test_assertions import IDP, SP, assertion, at, response, sign
from test_constituents import signed

MEMBER, PARTNER = "https://member.example.test/idp", "https://partner.example.test/idp"
RICH = f"""<md:EntityDescriptor xmlns:md="{metadata.MD}" entityID="ENTITY" cacheDuration="PT1H"
    xmlns:ui="urn:oasis:names:tc:SAML:metadata:ui" xmlns:shib="urn:mace:shibboleth:metadata:1.0"
    xmlns:rpi="urn:oasis:names:tc:SAML:metadata:rpi" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"
    validUntil="{at(600)}">
  <md:Extensions>
    <rpi:RegistrationInfo registrationAuthority="urn:registrar" registrationInstant="{at(-9)}"/>
    <rpi:PublicationPath><rpi:Publication publisher="urn:p"/></rpi:PublicationPath>
    <e:EntityAttributes xmlns:e="urn:oasis:names:tc:SAML:metadata:attribute">
      <a:Attribute Name="urn:category"><a:AttributeValue>urn:x</a:AttributeValue></a:Attribute>
    </e:EntityAttributes>
  </md:Extensions>
  <md:IDPSSODescriptor protocolSupportEnumeration="{metadata.SAML2}">
    <md:Extensions>
      <shib:Scope>members.test</shib:Scope>
      <ui:UIInfo>
        <ui:DisplayName xml:lang="en">Member College</ui:DisplayName>
        <ui:Logo width="16" height="16">https://member.example.test/logo.png</ui:Logo>
      </ui:UIInfo>
      <ui:DiscoHints><ui:GeolocationHint>geo:1,2</ui:GeolocationHint></ui:DiscoHints>
    </md:Extensions>
    <md:SingleSignOnService Binding="{metadata.REDIRECT}" Location="{metadata.SIGN_ON}"/>
  </md:IDPSSODescriptor>
  <md:SPSSODescriptor protocolSupportEnumeration="{metadata.SAML2}">
    <md:AssertionConsumerService Binding="{metadata.POST}" Location="{metadata.CONSUMER}"
        index="0"/>
    <md:AttributeConsumingService index="0">
      <md:ServiceName xml:lang="en">Library</md:ServiceName><md:RequestedAttribute Name="mail"/>
    </md:AttributeConsumingService>
  </md:SPSSODescriptor>
  <md:Organization>
    <md:OrganizationName xml:lang="en">Member</md:OrganizationName>
    <md:OrganizationDisplayName xml:lang="en">Member</md:OrganizationDisplayName>
    <md:OrganizationURL xml:lang="en">https://member.example.test/</md:OrganizationURL>
  </md:Organization>
  <md:ContactPerson contactType="technical"><md:GivenName>Ann</md:GivenName></md:ContactPerson>
</md:EntityDescriptor>"""


def closed(schema, is_whole=True):
    """The schema, made to refuse unknown fields. A part of an allOf or oneOf is left open."""
    if isinstance(schema, list):
        return [closed(it, is_whole) for it in schema]
    result = dict(schema)
    if "properties" in schema:
        result["properties"] = {name: closed(it) for name, it in schema["properties"].items()}
    if "items" in schema:
        result["items"] = closed(schema["items"])
    for keyword in {"allOf", "oneOf"} & schema.keys():
        result[keyword] = closed(schema[keyword], is_whole=False)
    is_composed = {"$ref", "allOf", "oneOf", "properties"} & schema.keys()
    return result | {"unevaluatedProperties": False} if is_whole and is_composed else result


class Api:
    """A daemon with every kind of source, and the description that it gives."""

    def __init__(self, world):
        self.key, publisher = world.key(), world.publisher
        name = "md:AdditionalMetadataLocation"
        location = f'<{name} namespace="urn:any">{publisher.origin}/list</{name}>'
        url = publisher.publish("/idp", metadata.entity(IDP, metadata.idp(key=self.key), location))
        listed = json.dumps(signed((self.key, {"alg": "RS256"})))
        publisher.publish("/list", listed, headers={"Content-Type": "application/jose+json"})
        rules = naptr("idp", url) + naptr("@", url, "NID2U+https")
        rules += naptr("broken", publisher.publish("/broken", "", status=500))
        world.serve_dns(Zone("example.test", rules), Zone("members.test", ""))
        feed = world.folder / "feed"
        feed.mkdir()
        for index, entity_id in enumerate([MEMBER, f"{MEMBER}2"]):
            (feed / f"{index}.xml").write_text(RICH.replace("ENTITY", entity_id))
        (feed / "bad.xml").write_text("<md:Entity")
        partner = {"name": "down", "entity_id": PARTNER, "url": f"{publisher.origin}/broken"}
        self.tcp, self.discovery = (f"127.0.0.1:{port}" for port in (8080, 8081))
        self.daemon = world.daemon(
            feed=[{"file": feed}],
            partner=[partner | {"domains": ["partner.test"]}],
            listen={"tcp": self.tcp},
            discovery={"listen": self.discovery},
        )
        self.document = self.daemon.get("/openapi.json").ok().json

    def check(self, schema: dict, value):
        schemas = self.document["components"]["schemas"]
        schemas = {name: closed(it, is_whole=False) for name, it in schemas.items()}
        whole = closed(schema) | {"components": {"schemas": schemas}}
        formats = Draft202012Validator.FORMAT_CHECKER
        assert "date-time" in formats.checkers
        Draft202012Validator(whole, format_checker=formats).validate(value)

    def ask(self, method: str, path: str, body=None, tcp=None, **parameters):
        """Asks as the description says, and checks the reply against it."""
        operation = self.document["paths"][path][method.lower()]
        places = {it["name"]: it["in"] for it in operation.get("parameters", [])}
        query = {name: value for name, value in parameters.items() if places[name] == "query"}
        target = path.format(**{name: quote(value, safe="") for name, value in parameters.items()})
        if body:
            self.check(operation["requestBody"]["content"]["application/json"]["schema"], body)
        target = f"{target}?{urlencode(query)}"
        reply = self.daemon.request(method, target, body and json.dumps(body), tcp=tcp)
        described = operation["responses"].get(str(reply.status), operation["responses"]["default"])
        if reply.body:
            media_type = reply.headers.get_content_type()
            value = reply.json if media_type.endswith("json") else reply.body.decode()
            self.check(described["content"][media_type]["schema"], value)
        return reply


@pytest.fixture(scope="module")
def api(shared_world):
    return Api(shared_world)


CASES = [
    (200, "GET", "/entities/{id}", {"id": IDP}),
    (404, "GET", "/entities/{id}", {"id": "urn:example:nobody"}),
    (200, "GET", "/roles/{role}/entities/{id}", {"role": "idp", "id": IDP}),
    (200, "GET", "/shibboleth/entities/{id}", {"id": IDP}),
    (200, "GET", "/entities", {}),
    (200, "GET", "/entities", {"q": "member", "limit": "5", "offset": "0"}),
    (200, "GET", "/entities/{hash}.json", {"hash": "{sha1}" + sha1(MEMBER.encode()).hexdigest()}),
    (200, "GET", "/DiscoFeed", {}),
    (200, "GET", "/v1/resolve", {"id": IDP, "role": "idp", "xml": "true", "trace": "true"}),
    (200, "GET", "/v1/resolve", {"id": MEMBER, "vouched": "true"}),
    (503, "GET", "/v1/resolve", {"id": "https://broken.example.test/idp", "trace": "true"}),
    (503, "GET", "/v1/resolve", {"id": PARTNER}),
    (400, "GET", "/v1/resolve", {"artifact": "x"}),
    (200, "GET", "/v1/locate", {"id": IDP, "trace": "true"}),
    (200, "GET", "/v1/source", {"id": IDP}),
    (200, "GET", "/v1/discover", {"email": "ann@example.test", "trace": "true"}),
    (200, "GET", "/v1/discover", {"email": "ann@members.test", "xml": "true"}),
    (200, "GET", "/v1/owners", {"domain": "partner.test"}),
    (200, "GET", "/v1/owners", {"domain": "members.test"}),
    (200, "GET", "/v1/constituents", {"id": IDP}),
    (422, "POST", "/v1/assertion", {"body": {"xml": "<a/>", "audience": SP}}),
    (200, "GET", "/healthz", {}),
    (200, "GET", "/readyz", {}),
    (200, "GET", "/metrics", {}),
    (200, "GET", "/openapi.json", {}),
    (200, "GET", "/v1/status", {}),
    (200, "GET", "/v1/entities", {}),
    (200, "GET", "/v1/entities", {"brief": "true"}),
    (200, "GET", "/v1/rendition", {"id": IDP}),
    (200, "GET", "/v1/tombstone", {"id": "urn:example:nobody"}),
    (200, "GET", "/v1/history", {}),
    (200, "GET", "/v1/history", {"id": "down", "since": "7d", "offset": "0"}),
    (400, "GET", "/v1/history", {"since": "noon"}),
    (200, "GET", "/v1/report", {"id": IDP}),
    (200, "GET", "/v1/report", {"id": MEMBER}),
    (200, "GET", "/v1/report", {"id": "down"}),
    (200, "GET", "/v1/partners", {}),
    (200, "POST", "/v1/reload", {}),
    (204, "DELETE", "/v1/cache", {"id": IDP}),
    (400, "GET", "/ds", {"tcp": "127.0.0.1:8081"}),
]


def test_the_description_is_valid(api):
    OpenAPIV31SpecValidator(api.document).validate()


def test_every_route_is_described_and_tried(api):
    table = (PROJECT / "src/api/routes.rs").read_text()
    # The console's pages are for people, and are left out of the description.
    served = set(re.findall(r'row\(\s*Route::(?!Console)\w+,\s*"(/[^"]*)"', table))
    assert served == api.document["paths"].keys()
    assert {path for _, _, path, _ in CASES} == api.document["paths"].keys()


@pytest.mark.parametrize(("status", "method", "path", "parameters"), CASES)
def test_reply_is_as_described(api, status, method, path, parameters):
    reply = api.ask(method, path, **parameters)
    assert reply.status == status, reply.body
    assert reply.body not in (b"[]", b"[]\n")


def test_verdict_on_an_assertion_is_as_described(api):
    statement = f"""<saml:AuthnStatement AuthnInstant="{at(-1)}"><saml:AuthnContext>
        <saml:AuthenticatingAuthority>urn:a</saml:AuthenticatingAuthority>
      </saml:AuthnContext></saml:AuthnStatement>
      <saml:AttributeStatement><saml:Attribute Name="odd">
        <saml:AttributeValue><saml:NameID>n</saml:NameID></saml:AttributeValue>
        <saml:AttributeValue><x xmlns="urn:x"/></saml:AttributeValue>
        <saml:AttributeValue xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:nil="true"/>
      </saml:Attribute></saml:AttributeStatement></saml:Assertion>"""
    xml = response("2.0", assertion("2.0").replace("</saml:Assertion>", statement))
    body = {"xml": sign(xml, api.key, on="r"), "audience": SP}
    assert len(api.ask("POST", "/v1/assertion", body).ok().json["statements"]) == 3


def test_each_route_is_served_where_its_tags_say(api):
    listeners = {"socket": None, "tcp": api.tcp, "discovery": api.discovery}
    for status, method, path, parameters in CASES:
        if status > 204 or (path, parameters) == ("/entities", {}) or "trace" in parameters:
            continue
        tags = api.document["paths"][path][method.lower()]["tags"]
        target = path.format(**{name: quote(it, safe="") for name, it in parameters.items()})
        for tag, tcp in listeners.items():
            reply = api.daemon.request(method, f"{target}?{urlencode(parameters)}", tcp=tcp)
            assert (reply.status == status) == (tag in tags), (path, tag)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda it: it.update(surprise=1),
        lambda it: it.pop("stale"),
        lambda it: it.update(fresh_until="noon"),
        lambda it: it["trust"].update(signature="own"),
        lambda it: it["entity"]["roles"][0]["ui_info"]["logos"][0].update(surprise=1),
    ],
)
def test_a_reply_that_differs_is_noticed(api, spoil):
    answer = api.daemon.resolve(MEMBER).ok().json
    success = api.document["paths"]["/v1/resolve"]["get"]["responses"]["200"]
    spoil(answer)
    with pytest.raises(ValidationError):
        api.check(success["content"]["application/json"]["schema"], answer)
