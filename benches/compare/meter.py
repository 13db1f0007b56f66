"""Cores, CPU time, memory and load."""

import http.client
import json
import os
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from harness.process import run

if len(os.sched_getaffinity(0)) < 2:
    raise SystemExit("the benchmark needs two cores")
SERVER_CORE, *_, LOAD_CORE = sorted(os.sched_getaffinity(0))

CONNECTIONS = 16
ACCEPT = {"Accept": "application/samlmetadata+xml"}


@contextmanager
def on_core(core: int):
    """Whatever is started meanwhile stays on that core."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def cpu(pid: int) -> float:
    """Seconds that a process has used, in user space and the kernel, ended threads included."""
    # What clock_getcpuclockid(3) gives, which Python does not offer.
    return time.clock_gettime(~pid << 3 | 2)


def memory(pid: int, field="VmHWM") -> float:
    """The peak resident size in MiB, or with `VmRSS` the present one."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def cost(*command) -> tuple[float, float]:
    """The CPU seconds and peak MiB of a command on the server's core, which must succeed."""
    with on_core(SERVER_CORE):
        child = subprocess.Popen([str(word) for word in command], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def medians(rounds) -> list[float]:
    """The median of each figure over several rounds."""
    return [median(figures) for figures in zip(*rounds, strict=True)]


@dataclass
class Load:
    """Each in microseconds."""

    cpu: float
    p99: float
    slowest: float


def wrk(server, entities: list[str], seconds: int) -> list:
    """A command that asks for these paths in a seeded random order."""
    listing = server.folder / "paths"
    listing.write_text("\n".join(entities))
    return [
        *("wrk", "--threads", 1, "--connections", CONNECTIONS, "--duration", seconds),
        *("--timeout", 30, "--header", f"Accept: {ACCEPT['Accept']}"),
        *("--script", Path(__file__).with_name("paths.lua"), f"http://{server.tcp}", listing),
    ]


def report(output: str) -> dict:
    figures = json.loads(output.splitlines()[-1])
    assert figures["requests"] > 0, output
    assert figures["errors"] == 0, output
    return figures


def load(server, paths: list[str], seconds: int) -> Load:
    """Keeps `server` as busy as it can be."""
    before = cpu(server.worker)
    figures = report(run(*wrk(server, paths, seconds)).stdout)
    spent = cpu(server.worker) - before
    return Load(spent / figures["requests"] * 1e6, figures["p99"], figures["slowest"])


def ask_once_each(server, paths: list[str]) -> float:
    """Microseconds of CPU a request, for signed answers over as many connections as `load` has."""

    def ask(first: int):
        with closing(http.client.HTTPConnection(server.tcp)) as connection:
            for path in paths[first::CONNECTIONS]:
                connection.request("GET", path, headers=ACCEPT)
                assert b"SignatureValue" in connection.getresponse().read()

    before = cpu(server.worker)
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(ask, range(CONNECTIONS)))
    return (cpu(server.worker) - before) / len(paths) * 1e6


def bare_signature(bits: int) -> float:
    """Microseconds of CPU for OpenSSL to make one RSA signature."""
    with on_core(SERVER_CORE):
        speeds = run("openssl", "speed", "-mr", "-seconds", 1, f"rsa{bits}").stdout
    return 1e6 / float(speeds.split("+F2:")[1].split(":")[2])
