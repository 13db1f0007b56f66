"""SAML libraries, set up by the blocks of docs/stacks.md, that each carry out a login.

A script in stacks/ is given the SP's entityID, its consumer address and the IdP's entityID. It
prints the address that starts the login, reads the Response, and prints the user or the refusal.
"""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from .daemon import PROJECT, Daemon
from .idp import Respond
from .manual import block
from .metadata import CONSUMER
from .process import PATIENCE

SCRIPTS = PROJECT / "tests/interop/stacks"
SP = "https://sp.example.test/sp"


@dataclass(frozen=True)
class Library:
    name: str
    language: str
    interpreter: str
    script: str

    def login(self, folder: Path, daemon: Daemon, entity_id: str, respond: Respond) -> str:
        """What the script says at the end. `folder` stands for /etc/samlmd."""
        script = self._lay_out(folder, daemon)
        command = ["timeout", str(PATIENCE), self.interpreter, script, SP, CONSUMER, entity_id]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **pipes) as process:
            redirect = process.stdout.readline().strip()
            said, errors = process.communicate(redirect and respond(redirect)["SAMLResponse"])
        return errors if process.returncode else said.strip()

    def _lay_out(self, folder: Path, daemon: Daemon) -> Path:
        application = folder / self.name
        if not application.exists():
            application.mkdir()
            (application / "node_modules").symlink_to(PROJECT / "target/npm/stacks/node_modules")
            shutil.copy(SCRIPTS / "package.json", application)
        code = block("stacks.md", self.language, folder, under=self.name)
        manual = (application / self.script).with_stem("manual")
        manual.write_text(code.replace("/run/samlmd/samlmd.sock", str(daemon.socket)))
        return shutil.copy(SCRIPTS / self.script, application)


ON_THE_SOCKET = [
    Library("node-saml", "js", "node", "login_node_saml.js"),
    Library("samlify", "js", "node", "login_samlify.js"),
    Library("python3-saml", "python", sys.executable, "login_python3_saml.py"),
    Library("ruby-saml", "ruby", "/usr/bin/ruby", "login_ruby_saml.rb"),
]
PYSAML2 = Library("pysaml2", "python", sys.executable, "login_pysaml2.py")
