"""What the three routines for the parasitic bipolar transistor of an SOI MOSFET share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from instruments.smu.plan import Hold, Sweep
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Drive, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.routine import linear
from workbench.measurement.terminals import INSULATED

MIRRORED = "Written for an n device; a p device gets the opposite sign."


def step_setting(default: float) -> Any:
    return setting(default, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")


class SoiSettings(Settings):
    """The settings that follow each routine's own."""

    ve: float = setting(0.0, "Back gate", "V", group="Bias", help=f"Held throughout. {MIRRORED}")
    compliance: float = setting(
        0.01,
        "Compliance",
        "A",
        gt=0,
        group="Compliance",
        help="Current limit of the source, the drain and the body, each. Points that reach it are flagged.",
    )
    gate_compliance: float = setting(
        1e-6,
        "Gate compliance",
        "A",
        gt=0,
        group="Compliance",
        help="Current limit of the gate, and of the back gate if that is on an SMU.",
    )
    integration: Literal["short", "medium", "long"] = setting(
        "medium", "Integration", group="Timing", help="Longer is slower and less noisy. Use long below about 10 pA."
    )
    hold: float = setting(0.0, "Hold time", "s", ge=0, group="Advanced", help="Wait before each curve's first point.")
    delay: float = setting(0.0, "Delay", "s", ge=0, group="Advanced", help="Wait at each point before measuring.")
    double: bool = setting(
        False, "There and back", group="Advanced", help="Sweep back to the start too, to show hysteresis or drift."
    )

    def source(self, terminal: str, drive: Drive, key: str = "") -> Source:
        """A voltage source on a terminal, with its compliance. `key` is the setting that gives the voltage."""
        compliance_key = "gate_compliance" if terminal in INSULATED else "compliance"
        return Source(
            terminal,
            drive,
            getattr(self, compliance_key),
            needed=terminal in ("drain", "body"),
            key=key,
            start_key="start" if isinstance(drive, Sweep) else "",
            compliance_key=compliance_key,
        )

    def backgate(self) -> Source:
        return self.source("backgate", Hold(self.ve), "ve")

    def sweep(self, start: float, stop: float, step: float, curves: int) -> tuple[Sweep, tuple[str, ...]]:
        spacing, cautions = linear(start, stop, step, curves * (2 if self.double else 1))
        return Sweep(spacing, self.double), cautions

    def program(
        self, device: Device, passes: Sequence[Pass], sweeps: tuple[str, ...], cautions: tuple[str, ...]
    ) -> DcProgram:
        program = DcProgram(tuple(passes), sweeps, self.integration, self.hold, self.delay, cautions)
        return program.mirrored() if device.TYPE == "p" else program
