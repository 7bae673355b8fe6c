"""The manual's pages, and their code blocks."""

import re
import textwrap

from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.S | re.M)


def blocks(page):
    """The language and the text of each, and the file that the reader is told to save it as."""
    parts = FENCE.split(page.read_text("utf-8"))
    for before, kind, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        name = re.search(r"[Ss]ave this (?:one )?as `(.*?)`", before)
        yield kind, textwrap.dedent(text), name and name[1]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def shown_as(words):
    """A pattern for quoted words, in which `...` stands for anything."""
    return ".*".join(map(re.escape, words.split("...")))
