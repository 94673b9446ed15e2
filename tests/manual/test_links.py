"""Every link of the manual leads somewhere, and everything in the product has its place in it."""

import pkgutil
import re

import pytest

from instruments.catalog import MODELS
from tests.manual.pages import DOCS, PAGES, README, ROOT, code_words, prose, text
from workbench.extraction import METHODS
from workbench.formats import FORMATS
from workbench.measurement.routines import ROUTINES


def links(page):
    """(file, anchor) of each relative link and picture."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_and_picture_resolves():
    broken = [
        f"{page.relative_to(ROOT)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.is_file() or (anchor and anchor not in anchors(file))
    ]
    assert not broken, "\n".join(broken)


def test_every_page_and_picture_is_reached_from_the_readme():
    reached, waiting = {README}, [README]
    while waiting:
        new = {file for file, _ in links(waiting.pop())} - reached
        reached |= new
        waiting += [file for file in new if file in PAGES]
    assert {file for file in DOCS.rglob("*") if file.suffix in (".md", ".png", ".svg")} - reached == set()


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("instruments/README.md", MODELS),
        ("methods/README.md", METHODS),
        ("routines.md", ROUTINES),
        ("formats.md", [extension for entry in FORMATS.values() for extension in entry.extensions]),
    ],
)
def test_an_index_names_all_that_is_registered(page, names):
    assert set(names) - set(code_words(text(DOCS / page))) == set()


def test_every_dotted_name_and_source_file_exists():
    missing = []
    for page in PAGES:
        for word in code_words(prose(page)):
            if name := re.match(r"(workbench|instruments)(\.\w+)+", word):
                try:
                    pkgutil.resolve_name(name[0])
                except (ImportError, AttributeError):
                    missing.append(f"{page.name}: {word}")
            for path in re.findall(r"\b(?:tests|workbench|instruments|resources)/[\w/]+\.(?:py|pwb)\b", word):
                if path.islower() and not (ROOT / path).exists():
                    missing.append(f"{page.name}: {path}")
    assert not missing, "\n".join(missing)
