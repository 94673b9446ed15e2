"""The recipe for a level 2 card: where its fit starts, and where else it may end."""

from __future__ import annotations

from workbench.data.constants import BSIM_EPS_OX
from workbench.extraction.cards.mos import mos3
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.thresholds import threshold_and_gain
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import mos2
from workbench.models.builtin.mos3 import complete

_SPICE_TOX = 1e-7


def _threshold(points: Points, values: Values) -> Values:
    """Estimate the threshold and the mobility.

    The mobility starts to fall within the sweep, or a fit would find no slope for UCRIT and UEXP.
    """
    threshold, gain = threshold_and_gain(points)
    tox = values.get("TOX", _SPICE_TOX)
    knee = 0.25 * max(points.facts["supply"] - threshold, 0.1)
    return {
        "VTO": points.polarity * threshold,
        "UO": 1e4 * gain * tox / BSIM_EPS_OX,
        "UCRIT": knee / (3 * 100 * tox),  # silicon's permittivity is three times the oxide's
        "UEXP": 0.1,
    } | ({"KP": gain} if "KP" in values else {})


def _start(points: Points) -> Values:
    return {**mos3.MODEL.start(points), "NFS": 1e11, "VMAX": 8e4, "NEFF": 3.0}


def _body(points: Points, values: Values) -> Values:
    """Give GAMMA and PHI the values that follow from NSUB, which levels 2 and 3 derive alike."""
    implied = complete({"TNOM": points.facts.get("tnom", 27.0), **values}, points.polarity)
    return {name: implied[name] for name in ("GAMMA", "PHI")}


def _rivals(values: Values) -> list[Values]:
    """Return other starts.

    XJ and NEFF can make up for most of a change in NSUB, and the misfit has several minima along that line.
    """
    powers = {name: power for name, power in (("NSUB", 1), ("XJ", 1), ("NEFF", -1)) if name in values}
    return [{name: values[name] * factor**power for name, power in powers.items()} for factor in (0.4, 2.5)]


MODEL = CardModel(
    model=mos2.MODEL,
    title="MOS level 2 card",
    summary="Fits one SPICE level 2 card to devices of several sizes, with ngspice as the engine.",
    family=MOS,
    start=_start,
    estimates={"threshold": _threshold, "body": _body},
    rivals=_rivals,
)
