"""The units, and the daemon's side of systemd's protocols. tests/vm runs systemd itself."""

import re
import shutil
import signal
import socket
import tempfile
from pathlib import Path

import pytest

from harness import metadata, network, xmlsec
from harness.daemon import BINARY, PROJECT
from harness.deployment import IDP, Launched, environment, publish_idp
from harness.process import PATIENCE, run

SERVICE = PROJECT / "systemd/samlmd.service"


@pytest.fixture
def folder():
    """A folder whose path is short enough for sockets."""
    path = Path(tempfile.mkdtemp(prefix="samlmd-"))
    yield path
    shutil.rmtree(path)


def values(key: str) -> list[str]:
    return re.findall(rf"^{key}=(.*)$", SERVICE.read_text(), re.M)


def serve(world, folder: Path, *wrapper, settings="", **variables) -> Launched:
    """Runs the unit's ExecStart, with the settings in `folder`, under `wrapper`."""
    [(_, *arguments)] = map(str.split, values("ExecStart"))
    (folder / "config.toml").write_text(settings)
    env = environment(world) | variables | {"SAMLMD_CONFIG": folder / "config.toml"}
    env |= {"SAMLMD_LISTEN_SOCKET": folder / "own", "SAMLMD_CACHE_DIRECTORY": folder / "store"}
    if wrapper[0] == "systemd-socket-activate":
        wrapper += tuple(f"--setenv={name}" for name in env)
    log = world.folder / "log"
    return world.own(
        Launched(*wrapper, BINARY, *arguments, socket=folder / "own", log=log, env=env)
    )


def system_calls(name: str) -> set[str]:
    if not name.startswith("@"):
        return {name}
    members = re.findall(
        r"^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", name).stdout, re.M
    )
    return set().union(*map(system_calls, members))


@pytest.mark.parametrize("unit", ["samlmd.service", "samlmd-export.service"])
def test_exposure_is_at_most_one_and_a_half(unit):
    report = run("systemd-analyze", "security", "--offline=true", SERVICE.with_name(unit)).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 1.5


def test_units_verify_without_a_complaint(tmp_path):
    names = [it.name for it in SERVICE.parent.iterdir() if it.suffix != ".sysusers"]
    units = [tmp_path / name for name in names]
    for unit in units:
        text = SERVICE.with_name(unit.name).read_text()
        unit.write_text(text.replace("/usr/bin/samlmd", str(BINARY)))
    assert "samlmd" not in run("systemd-analyze", "verify", "--man=no", *units).stderr


def test_first_request_starts_the_daemon_and_each_passed_socket_has_its_own_routes(world, folder):
    publish_idp(world)
    passed, tcp, browser = folder / "passed", *(f"{network.new_address()}:80" for _ in range(2))
    listeners = [f"--listen={address}" for address in [passed, browser, tcp]]
    names = "--fdname=samlmd.socket:discovery:samlmd.socket"
    daemon = serve(world, folder, "systemd-socket-activate", *listeners, names)
    daemon.wait_for_log("Listening on", 3)
    assert not (folder / "store").exists()

    daemon.socket = passed
    assert daemon.resolve(IDP).ok().json["source"] == "dns"
    statuses = [
        [daemon.request("GET", path, tcp=address).status for path in ["/v1/status", "/metrics"]]
        for address in [None, tcp, browser]
    ]
    assert statuses == [[200, 200], [404, 200], [404, 404]]
    assert not (folder / "own").exists()
    assert daemon.stop() == 0
    assert passed.is_socket(), "the socket is systemd's, which keeps it open across restarts"


def test_systemd_hears_of_readiness_health_reloads_and_the_end(world, folder):
    manager = world.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(str(folder / "notify"))
    manager.settimeout(PATIENCE)

    def hear(wanted: str):
        """Nothing but the watchdog and the status line may come first."""
        while wanted not in (lines := manager.recv(4096).decode().splitlines()):
            assert all(it == "WATCHDOG=1" or it.startswith("STATUS=") for it in lines), lines

    as_service = ["sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "sh"]
    daemon = serve(
        world, folder, *as_service, NOTIFY_SOCKET=folder / "notify", WATCHDOG_USEC=3000000
    )
    hear("READY=1")
    daemon.get("/readyz").ok()
    hear("WATCHDOG=1")
    hear("WATCHDOG=1")

    [reload] = values("ExecReload")
    _, *arguments = reload.replace("/run/samlmd/samlmd.sock", str(daemon.socket)).split()
    missing = world.publisher.origin + "/mistyped.xml"
    mistyped = f'feed = [{{ url = "{missing}", certs = ["{world.key().cert_file}"] }}]'
    for settings, applies in [("", True), ("nonsense", False), (mistyped, False)]:
        (folder / "config.toml").write_text(settings)
        done = run(BINARY, *arguments, check=False)
        assert (done.returncode == 0) == applies, done.stderr
        daemon.get("/readyz").ok()
        hear("RELOADING=1")
        hear("READY=1")

    daemon.signal(signal.SIGTERM)
    hear("STOPPING=1")
    assert daemon.stop() == 0


def test_working_daemon_stays_within_the_units_filters(world, folder):
    publish_idp(world)
    key, trace = world.key(), folder / "trace"
    feed = metadata.group(metadata.entity("urn:example:a"), validUntil="2099-01-01T00:00:00Z")
    url = world.publisher.publish("/feed.xml", xmlsec.sign(feed, key))
    settings = f"""
        listen.tcp = "{network.new_address()}:8080"
        feed = [{{ url = "{url}", certs = ["{key.cert_file}"] }}]
        signing = {{ key = "{key.key_file}", cert = "{key.cert_file}" }}
    """
    # Not as root, for whom SQLite changes the owner of its files.
    tracer = ["unshare", "--map-user=65532", "strace", "--daemonize", "-f", "-o", trace]
    daemon = serve(world, folder, *tracer, settings=settings)
    daemon.wait_for("/readyz")
    for entity_id in [IDP, "urn:example:a"]:
        daemon.entity(entity_id).ok()
    for path in ["/entities", "/metrics", "/v1/status"]:
        daemon.get(path).ok()
    assert daemon.request("DELETE", "/v1/cache").status == 204
    daemon.signal(signal.SIGHUP)
    daemon.wait_for_log("reloaded")
    assert daemon.stop() == 0

    allowed = set()
    for line in values("SystemCallFilter"):
        named = set().union(*map(system_calls, line.lstrip("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    calls = trace.read_text()
    made = set(re.findall(r"^\d+ +(\w+)\(", calls, re.M))
    assert {"connect", "accept4", "fsync"} <= made
    assert made <= allowed
    [families] = values("RestrictAddressFamilies")
    assert set(re.findall(r" socket\((\w+)", calls)) <= set(families.split())
    # MemoryDenyWriteExecute.
    assert not re.search(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC", calls)
