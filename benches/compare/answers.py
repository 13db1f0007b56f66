"""What an answer costs, and what waiting for one does."""

import http.client
import time

from harness import xmlsec

from .meter import ACCEPT, cpu, load, medians, memory
from .row import Row
from .stage import Stage, paths

ENTITIES = 10_000
ROUNDS = 7


def idle(stage: Stage):
    with stage.samlmd() as samlmd, stage.pyff(1) as pyff:
        time.sleep(2)
        ours, theirs = memory(samlmd.worker, "VmRSS"), memory(pyff.worker, "VmRSS")
    yield Row("Idle daemon, memory", "MiB", ours, "pyFF", theirs, ceiling=12)


def warm(stage: Stage):
    [path] = paths(1)
    with stage.samlmd(1) as samlmd, stage.nginx() as nginx, stage.pyff(1) as pyff:
        body = samlmd.request("GET", path).ok().body
        assert xmlsec.verifies(body, stage.signer.cert_file)
        (nginx.folder / "entity").write_bytes(body)
        assert nginx.ask("GET", "/entity") == body

        # In turns, so that a disturbance from outside falls on both.
        rounds = [(load(samlmd, [path], 2), load(nginx, ["/entity"], 2)) for _ in range(ROUNDS)]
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
    with stage.samlmd(ENTITIES) as samlmd:
        connection = http.client.HTTPConnection(samlmd.tcp)
        before = cpu(samlmd.worker)
        for path in everyone:
            connection.request("GET", path, headers=ACCEPT)
            assert b"SignatureValue" in connection.getresponse().read()
        first = (cpu(samlmd.worker) - before) / ENTITIES * 1e6
        later, peak = load(samlmd, everyone, 10), memory(samlmd.worker)
    with stage.pyff(ENTITIES) as pyff:
        pyff.load()
        python, python_peak = load(pyff, everyone, 20), memory(pyff.worker)

    work, bare = "Spread over 10,000 entities", stage.signature_cost
    yield Row(f"{work}, first touch, CPU", "µs", first, "bare RSA signature", bare, most=1.3)
    yield Row(f"{work}, later touches, CPU", "µs", later.cpu, "pyFF", python.cpu, most=1 / 50)
    yield Row(f"{work}, peak memory", "MiB", peak, "pyFF", python_peak, most=1 / 10)
