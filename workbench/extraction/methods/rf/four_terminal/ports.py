"""Which port is which terminal, as far as the conductances tell."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.extraction.core.result import Notice
from workbench.extraction.methods.rf.four_terminal.declaration import PINS
from workbench.extraction.methods.rf.four_terminal.limits import low_frequency
from workbench.extraction.methods.rf.four_terminal.matrices import SIGNS, Sweep

_ORDERS = list(dict.fromkeys([PINS, "dgsb", *map("".join, itertools.permutations(PINS))]))  # the usual ones first


def _plausible(sweeps: Sequence[Sweep]) -> list[str]:
    """The channel conducts between drain and source. The gate drives it more than the bulk does, into the drain."""
    forward = [s for s in sweeps if s.bias.get("vgs", 0) * s.bias.get("vds", 0) >= 0]
    sweep = max(forward or sweeps, key=lambda s: np.abs(s.y[0].real - s.y[0].real.T).max() + 1e-3 * s.y[0].real.max())
    limit = low_frequency(sweep.y, sweep.omega)
    g = limit.values[0] * SIGNS
    floor = 5 * np.nan_to_num(limit.errors[0]).max() + 1e-3 * np.abs(sweep.y[0]).max()
    one, two, *controls = np.argsort(-np.abs(g).sum(axis=1))
    if np.abs(g[two]).max() < max(floor, 3 * np.abs(g[controls]).max()):
        return _ORDERS
    orders = [order for order in _ORDERS if {order[one], order[two]} == {"d", "s"}]
    gate = max(controls, key=lambda k: abs(g[one, k]))
    if abs(g[one, gate]) < floor:
        return orders
    drain = one if g[one, gate] > 0 else two
    return [order for order in orders if order[gate] == "g" and (order[drain] == "d" or not forward)]


def arrange(sweeps: Sequence[Sweep], stated: str) -> tuple[list[Sweep], list[Notice]]:
    """The sweeps in the order gate, drain, source, bulk. A `stated` order is obeyed, but checked."""
    if not (numbered := [sweep for sweep in sweeps if sweep.numbered]):
        return list(sweeps), []
    plausible = _plausible(numbered)
    order = stated or plausible[0]
    notices = []
    if order not in plausible:
        text = f"The ports are set to {order}, but the conductances suggest {plausible[0]}. Check the setting “ports”."
        notices.append(Notice("port-order", text))
    elif not stated and len(plausible) > 1:
        text = f"Without gain the data do not settle the order of the ports, so {order} is assumed."
        notices.append(Notice("ports-assumed", f"{text} State it in the setting “ports”."))
    elif not stated and order != PINS:
        notices.append(
            Notice("ports-found", f"The conductances show that ports 1 to 4 are {', '.join(order)}.", "note")
        )
    index = [order.index(pin) for pin in PINS]

    def arranged(s: Sweep) -> Sweep:
        return replace(s, y=s.y[:, index][:, :, index], left_out=s.left_out and arranged(s.left_out))

    return [arranged(s) if s.numbered else s for s in sweeps], notices
