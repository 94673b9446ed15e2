"""The recipes for MOS levels 1 to 3, BSIM1 and BSIM2: where each fit starts, and which estimates its steps can name."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from workbench.data.constants import BSIM_EPS_OX, BSIM_EPS_OX_CM_UM
from workbench.extraction.cards.mos.bsim import BSIM3 as BSIM3
from workbench.extraction.cards.mos.bsim import BSIM4 as BSIM4
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.square_law import threshold_and_gain
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_step
from workbench.models.builtin import bsim1, bsim2, mos1, mos2, mos3
from workbench.models.builtin.bsim1 import in_microns
from workbench.models.builtin.bsim2 import WHEN_ABSENT
from workbench.models.builtin.mos3 import PARAMETERS, SWITCHES, complete

# Level 1


def _level1_threshold(points: Points, values: Values) -> Values:
    threshold, gain = threshold_and_gain(points)
    return {"VTO": points.polarity * threshold, "KP": gain}


def _level1_start(points: Points) -> Values:
    tox = points.facts.get("tox")
    return {**_level1_threshold(points, {}), **({"TOX": tox} if tox and math.isfinite(tox) else {})}


MOS1 = CardModel(
    model=mos1.MODEL,
    title="MOS level 1 card",
    summary="The square-law model, for long channels and hand calculation, from Id-Vg and Id-Vd curves.",
    family=MOS,
    start=_level1_start,
    estimates={"threshold": _level1_threshold},
)


# Level 3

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


def _level3_start(points: Points) -> Values:
    thresholds = points["vth"][points.groups["wide-long"] & points.regions["vb0"] & np.isfinite(points["vth"])]
    supply = points.facts["supply"]
    return {
        "TOX": points.facts.get("tox") or supply / _FIELD,
        "VTO": points.polarity * (float(np.median(thresholds)) if thresholds.size else supply / 5),
        "UO": 400.0 if points.polarity > 0 else 150.0,
        "NSUB": min(4e17 / supply**1.5, 1e18),
    }


def _level3_mobility(points: Points, values: Values) -> Values:
    """Estimate the mobility that gives the measured currents their level."""
    model = MOS3.evaluate([values], points, lambda: None)[0]["id"]
    usable = (model > 0) & (points["id"] > 0)
    if "KP" in values or not usable.any():
        return {}
    mobility = complete(values)["UO"] * np.median(points["id"][usable] / model[usable])
    return {"UO": float(np.clip(mobility, 2, 1e4))}


def _body(points: Points, values: Values) -> dict[str, float]:
    """Give GAMMA and PHI the values that follow from NSUB, which levels 2 and 3 derive alike."""
    implied = complete({"TNOM": points.facts.get("tnom", 27.0), **values}, points.polarity)
    return {name: implied[name] for name in ("GAMMA", "PHI")}


def _form(points: Points, values: Values) -> Values:
    """Prepare the last step: give GAMMA and PHI values of their own, and try what small steps cannot reach.

    VMAX = 0 and NFS = 0 select other equations, and strong short-channel effects can lead the first steps astray.
    A trial replaces the card only if it is clearly better.
    """

    def attempt(start: Values) -> tuple[float, Values]:
        absent = {name: 0.0 for name in SWITCHES if start.get(name) == 0}
        result = run_step(MOS3, points, _TRIAL, {**start, **_body(points, start)}, absent)
        return np.inf if result.rms_after is None else result.rms_after, result.values

    least, best = attempt(values)
    chosen: Values = {**values, **_body(points, values)}
    kept = {name: value for name, value in values.items() if name in ("TOX", "UO") or name not in _TRIAL.free}
    fresh = {**_level3_start(points), **kept, "XJ": float(np.min(points["l"])) / 4}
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


def _level3_rivals(values: Values) -> list[Values]:
    """Return other starts along the line on which NSUB, XJ and KAPPA nearly cancel, where there are two minima."""
    return [{n: factor * values[n] for n in ("NSUB", "XJ", "KAPPA") if n in values} for factor in (0.25, 4.0)]


MOS3: CardModel = CardModel(
    model=mos3.MODEL,
    title="MOS level 3 card",
    summary="Fits one SPICE level 3 card to devices of several sizes, in nine steps and a closing refinement.",
    family=MOS,
    start=_level3_start,
    estimates={"threshold": _level3_mobility, "form": _form},
    rivals=_level3_rivals,
)


# Level 2, which starts as level 3 does


def _level2_threshold(points: Points, values: Values) -> Values:
    """Estimate the threshold and the mobility.

    The mobility starts to fall within the sweep, or a fit would find no slope for UCRIT and UEXP.
    """
    threshold, gain = threshold_and_gain(points)
    tox = values.get("TOX", mos3.DEFAULTS["TOX"])
    knee = 0.25 * max(points.facts["supply"] - threshold, 0.1)
    return {
        "VTO": points.polarity * threshold,
        "UO": 1e4 * gain * tox / BSIM_EPS_OX,
        "UCRIT": knee / (3 * 100 * tox),  # silicon's permittivity is three times the oxide's
        "UEXP": 0.1,
    } | ({"KP": gain} if "KP" in values else {})


def _level2_rivals(values: Values) -> list[Values]:
    """Return other starts along the line on which XJ and NEFF make up for NSUB, where there are several minima."""
    powers = {name: power for name, power in (("NSUB", 1), ("XJ", 1), ("NEFF", -1)) if name in values}
    return [{name: values[name] * factor**power for name, power in powers.items()} for factor in (0.4, 2.5)]


MOS2 = CardModel(
    model=mos2.MODEL,
    title="MOS level 2 card",
    summary="Fits one SPICE level 2 card to devices of several sizes, with ngspice as the engine.",
    family=MOS,
    start=lambda points: {**_level3_start(points), "NFS": 1e11, "VMAX": 8e4, "NEFF": 3.0},
    estimates={"threshold": _level2_threshold, "body": _body},
    rivals=_level2_rivals,
)


# BSIM1 and BSIM2, whose lengths are in µm

_OXIDE_PER_VOLT = 2.5e-3  # µm; the usual field of 4 MV/cm


def _flat_band_and_mobility(points: Points, values: Values) -> tuple[float, float]:
    """Return the VFB and the mobility that give the largest device its threshold and its gain."""
    threshold, gain = threshold_and_gain(points)
    phi, k1, k2 = (values.get(name, 0.0) for name in ("PHI", "K1", "K2"))
    return threshold - phi - k1 * math.sqrt(phi) + k2 * phi, gain * in_microns(values)["TOX"] / BSIM_EPS_OX_CM_UM


def _oxide_in_microns(points: Points) -> Values:
    return in_microns({"TOX": points.facts.get("tox") or _OXIDE_PER_VOLT * float(points.facts["supply"])})


def _bsim1_threshold(points: Points, values: Values) -> Values:
    flat_band, mobility = _flat_band_and_mobility(points, values)
    return {"VFB": flat_band, "MUZ": mobility, "MUS": mobility}


def _bsim1_start(points: Points) -> Values:
    """Return first values. ETA, U1 and the like start above zero, where a fit would find no slope."""
    first = {**_oxide_in_microns(points), "VDD": float(points.facts["supply"]), "PHI": 0.7, "K1": 0.5, "N0": 1.5}
    first |= {"K2": 0.01, "ETA": 0.002, "U0": 0.02, "U1": 0.05, "X3MS": 0.5}
    return {**first, **_bsim1_threshold(points, first)}


BSIM1 = CardModel(
    model=bsim1.MODEL,
    title="BSIM1 card",
    summary="BSIM1 (level 4), by a fit per device and then each parameter's dependence on length and width.",
    family=MOS,
    start=_bsim1_start,
    normalise=in_microns,
    estimates={"threshold": _bsim1_threshold, "flat-mobility": lambda points, values: {"MUS": values["MUZ"]}},
)


def _bsim2_threshold(points: Points, values: Values) -> Values:
    flat_band, mobility = _flat_band_and_mobility(points, {**WHEN_ABSENT, **values})
    return {"VFB": flat_band, "MU0": mobility, **_saturation(points, {"MU0": mobility})}


def _saturation(points: Points, values: Values) -> Values:
    """Lift MUS0 clear of 1.01 MU0, below which it has no effect and a fit finds no slope."""
    mobility = values.get("MU0", WHEN_ABSENT["MU0"])
    if values.get("MUS0", 0) > 1.01 * mobility:
        return {name: 0.0 for name in ("LMUS0", "WMUS0") if values.get(name, 0) < 0}
    return {"MUS0": 1.05 * mobility} | {name: 0.0 for name in ("LMUS0", "WMUS0") if name in values}


def _bsim2_start(points: Points) -> Values:
    """Return first values. VDD, VGG and VBB cover the data, since the model is flat beyond twice each."""
    supply = float(points.facts["supply"])
    dc = points.select(points.regions["dc"])
    first = {
        **_oxide_in_microns(points),
        "VDD": max(supply, float(dc["vds"].max(initial=0))),
        "VGG": max(supply, float(dc["vgs"].max(initial=0))),
        "VBB": float(dc["vbs"].min(initial=-supply / 2)),
        "TEMP": float(points.facts.get("tnom", 27.0)),
    }
    first |= {"PHI": 0.75, "K1": 0.5, "UA0": 0.05, "U10": 0.02, "MU30": 1.0, "N0": 1.2, "NB": 0.2, "VOF0": 0.8}
    return {**first, **_bsim2_threshold(points, first)}


BSIM2 = CardModel(
    model=bsim2.MODEL,
    title="BSIM2 card",
    summary="BSIM2 (level 5) through ngspice: a fit per device, its dependence on length and width, and then 1/gds.",
    family=MOS,
    start=_bsim2_start,
    normalise=in_microns,
    estimates={"threshold": _bsim2_threshold, "saturation": _saturation},
)
