"""A diode's current against its voltage."""

from typing import ClassVar

from instruments.smu.plan import Hold
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass
from workbench.measurement.device import Device
from workbench.measurement.routines.dc_settings import LinearSettings, compliance_setting, step_setting
from workbench.measurement.routines.routine import Routine


class _Own(Settings):
    start: float = setting(
        -1.0, "Start", "V", group="Sweep", help="First voltage of the anode against the cathode: reverse is negative."
    )
    stop: float = setting(
        0.8, "Stop", "V", group="Sweep", help="Last voltage. RS needs enough current to bend the curve."
    )
    step: float = step_setting(0.01)
    compliance: float = compliance_setting("the anode and the cathode")


class DiodeIvSettings(LinearSettings, _Own):
    needed: ClassVar[tuple[str, ...]] = ("anode",)


def _plan(settings: DiodeIvSettings, device: Device) -> DcProgram:
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, 1)
    sources = (settings.source("cathode", Hold(0.0)), settings.source("anode", sweep, "stop"))
    return settings.program(device, [Pass(sources)], ("v",), cautions)


DIODE_IV = Routine(
    name="diode-iv",
    title="Diode I-V",
    summary="Sweeps a diode from reverse into forward bias; gives I against V.",
    role="analyzer",
    device_kind="diode",
    settings=DiodeIvSettings,
    method="diode-iv",
    plan=_plan,
)
