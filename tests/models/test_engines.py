"""The three engines against each other, through their one interface."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from workbench.data.constants import NGSPICE_K_OVER_Q
from workbench.data.errors import Cancelled, UserError
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.models.builtin import bipolar, bsim1, gummel_poon, mos1, mos3, mosfet, sq3, vbic
from workbench.models.engines.batch import Ngspice
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, SpiceForm
from workbench.models.spice.card import Subcircuit

NAN = np.nan
BJT = {"IS": 1e-16, "RE": 2.0, "CJE": 1e-13, "CJC": 5e-14, "TF": 1e-11}


def assert_same(ours, theirs, rtol=1e-5, atol=1e-13):
    """Everything that `ours` gives must be in `theirs`, with NaN in the same places."""
    for one, other in zip(ours, theirs, strict=True):
        for table in ("currents", "voltages", "admittances"):
            for key, values in getattr(one, table).items():
                np.testing.assert_allclose(getattr(other, table)[key], values, rtol, atol, err_msg=f"{table} {key}")
                assert np.isfinite(values).any()


def diode_currents(p, at):
    slope = p["N"] * NGSPICE_K_OVER_Q * (at.temp + 273.15)
    current = at.instance["area"] * p["IS"] * np.expm1((at.voltage("a") - at.voltage("c")) / slope)
    return {"a": current, "c": -current}


def diode_charges(p, at):
    charge = p["TT"] * diode_currents(p, at)["a"]
    return {"a": charge, "c": -charge}


DIODE = Model("diode", ("a", "c"), (), Equations(diode_currents, diode_charges), SpiceForm("d", ("d", "d")))


@pytest.mark.parametrize("swept", [False, True])
def test_two_terminals_driven_by_voltages_and_currents(ngspice, swept):
    cards = [{"IS": 1e-14, "N": 1.0, "TT": 1e-9}, {"IS": 1e-11, "N": 1.6, "TT": 3e-9}]
    voltages = {"a": np.array([0.6, 0.8, NAN, NAN, 0.7, NAN]), "c": 0.1}
    currents, freq = {"a": np.array([NAN, NAN, 1e-6, 2e-3, NAN, NAN])}, np.array([NAN, 1e8, NAN, 3e7, 1e6, 1e6])
    points = BiasPoints(voltages, currents, {"area": np.array([1, 2, 1, 3, 1, 1])}, freq=freq)
    ours = DIODE.evaluate(cards, points)
    assert len(ours[0].admittances) == 4 and ours[1].currents["a"][3] == pytest.approx(2e-3)
    assert np.isnan(ours[0].currents["a"]).tolist() == [False] * 5 + [True]
    assert_same(ours, replace(DIODE, engine=Ngspice(swept=swept)).evaluate(cards, points))


def double_gate_currents(p, at):
    d, g, s, b, back = map(at.voltage, DOUBLE_GATE.terminals)
    channel, leak = p["K"] * np.exp(g - s + p["BACK"] * (back - s)) * np.tanh(d - s), (b - s) / 1e4
    return {"d": channel, "g": 0 * g, "s": -channel - leak, "b": leak, "e": 0 * g}


def double_gate_charges(p, at):
    front, back = p["C"] * (at.voltage("g") - at.voltage("d")), 2 * p["C"] * (at.voltage("e") - at.voltage("b"))
    return {"g": front, "d": -front, "e": back, "b": -back}


def double_gate_text(p, polarity):
    circuit = Subcircuit("d g s b e")
    drive = f"{polarity}*(v(g,s)+{p['BACK']}*v(e,s))"
    circuit.add("b1", "d s", i=f"{p['K']}*exp({drive})*tanh(v(d,s))")
    circuit.add("r1", "b s", 1e4)
    circuit.add("c1", "g d", p["C"])
    circuit.add("c2", "e b", 2 * p["C"])
    return circuit.text()


DOUBLE_GATE = Model(
    "double-gate",
    ("d", "g", "s", "b", "e"),
    (),
    Equations(double_gate_currents, double_gate_charges),
    SpiceForm("x", ("n", "p"), write=double_gate_text),
)


@pytest.mark.parametrize(("polarity", "swept"), [(1, False), (-1, True)])
def test_five_terminals_with_two_of_them_forced(ngspice, polarity, swept):
    cards = [{"K": 1e-4, "BACK": 0.2, "C": 1e-13}, {"K": 3e-4, "BACK": 0.1, "C": 2e-13}]
    voltages = dict(zip("dgsbe", np.random.default_rng(0).uniform(0, 1, (5, 8)), strict=True))
    currents = {"b": np.tile([NAN, 1e-5], 4), "d": np.repeat([NAN, 1e-5], 4)}
    points = BiasPoints(voltages, currents, freq=np.tile([1e9, 2e9, NAN, NAN], 2), polarity=polarity)
    ours = DOUBLE_GATE.evaluate(cards, points)
    assert len(ours[0].admittances) == 25
    assert_same(ours, replace(DOUBLE_GATE, engine=Ngspice(swept=swept)).evaluate(cards, points), atol=1e-11)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize(
    ("model", "card"),
    [
        (mos1.MODEL, {"KP": 1e-4, "GAMMA": 0.4, "LAMBDA": 0.02, "RS": 20.0}),
        (mos3.MODEL, {"TOX": 1e-8, "NSUB": 3e16, "VMAX": 1e5, "THETA": 0.1}),
        (bsim1.MODEL, {"TOX": 2e-8, "VDD": 3.0, "VFB": -0.8, "PHI": 0.7, "K1": 0.5, "MUZ": 400.0, "MUS": 450.0}),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_mos_equations_equal_ngspice(ngspice, model, card, polarity):
    voltages = {"d": np.array([0.3, 1, 3, 3]), "g": np.array([2, 2.5, 3, 2]), "s": 0.2, "b": np.array([0, 0, -1, -1])}
    points = BiasPoints(voltages, {}, {"w": 1e-5, "l": np.array([2e-6, 1e-6, 2e-6, NAN])}, polarity=polarity)
    assert_same(model.evaluate([card], points), replace(model, engine=mosfet.NGSPICE).evaluate([card], points), 1e-4)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("model", [gummel_poon.MODEL, sq3.MODEL, vbic.MODEL], ids=lambda model: model.name)
def test_the_bipolar_network_equals_ngspice(ngspice, model, polarity):
    voltages = {"c": np.array([2, 1, 3.0]), "b": np.array([0.75, 0.85, NAN]), "e": 0.05}
    wanted = dict.fromkeys([*"cbe", *product("bc", "bc")], True)
    points = BiasPoints(voltages, {"b": np.array([NAN, NAN, 1e-5])}, freq=1e9, wanted=wanted, polarity=polarity)
    cards = [BJT, BJT | {"IS": 3e-16}]
    theirs = replace(model, engine=bipolar.NGSPICE).evaluate(cards, points)
    assert_same(theirs, model.evaluate(cards, points), 1e-3, 1e-10)


def test_a_point_without_a_solution_spoils_only_itself(ngspice):
    """No voltage draws more than K from the channel."""
    points = BiasPoints({}, {"d": np.array([1e-5, 1.0, 5e-5])}, wanted={"d": True})
    for engine in (DOUBLE_GATE.engine, Ngspice()):
        (found,) = replace(DOUBLE_GATE, engine=engine).evaluate([{"K": 1e-4, "BACK": 0, "C": 1e-13}], points)
        np.testing.assert_allclose(found.voltages["d"], [np.arctanh(0.1), NAN, np.arctanh(0.5)], rtol=1e-5)


def test_an_engine_refuses_a_current_that_it_cannot_force():
    with pytest.raises(UserError, match="only into the base"):
        gummel_poon.MODEL.evaluate([BJT], BiasPoints({"b": 0.7}, {"c": 1e-3}))
    with pytest.raises(UserError, match="no current at its terminal g"):
        mos1.MODEL.evaluate([{}], BiasPoints({"d": 1.0}, {"g": 1e-3}, {"w": 1e-6, "l": 1e-6}))


@pytest.mark.parametrize("name", list(CARD_MODELS))
def test_every_model_survives_pickling_and_can_be_cancelled(ngspice, name):
    model = CARD_MODELS[name].model
    card = {"TOX": 2e-8, "VDD": 3.0, "MUZ": 400.0, "MUS": 400.0} if name == "bsim1" else {}
    points = BiasPoints(dict(zip(model.terminals, (1.0, 0.8), strict=False)), instance={"w": 1e-5, "l": 2e-6})
    before = model.evaluate([card], points)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and copy.card(card) == model.card(card)
    assert_same(before, copy.evaluate([card], pickle.loads(pickle.dumps(points))))

    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled):
        model.evaluate([card], points, cancel)
