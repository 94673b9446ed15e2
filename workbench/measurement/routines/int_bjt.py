"""INT_BJT: the SOI transistor's parasitic bipolar, with the drain diode off and the gate at a constant VGS."""

from instruments.smu.plan import Follow, Hold
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass
from workbench.measurement.device import Device
from workbench.measurement.routines.routine import Routine
from workbench.measurement.routines.soi import AGAINST_VBS, MIRRORED, SoiSettings, step_setting


class _Own(Settings):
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


class IntBjtSettings(SoiSettings, _Own):
    """The last base's fields come first in a form."""


def _plan(settings: IntBjtSettings, device: Device) -> DcProgram:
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
    """The end of the sweep that takes the gate furthest."""
    return "start" if abs(settings.start) > abs(settings.stop) else "stop"


INT_BJT = Routine(
    name="int-bjt",
    title="INT_BJT",
    summary="For the parasitic bipolar of an SOI transistor: sweeps the source at constant VGS, and reads Id and Ib.",
    role="analyzer",
    device_kind="soi",
    settings=IntBjtSettings,
    method="soi-bjt",
    plan=_plan,
    plots=AGAINST_VBS,
)
