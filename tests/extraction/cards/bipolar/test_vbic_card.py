import numpy as np
import pytest

from tests.extraction.cards.bipolar import hbt_table
from tests.extraction.cards.bipolar.card_accuracy import accuracy, read_all, run_card
from tests.extraction.cards.bipolar.gummel_poon_sweeps import write_sweeps
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.extraction.cards.bipolar.vbic import MODEL, RECIPE
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.cards.strategy.points import Points
from workbench.formats import read
from workbench.models.builtin.vbic import DEFAULTS
from workbench.models.engines import faults
from workbench.models.model import BiasPoints
from workbench.models.spice.reader import read_cards

GUMMEL_POON = """.model dut npn is=2e-16 bf=120 nf=1.01 nr=1.01 br=3 ise=3e-15 ne=1.7 isc=1e-15 va=45 var=12 ikf=20m
+ ikr=5m re=1.5 rb=60 rbm=15 rc=12 cje=60f vje=0.9 mje=0.35 cjc=30f vjc=0.65 mjc=0.4 xcjc=0.4 tf=12p xtf=3 itf=40m
+ vtf=4 tr=1n eg=1.16 xti=3.5 xtb=1.2
"""
NPN = Points({"curve": np.zeros(0)}, (), ())


def our_ft(values, vbe, vce, temp):
    ones = np.ones(len(vbe))
    columns = {"curve": ones, "vbe": vbe, "vce": vce, "temp": temp * ones, "freq": 1e9 * ones}
    return MODEL.evaluate([values], Points(columns, (), ()), lambda: None)[0]["ft"]


def test_the_strategy_and_the_table_agree_with_the_equations():
    check_strategy(shipped_strategy("vbic"), MODEL)
    assert {spec.name for spec in RECIPE.parameters} <= set(DEFAULTS)


@pytest.mark.parametrize("temp", [-20, 27, 100])
def test_a_converted_gummel_poon_card_behaves_like_its_original(ngspice, temp):
    vbe = np.tile(np.linspace(0.55, 0.85, 7), 2) - 1.5e-3 * (temp - 27)
    vce = np.repeat([1.0, 2.5], 7)
    original = run_card(GUMMEL_POON, vbe, vce, temp, 1e9)
    converted = run_card(MODEL.card(MODEL.read(GUMMEL_POON), NPN), vbe, vce, temp, 1e9)
    if (
        temp != 27 and faults.vbic_ac_ignores_heat()
    ):  # ngspice 39 takes VBIC's capacitances at TNOM, so our equations give fT
        converted["ft"] = our_ft(MODEL.read(GUMMEL_POON), vbe, vce, temp)
    for name, tolerance in (("ic", 0.02), ("ib", 0.02), ("ft", 0.05)):
        assert converted[name] == pytest.approx(original[name], rel=tolerance), name


def test_the_conversion_keeps_the_output_conductance(ngspice):
    cards = GUMMEL_POON, MODEL.card(MODEL.read(GUMMEL_POON), NPN)
    original, converted = (np.diff(run_card(card, [0.7, 0.7], [1.6, 1.8])["ic"]) for card in cards)
    assert converted == pytest.approx(original, rel=0.01)


@pytest.mark.parametrize("version", ["version=1.1 revision=5", "vers=1.1 rev=5", "version=1.1.5"])
def test_an_old_card_shares_its_temperature_exponents(version):
    values = MODEL.read(f".model q npn level=4 {version} xrb=1.1 xrc=0.7 ea=1.2 tref=25")
    wanted = {"XRBI": 1.1, "XRBX": 1.1, "XRCI": 0.7, "XRCX": 0.7, "XRBP": 0.7, "EA": 1.2, "EAP": 1.2, "TNOM": 25}
    assert values == {**wanted, "IS": 1e-16}


def test_a_new_card_does_not_and_aliases_are_read():
    values = MODEL.read(".model q npn level=9 vers=1.2 xrbi=1.1 v0=2 gamma=1e-11 cbe0=1f is=1e-17")
    assert values == {"XRBI": 1.1, "VO": 2, "GAMM": 1e-11, "CBEO": 1e-15, "IS": 1e-17, "TNOM": 27}


def test_a_card_states_its_version_and_is_read_back():
    values = {"TNOM": 25, "IS": 3e-17, "RTH": 900, "RE": 2}
    text = MODEL.card(values, NPN)
    assert "vers=1.2" in text
    assert MODEL.read(text).items() >= values.items()


def test_the_subcircuit_brings_self_heating_to_four_terminals(ngspice):
    cold, warm = (run_card(MODEL.card({"RE": 2, "RTH": rth}, NPN), [0.85], [1])["ic"][0] for rth in (0, 1000))
    assert warm > 1.2 * cold


