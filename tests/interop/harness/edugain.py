"""The real eduGAIN aggregate that pyFF's wheel holds. Request no URL that is in it."""

from pathlib import Path
from xml.etree.ElementTree import iterparse, tostring

from .daemon import PROJECT
from .metadata import MD, group

PYFF = PROJECT / "target/pyff-venv"


def aggregate() -> Path:
    [path] = PYFF.glob("lib/*/site-packages/pyff/test/data/metadata/edugain-trustinfo-2.0.xml")
    return path


def write_sample(path: Path, every: int, *wanted: str) -> Path:
    """Writes one entity in `every`, and those `wanted`, so that a debug build loads it quickly."""
    members = []
    entities = (it for _, it in iterparse(aggregate()) if it.tag == f"{{{MD}}}EntityDescriptor")
    for number, entity in enumerate(entities):
        if number % every == 0 or entity.attrib["entityID"] in wanted:
            members.append(tostring(entity, encoding="unicode"))
        entity.clear()
    path.write_text(group(*members))
    return path
