"""A whole Shibboleth SP: shibd, and Apache with mod_shib."""

import socket
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from . import network
from .keys import Authority
from .process import Process

_MODULES = ["mpm_event", "authn_core", "authz_core", "ssl", "headers", "proxy", "proxy_http"]


class ServiceProvider(ExitStack):
    """https://`host`, listening at `address`, where every path asks for a login.

    `sso` and `metadata` go into shibboleth2.xml, and `site` into Apache's settings.
    """

    def __init__(self, folder: Path, host: str, ca: Authority, sso: str, metadata: str, site: str):
        super().__init__()
        folder.mkdir()
        tls, address = ca.issue(host), (network.new_address(), 8443)
        self.address = "{}:{}".format(*address)
        # A socket's path is limited to 107 bytes, which a test's own folder can exceed.
        listener = Path(self.enter_context(tempfile.TemporaryDirectory())) / "shibd.sock"
        (folder / "shibboleth2.xml").write_text(f"""
            <SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config">
              <UnixListener address="{listener}"/>
              <ApplicationDefaults entityID="https://{host}/shibboleth">
                <Sessions relayState="ss:mem" handlerSSL="true" cookieProps="https"
                          redirectLimit="exact">{sso}</Sessions>
                {metadata}
              </ApplicationDefaults>
              <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
              <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
            </SPConfig>""")
        modules = [f"{name}_module /usr/lib/apache2/modules/mod_{name}.so" for name in _MODULES]
        (folder / "httpd.conf").write_text(
            "".join(f"LoadModule {module}\n" for module in modules)
            + f"""
            LoadModule mod_shib /usr/lib/apache2/modules/mod_shib.so
            Listen {self.address} https
            ServerName https://{host}:443
            UseCanonicalName On
            DefaultRuntimeDir {folder}
            PidFile httpd.pid
            ErrorLog error.log
            SSLEngine on
            SSLCertificateFile {tls.cert_file}
            SSLCertificateKeyFile {tls.key_file}
            <Location "/">
              AuthType shibboleth
              ShibRequestSetting requireSession 1
              Require shib-session
            </Location>
            {site}"""
        )
        env = {
            "SHIBSP_CONFIG": folder / "shibboleth2.xml",
            "SHIBSP_CACHEDIR": folder,
            "SHIBSP_LOGGING": "/etc/shibboleth/console.logger",
        }

        def start(name, *command, until):
            process = Process(*command, log=folder / f"{name}.log", env=env)
            self.callback(process.stop)
            process.wait_until(until, f"{name} listens")

        def accepts():
            with suppress(ConnectionRefusedError), socket.create_connection(address):
                return True

        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            start("shibd", "shibd", "-F", "-f", until=listener.exists)
            # Apache will not serve as root, and the suite's namespace has no other user to become.
            as_user = ["unshare", "--map-user=1", "--map-group=1"]
            apache = ["apache2", "-DFOREGROUND", "-d", folder, "-f", "httpd.conf"]
            start("apache", *as_user, *apache, until=accepts)
            on_failure.pop_all()

    def stop(self):
        self.close()
