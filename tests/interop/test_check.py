"""`samlmd check`, as a person at a terminal meets it."""

import gzip

import pytest

from harness import metadata, xmlsec
from harness.daemon import check, samlmd

IDP, SP = "https://idp.example.test/idp", "https://sp.example.test/sp"
MDRPI = "urn:oasis:names:tc:SAML:metadata:rpi"
REGISTRATION = f'<RegistrationInfo xmlns="{MDRPI}" registrationAuthority="urn:example:a"/>'
END = "2040-01-01T00:00:00Z"


def test_report_names_the_signature_the_entities_and_what_was_skipped(world):
    key, file = world.key(), world.folder / "feed.xml"
    members = [metadata.entity(IDP), metadata.entity(SP, validUntil="2020-01-01T00:00:00Z")]
    file.write_bytes(xmlsec.sign(metadata.group(*members, validUntil=END), key))
    done = samlmd("check", file, "--cert", key.cert_file, "--at", "2030-01-01T00:00:00Z")
    assert done.stdout.splitlines() == [
        "signature   pinned: made by a key given with --cert",
        f"valid until {END}",
        f"entity      {IDP}",
        f"skipped     {SP}: the entity expired at 2020-01-01T00:00:00Z",
    ]


@pytest.mark.parametrize(
    ("xml", "options", "status", "cause"),
    [
        (metadata.entity(IDP, validUntil=END), ["--at", END], 1, f"expired at {END}"),
        (metadata.entity(IDP, validUntil=END), ["--at", "2040-01-01"], 1, f"expired at {END}"),
        (metadata.group(), [], 1, "the group is empty"),
        (metadata.group(metadata.entity("")), [], 1, "no entityID"),
        ("<html/>", [], 1, "not SAML 2.0 metadata"),
        (gzip.compress(metadata.entity(IDP).encode()), [], 1, "gzip"),
        ("", [], 1, "no root element"),
        (None, [], 2, "No such file"),
        (metadata.entity(IDP), ["--cert", "/dev/null"], 2, "no certificate"),
        (metadata.entity(IDP), ["--at", "tomorrow"], 2, "--at"),
    ],
    ids=["expired", "date", "empty", "no-id", "html", "gzip", "blank", "absent", "cert", "time"],
)
def test_failure_has_its_status_and_names_its_cause(tmp_path, xml, options, status, cause):
    file = tmp_path / "metadata.xml"
    if xml is not None:
        file.write_bytes(xml.encode() if isinstance(xml, str) else xml)
    done = samlmd("check", file, *options, check=False)
    assert (done.returncode, done.stdout) == (status, "")
    assert cause in done.stderr


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_document_may_come_through_a_pipe(name):
    assert IDP in samlmd("check", name, input=metadata.entity(IDP)).stdout


@pytest.mark.parametrize(
    ("on_group", "on_entity"), [(REGISTRATION * 2, ""), ("", REGISTRATION * 2), (REGISTRATION,) * 2]
)
def test_breach_of_mdrpi_is_reported_once(on_group, on_entity):
    member = metadata.entity(IDP, extensions=on_entity)
    xml = metadata.group(member, extensions=on_group, cacheDuration="PT1H")
    [warning] = check(xml.encode())["warnings"]
    assert "mdrpi:RegistrationInfo must not appear" in warning
