"""How the parameters of HICUM/L2 2.4 change with the temperature."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q

# fmt: off
_POWERS = {
    "RE": "ZETARE", "RBX": "ZETARBX", "RBI0": "ZETARBI", "RCX": "ZETARCX", "RCI0": "ZETACI", "AHJEI": "ZETAHJEI",
}
_GROWTHS = {"FAVL": "ALFAV", "QAVL": "ALQAV", "KAVL": "ALKAV"}
_GAPS = {  # on the two sides of each junction
    "EI": ("VGB", "VGE"), "EP": ("VGB", "VGE"), "CI": ("VGB", "VGC"), "CX": ("VGB", "VGC"),
    "S": ("VGS", "VGC"), "SP": ("VGS", "VGC"),
}
# fmt: on


class Warmed(dict[str, Any]):
    """The parameters `cold` at `kelvin`. Each is found when it is first read.

    VT is the thermal voltage. A name such as "growth CI" is the factor on that junction's zero-bias capacitance.
    """

    def __init__(self, cold: Mapping[str, Any], kelvin: Any) -> None:
        self.cold, self._start = cold, cold["TNOM"] + KELVIN
        self._ratio, self._rise = kelvin / self._start, kelvin - self._start
        self._log = np.log(self._ratio)
        vt = NGSPICE_K_OVER_Q * kelvin
        super().__init__(T=kelvin, VT=vt, per_volt=1 / vt)
        self._per_gap = 1 / (NGSPICE_K_OVER_Q * self._start) - self["per_volt"]
        self._gap_power = 3 - cold["F1VG"] / NGSPICE_K_OVER_Q

    def __missing__(self, name: str) -> Any:
        found = self[name] = self._rule(name)
        return found

    def _activated(self, power: Any, gap: Any = 0.0) -> Any:
        """Return the factor (T / TNOM)^power exp(gap / VT(TNOM) - gap / VT)."""
        terms = [x * by for x, by in ((self._log, power), (self._per_gap, gap)) if np.any(by)]
        return np.exp(sum(terms[1:], terms[0])) if terms else 1.0

    def _rule(self, name: str) -> Any:
        p = self.cold
        if name.startswith("growth "):
            junction = name.removeprefix("growth ")
            return (p[f"VD{junction}"] / self[f"VD{junction}"]) ** p[f"Z{junction}"]
        if name.startswith("VD"):
            return self._potential(name[2:])
        if name in ("AJEI", "AJEP"):
            return self[f"VD{name[2:]}"] * (p[name] / p[f"VD{name[2:]}"])
        if name in _POWERS:
            return p[name] * self._activated(p[_POWERS[name]])
        if name in _GROWTHS and np.any(p[_GROWTHS[name]]):
            return p[name] * np.exp(self._rise * p[_GROWTHS[name]])
        return p[name] * self._factor(name)

    def _potential(self, junction: str) -> Any:
        """Return a built-in potential, which stays above zero at any temperature."""
        p, vt, vt0 = self.cold, self["VT"], NGSPICE_K_OVER_Q * self._start
        potential, gap = p[f"VD{junction}"], sum(p[side] for side in _GAPS[junction]) / 2
        classical = potential + 2 * vt0 * np.log(-np.expm1(-potential / vt0))
        warm = self._ratio * (classical - gap) + gap - vt * self._log * self._gap_power
        return warm + 2 * vt * np.log(0.5 + np.sqrt(0.25 + np.exp(-warm * self["per_volt"])))

    def _factor(self, name: str) -> Any:
        p, rise, power, activated = self.cold, self._rise, self._gap_power, self._activated
        match name:
            case "C10":
                return activated(p["ZETACT"], p["VGB"])
            case "QP0":
                return 2 - 1 / self["growth EI"]
            case "HJEI" if np.any(p["DVGBE"]):
                return np.exp(self["per_volt"] * (activated(p["ZETAVGBE"]) - 1) * p["DVGBE"])
            case "HF0":
                return activated(0.0, p["DVGBE"])
            case "HFE" | "HFC":
                return activated(0.0, p["VGB"] - p[f"VG{name[-1]}"])
            case "IBEIS" | "IBEPS":
                return activated(p["ZETABET"], p["VGE"])
            case "IREIS" | "IREPS":
                ideality = p[f"MRE{name[3]}"]
                return activated(power / ideality, (p["VGB"] + p["VGE"]) / (2 * ideality))
            case "IBCIS" | "IBCXS":
                return activated(power + 1 - p[f"ZETAC{name[3]}"], p["VGC"])
            case "ISCS" | "ITSS":
                return activated(power - 1.5, p["VGS" if name == "ISCS" else "VGC"])
            case "TSF":
                return activated(p["ZETACX"] - 1)
            case "VLIM":
                return activated(p["ZETACI"] - p["ALVS"] * self._start)
            case "VCES" if np.any(p["ALCES"]):
                return 1 + rise * p["ALCES"]
            case "T0":
                return 1 + rise * (rise * p["KT0"] + p["ALT0"])
            case "THCS":
                return activated(p["ZETACI"] - 1)
            case "RTH" if np.any(p["ZETARTH"]) or np.any(p["ALRTH"]):
                return activated(p["ZETARTH"]) * (1 + rise * p["ALRTH"])
            case "IBETS" | "ABET":
                return self._tunnelling(name)
        return 1.0

    def _tunnelling(self, name: str) -> Any:
        p, junction = self.cold, "EP" if self.cold["TUNODE"] else "EI"

        def gap(kelvin: Any) -> Any:
            return kelvin * (np.log(kelvin) * p["F1VG"] + p["F2VG"]) + (p["VGB"] + p["VGE"]) / 2

        narrowing, growth = gap(self._start) / gap(self["T"]), self[f"growth {junction}"]
        potential = self[f"VD{junction}"] / p[f"VD{junction}"]
        if name == "IBETS":
            return growth * np.sqrt(narrowing) * potential * potential
        return narrowing**-1.5 / (potential * growth)
