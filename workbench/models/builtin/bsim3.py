"""BSIM3v3.3 (level 8), whose equations are left to ngspice, with the terms by which one card follows W and L."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from workbench.models.builtin import mosfet
from workbench.models.model import Model, Values
from workbench.models.parameters import ParameterSpec, decades, linear

LINEAR = "Id-Vg at a low drain voltage on a wide, long device"
BODY = "Id-Vg at three or more body voltages"
WEAK = "Id-Vg well below threshold, at low and high drain voltage"
LENGTHS = "Id-Vg on wide devices of four or more lengths"
WIDTHS = "Id-Vg on long devices of three or more widths"
_SMALL = "a device that is both short and narrow"
OUTPUT = "Id-Vd on wide devices of several lengths"
_HOT = "Id-Vg of a wide, long device at two more temperatures"
_HOT_BODY = "Id-Vg at several body biases and at another temperature"
_HOT_SHORT = "Id-Vg and Id-Vd of both a long and a short device at another temperature"
_AREA = "the C-V of a junction with a large area, over several volts"
_EDGE = "the C-V of two junctions, one with a large area and one with a long perimeter"
_OVERLAP = "the gate-to-channel C-V of a wide, short device, from accumulation to inversion"
_LENGTHS = "the gate-to-channel C-V of two lengths, into inversion"
_WHOLE_GATE = "the C-V of a gate against all other terminals, from accumulation to inversion"
_DRAIN = "the gate-to-drain capacitance apart from the source's"


_CURRENT = (
    ParameterSpec("TOX", "m", "Gate oxide thickness", 1e-8, (5e-10, 1e-6), log=True, settle="the gate's C-V"),
    decades("XJ", "m", "Junction depth", 1.5e-7, 1e-8, 5e-6, OUTPUT),
    decades("NCH", "cm⁻³", "Channel doping", 1.7e17, 1e14, 1e19, BODY),
    linear("VTH0", "V", "Threshold of a long, wide device", 0.5, -20, 20, 0.2, LINEAR),
    linear("K1", "√V", "First-order body effect", 0.5, 0.01, 5, 0.3, BODY),
    linear("K2", "", "Second-order body effect", 0, -0.5, 0.5, 0.05, BODY),
    linear("K3", "", "Narrow-width threshold shift", 0, -200, 200, 10, WIDTHS),
    linear("K3B", "1/V", "Body effect on K3", 0, -100, 100, 5, WIDTHS),
    decades("W0", "m", "Width at which the narrow-width shift levels off", 5e-7, 1e-9, 2e-5, WIDTHS),
    linear("NLX", "m", "Threshold rise by lateral doping", 0, 0, 5e-6, 1e-7, LENGTHS),
    linear("DVT0", "", "Size of the short-channel threshold fall", 0.5, 0, 50, 1, LENGTHS),
    decades("DVT1", "", "Decay of DVT0 with length", 0.53, 0.01, 5, LENGTHS),
    linear("DVT2", "1/V", "Body effect on DVT1", 0, -0.5, 0.15, 0.1, LENGTHS),
    linear("LINT", "m", "Length lost at each end", 0, -1e-6, 2e-6, 1e-8, LENGTHS),
    linear("WINT", "m", "Width lost at each edge", 0, -2e-6, 2e-6, 2e-8, WIDTHS),
    linear("WW", "√m", "Further width lost at each edge, per √W", 0, -1e-3, 1e-3, 5e-5, WIDTHS),
    linear("LW", "m·√m", "Further length lost at each end, times √W", 0, -1e-9, 1e-9, 5e-12, _SMALL),
    linear("DWG", "m/V", "Gate bias effect on the width", 0, -3e-7, 3e-7, 1e-8, WIDTHS),
    linear("DWB", "m/√V", "Body bias effect on the width", 0, -3e-7, 3e-7, 1e-8, WIDTHS),
    decades("U0", "cm²/Vs", "Low-field mobility", 400, 10, 3000, LINEAR),
    linear("UA", "m/V", "First-order mobility loss", 5e-10, -3e-9, 2e-8, 1e-9, LINEAR),
    linear("UB", "m²/V²", "Second-order mobility loss", 1e-18, -3e-18, 5e-17, 1e-18, LINEAR),
    linear("UC", "m/V²", "Body effect on the mobility loss", 0, -2e-9, 2e-9, 1e-10, BODY),
    linear("RDSW", "Ω·µm", "Series resistance of a width of 1 µm", 200, 0, 1e5, 200, LENGTHS),
    linear("PRWG", "1/V", "Gate bias effect on RDSW", 0, -0.6, 2, 0.3, LENGTHS),
    linear("PRWB", "1/√V", "Body bias effect on RDSW", 0, -1, 2, 0.3, LENGTHS),
    linear("WR", "", "Power of the width in the series resistance", 1, 0.5, 1.5, 0.3, WIDTHS),
    linear("VOFF", "V", "Offset of the subthreshold current", -0.08, -0.5, 0.2, 0.08, WEAK),
    linear("NFACTOR", "", "Subthreshold swing factor", 1, 0, 10, 1, WEAK),
    linear("CDSC", "F/m²", "Coupling of source and drain to the channel", 2.4e-4, 0, 0.1, 2e-3, WEAK),
    linear("CDSCD", "F/Vm²", "Drain bias effect on CDSC", 0, 0, 0.1, 2e-3, WEAK),
    linear("CDSCB", "F/Vm²", "Body bias effect on CDSC", 0, -0.02, 0.02, 2e-3, WEAK),
    linear("CIT", "F/m²", "Interface trap capacitance", 0, -3e-3, 1e-2, 1e-3, WEAK),
    linear("ETA0", "", "Barrier lowering by the drain", 0.08, 0, 5, 0.05, WEAK),
    linear("ETAB", "1/V", "Body effect on ETA0", 0, -2, 0.1, 0.05, WEAK),
    decades("DSUB", "", "Decay of ETA0 with length", 0.56, 1e-5, 5, WEAK),
    decades("VSAT", "m/s", "Saturation velocity", 9e4, 1e4, 1e6, OUTPUT),
    linear("A0", "", "Bulk charge effect", 1, 0, 10, 1, OUTPUT),
    linear("AGS", "1/V", "Gate bias effect on A0", 0.1, -2, 5, 0.5, OUTPUT),
    linear("B0", "m", "Bulk charge effect of a narrow device", 0, -2e-6, 1e-5, 2e-7, WIDTHS),
    linear("B1", "m", "Width offset of B0", 1e-7, 0, 1e-5, 5e-7, WIDTHS),
    linear("KETA", "1/V", "Body effect on the bulk charge", 0, -0.5, 0.15, 0.05, BODY),
    linear("A1", "1/V", "First non-saturation factor", 0, 0, 1, 0.1, OUTPUT),
    linear("A2", "", "Second non-saturation factor", 1, 0.1, 1, 0.5, OUTPUT),
    linear("DELTA", "V", "Smoothing between the linear region and saturation", 0.01, 1e-3, 0.3, 0.02, OUTPUT),
    decades("PCLM", "", "Channel length modulation", 1.3, 0.01, 50, OUTPUT),
    linear("PDIBLC1", "", "Output conductance by barrier lowering, short devices", 0.05, 0, 5, 0.1, OUTPUT),
    linear("PDIBLC2", "", "Output conductance by barrier lowering, all lengths", 0.002, 0, 0.5, 0.005, OUTPUT),
    linear("PDIBLCB", "1/V", "Body effect on PDIBLC1 and PDIBLC2", 0, -1, 0.15, 0.2, OUTPUT),
    decades("DROUT", "", "Decay of PDIBLC1 with length", 0.56, 0.005, 5, OUTPUT),
    linear("PVAG", "", "Gate bias effect on the Early voltage", 0, -0.5, 20, 1, OUTPUT),
    decades("PSCBE1", "V/m", "Field scale of the substrate-current body effect", 8e8, 1e7, 1e10, OUTPUT),
    decades("PSCBE2", "m/V", "Size of the substrate-current body effect", 1e-7, 1e-12, 1e-3, OUTPUT),
    linear("ALPHA1", "1/V", "Size of the impact ionisation current, all lengths", 0, 0, 1e3, 1, OUTPUT),
    decades("BETA0", "V", "Voltage scale of impact ionisation", 18, 1, 1e3, OUTPUT),
)
_TEMPERATURE = (
    linear("KT1", "V", "Change of the threshold per unit of T/TNOM", -0.11, -3, 1, 0.05, _HOT),
    linear("KT1L", "V·m", "Length dependence of KT1", 0, -1e-6, 1e-6, 1e-8, _HOT_SHORT),
    linear("KT2", "", "Body-bias dependence of KT1", 0.022, -0.5, 0.5, 0.03, _HOT_BODY),
    linear("UTE", "", "Temperature exponent of the mobility", -1.5, -4, 1, 0.5, _HOT),
    linear("UA1", "m/V", "Change of UA per unit of T/TNOM", 4.31e-9, -3e-8, 3e-8, 1e-9, _HOT),
    linear("UB1", "m²/V²", "Change of UB per unit of T/TNOM", -7.61e-18, -5e-17, 5e-17, 1e-18, _HOT),
    linear("UC1", "m/V²", "Change of UC per unit of T/TNOM", -5.6e-11, -2e-9, 2e-9, 1e-10, _HOT_BODY),
    linear("AT", "m/s", "Fall of VSAT per unit of T/TNOM", 3.3e4, -2e5, 2e5, 3e4, _HOT_SHORT),
    linear("PRT", "Ω·µm", "Change of RDSW per unit of T/TNOM", 0, -1e4, 1e4, 100, _HOT_SHORT),
)
_JUNCTION = (
    linear("CJ", "F/m²", "Junction capacitance per area at zero bias", 5e-4, 0, 0.1, 1e-5, _AREA),
    linear("PB", "V", "Built-in potential of the junction's floor", 1, 0.2, 2, 0.1, _AREA),
    linear("MJ", "", "Grading exponent of the junction's floor", 0.5, 0.01, 0.95, 0.1, _AREA),
    linear("CJSW", "F/m", "Junction capacitance per perimeter at zero bias", 5e-10, 0, 1e-7, 1e-11, _EDGE),
    linear("PBSW", "V", "Built-in potential of the junction's side wall", 1, 0.2, 2, 0.1, _EDGE),
    linear("MJSW", "", "Grading exponent of the junction's side wall", 0.33, 0.01, 0.95, 0.1, _EDGE),
)
_GATE = (
    linear("CGSO", "F/m", "Constant gate-source overlap capacitance per width", 2e-10, 0, 1e-8, 5e-11, _OVERLAP),
    linear("CGDO", "F/m", "Constant gate-drain overlap capacitance per width", 2e-10, 0, 1e-8, 5e-11, _DRAIN),
    linear("CGSL", "F/m", "Gate-source overlap capacitance that depletes", 0, 0, 1e-8, 5e-11, _OVERLAP),
    linear("CGDL", "F/m", "Gate-drain overlap capacitance that depletes", 0, 0, 1e-8, 5e-11, _DRAIN),
    linear("CKAPPA", "V", "Voltage scale on which the overlap depletes", 0.6, 0.02, 20, 0.3, _OVERLAP),
    linear("CF", "F/m", "Fringe capacitance per width; at 0 it counts towards CGSO and CGDO", 0, 0, 1e-8, 5e-11, ""),
    linear("DLC", "m", "Shortening of the channel per side, for capacitance", 0, -1e-6, 1e-6, 1e-8, _LENGTHS),
    linear("VOFFCV", "V", "Offset of the threshold, for capacitance", 0, -0.5, 0.5, 0.05, _LENGTHS),
    linear("NOFF", "", "Width of the step from weak to strong inversion, for capacitance", 1, 0.1, 4, 0.5, _LENGTHS),
    linear("ACDE", "m/V", "Charge thickness in accumulation and depletion", 1, 0.1, 1.6, 0.5, _WHOLE_GATE),
)


_SCALED = "VTH0 K1 K2 U0 UA UB UC VOFF NFACTOR CIT ETA0 VSAT A0"
_POSITIVE = ("U0", "VSAT", "PCLM", "DELTA")
"""ngspice stops at a size where one of these is negative."""
_TWINS = {"CGDO": "CGSO", "CGDL": "CGSL"}
_LAWS = {"WW": {"WWN": -0.5, "WWC": 0.0}, "LW": {"LWN": 0.5}}
"""What a card states beside WW and LW. The stress of a trench fades about as 1/√W, which no term in 1/W can follow.
It changes the current and not the gate's area, so WWC keeps WW out of the capacitances."""


