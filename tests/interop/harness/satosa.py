"""The SATOSA proxy, between a service provider and the IdP that a discovery service names."""

import re
import sys
from base64 import b64decode
from pathlib import Path
from urllib.parse import urlencode
from xml.etree import ElementTree

import yaml
from saml2.s_utils import deflate_and_base64_encode
from saml2.time_util import instant

from . import network
from .idp import SAML, Respond
from .keys import Key
from .metadata import CONSUMER, POST, REDIRECT
from .process import Process
from .visitor import Visitor, accepts

BASE = "https://proxy.example.test"
_DISCOVERY = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol"


class Satosa(Process):
    """`source` goes into the settings of both sides. `sp` is an entityID that it must find."""

    def __init__(self, folder: Path, key: Key, source: dict, sp: str):
        folder.mkdir()
        self._sp, self._address = sp, f"{network.new_address()}:8080"
        shared = {"key_file": str(key.key_file), "cert_file": str(key.cert_file)} | source
        (folder / "proxy.yaml").write_text(yaml.safe_dump(_settings(shared)))
        gunicorn = [sys.executable, "-m", "gunicorn", "--bind", self._address, "satosa.wsgi:app"]
        env = {"SATOSA_CONFIG": folder / "proxy.yaml", "HOME": folder}
        super().__init__(*gunicorn, log=folder / "log", env=env)
        self.wait_until(lambda: accepts(self._address), "SATOSA listens")

    def login(self, entity_id: str, respond: Respond) -> str:
        """The mail address that the proxy passes on to the SP, or what it logs instead."""
        visitor, logged = Visitor(self._address, tls=False), len(self.log)
        request = f"""<AuthnRequest xmlns="{SAML}:protocol" ID="_1" Version="2.0"
            IssueInstant="{instant()}" AssertionConsumerServiceURL="{CONSUMER}">
          <Issuer xmlns="{SAML}:assertion">{self._sp}</Issuer>
        </AuthnRequest>"""
        visitor.visit(
            f"{BASE}/back/sso?{urlencode({'SAMLRequest': deflate_and_base64_encode(request)})}"
        )
        reply = visitor.visit(f"{BASE}/back/disco?{urlencode({'entityID': entity_id})}")
        if reply.status == 303:
            reply = visitor.visit(f"{BASE}/back/acs", respond(reply.headers["Location"]))
        [passed_on] = re.findall(rb'name="SAMLResponse" value="(.*?)"', reply.body)
        mail = ElementTree.fromstring(b64decode(passed_on)).findtext(".//{*}AttributeValue")
        return mail or self.log[logged:]


def _settings(shared: dict) -> dict:
    endpoints = {
        "assertion_consumer_service": [[f"{BASE}/back/acs", POST]],
        "discovery_response": [[f"{BASE}/back/disco", _DISCOVERY]],
    }
    # As in SATOSA's own example: its state cookie ties a Response to a request.
    service = {"endpoints": endpoints, "allow_unsolicited": True}
    sp = {"entityid": f"{BASE}/back", "service": {"sp": service}}
    policy = {"default": {"name_form": f"{SAML}:attrname-format:uri"}}
    idp = {"entityid": f"{BASE}/front", "service": {"idp": {"endpoints": {}, "policy": policy}}}
    backend = {"sp_config": sp | shared, "disco_srv": "https://sp.example.test/ds"}
    frontend = {
        "idp_config": idp | shared,
        "endpoints": {"single_sign_on_service": {REDIRECT: "sso"}},
    }
    return {
        "BASE": BASE,
        "COOKIE_STATE_NAME": "state",
        "STATE_ENCRYPTION_KEY": "only for this test",
        "INTERNAL_ATTRIBUTES": {"attributes": {"mail": {"saml": ["mail"]}}},
        "BACKEND_MODULES": [
            {"module": "satosa.backends.saml2.SAMLBackend", "name": "back", "config": backend}
        ],
        "FRONTEND_MODULES": [
            {"module": "satosa.frontends.saml2.SAMLFrontend", "name": "front", "config": frontend}
        ],
    }
