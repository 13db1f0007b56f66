"""Prints pyFF's discojson of each IdP in a feed, less what samlmd leaves out on purpose."""

import json
import sys

from pyff.samlmd import discojson, is_idp, iter_entities
from pyff.utils import parse_xml

idps = [it for it in iter_entities(parse_xml(sys.argv[1]).getroot()) if is_idp(it)]
for idp in idps:
    for role in idp.findall("{*}SPSSODescriptor"):
        idp.remove(role)
    # pyFF reads scopes only within the role.
    for scope in idp.findall("{*}Extensions/{*}Scope"):
        idp.find("{*}IDPSSODescriptor/{*}Extensions").append(scope)
    seen: set[str] = set()
    for scope in idp.findall("{*}IDPSSODescriptor/{*}Extensions/{*}Scope"):
        if scope.get("regexp") in ("true", "1") or scope.text in seen:
            scope.getparent().remove(scope)
        seen.add(scope.text)
json.dump([discojson(idp) for idp in idps], sys.stdout)
