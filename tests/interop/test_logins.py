"""Whole logins through each stack of docs/stacks.md, which learns its IdPs from samlmd alone."""

import re

import pytest

from harness import idp, metadata
from harness.bind import Zone, naptr
from harness.idp import REFUSED, USER
from harness.libraries import LIBRARIES
from harness.stacks import STACKS, start_daemon, start_stack

BY_NAPTR = "https://idp.example.test/idp?tenant=a+b%2Fc"
ASKED, OTHER = "urn:example:partner:asked", "urn:example:partner:other"
POST_ONLY, BLANKS = "urn:example:post-only", "urn:example:blanks"
UNKNOWN = "urn:example:unknown"
SCRIPTS = {
    "urn:example:scheme": "javascript:alert(1)",
    "urn:example:markup": 'https://login.example.test/" onsubmit="alert(1)',
}
SPACED, PLUSSED = "An IdP", "An+IdP"
ELSEWHERE = "https://other.example.test/sp"
# Both partners have USER's domain, or the check of addresses would mask any check that is missing.
DOMAINS = {ASKED: ["example.test"], OTHER: ["example.test", "other.example"]}
OTHERS_USER = "bob@other.example"
# For an IdP that speaks for no domain.
NO_ADDRESS = "ann"

# Each stack's words for a wrong key, and for an unknown IdP.
REFUSALS = {
    "node-saml": ["Invalid signature", "not-found"],
    "samlify": ["CERTIFICATE", "not-found"],
    "python3-saml": ["Signature validation failed", "not-found"],
    "ruby-saml": ["Invalid Signature", "not-found"],
    "pysaml2": ["Failed to verify signature", "No supported bindings"],
    "satosa": ["Failed to verify signature", "status 404"],
    "simplesamlphp": ["Unable to validate Signature", "404 Not Found"],
    "shibboleth": ["could not be verified", "Unknown or Unusable"],
    "shibboleth-files": ["could not be verified", "Unknown or Unusable"],
    "mellon": ["Failed to verify signature", "500"],
}

SIGNED = {"both": ["Assertion", "Response"], "assertion": ["Assertion"], "response": ["Response"]}
each_signature = pytest.mark.parametrize("signed", SIGNED.values(), ids=SIGNED)

# The login starts at ASKED. Each case: who signs, and how the Response differs from a sound one.
WRONG = {
    "another-audience": (ASKED, {"audience": ELSEWHERE}),
    "another-recipient": (ASKED, {"recipient": ELSEWHERE}),
    "for-another-application": (
        ASKED,
        {"audience": ELSEWHERE, "recipient": ELSEWHERE, "destination": ELSEWHERE},
    ),
    "unsolicited": (ASKED, {"outer_answers": None, "inner_answers": None}),
    "unsolicited-in-a-new-envelope": (ASKED, {"inner_answers": None}),
    "another-request": (ASKED, {"outer_answers": "_other", "inner_answers": "_other"}),
    "another-request-in-a-new-envelope": (ASKED, {"inner_answers": "_other"}),
    "another-partner": (OTHER, {}),
    "another-partner-in-the-askeds-envelope": (OTHER, {"outer_issuer": ASKED}),
    "another-partner-around-the-askeds-name": (OTHER, {"inner_issuer": ASKED}),
    "in-another-partners-name": (ASKED, {"outer_issuer": OTHER, "inner_issuer": OTHER}),
}

# The cases that a stack wrongly accepts, as the manual says. The login names the IdP that signed.
ADMITTED = {
    "shibboleth": {"another-partner"},
    "shibboleth-files": {"another-partner"},
    "simplesamlphp": {"unsolicited-in-a-new-envelope"},
    "mellon": {
        "another-partner",
        "another-request",
        "another-request-in-a-new-envelope",
        "unsolicited",
        "unsolicited-in-a-new-envelope",
    },
}

WITHOUT_CODE = ["shibboleth", "shibboleth-files", "mellon"]

BLANKS_IN_ROLE = """<md:Extensions xmlns:ui="urn:oasis:names:tc:SAML:metadata:ui">
  <ui:UIInfo><ui:Description xml:lang="en"/><ui:Logo height="1" width="1"> </ui:Logo></ui:UIInfo>
  <ui:DiscoHints><ui:DomainHint/></ui:DiscoHints>
  <Scope xmlns="urn:mace:shibboleth:metadata:1.0"/>
</md:Extensions>"""
BLANKS_BEFORE_SIGN_ON = f"""<md:SingleLogoutService Binding="{metadata.POST}" Location=""/>
<md:NameIDFormat/><md:SingleSignOnService Binding="{metadata.REDIRECT}" Location=""/>"""
BLANKS_AFTER_ROLE = """<md:Organization><md:OrganizationName xml:lang="en">A</md:OrganizationName>
<md:OrganizationDisplayName xml:lang="en"/><md:OrganizationURL xml:lang=""/></md:Organization>
<md:ContactPerson contactType="support"><md:GivenName/><md:EmailAddress/></md:ContactPerson>"""


