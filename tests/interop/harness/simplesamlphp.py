"""SimpleSAMLphp as a service provider, in PHP's own server."""

from pathlib import Path
from urllib.parse import urlencode

from . import network
from .idp import Respond, SignOn, outcome
from .keys import Key
from .libraries import SCRIPTS, SP
from .process import Process
from .visitor import Visitor, accepts

BASE = "http://sp.example.test"


class SimpleSamlPhp(Process):
    """`settings` goes at the end of config.php."""

    def __init__(self, folder: Path, key: Key, settings: str):
        folder.mkdir()
        self._address = f"{network.new_address()}:8080"
        (folder / "config.php").write_text(f"""<?php
            $config = [
                'baseurlpath' => '{BASE}/',
                'tempdir' => '{folder}',
                'secretsalt' => 'only for this test',
                'logging.handler' => 'errorlog',
                'session.phpsession.savepath' => '{folder}',
                'session.cookie.secure' => false,
            ];
            {settings}""")
        (folder / "authsources.php").write_text(f"""<?php
            $config = ['sp' => [
                'saml:SP',
                'entityID' => '{SP}',
                'privatekey' => '{key.key_file}',
                'certificate' => '{key.cert_file}',
            ]];""")
        php = ["php", "-S", self._address, "-t", "/usr/share/simplesamlphp/www"]
        env = {"SIMPLESAMLPHP_CONFIG_DIR": folder}
        super().__init__(*php, SCRIPTS / "application.php", log=folder / "log", env=env)
        self.wait_until(lambda: accepts(self._address), "PHP listens")

    def login(self, entity_id: str, respond: Respond) -> str:
        visitor, logged = Visitor(self._address, tls=False), len(self.log)
        if sign_on := SignOn.of(visitor.visit(f"{BASE}/?{urlencode({'idp': entity_id})}")):
            if not (form := respond(sign_on)):
                return ""
            # An unsolicited Response needs a RelayState, which its sender would supply.
            form |= {"RelayState": "/"}
            visitor.visit(f"{BASE}/module.php/saml/sp/saml2-acs.php/sp", form)
        headers = visitor.visit(f"{BASE}/").headers
        return outcome(entity_id, headers["X-User"], headers["X-Issuer"], self.log[logged:])
