"""The parameters of PSP 103's global model that a fit can tell. The equations come from the user's Verilog-A source.

A name that ends in O holds for a wide, long device. Those in L, W and LW go with 1 µm / L, 1 µm / W and both, and one
in EXP is the power of 1 µm / L. See Gildenblat et al., "PSP: An Advanced Surface-Potential-Based MOSFET Model for
Circuit Simulation".
"""

from __future__ import annotations

import math

from workbench.models.builtin.bsim3 import BODY, LENGTHS, LINEAR, OUTPUT, WEAK, WIDTHS
from workbench.models.model import Values
from workbench.models.parameters import ParameterSpec, decades, linear

_CORNER = "Id-Vg and Id-Vd on devices that are both short and narrow"
_HOT = "Id-Vg of a wide, long device at two more temperatures"
_HOT_SHORT = "Id-Vg and Id-Vd of both a long and a short device at another temperature"
_HOT_NARROW = "Id-Vg of narrow devices at another temperature"
_GATE_CV = "the C-V of a long gate against all other terminals, from accumulation to inversion"
_OVERLAP = "the gate-to-channel C-V of wide devices of two lengths, from accumulation to inversion"
_TUNNEL = "the gate current of a large device, with the channel on and off"
_IONISATION = "the body current against Vg at a high drain voltage, on a long and a short device"
_GIDL = "the body current with the gate below the source and the drain high"
_JUNCTION_CV = "the C-V of two junctions, one with a large area and one with a long perimeter"
_JUNCTION_IV = "the forward and reverse current of those two junctions, at several temperatures"


def _term(name: str, text: str, settle: str, reach: float = 2.0, scale: float = 0.1, unit: str = "") -> ParameterSpec:
    """Declare a term that is absent at zero, and may have either sign."""
    return linear(name, unit, text, 0.0, -reach, reach, scale, settle)


def _power(name: str, default: float, settle: str) -> ParameterSpec:
    return linear(name, "", f"Power of the length in {name.removesuffix('EXP')}", default, 0.1, 4, 1, settle)


def _switch(name: str, text: str, most: int = 1) -> ParameterSpec:
    return ParameterSpec(name, "", text, 0.0, (0, most), scale=1.0)


