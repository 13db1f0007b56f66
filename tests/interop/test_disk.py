"""Spooling, and a full disk: a small tmpfs that only the daemon's own mount namespace has."""

import signal
from pathlib import Path

import pytest

from harness import daemon as daemon_module
from harness import metadata, xmlsec
from harness.bind import Zone, naptr
from harness.daemon import BINARY, samlmd
from harness.process import Process

IDP = "https://idp.example.test/idp"
MEMBER = "urn:example:member"
PARTNER = "urn:example:partner"


class Disk(Process):
    """Holds the namespace open, so that its content outlasts a daemon."""

    def __init__(self, folder: Path):
        self.path = folder / "disk"
        self.path.mkdir()
        script = 'mount -t tmpfs -o size=1m tmpfs "$0" && echo mounted && exec sleep infinity'
        super().__init__("unshare", "--mount", "sh", "-c", script, self.path, log=folder / "mount")
        self.wait_for_log("mounted")
        self.from_outside = Path(f"/proc/{self.pid}/root{self.path}")
        self.samlmd = folder / "samlmd"
        self.samlmd.write_text(f'#!/bin/sh\nexec nsenter -t {self.pid} --mount "{BINARY}" "$@"\n')
        self.samlmd.chmod(0o755)

    def fill(self):
        with pytest.raises(OSError, match="No space left"):
            (self.from_outside / "filler").write_bytes(bytes(2 << 20))

    def free(self):
        (self.from_outside / "filler").unlink()


class Site:
    """One entity behind DNS, one in a feed and one partner, all at the version last published."""

    def __init__(self, world, disk: Disk):
        self.world, self.disk, self.key = world, disk, world.key("p256")
        self.publish(1)
        world.serve_dns(Zone("example.test", naptr("idp", f"{world.publisher.origin}/idp.xml")))

    def publish(self, version: int):
        role = metadata.idp(f"{metadata.SIGN_ON}/{version}")
        self.world.publisher.publish("/idp.xml", metadata.entity(IDP, role))
        self.partner = self.world.publisher.publish("/acme.xml", metadata.entity(PARTNER, role))
        feed = xmlsec.sign(metadata.group(metadata.entity(MEMBER, role)), self.key)
        self.feed = self.world.publisher.publish("/all.xml", feed)

    def daemon(self, wait_for="/readyz"):
        return self.world.daemon(
            wait_for=wait_for,
            cache={"directory": self.disk.path / "cache"},
            feed=[{"url": self.feed, "certs": [self.key.cert_file]}],
            partner=[{"name": "acme", "entity_id": PARTNER, "url": self.partner}],
            signing=self.key.signing,
        )


@pytest.fixture
def site(world, monkeypatch):
    disk = world.own(Disk(world.folder))
    monkeypatch.setattr(daemon_module, "BINARY", disk.samlmd)
    return Site(world, disk)


def serves(daemon, entity_id: str, version: int) -> bool:
    return f"{metadata.SIGN_ON}/{version}".encode() in daemon.entity(entity_id).ok().body


def test_daemon_starts_and_answers_on_a_disk_that_is_already_full(site):
    site.disk.fill()
    daemon = site.daemon()
    assert serves(daemon, IDP, 1)
    assert serves(daemon, MEMBER, 1)
    assert daemon.get("/v1/status").json["store_errors"] > 0
    assert daemon.log.count("the store is failing") == 2
    assert "damaged" not in daemon.log
    assert MEMBER.encode() in daemon.get("/DiscoFeed").ok().body
    assert daemon.get("/entities", q="example").ok().json
    assert samlmd("list", "--config", daemon.config).stdout.count("\n") == 3
    assert (
        "3 added" in samlmd("export", site.world.folder / "out", "--config", daemon.config).stdout
    )


