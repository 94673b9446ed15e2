import numpy as np
import pytest

from tests.models.recorded_mos import bsim1_card, mos1_card, random_case, recorded, run, worst_error
from workbench.models.builtin import bsim1, mos1
from workbench.models.model import BiasPoints


def drain_current(model, card, vgs, vds, vbs, w, l, m=1.0, temp=27.0, polarity=1):
    points = BiasPoints({"g": vgs, "d": vds, "b": vbs}, {}, {"w": w, "l": l, "m": m}, temp, polarity=polarity)
    return model.evaluate([card], points)[0].currents["d"]


def error_of(model, c):
    return worst_error(c, drain_current(model, c.card, c.vgs, c.vds, c.vbs, c.w, c.l, c.m, c.temp, c.polarity))


MODELS = {"mos1": (1, mos1_card, mos1.MODEL), "bsim1": (4, bsim1_card, bsim1.MODEL)}


@pytest.mark.parametrize("name", MODELS)
def test_equals_recorded_ngspice(name):
    cases = recorded(name)
    assert sum(np.count_nonzero(np.abs(case.id) > 1e-12) for case in cases) > 400
    assert max(error_of(MODELS[name][2], case) for case in cases) < 1e-4


@pytest.mark.parametrize("name", MODELS)
def test_equals_ngspice_on_other_cards(name, ngspice):
    level, draw, model = MODELS[name]
    for seed in range(100, 110):
        case = run(level, random_case(draw, seed, points=60))
        assert error_of(model, case) < 1e-4, seed


def test_no_channel_gives_no_number():
    lengths = np.array([1e-6, 3e-6])
    assert np.isnan(drain_current(mos1.MODEL, {"LD": 1e-6, "RS": 10}, 2, 1, 0, 1e-5, lengths)).tolist() == [True, False]
    card = {"DL": 2, "TOX": 0.02, "VDD": 5, "MUZ": 500}
    assert np.isnan(drain_current(bsim1.MODEL, card, 2, 1, 0, 1e-5, lengths)).tolist() == [True, False]
