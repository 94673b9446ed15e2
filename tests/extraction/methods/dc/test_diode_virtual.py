"""The diode methods on what their routines measure by default on the virtual bench."""

import contextlib

import pytest

from workbench.cli.main import main
from workbench.data import UserError
from workbench.extraction import extract
from workbench.formats import read

pytestmark = pytest.mark.slow


def measure(routine, folder):
    path = folder / "diode.csv"
    assert main(["measure", routine, "--bench", "virtual", "-o", str(path)]) == 0
    return read(path)


def estimates_while_arriving(method, data):
    """Any start of a measurement gives an estimate or a message."""
    found = []
    for count in range(1, len(data), 7):
        with contextlib.suppress(UserError):
            found.append(extract(method, [data.select(slice(count))], quick=True))
    return found


def test_diode_iv(tmp_path):
    data = measure("diode-iv", tmp_path)
    result = extract("diode-iv", [data])
    assert {p.status for p in result.parameters.values()} == {"ok"}
    assert result.values()["N"] == pytest.approx(1.02, rel=0.01)
    for name, p in estimates_while_arriving("diode-iv", data)[-1].parameters.items():
        assert abs(p.value - result.values()[name]) < 3 * p.stderr, name
    assert extract("diode-iv", [data], hold=result.values()).rms == pytest.approx(result.rms)


def test_diode_admittance(tmp_path):
    data = measure("admittance", tmp_path)
    result = extract("diode-admittance", [data])
    assert {result.parameters[name].status for name in ("RF", "LF", "VZERO")} == {"ok"}
    assert result.values()["LF"] / result.values()["RF"] == pytest.approx(3e-7, rel=0.02)  # the card's TAUM
    last = estimates_while_arriving("diode-admittance", data)[-1]
    assert last.values()["RF"] == pytest.approx(result.values()["RF"], rel=0.2)
    held = {name: value for name, value in result.values().items() if not name.endswith("ZERO")}
    assert extract("diode-admittance", [data], hold=held).rms == pytest.approx(result.rms)
