"""What is published, how it changes, and which replies are right at a given moment.

Every sign-on address spells out its source, its entity and its edition, so a reply shows where it
came from and how old it is.
"""

import math
import random
import re
import time
from collections import defaultdict
from dataclasses import dataclass

from directory import Directory

from harness import metadata, xmlsec
from harness.bind import Zone
from harness.daemon import Daemon, Reply
from harness.keys import Key
from harness.world import World

POPULATION = {"feed": 1000, "dns": 100, "well-known": 20, "email": 20, "forged": 20}
MIX = {"feed": 25, "dns": 20, "well-known": 5, "email": 10, "forged": 5, "unknown": 15}
# Partners. A "passing" one is temporary: its file is added and removed during the run.
POPULATION |= {"partner": 30, "passing": 10}
MIX |= {"partner": 10, "passing": 10}
# The sources of which the daemon keeps a copy. Each entity has an impostor at its well-known
# location, which only a passing partner's absence may reveal.
KEPT = ("feed", "partner", "passing")
# The central replicas, and the daemon below them, which is asked only for the lasting partners.
REPLICAS, SIDECAR = ("first", "second"), "sidecar"

# In seconds. A self-published document is fresh for LIFETIME, the feed is checked every
# REFRESH, and a failure is remembered for MEMORY. SLACK is for a fetch, for verifying the feed, or
# for noticing a file.
LIFETIME, REFRESH, MEMORY, SLACK = 10, 3, 2, 5
# RECHECK stands for the minute of `partners.recheck`. Each partner is asked for every USE.
RECHECK, USE = 6, 2


@dataclass
class Outage:
    start: float
    end: float = math.inf


@dataclass
class Question:
    daemon: str
    kind: str
    number: int
    # Through MDQ, or else through the JSON API.
    by_mdq: bool
    # Whether the caller wants a check first.
    refresh: bool = False

    @classmethod
    def draw(cls, chance: random.Random) -> "Question":
        [kind] = chance.choices(list(MIX), list(MIX.values()))
        daemon = chance.choice([*REPLICAS, SIDECAR] if kind == "partner" else REPLICAS)
        number = chance.randrange(POPULATION.get(kind, 10**12))
        refresh = kind in ("partner", "passing") and chance.random() < 0.5
        return cls(daemon, kind, number, chance.random() < 0.5, refresh)

    def ask(self, daemons: dict[str, Daemon]) -> Reply:
        daemon, wanted = daemons[self.daemon], entity_id(self.kind, self.number)
        if self.kind == "email":
            return daemon.get("/v1/discover", email=f"user@n{self.number}.email.test")
        if self.by_mdq:
            return daemon.entity(wanted, headers=self.refresh and {"Cache-Control": "no-cache"})
        return daemon.resolve(wanted, refresh=1) if self.refresh else daemon.resolve(wanted)


def entity_id(kind: str, number: int) -> str:
    return f"https://n{number}.{kind}.test/{kind}/{number}"


