"""An LCR measurement of a two-terminal device: its description, its safety check and its Datasets."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from instruments.lcr.plan import ImpedancePlan
from workbench.data import Dataset
from workbench.data.quantity import format_quantity
from workbench.measurement.bench import Instrument
from workbench.measurement.device import Device
from workbench.measurement.safety import check_size, exceeds, over_current, over_voltage, refusal

# An LCR meter has no compliance. All that limits the current is its source resistance.
SOURCE_RESISTANCE = 100.0
# The forward voltage from which a silicon junction is taken to conduct.
KNEE = 0.5


@dataclass(frozen=True)
class ImpedanceProgram:
    """The plan's biases are those of the anode against the cathode; `high` is the one on the meter's high terminal.

    `keys` names the settings that answer for the first bias and for the others.
    """

    plan: ImpedancePlan
    high: Literal["anode", "cathode"] = "anode"
    keys: tuple[str, str] = ("", "")
    cautions: tuple[str, ...] = ()

    roles = ("lcr",)

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> ImpedanceTask:
        return ImpedanceTask(self, device, instruments[0])


class ImpedanceTask:
    """Making one is the safety check."""

    def __init__(self, program: ImpedanceProgram, device: Device, instrument: Instrument) -> None:
        plan = program.plan
        check_size(len(plan.biases) * len(plan.frequencies))
        driver: Any = instrument.spec.driver
        self._sign = 1.0 if program.high == "anode" else -1.0
        self._plan = replace(plan, biases=tuple(self._sign * bias + 0.0 for bias in plan.biases))
        self._sweeps = ("v", "freq") if plan.inner == "bias" else ("freq", "v")
        self.cautions = (*program.cautions, *_check_limits(program, device), *driver.check(self._plan))
        self.seconds = float(driver.estimate(self._plan))
        self.wiring = {program.high: "HIGH", "cathode" if program.high == "anode" else "anode": "LOW"}
        bias, frequency = np.meshgrid(plan.biases, plan.frequencies, indexing="xy" if plan.inner == "bias" else "ij")
        curve = np.repeat(np.arange(bias.shape[0]), bias.shape[1])
        self.preview = Dataset({"v": bias.ravel(), "freq": frequency.ravel()}, sweeps=self._sweeps, curve=curve)

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        from instruments.lcr.base import FUNCTIONS

        (a, a_unit), (b, b_unit) = FUNCTIONS[self._plan.function]
        with closing(drivers[0].run(self._plan, stop)) as blocks:
            for block in blocks:
                yield Dataset(
                    {"v": self._sign * block.bias + 0.0, "freq": block.frequency, a: block.a, b: block.b},
                    units={a: a_unit, b: b_unit},
                    sweeps=self._sweeps,
                    curve=np.full(len(block.flags), block.curve),
                    flags=block.flags,
                )


def _check_limits(program: ImpedanceProgram, device: Device) -> list[str]:
    biases, peak = program.plan.biases, program.plan.level * math.sqrt(2)

    def blame(bias: float) -> str:
        return "level" if peak > abs(bias) else program.keys[0 if bias == biases[0] else 1]

    furthest = max(biases, key=abs)
    if exceeds(abs(furthest) + peak, device.vmax):
        raise refusal(
            blame(furthest),
            f"A bias of {format_quantity(furthest, 'V')} and the signal's peak of {format_quantity(peak, 'V')} make "
            f"{format_quantity(abs(furthest) + peak, 'V', 6)}, {over_voltage(device)}.",
        )
    forward = max(biases) + peak
    current = (forward - KNEE) / SOURCE_RESISTANCE
    volts = format_quantity(forward, "V", 3)
    if exceeds(current, device.imax):
        raise refusal(
            blame(max(biases)),
            f"An LCR meter has no compliance: {volts} forward, with the signal's peak, can drive "
            f"{format_quantity(current, 'A', 3)} through a junction, {over_current(device, 'anode')}.",
        )
    if forward > KNEE or exceeds(forward / SOURCE_RESISTANCE, device.imax):
        return [f"At {volts} forward a junction may conduct, and only the meter's 100 Ω limits the current."]
    return []
