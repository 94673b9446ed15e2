"""Rules on the source as a whole, beside those that import-linter checks."""

import ast
import graphlib
import re
from pathlib import Path

from workbench.extraction import METHODS

ROOT = Path(__file__).resolve().parents[1]
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("instruments", "workbench")
    for file in (ROOT / package).rglob("*.py")
}


def nodes(file):
    return ast.walk(ast.parse(file.read_bytes()))


def imported(file):
    """Imports inside functions and for type checking count too."""
    for node in nodes(file):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (
                name if (name := f"{node.module}.{each.name}") in MODULES else node.module for each in node.names
            )


def test_no_modules_import_each_other_in_a_circle():
    """import-linter sees circles among siblings. This also sees one through a package's own `__init__`."""
    graph = {name: set(imported(file)) for name, file in MODULES.items() if name != "workbench"}  # that one is lazy
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_window_has_no_loose_files_but_its_entry():
    assert {file.name for file in (ROOT / "workbench" / "ui").glob("*.py")} == {"__init__.py", "app.py"}


def test_the_methods_messages_name_settings_by_label():
    """The window shows a message as it is, and its forms show labels and not keys."""
    keys = {key for method in METHODS.values() for key in method.settings.specs()}
    by_key = re.compile("|".join([*(f"“{key}”" for key in keys), *(rf"\b{key}\b" for key in keys if "_" in key)]))
    found = []
    for name, file in MODULES.items():
        if name.startswith("workbench.extraction"):
            tree = list(nodes(file))
            docstrings = {node.value for node in tree if isinstance(node, ast.Expr)}
            texts = [node.value for node in tree if isinstance(node, ast.Constant) and node not in docstrings]
            found += [(name, text) for text in texts if isinstance(text, str) and " " in text and by_key.search(text)]
    assert found == []
