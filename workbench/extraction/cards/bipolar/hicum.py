"""The recipe for a HICUM/L2 card. It compares what VBIC's does, in a few more regions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data import Dataset
from workbench.data.words import listed
from workbench.extraction.cards.bipolar import hicum_estimates as first
from workbench.extraction.cards.bipolar import vbic
from workbench.extraction.cards.bipolar.estimates import empty_card
from workbench.extraction.cards.bipolar.scaling import follow, scalable
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Quantities, Target, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Cause, Notice
from workbench.models.builtin import hicum_l2
from workbench.models.builtin.hicum_l2_circuit import least_transit_time

_FAMILY = vbic.RECIPE.family
_BEYOND = 2.0  # times the highest measured Vcb, up to which a card must hold together
_LEAST_POINTS = 3
_CLEAR = 30.0  # times the noise
_OFF, _ON = 0.25, 0.4  # V on a junction
_UNLIMITED = 1e-3  # of the substrate's largest current; the resistance of a larger one's path is not RSU

_REGIONS = {
    "substrate-on": "Only the substrate junction conducts, and not yet through much resistance.",
    "parasitic": "Bottomed, with all three currents measured and a tenth of Ib or more leaving by the substrate.",
    "tunnelling": "The emitter junction is reverse biased, with a base current well above the noise.",
}
# fmt: off
_SHOWN_BY = {
    ("cbe",): ("CJEP0", "CBEPAR", "FBEPAR"),
    ("cbc", "rf-hot"): ("CJCX0", "VDCX", "ZCX", "CBCPAR"),
    ("ccs", "rf-hot"): ("CJS0", "VDS", "ZS", "CSCP0"),
    ("cbe", "ft"): ("CJEI0", "VDEI", "ZEI"),
    ("cbc", "ft"): ("CJCI0", "VDCI", "ZCI"),
    ("ft",): ("T0", "DT0H", "TBVL", "AJEI", "ALT0", "QP0", "FDQR0", "VCBAR", "ICBAR"),
    ("ft", "backward"): ("TR",),
    ("backward",): ("MCF",),
    ("parasitic",): ("ITSS",),
    ("rf-hot",): ("ALIT", "ALQF", "FBEPAR", "FBCPAR", "RSU", "CSU"),
    ("heated",): ("RTH", "ZETARTH"),
    ("heated", "off-nominal"): (
        "VGB", "VGE", "ZETACT", "ZETABET", "DVGBE", "ZETARE", "ZETARBX", "ZETARCX", "ZETACI", "ALVS", "ALT0", "ALFAV",
        "ALQAV",
    ),
    ("avalanche",): ("FAVL", "QAVL", "KAVL", "ALFAV", "ALQAV"),
    ("bottomed",): ("IBCIS", "MBCI", "IBCXS", "MBCX", "VGC"),
}
"""A step frees these parameters only if the data have points in one of those regions."""
# fmt: on
_NO_CHARGES = (
    "HICUM's currents depend on its charges, and these data do not give {}. The card has guesses that only shape the "
    "DC curves, so it is not fit for AC or transient analyses. Add S-parameters, both cold and against the bias."
)


def _gather(datasets: Sequence[Dataset], settings: Any) -> Points:
    points = _FAMILY.gather(datasets, settings)
    regions, ic, ib = dict(points.regions), points["ic"], points["ib"]
    off = regions["dc"] & (points["vbe"] < _OFF) & (points["vbc"] < _OFF)
    substrate = off & (np.nan_to_num(points["vse"]) - points["vce"] > _ON) & (-ic > _CLEAR * points.floors["ic"])
    substrate &= -ic > 3 * np.abs(np.nan_to_num(ib))
    regions["substrate-on"] = substrate & (-ic < max(_UNLIMITED * (-ic[substrate]).max(initial=0.0), 1e-6))
    regions["tunnelling"] = off & (points["vbe"] < -_OFF) & (points["vce"] > -_OFF)
    regions["tunnelling"] &= (-ib > _CLEAR * points.floors["ib"]) & ~(np.abs(ic) > -0.3 * ib)
    lost = ic + ib + points["ie"]
    regions["parasitic"] = regions["bottomed"] & (lost > 0.1 * ib) & (ib > _CLEAR * points.floors["ib"])
    regions["parasitic"] &= regions["parasitic"].sum() >= _LEAST_POINTS
    absent = [needed for needed in _SHOWN_BY if not any(regions[name].any() for name in needed)]
    unseen = tuple(name for needed in absent for name in _SHOWN_BY[needed])
    notices = points.notices
    if regions["on"].any() and (guessed := [name for name in ("CJEI0", "CJCI0", "T0") if name in unseen]):
        notices += (Notice("charges-assumed", _NO_CHARGES.format(listed(guessed)), cause=Cause.CANNOT_TELL),)
    facts = {**points.facts, "unseen": unseen}
    columns = {**points.columns, "isub": np.where(regions["parasitic"], -lost, np.nan)}
    return replace(points, columns=columns, regions=regions, facts=facts, notices=notices)


def _derived(points: Points, quantities: Quantities) -> Quantities:
    lost = quantities["ic"] + quantities["ib"] + quantities["ie"]
    return {**vbic.RECIPE.derived(points, quantities), "isub": -lost}


def _admits(points: Points) -> Callable[[Values], bool]:
    """Refuse a card whose transit time turns negative at some bias, since ngspice finds no operating point there."""
    vcb = _BEYOND * float(np.nanmax(-points["vbc"], initial=1.0))
    return lambda values: least_transit_time(values, vcb) >= 0


def _sparing(estimate: Estimate) -> Estimate:
    """Make an estimate that leaves alone what the card has already, as the user's start may."""

    def missing(points: Points, card: Values) -> Values:
        return {name: value for name, value in estimate(points, card).items() if not card.get(name)}

    return missing


