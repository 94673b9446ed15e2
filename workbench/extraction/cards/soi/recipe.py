"""The recipe for BSIMSOI: BSIM3's for the channel, with physical first values for the film, and soi-bjt."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from workbench.data.constants import BSIM_EPS_OX, BSIM_EPS_SI, BSIM_Q
from workbench.extraction.cards.mos.bsim import BSIM3
from workbench.extraction.cards.soi import bipolar
from workbench.extraction.cards.soi.family import SOI
from workbench.extraction.cards.soi.gathering import thermal_resistance
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.misfit import Misfit
from workbench.extraction.cards.strategy.model import CardModel, Expected, T, Values
from workbench.extraction.cards.strategy.objective import thin
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin.bsimsoi import MODEL

_SPECS = {spec.name: spec for spec in MODEL.parameters}
_SURFACE_POTENTIAL, _FLAT_BAND = 0.9, -1.0  # V, under a gate that is doped like the source
_IONISING_FIELD = {1: 2.6e8, -1: 4e8}  # V/m, for electrons and for holes
_IONISING_SHARE = 0.3  # of the current, at an endless drain voltage
_DOPING = 5e17  # cm⁻³, at which the junctions have the values below
_JUNCTIONS = {"ISBJT": 3e-7, "ISDIF": 3e-8, "ISREC": 4e-3, "NRECF0": 2.0, "NDIODE": 1.0, "AHLI": 2e-15, "LN": 1.5e-6}
_JUNCTIONS |= {"ISTUN": 8e-3, "NTUN": 30.0, "VTUN0": 3.0}  # generation, which grows with the depleted width
_WARMING = {"KT1": -0.24, "KT2": 0.0, "UTE": -1.5, "UA1": 0.0, "UB1": 0.0, "UC1": 0.0, "AT": 2e4}
"""Silicon's usual response, which self-heating needs even if no other temperature was measured."""
_SPREADS = {
    **{"ALPHA0": 5.0, "BETA0": 0.03, "BETA1": 0.1, "BETA2": 0.7, "VDSATII0": 0.1, "SII0": 0.4, "SII1": 0.5},
    **{"SIID": 0.3, "ESATII": 1.0, "LII": 1e-7, "FBJTII": 0.7, "TII": 0.5, "KETA": 0.4, "KETAS": 0.5, "LKETA": 0.1},
    **{"ISBJT": 2.0, "ISDIF": 2.0, "ISREC": 2.5, "NRECF0": 0.2, "NDIODE": 0.03, "AHLI": 2.0, "LN": 1.0},
    **{"KT1": 0.1, "KT2": 0.03, "UTE": 0.4, "UA1": 1e-9, "UB1": 1e-18, "AT": 2e4, "PRT": 100.0, "KT1L": 1e-8},
    **{"ISTUN": 3.0, "NTUN": 1.5, "VTUN0": 1.5, "BGIDL": 0.7, "EGIDL": 0.4, "PBSWG": 0.15, "MJSWG": 0.15},
}


def _own(values: Mapping[str, T]) -> dict[str, T]:
    """Return those of BSIM3's values that BSIMSOI has, in its spelling."""
    return {own: value for name, value in values.items() if (own := MODEL.spice.aliases.get(name, name)) in _SPECS}


def _start(points: Points) -> dict[str, float]:
    """Return a value for all that BSIMSOI would otherwise take from one old process."""
    first = _own(BSIM3.start(points)) | {"TSI": points.facts["tsi"], "TBOX": points.facts["tbox"]}
    first["XJ"] = min(first["XJ"], first["TSI"])
    if "K2" in points.facts["unseen"]:  # no body bias, so the threshold must tell the doping
        depletion = max(points.polarity * first["VTH0"] - _FLAT_BAND - _SURFACE_POTENTIAL, 0.15)
        first["K1"] = depletion / math.sqrt(_SURFACE_POTENTIAL)
        doping = (first["K1"] * BSIM_EPS_OX / first["TOX"]) ** 2 / (2e6 * BSIM_Q * BSIM_EPS_SI)
        first["NCH"] = float(np.clip(doping, 1e16, 5e18))
    junctions = _JUNCTIONS | {"ISBJT": _JUNCTIONS["ISBJT"] * _DOPING / first["NCH"]}
    # An abrupt junction through the film, and an overlap of a twentieth of the shortest gate.
    capacitances = {"CJSWG": 1e-7 * math.sqrt(1e6 * BSIM_Q * BSIM_EPS_SI * first["NCH"] / 2 / 0.95), "PBSWG": 0.95}
    overlap = BSIM_EPS_OX / first["TOX"] * min(0.05 * points.facts["shortest"], 3e-8)
    capacitances |= {"CGSO": overlap + 1e-10, "CGSL": 0.0, "CF": 0.0, "CAPMOD": 3.0}
    return first | _ionisation(first, points.polarity) | junctions | capacitances | _WARMING | {"RBODY": 0.0}


