"""What capacitances and fT tell: the depletion charges and the transit time."""

from __future__ import annotations

import math

import numpy as np

from workbench.data import Array
from workbench.extraction.cards.bipolar.estimates.curves import known, nominal, runs
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.cv.junction_cv import whole_junction

_DEPLETED = 0.55  # V; above it the diffusion charge shows
_USUAL = {"VJ": 0.75, "M": 0.33}


def junction(points: Points, which: str) -> dict[str, float]:
    """C0, P, M and the constant CPAR of "cbe", "cbc" or "ccs". What the curve can't settle gets a usual value."""
    substrate = np.nan_to_num(points["vse"]) - points["vce"]
    voltage = {"cbe": points["vbe"], "cbc": points["vbc"], "ccs": substrate}[which]
    wanted = (points[which] > 0) & (voltage < _DEPLETED)
    if not wanted.any():
        return {}
    chosen = nominal(Points({**points.columns, "v": voltage}, (), (), facts=points.facts), wanted)
    v, c = chosen["v"], chosen[which]
    if len(np.unique(v)) >= 4 and np.ptp(c):
        for hold in ({}, {"CPAR": 0.0}, {"VJ": _USUAL["VJ"]}, {"VJ": _USUAL["VJ"], "CPAR": 0.0}):
            found = whole_junction(v, c, hold)
            if len(hold) == 2 or (0.4 <= found["VJ"] <= 1.2 and 0.1 <= found["M"] <= 0.7):
                return {"C0": found["CJ0"], "P": found["VJ"], "M": min(found["M"], 0.9), "CPAR": found["CPAR"]}
    return {
        "C0": float(np.median(c * (1 - v / _USUAL["VJ"]) ** _USUAL["M"])),
        "P": _USUAL["VJ"],
        "M": _USUAL["M"],
        "CPAR": 0.0,
    }


def transit(points: Points, card: Values | None = None) -> dict[str, float]:
    """TF from the line of 1 / (2π fT) against 1 / Ic. XTF, ITF and VTF from the excess over it beyond the peak."""
    points = nominal(points, (points["transit"] > 0) & (points["ic"] > 0))
    ic, tau, vbc = points["ic"], points["transit"], np.nan_to_num(points["vbc"])
    curves = [at for at in runs(points) if len(at) >= 3 and ic[at].max() > 3 * ic[at].min()]
    if not curves and len(points):
        curves = [np.flatnonzero(vbc < 0.3)] if (vbc < 0.3).any() else []
    if not curves:
        return {}
    curves = [at[np.argsort(ic[at])] for at in curves]
    lines = [_asymptote(ic[at], tau[at]) for at in curves]
    delay = min(intercept for intercept, _ in lines)
    collector = known(card, "RC", "RCX") + known(card, "RE")
    tf = max(delay - collector * known(card, "CJC"), 0.5 * delay)
    excess = np.zeros(len(points))
    for at, (intercept, slope) in zip(curves, lines, strict=True):
        beyond = at[int(tau[at].argmin()) :]
        excess[beyond] = (tau[beyond] - intercept - slope / ic[beyond]) / tf
    clear = (excess > 0.05) & (excess < 20) & (vbc < 0.4)
    knee = known(card, "IKF", default=math.inf)
    return {"TF": tf} | (_rise(ic[clear], vbc[clear], excess[clear], knee) if clear.sum() >= 2 else {})


def _asymptote(ic: Array, tau: Array) -> tuple[float, float]:
    """Intercept and slope against 1 / Ic, from the decade or so below the peak of fT."""
    peak = int(tau.argmin())
    least = float(tau[peak])
    for top in (0.4, 1.0):
        at = (ic <= top * ic[peak]) & (ic >= 0.02 * ic[peak])
        if len(np.unique(ic[at])) >= 3:
            line = regress(1 / ic[at], tau[at], 1 / tau[at])
            if line.slope > 0 and line.intercept > 0:
                return min(line.intercept, least), line.slope
    return 0.7 * least, 0.3 * least * float(ic[peak])


def _rise(ic: Array, vbc: Array, excess: Array, knee: float) -> dict[str, float]:
    """The excess is the slope of Ic XTF w² exp(Vbc / (1.44 VTF)), with w = If / (If + ITF) and If = Ic qb."""
    ideal, growth = ic * (1 + ic / knee), 1 + ic / (ic + knee)
    trials = []
    for itf in ideal.max() * np.geomspace(0.03, 5.0, 40):
        w = ideal / (ideal + itf)
        y = np.log(excess / (w**2 * (1 + 2 * (1 - w) * growth)))
        slope = max(regress(vbc, y).slope, 0.0) if np.ptp(vbc) > 0.15 else 0.0
        y = y - slope * vbc
        trials.append((float(y.std()), float(itf), math.exp(y.mean()), slope))
    _, itf, xtf, slope = min(trials)
    return {"XTF": xtf, "ITF": itf} | ({"VTF": 1 / (1.44 * slope)} if slope > 0.01 else {})