def _size_terms(kind: str, names: str, unit: str, factor: str, small: float, settle: str) -> Iterator[ParameterSpec]:
    """Yield one kind of term of P + LP/Leff + WP/Weff + PP/(Leff Weff). `small` is a small device's size in `unit`."""
    specs = {spec.name: spec for spec in _CURRENT}
    for spec in map(specs.__getitem__, names.split()):
        scale, text = small * (spec.scale or abs(spec.default)), f"Term of {spec.name} in {factor}"
        product, usual = f"{spec.unit}·{unit}".lstrip("·"), (-2 * scale, 2 * scale)
        yield ParameterSpec(kind + spec.name, product, text, 0.0, scale=scale, settle=settle, typical=usual)


PARAMETERS = (
    *_CURRENT,
    *_size_terms("L", f"{_SCALED} AGS KETA DELTA PCLM PDIBLC2", "µm", "1/Leff", 0.15, LENGTHS),
    *_size_terms("W", f"{_SCALED} AGS KETA RDSW", "µm", "1/Weff", 0.15, WIDTHS),
    *_size_terms("P", f"{_SCALED} KETA RDSW", "µm²", "1/(Leff Weff)", 0.02, _SMALL),
    *_TEMPERATURE,
    *_JUNCTION,
    *_GATE,
)


