"""Whole BSIMSOI cards, each judged in plain ngspice: from ngspice's own model, DEVSIM and the virtual bench."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import workbench as wb
from tests.extraction.cards.soi.soi_process import (
    LENGTHS,
    SUPPLY,
    TRUE,
    errors_above_threshold,
    on_a_bench,
    sweeps,
    transistor,
    without_body,
)
from tests.tcad.soi_mosfets import stored
from workbench.extraction import extract
from workbench.extraction.core.errors import rms_of
from workbench.measurement.wafer.shipped import shipped_sequence
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.reader import read_cards
from workbench.work.wafer.run import WaferControl, run_sequence

pytestmark = pytest.mark.slow


def output_curves(card, gate, length, sign=1):
    """Vds, and Id with the body tied and with it left out, by a netlist that a user would write."""
    size = f"dut w=10u l={length}"
    netlist = (
        f"kink\n{card}\nvd d 0 0\nvg g 0 {sign * gate}\nvt d t 0\nvf d f 0\nm1 t g 0 0 0 {size}\nm2 f g 0 0 {size}\n"
    )
    (out,) = simulate(f"{netlist}.dc vd {sign * 0.05} {sign * SUPPLY} {sign * 0.05}\n.end\n")
    return (sign * out[name] for name in ("v(d)", "i(vt)", "i(vf)"))


def assert_kink(card, gate, length, sign=1):
    vds, tied, floating = output_curves(card, gate, length, sign)
    before, after = np.interp([0.5, SUPPLY], vds, floating / tied)
    assert 1 <= before < 1.25 and after > 1.25 * before
    gds = np.gradient(floating, vds)[vds > 0.5]
    assert (gds / np.maximum(np.minimum.accumulate(gds), 1e-7)).max() > 2


@pytest.fixture(scope="module")
def own_model():
    """A fit to every kind of DC curve, behind leads and with noise, leakage, offsets and outliers."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    device = replace(transistor(), leads=(1.0, 1.0, 300.0))
    clean = [data for length in LENGTHS for data in sweeps(device, length)]
    clean += sweeps(replace(device, temp=85.0), LENGTHS[0], ("transfer", "output"))
    return clean, extract("bsimsoi", list(on_a_bench(np.random.default_rng(1), clean)), hold={"TOX": TRUE["TOX"]})


def test_the_card_gives_the_currents_of_a_tied_and_of_a_floating_body(ngspice, own_model):
    clean, result = own_model
    errors = errors_above_threshold(result.card, clean)
    assert len(errors) == 11 and max(map(rms_of, errors.values())) < 0.015
    assert max(row.relative for row in result.errors if row.region == "ionisation") < 0.1


def test_the_values_are_near_the_true_ones_and_no_status_misleads(ngspice, own_model):
    found, truth = own_model[1].parameters, TRUE | {"VTH0": 0.45, "RBSH": 300}
    within = {"VTH0": 0.03, "K1": 0.15, "U0": 0.1, "VSAT": 0.15, "RTH0": 0.3, "UTE": 0.15, "ISBJT": 0.15, "RBSH": 0.05}
    for name, share in within.items():
        assert found[name].value == pytest.approx(truth[name], rel=share), name
    for name in truth.keys() & found.keys():
        if found[name].status == "ok" and truth[name]:
            assert abs(found[name].value - truth[name]) < max(5 * found[name].stderr, 0.05 * abs(truth[name])), name
    assert [found[name].status for name in ("VTH0", "ISBJT", "NDIODE")] == ["ok"] * 3


def test_a_length_between_the_measured_ones_comes_out_right(ngspice, own_model):
    between = sweeps(replace(transistor(), leads=(1.0, 1.0, 300.0)), 0.37e-6, ("transfer", "output", "floating"))
    assert max(map(rms_of, errors_above_threshold(own_model[1].card, between).values())) < 0.03


