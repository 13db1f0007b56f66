"""Running tools, to their end or in the background."""

import os
import subprocess
import time
from pathlib import Path

PATIENCE = 60


def run(*command, check=True, env=None, **options) -> subprocess.CompletedProcess:
    """Runs a command to its end. Its output is text unless `text=False`."""
    options = {"text": True, "timeout": PATIENCE} | options
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, env=_environment(env), **options
    )
    assert not check or done.returncode == 0, f"{done.args}:\n{done.stdout}\n{done.stderr}"
    return done


def wait_until(condition, what: str):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


class Process:
    """A command in the background, whose output goes to a file."""

    def __init__(self, *command, log: Path, env=None):
        self._log = log
        with log.open("wb") as output:
            self._child = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=_environment(env),
            )
        self.pid = self._child.pid

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_until(self, condition, what: str):
        """Waits for `condition()`, but fails at once if the process ends."""

        def holds():
            assert self._child.poll() is None, f"ended before {what}:\n{self.log}"
            return condition()

        return wait_until(holds, what)

    def wait_for_log(self, text: str, times=1):
        self.wait_until(lambda: self.log.count(text) >= times, f"{text!r} in {self._log}")

    def signal(self, number: int):
        self._child.send_signal(number)

    def stop(self) -> int:
        """Sends SIGTERM, unless the process has ended, and returns its exit status."""
        self._child.terminate()
        try:
            return self._child.wait(PATIENCE)
        finally:
            self._child.kill()


def _environment(extra) -> dict[str, str]:
    """Inherits only PATH, so that no proxy or SAMLMD_ setting of the caller's changes a test."""
    variables = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8"} | (extra or {})
    return {name: str(value) for name, value in variables.items()}
