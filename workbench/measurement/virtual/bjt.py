"""A bipolar transistor after Gummel and Poon, with resistances in series with its three terminals."""

from collections.abc import Mapping

import numpy as np

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.dataset import Array
from workbench.measurement.virtual.cards import saturation_factor


class BipolarTransistor:
    """`parameters` are the true ones at the device's size and temperature, under SPICE's names."""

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
