"""Serving the whole of eduGAIN, beside pyFF."""

from collections.abc import Iterator

from .answers import HOT
from .feeds import LOADING
from .meter import Server, ask_once_each, cpu, load, memory, settled_cpu
from .row import Row
from .stage import Stage

# The answers that pyFF keeps by default.
CACHED = 3000
# Under load, pyFF fails a request now and then.
PYFF_ERRORS = 5


def pyff(stage: Stage) -> Iterator[Row]:
    feed, idps, hot = stage.edugain_feed(), stage.edugain.idps, [stage.edugain.typical]

    def serve(
        server: Server, signed_before: list[str], errors: int = 0
    ) -> tuple[float, float, float]:
        ask_once_each(server, hot + signed_before)
        return (
            load(server, hot, 3, errors).cpu,
            load(server, idps, 5, errors).cpu,
            memory(server.worker),
        )

    with stage.samlmd(feed) as samlmd:
        ours = settled_cpu(samlmd.worker), *serve(samlmd, idps)
    with stage.pyff(feed) as python:
        before = cpu(python.worker)
        python.load()
        theirs = cpu(python.worker) - before, *serve(python, idps[:CACHED], PYFF_ERRORS)

    spread = f"Signed answers at random over {len(idps):,} IdPs"
    works = [f"{LOADING}, CPU", f"{HOT}, CPU", f"{spread}, CPU", f"{spread}, peak memory"]
    for work, unit, a, b in zip(works, ["s", "µs", "µs", "MiB"], ours, theirs, strict=True):
        yield Row(work, unit, a, "pyFF", b)