@pytest.mark.parametrize("is_room_made", [True, False])
def test_old_copies_do_not_come_back_after_a_full_disk(site, is_room_made):
    daemon = site.daemon()
    assert all(serves(daemon, it, 1) for it in (IDP, MEMBER, PARTNER))
    site.disk.fill()
    site.publish(2)
    site.world.publisher.publish("/idp.xml", "", status=404)
    assert "still on disk" in samlmd("flush", "--config", daemon.config).stderr
    daemon.wait_until(lambda: serves(daemon, MEMBER, 2) and serves(daemon, PARTNER, 2), "version 2")
    if is_room_made:
        site.disk.free()
    assert daemon.stop() == 0

    for path in list(site.world.publisher.routes):
        site.world.publisher.publish(path, "", status=503)
    # Without room the feed may have no copy, and the daemon is then not ready.
    daemon = site.daemon("/readyz" if is_room_made else "/healthz")
    assert daemon.entity(IDP).status == 503
    for entity in (MEMBER, PARTNER):
        if is_room_made:
            assert serves(daemon, entity, 2)
        else:
            assert f"{metadata.SIGN_ON}/1".encode() not in daemon.entity(entity).body


def test_disk_that_fills_stops_no_refresh_or_flush_and_the_store_recovers(site):
    daemon = site.daemon()
    assert serves(daemon, IDP, 1)
    assert serves(daemon, MEMBER, 1)

    site.disk.fill()
    site.publish(2)
    assert daemon.request("DELETE", "/v1/cache").status == 204
    assert serves(daemon, IDP, 2)
    daemon.wait_until(lambda: serves(daemon, MEMBER, 2), "the new feed")
    assert MEMBER.encode() in daemon.get("/entities").ok().body

    site.disk.free()
    site.publish(3)
    daemon.request("DELETE", "/v1/cache")
    assert serves(daemon, IDP, 3)
    daemon.wait_until(lambda: serves(daemon, MEMBER, 3), "the newest feed")
    assert "the store works again" in daemon.log
    assert "damaged" not in daemon.log
    assert daemon.stop() == 0

    site.world.publisher.routes.clear()
    daemon = site.daemon()
    assert serves(daemon, IDP, 3)
    assert serves(daemon, MEMBER, 3)


def test_what_was_stored_survives_a_restart_on_a_full_disk(site):
    daemon = site.daemon()
    assert serves(daemon, IDP, 1)
    site.disk.fill()
    # A clean stop may delete the write-ahead log, which would free some space.
    daemon.signal(signal.SIGKILL)
    daemon.stop()

    site.world.publisher.routes.clear()
    daemon = site.daemon()
    assert serves(daemon, IDP, 1)
    assert serves(daemon, MEMBER, 1)


def test_file_that_becomes_readable_is_loaded_though_it_has_not_changed(world, monkeypatch):
    folder, powerless = world.folder / "partners", world.folder / "powerless"
    folder.mkdir()
    (folder / "member.xml").write_text(metadata.entity(MEMBER))
    (folder / "member.xml").chmod(0)
    powers = "-dac_override,-dac_read_search"
    powerless.write_text(f'#!/bin/sh\nexec setpriv --bounding-set {powers} "{BINARY}" "$@"\n')
    powerless.chmod(0o755)
    for binary, status in [(powerless, 404), (BINARY, 200)]:
        monkeypatch.setattr(daemon_module, "BINARY", binary)
        daemon = world.daemon(cache={"directory": world.folder / "cache"}, feed=[{"file": folder}])
        assert daemon.entity(MEMBER).status == status
        daemon.stop()


def test_large_feed_without_a_directory_spools_to_a_file_that_has_no_name(world):
    padding = f'<x:Pad xmlns:x="urn:example:pad">{"x" * (1 << 20)}</x:Pad>'
    members = [metadata.entity(f"{MEMBER}:{n}", extensions=padding) for n in range(6)]
    feed, spool = world.folder / "feed.xml", world.folder / "spool"
    feed.write_text(metadata.group(*members))
    spool.mkdir()
    daemon = world.daemon(env={"TMPDIR": spool}, feed=[{"file": feed}])

    files = [fd for fd in Path(f"/proc/{daemon.pid}/fd").iterdir() if fd.is_file()]
    assert sum(fd.stat().st_size for fd in files if fd.readlink().parent == spool) > 5 << 20
    assert list(spool.iterdir()) == []
    daemon.entity(f"{MEMBER}:5").ok()
