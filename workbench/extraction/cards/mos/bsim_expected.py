"""The values near which the parameters of BSIM3 and BSIM4 stay, unless the curves say otherwise.

They are scaled by the data's own supply, oxide and least sizes, so that they suit any process. The names are BSIM3's,
and BSIM4's where BSIM3 has none.
"""

from __future__ import annotations

import numpy as np

from workbench.extraction.cards.strategy.model import Expected, Values
from workbench.extraction.cards.strategy.points import Points

FLAT_DSUB = 3e-4
"""With this DSUB the barrier lowering does not decay with length. BSIM3 has no other way to follow a pocket implant."""
_BODY = ("K2", "UC", "KETA", "ETAB", "PRWB", "CDSCB", "PDIBLCB", "DVT2", "K3B", "DWB", "LPEB")
_OTHER_LENGTH = 1.25  # a ratio
_VELOCITY = 1e5  # m/s
_MADE_UP = 0.6  # the share of the first-order loss of velocity that electrons do not have
_MICRON = 1e-6  # the size terms count lengths in this unit


def expected(points: Points, first: Values, card: Values) -> dict[str, Expected]:
    """Return what is expected of a `card`, given the `first` values that these points suggest.

    Nothing is expected of the effects of a size or a body bias that does not vary. They keep a start card's values.
    """
    dc = np.isfinite(points["id"])
    length, width, supply = float(points["l"][dc].min()), float(points["w"][dc].min()), float(points.facts["supply"])
    found, spans = _any_size(first, supply, length), {}
    if points["l"][dc].max() > length:
        found |= _short(first, supply, length) | _barrier(first, supply, length, card)
        spans["L"] = length / _MICRON
    if points["w"][dc].max() > width:
        found |= _narrow(first, supply, width, length)
        spans["W"] = 1.5 * width / _MICRON
    if len(spans) == 2:  # BSIM has next to no physics for a device that is both short and narrow
        spans["P"] = 2 * length * width / _MICRON**2
    for kind, span in spans.items():
        found |= {kind + name: Expected(0.0, span * drift) for name, drift in _drifts(first, supply).items()}
    if "L" in spans:
        found |= _velocity_saturation(points, {**first, **card}, found)
    return {name: each for name, each in found.items() if points.regions["body"].any() or not name.endswith(_BODY)}


def _near(first: Values, **spreads: float) -> dict[str, Expected]:
    return {name: Expected(first[name], spread) for name, spread in spreads.items()}


def _any_size(first: Values, supply: float, length: float) -> dict[str, Expected]:
    field = supply / first["TOX"]
    return {
        **_near(first, VTH0=0.1, K1=0.2, K2=0.05, NCH=0.7),
        **_near(first, U0=0.3, UA=0.5 / field, UB=0.3 / field**2, UC=0.3 / (field * supply)),
        **_near(first, VSAT=0.2, AGS=0.6 / supply, KETA=0.06 / supply, PDIBLC2=0.005, PSCBE1=1.0, PSCBE2=2.0),
        "VOFF": Expected(-0.1, 0.04),
        "NFACTOR": Expected(1.0, 0.5),
        "MINV": Expected(0.0, 1.0),
        "UD": Expected(0.0, 0.15 / first["TOX"] ** 2),
        "A0": Expected(1.0, 1.0),
        "DELTA": Expected(0.01, 0.015),
        "PCLM": Expected(1.0, 1.0),
        "PDIBLCB": Expected(0.0, 0.3 / supply),
        "PVAG": Expected(0.0, 1.0),
        "ALPHA1": Expected(0.0, 2.0),
        "BETA0": Expected(5 * supply, 0.3),
        "PDITS": Expected(0.0, 0.1),
        "DVTP0": Expected(0.0, 3 * length),
        "DVTP1": Expected(1 / supply, 2 / supply),
        "DVTP4": Expected(3.0, 0.7),
        "DVTP5": Expected(0.0, 0.03),
    }


