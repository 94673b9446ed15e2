"""C and G against frequency at several biases, for a junction as far as strong forward bias."""

from typing import Literal

from workbench.data.settings import Settings, setting
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.lcr import MeterSettings, frequency_sweep
from workbench.measurement.routines.routine import Routine
from workbench.measurement.safety import check_size


class _Sweep(Settings):
    bias: tuple[float, ...] = setting(
        (0.0, 0.6, 0.7, 0.8, 1.0, 1.5),
        "Biases",
        "V",
        min_length=1,
        max_length=1000,
        group="Sweep",
        help="One curve each, forward or gate positive. A conducting junction gets less, by its current times 100 Ω.",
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
    high: Literal["anode", "cathode"] = setting(
        "anode",
        "On the high terminal",
        group="Signal",
        help="The side on the meter's high terminal. A MOS capacitor's gate counts as the anode.",
    )


class AdmittanceSettings(MeterSettings, _Sweep):
    pass


def _plan(settings: AdmittanceSettings, device: Device) -> ImpedanceProgram:
    frequencies = frequency_sweep(settings.freq_start, settings.freq_stop, settings.per_decade)
    check_size(len(frequencies) * len(settings.bias), "per_decade")
    plan = settings.plan(settings.bias, tuple(frequencies), inner="frequency")
    return ImpedanceProgram(plan, swapped=settings.high == "cathode", keys=("bias", "bias"), on_grid=True)


ADMITTANCE = Routine(
    name="admittance",
    title="Admittance against frequency",
    summary="Sweeps the frequency at several biases; gives C, negative or not, and G.",
    role="lcr",
    device_kind="diode",
    settings=AdmittanceSettings,
    method="diode-admittance",
    plan=_plan,
    other_kinds=("moscap",),
)
