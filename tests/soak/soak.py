"""Asks, disturbs and measures.

Two central replicas and a sidecar are held under mixed load, with BIND and an HTTPS publisher in a
private network. Clients ask over MDQ and JSON, for the entities of partners, a feed, rules and
well-known locations. Every partner is in use, and some callers ask for a check. Meanwhile every
entity changes, the daemons reload, partners' files break, come and go, and the publisher fails.

An answer is wrong if it is another entity's or an impostor's, if it is older than its lifetime plus
5 s allows, if the sidecar has already given a newer one, or if it is an error that no outage
explains. The run fails on a wrong answer, if a replica that has a copy of a partner requests it
three times within a `recheck`, or if memory or open files grow.
"""

import itertools
import random
import re
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from balancer import Balancer
from scene import MIX, POPULATION, RECHECK, REPLICAS, SIDECAR, USE, Question, Scene

from harness import network
from harness.daemon import Daemon
from harness.world import World

CLIENTS, PAUSE = 4, 0.03
# In seconds. The periods share no factor, so the disturbances meet in every order.
EDITION_EVERY, RELOAD_EVERY, TURN_EVERY, OUTAGE_EVERY, OUTAGE_LASTS = 29, 17, 13, 47, 8
# From the second quarter of the run to the last. The first is for warming up.
MOST_GROWTH = {"resident MiB": 1.1, "open files": 1.5}
# Three requests for a partner from a replica must span RECHECK, less their time on the way.
LEAST_SPAN = RECHECK - 0.5


def at_random(seed: int) -> Iterator[Question]:
    chance = random.Random(seed)
    while True:
        time.sleep(PAUSE)
        yield Question.draw(chance)


def in_use(daemon: str) -> Iterator[Question]:
    """Every partner, once in each USE."""
    kinds = ["partner"] if daemon == SIDECAR else ["partner", "passing"]
    start = time.monotonic()
    for turn in itertools.count(1):
        for kind in kinds:
            yield from (Question(daemon, kind, n, True) for n in range(POPULATION[kind]))
        time.sleep(max(0, start + turn * USE - time.monotonic()))


def ask_until(
    done: threading.Event, daemons: dict[str, Daemon], scene: Scene, questions: Iterator[Question]
) -> Counter:
    outcomes = Counter()
    for question in itertools.takewhile(lambda _: not done.is_set(), questions):
        asked = time.monotonic()
        reply = question.ask(daemons)
        outcome, is_right = scene.judge(question, reply, asked)
        key = SIDECAR if question.daemon == SIDECAR else question.kind, outcome, is_right
        if not is_right and key not in outcomes:
            print(f"wrong: {question} got {reply.status} {reply.body[:2000]}", flush=True)
        outcomes[key] += 1
    return outcomes


def disturb(daemons: dict[str, Daemon], scene: Scene, second: int):
    if second % EDITION_EVERY == 0:
        scene.publish_edition()
    if second % RELOAD_EVERY == 0:
        for daemon in daemons.values():
            daemon.reload(trust={"deny_domains": [f"n{second}.invalid"]})
    if second % TURN_EVERY == 0:
        for directory in scene.directories.values():
            directory.turn()
    if second % OUTAGE_EVERY == 0:
        scene.begin_outage()
    if second % OUTAGE_EVERY == OUTAGE_LASTS and scene.outages:
        scene.end_outage()


def measure(daemon: Daemon) -> dict[str, float]:
    process = Path(f"/proc/{daemon.pid}")
    resident = re.search(r"VmRSS:\s+(\d+) kB", (process / "status").read_text())
    files = list((process / "fd").iterdir())
    return {"resident MiB": int(resident[1]) / 1024, "open files": len(files)}


