"""What an answer costs, and what waiting for one does."""

import time

from harness import xmlsec

from .meter import ask_once_each, bare_signature, load, medians, memory
from .row import Row
from .stage import Stage, paths

ENTITIES = 10_000
SPREAD = f"Spread over {ENTITIES:,} entities"
ROUNDS = 15


def idle(stage: Stage):
    def resident(server) -> float:
        time.sleep(1)
        return memory(server.worker, "VmRSS")

    [path] = paths(1)
    with stage.samlmd() as unused, stage.samlmd(1) as used, stage.pyff(1) as pyff:
        work = "Idle since starting, memory"
        yield Row(work, "MiB", resident(unused), "pyFF", resident(pyff), ceiling=12)
        used.request("GET", path).ok()
        pyff.load()
        pyff.ask("GET", path)
        yield Row(
            "Idle after one signed answer, memory", "MiB", resident(used), "pyFF", resident(pyff)
        )


def warm(stage: Stage):
    [path] = paths(1)
    with stage.samlmd(1) as samlmd, stage.nginx() as nginx, stage.pyff(1) as pyff:
        body = samlmd.request("GET", path).ok().body
        assert xmlsec.verifies(body, stage.signer.cert_file)
        (nginx.folder / "entity").write_bytes(body)
        assert nginx.ask("GET", "/entity") == body

        # In turns, so that a disturbance from outside falls on both.
        rounds = [(load(samlmd, [path], 1), load(nginx, ["/entity"], 1)) for _ in range(ROUNDS)]
        pyff.load()
        assert b"SignatureValue" in pyff.ask("GET", path)
        python = load(pyff, [path], 5)

    ours, theirs = medians((a.cpu, b.cpu) for a, b in rounds)
    yield Row("Warm signed answer, CPU", "µs", ours, "nginx", theirs, most=1)
    yield Row("Warm signed answer, CPU", "µs", ours, "pyFF", python.cpu)
    ours, theirs = medians((a.p99, b.p99) for a, b in rounds)
    yield Row("Warm signed answer, p99", "µs", ours, "nginx", theirs, most=1.5)


def spread(stage: Stage):
    everyone = paths(ENTITIES)
    with stage.samlmd(ENTITIES, signing=stage.world.key("rsa3072").signing) as samlmd:
        yield _first_touch(samlmd, everyone, 3072)
    with stage.samlmd(ENTITIES) as samlmd:
        yield _first_touch(samlmd, everyone, 2048)
        later, peak = load(samlmd, everyone, 10), memory(samlmd.worker)
    with stage.pyff(ENTITIES) as pyff:
        pyff.load()
        # Enough to fill its cache, which holds fewer than all.
        for path in everyone[:4000]:
            assert b"SignatureValue" in pyff.ask("GET", path)
        python, python_peak = load(pyff, everyone, 20), memory(pyff.worker)

    yield Row(f"{SPREAD}, later touches, CPU", "µs", later.cpu, "pyFF", python.cpu, most=1 / 50)
    yield Row(f"{SPREAD}, peak memory", "MiB", peak, "pyFF", python_peak, most=1 / 10)


def _first_touch(samlmd, everyone: list[str], bits: int) -> Row:
    batches = (everyone[n::ROUNDS] for n in range(ROUNDS))
    ours, bare = medians((ask_once_each(samlmd, it), bare_signature(bits)) for it in batches)
    work = f"{SPREAD}, first touch with RSA-{bits}, CPU"
    return Row(work, "µs", ours, "OpenSSL, signing only", bare, most=1.3)
