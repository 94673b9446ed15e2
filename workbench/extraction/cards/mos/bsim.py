"""The recipes for BSIM3 and BSIM4: where a fit starts, and which direct estimates its steps can name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench.data.constants import BSIM_EPS_OX, BSIM_EPS_SI, BSIM_Q
from workbench.extraction.cards.mos.bsim_expected import FLAT_DSUB, expected
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.square_law import narrowed
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_step
from workbench.models.builtin import bsim3, bsim4
from workbench.models.parameters import respelt

_OXIDE_FIELD = 4.4e8
"""The field in V/m at which a gate oxide usually works. It suggests TOX where that was not measured."""
_CHANNEL_FIELD = 1e7
"""The supply over the least gate length of a usual process, in V/m."""
_SURFACE_POTENTIAL = 0.85
_MOST_DLC = 0.45  # of the shortest length


def oxide_thickness(points: Points) -> float:
    return float(points.facts.get("tox") or max(points.facts["supply"] / _OXIDE_FIELD, 1.5e-9))


def large_device(points: Points, values: Values) -> dict[str, float]:
    """Estimate VTH0, K1, NCH and U0 from the largest device's thresholds and gain."""
    tox = values.get("TOX") or oxide_thickness(points)
    cox = BSIM_EPS_OX / tox
    chosen = narrowed(
        np.isfinite(points["id"] * points["vth"]), points.regions.get("nominal"), points.groups.get("wide-long")
    )
    if not chosen.any():
        return {"VTH0": 0.25 * points.polarity * points.facts["supply"], "K1": 0.5, "NCH": 1.7e17, "U0": 300.0}
    vth, vov, vds = points["vth"][chosen], points["vov"][chosen], points["vds"][chosen]
    depletion = np.sqrt(_SURFACE_POTENTIAL - np.minimum(points["vbs"][chosen], 0.5)) - np.sqrt(_SURFACE_POTENTIAL)
    k1 = float(np.clip(np.polyfit(depletion, vth, 1)[0], 0.05, 3)) if np.ptp(depletion) > 0.05 else 0.5
    channel = np.minimum(vds, vov)
    squares = (points["m"] * points["w"] / points["l"])[chosen]
    strong = (vov > 0.3 * vov.max()) & (channel > 0)
    gain = points["id"][chosen][strong] / (squares * (vov - channel / 2) * channel)[strong]
    mobility = 1.2e4 * np.median(gain) / cox if strong.any() else 300.0
    return {
        "VTH0": points.polarity * float(np.median(vth - k1 * depletion)),
        "K1": k1,
        "NCH": float(np.clip((k1 * cox) ** 2 / (2 * BSIM_Q * BSIM_EPS_SI) * 1e-6, 1e15, 3e18)),
        "U0": float(np.clip(mobility, 20, 2000)),
    }


def start(points: Points) -> dict[str, float]:
    """Return first values. Short- and narrow-channel effects start small: BSIM3's defaults are one old process's."""
    lengths = points["l"][np.isfinite(points["l"] * points["id"])]
    shortest = float(lengths.min()) if lengths.size else 1e-6
    tox, supply = oxide_thickness(points), float(points.facts["supply"])
    xj = float(np.clip(1.5e-7 * np.sqrt(shortest / 2.5e-7), 2e-8, 3e-7))
    threshold = {"K2": 0.0, "K3": 0.0, "W0": 5e-7, "NLX": 2e-8, "DVT0": 0.2, "DVT1": 0.53, "DVT2": 0.0}
    mobility = {"UA": 3e-10, "UB": 5e-19, "UC": 0.0}
    barrier = {"ETA0": 0.04, "ETAB": 0.0, "DSUB": 0.4}
    saturation = {"VSAT": 1e5, "AGS": 0.1, "B1": 1e-7, "KETA": 0.0, "PDIBLC1": 0.05, "PDIBLC2": 0.002}
    # Impact ionisation starts at a few parts in a thousand at the supply: any less, and a fit cannot find it.
    field = float(np.clip(3 * supply / np.sqrt(3 * xj * tox), 1e7, 1e10))
    ionisation = {"PSCBE1": field, "PSCBE2": 0.2 * shortest / supply}
    process = {"TOX": tox, "XJ": xj, **large_device(points, {"TOX": tox})}
    # Source and drain add about two thirds to the resistance of the shortest channel that the supply allows.
    channel = min(shortest, supply / _CHANNEL_FIELD) / (1e-4 * process["U0"] * BSIM_EPS_OX / tox * 0.75 * supply)
    mobility["RDSW"] = float(np.clip(0.65e6 * channel, 50, 2e4))
    return process | threshold | mobility | barrier | saturation | ionisation


_LONG_CHANNEL = Step(
    targets={"id": 1, "log-id": 0.05},
    free=("A0", "AGS", "KETA", "DELTA", "ETA0"),
    iterations=5,
    most_points=300,
    pull=0.002,
)
_CLEARLY = 0.85  # a ratio of rms errors
_LEAST_POCKET = 0.002  # as ETA0, which is then a third of the threshold's shift per volt


