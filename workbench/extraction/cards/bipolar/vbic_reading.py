"""Other people's cards as VBIC 1.2 values: VBIC 1.2 and 1.1.5 with their aliases, and Gummel-Poon by conversion."""

from __future__ import annotations

import math

from workbench.data.errors import UserError
from workbench.extraction.cards.strategy.model import Values
from workbench.models.builtin.vbic import DEFAULTS, from_card
from workbench.models.spice.reader import read_cards

_VBIC_LEVELS = (4, 5, 9)
# fmt: off
_GUMMEL_POON_ALIASES = {
    "VA": "VAF", "VB": "VAR", "IK": "IKF", "NK": "NKF", "PE": "VJE", "ME": "MJE", "PC": "VJC", "MC": "MJC",
    "CCS": "CJS", "CSUB": "CJS", "PS": "VJS", "MS": "MJS", "TREF": "TNOM", "NLE": "NE", "NLC": "NC",
}
_GUMMEL_POON_DEFAULTS = {
    "IS": 1e-16, "BF": 100.0, "BR": 1.0, "NF": 1.0, "NR": 1.0, "NE": 1.5, "NC": 2.0, "VJE": 0.75, "MJE": 0.33,
    "VJC": 0.75, "MJC": 0.33, "VJS": 0.75, "MJS": 0.0, "XCJC": 1.0, "FC": 0.5, "EG": 1.11, "XTI": 3.0, "XTB": 0.0,
    "TNOM": 27.0,
}
_RENAMED = {
    "TNOM": "TNOM", "NF": "NF", "NR": "NR", "NKF": "NKF", "ISE": "IBEN", "NE": "NEN", "ISC": "IBCN", "NC": "NCN",
    "RE": "RE", "RC": "RCX", "CJE": "CJE", "VJE": "PE", "MJE": "ME", "VJC": "PC", "MJC": "MC", "CJS": "CJCP",
    "VJS": "PS", "MJS": "MS", "FC": "FC", "XTF": "XTF", "VTF": "VTF", "TF": "TF", "TR": "TR", "KF": "KFN", "AF": "AFN",
}
# fmt: on
_ON, _OFF = 0.7, -1.0
"""The volts on the injecting and on the collecting junction at which the two models' Early effects are matched."""


def read_vbic(text: str) -> dict[str, float]:
    """The values of the text's VBIC card or, if it has none, of its Gummel-Poon card."""
    cards = [card for card in read_cards(text) if card.kind in ("npn", "pnp")]
    for levels, convert in ((_VBIC_LEVELS, _from_vbic), ((0, 1), from_gummel_poon)):
        suitable = [card for card in cards if card.parameters.get("LEVEL", 1) in levels]
        if len(suitable) > 1:
            raise UserError(
                f"The text has {len(suitable)} bipolar cards. Copy the one you need into a file of its own."
            )
        if suitable:
            return convert(suitable[0].parameters)
    raise UserError("The text has no VBIC card (npn or pnp, level 4, 5 or 9) and no Gummel-Poon card (level 1).")


def _from_vbic(card: Values) -> dict[str, float]:
    return {"TNOM": DEFAULTS["TNOM"], "IS": DEFAULTS["IS"]} | from_card(card)


