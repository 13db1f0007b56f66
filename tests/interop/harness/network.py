"""The network namespace that `run` makes. Each server has an address, and its usual port."""

import ipaddress
import socket

from .process import run

_unused = ipaddress.ip_network("127.1.0.0/16").hosts()


def enter():
    """Brings loopback up, and refuses to go on if there is any other way out."""
    interfaces = run("ip", "-oneline", "link", "show", "up").stdout
    if any(f": {name}" in interfaces for _, name in socket.if_nameindex() if name != "lo"):
        raise SystemExit("the network is not isolated: start the suite with tests/interop/run")
    run("ip", "link", "set", "lo", "up")


def new_address() -> str:
    address = str(next(_unused))
    # named listens only on addresses that an interface lists.
    run("ip", "address", "add", f"{address}/32", "dev", "lo")
    return address
