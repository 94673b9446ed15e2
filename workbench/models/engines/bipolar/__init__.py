"""The engine that solves a bipolar transistor's equivalent circuit in numpy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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
        bias, last = points.kept(self, lambda: (_bias(points), list[Operating]()))
        responses = []
        for number, card in enumerate(cards):
            poll()
            state = self._solve(card, points, bias, *last)
            if number == 0 and state.converged.any():
                last[:] = [state]  # the next solution starts from this one
            found = Response({"c": state.ic, "b": state.ib, "e": state.ie, "s": state.isub}, {"b": state.vb})
            if pairs:
                with np.errstate(all="ignore"):
                    y = state.admittance(points.column(points.freq))
                found.admittances.update({(a, b): y[:, _PORTS.index(a), _PORTS.index(b)] for a, b in pairs})
            responses.append(found)
        return responses

    def noise(self, card: Values, points: BiasPoints) -> Noise:
        """Return the noise of the collector current at each point's frequency."""
        return self._solve(card, points, _bias(points)).noise(points.column(points.freq))

    def _solve(self, card: Values, points: BiasPoints, bias: Bias, start: Operating | None = None) -> Operating:
        temp = points.column(points.temp)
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
