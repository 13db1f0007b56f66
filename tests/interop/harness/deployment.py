"""What the tests of the ways to install and deploy samlmd share."""

import tempfile
from pathlib import Path

from . import metadata
from .bind import Zone, naptr
from .daemon import Daemon
from .process import Process

IDP = "https://idp.example.test/idp"


class Launched(Daemon):
    """A daemon that `command` starts and then becomes, on a socket that the caller chose."""

    def __init__(self, *command, socket: Path, log: Path, env=None):
        self.socket, self.config = socket, log
        self._sockets = Path(tempfile.mkdtemp(prefix="samlmd-"))
        Process.__init__(self, *command, log=log, env=env)


def publish_idp(world, *zones: Zone):
    """Publishes IDP through signed DNS."""
    url = world.publisher.publish("/idp.xml", metadata.entity(IDP))
    world.serve_dns(Zone("example.test", naptr("idp", url)), *zones)


def environment(world) -> dict:
    """The variables that lead a daemon with any settings file to the world's servers alone."""
    return {
        f"SAMLMD_{section}_{key}".upper(): ",".join(value) if isinstance(value, list) else value
        for section, keys in world.settings().items()
        for key, value in keys.items()
    }
