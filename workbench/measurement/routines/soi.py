"""The routines for the parasitic bipolar transistor of an SOI MOSFET, and the settings that SOI routines share.

In a form, the fields of a settings class's last base come first.
"""

from __future__ import annotations

from typing import ClassVar, Literal

from instruments.smu.plan import Follow, Hold, Step
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.dc_settings import MIRRORED, LinearSettings, compliance_setting, step_setting
from workbench.measurement.routines.routine import Routine, unused

_AGAINST_VBS = ("Currents", "Gain", "Ideality", "Gate effect")
"""The plots of `soi-bjt` that show a sweep of the body-source voltage."""


class _Shared(Settings):
    ve: float = setting(0.0, "Back gate", "V", group="Bias", help=f"Held throughout, on an SOI device. {MIRRORED}")
    compliance: float = compliance_setting("the source, the drain and the body")
    gate_compliance: float = setting(
        1e-6,
        "Gate compliance",
        "A",
        gt=0,
        group="Compliance",
        help="Current limit of the gate, and of the back gate if that is on an SMU.",
    )


class SoiSettings(LinearSettings, _Shared):
    """The settings that follow each routine's own."""

    needed: ClassVar[tuple[str, ...]] = ("drain", "body")

    def backgate(self) -> Source:
        return self.source("backgate", Hold(self.ve), "ve")


# INT_BJT: the source is swept, with the drain diode off and the gate at a constant VGS


class _IntBjt(Settings):
    start: float = setting(0.0, "Source start", "V", group="Sweep", help=f"First source voltage. {MIRRORED}")
    stop: float = setting(
        -1.0,
        "Source stop",
        "V",
        group="Sweep",
        help=f"Last source voltage. About 1 V below the body reaches high injection, which AHLI needs. {MIRRORED}",
    )
    step: float = step_setting(0.01)
    vgs: tuple[float, ...] = setting(
        (-0.6, -0.3, 0.0),
        "VGS values",
        "V",
        min_length=1,
        max_length=128,
        group="Bias",
        help=f"One curve each, the gate following the source. Include one with the channel off. {MIRRORED}",
    )
    vd: float = setting(
        0.0, "Drain and body", "V", group="Bias", help=f"Both are held here, so the drain diode stays off. {MIRRORED}"
    )


class IntBjtSettings(SoiSettings, _IntBjt):
    """The settings of INT_BJT."""


def _plan_int_bjt(settings: IntBjtSettings, device: Device) -> DcProgram:
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(settings.vgs))
    if min(settings.start, settings.stop) >= settings.vd:
        cautions += (f"The source never goes below the body, so the bipolar transistor stays off. {MIRRORED}",)
    # An analyzer takes one offset per run, so each VGS is a pass.
    passes = [
        Pass(
            (
                settings.backgate(),
                settings.source("body", Hold(settings.vd), "vd"),
                settings.source("drain", Hold(settings.vd), "vd"),
                settings.source("gate", Follow(1.0, vgs), "vgs" if abs(vgs) >= _reach(settings) else _end(settings)),
                settings.source("source", sweep, "stop"),
            ),
            {"vgs": vgs},
        )
        for vgs in settings.vgs
    ]
    return settings.program(device, passes, ("vs", "vgs"), cautions)


def _reach(settings: IntBjtSettings) -> float:
    return max(abs(settings.start), abs(settings.stop))


def _end(settings: IntBjtSettings) -> str:
    """Return the key of the end of the sweep that takes the gate furthest."""
    return "start" if abs(settings.start) > abs(settings.stop) else "stop"


INT_BJT = Routine(
    name="int-bjt",
    title="INT_BJT",
    summary="For the parasitic bipolar of an SOI transistor: sweeps the source at constant VGS, and reads Id and Ib.",
    role="analyzer",
    device_kind="soi",
    settings=IntBjtSettings,
    method="soi-bjt",
    plan=_plan_int_bjt,
    plots=_AGAINST_VBS,
)


# The Gummel plot: the body is swept, and everything else is held


class _Gummel(Settings):
    start: float = setting(0.0, "Body start", "V", group="Sweep", help=f"First body voltage. {MIRRORED}")
    stop: float = setting(
        1.0,
        "Body stop",
        "V",
        group="Sweep",
        help=f"Last body voltage. About 1 V above the source reaches high injection, which AHLI needs. {MIRRORED}",
    )
    step: float = step_setting(0.01)
    vd: float = setting(
        1.0,
        "Drain",
        "V",
        group="Bias",
        help=f"Where the body rises above the drain, the drain diode adds to the body current. {MIRRORED}",
    )
    vg: float = setting(-0.6, "Gate", "V", group="Bias", help=f"Low enough to keep the channel off. {MIRRORED}")
    vs: float = setting(0.0, "Source", "V", group="Advanced", help=f"The emitter's voltage. {MIRRORED}")


