"""The code blocks of docs/, so that tests run what the manual says."""

import re

from .daemon import PROJECT


def blocks(page: str, language: str, folder="", under: str | None = None) -> list[str]:
    """The blocks in this language, with `folder` in place of /etc/samlmd.

    They are those of the whole page, or those `under` one second-level heading.
    """
    content = (PROJECT / "docs" / page).read_text()
    if under:
        [content] = re.findall(rf"^## {re.escape(under)}\n(.*?)(?=^## |\Z)", content, re.M | re.S)
    found = re.findall(rf"^```{language}\n(.*?)^```", content, re.M | re.S)
    return [text.replace("/etc/samlmd", str(folder)) for text in found]


def block(page: str, language: str, folder="", under: str | None = None) -> str:
    """The first of `blocks`."""
    return blocks(page, language, folder, under)[0]
