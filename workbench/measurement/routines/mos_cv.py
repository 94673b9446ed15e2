"""An oxide's capacitance against gate bias: on a MOS capacitor, and on a transistor's gate."""

from typing import Any, Literal

from workbench.data.settings import Settings, setting
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.lcr import MeterSettings, bias_sweep, frequency_list
from workbench.measurement.routines.routine import Routine

High = Literal["gate", "substrate"]


def high_setting() -> Any:
    return setting(
        "gate",
        "On the high terminal",
        group="Signal",
        help="High on the substrate keeps the chuck's noise off the low terminal. Bias is the gate's either way.",
    )


def sweep_end(default: float, label: str, help: str) -> Any:
    return setting(default, label, "V", group="Sweep", help=help)


class _Sweep(Settings):
    start: float = sweep_end(-3.0, "Gate start", "One end of the sweep: the gate against the substrate.")
    stop: float = sweep_end(3.0, "Gate stop", "The other end. Reach well into both accumulation and inversion.")
    step: float = setting(0.05, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")
    direction: Literal["up", "down", "both"] = setting(
        "both",
        "Direction",
        group="Sweep",
        help="up rises and down falls between the two ends. both goes from start to stop and back, to show hysteresis.",
    )
    freq: tuple[float, ...] = frequency_list(100e3, 1e6)
    high: High = high_setting()


class MosCvSettings(MeterSettings, _Sweep):
    pass


class GateCvSettings(MosCvSettings):
    start: float = sweep_end(-2.5, "Gate start", "The gate against source, drain and body, as for an n device.")
    stop: float = sweep_end(2.5, "Gate stop", "The other end, as for an n device. A p device gets the opposite signs.")
    freq: tuple[float, ...] = frequency_list(1e6)


def _plan(settings: MosCvSettings, device: Device) -> ImpedanceProgram:
    passes = 2 if settings.direction == "both" else 1
    biases, cautions = bias_sweep(settings.start, settings.stop, settings.step, passes * len(settings.freq))
    first = biases[0]
    biases = biases + biases[::-1] if passes == 2 else sorted(biases, reverse=settings.direction == "down")
    sign = -1.0 if device.kind == "mos" and device.TYPE == "p" else 1.0
    return ImpedanceProgram(
        settings.plan(tuple(sign * bias + 0.0 for bias in biases), settings.freq),
        swapped=settings.high == "substrate",
        keys=("start", "stop") if biases[0] == first else ("stop", "start"),
        cautions=cautions,
        passes=passes,
    )


MOS_CV = Routine(
    name="mos-cv",
    title="MOS capacitor C-V",
    summary="Sweeps a MOS capacitor's gate up and down at one or more frequencies; gives C and G.",
    role="lcr",
    device_kind="moscap",
    settings=MosCvSettings,
    method="mos-cv",
    plan=_plan,
)
GATE_CV = Routine(
    name="gate-cv",
    title="Gate C-V",
    summary="Sweeps a transistor's gate against its joined source, drain and body; gives C and G.",
    role="lcr",
    device_kind="mos",
    settings=GateCvSettings,
    method="mos-cv",
    plan=_plan,
)
