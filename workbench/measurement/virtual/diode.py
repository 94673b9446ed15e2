"""A junction diode with area and perimeter parts, series resistance, conductivity modulation, breakdown and pads."""

from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.measurement.virtual.cards import saturation_factor

_BREAKDOWN_AMPS = 1e-6
_BREAKDOWN_SLOPE = 0.05


class Diode:
    """`parameters` are the true ones: the card's, with the totals CJ0, IS, ISR and RS of this size and temperature."""

    terminals = ("anode", "cathode")

    def __init__(self, card: Mapping[str, float], area: float, perimeter: float, temp: float) -> None:
        self._area, self._perimeter = area, perimeter
        self._vt = bsimsoi_thermal_voltage(temp)
        self.parameters = p = dict(card)
        p["CJ0"] = p["CJ"] * area + p["CJSW"] * perimeter
        p["IS"] = (p["JS"] * area + p["JSW"] * perimeter) * saturation_factor(p, p["N"], temp)
        p["ISR"] = p["JSR"] * area * saturation_factor(p, 2.0, temp)
        p["RS"] = p["RC"] + p["RA"] / area

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        amps, _ = self._junction(self._inner_voltage(volts["anode"] - volts["cathode"]))
        return {"anode": amps, "cathode": -amps}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        """Return the admittance of the circuit of Jang, "Small-Signal Modeling of RF CMOS", figure 4.5, with the pads
        beside it.

        The inductive branch carries the part of the DC conductance that is owed to conductivity modulation.
        """
        p = self.parameters
        inner = self._inner_voltage(bias)
        amps, conductance = self._junction(inner)
        capacitance = (
            p["CJ"] * self._area * depletion(inner, p["VJ"], p["M"], p["FC"])
            + p["CJSW"] * self._perimeter * depletion(inner, p["VJSW"], p["MSW"], p["FC"])
            + p["TT"] * conductance * (inner > 0)
        )
        s = 2j * np.pi * frequency
        junction = conductance + s * capacitance
        injected = np.maximum(amps, 0.0)
        fast = p["RS"] * (1 + p["KMOD"] * injected / (injected + p["JMOD"] * self._area))
        lagging = conductance / (1 + p["RS"] * conductance) - conductance / (1 + fast * conductance)
        return np.asarray(
            junction / (1 + fast * junction) + lagging / (1 + s * p["TAUM"]) + s * p["CPAR"], dtype=complex
        )

    def _junction(self, volts: Array) -> tuple[Array, Array]:
        """Return the current and its slope, without the series resistance."""
        p = self.parameters
        avalanche = _BREAKDOWN_AMPS * np.exp(-(volts + p["BV"]) / _BREAKDOWN_SLOPE)
        amps, slope = -avalanche, avalanche / _BREAKDOWN_SLOPE
        for saturation, scale in ((p["IS"], p["N"] * self._vt), (p["ISR"], 2 * self._vt)):
            excess = np.expm1(volts / scale)
            amps, slope = amps + saturation * excess, slope + saturation * (excess + 1) / scale
        return amps, slope

    def _inner_voltage(self, volts: Array) -> Array:
        """Newton's method, started beyond the root on either exponential, from where it cannot overshoot."""
        p = self.parameters
        most = np.abs(volts) / p["RS"]
        lowest = -p["BV"] - _BREAKDOWN_SLOPE * np.log1p(most / _BREAKDOWN_AMPS)
        inner = np.clip(volts, lowest, p["N"] * self._vt * np.log1p(most / p["IS"]))
        for _ in range(200):
            amps, slope = self._junction(inner)
            step = (inner + p["RS"] * amps - volts) / (1 + p["RS"] * slope)
            inner = inner - step
            if np.abs(step).max() < 1e-12:
                break
        return inner


def depletion(volts: Array, potential: float, grading: float, knee: float) -> Array:
    """Depletion capacitance over that at zero bias."""
    share = np.minimum(volts / potential, knee)
    return (1 - share) ** -grading * (1 + grading * (volts / potential - share) / (1 - knee))
