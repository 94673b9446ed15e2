"""The recipe for a PSP card: where its fit starts, what restrains it, and the estimates that its steps can name."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.data import Mask, UserError
from workbench.data.constants import EPS_OX, EPS_SI, Q, thermal_voltage
from workbench.extraction.cards.mos import bsim
from workbench.extraction.cards.mos.psp_usual import (
    JUNCTION_PARTS,
    fitted,
    oxide,
    unseen,
    usual_elsewhere,
    usual_in_channel,
)
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Expected, Values
from workbench.extraction.cards.strategy.objective import thin
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.methods.dc.mos_data import roughness
from workbench.models.builtin.psp import PARAMETERS

_MANY_SIZES = 12
_INTRINSIC = 1.1e16  # m⁻³
_SPECS = {spec.name: spec for spec in PARAMETERS}
_SAMPLE = 200  # points, for an estimate that evaluates the model
_ABOVE_RIPPLE = 8.0  # times its median size
_WARM = 80.0  # °C; above this, the ideal current rivals generation in reverse bias
_IDEAL = tuple(f"IDSATR{part}" for part in JUNCTION_PARTS)
_GENERATION = tuple(f"{name}{part}" for name in ("CSRH", "CTAT") for part in JUNCTION_PARTS)
_SIZES_OF_LEAKS = ("IGINVLW", "IGOVW", "A1O", "AGIDLW", *_IDEAL, *_GENERATION)


def prepared(points: Points) -> Points:
    """Name the terms that these sizes cannot show, and give each output curve a floor above its own ripple.

    In saturation the slope of a noisy curve changes sign, and its logarithm would then outweigh all else.
    """
    floor = np.full(len(points), points.floors["id"])
    for run in points.runs(points.regions["output"] & points.regions["saturation"]):
        if len(ripple := roughness(points["vds"][run], points["id"][run])):
            floor[run] = np.maximum(floor[run], _ABOVE_RIPPLE * np.median(ripple))
    columns, facts = {**points.columns, "floor-id": floor}, {**points.facts, "unseen": tuple(unseen(points))}
    return replace(points, columns=columns, facts=facts)


def start(points: Points) -> dict[str, float]:
    """Return first values for all that shapes the drain current at the main temperature."""
    card = {"TYPE": float(points.polarity), "SWNUD": 2.0, "TOXO": oxide(points), "VFBO": -1.0}
    card["TR"] = float(points.facts["tnom"])
    card |= {name: value for name, (value, _) in usual_elsewhere(points, card).items() if name in ("NPO", "LOV")}
    card |= large_device(points, card)
    return {name: value for name, (value, _) in usual_in_channel(points, card).items()} | card


def large_device(points: Points, card: Values) -> dict[str, float]:
    """Estimate the doping, the threshold and the mobility of the largest device, by the textbook's equations."""
    tox = card.get("TOXO") or oxide(points)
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


def expected(points: Points, card: Values) -> dict[str, Expected]:
    first = start(points)
    usual = usual_in_channel(points, {**first, **card, "NSUBO": first["NSUBO"]})
    # A step's misfit is a mean, however few the devices. Few of them should outweigh less of what is usual.
    share = math.sqrt(min(len(np.unique(fitted(points)["device"])) / _MANY_SIZES, 1.0))
    known = {name: (value, share * spread) for name, (value, spread) in usual.items()}
    known |= usual_elsewhere(points, {**first, **card})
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
    """Return another plausible oxide, if its thickness is only a guess."""
    return {} if "tox" in points.facts or "TOXO" not in card else {"TOXO": 1.3 * card["TOXO"]}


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
    shape = {f"{name}{part}": found[old] for part in JUNCTION_PARTS for name, old in (("VBIR", "PB"), ("P", "MJ"))}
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
