"""The container image's files, the Kubernetes manifests and the Prometheus alerts."""

import re
import signal
import threading
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from harness import metadata, xmlsec
from harness.bind import Zone
from harness.deployment import IDP, publish_idp
from harness.pod import DEPLOY, Pod, containers, instruction, objects, project, workload
from harness.process import run

# The first in which native sidecars and the sleep hook are both on by default.
OLDEST_KUBERNETES = "1.30"
MANIFESTS = sorted(path.name for path in (DEPLOY / "kubernetes").iterdir())
PARTNER_PATH = "/7f3a/metadata.xml"


@pytest.fixture
def pods(world) -> tuple[Pod, Pod]:
    """The central tier and a sidecar, in a world whose DNS knows the Service."""
    service = objects("central.yaml")["Service"]["metadata"]
    cluster = Zone("cluster.local", f"{service['name']}.{service['namespace']}.svc A 127.0.0.1")
    publish_idp(world, cluster, Zone("example.net", f"login A {world.publisher.address}"))
    key = world.key()
    signer = {"signer.key": key.key_file, "signer.pem": key.cert_file}
    return (
        Pod(world, "central.yaml", {"samlmd-signer": signer}),
        Pod(world, "sidecar.yaml", {"samlmd-central": {"signer.pem": key.cert_file}}),
    )


def passed_probes(central: Pod, daemon) -> set[str]:
    def passes(probe: dict) -> bool:
        if "exec" in probe:
            return central.exec(*probe["exec"]["command"], check=False).returncode == 0
        return daemon.request("GET", probe["httpGet"]["path"], tcp="127.0.0.1:8080").status == 200

    return {name for name, it in central.container.items() if "Probe" in name and passes(it)}


def give_example_partner(world, central: Pod) -> str:
    """Applies partners.yaml, publishes what it names, and returns that entityID."""
    example = objects("partners.yaml")["ConfigMap"]
    volumes = workload("central.yaml")["spec"]["template"]["spec"]["volumes"]
    assert example["metadata"]["name"] in [it.get("configMap", {}).get("name") for it in volumes]
    [partner] = map(tomllib.loads, example["data"].values())
    world.publisher.publish(PARTNER_PATH, metadata.entity(partner["entity_id"]))
    project(central.mounts["/etc/samlmd-partners"], example["data"])
    return partner["entity_id"]


@pytest.mark.parametrize("version", [OLDEST_KUBERNETES, kubernetes_validate.utils.latest_version()])
@pytest.mark.parametrize("manifest", MANIFESTS)
def test_manifests_fit_the_kubernetes_schemas(manifest, version):
    for found in objects(manifest).values():
        kubernetes_validate.validate(found, version, strict=True)
        with pytest.raises(kubernetes_validate.ValidationError):
            kubernetes_validate.validate(found | {"metadata": {"nmae": ""}}, version, strict=True)


def test_selectors_reach_the_pods_that_they_are_meant_for():
    central = objects("central.yaml")
    served, client = (
        workload(manifest)["spec"]["template"]["metadata"]["labels"].items()
        for manifest in ["central.yaml", "sidecar.yaml"]
    )
    policy = central["NetworkPolicy"]["spec"]
    assert central["Service"]["spec"]["selector"].items() <= served
    assert policy["podSelector"]["matchLabels"].items() <= served
    assert policy["ingress"][0]["from"][0]["podSelector"]["matchLabels"].items() <= client
    scaled, owner = central["HorizontalPodAutoscaler"]["spec"], workload("central.yaml")
    assert scaled["scaleTargetRef"].items() <= (owner | owner["metadata"]).items()


@pytest.mark.parametrize("manifest", ["central.yaml", "sidecar.yaml"])
def test_pods_meet_the_restricted_security_standard(manifest):
    spec = workload(manifest)["spec"]["template"]["spec"]
    assert not spec.keys() & {"hostNetwork", "hostPID", "hostIPC"}
    for volume in spec["volumes"]:
        assert volume.keys() <= {"name", "configMap", "secret", "emptyDir"}
    for container in containers(spec):
        context = spec["securityContext"] | container.get("securityContext", {})
        assert context["runAsNonRoot"]
        assert context["runAsUser"] != 0
        assert context["allowPrivilegeEscalation"] is False
        assert context["capabilities"] == {"drop": ["ALL"]}
        assert context["seccompProfile"] == {"type": "RuntimeDefault"}
        assert not context.keys() & {"privileged", "procMount", "seLinuxOptions", "sysctls"}
        assert not any("hostPort" in port for port in container.get("ports", []))


