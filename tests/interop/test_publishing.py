"""The publisher's commands against BIND, xmlsec1, bash and groff, and the guide as written."""

import re
import shlex

import pytest

from harness import metadata, schemas, xmlsec
from harness.bind import Zone, naptr
from harness.daemon import BINARY, PROJECT, samlmd
from harness.process import run
from harness.publisher import Publisher

IDP = "https://idp.example.org/idp"

# What a zone file, a substitution expression or a regular expression could each take for its own.
AWKWARD = [
    "idp",
    "a.b*c+d?e=f|g",
    "(a)[b]{1}^$",
    "]}{)(",
    "a!b!!",
    'a"b;c d',
    "?a\\b\\1\\",
    "?a=%2F&b=$1#c",
    "zürich/日本",
]

ORGANIZATION = """<md:Organization>
  <!-- Zürich -->
  <md:OrganizationName xml:lang="de">Zürich &amp; <![CDATA[<C>]]>&#13;&#x65E5;</md:OrganizationName>
  <md:OrganizationDisplayName xml:lang='de' >Zürich</md:OrganizationDisplayName>
  <md:OrganizationURL xml:lang="de">https://example.org/</md:OrganizationURL>
</md:Organization>"""
ENTITY = metadata.entity(IDP, metadata.idp(), ORGANIZATION)
DOCUMENTS = {
    "entity": ENTITY,
    "group": metadata.group(ENTITY, metadata.group(metadata.entity("urn:sp", metadata.sp()))),
    "default-namespace": ENTITY.replace("md:", "").replace("xmlns:md", "xmlns"),
    "crlf": f"<!-- before -->\n<?style a?>\n{ENTITY}\n<!-- after -->\n".replace("\n", "\r\n"),
}


def record(*arguments) -> str:
    return samlmd("record", *arguments).stdout


def sign(document: bytes, key, *options) -> bytes:
    files = ("--key", key.key_file, "--cert", key.cert_file)
    return samlmd("sign", "/dev/stdin", *files, *options, input=document, text=False).stdout


def doctor(world, subject: str) -> str:
    return samlmd("doctor", subject, "--config", world.daemon().config).stdout


def test_records_with_awkward_characters_load_in_bind_and_resolve(world):
    cases = {f"https://idp.example.org/{it}": f"/{n}" for n, it in enumerate(AWKWARD)}
    cases["https://idp.bücher.example.org:8443/"] = "/a!b;(c)$&.xml?d=\\1\\&e=%22"
    urls = {it: world.publisher.publish(path, metadata.entity(it)) for it, path in cases.items()}
    world.serve_dns(Zone("example.org", "".join(record(it, url) for it, url in urls.items())))
    daemon = world.daemon()
    for entity_id, url in urls.items():
        answer = daemon.resolve(entity_id).ok().json
        assert (answer["location"], answer["trust"]["grounds"]) == (url, ["dnssec"])
        located = daemon.get("/v1/locate", id=entity_id).ok().json
        assert [it["url"] for it in located["locations"]] == [url]


def test_each_option_of_record_has_its_effect(world):
    aliased, hosted = "https://alias.example.org/idp", "https://many.example.org/any"
    publish = world.publisher.publish
    group = publish("/all.xml", metadata.group(*map(metadata.entity, [aliased, hosted])))
    as_idp = publish("/idp.xml", metadata.entity(IDP))
    as_sp = publish("/sp.xml", metadata.entity(IDP, metadata.sp()))
    lines = [
        "alias CNAME publisher.test.\n",
        record(aliased, group, "--group", "--at-domain"),
        record("https://many.example.org/", group, "--group", "--whole-host", "--ttl", 7),
        record(IDP, publish("/gone.xml", "", 404), "--role", "idp"),
        record(IDP, as_idp, "--role", "idp", "--preference", 20),
        record(IDP, group, "--role", "idp", "--order", 200),
        record(IDP, as_sp, "--role", "sp"),
        record("--email-domain", "example.org", as_idp, "--role", "idp"),
    ]
    world.serve_dns(Zone("example.org", "".join(lines)))
    daemon = world.daemon()
    assert [daemon.resolve(it).ok().json["location"] for it in (aliased, hosted)] == [group] * 2
    assert daemon.get("/v1/locate", id=f"{hosted}2").ok().json["ttl"] <= 7
    assert daemon.resolve(IDP, role="sp").ok().json["location"] == as_sp
    assert daemon.resolve(IDP, role="idp").ok().json["location"] == as_idp
    assert daemon.get("/v1/discover", email="ann@example.org").ok().json["confirmed"]


