"""What an answer costs, and what waiting for one does."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from harness import xmlsec
from harness.daemon import BINARY, Daemon

from .meter import (
    Load,
    Server,
    ask_once_each,
    in_turns,
    load,
    medians,
    memory,
    metric,
    resident,
    settled_cpu,
)
from .row import Row
from .scale import rounds
from .stage import GENERATED, Stage

IDLE = [
    "Idle since starting, memory",
    "Idle after one signed answer, memory",
    "The private part of that",
]
HOT = "One hot entity, signed"


def idle(stage: Stage) -> Iterator[Row]:
    with stage.pyff(stage.feed(1)) as pyff:
        theirs = [resident(pyff.worker)]
        pyff.load()
        pyff.ask("GET", GENERATED)
        theirs += [resident(pyff.worker), memory(pyff.worker, "RssAnon")]
    ours = medians(idle_memory(stage) for _ in rounds(3))
    for work, figure, python in zip(IDLE, ours, theirs, strict=True):
        yield Row(work, "MiB", figure, "pyFF", python)


def idle_memory(stage: Stage, binary: Path = BINARY) -> tuple[float, float, float]:
    """MiB, in the order of `IDLE`."""
    with stage.samlmd(None, binary) as unused, stage.samlmd(stage.feed(1), binary) as used:
        used.request("GET", GENERATED).ok()
        return resident(unused.worker), resident(used.worker), memory(used.worker, "RssAnon")


def beside_nginx(stage: Stage, samlmd: Daemon, path: str) -> tuple[Load, Load]:
    """One signed answer under load, and nginx with the same bytes."""
    with stage.nginx() as nginx:
        body = samlmd.request("GET", path).ok().body
        assert xmlsec.verifies(body, stage.signer.cert_file)
        (nginx.folder / "entity").write_bytes(body)
        assert nginx.ask("GET", "/entity") == body
        return in_turns(15, lambda: load(samlmd, [path]), lambda: load(nginx, ["/entity"]))


def warm(stage: Stage) -> Iterator[Row]:
    path = stage.edugain.typical
    with stage.samlmd(stage.edugain_feed()) as samlmd:
        ours, theirs = beside_nginx(stage, samlmd, path)
    yield Row(f"{HOT}, CPU", "µs", ours.cpu, "nginx", theirs.cpu)
    yield Row(f"{HOT}, p99", "µs", ours.p99, "nginx", theirs.p99)


def spread(stage: Stage) -> Iterator[Row]:
    idps = stage.edugain.idps
    with stage.samlmd(stage.edugain_feed()) as samlmd, stage.nginx() as nginx:
        files = ["/" + hashlib.sha1(path.encode()).hexdigest() for path in idps]
        for file, body in zip(files, ask_once_each(samlmd, idps), strict=True):
            (nginx.folder / file[1:]).write_bytes(body)
        ask_once_each(nginx, files)
        # Memory was full before the last was first asked for, and it has no part in these rounds.
        ours, theirs = in_turns(
            11, lambda: load(samlmd, idps[:-1]), lambda: load(nginx, files[:-1])
        )
        peak = memory(samlmd.worker)
        assert metric(samlmd, "samlmd_renditions_total") == len(idps)
        late, same = in_turns(9, lambda: load(samlmd, idps[-1:]), lambda: load(nginx, files[-1:]))

    yield Row("One that becomes hot once memory is full, CPU", "µs", late.cpu, "nginx", same.cpu)
    work = "Signed answers at random over the IdPs"
    yield Row(f"{work}, CPU", "µs", ours.cpu, "nginx", theirs.cpu)
    yield Row(f"{work}, peak memory", "MiB", peak)


def first(stage: Stage) -> Iterator[Row]:
    def first_answers(samlmd: Server, batch: list[str]) -> float:
        before = settled_cpu(samlmd.worker)
        ask_once_each(samlmd, batch)
        return (settled_cpu(samlmd.worker) - before) / len(batch) * 1e6

    feed, batches = stage.edugain_feed(), [stage.edugain.idps[n::20] for n in rounds(9)]
    with (
        stage.samlmd(feed, signing=stage.world.key("rsa3072").signing) as rsa,
        stage.samlmd(feed, signing=stage.world.key("p256").signing) as p256,
    ):
        pairs = [(first_answers(rsa, it), first_answers(p256, it)) for it in batches]
    whole, rest, signature = medians((slow, fast, slow - fast) for slow, fast in pairs)
    yield Row(
        "An entity's first answer with RSA-3072, CPU", "µs", whole, "its signature", signature
    )
    yield Row("An entity's first answer with P-256, CPU", "µs", rest)
