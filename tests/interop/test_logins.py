"""Whole logins through each stack of docs/stacks.md, which learns its IdPs from samlmd alone."""

import re
import tomllib
from functools import partial

import pytest
import yaml

from harness import idp, metadata
from harness.bind import Zone, naptr
from harness.daemon import samlmd
from harness.manual import block
from harness.mellon import Mellon
from harness.satosa import Satosa
from harness.shibboleth import ServiceProvider
from harness.stacks import ON_THE_SOCKET, PYSAML2, SP

BY_NAPTR = "https://idp.example.test/idp?tenant=a+b%2Fc"
IN_FEED = "urn:example:federation:idp"
UNKNOWN = "urn:example:unknown"

LIBRARIES = {library.name: library for library in [*ON_THE_SOCKET, PYSAML2]}

# How each says: a wrong key, another issuer, an unknown IdP.
REFUSALS = {
    "node-saml": ["Invalid document signature", "another issuer", "not-found"],
    "samlify": ["CERTIFICATE", "ERR_UNMATCH_ISSUER", "not-found"],
    "python3-saml": ["Signature validation failed", "Invalid issuer", "not-found"],
    "ruby-saml": ["Invalid Signature", "Doesn't match the issuer", "not-found"],
    "pysaml2": ["Failed to verify signature", "Failed to verify signature", "status 404"],
    "satosa": ["Failed to verify signature", "Failed to verify signature", "status 404"],
    "shibboleth": ["could not be verified", "could not be verified", "Unknown or Unusable"],
    "shibboleth-files": ["could not be verified", "could not be verified", "Unknown or Unusable"],
    "mellon": ["Failed to verify signature", "Failed to verify signature", "500"],
}


@pytest.fixture(scope="module")
def keys(shared_world):
    return {name: shared_world.key() for name in [BY_NAPTR, IN_FEED, "spare", "encryption"]}


def described(entity_id: str, keys: dict) -> str:
    """An IdP as they come: neither its first key nor its first endpoint is the one to use."""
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


@pytest.fixture(scope="module")
def daemon(shared_world, keys):
    world, folder = shared_world, shared_world.folder
    url = world.publisher.publish("/idp.xml", described(BY_NAPTR, keys))
    world.serve_dns(Zone("example.test", naptr("idp", url)))
    feed = folder / "feed.xml"
    feed.write_text(metadata.group(described(IN_FEED, keys), metadata.entity(SP, metadata.sp())))
    samlmd("keygen", "--algorithm", "rsa2048", cwd=folder)
    settings = tomllib.loads(block("stacks.md", "toml", folder))
    return world.daemon(feed=[{"file": feed}], cache={"preload": [BY_NAPTR]}, **settings)


@pytest.fixture(scope="module", params=REFUSALS)
def stack(request):
    return request.param


@pytest.fixture(scope="module")
def login(stack, shared_world, daemon):
    world, folder = shared_world, shared_world.folder
    if stack in LIBRARIES:
        return partial(LIBRARIES[stack].login, folder, daemon)
    if stack == "satosa":
        source = yaml.safe_load(block("stacks.md", "yaml", folder, under="SATOSA"))
        return world.own(Satosa(folder / stack, world.key(), source, SP)).login
    if stack == "mellon":
        source = reading_an_export(daemon, folder, "apache", "mod_auth_mellon")
        return world.own(Mellon(folder / stack, world.authority, world.key(), source)).login
    if stack == "shibboleth-files":
        source = reading_an_export(daemon, folder, "xml", "Shibboleth SP from files")
    else:
        source = block("stacks.md", "xml", folder)
    sso = "<SSO>SAML2</SSO>"
    site = ServiceProvider(folder / stack, "sp.example.test", world.authority, sso, source, "")
    return world.own(site).login


def reading_an_export(daemon, folder, language: str, heading: str) -> str:
    daemon.resolve(BY_NAPTR).ok()
    samlmd("export", folder / "export", "--socket", daemon.socket)
    settings = block("stacks.md", language, under=heading)
    return settings.replace("/var/lib/samlmd-export", str(folder / "export"))


def answered_by(issuer: str, key) -> idp.Respond:
    def respond(redirect: str):
        assert redirect.startswith(f"{metadata.SIGN_ON}?")
        return idp.respond(redirect, issuer, key)

    return respond


@pytest.mark.parametrize("entity_id", [BY_NAPTR, IN_FEED], ids=["naptr", "feed"])
def test_response_under_the_idps_key_logs_the_user_in(login, keys, entity_id):
    assert login(entity_id, answered_by(entity_id, keys[entity_id])) == idp.USER


@pytest.mark.parametrize("signer", [BY_NAPTR, "encryption"], ids=["another-idps", "encryption"])
def test_response_under_a_wrong_key_is_refused(stack, login, keys, signer):
    assert REFUSALS[stack][0] in login(IN_FEED, answered_by(IN_FEED, keys[signer]))


def test_one_idp_cannot_sign_in_the_name_of_another(stack, login, keys):
    assert REFUSALS[stack][1] in login(BY_NAPTR, answered_by(IN_FEED, keys[BY_NAPTR]))


def test_unknown_idp_starts_no_login(stack, login):
    assert REFUSALS[stack][2] in login(UNKNOWN, pytest.fail)
