"""The engine that solves a bipolar transistor's equivalent circuit in numpy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.engines.bipolar.network import Bias, Circuit, Noise, Operating, solve
from workbench.models.model import BiasPoints, Engine, Model, Poll, Response, Values

_PORTS = ("b", "c")


@dataclass(frozen=True)
class BipolarNetwork(Engine):
    """`circuit` takes a card and the temperature. The terminals are c, b, e and s.

    A current can drive only the base, and admittances are given only between base and collector.
    """

    circuit: Callable[[Values, Any], Circuit]

    def evaluate(self, model: Model, cards: Sequence[Values], points: BiasPoints, poll: Poll) -> list[Response]:
        pairs = [pair for pair in points.needed(model.terminals)[1] if set(pair) <= set(_PORTS)]
        (bias, temp, place), last = points.kept(self, lambda: (_distinct(points), list[Operating]()))
        freq = points.column(points.freq)
        rows = np.flatnonzero(np.isfinite(freq))
        responses = []
        for number, card in enumerate(cards):
            poll()
            state = self._solve(card, temp, bias, *last)
            if number == 0 and state.converged.any():
                last[:] = [state]  # the next solution starts from this one
            currents = {"c": state.ic, "b": state.ib, "e": state.ie, "s": state.isub}
            found = Response({name: amps[place] for name, amps in currents.items()}, {"b": state.vb[place]})
            if pairs:
                y = np.full((len(freq), 2, 2), complex(np.nan, np.nan))
                with np.errstate(all="ignore"):
                    y[rows] = state.admittance(freq[rows], place[rows])
                found.admittances.update({(a, b): y[:, _PORTS.index(a), _PORTS.index(b)] for a, b in pairs})
            responses.append(found)
        return responses

    def noise(self, card: Values, points: BiasPoints) -> Noise:
        """Return the noise of the collector current at each point's frequency."""
        return self._solve(card, points.column(points.temp), _bias(points)).noise(points.column(points.freq))

    def _solve(self, card: Values, temp: Array, bias: Bias, start: Operating | None = None) -> Operating:
        with np.errstate(all="ignore"):
            network = self.circuit(card, float(temp[0]) if len(temp) and not np.ptp(temp) else temp)
            state = solve(network, bias, start)
            # A start far from this card's solution may fail where none at all succeeds.
            if start is not None and (start.converged & ~state.converged).any():
                state = max(state, solve(network, bias), key=lambda each: int(each.converged.sum()))
        return state


def _bias(points: BiasPoints) -> Bias:
    if any(points.forced(terminal).any() for terminal in points.currents if terminal != "b"):
        raise UserError("The bipolar solver can force a current only into the base.")
    vc, vb, ve, vs = map(points.voltage, "cbes")
    return Bias(vc, vb, ve, vs, points.currents.get("b"))


def _distinct(points: BiasPoints) -> tuple[Bias, Array, Array]:
    """Return each bias once, their temperatures, and the place of each point among them.

    A sweep of frequency then needs only one operating point.
    """
    table = _bias(points).table(points.column(points.temp))
    _, first, place = np.unique(np.nan_to_num(table, nan=np.inf), axis=1, return_index=True, return_inverse=True)
    vb, vc, ve, vs, ib, temp = table[:, first]
    return Bias(vc, vb, ve, vs, ib), temp, place.ravel()
