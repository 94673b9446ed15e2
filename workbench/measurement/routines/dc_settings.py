"""The settings that the DC routines share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from instruments.smu.plan import Sweep
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Drive, Pass, Source
from workbench.measurement.device import FACTS_OF_KIND, Device
from workbench.measurement.routines.routine import linear
from workbench.measurement.terminals import INSULATED

MIRRORED = "Written for an n device; a p device gets the opposite sign."


def step_setting(default: float) -> Any:
    return setting(default, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")


def curves_setting(default: tuple[float, ...], label: str, unit: str, help: str) -> Any:
    """Declare a list of biases, each of which makes a curve."""
    return setting(default, label, unit, min_length=1, max_length=128, group="Bias", help=f"{help} {MIRRORED}")


def compliance_setting(terminals: str) -> Any:
    help = f"Current limit of {terminals}, each. Points that reach it are flagged."
    return setting(0.01, "Compliance", "A", gt=0, group="Compliance", help=help)


class Timing(Settings):
    """How the analyzer takes its points. Every DC routine has these."""

    integration: Literal["short", "medium", "long"] = setting(
        "medium", "Integration", group="Timing", help="Longer is slower and less noisy. Use long below about 10 pA."
    )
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


class LinearSettings(Timing):
    """For a routine with one linear voltage sweep. It declares `compliance`, and `gate_compliance` if it has a gate.

    `needed` are the terminals without whose currents the routine is of no use.
    """

    needed: ClassVar[tuple[str, ...]] = ()

    double: bool = setting(
        False, "There and back", group="Advanced", help="Sweep back to the start too, to show hysteresis or drift."
    )

    def source(self, terminal: str, drive: Drive, key: str = "") -> Source:
        """Return a voltage source on a terminal, with its compliance. `key` is the setting that gives the voltage."""
        compliance_key = "gate_compliance" if terminal in INSULATED else "compliance"
        return Source(
            terminal,
            drive,
            getattr(self, compliance_key),
            needed=terminal in self.needed,
            key=key,
            start_key="start" if isinstance(drive, Sweep) else "",
            compliance_key=compliance_key,
        )

    def sweep(self, start: float, stop: float, step: float, curves: int) -> tuple[Sweep, tuple[str, ...]]:
        spacing, cautions = linear(start, stop, step, curves * (2 if self.double else 1))
        return Sweep(spacing, self.double), cautions

    def program(
        self, device: Device, passes: Sequence[Pass], sweeps: tuple[str, ...], cautions: tuple[str, ...]
    ) -> DcProgram:
        """Mirrored for a p transistor. A diode is forward positive whatever its type."""
        program = self.timed(passes, sweeps, cautions)
        return program.mirrored() if device.TYPE == "p" and "TYPE" in FACTS_OF_KIND[device.kind] else program
