"""What a release lets programs rely on: import paths, arguments, commands, options, settings and parameters.

`python -m tests.released.surface` adds today's to `surface.txt`. Run it before each release, and never remove a line.
"""

import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

import click

PINNED = Path(__file__).with_name("surface.txt")


def pinned(kind):
    """The rest of each line of this kind."""
    lines = (line.partition(" ") for line in PINNED.read_text("utf-8").splitlines())
    return [rest for first, _, rest in lines if first == kind]


def documented_paths(root):
    """The dotted names on the manual's pages. Some leave out `workbench.` at the front."""
    paths = set()
    for page in [root / "README.md", *(root / "docs").rglob("*.md")]:
        text = page.read_text("utf-8")
        paths |= set(re.findall(r"\b(?:workbench|instruments)(?:\.\w+)+", text))
        paths |= {
            f"workbench.{path}" for path in re.findall(r"`((?:extraction|document|models|measurement)\.[\w.]+)`", text)
        }
        for module, names in re.findall(r"from ((?:workbench|instruments)[\w.]*) import ([\w, ]+)", text):
            paths |= {f"{module}.{name.strip()}" for name in names.split(",")}
    return paths


def _call(function):
    """Such as `(data, method, settings=, *, hold=)`, where `=` marks what may be left out."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            words.append(each.name + "=" * (each.default is not each.empty))
    return f"({', '.join(words)})"


def _own(module):
    if hasattr(module, "__all__"):
        return module.__all__
    defined = re.findall(r"^(?:def |class )?([A-Za-z]\w+)(?:\(|:| =)", inspect.getsource(module), re.MULTILINE)
    return [name for name in defined if name in vars(module)]


def _named(path, found):
    if inspect.ismodule(found):
        yield f"module {path}"
        for name in _own(found):
            yield from _named(f"{path}.{name}", getattr(found, name))
    elif inspect.isclass(found):
        made = dataclasses.is_dataclass(found) or "__init__" in vars(found)
        yield f"call {path}{_call(found)}" if made else f"name {path}"
        for name in vars(found):
            if not name.startswith(("_", "model_")) and not (made and name in inspect.get_annotations(found)):
                yield from _named(f"{path}.{name}", getattr(found, name))
    else:
        yield f"call {path}{_call(found)}" if inspect.isfunction(found) or inspect.ismethod(found) else f"name {path}"


def names(paths):
    for path in paths:
        try:
            found = pkgutil.resolve_name(path)
        except (ImportError, AttributeError):
            continue  # a file's name, or words that only look like a path
        yield from _named(path, found)


def _settings(owner, settings):
    return (f"{owner} setting {key}" for key in settings.model_fields)


def words():
    """What is named in commands, scripts and saved files."""
    from instruments.catalog import MODELS
    from workbench.cli.main import _workbench
    from workbench.data.facts import Facts
    from workbench.extraction import METHODS
    from workbench.formats import FORMATS
    from workbench.measurement.routines import ROUTINES

    context = click.Context(_workbench)
    for name in _workbench.list_commands(context):
        yield f"command {name}"
        for each in _workbench.get_command(context, name).params:
            yield from (
                f"command {name} option {spelling}"
                for spelling in each.opts + each.secondary_opts
                if spelling[0] == "-"
            )
    for name, method in METHODS.items():
        yield from _settings(f"method {name}", method.settings)
        yield from (f"method {name} parameter {each.name} {each.unit}".strip() for each in method.parameters)
    for name, routine in ROUTINES.items():
        yield from _settings(f"routine {name}", routine.settings)
    yield from _settings("facts", Facts)
    for name, entry in FORMATS.items():
        yield from (f"format {name} {extension}".strip() for extension in ("", *entry.extensions))
    for name, model in MODELS.items():
        yield from (f"instrument {name} {model.role} {unit}".strip() for unit in ("", *model.units))


if __name__ == "__main__":
    import workbench

    root = Path(workbench.__file__).parents[1]
    lines = {*names({"workbench", *documented_paths(root)}), *(f"word {word}" for word in words())}
    PINNED.write_text("\n".join(sorted({*PINNED.read_text("utf-8").splitlines(), *lines})) + "\n", "utf-8")
