"""Apache, with one HTTPS site."""

from pathlib import Path

from . import network
from .keys import Authority
from .process import Process
from .visitor import accepts

_MODULES = ["mpm_event", "authn_core", "authz_core", "ssl", "headers"]


class Apache(Process):
    """https://`host`, listening at `address`. `site` goes into its settings."""

    def __init__(
        self, folder: Path, host: str, ca: Authority, modules: list[str], site: str, env=None
    ):
        tls, self.address = ca.issue(host), f"{network.new_address()}:8443"
        loads = [
            f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"
            for name in _MODULES + modules
        ]
        (folder / "httpd.conf").write_text(
            "".join(loads)
            + f"""
            Listen {self.address} https
            ServerName https://{host}:443
            UseCanonicalName On
            DefaultRuntimeDir {folder}
            PidFile httpd.pid
            ErrorLog apache.log
            SSLEngine on
            SSLCertificateFile {tls.cert_file}
            SSLCertificateKeyFile {tls.key_file}
            {site}"""
        )
        # Apache will not serve as root, and the suite's namespace has no other user to become.
        as_user = ["unshare", "--map-user=1", "--map-group=1"]
        apache = ["apache2", "-DFOREGROUND", "-d", folder, "-f", "httpd.conf"]
        super().__init__(*as_user, *apache, log=folder / "apache.log", env=env)
        try:
            self.wait_until(lambda: accepts(self.address), "Apache listens")
        except BaseException:
            self.stop()
            raise
