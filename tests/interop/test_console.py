"""The console in Chromium, and under axe-core.

With SCREENSHOTS set to a folder, each page is saved there. The manual's picture is made with
`pngquant --nofs --force --output docs/console.png console-1100-light-rollover.png`.
"""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from harness import metadata
from harness.bind import Zone
from harness.browser import ENTER, Browser
from harness.keys import Key
from harness.process import wait_until
from test_search import MARKUP, ui

ADDRESS = "127.0.0.1:8082"
ORIGIN = f"http://{ADDRESS}"
MEMBER = "https://idp.example.edu/idp"
TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
# Each page's path, and selectors that show that the right page has loaded.
PAGES = {
    "overview": ("/", [".findings .bad", ".findings .warn", "table", ".changes li"]),
    "partners": ("/partners?offset=1", ["[rel=prev]", "[rel=next]"]),
    "changes": ("/changes", [".changes .value"]),
    "rollover": ("/entity?id=acme", [".seam.good", ".changes .value"]),
    "gap": ("/entity?id=globex", [".seam.good", ".seam.bad", ".ended"]),
    "down": ("/entity?id=initech", [".findings .bad"]),
    "long-names": ("/entity?id=mallory", ["dd"]),
    "member": (f"/entity?id={MEMBER}", [".bar"]),
    "results": ("/find?q=acme", ["a[href$=acme]", "a[href$=idp]"]),
    "no-results": ("/find?q=qqqq", ["main:not(:has(table)) .paging"]),
    "error": ("/nowhere", ["main:not(:has(.paging, h2)) p"]),
}
WATCH_POLICY = """window.refused = [];
    addEventListener("securitypolicyviolation", it => refused.push(it.effectiveDirective))"""


@pytest.fixture(scope="module")
def daemon(shared_world):
    world = shared_world
    world.serve_dns(Zone("example.net", f"login A {world.publisher.address}"))

    def key(owner: str, first_day: int, last_day: int) -> Key:
        dates = [TODAY + timedelta(days=it) for it in (first_day, last_day)]
        return Key(world.folder, "p256", f"{owner} SSO {dates[0].year}", dates=dates)

    def publish(name: str, title: str, *keys: Key, path="sso") -> dict:
        site = f"https://login.example.net/{name}"
        role = metadata.idp(f"{site}/{path}", list(keys))
        world.publisher.publish(f"/{name}/metadata.xml", metadata.entity(site, role))
        where = {"entity_id": site, "url": f"{site}/metadata.xml", "domains": [f"{name}.example"]}
        return {"name": name, "title": title} | where

    old, new, lasting = key("Acme", -385, 45), key("Acme", -20, 365), key("Example", -90, 900)
    with_gap = [key("Globex", -800, -60), key("Globex", -100, 20), key("Globex", 50, 800)]
    partners = [
        publish("acme", "Acme Corporation", old),
        publish("globex", "Globex", *with_gap),
        publish("hooli", "Hooli", key("Hooli", -355, 10)),
        publish("initech", "Initech") | {"url": "https://login.example.net/gone"},
        publish("mallory", MARKUP, key("W" * 60, -800, -400), path="w" * 300),
        *(publish(f"tenant{n}", f"Tenant {n}", lasting) for n in range(50)),
    ]
    feed = world.folder / "federation.xml"
    role = metadata.idp(key=lasting, extensions=ui("Acme University"))
    feed.write_text(metadata.group(metadata.entity(MEMBER, role)))
    feeds = [{"name": "federation", "file": feed}]
    daemon = world.daemon(feed=feeds, partner=partners, console={"listen": ADDRESS})
    wait_until(lambda: b'partners{state="loading"} 0' in daemon.get("/metrics").body, "partners")

    for keys, sign in [([old], b'"addresses"'), ([old, new], b'"keys"')]:
        acme = publish("acme", "", *keys, path="saml2/sso")
        assert daemon.request("DELETE", f"/v1/cache?id={acme['entity_id']}").status < 300
        wait_until(lambda sign=sign: sign in daemon.get("/v1/history", id="acme").body, "a change")
    return daemon


@pytest.fixture
def browser(world, daemon):
    browser = world.own(Browser(world.folder / "browser", {"127.0.0.1": "127.0.0.1"}, scripts=True))
    browser.devtools("Page.addScriptToEvaluateOnNewDocument", source=WATCH_POLICY)
    return browser


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("width", [320, 1100])
def test_every_page_is_accessible_and_self_contained_and_fits(browser, width, scheme):
    faults = []
    for page, (target, signs) in PAGES.items():
        browser.emulate(width, 640, scheme)
        browser.open(ORIGIN + target)
        assert browser.evaluate(f"{signs}.filter(it => !document.querySelector(it))") == [], page
        found = {
            "refused by the policy": browser.evaluate("refused"),
            "loaded": browser.evaluate(
                "performance.getEntriesByType('resource').map(it => it.name)"
            ),
            "too wide by": max(0, browser.evaluate("document.documentElement.scrollWidth") - width),
            "axe-core": browser.violations(),
        }
        faults += [(page, *it) for it in found.items() if it[1]]
        if folder := os.environ.get("SCREENSHOTS"):
            browser.emulate(width, browser.evaluate("document.body.scrollHeight"), scheme)
            Path(folder, f"console-{width}-{scheme}-{page}.png").write_bytes(browser.screenshot())
    assert faults == []


def test_the_policy_refuses_a_style_that_is_not_the_pages_own(browser):
    browser.open(ORIGIN)
    browser.evaluate("document.body.setAttribute('style', 'color: red')")
    assert wait_until(lambda: browser.evaluate("refused"), "a refusal") == ["style-src-attr"]


def test_the_field_finds_by_name_domain_and_entity_id_without_script(world, daemon):
    browser = world.own(Browser(world.folder / "browser", {"127.0.0.1": "127.0.0.1"}))
    for typed, link, heading in [
        ("acme corp", "td a", "Acme Corporation"),
        ("globex.example", "td a", "Globex"),
        ("university", "td a", "Acme University"),
        ("mallory", "td a", MARKUP),
        (MEMBER, None, "Acme University"),
    ]:
        browser.open(ORIGIN)
        browser.click("#q")
        assert browser.announced()[:2] == ("searchbox", "Name, entityID or domain")
        browser.press(typed + ENTER)
        wait_until(lambda: "/find?" in browser.url, "the results")
        if link:
            browser.click(link)
        browser.wait_for("dl")
        assert browser.evaluate("document.querySelector('h1').textContent") == heading