_THRESHOLD = (
    decades("TOXO", "m", "Gate oxide thickness", 2e-9, 5e-10, 1e-6, _GATE_CV, aliases=("TOX",)),
    linear("LAP", "m", "Length lost at each end", 0, -1e-6, 2e-6, 2e-8, LENGTHS),
    linear("WOT", "m", "Width lost at each edge", 0, -2e-6, 2e-6, 3e-8, WIDTHS),
    linear("VFBO", "V", "Flat-band voltage", -1, -5, 5, 0.3, _GATE_CV),
    _term("VFBL", "Change of the flat-band voltage with length", LENGTHS, scale=0.03, unit="V"),
    _term("VFBW", "Change of the flat-band voltage with width", WIDTHS, scale=0.03, unit="V"),
    _term("VFBLW", "Change of the flat-band voltage in a small device", _CORNER, scale=0.003, unit="V"),
    decades("NSUBO", "m⁻³", "Doping of the substrate", 3e23, 1e20, 1e25, BODY),
    _term("NSUBW", "Change of the doping with width", WIDTHS),
    decades("WSEG", "m", "Reach of that change from the edges", 1e-8, 1e-9, 1e-5, WIDTHS),
    decades("NPCK", "m⁻³", "Doping of the pockets", 1e24, 1e19, 3e25, LENGTHS),
    _term("NPCKW", "Change of the pockets' doping with width", _CORNER),
    decades("WSEGP", "m", "Reach of that change from the edges", 1e-8, 1e-9, 1e-5, _CORNER),
    decades("LPCK", "m", "Length of a pocket", 1e-8, 1e-9, 1e-5, LENGTHS),
    _term("LPCKW", "Change of a pocket's length with width", _CORNER),
    _term("FOL1", "Loss of body effect in a short channel, first order", LENGTHS, scale=0.05),
    _term("FOL2", "Loss of body effect in a short channel, second order", LENGTHS, scale=0.005),
    linear("DPHIBO", "V", "Offset of the bulk potential, which shifts the threshold", 0, -0.7, 2, 0.2, LINEAR),
    _term("DPHIBL", "Change of that offset with length", LENGTHS, unit="V"),
    _power("DPHIBLEXP", 1, LENGTHS),
    _term("DPHIBW", "Change of that offset with width", WIDTHS, scale=0.03, unit="V"),
    _term("DPHIBLW", "Change of that offset in a small device", _CORNER, scale=0.003, unit="V"),
    _switch("SWNUD", "Doping that varies with depth: 0 for none, 1 in currents, 2 in charges too", 2),
    linear("GFACNUDO", "", "Body effect deep in the substrate, over that at the surface", 1, 0.05, 3, 0.5, BODY),
    _term("GFACNUDL", "Change of that ratio with length", LENGTHS),
    _power("GFACNUDLEXP", 1, LENGTHS),
    _term("GFACNUDW", "Change of that ratio with width", WIDTHS, scale=0.05),
    linear("VSBNUDO", "V", "Body bias at which the body effect begins to change", 0, 0, 10, 0.5, BODY),
    decades("DVSBNUDO", "V", "Range of body bias over which it changes", 1, 0.2, 20, BODY),
    linear("DNSUBO", "1/V", "Rise of the effective doping with the gate voltage", 0, 0, 1, 0.05, BODY),
    linear("VNSUBO", "V", "Gate voltage at which that rise begins", 0, -5, 10, 0.5, BODY),
    decades("NPO", "m⁻³", "Doping of the polysilicon gate", 1e26, 1e25, 1e28, _GATE_CV),
)
_WEAK_INVERSION = (
    linear("CTO", "", "Widening of the swing by interface states", 0, 0, 3, 0.1, WEAK),
    linear("CTL", "", "Change of CTO with length", 0, -0.5, 3, 0.05, WEAK),
    _power("CTLEXP", 1, LENGTHS),
    _term("CTW", "Change of CTO with width", WIDTHS),
    _term("CTLW", "Change of CTO in a small device", _CORNER, scale=0.01),
    decades("CFL", "", "Barrier lowering by the drain, at a length of 1 µm", 1e-3, 1e-7, 3, WEAK),
    _power("CFLEXP", 2, LENGTHS),
    _term("CFW", "Change of the barrier lowering with width", _CORNER),
    linear("CFBO", "1/V", "Body effect on the barrier lowering", 0, 0, 1, 0.3, WEAK),
    linear("CFDO", "1/V", "Levelling of the barrier lowering at high Vds", 0, 0, 20, 0.5, WEAK),
    decades("PSCEL", "", "Widening of the swing in a short channel, at 1 µm", 1e-4, 1e-9, 3, WEAK),
    _power("PSCELEXP", 2, LENGTHS),
    _term("PSCEW", "Change of that widening with width", _CORNER),
    linear("PSCEBO", "1/V", "Body effect on that widening", 0, 0, 1, 0.3, WEAK),
    linear("PSCEDO", "1/V", "Drain bias effect on that widening", 0, 0, 10, 0.3, WEAK),
)
_MOBILITY = (
    decades("UO", "m²/Vs", "Low-field mobility", 0.05, 5e-4, 0.3, LINEAR),
    linear("FBET1", "", "Loss of mobility in the pockets", 0, -0.9, 20, 0.5, LENGTHS),
    _term("FBET1W", "Change of that loss with width", _CORNER, 5),
    decades("LP1", "m", "Reach of that loss along the channel", 1e-8, 1e-9, 3e-5, LENGTHS),
    _term("LP1W", "Change of that reach with width", _CORNER),
    linear("FBET2", "", "Second loss of mobility towards the channel's ends", 0, -0.9, 20, 0.5, LENGTHS),
    decades("LP2", "m", "Reach of the second loss", 1e-8, 1e-9, 3e-5, LENGTHS),
    _term("BETW1", "Change of the mobility with width", WIDTHS),
    _term("BETW2", "Change of the mobility with width that reaches further", WIDTHS),
    decades("WBET", "m", "Reach of BETW2 from the edges", 1e-9, 1e-9, 1e-5, WIDTHS),
    decades("MUEO", "m/V", "Loss of mobility by the vertical field", 0.5, 0.01, 30, LINEAR),
    _term("MUEW", "Change of MUEO with width", WIDTHS),
    decades("THEMUO", "", "Power of the field in that loss", 1.5, 0.3, 6, LINEAR),
    decades("FETAO", "", "Weight of the inversion charge in the vertical field", 1, 0.1, 10, BODY),
    linear("CSO", "", "Coulomb scattering", 0, 0, 20, 0.5, LINEAR),
    linear("CSL", "", "Change of CSO with length", 0, -2, 20, 0.2, LENGTHS),
    _power("CSLEXP", 1, LENGTHS),
    _term("CSW", "Change of CSO with width", WIDTHS),
    _term("CSLW", "Change of CSO in a small device", _CORNER, scale=0.01),
    decades("THECSO", "", "How fast the inversion charge screens that scattering", 2, 0.3, 8, LINEAR),
    linear("XCORO", "1/V", "Body effect on the mobility", 0, 0, 2, 0.05, BODY),
    _term("XCORL", "Change of XCORO with length", LENGTHS, 10, 0.3),
    _term("XCORW", "Change of XCORO with width", WIDTHS, 10, 0.3),
    _term("XCORLW", "Change of XCORO in a small device", _CORNER, scale=0.02),
    decades("RSW1", "Ω", "Series resistance on each side of a device 1 µm wide", 50, 0.1, 1e6, LENGTHS),
    _term("RSW2", "Change of that resistance in a narrow device", _CORNER),
    linear("RSBO", "1/V", "Body effect on the series resistance", 0, -0.5, 1, 0.2, LENGTHS),
    linear("RSGO", "1/V", "Gate bias effect on the series resistance", 0, -0.5, 10, 0.3, LENGTHS),
)
_SATURATION = (
    linear("THESATO", "1/V", "Velocity saturation that remains in a long channel", 0, -0.2, 5, 0.05, OUTPUT),
    decades("THESATL", "1/V", "Velocity saturation at a length of 1 µm", 0.05, 1e-4, 20, OUTPUT),
    _power("THESATLEXP", 1, OUTPUT),
    _term("THESATW", "Change of the velocity saturation with width", _CORNER),
    _term("THESATLW", "Change of the velocity saturation in a small device", _CORNER, scale=0.01),
    linear("THESATBO", "1/V", "Body effect on the velocity saturation", 0, -0.5, 1, 0.2, OUTPUT),
    linear("THESATGO", "1/V", "Gate bias effect on the velocity saturation", 0, -0.5, 10, 0.3, OUTPUT),
    decades("AXO", "", "Sharpness of the knee between linear and saturated current", 18, 2, 60, OUTPUT),
    decades("AXL", "", "Softening of the knee in a short channel", 0.4, 1e-3, 30, OUTPUT),
    decades("ALPL", "", "Channel length modulation at a length of 1 µm", 5e-4, 1e-6, 1, OUTPUT),
    _power("ALPLEXP", 1, OUTPUT),
    _term("ALPW", "Change of the length modulation with width", WIDTHS),
    decades("ALP1L1", "V", "Further output conductance above the threshold", 1e-3, 1e-7, 3, OUTPUT),
    _power("ALP1LEXP", 0.5, OUTPUT),
    linear("ALP1L2", "", "Levelling of ALP1L1 in a short channel", 0, 0, 30, 0.2, OUTPUT),
    _term("ALP1W", "Change of ALP1L1 with width", WIDTHS),
    decades("ALP2L1", "1/V", "Further output conductance below the threshold", 1e-3, 1e-7, 10, WEAK),
    _power("ALP2LEXP", 0.5, WEAK),
    linear("ALP2L2", "", "Levelling of ALP2L1 in a short channel", 0, 0, 30, 0.2, WEAK),
    _term("ALP2W", "Change of ALP2L1 with width", WIDTHS),
    decades("VPO", "V", "Voltage scale of the length modulation", 0.05, 1e-3, 20, OUTPUT),
)
_TEMPERATURE = (
    linear("STVFBO", "V/K", "Drift of the flat-band voltage with temperature", 5e-4, -5e-3, 5e-3, 5e-4, _HOT),
    _term("STVFBL", "Change of that drift with length", _HOT_SHORT, 5e-3, 5e-5, "V/K"),
    _term("STVFBW", "Change of that drift with width", _HOT_NARROW, 5e-3, 5e-5, "V/K"),
    _term("STVFBLW", "Change of that drift in a small device", _HOT_NARROW, 5e-3, 5e-6, "V/K"),
    linear("STCTO", "", "Power of 1/T in CTO", 1, -6, 6, 1, _HOT),
    linear("STBETO", "", "Power of 1/T in the mobility", 1, -2, 5, 1, _HOT),
    _term("STBETL", "Change of that power with length", _HOT_SHORT),
    _term("STBETW", "Change of that power with width", _HOT_NARROW),
    _term("STBETLW", "Change of that power in a small device", _HOT_NARROW, scale=0.01),
    _term("STMUEO", "Power of 1/T in MUEO", _HOT, 6, 1),
    linear("STTHEMUO", "", "Power of 1/T in THEMUO", 1.5, -4, 5, 1, _HOT),
    _term("STCSO", "Power of 1/T in the Coulomb scattering", _HOT, 8, 1),
    _term("STTHECSO", "Power of 1/T in THECSO", _HOT, 4, 1),
    _term("STXCORO", "Power of 1/T in XCORO", _HOT, 6, 1),
    linear("STRSO", "", "Power of 1/T in the series resistance", 1, -4, 4, 1, _HOT_SHORT),
    linear("STTHESATO", "", "Power of 1/T in the velocity saturation", 1, -4, 6, 1, _HOT_SHORT),
    _term("STTHESATL", "Change of that power with length", _HOT_SHORT),
)
_LEAKAGE = (
    _switch("SWIGATE", "Gate current: 1 for on"),
    decades("IGINVLW", "A", "Size of the tunnelling into a channel of 1 µm²", 1.0, 1e-12, 1e30, _TUNNEL),
    decades("IGOVW", "A", "Size of the tunnelling into an overlap of 1 µm²", 1.0, 1e-12, 1e30, _TUNNEL),
    linear("GCOO", "", "Offset of the tunnelling energy, in kT", 0, -10, 10, 2, _TUNNEL),
    linear("GC2O", "", "Slope of the tunnelling against the oxide's voltage", 0.375, 0, 10, 0.3, _TUNNEL),
    linear("GC3O", "", "Curvature of the tunnelling against that voltage", 0.063, -2, 2, 0.2, _TUNNEL),
    decades("CHIBO", "V", "Height of the tunnelling barrier", 3.1, 1, 10, _TUNNEL),
    linear("STIGO", "", "Power of T in the gate current", 2, -5, 10, 1, _HOT),
    _switch("SWIMPACT", "Impact ionisation: 1 for on"),
    decades("A1O", "", "Size of the impact ionisation", 1, 1e-6, 1e6, _IONISATION),
    _term("A1L", "Change of A1O with length", _IONISATION, 30),
    _term("A1W", "Change of A1O with width", _IONISATION),
    decades("A2O", "V", "Voltage that the ionisation needs", 10, 1, 300, _IONISATION),
    linear("A3O", "", "Share of the channel's voltage that does not ionise", 1, 0, 3, 0.5, _IONISATION),
    _term("A3L", "Change of A3O with length", _IONISATION, scale=0.03),
    _term("A3W", "Change of A3O with width", _IONISATION, scale=0.03),
    linear("A4O", "1/√V", "Body effect on A2O", 0, 0, 3, 0.1, _IONISATION),
    _term("A4L", "Change of A4O with length", _IONISATION, 5),
    _term("STA2O", "Power of T in A2O", _HOT_SHORT, 3, 0.3),
    _switch("SWGIDL", "Gate-induced drain leakage: 1 for on"),
    decades("AGIDLW", "A/V³", "Size of the gate-induced drain leakage", 1e-3, 1e-20, 1e12, _GIDL),
    decades("BGIDLO", "V", "Voltage that this leakage needs", 41, 0.5, 300, _GIDL),
    linear("CGIDLO", "", "Weight of the junction's voltage in it", 0, 0, 3, 0.2, _GIDL),
    _term("STBGIDLO", "Drift of BGIDLO with temperature", _HOT_SHORT, 0.01, 1e-3, "1/K"),
)
_CHARGE = (
    decades("LOV", "m", "Overlap of the gate with source and drain", 1e-8, 1e-10, 1e-5, _OVERLAP),
    decades("NOVO", "m⁻³", "Doping under the overlap", 5e25, 1e23, 1e27, _OVERLAP),
    linear("CFRW", "F", "Fringe capacitance on each side of a gate 1 µm wide", 0, 0, 1e-14, 1e-16, _OVERLAP),
    linear("CGBOVL", "F", "Capacitance from a gate 1 µm long to the body beside it", 0, 0, 1e-13, 1e-16, _GATE_CV),
    linear("DLQ", "m", "Length that counts for the charges only", 0, -2e-6, 2e-6, 2e-8, _OVERLAP),
    _switch("SWDELVTAC", "A threshold and a doping of their own for the charges: 1 for on"),
    _term("DELVTACO", "Shift of the threshold in the charges", _GATE_CV, 1, unit="V"),
    _term("DELVTACL", "Change of that shift with length", _OVERLAP, 1, 0.02, "V"),
    linear("FACNEFFACO", "", "Doping in the charges, over that in the currents", 1, 0.05, 20, 0.5, _GATE_CV),
    _term("FACNEFFACL", "Change of that ratio with length", _OVERLAP),
)


