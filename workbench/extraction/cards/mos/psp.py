"""The recipe for a PSP card: what is usual for a process of this size, and the direct estimates that start the fit.

The usual values follow from the oxide, the least length and the polarity. They start the fit, and restrain it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from workbench.data import Array, Mask, UserError
from workbench.data.constants import EPS_OX, EPS_SI, Q, thermal_voltage
from workbench.extraction.cards.mos import bsim
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Expected, Values
from workbench.extraction.cards.strategy.objective import thin
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin.psp import PARAMETERS

_MICRON = 1e-6
_LENGTH_PER_OXIDE = 60.0
"""A process's shortest gate is seldom longer than this many oxide thicknesses."""
_CHARGE_DEPTH = 4e-10  # m of oxide
_STRESS_REACH = 0.7  # µm; how far the stress of the isolation changes the mobility, from the edges inwards
_MANY_SIZES = 12
_INTRINSIC = 1.1e16  # m⁻³
_SPECS = {spec.name: spec for spec in PARAMETERS}
_SAMPLE = 200  # points, for an estimate that evaluates the model
_WARM = 80.0  # °C; above this, the ideal current rivals generation in reverse bias
_PARTS = ("BOT", "STI")
_IDEAL = tuple(f"IDSATR{part}" for part in _PARTS)
_GENERATION = tuple(f"{name}{part}" for name in ("CSRH", "CTAT") for part in _PARTS)
_SIZES_OF_LEAKS = ("IGINVLW", "IGOVW", "A1O", "AGIDLW", *_IDEAL, *_GENERATION)

# The terms that need so many different lengths, or widths
# fmt: off
_IN_BOTH = (
    "VFBLW", "DPHIBLW", "CTLW", "CSLW", "XCORLW", "THESATLW", "NPCKW", "LPCKW", "FBET1W", "LP1W", "CFW",
    "PSCEW", "RSW2",
)
_NEED_LENGTHS = {
    2: (
        *_IN_BOTH, "NPCK", "FOL1", "DPHIBL", "GFACNUDL", "CTL", "CFLEXP", "FBET1", "CSL", "XCORL", "THESATO", "AXL",
        "THESATLEXP", "ALPLEXP", "ALP1LEXP", "ALP2LEXP", "A1L", "A3L", "A4L",
    ),
    3: (
        "LAP", "VFBL", "VFBLW", "LPCK", "LPCKW", "FOL2", "DPHIBLEXP", "GFACNUDLEXP", "CTLEXP", "PSCELEXP", "LP1",
        "LP1W", "FBET2", "CSLEXP", "ALP1L2", "ALP2L2",
    ),
    4: ("LP2",),
}
_NEED_WIDTHS = {
    2: (
        *_IN_BOTH, "NSUBW", "DPHIBW", "GFACNUDW", "CTW", "BETW1", "BETW2", "MUEW", "CSW", "XCORW", "THESATW", "ALPW",
        "ALP1W", "ALP2W", "A1W", "A3W",
    ),
    3: ("WOT", "VFBW", "VFBLW", "WSEG", "WSEGP", "WBET"),
}
# fmt: on


def _fitted(points: Points) -> Points:
    return points.select(points.regions["dc"] & ~points.left_out)


def _oxide(points: Points) -> float:
    """PSP takes the physical thickness. A capacitor shows more, since its charge lies below the surface."""
    seen = bsim.oxide_thickness(points)
    return max(seen - _CHARGE_DEPTH, seen / 2) if "tox" in points.facts else seen


def _least_sizes(points: Points, tox: float) -> tuple[float, float]:
    """Return the least length and width that the process is likely to have, in µm."""
    dc, usual = _fitted(points), _LENGTH_PER_OXIDE * tox
    return min(float(dc["l"].min()), usual) / _MICRON, min(float(dc["w"].min()), 2 * usual) / _MICRON


def _threshold_rises(points: Points) -> bool:
    """Tell whether the shortest of the wide transistors has a higher threshold than the longest."""
    wide = points.select(points.groups["wide"] & points.regions["nominal"] & points.regions["vb0"])
    short, long = (wide["vth"][wide["l"] == end(wide["l"], initial=first)] for end, first in ((np.min, 1), (np.max, 0)))
    return bool(len(wide) and np.median(short) >= np.median(long))


