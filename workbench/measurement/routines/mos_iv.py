"""A MOSFET's transfer and output curves, bulk or SOI."""

from typing import ClassVar

from instruments.smu.plan import Hold, Step
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.dc_settings import MIRRORED, curves_setting, step_setting
from workbench.measurement.routines.routine import Routine, unused
from workbench.measurement.routines.soi import SoiSettings


class _Body(Settings):
    vb: tuple[float, ...] = curves_setting((0.0,), "Body voltages", "V", "All curves are repeated at each.")
    vs: float = setting(0.0, "Source", "V", group="Advanced", help=f"Held throughout. {MIRRORED}")


class _MosSettings(SoiSettings, _Body):
    needed: ClassVar[tuple[str, ...]] = ("drain",)

    def family(
        self, device: Device, gate: Source, drain: Source, sweeps: tuple[str, str], cautions: tuple[str, ...]
    ) -> DcProgram:
        """Return the program for a family of curves.

        An analyzer steps one unit in a run, so each body voltage is a pass.
        """
        backgate = (self.backgate(),) if device.kind == "soi" else ()
        if not backgate:
            cautions += unused(self, ("ve",), "a bulk MOSFET has no back gate")
        source = self.source("source", Hold(self.vs), "vs")
        passes = [Pass((*backgate, self.source("body", Hold(vb), "vb"), source, gate, drain)) for vb in self.vb]
        return self.program(device, passes, (*sweeps, "vb") if len(self.vb) > 1 else sweeps, cautions)


class _Transfer(Settings):
    start: float = setting(-0.2, "Gate start", "V", group="Sweep", help=f"First gate voltage. {MIRRORED}")
    stop: float = setting(1.2, "Gate stop", "V", group="Sweep", help=f"Last gate voltage. {MIRRORED}")
    step: float = step_setting(0.02)
    vd: tuple[float, ...] = curves_setting(
        (0.05, 1.2), "Drain voltages", "V", "One curve each: a low one for the threshold, a high one for saturation."
    )


class IdVgSettings(_MosSettings, _Transfer):
    """The last base's fields come first in a form."""


class _Output(Settings):
    start: float = setting(0.0, "Drain start", "V", group="Sweep", help=f"First drain voltage. {MIRRORED}")
    stop: float = setting(1.2, "Drain stop", "V", group="Sweep", help=f"Last drain voltage. {MIRRORED}")
    step: float = step_setting(0.025)
    vg: tuple[float, ...] = curves_setting((0.6, 0.8, 1.0, 1.2), "Gate voltages", "V", "One curve each.")


class IdVdSettings(_MosSettings, _Output):
    """The last base's fields come first in a form."""


def _transfer(settings: IdVgSettings, device: Device) -> DcProgram:
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(settings.vd) * len(settings.vb))
    gate, drain = settings.source("gate", sweep, "stop"), settings.source("drain", Step(settings.vd), "vd")
    return settings.family(device, gate, drain, ("vg", "vd"), cautions)


def _output(settings: IdVdSettings, device: Device) -> DcProgram:
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(settings.vg) * len(settings.vb))
    gate, drain = settings.source("gate", Step(settings.vg), "vg"), settings.source("drain", sweep, "stop")
    return settings.family(device, gate, drain, ("vd", "vg"), cautions)


MOS_ID_VG = Routine(
    name="mos-id-vg",
    title="MOS Id-Vg",
    summary="Sweeps the gate at several drain and body voltages; gives the transfer curves.",
    role="analyzer",
    device_kind="mos",
    other_kinds=("soi",),
    settings=IdVgSettings,
    method="mos-dc",
    plan=_transfer,
)

MOS_ID_VD = Routine(
    name="mos-id-vd",
    title="MOS Id-Vd",
    summary="Sweeps the drain at several gate and body voltages; gives the output curves.",
    role="analyzer",
    device_kind="mos",
    other_kinds=("soi",),
    settings=IdVdSettings,
    method="mos-dc",
    plan=_output,
)
