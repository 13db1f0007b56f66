"""One line of the table."""

from dataclasses import dataclass

HEADING = "| Work | samlmd | Against | Ratio |\n|---|---|---|---|"


@dataclass
class Row:
    """Smaller is better."""

    work: str
    unit: str
    ours: float
    peer: str = ""
    theirs: float | None = None

    def __str__(self) -> str:
        peer = "" if self.theirs is None else f"{self.peer}: {self._figure(self.theirs)}"
        ratio = ""
        if self.theirs:
            ratio = format(
                self.ours / self.theirs, ".2g" if self.ours < self.theirs / 10 else ".2f"
            )
        return f"| {self.work} | {self._figure(self.ours)} | {peer} | {ratio} |"

    def _figure(self, value: float) -> str:
        number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{number} {self.unit}".strip()
