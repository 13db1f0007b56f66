"""One line of the table."""

from dataclasses import dataclass


@dataclass
class Row:
    """Smaller is better. `most` bounds the ratio, and `ceiling` the figure itself."""

    work: str
    unit: str
    ours: float
    peer: str = ""
    theirs: float | None = None
    most: float | None = None
    ceiling: float | None = None

    def __str__(self) -> str:
        peer = ratio = target = ""
        if self.theirs:
            peer = f"{self.peer}: {self._figure(self.theirs)}"
            ratio = f"{self.ours / self.theirs:.2g}" if self.ours < self.theirs else ""
            ratio = ratio or f"{self.ours / self.theirs:.2f}"
        if self.most is not None:
            target = _verdict(f"{self.most:g}", self.ours <= self.most * self.theirs)
        if self.ceiling is not None:
            target = _verdict(self._figure(self.ceiling), self.ours <= self.ceiling)
        return f"| {self.work} | {self._figure(self.ours)} | {peer} | {ratio} | {target} |"

    def _figure(self, value: float) -> str:
        number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{number} {self.unit}".strip()


def _verdict(target: str, is_met: bool) -> str:
    return f"≤ {target}, {'met' if is_met else '**missed**'}"
