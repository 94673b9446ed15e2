"""The level 1 card: its parameters and first values."""

from __future__ import annotations

import math

from workbench.data.dataset import Array
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.simulated import mos_card, read_mos_card, simulate_card
from workbench.extraction.cards.mos.square_law import evaluator, threshold_and_gain
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec as Spec
from workbench.models.builtin import mos1
from workbench.models.spice.reader import read_cards

_LINEAR = "Id-Vg of a wide, long device at a low drain voltage"
_BODY = "Id-Vg at three or more body biases"
_LENGTHS = "Id-Vg of two lengths of one width"
_OUTPUT = "Id-Vd well into saturation"

PARAMETERS = (
    Spec("VTO", "V", "Threshold at zero body bias", 0.0, (-50, 50), scale=0.1, settle=_LINEAR),
    Spec("KP", "A/V²", "Mobility times oxide capacitance", 2e-5, (1e-12, 1), log=True, settle=_LINEAR),
    Spec("GAMMA", "√V", "Body factor", 0.0, (0, 10), (0, 5), scale=0.1, settle=_BODY),
    Spec("PHI", "V", "Surface potential in strong inversion", 0.6, (0.2, 2), (0.3, 1.3), settle=_BODY),
    Spec("LAMBDA", "1/V", "Channel-length modulation", 0.0, (0, 2), (0, 1), scale=0.01, settle=_OUTPUT),
    Spec("LD", "m", "Shortening of the channel per side", 0.0, (-1e-5, 1e-5), scale=2e-8, settle=_LENGTHS),
    Spec("RD", "Ω", "Drain resistance", 0.0, (0, 1e6), scale=10, settle=_LENGTHS),
    Spec("RS", "Ω", "Source resistance", 0.0, (0, 1e6), scale=10, settle=_LENGTHS),
    Spec("TOX", "m", "Oxide thickness; with KP given it sets only the capacitances", 1e-7, (3e-10, 1e-5), log=True),
)


def _current(values: Values, points: Points) -> Array:
    tnom = points.facts.get("tnom")
    card = values if tnom is None else {"TNOM": tnom, **values}
    biases, sizes = (points["vgs"], points["vds"], points["vbs"]), (points["w"], points["l"], points["m"])
    return mos1.drain_current(card, *biases, *sizes, points["temp"], points.polarity)


def _threshold(points: Points, values: Values) -> Values:
    threshold, gain = threshold_and_gain(points)
    return {"VTO": points.polarity * threshold, "KP": gain}


def _start(points: Points) -> Values:
    tox = points.facts.get("tox")
    return {**_threshold(points, {}), **({"TOX": tox} if tox and math.isfinite(tox) else {})}


def _read(text: str) -> Values:
    """With the values that SPICE would derive from UO and NSUB, so that first estimates do not take their place."""
    values = read_mos_card(text, (1,))
    kind = next(c.kind for c in read_cards(text) if c.kind in ("nmos", "pmos") and c.parameters.get("LEVEL", 1) == 1)
    for alias, name in (("VT0", "VTO"), ("U0", "UO")):
        if alias in values:
            values[name] = values.pop(alias)
    whole = mos1.completed(values, 1 if kind == "nmos" else -1)
    return values | {name: whole[name] for name in ("VTO", "KP", "GAMMA", "PHI")}


MODEL = CardModel(
    name="mos1",
    title="MOS level 1 card",
    summary="The square-law model, for long channels and hand calculation, from Id-Vg and Id-Vd curves.",
    family=MOS,
    parameters=PARAMETERS,
    evaluate=evaluator(_current),
    start=_start,
    card=lambda values, points: mos_card(1, values, points),
    read=_read,
    simulate=simulate_card,
    estimates={"threshold": _threshold},
)
