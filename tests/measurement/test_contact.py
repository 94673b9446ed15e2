import threading
from dataclasses import replace

import numpy as np
import pytest

from instruments.catalog import MODELS
from instruments.emulators.faults import Fault
from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.loads import Resistors, Wired
from instruments.emulators.server import Server
from workbench.data import UserError
from workbench.measurement import contact
from workbench.measurement.bench import DEFAULT_WIRING, Bench, Instrument
from workbench.measurement.contact import check_contact
from workbench.measurement.device import Device, default_device
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.measurement.virtual.bench import VirtualBench


@pytest.fixture
def lab():
    with VirtualBench() as bench:
        yield bench


def device_of(kind, **facts):
    return Device.parse(default_device(kind).dump() | facts)


def junction(volts, saturation):
    return saturation * np.expm1(np.minimum(volts, 2.0) / 0.026)


class Diode:
    terminals = ("anode", "cathode")

    def __init__(self, saturation):
        self.saturation = saturation

    def currents(self, volts):
        amps = junction(volts["anode"] - volts["cathode"], self.saturation)
        return {"anode": amps, "cathode": -amps}


class Fet:
    """A square-law n transistor, which shares nothing with the virtual bench's. `leak` is the gate's current at 1 V."""

    terminals = ("source", "gate", "drain", "body")

    def __init__(self, threshold=0.5, gain=1e-3, leak=0.0, bridge=0.0):
        self.threshold, self.gain, self.leak, self.bridge = threshold, gain, leak, bridge

    def currents(self, volts):
        vs, vg, vd, vb = (volts[name] for name in self.terminals)
        near, far = (0.07 * np.logaddexp(0, (vg - end - self.threshold) / 0.07) for end in (vs, vd))
        channel = self.gain / 2 * (near**2 - far**2) + self.bridge * (vd - vs)
        gate = self.leak * np.sinh(np.clip(vg - vs, -9, 9) / 0.3) / np.sinh(1 / 0.3)
        to_source, to_drain = junction(vb - vs, 1e-18), junction(vb - vd, 1e-16)
        amps = (-channel - to_source - gate, gate, channel - to_drain, to_source + to_drain)
        return dict(zip(self.terminals, amps, strict=True))


def verdict_on(load, device, **wiring):
    wiring = {**DEFAULT_WIRING, **wiring}
    emulator = HP4155Emulator(load if isinstance(load, Resistors) else Wired(load, wiring), expander=True)
    with Server(emulator) as server:
        verdict = check_contact(device, Bench("rig", (Instrument(address=server.address),), wiring))
    assert not emulator.outputs_on
    return verdict


@pytest.mark.parametrize(
    ("kind", "polarity"), [*((kind, polarity) for kind in ("soi", "mos", "bjt") for polarity in "np"), ("diode", None)]
)
def test_a_sound_device_and_lifted_probes(lab, kind, polarity):
    lab.touch_down(device := device_of(kind, TYPE=polarity))
    verdict = check_contact(device, lab.bench)
    assert (verdict.ok, verdict.code, verdict.outputs_off) == (True, "good", True), verdict.message
    lab.lift()
    verdict = check_contact(device, lab.bench)
    assert (verdict.ok, verdict.code) == (False, "open")
    assert "probes are up" in verdict.message


@pytest.mark.slow
@pytest.mark.parametrize("model", [model for model, each in MODELS.items() if each.role == "analyzer"])
@pytest.mark.parametrize("kind", ["soi", "mos", "bjt", "diode"])
def test_every_analyzer_names_every_open_probe(lab, model, kind):
    lab.touch_down(device := device_of(kind, TYPE="p"))
    verdict = check_contact(device, lab.bench, model)
    assert verdict.code == "good", verdict.message
    for terminal in (name for name in TERMINALS_OF_KIND[kind] if name != "backgate"):
        lab.touch_down(device, defect=f"open:{terminal}")
        verdict = check_contact(device, lab.bench, model)
        assert verdict.code == "open", verdict.message
        assert terminal in verdict.message


