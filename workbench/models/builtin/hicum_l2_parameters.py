"""The parameters of HICUM/L2 2.4: what a simulator assumes for each, and the limits within which they are fitted."""

from __future__ import annotations

from dataclasses import replace

from workbench.models.builtin.bipolar import FT, GUMMEL, HIGH, LOW, NOISE, REVERSE, ideality, leak_ideality
from workbench.models.parameters import ParameterSpec, decades, linear

# fmt: off
DEFAULTS: dict[str, float] = {
    "TNOM": 27.0, "FLSH": 0.0, "FLNQS": 0.0,
    "C10": 2e-30, "QP0": 2e-14, "ICH": 0.0, "MCF": 1.0, "HJEI": 1.0, "AHJEI": 0.0, "RHJEI": 1.0, "HJCI": 1.0,
    "HF0": 1.0, "HFE": 1.0, "HFC": 1.0,
    "IBEIS": 1e-18, "MBEI": 1.0, "IREIS": 0.0, "MREI": 2.0, "IBEPS": 0.0, "MBEP": 1.0, "IREPS": 0.0, "MREP": 2.0,
    "TBHREC": 0.0, "IBCIS": 1e-16, "MBCI": 1.0, "IBCXS": 0.0, "MBCX": 1.0, "IBETS": 0.0, "ABET": 40.0, "TUNODE": 1.0,
    "FAVL": 0.0, "QAVL": 0.0, "KAVL": 0.0,
    "RBI0": 0.0, "RBX": 0.0, "FGEO": 0.6557, "FDQR0": 0.0, "FCRBI": 0.0, "FQI": 1.0, "RE": 0.0, "RCX": 0.0,
    "ITSS": 0.0, "MSF": 1.0, "ISCS": 0.0, "MSC": 1.0, "TSF": 0.0, "RSU": 0.0, "CSU": 0.0,
    "CJEI0": 1e-20, "VDEI": 0.9, "ZEI": 0.5, "AJEI": 2.5, "CJEP0": 1e-20, "VDEP": 0.9, "ZEP": 0.5, "AJEP": 2.5,
    "CJCI0": 1e-20, "VDCI": 0.7, "ZCI": 0.4, "VPTCI": 100.0, "CJCX0": 1e-20, "VDCX": 0.7, "ZCX": 0.4, "VPTCX": 100.0,
    "CJS0": 0.0, "VDS": 0.6, "ZS": 0.5, "VPTS": 100.0, "CSCP0": 0.0, "VDSP": 0.6, "ZSP": 0.5, "VPTSP": 100.0,
    "CBEPAR": 0.0, "FBEPAR": 1.0, "CBCPAR": 0.0, "FBCPAR": 0.0,
    "T0": 0.0, "DT0H": 0.0, "TBVL": 0.0, "TEF0": 0.0, "GTFE": 1.0, "THCS": 0.0, "AHC": 0.1, "FTHC": 0.0, "TR": 0.0,
    "RCI0": 150.0, "VLIM": 0.5, "VCES": 0.1, "VPT": 100.0, "AICK": 1e-3, "DELCK": 2.0,
    "VCBAR": 0.0, "ICBAR": 0.0, "ACBAR": 0.01, "LATB": 0.0, "LATL": 0.0, "ALQF": 0.167, "ALIT": 0.333,
    "KF": 0.0, "AF": 2.0, "CFBE": -1.0, "KFRE": 0.0, "AFRE": 2.0,
    "VGB": 1.17, "VGE": 1.17, "VGC": 1.17, "VGS": 1.17, "F1VG": -1.02377e-4, "F2VG": 4.3215e-4,
    "ZETACT": 3.0, "ZETABET": 3.5, "DVGBE": 0.0, "ZETAHJEI": 1.0, "ZETAVGBE": 1.0, "ALT0": 0.0, "KT0": 0.0,
    "ZETACI": 0.0, "ALVS": 0.0, "ALCES": 0.0, "ZETARBI": 0.0, "ZETARBX": 0.0, "ZETARCX": 0.0, "ZETARE": 0.0,
    "ZETACX": 1.0, "ALFAV": 0.0, "ALQAV": 0.0, "ALKAV": 0.0,
    "RTH": 0.0, "CTH": 0.0, "ZETARTH": 0.0, "ALRTH": 0.0,
}
"""A zero ICH, TBHREC or RTH switches its effect off, and so does a punch-through voltage of a junction from 100 V."""
# fmt: on

