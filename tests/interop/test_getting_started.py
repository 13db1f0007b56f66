"""docs/getting-started.md, from its second step to its last, in a terminal and in Chromium."""

import os
import re
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest

from harness.browser import ENTER, Browser
from harness.daemon import BINARY, PROJECT
from harness.process import wait_until
from harness.visitor import accepts

PAGE = (PROJECT / "docs/getting-started.md").read_text()
STEPS = {int(it[0]): it[1] for it in re.findall(r"^## (\d)\.(.*?)(?=^## )", PAGE, re.M | re.S)}
[APPLICATION] = re.findall(r"<(http://.*?)>", PAGE)
[RECHECK] = re.findall(r'recheck = "(\d+)s"', PAGE)
[STOP] = re.findall(r"To stop everything, run `(.*?)`", PAGE)
PORTS = set(re.findall(r"127\.0\.0\.1:\d+", PAGE))


class Terminal:
    """One shell in the project's folder, with a home of its own and samlmd on its PATH."""

    def __init__(self, home: Path, nameserver: str):
        (home / "samlmd").symlink_to(BINARY)
        self._screen = home / "screen"
        env = {
            "HOME": home,
            "PATH": f"{home}:{os.environ['PATH']}",
            "SAMLMD_DNS_NAMESERVERS": nameserver,
        }
        with self._screen.open("w") as screen:
            streams = {"stdin": subprocess.PIPE, "stdout": screen, "stderr": screen}
            self._shell = subprocess.Popen(
                ["bash", "-e"], cwd=PROJECT, env=env, text=True, start_new_session=True, **streams
            )

    def enter(self, commands: str) -> str:
        seen = len(self._screen.read_text())
        print(commands, "echo '[done]'", sep="\n", file=self._shell.stdin, flush=True)

        def output():
            assert self._shell.poll() is None, self._screen.read_text()
            return re.match(r"(.*)\[done]", self._screen.read_text()[seen:], re.S)

        return wait_until(output, commands)[1]

    def follow(self, step: int):
        """Runs the step's blocks. Output must be as shown, where … stands for anything."""
        for kind, text in re.findall(r"^```(sh|console)\n(.*?)^```", STEPS[step], re.M | re.S):
            if kind == "sh":
                self.enter(text)
                if "samlmd serve" in text:
                    self.enter("until samlmd health; do kill -0 %%; sleep 0.1; done")
                continue
            command, *shown = text.removeprefix("$ ").splitlines()
            printed = self.enter(command)
            for line in shown:
                pattern = ".*".join(map(re.escape, line.split("…")))
                assert re.search(f"^{pattern}$", printed, re.M), printed

    def stop(self):
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()


@pytest.fixture
def terminal(world):
    # Short enough for a socket.
    home = Path(world.enter_context(tempfile.TemporaryDirectory()))
    return world.own(Terminal(home, world.serve_dns().address))


def log_in(browser, step: int, typing: int = 0):
    """Types what the step says to type, and expects to be known by that address."""
    [address] = re.findall(r"Enter `(.*?)`", STEPS[step])
    user, password = re.search(r"as `(\w+)`, with\s+the password `(\w+)`", STEPS[step]).groups()
    browser.devtools("Network.clearBrowserCookies")

    def arrives_at_the_idp():
        browser.open(APPLICATION)
        browser.wait_for("#email:focus")
        browser.press(address + ENTER)
        browser.wait_for("#password, #problem")
        return browser.evaluate("!!document.querySelector('#password')")

    # Unlike a person, this test may get here before the daemon has taken up the new partner.
    wait_until(arrives_at_the_idp, "the IdP's page")
    time.sleep(typing)
    for field, text in [("#username", user), ("#password", password + ENTER)]:
        browser.evaluate(f"document.querySelector('{field}').focus()")
        browser.press(text)
    # This browser runs no script, so the form that carries the Response is sent by hand.
    browser.wait_for("[name=SAMLResponse]")
    browser.evaluate("document.forms[0].submit()")
    wait_until(lambda: browser.url == APPLICATION, "the application")
    assert address in browser.evaluate("document.body.innerText")


def test_page_leads_to_a_login_and_to_a_partners_login_that_survives_a_new_key(world, terminal):
    terminal.follow(2)
    terminal.follow(3)
    browser = world.own(Browser(world.folder / "browser", {"127.0.0.1": "127.0.0.1"}))
    log_in(browser, 4)
    terminal.follow(5)
    log_in(browser, 5)
    old_key = terminal.enter("cat state/acme.pem")
    terminal.follow(6)
    assert terminal.enter("cat state/acme.pem") != old_key
    # A reader takes time to open a window, and to type a password. The one login must work.
    time.sleep(int(RECHECK))
    log_in(browser, 5, typing=int(RECHECK))
    terminal.enter(STOP)
    wait_until(lambda: not any(map(accepts, PORTS)), "every server to end")
