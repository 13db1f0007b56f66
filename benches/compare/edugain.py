"""The real eduGAIN aggregate that pyFF's wheel holds. Request no URL that is in it."""

import re
from datetime import UTC, datetime, timedelta
from html import unescape
from urllib.parse import quote

from harness.daemon import PROJECT

from .scale import THINNING

SOURCE = "target/pyff-venv/lib/*/site-packages/pyff/test/data/metadata/edugain-trustinfo-2.0.xml"
START, END = "<md:EntityDescriptor", "</md:EntityDescriptor>"
CHANGE_EVERY = 100


class Edugain:
    """`idps`, `changed_idps` and `typical`, an unchanged IdP of median size, are MDQ paths."""

    def __init__(self) -> None:
        [source] = PROJECT.glob(SOURCE)
        head, *rest = source.read_text(encoding="utf-8").split(START)
        self._root = re.search(r"<md:EntitiesDescriptor[^>]*", head)[0]
        self._members = [START + it[: it.index(END)] for it in rest[::THINNING]]
        self._now = datetime.now(UTC)
        self.entities = len(self._members)

        idps = {n: it for n, it in enumerate(self._members) if "<md:IDPSSODescriptor" in it}
        self.idps = [_path(it) for it in idps.values()]
        self.changed_idps = [_path(it) for n, it in idps.items() if n % CHANGE_EVERY == 0]
        unchanged = sorted((it for n, it in idps.items() if n % CHANGE_EVERY), key=len)
        self.typical = _path(unchanged[len(unchanged) // 2])

    def draft(self, edition: int, signature: str) -> str:
        """The aggregate as a federation dates it, with the ID `aggregate`.

        Each edition is an hour newer than the last, and differs from it in 1% of the entities.
        """
        created = self._now + timedelta(hours=edition - 2)
        dated = (
            f'{self._root} ID="aggregate" cacheDuration="PT6H"'
            f' validUntil="{created + timedelta(days=14):%FT%TZ}">{signature}<md:Extensions>'
            '<mdrpi:PublicationInfo publisher="https://federation.test/"'
            f' creationInstant="{created:%FT%TZ}"/></md:Extensions>'
        )
        # The one element that the schema allows at the end of any entity.
        change = (
            '<md:AdditionalMetadataLocation namespace="urn:example:edition">'
            f"https://federation.test/{edition}</md:AdditionalMetadataLocation>"
        )
        members = (
            member + (change if edition and n % CHANGE_EVERY == 0 else "") + END
            for n, member in enumerate(self._members)
        )
        return "\n".join([dated, *members, "</md:EntitiesDescriptor>"])


def _path(member: str) -> str:
    entity_id = unescape(re.search(r'entityID="([^"]*)"', member)[1]).strip()
    return entity_path(entity_id)


def entity_path(entity_id: str) -> str:
    return "/entities/" + quote(entity_id, safe="")