def _usual(points: Points, card: Values) -> dict[str, tuple[float, float]]:
    """Return the usual value and spread of each parameter that shapes the drain current.

    A term in 1/L or 1/W has the spread that gives the smallest device a plausible change.
    """
    tox, electrons = card["TOXO"], points.polarity > 0
    l, w = _least_sizes(points, tox)
    volts = tox / 2.5e-9  # voltages scale with the oxide
    mobility, velocity = (0.03, 1e5) if electrons else (0.008, 8e4)
    # Pockets raise the threshold over a wide range of lengths, where a short channel lowers it only near the least.
    power = 0.6 if _threshold_rises(points) else 1.7
    reach = max(_STRESS_REACH, w)
    return {
        "LAP": (0.0, 0.025 * l * _MICRON),
        "WOT": (0.0, 0.07 * w * _MICRON),
        "VFBO": (-1.0, 0.2),
        "VFBL": (0.0, 0.05 * l),
        "VFBW": (0.0, 0.03 * w),
        "VFBLW": (0.0, 0.03 * l * w),
        "NSUBW": (0.0, 0.2 * w),
        "WSEG": (w * _MICRON, 1.5),
        "NPCK": (0.5 * card["NSUBO"], 2.0),
        "NPCKW": (0.0, 0.3 * w),
        "WSEGP": (w * _MICRON, 1.5),
        "LPCK": (0.7 * l * _MICRON, 1.0),
        "LPCKW": (0.0, 0.2 * w),
        "FOL1": (0.1 * l, 0.3 * l),
        "FOL2": (0.0, 0.2 * l * l),
        "DPHIBO": (0.0, 0.3),
        "DPHIBL": (0.0, 0.2 * l**power),
        "DPHIBLEXP": (power, 0.4),
        "DPHIBW": (0.0, 0.08 * w),
        "DPHIBLW": (0.0, 0.08 * l * w),
        "GFACNUDO": (0.9, 0.3),
        "GFACNUDL": (0.0, 0.3 * l),
        "GFACNUDLEXP": (1.0, 0.5),
        "GFACNUDW": (0.0, 0.2 * w),
        "VSBNUDO": (0.1, 0.5),
        "DVSBNUDO": (1.0, 0.7),
        "CTO": (0.05, 0.1),
        "CTL": (0.02 * l, 0.15 * l),
        "CTLEXP": (1.0, 0.5),
        "CTW": (0.0, 0.5 * w),
        "CTLW": (0.0, 0.5 * l * w),
        "CTGO": (0.01, 0.1),
        "CTBO": (0.0, 0.3),
        "DNSUBO": (0.0, 0.1),
        "VNSUBO": (0.0, 1.0),
        "CFL": (0.03 * l**1.5, 1.5),
        "CFLEXP": (1.5, 0.5),
        "CFW": (0.0, 0.4 * w),
        "CFBO": (0.1, 0.3),
        "CFDO": (0.2, 1.0),
        "PSCEL": (0.02 * l**2, 2.0),
        "PSCELEXP": (2.0, 0.5),
        "PSCEW": (0.0, 0.4 * w),
        "PSCEBO": (0.1, 0.3),
        "PSCEDO": (0.1, 0.3),
        "FBET1": (0.1, 1.0),
        "FBET1W": (0.0, 1.0 * w),
        "LP1": (0.6 * l * _MICRON, 1.0),
        "LP1W": (0.0, 0.3 * w),
        "FBET2": (0.0, 0.3),
        "LP2": (10 * l * _MICRON, 1.0),
        "BETW1": (0.1 * w, 0.2 * w),  # the corners of a trench conduct too
        "BETW2": (0.0, 0.3 * w / math.log1p(w / reach)),
        "WBET": (reach * _MICRON, 1.5),
        "MUEO": (0.7, 0.7),
        "MUEW": (0.0, 0.2 * w),
        "THEMUO": (1.5, 0.4),
        "FETAO": (1.0, 0.4),
        "CSO": (0.1, 0.5),
        "CSL": (0.0, 0.5 * l**1.5),
        "CSLEXP": (1.5, 0.5),
        "CSW": (0.0, 0.5 * w),
        "CSLW": (0.0, 0.5 * l * w),
        "THECSO": (2.0, 0.4),
        "XCORO": (0.02, 0.1),
        "XCORL": (0.0, 2 * l),
        "XCORW": (0.0, w),
        "XCORLW": (0.0, l * w),
        "RSW1": ((80.0 if electrons else 200.0) * volts, 0.8),
        "RSW2": (0.0, 0.4 * w),
        "RSBO": (0.0, 0.2),
        "RSGO": (0.0, 0.5),
        "THESATO": (0.0, 0.05),
        "THESATL": (mobility / (velocity * _MICRON), 1.0),
        "THESATLEXP": (1.0, 0.2),
        "THESATW": (0.0, 0.3 * w),
        "THESATLW": (0.0, 0.3 * l * w),
        "THESATBO": (0.0, 0.2),
        "THESATGO": (0.0, 0.5),
        "AXO": (12.0, 0.5),
        "AXL": (2 * l, 1.0),
        "ALPL": (0.03 * l, 1.5),
        "ALPLEXP": (0.9, 0.3),
        "ALPW": (0.0, 0.4 * w),
        "ALP1L1": (0.003, 1.5),
        "ALP1LEXP": (0.5, 0.3),
        "ALP1L2": (0.0, 2 * l**1.5),
        "ALP1W": (0.0, 0.4 * w),
        "ALP2L1": (0.01, 2.0),
        "ALP2LEXP": (0.5, 0.3),
        "ALP2L2": (0.0, 2 * l**1.5),
        "ALP2W": (0.0, 0.4 * w),
        "VPO": (0.1 * volts, 1.2),
    }


