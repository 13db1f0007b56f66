"""Searching the real eduGAIN aggregate by name, beside pyFF."""

import http.client
import json
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol
from urllib.parse import urlencode

from harness import edugain
from harness.daemon import PROJECT

from .meter import SERVER_CORE, cpu, memory, on_core
from .peers import Peer
from .row import Row
from .scale import QUICK, THINNING
from .searches import KINDS, Search, generate, visible_idps
from .stage import Stage

# Searches of each kind.
EACH = 10 if QUICK else 150
# pyFF reads every entity for each search, so it gets only the first few of each kind.
EACH_FOR_PYFF = min(EACH, 25)


class Server(Protocol):
    tcp: str
    worker: int


@dataclass
class Score:
    """The searches of each kind that were made, those that missed, and milliseconds of CPU each."""

    made: Counter[str]
    missed: Counter[str]
    cpu: float

    def percent_missed(self, *kinds: str) -> float:
        return 100 * sum(self.missed[it] for it in kinds) / sum(self.made[it] for it in kinds)


class PyffSearch(Peer):
    def __init__(self, parent: Path, feed: Path) -> None:
        super().__init__(parent)
        pipeline = self.folder / "pipeline.yaml"
        pipeline.write_text(f"- when update:\n  - load validate False:\n    - {feed}\n  - break\n")
        self.start(
            *(PROJECT / "target/pyff-venv/bin/pyffd", "--foreground", f"--base_dir={self.folder}"),
            *(f"--host={self.address}", "--port=8080", f"--pid_file={self.folder}/pid"),
            *("--frequency=0", f"--local_copy_dir={self.folder}", pipeline),
        )
        self.ask("GET", "/robots.txt")
        self.ask("POST", "/api/call/update")


def search(stage: Stage) -> Iterator[Row]:
    feed = edugain.write_sample(stage.world.folder / "edugain.xml", THINNING)
    idps = list(visible_idps(feed))
    searches = list(generate(idps, EACH))

    with stage.samlmd(feed=[{"file": feed}], limits={"timeout": "55s"}) as samlmd:
        before, started = memory(samlmd.worker, "VmRSS"), time.monotonic()
        samlmd.get("/entities", q="first").ok()
        indexing = time.monotonic() - started
        ours = _score(samlmd, "/entities", searches)
        growth = memory(samlmd.worker, "VmRSS") - before
        # With the answer cache as full as these IdPs make it.
        for idp in idps:
            samlmd.entity(idp.entity_id)
        peak = memory(samlmd.worker)

    with on_core(SERVER_CORE):
        pyff = PyffSearch(stage.world.folder, feed)
    with pyff:
        by_kind = ([it for it in searches if it.kind == kind] for kind in KINDS)
        few = [it for of_kind in by_kind for it in of_kind[:EACH_FOR_PYFF]]
        theirs, their_peak = _score(pyff, "/api/search", few), memory(pyff.worker)

    def misses(work: str, kinds: list[str]) -> Row:
        figures = ours.percent_missed(*kinds), "pyFF", theirs.percent_missed(*kinds)
        return Row(work, "%", *figures)

    work = f"{len(searches):,} searches of {len(idps):,} IdPs, not among the first five"
    yield misses(work, list(KINDS))
    for kind in KINDS:
        yield misses(f"The same, {kind}", [kind])
    yield Row("One search, CPU", "ms", ours.cpu, "pyFF", theirs.cpu)
    yield Row("Building the index", "s", indexing)
    yield Row("Memory that searching adds", "MiB", growth)
    work = "Searching, and serving every IdP, peak memory"
    yield Row(work, "MiB", peak, "pyFF, only searching", their_peak)


def _score(server: Server, route: str, searches: list[Search]) -> Score:
    missed, before = Counter[str](), cpu(server.worker)
    with closing(http.client.HTTPConnection(server.tcp, timeout=600)) as connection:
        for it in searches:
            target = f"{route}?{urlencode({'q': it.text})}"
            connection.request("GET", target, headers={"Accept": "application/json"})
            reply = connection.getresponse()
            assert reply.status == 200, it.text
            first = {idp["entityID"] for idp in json.load(reply)[:5]}
            missed[it.kind] += not first & it.meant
    spent = (cpu(server.worker) - before) / len(searches) * 1e3
    return Score(Counter(it.kind for it in searches), missed, spent)