def holds_between_sizes(values: Values, widths: Sequence[float], lengths: Sequence[float]) -> bool:
    """Tell whether the size terms keep positive what must be, at every pairing of these widths and lengths.

    The terms are bilinear in 1/Weff and 1/Leff, so the extreme sizes answer for all between them.
    """
    unit = 1e-6 if values.get("BINUNIT", 1) == 1 else 1.0
    stated = settled(values)
    for drawn in widths:
        edge, end = (stated.get(name, 0) / drawn ** stated.get(f"{name}N", 1) for name in ("WW", "LW"))
        width = drawn - 2 * (values.get("WINT", 0) + edge)
        for length in (size - 2 * (values.get("LINT", 0) + end) for size in lengths):
            if min(width, length) <= 0:
                return False
            factors = {"": 1, "L": unit / length, "W": unit / width, "P": unit**2 / (length * width)}
            for name in _POSITIVE:
                if name in values and sum(values.get(kind + name, 0) * by for kind, by in factors.items()) < 0:
                    return False
    return True


def symmetric(values: Values) -> Values:
    """Give the drain the source's overlap where it has none of its own, since a gate C-V sees only their sum."""
    return {**values, **{drain: values.get(drain, values[twin]) for drain, twin in _TWINS.items() if twin in values}}


