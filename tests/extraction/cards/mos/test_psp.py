"""The method `psp`: on real devices, on another model's devices, and with input that it must refuse."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.campaign.cards import Bench, mos_files
from tests.extraction.cards.mos.psp_table import SOURCE, in_ngspice, medians
from tests.extraction.cards.mos.test_mos_family import device
from tests.models.veriloga import reference, small_models
from workbench.cli.main import main
from workbench.data import UserError
from workbench.extraction import METHODS, extract, split_assignments
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.foreign.settings import PspSettings
from workbench.extraction.cards.mos.family import WHOLE_MOS
from workbench.extraction.cards.mos.psp import prepared
from workbench.extraction.cards.mos.psp_usual import unseen
from workbench.extraction.cards.registry import card_model
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.core.card_export import card_text
from workbench.formats import read
from workbench.models.builtin import psp
from workbench.models.model import BiasPoints
from workbench.models.veriloga.module import modules_in, veriloga_model

PMOS = reference.PDK.parent / "data" / "ihp-sg13g2" / "MOS" / "SG13_pmosXm1Y3"
SIZES = ("W10u0_L10u0", "W10u0_L0u13", "W10u0_L0u5", "W0u15_L10u0", "W0u15_L0u13")
CORNERS = [device(w, length, sweep) for w in (20, 2) for length in (20, 1) for sweep in ("vg", "vd")]


@pytest.fixture
def source():
    if not (reference.PSP.exists() and reference.has_compiler()):
        pytest.skip("needs OpenVAF, and PSP's source in ../shared/pdk")
    return reference.PSP


@pytest.fixture
def osdi_ngspice(monkeypatch):
    if not (current := reference.current_ngspice()):
        pytest.skip("WORKBENCH_CURRENT_NGSPICE does not name an ngspice that loads compiled Verilog-A")
    monkeypatch.setenv("PATH", f"{Path(current).parent}{os.pathsep}{os.environ['PATH']}")


def points_of(datasets, **settings):
    return gather(card_model("psp", SOURCE, datasets), datasets, PspSettings.parse(settings))


def test_the_parameters_are_known_without_a_source():
    assert all(spec.help and spec.bounds[0] <= spec.default <= spec.bounds[1] for spec in METHODS["psp"].parameters)
    settings, facts, hold = split_assignments("psp", {"source": "nowhere.va", "TOX": "7n", "TYPE": "p"})
    assert (settings, facts, hold) == ({"source": "nowhere.va"}, {"TYPE": "p"}, {"TOXO": pytest.approx(7e-9)})


def test_without_a_source_it_says_what_to_get():
    with pytest.raises(UserError, match=r"psp103\.va, with its include files"):
        extract("psp", CORNERS)


def test_without_a_compiler_it_says_what_to_get(tmp_path, monkeypatch):
    (path := tmp_path / "psp103.va").write_text("module never_compiled; endmodule\n")
    monkeypatch.setenv("WORKBENCH_OPENVAF", "no-such-compiler")
    with pytest.raises(UserError, match="no-such-compiler"):
        extract("psp", CORNERS, {"source": str(path)})


def test_another_model_is_refused(source, tmp_path):
    text = "module plain(p, n); inout p, n; electrical p, n; analog I(p, n) <+ V(p, n); endmodule\n"
    (path := tmp_path / "plain.va").write_text(small_models.HEAD + text)
    with pytest.raises(UserError, match="plain is not PSP 103"):
        extract("psp", CORNERS, {"source": str(path)})


def test_every_name_and_limit_is_one_that_the_model_accepts(source):
    theirs = {spec.name: spec.bounds for spec in modules_in(source)[0].parameters}
    for spec in psp.PARAMETERS:
        assert theirs[spec.name][0] <= spec.bounds[0] < spec.bounds[1] <= theirs[spec.name][1], spec.name
    assert psp.settle({spec.name: 1.0 for spec in psp.PARAMETERS}).keys() <= theirs.keys()
    check_strategy(shipped_strategy("psp"), model := card_model("psp", SOURCE, CORNERS))
    assert pickle.loads(pickle.dumps(model.model)).parameters == psp.PARAMETERS


def test_few_sizes_free_few_scaling_terms():
    one, corners = (set(unseen(WHOLE_MOS.gather(each, None))) for each in (CORNERS[:2], CORNERS))
    assert {"DPHIBLEXP", "LP1", "WSEG", "STBETL"} <= corners < one
    assert {"DPHIBL", "BETW1", "DPHIBLW"} <= one - corners


@pytest.mark.parametrize(
    ("card", "said"),
    [("type=-1", "for a p device, and these data are of an n device"), ("swgeo=2", "Only a global card")],
)
def test_a_start_card_that_cannot_serve_is_refused(source, card, said):
    with pytest.raises(UserError, match=said):
        extract("psp", CORNERS, SOURCE | {"start": f".model old PSP103VA {card}\n"})


def test_a_card_comes_back_as_a_start_and_in_other_dialects(source):
    first = extract("psp", CORNERS[:2], SOURCE | {"steps": "2"}, hold={"TOX": 8e-9})
    assert "toxovo=8e-09" in first.card
    again = extract("psp", CORNERS[:2], SOURCE | {"steps": "none", "start": first.card})
    assert again.rms == pytest.approx(first.rms, rel=1e-6)
    thinner = extract("psp", CORNERS[:2], SOURCE | {"steps": "none", "start": first.card}, hold={"TOX": 4e-9})
    assert "toxovo=4e-09" in thinner.card and thinner.rms > 0.3
    assert "ahdl_include" in card_text(first, "nch", "spectre") and ".hdl" in card_text(first, None, "hspice")


@pytest.mark.slow
def test_sizes_between_the_corners_of_a_bsim3_process_on_a_flawed_bench(source, ngspice):
    process = {"LEVEL": 8, "VERSION": 3.3, "TOX": 7e-9, "VTH0": 0.6, "U0": 400, "K1": 0.6, "K2": 0, "NCH": 2.5e17}
    process |= {"DVT0": 0.3, "NLX": 4e-8, "K3": 2, "RDSW": 500, "VSAT": 9e4, "ETA0": 0.02, "LINT": 1.5e-8, "A0": 1}
    corners = [(w, length) for w in (10e-6, 0.6e-6) for length in (10e-6, 0.35e-6)]
    bench = Bench(np.random.default_rng(3), {"leads", "offset", "outliers"})
    files = mos_files(bench, process, 1, 3.3, [*corners, (10e-6, 0.7e-6), (2e-6, 2e-6), (1.2e-6, 0.5e-6)])
    result = extract("psp", files, SOURCE | {"leave_out": "between"}, hold={"TOX": 7e-9})
    errors = [each.error for each in result.trust.predictions]
    assert len(errors) == 3 and np.median(errors) < 0.05
    assert not {"negative-gds", "no-solution"} & {notice.code for notice in result.warnings}
    assert not {"swigate", "swjuncap", "stbeto"} & {word.partition("=")[0] for word in result.card.split()}


@pytest.mark.slow
def test_a_whole_card_from_real_devices_as_ngspice_runs_it(source, osdi_ngspice, capsys, tmp_path):
    paths = [p for p in sorted(PMOS.glob("*.mdm")) if "~dc_" not in p.name or any(size in p.name for size in SIZES)]
    if not paths:
        pytest.skip("needs the measurements in ../shared/data")
    card = tmp_path / "p.lib"
    line = ["extract", "psp", *map(str, paths), "--set", f"source={source}", "--card", str(card), "--verify", "--json"]
    assert main(line) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["verified"]["rms"] == pytest.approx(printed["rms"], rel=1e-3)
    limits = {"cgg": 0.05, "cgc": 0.06, "cj": 0.01, "log-ig": 0.4, "log-ib": 0.6, "log-ij": 0.25}
    for target, limit in limits.items():
        assert np.median([r["relative"] for r in printed["verified"]["errors"] if r["target"] == target]) < limit, (
            target
        )

    datasets = list(map(read, paths))
    points = points_of(datasets)
    points = points.select(points.regions["dc"])
    quantities = in_ngspice(card.read_text("utf-8"), datasets, points)
    for region in ("nominal", "off-nominal"):
        found = medians(points, quantities, points.regions[region])
        assert found["Id-Vd"] < 2 and found["Vt"] < 8 and found["peak gm"] < 4, region

    # A netlist as a user writes it, for a size that was not fitted
    other = read(next(PMOS.glob("*W02u0_L0u13*~dc_idvd~300K*")))
    top = other.select(other["vg"] == other["vg"].min())
    circuit = [f".include {card}", "vd d 0 0", f"vg g 0 {top['vg'][0]}", "n1 d g 0 0 dut w=2u l=0.13u"]
    model = veriloga_model(source)
    (run,) = reference.batch(tmp_path, model.engine.library, circuit, ["dc vd 0 -1.3501 -0.05"])
    assert -run["i(vd)"][3:] == pytest.approx(top["id"][3:], rel=0.08)

    ranges = np.geomspace(0.15e-6, 10e-6, 4), np.geomspace(0.13e-6, 10e-6, 6), (0, -1.2), np.linspace(0.1, 1.3, 7)
    w, length, vb, vg, vd = np.meshgrid(*ranges, np.linspace(0, 1.35, 28), indexing="ij")
    biases, size = {"d": vd.ravel(), "g": vg.ravel(), "b": vb.ravel()}, {"w": w.ravel(), "l": length.ravel()}
    (response,) = model.evaluate([model.read(card.read_text("utf-8"))], BiasPoints(biases, instance=size, polarity=-1))
    assert (np.diff(response.currents["d"].reshape(vd.shape)) > 0).all()


def test_a_noisy_output_curve_gets_a_floor_above_its_ripple():
    floors = [prepared(WHOLE_MOS.gather([device(), device(sweep="vd", noise=n)], None))["floor-id"] for n in (0, 1e-8)]
    assert floors[0].max() < 1e-9 and 3e-8 < floors[1].max() < 2e-7
