"""Loading, refreshing and resuming a federation's feed."""

import os
import signal
import subprocess
import time
from typing import NamedTuple

from .meter import cost, cpu, load, medians, memory, report, wrk
from .row import Row
from .stage import ID_OPTION, Stage, paths

SMALL, LARGE = 10_000, 100_000
ROUNDS = 5
LOADED = "loaded feed="


class Life(NamedTuple):
    """Seconds, but for the peak, which is in MiB."""

    load_cpu: float
    load_time: float
    peak: float
    restart_time: float


def feed(stage: Stage):
    ours, (xmlsec_cpu, xmlsec_peak) = _beside_xmlsec1(stage)
    with stage.pyff(SMALL) as pyff:
        before = cpu(pyff.worker)
        pyff.load()
        pyff_cpu, pyff_peak = cpu(pyff.worker) - before, memory(pyff.worker)
        assert pyff.ask("GET", paths(SMALL)[-1])

    work = "Verify, index and store 10,000 entities"
    yield Row(f"{work}, CPU", "s", ours.load_cpu, "xmlsec1, verifying only", xmlsec_cpu, most=0.6)
    yield Row(f"{work}, CPU", "s", ours.load_cpu, "pyFF", pyff_cpu)
    work = "The same and a refresh, peak memory"
    yield Row(work, "MiB", ours.peak, "xmlsec1", xmlsec_peak, ceiling=48)
    yield Row(work, "MiB", ours.peak, "pyFF, one load", pyff_peak)
    restart, first = ours.restart_time * 1e3, ours.load_time * 1e3
    yield Row("Restart with that feed, until ready", "ms", restart, "first load", first, most=0.2)
    yield from _answers_during_refresh(stage)


def large(stage: Stage):
    rounds = [(_life(stage, SMALL), _life(stage, LARGE)) for _ in range(3)]
    small, ours = (Life(*medians(lives)) for lives in zip(*rounds, strict=True))
    work = "100,000 entities"
    yield Row(f"{work}, CPU", "s", ours.load_cpu, "10,000 entities", small.load_cpu, most=11)
    yield Row(f"{work} and a refresh, peak memory", "MiB", ours.peak, ceiling=96)


def _beside_xmlsec1(stage: Stage) -> tuple[Life, list[float]]:
    key = ("--pubkey-cert-pem", stage.federation.cert_file, "--enabled-key-data", "key-name")
    verify = ("xmlsec1", "--verify", *key, *ID_OPTION, stage.feed(SMALL))
    ours, theirs = zip(*((_life(stage, SMALL), cost(*verify)) for _ in range(ROUNDS)), strict=True)
    return Life(*medians(ours)), medians(theirs)


def _life(stage: Stage, count: int) -> Life:
    """Starts with an empty store, loads the feed, loads it again, and restarts."""
    stage.feed(count)
    last, started = paths(count)[-1], time.monotonic()
    with stage.samlmd(count) as samlmd:
        load_cpu, load_time = cpu(samlmd.worker), time.monotonic() - started
        assert f"entities={count} " in samlmd.log
        _start_refresh(stage, samlmd, count)
        samlmd.wait_for_log(LOADED, 2)
        peak, store = memory(samlmd.worker), samlmd.folder / "store"

    started = time.monotonic()
    with stage.samlmd(count, cache={"directory": store}) as samlmd:
        restart_time = time.monotonic() - started
        samlmd.request("GET", last).ok()
    for file in store.rglob("*.db"):
        file.unlink()
    return Life(load_cpu, load_time, peak, restart_time)


def _answers_during_refresh(stage: Stage):
    path = paths(1)

    def while_refreshing(samlmd, loads: int) -> dict:
        command = [str(word) for word in wrk(samlmd, path, 600)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as asker:
            try:
                _start_refresh(stage, samlmd, SMALL)
                samlmd.wait_for_log(LOADED, loads)
            finally:
                asker.send_signal(signal.SIGINT)
            return report(asker.stdout.read())

    with stage.samlmd(SMALL) as samlmd:
        rounds = [(while_refreshing(samlmd, n), load(samlmd, path, 10)) for n in (2, 3, 4)]
    for figure in ["p99", "slowest"]:
        busy, calm = medians((a[figure] / 1e3, getattr(b, figure) / 1e3) for a, b in rounds)
        work = f"Warm answer during a refresh on the same core, {figure}"
        yield Row(work, "ms", busy, "no refresh", calm)


def _start_refresh(stage: Stage, samlmd, count: int):
    """Gives the feed a new ETag, and has the daemon check it now."""
    changed = stage.feed(count).stat().st_mtime + 1
    os.utime(stage.feed(count), (changed, changed))
    assert samlmd.request("DELETE", "/v1/cache").status < 300
