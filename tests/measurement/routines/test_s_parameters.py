import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from instruments.emulators.faults import Fault
from instruments.emulators.scpi_vna import PnaEmulator
from instruments.emulators.server import Server
from tests.measurement.rigs import job_for, paper_bench, rig
from workbench.data import Flag
from workbench.data.errors import SettingError, UserError
from workbench.document.filing import device_name
from workbench.measurement.bench import BiasTee, Instrument, load_bench, save_bench
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.network import peak_voltage
from workbench.measurement.preview import planned_plots
from workbench.measurement.runner import run

GRID = {"vgs": "0.5; 0.9", "vds": "1; 2", "points": 5, "delay": 0}


class Mirror:
    """Its S21 is a tenth of the gate's voltage and its S12 a tenth of the drain's, as held during the sweep."""

    def __init__(self, analyzer):
        self.analyzer = analyzer

    def scattering(self, frequency, corrected):
        held, s = self.analyzer.held_voltages(), np.zeros((frequency.size, 2, 2), complex)
        s[:, 1, 0], s[:, 0, 1] = held.get("SMU2", 0) / 10, held.get("SMU3", 0) / 10
        return s


@contextmanager
def rf_rig(**tee):
    with rig() as dc, Server(vna := PnaEmulator()) as server:
        vna.load = Mirror(dc.analyzer)
        instruments = (*dc.bench.instruments, Instrument(model="pna", address=server.address, timeout=20))
        yield replace(dc.bench, instruments=instruments, bias_tee=BiasTee(**tee)), dc.analyzer, vna


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_each_sweep_has_its_bias_currents_and_flags(polarity, sign):
    with rf_rig(resistance=2.0) as (bench, _, _):
        outcome = run(job_for("s-parameters", GRID | {"compliance": 1.5e-3}, bench, TYPE=polarity))
    data = outcome.dataset
    assert outcome.state == "done" and data.sweeps == ("freq", "vg", "vd") and data.meta["VNA_CORRECTION"] == "on"
    assert (sign * data["vg"][::5]).tolist() == [0.5, 0.9, 0.5, 0.9]
    assert sign * data["id"][::5] == pytest.approx([1e-3, 1e-3, 1.5e-3, 1.5e-3], rel=2e-3)
    assert data["s"][:, 1, 0] == pytest.approx(data["vg"] / 10, abs=5e-3)
    assert data["s"][:, 0, 1] == pytest.approx(data["id"] * 100, abs=5e-3)
    assert data.flags.tolist() == [0] * 10 + [Flag.COMPLIANCE] * 10
    assert sign * data["vd_probe"][0] == pytest.approx(0.998, abs=1e-5)


@pytest.mark.parametrize("ending", ["done", "stop", "callback", "analyzer", "vna"])
def test_rf_power_is_only_on_under_bias_and_every_ending_leaves_both_off(ending):
    stop, states = threading.Event(), []
    with rf_rig() as (bench, analyzer, vna):

        def watch(_):
            held = analyzer.held_voltages()
            state = (bool(held.get("SMU2")), bool(held.get("SMU3")), vna.outputs_on)
            if state not in states[-1:] and (states or not vna.outputs_on):
                states.append(state)

        def on_block(_):
            if ending == "stop":
                stop.set()
            elif ending == "callback":
                raise UserError("The disk is full.")
            elif ending != "done":
                {"analyzer": analyzer, "vna": vna}[ending].inject(Fault("error"))

        outcome = run(job_for("s-parameters", GRID, bench), stop=stop, on_block=on_block, on_traffic=watch)
        assert outcome.outputs_off and not analyzer.outputs_on and not vna.outputs_on
    assert outcome.state == {"done": "done", "stop": "stopped"}.get(ending, "failed")
    rising = [(False, False, False), (True, False, False), (True, True, False)]
    assert states == [*rising, (True, True, True), *reversed(rising)]


