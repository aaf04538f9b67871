"""The README, the pages under ``docs`` and the model cards, as their blocks, commands, links and anchors."""

import re
import shlex
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("README.md", "docs/*.md", "models/**/*.md")
    for path in sorted(ROOT.glob(pattern))
]
SHELLS = ("sh", "bash", "")


class Block(NamedTuple):
    """Code: a fenced block, or a span within a line, whose `language` is ``"span"``."""

    section: str
    line: int
    language: str
    text: str

    @property
    def commands(self):
        """Its lines without comments, each with its continuations."""
        lines = (
            re.sub(r"(^|\s)#.*", "", line).strip() for line in self.text.replace("\\\n", " ").splitlines()
        )
        return list(filter(None, lines))


class Page(NamedTuple):
    blocks: list[Block]
    links: list[str]
    anchors: set[str]

    def code(self, *languages, section=None):
        """Its blocks in these languages, under one heading if that is given."""
        return [
            each for each in self.blocks if each.language in languages and section in (None, each.section)
        ]


@cache
def read_page(name):
    page, section, seen = Page([], [], set()), "", Counter()
    tokens = MarkdownIt("commonmark").enable("table").parse((ROOT / name).read_text("utf-8"))
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "fence":
            page.blocks.append(Block(section, token.map[0] + 1, token.info, token.content))
        if before and before.type == "heading_open":
            section = "".join(child.content for child in token.children)
            anchor = re.sub(r"[^\w -]", "", section.lower()).replace(" ", "-")  # As GitHub makes them.
            page.anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
        for child in token.children or ():
            if child.type == "code_inline":
                page.blocks.append(Block(section, token.map[0] + 1, "span", child.content))
            elif child.type in ("link_open", "image"):
                page.links.append(child.attrs.get("href") or child.attrs["src"])
    return page


def calls(command):
    """The arguments of each call of sigwatch in a line of shell, be it in a pipe, under sudo or in Docker."""
    command = re.sub(r"docker compose exec \S+", "", command)
    if not re.search(r"(^|[ /])sigwatch ", command):
        return []
    words = shlex.shlex(command, posix=True, punctuation_chars="|&;<>")
    words.whitespace_split = True
    programs = [[]]
    for word in words:
        if set(word) <= set("|&;<>"):
            programs.append([])
        elif programs[-1] or not re.match(r"sudo$|time$|\w+=", word):
            programs[-1].append(word)
    return [each[1:] for each in programs if each[1:] and re.fullmatch(r"(.*/bin/)?sigwatch", each[0])]
