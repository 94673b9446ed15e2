"""VBIC 1.2: its parameters, temperature rules, equivalent circuit and card, and the reading of other cards.

docs/methods/vbic-model.md says where ngspice departs from these equations, and what the card does about it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, VBIC_BOLTZMANN, VBIC_K_OVER_Q, VBIC_Q
from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.builtin import bipolar, gummel_poon
from workbench.models.builtin.bipolar import FT, GUMMEL, HIGH, LOW, NOISE, REVERSE, ideality, leak_ideality
from workbench.models.builtin.gummel_poon import ideal_charge, regional_charge
from workbench.models.builtin.junction import depletion
from workbench.models.engines import faults
from workbench.models.engines.bipolar import BipolarNetwork
from workbench.models.engines.bipolar.dual import limexp, maximum, value, where
from workbench.models.engines.bipolar.network import Branch, Circuit, Flows
from workbench.models.model import Model, Values
from workbench.models.parameters import ParameterSpec, decades
from workbench.models.spice.card import FOR_NGSPICE, Subcircuit, model_card
from workbench.models.spice.reader import read_cards

# fmt: off
_NEW_IN_1_2: dict[str, float] = {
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
    **_NEW_IN_1_2,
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
"""The RTH that a card without self-heating is written with, so that ngspice 39 keeps its thermal node."""
_THERMAL_TIME = 1e-5  # s; RTH times CTH on a card whose CTH is not known
_SUBSTRATE = "a reverse Gummel plot with the substrate current"
_QUASI = "output curves at high currents, through quasi-saturation"
_OUTPUT = "output curves at several base voltages"
_BREAKDOWN = "the base current on output curves that approach breakdown"
_HOT = "Gummel plots and output curves at two more temperatures"
_ZENER = "the emitter junction in reverse, up to its breakdown"


def _current(name: str, text: str, default: float, settle: str) -> ParameterSpec:
    """Declare a saturation current. Wide-gap junctions reach far below those of silicon."""
    return ParameterSpec(name, "A", text, default, (0, 1e-2), (0, 1e-4), log=True, tolerance=0.5, settle=settle)


def _resistance(name: str, text: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "Ω", text, 1, (0, 1e7), (0, 1e6), log=True, settle=settle)


def _junction(letter: str, junction: str) -> tuple[ParameterSpec, ...]:
    settle = f"the {junction} capacitance from reverse into forward bias"
    return (
        ParameterSpec(f"P{letter}", "V", f"Built-in potential, {junction}", 0.75, (0.05, 5), (0.2, 2), settle=settle),
        ParameterSpec(f"M{letter}", "", f"Grading, {junction}", 0.33, (0.005, 0.99), (0.01, 0.95), settle=settle),
        _unfitted(f"AJ{letter}", "V", f"Smoothing, {junction}; above 0 for the single-piece charge", -0.5, -10, 10),
    )


def _unfitted(
    name: str, unit: str, text: str, default: float, low: float = 0, high: float = 1e6, settle: str = "", *aliases: str
) -> ParameterSpec:
    """Declare a parameter that starts from VBIC's own default, on a linear scale."""
    scales = {"F": 1e-15, "s": 1e-12, "1/K": 1e-4, "1/K²": 1e-6, "J/K": 1e-9, "eV": 0.05}
    scale = scales.get(unit, 0 if default else 0.3)
    return ParameterSpec(name, unit, text, default, (low, high), scale=scale, settle=settle, aliases=aliases)


def _energy(name: str, current: str) -> ParameterSpec:
    """Declare an activation energy. It ranges from below germanium's band gap to above gallium nitride's."""
    text = f"Activation energy of {current}"
    return ParameterSpec(name, "eV", text, 1.12, (0, 6), (0.3, 3.6), tolerance=0.1, settle=_HOT, typical=(0.8, 1.4))


def _exponent(name: str, of: str, default: float = 0, *aliases: str) -> ParameterSpec:
    text = f"Temperature exponent of {of}"
    return ParameterSpec(name, "", text, default, (-20, 20), (-10, 10), scale=1, settle=_HOT, aliases=aliases)


_CBE, _CBC, _CCS = (f"the {name} capacitance against bias" for name in ("base-emitter", "base-collector", "substrate"))

