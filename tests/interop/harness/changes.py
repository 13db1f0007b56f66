"""How long a partner's change takes to reach the login, through a central tier and a sidecar.

Times are in seconds at the default settings. `speed` divides every interval, and multiplies what is
measured.
"""

import re
import shutil
import tempfile
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import tomli_w

from . import idp, metadata, network
from .daemon import PROJECT, samlmd
from .libraries import LIBRARIES, SP
from .manual import block
from .stacks import FROM_FILES, export, start_stack
from .world import World

RECHECK = 60
BETWEEN_LOGINS = 5
# Longer than any copy is fresh, in the sidecar or in a stack.
IDLE = 90
GIVE_UP = 400
_TIMER = (PROJECT / "systemd/samlmd-export.timer").read_text()
[BETWEEN_EXPORTS] = map(int, re.findall(r"^OnCalendar=\*:\*:0/(\d+)$", _TIMER, re.M))


class Change(Enum):
    NEW_KEY = "An unannounced key works"
    RETIRED_KEY = "The retired key is refused"
    DISABLED = "A disabled partner is refused"


@dataclass(frozen=True)
class Case:
    """Each has a partner of its own, so that a login under the new key hastens no other case."""

    change: Change
    idle: bool

    @property
    def name(self) -> str:
        return f"{self.change.name.lower().replace('_', '-')}-{'idle' if self.idle else 'used'}"

    @property
    def entity_id(self) -> str:
        return f"urn:example:{self.name}"

    def limit(self, stack: str) -> int:
        """What the manual promises. With 0, the first login is right."""
        if stack not in LIBRARIES:
            return 180
        return {Change.NEW_KEY: 0, Change.RETIRED_KEY: 120, Change.DISABLED: 60}[self.change]


CASES = [Case(change, idle) for idle in (False, True) for change in Change]


class Trial:
    """One stack, with tiers of its own, since an export counts every partner as in use."""

    def __init__(self, world: World, stack: str, speed=1):
        self._world, self._name, self._speed = world, stack, speed
        self._old, self._new = world.key(), world.key()
        # A library's process takes one order at a time, and a reload of Apache ends connections.
        self._turn = threading.Lock()
        self._partners = Path(tempfile.mkdtemp(dir=world.folder))
        for case in CASES:
            partner = {"entity_id": case.entity_id, "url": self._publish(case, self._old)}
            partner["domains"] = [f"{case.name}.example"]
            (self._partners / f"{case.name}.toml").write_text(tomli_w.dumps(partner))
        self._start_tiers()
        self._stack = world.own(start_stack(stack, world, self._sidecar, speed))

    def run(self) -> dict[Case, float]:
        """For each case, when the first right login began. It is 0 if none was wrong."""
        done = threading.Event()
        with ThreadPoolExecutor(len(CASES) + 1) as pool:
            exports = pool.submit(self._keep_exporting, done)
            try:
                return dict(zip(CASES, pool.map(self._measure, CASES), strict=True))
            finally:
                done.set()
                exports.result()

    def _start_tiers(self):
        world, signer = self._world, self._world.key()
        recheck = {} if self._speed == 1 else {"recheck": f"{RECHECK // self._speed}s"}
        central, sidecar = (f"{network.new_address()}:8080" for _ in range(2))
        self._central = world.daemon(
            listen={"tcp": central},
            signing=signer.signing,
            partners={"directory": self._partners} | recheck,
        )
        if not (world.folder / "signer.key").exists():
            own = world.key()
            shutil.copy(own.key_file, world.folder / "signer.key")
            shutil.copy(own.cert_file, world.folder / "signer.pem")
            (world.folder / "sp.xml").write_text(metadata.entity(SP, metadata.sp()))
        preload = [it.entity_id for it in CASES if self._name in FROM_FILES]
        self._sidecar = world.daemon(
            listen={"tcp": sidecar},
            signing=tomllib.loads(block("stacks.md", "toml", world.folder))["signing"],
            feed=[{"file": world.folder / "sp.xml"}],
            upstream=[{"url": f"http://{central}/", "certs": [signer.cert_file], "tier": True}],
            partners=recheck,
            cache={"preload": preload},
        )
        # An export lists only what has been found.
        for entity_id in preload:
            self._sidecar.resolve(entity_id).ok()

    def _measure(self, case: Case) -> float:
        """Counts from the change, or for an idle partner from the first login after it."""
        assert self._logs_in(case, self._old), (self._name, case)
        if not case.idle:
            self._use_until_checked(case)
        if case.change is Change.DISABLED:
            # The sidecar takes the newly checked copy, which it may keep for longest.
            time.sleep(1 / self._speed)
            assert self._logs_in(case, self._old), (self._name, case)
            samlmd("partner", "disable", case.name, "--config", self._central.config)
        else:
            self._publish(case, self._new)
        if case.idle:
            time.sleep(IDLE / self._speed)

        is_new, start = case.change is Change.NEW_KEY, time.monotonic()
        key, began = self._new if is_new else self._old, 0.0
        while self._logs_in(case, key) != is_new:
            assert began < GIVE_UP, (self._name, case)
            time.sleep((BETWEEN_LOGINS - self._since(start) % BETWEEN_LOGINS) / self._speed)
            began = self._since(start)
        # The change must hold, and a refusal must not merely mean that the stack is broken.
        assert self._logs_in(case, key) == is_new, (self._name, case)
        if case.change is Change.RETIRED_KEY:
            assert self._logs_in(case, self._new), (self._name, case)
        return began

    def _use_until_checked(self, case: Case):
        """Ends just after a check, which is the worst moment for a change."""
        checked, start = threading.Event(), time.monotonic()
        publisher, path = self._world.publisher, self._path(case)
        serve = publisher.routes[path]
        publisher.route(path, lambda exchange: (serve(exchange), checked.set()))
        while not checked.wait(BETWEEN_LOGINS / self._speed):
            assert self._since(start) < GIVE_UP, (self._name, case)
            assert self._logs_in(case, self._old), (self._name, case)

    def _logs_in(self, case: Case, key) -> bool:
        user = f"ann@{case.name}.example"
        with self._turn:
            result = self._stack.login(
                case.entity_id, lambda it: idp.respond(it, case.entity_id, key, user=user)
            )
        assert result == user or result.startswith(idp.REFUSED), result
        return result == user

    def _keep_exporting(self, done: threading.Event):
        """Stands in for the timer and for samlmd-export-reload@apache2."""
        loaded = None
        while self._name in FROM_FILES and not done.wait(BETWEEN_EXPORTS / self._speed):
            seen = export(self._sidecar).stat().st_mtime_ns
            if self._name == "mellon" and seen != loaded:
                with self._turn:
                    self._stack.reload()
                loaded = seen

    def _publish(self, case: Case, key) -> str:
        document = metadata.entity(case.entity_id, metadata.idp(key=key))
        return self._world.publisher.publish(self._path(case), document)

    def _path(self, case: Case) -> str:
        return f"/{self._name}/{case.name}"

    def _since(self, start: float) -> float:
        return (time.monotonic() - start) * self._speed