_OUTPUT = "output curves at several base voltages"
_BREAKDOWN = "the base current on output curves that approach breakdown"
_SUBSTRATE = "the collector current with the substrate junction forward biased"
_COLD = "cold S-parameters against the junction's voltage"
_RF = "S-parameters against bias, up to a good part of fT"
_HOT = "Gummel plots, output curves and fT at two more temperatures"
_TUNNEL = "the base current with the emitter junction in reverse"
_THERMAL = "S-parameters below 10 MHz, or pulsed output curves"


def _amount(name: str, unit: str, text: str, start: float, most: float, settle: str) -> ParameterSpec:
    return decades(name, unit, text, start, 0, most, settle, tolerance=0.5)


def _plain(name: str, unit: str, text: str, low: float, high: float, scale: float, settle: str) -> ParameterSpec:
    return linear(name, unit, text, DEFAULTS[name], low, high, scale, settle)


def _shape(name: str, text: str, low: float, high: float, settle: str, unit: str = "") -> ParameterSpec:
    return decades(name, unit, text, DEFAULTS[name], low, high, settle, tolerance=0.5)


def _diode(size: str, factor: str, of: str, settle: str) -> tuple[ParameterSpec, ...]:
    leaks = DEFAULTS[factor] > 1
    return (
        _amount(size, "A", f"Saturation current of {of}", 1e-15 if leaks else 1e-18, 1, settle),
        leak_ideality(factor, size, settle) if leaks else ideality(factor, f"Ideality of {size}", settle),
    )


def _junction(size: str, suffix: str, of: str) -> tuple[ParameterSpec, ...]:
    potential = _plain(f"VD{suffix}", "V", f"Built-in potential of {size}", 0.1, 10, 0.5, _COLD)
    return (
        _amount(size, "F", f"Zero-bias capacitance of the {of}", 1e-14, 1e-6, _COLD),
        replace(potential, physical=(0.2, 3.5), typical=(0.4, 1.3)),
        _plain(f"Z{suffix}", "", f"Grading exponent of {size}", 0.005, 0.999, 0.1, _COLD),
        _shape(f"AJ{suffix}", f"Peak capacitance over {size}", 1.01, 100, FT)
        if suffix[0] == "E"
        else _shape(f"VPT{suffix}", f"Punch-through voltage of {size}; 100 for none", 0.3, 100, _COLD, "V"),
    )


def _exponent(name: str, of: str) -> ParameterSpec:
    return _plain(name, "", f"Temperature exponent of {of}", -10, 10, 1, _HOT)


def _drift(name: str, of: str) -> ParameterSpec:
    return _plain(name, "1/K", f"Relative change of {of} per kelvin", -0.02, 0.02, 1e-3, _HOT)


def _gap(name: str, of: str) -> ParameterSpec:
    return replace(
        _plain(name, "V", f"Band gap of the {of}, extrapolated to 0 K", 0.1, 10, 1, _HOT), typical=(0.8, 1.3)
    )