@pytest.fixture(scope="module")
def keys(shared_world):
    names = [BY_NAPTR, ASKED, OTHER, "spare", "encryption"]
    return {name: shared_world.key() for name in names}


def described(entity_id: str, keys: dict) -> str:
    """A realistic IdP: neither its first key nor its first endpoint is the one to use."""
    others = "".join(
        re.search("<md:KeyD.*KeyDescriptor>", metadata.idp(key=keys[name]), re.S)[0].replace(
            'use="signing"', f'use="{use}"'
        )
        for name, use in [("encryption", "encryption"), ("spare", "signing")]
    )
    role = metadata.idp(key=keys[entity_id]).replace("<md:KeyD", f"{others}<md:KeyD")
    by_post = f'<md:SingleSignOnService Binding="{metadata.POST}" Location="https://post.test/"/>'
    role = role.replace("<md:SingleSignOnService", f"{by_post}<md:SingleSignOnService")
    return metadata.entity(entity_id, role)


def oddities(keys: dict) -> list[str]:
    def by_post(address: str) -> str:
        return metadata.idp(address, keys[ASKED]).replace(metadata.REDIRECT, metadata.POST)

    blanks = (
        metadata.idp(key=keys[ASKED], errorURL="", WantAuthnRequestsSigned="")
        .replace("<md:KeyD", f"{BLANKS_IN_ROLE}<md:KeyD")
        .replace("<ds:X509Data>", "<ds:KeyName/><ds:X509Data><ds:X509SubjectName/>")
        .replace("<md:SingleSignOn", f"{BLANKS_BEFORE_SIGN_ON}<md:SingleSignOn")
    )
    return [
        metadata.entity(POST_ONLY, by_post(metadata.SIGN_ON)),
        *(metadata.entity(it, by_post(address)) for it, address in SCRIPTS.items()),
        metadata.entity(BLANKS, blanks, BLANKS_AFTER_ROLE),
        metadata.entity(SPACED, metadata.idp(key=keys[ASKED])),
        metadata.entity(PLUSSED, metadata.idp(key=keys[OTHER])),
    ]


@pytest.fixture(scope="module")
def daemon(shared_world, keys):
    world, feed = shared_world, shared_world.folder / "feed.xml"
    url = world.publisher.publish("/idp.xml", described(BY_NAPTR, keys))
    world.serve_dns(Zone("example.test", naptr("idp", url)))
    feed.write_text(metadata.group(*oddities(keys)))
    partners = [
        {"name": name, "entity_id": it, "domains": DOMAINS[it]}
        | {"url": world.publisher.publish(f"/{name}", described(it, keys))}
        for name, it in [("asked", ASKED), ("other", OTHER)]
    ]
    daemon = start_daemon(world, [{"file": feed}], partner=partners, cache={"preload": [BY_NAPTR]})
    for entity_id in [BY_NAPTR, ASKED, OTHER]:
        daemon.resolve(entity_id).ok()
    return daemon


@pytest.fixture(scope="module", params=STACKS)
def stack(request):
    return request.param


@pytest.fixture(scope="module")
def login(stack, shared_world, daemon):
    running = start_stack(stack, shared_world, daemon)
    yield running.login
    running.stop()


def answered_by(issuer: str, key, **options) -> idp.Respond:
    def respond(sign_on: idp.SignOn):
        assert sign_on.url.split("?")[0] == metadata.SIGN_ON
        return idp.respond(sign_on, issuer, key, **options)

    return respond


def test_idp_that_publishes_for_itself_logs_the_user_in(login, keys):
    assert login(BY_NAPTR, answered_by(BY_NAPTR, keys[BY_NAPTR], user=NO_ADDRESS)) == NO_ADDRESS


@each_signature
def test_either_signature_logs_the_user_in(login, keys, signed):
    assert login(ASKED, answered_by(ASKED, keys[ASKED], signed=signed)) == USER


def test_response_with_no_signature_is_refused(login, keys):
    assert login(ASKED, answered_by(ASKED, keys[ASKED], signed=[])).startswith(REFUSED)


@pytest.mark.parametrize("signer", [OTHER, "encryption"], ids=["another-idps", "encryption"])
def test_response_under_a_wrong_key_is_refused(stack, login, keys, signer):
    assert REFUSALS[stack][0] in login(ASKED, answered_by(ASKED, keys[signer]))
    for signed in [["Assertion"], ["Response"]]:
        assert login(ASKED, answered_by(ASKED, keys[signer], signed=signed)).startswith(REFUSED)