def _junction(part: str, words: str, per: str, size: float) -> tuple[ParameterSpec, ...]:
    """Declare one part of a junction. `size` is its extent into the silicon, in m, or 1 for the bottom."""
    cv, iv, deeper = _JUNCTION_CV, _JUNCTION_IV, {"m²": "m³", "m": "m²"}[per]
    return (
        decades(f"CJOR{part}", f"F/{per}", f"Capacitance of {words} at zero bias", 1e-3 * size, 1e-9 * size, size, cv),
        linear(f"VBIR{part}", "V", f"Built-in voltage of {words}", 1, 0.3, 2, 0.5, cv),
        linear(f"P{part}", "", f"Grading of {words}", 0.5, 0.05, 0.95, 0.3, cv),
        decades(f"IDSATR{part}", f"A/{per}", f"Ideal saturation current of {words}", 1e-12 * size, 1e-25, 1e3, iv),
        linear(f"PHIG{part}", "V", f"Band gap of {words} at 0 K", 1.16, 0.7, 1.6, 0.1, iv),
        decades(f"CSRH{part}", f"A/{deeper}", f"Generation and recombination in {words}", 1e2 * size, 1e-12, 1e10, iv),
        decades(f"CTAT{part}", f"A/{deeper}", f"Tunnelling by traps in {words}", 1e2 * size, 1e-12, 1e10, iv),
        decades(f"MEFFTAT{part}", "", f"Effective mass for that tunnelling in {words}", 0.25, 0.01, 10, iv),
    )


