"""A driver from outside is known everywhere by its entry alone, whatever its units are called."""

import json
from dataclasses import replace

import numpy as np
import pytest

from instruments.catalog import MODELS, Model
from instruments.smu.hp4155 import HP4155
from instruments.units import Unit, Units
from tests.instruments.outsider import BOX, Box
from workbench.data import UserError
from workbench.measurement.bench import DEFAULT_WIRING, Bench, Instrument, default_wiring, load_bench, save_bench
from workbench.measurement.contact import check_contact
from workbench.measurement.device import default_device
from workbench.measurement.instrument_check import check_instrument
from workbench.measurement.job import prepare
from workbench.measurement.runner import outputs_off, run
from workbench.measurement.virtual.bench import VirtualBench


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    monkeypatch.setitem(MODELS, "box", BOX)


@pytest.fixture
def virtual():
    with VirtualBench(ideal=True, models=("hp4155", "box")) as virtual:
        yield virtual


@pytest.mark.parametrize(
    ("routine", "kind", "settings", "column"),
    [("diode-iv", "diode", {"start": 0.5, "stop": 0.7, "step": 0.1}, "i"), ("bjt-gummel", "bjt", {"step": 0.1}, "ic")],
)
def test_it_measures_on_the_virtual_bench_what_a_built_in_analyzer_does(virtual, routine, kind, settings, column):
    virtual.touch_down(device := replace_limit(default_device(kind)))
    theirs, ours = (run(prepare(routine, settings, device, virtual.bench, model)) for model in ("box", "hp4155"))
    assert theirs.state == "done", theirs.message
    assert abs(ours.dataset[column]).max() > 1e-5
    np.testing.assert_allclose(theirs.dataset[column], ours.dataset[column], rtol=0.01, atol=1e-12)


def replace_limit(device):
    return type(device).parse(device.dump() | {"imax": 0.05})


def test_the_checks_and_outputs_off_reach_it(virtual, tmp_path):
    assert "box" in VirtualBench().emulators
    virtual.touch_down(device := default_device("bjt"))
    assert check_contact(device, virtual.bench, "box").code == "good"
    virtual.lift()
    report = check_instrument(virtual.bench.pick("analyzer", "box"), tmp_path / "box.jsonl")
    assert report.ok, report.message
    virtual.emulators["box"].exchange(b"FORC left,V,1,0.01")
    assert virtual.emulators["box"].outputs_on
    assert not outputs_off(virtual.bench)
    assert not virtual.emulators["box"].outputs_on


def test_the_safety_check_goes_by_what_a_unit_can_do():
    bench = Bench("lab", (Instrument(model="box"),), {"anode": "SMU.lo", "cathode": "left"})
    with pytest.raises(UserError, match=r"SMU\.lo, which cannot measure a current"):
        prepare("diode-iv", {}, default_device("diode"), bench)
    device = type(default_device("diode")).parse(default_device("diode").dump() | {"vmax": 50})
    with pytest.raises(UserError, match="allows -10 to 10 V"):
        prepare("diode-iv", {"start": -11}, device, replace(bench, wiring={"anode": "GNDU", "cathode": "left"}))


def test_a_wiring_that_the_user_gave_is_never_replaced():
    bench = Bench("lab", (Instrument(model="box"),), {"anode": "SMU1", "cathode": "SMU3"})
    with pytest.raises(UserError, match="which the Acme Box lacks"):
        prepare("diode-iv", {}, default_device("diode"), bench)


def test_a_bench_file_keeps_the_spelling_of_its_units(tmp_path):
    save_bench(Bench("lab", (Instrument(model="box", address="x"),), {"anode": "LEFT"}), path := tmp_path / "b.toml")
    assert load_bench(path).wiring == {"anode": "left"}


def test_default_wirings():
    assert all(default_wiring(MODELS[key].units) == DEFAULT_WIRING for key in ("hp4155", "hp4145", "b1500"))
    smu = Unit.smu((10, 0.1))
    assert default_wiring(Units({"hi": smu, "lo": Unit.ground()})) == {"anode": "hi", "cathode": "lo"}
    four = default_wiring(Units(dict.fromkeys("abcd", smu) | {"v": Unit.voltage_source(5, 0.01)}))
    assert [four[terminal] for terminal in ("source", "gate", "drain", "body", "backgate")] == [*"abcdv"]


def test_an_entry_with_bare_unit_names_means_what_it_did():
    units = Model("old", "Old", "analyzer", ("SMU1", "VSU1", "GNDU"), HP4155).units
    assert units == ("SMU1", "VSU1", "GNDU") and json.dumps(units) == '["SMU1", "VSU1", "GNDU"]'
    assert units.smus == ["SMU1"] and units.named("GNDU").is_ground and not units.named("VSU1").limits


@pytest.mark.parametrize("emulator", [None, "no.such.module:Emulator"])
def test_a_missing_or_broken_emulator_leaves_the_virtual_bench_whole(monkeypatch, caplog, emulator):
    monkeypatch.setitem(MODELS, "box", Model.of("box", Box, emulator))
    present = VirtualBench().emulators
    assert "box" not in present and "hp4155" in present
    assert ("Acme Box is left off" in caplog.text) == bool(emulator)
