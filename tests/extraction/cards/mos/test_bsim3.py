from dataclasses import replace

import numpy as np
import pytest

from tests.extraction.cards.mos.bsim3_processes import PROCESSES, complaints, currents, measure, relative_rms
from workbench.extraction import extract
from workbench.extraction.cards.mos.bsim import BSIM3
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.cards.strategy.steps import run_strategy
from workbench.formats import read
from workbench.models.builtin.bsim3 import holds_between_sizes


def gathered(datasets):
    return BSIM3.family.gather(datasets, BSIM3.family.settings())


def size(data):
    return data.meta["W"], data.meta["L"]


def linear_errors(card, data):
    """The card's errors in the threshold, in V, and in gm at its peak and at full gate voltage, as fractions."""
    vg, vd, vb = (np.abs(data.voltage(name)) for name in ("vg", "vd", "vb"))
    curve = (vd == vd.min()) & (vb == 0)
    read_off = []
    for current in (data["id"][curve], currents(card, data)[curve]):
        gm = np.gradient(current, data.voltage("vg")[curve])
        read_off.append((vg[curve][gm.argmax()] - abs(current[gm.argmax()]) / gm.max(), gm.max(), gm[-2]))
    measured, model = np.array(read_off)
    return np.abs([model[0] - measured[0], *(model[1:] / measured[1:] - 1)])


def test_the_shipped_strategy_names_only_what_the_model_has():
    strategy = shipped_strategy("bsim3")
    check_strategy(strategy, BSIM3)
    assert not any("TOX" in step.free for step in strategy.steps)


@pytest.mark.parametrize(("process", "vth0", "k1"), [("5 V pmos", -0.92, 0.55), ("3.3 V nmos", 0.52, 0.6)])
def test_the_start_follows_the_process(ngspice, process, vth0, k1):
    card, supply, sizes, _ = PROCESSES[process]
    datasets = list(measure(card, supply, sizes[0]))
    points = gathered(datasets)
    start = BSIM3.start(points)
    assert start["VTH0"] == pytest.approx(vth0, abs=0.08)
    assert start["K1"] == pytest.approx(k1, abs=0.1)
    assert max(relative_rms(BSIM3.card(start, points), data) for data in datasets) < 0.25


def test_a_card_that_fails_at_an_unmeasured_size_is_refused(ngspice):
    card, supply, _, _ = PROCESSES["3.3 V nmos"]
    points = gathered([data for each in [(10, 10), (10, 0.5), (0.5, 10)] for data in measure(card, supply, each)])
    good = {**BSIM3.start(points), "PVSAT": -2e4}
    bad = {**good, "PVSAT": -3e4}  # 1e5 - 3e4 / (0.5 · 0.5) is negative
    assert np.isfinite(BSIM3.simulate(BSIM3.card(bad, points), points, lambda: None)["id"]).all()
    kept, refused = BSIM3.evaluate([good, bad], points, lambda: None)
    assert np.isfinite(kept["id"]).all()
    assert np.isnan(refused["id"]).all()


def test_a_card_that_never_converges_leaves_the_others_their_results(ngspice):
    card, supply, sizes, _ = PROCESSES["3.3 V nmos"]
    points = gathered(list(measure(card, supply, sizes[0])))
    good = BSIM3.start(points)
    found = BSIM3.evaluate([good, {**good, "RDSW": 1e-15}, good], points, lambda: None)
    assert [np.isfinite(each["id"]).all() for each in found] == [True, False, True]


def test_size_terms_are_read_in_the_cards_own_unit():
    sizes = [1e-6, 1e-5], [5e-7, 1e-5]
    assert not holds_between_sizes({"U0": 300, "LU0": -200}, *sizes)
    assert holds_between_sizes({"U0": 300, "LU0": -1e-4, "BINUNIT": 2}, *sizes)
    assert not holds_between_sizes({"U0": 300, "LU0": -2e-4, "BINUNIT": 2}, *sizes)
    assert not holds_between_sizes({"LINT": 3e-7}, *sizes)