# fmt: off
PARAMETERS = (
    _current("IS", "Transport saturation current", 1e-16, GUMMEL),
    ideality("NF", "Forward ideality", GUMMEL),
    ideality("NR", "Reverse ideality", REVERSE),
    decades("ISRR", "", "Reverse over forward saturation current", 1, 1e-4, 1e4, REVERSE, aliases=("ISSR",)),
    decades("VEF", "V", "Forward Early voltage; 0 for none", 100, 0, 1e5, _OUTPUT),
    decades("VER", "V", "Reverse Early voltage; 0 for none", 20, 0, 1e5, "reverse output curves"),
    decades("IKF", "A", "Forward knee current; 0 for none", 1e-2, 0, 1e4, HIGH),
    decades("IKR", "A", "Reverse knee current; 0 for none", 1e-2, 0, 1e4, "a reverse Gummel plot up to high currents"),
    ParameterSpec("NKF", "", "Exponent of the high-current roll-off", 0.5, (0.01, 2), (0.05, 1.5), settle=HIGH),
    _unfitted("QBM", "", "Base charge: 0 for VBIC's form, 1 for Gummel-Poon's", 0, 0, 1),
    _current("IBEI", "Ideal base-emitter current", 1e-18, GUMMEL),
    ideality("NEI", "Ideality of IBEI", GUMMEL),
    _current("IBEN", "Non-ideal base-emitter current", 1e-16, LOW),
    leak_ideality("NEN", "IBEN", LOW),
    _unfitted("WBE", "", "Share of the base-emitter junction that lies behind RBI", 1, 0, 1, HIGH),
    _current("IBCI", "Ideal base-collector current", 1e-16, REVERSE),
    ideality("NCI", "Ideality of IBCI and IBEIP", REVERSE),
    _current("IBCN", "Non-ideal base-collector current", 1e-15, REVERSE),
    leak_ideality("NCN", "IBCN and IBENP", REVERSE),
    decades("AVC1", "1/V", "Avalanche factor; 0 for none", 1, 0, 1e5, _BREAKDOWN),
    decades("AVC2", "", "Avalanche exponent", 15, 0, 1e4, _BREAKDOWN),
    _unfitted("VBBE", "V", "Base-emitter breakdown voltage; 0 for none", 0, -1e3, 1e3, _ZENER),
    _unfitted("NBBE", "", "Ideality of the breakdown current", 1, 0.1, 1e3, _ZENER),
    decades("IBBE", "A", "Current at VBBE", 1e-6, 0, 1, _ZENER, aliases=("IBEE",)),

    _resistance("RE", "Emitter resistance", HIGH),
    _resistance("RBX", "Outer base resistance", f"{HIGH}, in both directions"),
    _resistance("RBI", "Inner base resistance, which falls with the base charge", f"{HIGH}, in both directions"),
    _resistance("RCX", "Outer collector resistance", _QUASI),
    _resistance("RCI", "Resistance of the epitaxial layer", _QUASI),
    decades("GAMM", "", "Doping factor of the epitaxial layer", 1e-12, 0, 1e-3, _QUASI,
            tolerance=0.5, aliases=("GAMMA",)),
    decades("VO", "V", "Voltage of velocity saturation in that layer; 0 for none", 2, 0, 1e4, _QUASI, aliases=("V0",)),
    decades("HRCF", "", "High-current factor of that layer", 2, 0, 1e6, _QUASI),
    _resistance("RS", "Substrate resistance", _SUBSTRATE),
    _resistance("RBP", "Base resistance of the parasitic transistor", _SUBSTRATE),
    ParameterSpec("RTH", "K/W", "Thermal resistance; 0 for no self-heating", 100, (0, 1e7), (0, 1e6), log=True,
                  settle=f"{_OUTPUT}, up to a high power"),
    _unfitted("CTH", "J/K", "Thermal capacitance", 0, 0, 1e3, "the output conductance against frequency"),

    _current("ISP", "Saturation current of the parasitic transistor", 1e-18, _SUBSTRATE),
    ideality("NFP", "Ideality of ISP", _SUBSTRATE),
    _unfitted("WSP", "", "Share of ISP that the outer junction controls", 1, 0, 1, _SUBSTRATE),
    decades("IKP", "A", "Knee current of the parasitic transistor; 0 for none", 1e-2, 0, 1e4, _SUBSTRATE),
    _current("IBEIP", "Ideal current of the outer base-collector junction", 1e-18, REVERSE),
    _current("IBENP", "Its non-ideal current", 1e-16, REVERSE),
    _current("IBCIP", "Ideal current of the substrate junction", 1e-16, "the substrate diode"),
    ideality("NCIP", "Ideality of IBCIP", "the substrate diode"),
    _current("IBCNP", "Non-ideal current of the substrate junction", 1e-15, "the substrate diode"),
    leak_ideality("NCNP", "IBCNP", "the substrate diode"),

    decades("CJE", "F", "Base-emitter capacitance at zero bias", 1e-14, 0, 1e-5, _CBE),
    *_junction("E", "base-emitter"),
    _unfitted("CBEO", "F", "Fixed base-emitter capacitance", 0, 0, 1e-5, _CBE, "CBE0"),
    decades("CJC", "F", "Inner base-collector capacitance at zero bias", 1e-14, 0, 1e-5, _CBC),
    decades("CJEP", "F", "Outer base-collector capacitance at zero bias", 1e-14, 0, 1e-5, _CBC),
    *_junction("C", "base-collector"),
    _unfitted("CBCO", "F", "Fixed base-collector capacitance", 0, 0, 1e-5, _CBC, "CBC0"),
    _unfitted("VRT", "V", "Reach-through voltage of the collector; 0 for none", 0, 0, 1e4, _CBC),
    _unfitted("ART", "V", "Smoothing of reach-through", 0.1, 1e-6, 100, _CBC),
    decades("CJCP", "F", "Substrate capacitance at zero bias", 1e-14, 0, 1e-5, _CCS),
    *_junction("S", "substrate"),
    _unfitted("CCSO", "F", "Fixed substrate capacitance", 0, 0, 1e-5, _CCS, "CCS0"),
    _unfitted("FC", "", "Share of the built-in potential at which the capacitances are limited", 0.9, 0, 0.999, FT),

    ParameterSpec("TF", "s", "Forward transit time", 1e-11, (0, 1e-3), (1e-14, 1e-4), log=True, settle=FT),
    _unfitted("QTF", "", "Change of TF with the base width", 0, 0, 1e3, FT),
    decades("XTF", "", "Rise of TF at high currents", 1, 0, 1e6, FT),
    decades("ITF", "A", "Current of that rise", 1e-2, 0, 1e4, FT),
    decades("VTF", "V", "Its change with the collector voltage; 0 for none", 5, 0, 1e4, FT),
    decades("QCO", "C", "Charge of the epitaxial layer", 1e-15, 0, 1e-5, FT, aliases=("QC0",)),
    decades("TR", "s", "Reverse transit time", 1e-10, 0, 1e-2, "fT in saturation"),
    _unfitted("TD", "s", "Excess-phase delay", 0, 0, 1e-3, "the phase of the transconductance"),

    _energy("EA", "IS"),
    _energy("EAIE", "IBEI"),
    _energy("EAIC", "IBCI and IBEIP"),
    _energy("EAIS", "IBCIP"),
    _energy("EANE", "IBEN"),
    _energy("EANC", "IBCN and IBENP"),
    _energy("EANS", "IBCNP"),
    _energy("EAP", "ISP"),
    _unfitted("DEAR", "eV", "Activation energy of ISRR", 0, -2, 2, _HOT),
    _exponent("XIS", "IS and ISP", 3),
    _exponent("XII", "the ideal base currents", 3),
    _exponent("XIN", "the non-ideal base currents", 3),
    _exponent("XISR", "ISRR"),
    _exponent("XIKF", "IKF"),
    _exponent("XRE", "RE"),
    _exponent("XRBX", "RBX"),
    _exponent("XRBI", "RBI"),
    _exponent("XRCX", "RCX"),
    _exponent("XRCI", "RCI"),
    _exponent("XRBP", "RBP"),
    _exponent("XRS", "RS"),
    _exponent("XVO", "VO", 0, "XV0"),
    _unfitted("TNF", "1/K", "Temperature coefficient of NF and NR", 0, -0.01, 0.01, _HOT),
    replace(_unfitted("TAVC", "1/K", "Temperature coefficient of AVC2", 0, -0.02, 0.02, _HOT), scale=1e-3),
    _unfitted("TVBBE1", "1/K", "Temperature coefficient of VBBE", 0, -0.1, 0.1, _HOT),
    _unfitted("TVBBE2", "1/K²", "Its second-order coefficient", 0, -0.01, 0.01, _HOT),
    _unfitted("TNBBE", "1/K", "Temperature coefficient of NBBE", 0, -0.1, 0.1, _HOT),

    ParameterSpec("KFN", "", "Flicker-noise factor", 0, (0, 1), scale=1e-12, settle=NOISE),
    _unfitted("AFN", "", "Its exponent of current", 1, 0.1, 10, NOISE),
    _unfitted("BFN", "", "Its exponent of frequency", 1, 0.1, 10, NOISE),
)
# fmt: on


