"""The safety check of one pass of a DC program: its shape, its wiring, its currents and its voltages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from instruments.smu.plan import Follow, Hold, Linear, Step, Sweep, SweepPlan
from instruments.units import Units
from workbench.data.errors import UserError
from workbench.data.quantity import format_quantity
from workbench.measurement.bench import Instrument
from workbench.measurement.dc import Source
from workbench.measurement.device import Device
from workbench.measurement.safety import Potential, check_voltages, exceeds, over_current, refusal
from workbench.measurement.terminals import TERMINALS, spoken


def count_points(sources: Sequence[Source]) -> int:
    """The size of a pass, found without laying out its points. Raises if it is not one sweep with at most one step."""
    sweeps = [s.drive for s in sources if isinstance(s.drive, Sweep)]
    steps = [s.drive for s in sources if isinstance(s.drive, Step)]
    if len(sweeps) != 1 or len(steps) > 1:
        raise UserError("A measurement needs exactly one swept terminal, and at most one stepped one.")
    if len({TERMINALS[s.terminal] for s in sources}) != len(sources):
        raise UserError("A terminal can be driven only once.")
    spacing = sweeps[0].spacing
    points = spacing.points if isinstance(spacing, Linear) else len(spacing.values())
    points *= (2 if sweeps[0].double else 1) * (len(steps[0].items) if steps else 1)
    if points < 1:
        raise UserError("The measurement has no points.")
    return points


def check_wiring(sources: Sequence[Source], wiring: Mapping[str, str], instrument: Instrument) -> None:
    """Every terminal has a unit of its own, which the analyzer has and which can do what is asked of it."""
    taken: dict[str, str] = {}
    for source in sources:
        name, unit = spoken(source.terminal), wiring.get(source.terminal)
        if not unit:
            raise UserError(f"The {name} is not wired: give {source.terminal} a unit in the bench's wiring.")
        if unit not in instrument.units:
            has = ", ".join(instrument.units)
            raise UserError(f"The {name} is wired to {unit}, which the {instrument.spec.title} lacks; it has {has}.")
        if unit in taken:
            raise UserError(f"{unit} is wired to both the {taken[unit]} and the {name}; each needs a unit of its own.")
        taken[unit] = name
        able = instrument.units.named(unit)
        # A current source with no compliance could reach any voltage.
        for task, wanted, can in (
            ("force a current", source.forces == "I", "I" in able.forces and able.limits),
            ("measure a current", source.needed, able.measures),
            ("limit a current", source.needed, able.limits),
        ):
            if wanted and not can:
                raise UserError(f"The {name} is wired to {unit}, which cannot {task}. Wire it to an SMU.")
        if able.is_ground and source.drive != Hold(0.0):
            raise refusal(source.key, f"The {name} is wired to the ground unit, which can only hold 0 V.")


def check_limits(sources: Sequence[Source], plan: SweepPlan, device: Device, units: Units) -> list[str]:
    """Refuse a pass that could exceed one of the device's limits; return the cautions. `plan` is that of `sources`."""
    potentials, currents, unlimited = [], [], []
    for source, channel in zip(sources, plan.channels, strict=True):
        forced = plan.forced(channel).ravel()
        if not np.isfinite(forced).all():
            raise refusal(source.key, f"The {spoken(source.terminal)} would be given a value that is not a number.")
        potentials.append(_potential(source, forced))
        if units.named(channel.unit).limits:
            currents.append(_most_current(source, forced, device))
        else:
            unlimited.append((source, channel.unit))
    check_voltages(potentials, device)
    return _check_unlimited(unlimited, sum(currents), device)


def _potential(source: Source, forced: np.ndarray) -> Potential:
    if source.forces == "V":
        return Potential(source.terminal, forced, forced, (source.start_key or source.key, source.key))
    # A current source takes whatever voltage the device asks of it, of either sign, up to its compliance.
    reach = np.full(forced.shape, abs(source.compliance))
    return Potential(source.terminal, -reach, reach, (source.compliance_key, source.compliance_key))


def _most_current(source: Source, forced: np.ndarray, device: Device) -> float:
    """The most that an SMU lets flow, which must be within the terminal's limit."""
    name = spoken(source.terminal)
    if not source.compliance > 0:
        raise refusal(source.compliance_key, f"The {name} needs a compliance above zero.")
    if source.forces == "V":
        most, key, what = source.compliance, source.compliance_key, f"The {name}'s compliance"
    else:
        most, key, what = float(abs(forced).max()), source.key, f"The current forced into the {name}"
    if exceeds(most, device.current_limit(source.terminal)):
        raise refusal(key, f"{what}, {format_quantity(most, 'A', 6)}, is {over_current(device, source.terminal)}.")
    return most


def _check_unlimited(unlimited: Sequence[tuple[Source, str]], others: float, device: Device) -> list[str]:
    """A lone unit with no compliance can carry no more than all the others allow together.

    The back gate is let off: it lies behind the buried oxide, and four SMUs leave none for it.
    """
    cautions = [
        f"The back gate is on {unit}, which neither limits nor measures its current."
        for source, unit in unlimited
        if source.terminal == "backgate" and source.drive not in (Hold(0.0), Follow(0.0, 0.0))
    ]
    exposed = [(source, unit) for source, unit in unlimited if source.terminal != "backgate"]
    if len(exposed) > 1:
        both = " and ".join(f"the {source.terminal} ({unit})" for source, unit in exposed)
        raise UserError(f"Nothing would limit the current between {both}. Wire all but one of them to SMUs.")
    for source, unit in exposed:
        most = format_quantity(others, "A", 6)
        if exceeds(others, device.current_limit(source.terminal)):
            raise UserError(
                f"The {source.terminal} is on {unit}, which cannot limit its current. The other terminals allow {most} "
                f"together, {over_current(device, source.terminal)}. Wire it to an SMU, or lower the compliances."
            )
        cautions.append(
            f"The {source.terminal} is on {unit}: its current is not measured, and only the others limit it, to {most}."
        )
    return cautions
