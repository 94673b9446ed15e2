"""The C-V routines in which an SMU biases a transistor's third terminal."""

from dataclasses import replace
from typing import Any, Literal

from instruments.smu.plan import Follow, Listed, Sweep
from workbench.data.settings import setting
from workbench.measurement.biased_impedance import BiasedImpedanceProgram
from workbench.measurement.dc import Source
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.cv import Meter, bias_sweep, frequencies_setting
from workbench.measurement.routines.routine import step_setting, sweep_end

# For each capacitance: the terminal on the meter's high side, those on its low side, and those on SMUs.
_HOOKUPS = {
    "cgc": ("gate", ("source", "drain"), ("body",)),
    "cgb": ("gate", ("body",), ("source", "drain")),
    "cbd": ("body", ("drain",), ("gate", "source")),
    "cbe": ("base", ("emitter",), ("collector",)),
    "cbc": ("base", ("collector",), ("emitter",)),
}
_MIRRORED = "It is given as for an n device; a p device gets the opposite sign."


def _held(default: tuple[float, ...], terminals: str) -> Any:
    help = f"The voltage of {terminals} against the meter's low side. Each gets a sweep. {_MIRRORED}"
    return setting(default, "SMU biases", "V", min_length=1, max_length=128, group="Bias", help=help)


class _Biased(Meter):
    """A subclass declares `capacitance`, `start`, `stop`, `step`, `bias` and `freq`."""

    compliance: float = setting(
        1e-4, "Compliance", "A", gt=0, group="Bias", help="Current limit of each SMU. Points near it are flagged."
    )

    def plan(self, device: Device) -> BiasedImpedanceProgram:
        given: Any = self
        high, low, (first, *others) = _HOOKUPS[given.capacitance]
        sign = -1.0 if device.TYPE == "p" else 1.0
        biases, cautions = bias_sweep(given.start, given.stop, given.step, len(given.freq) * len(given.bias))
        plan = self.meter_plan([sign * bias + 0.0 for bias in biases], given.freq)
        sweep = ImpedanceProgram(plan, keys=("start", "stop"), cautions=cautions, sides=(high, low), forward=sign)
        steps = Sweep(Listed(tuple(sign * bias + 0.0 for bias in given.bias)))
        lead = Source(first, steps, self.compliance, needed=True, key="bias", compliance_key="compliance")
        followers = (replace(lead, terminal=terminal, drive=Follow()) for terminal in others)
        return BiasedImpedanceProgram(sweep, (lead, *followers), given.capacitance)


class SplitCvSettings(_Biased):
    capacitance: Literal["cgc", "cgb", "cbd"] = setting(
        "cgc",
        "Capacitance",
        group="Sweep",
        help="cgc has source and drain on the meter's low side, and the body on its SMU. cgb has the body on the low "
        "side, and source and drain on their SMUs. cbd sweeps the body in place of the gate, with the drain on the low "
        "side, and gate and source on their SMUs; end it before the junctions conduct.",
    )
    start: float = sweep_end(-1.5, "Gate start", f"The gate against the meter's low side. {_MIRRORED}")
    stop: float = sweep_end(1.5, "Gate stop", f"The other end. {_MIRRORED}")
    step: float = step_setting(0.05)
    bias: tuple[float, ...] = _held((0.0,), "the body, or of source and drain,")
    freq: tuple[float, ...] = frequencies_setting(1e6)


class BjtCvSettings(_Biased):
    capacitance: Literal["cbe", "cbc"] = setting(
        "cbe",
        "Capacitance",
        group="Sweep",
        help="cbe has the emitter on the meter's low side, and the collector on its SMU. cbc exchanges them.",
    )
    start: float = sweep_end(-1.0, "Base start", f"The base against the meter's low side. {_MIRRORED}")
    stop: float = sweep_end(0.3, "Base stop", f"The other end. Stay below conduction. {_MIRRORED}")
    step: float = step_setting(0.05)
    bias: tuple[float, ...] = _held((0.0,), "the collector, or of the emitter,")
    freq: tuple[float, ...] = frequencies_setting(1e6)


SPLIT_CV = SplitCvSettings.routine(
    name="split-cv",
    title="Split C-V with SMU bias",
    summary="Sweeps a transistor's gate against its channel or its body, while SMUs bias the other; gives C and G.",
    device_kind="mos",
    other_kinds=("soi",),
    method=None,
    other_roles=("analyzer",),
)
BJT_CV = BjtCvSettings.routine(
    name="bjt-cv",
    title="Bipolar C-V with SMU bias",
    summary="Sweeps one junction of a bipolar transistor, while an SMU biases the third terminal; gives C and G.",
    device_kind="bjt",
    method=None,
    other_roles=("analyzer",),
)
