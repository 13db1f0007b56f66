"""The code blocks of docs/, so that tests run what the manual says."""

import re

from .daemon import PROJECT


def block(page: str, language: str, folder="") -> str:
    """The page's one block in this language, with `folder` in place of /etc/samlmd."""
    content = (PROJECT / "docs" / page).read_text()
    [text] = re.findall(rf"^```{language}\n(.*?)^```", content, re.M | re.S)
    return text.replace("/etc/samlmd", str(folder))
