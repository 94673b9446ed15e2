import os
import subprocess
import sys

import numpy as np
import pytest

from workbench.data import Cancelled
from workbench.models.engines.ngspice import SimulatorError, simulate
from workbench.models.spice.card import model_card

RC = "rc\nv1 a 0 dc 1 ac 1\nr1 a b 1k\nr2 b 0 1k\nc1 b 0 1n\n"


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script on the PATH in ngspice's place; returns the list of processes that get started."""
    if sys.platform == "win32":
        pytest.skip("needs a POSIX shell")
    started, popen = [], subprocess.Popen

    def record(*args, **kwargs):
        started.append(popen(*args, **kwargs))
        return started[-1]

    def install(script, first_line="#!/bin/sh"):
        (tmp_path / "ngspice").write_text(f"{first_line}\n{script}\n")
        (tmp_path / "ngspice").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        monkeypatch.setattr(subprocess, "Popen", record)
        return started

    return install


def test_real_and_complex_analyses(ngspice):
    analyses = simulate(RC + ".dc v1 0 2 0.5\n.ac dec 3 1k 1meg\n.end\n")
    ac, dc = sorted(analyses, key=lambda vectors: "frequency" not in vectors)
    np.testing.assert_allclose(dc["v(b)"], [0, 0.25, 0.5, 0.75, 1])
    np.testing.assert_allclose(ac["v(b)"], 1 / (2 + 2j * np.pi * ac["frequency"] * 1e-6))


def test_absent(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SimulatorError, match="apt install ngspice"):
        simulate(RC)


def test_a_hung_simulator_is_stopped(stand_in):
    started = stand_in("exec sleep 60")
    with pytest.raises(SimulatorError, match=r"did not finish within 0\.2 s"):
        simulate(RC, timeout=0.2)
    assert started[0].returncode < 0


def test_cancelling_stops_the_simulator(stand_in):
    def cancel():
        raise Cancelled

    started = stand_in("exec sleep 60")
    with pytest.raises(Cancelled):
        simulate(RC, poll=cancel)
    assert started[0].returncode < 0


@pytest.mark.parametrize(
    ("script", "words"),
    [("exit 3", "exit code 3"), ("printf 'Flags: real\\nBinary:\\nab' > out.raw; echo disk full", "disk full")],
)
def test_a_crash_or_damaged_output(stand_in, script, words):
    stand_in(script)
    with pytest.raises(SimulatorError, match=words):
        simulate(RC)


def test_a_program_that_cannot_start(stand_in):
    stand_in("", first_line="#!/no/such/shell")
    with pytest.raises(SimulatorError, match="could not be started"):
        simulate(RC)


@pytest.mark.parametrize(
    ("lines", "words"),
    [("d1 a 0 nosuch\n.op", "nosuch"), ("v2 a 0 2\n.op", "singular"), ("", "ngspice failed")],
)
def test_a_failure_quotes_the_cause(ngspice, lines, words):
    with pytest.raises(SimulatorError, match=words):
        simulate(f"{RC}{lines}\n.end\n")


def test_a_card_loads_whatever_its_notes_hold(ngspice):
    card = model_card("d", {"IS": 1e-14}, ["two\nlines, 5 µm, in C:\\data\\\\", "# " + "long " * 60])
    assert card.isascii()
    (out,) = simulate(f"diode\n{card}v1 a 0 0.6\nd1 a 0 dut\n.op\n.end\n")
    assert -out["i(v1)"][0] == pytest.approx(1e-14 * np.exp(0.6 / 0.025865), rel=2e-3)


def test_a_card_refuses_an_unknown_number():
    with pytest.raises(ValueError, match="CJO"):
        model_card("d", {"CJO": float("nan")})
