"""Seeded random NAPTR expressions, served by BIND, must match what `grep -E` matches."""

import random

from harness.bind import Zone
from harness.process import run

ATOMS = [
    *("a", "b", ".", r"\.", r"\+", "-", "~", "&", "[ab]", "[^a]", "[a-c]", "[]a]", "[^]b]", "[a-]"),
    *(r"[\a]", "[[b]", "[a&&b]", "[~~.]", "[+--]", "[[:alpha:]]", "[^[:punct:]]"),
]
REPEATS = ["", "", "", "*", "+", "?", "{2}", "{0,2}", "{1,}"]


def expression(rng: random.Random, depth=2) -> str:
    def piece():
        if depth and rng.random() < 0.3:
            branches = (expression(rng, depth - 1) for _ in range(rng.randint(1, 2)))
            return f"({'|'.join(branches)})"
        return rng.choice(ATOMS)

    return "".join(piece() + rng.choice(REPEATS) for _ in range(rng.randint(1, 2)))


def test_expression_matches_what_grep_matches(world):
    rng = random.Random(3402)
    expressions = [f"/{expression(rng)}$" for _ in range(60)]
    in_zone_file = (ere.replace("\\", "\\\\") for ere in expressions)
    rules = (
        f'n{number} NAPTR 1 1 "U" "PID2U+https" "!{ere}!https://publisher.test/!" .'
        for number, ere in enumerate(in_zone_file)
    )
    world.serve_dns(Zone("rules.test", "\n".join(rules)))
    daemon = world.daemon()

    outcomes = []
    for number, ere in enumerate(expressions):
        paths = ("".join(rng.choices("aaabbc.+-~&[]\\", k=rng.randint(0, 3))) for _ in range(8))
        ids = [f"https://n{number}.rules.test/idp/{path}" for path in paths]
        grep = run("grep", "-E", ere, input="\n".join(ids), env={"LC_ALL": "C"}, check=False)
        assert not grep.stderr
        for entity_id in ids:
            located = daemon.get("/v1/locate", id=entity_id).ok().json
            outcomes.append(bool(located["locations"]))
            assert outcomes[-1] == (entity_id in grep.stdout.splitlines()), (ere, entity_id)
            assert not located["warnings"]
    assert min(outcomes.count(True), outcomes.count(False)) > 40
