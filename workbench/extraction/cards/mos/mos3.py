"""The recipe for a level 3 card: where its fit starts, and which other forms of the model it tries."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_step
from workbench.models.builtin import mos3
from workbench.models.builtin.mos3 import PARAMETERS, SWITCHES, complete

_FIELD = 3e8
"""The supply over the oxide thickness of a usual process, in V/m."""
_EXACT = 2e-3
"""An rms error that no other start is tried against."""
_TRIAL = Step(
    targets={"id": 1, "log-id": 0.02},
    free=tuple(spec.name for spec in PARAMETERS if spec.name != "TOX"),
    bounds={"VMAX": (1e3, 1e8), "NFS": (1e8, 1e14)},
    most_points=300,
    iterations=20,
)


def _start(points: Points) -> Values:
    thresholds = points["vth"][points.groups["wide-long"] & points.regions["vb0"] & np.isfinite(points["vth"])]
    supply = points.facts["supply"]
    return {
        "TOX": points.facts.get("tox") or supply / _FIELD,
        "VTO": points.polarity * (float(np.median(thresholds)) if thresholds.size else supply / 5),
        "UO": 400.0 if points.polarity > 0 else 150.0,
        "NSUB": min(4e17 / supply**1.5, 1e18),
    }


def _threshold(points: Points, values: Values) -> Values:
    """Estimate the mobility that gives the measured currents their level."""
    model = MODEL.evaluate([values], points, lambda: None)[0]["id"]
    usable = (model > 0) & (points["id"] > 0)
    if "KP" in values or not usable.any():
        return {}
    mobility = complete(values)["UO"] * np.median(points["id"][usable] / model[usable])
    return {"UO": float(np.clip(mobility, 2, 1e4))}


def _with_body(values: Values, points: Points) -> Values:
    implied = complete({"TNOM": points.facts.get("tnom", 27.0), **values}, points.polarity)
    return {**values, "GAMMA": implied["GAMMA"], "PHI": implied["PHI"]}


def _form(points: Points, values: Values) -> Values:
    """Prepare the last step: give GAMMA and PHI values of their own, and try what small steps cannot reach.

    VMAX = 0 and NFS = 0 select other equations, and strong short-channel effects can lead the first steps astray.
    A trial replaces the card only if it is clearly better.
    """

    def attempt(start: Values) -> tuple[float, Values]:
        absent = {name: 0.0 for name in SWITCHES if start.get(name) == 0}
        result = run_step(MODEL, points, _TRIAL, _with_body(start, points), absent)
        return np.inf if result.rms_after is None else result.rms_after, result.values

    least, best = attempt(values)
    chosen = _with_body(values, points)
    kept = {name: value for name, value in values.items() if name in ("TOX", "UO") or name not in _TRIAL.free}
    fresh = {**_start(points), **kept, "XJ": float(np.min(points["l"])) / 4}
    trials: list[tuple[Callable[[], Values], float]] = [
        (lambda: {**best, "VMAX": 0.0, "KAPPA": 0.2, "ETA": 0.0}, 0.8),
        (lambda: {**fresh, "NSUB": 5e15}, 0.5),
        (lambda: {**fresh, "NSUB": 5e15, "VMAX": 0.0}, 0.5),
        (lambda: {**fresh, "NSUB": 1e17}, 0.5),
        (lambda: {**best, "NFS": 0.0}, 0.8),
    ]
    for start, gain in trials:
        if least < _EXACT and start().get("NFS") != 0:
            continue
        rms, found = attempt(start())
        if rms < gain * least:
            least, best, chosen = rms, found, found
    return chosen


def _rivals(values: Values) -> list[Values]:
    """Return other starts.

    NSUB, XJ and KAPPA nearly cancel if all change by one factor, and the misfit has two minima along that line.
    """
    return [{n: factor * values[n] for n in ("NSUB", "XJ", "KAPPA") if n in values} for factor in (0.25, 4.0)]


MODEL: CardModel = CardModel(
    model=mos3.MODEL,
    title="MOS level 3 card",
    summary="Fits one SPICE level 3 card to devices of several sizes, in nine steps and a closing refinement.",
    family=MOS,
    start=_start,
    estimates={"threshold": _threshold, "form": _form},
    rivals=_rivals,
)
