"""diode: the recipe for a diode's whole card, with the direct estimates from which its steps start.

Each current and capacitance is a sum of terms in proportion to the area and the perimeter. So once the exponents are
guessed, the sizes of the terms follow from a linear fit in which none may be negative.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from workbench.data import Array
from workbench.data.constants import KELVIN, thermal_voltage
from workbench.extraction.cards.diode.family import DIODES
from workbench.extraction.cards.strategy.model import CardModel, Expected, Values
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points
from workbench.extraction.methods.dc.diode_iv import direct_estimate
from workbench.models.builtin.spice_diode import MODEL

_SEED = 0.02  # the least share that a term starts with, since a search cannot find one that has no effect


def _seen(points: Points, *names: str) -> list[str]:
    return [name for name in names if name not in points.facts["unseen"]]


def _sizes(points: Points, whole: str, by_area: str, by_perimeter: str) -> dict[str, Array]:
    """Return what each of a quantity's terms is multiplied by, for those that the data can show."""
    sizes = {whole: np.ones(len(points)), by_area: points["area"], by_perimeter: points["pj"]}
    return {name: sizes[name] for name in _seen(points, *sizes)}


def _shares(terms: Mapping[str, Array], wanted: Array, scale: Array) -> dict[str, float]:
    """Return the positive factors with which the terms add up to `wanted`, by errors relative to `scale`."""
    from scipy.optimize import nnls

    design = np.nan_to_num(np.column_stack(list(terms.values())) / scale[:, None], posinf=0.0, neginf=0.0)
    largest = np.abs(design).max(axis=0) + 1e-300
    found = nnls(design / largest, np.nan_to_num(wanted / scale))[0]
    return dict(zip(terms, (np.maximum(found, _SEED) / largest).tolist(), strict=True))


def _growth(points: Points, energy: float, exponent: float = 0.0) -> Array:
    """Return the logarithm of SPICE's factor for temperature, at an ideality of 1."""
    ratio = (points["temp"] + KELVIN) / (points.facts["tnom"] + KELVIN)
    return np.asarray((ratio - 1) * energy / thermal_voltage(points["temp"]) + exponent * np.log(ratio))


def _current(points: Points, card: Values) -> Array:
    return DIODE.evaluate([card], points, lambda: None)[0]["i"]


def _start(points: Points) -> Values:
    values = {"N": 1.0, "EG": 1.11, "XTI": 3.0}
    if points.regions["cv"].any():
        values |= (
            {"VJ": 0.8, "M": 0.4} | dict.fromkeys(_seen(points, "PHP"), 0.8) | dict.fromkeys(_seen(points, "MJSW"), 0.3)
        )
    if (broken := points.regions["breakdown"]).any():
        values["IBV"] = min(10.0 ** math.floor(math.log10(-points["i"][broken].min())), 1e-3)
    return values


def _capacitance(points: Points, card: Values) -> Values:
    fall = (1 - np.minimum(points["v"], 0.3) / 0.8) ** -0.4
    terms = {name: size * fall for name, size in _sizes(points, "CJO", "CJ", "CJSW").items()}
    return _shares(terms, points["c"], points["c"])


def _capacitance_law(points: Points, card: Values) -> Values:
    """Start from slopes that are usual in silicon."""
    usual = {"CTA": 8e-4, "CTP": 8e-4, "TPB": 1.5e-3, "TPHP": 1.5e-3}
    return {name: card.get(name, usual[name]) for name in _seen(points, *usual)}


