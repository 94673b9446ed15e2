"""The parameters of an SQ3 card. The default of one that a step frees is where its fit starts."""

from __future__ import annotations

from dataclasses import replace

from workbench.extraction.core.method import ParameterSpec
from workbench.models.builtin.sq3 import DEFAULTS, DRIFTS, JUNCTIONS

_GUMMEL = "a forward Gummel plot"
_REVERSE = "a reverse Gummel plot, or output curves into saturation"
_HIGH = "Gummel plots and output curves up to high currents"
_FT = "fT against current, past its peak, at several collector voltages"
_HOT = "the same curves at two more temperatures"
_JUNCTIONS = {"E": "base-emitter", "C": "base-collector", "S": "collector-substrate"}


def _positive(name: str, unit: str, text: str, start: float, most: float, settle: str) -> ParameterSpec:
    return ParameterSpec(name, unit, text, start, (0, most), log=True, tolerance=0.5, settle=settle)


def _held(name: str, unit: str, text: str, low: float, high: float, scale: float = 0.0) -> ParameterSpec:
    return ParameterSpec(name, unit, text, DEFAULTS[name], (low, high), scale=scale, held=True)


def _base_current(ideal: str, n: str, leak: str, n_leak: str, junction: str, settle: str) -> list[ParameterSpec]:
    return [
        _positive(ideal, "A", f"Saturation current of the ideal {junction} current", DEFAULTS[ideal], 1e-2, settle),
        ParameterSpec(n, "", f"Ideality of {ideal}", 1, (0.5, 4), (0.9, 2), tolerance=0.05, settle=settle),
        _positive(leak, "A", f"Saturation current of the {junction} leakage", 1e-16, 1e-2, settle),
        ParameterSpec(n_leak, "", f"Ideality of {leak}", 2, (0.8, 20), (1, 10), settle=settle, typical=(1.2, 3)),
    ]


def _junction(letter: str) -> list[ParameterSpec]:
    cj, vj, mj, tccj, tcvj = JUNCTIONS[letter]
    name = _JUNCTIONS[letter]
    settle = f"the {name} capacitance from reverse into forward bias"
    return [
        _positive(cj, "F", f"Zero-bias {name} capacitance", 1e-14, 1e-5, settle),
        ParameterSpec(vj, "V", f"Built-in voltage of {cj}", 0.75, (0.2, 3), (0.3, 1.5), settle=settle),
        ParameterSpec(mj, "", f"Grading of {cj}", 0.33, (0, 0.95), scale=0.1, settle=settle),
        _coefficient(tccj, cj, 1),
        _coefficient(tcvj, vj, 1),
    ]


def _coefficient(name: str, of: str, order: int) -> ParameterSpec:
    unit, kind, most = ("1/K", "Linear", 0.02) if order == 1 else ("1/K²", "Quadratic", 1e-4)
    scale = most / (200 if of.startswith("N") else 20)
    text = f"{kind} temperature coefficient of {of}"
    return ParameterSpec(name, unit, text, 0, (-most, most), scale=scale, settle=_HOT, held=True)


def _bias_factor(letter: str, of: str) -> list[ParameterSpec]:
    return [
        ParameterSpec(f"VT{letter}", "V", f"Voltage scale of {of}; 0 for none", 1, (0, 1e3), log=True, settle=_FT),
        ParameterSpec(f"MT{letter}", "", f"Power with which {of} follows Vbc", 0, (-3, 5), scale=0.2, settle=_FT),
    ]


PARAMETERS = (
    _positive("IS", "A", "Transport saturation current", 1e-16, 1e-2, _GUMMEL),
    _positive("VBF", "V", "Forward Early voltage; 0 for none", 100, 1e5, "output curves at low currents"),
    _positive("VBR", "V", "Reverse Early voltage; 0 for none", 20, 1e5, f"{_GUMMEL}, or reverse output curves"),
    _positive("JBF", "A", "Forward knee current; 0 for none", 1e-2, 1e4, _HIGH),
    _positive("JBR", "A", "Reverse knee current; 0 for none", 1e-2, 1e4, "a reverse Gummel plot up to high currents"),
    *_base_current("IBE", "NBF", "JLE", "NLE", "base-emitter", f"{_GUMMEL} down to low currents"),
    *_base_current("IBC", "NBR", "JLC", "NLC", "base-collector", _REVERSE),
    _positive("RE", "Ω", "Emitter resistance", 1, 1e7, _HIGH),
    _positive("RBM", "Ω", "Outer base resistance", 10, 1e7, _HIGH),
    _positive("RBI", "Ω", "Inner base resistance, which falls with current", 10, 1e7, _HIGH),
    _held("JRB", "A", "Base current that halves RBI; at 0, RBI follows the base charge", 0, 1e3, 1e-4),
    _positive("RC", "Ω", "Collector resistance", 10, 1e7, "output curves into saturation"),
    _held("RS", "Ω", "Substrate resistance", 0, 1e7, 100),
    *(spec for letter in JUNCTIONS for spec in _junction(letter)),
    _held("XCJC", "", "Share of CJC at the inner base", 0, 1),
    _held("FC", "", "Share of the built-in voltage above which a capacitance is linear", 0, 0.95),
    replace(_held("CBEO", "F", "Constant base-emitter capacitance", 0, 1e-5, 1e-15), held=False),
    replace(_held("CBCO", "F", "Constant base-collector capacitance", 0, 1e-5, 1e-15), held=False),
    _positive("TF", "s", "Forward transit time at low current and Vbc = 0", 1e-11, 1e-3, _FT),
    *_bias_factor("A", "the low-current transit time"),
    _positive("ITK", "A", "Collector current that doubles the transit time; 0 for none", 1e-2, 1e4, _FT),
    *_bias_factor("K", "ITK"),
    _positive("ITG", "A", "Collector current at which the transit time levels off; 0 for none", 1e-1, 1e4, _FT),
    *_bias_factor("G", "ITG"),
    ParameterSpec("KTK", "", "Power with which the transit time rises with current", 2, (1, 12), settle=_FT),
    _held("FCTF", "", "Share of VTA above which its factor is linear", 0, 0.99),
    _held("FCTFI", "", "Share of VTK and VTG above which their factors are linear", 0, 0.99),
    _held("FCV", "V", "Reverse voltage beyond which the factor of VTA levels off", 0, 1e4),
    _held("FCVI", "V", "Reverse voltage beyond which the factors of VTK and VTG level off", 0, 1e4),
    _held("TR", "s", "Reverse transit time", 0, 1e-2, 1e-10),
    _held("PTF", "°", "Excess phase at 1/(2π TF)", 0, 180, 10),
    ParameterSpec("EG", "eV", "Activation energy of the saturation currents", 1.11, (0.1, 4), (0.5, 3.5), settle=_HOT),
    ParameterSpec("PT", "", "Temperature exponent of the saturation currents", 3, (-10, 20), scale=1, settle=_HOT),
    ParameterSpec("TB", "", "Temperature exponent of the current gain", 0, (-10, 10), scale=0.5, settle=_HOT),
    *(_coefficient(name, of, k + 1) for of, names in DRIFTS.items() for k, name in enumerate(names)),
    _held("KF", "", "Flicker noise coefficient", 0, 1, 1e-12),
    _held("AF", "", "Flicker noise exponent", 0.1, 4),
)
