"""Validation under the OASIS schemas of metadata and its extensions, as Debian ships them."""

from pathlib import Path

from .process import run

SCHEMA = Path(__file__).with_name("metadata.xsd")
XMLLINT_INVALID = 3


def violations(xml: bytes) -> list[str]:
    command = ["xmllint", "--nonet", "--noout", "--nowarning", "--schema", SCHEMA, "-"]
    done = run(*command, input=xml, text=False, check=False)
    assert done.returncode in (0, XMLLINT_INVALID), done.stderr
    return done.stderr.decode(errors="replace").splitlines() if done.returncode else []
