"""format1.pwb and format1/ were written by version 0.1.0, once: every later version must open them whole."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from workbench.document.card_fits import card_fit
from workbench.document.project import Project
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import check_strategy, load_strategy
from workbench.measurement.bench import load_bench
from workbench.measurement.presets import read_preset
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import load_plan
from workbench.work.wafer.run import run_wafer

FOLDER = Path(__file__).with_name("format1")


@pytest.fixture(params=[False, True], ids=["writable", "read-only"])
def old(tmp_path, request):
    copy = shutil.copyfile(Path(__file__).with_name("format1.pwb"), tmp_path / "old.pwb")
    with Project.open(copy, read_only=request.param) as project:
        yield project


def test_tree_and_raw_data(old):
    run, imported, cut = old.find("measurement")
    assert [node.name for node in old.ancestors(run.id)] == ["W1", "3,4", "N1"]
    assert [node.attrs["state"] for node in (run, imported, cut)] == ["done", "imported", "interrupted"]
    data = old.dataset(run.id)
    content = b"".join(
        data[name].astype("<f8").tobytes() for name in ("vd", "vg", "vs", "vb", "ve", "id", "ig", "is", "ib", "vgs")
    )
    assert hashlib.sha256(content).hexdigest().startswith("83b657a6b97b8014")
    assert (data.grid("id").shape, data.sweeps) == ((3, 101), ("vs", "vgs"))
    assert (data.meta["W"], data.meta["TEMP"], data.virtual) == (1e-05, 27.5, True)
    assert run.attrs["setup"]["routine"] == "int-bjt"
    thru = old.dataset(imported.id)
    assert np.array_equal(thru["s"], np.arange(8).reshape(2, 2, 2) * (0.1 - 0.05j))
    assert (thru.flags.tolist(), thru.meta["NOTE"], imported.attrs["source"]) == ([0, 4], "10 µm", "thru.s2p")
    assert old.dataset(cut.id)["i"].tolist() == [0, 1e-3]


def test_extraction(old):
    (fit,) = old.find("extraction")
    stored = old.stored_result(fit.id)
    assert stored.values()["ISBJT"] == 1.0217127207291318e-06
    assert stored.virtual and ".model dut" in stored.card
    assert old.dependents(fit.attrs["inputs"][0]) == [fit.id]
    assert "4155" in dict(old.provenance(fit.id))["Instrument"]
    assert old.result(fit.id).plots


@pytest.fixture
def whole(tmp_path):
    with Project.open(shutil.copyfile(FOLDER / "project.pwb", tmp_path / "whole.pwb")) as project:
        yield project


def test_every_kind_of_node(whole):
    stored = [json.loads(line) for line in (FOLDER / "nodes.jsonl").read_bytes().splitlines()]
    kinds = {entry["kind"] for entry in stored}
    assert len(kinds) == 7 and sum(len(whole.find(kind)) for kind in kinds) == len(stored)
    for entry in stored:
        node = whole.node(entry["id"])
        assert (node.parent, node.kind, node.name) == (entry["parent"], entry["kind"], entry["name"])
        assert node.attrs.keys() >= set(entry["attrs"])
        if "columns" in entry:
            data = whole.dataset(node.id)
            assert whole.checksum(node.id) == entry["checksum"]
            for name, (shape, total) in entry["columns"].items():
                assert list(data[name].shape) == shape
                assert abs(data[name]).sum() == pytest.approx(total, rel=1e-9, abs=0)
        if "values" in entry:
            assert whole.stored_result(node.id).values() == entry["values"]
            assert "VIRTUAL" in str(whole.provenance(node.id))


def test_the_staged_card_is_where_it_was_left(whole):
    (node,) = (each for each in whole.find("extraction") if each.attrs["method"] == "mos1")
    fit = card_fit(whole, node.id)
    basis = fit.gather([whole.dataset(each) for each in node.attrs["inputs"]]).basis
    assert [fit.state_of(step, basis)[0] for step in range(5)] == ["done", "", "", "", ""]
    assert whole.result(node.id).values()["VTO"] == 0.5452722865818074


def test_the_wafer_run_resumes_with_its_plan(whole):
    plan, before = load_plan(FOLDER / "plan.toml"), whole.find("measurement")
    assert (plan.name, plan.devices[0].device.L, len(plan.limits)) == ("Wafer 7 (0.5 µm)", 5e-7, 2)
    with VirtualBench() as virtual:
        virtual.load_wafer(plan, dead=0)
        outcome = run_wafer(whole, plan, virtual.wafer_bench)
    assert (outcome.state, outcome.passed, outcome.excluded) == ("done", 2, 1)
    assert whole.find("measurement")[:-1] == before


def test_bench_preset_and_strategy():
    bench = load_bench(FOLDER / "bench.toml")
    assert (len(bench.instruments), bench.wiring["gate"], bench.matrix["LCR-LOW"]) == (12, "SMU2", 8)
    assert bench.instruments[2].adapter == "PRLGX-TCPIP0::127.0.0.1::40433::INTFC"
    name, settings = read_preset("mos-id-vg", FOLDER / "preset.toml")
    assert (name, settings["step"], list(settings["vd"])) == ("Coarse, 0.5 µm", 0.1, [0.05, 1.5])
    check_strategy(strategy := load_strategy(FOLDER / "strategy.toml"), CARD_MODELS["mos1"])
    assert [len(step.free) for step in strategy.steps] == [2, 2, 2, 2, 6]