def start(points: Points) -> dict[str, float]:
    card = {"TYPE": float(points.polarity), "SWNUD": 2.0, "TOXO": _oxide(points), "VFBO": -1.0}
    card["TR"] = float(points.facts["tnom"])
    card |= {"NPO": 2e26, "LOV": 0.1 * _least_sizes(points, card["TOXO"])[0] * _MICRON}
    card |= large_device(points, card)
    return {name: value for name, (value, _) in _usual(points, card).items()} | card


def large_device(points: Points, card: Values) -> dict[str, float]:
    """Estimate the doping, the threshold and the mobility of the largest device, by the textbook's equations."""
    tox = card.get("TOXO") or _oxide(points)
    found = bsim.large_device(points.select(~points.left_out), {"TOX": tox})
    gamma, thermal = found["K1"], float(thermal_voltage(points.facts["tnom"]))
    doping = float(np.clip((gamma * EPS_OX / tox) ** 2 / (2 * Q * EPS_SI), 1e21, 5e24))
    bulk = 2 * thermal * math.log(doping / _INTRINSIC)
    # The threshold is VFB + φ + γ √φ, where φ lies a few kT/q above the bulk potential.
    drive = max(points.polarity * found["VTH0"] - card.get("VFBO", -1.0), 0.3)
    potential = (math.sqrt(gamma**2 / 4 + drive) - gamma / 2) ** 2
    offset = float(np.clip(potential - bulk - 4 * thermal, -0.4, 0.4))
    flat_band = points.polarity * found["VTH0"] - (phi := bulk + offset + 4 * thermal) - gamma * math.sqrt(phi)
    return {"NSUBO": doping, "DPHIBO": offset, "VFBO": flat_band, "UO": 1.2e-4 * found["U0"]}