def test_embedded_settings_pass_the_check(pods):
    for pod in pods:
        done = pod.exec("/usr/bin/samlmd", "config", "check")
        assert done.stdout == "/etc/samlmd/config.toml: ok\n"


def test_sidecar_resolves_through_the_central_tier_unprivileged_and_read_only(pods):
    central, sidecar = (pod.start() for pod in pods)
    answer = sidecar.resolve(IDP).ok().json
    assert (answer["source"], answer["trust"]["grounds"]) == ("upstream", ["pinned"])
    assert central.resolve(IDP).ok().json["trust"]["grounds"] == ["dnssec"]

    assert passed_probes(pods[0], central) == {"startupProbe", "readinessProbe", "livenessProbe"}
    for daemon, pod in zip([central, sidecar], pods, strict=True):
        status = Path(f"/proc/{daemon.pid}/status").read_text()
        assert re.search(r"^CapEff:\s0+$", status, re.M)
        assert re.search(r" / ro\b", Path(f"/proc/{daemon.pid}/mountinfo").read_text())
        assert not (pod.root / "bin").exists()
        assert daemon.stop() == 0
        assert not re.search('"(WARN|ERROR)"', daemon.log), daemon.log


def test_partners_come_and_go_with_their_config_map(world, pods):
    central, sidecar = (pod.start() for pod in pods)
    partner = give_example_partner(world, pods[0])
    central.wait_until(lambda: central.resolve(partner).status == 200, "the partner")
    assert sidecar.resolve(partner).ok().json["source"] == "upstream"
    project(pods[0].mounts["/etc/samlmd-partners"], {})
    central.wait_until(lambda: central.resolve(partner).status != 200, "the partner's end")


def test_last_good_copy_outlasts_a_central_pod(world, pods):
    partner = give_example_partner(world, pods[0])
    central = pods[0].start()
    central.resolve(partner).ok()
    world.publisher.publish(PARTNER_PATH, "", status=503)
    assert pods[0].replace(central).resolve(partner).ok().json["source"] == "partner"


def test_new_central_pod_joins_once_it_has_tried_its_partners(world, pods):
    give_example_partner(world, pods[0])
    may_answer = threading.Event()
    world.callback(may_answer.set)
    world.publisher.route(PARTNER_PATH, lambda it: may_answer.wait() and it.reply(503))
    central = pods[0].start(wait_for="/healthz")
    central.wait_until(lambda: world.publisher.requests, "the first try")
    assert "startupProbe" not in passed_probes(pods[0], central)
    may_answer.set()
    central.wait_until(lambda: "startupProbe" in passed_probes(pods[0], central), "the probe")


def test_central_pod_listens_on_both_families(pods):
    central = pods[0].start()
    for address in ["127.0.0.1:8080", "[::1]:8080"]:
        central.request("GET", "/readyz", tcp=address).ok()


def test_central_pod_starts_where_ipv6_is_switched_off(pods):
    # It belongs to the suite's own network namespace.
    switch = Path("/proc/sys/net/ipv6/conf/all/disable_ipv6")
    switch.write_text("1")
    try:
        pods[0].start().request("GET", "/readyz", tcp="127.0.0.1:8080").ok()
    finally:
        switch.write_text("0")


def test_variables_of_a_service_are_not_taken_for_settings(pods):
    pods[0].env |= {
        "SAMLMD_DISCOVERY_SERVICE_HOST": "127.0.0.1",
        "SAMLMD_DISCOVERY_PORT": "tcp://127.0.0.1:8081",
        "SAMLMD_DISCOVERY_PORT_8081_TCP": "tcp://127.0.0.1:8081",
    }
    pods[0].start().resolve(IDP).ok()


def test_sidecar_knows_the_partners_and_their_domains(world, pods):
    partner = give_example_partner(world, pods[0])
    _, sidecar = (pod.start() for pod in pods)
    found = sidecar.get("/v1/discover", email="ann@acme.example").ok().json
    assert (found["entity_id"], found["partner"]["name"]) == (partner, "acme")
    sidecar.resolve(partner, speaks_for="acme.example").ok()
    assert sidecar.resolve(partner, speaks_for="globex.example").json["code"] == "wrong-issuer"


