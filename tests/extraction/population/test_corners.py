"""Corners of drawn populations. ngspice judges both the devices and the library."""

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.data.errors import Cancelled
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.core.result import Status
from workbench.extraction.population.corners import (
    Probe,
    Sample,
    cloud_plot,
    components_plot,
    library,
    make_corners,
    probe_from,
)
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

MOS = Probe(3.3, 3.3, 1, 10e-6, 0.6e-6)
BJT = Probe(2.0, 0.75)


def process(count, seed=0, polarity=1):
    """Level 3 cards from four causes: oxide, doping, etch and contacts. Each moves several parameters."""
    rng, cards = np.random.default_rng(seed), []
    for oxide, doping, etch, contact, own, other in rng.standard_normal((count, 6)):
        resistance = 20 * np.exp(0.1 * contact)
        cards.append(
            {
                "TOX": 12e-9 * np.exp(0.02 * oxide),
                "VTO": polarity * (0.6 + 0.012 * oxide + 0.02 * doping - 0.008 * etch + 0.004 * own),
                "UO": 450 * np.exp(0.015 * oxide - 0.02 * doping + 0.01 * other),
                "THETA": 0.12 * np.exp(-0.04 * oxide - 0.05 * doping),
                "NSUB": 1e17 * np.exp(0.06 * doping),
                "LD": 5e-8 + 8e-9 * etch,
                "VMAX": 1.6e5 * np.exp(-0.02 * etch),
                "XJ": 1.5e-7,
                "KAPPA": 0.3,
                "RS": resistance,
                "RD": resistance,
            }
        )
    return cards


def samples(cards, **statuses):
    return [Sample(f"N{k}", card, statuses) for k, card in enumerate(cards)]


def square_law(count=100):
    draws = np.random.default_rng(1).standard_normal((count, 2))
    return [{"VTO": 0.6 + 0.03 * a, "KP": 1e-4 * np.exp(0.03 * a + 0.03 * b), "LAMBDA": 0.05} for a, b in draws]


def drives(models, count=1, polarity=1):
    """Of the models n0, n1, …"""
    lines = ["drive", models, ".options reltol=1e-6", f"vg g 0 {3.3 * polarity}"]
    for k in range(count):
        lines += [f"v{k} d{k} 0 {3.3 * polarity}", f"m{k} d{k} g 0 0 n{k} w=10u l=0.6u"]
    (found,) = simulate("\n".join([*lines, ".op", ".end", ""]))
    return np.array([-polarity * found[f"i(v{k})"][0] for k in range(count)])