class SoiGummelSettings(SoiSettings, _Gummel):
    """The settings of the Gummel plot."""


def _plan_gummel(settings: SoiGummelSettings, device: Device) -> DcProgram:
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, 1)
    if max(settings.start, settings.stop) <= settings.vs:
        cautions += (f"The body never goes above the source, so the bipolar transistor stays off. {MIRRORED}",)
    sources = (
        settings.backgate(),
        settings.source("source", Hold(settings.vs), "vs"),
        settings.source("gate", Hold(settings.vg), "vg"),
        settings.source("body", sweep, "stop"),
        settings.source("drain", Hold(settings.vd), "vd"),
    )
    return settings.program(device, [Pass(sources)], ("vb",), cautions)


SOI_GUMMEL = Routine(
    name="soi-gummel",
    title="SOI Gummel",
    summary="Sweeps the body with gate, source and drain held; gives Id and Ib against VBS.",
    role="analyzer",
    device_kind="soi",
    settings=SoiGummelSettings,
    method="soi-bjt",
    plan=_plan_gummel,
    plots=_AGAINST_VBS,
)


# The output curves, which give the Early voltage


class _IcVce(Settings):
    start: float = setting(0.0, "Drain start", "V", group="Sweep", help=f"First drain voltage. {MIRRORED}")
    stop: float = setting(
        1.5, "Drain stop", "V", group="Sweep", help=f"Last drain voltage. Stay below impact ionisation. {MIRRORED}"
    )
    step: float = step_setting(0.025)
    body: Literal["voltage", "current"] = setting(
        "voltage", "Step the body's", group="Bias", help="Whether each curve has a body voltage or a body current."
    )
    vb: tuple[float, ...] = setting(
        (0.65, 0.7, 0.75, 0.8),
        "Body voltages",
        "V",
        min_length=1,
        max_length=128,
        group="Bias",
        help=f"One curve each, when the body's voltage is stepped. {MIRRORED}",
    )
    ib: tuple[float, ...] = setting(
        (1e-7, 2e-7, 3e-7, 4e-7),
        "Body currents",
        "A",
        min_length=1,
        max_length=128,
        group="Bias",
        help=f"One curve each, when the body's current is stepped. {MIRRORED}",
    )
    vg: float = setting(-0.6, "Gate", "V", group="Bias", help=f"Low enough to keep the channel off. {MIRRORED}")
    vs: float = setting(0.0, "Source", "V", group="Advanced", help=f"The emitter's voltage. {MIRRORED}")
    body_compliance: float = setting(
        1.2,
        "Body compliance",
        "V",
        gt=0,
        group="Compliance",
        help="Voltage limit of the body, when its current is stepped. The safety check allows for either sign.",
    )


class SoiIcVceSettings(SoiSettings, _IcVce):
    """The settings of the output curves."""


def _plan_ic_vce(settings: SoiIcVceSettings, device: Device) -> DcProgram:
    stepped = "vb" if settings.body == "voltage" else "ib"
    steps = Step(getattr(settings, stepped))
    if stepped == "vb":
        body = settings.source("body", steps, "vb")
    else:
        body = Source("body", steps, settings.body_compliance, "I", key="ib", compliance_key="body_compliance")
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(steps.items))
    cautions += unused(settings, ("ib",) if stepped == "vb" else ("vb",), f"the body's {settings.body} is stepped")
    sources = (
        settings.backgate(),
        settings.source("source", Hold(settings.vs), "vs"),
        settings.source("gate", Hold(settings.vg), "vg"),
        body,
        settings.source("drain", sweep, "stop"),
    )
    return settings.program(device, [Pass(sources)], ("vd", stepped), cautions)


SOI_IC_VCE = Routine(
    name="soi-ic-vce",
    title="SOI IC/VCE",
    summary="Sweeps the drain at several body voltages or body currents; gives the Early voltage.",
    role="analyzer",
    device_kind="soi",
    settings=SoiIcVceSettings,
    method="soi-bjt",
    plan=_plan_ic_vce,
    plots=("IC/VCE",),
)
