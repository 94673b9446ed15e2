"""The engine for models whose terminal currents are closed equations in numpy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.model import BiasPoints, Engine, Model, Pair, Poll, Response, Values

ByTerminal = Callable[[Values, BiasPoints], Mapping[str, Array]]
"""Takes a card and points at which voltages drive all terminals, and returns an array for each terminal."""

_NUDGE = 1e-6  # V
_SETTLED = 1e-10  # V
_MOST_STEPS = 200


@dataclass(frozen=True)
class Equations(Engine):
    """`currents` may leave out terminals. Admittances are given only if there are `charges`, and are quasi-static."""

    currents: ByTerminal
    charges: ByTerminal | None = None

    def evaluate(self, model: Model, cards: Sequence[Values], points: BiasPoints, poll: Poll) -> list[Response]:
        currents, pairs = points.needed(model.terminals)
        if not currents and not self.charges:
            return [Response({}) for _ in cards]
        responses = []
        for card in cards:
            poll()
            with np.errstate(all="ignore"):
                responses.append(self._response(card, points, list(pairs)))
        return responses

    def _response(self, card: Values, points: BiasPoints, pairs: Sequence[Pair]) -> Response:
        voltages = self._forced_voltages(card, points) if points.currents else {}
        at = _with_voltages(points, voltages) if voltages else points
        admittances = {}
        for driven in {driven for _, driven in pairs}:
            if self.charges is None:
                break
            conductance, capacitance = (_slopes(part, card, at, driven) for part in (self.currents, self.charges))
            for terminal in (terminal for terminal in conductance if (terminal, driven) in pairs):
                susceptance = 2 * np.pi * at.column(at.freq) * capacitance.get(terminal, 0.0)
                admittances[terminal, driven] = conductance[terminal] + 1j * susceptance
        return Response(_computed(self.currents, card, at), voltages, admittances)

    def _forced_voltages(self, card: Values, points: BiasPoints) -> dict[str, Array]:
        """Find the voltages at which the forced currents flow, by Newton's method with limited steps."""
        terminals = list(points.currents)
        forced = np.column_stack([points.forced(terminal) for terminal in terminals])
        target = np.column_stack([points.column(points.currents[terminal]) for terminal in terminals])
        volts = np.column_stack([points.voltage(terminal) for terminal in terminals]).astype(float)
        volts[forced & np.isnan(volts)] = 0.0
        for _ in range(_MOST_STEPS):
            at = _with_voltages(points, dict(zip(terminals, volts.T, strict=True)))
            flowing = _computed(self.currents, card, at)
            if unknown := [terminal for terminal in terminals if terminal not in flowing]:
                raise UserError(f"This model gives no current at its terminal {unknown[0]}, so none can be forced.")
            miss = np.where(forced, np.column_stack([flowing[terminal] for terminal in terminals]) - target, 0.0)
            columns = [_slopes(self.currents, card, at, driven) for driven in terminals]
            jacobian = np.array([[column[terminal] for column in columns] for terminal in terminals]).transpose(2, 0, 1)
            usable = forced[:, :, None] & forced[:, None, :] & np.isfinite(jacobian)
            # The tiny diagonal keeps the matrix regular where a terminal is off or is driven by a voltage.
            step = np.linalg.solve(np.where(usable, jacobian, 0.0) + 1e-30 * np.eye(len(terminals)), miss[..., None])
            reach = np.maximum(0.1, 0.3 * np.abs(volts))
            volts = volts - np.clip(step[..., 0], -reach, reach)
            if not (moving := (np.abs(step) > _SETTLED).any(axis=(1, 2))).any():
                break
        volts[moving] = np.nan
        return dict(zip(terminals, volts.T, strict=True))


def _with_voltages(points: BiasPoints, voltages: Mapping[str, Array]) -> BiasPoints:
    return replace(points, voltages={**points.voltages, **voltages}, currents={})


def _computed(equations: ByTerminal, card: Values, points: BiasPoints) -> dict[str, Array]:
    """Apply the equations to the complete points, so that they need not allow for NaN."""
    if (rows := points.complete).all():
        return dict(equations(card, points))
    voltages, instance = (
        {name: points.column(value)[rows] for name, value in table.items()}
        for table in (points.voltages, points.instance)
    )
    some = BiasPoints(voltages, instance=instance, temp=points.column(points.temp)[rows], polarity=points.polarity)
    found = {}
    for terminal, values in equations(card, some).items():
        found[terminal] = np.full(len(points), np.nan)
        found[terminal][rows] = values
    return found


def _slopes(equations: ByTerminal, card: Values, points: BiasPoints, driven: str) -> dict[str, Array]:
    """Return the derivatives by the voltage of the terminal `driven`, as central differences."""
    above, below = (
        _computed(equations, card, _with_voltages(points, {driven: points.voltage(driven) + nudge}))
        for nudge in (_NUDGE, -_NUDGE)
    )
    return {terminal: (above[terminal] - below[terminal]) / (2 * _NUDGE) for terminal in above}
