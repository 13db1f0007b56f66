"""Prints an IdP's sign-on address as pysaml2 finds it: ask_pysaml2.py SETTINGS ENTITYID"""

import runpy
import sys

from saml2.config import SPConfig

settings, entity_id = sys.argv[1:]
config = SPConfig().load(runpy.run_path(settings)["CONFIG"])
print(config.metadata.single_sign_on_service(entity_id)[0]["location"])