def test_central_pod_stays_in_service_when_a_feed_expires(world, pods):
    pod, key = pods[0], world.key()
    partner = give_example_partner(world, pod)
    settings = objects("central.yaml")["ConfigMap"]["data"]["config.toml"]
    settings += f'[[feed]]\nurl = "{world.publisher.origin}/all.xml"\ncerts = ["federation.pem"]'
    files = {"config.toml": settings, "federation.pem": key.cert_file.read_text()}
    project(pod.mounts["/etc/samlmd"], files)

    def renew_briefly(exchange):
        end = f"{datetime.now(UTC) + timedelta(seconds=5):%FT%TZ}"
        feed = metadata.group(metadata.entity("urn:example:a"), validUntil=end)
        exchange.reply(200, xmlsec.sign(feed, key))

    world.publisher.route("/all.xml", renew_briefly)
    central = pod.start()
    world.publisher.publish("/all.xml", "", status=503)
    central.wait_until(lambda: central.get("/readyz").status == 503, "the feed's end")

    # The kubelet asks the startup probe only until it first passes.
    assert passed_probes(pod, central) == {"readinessProbe", "livenessProbe"}
    assert central.resolve("urn:example:a").json["code"] == "expired"
    assert [central.resolve(it).ok().json["source"] for it in [partner, IDP]] == ["partner", "dns"]


def test_sidecar_looks_nothing_up_by_itself(pods):
    _, sidecar = (pod.start() for pod in pods)
    assert sidecar.resolve("https://unknown.example.test/idp").json["code"] == "denied"


def test_probes_need_no_shell_and_pass_only_while_the_daemon_runs(pods):
    pod = pods[1]
    probes = [pod.container[name]["exec"]["command"] for name in ["startupProbe", "livenessProbe"]]
    probes.append(yaml.safe_load(instruction("HEALTHCHECK CMD")))
    assert [pod.exec(*probe, check=False).returncode for probe in probes] == [1, 1, 1]
    pod.start()
    assert [pod.exec(*probe, check=False).returncode for probe in probes] == [0, 0, 0]


def test_each_alert_fires_when_it_should():
    run("promtool", "check", "rules", DEPLOY / "prometheus/alerts.yaml")
    run("promtool", "test", "rules", DEPLOY / "prometheus/alerts.test.yaml")


def test_every_metric_has_a_help_text_and_those_of_the_alerts_and_the_manual_exist(world):
    key = world.key()
    feed = metadata.group(metadata.entity("urn:example:a"), validUntil="2099-01-01T00:00:00Z")
    publish_idp(world)
    url = world.publisher.publish("/feed.xml", xmlsec.sign(feed, key))
    files, partners = world.folder / "files", world.folder / "partners.d"
    files.mkdir()
    partners.mkdir()
    (files / "b.xml").write_text(
        metadata.entity("urn:example:b", validUntil="2099-01-01T00:00:00Z")
    )
    partner_url = world.publisher.publish("/c.xml", metadata.entity("urn:example:c"))
    (partners / "c.toml").write_text(f'entity_id = "urn:example:c"\nurl = "{partner_url}"')
    feeds = [{"url": url, "certs": [key.cert_file]}, {"file": files}]
    daemon = world.daemon(feed=feeds, partners={"directory": partners})
    daemon.resolve("urn:example:c").ok()
    daemon.resolve(IDP).ok()
    daemon.get("/v1/discover", email="example.test")
    daemon.config.write_text("nonsense")
    daemon.signal(signal.SIGHUP)
    daemon.wait_for_log("keeping the old settings")

    exposed = daemon.get("/metrics").ok().body.decode()
    assert 'samlmd_reloads_total{outcome="failed"} 1' in exposed
    series = set(re.findall(r"^(samlmd_\w+?)(?:_bucket|_sum|_count)?[ {]", exposed, re.M))
    for files in [[DEPLOY / "prometheus/alerts.yaml"], DEPLOY.parent.glob("docs/*.md")]:
        named = set(re.findall(r"\bsamlmd_[a-z_]+", "".join(it.read_text() for it in files)))
        assert named
        assert named < series
    explained = set(re.findall(r"^# HELP (\w+) \w", exposed, re.M))
    assert {name.removesuffix("_total") for name in series} <= explained
