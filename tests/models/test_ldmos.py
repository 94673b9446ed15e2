"""The LDMOS model against ngspice: its own subcircuit, and two level-1 transistors with a resistor."""

import re

import numpy as np
import pytest

from workbench.extraction.methods.dc.ldmos_dc import PARAMETERS
from workbench.models.builtin.ldmos import Size, at_conditions, operating_point, subcircuit
from workbench.models.engines.ngspice import ngspice_version, simulate
from workbench.models.spice.dialects import dialect_for

TYPICAL = {spec.name: spec.default for spec in PARAMETERS} | {
    "BETA": 5e-3,
    "BETA2": 8e-3,
    "K2": 0.03,
    "UB": 0.02,
    "ETAB": 1e-3,
}


def sweep(card, sign=1, vb=0.0, drain=(-1, 30, 0.5), size=""):
    low, high, step = (sign * v for v in drain)
    (run,) = simulate(
        f"bench\n{card}X1 d g 0 b dut {size}\nVd d 0 0\nVg g 0 0\nVb b 0 {sign * vb}\n.options reltol=1e-7 vntol=1e-9\n"
        f".dc Vd {low} {high} {step} Vg {-sign} {8 * sign} {sign}\n.end\n"
    )
    return sign * run["v(g)"], sign * run["v(d)"], -sign * run["i(vd)"], run


@pytest.mark.parametrize(("sign", "vb", "vth"), [(1, 0.0, 0.8), (-1, -2.0, 1.1), (1, -3.0, -1.5)])
def test_the_subcircuit_gives_our_curves(ngspice, sign, vb, vth):
    values = TYPICAL | {"VTH": vth, "KBULK": 0.2 * sign}
    vg, vd, current, run = sweep(subcircuit(values, sign, 85.0), sign, vb)
    ours = operating_point(values, vg, vd, np.full_like(vg, vb), 85.0)
    assert current == pytest.approx(ours.current, rel=1e-5, abs=1e-10)
    assert sign * run["v(x1.di)"] == pytest.approx(ours.inner, abs=1e-4)


@pytest.mark.parametrize("dialect", ["ngspice", "hspice", "spectre", "xyce"])
def test_the_subcircuit_follows_our_laws_of_width_and_temperature(ngspice, dialect):
    values = TYPICAL | {"WREF": 2e-5, "MREF": 2.0, "TNOM": 40.0, "DW": -3e-7, "DWD": 2e-6, "VTHW": 2e-7, "RFIX": 4.0}
    values |= {"TCV": 2e-3, "BEX": -1.5, "THEX": -0.4, "KEX": -1.0, "REX": 2.1, "QEX": -0.5, "RQEX": 0.8}
    card = subcircuit(values, -1, 40.0)
    if dialect != "ngspice":
        assert re.search(r"w=2e-05 mult=2\b", dialect_for(dialect).translated(card))
        return
    vg, vd, current, _ = sweep(f"{card}.temp 125\n", -1, -1.0, size="w=5u mult=3")
    ours = operating_point(at_conditions(values, Size(5e-6, 3), 125.0), vg, vd, np.full_like(vg, -1.0), 125.0)
    assert current == pytest.approx(ours.current, rel=1e-5, abs=1e-10)


def test_the_simulator_s_multiplier_gives_devices_in_parallel(ngspice):
    if ngspice_version() < 46:
        pytest.skip("ngspice 39 does not apply m to behavioural sources")
    card = subcircuit(TYPICAL)
    assert sweep(card, size="m=3")[2] == pytest.approx(3 * sweep(card)[2], rel=1e-5, abs=1e-10)


def test_without_refinements_it_is_two_square_law_transistors_and_a_resistor(ngspice):
    card = (
        ".subckt dut d g s b\nM1 m g s b one\nM2 di g m b two\nR1 d di 100\n"
        ".model one nmos vto=0.8 kp=5m\n.model two nmos vto=0.3 kp=8m\n.ends\n"
    )
    vg, vd, current, _ = sweep(card, drain=(0.1, 30, 0.5))
    plain = dict.fromkeys(["THETA", "KSAT", "KBULK", "LAMBDA", "ETA", "GAMMA", "KG", "KD", "RQS"], 0.0)
    ours = operating_point(TYPICAL | plain, vg, vd, 0 * vg).current
    assert ours[vg >= 3] == pytest.approx(current[vg >= 3], rel=0.03)


def test_in_quasi_saturation_the_gate_lowers_the_inner_voltage_and_hardly_raises_the_current():
    vg = np.linspace(1, 12, 45)
    solution = operating_point(TYPICAL | {"KG": 0.0, "RQS": 2e3}, vg, 0 * vg + 20, 0 * vg)
    gm = np.diff(solution.current)
    assert (np.diff(solution.inner) < 0).all()
    assert 0 < gm[-1] < 0.02 * gm.max()


def test_a_guess_does_not_change_the_answer():
    rng = np.random.default_rng(1)
    bias = rng.uniform(-3, 12, 500), rng.uniform(0, 60, 500), rng.uniform(-5, 0.3, 500)
    guessed = operating_point(TYPICAL, *bias, guess=rng.uniform(-5, 70, 500))
    assert guessed.current == pytest.approx(operating_point(TYPICAL, *bias).current, rel=1e-7, abs=1e-18)
