"""What BSIM3 and BSIM4 share beyond the current at one temperature: temperature, junctions and gate capacitance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.extraction.cards.strategy.model import CardModel, Estimate, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec

_HOT = "Id-Vg of a wide, long device at two more temperatures"
_HOT_BODY = "Id-Vg at several body biases and at another temperature"
_HOT_SHORT = "Id-Vg and Id-Vd of both a long and a short device at another temperature"
_AREA = "the C-V of a junction with a large area, over several volts"
_EDGE = "the C-V of two junctions, one with a large area and one with a long perimeter"
_OVERLAP = "the gate-to-channel C-V of a wide, short device, from accumulation to inversion"
_LENGTHS = "the gate-to-channel C-V of two lengths, into inversion"
_WHOLE_GATE = "the C-V of a gate against all other terminals, from accumulation to inversion"
_DRAIN = "the gate-to-drain capacitance apart from the source's"


def _spec(
    name: str, unit: str, text: str, default: float, low: float, high: float, scale: float, settle: str
) -> ParameterSpec:
    return ParameterSpec(name, unit, text, default, (low, high), scale=scale, settle=settle)


TEMPERATURE = (
    _spec("KT1", "V", "Change of the threshold per unit of T/TNOM", -0.11, -3, 1, 0.05, _HOT),
    _spec("KT1L", "V·m", "Length dependence of KT1", 0, -1e-6, 1e-6, 1e-8, _HOT_SHORT),
    _spec("KT2", "", "Body-bias dependence of KT1", 0.022, -0.5, 0.5, 0.03, _HOT_BODY),
    _spec("UTE", "", "Temperature exponent of the mobility", -1.5, -4, 1, 0.5, _HOT),
    _spec("UA1", "m/V", "Change of UA per unit of T/TNOM", 4.31e-9, -3e-8, 3e-8, 1e-9, _HOT),
    _spec("UB1", "m²/V²", "Change of UB per unit of T/TNOM", -7.61e-18, -5e-17, 5e-17, 1e-18, _HOT),
    _spec("UC1", "m/V²", "Change of UC per unit of T/TNOM", -5.6e-11, -2e-9, 2e-9, 1e-10, _HOT_BODY),
    _spec("AT", "m/s", "Fall of VSAT per unit of T/TNOM", 3.3e4, -2e5, 2e5, 3e4, _HOT_SHORT),
    _spec("PRT", "Ω·µm", "Change of RDSW per unit of T/TNOM", 0, -1e4, 1e4, 100, _HOT_SHORT),
)
JUNCTION = (
    _spec("CJ", "F/m²", "Junction capacitance per area at zero bias", 5e-4, 0, 0.1, 1e-5, _AREA),
    _spec("PB", "V", "Built-in potential of the junction's floor", 1, 0.2, 2, 0.1, _AREA),
    _spec("MJ", "", "Grading exponent of the junction's floor", 0.5, 0.01, 0.95, 0.1, _AREA),
    _spec("CJSW", "F/m", "Junction capacitance per perimeter at zero bias", 5e-10, 0, 1e-7, 1e-11, _EDGE),
    _spec("PBSW", "V", "Built-in potential of the junction's side wall", 1, 0.2, 2, 0.1, _EDGE),
    _spec("MJSW", "", "Grading exponent of the junction's side wall", 0.33, 0.01, 0.95, 0.1, _EDGE),
)
GATE = (
    _spec("CGSO", "F/m", "Constant gate-source overlap capacitance per width", 2e-10, 0, 1e-8, 5e-11, _OVERLAP),
    _spec("CGDO", "F/m", "Constant gate-drain overlap capacitance per width", 2e-10, 0, 1e-8, 5e-11, _DRAIN),
    _spec("CGSL", "F/m", "Gate-source overlap capacitance that depletes", 0, 0, 1e-8, 5e-11, _OVERLAP),
    _spec("CGDL", "F/m", "Gate-drain overlap capacitance that depletes", 0, 0, 1e-8, 5e-11, _DRAIN),
    _spec("CKAPPA", "V", "Voltage scale on which the overlap depletes", 0.6, 0.02, 20, 0.3, _OVERLAP),
    _spec("CF", "F/m", "Fringe capacitance per width; at 0 it counts towards CGSO and CGDO", 0, 0, 1e-8, 5e-11, ""),
    _spec("DLC", "m", "Shortening of the channel per side, for capacitance", 0, -1e-6, 1e-6, 1e-8, _LENGTHS),
    _spec("VOFFCV", "V", "Offset of the threshold, for capacitance", 0, -0.5, 0.5, 0.05, _LENGTHS),
    _spec("NOFF", "", "Width of the step from weak to strong inversion, for capacitance", 1, 0.1, 4, 0.5, _LENGTHS),
    _spec("ACDE", "m/V", "Charge thickness in accumulation and depletion", 1, 0.1, 1.6, 0.5, _WHOLE_GATE),
)
PARAMETERS = (*TEMPERATURE, *JUNCTION, *GATE)
"""In BSIM3's spelling."""

