"""The Gummel plot of the SOI transistor's parasitic bipolar: the body is swept, and everything else is held."""

from instruments.smu.plan import Hold
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass
from workbench.measurement.device import Device
from workbench.measurement.routines.routine import Routine
from workbench.measurement.routines.soi import AGAINST_VBS, MIRRORED, SoiSettings, step_setting


class _Own(Settings):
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


class SoiGummelSettings(SoiSettings, _Own):
    """The last base's fields come first in a form."""


def _plan(settings: SoiGummelSettings, device: Device) -> DcProgram:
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
    plan=_plan,
    plots=AGAINST_VBS,
)
