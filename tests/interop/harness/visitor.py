"""As much of a browser as a login needs."""

import socket
import ssl
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import urlencode, urlsplit

from .daemon import Reply
from .process import PATIENCE


def accepts(address: str) -> bool:
    host, port = address.split(":")
    with suppress(ConnectionRefusedError), socket.create_connection((host, port)):
        return True
    return False


class Visitor:
    """Sends every request to `address`, keeps cookies, and follows no redirect."""

    def __init__(self, address: str, tls=True):
        self._address, self._tls, self._cookies = address, tls, {}

    def visit(self, url: str, form: dict | None = None) -> Reply:
        parts = urlsplit(url)
        cookies = "; ".join(f"{name}={value}" for name, value in self._cookies.items())
        headers = {"Host": parts.netloc, "Cookie": cookies}
        if form:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        target = parts._replace(scheme="", netloc="").geturl()
        with closing(self._connect()) as connection:
            connection.request("POST" if form else "GET", target, form and urlencode(form), headers)
            response = connection.getresponse()
            reply = Reply(response.status, response.headers, response.read())
        for cookie in reply.headers.get_all("Set-Cookie", []):
            name, value = cookie.split(";")[0].split("=", 1)
            self._cookies[name] = value
        return reply

    def _connect(self) -> HTTPConnection:
        if not self._tls:
            return HTTPConnection(self._address, timeout=PATIENCE)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return HTTPSConnection(self._address, timeout=PATIENCE, context=context)
