"""The level 2 card, whose equations are left to ngspice: its parameters, and where their fit starts."""

from __future__ import annotations

from dataclasses import replace

from workbench.data.constants import BSIM_EPS_OX
from workbench.extraction.cards.mos import mos3
from workbench.extraction.cards.mos.simulated import read_mos_card, simulated_model
from workbench.extraction.cards.mos.square_law import threshold_and_gain
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec as Spec
from workbench.models.builtin.mos3 import complete

_HIGH_GATE = "a wide, long device in the linear region, up to a high gate voltage"
_OUTPUT = "output curves of a short and a long device"
_SPICE_TOX = 1e-7
_ALIASES = {"VT0": "VTO", "U0": "UO"}
_AS_LEVEL_3 = ("VTO", "UO", "TOX", "LD", "RS", "RD", "NSUB", "GAMMA", "PHI", "XJ", "DELTA", "VMAX", "NFS")

PARAMETERS = (
    *(spec for spec in mos3.PARAMETERS if spec.name in _AS_LEVEL_3),
    Spec("KP", "A/V²", "Gain factor, in place of that from UO and TOX", 2e-5, (1e-9, 1), log=True),
    Spec("UCRIT", "V/cm", "Gate field above which the mobility falls", 1e4, (1e2, 1e7), log=True, settle=_HIGH_GATE),
    Spec("UEXP", "", "Exponent of that fall", 0.1, (0, 1), scale=0.05, settle=_HIGH_GATE),
    Spec("NEFF", "", "Channel charge factor; more flattens saturation", 3, (0.01, 1e4), log=True, settle=_OUTPUT),
    Spec("LAMBDA", "1/V", "One slope in saturation for all lengths, in place of NEFF", 0.02, (0, 1), scale=0.01),
)


def _threshold(points: Points, values: Values) -> Values:
    """The mobility starts to fall within the sweep, or a fit would find no slope for UCRIT and UEXP."""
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
    """Levels 2 and 3 derive GAMMA and PHI from NSUB alike."""
    implied = complete({"TNOM": points.facts.get("tnom", 27.0), **values}, points.polarity)
    return {name: implied[name] for name in ("GAMMA", "PHI")}


def _read(text: str) -> Values:
    return {_ALIASES.get(name, name): value for name, value in read_mos_card(text, [2]).items()}


_PLAIN = simulated_model(
    "mos2",
    "MOS level 2 card",
    "Fits one SPICE level 2 card to devices of several sizes, with ngspice as the engine.",
    2,
    PARAMETERS,
    _start,
    {"threshold": _threshold, "body": _body},
)


def _rivals(values: Values) -> list[Values]:
    """XJ and NEFF can make up for most of a change in NSUB, and the misfit has several minima along that line."""
    powers = {name: power for name, power in (("NSUB", 1), ("XJ", 1), ("NEFF", -1)) if name in values}
    return [{name: values[name] * factor**power for name, power in powers.items()} for factor in (0.4, 2.5)]


MODEL = replace(_PLAIN, read=_read, rivals=_rivals)
