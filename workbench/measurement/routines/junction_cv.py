"""A junction's capacitance against bias, or against frequency."""

import math
from typing import Literal

import numpy as np

from instruments.lcr.plan import ImpedancePlan
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.routine import Routine, linear, unused

# fmt: off
Function = Literal[
    "CPG", "CPD", "CPQ", "CPRP", "CSD", "CSQ", "CSRS", "LPG", "LPD", "LPQ", "LPRP", "LSD", "LSQ", "LSRS",
    "RX", "ZTD", "ZTR", "GB", "YTD", "YTR",
]
# fmt: on
_BY_BIAS = ("start", "stop", "step", "freq")
_BY_FREQUENCY = ("freq_start", "freq_stop", "per_decade", "bias")


class JunctionCvSettings(Settings):
    start: float = setting(
        -3.0, "Bias start", "V", group="Sweep", help="First bias of the anode against the cathode: reverse is negative."
    )
    stop: float = setting(
        0.3, "Bias stop", "V", group="Sweep", help="Last bias. A little forward bias fixes VJ; stay below conduction."
    )
    step: float = setting(0.05, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")
    freq: tuple[float, ...] = setting(
        (100e3,),
        "Frequencies",
        "Hz",
        min_length=1,
        max_length=1000,
        group="Signal",
        help="One curve each. The meter takes the nearest frequency that it has, and that one is stored.",
    )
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
    hold: float = setting(0.0, "Hold time", "s", ge=0, group="Advanced", help="Wait before each curve's first point.")
    delay: float = setting(0.0, "Delay", "s", ge=0, group="Advanced", help="Wait at each point before measuring.")
    double: bool = setting(
        False, "There and back", group="Advanced", help="Sweep back to the start too, to show hysteresis or drift."
    )
    function: Function = setting(
        "CPG", "Function", group="Advanced", help="The pair that the meter reads. CPG is parallel C and G."
    )
    cable: float | None = setting(
        None, "Cable length", "m", ge=0, group="Advanced", help="0, 1, 2 or 4 m. Empty keeps the meter's own setting."
    )
    high: Literal["anode", "cathode"] = setting(
        "anode",
        "On the high terminal",
        group="Advanced",
        help="The side that is wired to the meter's high terminal. Bias stays forward positive either way.",
    )
    sweep: Literal["bias", "frequency"] = setting(
        "bias", "Swept", group="Advanced", help="What runs along a curve. A frequency sweep uses the four fields below."
    )
    freq_start: float = setting(1e3, "Frequency start", "Hz", gt=0, group="Advanced", help="First frequency swept.")
    freq_stop: float = setting(1e6, "Frequency stop", "Hz", gt=0, group="Advanced", help="Last frequency swept.")
    per_decade: int = setting(
        10, "Points per decade", ge=1, le=1000, group="Advanced", help="The frequency sweep is logarithmic."
    )
    bias: tuple[float, ...] = setting(
        (0.0,), "Biases", "V", min_length=1, max_length=1000, group="Advanced", help="One frequency sweep at each."
    )


def _plan(settings: JunctionCvSettings, device: Device) -> ImpedanceProgram:
    def there_and_back(values: list[float]) -> tuple[float, ...]:
        return (*values, *(reversed(values) if settings.double else ()))

    if settings.sweep == "bias":
        passes = len(settings.freq) * (2 if settings.double else 1)
        spacing, cautions = linear(settings.start, settings.stop, settings.step, passes)
        biases, frequencies = there_and_back((np.round(spacing.values(), 12) + 0.0).tolist()), settings.freq
        keys, idle = ("start", "stop"), _BY_FREQUENCY
    else:
        biases, frequencies, cautions = settings.bias, there_and_back(_frequencies(settings)), ()
        keys, idle = ("bias", "bias"), _BY_BIAS
    plan = ImpedancePlan(
        biases,
        frequencies,
        inner=settings.sweep,
        function=settings.function,
        level=settings.level,
        integration=settings.integration,
        averages=settings.averages,
        hold=settings.hold,
        delay=settings.delay,
        cable=settings.cable,
        correct=settings.correct,
    )
    cautions += unused(settings, idle, f"sweep is set to {settings.sweep}")
    return ImpedanceProgram(plan, settings.high, keys, cautions)


def _frequencies(settings: JunctionCvSettings) -> list[float]:
    if settings.freq_start == settings.freq_stop:
        raise SettingError("freq_stop", "must differ from the start")
    decades = abs(math.log10(settings.freq_stop) - math.log10(settings.freq_start))
    points = max(round(decades * settings.per_decade), 1) + 1
    return np.geomspace(settings.freq_start, settings.freq_stop, points).tolist()


JUNCTION_CV = Routine(
    name="junction-cv",
    title="Junction C-V",
    summary="Sweeps a junction's bias at one or more frequencies, or its frequency; gives C and G.",
    role="lcr",
    device_kind="diode",
    settings=JunctionCvSettings,
    method="junction-cv",
    plan=_plan,
)
