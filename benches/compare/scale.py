"""QUICK=1 shrinks the work, to check the benchmark itself. Its figures then mean little."""

import os

QUICK = bool(os.environ.get("QUICK"))
# Feeds and partners have one entity in this many.
THINNING = 20 if QUICK else 1


def rounds(count: int) -> range:
    return range(1 if QUICK else count)