def completed(values: Mapping[str, float]) -> dict[str, float]:
    """Return every parameter as ngspice takes it: with defaults, and the three inner resistors at 10 mΩ or more."""
    card = {**DEFAULTS, **values}
    return card | {name: max(card[name], _LEAST_OHMS) for name in ("RCI", "RBI", "RBP")}


# The temperature rules

_POWER_LAWS = ("RE", "RBX", "RBI", "RCX", "RCI", "RS", "RBP", "VO", "IKF")
# fmt: off
_ACTIVATED = {  # exponent, activation energy, ideality
    "IS": ("XIS", "EA", "NF"), "ISRR": ("XISR", "DEAR", "NR"), "ISP": ("XIS", "EAP", "NFP"), "GAMM": ("XIS", "EA", ""),
    "IBEI": ("XII", "EAIE", "NEI"), "IBEN": ("XIN", "EANE", "NEN"),
    "IBCI": ("XII", "EAIC", "NCI"), "IBCN": ("XIN", "EANC", "NCN"),
    "IBEIP": ("XII", "EAIC", "NCI"), "IBENP": ("XIN", "EANC", "NCN"),
    "IBCIP": ("XII", "EAIS", "NCIP"), "IBCNP": ("XIN", "EANS", "NCNP"),
}
# fmt: on
_DRIFTS = {"NF": "TNF", "NR": "TNF", "AVC2": "TAVC", "NBBE": "TNBBE"}
_POTENTIALS = {"PE": "EAIE", "PC": "EAIC", "PS": "EAIS"}
_CAPACITANCES = {"CJE": "E", "CJC": "C", "CJEP": "C", "CJCP": "S"}


def built_in_potential(potential: Any, energy: float, start: Any, kelvin: Any) -> Any:
    """Return `potential` carried from `start` to `kelvin` (VBIC's psibi). It stays above zero at any temperature."""
    vt0, vt, ratio = VBIC_K_OVER_Q * start, VBIC_K_OVER_Q * kelvin, kelvin / start
    intrinsic = potential + 2 * vt0 * np.log(-np.expm1(-potential / vt0))
    warm = (intrinsic - energy) * ratio + energy - 3 * vt * np.log(ratio)
    return warm + 2 * vt * np.log(0.5 + np.sqrt(0.25 + np.exp(-warm / vt)))