RECIPE = CardModel(
    model=hicum_l2.MODEL,
    title="HICUM/L2 card",
    summary="Fits HICUM/L2 2.4, with high-current effects, self-heating and delays, to an npn or pnp transistor.",
    family=replace(
        _FAMILY,
        gather=_gather,
        regions={**_FAMILY.regions, **_REGIONS},
        targets=(*_FAMILY.targets, Target("log-isub", "isub", log=True)),
    ),
    start=empty_card,
    estimates={
        "cbe": _sparing(first.emitter_capacitance),
        "cbc": _sparing(first.collector_capacitance),
        "ccs": _sparing(first.substrate_capacitance),
        "charges": _sparing(first.charges),
        "low-current": _sparing(first.transfer_current),
        "base-currents": _sparing(first.base_currents),
        "resistances": _sparing(first.resistances),
        "avalanche": _sparing(first.avalanche),
        "self-heating": _sparing(first.self_heating),
        "high-currents": _sparing(first.high_currents),
        "network": _sparing(first.network),
        "substrate": _sparing(first.substrate_diode),
        "tunnelling": _sparing(first.tunnelling),
        "parasitic": _sparing(first.parasitic),
        "temperature": _sparing(first.temperature),
    },
    admits=_admits,
    derived=_derived,
    expected=first.expected,
)
"""The recipe for one transistor."""

# The whole inner transistor follows one law, since its currents depend on the ratios of its charges.
_LAWS = {
    **follow("IC", "C10", 2),
    **follow("IC", "QP0 CJEI0 CJCI0 QAVL ICH ICBAR IBCIS"),
    **follow("IC", "RCI0", -1),
    **follow("IB", "IBEIS IREIS IBEPS IREPS IBETS"),
    **follow("CE", "CJEP0 CBEPAR"),
    **follow("CC", "CJCX0 CBCPAR IBCXS ITSS"),
    **follow("CS", "CJS0 CSCP0 CSU ISCS"),
    **follow("CS", "RSU", -1),
    **follow("RE", "RE", -1),
    **follow("RB", "RBX RBI0", -1),
    **follow("RC", "RCX", -1),
    **follow("TH", "RTH", -1),
    **follow("TH", "CTH"),
}
MODEL = scalable(RECIPE, _LAWS)
