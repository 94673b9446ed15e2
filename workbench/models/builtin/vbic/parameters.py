"""The parameters of VBIC 1.2, and how other spellings and version 1.1.5 map to them."""

from __future__ import annotations

import math
from collections.abc import Mapping

# fmt: off
NEW_IN_1_2: dict[str, float] = {
    "XRBX": 0.0, "XRCX": 0.0, "XRBP": 0.0, "XIKF": 0.0, "ISRR": 1.0, "XISR": 0.0, "DEAR": 0.0, "EAP": 1.12,
    "VBBE": 0.0, "TVBBE1": 0.0, "TVBBE2": 0.0, "NBBE": 1.0, "TNBBE": 0.0, "IBBE": 1e-6, "QBM": 0.0, "NKF": 0.5,
    "VRT": 0.0, "ART": 0.1, "CCSO": 0.0,
}
DEFAULTS: dict[str, float] = {
    "TNOM": 27.0, "IS": 1e-16, "NF": 1.0, "NR": 1.0, "VEF": 0.0, "VER": 0.0, "IKF": 0.0, "IKR": 0.0,
    "IBEI": 1e-18, "NEI": 1.0, "IBEN": 0.0, "NEN": 2.0, "WBE": 1.0,
    "IBCI": 1e-16, "NCI": 1.0, "IBCN": 0.0, "NCN": 2.0, "AVC1": 0.0, "AVC2": 0.0,
    "RE": 0.0, "RBX": 0.0, "RBI": 0.1, "RCX": 0.0, "RCI": 0.1, "RS": 0.0, "RBP": 0.1,
    "VO": 0.0, "GAMM": 0.0, "HRCF": 1.0, "QCO": 0.0,
    "ISP": 0.0, "NFP": 1.0, "WSP": 1.0, "IKP": 0.0, "IBEIP": 0.0, "IBENP": 0.0,
    "IBCIP": 0.0, "NCIP": 1.0, "IBCNP": 0.0, "NCNP": 2.0,
    "FC": 0.9, "CJE": 0.0, "PE": 0.75, "ME": 0.33, "AJE": -0.5, "CBEO": 0.0,
    "CJC": 0.0, "CJEP": 0.0, "PC": 0.75, "MC": 0.33, "AJC": -0.5, "CBCO": 0.0,
    "CJCP": 0.0, "PS": 0.75, "MS": 0.33, "AJS": -0.5,
    "TF": 0.0, "QTF": 0.0, "XTF": 0.0, "VTF": 0.0, "ITF": 0.0, "TR": 0.0, "TD": 0.0,
    "KFN": 0.0, "AFN": 1.0, "BFN": 1.0, "RTH": 0.0, "CTH": 0.0, "DTEMP": 0.0,
    "EA": 1.12, "EAIE": 1.12, "EAIC": 1.12, "EAIS": 1.12, "EANE": 1.12, "EANC": 1.12, "EANS": 1.12,
    "XIS": 3.0, "XII": 3.0, "XIN": 3.0, "TNF": 0.0, "TAVC": 0.0,
    "XRE": 0.0, "XRBI": 0.0, "XRCI": 0.0, "XRS": 0.0, "XVO": 0.0,
    **NEW_IN_1_2,
}
"""A zero Early voltage, knee current, VO, HRCF, VTF, ITF, VRT, VBBE or RTH switches its effect off."""
ALIASES = {
    "TREF": "TNOM", "TN0M": "TNOM", "V0": "VO", "GAMMA": "GAMM", "CBE0": "CBEO", "CBC0": "CBCO", "CCS0": "CCSO",
    "QC0": "QCO", "XV0": "XVO", "DTMP": "DTEMP", "XRB": "XRBI", "XRC": "XRCI",
    "VERSION": "VERS", "REV": "VREV", "REVISION": "VREV", "VREF": "VREV",
}
# fmt: on
_SHARED_BEFORE_1_2 = {"XRBX": "XRBI", "XRCX": "XRCI", "XRBP": "XRCI", "EAP": "EA"}
_LEAST_OHMS = 0.01
NO_HEATING = 1e-6
"""The RTH that a card without self-heating is written with, so that ngspice keeps its thermal node."""


def completed(values: Mapping[str, float]) -> dict[str, float]:
    """Every parameter as ngspice takes it: defaults filled in, and the three inner resistors never below 10 mΩ."""
    card = {**DEFAULTS, **values}
    return card | {name: max(card[name], _LEAST_OHMS) for name in ("RCI", "RBI", "RBP")}


def from_card(parameters: Mapping[str, float]) -> dict[str, float]:
    """A card's parameters under their 1.2 names and meanings. Names that VBIC does not have pass through.

    >>> from_card({"LEVEL": 5, "VERSION": 1.1, "REV": 5, "XRB": 2.0, "AJE": 0.01})
    {'XRBI': 2.0, 'AJE': 0.05, 'XRBX': 2.0}
    """
    values = {ALIASES.get(name, name): value for name, value in parameters.items() if name != "LEVEL"}
    values |= {name: value for name, value in parameters.items() if name in DEFAULTS}
    if values.get("RTH") == NO_HEATING:
        values["RTH"] = 0.0
    version, revision = values.pop("VERS", 1.2), values.pop("VREV", 0)
    if version == 1.15 or (version, revision) == (1.1, 5):
        for new, old in _SHARED_BEFORE_1_2.items():
            if old in values:
                values.setdefault(new, values[old])
        for name in ("AJE", "AJC", "AJS"):  # 1.1.5 has AJ where 1.2 has 4 AJ²
            if values.get(name, 0.0) > 0:
                values[name] = math.sqrt(values[name]) / 2
    else:  # as ngspice reads them
        for both, outer in (("XRB", "XRBX"), ("XRC", "XRCX")):
            if both in parameters:
                values.setdefault(outer, parameters[both])
    return values
