"""Runs the comparisons that are named, and prints one table."""

import re
import sys
import tempfile
from pathlib import Path

from harness import network
from harness.world import World

from . import answers, cold, feeds
from .meter import LOAD_CORE, on_core
from .stage import Stage

COMPARISONS = {
    "idle": answers.idle,
    "warm": answers.warm,
    "spread": answers.spread,
    "feed": feeds.feed,
    "large": feeds.large,
    "cold": cold.cold,
}


def main(names: list[str]):
    if unknown := set(names) - set(COMPARISONS):
        raise SystemExit(f"no comparison {min(unknown)}; choose from {', '.join(COMPARISONS)}")
    network.enter()
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"Processor: {processor[1] if processor else 'unknown'}\n")
    print("| Work | samlmd | Peer | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder, World(Path(folder)) as world, on_core(LOAD_CORE):
        stage = Stage(world)
        for name in names or COMPARISONS:
            for row in COMPARISONS[name](stage):
                print(row, flush=True)


main(sys.argv[1:])
