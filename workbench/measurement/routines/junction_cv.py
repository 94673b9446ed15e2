"""A junction's capacitance against bias, or against frequency."""

from typing import Literal

from workbench.data.settings import Settings, setting
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.lcr import MeterSettings, bias_sweep, frequency_list, frequency_sweep
from workbench.measurement.routines.routine import Routine, unused

# fmt: off
Function = Literal[
    "CPG", "CPD", "CPQ", "CPRP", "CSD", "CSQ", "CSRS", "LPG", "LPD", "LPQ", "LPRP", "LSD", "LSQ", "LSRS",
    "RX", "ZTD", "ZTR", "GB", "YTD", "YTR",
]
# fmt: on
_BY_BIAS = ("start", "stop", "step", "freq")
_BY_FREQUENCY = ("freq_start", "freq_stop", "per_decade", "bias")


class _Sweep(Settings):
    start: float = setting(
        -3.0, "Bias start", "V", group="Sweep", help="First bias of the anode against the cathode: reverse is negative."
    )
    stop: float = setting(
        0.3, "Bias stop", "V", group="Sweep", help="Last bias. A little forward bias fixes VJ; stay below conduction."
    )
    step: float = setting(0.05, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")
    freq: tuple[float, ...] = frequency_list(100e3)


class JunctionCvSettings(MeterSettings, _Sweep):
    double: bool = setting(
        False, "There and back", group="Advanced", help="Sweep back to the start too, to show hysteresis or drift."
    )
    function: Function = setting(
        "CPG", "Function", group="Advanced", help="The pair that the meter reads. CPG is parallel C and G."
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
        values, cautions = bias_sweep(settings.start, settings.stop, settings.step, passes)
        biases, frequencies = there_and_back(values), settings.freq
        keys, idle = ("start", "stop"), _BY_FREQUENCY
    else:
        values = frequency_sweep(settings.freq_start, settings.freq_stop, settings.per_decade)
        biases, frequencies, cautions = settings.bias, there_and_back(values), ()
        keys, idle = ("bias", "bias"), _BY_BIAS
    plan = settings.plan(biases, frequencies, inner=settings.sweep, function=settings.function)
    cautions += unused(settings, idle, f"the {settings.sweep} is swept")
    return ImpedanceProgram(plan, settings.high == "cathode", keys, cautions)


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