class Warmed(dict[str, Any]):
    """The parameters `cold`, which hold at `start` kelvin, at `rise` kelvin more. Each is found when first read."""

    def __init__(self, cold: Mapping[str, float], start: float, rise: Any) -> None:
        super().__init__()
        self._cold, self._start, self._rise = cold, start, rise
        self["T"] = start + rise
        self["VT"] = VBIC_K_OVER_Q * self["T"]

    def hotter(self, more: Any) -> Warmed:
        return Warmed(self._cold, self._start, self._rise + more)

    def __missing__(self, name: str) -> Any:
        found = self[name] = self._derived(name) if name.islower() else self._rule(name, self._cold[name])
        return found

    def _derived(self, name: str) -> Any:
        rules: dict[str, Callable[[], Any]] = {
            "per_volt": lambda: 1 / self["VT"],
            "log_ratio": lambda: np.log(self["T"] / self._start),
            "per_energy": lambda: 1 / (VBIC_K_OVER_Q * self._start) - self["per_volt"],
        }
        return rules[name]()

    def _rule(self, name: str, cold: Any) -> Any:
        p, rise = self._cold, self._rise
        if not cold:
            return cold
        if name in _POWER_LAWS and p[f"X{name}"]:
            return cold * np.exp(p[f"X{name}"] * self["log_ratio"])
        if name in _ACTIVATED:
            exponent, energy, ideality = (p[key] if key else 1.0 for key in _ACTIVATED[name])
            if exponent or energy:
                return cold * np.exp(exponent / ideality * self["log_ratio"] + energy / ideality * self["per_energy"])
        if name in _DRIFTS and p[_DRIFTS[name]]:
            return cold * (1 + p[_DRIFTS[name]] * rise)
        if name == "VBBE":
            return cold * (1 + rise * (p["TVBBE1"] + rise * p["TVBBE2"]))
        if name in _POTENTIALS:
            return built_in_potential(cold, p[_POTENTIALS[name]], self._start, self["T"])
        if junction := _CAPACITANCES.get(name):
            return cold * (p[f"P{junction}"] / self[f"P{junction}"]) ** p[f"M{junction}"]
        return cold


def at_temperature(values: Mapping[str, float], temp: Any) -> Warmed:
    """Return a complete set of `values` at an ambient of `temp` in °C, with T in kelvin and the thermal voltage VT."""
    return Warmed(values, values["TNOM"] + KELVIN, temp + values["DTEMP"] - values["TNOM"])


# The depletion charge, per farad of zero-bias capacitance


def depletion_charge(v: Any, p: Any, m: float, fc: float, aj: float, vrt: float = 0.0, art: float = 0.0) -> Any:
    """Return the charge of (1 - v/p)^-m, which is limited above fc * p and, if `vrt` is given, below -vrt.

    With `aj` above zero it is one smooth piece; otherwise it has SPICE's regions.
    """
    if aj <= 0:
        return regional_charge(v, p, m, fc, vrt)
    if vrt > 0 and art > 0:
        return _reach_through(v, p, m, fc, aj, vrt, art)

    def charge(volts: Any) -> Any:
        over = volts - fc * p
        beyond = 0.5 * (over + np.sqrt(over * over + 4 * aj * aj))
        return ideal_charge(volts - beyond, p, m) + (1 - fc) ** -m * beyond

    return charge(v) - charge(0.0)


def _reach_through(v: Any, p: Any, m: float, fc: float, aj: float, vrt: float, art: float) -> Any:
    middle, half = 0.5 * (fc * p - vrt), 0.5 * (fc * p + vrt)

    def limited(volts: Any) -> tuple[Any, Any]:
        """Return the voltage held between -vrt and fc * p, and its place between them from -1 to 1."""
        x = (volts - middle) / half
        place = 2 * x / (np.sqrt((x - 1) ** 2 + 4 * aj * aj) + np.sqrt((x + 1) ** 2 + 4 * art * art))
        return middle + half * place, place

    (held, place), (held_at_zero, _) = limited(v), limited(0.0)
    capacitance = 0.5 * ((1 - place) * (1 + vrt / p) ** -m + (1 + place) * (1 - fc) ** -m)
    return ideal_charge(held, p, m) - ideal_charge(held_at_zero, p, m) + (v - held + held_at_zero) * capacitance


# The equivalent circuit: its currents, charges and noise

# fmt: off
_RESISTORS = {
    "RE": ("e", "ei"), "RBX": ("b", "bx"), "RBI": ("bx", "bi"), "RCX": ("c", "cx"), "RCI": ("cx", "ci"),
    "RS": ("s", "si"), "RBP": ("cx", "bp"),
}
# fmt: on


