"""An LCR measurement of a two-terminal device: its description, its safety check and its Datasets."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instruments.lcr.base import FUNCTIONS
from instruments.lcr.plan import ImpedancePlan
from workbench.data import Array, Dataset
from workbench.data.quantity import format_quantity
from workbench.measurement.bench import Instrument
from workbench.measurement.device import Device
from workbench.measurement.safety import check_size, exceeds, over_current, over_voltage, refusal
from workbench.measurement.terminals import INSULATED

# An LCR meter has no compliance. All that limits the current is its source resistance.
SOURCE_RESISTANCE = 100.0
# The forward voltage from which a silicon junction is taken to conduct.
KNEE = 0.5
_NEGATIVE_FROM = 1e-13
_NEGATIVE = (
    "The capacitance reads negative. The probes are shorted, or the meter's open or short correction was measured "
    "with a device connected and must be measured again."
)
# For each kind of device: the terminal whose bias is stated, and those that are joined to form the other side.
_SIDES = {
    "diode": ("anode", ("cathode",)),
    "moscap": ("gate", ("body",)),
    "mos": ("gate", ("body", "source", "drain")),
    "soi": ("gate", ("body", "source", "drain")),
}


@dataclass(frozen=True)
class ImpedanceProgram:
    """The plan's biases are those of the anode or gate, which is on the meter's high terminal unless `swapped`.

    `keys` names the settings that answer for the first bias and for the others. The inner sweep consists of `passes`
    equal parts, each a curve. `on_grid` moves the frequencies to the meter's own and drops those that then repeat.
    `sides` are the biased terminal and those across from it, if not the device's usual ones. A junction between them
    conducts at a bias with the sign of `forward`.
    """

    plan: ImpedancePlan
    swapped: bool = False
    keys: tuple[str, str] = ("", "")
    cautions: tuple[str, ...] = ()
    passes: int = 1
    on_grid: bool = False
    sides: tuple[str, tuple[str, ...]] | None = None
    forward: float = 1.0

    roles = ("lcr",)

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> ImpedanceTask:
        return ImpedanceTask(self, device, instruments[0])


class ImpedanceTask:
    """A program on an LCR meter. The constructor raises UserError or OutOfRange if the program exceeds a limit."""

    def __init__(self, program: ImpedanceProgram, device: Device, instrument: Instrument) -> None:
        plan = program.plan
        check_size(len(plan.biases) * len(plan.frequencies))
        cautions = (*program.cautions, *_check_limits(program, device))
        if program.on_grid:
            instrument.check(plan)  # first, or a frequency out of range would be clipped
            nearest = map(instrument.spec.driver.nearest_frequency, plan.frequencies)
            plan = replace(plan, frequencies=tuple(dict.fromkeys(nearest)))
        self.sign = -1.0 if program.swapped else 1.0
        self.plan = replace(plan, biases=tuple(self.sign * bias + 0.0 for bias in plan.biases))
        self._sweeps = ("v", "freq") if plan.inner == "bias" else ("freq", "v")
        self.cautions = (*cautions, *instrument.check(self.plan))
        self.seconds = instrument.estimate(self.plan)
        self._forward = program.forward
        biased, others = program.sides or _SIDES[device.kind]
        near, far = ("LOW", "HIGH") if program.swapped else ("HIGH", "LOW")
        self.wiring = {biased: near, **dict.fromkeys(others, far)}
        bias, frequency = np.meshgrid(plan.biases, plan.frequencies, indexing="xy" if plan.inner == "bias" else "ij")
        curve = np.repeat(np.arange(bias.shape[0] * program.passes), bias.shape[1] // program.passes)
        self.preview = Dataset({"v": bias.ravel(), "freq": frequency.ravel()}, sweeps=self._sweeps, curve=curve)

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        (a, a_unit), (b, b_unit) = FUNCTIONS[self.plan.function]
        meta = {"CORRECTION": self.correction(drivers[0])}
        done = 0
        with closing(drivers[0].run(self.plan, stop)) as blocks:
            for block in blocks:
                first, done = done, done + len(block.flags)
                if not first and a == "c" and self._negative(block.a, self.sign * block.bias):
                    meta["CAUTIONS"] = _NEGATIVE
                yield Dataset(
                    {"v": self.sign * block.bias + 0.0, "freq": block.frequency, a: block.a, b: block.b},
                    units={a: a_unit, b: b_unit},
                    sweeps=self._sweeps,
                    curve=self.preview.curve[first:done],
                    flags=block.flags,
                    meta=meta,
                )

    def _negative(self, capacitance: Array, bias: Array) -> bool:
        """Return whether the readings are impossible for the device. A junction in forward bias can look inductive."""
        blocking = capacitance if "gate" in self.wiring else capacitance[self._forward * bias <= 0]
        return bool(blocking.size and (blocking < -_NEGATIVE_FROM).all())

    def correction(self, driver: Any) -> str:
        """Say which of the meter's corrections the readings will have."""
        if not self.plan.correct:
            return "none (not asked for)"
        applied = [kind for kind, on in driver.correction_state().items() if on]
        if not applied:
            return "none (off in the meter)"
        return " and ".join(applied) if len(applied) > 1 else f"{applied[0]} only"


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
    if (program.sides or _SIDES[device.kind])[0] in INSULATED:
        return []  # a sound oxide conducts at no bias within its limit
    furthest = max(biases, key=lambda bias: program.forward * bias)
    forward = program.forward * furthest + peak
    current = (forward - KNEE) / SOURCE_RESISTANCE
    volts = format_quantity(forward, "V", 3)
    if exceeds(current, device.imax):
        raise refusal(
            blame(furthest),
            f"An LCR meter has no compliance: {volts} forward, with the signal's peak, can drive "
            f"{format_quantity(current, 'A', 3)} through a junction, {over_current(device, 'anode')}.",
        )
    if forward > KNEE or exceeds(forward / SOURCE_RESISTANCE, device.imax):
        return [
            f"At {volts} forward a junction may conduct. Only the meter's 100 Ω limits the current, "
            "and the junction gets less than the stored bias by the drop across it."
        ]
    return []
