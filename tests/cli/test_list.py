import json

import pytest

from workbench import __version__
from workbench.data.folders import user_folder
from workbench.extraction import METHODS
from workbench.formats import FORMATS
from workbench.measurement.routines import ROUTINES


def test_every_routine_method_and_format_is_listed_with_its_settings(workbench):
    words = set(workbench("list").out.replace(":", " ").split())
    assert {*ROUTINES, *METHODS, *FORMATS} <= words
    for owner in (*ROUTINES.values(), *METHODS.values()):
        assert set(owner.settings.model_fields) <= words


def test_one_name_as_json(workbench):
    found = json.loads(workbench("list INT_BJT --json").out)
    assert list(found) == ["routines"] and list(found["routines"]) == ["int-bjt"]
    stop = found["routines"]["int-bjt"]["settings"]["stop"]
    assert (stop["default"], stop["unit"]) == (-1.0, "V")


@pytest.mark.parametrize("command", ["list", "emulate", "measure", "convert", "extract"])
def test_help(workbench, command):
    assert f"\n  {command} " in workbench("--help").out
    assert workbench(f"{command} --help").out.startswith(f"Usage: workbench {command} ")


def test_version(workbench):
    assert workbench("--version").out == f"Probe Workbench {__version__}\n"


def test_a_console_that_lacks_the_symbols(spawn):
    process = spawn("list", PYTHONIOENCODING="ascii")
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert "10 uA" in out and "degC" in out


def test_own_strategies_are_listed_with_their_method(workbench):
    (user_folder("strategies") / "mine.toml").write_text('model = "mos1"\ntitle = "Only VTO"\n[[steps]]\n')
    (user_folder("strategies") / "cut.toml").write_text("model = ")
    text = workbench("list", "mos1").out
    assert "Only VTO" in text
    assert "cut.toml: The strategy is not valid TOML" in text
