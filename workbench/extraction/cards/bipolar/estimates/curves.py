"""Takes the table of points apart into the curves that the direct estimates read."""

from __future__ import annotations

import numpy as np

from workbench.data import Array, Mask
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.methods.dc.bipolar_data import ON, Curve, Kind

_SAME_TEMPERATURE = 1.0  # K
_SWEPT = 0.05  # V


def known(card: Values | None, *names: str, default: float = 0.0) -> float:
    """The first of these parameters to which the card gives a positive value."""
    return next((card[name] for name in names if card and card.get(name, 0.0) > 0), default)


def at_temperature(points: Points, temp: float) -> Points:
    return points.select(np.abs(points["temp"] - temp) <= _SAME_TEMPERATURE)


def nominal(points: Points, wanted: Mask) -> Points:
    """Those of the wanted points that were measured nearest to TNOM."""
    points = points.select(wanted)
    if not len(points):
        return points
    temps = points["temp"]
    return at_temperature(points, temps[np.abs(temps - points.facts.get("tnom", 27.0)).argmin()])


def direct_current(points: Points) -> Points:
    return nominal(points, np.isfinite(points["ic"]) | np.isfinite(points["ie"]))


def runs(points: Points) -> list[Array]:
    """The indices of each curve."""
    return np.split(np.arange(len(points)), np.flatnonzero(np.diff(points["curve"])) + 1) if len(points) else []


def sweeps(points: Points, kind: Kind, reverse: bool = False) -> list[Curve]:
    """The curves of one kind. Reverse ones come with emitter and collector exchanged."""
    forced = np.isfinite(points["ib_forced"])
    vbe = np.where(forced & np.isfinite(points["vb"]), points["vb"], points["vbe"])
    ib, ic, ie = np.where(forced, points["ib_forced"], points["ib"]), points["ic"], points["ie"]
    ib, ic, ie = (np.where(np.isfinite(i), i, -j - k) for i, j, k in ((ib, ic, ie), (ic, ib, ie), (ie, ib, ic)))
    vce, files = points["vce"], points["file"]
    found = []
    for at in runs(points):
        biases = (vbe[at], vce[at], vbe[at] - vce[at])
        good = np.isfinite(vce[at])
        curve = Curve(str(files[at[0]]), *biases, ib[at], ic[at], ie[at], good, kind, reverse, bool(forced[at].any()))
        if _kind(curve := curve.as_forward()) == kind:
            found.append(curve)
    return found


def _kind(curve: Curve) -> Kind:
    active = (curve.vce > 0.15) & (curve.ic > 0) & ~(curve.vbe < ON)
    if active.sum() < 3:
        return "other"
    if not curve.forced and np.ptp(curve.vbe[active]) > _SWEPT:
        return "gummel"
    return "output" if np.ptp(curve.vce[active]) > _SWEPT else "other"
