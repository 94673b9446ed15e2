"""The recipes for MOS cards: where the fit of each model starts, and which direct estimates its steps can name."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench.data import Mask
from workbench.data.constants import BSIM_EPS_OX, BSIM_EPS_OX_CM_UM, BSIM_EPS_SI, BSIM_Q
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import run_step
from workbench.models.builtin import bsim1, bsim2, bsim3, bsim4, mos1, mos2, mos3
from workbench.models.builtin.bsim1 import in_microns
from workbench.models.builtin.bsim2 import WHEN_ABSENT
from workbench.models.builtin.mos3 import PARAMETERS, SWITCHES, complete
from workbench.models.parameters import respelt


def _threshold_and_gain(points: Points) -> tuple[float, float]:
    """Estimate the largest device's threshold, with an n device's sign, and µ·Cox in A/V², by the square law."""
    chosen = np.isfinite(points["id"] * points["vth"]) & (points["vds"] > 0) & (points["id"] > 0)
    regions = map(points.regions.get, ("nominal", "vb0", "strong", "linear"))
    chosen = _narrowed(chosen, points.groups.get("wide-long"), *regions)
    best = points.select(chosen & (points["vgs"] > points["vth"]))
    if not len(best):
        return 0.5, 1e-4
    drive = best["vgs"] - best["vth"]
    across = np.minimum(best["vds"], drive)
    gain = best["id"] * best["l"] / (best["w"] * best["m"] * (drive - across / 2) * across)
    return float(np.median(best["vth"])), float(np.median(gain))


def _narrowed(chosen: Mask, *preferences: Mask | None) -> Mask:
    """Narrow the chosen points by each preference in turn, unless that would leave none."""
    for preference in preferences:
        if preference is not None and (chosen & preference).any():
            chosen = chosen & preference
    return chosen


# Level 1


def _level1_threshold(points: Points, values: Values) -> Values:
    threshold, gain = _threshold_and_gain(points)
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
    threshold, gain = _threshold_and_gain(points)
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
    threshold, gain = _threshold_and_gain(points)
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


# BSIM3

_OXIDE_FIELD = 4.4e8
"""The field in V/m at which a gate oxide usually works. It suggests TOX where that was not measured."""
_SURFACE_POTENTIAL = 0.85
_MOST_DLC = 0.45  # of the shortest length


def _oxide_thickness(points: Points) -> float:
    return float(points.facts.get("tox") or max(points.facts["supply"] / _OXIDE_FIELD, 1.5e-9))


def _large_device(points: Points, values: Values) -> dict[str, float]:
    """Estimate VTH0, K1, NCH and U0 from the largest device's thresholds and gain."""
    tox = values.get("TOX") or _oxide_thickness(points)
    cox = BSIM_EPS_OX / tox
    chosen = _narrowed(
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


def _bsim3_start(points: Points) -> dict[str, float]:
    """Return first values. Short- and narrow-channel effects start small: BSIM3's defaults are one old process's."""
    lengths = points["l"][np.isfinite(points["l"] * points["id"])]
    shortest = float(lengths.min()) if lengths.size else 1e-6
    tox, supply = _oxide_thickness(points), float(points.facts["supply"])
    xj = float(np.clip(1.5e-7 * np.sqrt(shortest / 2.5e-7), 2e-8, 3e-7))
    threshold = {"K2": 0.0, "K3": 0.0, "W0": 5e-7, "NLX": 2e-8, "DVT0": 0.2, "DVT1": 0.53, "DVT2": 0.0}
    mobility = {"UA": 3e-10, "UB": 5e-19, "UC": 0.0, "RDSW": 200.0 if points.polarity > 0 else 500.0}
    barrier = {"ETA0": 0.04, "ETAB": 0.0, "DSUB": 0.4}
    saturation = {"VSAT": 1e5, "AGS": 0.1, "B1": 1e-7, "KETA": 0.0, "PDIBLC1": 0.05, "PDIBLC2": 0.002}
    # Impact ionisation starts at a few parts in a thousand at the supply: any less, and a fit cannot find it.
    field = float(np.clip(3 * supply / np.sqrt(3 * xj * tox), 1e7, 1e10))
    ionisation = {"PSCBE1": field, "PSCBE2": 0.2 * shortest / supply}
    process = {"TOX": tox, "XJ": xj, **_large_device(points, {"TOX": tox})}
    return process | threshold | mobility | barrier | saturation | ionisation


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


BSIM3 = CardModel(
    model=bsim3.MODEL,
    title="BSIM3v3 card",
    summary="One BSIM3v3.3 card for all sizes from Id-Vg and Id-Vd curves, with temperature and capacitance where "
    "they were measured. It needs ngspice.",
    family=MOS,
    start=_bsim3_start,
    estimates={
        "large-device": _large_device,
        "temperature": _temperature,
        "junction": _junction,
        "overlap": _overlap,
        "drain-side": _drain_side,
    },
    admits=_admits,
)


# BSIM4, whose recipe is that for BSIM3 in another spelling

_BSIM3_NAMES = {new: old for old, new in bsim4.NAMES.items()}


def _borrowed(estimate: Estimate) -> Estimate:
    return lambda points, values: respelt(estimate(points, respelt(values, _BSIM3_NAMES)), bsim4.NAMES)


BSIM4 = replace(
    BSIM3,
    model=bsim4.MODEL,
    title="BSIM4 card",
    summary=BSIM3.summary.replace("BSIM3v3.3", "BSIM4"),
    start=lambda points: respelt(_bsim3_start(points), bsim4.NAMES) | {"PRWG": 0.3},
    estimates={name: _borrowed(estimate) for name, estimate in BSIM3.estimates.items()},
)