def settled(values: Values) -> Values:
    """Return all that a card states: the values, the drain's overlap, and the powers of WW and LW."""
    laws = {key: value for name, law in _LAWS.items() if name in values for key, value in law.items()}
    return {**symmetric(values), **{key: value for key, value in laws.items() if key not in values}}


def as_fitted(stated: Values) -> Values:
    """Return a card's values as a fit carries them, so that `settled` gives the same device back.

    A card that uses WW or LW keeps its own powers, or else SPICE's. One that does not is free to take ours.
    """
    values = dict(without_twins(stated))
    for name, law in _LAWS.items():
        if values.get(name) or values.get(f"{name}C"):
            implied = {f"{name}N": 1.0, f"{name}C": values.get(name, 0.0)}
            values |= {key: implied[key] for key in law if key not in values}
        else:
            values = {key: value for key, value in values.items() if key not in (name, f"{name}N", f"{name}C")}
    return values


def without_twins(values: Values) -> Values:
    """Leave out the drain's overlap where it equals the source's, so that it goes on following it in a fit."""
    return {name: value for name, value in values.items() if value != values.get(_TWINS.get(name, ""))}


def _read(text: str) -> Values:
    return as_fitted(MODEL.values_of(MODEL.spice.find(text)))


_SPICE = replace(mosfet.SPICE, levels=(8, 49), read=_read, constants={"VERSION": 3.3, "BINUNIT": 1})
MODEL: Model = Model("bsim3", mosfet.TERMINALS, PARAMETERS, mosfet.NGSPICE, _SPICE, settled)
