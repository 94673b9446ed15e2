"""The SQ3 card as a start, and its strategy on real transistors."""

import json
from dataclasses import replace

import numpy as np
import pytest

from workbench.cli.main import main
from workbench.data import UserError
from workbench.extraction.cards.bipolar.gummel_poon import SQ3
from workbench.extraction.cards.card_method import read_card
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_strategy
from workbench.models.builtin.sq3 import DEFAULTS

PNP = Points({"curve": np.zeros(1)}, ("file",), ("device",), polarity=-1, facts={"tnom": 25.0})


def test_every_parameter_of_the_model_can_be_held_or_fitted():
    assert sorted(spec.name for spec in SQ3.parameters) == sorted(set(DEFAULTS) - {"TNOM"})
    check_strategy(shipped_strategy("sq3"), SQ3)


def test_a_card_is_read_back():
    values = {"IS": 3.25e-17, "JBF": 0.012, "ITK": 4e-3, "MTA": -0.25, "TCE2": 1e-6}
    assert read_card(SQ3, SQ3.card(values, PNP), PNP) == values | {"TNOM": 25.0}


def test_a_gummel_poon_card_is_a_start():
    values = SQ3.read(".model q pnp is=1f bf=50 br=2 vaf=30 rb=100 rbm=20 xtf=3")
    expected = {"IS": 1e-15, "IBE": 2e-17, "IBC": 5e-16, "VBF": 30, "RBM": 20, "RBI": 80, "TNOM": 27}
    assert values == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".model q pnp level=4", "level 4"),
        (".model q pnp\n.model r pnp", "2 bipolar cards"),
        (".model sq3_values pnp ikf=1m", "no parameter IKF"),
        (".model sq3_values pnp nbf=0", "NBF is 0"),
    ],
)
def test_other_cards_are_refused_with_the_cause(text, cause):
    with pytest.raises(UserError, match=cause):
        SQ3.read(text)


def errors(capsys, *arguments):
    main(["extract", "sq3", *map(str, arguments), "--json"])
    result = json.loads(capsys.readouterr().out)
    return {(e["file"], e["region"], e["target"]): e["relative"] for e in result.get("verified", result)["errors"]}


@pytest.mark.slow
def test_a_real_hbt(shared_data, capsys):
    found = errors(capsys, *sorted((shared_data / "ihp-sg13g2/HBT/npn13g2_T03").iterdir()))
    assert found["fg_vcb0_RF", "gummel-on", "rel-ic"] < 0.04
    assert found["fg_vcb0_RF", "gummel-on", "rel-ib"] < 0.16
    assert found["fo_vb_RF", "output-active", "rel-ic"] < 0.09
    assert found["spar_vce", "ft-rising", "ft"] < 0.05


@pytest.mark.slow
def test_the_card_of_a_real_pnp_gives_the_same_errors_in_ngspice(shared_data, ngspice, capsys, tmp_path):
    file, card = shared_data / "ihp-sg13g2/pnpMPA/fg_vcb0_d0406_DUT1.mdm", tmp_path / "dut.lib"
    fitted = errors(capsys, file, "--card", card)
    assert 0 < max(fitted.values()) < 0.04
    again = errors(capsys, file, "--set", f"start={card}", "--set", "steps=none", "--verify")
    assert again == pytest.approx(fitted, rel=1e-3)


@pytest.mark.slow
def test_the_temperature_step_finds_how_ngspice_heats_a_transistor(ngspice):
    truth = ".model q npn is=2e-16 bf=120 eg=1.2 xti=4 xtb=1.5"
    temp, vbe = (grid.ravel() for grid in np.meshgrid([-40.0, 75.0, 150.0], np.linspace(0.5, 0.7, 6), indexing="ij"))
    points = Points({"curve": temp, "file": 0 * temp, "temp": temp, "vbe": vbe, "vce": vbe}, ("file",), ("q",))
    measured = SQ3.simulate(truth, points, lambda: None)
    points = replace(
        points,
        columns={**points.columns, "ic": measured["ic"], "ib": measured["ib"]},
        regions=dict.fromkeys(("off-nominal", "on", "active"), vbe > 0),
    )
    start = SQ3.read(".model q npn is=2e-16 bf=120")
    found = run_strategy(SQ3, points, shipped_strategy("sq3"), start)[-1].values
    assert [found["EG"], found["PT"], found["TB"]] == pytest.approx([1.2, 4, 1.5], rel=0.02)


def test_a_gummel_poon_start_may_use_spices_older_names():
    values = SQ3.read(".model q npn is=1e-15 va=50 ik=0.02 c2=10 pe=0.8")
    assert [values[name] for name in ("VBF", "JBF", "JLE", "VJE")] == pytest.approx(
        [50, 0.02, 1e-14, 0.8], abs=0, rel=1e-9
    )
