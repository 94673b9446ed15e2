"""The manual's pages, as the tests read them."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
DOCS = ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text("utf-8")


def examples(page, language):
    return [code for stated, code in _FENCE.findall(text(page)) if stated == language]


def prose(page):
    return _FENCE.sub("", text(page))


def section(page, heading):
    """From a heading to the next one of any level."""
    return re.search(rf"^#+ {re.escape(heading)}\n(.*?)(?=^#+ |\Z)", prose(page), re.MULTILINE | re.DOTALL)[1]


def rows(markdown):
    """The cells of a table's rows, without its head."""
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split(" | ")] for line in lines[2:]]


def code_words(markdown):
    return re.findall(r"`([^`\n]+)`", markdown)
