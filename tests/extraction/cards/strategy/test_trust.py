"""What a big card can be trusted for. The estimates are held against fits that really lack a device."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.extraction.cards.mos.bsim3_processes import PROCESSES, measure
from tests.extraction.cards.strategy.toy_cards import TOY, evaluated_by
from workbench.data.errors import SettingError
from workbench.document.staged import Run
from workbench.extraction import extract
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.report import summarise
from workbench.extraction.cards.strategy.review import review
from workbench.extraction.cards.strategy.steps import run_step
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Result

# i = exp(Σ Pjk cos(j π v) x^k), where x follows the length. TWIN does what P00 does, and IDLE does nothing.
TERMS = {f"P{j}{k}": (j, k) for j in range(5) for k in range(4)}
SPECS = tuple(ParameterSpec(name, "", "", 0.0, scale=1.0) for name in (*TERMS, "TWIN", "IDLE"))
START = dict.fromkeys((spec.name for spec in SPECS), 0.0)
STEP = Step("All", targets={"each": 1}, free=tuple(START), pull=1e-4)
LENGTHS = np.geomspace(1e-7, 1e-5, 7)


def currents(card, points):
    x = np.log10(points["l"] / 1e-6)
    terms = (card[name] * np.cos(j * np.pi * points["v"]) * x**k for name, (j, k) in TERMS.items())
    return 1e-3 * np.exp(sum(terms) + card["TWIN"])


BIG = evaluated_by(
    lambda cards, points, poll: [{"i": currents(card, points)} for card in cards],
    replace(TOY, model=replace(TOY.model, parameters=SPECS)),
)


def devices(lengths=LENGTHS):
    """Each device is a few per cent off the law, as real ones are."""
    rng, k = np.random.default_rng(3), np.repeat(np.arange(len(lengths)), 30)
    columns = {"v": np.tile(np.linspace(0, 1, 30), len(lengths)), "l": np.asarray(lengths)[k], "w": 1e-5 + 0 * k}
    columns |= {"file": k, "device": k, "curve": k}
    truth = START | {name: rng.normal(0, 0.1) for name in TERMS}
    columns["i"] = currents(truth, columns) * rng.normal(1, 0.03, len(lengths))[k] * rng.normal(1, 1e-3, len(k))
    names = tuple(f"L{number}" for number in range(len(lengths)))
    return Points(columns, names, names, floors={"i": 1e-12})


def fitted(points):
    results = [run_step(BIG, points, STEP, START)]
    results.append(review(BIG, points, START, results, {}))
    return summarise(BIG, points, results[-1].values, results), results


@pytest.fixture(scope="module")
def whole():
    return fitted(devices())


def said(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def test_the_estimated_error_of_a_size_is_that_of_a_fit_without_it(whole):
    estimates = whole[0].trust.predictions
    assert [each.device for each in estimates] == ["L1", "L2", "L3", "L4", "L5"]  # the ends would be extrapolated
    for each in estimates:
        points = devices()
        points = replace(points, groups={"left-out": points["device"] == points.devices.index(each.device)})
        (real,) = fitted(points)[0].trust.predictions
        assert (real.device, real.fitted) == (each.device, None)
        assert each.error == pytest.approx(real.error, rel=0.1)
        assert each.error > 1.2 * each.fitted
    assert "not measured" in said(whole[0], "prediction-error")


def test_parameters_that_do_the_same_are_grouped_and_an_idle_one_is_named(whole):
    trust = whole[0].trust
    assert "P00" in trust.partners("TWIN")
    assert trust.idle == ("IDLE",)
    # Cosines of different orders cannot stand in for one another.
    assert all(len({TERMS.get(name, (0, 0))[0] for name in group}) == 1 for group in trust.groups)
    assert trust.settled == pytest.approx(len(TERMS), abs=0.5)
    (single,) = (notice for notice in whole[0].warnings if notice.code in ("undetermined", "degenerate"))
    assert "of the 22 fitted parameters are undetermined" in single.message
    assert "20 combinations of the 22" in said(whole[0], "trade-off")


def test_corners_alone_promise_nothing_between_them():
    result = fitted(devices(LENGTHS[[0, -1]]))[0]
    assert not result.trust.predictions
    assert "Measure a size in the middle" in said(result, "prediction-untested")


def test_the_trust_is_kept_in_a_project_and_ends_when_a_value_is_changed(whole):
    result, results = whole
    assert Result.from_json(json.loads(json.dumps(result.to_stored()))).trust == result.trust
    assert "nearby" not in result.to_json()["trust"]
    kept = [Run.from_json(json.loads(json.dumps(Run(each, "data").to_json()))).result for each in results]
    assert summarise(BIG, devices(), kept[-1].values, kept).trust == result.trust
    assert summarise(BIG, devices(), kept[-1].values | {"P00": 0.5}, kept).trust is None


def transistors(sizes):
    card, supply, *_ = PROCESSES["3.3 V nmos"]
    return [data.replace(name=f"{size} {k}") for size in sizes for k, data in enumerate(measure(card, supply, size))]


@pytest.mark.parametrize(
    ("text", "message"),
    [("10/0.6", "no transistor of 10/0.6 µm"), ("short", "“short” is no size"), ("10/10, 10u/1u", "leaves no")],
)
def test_sizes_that_cannot_be_left_out_are_refused(ngspice, text, message):
    with pytest.raises(SettingError, match=message):
        extract("mos1", transistors([(10, 10), (10, 1)]), {"leave_out": text})


@pytest.mark.slow
def test_the_bands_of_a_card_from_corner_sizes_hold_the_sizes_between(ngspice):
    sizes = [(10, 10), (10, 0.35), (0.5, 10), (0.5, 0.35), (10, 0.5), (10, 1), (10, 3), (1.2, 10), (1.2, 0.35)]
    result = extract("bsim3", transistors(sizes), {"leave_out": "between"})
    assert len(result.trust.predictions) == 5
    inside, widening = [], []
    for plot in (plot for plot in result.plots if plot.title.endswith("trend")):
        assert [plot.frames.label(k) for k in range(plot.frames.count)] == ["L", "W"]
        for series in (plot.frames.make(k).series for k in range(2)):
            for data, line, band in zip(series[::3], series[1::3], series[2::3], strict=True):
                low, high = band.y[: len(line.x)], band.y[len(line.x) :][::-1]
                x, y = data.x[data.unused], data.y[data.unused]
                inside += ((np.interp(x, line.x, low) <= y) & (y <= np.interp(x, line.x, high))).tolist()
                width = (high - low) / np.abs(line.y)
                widening.append(width[1:-1].max() / width[[0, -1]].max())
    assert len(inside) >= 20
    assert np.mean(inside) >= 0.8
    assert np.median(widening) > 1
