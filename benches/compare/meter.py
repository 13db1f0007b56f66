"""Cores, CPU time, memory and load."""

import http.client
import itertools
import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple, Protocol

from harness.daemon import Daemon
from harness.process import run, wait_until

from .scale import rounds

if len(os.sched_getaffinity(0)) < 2:
    raise SystemExit("the benchmark needs two cores")
SERVER_CORE, *_, LOAD_CORE = sorted(os.sched_getaffinity(0))

CONNECTIONS = 16
ACCEPT = {"Accept": "application/samlmetadata+xml"}

_seeds = itertools.count(1)


class Server(Protocol):
    tcp: str
    worker: int
    folder: Path


class Cost(NamedTuple):
    cpu_seconds: float
    peak_mib: float


class Load(NamedTuple):
    """Each in microseconds."""

    cpu: float
    p99: float
    slowest: float


@contextmanager
def on_core(*cores: int) -> Iterator[None]:
    """Whatever is started meanwhile stays on those cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def cpu(pid: int) -> float:
    """Seconds that a process has used, in user space and the kernel, ended threads included."""
    # What clock_getcpuclockid(3) gives, which Python does not offer.
    return time.clock_gettime(~pid << 3 | 2)


def settled_cpu(pid: int) -> float:
    """`cpu` once the process is quiet, so that work it has put off counts too."""

    def is_quiet() -> bool:
        before = cpu(pid)
        time.sleep(0.2)
        return cpu(pid) - before < 0.002

    wait_until(is_quiet, f"process {pid} to be quiet")
    return cpu(pid)


def memory(pid: int, field: str = "VmHWM") -> float:
    """The peak resident size in MiB, or another field of the status, such as `VmRSS`."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def resident(pid: int) -> float:
    """The resident size in MiB, a second from now."""
    time.sleep(1)
    return memory(pid, "VmRSS")


def metric(samlmd: Daemon, series: str) -> float:
    exposed = samlmd.get("/metrics").ok().body.decode()
    return float(re.search(rf"^{re.escape(series)} (\S+)$", exposed, re.MULTILINE)[1])


def cost(*command: object) -> Cost:
    """Runs a command on the server's core. It must succeed."""
    # Through time(1): a direct child would inherit this process's peak memory, with eduGAIN in it.
    with on_core(SERVER_CORE):
        report = run("time", "--format", "%U %S %M", *command).stderr.splitlines()[-1]
    user, kernel, kib = map(float, report.split())
    return Cost(user + kernel, kib / 1024)


def medians(results: Iterable[Sequence[float]]) -> list[float]:
    """The median of each figure over several rounds."""
    return [median(figures) for figures in zip(*results, strict=True)]


def in_turns(count: int, *measures: Callable[[], NamedTuple]) -> list:
    """The medians of each measure. They take turns, so that a disturbance falls on all."""
    results = [[measure() for measure in measures] for _ in rounds(count)]
    return [type(its[0])(*medians(its)) for its in zip(*results, strict=True)]


def load(server: Server, paths: list[str], seconds: int = 1, errors: int = 0) -> Load:
    """Keeps `server` as busy as it can be. It may fail `errors` of the requests."""
    before = cpu(server.worker)
    output = run(*_wrk(server, paths, seconds)).stdout
    return _read(output, cpu(server.worker) - before, errors)


def load_posting(server: Server, path: str, form: str) -> Load:
    """The same, by posting one form."""
    before = cpu(server.worker)
    output = run(*_wrk(server, [path], 1), form).stdout
    return _read(output, cpu(server.worker) - before)


def load_during(server: Server, paths: list[str], work: Callable[[], None]) -> Load:
    """The same, for as long as `work` takes."""
    before = cpu(server.worker)
    with subprocess.Popen(_wrk(server, paths, 600), stdout=subprocess.PIPE, text=True) as wrk:
        try:
            wait_until(lambda: cpu(server.worker) > before + 0.005, "the load to begin")
            work()
        finally:
            wrk.send_signal(signal.SIGINT)
        return _read(wrk.stdout.read(), cpu(server.worker) - before)


def ask_once_each(server: Server, paths: list[str]) -> list[bytes]:
    """The signed answers, asked for over as many connections as `load` has."""
    answers = {}

    def ask(first: int) -> None:
        with closing(http.client.HTTPConnection(server.tcp)) as connection:
            for path in paths[first::CONNECTIONS]:
                connection.request("GET", path, headers=ACCEPT)
                answers[path] = connection.getresponse().read()
                assert b"SignatureValue" in answers[path], (path, answers[path])

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(ask, range(CONNECTIONS)))
    return [answers[path] for path in paths]


def _wrk(server: Server, paths: list[str], seconds: int) -> list[str]:
    """A command that asks for these paths in a random order, which is new each time."""
    listing = server.folder / "paths"
    listing.write_text("\n".join(paths))
    command = [
        *("wrk", "--threads", 1, "--connections", CONNECTIONS, "--duration", seconds),
        *("--timeout", 30, "--header", f"Accept: {ACCEPT['Accept']}"),
        *("--script", Path(__file__).with_name("paths.lua"), f"http://{server.tcp}"),
        *(listing, next(_seeds)),
    ]
    return [str(word) for word in command]


def _read(output: str, spent: float, errors: int = 0) -> Load:
    figures = json.loads(output.splitlines()[-1])
    assert figures["requests"] > 0, output
    assert figures["errors"] <= errors, output
    return Load(spent / figures["requests"] * 1e6, figures["p99"], figures["slowest"])
