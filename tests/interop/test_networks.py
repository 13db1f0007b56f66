"""Untidy networks, with the real servers and files that they are made of."""

import ssl
from types import SimpleNamespace

import pytest

from harness import metadata, resolvers
from harness.bind import Zone, naptr
from harness.daemon import BINARY, Daemon
from harness.process import Process, run
from harness.publisher import Publisher

IDP = "https://idp.example.test/idp"


def test_in_house_zone_of_dnsmasq_needs_insecure_domains_and_gains_no_ground(world):
    entity_id = "https://idp.corp.lan/idp"
    url = world.publisher.publish("/idp.xml", metadata.entity(entity_id))
    dns = world.serve_dns()
    rule = f"local=/lan/\nnaptr-record=idp.corp.lan,100,10,U,PID2U+https,!^.*$!{url}!"
    dnsmasq = world.own(resolvers.Dnsmasq(dns, dns.recursive().address, rule))
    daemon = world.daemon(dns={"nameservers": [dnsmasq.address]})
    problem = daemon.resolve(entity_id).json
    assert problem["code"] == "dnssec-bogus"
    assert "dns.insecure_domains" in problem["detail"]

    daemon.reload(dns={"insecure_domains": ["lan"]})
    assert daemon.resolve(entity_id).json["code"] == "untrusted"
    daemon.reload(trust={"accept": ["tls"]})
    assert daemon.resolve(entity_id).json["trust"]["dnssec"] == "insecure"


def test_dead_zone_behind_a_signed_alias_leaves_the_well_known_location(world):
    # Nothing listens at that address, so Unbound fails the whole question, alias and all.
    dns = world.serve_dns(
        Zone("example.test", "idp CNAME lb.cloud.test."),
        Zone("cloud.test", "lb NS ns.lb\nns.lb A 127.2.0.1", algorithm=None),
    )
    unbound = world.own(resolvers.Unbound(dns))
    daemon = world.daemon(dns={"nameservers": [unbound.address]})
    located = daemon.get("/v1/locate", id=IDP).ok().json
    assert (located["dnssec"], located["locations"]) == ("insecure", [])
    assert "lb.cloud.test" in located["warnings"][0]


def test_changes_to_resolv_conf_and_hosts_are_followed(world, tmp_path_factory):
    url = world.publisher.publish("/idp.xml", metadata.entity(IDP)).replace("publisher", "moved")
    dns = world.serve_dns(Zone("example.test", naptr("idp", url)))
    resolv_conf, hosts, config = (world.folder / it for it in ["resolv.conf", "hosts", "config"])
    resolv_conf.write_text("nameserver 127.2.0.1\n")
    hosts.write_text("")
    socket = tmp_path_factory.mktemp("s") / "s"
    config.write_text(f"""
        listen.socket = "{socket}"
        dns.trust_anchor = "{dns.trust_anchor}"
        fetch.ca_file = "{world.authority.cert_file}"
        fetch.allow_networks = ["127.0.0.0/8"]
    """)
    # The daemon sees the test's files in place of the system's, in a mount namespace of its own.
    script = 'mount --bind "$1" /etc/resolv.conf; mount --bind "$2" /etc/hosts; shift 2; exec "$@"'
    command = ("unshare", "--mount", "sh", "-ec", script, "sh", resolv_conf, hosts)
    daemon = Process(*command, BINARY, "serve", "--config", config, log=world.folder / "log")
    world.own(daemon).wait_for_log("listening")
    client = SimpleNamespace(socket=socket)

    def outcome():
        assert Daemon.request(client, "DELETE", "/v1/cache").status == 204
        answer = Daemon.request(client, "GET", f"/v1/resolve?id={IDP}").json
        return answer.get("code") or answer["source"]

    assert outcome() == "dns-failure"
    resolv_conf.write_text(f"nameserver {dns.address}\n")
    assert outcome() == "fetch-failure"
    hosts.write_text(f"{world.publisher.address} moved.test\n")
    assert outcome() == "dns"


class Appliance(Publisher):
    """Has a certificate that `openssl req -x509` made, and perhaps only some cipher suites."""

    def __init__(self, world, options=(), ciphers=None):
        self.cert_file, key_file = world.folder / "own.pem", world.folder / "own.key"
        run(
            *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *options),
            *("-subj", "/CN=appliance.test", "-keyout", key_file, "-out", self.cert_file),
        )
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(self.cert_file, key_file)
        if ciphers:
            self.context.maximum_version = ssl.TLSVersion.TLSv1_2
            self.context.set_ciphers(ciphers)
        super().__init__("appliance.test", world.authority)
        self.entity_id = self.publish("/idp", metadata.entity(f"{self.origin}/idp"))
        world.own(self)
        world.serve_dns(Zone(self.host, f"@ A {self.address}"))

    def _context(self, _):
        return self.context


@pytest.mark.parametrize("options", [(), ("-addext", "subjectAltName=DNS:appliance.test")])
def test_certificate_from_openssl_req_is_trusted_once_it_is_listed(world, options):
    server = Appliance(world, options)
    assert "fetch.ca_file" in world.daemon().resolve(server.entity_id).json["detail"]
    world.daemon(fetch={"ca_file": server.cert_file}).resolve(server.entity_id).ok()


def test_server_with_only_cbc_suites_is_explained(world):
    server = Appliance(world, ciphers="ECDHE-RSA-AES256-SHA384:AES128-SHA")
    problem = world.daemon(fetch={"ca_file": server.cert_file}).resolve(server.entity_id).json
    assert problem["code"] == "fetch-failure"
    assert "CBC cipher suites" in problem["detail"]
