"""Each flaw of the virtual station, measured through the instruments or checked against ngspice and scikit-rf."""

import threading

import numpy as np
import pytest
from pytest import approx

from workbench.cli.benches import open_bench
from workbench.measurement.device import default_device
from workbench.measurement.job import prepare
from workbench.measurement.runner import correct_lcr, run
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.flaws import Flaws, Leads
from workbench.measurement.virtual.mos import SoiTransistor
from workbench.measurement.virtual.probing import bare_probes
from workbench.measurement.virtual.rf import shunted
from workbench.models.engines.ngspice import simulate


def measured(virtual, routine, kind, settings=None, model=None):
    job = prepare(routine, settings, default_device(kind), virtual.bench, model)
    virtual.mount(job)
    return run(job).dataset


class Junction:
    terminals = ("anode", "cathode")

    def currents(self, volts):
        amps = 1e-14 * np.expm1((volts["anode"] - volts["cathode"]) / 0.025864917)
        return {"anode": amps, "cathode": -amps}


def test_leads_agree_with_ngspice_from_femtoamperes_to_far_beyond_the_knee(ngspice):
    netlist = "leads\nv1 a 0 0\nr1 a b 300\nd1 b c d\nr2 c 0 2\n.model d d is=1e-14\n"
    (sweep,) = simulate(netlist + ".options reltol=1e-7 gmin=1e-20\n.dc v1 0.5 30 0.25\n.end\n")
    volts = np.r_[0.05, sweep["v(a)"]]
    amps = Leads(Junction(), {"anode": 300, "cathode": 2}).currents({"anode": volts, "cathode": 0 * volts})["anode"]
    assert amps[1:] == approx(-sweep["i(v1)"], rel=1e-4, abs=0)
    assert amps[0] == approx(1e-14 * np.expm1(0.05 / 0.025864917), rel=1e-6, abs=0)


@pytest.mark.parametrize("most", [1, 200])
def test_leads_are_solved_at_any_bias(most):
    device = SoiTransistor(draw_parameters("soi-n", 0, (0, 0)), "n", 10e-6, 0.25e-6, 1e-7, 27.0)
    ohms = {"source": 1.0, "drain": 2.0, "body": 3000.0}
    outer = dict(zip(device.terminals, np.random.default_rng(0).uniform(-most, most, (5, 100)), strict=True))
    amps = Leads(device, ohms).currents(outer)
    inner = {name: outer[name] - ohms.get(name, 0) * amps[name] for name in outer}
    for name in ohms:
        assert device.currents(inner)[name] == approx(amps[name], rel=1e-3, abs=1e-12)


def test_a_shunt_capacitance_agrees_with_scikit_rf():
    import skrf

    hertz = np.array([1e9, 4e10])
    air = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(hertz, unit="Hz"), z0=50)
    line = skrf.Network(frequency=air.frequency, s=bare_probes("line", 1e-3)(hertz, {}))
    expected = air.shunt_capacitor(2e-14) ** line ** air.shunt_capacitor(5e-14)
    assert shunted(bare_probes("line", 1e-3), 2e-14, 5e-14)(hertz, {}) == approx(expected.s)


@pytest.mark.parametrize("model", ["hp4155", "hp4142", "hp4145"])
def test_the_body_resistance_takes_its_share_of_the_bias(model):
    curves = []
    for ideal in (True, False):
        with VirtualBench(ideal=ideal) as virtual:
            curves.append(measured(virtual, "soi-gummel", "soi", model=model))
            ohms = virtual.true_flaws.get("R body")
    (volts, ideal), (_, flawed) = ((data["vb"], np.abs(data["ib"])) for data in curves)
    high = flawed > 0.2 * np.median(flawed[-3:])
    lost = volts[high] - np.interp(np.log(flawed[high]), np.log(ideal[-40:]), volts[-40:])
    assert 200 < ohms < 450
    assert np.median(lost / flawed[high]) == approx(ohms, rel=0.15)


def test_a_gate_leaks_to_ground_and_to_the_other_probe():
    volts, amps = np.linspace(-1, 1, 21), []
    for ideal in (True, False):
        virtual = VirtualBench(ideal=ideal)
        virtual.touch_down(default_device("moscap"))
        amps.append(virtual.emulators["hp4155"].load.currents({"SMU2": volts, "SMU4": 0 * volts})["SMU2"])
    siemens = virtual.true_flaws["G gate 0"] + virtual.true_flaws["G gate body"]
    assert 3e-14 < siemens < 5e-13
    assert amps[1] - amps[0] == approx(volts * siemens, rel=1e-6, abs=1e-25)


def test_lifted_probes_read_the_offsets():
    with VirtualBench() as virtual:
        job = prepare("soi-gummel", {"integration": "long"}, default_device("soi"), virtual.bench)
        virtual.lift()
        data, flaws = run(job).dataset, virtual.true_flaws
    for column, unit in (("id", "SMU3"), ("ib", "SMU4")):
        assert 1e-14 < abs(flaws[f"I {unit}"]) < 1e-13
        assert np.median(data[column]) == approx(flaws[f"I {unit}"], abs=2e-15)


def test_an_open_correction_removes_the_cables_and_leaves_the_pads():
    def farads(virtual):
        return measured(virtual, "gate-cv", "mos", {"step": 0.5})["c"]

    with VirtualBench(ideal=True) as ideal, VirtualBench() as flawed:
        before = farads(flawed)
        for virtual in (ideal, flawed):
            virtual.lift()
            correct_lcr(virtual.bench.pick("lcr"), "open", stop=threading.Event())
        after, bare = farads(flawed), farads(ideal)
        assert np.median(before - after) == approx(45e-15, abs=1e-15)
        assert np.median(after - bare) == approx(flawed.true_flaws["C"], abs=1e-15)
        assert 25e-15 < flawed.true_flaws["C"] < 45e-15


def test_one_reading_in_500_is_bad():
    read = Flaws(0).misreading("hp4155")("LCR", np.ones(50_000))
    bad = read[read != 1]
    assert 70 < bad.size < 130
    assert np.median(np.abs(np.log(bad))) == approx(np.log(1.15), rel=0.2)
    assert (bad > 1).any() and (bad < 1).any()


def test_a_seed_repeats_its_flaws_and_leaves_the_devices_truth_alone():
    def outcome(**options):
        with VirtualBench(**options) as virtual:
            return measured(virtual, "int-bjt", "soi")["id"].tolist(), virtual.true_flaws, virtual.true_parameters

    first, ideal = outcome(seed=1), outcome(seed=1, ideal=True)
    assert first == outcome(seed=1)
    assert first[1] != outcome(seed=2)[1]
    assert (ideal[1], ideal[2]) == ({}, first[2])


def test_the_command_line_has_both_benches_and_a_file_of_that_name_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("virtual", "ideal"):
        with open_bench(name) as (_, virtual):
            assert virtual.ideal == (name == "ideal")
    (tmp_path / "ideal").write_text('format = 1\n[[instruments]]\nmodel = "hp4155"\naddress = "GPIB0::17::INSTR"\n')
    with open_bench("ideal") as (bench, virtual):
        assert virtual is None and not bench.virtual