@pytest.mark.parametrize("signed", ["assertion", "response"])
@pytest.mark.parametrize("case", WRONG)
def test_response_that_is_not_for_this_login_is_refused(stack, login, keys, case, signed):
    signer, changes = WRONG[case]
    result = login(ASKED, answered_by(signer, keys[signer], signed=SIGNED[signed], **changes))
    if case in ADMITTED.get(stack, ()):
        assert result == (USER if signer == ASKED else f"{USER} of {signer}")
    else:
        assert result.startswith(REFUSED)


def test_partner_cannot_assert_anothers_user(stack, login, keys):
    assert login(OTHER, answered_by(OTHER, keys[OTHER], user=OTHERS_USER)) == OTHERS_USER
    for claims in [
        {"user": OTHERS_USER, "mail": [USER]},
        {"mail": [OTHERS_USER]},
        {"mail": [USER, OTHERS_USER]},
        {"mail": [f"{OTHERS_USER}@example.test"]},
        {"mail": ["bob@example.test@other.example"]},
        {"mail": [f"{OTHERS_USER}&amp;speaks_for=example.test"]},
    ]:
        result = login(ASKED, answered_by(ASKED, keys[ASKED], **claims))
        # The manual admits that the stacks without code leave this to the application.
        assert result.startswith(REFUSED) == (stack not in WITHOUT_CODE), (claims, result)


def test_idp_that_publishes_for_itself_cannot_assert_a_partners_user(stack, login, keys):
    result = login(BY_NAPTR, answered_by(BY_NAPTR, keys[BY_NAPTR]))
    assert result.startswith(REFUSED) == (stack not in WITHOUT_CODE)


@pytest.mark.parametrize("name", ["shibboleth", "shibboleth-files"])
def test_shibboleth_takes_a_scoped_attribute_only_within_the_partners_domains(
    shared_world, daemon, keys, name
):
    running = shared_world.own(start_stack(name, shared_world, daemon))

    def user(issuer: str, eppn: str) -> str:
        """It is the eppn, or without one the mail address."""
        return running.login(issuer, answered_by(issuer, keys[issuer], eppn=eppn))

    assert user(ASKED, "carol@example.test") == "carol@example.test"
    assert user(OTHER, OTHERS_USER) == OTHERS_USER
    assert user(ASKED, OTHERS_USER) == USER


def test_response_does_not_finish_a_second_login(login, keys):
    sent = {}

    def respond(sign_on: idp.SignOn):
        form = idp.respond(sign_on, ASKED, keys[ASKED])
        return form | {"SAMLResponse": sent.setdefault("first", form["SAMLResponse"])}

    assert login(ASKED, respond) == USER
    assert login(ASKED, respond).startswith(REFUSED)


def test_plus_in_an_entity_id_does_not_pass_for_anothers_space(login, keys):
    assert login(PLUSSED, answered_by(SPACED, keys[OTHER], user=NO_ADDRESS)).startswith(REFUSED)


def test_idp_that_takes_only_post_logs_the_user_in(login, keys):
    def respond(sign_on: idp.SignOn):
        assert (sign_on.url, bool(sign_on.form)) == (metadata.SIGN_ON, True)
        return idp.respond(sign_on, POST_ONLY, keys[ASKED], user=NO_ADDRESS)

    assert login(POST_ONLY, respond) == NO_ADDRESS


def test_idp_with_empty_fields_logs_the_user_in(login, keys):
    assert login(BLANKS, answered_by(BLANKS, keys[ASKED], user=NO_ADDRESS)) == NO_ADDRESS


def unexpected(sign_on: idp.SignOn):
    pytest.fail(f"a login starts at {sign_on.url}")


@pytest.mark.parametrize("entity_id", SCRIPTS)
def test_script_as_a_sign_on_address_starts_no_login(login, entity_id):
    assert login(entity_id, unexpected).startswith(REFUSED)


def test_unknown_idp_starts_no_login(stack, login):
    assert REFUSALS[stack][1] in login(UNKNOWN, unexpected)


@pytest.mark.parametrize("name", [*(it for it in LIBRARIES if it != "samlify"), "satosa"])
def test_checks_in_a_block_read_an_encrypted_assertion(shared_world, daemon, keys, name):
    running = shared_world.own(start_stack(name, shared_world, daemon))

    def login(**options) -> str:
        respond = answered_by(ASKED, keys[ASKED], encrypted_for=running.key, **options)
        return running.login(ASKED, respond)

    assert login(signed=["Assertion"]) == login(signed=["Response"]) == USER
    assert "not for this login" in login(signed=["Assertion"], inner_answers=None)
    assert login(signed=[]).startswith(REFUSED)
    assert "wrong-issuer" in login(signed=["Assertion"], mail=[OTHERS_USER])