BSIM4_NAMES = {name: f"{name}S" for name in ("CJ", "PB", "MJ", "CJSW", "PBSW", "MJSW", "CKAPPA")}
"""BSIM4 spells these per side. Its drain takes the source's values unless it is given its own."""

_MOST_DLC = 0.45  # of the shortest length
_TWINS = {"CGDO": "CGSO", "CGDL": "CGSL"}


def drain_side(points: Points, values: Values) -> Values:
    """The source's overlap for the drain, where the card has none of its own."""
    return {drain: values[source] for drain, source in _TWINS.items() if source in values and drain not in values}


def symmetric(model: CardModel) -> CardModel:
    """The model with the drain's overlap following the source's, since a gate C-V sees only their sum.

    It gives NaN for a DLC that leaves the shortest transistor no channel, which SPICE would refuse to simulate.
    """

    def whole(values: Values, points: Points) -> Values:
        return {**values, **drain_side(points, values)}

    def evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> list[Quantities]:
        found = model.evaluate([whole(values, points) for values in cards], points, poll)
        most = _MOST_DLC * points.facts.get("shortest", np.inf)
        return [
            each if values.get("DLC", 0) <= most else {name: each[name] * np.nan for name in each}
            for values, each in zip(cards, found, strict=True)
        ]

    def card(values: Values, points: Points) -> str:
        return model.card(whole(values, points), points)

    def read(text: str) -> Values:
        values = model.read(text)
        return {name: value for name, value in values.items() if value != values.get(_TWINS.get(name, ""))}

    return replace(model, evaluate=evaluate, card=card, read=read)


def _temperature(points: Points, values: Values) -> Values:
    """BSIM's own UA1 and UB1 suit a thick oxide. Under a thin one they can turn the mobility negative."""
    first = {"UA1": 0.0, "UB1": 0.0, "UC1": 0.0, "KT2": 0.0, "AT": 0.2 * values.get("VSAT", 8e4)}
    return {name: value for name, value in first.items() if name not in values}


def _junction(points: Points, values: Values) -> Values:
    """Area and perimeter parts by linear regression under a typical bias law. One shape alone is all area."""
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
    """With the channel off, all that joins the gate to source or drain is overlap and fringe."""
    per_side = np.fmin(points["cgc"] / 2, points["cgd"]) / (points["w"] * points["m"])
    if not (per_side > 0).any() or {"CGSO", "CGDO"} <= values.keys():
        return {}
    fringe = values.get("CF", 0.0)
    least = max(float(per_side[per_side > 0].min()) - fringe, 0.0)
    return {"CGSO": 0.8 * least, "CGSL": 0.4 * least, "CF": fringe}


ESTIMATES: Mapping[str, Estimate] = {
    "temperature": _temperature,
    "junction": _junction,
    "overlap": _overlap,
    "drain-side": drain_side,
}
