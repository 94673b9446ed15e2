"""The output curves of the SOI transistor's parasitic bipolar, which give its Early voltage."""

from typing import Literal

from instruments.smu.plan import Hold, Step
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.routine import Routine, unused
from workbench.measurement.routines.soi import MIRRORED, SoiSettings, step_setting


class _Own(Settings):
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


class SoiIcVceSettings(SoiSettings, _Own):
    """The last base's fields come first in a form."""


def _plan(settings: SoiIcVceSettings, device: Device) -> DcProgram:
    stepped = "vb" if settings.body == "voltage" else "ib"
    steps = Step(getattr(settings, stepped))
    if stepped == "vb":
        body = settings.source("body", steps, "vb")
    else:
        body = Source("body", steps, settings.body_compliance, "I", key="ib", compliance_key="body_compliance")
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(steps.items))
    cautions += unused(settings, ("ib",) if stepped == "vb" else ("vb",), f"body is set to {settings.body}")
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
    plan=_plan,
    plots=("IC/VCE",),
)
