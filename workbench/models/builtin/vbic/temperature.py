"""VBIC's temperature rules."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, VBIC_K_OVER_Q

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
    """psibi: `potential` carried from `start` to `kelvin`. It stays above zero however hot the junction is."""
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
    """A complete set of `values` at an ambient of `temp` in °C, with T in kelvin and the thermal voltage VT."""
    return Warmed(values, values["TNOM"] + KELVIN, temp + values["DTEMP"] - values["TNOM"])