@pytest.mark.parametrize("kind", ["rsa2048", "p256", "p384"])
@pytest.mark.parametrize("name", DOCUMENTS)
def test_xmlsec1_and_the_schemas_accept_what_sign_writes(world, name, kind):
    key = world.key(kind)
    signed = sign(DOCUMENTS[name].encode(), key, "--valid-for", "14d", "--cache-duration", "6h")
    assert xmlsec.verifies(signed, key.cert_file)
    assert schemas.violations(signed) == []
    assert not xmlsec.verifies(signed.replace(b"/sso", b"/other"), key.cert_file)


@pytest.mark.parametrize("encoding", ["UTF-16", "ISO-8859-1", "windows-1252", "US-ASCII"])
def test_another_encoding_is_signed_with_its_text_intact(world, encoding):
    key, document = world.key("p256"), ENTITY.replace("<!-- Zürich -->", "")
    declared = f'<?xml version="1.0" encoding="{encoding}"?>\n{document}'
    signed = sign(declared.encode(encoding, "xmlcharrefreplace"), key)
    assert xmlsec.verifies(signed, key.cert_file)
    text = run("xmllint", "--xpath", "string(//*[@xml:lang])", "-", input=signed, text=False)
    assert text.stdout.decode() == "Zürich & <C>\r日\n"


def test_sign_replaces_the_signature_of_xmlsec1_with_a_key_from_keygen(world):
    old = world.key()
    (world.folder / "old.xml").write_bytes(xmlsec.sign(ENTITY, old))
    samlmd("keygen", cwd=world.folder)
    signed = samlmd("sign", "old.xml", cwd=world.folder, text=False).stdout
    assert xmlsec.verifies(signed, world.folder / "signer.pem")
    assert old.base64.encode() not in re.sub(rb"\s", b"", signed)


@pytest.mark.parametrize(
    ("kind", "style", "findings"),
    [
        ("rsa2048", {}, []),
        ("rsa2048", {"hash": "sha1"}, ["signature"]),
        ("rsa2048", {"digest": "sha1"}, ["signature"]),
        ("rsa1024", {}, ["signature", "key"]),
    ],
)
def test_doctor_finds_weak_signatures_and_keys(world, kind, style, findings):
    key = world.key(kind)
    entity = metadata.entity(IDP, metadata.idp(key=key), cacheDuration="PT6H")
    url = world.publisher.publish("/idp.xml", xmlsec.sign(entity, key, **style))
    world.serve_dns(Zone("example.org", naptr("idp", url)))
    report = doctor(world, IDP)
    assert re.findall(r"^warning +(\w+) .* is weak.*\n +to mend: ", report, re.M) == findings, (
        report
    )
    assert report.count("warning") == len(findings), report


def test_the_guide_leads_to_a_clean_bill_of_health(world):
    (world.folder / "idp.xml").write_text(metadata.entity(IDP, metadata.idp(key=world.key())))
    guide = (PROJECT / "docs/publishing.md").read_text()
    signing, recording, checking = re.findall(r"^```console\n(.*?)^```", guide, re.M | re.S)

    def follow(session: str, env=None) -> str:
        """Runs its commands, which must print what it shows. `…` stands for the rest of a line."""
        printed = ""
        for command, shown in re.findall(r"^\$ samlmd (.*)\n((?:[^$].*\n)*)", session, re.M):
            done = samlmd(*shlex.split(command), cwd=world.folder, env=env)
            assert done.stderr == ""
            assert not shown or re.fullmatch(re.escape(shown).replace("…", ".*"), done.stdout)
            printed += done.stdout
        return printed

    follow(signing)
    www = world.own(Publisher("www.example.org", world.authority))
    www.publish("/metadata.xml", (world.folder / "metadata.xml").read_bytes())
    world.serve_dns(Zone("example.org", f"www A {www.address}\n{follow(recording)}"))
    assert "confirmed" in follow(checking, {"SAMLMD_CONFIG": world.daemon().config})


def test_bash_completes_commands_and_options():
    script = """
        source <("$0" completions bash)
        COMP_WORDS=(samlmd "$@") COMP_CWORD=$#
        _samlmd samlmd "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}"
    """
    assert run("bash", "-c", script, BINARY, "doc").stdout == "doctor\n"
    assert run("bash", "-c", script, BINARY, "record", "--em").stdout == "--email-domain\n"


def test_groff_sets_the_manual_without_a_warning():
    done = run("groff", "-k", "-man", "-Tutf8", "-ww", "-P-cbou", input=samlmd("man").stdout)
    assert done.stderr == ""
    assert "samlmd config check" in done.stdout