def test_a_bipolar_never_gets_a_gate_voltage_and_its_collector_goes_first():
    job = job_for("s-parameters", {"vgs": 3}, kind="bjt")
    assert job.preview["vb"].max() == 0.9 and "“Gate Vgs”" in job.cautions[0]
    assert list(job.task.wiring) == ["emitter", "collector", "base"]


@pytest.mark.parametrize(
    ("settings", "tee", "key", "words"),
    [
        ({"vds": 3}, {"vmax": 2}, "vds", "bias tee's limit of 2 V"),
        ({}, {"imax": 0.01}, "compliance", "bias tee's limit of 10 mA"),
        ({"vds": 3.5, "power": -10}, {}, "power", "makes 3.7 V"),
        ({"vgs": -1.8, "vds": 1.79}, {}, "power", "“Voltage limit”"),
        ({"power": 5}, {}, "power", "into a short"),
        ({"vgs": 4}, {}, "vgs", "“Voltage limit”"),
        ({"gate_compliance": 1e-3}, {}, "gate_compliance", "“Gate current limit”"),
        ({"stop": 1e6}, {}, "stop", "above the start"),
    ],
)
def test_refusals_name_the_setting(settings, tee, key, words):
    with pytest.raises(SettingError, match=words) as refused:
        job_for("s-parameters", settings, replace(paper_bench(), bias_tee=BiasTee(**tee)))
    assert refused.value.key == key


def test_ten_dbm_is_one_volt_peak_into_a_match():
    assert peak_voltage(10.0) == pytest.approx(2 * 1.0)


def test_a_source_with_no_unit_is_grounded_by_the_probes():
    assert list(job_for("s-parameters", bench=paper_bench(source="", body="")).task.wiring) == ["gate", "drain"]


def test_either_instrument_can_be_named():
    bench = paper_bench()
    bench = replace(bench, instruments=(*bench.instruments, Instrument(model="hp4142")))

    def used(model):
        return [each.model for each in prepare("s-parameters", {}, default_device("mos"), bench, model).instruments]

    assert used("pna") == ["hp4155", "pna"]
    assert used("hp4142") == used(["PNA", "hp4142"]) == ["hp4142", "pna"]
    with pytest.raises(UserError, match="both hp4142 and hp4155"):
        used(["hp4142", "hp4155"])


def test_the_preview_is_the_bias_grid():
    (grid,) = planned_plots(job_for("s-parameters", GRID))[0].series
    assert list(zip(grid.x, grid.y, strict=True)) == [(0.5, 1), (0.9, 1), (0.5, 2), (0.9, 2)]


def test_a_standard_is_swept_with_no_bias():
    with rf_rig() as (bench, analyzer, _):
        job = job_for(
            "s-standard", {"points": 5, "correction": "off"}, bench, kind="standard", structure="line", L=2e-4
        )
        data = run(job).dataset
        assert not analyzer.received
    assert (data.meta["STRUCTURE"], data.meta["VNA_CORRECTION"], data.meta["L"]) == ("line", "off", 2e-4)
    assert device_name(job.device) == "Line standard 200 µm"


@pytest.mark.parametrize("structure", [None, "load"])
def test_a_dummy_needs_a_structure_of_its_own_kind(structure):
    with pytest.raises(SettingError, match="open, short, thru, pad"):
        job_for("s-standard", structure=structure)


def test_the_bench_file_keeps_the_bias_tees(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text('format = 1\n[[instruments]]\nmodel = "pna"\naddress = "GPIB0::16::INSTR"\n')
    old = load_bench(path)
    assert old.bias_tee == BiasTee()
    save_bench(new := replace(old, bias_tee=BiasTee(vmax=40, resistance=1.5)), path)
    assert load_bench(path).bias_tee.dump() == new.bias_tee.dump()
    path.write_text(path.read_text().replace("vmax = 40", "vmax = -40"))
    with pytest.raises(UserError, match=r"\[bias_tee\] vmax"):
        load_bench(path)