PARAMETERS = (
    _amount("C10", "A·C", "Constant of the transfer current", 2e-30, 1, GUMMEL),
    decades("QP0", "C", "Hole charge at zero bias", 2e-14, 1e-20, 1, FT, physical=(1e-18, 1), tolerance=0.5),
    ideality("MCF", "Ideality of the transfer current", GUMMEL),
    _shape("HJEI", "Weight of the emitter junction's charge", 1e-4, 100, GUMMEL),
    _amount("AHJEI", "", "Rise of HJEI with Vbe", 2, 100, GUMMEL),
    _shape("RHJEI", "Rounding of that rise", 0.1, 10, GUMMEL),
    _shape("HJCI", "Weight of the collector junction's charge", 1e-5, 100, _OUTPUT),
    _shape("HF0", "Weight of the low-current diffusion charge", 1e-3, 1e3, HIGH),
    _shape("HFE", "Weight of the emitter's diffusion charge", 1e-3, 1e4, HIGH),
    _shape("HFC", "Weight of the collector's diffusion charge", 1e-3, 1e4, HIGH),
    _amount("ICH", "A", "Current at which spreading doubles the transfer current", 1, 1e6, HIGH),
    *_diode("IBEIS", "MBEI", "the inner emitter junction", GUMMEL),
    *_diode("IREIS", "MREI", "recombination in the inner emitter junction", LOW),
    *_diode("IBEPS", "MBEP", "the emitter's perimeter", "Gummel plots of several emitter sizes"),
    *_diode("IREPS", "MREP", "recombination at the emitter's perimeter", "Gummel plots of several emitter sizes"),
    _amount("TBHREC", "s", "Lifetime of the charge at the collector's barrier", 1e-9, 1, HIGH),
    *_diode("IBCIS", "MBCI", "the inner collector junction", REVERSE),
    _amount("IBCXS", "A", "Saturation current of the outer collector junction", 1e-18, 1, REVERSE),
    # The collector has no diode for recombination, so this one may have to stand for it.
    replace(leak_ideality("MBCX", "IBCXS", REVERSE, 1), physical=(0.9, 10), typical=(1, 2.5)),
    _amount("IBETS", "A", "Scale of the emitter junction's tunnelling current", 1e-3, 50, _TUNNEL),
    _shape("ABET", "Exponent of that current", 0.1, 500, _TUNNEL),
    _amount("FAVL", "1/V", "Avalanche factor", 1, 1e5, _BREAKDOWN),
    _amount("QAVL", "C", "Exponent of the avalanche factor", 1e-14, 1, _BREAKDOWN),
    _amount("KAVL", "", "Strength of multiplication near breakdown", 0.3, 3, _BREAKDOWN),
    _amount("RE", "Ω", "Emitter resistance", 1, 1e6, HIGH),
    _amount("RBX", "Ω", "Outer base resistance", 10, 1e6, _RF),
    _amount("RBI0", "Ω", "Inner base resistance at zero bias", 10, 1e6, _RF),
    _plain("FGEO", "", "Geometry factor of current crowding", 0, 10, 0.5, _RF),
    _plain("FDQR0", "", "Correction to the charge that modulates RBI0", -0.5, 100, 1, _RF),
    _plain("FCRBI", "", "Capacitance across RBI0, as a share of the inner transistor's", 0, 1, 0.2, _RF),
    _plain("FQI", "", "Share of the diffusion charge that lies under the emitter", 0, 1, 0.5, _RF),
    _amount("RCX", "Ω", "Outer collector resistance", 5, 1e6, "output curves into saturation"),
    *_diode("ITSS", "MSF", "the substrate transistor", "a reverse Gummel plot with the substrate current"),
    *_diode("ISCS", "MSC", "the substrate junction", _SUBSTRATE),
    _amount("TSF", "s", "Transit time of the substrate transistor", 1e-10, 1, "S-parameters in saturation"),
    _amount("RSU", "Ω", "Substrate resistance", 100, 1e7, _RF),
    _amount("CSU", "F", "Capacitance across RSU", 1e-15, 1e-6, _RF),
    *_junction("CJEI0", "EI", "inner emitter junction"),
    *_junction("CJEP0", "EP", "emitter's perimeter"),
    *_junction("CJCI0", "CI", "inner collector junction"),
    *_junction("CJCX0", "CX", "outer collector junction"),
    *_junction("CJS0", "S", "substrate junction"),
    *_junction("CSCP0", "SP", "substrate junction's perimeter"),
    _amount("CBEPAR", "F", "Constant base-emitter capacitance", 1e-15, 1e-6, _COLD),
    _plain("FBEPAR", "", "Share of CBEPAR that lies behind RBX", 0, 1, 0.5, _RF),
    _amount("CBCPAR", "F", "Constant base-collector capacitance", 1e-15, 1e-6, _COLD),
    _plain("FBCPAR", "", "Share of CJCX0 and CBCPAR that lies behind RBX", 0, 1, 0.5, _RF),
    _amount("T0", "s", "Transit time at low current and Vbc = 0", 1e-12, 1e-3, FT),
    _plain("DT0H", "s", "Change of T0 as the collector's depletion layer widens", -1e-3, 1e-3, 1e-13, FT),
    _amount("TBVL", "s", "Rise of T0 as the carriers slow down at low Vcb", 1e-13, 1e-3, FT),
    _amount("TEF0", "s", "Storage time of the emitter at the critical current", 1e-13, 1e-3, FT),
    _shape("GTFE", "Exponent of its rise with the current", 0.3, 10, FT),
    _amount("THCS", "s", "Storage time of base and collector at high current", 1e-11, 1e-2, FT),
    _shape("AHC", "Rounding of its onset", 1e-4, 50, FT),
    _plain("FTHC", "", "The collector's share of THCS", 0, 1, 0.5, FT),
    _shape("RCI0", "Low-field resistance of the inner collector", 1e-4, 1e7, FT, "Ω"),
    _shape("VLIM", "Voltage at which the carriers in it reach their top speed", 0.02, 10, FT, "V"),
    _shape("VCES", "Inner saturation voltage", 0, 1, FT, "V"),
    _shape("VPT", "Punch-through voltage of the collector", 0.1, 1e3, FT, "V"),
    _shape("DELCK", "Sharpness of the critical current's knee", 0.3, 10, FT),
    _shape("AICK", "Rounding of its punch-through", 1e-6, 10, FT),
    _amount("VCBAR", "V", "Height of the barrier at the collector", 0.01, 1, FT),
    _amount("ICBAR", "A", "Current over which that barrier forms", 1e-2, 1, FT),
    _shape("ACBAR", "Rounding of its onset", 1e-4, 10, FT),
    _amount("TR", "s", "Reverse transit time", 1e-11, 1e-2, REVERSE),
    _plain("ALIT", "", "Delay of the transfer current, over the transit time", 0.01, 1, 0.3, _RF),
    _plain("ALQF", "", "Delay of the diffusion charge, over the transit time", 0.01, 1, 0.3, _RF),
    _amount("RTH", "K/W", "Thermal resistance", 500, 1e7, _OUTPUT),
    _amount("CTH", "J/K", "Thermal capacitance", 1e-10, 1, _THERMAL),
    _exponent("ZETARTH", "RTH"),
    _drift("ALRTH", "RTH"),
    _gap("VGB", "base"),
    _gap("VGE", "emitter"),
    _gap("VGC", "collector"),
    _gap("VGS", "substrate"),
    _exponent("ZETACT", "C10"),
    _exponent("ZETABET", "IBEIS and IBEPS"),
    _plain("DVGBE", "V", "Band gap step across the base, which makes HJEI and HF0 drift", -10, 10, 0.05, _HOT),
    _exponent("ZETAHJEI", "AHJEI"),
    _exponent("ZETAVGBE", "DVGBE's effect on HJEI"),
    _drift("ALT0", "T0"),
    _plain("KT0", "1/K²", "Relative change of T0 per kelvin squared", -1e-3, 1e-3, 1e-5, _HOT),
    _exponent("ZETACI", "RCI0"),
    _drift("ALVS", "the carriers' top speed"),
    _drift("ALCES", "VCES"),
    _exponent("ZETARE", "RE"),
    _exponent("ZETARBX", "RBX"),
    _exponent("ZETARBI", "RBI0"),
    _exponent("ZETARCX", "RCX"),
    _exponent("ZETACX", "the mobility in the outer collector"),
    _drift("ALFAV", "FAVL"),
    _drift("ALQAV", "QAVL"),
    _drift("ALKAV", "KAVL"),
    _amount("KF", "", "Flicker noise of the base current", 1e-10, 1, NOISE),
    _plain("AF", "", "Its exponent", 0.1, 10, 1, NOISE),
    _amount("KFRE", "", "Flicker noise of RE", 1e-10, 1, NOISE),
    _plain("AFRE", "", "Its exponent", 0.1, 10, 1, NOISE),
)
