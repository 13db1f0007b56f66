"""Runs the comparisons that are named, and prints one table."""

import re
import sys
import tempfile
from pathlib import Path

from harness import network
from harness.world import World

from . import answers, baseline, cold, console, feeds, logins, partners, pyff, search
from .meter import LOAD_CORE, on_core
from .row import HEADING
from .stage import Stage

COMPARISONS = {
    "idle": answers.idle,
    "warm": answers.warm,
    "spread": answers.spread,
    "first": answers.first,
    "feed": feeds.feed,
    "refresh": feeds.refresh,
    "pyff": pyff.pyff,
    "large": feeds.large,
    "partners": partners.partners,
    "verdict": logins.verdict,
    "in-use": logins.in_use,
    "hot-partner": logins.hot_partner,
    "cold": cold.cold,
    "search": search.search,
    "console": console.console,
}
# Not part of a whole run.
ON_REQUEST = {"baseline": baseline.baseline}


def main(names: list[str]) -> None:
    known = COMPARISONS | ON_REQUEST
    if unknown := set(names) - set(known):
        raise SystemExit(f"no comparison {min(unknown)}; choose from {', '.join(known)}")
    network.enter()
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"Processor: {processor[1] if processor else 'unknown'}\n")
    print(HEADING, flush=True)
    with tempfile.TemporaryDirectory() as folder, World(Path(folder)) as world, on_core(LOAD_CORE):
        stage = Stage(world)
        for name in names or COMPARISONS:
            for row in known[name](stage):
                print(row, flush=True)


main(sys.argv[1:])