class _State:
    """The transistor at the node voltages `v`. `card` says what is switched on; `p` is at the device's temperature."""

    def __init__(self, card: Mapping[str, float], p: Warmed, v: Any) -> None:
        self.card, self.p, self.v = card, p, v
        self.vbe, self.vbc = v("bi", "ei"), v("bi", "ci")
        self.forward = self._diodes(self.vbe, ("IS", "NF"))
        self.reverse = self._diodes(self.vbc, ("IS", "NR")) * self.p["ISRR"]
        self.q1 = self._early()
        self.qb = self._base_charge()

    def _growth(self, volts: Any, ideality: str) -> Any:
        return limexp(volts * (self.p["per_volt"] / self.p[ideality]))

    def _diodes(self, volts: Any, *diodes: tuple[str, str]) -> Any:
        each = [self.p[size] * (self._growth(volts, ideality) - 1) for size, ideality in diodes if self.card[size]]
        return sum(each[1:], each[0]) if each else 0.0

    def _depletion(self, junction: str, volts: Any) -> Any:
        c = self.card
        reach = (c["VRT"], c["ART"]) if junction == "C" else ()
        return depletion_charge(volts, self.p[f"P{junction}"], c[f"M{junction}"], c["FC"], c[f"AJ{junction}"], *reach)

    @cached_property
    def qje(self) -> Any:
        return self._depletion("E", self.vbe)

    @cached_property
    def qjc(self) -> Any:
        return self._depletion("C", self.vbc)

    def _early(self) -> Any:
        above: Any = 1 - 1e-4
        if self.card["VER"] > 0:
            above = above + self.qje / self.card["VER"]
        if self.card["VEF"] > 0:
            above = above + self.qjc / self.card["VEF"]
        return 0.5 * (np.sqrt(above * above + 1e-8) + above) + 1e-4

    def _base_charge(self) -> Any:
        c, q1 = self.card, self.q1
        knees = [i * (4 / self.p[knee]) for i, knee in ((self.forward, "IKF"), (self.reverse, "IKR")) if c[knee] > 0]
        if not knees:
            return q1
        if c["QBM"] < 0.5:
            return 0.5 * (q1 + maximum(sum(knees, q1 ** (1 / c["NKF"])), 1e-30) ** c["NKF"])
        return 0.5 * q1 * (1 + maximum(sum(knees, 1.0), 1e-30) ** c["NKF"])

    @cached_property
    def transport(self) -> Any:
        return (self.forward - self.reverse) / self.qb

    @cached_property
    def parasitic_forward(self) -> Any:
        if not self.card["ISP"]:
            return 0.0
        share, growth = self.card["WSP"], self._growth(self.v("bx", "bp"), "NFP")
        if share != 1:
            growth = share * growth + (1 - share) * self._growth(self.vbc, "NFP")
        return self.p["ISP"] * (growth - 1)

    @cached_property
    def qbp(self) -> Any:
        if not (self.card["ISP"] and self.card["IKP"] > 0):
            return 1.0
        return 0.5 + np.sqrt(maximum(0.25 + self.parasitic_forward / self.card["IKP"], 1e-30))

    @cached_property
    def epi_charges(self) -> tuple[Any, Any]:
        """Kull's K at the inner and at the outer end of the epitaxial layer."""
        p = self.p
        inner, outer = (np.sqrt(1 + p["GAMM"] * limexp(self.v("bi", end) * p["per_volt"])) for end in ("ci", "cx"))
        return inner, outer

    def _emitter_junction(self, volts: Any) -> Any:
        p, amps = self.p, self._diodes(volts, ("IBEI", "NEI"), ("IBEN", "NEN"))
        if self.card["VBBE"] > 0:
            slope = p["per_volt"] / p["NBBE"]
            amps = amps - p["IBBE"] * (limexp(-(p["VBBE"] + volts) * slope) - np.exp(-p["VBBE"] * slope))
        return amps

    def _collector_junction(self) -> Any:
        p, amps = self.p, self._diodes(self.vbc, ("IBCI", "NCI"), ("IBCN", "NCN"))
        if self.card["AVC1"] <= 0:
            return amps
        across = p["PC"] - self.vbc
        across = 0.5 * (np.sqrt(across * across + 0.01) + across)
        return amps - (self.transport - amps) * (p["AVC1"] * across * np.exp(-p["AVC2"] * across ** (p["MC"] - 1)))

    def junction_currents(self) -> dict[str, Branch]:
        c, v = self.card, self.v
        found = {"IC": ("ci", "ei", self.transport), "IBC": ("bi", "ci", self._collector_junction())}
        for name, base, share in (("IBE", "bi", c["WBE"]), ("IBEX", "bx", 1 - c["WBE"])):
            if share:
                found[name] = (base, "ei", share * self._emitter_junction(v(base, "ei")))
        if c["IBEIP"] or c["IBENP"]:
            found["IBEP"] = ("bx", "bp", self._diodes(v("bx", "bp"), ("IBEIP", "NCI"), ("IBENP", "NCN")))
        if c["IBCIP"] or c["IBCNP"]:
            found["IBCP"] = ("si", "bp", self._diodes(v("si", "bp"), ("IBCIP", "NCIP"), ("IBCNP", "NCNP")))
        if c["ISP"]:
            backward = self._diodes(v("si", "bp"), ("ISP", "NFP"))
            found["ICCP"] = ("bx", "si", (self.parasitic_forward - backward) / self.qbp)
        return found

    def conductance(self, resistor: str) -> Any:
        return (self.qb if resistor == "RBI" else self.qbp if resistor == "RBP" else 1.0) / self.p[resistor]

    def resistor_current(self, resistor: str) -> Any:
        c, p, volts = self.card, self.p, self.v(*_RESISTORS[resistor])
        if resistor != "RCI":
            return volts * self.conductance(resistor)
        drive = volts
        if c["GAMM"]:
            inner, outer = self.epi_charges
            drive = volts + p["VT"] * (inner - outer - np.log((inner + 1) / (outer + 1)))
        if c["VO"] > 0:
            limit = p["VO"] + 0.5 / c["HRCF"] * np.sqrt(volts * volts + 0.01) if c["HRCF"] > 0 else p["VO"]
            drive = drive / np.sqrt(1 + (drive / limit) ** 2)
        return drive / p["RCI"]

    def _transit_time(self) -> Any:
        c = self.card
        time = c["TF"] * (1 + c["QTF"] * self.q1) if c["QTF"] else c["TF"]
        if not c["XTF"]:
            return time
        rise = c["XTF"] * limexp(self.vbc / (1.44 * c["VTF"])) if c["VTF"] > 0 else c["XTF"]
        if c["ITF"] > 0:
            on = maximum(self.forward, 0.0)
            return time * (1 + rise * (on / (on + c["ITF"])) ** 2)
        return time * (1 + where(value(self.forward) > 0, rise, 0.0))

    def charges(self) -> list[Branch]:
        c, p, v, share = self.card, self.p, self.v, self.card["WBE"]
        terms: tuple[tuple[float, str, str, Callable[[], Any]], ...] = (
            (c["CJE"] * share, "bi", "ei", lambda: share * p["CJE"] * self.qje),
            (c["CJE"] * (1 - share), "bx", "ei", lambda: (1 - share) * p["CJE"] * self._depletion("E", v("bx", "ei"))),
            (c["TF"], "bi", "ei", lambda: self._transit_time() * self.forward / self.qb),
            (c["CJC"], "bi", "ci", lambda: p["CJC"] * self.qjc),
            (c["TR"], "bi", "ci", lambda: c["TR"] * self.reverse),
            (c["QCO"], "bi", "ci", lambda: c["QCO"] * self.epi_charges[0]),
            (c["QCO"], "bi", "cx", lambda: c["QCO"] * self.epi_charges[1]),
            (c["CJEP"], "bx", "bp", lambda: p["CJEP"] * self._depletion("C", v("bx", "bp"))),
            (c["TR"] * c["ISP"], "bx", "bp", lambda: c["TR"] * self.parasitic_forward),
            (c["CJCP"], "si", "bp", lambda: p["CJCP"] * self._depletion("S", v("si", "bp"))),
            (c["CCSO"], "si", "bp", lambda: c["CCSO"] * v("si", "bp")),
            (c["CBEO"], "b", "e", lambda: c["CBEO"] * v("b", "e")),
            (c["CBCO"], "b", "c", lambda: c["CBCO"] * v("b", "c")),
            (c["CTH"] * c["RTH"], "dt", "0", lambda: c["CTH"] * v("dt")),
        )
        return [(start, end, charge()) for present, start, end, charge in terms if present]


