"""Run these with pytest once the plug-in is installed."""

import numpy as np
import pytest
from workbench_example.sm2 import DRIVER

import workbench as wb
from instruments.testing import AnalyzerContract


class TestSm2(AnalyzerContract):
    entry = DRIVER


@pytest.fixture
def curve():
    v = np.linspace(-1, 1, 41)
    i = v / 470 + np.random.default_rng(0).normal(0, 1e-6, v.size)
    return wb.Dataset({"v": v, "i": i}, sweeps=["v"], meta={"TEMP": 25.0})


def test_the_method_finds_the_resistance(curve):
    found = wb.extract("resistor", [curve]).parameters["R"]
    assert (found.value, found.status) == (pytest.approx(470, rel=1e-3), "ok")


def test_a_log_reads_back_as_it_was_written(curve, tmp_path):
    wb.write(curve, tmp_path / "r.ivlog")
    assert wb.read(tmp_path / "r.ivlog") == curve


def test_a_wrong_log_is_refused(tmp_path):
    (tmp_path / "r.ivlog").write_text('{"volts": [0, 1], "amps": [0]}')
    with pytest.raises(wb.UserError, match="two lists of as many numbers"):
        wb.read(tmp_path / "r.ivlog")