def test_the_laws_of_width_must_leave_a_channel_too():
    sizes = [1e-6, 1e-5], [5e-7, 1e-5]
    assert holds_between_sizes({"WW": 4e-4, "LW": 2e-10}, *sizes)
    assert not holds_between_sizes({"WW": 6e-4}, *sizes)  # 0.6 µm from each edge of 1 µm
    assert not holds_between_sizes({"LW": 3e-10}, *sizes)
    assert holds_between_sizes({"WW": 1e-13, "WWN": 1}, *sizes)


@pytest.mark.parametrize("shift", [0.0, 0.02])
def test_a_long_channel_with_a_pocket_gets_barrier_lowering_at_every_length(ngspice, shift):
    card = f".model dut nmos level=54 version=4.8 toxe=4n vth0=0.45 k1=0.5 u0=300 pdiblc2=0 dvtp5={shift} dvtp4=1"
    points = gathered(list(measure(card, 1.8, (10, 10))))
    first = run_strategy(BSIM3, points, replace(strategy := shipped_strategy("bsim3"), steps=strategy.steps[:2]))
    assert (first[-1].values["DSUB"] < 0.01) == (shift > 0)


@pytest.mark.slow
def test_a_5_v_process_with_unknown_oxide_predicts_a_new_size(ngspice):
    card, supply, sizes, unseen = PROCESSES["5 V pmos"]
    datasets, done = [data for each in sizes for data in measure(card, supply, each)], []
    result = extract("bsim3", datasets, progress=lambda fraction, text: done.append(fraction))
    assert max(relative_rms(result.card, data) for data in [*datasets, *measure(card, supply, unseen)]) < 0.01
    assert result.parameters["VTH0"].value == pytest.approx(-0.92, rel=0.03)
    assert result.parameters["K1"].value == pytest.approx(0.55, rel=0.05)
    assert not complaints(result.card, map(size, datasets))
    assert len(set(done)) > 50
    assert done == sorted(done)


@pytest.mark.slow
def test_ihp_nmos_with_two_sizes_left_out(ngspice, shared_data):
    folder = shared_data / "ihp-sg13g2" / "MOS" / "SG13_nmosXm1Y3"
    paths, left_out = sorted(folder.glob("*dc_id*300K.mdm")), ("W10u0_L0u5_", "W02u0_L0u13_")
    fitted = [read(path) for path in paths if not any(name in path.name for name in left_out)]
    result = extract("bsim3", fitted)

    errors = {data.name: relative_rms(result.card, data) for data in fitted}
    assert np.median(list(errors.values())) <= 0.03
    reported = {row.file: row.relative for row in result.errors if (row.region, row.target) == ("dc", "id")}
    assert reported == pytest.approx(errors, abs=2e-4)
    for name in left_out:
        assert max(relative_rms(result.card, read(path)) for path in paths if name in path.name) <= 0.08
    assert not [line for line in complaints(result.card, map(size, fitted)) if "fatal" in line.lower()]
    transfer = [data for data in fitted if "idvg" in data.name]
    threshold, peak, full = np.median([linear_errors(result.card, data) for data in transfer], axis=0)
    assert (threshold <= 0.014, peak <= 0.06, full <= 0.15) == (True, True, True)


@pytest.mark.slow
def test_the_corners_of_a_3_3_v_family_predict_the_sizes_between(ngspice, shared_data):
    if not (paths := sorted((shared_data.parent / "pdk" / "measured" / "SG13_pmosHVXm1Y3").glob("*.mdm"))):
        pytest.skip("needs the measurements in ../shared/pdk/measured")
    datasets = [read(path) for path in paths]
    result = extract("bsim3", datasets, {"leave_out": "between"})
    assert len(result.trust.predictions) == 22

    assert np.median([relative_rms(result.card, data) for data in datasets if "idvd" in data.name]) <= 0.03
    linear = {size(data): linear_errors(result.card, data) for data in datasets if "idvg" in data.name}
    threshold, peak, _ = np.median(list(linear.values()), axis=0)
    assert threshold <= 0.01
    assert peak <= 0.04
    assert linear[max(linear)][2] <= 0.08
    # The peak gm per square is 15 % higher at 0.5 µm than at 10 µm, which takes at least 33 nm from each end.
    assert 30e-9 < result.parameters["LINT"].value < 70e-9
    assert 6e4 < result.parameters["VSAT"].value < 1.4e5
    assert not [line for line in complaints(result.card, map(size, datasets)) if "fatal" in line.lower()]
