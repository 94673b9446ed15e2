"""The models that a simulator has built in: how ngspice selects each, its parameters, and ngspice's defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from workbench.data.errors import UserError
from workbench.models.parameters import respelt
from workbench.models.spice.dialects.netlist import Model


@dataclass(frozen=True)
class Family:
    """`name` is that of the method that fits it, where there is one.

    `known` has the parameters that mean the same in every simulator. It is empty for a model whose authors publish its
    code, which fixes all its names. `implied` has ngspice's defaults, where other simulators have different ones.
    `refinements` are terms without which the model is still of use. They are left out, with a comment.
    """

    name: str
    title: str
    kinds: tuple[str, ...]
    levels: tuple[int, ...]
    known: frozenset[str] = frozenset()
    implied: Mapping[str, float] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    refinements: frozenset[str] = frozenset()


def _names(words: str, prefixes: tuple[str, ...] = ("",)) -> frozenset[str]:
    return frozenset(prefix + word for word in words.split() for prefix in prefixes)


_MOS, _BIPOLAR, _SIZED = ("nmos", "pmos"), ("npn", "pnp"), ("", "L", "W")
_AROUND = "RSH JS PB CJ MJ CJSW MJSW CGSO CGDO CGBO KF AF"
_LEVEL_1 = f"{_AROUND} VTO KP GAMMA PHI RD RS CBD CBS IS TOX NSUB NSS TPG LD UO FC TNOM"
_LEVEL_1_IMPLIED = {"TNOM": 27.0, "LD": 0.0, "CGSO": 0.0, "CGDO": 0.0, "CGBO": 0.0}
_MOS_ALIASES = {"VT0": "VTO", "U0": "UO", "TREF": "TNOM"}
_BSIM1 = "VFB PHI K1 K2 ETA X2E X3E X2MZ MUS X2MS X3MS U0 X2U0 U1 X2U1 X3U1 N0 NB ND"
_BSIM2 = (
    "VFB PHI K1 K2 ETA0 ETAB MU0B MUS0 MUSB MU20 MU2B MU2G MU30 MU3B MU3G MU40 MU4B MU4G UA0 UAB UB0 UBB U10 U1B U1D "
    "N0 NB ND VOF0 VOFB VOFD AI0 AIB BI0 BIB VGHIGH VGLOW"
)
_BSIM_WHOLE = f"{_AROUND} PBSW TOX VDD DL DW TEMP XPART"
# fmt: off
_BSIM2_IMPLIED = {
    "VFB": -1.0, "PHI": 0.75, "K1": 0.8, "TOX": 0.03, "VDD": 5.0, "VGG": 5.0, "VBB": -5.0, "TEMP": 27.0, "MU0": 400.0,
    "MUS0": 500.0, "MU20": 1.5, "MU30": 10.0, "UA0": 0.2, "U10": 0.1, "N0": 1.4, "NB": 0.5, "VOF0": 1.8,
    "VGHIGH": 0.2, "VGLOW": -0.15,
}
_GUMMEL_POON = (
    "IS NF BF ISE NE NR BR ISC NC VAF VAR IKF IKR NKF RE RB RBM IRB RC CJE VJE MJE CJC VJC MJC CJS VJS MJS XCJC FC "
    "TF XTF ITF VTF PTF TR EG XTI XTB KF AF TNOM SUBS"
)
_VBIC = (
    "TNOM IS NF NR VEF VER IKF IKR IBEI NEI IBEN NEN WBE IBCI NCI IBCN NCN AVC1 AVC2 RE RBX RBI RCX RCI RS RBP VO GAMM "
    "HRCF QCO ISP NFP WSP IKP IBEIP IBENP IBCIP NCIP IBCNP NCNP FC CJE PE ME AJE CBEO CJC CJEP PC MC AJC CBCO CJCP PS "
    "MS AJS TF QTF XTF VTF ITF TR TD KFN AFN BFN RTH CTH DTEMP EA EAIE EAIC EAIS EANE EANC EANS XIS XII XIN TNF TAVC "
    "XRE XRBI XRCI XRS XVO XRBX XRCX XRBP XIKF ISRR XISR DEAR EAP VBBE TVBBE1 TVBBE2 NBBE TNBBE IBBE QBM NKF VRT ART "
    "CCSO VERS"
)
FAMILIES = (
    Family("diode", "diode", ("d",), (1,),
           _names("IS N RS TT CJO VJ M FC CJSW PHP MJSW FCS JSW BV IBV IKF EG XTI KF AF TNOM"),
           {"VJ": 1.0, "EG": 1.11}, {"CJ0": "CJO", "TREF": "TNOM"},
           _names("ISR NR NBV TCV JTUN NTUN KEG XTITUN TRS1 TRS2 TLEVC CTA TPB")),
    Family("mos1", "MOS level 1", _MOS, (1,), _names(f"{_LEVEL_1} LAMBDA"),
           _LEVEL_1_IMPLIED | {"CJ": 0.0}, _MOS_ALIASES),
    Family("mos2", "MOS level 2", _MOS, (2,), _names(f"{_LEVEL_1} LAMBDA XJ DELTA VMAX NFS UCRIT UEXP NEFF"),
           _LEVEL_1_IMPLIED | {"TOX": 1e-7, "UO": 600.0, "UCRIT": 1e4}, _MOS_ALIASES),
    Family("mos3", "MOS level 3", _MOS, (3,), _names(f"{_LEVEL_1} XJ DELTA VMAX NFS THETA ETA KAPPA WD XL XW"),
           _LEVEL_1_IMPLIED | {"CJ": 0.0, "TOX": 1e-7, "UO": 600.0, "KAPPA": 0.2}, _MOS_ALIASES),
    Family("bsim1", "BSIM1", _MOS, (4,), _names(_BSIM1, _SIZED) | _names(f"{_BSIM_WHOLE} MUZ"),
           dict.fromkeys(_BSIM1.split(), 0.0) | {"TEMP": 27.0}),
    Family("bsim2", "BSIM2", _MOS, (5,), _names(_BSIM2, _SIZED) | _names(f"{_BSIM_WHOLE} VGG VBB MU0"), _BSIM2_IMPLIED),
    Family("bsim3", "BSIM3", _MOS, (8, 49), implied={"VERSION": 3.3, "TNOM": 27.0, "CAPMOD": 3.0, "XPART": 0.0}),
    Family("bsim4", "BSIM4", _MOS, (14, 54), implied={"VERSION": 4.8, "TNOM": 27.0}),
    Family("soi", "BSIMSOI 4", _MOS, (10, 58, 70, 70450), implied={"VERSION": 4.4, "TNOM": 27.0}),
    Family("gummel-poon", "Gummel-Poon", _BIPOLAR, (1, 0), _names(_GUMMEL_POON),
           {"TNOM": 27.0, "EG": 1.11, "MJE": 0.33, "MJC": 0.33, "MJS": 0.0}, {"TREF": "TNOM"}),
    Family("vbic", "VBIC", _BIPOLAR, (4, 9), _names(_VBIC), {"TNOM": 27.0}),
    Family("hicum", "HICUM/L2", _BIPOLAR, (8,), implied={"TNOM": 27.0}),
)
# fmt: on


def family_of(model: Model) -> Family:
    level = model.values.get("LEVEL", 1)
    if family := next((each for each in FAMILIES if model.kind in each.kinds and level in each.levels), None):
        return family
    raise UserError(f"{model.name} is of kind {model.kind} and level {level:g}, which has no known counterpart.")


def stated_values(model: Model, family: Family) -> dict[str, float]:
    """Return the values under their usual names, without the level, and with the defaults that simulators differ in."""
    values = dict(respelt({key: value for key, value in model.values.items() if key != "LEVEL"}, family.aliases))
    implied = dict(family.implied)
    if family.name in ("mos1", "mos2", "mos3") and not values.get("NSUB"):
        # Other simulators assume a doping, and derive from it what ngspice then leaves at these values or switches off.
        values.pop("NSUB", None)
        implied |= {"VTO": 0.0, "GAMMA": 0.0, "PHI": 0.6}
        if family.name == "mos1":
            implied |= {"UO": 600.0} if values.get("TOX") else {"KP": 2e-5}
        elif family.name == "mos3":
            values |= {"XJ": 0.0, "KAPPA": 0.0}
        elif values.get("LAMBDA"):
            values["XJ"] = 0.0
        else:
            raise UserError(
                f"{model.name} has neither NSUB nor LAMBDA, so other simulators would derive a slope in saturation "
                "from a doping of their own. Give one of the two a value."
            )
    if family.name == "vbic" and values.get("RTH", 0.0) <= 1e-6:  # this much only keeps ngspice 39's thermal node
        values.pop("RTH", None)
    return values | {key: value for key, value in implied.items() if key not in values}