def test_the_exported_card_shows_the_kink_and_the_result_draws_it(ngspice, own_model):
    result = own_model[1]
    assert_kink(result.card, 0.8, LENGTHS[0])
    plots = {plot.title: plot for plot in result.plots}
    assert {"Id-Vd, floating body", "Bipolar currents", "IC/VCE", "Self-heating", "Vt trend"} <= plots.keys()
    drawn = plots["Kink"].series[0]
    vds, _, floating = output_curves(result.card, float(drawn.label.split()[2]), LENGTHS[0])
    assert np.interp(vds, drawn.x, drawn.y)[4:] == pytest.approx(floating[4:], rel=0.02)


def test_a_finished_card_is_a_start_card_that_loses_nothing(ngspice, own_model):
    clean, result = own_model
    again = extract("bsimsoi", clean[:3], {"start": result.card, "steps": "none"}, quick=True)
    assert read_cards(again.card)[0].parameters == read_cards(result.card)[0].parameters


def test_a_p_device_of_one_length_with_no_body_contact(ngspice):
    device, length = transistor("p"), 0.35e-6
    curves = [
        device.sweep(length, "vg", (0, SUPPLY, 0.05), [{"vd": vd, "ib": 0} for vd in (0.05, SUPPLY)]),
        device.sweep(length, "vd", (0, SUPPLY, 0.1), [{"vg": vg, "ib": 0} for vg in (0.8, 1.2, 1.6, SUPPLY)]),
    ]
    result = extract("bsimsoi", list(on_a_bench(np.random.default_rng(2), map(without_body, curves), outliers=False)))
    assert "body-floating" in {notice.code for notice in result.warnings}
    vds, _, floating = output_curves(result.card, 1.2, length, -1)
    measured = curves[1].select(np.isclose(curves[1]["vg"], -1.2))
    assert np.interp(-measured["vd"][1:], vds, floating) == pytest.approx(-measured["id"][1:], rel=0.03)
    assert_kink(result.card, 0.8, length, -1)


def test_a_devsim_device_of_three_lengths_within_five_per_cent(ngspice):
    curves = stored("n")
    result = extract("bsimsoi", curves)
    assert max(map(rms_of, errors_above_threshold(result.card, curves).values())) < 0.05
    assert result.values()["TOX"] == pytest.approx(5e-9, rel=0.05)
    assert max(row.relative for row in result.errors if row.region == "gate-cv") < 0.06
    assert_kink(result.card, 0.8, 0.25e-6)


@pytest.mark.timeout(900)
def test_from_the_virtual_bench_to_the_card(ngspice, tmp_path):
    plan, control = replace(shipped_sequence("soi-p"), temperatures=()), WaferControl()
    with wb.VirtualBench(models=["hp4155", "hp4284a"]) as virtual, wb.Project.create(tmp_path / "soi.pwb") as project:
        assert run_sequence(project, plan, virtual.bench, control, lambda e: e.prompt and control.answer()).passed == 5
        curves = [project.dataset(node.id) for node in project.find("measurement")]
    result = extract("bsimsoi", curves)
    worst = {}
    for row in result.errors:
        worst[row.region, row.target] = max(worst.get((row.region, row.target), 0), row.relative)
    limits = {("dc", "id"): 0.05, ("floating", "id"): 0.05, ("ionisation", "log-ib"): 0.3, ("bipolar", "log-ic"): 0.05}
    # Each device of a sequence is another specimen, and ISREC spreads by 15 % between them.
    limits |= {("gate-cv", "cgg"): 0.05, ("junction-cv", "cj"): 0.01, ("junction-forward", "log-ij"): 0.35}
    assert {key: worst[key] for key, limit in limits.items() if worst[key] > limit} == {}
    found = result.values()
    assert (found["TOX"], found["CJSWG"], found["MJSWG"]) == pytest.approx((5e-9, 1.2e-9, 0.4), rel=0.06)
    assert_kink(result.card, 0.8, 0.25e-6, -1)
