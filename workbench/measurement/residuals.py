"""An LCR meter's open and short correction, checked by what the probes read before and after it.

The meter takes whatever is connected as the standard. So the probes are read first, and a reading that no open or short
gives is refused before the meter has stored anything.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from instruments.errors import InstrumentError, OutOfRange
from instruments.lcr.base import LcrMeter
from instruments.lcr.plan import ImpedancePlan
from workbench.data import UserError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting

Standard = Literal["open", "short"]

# The loss is read at the low frequency and the capacitance or inductance at the high one, where each stands out.
_LOW, _HIGH = 1e3, 1e5
_LEVEL = 0.05
# Between these biases a junction's capacitance changes by several per cent, and that of lifted probes not at all.
_NUDGE = (-0.1, 0.1)
_JUNCTION_CHANGE, _CAPACITANCE_NOISE = 0.02, 3e-15
# Two readings of one standard may differ by this share, plus the floors for the loss and the reactive part.
_REPEATS_WITHIN = 0.2
_FLOORS = {"open": (2e-8, 2e-14), "short": (0.5, 2e-7)}
_LARGE_STRAY = 1e-12
_A_SHORT = 1e3  # ohms
_NAMES = {"open": (("C", "F"), ("G", "S")), "short": (("L", "H"), ("R", "Ω"))}


def cable_setting(group: str = "") -> Any:
    help = "0, 1, 2 or 4 m. Empty keeps the meter's own setting."
    return setting(None, "Cable length", "m", ge=0, largest=math.inf, group=group, help=help)


class Fixture(Settings):
    """The most that the probes and cables may read by themselves. A probe card or a switch matrix may need more."""

    cable: float | None = cable_setting()
    capacitance: float = setting(
        3e-12, "Open capacitance", "F", gt=0, le=1e-8, help="The most capacitance that lifted probes may have."
    )
    conductance: float = setting(
        1e-7, "Open leakage", "S", gt=0, le=1e-4, help="The most conductance that lifted probes may have."
    )
    resistance: float = setting(
        20.0, "Short resistance", "Ω", gt=0, le=1e3, help="The most resistance that shorted probes may have."
    )
    inductance: float = setting(
        1e-5, "Short inductance", "H", gt=0, le=1e-3, help="The most inductance that shorted probes may have."
    )


@dataclass(frozen=True)
class Reading:
    """For an open, `reactive` is Cp at 100 kHz and `loss` is G at 1 kHz. For a short, they are Ls and Rs.

    They are NaN where the meter's bridge could not balance.
    """

    kind: Standard
    reactive: float
    loss: float

    def __str__(self) -> str:
        parts = zip(_NAMES[self.kind], (self.reactive, self.loss), strict=True)
        return ", ".join(f"{name} = {format_quantity(round(value, 17), unit, 3)}" for (name, unit), value in parts)


@dataclass(frozen=True)
class Residuals:
    """`removed` is what the probes and cables read by themselves, and `left` what they read with the correction on."""

    removed: Reading
    left: Reading

    @property
    def caution(self) -> str:
        if self.removed.kind == "open" and self.removed.reactive > _LARGE_STRAY:
            return "That is much for lifted probes. If a small capacitor was still connected, measure the open again."
        return ""

    def __str__(self) -> str:
        return f"{self.removed.kind.capitalize()}: {self.removed}. Left after correction: {self.left}."


class CorrectionRefused(UserError):
    """The probes did not read as an open or a short. `reading` is what they read instead."""

    def __init__(self, message: str, reading: Reading) -> None:
        super().__init__(message, reading)
        self.reading = reading

    def __str__(self) -> str:
        return str(self.args[0])


class _Stopped(Exception):
    pass


def correct_checked(meter: LcrMeter, kind: Standard, fixture: Fixture, stop: threading.Event) -> Residuals | None:
    """Check the probes, have the meter store the correction, and check the outcome. Returns None if it is stopped.

    A correction that the meter has begun stays on only if it passes the second check.
    """
    try:
        before = _read(meter, kind, stop)
        if fault := _fault(before, fixture) or (kind == "open" and _junction(meter, stop)):
            kept = "keeps its earlier one" if meter.correction_state()[kind] else "has none switched on"
            raise CorrectionRefused(f"The {kind} correction is refused. {fault} The meter {kept}.", before)
    except _Stopped:
        return None
    try:
        meter.correct(kind, stop, fixture.cable)
        after, left = _read(meter, kind, stop), _read(meter, kind, stop, corrected=True)
        if fault := _fault(after, fixture) or _unsteady(before, after, left):
            raise CorrectionRefused(f"The {kind} correction is refused, and switched off. {fault}", after)
    except BaseException as error:
        try:
            meter.switch_correction_off(kind)
        except InstrumentError as trouble:
            cause = "" if isinstance(error, _Stopped) else f"{error} "
            raise UserError(
                f"{cause}An unchecked {kind} correction may still be on: switch it off on the meter. {trouble}"
            ) from error
        if isinstance(error, _Stopped):
            return None
        raise
    return Residuals(after, left)


def _pairs(meter: LcrMeter, plan: ImpedancePlan, stop: threading.Event) -> tuple[Any, Any]:
    """Return the function's two readings at each point."""
    blocks = [] if stop.is_set() else list(meter.run(plan, stop))
    if stop.is_set():
        raise _Stopped
    return np.concatenate([block.a for block in blocks]), np.concatenate([block.b for block in blocks])