def _pocket(points: Points, values: Values) -> Values:
    """Keep the barrier lowering from decaying with length, if the longest device clearly fits better so.

    Behind a pocket implant, the drain lowers the threshold of a channel of any length. Small steps cannot get there.
    """
    flat = {"DSUB": FLAT_DSUB, "ETA0": 0.005, "ETAB": 0.0, "LETA0": 0.0}
    usual, pocket = (run_step(BSIM3, points, _LONG_CHANNEL, card) for card in (values, {**values, **flat}))
    better = (pocket.rms_after or np.inf) < _CLEARLY * (usual.rms_after or 0.0)
    return flat if better and pocket.values["ETA0"] > _LEAST_POCKET else {}


def _temperature(points: Points, values: Values) -> Values:
    """Start the temperature terms near zero. BSIM's own can turn the mobility negative under a thin oxide."""
    first = {"UA1": 0.0, "UB1": 0.0, "UC1": 0.0, "KT2": 0.0, "AT": 0.2 * values.get("VSAT", 8e4)}
    return {name: value for name, value in first.items() if name not in values}


def _junction(points: Points, values: Values) -> Values:
    """Find the area and perimeter parts by regression under a typical bias law. One shape alone is all area."""
    from scipy.optimize import nnls

    potential, grading = 0.8, 0.35
    use = np.isfinite(points["cj"]) & (points["cj"] > 0) & (points["vbs"] < potential / 2)
    if not use.any():
        return {}
    at_zero = points["cj"][use] * (1 - points["vbs"][use] / potential) ** grading
    sizes = np.nan_to_num(np.column_stack([points["area"][use], points["perimeter"][use]])) / at_zero[:, None]
    norms = np.linalg.norm(sizes, axis=0)
    unit = sizes / np.where(norms > 0, norms, 1)
    if norms[0] > 0 and np.linalg.matrix_rank(unit, tol=0.02) < 2:
        unit[:, 1] = 0
    floor, wall = nnls(unit, np.ones(len(unit)))[0] / np.where(norms > 0, norms, 1)
    return {"CJ": float(floor), "CJSW": float(wall), "PB": potential, "PBSW": potential, "MJ": grading, "MJSW": grading}


def _overlap(points: Points, values: Values) -> Values:
    """Estimate the overlap from the least gate capacitance: with the channel off, only overlap and fringe remain."""
    per_side = np.fmin(points["cgc"] / 2, points["cgd"]) / (points["w"] * points["m"])
    if not (per_side > 0).any() or {"CGSO", "CGDO"} <= values.keys():
        return {}
    fringe = values.get("CF", 0.0)
    least = max(float(per_side[per_side > 0].min()) - fringe, 0.0)
    return {"CGSO": 0.8 * least, "CGSL": 0.4 * least, "CF": fringe}


def _drain_side(points: Points, values: Values) -> Values:
    """Give the drain an overlap of its own, so that a step can fit it apart from the source's."""
    return {name: value for name, value in bsim3.symmetric(values).items() if name not in values}


def _admits(points: Points) -> Callable[[Values], bool]:
    """Refuse a card that leaves the shortest transistor no channel, or fails at an unmeasured pairing of W and L."""
    most = _MOST_DLC * points.facts.get("shortest", np.inf)
    sized = np.isfinite(points["w"] * points["l"] * points["id"])
    widths, lengths = ((points[name][sized].min(), points[name][sized].max()) if sized.any() else () for name in "wl")
    return lambda values: values.get("DLC", 0) <= most and bsim3.holds_between_sizes(values, widths, lengths)


BSIM3: CardModel = CardModel(
    model=bsim3.MODEL,
    title="BSIM3v3 card",
    summary="One BSIM3v3.3 card for all sizes from Id-Vg and Id-Vd curves, with temperature and capacitance where "
    "they were measured. It needs ngspice.",
    family=MOS,
    start=start,
    estimates={
        "large-device": large_device,
        "pocket": _pocket,
        "temperature": _temperature,
        "junction": _junction,
        "overlap": _overlap,
        "drain-side": _drain_side,
    },
    admits=_admits,
    expected=lambda points, values: expected(points, start(points), values),
)


# BSIM4, whose recipe is that for BSIM3 in another spelling

_BSIM3_NAMES = {new: old for old, new in bsim4.NAMES.items()}


def _borrowed(estimate: Estimate) -> Estimate:
    return lambda points, values: respelt(estimate(points, respelt(values, _BSIM3_NAMES)), bsim4.NAMES)


_BSIM4_START = {"PRWG": 0.3, "DVT1": 0.3, "DSUB": 0.25, "DROUT": 0.4}
"""BSIM4 divides RDSW by a term in PRWG, where BSIM3 multiplies, and its short-channel effects decay twice as fast."""

BSIM4 = replace(
    BSIM3,
    model=bsim4.MODEL,
    title="BSIM4 card",
    summary=BSIM3.summary.replace("BSIM3v3.3", "BSIM4"),
    start=lambda points: respelt(start(points), bsim4.NAMES) | _BSIM4_START,
    estimates={name: _borrowed(estimate) for name, estimate in BSIM3.estimates.items() if estimate is not _pocket},
    expected=lambda points, values: {
        bsim4.NAMES.get(name, name): each
        for name, each in expected(points, start(points) | _BSIM4_START, values).items()
    },
)
