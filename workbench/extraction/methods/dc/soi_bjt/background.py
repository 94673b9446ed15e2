"""Offsets and leakage: currents that are constant, or proportional to a voltage, beside the transistor's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.methods.dc.soi_bjt.points import Current, Points
from workbench.extraction.methods.dc.soi_bjt.stepwise import called_for

FOOT = 0.25  # volts of forward bias up to which a junction's own current is small
PRICE = 14.0  # the fall in chi-squared that a term must earn
_FEWEST = 6
_MOST_OUTLIERS = 2


def shapes(points: Points, body: bool) -> Array:
    """One column for an offset, and one for the voltage across each path along which Id, or Ib, can leak."""
    p = points
    paths = (p.vbs, p.vbd, p.vb, p.vbs - p.vgs) if body else (p.vds, p.vbd, p.vd, p.vds - p.vgs)
    return np.column_stack([np.ones(len(p.vbs)), *paths])


def without_background(points: Points) -> Points:
    """The points less the background that the foot of each device's curves shows. The fit refines it."""
    p = points
    foot = p.good & (p.vbs < FOOT) & (p.vbd < 0.1) & ~p.output
    return replace(p, drain=_cleaned(p, p.drain, foot, False), body=_cleaned(p, p.body, foot, True))


def _cleaned(p: Points, current: Current, foot: Mask, body: bool) -> Current:
    columns, background, sigma = shapes(p, body), np.zeros(len(foot)), current.sigma
    for device in range(len(p.devices)):
        mine = p.device == device
        at = mine & foot & np.isfinite(current.value)
        # The other curves may have the channel on.
        at &= p.vgs < p.vgs[at].min(initial=np.inf) + 0.01
        if np.count_nonzero(at) < _FEWEST:
            continue
        weight = 1 / sigma[at, None]
        own = np.expm1(p.vbs[at, None] / p.vt[at, None] / ((1.0, 1.5, 2.5) if body else (1.0, 1.4))) * weight
        target, simple = current.value[at] * weight[:, 0], columns[at, :2] * weight
        for _ in range(min(_MOST_OUTLIERS, len(target) - _FEWEST) + 1):
            chosen, sizes = called_for(target, own, simple, PRICE)
            design = np.column_stack([own, simple[:, chosen]])
            basis = np.linalg.qr(design)[0]
            rest = target - basis @ (basis.T @ target)
            # What neither a junction nor a leak explains is left for the search for channel current.
            if np.mean(rest**2) < 9:
                background[mine] = columns[mine][:, chosen] @ sizes
                break
            kept = np.arange(len(rest)) != np.argmax(rest**2 / np.maximum(1 - (basis**2).sum(axis=1), 0.01))
            target, own, simple = target[kept], own[kept], simple[kept]
    return current.less(background)
