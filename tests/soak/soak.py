"""Asks, disturbs and measures. It fails on a wrong answer, or if memory or open files grow."""

import random
import re
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scene import MIX, Question, Scene

from harness import network
from harness.daemon import Daemon
from harness.world import World

CLIENTS, PAUSE = 4, 0.03
# In seconds. The periods share no factor, so the disturbances meet in every order.
EDITION_EVERY, RELOAD_EVERY, TURN_EVERY, OUTAGE_EVERY, OUTAGE_LASTS = 29, 17, 13, 47, 8
# From the second quarter of the run to the last. The first is for warming up.
MOST_GROWTH = {"resident MiB": 1.1, "open files": 1.5}


def ask_until(done: threading.Event, daemon: Daemon, scene: Scene, seed: int) -> Counter:
    chance, outcomes = random.Random(seed), Counter()
    while not done.wait(PAUSE):
        question, asked = Question.draw(chance), time.monotonic()
        reply = question.ask(daemon)
        outcome, is_right = scene.judge(question, reply, asked)
        key = question.kind, outcome, is_right
        if not is_right and key not in outcomes:
            print(f"wrong: {question} got {reply.status} {reply.body[:2000]}", flush=True)
        outcomes[key] += 1
    return outcomes


def disturb(daemon: Daemon, scene: Scene, second: int):
    if second % EDITION_EVERY == 0:
        scene.publish_edition()
    if second % RELOAD_EVERY == 0:
        daemon.reload(trust={"deny_domains": [f"n{second}.invalid"]})
    if second % TURN_EVERY == 0:
        scene.directory.turn()
    if second % OUTAGE_EVERY == 0:
        scene.begin_outage()
    if second % OUTAGE_EVERY == OUTAGE_LASTS and scene.outages:
        scene.end_outage()


def measure(daemon: Daemon) -> dict[str, float]:
    process = Path(f"/proc/{daemon.pid}")
    resident = re.search(r"VmRSS:\s+(\d+) kB", (process / "status").read_text())
    files = list((process / "fd").iterdir())
    return {"resident MiB": int(resident[1]) / 1024, "open files": len(files)}


def report(outcomes: Counter, samples: list[dict[str, float]]) -> list[str]:
    """Prints the figures, and returns what is amiss."""
    for (kind, outcome, is_right), count in sorted(outcomes.items()):
        print(f"{kind:12}{outcome:20}{count:7}{'' if is_right else '  WRONG'}")
    wrong = sum(count for (*_, is_right), count in outcomes.items() if not is_right)
    print(f"{outcomes.total()} answers, {wrong} wrong")
    faults = ["wrong answers"] if wrong else []
    settled = {kind for kind, outcome, _ in outcomes if outcome != "fetch-failure"}
    faults += [f"no answer for {kind}" for kind in MIX.keys() - settled]

    for name, most in MOST_GROWTH.items():
        values, size = [sample[name] for sample in samples], len(samples) // 4
        quarters = [statistics.median(values[n * size : (n + 1) * size]) for n in range(4)]
        medians = ", ".join(f"{median:.1f}" for median in quarters)
        print(f"{name}: {medians} (median of each quarter); peak {max(values):.1f}")
        faults += [f"growth in {name}"] if quarters[3] > quarters[1] * most else []
    return faults


def soak(world: World, seconds: int) -> list[str]:
    scene, done, samples = Scene(world), threading.Event(), []
    daemon = world.daemon(**scene.settings)
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(ask_until, done, daemon, scene, seed) for seed in range(CLIENTS)]
        start = time.monotonic()
        try:
            for second in range(1, seconds + 1):
                time.sleep(max(0, start + second - time.monotonic()))
                disturb(daemon, scene, second)
                samples.append(measure(daemon))
        finally:
            done.set()
    print(
        f"{seconds} s, {len(scene.editions)} editions, {seconds // RELOAD_EVERY} reloads, "
        f"{len(scene.outages)} outages, {len(scene.directory.turns) - 1} changes of partners"
    )
    faults = report(sum((client.result() for client in clients), Counter()), samples)
    return faults + (["an unclean exit"] if daemon.stop() else [])


if __name__ == "__main__":
    network.enter()
    with tempfile.TemporaryDirectory() as folder, World(Path(folder)) as world:
        faults = soak(world, max(4, int(sys.argv[1])))
    sys.exit(f"failed: {', '.join(faults)}" if faults else 0)
