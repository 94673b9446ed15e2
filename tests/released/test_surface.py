"""A program that was written against a release keeps working."""

import importlib
import inspect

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
