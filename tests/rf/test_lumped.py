"""Dummies that are transmission lines, from the lines' own equations."""

import warnings

import numpy as np
import pytest

import workbench as wb
from tests.rf.on_wafer import dummies, embedded, from_y
from workbench.cli.main import main
from workbench.formats import write
from workbench.rf.deembedding import METHODS, DummyWarning
from workbench.rf.dummies import check_dummies

FREQ = np.linspace(0.5e9, 30e9, 60)


def lines(delay, z=50.0, pad=15e-15, noise=1e-3, freq=FREQ):
    w, rng = 2 * np.pi * freq, np.random.default_rng(0)
    gamma, one = 1j * w * delay + 0.02 * np.sqrt(w * delay) * (1 + 1j), np.eye(2)
    pads = (1j * w * pad)[:, None, None] * one
    t, both = np.tanh(gamma)[:, None, None], 2 * gamma[:, None, None]
    inside = {"open": t * one, "short": one / t, "thru": one / np.tanh(both) - (1 - one) / np.sinh(both), "pad": 0}
    found = {role: from_y(pads + y / z, freq) for role, y in inside.items()}
    return {r: d.with_columns({"s": d["s"] + noise * rng.standard_normal(d["s"].shape)}) for r, d in found.items()}


def codes(method, given):
    return [code for code, _ in check_dummies(method, given)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("z", [35.0, 50.0, 80.0])
def test_lines_are_told_from_short_leads(method, z):
    for delay in (4e-12, 10e-12, 25e-12, 60e-12):
        assert "dummy-not-lumped" in codes(method, lines(delay, z)), delay
    for delay in (0.2e-12, 1e-12):
        assert "dummy-not-lumped" not in codes(method, lines(delay, z, noise=3e-3)), delay


def test_the_warning_gives_the_delay():
    (message,) = [text for code, text in check_dummies("open-short", lines(60e-12, pad=0)) if "lumped" in code]
    assert "about 60 ps" in message


def test_long_lines_are_not_blamed_on_the_contact_or_taken_as_swapped():
    for start in (0.5e9, 3e9, 8e9):
        assert codes("open-short", lines(60e-12, freq=np.linspace(start, 30e9, 101))) == ["dummy-not-lumped"]


def test_python_warns_of_lines_and_not_of_lumped_dummies():
    with pytest.warns(DummyWarning, match="transmission lines"):
        wb.deembed(embedded(FREQ), "open-short", lines(20e-12))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wb.deembed(embedded(), "open-short", dummies())


def test_the_command_line_warns_once(tmp_path, capsys, recwarn):
    for name, data in (lines(20e-12) | {"dut": embedded(FREQ)}).items():
        write(data, tmp_path / f"{name}.s2p")
    options = [f"--{role}={tmp_path / role}.s2p" for role in ("open", "short")]
    assert not main(["deembed", str(tmp_path / "dut.s2p"), *options, "-o", str(tmp_path / "bare.s2p")])
    assert capsys.readouterr().err.count("transmission lines") == 1
    assert not recwarn.list
