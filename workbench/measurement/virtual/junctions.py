"""The virtual devices that consist of junctions: a diode and a bipolar transistor."""

from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.measurement.virtual.cards import saturation_factor
from workbench.models.builtin.junction import depletion

_BREAKDOWN_AMPS = 1e-6
_BREAKDOWN_SLOPE = 0.05


class Diode:
    """A diode with area and perimeter parts, series resistance, conductivity modulation, breakdown and pads.

    `parameters` are the true ones: the card's, with the totals CJ0, IS, ISR and RS of this size and temperature.
    """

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
            depletion(inner, p["CJ"] * self._area, p["VJ"], p["M"], p["FC"])
            + depletion(inner, p["CJSW"] * self._perimeter, p["VJSW"], p["MSW"], p["FC"])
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


class BipolarTransistor:
    """Gummel and Poon's transistor, with resistances in series with its three terminals.

    `parameters` are the true ones at the device's size and temperature, under SPICE's names.
    """

    terminals = ("emitter", "base", "collector")

    def __init__(self, card: Mapping[str, float], polarity: str, width: float, length: float, temp: float) -> None:
        self._sign = 1.0 if polarity == "n" else -1.0
        self._vt = bsimsoi_thermal_voltage(temp)
        self.parameters = p = dict(card)
        size = width * length / p["AREA"]
        for name, ideality in (("IS", 1.0), ("ISE", p["NE"]), ("ISC", p["NC"])):
            p[name] *= size * saturation_factor(p, ideality, temp)
        for name in ("IKF", "IKR"):
            p[name] *= size
        for name in ("RE", "RB", "RC"):
            p[name] = p[name] / size + p["RPROBE"]
        p["AREA"], p["TNOM"] = width * length, temp
        # The junction voltage above which the resistances begin to matter.
        self._knee = self._vt * np.log1p(self._vt / (p["RE"] + p["RC"]) / p["IS"])

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        base, collector = self._sign * self._solve(volts)[0]
        return {"emitter": -base - collector, "base": base, "collector": collector}

    def junction_voltages(self, volts: Mapping[str, Array]) -> Array:
        """Return VBE and VBC inside the resistances, with the signs of an npn."""
        return self._solve(volts)[1]

    def transport(self, inner: Array) -> tuple[Array, Array, Array]:
        """Return the ideal forward and reverse currents, and the base charge at zero bias over the present one."""
        p = self.parameters
        forward, reverse = p["IS"] * np.expm1(inner / self._vt)
        early, root = self._base_charge(inner, forward, reverse)
        return forward, reverse, 2 * early / (1 + root)

    def _base_charge(self, inner: Array, forward: Array, reverse: Array) -> tuple[Array, Array]:
        p = self.parameters
        early = 1 - inner[0] / p["VAR"] - inner[1] / p["VAF"]
        return early, np.sqrt(np.maximum(1 + 4 * (forward / p["IKF"] + reverse / p["IKR"]), 1e-6))

    def _solve(self, volts: Mapping[str, Array]) -> tuple[Array, Array]:
        """Base and collector current, and the two inner junction voltages, by Newton's method on those."""
        p = self.parameters
        outer = self._sign * np.array([volts["base"] - volts["emitter"], volts["base"] - volts["collector"]])
        ohms = np.array([[p["RB"] + p["RE"], p["RE"]], [p["RB"], -p["RC"]]])
        inner = np.minimum(outer, self._knee)
        for _ in range(200):
            amps, by_vbe, by_vbc = self.intrinsic(inner)
            f, g = inner + ohms @ amps - outer
            (a, c), (b, d) = ohms @ by_vbe, ohms @ by_vbc
            step = np.array([b * g - (d + 1) * f, c * f - (a + 1) * g]) / ((a + 1) * (d + 1) - b * c)
            if np.abs(step).max(initial=0.0) < 1e-9:
                break
            # Above the knee a step is taken in current, so that the exponential cannot run away.
            free = np.minimum(inner + step, np.maximum(inner, self._knee))
            inner = free + self._vt * np.log1p((inner + step - free) / self._vt)
        return np.asarray(amps + by_vbe * step[0] + by_vbc * step[1]), inner

    def intrinsic(self, inner: Array) -> tuple[Array, Array, Array]:
        """Base and collector current, and their slopes against VBE and against VBC."""
        p, vt = self.parameters, self._vt
        forward, reverse = ideal = p["IS"] * np.expm1(inner / vt)
        g_forward, g_reverse = (ideal + p["IS"]) / vt
        leak_e, leak_c = p["ISE"] * np.expm1(inner[0] / (p["NE"] * vt)), p["ISC"] * np.expm1(inner[1] / (p["NC"] * vt))
        ibe, gbe = forward / p["BF"] + leak_e, g_forward / p["BF"] + (leak_e + p["ISE"]) / (p["NE"] * vt)
        ibc, gbc = reverse / p["BR"] + leak_c, g_reverse / p["BR"] + (leak_c + p["ISC"]) / (p["NC"] * vt)
        early, root = self._base_charge(inner, forward, reverse)
        injection = 2 / (1 + root)
        share, net = early * injection, (forward - reverse) * injection
        by_vbe = g_forward * share * (1 - net / (root * p["IKF"])) - net / p["VAR"]
        by_vbc = -g_reverse * share * (1 + net / (root * p["IKR"])) - net / p["VAF"]
        return np.array([ibe + ibc, net * early - ibc]), np.array([gbe, by_vbe]), np.array([gbc, by_vbc - gbc])
