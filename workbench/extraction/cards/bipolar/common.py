"""What every bipolar card model shares: its start, and its quantities from its equations or from ngspice."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from workbench.data import Array
from workbench.extraction.cards.bipolar import estimates
from workbench.extraction.cards.bipolar.networks import spot_ft
from workbench.extraction.cards.strategy.model import Estimate, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.engines.bipolar.network import Bias, Circuit, Operating, solve

_GUESS = 0.7  # V, where the base current is forced and its voltage was not recorded


def empty_card(points: Points) -> Values:
    """A CardModel's `start`. A parameter is absent, and its effect switched off, until a step has data for it."""
    return {"TNOM": points.facts.get("tnom", 27.0)}


def lumped(junction: Values) -> dict[str, float]:
    """One junction with the same value and slope at zero bias as this one and its constant capacitance CPAR."""
    total = junction["C0"] + junction["CPAR"]
    return {**junction, "C0": total, "M": junction["M"] * junction["C0"] / total, "CPAR": 0.0}


def junction_estimate(which: str, letter: str, constant: str = "", *, lump: bool = False) -> Estimate:
    """CJ, VJ and MJ of the junction `letter`. `constant` names the constant capacitance; `lump` takes it in."""

    def estimate(points: Points, values: Values) -> Values:
        if not (found := estimates.junction(points, which)):
            return {}
        part = lumped(found) if lump else found
        card = {f"CJ{letter}": part["C0"], f"VJ{letter}": part["P"], f"MJ{letter}": part["M"]}
        return card | ({constant: part["CPAR"]} if constant else {})

    return estimate


def bias_of(points: Points) -> Bias:
    forced = points["ib_forced"]
    vb = np.where(np.isfinite(points["vbe"]), points["vbe"], _GUESS + np.minimum(points["vce"], 0.0))
    vs = np.nan_to_num(points["vse"])
    return Bias(vc=points["vce"], vb=vb, vs=vs, ib=forced if np.isfinite(forced).any() else None)


def _frequencies(points: Points) -> Array | None:
    """One for each point, if any point needs Y-parameters."""
    return np.nan_to_num(points["freq"], nan=1e6) if np.isfinite(points["freq"]).any() else None


def _quantities(state: Any, y: Array | None, freq: Array | None) -> Quantities:
    with np.errstate(all="ignore"):
        found = {"ic": state.ic, "ib": state.ib, "ie": state.ie, "vb": state.vb, "beta": state.ic / state.ib}
        if y is not None and freq is not None:
            c, ft = y.imag / (2 * np.pi * freq[:, None, None]), spot_ft(y, freq)
            found |= {"cbe": c[:, 0, 0] + c[:, 0, 1], "cbc": -c[:, 0, 1], "ccs": c[:, 1, 1] + c[:, 0, 1]}
            found |= {"ft": ft, "transit": 1 / (2 * np.pi * ft)}
    return found


def evaluator(
    circuit: Callable[[Values, Any], Circuit],
) -> Callable[[Sequence[Values], Points, Poll], Sequence[Quantities]]:
    """A CardModel's `evaluate`. Each card is solved from the last full solution at the same points."""
    solved: WeakKeyDictionary[Points, Operating] = WeakKeyDictionary()

    def evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
        bias, freq, temp = bias_of(points), _frequencies(points), points["temp"]
        temps = float(temp[0]) if len(temp) and not np.ptp(temp) else temp
        found, start = [], solved.get(points)
        for number, card in enumerate(cards):
            poll()
            with np.errstate(all="ignore"):
                network = circuit(card, temps)
                state = solve(network, bias, start)
                # A start far from this card's solution may fail where none at all succeeds.
                if start is not None and (start.converged & ~state.converged).any():
                    state = max(state, solve(network, bias), key=lambda each: int(each.converged.sum()))
                found.append(_quantities(state, None if freq is None else state.admittance(freq), freq))
            if number == 0 and state.converged.any():
                solved[points] = start = state
        return found

    return evaluate


def simulate_card(text: str, points: Points, poll: Poll) -> Quantities:
    """A CardModel's `simulate`: the card's text in ngspice."""
    from workbench.models.engines.bipolar_ngspice import simulate_bipolar

    state = simulate_bipolar(text, bias_of(points), points["temp"], points["freq"], points.polarity, poll)
    return _quantities(state, state.y, points["freq"])