_BOTTOM, _SIDE = _junction("BOT", "a junction's bottom", "m²", 1.0), _junction("STI", "a junction's side", "m", 1e-6)
_JUNCAP = (_switch("SWJUNCAP", "Junctions: 0 for none, 3 to size them by AS, PS, AD and PD", 3), *_BOTTOM, *_SIDE)
PARAMETERS = (*_THRESHOLD, *_WEAK_INVERSION, *_MOBILITY, *_SATURATION, *_TEMPERATURE, *_LEAKAGE, *_CHARGE, *_JUNCAP)

_LIKE = {"TOXOVO": "TOXO", "TRJ": "TR"} | {spec.name.replace("STI", "GAT"): spec.name for spec in _SIDE}
_UNMEASURED = {
    f"{name}{part}": value for name, value in (("CBBT", 0.0), ("VBR", 2e3)) for part in ("BOT", "STI", "GAT")
}
"""No step fits a junction's band-to-band tunnelling or its breakdown. These values switch both off."""


def settle(values: Values) -> dict[str, float]:
    """Complete a card with what no measurement here tells apart, unless it is stated.

    The oxide of the overlap is the channel's, and a junction's side along the gate is like its other sides.
    A switch is a whole number.
    """
    card = {name: float(math.floor(x + 0.5)) if name.startswith("SW") else x for name, x in values.items()}
    if card.get("SWJUNCAP") and "CJORBOT" in card:
        card = _UNMEASURED | card
    return card | {name: card[like] for name, like in _LIKE.items() if like in card and name not in card}


def in_order(values: Values) -> dict[str, float]:
    """Return a card with its type, temperature and switches first, and then its parameters by subject."""
    places = {name: k for k, name in enumerate(("TYPE", "TR", *(spec.name for spec in PARAMETERS)))}
    names = sorted(values, key=lambda name: (name[:2] not in ("TY", "TR", "SW"), places.get(name, math.inf)))
    return {name: values[name] for name in names}


def unsettled(values: Values) -> dict[str, float]:
    """Return a card without the copies that `settle` has made, so that they follow a new fit."""
    return {name: x for name, x in values.items() if name not in _LIKE or x != values.get(_LIKE[name])}
