"""Which methods are offered for which data, and which missing values cost a point."""

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.extraction import METHODS, extract
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.formats import read

CHECKED = {"soi-bjt", "diode-iv", "junction-cv", "mos-cv", "diode-admittance", "bjt-dc"}


@pytest.mark.parametrize(
    ("pattern", "offered"),
    [
        ("*nmos*dc_idvg*", set()),
        ("*pmos*dc_idvd_vbmin*", set()),
        ("*IDVG*", set()),
        ("spar_vb*", {"junction-cv"}),
        ("dummy_open*", set()),
        ("fg_vcb0_RF*", {"bjt-dc"}),
        ("npn*fgummel*", {"bjt-dc"}),
        ("lateral*rgummel*", {"bjt-dc"}),
        ("n_diode_40*", {"diode-iv"}),
        ("*di_bd_area*", {"diode-iv"}),
    ],
)
def test_offered_methods(shared_data, pattern, offered):
    data = read(min(shared_data.rglob(pattern)))
    assert {name for name in CHECKED if METHODS[name].accepts(data)} == offered


V = np.linspace(0.3, 0.7, 41)


@pytest.mark.parametrize(
    ("method", "columns"),
    [
        ("diode-iv", {"v": V, "i": 1e-14 * np.exp(V / 0.027)}),
        ("junction-cv", {"v": -5 * V, "c": 1e-12 / np.sqrt(1 + 5 * V / 0.8)}),
        ("bjt-dc", {"vbe": V, "ic": 1e-16 * np.exp(V / 0.026)}),
    ],
)
def test_an_empty_column_that_is_not_used_costs_nothing(method, columns):
    padded = Dataset(columns | {"time": np.full(len(V), np.nan)})
    assert extract(method, [padded]).values() == extract(method, [Dataset(columns)]).values()


@pytest.mark.parametrize(
    ("pattern", "accepted", "offered"),
    [
        ("*nmos*dc_idvg*", True, True),
        ("*IDVD*", True, True),
        ("*c_bd_area*", True, False),
        ("*di_bd_area*", True, False),
        ("fg_vcb0_RF*", False, False),
        ("spar_vb*", False, False),
    ],
)
def test_mos_cards_are_offered_for_drain_currents_only(shared_data, pattern, accepted, offered):
    data = read(min(shared_data.rglob(pattern)))
    methods = [METHODS[name] for name, model in CARD_MODELS.items() if model.family.name == MOS.name]
    assert {(method.accepts(data), method.offered(data)) for method in methods} == {(accepted, offered)}


@pytest.mark.parametrize(
    ("pattern", "accepted", "offered"),
    [
        ("fg_vcb0_RF*", True, True),
        ("lateral*rearly*", True, True),
        ("spar_vb*", True, True),
        ("CBE_pnp*", True, False),
        ("dummy_open*", True, False),
        ("contact_short*", True, False),
        ("*nmos*dc_idvg*", False, False),
        ("*di_bd_area*", False, False),
        ("*c_bd_area*", False, False),
    ],
)
def test_bipolar_cards_are_offered_for_transistors_only(shared_data, pattern, accepted, offered):
    data = read(min(shared_data.rglob(pattern)))
    assert (BIPOLAR.accepts(data), BIPOLAR.accepts(data) and BIPOLAR.enough(data)) == (accepted, offered)
