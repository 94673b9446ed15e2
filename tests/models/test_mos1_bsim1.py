import numpy as np
import pytest

from tests.models.recorded_mos import bsim1_card, mos1_card, random_case, recorded, run, worst_error
from workbench.models.builtin import bsim1, mos1


def by_mos1(c):
    return mos1.drain_current(c.card, c.vgs, c.vds, c.vbs, c.w, c.l, c.m, c.temp, c.polarity)


def by_bsim1(c):
    return bsim1.drain_current(c.card, c.vgs, c.vds, c.vbs, c.w, c.l, c.m)


MODELS = {"mos1": (1, mos1_card, by_mos1), "bsim1": (4, bsim1_card, by_bsim1)}


@pytest.mark.parametrize("name", MODELS)
def test_equals_recorded_ngspice(name):
    cases = recorded(name)
    assert sum(np.count_nonzero(np.abs(case.id) > 1e-12) for case in cases) > 400
    assert max(worst_error(case, MODELS[name][2](case)) for case in cases) < 1e-4


@pytest.mark.parametrize("name", MODELS)
def test_equals_ngspice_on_other_cards(name, ngspice):
    level, draw, current = MODELS[name]
    for seed in range(100, 110):
        case = run(level, random_case(draw, seed, points=60))
        assert worst_error(case, current(case)) < 1e-4, seed


def test_no_channel_gives_no_number():
    lengths = [1e-6, 3e-6]
    assert np.isnan(mos1.drain_current({"LD": 1e-6, "RS": 10}, 2, 1, 0, 1e-5, lengths)).tolist() == [True, False]
    card = {"DL": 2, "TOX": 0.02, "VDD": 5, "MUZ": 500}
    assert np.isnan(bsim1.drain_current(card, 2, 1, 0, 1e-5, lengths)).tolist() == [True, False]