def _varying_resistors(card: Mapping[str, float]) -> list[str]:
    """Return the resistors that depend on the bias, directly or through the heat."""
    modulated = {
        "RBI": any(card[name] for name in ("VEF", "VER", "IKF", "IKR")),
        "RCI": card["GAMM"] or card["VO"],
        "RBP": card["ISP"] and card["IKP"],
    }
    return [r for r in _RESISTORS if card[r] > 0 and (modulated.get(r) or (card["RTH"] > 0 and card[f"X{r}"]))]


def circuit(values: Mapping[str, float], temp: Array | float) -> Circuit:
    """Return the transistor at an ambient of `temp` in °C."""
    card = completed(values)
    if not any(card[name] for name in ("ISP", "IBCIP", "IBCNP", "CJCP", "CCSO")):  # a dead end needs no node
        card["RS"] = 0.0
        if not any(card[name] for name in ("IBEIP", "IBENP", "CJEP")):
            card["RBP"] = 0.0
    ambient, heated, delay = at_temperature(card, temp), card["RTH"] > 0, card["TD"]
    varying = _varying_resistors(card)
    resistors = {name: (*ends, ambient[name]) for name, ends in _RESISTORS.items() if name not in varying}

    def flows(v: Any, charges: bool) -> Flows:
        # Without a CTH the temperature would follow a signal of any frequency: it is held instead, and the
        # card gets a CTH that does the same.
        held = charges and not card["CTH"]
        state = _State(card, ambient.hotter(value(v("dt")) if held else v("dt")) if heated else ambient, v)
        currents = [*state.junction_currents().values()]
        currents += [(*_RESISTORS[name], state.resistor_current(name)) for name in varying]
        if heated:
            watts = [amps * v(start, end) for start, end, amps in currents]
            watts += [v(start, end) ** 2 / ohms for name, (start, end, ohms) in resistors.items() if card[name] > 0]
            currents.append(("dt", "0", v("dt") / card["RTH"] - sum(watts[1:], watts[0])))
        stored = state.charges() if charges else []
        if delay > 0:
            # A second-order Bessel filter, whose node voltages stand for amperes, delays the forward current.
            lag = v("xf2") - state.forward / state.qb
            currents += [("xf1", "0", lag), ("xf2", "0", v("xf2", "xf1"))]
            if charges:  # the lag is zero in DC
                currents.append(("ci", "ei", lag))
                stored += [("xf1", "0", delay * v("xf1")), ("xf2", "0", delay / 3 * v("xf2"))]
        return Flows(currents, stored)

    def noise(v: Any, freq: Any) -> list[tuple[str, str, str, Any]]:
        state = _State(card, ambient.hotter(value(v("dt"))) if heated else ambient, lambda *nodes: value(v(*nodes)))
        branches = state.junction_currents() | {"IC": ("ci", "ei", state.forward / state.qb)}
        sources = []
        for name, (start, end, amps) in branches.items():
            if name != "IBC":
                sources.append((name, start, end, 2 * VBIC_Q * np.abs(amps)))
            if name.startswith("IBE"):
                flicker = card["KFN"] * np.abs(amps) ** card["AFN"] / freq ** card["BFN"]
                sources.append((f"{name} flicker", start, end, flicker))
        for name in varying:
            siemens = state.conductance(name)
            if name == "RCI":
                siemens = (np.abs(state.resistor_current(name)) + 1e-10 * siemens) / (
                    np.abs(state.v("cx", "ci")) + 1e-10
                )
            sources.append((name, *_RESISTORS[name], 4 * VBIC_BOLTZMANN * state.p["T"] * siemens))
        return sources

    def critical(size: str, ideality: str) -> Any:
        nvt = ambient[ideality] * ambient["VT"]
        return nvt * np.log(nvt / (math.sqrt(2) * ambient[size]))

    junctions = [("bi", "ei", critical("IS", "NF")), ("bi", "ci", critical("IS", "NR"))]
    for start, end, diodes in (
        ("bx", "ei", [("IBEI", "NEI")] if card["WBE"] < 1 else []),
        ("bx", "bp", [("ISP", "NFP"), ("IBEIP", "NCI"), ("IBENP", "NCN")]),
        ("si", "bp", [("ISP", "NFP"), ("IBCIP", "NCIP"), ("IBCNP", "NCNP")]),
    ):
        if knees := [critical(size, ideality) for size, ideality in diodes if card[size] > 0]:
            junctions.append((start, end, np.minimum.reduce(knees)))
    if card["GAMM"]:
        junctions.append(("bi", "cx", critical("IS", "NR")))
    nodes = ["cx", "ci", "bx", "bi", "ei", "bp", "si"] + ["dt"] * heated + ["xf1", "xf2"] * (delay > 0)
    return Circuit(resistors, nodes, tuple(junctions), flows, noise, temp + card["DTEMP"])