@pytest.mark.parametrize("kind", ["mos", "moscap"])
def test_a_shorted_gate(lab, kind):
    lab.touch_down(device := device_of(kind), defect="shorted-gate")
    verdict = check_contact(device, lab.bench)
    assert (verdict.ok, verdict.code) == (False, "shorted-gate")


def test_a_capacitor_passes_but_is_not_called_good(lab):
    lab.touch_down(device := device_of("moscap"))
    verdict = check_contact(device, lab.bench)
    assert (verdict.ok, verdict.code) == (True, "unknown")
    assert "DC cannot tell" in verdict.message


def test_the_wrong_type(lab):
    lab.touch_down(device_of("mos", TYPE="p"))
    assert check_contact(device_of("mos", TYPE="n"), lab.bench).code == "reversed"


@pytest.mark.parametrize(
    ("load", "kind", "code", "words"),
    [
        (Fet(threshold=-3), "mos", "good", "in contact"),
        (Fet(threshold=1.3), "mos", "good", "in contact"),
        (Fet(gain=1.0), "mos", "good", "in contact"),
        (Fet(leak=1e-4), "mos", "good", "gate leaks at least 10 µA"),
        (Fet(leak=2e-6), "mos", "good", "gate leaks 2 µA"),
        (Fet(threshold=5), "mos", "open", "threshold lies far outside"),
        (Fet(bridge=0.2), "mos", "short", "drain seems shorted to the source"),
        (Diode(1e-23), "diode", "good", "in contact"),
        (Diode(1e-5), "diode", "good", "in contact"),
        (Resistors({("SMU1", "SMU3"): 30}), "diode", "short", "to the cathode, by 30 Ω"),
        (Resistors({("SMU2", "SMU4"): 1e6}), "moscap", "shorted-gate", "resistor of 1 MΩ"),
    ],
)
def test_devices_unlike_the_virtual_ones(load, kind, code, words):
    verdict = verdict_on(load, device_of(kind))
    assert verdict.code == code, verdict.message
    assert words in verdict.message


@pytest.mark.parametrize("wiring", [{"source": "GNDU"}, {"body": "GNDU"}, {"body": "VSU1"}, {"gate": "VSU1"}])
def test_a_terminal_on_a_unit_that_measures_nothing(wiring):
    verdict = verdict_on(Fet(), device_of("mos"), **wiring)
    assert verdict.code == "good", verdict.message


@pytest.mark.parametrize(("limits", "volts", "amps"), [({}, 1.0, 2e-3), ({"vmax": 0.9, "imax": 1e-5}, 0.9, 1e-5)])
def test_the_biases_are_small(monkeypatch, limits, volts, amps):
    programs, run = [], contact.run

    def watched(job, **options):
        programs.append((job.preview, job.routine.plan(job.settings, job.device)))
        return run(job, **options)

    monkeypatch.setattr(contact, "run", watched)
    assert verdict_on(Fet(), device_of("mos", **limits)).code == "good"
    assert max(abs(column).max() for preview, _ in programs for column in preview.columns.values()) <= volts
    assert max(source.compliance for _, program in programs for source in program.passes[0].sources) <= amps


def test_bad_wiring_is_refused_with_nothing_sent(lab):
    with pytest.raises(UserError, match="drain is not wired"):
        check_contact(device_of("mos"), replace(lab.bench, wiring={**DEFAULT_WIRING, "drain": ""}))
    assert not lab.emulators["hp4155"].received


@pytest.mark.usefixtures("fair_timeouts")
def test_stop_and_a_dead_instrument(lab):
    stop = threading.Event()
    verdict = check_contact(device_of("soi"), lab.bench, stop=stop, on_traffic=lambda _: stop.set())
    assert (verdict.ok, verdict.code, verdict.outputs_off) == (False, "stopped", True)
    lab.emulators["hp4155"].inject(Fault("dead", "SCON:SING"))
    bench = Bench("rig", (Instrument(address=lab.addresses["hp4155"], timeout=0.5),))
    verdict = check_contact(device_of("soi"), bench)
    assert (verdict.ok, verdict.code, verdict.outputs_off) == (False, "failed", False)
    assert verdict.message.startswith("THE OUTPUTS MAY STILL BE ON")
