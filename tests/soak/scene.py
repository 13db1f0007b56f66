"""What is published, how it changes, and which replies are right at a given moment.

Every sign-on address spells out its source, its entity and its edition, so a reply shows where it
came from and how old it is.
"""

import math
import random
import re
import time
from dataclasses import dataclass

from harness import metadata, xmlsec
from harness.bind import Zone
from harness.daemon import Daemon, Reply
from harness.world import World

POPULATION = {"feed": 1000, "dns": 100, "well-known": 20, "email": 20, "forged": 20}
MIX = {"feed": 35, "dns": 25, "well-known": 5, "email": 10, "forged": 5, "unknown": 20}

# In seconds. A self-published document is fresh for LIFETIME, the feed is checked every REFRESH,
# and a failure is remembered for MEMORY. SLACK is for a fetch, or for verifying the feed.
LIFETIME, REFRESH, MEMORY, SLACK = 10, 3, 2, 5


@dataclass
class Outage:
    start: float
    end: float = math.inf


@dataclass
class Question:
    kind: str
    number: int
    # Through MDQ, or else through the JSON API.
    by_mdq: bool

    @classmethod
    def draw(cls, chance: random.Random) -> "Question":
        [kind] = chance.choices(list(MIX), list(MIX.values()))
        return cls(kind, chance.randrange(POPULATION.get(kind, 10**12)), chance.random() < 0.5)

    def ask(self, daemon: Daemon) -> Reply:
        if self.kind == "email":
            return daemon.get("/v1/discover", email=f"user@n{self.number}.email.test")
        return (daemon.entity if self.by_mdq else daemon.resolve)(entity_id(self.kind, self.number))


def entity_id(kind: str, number: int) -> str:
    return f"https://n{number}.{kind}.test/{kind}/{number}"


class Scene:
    def __init__(self, world: World):
        self._publisher, self._key = world.publisher, world.key()
        # When each edition came out.
        self.editions: list[float] = []
        self.outages: list[Outage] = []
        self._feed = b""
        self.publish_edition()

        origin, address = world.publisher.origin, world.publisher.address
        rule = '* NAPTR 100 10 "U" "{}+https" "!^.*n([0-9]+)[.].*$!{}/{}/\\\\1!" .\n'.format
        world.serve_dns(
            Zone("dns.test", rule("PID2U", origin, "dns"), ttl=LIFETIME),
            Zone("email.test", rule("NID2U", origin, "dns"), ttl=LIFETIME),
            Zone("forged.test", rule("PID2U", origin, "forged"), ttl=LIFETIME),
            Zone("well-known.test", f"* A {address}"),
            # Each member of the feed has an impostor at its well-known location.
            Zone("feed.test", f"* A {address}"),
            Zone("unknown.test"),
        )
        self._route("/feed.xml", lambda: self._feed)
        for kind in ["dns", "well-known", "feed"]:
            source = "impostor" if kind == "feed" else kind
            for number in range(POPULATION[kind]):
                self._route(f"/{kind}/{number}", self._current, kind, number, source)
        for number in range(POPULATION["forged"]):
            genuine = xmlsec.sign(self._entity("forged", number, "genuine", 0), self._key)
            self._route(f"/forged/{number}", genuine.replace, b"/genuine/", b"/forged/")

        certs = [self._key.cert_file]
        self.settings = {
            "feed": [{"url": f"{origin}/feed.xml", "certs": certs, "refresh": f"{REFRESH}s"}],
            "trust": {"pin": [{"certs": certs, "domains": ["forged.test"]}]},
            "cache": {"directory": world.folder / "store", "negative_duration": f"{MEMORY}s"},
            "signing": world.key().signing,
        }

    def publish_edition(self):
        """Moves the sign-on address of every entity."""
        edition = len(self.editions)
        members = (self._entity("feed", it, "feed", edition) for it in range(POPULATION["feed"]))
        feed = xmlsec.sign(metadata.group(*members, validUntil="2099-01-01T00:00:00Z"), self._key)
        self.editions.append(time.monotonic())
        self._feed = feed

    def begin_outage(self):
        self.outages.append(Outage(time.monotonic()))

    def end_outage(self):
        self.outages[-1].end = time.monotonic()

    def judge(self, question: Question, reply: Reply, asked: float) -> tuple[str, bool]:
        """Names the outcome of a question that has just been answered, and says if it is right."""
        kind = question.kind
        if reply.status != 200:
            code = reply.json["code"]
            if code == "fetch-failure" and kind not in ("feed", "unknown"):
                return code, any(asked < outage.end + MEMORY + SLACK for outage in self.outages)
            return code, code == {"unknown": "not-found", "forged": "bad-signature"}.get(kind)

        source = "dns" if kind == "email" else kind
        found = re.findall(r"https://login\.test/([\w-]+)/(\d+)/(\d+)", reply.body.decode())
        if kind in ("unknown", "forged") or [it[:2] for it in found] != [
            (source, str(question.number))
        ]:
            return "another's metadata", False
        edition = int(found[0][2])
        replaced = [*self.editions, math.inf][edition + 1]
        if kind == "feed":
            # The last good copy serves through an outage.
            for outage in self.outages:
                if outage.start <= replaced + REFRESH + SLACK:
                    replaced = max(replaced, outage.end)
        is_fresh = asked < replaced + (REFRESH if kind == "feed" else LIFETIME) + SLACK
        return ("ok", True) if is_fresh else ("outdated", False)

    def _route(self, path: str, make, *arguments):
        def answer(exchange):
            if not self.outages or self.outages[-1].end < math.inf:
                exchange.reply(200, make(*arguments))
            elif len(self.outages) % 2:
                exchange.reply(503)
            else:
                exchange.close_connection = True

        self._publisher.route(path, answer)

    def _current(self, kind: str, number: int, source: str) -> bytes:
        edition = len(self.editions) - 1
        return self._entity(kind, number, source, edition, cacheDuration=f"PT{LIFETIME}S").encode()

    def _entity(self, kind: str, number: int, source: str, edition: int, **attributes) -> str:
        role = metadata.idp(f"https://login.test/{source}/{number}/{edition}", self._key)
        return metadata.entity(entity_id(kind, number), role, **attributes)