def report_answers(outcomes: Counter) -> list[str]:
    """Prints the figures, and returns what is amiss. So do the other reports."""
    for (kind, outcome, is_right), count in sorted(outcomes.items()):
        print(f"{kind:12}{outcome:20}{count:7}{'' if is_right else '  WRONG'}")
    wrong = sum(count for (*_, is_right), count in outcomes.items() if not is_right)
    print(f"{outcomes.total()} answers, {wrong} wrong")
    faults = ["wrong answers"] if wrong else []
    settled = {kind for kind, outcome, _ in outcomes if outcome != "fetch-failure"}
    return faults + [f"no answer for {kind}" for kind in {*MIX, SIDECAR} - settled]


def report_vendors(scene: Scene, start: float, seconds: int) -> list[str]:
    vendors = {path: times for path, times in scene.requests.items() if "/vendor/" in path}
    bursts = [
        (path, times[n : n + 3])
        for path, times in vendors.items()
        for n in range(len(times) - 2)
        if times[n + 2] - times[n] < LEAST_SPAN
        # One whose file came during an outage has no copy, and is tried sooner on purpose.
        and not ("/passing/" in path and any(it.start <= times[n] < it.end for it in scene.outages))
    ]
    for path, times in bursts[:20]:
        print(f"too often: {path} at", ", ".join(f"{it - start:.1f} s" for it in times))
    most = max(map(len, vendors.values())) * RECHECK / seconds
    print(f"vendors: {most:.2f} requests a recheck for the busiest partner; {len(bursts)} bursts")
    return ["too many requests to a vendor"] if bursts else []


def report_growth(daemon: str, samples: list[dict[str, float]]) -> list[str]:
    faults = []
    for name, most in MOST_GROWTH.items():
        values, size = [sample[name] for sample in samples], len(samples) // 4
        quarters = [statistics.median(values[n * size : (n + 1) * size]) for n in range(4)]
        medians = ", ".join(f"{median:.1f}" for median in quarters)
        print(f"{daemon}, {name}: {medians} (median of each quarter); peak {max(values):.1f}")
        faults += [f"growth in {name} of {daemon}"] if quarters[3] > quarters[1] * most else []
    return faults


def start_tiers(world: World, scene: Scene) -> dict[str, Daemon]:
    daemons = {}
    for name in REPLICAS:
        tcp = f"{network.new_address()}:8080"
        daemons[name] = world.daemon(listen={"tcp": tcp}, **scene.replica_settings(name))
        daemons[name].tcp = tcp
    balancer = world.own(Balancer(list(daemons.values())))
    return daemons | {SIDECAR: world.daemon(**scene.sidecar_settings(balancer.url))}


def soak(world: World, seconds: int) -> list[str]:
    scene, done = Scene(world), threading.Event()
    daemons = start_tiers(world, scene)
    samples = {name: [] for name in daemons}
    callers = [*map(at_random, range(CLIENTS)), *map(in_use, daemons)]
    with ThreadPoolExecutor(len(callers)) as pool:
        clients = [pool.submit(ask_until, done, daemons, scene, it) for it in callers]
        start = time.monotonic()
        try:
            for second in range(1, seconds + 1):
                time.sleep(max(0, start + second - time.monotonic()))
                disturb(daemons, scene, second)
                for name, daemon in daemons.items():
                    samples[name].append(measure(daemon))
        finally:
            done.set()
    print(
        f"{seconds} s, {len(scene.editions)} editions, {seconds // RELOAD_EVERY} reloads, "
        f"{len(scene.outages)} outages, {seconds // TURN_EVERY} changes of partners"
    )
    faults = report_answers(sum((client.result() for client in clients), Counter()))
    faults += report_vendors(scene, start, seconds)
    for name, daemon in reversed(daemons.items()):
        faults += report_growth(name, samples[name])
        faults += [f"an unclean exit of {name}"] if daemon.stop() else []
    return faults


if __name__ == "__main__":
    network.enter()
    with tempfile.TemporaryDirectory() as folder, World(Path(folder)) as world:
        faults = soak(world, max(4, int(sys.argv[1])))
    sys.exit(f"failed: {', '.join(faults)}" if faults else 0)