@pytest.mark.parametrize("polarity", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_three_sigma_corners_of_500_devices_in_ngspice(ngspice, tmp_path, polarity):
    cards, kind = process(500, 2 + polarity, polarity), "nmos" if polarity > 0 else "pmos"
    text = "".join(model_card(kind, {"LEVEL": 3} | card, name=f"n{k}") for k, card in enumerate(cards))
    population = drives(text, 500, polarity)
    corners = make_corners(CARD_MODELS["mos3"], samples(cards), Probe(3.3, 3.3, polarity, 10e-6, 0.6e-6))
    (path := tmp_path / "corners.lib").write_text(library(corners, "n0"), encoding="ascii")

    def shift(models):
        return (drives(models, 1, polarity)[0] - population.mean()) / (3 * population.std(ddof=1))

    ours = [shift(f".lib {path} {section}") for section in ("slow", "typical", "fast")]
    naive = [shift(each.card.replace("dut", "n0")) for each in (corners.naive_slow, corners.naive_fast)]
    print(f"Shifts over the population's 3 σ: corners {np.round(ours, 4)}, naive {np.round(naive, 2)}")
    assert ours == pytest.approx([-1, 0, 1], abs=0.1)
    assert naive[0] < -2 and naive[1] > 2
    assert not corners.left_out and not corners.warnings
    assert corners.components.shares[:4].sum() > 0.95  # the four causes

    # The corners are devices that this process makes: about 3 σ from the centre in all directions together.
    table = np.column_stack([corners.cloud[name] for name in ("VTO", "UO", "TOX", "LD", "RS")])

    def distance(corner):
        away = [corner.values[name] for name in ("VTO", "UO", "TOX", "LD", "RS")] - table.mean(axis=0)
        away /= table.std(axis=0)
        return np.sqrt(away @ np.linalg.solve(np.corrcoef(table.T), away))

    assert [distance(corners.fast), distance(corners.slow)] == pytest.approx([3, 3], abs=0.4)
    assert distance(corners.naive_fast) > 6


def test_threshold_corners_carry_the_correlated_gain_with_them():
    cards = square_law(300)
    corners = make_corners(CARD_MODELS["mos1"], samples(cards), MOS, "threshold", 2)
    vto, kp = np.array([[card["VTO"], np.log(card["KP"])] for card in cards]).T
    assert corners.fast.values["VTO"] == pytest.approx(vto.mean() - 2 * vto.std(ddof=1), abs=1e-3)
    expected = np.polyval(np.polyfit(vto, kp, 1), corners.fast.values["VTO"])
    assert np.log(corners.fast.values["KP"]) == pytest.approx(expected, abs=0.005)
    assert corners.fast.values["LAMBDA"] == 0.05


def test_parameters_that_trade_off_do_not_move_the_corners():
    """One length tells only KP / (L - 2 LD). GAMMA has no effect without body bias, and runs wild."""
    rng, sound = np.random.default_rng(3), square_law(200)
    loose = []
    for card in sound:
        ld = rng.uniform(-1e-6, 2.5e-7)
        loose.append(card | {"LD": ld, "KP": card["KP"] * (1 - ld / 0.3e-6), "GAMMA": min(rng.lognormal(-3, 2), 10)})
    statuses = dict.fromkeys(("KP", "LD", "GAMMA"), Status.UNDETERMINED)
    expected = make_corners(CARD_MODELS["mos1"], samples(sound), MOS)
    found = make_corners(CARD_MODELS["mos1"], samples(loose, **statuses), MOS)
    assert not found.left_out
    assert [w.code for w in found.warnings] == ["undetermined"]
    for ours, theirs in zip(found.cards[:3], expected.cards[:3], strict=True):
        assert ours.figures == pytest.approx(theirs.figures, rel=0.005)


def test_outliers_and_dead_cards_are_named_and_change_nothing():
    cards = square_law()
    bad = [cards[0] | {"KP": 3e-4}, cards[1] | {"VTO": 5.0}]
    found = make_corners(CARD_MODELS["mos1"], samples(cards + bad), MOS)
    reasons = dict(found.left_out)
    assert set(reasons) == {"N100", "N101"} and "outlier" in reasons["N100"] and "no current" in reasons["N101"]
    assert found.fast.values == pytest.approx(make_corners(CARD_MODELS["mos1"], samples(cards), MOS).fast.values)
    assert "Left out: N100: outlier" in library(found)


@pytest.mark.parametrize(("figure", "spread"), [("drive", 0.08), ("beta", 0.08), ("drive", 0.4)])
def test_bipolar_corners_in_ngspice(ngspice, tmp_path, figure, spread):
    draws = np.random.default_rng(4).standard_normal((60, 3))
    cards = [
        {"IS": 1e-16 * np.exp(spread * a), "BF": 120 * np.exp(0.07 * a + 0.04 * b), "VAF": 50 - 3 * a, "RE": 5 + c / 3}
        for a, b, c in draws
    ]

    def run(models, count):
        lines = [f"vb{k} b{k} 0 0.75\nvc{k} c{k} 0 2\nq{k} c{k} b{k} 0 n{k}" for k in range(count)]
        (found,) = simulate("\n".join(["bjt", models, ".options reltol=1e-6", *lines, ".op", ".end", ""]))
        ic, ib = (np.array([-found[f"i(v{node}{k})"][0] for k in range(count)]) for node in "cb")
        values = ic if figure == "drive" else ic / ib
        return np.log(values) if spread > 0.3 else values

    population = run("".join(model_card("npn", card, name=f"n{k}") for k, card in enumerate(cards)), 60)
    corners = make_corners(CARD_MODELS["gummel-poon"], samples(cards), BJT, figure)
    (path := tmp_path / "corners.lib").write_text(library(corners, "n0"), encoding="ascii")
    reached = [
        (run(f".lib {path} {name}", 1)[0] - population.mean()) / population.std(ddof=1) for name in ("slow", "fast")
    ]
    assert reached == pytest.approx([-3, 3], abs=0.03)
    assert [w.code for w in corners.warnings] == ["log-figure"] * (spread > 0.3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bipolar_bias_lies_within_the_measured_gummel_plot(sign):
    model, vb = CARD_MODELS["gummel-poon"], np.linspace(0.4, 0.85, 46)
    ic = 1e-16 * np.exp(vb / 0.02586)
    columns = {"vb": vb, "vc": 0 * vb + 2, "ic": ic, "ib": ic / 100}
    data = Dataset({name: sign * values for name, values in columns.items()}, sweeps=("vb",), meta={"TEMP": 27.0})
    probe = probe_from(model, model.family.gather([data], model.family.settings()))
    assert (probe.supply, probe.control, probe.polarity, probe.freq) == (2.0, 0.76, sign, None)


def test_corners_of_the_transit_frequency():
    times = 1e-11 * np.exp(0.05 * np.random.default_rng(6).standard_normal(40))
    cards = [{"IS": 1e-16, "BF": 200, "TF": tf} for tf in times]
    corners = make_corners(CARD_MODELS["gummel-poon"], samples(cards), Probe(2, 0.75, freq=2e9), "ft")
    ft = 1 / (2 * np.pi * times)
    assert 1 / (2 * np.pi * corners.fast.values["TF"]) == pytest.approx(ft.mean() + 3 * ft.std(ddof=1), rel=0.002)


VARIED = {
    "mos2": {"VTO": 0.6, "UO": 450, "TOX": 12e-9},
    "bsim1": {"VFB": -0.5, "PHI": 0.7, "K1": 0.5, "MUZ": 450, "MUS": 450, "TOX": 0.012, "VDD": 3.3},
    "bsim2": {"VFB": -0.5, "PHI": 0.7, "K1": 0.5, "MU0": 450, "TOX": 0.012},
    "bsim3": {"VTH0": 0.6, "U0": 0.04, "TOX": 12e-9, "VSAT": 9e4},
    "bsim4": {"VTH0": 0.6, "U0": 0.04, "TOXE": 12e-9, "VSAT": 9e4},
    "sq3": {"IS": 1e-16, "BF": 100},
    "vbic": {"IS": 1e-16, "IBEI": 1e-18, "RE": 3},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIED)
def test_the_other_models(ngspice, name):
    rng, model = np.random.default_rng(5), CARD_MODELS[name]
    cards = [{key: value * np.exp(0.02 * rng.normal()) for key, value in VARIED[name].items()} for _ in range(30)]
    corners = make_corners(model, samples(cards), MOS if model.family.name == "MOS" else BJT)
    assert [each.sigmas for each in corners.cards[:3]] == pytest.approx([0, 3, -3], abs=0.03)
    assert corners.naive_fast.sigmas > 3


def test_plots():
    corners = make_corners(CARD_MODELS["mos1"], samples(square_law()), MOS)
    plot = cloud_plot(corners)
    assert (plot.x.label, plot.y.label) == ("Threshold", "Drive current")
    cloud, naive = plot.series[0], plot.series[-1]
    assert len(cloud.x) == 100 and naive.y[0] < cloud.y.min() and naive.y[1] > cloud.y.max()
    assert cloud_plot(corners, "VTO", "KP").y.unit == "A/V²"
    assert components_plot(corners).series[1].y[-1] == pytest.approx(100)
    with pytest.raises(UserError, match="does not vary"):
        cloud_plot(corners, "LAMBDA")


@pytest.mark.parametrize(
    ("cards", "options", "words"),
    [
        (square_law(4), {}, "at least 5"),
        (square_law(1) * 9, {}, "same in all"),
        (square_law(9), {"figure": "ft"}, "no “ft”"),
        (square_law(9), {"sigma": float("nan")}, "above 0"),
    ],
)
def test_mistakes(cards, options, words):
    with pytest.raises(UserError, match=words):
        make_corners(CARD_MODELS["mos1"], samples(cards), MOS, **options)


def test_cancel():
    def cancel(*_):
        raise Cancelled

    with pytest.raises(Cancelled):
        make_corners(CARD_MODELS["mos1"], samples(square_law()), MOS, progress=cancel)
