"""A login with python3-saml. harness/stacks.py describes the arguments and the dialogue."""

import sys
from urllib.parse import urlsplit

from manual import settings_for
from onelogin.saml2.auth import OneLogin_Saml2_Auth

sp, consumer, entity_id = sys.argv[1:]
own = {"strict": True, "sp": {"entityId": sp, "assertionConsumerService": {"url": consumer}}}
_, host, path, *_ = urlsplit(consumer)
request = {"https": "on", "http_host": host, "script_name": path}

start = OneLogin_Saml2_Auth(request, settings_for(entity_id, own))
print(start.login(), flush=True)
request["post_data"] = {"SAMLResponse": sys.stdin.read()}
end = OneLogin_Saml2_Auth(request, settings_for(entity_id, own))
end.process_response(start.get_last_request_id())
print(end.get_nameid() if end.is_authenticated() else end.get_last_error_reason())