# Writing and reading cards

_STATED = ("TNOM", "RCI", "RBI", "RBP", "HRCF")  # simulators differ in their defaults
_OVERLAP = {"CBEO": "e", "CBCO": "c"}
_CORE = "core"
_USE = "use the subcircuit, x1 c b e s dut, since the bare model heats only with a fifth terminal."
_SLOW_HEAT = "CTH was not fitted. It gives a thermal time constant of 10 us, so that RF signals do not move the heat."
_FED = "the subcircuit feeds the ambient into the thermal node, so that thermal noise is right only near TNOM."
_FOR_39 = (
    "version 39 runs the bare model wrongly away from TNOM. In it the subcircuit holds up to 100 K above TNOM, and its "
    "AC results only at TNOM, without self-heating and without TD. A current version has none of these limits."
)
_MIRRORED = "a pnp with RTH or TD finds no solution, so the subcircuit mirrors an npn."


def card_text(values: Mapping[str, float], polarity: int = 1, notes: Iterable[str] = ()) -> str:
    """Return `.model dut`, which is right in any correct simulator, and a four-terminal `.subckt dut` around it.

    The subcircuit works round the faults that the installed ngspice has, in ways that a correct one runs too.
    """
    full = completed(values)
    card = {"LEVEL": 4, "VERS": 1.2} | {name: full[name] for name in (*values, *_STATED)}
    notes, hints = list(notes), [_USE]
    if full["RTH"] and not full["CTH"]:
        card["CTH"] = _THERMAL_TIME / full["RTH"]
        notes.append(_SLOW_HEAT)
    if fed := faults.vbic_ignores_ambient():
        card["RTH"] = max(full["RTH"], NO_HEATING)
        hints.append(_FOR_39)
    elif fed := bool(full["RTH"] and full["TNF"] and faults.vbic_warms_twice()):
        hints.append(_FED)
    mirrored = polarity < 0 and bool(full["RTH"] or full["TD"])
    outside = [name for name in _OVERLAP if full[name] and faults.vbic_omits_overlap()]

    wrapper, kind = Subcircuit("c b e s"), bipolar.SPICE.kind(polarity)
    nodes = bipolar.mirror(wrapper) if mirrored else "c b e s"
    model = _CORE if mirrored or outside else "dut"
    if fed:  # every version follows the thermal node, so the transistor stays at TNOM and the ambient goes in there
        held = f"{full['TNOM'] - full['DTEMP']:.10g}"
        # With `temp` ngspice 46 gets the noise wrong, and with brackets in this value ngspice 39 loses the model.
        wrapper.add("q1", f"{nodes} dt", model, dtemp=f"{{{held}-temper}}")
        wrapper.add("bambient", "0 dt", i=f"(temper-({held}))/{card['RTH']:.10g}")
    else:
        wrapper.add("q1", f"{nodes} dt" if full["RTH"] else nodes, model)
    if card.get("RTH"):
        wrapper.add("rpath", "dt 0", 1e15)  # without it ngspice 39's AC matrix is singular
    for name in outside:
        wrapper.add(f"c{_OVERLAP[name]}", f"b {_OVERLAP[name]}", full[name])
    inner = {name: number for name, number in card.items() if name not in outside}
    core = model_card("npn" if mirrored else kind, inner, name=_CORE) if model == _CORE else ""
    notes += [FOR_NGSPICE + hint for hint in hints + [_MIRRORED] * mirrored]
    return model_card(kind, card, notes) + core + wrapper.text()


