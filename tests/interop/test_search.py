"""Search over part of eduGAIN: the page in Chromium and under axe-core, thiss-ds, and pyFF's JSON.

With SCREENSHOTS set to a folder, each state of the page is saved there. EDUGAIN_EVERY=1 takes the
whole aggregate.
"""

import hashlib
import json
import os
import re
import tomllib
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit
from xml.sax.saxutils import escape

import pytest

from harness import edugain, metadata, network
from harness.bind import Zone, naptr
from harness.browser import DOWN, ENTER, ESCAPE, NPM, TAB, UP, Browser
from harness.manual import blocks
from harness.process import run, wait_until
from harness.publisher import Publisher

ORIGIN, BACK, SP = "http://ds.test:8081", "http://sp.test/back", "https://sp.test/shibboleth"
# The SP that has a list of its own in docs/discovery.md, and the IdP that is on it.
CHOOSY_SP, EXAMPLE = "https://sp.example.org/sp", "https://idp.example.org/idp"
ZURICH = "https://aai-idp.uzh.ch/idp/shibboleth"
ACME, GUEST, HOSTILE = "https://sts.acme.test/7f3a/", "https://guest.test/idp", "urn:x:\"'><b>"
MARKUP = "Mallory <img src=x onerror=alert(1)></script><script>document.title='run'</script>"
LOGO = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 48 48" width="48" height="48">
  <rect width="48" height="48" rx="12" fill="#0a7d6c"/><circle cx="24" cy="24" r="10" fill="#fff"/>
