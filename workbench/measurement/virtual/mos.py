"""A bulk MOSFET. Its channel follows Enz, Krummenacher and Vittoz, "An Analytical MOS Transistor Model Valid in All
Regions of Operation and Dedicated to Low-Voltage and Low-Current Applications"."""

from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.measurement.virtual.cards import saturation_factor, softplus
from workbench.measurement.virtual.surface import Surface


class Mosfet:
    """`parameters` are the true ones at the device's size and temperature. VFB is signed; VTH0 is a magnitude."""

    terminals = ("source", "gate", "drain", "body")

    def __init__(self, card: Mapping[str, float], polarity: str, width: float, length: float, temp: float) -> None:
        self._sign = 1.0 if polarity == "n" else -1.0
        self._width, self._length = width, length
        self._vt = bsimsoi_thermal_voltage(temp)
        self._surface = surface = Surface(card["TOX"], card["NSUB"], temp)
        self.parameters = p = dict(card)
        p["PHI"], p["GAMMA"] = surface.phi, surface.gamma
        p["VTH0"] = p["VFB"] + surface.phi + surface.gamma * surface.phi**0.5
        p["VFB"] *= self._sign
        p["U0"] *= (self._vt / bsimsoi_thermal_voltage(p["TNOM"])) ** -1.5
        p["KP"] = p["U0"] * surface.cox
        p["COX"] = surface.cox * width * length
        p["ETA"] = p["ETA0"] / (1 + (length / p["LDIBL"]) ** 2)
        p["IS"] = p["JSW"] * width * saturation_factor(p, p["N"], temp)
        p["ISR"] = p["JSRW"] * width * saturation_factor(p, 2.0, temp)

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        p = self.parameters
        vs, vg, vd = (self._sign * (volts[terminal] - volts["body"]) for terminal in self.terminals[:3])
        channel = self._channel(vs, vg, vd)
        leak = p["JGATE"] * self._width * self._length / 2
        to_source, to_drain = (leak * np.sinh((vg - end) / p["VGATE"]) for end in (vs, vd))
        at_source, at_drain = self._junction(-vs), self._junction(-vd)
        amps = (
            -channel - to_source - at_source,
            to_source + to_drain,
            channel - to_drain - at_drain,
            at_source + at_drain,
        )
        return {terminal: self._sign * values for terminal, values in zip(self.terminals, amps, strict=True)}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        """Return the admittance from the gate to the other terminals, tied together.

        Source and drain feed the inversion layer at any frequency.
        """
        p = self.parameters
        silicon, _ = self._surface.capacitances(self._sign * (bias - p["VFB"]))
        capacitance = p["COX"] * silicon / (silicon + self._surface.cox) + 2 * p["CGSO"] * self._width
        leak = p["JGATE"] * self._width * self._length / p["VGATE"] * np.cosh(bias / p["VGATE"])
        inner = leak + 2j * np.pi * frequency * capacitance
        return np.asarray(inner / (1 + p["RG"] * inner), dtype=complex)

    def overdrives(self, volts: Mapping[str, Array]) -> tuple[Array, Array]:
        """Return the inversion charge over the oxide's capacitance, at the source and at the drain."""
        return self._inversion(*(self._sign * (volts[name] - volts["body"]) for name in self.terminals[:3]))[:2]

    def depleted_share(self, volts: Mapping[str, Array]) -> Array:
        """Return the capacitance from gate to body over the oxide's, while there is no channel."""
        above = self._sign * (volts["gate"] - volts["body"] - self.parameters["VFB"])
        _, silicon = self._surface.capacitances(above)
        return silicon / (silicon + self._surface.cox)

    def _channel(self, vs: Array, vg: Array, vd: Array) -> Array:
        """Return the drain current, for voltages to the body."""
        p = self.parameters
        forward, reverse, slope, across = self._inversion(vs, vg, vd)
        gain = p["KP"] * self._width / self._length / (1 + p["THETA"] * (forward + reverse) / 2)
        amps: Array = gain * (forward**2 - reverse**2) / (2 * slope) * (1 + p["LAMBDAL"] / self._length * across)
        return amps

    def _inversion(self, vs: Array, vg: Array, vd: Array) -> tuple[Array, Array, Array, Array]:
        """Return the overdrive at each end, the slope factor, and the rounded magnitude of the drain-source voltage."""
        p, vt = self.parameters, self._vt
        gamma, phi = p["GAMMA"], p["PHI"]
        across = np.hypot(vd - vs, 2 * vt) - 2 * vt
        drive = softplus(vg - self._sign * p["VFB"] + p["ETA"] * across, vt)
        root = np.sqrt(drive + gamma**2 / 4) - gamma / 2
        pinch_off = root**2 - phi
        # The depletion charge's mean slope, from the surface potential at the lower end to that at pinch-off.
        low = phi / 4 + softplus(0.75 * phi + vs - softplus(vs - vd, vt / 2), vt)
        slope = 1 + gamma / (np.sqrt(low) + np.sqrt(low + softplus(root**2 - low, 2 * vt)))
        forward, reverse = (slope * softplus(pinch_off - end, 2 * vt) for end in (vs, vd))
        return forward, reverse, slope, across

    def _junction(self, volts: Array) -> Array:
        """Return a junction's current.

        Each exponential goes on as a straight line from where its slope is that of the body's resistance.
        """
        p = self.parameters
        amps = np.zeros_like(volts)
        for saturation, scale in ((p["IS"], p["N"] * self._vt), (p["ISR"], 2 * self._vt)):
            bent = np.minimum(volts, scale * np.log1p(scale / p["RBODY"] / saturation))
            excess = np.expm1(bent / scale)
            amps = amps + saturation * (excess + (excess + 1) * (volts - bent) / scale)
        return amps
