"""Real metadata, from the folder that SAMLMD_CORPUS names.

Its manifest.json lists, for each `file`: the `signature` (valid, invalid or unsigned) under `cert`,
whether that is `weak`, its `references` if more than one, and the number of `entities`.
"""

import json
import os
import re
from pathlib import Path
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest

from harness import metadata, schemas, xmlsec
from harness.bind import Zone, naptr
from harness.daemon import check, starting_at

pytestmark = pytest.mark.corpus

CORPUS = Path(os.environ["SAMLMD_CORPUS"]) if os.environ.get("SAMLMD_CORPUS") else None
MANIFEST = json.loads((CORPUS / "manifest.json").read_text()) if CORPUS else []
SIGNED = [entry for entry in MANIFEST if entry["signature"] != "unsigned"]
VERIFIABLE = [it for it in SIGNED if it["signature"] == "valid" and "references" not in it]
USABLE = [it for it in MANIFEST if it not in SIGNED or it in VERIFIABLE]

# Most of the files have expired since.
DATE = "2001-01-01 00:00:00"
THEN = ("--at", f"{DATE}Z")


def each(entries: list[dict]):
    # With no corpus there is still one case, so that the fixture below fails it.
    cases = [pytest.param(entry, id=entry["file"]) for entry in entries]
    return pytest.mark.parametrize("entry", cases if CORPUS else [None])


@pytest.fixture(autouse=True)
def _corpus_is_named():
    assert CORPUS, 'set SAMLMD_CORPUS, or leave these tests out with -m "not corpus"'


def pinned(entry: dict) -> list:
    if "cert" not in entry:
        return []
    return ["--cert", CORPUS / entry["cert"], *(["--allow-weak"] if entry["weak"] else [])]


def entity_ids(xml: bytes) -> list[str]:
    entities = ElementTree.fromstring(xml).iter(f"{{{metadata.MD}}}EntityDescriptor")
    return [entity.get("entityID") for entity in entities]


@pytest.fixture(scope="module")
def key(shared_world):
    return shared_world.key()


@each(MANIFEST)
def test_check_gives_the_manifests_verdict(entry):
    file = CORPUS / entry["file"]
    report = check(file, *THEN, *pinned(entry))
    if entry not in USABLE:
        assert report.get("code") == "bad-signature"
        assert "references" not in entry or "Reference" in report["detail"]
        return
    assert report.get("signature") == ("pinned" if entry in SIGNED else "none"), report
    seen = {entity["entity_id"] for entity in report["entities"] + report["skipped"]}
    assert len(seen) == entry["entities"]
    assert seen == set(entity_ids(file.read_bytes()))


@each([entry for entry in VERIFIABLE if entry["weak"]])
def test_weak_signature_is_refused_without_allow_weak(entry):
    problem = check(CORPUS / entry["file"], *THEN, "--cert", CORPUS / entry["cert"])
    assert problem.get("code") == "bad-signature"
    assert "allow_weak" in problem["detail"]


@each(SIGNED)
def test_signed_file_is_refused_under_a_wrong_key(entry, key):
    problem = check(CORPUS / entry["file"], *THEN, "--cert", key.cert_file, "--allow-weak")
    assert problem.get("code") == "bad-signature"


@each(SIGNED)
def test_signed_file_is_refused_with_one_byte_changed(entry):
    xml = (CORPUS / entry["file"]).read_bytes()
    comments_blanked = re.sub(rb"<!--.*?-->", lambda it: b" " * len(it[0]), xml, flags=re.S)
    letters = list(re.finditer(rb'\s(?:entityID|Location)="([a-z])', comments_blanked))
    for letter in [letters[0], letters[-1]]:
        changed = xml[: letter.start(1)] + letter[1].upper() + xml[letter.end(1) :]
        assert check(changed, *THEN, *pinned(entry)).get("code") == "bad-signature"


@pytest.mark.parametrize(
    ("file", "signature"),
    [
        ("entra-bom.xml", "self"),
        ("adfs-v4.xml", "self"),
        ("shib-idp-ukf.xml", "none"),
        ("spid-aruba.xml", "self"),
        ("spid-lepida.xml", "self"),
        ("okta.xml", "none"),
    ],
)
def test_real_file_behind_a_signed_naptr_record_comes_back(world, key, file, signature):
    xml = (CORPUS / file).read_bytes()
    [entity_id] = entity_ids(xml)
    url = world.publisher.publish(f"/{file}", xml, headers={"Content-Type": "text/xml"})
    world.serve_dns(Zone(urlsplit(entity_id).hostname, naptr("@", url)))
    daemon = world.daemon(signing=key.signing)

    answer = daemon.resolve(entity_id).ok().json
    assert (answer["entity_id"], answer["source"], answer["location"]) == (entity_id, "dns", url)
    assert answer["trust"] == {"grounds": ["dnssec"], "dnssec": "secure", "signature": signature}
    assert daemon.get("/v1/source", id=entity_id).ok().body == xml
    rendition = daemon.entity(entity_id).ok().body
    assert xmlsec.verifies(rendition, key.cert_file)
    assert roles(rendition) == roles(xml)


def roles(xml: bytes) -> list:
    """The endpoints and certificates of each role."""
    return [
        (role.tag, element.attrib, element.text)
        for role in ElementTree.fromstring(xml)
        if role.tag.endswith("Descriptor")
        for element in role.iter()
        if "Location" in element.attrib or element.tag.endswith("X509Certificate")
    ]


@each(USABLE)
def test_every_usable_entity_is_signed_so_that_xmlsec1_verifies_it(shared_world, key, entry):
    file = CORPUS / entry["file"]
    feed = {"file": file}
    if entry in SIGNED:
        feed |= {"certs": [CORPUS / entry["cert"]], "allow_weak": entry["weak"]}
    daemon = shared_world.daemon(env=starting_at(DATE), feed=[feed], signing=key.signing)
    usable = [entity["entity_id"] for entity in check(file, *THEN, *pinned(entry))["entities"]]
    renditions = [daemon.entity(entity_id).ok().body for entity_id in usable]
    group = daemon.get("/entities").ok().body
    daemon.stop()

    assert [entity_ids(xml) for xml in renditions] == [[entity_id] for entity_id in usable]
    assert sorted(entity_ids(group)) == sorted(usable)
    source_is_valid = not schemas.violations(file.read_bytes())
    for xml in [*renditions, group]:
        assert xmlsec.verifies(xml, key.cert_file), entity_ids(xml)
        if source_is_valid:
            assert schemas.violations(xml) == []
