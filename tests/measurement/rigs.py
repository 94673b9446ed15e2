"""Benches for tests: one on paper, and emulators with plain loads behind real sockets."""

import time
from contextlib import contextmanager
from dataclasses import dataclass

from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.hp4284a import HP4284AEmulator
from instruments.emulators.loads import GROUND, ParallelRC, Resistors
from instruments.emulators.server import Server
from workbench.measurement.bench import DEFAULT_WIRING, Bench, Instrument
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import prepare
from workbench.measurement.routines import find_routine

# Drain to source, body to source, and gate to ground, in the default wiring.
OHMS = {("SMU3", "SMU1"): 1e3, ("SMU4", "SMU1"): 1e5, ("SMU2", GROUND): 1e8}


def paper_bench(**wiring):
    """Its instruments have no address, so nothing can be sent anywhere."""
    instruments = tuple(Instrument(model=model) for model in ("hp4155", "hp4284a", "pna"))
    return Bench("paper", instruments, {**DEFAULT_WIRING, **wiring})


def job_for(routine, settings=None, bench=None, **facts):
    device = default_device(facts.get("kind", find_routine(routine).device_kind))
    return prepare(routine, settings, Device.parse(device.dump() | facts), bench or paper_bench())


@dataclass
class Rig:
    bench: Bench
    analyzer: HP4155Emulator
    meter: HP4284AEmulator

    def emulator(self, routine):
        return self.meter if routine == "junction-cv" else self.analyzer

    def starts(self, routine):
        """How many sweeps or lists have been started."""
        word = "TRIG:IMM" if routine == "junction-cv" else "SCON:SING"
        return sum(word in command for command in list(self.emulator(routine).received))


@contextmanager
def rig(time_scale=0.0, timeout=20.0, **meter_options):
    analyzer = HP4155Emulator(Resistors(OHMS), time_scale=time_scale)
    meter = HP4284AEmulator(ParallelRC(r=1e6, c=100e-12), time_scale=time_scale, **meter_options)
    with Server(analyzer) as first, Server(meter) as second:
        instruments = (
            Instrument(model="hp4155", address=first.address, timeout=timeout),
            Instrument(model="hp4284a", address=second.address, timeout=timeout),
        )
        yield Rig(Bench("rig", instruments), analyzer, meter)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
