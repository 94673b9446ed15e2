"""The routines for the LCR meter: a junction's or an oxide's admittance against bias and frequency."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from instruments.lcr.plan import ImpedancePlan
from workbench.data.errors import SettingError
from workbench.data.settings import setting
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.residuals import cable_setting
from workbench.measurement.routines.routine import (
    RoutineSettings,
    double_setting,
    linear,
    step_setting,
    sweep_end,
    unused,
)
from workbench.measurement.safety import check_size


class Meter(RoutineSettings):
    role = "lcr"
    level: float = setting(
        0.025, "Level", "V", gt=0, group="Signal", help="The signal, rms. More is less noisy, but smears the curve."
    )
    integration: Literal["short", "medium", "long"] = setting(
        "medium", "Integration", group="Signal", help="Longer is slower and less noisy. Use long below about 1 pF."
    )
    correct: bool = setting(
        True, "Open/short correction", group="Signal", help="Apply the correction that the meter has stored."
    )
    averages: int = setting(1, "Averages", ge=1, group="Advanced", help="Readings that are averaged into each point.")
    hold: float = setting(0.0, "Hold time", "s", ge=0, group="Advanced", help="Wait before each sweep's first point.")
    delay: float = setting(0.0, "Delay", "s", ge=0, group="Advanced", help="Wait at each point before measuring.")
    cable: float | None = cable_setting("Advanced")

    def meter_plan(self, biases: Sequence[float], frequencies: Sequence[float], **more: Any) -> ImpedancePlan:
        shared = {key: getattr(self, key) for key in Meter.model_fields}
        return ImpedancePlan(tuple(biases), tuple(frequencies), **shared, **more)


def frequencies_setting(*default: float) -> Any:
    """Declare the frequencies of a bias sweep."""
    help = "One sweep each. The meter takes the nearest frequency that it has, and that one is stored."
    return setting(default, "Frequencies", "Hz", min_length=1, max_length=1000, group="Signal", help=help)


def _high(default: str, group: str, help: str) -> Any:
    return setting(default, "On the high terminal", group=group, help=help)


def _biases(default: tuple[float, ...], group: str, help: str) -> Any:
    return setting(default, "Biases", "V", min_length=1, max_length=1000, group=group, help=help)


def bias_sweep(start: float, stop: float, step: float, passes: int) -> tuple[list[float], tuple[str, ...]]:
    """Return the biases of one pass, and cautions."""
    spacing, cautions = linear(start, stop, step, passes)
    return (np.round(spacing.values(), 12) + 0.0).tolist(), cautions


def _frequency_sweep(start: float, stop: float, per_decade: int) -> list[float]:
    if start == stop:
        raise SettingError("freq_stop", "must differ from the start")
    decades = abs(math.log10(stop) - math.log10(start))
    return np.geomspace(start, stop, max(round(decades * per_decade), 1) + 1).tolist()


# A junction

# fmt: off
Function = Literal[
    "CPG", "CPD", "CPQ", "CPRP", "CSD", "CSQ", "CSRS", "LPG", "LPD", "LPQ", "LPRP", "LSD", "LSQ", "LSRS",
    "RX", "ZTD", "ZTR", "GB", "YTD", "YTR",
]
# fmt: on


class JunctionCvSettings(Meter):
    start: float = sweep_end(-3.0, "Bias start", "First bias of the anode against the cathode: reverse is negative.")
    stop: float = sweep_end(0.3, "Bias stop", "Last bias. A little forward bias fixes VJ; stay below conduction.")
    step: float = step_setting(0.05)
    freq: tuple[float, ...] = frequencies_setting(100e3)
    double: bool = double_setting()
    function: Function = setting(
        "CPG", "Function", group="Advanced", help="The pair that the meter reads. CPG is parallel C and G."
    )
    high: Literal["anode", "cathode"] = _high(
        "anode",
        "Advanced",
        "The side that is wired to the meter's high terminal. Bias stays forward positive either way.",
    )
    sweep: Literal["bias", "frequency"] = setting(
        "bias", "Swept", group="Advanced", help="What runs along a curve. A frequency sweep uses the four fields below."
    )
    freq_start: float = setting(1e3, "Frequency start", "Hz", gt=0, group="Advanced", help="First frequency swept.")
    freq_stop: float = setting(1e6, "Frequency stop", "Hz", gt=0, group="Advanced", help="Last frequency swept.")
    per_decade: int = setting(
        10, "Points per decade", ge=1, le=1000, group="Advanced", help="The frequency sweep is logarithmic."
    )
    bias: tuple[float, ...] = _biases((0.0,), "Advanced", "One frequency sweep at each.")

    def plan(self, device: Device) -> ImpedanceProgram:
        def there_and_back(values: list[float]) -> tuple[float, ...]:
            return (*values, *(reversed(values) if self.double else ()))

        if self.sweep == "bias":
            values, cautions = bias_sweep(self.start, self.stop, self.step, len(self.freq) * (2 if self.double else 1))
            biases, frequencies = there_and_back(values), self.freq
            keys, idle = ("start", "stop"), ("freq_start", "freq_stop", "per_decade", "bias")
        else:
            values = _frequency_sweep(self.freq_start, self.freq_stop, self.per_decade)
            biases, frequencies, cautions = self.bias, there_and_back(values), ()
            keys, idle = ("bias", "bias"), ("start", "stop", "step", "freq")
        plan = self.meter_plan(biases, frequencies, inner=self.sweep, function=self.function)
        cautions += unused(self, idle, f"the {self.sweep} is swept")
        return ImpedanceProgram(plan, self.high == "cathode", keys, cautions)


class AdmittanceSettings(Meter):
    bias: tuple[float, ...] = _biases(
        (0.0, 0.6, 0.7, 0.8, 1.0, 1.5),
        "Sweep",
        "One curve each, forward or gate positive. A conducting junction gets less, by its current times 100 Ω.",
    )
    freq_start: float = setting(10e3, "Frequency start", "Hz", gt=0, group="Sweep", help="First frequency.")
    freq_stop: float = setting(1e6, "Frequency stop", "Hz", gt=0, group="Sweep", help="Last frequency.")
    per_decade: int = setting(
        10,
        "Points per decade",
        ge=1,
        le=1000,
        group="Sweep",
        help="The sweep is logarithmic, on the nearest frequencies that the meter has.",
    )
    high: Literal["anode", "cathode"] = _high(
        "anode", "Signal", "The side on the meter's high terminal. A MOS capacitor's gate counts as the anode."
    )

    def plan(self, device: Device) -> ImpedanceProgram:
        frequencies = _frequency_sweep(self.freq_start, self.freq_stop, self.per_decade)
        check_size(len(frequencies) * len(self.bias), "per_decade")
        plan = self.meter_plan(self.bias, frequencies, inner="frequency")
        return ImpedanceProgram(plan, swapped=self.high == "cathode", keys=("bias", "bias"), on_grid=True)


JUNCTION_CV = JunctionCvSettings.routine(
    name="junction-cv",
    title="Junction C-V",
    summary="Sweeps a junction's bias at one or more frequencies, or its frequency; gives C and G.",
    device_kind="diode",
    method="junction-cv",
)
ADMITTANCE = AdmittanceSettings.routine(
    name="admittance",
    title="Admittance against frequency",
    summary="Sweeps the frequency at several biases; gives C, negative or not, and G.",
    device_kind="diode",
    method="diode-admittance",
    other_kinds=("moscap",),
)


# An oxide: a MOS capacitor, or a transistor's gate


class _Oxide(Meter):
    high: Literal["gate", "substrate"] = _high(
        "gate",
        "Signal",
        "High on the substrate keeps the chuck's noise off the low terminal. Bias is the gate's either way.",
    )


class MosCvSettings(_Oxide):
    start: float = sweep_end(-3.0, "Gate start", "One end of the sweep: the gate against the substrate.")
    stop: float = sweep_end(3.0, "Gate stop", "The other end. Reach well into both accumulation and inversion.")
    step: float = step_setting(0.05)
    direction: Literal["up", "down", "both"] = setting(
        "both",
        "Direction",
        group="Sweep",
        help="up rises and down falls between the two ends. both goes from start to stop and back, to show hysteresis.",
    )
    freq: tuple[float, ...] = frequencies_setting(100e3, 1e6)

    def plan(self, device: Device) -> ImpedanceProgram:
        passes = 2 if self.direction == "both" else 1
        biases, cautions = bias_sweep(self.start, self.stop, self.step, passes * len(self.freq))
        first = biases[0]
        biases = biases + biases[::-1] if passes == 2 else sorted(biases, reverse=self.direction == "down")
        sign = -1.0 if device.kind in ("mos", "soi") and device.TYPE == "p" else 1.0
        plan = self.meter_plan([sign * bias + 0.0 for bias in biases], self.freq)
        keys = ("start", "stop") if biases[0] == first else ("stop", "start")
        return ImpedanceProgram(plan, self.high == "substrate", keys, cautions, passes)


class GateCvSettings(MosCvSettings):
    start: float = sweep_end(-2.5, "Gate start", "The gate against source, drain and body, as for an n device.")
    stop: float = sweep_end(2.5, "Gate stop", "The other end, as for an n device. A p device gets the opposite signs.")
    freq: tuple[float, ...] = frequencies_setting(1e6)


class MosCgfSettings(_Oxide):
    start: float = sweep_end(-3.0, "Gate start", "The gate against the substrate. Begin well inside accumulation.")
    stop: float = sweep_end(1.5, "Gate stop", "The other end, past the smallest capacitance.")
    step: float = step_setting(0.05)
    freq_start: float = setting(
        1e6, "Frequency start", "Hz", gt=0, group="Sweep", help="High frequencies show the traps near flat band."
    )
    freq_stop: float = setting(
        1e3, "Frequency stop", "Hz", gt=0, group="Sweep", help="Low frequencies reach the traps nearer mid-gap."
    )
    per_decade: int = setting(
        3, "Per decade", ge=1, le=100, group="Sweep", help="Frequencies per decade. Each gets one sweep of the bias."
    )

    def plan(self, device: Device) -> ImpedanceProgram:
        frequencies = _frequency_sweep(self.freq_start, self.freq_stop, self.per_decade)
        biases, cautions = bias_sweep(self.start, self.stop, self.step, len(frequencies))
        plan = self.meter_plan(biases, frequencies)
        return ImpedanceProgram(plan, self.high == "substrate", ("start", "stop"), cautions, on_grid=True)


MOS_CV = MosCvSettings.routine(
    name="mos-cv",
    title="MOS capacitor C-V",
    summary="Sweeps a MOS capacitor's gate up and down at one or more frequencies; gives C and G.",
    device_kind="moscap",
    method="mos-cv",
)
GATE_CV = GateCvSettings.routine(
    name="gate-cv",
    title="Gate C-V",
    summary="Sweeps a transistor's gate against its joined source, drain and body; gives C and G.",
    device_kind="mos",
    other_kinds=("soi",),
    method="mos-cv",
)
MOS_CGF = MosCgfSettings.routine(
    name="mos-cgf",
    title="Interface traps C-G-f",
    summary="Sweeps a MOS capacitor's gate at many frequencies; its C and G give the density of interface traps.",
    device_kind="moscap",
    method="interface-traps",
)
