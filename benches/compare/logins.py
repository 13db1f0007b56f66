"""What partners cost while their users log in."""

import time
from base64 import b64encode
from collections.abc import Iterator
from urllib.parse import urlencode

from harness import idp, metadata
from harness.daemon import Daemon
from harness.keys import Key

from .answers import beside_nginx
from .edugain import entity_path
from .meter import ask_once_each, in_turns, load_posting, memory, metric, settled_cpu
from .partners import FEW, MANY, wait_for_partners
from .row import Row
from .scale import QUICK
from .stage import Stage
from .vendors import Vendors, entity_id, healthy_url

HOT_PARTNER = "One hot partner, signed"
AUDIENCE = "https://sp.example.test/sp"
# In seconds: the default of `partners.recheck`.
MINUTE = 6 if QUICK else 60
# How often each partner is asked for in that time, as by `export --follow`.
USES = 6


def mdq_path(n: int) -> str:
    return entity_path(entity_id(n))


def verdict(stage: Stage) -> Iterator[Row]:
    # The last partner is the issuer. It alone has a key that can sign.
    vendors, key, last = Vendors(stage, MANY), stage.world.key(), MANY - 1
    vendors.publish(last, metadata.entity(entity_id(last), metadata.idp(key=key)))
    issuer = {"name": "issuer", "entity_id": entity_id(last), "url": healthy_url(last)}
    issuer["domains"] = [idp.USER.partition("@")[2]]
    with (
        stage.samlmd(partner=[issuer], partners={"directory": vendors.directory(9)}) as ten,
        stage.samlmd(partner=[issuer], partners={"directory": vendors.directory(last)}) as many,
    ):
        path, form = "/v1/assertion", _login(entity_id(last), key)
        for samlmd, count in [(ten, 10), (many, MANY)]:
            wait_for_partners(samlmd, vendors, count)
            headers = {"Content-Type": "application/x-www-form-urlencoded"}
            assert samlmd.request("POST", path, form, headers).ok().json["email"] == idp.USER
            settled_cpu(samlmd.worker)
        ours, theirs = in_turns(
            11, lambda: load_posting(many, path, form), lambda: load_posting(ten, path, form)
        )
        work = f"A verdict with {MANY:,} partners"
        yield Row(f"{work}, CPU", "µs", ours.cpu, "10", theirs.cpu)
        yield Row(f"{work}, peak memory", "MiB", memory(many.worker), "10", memory(ten.worker))


def in_use(stage: Stage) -> Iterator[Row]:
    vendors, paths = Vendors(stage, FEW), [mdq_path(n) for n in range(FEW)]
    partners = {"directory": vendors.directory(FEW), "recheck": f"{MINUTE}s"}
    with stage.samlmd(partners=partners) as samlmd:
        wait_for_partners(samlmd, vendors, FEW)
        loading = settled_cpu(samlmd.worker)
        ask_once_each(samlmd, paths)
        # So that each is due for a check in the minute that is measured.
        time.sleep(MINUTE)
        work = f"A minute with {FEW:,} partners in use"
        yield from _minute(f"{work}, vendors answer 304", samlmd, vendors, paths, loading)
        vendors.change_validators()
        yield from _minute(f"{work}, vendors answer 200", samlmd, vendors, paths, loading)


def hot_partner(stage: Stage) -> Iterator[Row]:
    partners, path = {"directory": Vendors(stage, 1).directory(1)}, mdq_path(0)
    with stage.samlmd(partners=partners) as samlmd:
        ours, theirs = beside_nginx(stage, samlmd, path)
    yield Row(f"{HOT_PARTNER}, CPU", "µs", ours.cpu, "nginx", theirs.cpu)


def _minute(
    work: str, samlmd: Daemon, vendors: Vendors, paths: list[str], loading: float
) -> Iterator[Row]:
    vendors.forget_requests()
    signed, before = metric(samlmd, "samlmd_renditions_total"), settled_cpu(samlmd.worker)
    start = time.monotonic()
    for use in range(1, USES + 1):
        ask_once_each(samlmd, paths)
        time.sleep(max(0, start + use * MINUTE / USES - time.monotonic()))
    spent = settled_cpu(samlmd.worker) - before
    assert vendors.requests() >= len(paths), "some partners were not checked"
    yield Row(f"{work}: CPU", "s", spent, "loading them", loading)
    yield Row(f"{work}: new signatures", "", metric(samlmd, "samlmd_renditions_total") - signed)
    yield Row(f"{work}: requests for each", "", vendors.requests() / len(paths))


def _login(issuer: str, key: Key) -> str:
    """The form for `/v1/assertion`. It is good for five minutes."""
    request = f"""<AuthnRequest xmlns="{metadata.SAML2}" ID="_request"
        AssertionConsumerServiceURL="{metadata.CONSUMER}">
      <Issuer xmlns="{idp.SAML}:assertion">{AUDIENCE}</Issuer>
    </AuthnRequest>"""
    sign_on = idp.SignOn(metadata.SIGN_ON, {"SAMLRequest": b64encode(request.encode()).decode()})
    response = idp.respond(sign_on, issuer, key)["SAMLResponse"]
    return urlencode({"xml": response, "audience": AUDIENCE})
