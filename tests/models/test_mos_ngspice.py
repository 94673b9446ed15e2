"""The batched circuits against plain netlists with one transistor in each."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from workbench.data.errors import Cancelled, UserError
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import mosfet
from workbench.models.engines.ngspice import SimulatorError, simulate
from workbench.models.model import BiasPoints, Model
from workbench.models.spice.card import model_card

BSIM3 = {"LEVEL": 8, "VERSION": 3.3, "TOX": 8e-9, "RSH": 20}
CARDS = [
    {"LEVEL": 2, "TOX": 2e-8, "NSUB": 2e16, "NFS": 5e11, "RS": 30, "RD": 30, "VMAX": 6e4},
    {"LEVEL": 5, "TOX": 0.02, "VDD": 3, "VGG": 3, "VBB": -3},
    BSIM3,
    {"LEVEL": 14, "VERSION": 4.8, "TOXE": 8e-9},
]


def table(count, **given):
    usual = {"vgs": 2, "vds": 0, "vbs": 0, "w": 1e-5, "l": 2e-6, "m": 1, "temp": 27, "area": 0, "perimeter": 0}
    return {name: np.broadcast_to(np.array(value, float), count) for name, value in (usual | given).items()}


ANY_LEVEL = Model("any", mosfet.TERMINALS, (), mosfet.NGSPICE, mosfet.SPICE)


def run(cards, columns, quantity="id", polarity=1, poll=lambda: None, timeout=60):
    points = Points(columns | {quantity: columns["w"], "curve": columns["w"]}, (), (), polarity)
    return MOS.compute(replace(ANY_LEVEL, engine=replace(mosfet.NGSPICE, timeout=timeout)), cards, points, poll)


def alone(card, polarity, point):
    netlist = model_card("nmos" if polarity > 0 else "pmos", card)
    netlist += "".join(f"v{node} {node} 0 {polarity * point[f'v{node}s']}\n" for node in "dgb")
    netlist += f"m1 d g 0 b dut w={point['w']} l={point['l']} m={point['m']}\n.temp {point['temp']}\n"
    return -polarity * simulate(f"one\n{netlist}.options reltol=1e-8 gmin=1e-20\n.op\n.end\n")[0]["i(vd)"][0]


@pytest.mark.parametrize("polarity", [1, -1])
def test_points_in_any_order_equal_single_operating_points(ngspice, polarity):
    rng, count = np.random.default_rng(1), 300
    columns = table(
        count,
        vgs=rng.uniform(0.5, 3, count),
        vds=rng.uniform(-0.2, 3, count),
        vbs=rng.choice([0, -1.5], count),
        w=rng.choice([2e-6, 1e-5], count, p=[0.1, 0.9]),
        m=rng.choice([1, 3], count),
        temp=rng.choice([27, 100], count),
    )
    for card, result in zip(CARDS, run(CARDS, columns, polarity=polarity), strict=True):
        assert np.isfinite(result["id"]).all()
        for row in rng.choice(count, 6):
            expected = alone(card, polarity, {name: values[row] for name, values in columns.items()})
            assert result["id"][row] == pytest.approx(expected, rel=1e-5, abs=1e-14)


def test_sweeps_and_lone_points_follow_the_square_law(ngspice):
    vgs = np.r_[np.linspace(1, 3, 41), np.linspace(3, 2, 7), 2.5]
    length = np.r_[np.full(48, 2e-6), 1e-6]
    cards = [{"LEVEL": 1, "VTO": 0.5, "KP": 1e-4 * (1 + k * 1e-6)} for k in range(300)]
    for card, result in zip(cards, run(cards, table(49, vgs=vgs, vds=5, l=length)), strict=True):
        expected = card["KP"] / 2 * 1e-5 / length * (vgs - 0.5) ** 2
        np.testing.assert_allclose(result["id"], expected, rtol=1e-8)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("card", [CARDS[0], BSIM3])
def test_the_junction_stands_alone(ngspice, card, polarity):
    vbs = np.linspace(-3, 0, 130)
    card = card | {"CJ": 1e-3, "MJ": 0.4, "PB": 0.8, "CJSW": 2e-10, "MJSW": 0.2, "PBSW": 0.8}
    (result,) = run([card], table(130, vbs=vbs, area=1e-11, perimeter=2e-5), "cj", polarity)
    expected = 1e-14 * (1 - vbs / 0.8) ** -0.4 + 4e-15 * (1 - vbs / 0.8) ** -0.2
    np.testing.assert_allclose(result["cj"], expected, rtol=1e-4)


@pytest.mark.parametrize("polarity", [1, -1])
def test_gate_capacitances_are_oxide_and_overlap(ngspice, polarity):
    card = {"LEVEL": 1, "TOX": 2e-8, "VTO": polarity * 0.5, "CGSO": 1e-10, "CGDO": 3e-10}
    oxide = 3.9 * 8.854e-12 / 2e-8 * 1e-5 * 2e-6
    expected = {"cgg": [oxide + 4e-15] * 2, "cgd": [3e-15, oxide / 2 + 3e-15], "cgc": [4e-15, oxide + 4e-15]}
    for quantity, values in expected.items():
        (result,) = run([card], table(2, vgs=[-3, 3], m=2), quantity, polarity)
        np.testing.assert_allclose(result[quantity], 2 * np.array(values), rtol=1e-3)


def test_a_refused_card_spoils_only_itself(ngspice):
    cards = [BSIM3, BSIM3 | {"TOX": -1}, BSIM3, BSIM3 | {"U0": np.nan}, BSIM3 | {"LINT": 1e-5}]
    results = ANY_LEVEL.evaluate(cards, BiasPoints({"d": np.array([0.1, 1, 2]), "g": 2}, {}, {"w": 1e-5, "l": 2e-6}))
    assert [bool(np.isnan(result.currents["d"]).all()) for result in results] == [False, True, False, True, True]
    assert "Tox" in results[1].refusal and not results[0].refusal
    np.testing.assert_allclose(results[0].currents["d"], results[2].currents["d"], rtol=1e-6)


def test_a_name_cannot_start_a_statement():
    with pytest.raises(UserError, match="name of a parameter"):
        run([{"A\n.control": 1}], table(1))


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for ngspice is a shell script")
def test_a_broken_or_hung_ngspice_ends_in_a_message(tmp_path, monkeypatch):
    program = tmp_path / "ngspice"
    monkeypatch.setattr("workbench.models.engines.ngspice.find_ngspice", lambda: str(program))
    program.write_text("#!/bin/sh\necho 'error while loading libraries'\nexit 1\n")
    program.chmod(0o755)
    with pytest.raises(SimulatorError, match="loading libraries"):
        run([BSIM3] * 2, table(1))
    program.write_text("#!/bin/sh\nexec sleep 600\n")
    with pytest.raises(SimulatorError, match="did not finish"):
        run([BSIM3], table(1), timeout=0.1)

    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled):
        run([BSIM3], table(1), poll=cancel)
