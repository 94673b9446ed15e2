"""What the routines for an SOI MOSFET share."""

from typing import ClassVar

from instruments.smu.plan import Hold
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import Source
from workbench.measurement.routines.dc_settings import MIRRORED, LinearSettings, compliance_setting, step_setting

__all__ = ["AGAINST_VBS", "MIRRORED", "SoiSettings", "step_setting"]

AGAINST_VBS = ("Currents", "Gain", "Ideality", "Gate effect")
"""The plots of `soi-bjt` that show a sweep of the body-source voltage."""


class _Own(Settings):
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


class SoiSettings(LinearSettings, _Own):
    """The settings that follow each routine's own."""

    needed: ClassVar[tuple[str, ...]] = ("drain", "body")

    def backgate(self) -> Source:
        return self.source("backgate", Hold(self.ve), "ve")
