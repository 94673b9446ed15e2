import numpy as np
import pytest

from tests.models.recorded_mos import random_case, recorded, run, worst_error
from tests.models.recorded_mos3 import mos3_card
from workbench.models.builtin.mos3 import drain_current

CARD = {"VTO": 0.6, "TOX": 1e-8, "NSUB": 5e16, "NFS": 5e11, "VMAX": 1.5e5, "XJ": 2e-7, "ETA": 0.02}


def error(case):
    biases = case.vgs, case.vds, case.vbs
    return worst_error(case, drain_current(case.card, *biases, case.w, case.l, case.m, case.temp, case.polarity))


def test_equals_recorded_ngspice():
    assert max(map(error, recorded("mos3"))) < 1e-4


def test_equals_ngspice_on_other_cards(ngspice):
    assert max(error(run(3, random_case(mos3_card, seed))) for seed in range(100, 116)) < 1e-4


@pytest.mark.parametrize("resistance", [1, 1e3, 1e5])
def test_series_resistance_takes_its_share_of_the_voltage(resistance):
    vgs, vds = np.meshgrid(np.linspace(0.4, 5, 30), np.linspace(0.05, 5, 30))
    current = drain_current(CARD | {"RS": resistance, "RD": resistance, "IS": 0}, vgs, vds, 0, 5e-5, 6e-7)
    drop = current * resistance
    inner = drain_current(CARD | {"IS": 0}, vgs - drop, vds - 2 * drop, -drop, 5e-5, 6e-7)
    assert inner == pytest.approx(current, rel=1e-5, abs=0)


def test_points_may_differ_in_size_and_temperature():
    sizes, temperatures = [1e-6, 3e-6, 1e-5], [-40, 27, 125]
    singly = [drain_current(CARD, 1, 2, -1, 1e-5, l, 1, temp) for l, temp in zip(sizes, temperatures, strict=True)]
    assert drain_current(CARD, 1, 2, -1, 1e-5, sizes, 1, temperatures) == pytest.approx(np.array(singly), rel=1e-12)