def _ionisation(first: Values, polarity: int) -> dict[str, float]:
    """Make BSIMSOI's law that of the lucky electron: a share A exp(-l E / (Vds - Vdsat)), where l² = 3 TOX XJ."""
    volts, offset = _IONISING_FIELD[polarity] * math.sqrt(3 * first["TOX"] * first["XJ"]), _SPECS["VDSATII0"].default
    beta1 = offset / volts
    alpha = max(_IONISING_SHARE * math.exp(-1 / beta1), 1e-15)
    return {"ALPHA0": alpha, "BETA0": 0.0, "BETA1": beta1, "BETA2": offset * beta1, "VDSATII0": offset, "FBJTII": 0.5}


def _expected(points: Points, values: Values) -> dict[str, Expected]:
    first, heat = _start(points), thermal_resistance(points.facts)
    found = _own(BSIM3.expected(points, values))
    found |= {name: Expected(first.get(name, _SPECS[name].default), spread) for name, spread in _SPREADS.items()}
    found |= {name: Expected(first[name], spread) for name, spread in (("K1", 0.2), ("NCH", 0.7), ("XJ", 0.5))}
    # A negative UA can stand in for the inversion layer's thickness, and would then take U0 far from the true mobility.
    found["UA"] = Expected(first["UA"], 0.2 * first["TOX"] / points.facts["supply"])
    return found | {"RTH0": Expected(heat, heat / 2)}


def _scanned(points: Points, values: Values, target: str) -> Values:
    """Return the best ALPHA0 among several decades. A search would find no slope where nothing ionises."""
    points = thin(points, 150)
    misfit, alphas = Misfit(SOI, points, Step(targets={target: 1})), values["ALPHA0"] * 10.0 ** np.arange(-4, 4.1)
    found = BSIMSOI.evaluate([{**values, "ALPHA0": alpha} for alpha in alphas], points, lambda: None)
    errors = np.array([np.mean(np.abs(misfit(quantities))) for quantities in found])
    return {} if np.isnan(errors).all() else {"ALPHA0": float(alphas[np.nanargmin(errors)])}


def _kink(points: Points, values: Values) -> Values:
    """A measured body current has told ALPHA0 better than a scan can."""
    return {} if points.facts["ionising"] else _scanned(points, values, "id")


def _no_ionisation(points: Points, values: Values) -> Values:
    """Lower ALPHA0 until the card's body current hides in the measured one, if that shows no ionisation."""
    points = thin(points.select(np.isfinite(points["ib"]) & (points["vbs"] <= 0)), 300)
    if not len(points) or points.facts["ionising"] or not values.get("ALPHA0"):
        return {}
    with_it, without = BSIMSOI.evaluate([values, {**values, "ALPHA0": 0.0}], points, lambda: None)
    excess = np.max((without["ib"] - with_it["ib"]) / (np.abs(points["ib"]) + points.floors["ib"]))
    return {"ALPHA0": values["ALPHA0"] / excess} if excess > 1 else {}


def _junction_capacitance(points: Points, values: Values) -> Values:
    at_zero = points["cj"] * np.sqrt(np.maximum(1 - points["vbs"] / 0.9, 0.1))
    return {"CJSWG": 1e-7 * float(np.median(at_zero / points["area"]))}


def _reverse_leakage(points: Points, values: Values) -> Values:
    area = 2 * points["w"] * points["m"] * values.get("TSI", _SPECS["TSI"].default)
    return {"ISTUN": float(np.median(-points["ij"] / area)) / 3}


def _gidl(points: Points, values: Values) -> Values:
    """Scale a leakage of the usual shape to the measured one."""
    first = {"AGIDL": 1e-9, "BGIDL": 1e9, "EGIDL": 0.5}
    with_it, without = BSIMSOI.evaluate([{**values, **first}, {**values, "AGIDL": 0.0}], points, lambda: None)
    top = int(np.argmin(points["ib"]))
    added = with_it["ib"][top] - without["ib"][top]
    return first | {"AGIDL": float(1e-9 * points["ib"][top] / added)} if added < 0 else {}


BSIMSOI: CardModel = CardModel(
    model=MODEL,
    title="BSIMSOI card",
    summary="The whole card of a partially depleted SOI MOSFET: channel, body effect, impact ionisation, self-heating, "
    "bipolar transistor, junctions and capacitances, as far as they were measured. It needs ngspice.",
    family=SOI,
    start=_start,
    estimates={
        "bipolar": bipolar.extracted,
        "ionisation": lambda points, values: _scanned(points, values, "log-ib"),
        "no-ionisation": _no_ionisation,
        "kink": _kink,
        "heating": lambda points, values: {"RTH0": values.get("RTH0") or thermal_resistance(points.facts) / 2},
        "reverse-leakage": _reverse_leakage,
        "gidl": _gidl,
        "junction": _junction_capacitance,
        "overlap": BSIM3.estimates["overlap"],
    },
    admits=BSIM3.admits,
    expected=_expected,
)
