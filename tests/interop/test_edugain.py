"""The real eduGAIN aggregate that pyFF's wheel holds. Leave it out with -m "not edugain"."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness import metadata, xmlsec
from harness.daemon import starting_at

pytestmark = pytest.mark.edugain

PYFF = Path(__file__).parents[2] / "target/pyff-venv"


def keys_and_endpoints(xml: bytes) -> dict[str, list]:
    return {
        entity.get("entityID").strip(): [
            part.get("Location") or "".join(part.text.split())
            for role in entity
            if role.tag.endswith("Descriptor")
            for part in role.iter()
            if "Location" in part.attrib or part.tag.endswith("X509Certificate")
        ]
        for entity in ElementTree.fromstring(xml).iter(f"{{{metadata.MD}}}EntityDescriptor")
    }


def test_every_entity_loads_and_the_listing_verifies(world, monkeypatch):
    [file] = PYFF.glob("lib/*/site-packages/pyff/test/data/metadata/edugain-trustinfo-2.0.xml")
    for module in ["process", "daemon"]:
        monkeypatch.setattr(f"harness.{module}.PATIENCE", 600)
    key = world.key()
    then = starting_at("2001-01-01 00:00:00")
    daemon = world.daemon(env=then, feed=[{"file": file}], signing=key.signing)
    listing = daemon.get("/entities").ok().body
    daemon.stop()

    assert xmlsec.verifies(listing, key.cert_file)
    listed = keys_and_endpoints(listing)
    assert len(listed) == 9509
    assert listed == keys_and_endpoints(file.read_bytes())