def _short(first: Values, supply: float, length: float) -> dict[str, Expected]:
    gate_effect = first.get("PRWG", 0.0)
    return {
        **_near(first, RDSW=0.25 * first["RDSW"], DVT1=0.7, DVT2=0.15 / supply, PDIBLC1=0.2),
        "LINT": Expected(0.1 * length, 0.03 * length),
        "NLX": Expected(0.5 * length, 4 * length),
        "LPEB": Expected(0.0, 0.15 * length),
        "DVT0": Expected(1.0, 2.0),
        "DROUT": Expected(first.get("DROUT", 0.56), 0.7),
        "PRWG": Expected(gate_effect, (0.3 + 3 * gate_effect) / supply),
        "PRWB": Expected(0.0, 0.2),
        "CDSC": Expected(2.4e-4, 2e-3),
        "CDSCD": Expected(0.0, 2e-3 / supply),
        "CDSCB": Expected(0.0, 2e-3 / supply),
        "UP": Expected(0.0, 0.3),
        "LP": Expected(2 * length, 0.7),
    }


def _barrier(first: Values, supply: float, length: float, card: Values) -> dict[str, Expected]:
    term = {"LETA0": Expected(0.0, 0.02 * length / _MICRON)}
    if card.get("DSUB", 1.0) > 20 * FLAT_DSUB:
        return _near(first, DSUB=0.7, ETA0=0.1, ETAB=0.1 / supply) | term
    return {"DSUB": Expected(FLAT_DSUB, 0.3), "ETA0": Expected(0.0, 0.02), "ETAB": Expected(0.0, 0.01 / supply)} | term


def _velocity_saturation(points: Points, card: Values, found: dict[str, Expected]) -> dict[str, Expected]:
    """Return what decides the saturation current at the lengths between the longest and the shortest.

    In BSIM a carrier's velocity falls short in the first order of the field. That of electrons does so only in the
    second, which a term of AGS in 1/L makes up for. And without a length in between, only the shortest tells VSAT.
    """
    wide = points["l"][points.groups["wide"]]
    between = (wide > _OTHER_LENGTH * wide.min()) & (_OTHER_LENGTH * wide < wide.max())
    terms = {} if between.any() else {"LVSAT": Expected(0.0, 0.15 * found["LVSAT"].spread)}
    if points.polarity > 0:
        field = 2 * _VELOCITY / (1e-4 * card["U0"]) * _MICRON
        bulk_charge = max(card["K1"] * card.get("A0", 1.0) / 2, 0.2)
        term = _MADE_UP / (field * bulk_charge)
        terms["LAGS"] = Expected(term, max(0.4 * term, found["LAGS"].spread) if between.any() else 0.1 * term)
    return terms


def _narrow(first: Values, supply: float, width: float, length: float) -> dict[str, Expected]:
    k3 = 0.04 * (width + first["W0"]) / first["TOX"]  # shifts the narrowest device's threshold by about 40 mV
    return {
        **_near(first, W0=1.0, K3=k3),
        "K3B": Expected(0.0, k3 / supply),
        "WINT": Expected(0.03 * width, 0.04 * width),
        "WW": Expected(0.0, 0.25 * width**0.5),
        "LW": Expected(0.0, 0.08 * length * width**0.5),
        "DWG": Expected(0.0, 0.05 * width / supply),
        "DWB": Expected(0.0, 0.05 * width),
        "B0": Expected(0.0, 0.3 * width),
    }


def _drifts(first: Values, supply: float) -> dict[str, float]:
    """Return how far its term in 1/L may take each parameter, from a long device to the shortest."""
    field = supply / first["TOX"]
    return {
        **{"VTH0": 0.03, "K1": 0.05, "K2": 0.03, "VOFF": 0.02, "NFACTOR": 0.3},
        **{"U0": 0.15 * first["U0"], "UA": 0.15 / field, "UB": 0.08 / field**2, "UC": 0.1 / (field * supply)},
        **{"VSAT": 0.1 * first["VSAT"], "A0": 0.4, "AGS": 0.6 / supply, "KETA": 0.06 / supply},
        **{"DELTA": 0.015, "PDIBLC2": 0.01},
    }
