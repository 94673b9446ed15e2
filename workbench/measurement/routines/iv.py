"""The DC routines with one linear voltage sweep: for a diode, a bipolar transistor, a MOSFET, and SOI's bipolar."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from instruments.smu.plan import Drive, Follow, Hold, Integration, Step, Sweep
from workbench.data.settings import setting
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import FACTS_OF_KIND, Device
from workbench.measurement.routines.routine import (
    RoutineSettings,
    double_setting,
    linear,
    step_setting,
    sweep_end,
    unused,
)
from workbench.measurement.terminals import INSULATED

MIRRORED = "Written for an n device; a p device gets the opposite sign."


def _volts(default: float, label: str, help: str, group: str = "Sweep") -> Any:
    """Declare a voltage that is mirrored for a p device."""
    return setting(default, label, "V", group=group, help=f"{help} {MIRRORED}")


def _curves(default: tuple[float, ...], label: str, help: str, unit: str = "V") -> Any:
    """Declare a list of biases, each of which makes a curve."""
    return setting(default, label, unit, min_length=1, max_length=128, group="Bias", help=f"{help} {MIRRORED}")


def _compliance(terminals: str) -> Any:
    help = f"Current limit of {terminals}, each. Points that reach it are flagged."
    return setting(0.01, "Compliance", "A", gt=0, group="Compliance", help=help)


def _voltage_compliance(terminal: str) -> Any:
    help = f"Voltage limit of the {terminal}, when its current is stepped. The safety check allows for either sign."
    return setting(1.2, f"{terminal.capitalize()} compliance", "V", gt=0, group="Compliance", help=help)


def integration_setting() -> Any:
    help = "Longer is slower and less noisy. Use long below about 10 pA."
    return setting("medium", "Integration", group="Timing", help=help)


class Timing(RoutineSettings):
    """How the analyzer takes its points. Every DC routine has these."""

    role = "analyzer"
    integration: Integration = integration_setting()
    hold: float = setting(0.0, "Hold time", "s", ge=0, group="Advanced", help="Wait before each curve's first point.")
    delay: float = setting(0.0, "Delay", "s", ge=0, group="Advanced", help="Wait at each point before measuring.")
    pointwise: bool = setting(
        False,
        "Point by point",
        group="Advanced",
        help="Set and read one point at a time, in place of the analyzer's own sweep. Slower, but a follower keeps "
        "its own compliance on a 4145. An analyzer with no such mode ignores it.",
    )

    def timed(self, passes: Sequence[Pass], sweeps: tuple[str, ...], cautions: tuple[str, ...]) -> DcProgram:
        return DcProgram(tuple(passes), sweeps, self.integration, self.hold, self.delay, cautions, self.pointwise)


class _Linear(Timing):
    """A subclass declares `start`, `stop`, `step` and `compliance`, and `gate_compliance` if it has a gate.

    `needed` are the terminals without whose currents the routine is of no use.
    """

    needed: ClassVar[tuple[str, ...]] = ()
    double: bool = double_setting()

    def source(self, terminal: str, drive: Drive, key: str = "") -> Source:
        """Return a voltage source on a terminal, with its compliance. `key` is the setting that gives the voltage."""
        limit = "gate_compliance" if terminal in INSULATED else "compliance"
        start_key = "start" if isinstance(drive, Sweep) else ""
        return Source(terminal, drive, getattr(self, limit), "V", terminal in self.needed, key, start_key, limit)

    def held(self, terminal: str, key: str = "") -> Source:
        """Return the source that holds a terminal at the voltage of the setting `key`, or else at 0 V."""
        return self.source(terminal, Hold(getattr(self, key) if key else 0.0), key)

    def swept(self, terminal: str, curves: int = 1) -> tuple[Source, tuple[str, ...]]:
        """Return the source that sweeps a terminal in each of these curves, and the cautions."""
        start, stop, step = (getattr(self, key) for key in ("start", "stop", "step"))
        spacing, cautions = linear(start, stop, step, curves * (2 if self.double else 1))
        return self.source(terminal, Sweep(spacing, self.double), "stop"), cautions

    def program(
        self, device: Device, passes: Sequence[Pass], sweeps: tuple[str, ...], cautions: tuple[str, ...]
    ) -> DcProgram:
        """Return the program, mirrored for a p transistor. A diode is forward positive whatever its type."""
        program = self.timed(passes, sweeps, cautions)
        return program.mirrored() if device.TYPE == "p" and "TYPE" in FACTS_OF_KIND[device.kind] else program

    def output_curves(self, device: Device, held: Sequence[Source], base: str, collector: str, name: str) -> DcProgram:
        """Plan a bipolar transistor's output curves. `name` is the column of the `collector` terminal's voltage.

        The setting that is named for the `base` terminal says whether `vb` or `ib` is stepped.
        """
        stepped, limit = getattr(self, base), f"{base}_compliance"
        key, idle = ("vb", ("ib", limit)) if stepped == "voltage" else ("ib", ("vb",))
        steps = Step(getattr(self, key))
        if stepped == "voltage":
            source = self.source(base, steps, key)
        else:
            source = Source(base, steps, getattr(self, limit), "I", key=key, compliance_key=limit)
        swept, cautions = self.swept(collector, len(steps.items))
        cautions += unused(self, idle, f"the {base}'s {stepped} is stepped")
        return self.program(device, [Pass((*held, source, swept))], (name, key), cautions)


# A diode


class DiodeIvSettings(_Linear):
    needed = ("anode",)
    start: float = sweep_end(-1.0, "Start", "First voltage of the anode against the cathode: reverse is negative.")
    stop: float = sweep_end(0.8, "Stop", "Last voltage. RS needs enough current to bend the curve.")
    step: float = step_setting(0.01)
    compliance: float = _compliance("the anode and the cathode")

    def plan(self, device: Device) -> DcProgram:
        anode, cautions = self.swept("anode")
        return self.program(device, [Pass((self.held("cathode"), anode))], ("v",), cautions)


DIODE_IV = DiodeIvSettings.routine(
    name="diode-iv",
    title="Diode I-V",
    summary="Sweeps a diode from reverse into forward bias; gives I against V.",
    device_kind="diode",
    method="diode-iv",
)


# A bipolar transistor


class _Bipolar(_Linear):
    needed: ClassVar[tuple[str, ...]] = ("base", "collector")
    compliance: float = _compliance("the emitter, the base and the collector")

    def gummel(self, device: Device, common: str, follower: str, key: str) -> DcProgram:
        """Sweep the base against `common`, while `follower` keeps each distance from it that setting `key` lists."""
        offsets = getattr(self, key)
        base, cautions = self.swept("base", len(offsets))
        if max(getattr(self, end) for end in ("start", "stop")) <= 0:
            cautions += (f"The base never goes above the {common}, so the transistor stays off. {MIRRORED}",)
        passes = []
        for offset in offsets:
            following = self.source(follower, Follow(1.0, offset), key if offset else "stop")
            passes.append(Pass((self.held(common), base, following), {key: offset}))
        return self.program(device, passes, ("vb", key), cautions)


class GummelSettings(_Bipolar):
    start: float = _volts(0.3, "VBE start", "First base voltage.")
    stop: float = _volts(0.9, "VBE stop", "Last base voltage.")
    step: float = step_setting(0.01)
    vcb: tuple[float, ...] = _curves(
        (0.0,), "VCB values", "One curve each, the collector following the base. Reverse bias is positive."
    )

    def plan(self, device: Device) -> DcProgram:
        return self.gummel(device, "emitter", "collector", "vcb")


class ReverseGummelSettings(_Bipolar):
    needed = ("base", "emitter")
    start: float = _volts(0.3, "VBC start", "First base voltage.")
    stop: float = _volts(0.8, "VBC stop", "Last base voltage.")
    step: float = step_setting(0.01)
    veb: tuple[float, ...] = _curves(
        (0.0,),
        "VEB values",
        "One curve each, the emitter following the base. Reverse bias is positive, and too much degrades the gain.",
    )

    def plan(self, device: Device) -> DcProgram:
        return self.gummel(device, "collector", "emitter", "veb")


class OutputSettings(_Bipolar):
    start: float = _volts(0.0, "VCE start", "First collector voltage.")
    stop: float = _volts(1.5, "VCE stop", "Last collector voltage. Stay below breakdown.")
    step: float = step_setting(0.025)
    base: Literal["current", "voltage"] = setting(
        "current", "Step the base's", group="Bias", help="Whether each curve has a base current or a base voltage."
    )
    ib: tuple[float, ...] = _curves(
        (2e-6, 4e-6, 6e-6, 8e-6), "Base currents", "One curve each, when the base's current is stepped.", "A"
    )
    vb: tuple[float, ...] = _curves(
        (0.7, 0.725, 0.75, 0.775), "Base voltages", "One curve each, when the base's voltage is stepped."
    )
    base_compliance: float = _voltage_compliance("base")

    def plan(self, device: Device) -> DcProgram:
        return self.output_curves(device, [self.held("emitter")], "base", "collector", "vc")


BJT_GUMMEL = GummelSettings.routine(
    name="bjt-gummel",
    title="Bipolar Gummel",
    summary="Sweeps the base with the collector following at constant VCB; gives Ic and Ib against VBE.",
    device_kind="bjt",
    method="bjt-dc",
)
BJT_REVERSE_GUMMEL = ReverseGummelSettings.routine(
    name="bjt-reverse-gummel",
    title="Bipolar reverse Gummel",
    summary="Sweeps the base with the emitter following at constant VEB; gives Ie and Ib against VBC.",
    device_kind="bjt",
    method="bjt-dc",
)
BJT_OUTPUT = OutputSettings.routine(
    name="bjt-output",
    title="Bipolar output",
    summary="Sweeps the collector at several base currents or base voltages; gives Ic against VCE.",
    device_kind="bjt",
    method="bjt-dc",
)


# A MOSFET's transfer and output curves, bulk or SOI


class _Gated(_Linear):
    needed: ClassVar[tuple[str, ...]] = ("drain", "body")
    ve: float = _volts(0.0, "Back gate", "Held throughout, on an SOI device.", "Bias")
    compliance: float = _compliance("the source, the drain and the body")
    gate_compliance: float = setting(
        1e-6,
        "Gate compliance",
        "A",
        gt=0,
        group="Compliance",
        help="Current limit of the gate, and of the back gate if that is on an SMU.",
    )


class _Mosfet(_Gated):
    needed = ("drain",)
    vb: tuple[float, ...] = _curves((0.0,), "Body voltages", "All curves are repeated at each.")
    vs: float = _volts(0.0, "Source", "Held throughout.", "Advanced")
    floating: bool = setting(
        False,
        "Floating body",
        group="Advanced",
        help="Force 0 A into the body and read its voltage. The cable charges slowly, so set a hold time and a delay.",
    )
    body_compliance: float = setting(
        1.2, "Body compliance", "V", gt=0, group="Advanced", help="Voltage limit of a floating body, of either sign."
    )

    def family(
        self, device: Device, gate: Source, drain: Source, sweeps: tuple[str, str], cautions: tuple[str, ...]
    ) -> DcProgram:
        """Plan a family of curves. An analyzer steps one unit in a run, so each body voltage is a pass."""
        backgate = (self.held("backgate", "ve"),) if device.kind == "soi" else ()
        if not backgate:
            cautions += unused(self, ("ve",), "a bulk MOSFET has no back gate")
        source = self.held("source", "vs")
        bodies = [self.source("body", Hold(vb), "vb") for vb in self.vb]
        if self.floating:
            bodies = [Source("body", Hold(0.0), self.body_compliance, "I", compliance_key="body_compliance")]
            cautions += unused(self, ("vb",), "the body floats")
        passes = [Pass((*backgate, body, source, gate, drain)) for body in bodies]
        return self.program(device, passes, (*sweeps, "vb") if len(bodies) > 1 else sweeps, cautions)


class IdVgSettings(_Mosfet):
    start: float = _volts(-0.2, "Gate start", "First gate voltage.")
    stop: float = _volts(1.2, "Gate stop", "Last gate voltage.")
    step: float = step_setting(0.02)
    vd: tuple[float, ...] = _curves(
        (0.05, 1.2), "Drain voltages", "One curve each: a low one for the threshold, a high one for saturation."
    )

    def plan(self, device: Device) -> DcProgram:
        gate, cautions = self.swept("gate", len(self.vd) * len(self.vb))
        return self.family(device, gate, self.source("drain", Step(self.vd), "vd"), ("vg", "vd"), cautions)


class IdVdSettings(_Mosfet):
    start: float = _volts(0.0, "Drain start", "First drain voltage.")
    stop: float = _volts(1.2, "Drain stop", "Last drain voltage.")
    step: float = step_setting(0.025)
    vg: tuple[float, ...] = _curves((0.6, 0.8, 1.0, 1.2), "Gate voltages", "One curve each.")

    def plan(self, device: Device) -> DcProgram:
        drain, cautions = self.swept("drain", len(self.vg) * len(self.vb))
        return self.family(device, self.source("gate", Step(self.vg), "vg"), drain, ("vd", "vg"), cautions)


MOS_ID_VG = IdVgSettings.routine(
    name="mos-id-vg",
    title="MOS Id-Vg",
    summary="Sweeps the gate at several drain and body voltages; gives the transfer curves.",
    device_kind="mos",
    other_kinds=("soi",),
    method="mos-dc",
)
MOS_ID_VD = IdVdSettings.routine(
    name="mos-id-vd",
    title="MOS Id-Vd",
    summary="Sweeps the drain at several gate and body voltages; gives the output curves.",
    device_kind="mos",
    other_kinds=("soi",),
    method="mos-dc",
)


# The parasitic bipolar transistor of an SOI MOSFET

_AGAINST_VBS = ("Currents", "Gain", "Ideality", "Gate effect")
"""The plots of `soi-bjt` that show a sweep of the body-source voltage."""


class IntBjtSettings(_Gated):
    """The source is swept, with the drain diode off and the gate at a constant VGS."""

    start: float = _volts(0.0, "Source start", "First source voltage.")
    stop: float = _volts(
        -1.0, "Source stop", "Last source voltage. About 1 V below the body reaches high injection, which AHLI needs."
    )
    step: float = step_setting(0.01)
    vgs: tuple[float, ...] = _curves(
        (-0.6, -0.3, 0.0),
        "VGS values",
        "One curve each, the gate following the source. Include one with the channel off.",
    )
    vd: float = _volts(0.0, "Drain and body", "Both are held here, so the drain diode stays off.", "Bias")

    def plan(self, device: Device) -> DcProgram:
        source, cautions = self.swept("source", len(self.vgs))
        if min(self.start, self.stop) >= self.vd:
            cautions += (f"The source never goes below the body, so the bipolar transistor stays off. {MIRRORED}",)
        held = self.held("backgate", "ve"), self.held("body", "vd"), self.held("drain", "vd")
        furthest = "start" if abs(self.start) > abs(self.stop) else "stop"
        passes = []
        for vgs in self.vgs:  # An analyzer takes one offset per run.
            blamed = "vgs" if abs(vgs) >= abs(getattr(self, furthest)) else furthest
            passes.append(Pass((*held, self.source("gate", Follow(1.0, vgs), blamed), source), {"vgs": vgs}))
        return self.program(device, passes, ("vs", "vgs"), cautions)


class _ChannelOff(_Gated):
    vg: float = _volts(-0.6, "Gate", "Low enough to keep the channel off.", "Bias")
    vs: float = _volts(0.0, "Source", "The emitter's voltage.", "Advanced")

    def steady(self) -> tuple[Source, ...]:
        return self.held("backgate", "ve"), self.held("source", "vs"), self.held("gate", "vg")


class SoiGummelSettings(_ChannelOff):
    start: float = _volts(0.0, "Body start", "First body voltage.")
    stop: float = _volts(
        1.0, "Body stop", "Last body voltage. About 1 V above the source reaches high injection, which AHLI needs."
    )
    step: float = step_setting(0.01)
    vd: float = _volts(
        1.0, "Drain", "Where the body rises above the drain, the drain diode adds to the body current.", "Bias"
    )

    def plan(self, device: Device) -> DcProgram:
        body, cautions = self.swept("body")
        if max(self.start, self.stop) <= self.vs:
            cautions += (f"The body never goes above the source, so the bipolar transistor stays off. {MIRRORED}",)
        return self.program(device, [Pass((*self.steady(), body, self.held("drain", "vd")))], ("vb",), cautions)


class SoiIcVceSettings(_ChannelOff):
    start: float = _volts(0.0, "Drain start", "First drain voltage.")
    stop: float = _volts(1.5, "Drain stop", "Last drain voltage. Stay below impact ionisation.")
    step: float = step_setting(0.025)
    body: Literal["voltage", "current"] = setting(
        "voltage", "Step the body's", group="Bias", help="Whether each curve has a body voltage or a body current."
    )
    vb: tuple[float, ...] = _curves(
        (0.65, 0.7, 0.75, 0.8), "Body voltages", "One curve each, when the body's voltage is stepped."
    )
    ib: tuple[float, ...] = _curves(
        (1e-7, 2e-7, 3e-7, 4e-7), "Body currents", "One curve each, when the body's current is stepped.", "A"
    )
    body_compliance: float = _voltage_compliance("body")

    def plan(self, device: Device) -> DcProgram:
        return self.output_curves(device, self.steady(), "body", "drain", "vd")


INT_BJT = IntBjtSettings.routine(
    name="int-bjt",
    title="INT_BJT",
    summary="For the parasitic bipolar of an SOI transistor: sweeps the source at constant VGS, and reads Id and Ib.",
    device_kind="soi",
    method="soi-bjt",
    plots=_AGAINST_VBS,
)
SOI_GUMMEL = SoiGummelSettings.routine(
    name="soi-gummel",
    title="SOI Gummel",
    summary="Sweeps the body with gate, source and drain held; gives Id and Ib against VBS.",
    device_kind="soi",
    method="soi-bjt",
    plots=_AGAINST_VBS,
)
SOI_IC_VCE = SoiIcVceSettings.routine(
    name="soi-ic-vce",
    title="SOI IC/VCE",
    summary="Sweeps the drain at several body voltages or body currents; gives the Early voltage.",
    device_kind="soi",
    method="soi-bjt",
    plots=("IC/VCE",),
)