class Scene:
    def __init__(self, world: World):
        self._world, self._publisher, self._key = world, world.publisher, world.key()
        # When each edition came out.
        self.editions: list[float] = []
        # The partners' key in each edition.
        self._partner_keys: list[Key] = []
        self.outages: list[Outage] = []
        # When each path was requested. Each replica has a path of its own for each partner.
        self.requests: dict[str, list[float]] = defaultdict(list)
        # When the sidecar first gave each partner in each edition.
        self._shown: dict[tuple[int, int], float] = {}
        self._feed = b""
        self.publish_edition()

        origin, address = world.publisher.origin, world.publisher.address
        rule = '* NAPTR 100 10 "U" "{}+https" "!^.*n([0-9]+)[.].*$!{}/{}/\\\\1!" .\n'.format
        world.serve_dns(
            Zone("dns.test", rule("PID2U", origin, "dns"), ttl=LIFETIME),
            Zone("email.test", rule("NID2U", origin, "dns"), ttl=LIFETIME),
            Zone("forged.test", rule("PID2U", origin, "forged"), ttl=LIFETIME),
            Zone("well-known.test", f"* A {address}"),
            *(Zone(f"{kind}.test", f"* A {address}") for kind in KEPT),
            Zone("unknown.test"),
        )
        self._route("/feed.xml", lambda: self._feed)
        for kind in ["dns", "well-known", *KEPT]:
            source = "impostor" if kind in KEPT else kind
            for number in range(POPULATION[kind]):
                self._route(f"/{kind}/{number}", self._current, kind, number, source)
        for number in range(POPULATION["forged"]):
            genuine = xmlsec.sign(self._entity("forged", number, "genuine", 0), self._key)
            self._route(f"/forged/{number}", genuine.replace, b"/genuine/", b"/forged/")

        self.directories = {}
        for replica in REPLICAS:
            files = (self._publish_partners(replica, kind) for kind in ["partner", "passing"])
            self.directories[replica] = Directory(world.folder / f"partners-{replica}", *files)
        self._signer = world.key()

    def replica_settings(self, replica: str) -> dict:
        certs, origin = [self._key.cert_file], self._publisher.origin
        return {
            "feed": [{"url": f"{origin}/feed.xml", "certs": certs, "refresh": f"{REFRESH}s"}],
            "partners": {"directory": self.directories[replica].path, "recheck": f"{RECHECK}s"},
            "trust": {"pin": [{"certs": certs, "domains": ["forged.test"]}]},
            "cache": {"directory": "store", "negative_duration": f"{MEMORY}s"},
            "signing": self._signer.signing,
        }

    def sidecar_settings(self, upstream: str) -> dict:
        return {
            "upstream": [{"url": upstream, "certs": [self._signer.cert_file], "tier": True}],
            "partners": {"recheck": f"{RECHECK}s"},
            "trust": {"allow_domains": ["invalid"]},
            "cache": {"directory": "store", "negative_duration": f"{MEMORY}s"},
        }

    def publish_edition(self):
        """Moves the sign-on address of every entity, and gives the partners a new key."""
        edition = len(self.editions)
        self._partner_keys.append(self._world.key("p256"))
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
        kind, number = question.kind, question.number
        if reply.status != 200:
            code = reply.json["code"]
            if code == "fetch-failure" and kind not in ("feed", "partner", "unknown"):
                return code, any(asked < outage.end + MEMORY + SLACK for outage in self.outages)
            return code, code == {"unknown": "not-found", "forged": "bad-signature"}.get(kind)

        body = reply.body.decode()
        found = re.findall(r"https://login\.test/([\w-]+)/(\d+)/(\d+)", body)
        if len(found) != 1 or found[0][1] != str(number):
            return "another's metadata", False
        source, edition = found[0][0], int(found[0][2])
        if source not in self._sources(question, asked):
            return f"from {source}", False
        if source in ("partner", "passing"):
            shown = [n for n, key in enumerate(self._partner_keys) if key.base64 in body]
            if shown != [edition]:
                return "wrong keys", False
        if asked >= self._last_moment(question.daemon, source, edition):
            return "outdated", False
        if question.daemon == SIDECAR:
            self._shown.setdefault((number, edition), time.monotonic())
            if self._shown.get((number, edition + 1), math.inf) < asked:
                return "went back", False
        return "no partner now" if source == "impostor" else "ok", True

    def _sources(self, question: Question, asked: float) -> set[str]:
        """Those that may answer."""
        match question.kind:
            case "unknown" | "forged":
                return set()
            case "email":
                return {"dns"}
            case "passing":
                directory = self.directories[question.daemon]
                presence = directory.presence(question.number, asked - SLACK)
                return {"passing" if is_there else "impostor" for is_there in presence}
        return {question.kind}

    def _last_moment(self, daemon: str, source: str, edition: int) -> float:
        """Until when that edition may be served."""
        replaced = [*self.editions, math.inf][edition + 1]
        if source not in KEPT:
            return replaced + LIFETIME + SLACK
        # A partner is checked by the first look-up after RECHECK, at each tier.
        tiers = 2 if daemon == SIDECAR else 1
        delay = SLACK + (REFRESH if source == "feed" else RECHECK + USE * tiers)
        # The last good copy serves through an outage.
        for outage in self.outages:
            if outage.start <= replaced + delay:
                replaced = max(replaced, outage.end)
        return replaced + delay

    def _publish_partners(self, replica: str, kind: str) -> list[str]:
        """Returns the settings of each."""
        files = []
        for number in range(POPULATION[kind]):
            path = f"/vendor/{replica}/{kind}/{number}"
            self._route(path, self._current, kind, number, kind)
            files.append(
                f'entity_id = "{entity_id(kind, number)}"\nurl = "{self._publisher.origin}{path}"\n'
            )
        return files

    def _route(self, path: str, make, *arguments):
        def answer(exchange):
            self.requests[path].append(time.monotonic())
            if not self.outages or self.outages[-1].end < math.inf:
                exchange.reply(200, make(*arguments))
            elif len(self.outages) % 2:
                exchange.reply(503)
            else:
                exchange.close_connection = True

        self._publisher.route(path, answer)

    def _current(self, kind: str, number: int, source: str) -> bytes:
        edition = len(self.editions) - 1
        # A partner stays fresh for the whole run, so only its use has it checked.
        lifetime = {} if source in KEPT else {"cacheDuration": f"PT{LIFETIME}S"}
        return self._entity(kind, number, source, edition, **lifetime).encode()

    def _entity(self, kind: str, number: int, source: str, edition: int, **attributes) -> str:
        key = self._partner_keys[edition] if source in ("partner", "passing") else self._key
        role = metadata.idp(f"https://login.test/{source}/{number}/{edition}", key)
        return metadata.entity(entity_id(kind, number), role, **attributes)