def _plan(function: str, *, corrected: bool = False) -> ImpedancePlan:
    return ImpedancePlan((0.0,), (_LOW, _HIGH), "frequency", function, _LEVEL, correct=corrected)


def _read(meter: LcrMeter, kind: Standard, stop: threading.Event, *, corrected: bool = False) -> Reading:
    real, imaginary = _pairs(meter, _plan("GB" if kind == "open" else "RX", corrected=corrected), stop)
    return Reading(kind, float(imaginary[1]) / (2 * math.pi * _HIGH), float(real[0]))


def _fault(reading: Reading, fixture: Fixture) -> str:
    """Why this is no reading of an open or a short; empty if it is one."""
    if math.isnan(reading.reactive) or math.isnan(reading.loss):
        wanted = "lifted" if reading.kind == "open" else "on one pad"
        return f"The meter gets no reading. Check that the probes are {wanted}, and that all four cables are connected."
    return _open_fault(reading, fixture) if reading.kind == "open" else _short_fault(reading, fixture)


def _open_fault(reading: Reading, fixture: Fixture) -> str:
    if abs(reading.loss) > 1 / _A_SHORT:
        ohms = format_quantity(1 / abs(reading.loss), "Ω", 3)
        return f"There are only {ohms} between the probes: they are shorted, or on a conducting device. Lift them."
    if abs(reading.reactive) > fixture.capacitance:
        return (
            f"The probes read {reading}, and lifted ones have at most {format_quantity(fixture.capacitance, 'F')}: "
            "a device is still connected. Lift the probes, or allow more for a probe card or a switch matrix."
        )
    if abs(reading.loss) > fixture.conductance:
        return (
            f"The probes read {reading}, and lifted ones have at most {format_quantity(fixture.conductance, 'S')}: "
            "a device is still connected, or the probes or cables leak."
        )
    return ""


def _short_fault(reading: Reading, fixture: Fixture) -> str:
    reactance = 2 * math.pi * _HIGH * reading.reactive
    if reactance < -fixture.resistance:
        farads = format_quantity(-1 / (2 * math.pi * _HIGH * reactance), "F", 3)
        return (
            f"The probes are not shorted: they read as a capacitor of {farads}, so they are lifted or still on a "
            "device. Put both on one pad."
        )
    if abs(reading.loss) > fixture.resistance:
        return (
            f"The probes read {reading}, and shorted ones have at most {format_quantity(fixture.resistance, 'Ω')}: "
            "the contact is poor, or a device is still connected. Land both on one clean pad."
        )
    if abs(reading.reactive) > fixture.inductance:
        return (
            f"The probes read {reading}, and shorted ones have at most {format_quantity(fixture.inductance, 'H')}. "
            "Check that the shields of the four cables are joined near the probes."
        )
    return ""


def _junction(meter: LcrMeter, stop: threading.Event) -> str:
    """Look for a junction by its dependence on the bias, since its size may not tell it from the strays."""
    try:
        farads, _ = _pairs(meter, replace(_plan("CPG"), biases=_NUDGE, frequencies=(_HIGH,), inner="bias"), stop)
    except OutOfRange:
        return ""  # a meter without option 001 has no such bias
    if abs(farads[1] - farads[0]) > _JUNCTION_CHANGE * abs(farads.mean()) + _CAPACITANCE_NOISE:
        low, high = (format_quantity(float(each), "F", 3) for each in farads)
        return f"The probes read {low} at -0.1 V and {high} at 0.1 V: a device is still connected. Lift the probes."
    return ""


def _unsteady(before: Reading, after: Reading, left: Reading) -> str:
    def differ(loss: float, reactive: float) -> bool:
        parts = zip((loss, reactive), (before.loss, before.reactive), _FLOORS[before.kind], strict=True)
        return not all(abs(change) <= _REPEATS_WITHIN * abs(size) + floor for change, size, floor in parts)

    advice = "The probes moved, or their contact is unsteady. Measure it again."
    if differ(after.loss - before.loss, after.reactive - before.reactive):
        return f"The probes read {before} before it, and {after} after it. {advice}"
    if differ(left.loss, left.reactive):
        return f"With it on, the probes still read {left}. {advice}"
    return ""
