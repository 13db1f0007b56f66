"""A login with pysaml2. harness/stacks.py describes the arguments and the dialogue."""

import sys

from manual import CONFIG
from saml2 import BINDING_HTTP_POST
from saml2.client import Saml2Client
from saml2.config import SPConfig

sp, consumer, entity_id = sys.argv[1:]
service = {"sp": {"endpoints": {"assertion_consumer_service": [(consumer, BINDING_HTTP_POST)]}}}
client = Saml2Client(SPConfig().load(CONFIG | {"entityid": sp, "service": service}))

request_id, redirect = client.prepare_for_authenticate(entity_id)
print(dict(redirect["headers"])["Location"], flush=True)
response = client.parse_authn_request_response(
    sys.stdin.read(), BINDING_HTTP_POST, {request_id: "/"}
)
print(response.name_id.text)
