"""The Gummel-Poon strategy on ngspice's sweeps of random cards."""

import json

import numpy as np
import pytest

from tests.extraction.cards.bipolar.gummel_poon_sweeps import write_sweeps
from tests.models.bipolar.gummel_poon_cards import random_card
from workbench.cli.main import main
from workbench.data import UserError
from workbench.extraction.cards.bipolar.gummel_poon import GUMMEL_POON
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin.gummel_poon import DEFAULTS

PNP = Points({"curve": np.zeros(1)}, ("file",), ("device",), polarity=-1, facts={"tnom": 25.0})


def extract(capsys, tmp_path, files):
    path = tmp_path / "card.lib"
    assert main(["extract", "gummel-poon", *map(str, files), "--card", str(path), "--json"]) == 0
    return GUMMEL_POON.read(path.read_text()), json.loads(capsys.readouterr().out)


def test_every_parameter_of_the_model_can_be_held_or_fitted():
    check_strategy(shipped_strategy("gummel-poon"), GUMMEL_POON)
    assert {spec.name for spec in GUMMEL_POON.parameters} == set(DEFAULTS) - {"TNOM"} | {"RBM"}


def test_a_pnp_card_is_read_back_and_stays_vertical():
    values = {"IS": 3.25e-17, "IKF": 0.012, "CJS": 1e-13}
    assert GUMMEL_POON.read(GUMMEL_POON.card(values, PNP)) == values | {"TNOM": 25.0, "SUBS": 1}


def test_old_spellings_are_read():
    values = GUMMEL_POON.read(".model q npn is=1f va=50 ik=10m c2=100 pe=0.8 tref=25")
    expected = {"IS": 1e-15, "VAF": 50, "IKF": 0.01, "ISE": 1e-13, "VJE": 0.8, "TNOM": 25}
    assert values == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [(".model q pnp level=4", "of level 4"), (".model q pnp\n.model r npn", "holds 2"), (".model q npn bf=0", "BF")],
)
def test_other_cards_are_refused_with_the_cause(text, cause):
    with pytest.raises(UserError, match=cause):
        GUMMEL_POON.read(text)


@pytest.mark.usefixtures("ngspice")
def test_a_gummel_plot_alone_gives_the_forward_currents_and_nothing_else(capsys, tmp_path):
    card = random_card(0) | {"VAR": 0, "ISE": 1e-13}  # leakage that shows above 0.35 V
    found, _ = extract(capsys, tmp_path, write_sweeps(tmp_path, card, 1)["gummel"])
    for name in ("IS", "NF", "BF", "NE"):
        assert found[name] == pytest.approx(card[name], rel=0.02, abs=0), name
    assert not {"CJE", "TF", "IKR", "ISC", "VAF", "EG"} & set(found)


@pytest.mark.slow
@pytest.mark.usefixtures("ngspice")
@pytest.mark.parametrize(("seed", "polarity"), [(1, 1), (2, -1)])
def test_a_random_card_is_recovered(capsys, tmp_path, seed, polarity):
    card = random_card(seed) | {"CJS": 0}
    kinds = write_sweeps(tmp_path, card, polarity)
    found, _ = extract(capsys, tmp_path, [file for files in kinds.values() for file in files])
    for name in set(card) - {"CJS", "VJS", "MJS"}:
        assert found[name] == pytest.approx(card[name], rel=0.02, abs=0), name


@pytest.mark.slow
@pytest.mark.usefixtures("ngspice")
@pytest.mark.parametrize("kinds", ["output", "reverse", "cv", "ft", "gummel ft"])
def test_part_of_the_data_is_fitted(capsys, tmp_path, kinds):
    files = write_sweeps(tmp_path, random_card(10) | {"CJS": 0}, -1)
    _, result = extract(capsys, tmp_path, [file for kind in kinds.split() for file in files[kind]])
    assert result["rms"] < 0.01
