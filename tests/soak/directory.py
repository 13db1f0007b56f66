"""The daemon's `partners.directory`, in which files break, come and go."""

import math
import time
from pathlib import Path


class Directory:
    """Each turn swaps which half of the `passing` files is there, and breaks one `lasting` file.

    Both are lists of the files' contents.
    """

    def __init__(self, path: Path, lasting: list[str], passing: list[str]):
        self.path, self._lasting, self._passing = path, lasting, passing
        # When each turn began.
        self.turns: list[float] = []
        path.mkdir()
        self.turn()

    def turn(self) -> None:
        turn = len(self.turns)
        self.turns.append(time.monotonic())
        for number, settings in enumerate(self._lasting):
            # A broken file keeps its last good version, so it must have had one.
            is_broken = turn > 0 and number == turn % len(self._lasting)
            self._write(f"lasting-{number}", "not TOML" if is_broken else settings)
        for number, settings in enumerate(self._passing):
            if _is_there(number, turn):
                self._write(f"passing-{number}", settings)
            else:
                (self.path / f"passing-{number}.toml").unlink(missing_ok=True)

    def presence(self, number: int, since: float) -> set[bool]:
        """Whether that passing file has been there since then, or missing, or both."""
        ends = [*self.turns[1:], math.inf]
        return {_is_there(number, turn) for turn, end in enumerate(ends) if end > since}

    def _write(self, name: str, settings: str) -> None:
        file, draft = self.path / f"{name}.toml", self.path.with_name("draft")
        if not file.exists() or file.read_text() != settings:
            draft.write_text(settings)
            draft.rename(file)


def _is_there(number: int, turn: int) -> bool:
    return (number + turn) % 2 == 0