def _usual_elsewhere(points: Points, card: Values) -> dict[str, tuple[float, float]]:
    """Return the same for temperature, leakage, charges and junctions. A card has these only once a step fits them."""
    l, w = _least_sizes(points, card["TOXO"])
    known = {
        "STVFBO": (5e-4, 5e-4),
        "STVFBL": (0.0, 3e-4 * l),
        "STVFBW": (0.0, 2e-4 * w),
        "STVFBLW": (0.0, 2e-4 * l * w),
        "STBETO": (1.5, 0.7),
        "STBETL": (0.0, l),
        "STBETW": (0.0, 0.4 * w),
        "STBETLW": (0.0, 0.4 * l * w),
        "STTHESATL": (0.0, l),
        **dict.fromkeys(("STCTO", "STTHEMUO", "STTHESATO"), (1.0, 1.5)),
        **dict.fromkeys(("STMUEO", "STCSO", "STTHECSO", "STXCORO", "STRSO"), (0.0, 1.5)),
        "GCOO": (0.0, 3.0),
        "GC2O": (0.375, 0.5),
        "GC3O": (0.063, 0.5),
        "STIGO": (1.0, 2.0),
        "A1L": (0.0, 3 * l),
        "A1W": (0.0, 0.5 * w),
        "A2O": (20.0, 0.7),
        "A3O": (1.0, 0.3),
        "A3L": (0.0, 0.4 * l),
        "A3W": (0.0, 0.2 * w),
        "A4O": (0.05, 0.2),
        "A4L": (0.0, 2 * l),
        "STA2O": (0.0, 0.5),
        "BGIDLO": (30.0, 0.7),
        "CGIDLO": (0.1, 0.3),
        "STBGIDLO": (0.0, 1e-3),
        "TOXO": (_oxide(points), 0.03 if "tox" in points.facts else 0.3),
        "NPO": (2e26, 1.0),
        "LOV": (0.1 * l * _MICRON, 1.0),
        "NOVO": (5e25, 1.0),
        "CFRW": (5e-17, 1e-16),
        "CGBOVL": (0.0, 2e-16),
        "DLQ": (0.0, 0.2 * l * _MICRON),
        "DELVTACO": (0.0, 0.05),
        "DELVTACL": (0.0, 0.1 * l),
        "FACNEFFACO": (1.0, 0.3),
        "FACNEFFACL": (0.0, 0.3 * l),
    }
    for part in _PARTS:
        known |= {f"VBIR{part}": (0.8, 0.2), f"P{part}": (0.35, 0.2)}
        known |= {f"PHIG{part}": (1.16, 0.05), f"MEFFTAT{part}": (0.25, 1.0)}
    return known


def expected(points: Points, card: Values) -> dict[str, Expected]:
    first = start(points)
    usual = _usual(points, {**first, **card, "NSUBO": first["NSUBO"]})
    # A step's misfit is a mean, however few the devices. Few of them should outweigh less of what is usual.
    share = math.sqrt(min(len(np.unique(_fitted(points)["device"])) / _MANY_SIZES, 1.0))
    known = {name: (value, share * spread) for name, (value, spread) in usual.items()}
    known |= _usual_elsewhere(points, {**first, **card})
    known |= {"NSUBO": (first["NSUBO"], 1.0), "UO": (first["UO"], 0.3)}
    if np.isfinite(points["cgg"]).any():  # accumulation has shown the flat-band voltage
        known["VFBO"] = (card.get("VFBO", first["VFBO"]), 0.05)
    # These currents may be too small to see. They then stay near their estimates.
    known |= {name: (card[name], 3.0) for name in _SIZES_OF_LEAKS if card.get(name, 0) > 0}
    return {name: Expected(*pair) for name, pair in known.items()}


def admits(points: Points) -> Callable[[Values], bool]:
    """A card of the other polarity can only have come from the user, who is told so."""

    def test(card: Values) -> bool:
        if card.get("TYPE", 1) != points.polarity:
            kinds = ("a p", "an n")[:: points.polarity]
            raise UserError(f"The start card is for {kinds[0]} device, and these data are of {kinds[1]} device.")
        return True

    return test


def assumed(points: Points, card: Values) -> Values:
    return {} if "tox" in points.facts or "TOXO" not in card else {"TOXO": 1.3 * card["TOXO"]}


def _count(values: Array, ratio: float = 1.5) -> int:
    """Count the values that differ by this ratio or more."""
    count, last = 0, 0.0
    for value in np.unique(values).tolist():
        if value >= ratio * last:
            count, last = count + 1, value
    return count


def unseen(points: Points) -> list[str]:
    """Return the scaling terms for which the measured sizes are too few."""
    dc = _fitted(points)
    hot = dc.select(dc.regions["off-nominal"])
    lengths, widths = _count(dc["l"]), _count(dc["w"])
    names = [name for least, each in _NEED_LENGTHS.items() if lengths < least for name in each]
    names += [name for least, each in _NEED_WIDTHS.items() if widths < least for name in each]
    names += ["STVFBL", "STBETL", "STTHESATL", "STVFBLW", "STBETLW"] * (_count(hot["l"]) < 2)
    names += ["STVFBW", "STBETW", "STVFBLW", "STBETLW"] * (_count(hot["w"]) < 2)
    names += ["STIGO", "STA2O", "STBGIDLO"] * (not len(hot))
    return list(dict.fromkeys(names))


