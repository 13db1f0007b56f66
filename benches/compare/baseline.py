"""This binary against the one that SAMLMD_BASELINE names."""

import os
from collections.abc import Iterator
from pathlib import Path

from .answers import HOT, IDLE, idle_memory
from .feeds import LOADING, RESTART, start
from .logins import HOT_PARTNER, mdq_path
from .meter import in_turns, load, medians
from .row import Row
from .scale import rounds
from .stage import Stage
from .vendors import Vendors

PEER = "baseline"


def baseline(stage: Stage) -> Iterator[Row]:
    other = Path(os.environ.get("SAMLMD_BASELINE", ""))
    if not other.is_file():
        raise SystemExit("set SAMLMD_BASELINE to the samlmd binary to compare with")

    feed, hot = stage.edugain_feed(), [stage.edugain.typical]
    with stage.samlmd(feed) as new, stage.samlmd(feed, other) as old:
        for samlmd in [new, old]:
            samlmd.request("GET", hot[0]).ok()
        ours, theirs = in_turns(15, lambda: load(new, hot), lambda: load(old, hot))
    yield Row(f"{HOT}, CPU", "µs", ours.cpu, PEER, theirs.cpu)
    yield Row(f"{HOT}, p99", "µs", ours.p99, PEER, theirs.p99)

    partners, hot = {"directory": Vendors(stage, 1).directory(1)}, [mdq_path(0)]
    with (
        stage.samlmd(partners=partners) as new,
        stage.samlmd(None, other, partners=partners) as old,
    ):
        for samlmd in [new, old]:
            samlmd.request("GET", hot[0]).ok()
        ours, theirs = in_turns(15, lambda: load(new, hot), lambda: load(old, hot))
    yield Row(f"{HOT_PARTNER}, CPU", "µs", ours.cpu, PEER, theirs.cpu)

    ours, theirs = in_turns(5, lambda: start(stage), lambda: start(stage, other))
    yield Row(f"{LOADING}, CPU", "s", ours.cpu_seconds, PEER, theirs.cpu_seconds)
    yield Row(f"{LOADING}, peak memory", "MiB", ours.peak_mib, PEER, theirs.peak_mib)
    yield Row(RESTART, "ms", ours.restart_ms, PEER, theirs.restart_ms)

    idle = medians(idle_memory(stage) + idle_memory(stage, other) for _ in rounds(3))
    for work, figure, before in zip(IDLE, idle[: len(IDLE)], idle[len(IDLE) :], strict=True):
        yield Row(work, "MiB", figure, PEER, before)