def from_gummel_poon(card: Values) -> dict[str, float]:
    """The VBIC values that come closest to a Gummel-Poon card (McAndrew et al., "VBIC95").

    The Early effect agrees at one forward and one reverse bias only, and IRB has no counterpart.
    """
    gp = _GUMMEL_POON_DEFAULTS | {_GUMMEL_POON_ALIASES.get(key, key): value for key, value in card.items()}
    if bad := [name for name in ("IS", "BF", "BR", "NF", "NR", "NE", "NC", "VJE", "VJC") if gp[name] <= 0]:
        raise UserError(f"{bad[0]} must be above zero on a Gummel-Poon card.")
    for leak, multiple in (("ISE", "C2"), ("ISC", "C4")):
        if multiple in gp:
            gp.setdefault(leak, gp[multiple] * gp["IS"])
    values = {new: gp[old] for old, new in _RENAMED.items() if old in gp}
    values |= early_voltages(gp.get("VAF", 0.0), gp.get("VAR", 0.0), values)
    # The base charges differ by this factor at the forward bias; the currents that it divides make up for it.
    factor = _linear_charge(values) * (1 - _OFF * _inverse(gp.get("VAF", 0.0)) - _ON * _inverse(gp.get("VAR", 0.0)))
    values |= {name: factor * gp[name] for name in ("IS", "IKF", "IKR", "ITF") if name in gp}
    if "TR" in values:
        values["TR"] /= factor
    outer = min(gp.get("RBM", math.inf), base := gp.get("RB", 0.0))
    values |= {"QBM": 1.0, "RBX": outer, "RBI": base - outer, "RCI": 0.0}
    values |= {"IBEI": gp["IS"] / gp["BF"], "NEI": gp["NF"], "IBCI": gp["IS"] / gp["BR"], "NCI": gp["NR"]}
    if "CJC" in gp:
        values |= {"CJC": gp["CJC"] * gp["XCJC"], "CJEP": gp["CJC"] * (1 - gp["XCJC"])}
    if "PTF" in gp:
        values["TD"] = math.radians(gp["PTF"]) * gp.get("TF", 0.0)
    return values | temperature_rules(gp["EG"], gp["XTI"], gp["XTB"], values)


def temperature_rules(gap: float, xti: float, xtb: float, values: Values) -> dict[str, float]:
    """VBIC takes the root of the ideality of each temperature factor, which Gummel-Poon does for the leaks only."""
    forward, base = values.get("NF", 1.0), values.get("NEI", 1.0)
    return {
        "EA": gap * forward,
        "XIS": xti * forward,
        "EAIE": gap * base,
        "EAIC": gap * values.get("NCI", 1.0),
        "XII": (xti - xtb) * base,
        "EANE": gap,
        "EANC": gap,
        "XIN": xti - xtb * values.get("NEN", 2.0),
    }


def early_voltages(forward: float, reverse: float, values: Values) -> dict[str, float]:
    """VEF and VER that give the output conductances of VAF and VAR, with the junctions of `values`. 0 is none."""
    over_forward, over_reverse = _inverse(forward), _inverse(reverse)
    if max(over_forward, over_reverse) * _ON > 0.9:
        raise UserError("VAF and VAR are too small to be Early voltages: give more than 0.8 V, or 0 for none.")
    slope_f = over_forward / (1 - _OFF * over_forward - _ON * over_reverse)
    slope_r = over_reverse / (1 - _ON * over_forward - _OFF * over_reverse)
    (qe_on, _), (qe_off, ce_off) = (_depletion(v, values, "E") for v in (_ON, _OFF))
    (qc_on, _), (qc_off, cc_off) = (_depletion(v, values, "C") for v in (_ON, _OFF))
    # c / V = slope * (1 + qe / VER + qc / VEF) in each direction is linear in 1 / VEF and 1 / VER.
    a, b, c, d = cc_off - slope_f * qc_off, -slope_f * qe_on, -slope_r * qc_on, ce_off - slope_r * qe_off
    if (determinant := a * d - b * c) <= 0:
        return {"VEF": forward, "VER": reverse}
    found = {"VEF": slope_f * d - b * slope_r, "VER": a * slope_r - c * slope_f}
    return {name: determinant / value for name, value in found.items() if value > 0}


def _inverse(voltage: float) -> float:
    return 1 / voltage if voltage > 0 else 0.0


def _linear_charge(values: Values) -> float:
    """VBIC's q1 at the forward bias."""
    emitter, collector = _depletion(_ON, values, "E")[0], _depletion(_OFF, values, "C")[0]
    return 1 + emitter * _inverse(values.get("VER", 0.0)) + collector * _inverse(values.get("VEF", 0.0))


def _depletion(v: float, values: Values, junction: str) -> tuple[float, float]:
    """Charge and capacitance over the zero-bias capacitance."""
    potential, grading = values.get(f"P{junction}", 0.75), min(values.get(f"M{junction}", 0.33), 0.999)
    beyond = max(v - min(values.get("FC", 0.9), 0.999) * potential, 0.0)
    left = 1 - (v - beyond) / potential
    capacitance, rise = left**-grading, grading * beyond / (potential * left)
    charge = potential * (1 - left ** (1 - grading)) / (1 - grading)
    return charge + capacitance * beyond * (1 + rise / 2), capacitance * (1 + rise)