def test_the_fit_sees_the_ft_that_ngspice_gives_a_heated_card(ngspice):
    if faults.vbic_ac_ignores_heat():
        pytest.skip("this ngspice leaves self-heating out of VBIC's capacitances")
    values = MODEL.read(GUMMEL_POON) | {"RTH": 1000}
    vbe, vce = np.array([0.8, 0.85, 0.88]), np.full(3, 2.0)
    ours = our_ft(values, vbe, vce, 27)
    assert ours == pytest.approx(run_card(MODEL.card(values, NPN), vbe, vce, 27, 1e9)["ft"], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".model q npn level=8", "no VBIC card"),
        (".model a npn\n.model b npn", "2 bipolar cards"),
        (".model q npn bf=0", "BF must be above zero"),
        (".model q npn var=0.5", "too small"),
    ],
)
def test_a_card_that_cannot_be_a_start_is_refused(text, cause):
    with pytest.raises(UserError, match=cause):
        MODEL.read(text)


@pytest.mark.slow
@pytest.mark.parametrize("names", [[""], ["fg_vcb0_RF.mdm", "fo_vb_RF.mdm", "spar_vcb025.mdm"]], ids=["all", "three"])
def test_the_card_of_a_real_hbt_matches_it_in_ngspice(ngspice, shared_data, names):
    datasets = read_all([shared_data / "ihp-sg13g2/HBT/npn13g2_T03" / name for name in names])
    result = extract("vbic", datasets)
    errors = accuracy(result.card, datasets)
    assert errors["fg_vcb0_RF"]["ic"] < 0.02
    assert errors["fg_vcb0_RF"]["ib"] < 0.04
    assert errors["fo_vb_RF"]["ic"] < 0.03
    if not faults.vbic_ac_ignores_heat():
        assert errors["spar_vcb025"]["ft"] < 0.05
        table = hbt_table.errors(result.card, "dut", MODEL.family.gather(datasets, MODEL.family.settings()))
        assert not {title: error for title, error in table.items() if error > hbt_table.TARGETS[title]}
    vb, vc = (grid.ravel() for grid in np.meshgrid(np.arange(0.5, 1.0, 0.05), np.linspace(-0.15, 0.15, 31)))
    (near_zero,) = MODEL.model.evaluate([MODEL.read(result.card)], BiasPoints({"b": vb, "c": vc}))
    assert (near_zero.currents["b"] * vb + near_zero.currents["c"] * vc > 0).all()  # it never delivers power
    # A transit time that has collapsed leaves the delay to other parameters; 1 / (2π fT) is 450 fs at the peak.
    assert 1.2e-13 < result.values()["TF"] < 4.5e-13
    assert not [name for name, parameter in result.parameters.items() if parameter.status == "unphysical"]


@pytest.mark.slow
def test_two_more_temperatures_give_a_card_that_holds_between_them(ngspice, tmp_path):
    card = {"IS": 2e-16, "BF": 120, "VAF": 45, "IKF": 0.02, "RE": 1.5, "RB": 30, "RC": 12, "EG": 1.2, "XTB": 1.2}
    files = write_sweeps(tmp_path, card, 1)
    result = extract("vbic", [read(path) for kind in ("gummel", "output", "temperature") for path in files[kind]])
    original = ".model dut npn " + " ".join(f"{key}={value}" for key, value in card.items())
    vbe = np.linspace(0.5, 0.8, 7)
    wanted, found = (run_card(text, vbe, vbe, 65) for text in (original, result.card))
    assert found["ic"] == pytest.approx(wanted["ic"], rel=0.03)
    assert found["ib"] == pytest.approx(wanted["ib"], rel=0.03)


def test_a_table_of_ft_gives_the_transit_time(ngspice):
    vb = np.arange(0.6, 0.95, 0.02)
    table = Dataset({"vb": vb, "vc": vb + 1, **run_card(GUMMEL_POON, vb, vb + 1, freq=5e8)}, sweeps=("vb",))
    given = {key: read_cards(GUMMEL_POON)[0].parameters[key] for key in ("CJE", "CJC", "RE", "RC")}
    assert extract("gummel-poon", [table], {"f0": 5e8}, hold=given).values()["TF"] == pytest.approx(12e-12, rel=0.1)


def test_the_points_past_a_jump_are_left_out(shared_data):
    (path,) = (shared_data / "sky130/unsorted/npn").glob("*fgummel*")
    points = MODEL.family.gather([read(path)], MODEL.family.settings())
    assert 0.77 < points["vbe"].max() < 0.8
    assert "points-left-out" in {notice.code for notice in points.notices}
