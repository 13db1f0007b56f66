"""Loading, resuming and refreshing a federation's feed."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from harness.daemon import BINARY

from .meter import (
    LOAD_CORE,
    SERVER_CORE,
    ask_once_each,
    cost,
    in_turns,
    load,
    load_during,
    medians,
    memory,
    metric,
    settled_cpu,
)
from .row import Row
from .scale import THINNING, rounds
from .stage import GENERATED, ID_OPTION, Stage

LOADING = "Verify, index and store eduGAIN"
RESTART = "Restart with that feed, until ready"
SMALL, LARGE = 10_000 // THINNING, 100_000 // THINNING


class Start(NamedTuple):
    """A start with an empty store, and then one with the store that it left."""

    cpu_seconds: float
    peak_mib: float
    first_ms: float
    restart_ms: float


def feed(stage: Stage) -> Iterator[Row]:
    key = ("--pubkey-cert-pem", stage.federation.cert_file, "--enabled-key-data", "key-name")
    verify = ("xmlsec1", "--verify", *key, *ID_OPTION, stage.edugain_feed())
    ours, theirs = in_turns(5, lambda: start(stage), lambda: cost(*verify))
    peer = "xmlsec1, verifying only"
    yield Row(f"{LOADING}, CPU", "s", ours.cpu_seconds, peer, theirs.cpu_seconds)
    yield Row(f"{LOADING}, peak memory", "MiB", ours.peak_mib, peer, theirs.peak_mib)
    yield Row(RESTART, "ms", ours.restart_ms, "first load", ours.first_ms)


def start(stage: Stage, binary: Path = BINARY) -> Start:
    file, kept = stage.edugain_feed(), stage.world.folder / "kept-store"
    started = time.monotonic()
    with stage.samlmd(file, binary) as samlmd:
        first = time.monotonic() - started
        cpu, peak = settled_cpu(samlmd.worker), memory(samlmd.worker)
        assert f"entities={stage.edugain.entities} " in samlmd.log, samlmd.log
        samlmd.stop()
        (samlmd.folder / "store").rename(kept)

    started = time.monotonic()
    with stage.samlmd(file, binary, cache={"directory": kept}) as samlmd:
        restart = time.monotonic() - started
        samlmd.request("GET", stage.edugain.typical).ok()
    shutil.rmtree(kept)
    return Start(cpu, peak, first * 1e3, restart * 1e3)


def refresh(stage: Stage) -> Iterator[Row]:
    old, new = stage.edugain_feed(0), stage.edugain_feed(1)
    work = "A refresh in which 1% of the entities changed"

    def costs() -> tuple[float, float, float, float]:
        with stage.samlmd(old) as samlmd:
            first, first_peak = settled_cpu(samlmd.worker), memory(samlmd.worker)
            stage.refresh(samlmd, new)
            return first, settled_cpu(samlmd.worker) - first, first_peak, memory(samlmd.worker)

    first, again, first_peak, peak = medians(costs() for _ in rounds(3))
    yield Row(f"{work}, CPU", "s", again, "first load", first)
    yield Row(f"{work}, peak memory", "MiB", peak, "first load", first_peak)
    yield _signed_again(stage, old, new)

    def waits() -> tuple[float, float, float, float]:
        path = stage.edugain.typical
        with stage.samlmd(old, cores=(SERVER_CORE, LOAD_CORE)) as samlmd:
            samlmd.request("GET", path).ok()
            quiet = load(samlmd, [path], 2)
            busy = load_during(samlmd, [path], lambda: stage.refresh(samlmd, new))
        return busy.p99, quiet.p99, busy.slowest, quiet.slowest

    p99, quiet_p99, slowest, quiet_slowest = medians(waits() for _ in rounds(3))
    work = "One hot entity during that refresh, on two cores"
    yield Row(f"{work}, p99", "µs", p99, "no refresh", quiet_p99)
    yield Row(f"{work}, slowest", "ms", slowest / 1e3, "no refresh", quiet_slowest / 1e3)


def _signed_again(stage: Stage, old: Path, new: Path) -> Row:
    idps, changed = stage.edugain.idps, stage.edugain.changed_idps
    # The count is the same with any key, and this one is the quickest.
    with stage.samlmd(old, signing=stage.world.key("p256").signing) as samlmd:
        ask_once_each(samlmd, idps)
        before = metric(samlmd, "samlmd_renditions_total")
        stage.refresh(samlmd, new)
        answers = zip(idps, ask_once_each(samlmd, idps), strict=True)
        assert [path for path, body in answers if b"urn:example:edition" in body] == changed
        made = metric(samlmd, "samlmd_renditions_total") - before
    return Row("IdPs that are signed again after it", "", made, "changed", len(changed))


def large(stage: Stage) -> Iterator[Row]:
    def first_load(count: int) -> float:
        with stage.samlmd(stage.feed(count)) as samlmd:
            assert f"entities={count} " in samlmd.log
            return settled_cpu(samlmd.worker)

    file, before = stage.feed(LARGE), first_load(SMALL)
    with stage.samlmd(file) as samlmd:
        assert f"entities={LARGE} " in samlmd.log
        cpu = settled_cpu(samlmd.worker)
        # For a new ETag.
        os.utime(file, (time.time() + 1,) * 2)
        stage.refresh(samlmd, file)
        samlmd.request("GET", GENERATED).ok()
        peak = memory(samlmd.worker)
    small = (before + first_load(SMALL)) / 2
    yield Row(f"{LARGE:,} generated entities, CPU", "s", cpu, f"{SMALL:,}", small)
    yield Row(f"{LARGE:,} generated entities and a refresh, peak memory", "MiB", peak)
