"""A program that was written against a release keeps working."""

import importlib
import inspect
import subprocess
import sys

import pytest

from tests.released import json_keys
from tests.released.surface import pinned, words


def _found(path):
    """As `from parent import name` finds it."""
    parent, _, name = path.rpartition(".")
    if parent and hasattr(owner := _found(parent), name):
        return getattr(owner, name)
    return importlib.import_module(path)


def _resolves(path):
    try:
        _found(path)
    except (ImportError, AttributeError):
        return False
    return True


def _takes(function, arguments):
    """Whether the released arguments go to the same names, by position and by keyword, and no others are needed."""
    before, _, after = arguments.partition("*")
    positional, keywords = (part.replace(",", " ").split() for part in (before, after))
    signature = inspect.signature(function)
    plain = [name.rstrip("=") for name in positional + keywords]
    try:
        bound = signature.bind(*plain[: len(positional)], **{name: name for name in plain[len(positional) :]})
        signature.bind(**{name: name for name in positional + keywords if name[-1] != "="})
    except TypeError:
        return False
    return bound.arguments == {name: name for name in plain}


def test_every_released_module_can_be_imported():
    assert all(inspect.ismodule(importlib.import_module(path)) for path in pinned("module"))


def test_every_released_name_is_there():
    paths = pinned("name") + [call.partition("(")[0] for call in pinned("call")]
    assert [path for path in paths if not _resolves(path)] == []


def test_every_released_call_still_fits():
    calls = [call.rstrip(")").split("(") for call in pinned("call")]
    assert [call for call in calls if _resolves(call[0]) and not _takes(_found(call[0]), call[1])] == []


def test_every_released_command_option_setting_and_parameter_is_there():
    assert sorted(set(pinned("word")) - set(words())) == []


@pytest.mark.slow
def test_every_released_json_key_is_there(tmp_path, ngspice):
    assert sorted(set(json_keys.PINNED.read_text("utf-8").split()) - json_keys.keys(tmp_path)) == []


def test_an_old_path_gives_the_same_module_and_works_in_a_new_process():
    code = """
import workbench.document.comparison.gather, workbench.extraction, workbench.models.bipolar.vbic
from workbench.extraction.method import Method
from workbench.models.bipolar import network
assert Method is workbench.extraction.Method
assert workbench.document.comparison.gather is workbench.work.comparison.gather
assert callable(workbench.extraction.fitting.fit) and callable(network.solve)
assert not hasattr(workbench.extraction, "never_there")
"""
    subprocess.run([sys.executable, "-c", code], check=True)