# The estimates that steps can name


def estimates(model: CardModel) -> dict[str, Estimate]:
    return {
        "large-device": large_device,
        "gate-current": partial(_gate_current, model),
        "ionisation": partial(_ionisation, model),
        "gidl": partial(_gidl, model),
        "junction": _junction_capacitance,
        "junction-current": partial(_junction_current, model),
    }


def _shortfall(model: CardModel, card: Values, points: Points, quantity: str, chosen: Mask) -> float:
    """Return the usual ratio of the chosen readings to the model's values, or 1 if they tell nothing."""
    if not len(own := thin(points.select(chosen), _SAMPLE)):
        return 1.0
    ratios = own[quantity] / model.evaluate([card], own, lambda: None)[0].get(quantity, np.nan)
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.median(ratios)) if len(ratios) else 1.0


def _gate_current(model: CardModel, points: Points, card: Values) -> Values:
    """Scale the channel's tunnelling to the current into the gate, and the overlap's to that out of it."""
    if card.get("IGINVLW") and card.get("IGOVW"):
        return {}
    into = (points["ig"] > 0) & (points["vov"] > 0)
    channel = _shortfall(model, {**card, "IGINVLW": 1.0, "IGOVW": 0.0}, points, "ig", into)
    overlap = _shortfall(model, {**card, "IGINVLW": 0.0, "IGOVW": channel}, points, "ig", points["ig"] < 0)
    return {"IGINVLW": channel, "IGOVW": channel * overlap}


def _ionisation(model: CardModel, points: Points, card: Values) -> Values:
    if "A1O" in card:
        return {}
    trial = {**card, "A1O": 1.0, "A2O": 20.0, "A3O": 0.8, "SWIGATE": 0.0, "SWGIDL": 0.0, "SWJUNCAP": 0.0}
    return {"A1O": _shortfall(model, trial, points, "ib", points["ib"] < 0), "A2O": 20.0, "A3O": 0.8}


def _gidl(model: CardModel, points: Points, card: Values) -> Values:
    if card.get("AGIDLW"):
        return {}
    first = {"BGIDLO": 30.0, "CGIDLO": 0.1}
    trial = {**card, **first, "AGIDLW": 1.0, "SWIGATE": 0.0, "SWJUNCAP": 0.0}
    return {"AGIDLW": _shortfall(model, trial, points, "ib", points["ib"] < 0), **first}


def _junction_capacitance(points: Points, card: Values) -> Values:
    """A part that these junctions cannot tell from the other gets a small value, where zero has no logarithm."""
    if "CJORBOT" in card or not (found := bsim.BSIM3.estimates["junction"](points, {})):
        return {}
    shape = {f"{name}{part}": found[old] for part in _PARTS for name, old in (("VBIR", "PB"), ("P", "MJ"))}
    return {"CJORBOT": max(found["CJ"], 1e-6), "CJORSTI": max(found["CJSW"], 1e-8 * found["CJ"]), **shape}


def _junction_current(model: CardModel, points: Points, card: Values) -> Values:
    """Scale the ideal current to the top of the forward curves, and generation to the reverse curves."""
    if "IDSATRBOT" in card:
        return {}
    ideal, slow = ({name: _SPECS[name].default for name in names} for names in (_IDEAL, _GENERATION))
    clear = np.abs(points["ij"]) > points.floors["ij"]
    top = np.isin(np.arange(len(points)), [run[-1] for run in points.runs()]) & (points["vbs"] > 0)
    scale = _shortfall(model, {**card, **ideal, **dict.fromkeys(slow, 0.0)}, points, "ij", clear & top)
    rest = _shortfall(model, {**card, **slow}, points, "ij", (points["vbs"] < 0) & (points["temp"] < _WARM))
    return {name: scale * x for name, x in ideal.items()} | {name: rest * x for name, x in slow.items()}