def _diffusion(points: Points, card: Values) -> Values:
    """Take N and the resistance of each curve from its regression, and then the laws of size and temperature."""
    vt, resistance, idealities = thermal_voltage(points["temp"]), np.full(len(points), np.nan), []
    for rows in points.runs():
        own = rows[: max(2 * len(rows) // 3, 5)]  # high injection may spoil the top
        fits = (direct_estimate(points["v"][at], points["i"][at], float(vt[at[0]])) for at in (rows, own))
        if len(rows) > 3 and (found := min(fits, key=lambda fit: max(fit[1], 0.02))[0]):
            idealities.append(found["N"])
            bend = found["N"] * vt[rows] / points["i"][rows].max()
            drop = (points["v"][rows] - found["N"] * vt[rows] * np.log1p(points["i"][rows] / found["IS"]))[-1]
            resistance[rows] = np.maximum(drop / points["i"][rows][-1], 1e-2 * bend)
    if not idealities:
        return {}
    n, known = float(np.median(idealities)), np.isfinite(resistance)
    points, vt, resistance = points.select(known), vt[known], resistance[known]
    with np.errstate(divide="ignore"):
        series = {"RS": np.ones(len(points)), "RSA": 1 / points["area"]}
    values = {"N": n} | _shares({name: series[name] for name in _seen(points, *series)}, resistance, resistance)
    drop = points["i"] * resistance / (n * vt)
    saturation = points["i"] / np.expm1(np.clip(points["v"] / (n * vt) - drop, 0.1, 600))
    sizes = _sizes(points, "IS", "JS", "JSW")
    if _seen(points, "EG"):
        logs = n * np.log(saturation) - _growth(points, 0.0, card.get("XTI", 3.0))
        each = [points["device"] == device for device in np.unique(points["device"])]
        if not any(np.ptp(points["temp"][own]) > SAME_TEMPERATURE for own in each):
            each, logs = [np.ones(len(points), dtype=bool)], logs - n * np.log(next(iter(sizes.values())))
        design, weight = np.column_stack([_growth(points, 1.0), *each]), 1 / (1 + drop)
        values["EG"] = float(np.linalg.lstsq(design * weight[:, None], logs * weight, rcond=None)[0][0])
    saturation /= np.exp(_growth(points, values.get("EG", card.get("EG", 1.11)), card.get("XTI", 3.0)) / n)
    return values | _shares(sizes, saturation, saturation * (1 + drop))


def _best_term(
    points: Points, card: Values, sizes: Mapping[str, Array], trials: Iterable[tuple[dict[str, float], Array]]
) -> Values:
    """Return the values of the current that best makes up what the card lacks without it.

    Each trial has the exponents, and the current that these give per unit of each of the `sizes`.
    """
    known = _current(points, {name: x for name, x in card.items() if name not in sizes})
    scale, found = np.maximum(np.abs(points["i"]), points["floor-i"]), []
    for exponents, unit in trials:
        factors = _shares({name: size * unit for name, size in sizes.items()}, points["i"] - known, scale)
        total = known + unit * sum(factors[name] * size for name, size in sizes.items())
        found.append((np.nan_to_num(np.log(total / points["i"]) ** 2, nan=1e3).mean(), factors | exponents))
    return min(found, key=lambda pair: pair[0])[1]


def _recombination(points: Points, card: Values) -> Values:
    """Try a few idealities above that of diffusion."""
    vt, energy, trials = thermal_voltage(points["temp"]), card.get("EGR", card.get("EG", 1.11)), []
    growth = _growth(points, energy, card.get("XTI", 3.0))
    for n in np.clip(card.get("N", 1.0) * np.array([1.6, 2.0, 2.5]), 1.6, 7.0).tolist():
        exponents = dict.fromkeys(_seen(points, "NR", "NRSW"), n) | dict.fromkeys(_seen(points, "EGR"), energy)
        trials.append((exponents, np.expm1(np.minimum(points["v"] / (n * vt), 300)) * np.exp(growth / n)))
    return _best_term(points, card, _sizes(points, "ISR", "JSR", "JSRSW"), trials)


def _knee(points: Points, card: Values) -> Values:
    """Start where high injection lowers the largest current by a tenth, with a perimeter that is like the area."""
    name, size = ("JKF", points["area"]) if points.facts["scalable"] else ("IKF", 1.0)
    alike = {"NS": card.get("N", 1.0), "EGSW": card.get("EG", 1.11), name: 100 * float((points["i"] / size).max())}
    return {each: card.get(each, alike[each]) for each in _seen(points, *alike)}


def _leakage(points: Points, card: Values) -> Values:
    """Try a few rates of growth with voltage and with temperature."""
    vt, trials = thermal_voltage(points["temp"]), []
    energies = (0.0, 0.2, 0.4, 0.6, 0.8) if _seen(points, "ETUN") else (card.get("ETUN", 0.0),)
    for folds, energy in itertools.product((0.3, 1.0, 2.0, 4.0, 8.0), energies):
        n = float(-(points["v"] / vt).min()) / folds
        exponents = {"NTUN": n} | dict.fromkeys(_seen(points, "ETUN"), energy)
        trials.append((exponents, -np.expm1(-points["v"] / (n * vt)) * np.exp(_growth(points, energy))))
    return _best_term(points, card, _sizes(points, "ITUN", "JTUN", "JTUNSW"), trials)


def _breakdown(points: Points, card: Values) -> Values:
    """Regress the junction's voltage on the logarithm of the current, and on the temperature."""
    current, warmer = -points["i"], points["temp"] - points.facts["tnom"]
    resistance = card.get("RS", 0.0) + (card["RSA"] / points["area"] if "RSA" in card else 0.0)
    folds = thermal_voltage(points["temp"]) * np.log(current / card.get("IBV", 1e-3))
    terms = {"BV": np.ones(len(points)), "NBV": folds} | dict.fromkeys(_seen(points, "TCV"), -warmer)
    inner = -points["v"] - current * resistance
    if len(points) <= len(terms):
        return {"BV": float(inner.mean()), "NBV": 1.0}
    found = np.linalg.lstsq(np.column_stack(list(terms.values())), inner, rcond=None)[0]
    return dict(zip(terms, found.tolist(), strict=True))


def _transit_time(points: Points, card: Values) -> Values:
    """Give the diffusion capacitance what the depletion capacitance leaves."""
    without, unit = (q["c"] for q in DIODE.evaluate([{**card, "TT": t} for t in (0.0, 1e-9)], points, lambda: None))
    return _shares({"TT": (unit - without) / 1e-9}, points["c"] - without, points["c"])


def _expected(points: Points, card: Values) -> Mapping[str, Expected]:
    """Return what is usual of the exponents that curves seldom tell from their neighbours."""
    alike = {"NS": Expected(card.get("N", 1.0), 0.02), "EGSW": Expected(card.get("EG", 1.11), 0.03)}
    return alike | {"XTI": Expected(3.0, 1.0), "PHP": Expected(0.8, 0.3), "MJSW": Expected(0.3, 0.15)}


DIODE = CardModel(
    MODEL,
    "Diode card",
    "SPICE's whole diode from I-V and C-V curves, over temperature, area and perimeter, with leakage and breakdown.",
    DIODES,
    _start,
    {
        "capacitance": _capacitance,
        "capacitance-law": _capacitance_law,
        "diffusion": _diffusion,
        "recombination": _recombination,
        "knee": _knee,
        "leakage": _leakage,
        "breakdown": _breakdown,
        "transit-time": _transit_time,
    },
    expected=_expected,
)