def from_card(parameters: Mapping[str, float]) -> dict[str, float]:
    """Return a card's parameters under their 1.2 names and meanings. Names that VBIC does not have pass through.

    >>> from_card({"LEVEL": 5, "VERSION": 1.1, "REV": 5, "XRB": 2.0, "AJE": 0.01})
    {'XRBI': 2.0, 'AJE': 0.05, 'XRBX': 2.0}
    """
    values = {ALIASES.get(name, name): value for name, value in parameters.items() if name != "LEVEL"}
    values |= {name: value for name, value in parameters.items() if name in DEFAULTS}
    if values.get("RTH") == NO_HEATING:
        values["RTH"] = 0.0
    if math.isclose(values.get("RTH", 0.0) * values.get("CTH", 0.0), _THERMAL_TIME, rel_tol=1e-8):
        values["CTH"] = 0.0  # it then goes on following RTH in a fit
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


_VBIC_LEVELS = (4, 5, 9)
# fmt: off
_RENAMED = {
    "TNOM": "TNOM", "NF": "NF", "NR": "NR", "NKF": "NKF", "ISE": "IBEN", "NE": "NEN", "ISC": "IBCN", "NC": "NCN",
    "RE": "RE", "RC": "RCX", "CJE": "CJE", "VJE": "PE", "MJE": "ME", "VJC": "PC", "MJC": "MC", "CJS": "CJCP",
    "VJS": "PS", "MJS": "MS", "FC": "FC", "XTF": "XTF", "VTF": "VTF", "TF": "TF", "TR": "TR", "KF": "KFN", "AF": "AFN",
}
# fmt: on
_ON, _OFF = 0.7, -1.0
"""The volts on the injecting and on the collecting junction at which the two models' Early effects are matched."""


def _read(text: str) -> dict[str, float]:
    """Return the values of the text's VBIC card or, if it has none, of its Gummel-Poon card."""
    cards = [card for card in read_cards(text) if card.kind in ("npn", "pnp")]
    copies = {_CORE, *(f"{card.name}_{_CORE}" for card in cards)}  # for the subcircuit of `card_text`
    cards = [card for card in cards if card.name not in copies] or cards
    for levels, convert in ((_VBIC_LEVELS, _from_vbic), ((0, 1), from_gummel_poon)):
        suitable = [card for card in cards if card.level in levels]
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
    """Return the VBIC values that come closest to a Gummel-Poon card (McAndrew et al., "VBIC95").

    The Early effect agrees at one forward and one reverse bias only, and IRB has no counterpart.
    """
    implied = (*gummel_poon.DIVISORS, "MJE", "MJC", "VJS", "MJS", "XCJC", "FC", "EG", "XTI", "XTB", "TNOM")
    gp = {name: gummel_poon.DEFAULTS[name] for name in implied} | gummel_poon.from_card(card, gummel_poon.DIVISORS)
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
    """Convert Gummel-Poon's EG, XTI and XTB.

    VBIC takes the root of the ideality of each temperature factor, which Gummel-Poon does for the leaks only.
    """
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
    """Return VEF and VER with the output conductances of VAF and VAR (0 for none), for the junctions of `values`."""
    over_forward, over_reverse = _inverse(forward), _inverse(reverse)
    if max(over_forward, over_reverse) * _ON > 0.9:
        raise UserError("VAF and VAR are too small to be Early voltages: give more than 0.8 V, or 0 for none.")
    slope_f = over_forward / (1 - _OFF * over_forward - _ON * over_reverse)
    slope_r = over_reverse / (1 - _ON * over_forward - _OFF * over_reverse)
    (qe_on, _), (qe_off, ce_off) = (_junction_at(v, values, "E") for v in (_ON, _OFF))
    (qc_on, _), (qc_off, cc_off) = (_junction_at(v, values, "C") for v in (_ON, _OFF))
    # c / V = slope * (1 + qe / VER + qc / VEF) in each direction is linear in 1 / VEF and 1 / VER.
    a, b, c, d = cc_off - slope_f * qc_off, -slope_f * qe_on, -slope_r * qc_on, ce_off - slope_r * qe_off
    if (determinant := a * d - b * c) <= 0:
        return {"VEF": forward, "VER": reverse}
    found = {"VEF": slope_f * d - b * slope_r, "VER": a * slope_r - c * slope_f}
    return {name: determinant / value for name, value in found.items() if value > 0}


def _inverse(voltage: float) -> float:
    return 1 / voltage if voltage > 0 else 0.0


def _linear_charge(values: Values) -> float:
    """Return VBIC's q1 at the forward bias."""
    emitter, collector = _junction_at(_ON, values, "E")[0], _junction_at(_OFF, values, "C")[0]
    return 1 + emitter * _inverse(values.get("VER", 0.0)) + collector * _inverse(values.get("VEF", 0.0))


def _junction_at(v: float, values: Values, junction: str) -> tuple[float, float]:
    """Return a junction's charge and capacitance, each divided by its zero-bias capacitance."""
    potential, grading = values.get(f"P{junction}", 0.75), min(values.get(f"M{junction}", 0.33), 0.999)
    fc = min(values.get("FC", 0.9), 0.999)
    return float(depletion_charge(v, potential, grading, fc, 0.0)), float(depletion(v, 1.0, potential, grading, fc))


_SPICE = replace(bipolar.SPICE, levels=_VBIC_LEVELS, write=card_text, read=_read)
MODEL = Model("vbic", bipolar.TERMINALS, PARAMETERS, BipolarNetwork(circuit), _SPICE)
