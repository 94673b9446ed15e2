"""The VBIC 1.2 card: what its steps compare, and how it is written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data.dataset import Array, Dataset
from workbench.extraction.cards.bipolar.common import empty_card, evaluator, simulate_card
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.bipolar.vbic_parameters import PARAMETERS
from workbench.extraction.cards.bipolar.vbic_reading import read_vbic
from workbench.extraction.cards.bipolar.vbic_start import ESTIMATES
from workbench.extraction.cards.strategy.bench_flaws import Addition
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Target, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin.vbic import card_text, circuit
from workbench.models.engines.bipolar.network import Circuit, Flows

_SOFT = 0.3  # of the base current that Ic and the best beta imply
_WORKING = 0.33  # of the best beta
_OFFSET = 0.08  # V; below it Ic passes through zero
_ASIDE = 0.3  # the weight of saturation and reverse operation
_SPAN = 0.2  # V
_OFF = 0.25  # V
_ROBUST = ("ic", "ib", "ie")
_OUTLIER = 0.03  # a larger misfit counts by its size, not by its square (Huber)
_GUMMEL_WEIGHT = 3.0  # the plot at Vbc = 0 has few points beside the output curves

_REGIONS = {
    "moderate": "Forward active, below high injection and clear of avalanche.",
    "cool": "Forward active and below high injection, avalanche included.",
    "bottomed": "The collector junction conducts: forward saturation, and reverse operation.",
    "backward": "Reverse operation with the collector junction on, above the noise.",
    "working": "Forward active, up to the current at which beta has fallen to a third of its best.",
    "heated": "Working, if an npn was measured at several Vbc. ngspice 39 gets the heating of a pnp wrong.",
    "operating": "Working and clear of avalanche, or bottomed; also fT up to its peak, and the two inner capacitances.",
}


def _base_noise(points: Points) -> Array:
    """What flows on each curve while the transistor is off; the least of these where a curve doesn't tell."""
    noise, off = np.full(len(points), np.nan), (np.abs(points["vbe"]) < _OFF) & (points["vbc"] < _OFF)
    off &= np.isfinite(points["ib"]) & (points["ib"] != 0)
    for curve in np.unique(points["curve"][off]):
        own = points["curve"] == curve
        noise[own] = 1.5 * np.median(np.abs(points["ib"][own & off]))
    return np.where(np.isnan(noise), np.nanmin(noise, initial=points.floors["ib"]), noise)


def _gather(datasets: Sequence[Dataset], settings: Any) -> Points:
    """The family's points, with the regions above and with Ib in units that stay finite where avalanche reverses it."""
    points = BIPOLAR.gather(datasets, settings)
    regions, ic = points.regions, points["ic"]
    ib = np.where(np.isfinite(points["ib_forced"]), points["ib_forced"], points["ib"])
    on = regions["on"]
    active = on & ~regions["saturation"]
    unit = noise = np.full(len(points), settings.noise) if settings.noise else _base_noise(points)
    working = active.copy()
    if (clean := active & ~regions["avalanche"] & (ib > 10 * noise) & (ic > 0)).any():
        beta = ic[clean] / ib[clean]
        best = float(np.quantile(beta, 0.9))
        unit = np.hypot(noise, _SOFT * np.where(regions["on"] & np.isfinite(ic), ic, 0.0) / best)
        working &= ~(ic > ic[clean][beta >= _WORKING * best].max())
    cool, safe = active & ~regions["high"], working & ~regions["avalanche"]
    backward = regions["reverse-on"] | regions["reverse-active"]
    bottomed = backward | on & regions["saturation"] & (points["vce"] > _OFFSET)
    vbc = points["vbc"][working & np.isfinite(points["vbc"])]
    added = {
        "moderate": cool & ~regions["avalanche"],
        "cool": cool,
        "backward": backward,
        "working": working,
        "heated": working & (points.polarity > 0 and len(vbc) > 0 and np.ptp(vbc) > _SPAN),
        "bottomed": bottomed,
        "operating": safe | bottomed | regions["ft-rising"] | regions["cbe"] | regions["cbc"],
    }
    weight = np.where(regions["gummel"] & regions["vbc0"], _GUMMEL_WEIGHT, np.where(bottomed, _ASIDE, 1.0))
    columns = {**points.columns, "ib_unit": unit, "weight": weight}
    columns |= {f"{name}_misfit": 0 * points[name] for name in _ROBUST}
    floors = {**points.floors, **{f"{name}_misfit": 1.0 for name in _ROBUST}}
    return replace(points, columns=columns, regions={**regions, **added}, floors=floors)


def _as_in_ngspice(values: Values, temp: Any) -> Circuit:
    """ngspice 39 takes its AC capacitances without the self-heating. A card with a CTH gets the published model."""
    published = circuit(values, temp)
    if not values.get("RTH") or values.get("CTH"):
        return published

    def flows(v: Any, charges: bool) -> Flows:
        heated = published.flows(v, charges)
        if not charges:
            return heated
        cold = published.flows(lambda *nodes: 0.0 if nodes == ("dt",) else v(*nodes), True)
        return Flows(heated.currents, cold.charges)

    return replace(published, flows=flows)


_evaluate_circuit = evaluator(_as_in_ngspice)


def _evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
    found = [dict(each) for each in _evaluate_circuit([{**empty_card(points), **card} for card in cards], points, poll)]
    for name in _ROBUST:
        unit = points["ib_unit"] if name == "ib" else points.floors.get(name, 1.0)
        measured = np.arcsinh(points[name] / unit)
        for each in found:
            miss = np.arcsinh(each[name] / unit) - measured
            each[f"{name}_misfit"] = points["weight"] * miss * np.sqrt(2 / (1 + np.hypot(1, miss / _OUTLIER)))
    return found


def _card(values: Values, points: Points) -> str:
    return card_text({**empty_card(points), **values}, points.polarity)


def _flaws(points: Points) -> list[Addition]:
    """The family's, also as what they add to the robust misfits while these are small."""
    units = {name: points["ib_unit"] if name == "ib" else points.floors.get(name, 1.0) for name in _ROBUST}
    slopes = {name: points["weight"] / np.hypot(points[name], unit) for name, unit in units.items()}
    return [
        Addition(flaw, typical, {**effect, **{f"{n}_misfit": effect[n] * slopes[n] for n in _ROBUST if n in effect}})
        for flaw, typical, effect in BIPOLAR.flaws(points)
    ]


MODEL = CardModel(
    name="vbic",
    title="VBIC 1.2 card",
    summary="Fits VBIC 1.2, with quasi-saturation, avalanche and self-heating, to an npn or pnp transistor.",
    family=replace(
        BIPOLAR,
        gather=_gather,
        flaws=_flaws,
        regions={**BIPOLAR.regions, **_REGIONS},
        targets=(*BIPOLAR.targets, *(Target(f"robust-{name}", f"{name}_misfit", per_point=True) for name in _ROBUST)),
    ),
    parameters=PARAMETERS,
    evaluate=_evaluate,
    start=empty_card,
    card=_card,
    read=read_vbic,
    simulate=simulate_card,
    estimates=ESTIMATES,
)