</svg>"""


def ui(name: str, *logos: str) -> str:
    content = f'<DisplayName xml:lang="en">{escape(name)}</DisplayName>'
    content += "".join(f'<Logo width="64" height="64">{escape(url)}</Logo>' for url in logos)
    return f'<UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui">{content}</UIInfo>'


def idp(entity_id: str, name: str, *logos: str) -> str:
    return metadata.entity(entity_id, metadata.idp(extensions=ui(name, *logos)))


@pytest.fixture(scope="module")
def sample(shared_world):
    every = int(os.environ.get("EDUGAIN_EVERY", 10))
    path = edugain.write_sample(shared_world.folder / "edugain.xml", every, ZURICH)
    # Rewritten so that the browser never requests a real logo's URL.
    logo = r"(<[\w:]*Logo\b[^>]*>\s*https?://)"
    path.write_text(re.sub(logo, r"\1logos.test/", path.read_text()))
    return path


@pytest.fixture(scope="module")
def daemon(shared_world, sample):
    world, folder = shared_world, shared_world.folder
    pair = metadata.group(idp(GUEST, "Guest"), idp("https://down.pair.test/idp", "Down"))
    rules = naptr("@", world.publisher.publish("/pair.xml", pair), "NID2U+https")
    rules += naptr("down", world.publisher.publish("/down.xml", "", 503))
    world.serve_dns(Zone("pair.test", rules))

    logos = ["javascript:alert(1)", 'https://x.test/" onerror="alert(1)', "data:text/html,<b>"]
    own = metadata.group(
        metadata.entity(SP, metadata.sp(extensions=ui("Research Data Archive"))),
        idp(GUEST, "Guest account"),
        idp(EXAMPLE, "Example University"),
        idp(HOSTILE, MARKUP, *logos),
        idp("urn:x:long", "Mallory \u202e" + "W" * 300),
    )
    _, names, sp_list = blocks("discovery.md", "toml")
    files = {"own.xml": own, "acme.xml": idp(ACME, "Acme"), "logo.svg": LOGO, "names.toml": names}
    for name, content in files.items():
        (folder / name).write_text(content)
    address = network.new_address()
    daemon = world.daemon(
        feed=[{"file": folder / "own.xml"}, {"file": sample}],
        partner=[
            {
                "name": "acme",
                "title": "Acme Corporation",
                "entity_id": ACME,
                "file": folder / "acme.xml",
                "domains": ["acme.test"],
            }
        ],
        discovery={
            "listen": f"{address}:8081",
            "return_urls": [BACK],
            "requests_per_minute": 10_000,
            "logo": folder / "logo.svg",
            "color": "#19c3a8",
            "help_url": "http://sp.test/help",
            "suggested": [GUEST],
            "idp_logos": True,
            "names": folder / "names.toml",
            **tomllib.loads(sp_list)["discovery"],
        },
        limits={"timeout": "55s"},
        log={"level": "debug"},
    )
    daemon.address = address
    daemon.wait_for("/entities?q=zurich")
    return daemon


@pytest.fixture(scope="module")
def site(shared_world):
    site = shared_world.own(Publisher("sp.test", None))
    client = (NPM / "@theidentityselector/thiss-ds/dist/thiss-ds.js").read_text()
    site.publish("/thiss-ds.js", client, headers={"Content-Type": "text/javascript"})
    chooser = '<!doctype html><script src="thiss-ds.js"></script>'
    site.publish("/chooser", chooser, headers={"Content-Type": "text/html"})
    return site


@pytest.fixture(scope="module")
def chromium(shared_world, daemon, site):
    hosts = {"ds.test": daemon.address, site.host: site.address}
    return shared_world.own(Browser(shared_world.folder / "browser", hosts, scripts=True))


@pytest.fixture
def browser(chromium):
    chromium.devtools("Network.clearBrowserCookies")
    chromium.emulate(1100, 720)
    allow_scripts(chromium, True)
    speak(chromium, "en")
    return chromium


def allow_scripts(browser, allowed: bool):
    browser.devtools("Emulation.setScriptExecutionDisabled", value=not allowed)


def speak(browser, language: str):
    browser.devtools("Emulation.setUserAgentOverride", userAgent="test", acceptLanguage=language)


def begin(browser, typed="", sp=SP, focus="#email"):
    browser.open(f"{ORIGIN}/ds?{urlencode({'entityID': sp, 'return': BACK})}")
    browser.wait_for(f"{focus}:focus")
    if typed:
        browser.press(typed)


def texts(browser, selector: str) -> list[str]:
    found = browser.evaluate(
        f"[...document.querySelectorAll('{selector}')].map(it => it.textContent)"
    )
    return [" ".join(it.split()) for it in found]


def await_suggestion(browser, name: str):
    first = "document.querySelector('[role=option] strong')?.textContent"
    wait_until(lambda: browser.evaluate(first) == name, name)


def chosen(browser) -> str:
    wait_until(lambda: browser.url.startswith(f"{BACK}?"), "the return to the service")
    [entity_id] = parse_qs(urlsplit(browser.url).query)["entityID"]
    return entity_id


def test_with_script_the_keyboard_picks_a_suggestion(browser):
    begin(browser, "zurihc univ")
    await_suggestion(browser, "University of Zurich")
    assert browser.announced()[0] == "combobox"
    assert "found" in browser.evaluate("document.querySelector('[role=status]').textContent")
    browser.press(ESCAPE)
    browser.wait_for("#email[aria-expanded=false]")
    browser.press(DOWN)
    browser.wait_for("#email[aria-expanded=true]")
    browser.press(DOWN + UP)
    browser.wait_for("#email:not([aria-activedescendant])")
    browser.press(DOWN)
    browser.wait_for("#email:focus[aria-activedescendant=option-0] ~ * > [aria-selected=true]")
    browser.press(ENTER)
    assert chosen(browser) == ZURICH


def test_a_click_picks_a_suggestion_in_the_browsers_language(browser):
    speak(browser, "de-CH")
    begin(browser, "uzh")
    await_suggestion(browser, "Universität Zürich")
    browser.click("[role=option]")
    assert chosen(browser) == ZURICH


def test_without_script_the_keyboard_picks_from_a_list(browser):
    allow_scripts(browser, False)
    begin(browser)
    assert browser.announced()[0] == "textbox"
    browser.press(f"universitat zurich{ENTER}")
    browser.wait_for("#results:focus")
    browser.press(TAB)
    assert browser.announced()[:2] == ("button", "University of Zurich uzh.ch")
    browser.press(ENTER)
    assert chosen(browser) == ZURICH


@pytest.mark.parametrize("scripts", [True, False])
def test_an_address_leads_to_a_partner(browser, scripts):
    allow_scripts(browser, scripts)
    begin(browser, f"ann@sales.acme.test{ENTER}")
    assert chosen(browser) == ACME


def test_the_field_is_announced_with_an_example(browser):
    begin(browser)
    assert browser.announced()[2].startswith("For example, Anytown University or name@example.org.")


@pytest.mark.parametrize("scripts", [True, False])
def test_the_last_choice_leads_and_enter_takes_it(browser, scripts):
    allow_scripts(browser, scripts)
    begin(browser, f"ann@uzh.ch{ENTER}")
    assert chosen(browser) == ZURICH
    begin(browser, focus=".choice")
    browser.press(f"{TAB * 2}ann@acme.test{ENTER}")
    assert chosen(browser) == ACME

    begin(browser, focus=".choice")
    assert browser.announced()[:2] == ("button", "Acme Corporation acme.test")
    assert texts(browser, "form:first-of-type strong") == [
        "Acme Corporation",
        "University of Zurich",
    ]
    browser.press(ENTER)
    assert chosen(browser) == ACME


@pytest.mark.parametrize("typed", ["U of E", "예시대학교"])
def test_the_manuals_further_names_find_their_idp(browser, typed):
    begin(browser, typed)
    await_suggestion(browser, "Example University")
    browser.press(DOWN + ENTER)
    assert chosen(browser) == EXAMPLE


def test_the_manuals_list_is_all_that_its_sp_is_offered(browser):
    begin(browser, "university", CHOOSY_SP)
    await_suggestion(browser, "Example University")
    assert texts(browser, ".choice strong") == ["Example University"]
    browser.press(ENTER)
    browser.wait_for("#results:focus")
    assert texts(browser, ".choice strong") == ["Example University"]
    browser.press(TAB + ENTER)
    assert chosen(browser) == EXAMPLE


def test_an_address_off_the_list_is_told_so(browser):
    begin(browser, f"ann@uzh.ch{ENTER}", CHOOSY_SP)
    browser.wait_for("#email[aria-invalid]:focus")
    assert browser.announced()[2].startswith("This service does not offer sign-in through uzh.ch.")


def test_what_is_typed_is_in_no_url_and_no_log(browser, daemon):
    begin(browser, "secret.name@physik.uzh.ch")
    await_suggestion(browser, "University of Zurich")
    fetched = "performance.getEntriesByType('resource').filter(it => it.initiatorType == 'fetch')"
    assert set(browser.evaluate(f"{fetched}.map(it => it.name)")) == {f"{ORIGIN}/ds?suggest"}
    begin(browser, "secret.name")
    browser.press(ENTER)
    browser.wait_for("#problem")
    begin(browser, f"secret name{ENTER}")
    browser.wait_for("#problem")
    assert "secret" not in daemon.log + daemon.get("/metrics").ok().body.decode()


def test_hostile_names_and_logos_stay_text(browser):
    def assert_harmless():
        assert browser.evaluate("document.querySelectorAll('.choice img, .choice b').length") == 0
        assert browser.evaluate("document.scripts.length") == 1
        assert browser.evaluate("document.title") != "run"

    begin(browser, "mallory onerror")
    await_suggestion(browser, MARKUP)
    assert_harmless()
    browser.press(ENTER)
    browser.wait_for("#results:focus")
    assert browser.evaluate("document.querySelector('.choice strong').textContent") == MARKUP
    assert_harmless()
    browser.press(TAB + ENTER)
    assert chosen(browser) == HOSTILE


def states(browser):
    """Brings up each state of the page, and yields its name."""
    allow_scripts(browser, False)
    begin(browser)
    allow_scripts(browser, True)
    yield "without-script"
    begin(browser)
    yield "first"
    browser.press("university of")
    browser.wait_for("[role=option]")
    browser.settle("new Promise(done => requestIdleCallback(done))")
    browser.press(DOWN)
    yield "suggestions"
    begin(browser, "qqqq")
    browser.wait_for("#status:not(:empty)")
    yield "no-suggestion"
    for state, typed, sign in [
        ("matches", "university", ".paging"),
        ("long-names", "mallory", "#results"),
        ("no-match", "qqqq", "#problem"),
        ("perhaps", "ann@uzh.hc", "#problem"),
        ("one-down", "ann@pair.test", ".note"),
    ]:
        begin(browser, typed + ENTER)
        browser.wait_for(sign)
        yield state
    for state, typed, sign in [
        ("own-list-suggestions", "university", "[role=option]"),
        ("own-list", "university" + ENTER, "#results"),
        ("not-offered", "ann@uzh.ch" + ENTER, "#problem"),
    ]:
        begin(browser, typed, CHOOSY_SP)
        browser.wait_for(sign)
        yield state
    begin(browser, f"ann@acme.test{ENTER}")
    chosen(browser)
    begin(browser, focus=".choice")
    yield "last-choice"
    browser.press(f"{TAB * 2}zurich")
    await_suggestion(browser, "University of Zurich")
    yield "last-choice-suggestions"
    browser.press(DOWN + ENTER)
    chosen(browser)
    begin(browser, focus=".choice")
    yield "last-choices"
    speak(browser, "de")
    begin(browser, focus=".choice")
    yield "german"
    browser.open(f"{ORIGIN}/ds?{urlencode({'entityID': SP, 'return': 'https://other.test/'})}")
    yield "error"


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize(("width", "height"), [(320, 640), (1100, 800)], ids=["phone", "desktop"])
def test_every_state_is_accessible_and_styled_and_fits(browser, width, height, scheme):
    browser.emulate(width, height, scheme, scale=2 if width < 600 else 1)
    for state in states(browser):
        if folder := os.environ.get("SCREENSHOTS"):
            Path(folder, f"{width}-{scheme}-{state}.png").write_bytes(browser.screenshot())
        assert browser.evaluate("getComputedStyle(document.body).margin") == "0px", state
        assert browser.evaluate("document.documentElement.scrollWidth") <= width, state
        assert browser.violations() == [], state


def test_thiss_ds_searches_and_looks_up_from_another_origin(browser, site):
    browser.open(f"{site.origin}/chooser")
    mdq = f"{ORIGIN}/entities/"
    found = browser.settle(f"thiss.json_mdq_search('Universität Zürich', '{mdq}', '{SP}', 'any')")
    assert (found[0]["entityID"], found[0]["title"]) == (ZURICH, "University of Zurich")

    service = f"new thiss.DiscoveryService('{mdq}', '{site.origin}/ps', 'test')"
    assert browser.settle(f"{service}.mdq('{ZURICH}')") == found[0]
    assert browser.settle(f"{service}.mdq('{ACME}')") is None
    # thiss-js warns the user of an SP that this look-up does not find.
    sp = browser.settle(f"thiss.json_mdq_get_sp('{SP}', '{mdq}')")
    assert (sp["entityID"], sp["title"]) == (SP, "Research Data Archive")
    answer = f"thiss.ds_response_url({json.dumps(found[0])}, {{return: '{BACK}'}})"
    assert browser.settle(answer) == f"{BACK}?entityID={ZURICH}"


def tidied(value):
    """pyFF passes white space on as it is."""
    if isinstance(value, dict):
        return {key: tidied(it) for key, it in value.items() if tidied(it)}
    if isinstance(value, list):
        return [tidied(it) for it in value]
    return " ".join(value.split()) if value else None


def agree(field, ours, theirs) -> bool:
    if field == "geo" and theirs and not re.fullmatch(r"[-\d.]+", theirs["lat"]):
        return ours is None
    if field == "geo" and ours and theirs:
        # pyFF loses the first character of a latitude, and keeps the URI's parameters.
        same_longitude = ours["long"] == theirs["long"].split(";")[0]
        return same_longitude and theirs["lat"] in (ours["lat"], ours["lat"][1:])
    if field == "privacy_statement_url" and theirs:
        return ours == theirs.replace("'", "%27")
    return ours == theirs


def test_the_fields_are_those_of_pyff(daemon, sample):
    script = Path(__file__).with_name("browser") / "ask_pyff.py"
    theirs = json.loads(run(edugain.PYFF / "bin/python", script, sample, timeout=600).stdout)
    listed = {it["entityID"] for it in daemon.get("/DiscoFeed").ok().json}
    compared, differences = set(), []
    for their in theirs:
        entity_id = their["entityID"]
        assert (entity_id in listed) == (their["hidden"] == "false"), entity_id
        if entity_id not in listed:
            continue
        digest = hashlib.sha1(entity_id.encode()).hexdigest()
        ours = tidied(daemon.get(f"/entities/%7Bsha1%7D{digest}.json").ok().json)
        their = tidied(their)
        for field in (their.keys() | ours.keys()) - {"id"}:
            compared.add(field)
            if not agree(field, ours.get(field), their.get(field)):
                differences.append((field, entity_id, ours.get(field), their.get(field)))
    assert compared > {"title", "title_langs", "scope", "entity_icon_url", "geo", "keywords"}
    assert not differences, "\n".join(map(str, differences))
