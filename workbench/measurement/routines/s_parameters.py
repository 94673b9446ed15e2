"""Two-port S-parameters: of a transistor over bias, and of a dummy or a calibration standard."""

from typing import Any, Literal

from instruments.smu.plan import Listed, Step, Sweep
from instruments.vna.plan import NetworkPlan
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import Source
from workbench.measurement.device import STRUCTURES_OF_KIND, Device
from workbench.measurement.network import BiasedNetworkProgram, NetworkProgram
from workbench.measurement.routines.iv import MIRRORED
from workbench.measurement.routines.routine import Routine, unused

_FET = ("vgs", "vds", "gate_compliance")
_BIPOLAR = ("vbe", "vce", "base_compliance")
# Above these, in dBm, the swing at the input is no longer small against the thermal voltage or the gate's overdrive.
_SMALL_SIGNAL = {"bjt": -20.0, "mos": -10.0, "soi": -10.0}


class NetworkSettings(Settings):
    """How the network analyzer sweeps. A device, its dummies and the standards need the same frequencies."""

    start: float = setting(200e6, "Start", "Hz", gt=0, group="Frequency", help="The lowest frequency.")
    stop: float = setting(20e9, "Stop", "Hz", gt=0, group="Frequency", help="The highest frequency.")
    points: int = setting(101, "Points", ge=2, group="Frequency", help="Frequencies in each sweep.")
    spacing: Literal["linear", "log"] = setting("linear", "Spacing", group="Frequency", help="Equal steps or ratios.")
    power: float = setting(
        -30.0, "Power", "dBm", ge=-150, le=50, group="Signal", help="At both ports. Too much compresses a transistor."
    )
    bandwidth: float = setting(100.0, "IF bandwidth", "Hz", gt=0, group="Signal", help="Less is slower and less noisy.")
    correction: Literal["keep", "off"] = setting(
        "keep",
        "Analyzer's correction",
        group="Signal",
        help="keep leaves the network analyzer's calibration as it is; off gives raw data, to be calibrated here.",
    )
    averages: int = setting(1, "Averages", ge=1, group="Advanced", help="Sweeps that are averaged into one.")

    def network(self, cautions: tuple[str, ...] = ()) -> NetworkProgram:
        if self.stop <= self.start:
            raise SettingError("stop", "must be above the start")
        plan = NetworkPlan(**{key: getattr(self, key) for key in NetworkSettings.model_fields})
        return NetworkProgram(plan, cautions)


def _biases(default: tuple[float, ...], label: str, help: str) -> Any:
    help = f"{help} A list, or first:last:step. {MIRRORED}"
    return setting(default, label, "V", min_length=1, max_length=1000, group="Bias", help=help)


def _compliance(default: float, label: str, terminal: str) -> Any:
    help = f"Current limit of {terminal}. A sweep at a bias that reaches it is flagged."
    return setting(default, label, "A", gt=0, group="Compliance", help=help)


class _Bias(Settings):
    analysis: Literal["ft-fmax", "small-signal"] = setting(
        "ft-fmax",
        "Extract",
        help="small-signal finds a MOSFET's series parasitics at Vds = 0, removes them, and fits its circuit.",
    )
    vgs: tuple[float, ...] = _biases(tuple(n / 10 for n in range(4, 19, 2)), "Gate Vgs", "Port 1 of a MOSFET.")
    vds: tuple[float, ...] = _biases((1.5,), "Drain Vds", "Port 2 of a MOSFET; every Vgs is measured at each.")
    vbe: tuple[float, ...] = _biases(tuple(n / 100 for n in range(72, 91, 2)), "Base Vbe", "Port 1 of a bipolar.")
    vce: tuple[float, ...] = _biases((1.2,), "Collector Vce", "Port 2 of a bipolar; every Vbe is measured at each.")


class SParameterSettings(NetworkSettings, _Bias):
    gate_compliance: float = _compliance(1e-5, "Gate", "the gate")
    base_compliance: float = _compliance(1e-3, "Base", "the base")
    compliance: float = _compliance(0.02, "Port 2", "the drain or collector")
    delay: float = setting(
        0.05, "Settling time", "s", ge=0, le=600, group="Advanced", help="Wait at each bias for the tees to charge."
    )
    integration: Literal["short", "medium", "long"] = setting(
        "medium", "Integration", group="Advanced", help="Of the DC currents. Longer is slower and less noisy."
    )


def _idle(kind: str) -> tuple[str, ...]:
    return _FET if kind == "bjt" else _BIPOLAR


def _check_small_signal(settings: SParameterSettings, bipolar: bool) -> None:
    if bipolar:
        raise SettingError("analysis", "small-signal fits a MOSFET's circuit, which does not suit a bipolar")
    if all(settings.vds) or not any(settings.vds):
        raise SettingError("vds", "small-signal needs 0 V, for the series parasitics, and a working voltage")
    if len(set(settings.vgs)) < 3:
        raise SettingError("vgs", "small-signal needs three or more, above the threshold")


def _plan(settings: SParameterSettings, device: Device) -> BiasedNetworkProgram:
    bipolar, sign = device.kind == "bjt", -1.0 if device.TYPE == "p" else 1.0
    first, second, limit = own = _BIPOLAR if bipolar else _FET
    inner, outer = (tuple(round(sign * v, 12) + 0.0 for v in getattr(settings, key)) for key in (first, second))
    names = ("base", "collector") if bipolar else ("gate", "drain")
    one = Source(names[0], Sweep(Listed(inner)), getattr(settings, limit), "V", True, first, compliance_key=limit)
    two = Source(names[1], Step(outer), settings.compliance, "V", True, second, compliance_key="compliance")
    cautions: tuple[str, ...] = ()
    if settings.analysis == "small-signal":
        _check_small_signal(settings, bipolar)
    if not unused(settings, own, ""):  # a preset changes those of both kinds
        cautions += unused(settings, _idle(device.kind), f"this device takes {first.upper()} and {second.upper()}")
    if settings.power > (most := _SMALL_SIGNAL[device.kind]):
        cautions += (f"Above about {most:g} dBm the signal may shift the bias and compress the gain.",)
    # A gate is set before its drain can conduct; a collector before the base could forward-bias it.
    ports = (two, one) if bipolar else (one, two)
    return BiasedNetworkProgram(settings.network(cautions), ports, settings.integration, settings.delay)


def _plan_standard(settings: NetworkSettings, device: Device) -> NetworkProgram:
    if device.structure is None:
        known = ", ".join(STRUCTURES_OF_KIND[device.kind])
        raise SettingError("structure", f"say which {device.kind} this is: {known}")
    return settings.network()


S_PARAMETERS = Routine(
    name="s-parameters",
    title="S-parameters over bias",
    summary="Sweeps a transistor's S-parameters at each point of a bias grid, with its DC currents.",
    role="vna",
    device_kind="mos",
    settings=SParameterSettings,
    method="ft-fmax",
    plan=_plan,
    other_kinds=("bjt", "soi"),
    other_roles=("analyzer",),
    idle=_idle,
    live_plot="Gains",
)
S_STANDARD = Routine(
    name="s-standard",
    title="S-parameters of a dummy or standard",
    summary="Sweeps a de-embedding dummy or a calibration standard once, with no bias.",
    role="vna",
    device_kind="dummy",
    settings=NetworkSettings,
    method=None,
    plan=_plan_standard,
    other_kinds=("standard",),
)
