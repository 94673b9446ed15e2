"""The virtual devices that have a gate oxide: a MOS capacitor, a bulk MOSFET and an SOI transistor.

The MOSFET's channel follows Enz, Krummenacher and Vittoz, "An Analytical MOS Transistor Model Valid in All Regions of
Operation and Dedicated to Low-Voltage and Low-Current Applications".
"""

import math
from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, ComplexArray
from workbench.data.constants import EPS_OX, EPS_SI, KELVIN, Q, bsimsoi_thermal_voltage
from workbench.measurement.virtual.cards import saturation_factor
from workbench.models.builtin import soi

# A uniformly doped p-type silicon surface under an oxide, from Poisson's equation with Boltzmann statistics

_INTRINSIC = 1.0e16  # carriers per m³ at 27 °C
_GAP_AT_0_K = 1.2  # eV, extrapolated


class Surface:
    """Capacitances are per area. `phi` is twice the Fermi potential, and `gamma` the body-effect coefficient.

    `potentials` is a table of the surface potential, and `volts` the gate's voltage above flat band at each.
    """

    def __init__(self, tox: float, doping: float, temp: float) -> None:
        vt, nominal = bsimsoi_thermal_voltage(temp), bsimsoi_thermal_voltage(27.0)
        log_intrinsic = math.log(_INTRINSIC * (vt / nominal) ** 1.5) + _GAP_AT_0_K / 2 * (1 / nominal - 1 / vt)
        # Potentials are in units of kT/q from here on.
        onset = max(2 * (math.log(doping) - log_intrinsic), 1.0)
        self.cox = EPS_OX / tox
        self.phi = onset * vt
        self.gamma = math.sqrt(2 * EPS_SI * Q * doping) / self.cox

        below, above = np.linspace(-18.0, -0.005, 1800), np.linspace(0.005, onset + 20, 6000)
        u = np.concatenate([below, above])
        holes, electrons = -np.expm1(-u), np.exp(u - onset) - math.exp(-onset)
        layer = electrons - u * math.exp(-onset)
        charge = np.sign(u) * np.sqrt(u - holes + layer)
        # A fast signal cannot change the number of electrons, only move them: see Brews, "An Improved
        # High-Frequency MOS Capacitance Formula". `moved` is the part of their response that is left.
        integrand = np.where(u > 0, holes * layer / (4 * charge**3), 0.0)
        integral = np.concatenate([[0.0], np.cumsum(np.diff(u) * (integrand[1:] + integrand[:-1]) / 2)])
        moved = integral / (integral + np.abs(layer / (2 * charge)) + 1e-300)
        scale = self.gamma * self.cox / math.sqrt(vt)
        self.vt, self.potentials = vt, u * vt
        self.volts = u * vt + self.gamma * math.sqrt(vt) * charge
        self._slow = scale * (holes + electrons) / (2 * charge)
        self._fast = scale * (holes + moved * electrons) / (2 * charge)

    def capacitances(self, volts: Array) -> tuple[Array, Array]:
        """Return the silicon's capacitance at `volts` above flat band: with the electrons following the signal, and
        not.
        """
        return np.interp(volts, self.volts, self._slow), np.interp(volts, self.volts, self._fast)


# A MOS capacitor with series resistance, slight leakage, interface traps and slow oxide traps

_GAP = 1.12  # eV
_THERMAL_VELOCITY = 1e5  # m/s
_PATCHES, _SHARES = np.polynomial.hermite_e.hermegauss(15)


class MosCapacitor:
    """Polarity "n" has a p substrate. `parameters` are the true ones; VFB is signed and midway in the hysteresis."""

    terminals = ("gate", "body")

    def __init__(self, card: Mapping[str, float], polarity: str, area: float, temp: float) -> None:
        self._sign = 1.0 if polarity == "n" else -1.0
        self._area = area
        self._surface = Surface(card["TOX"], card["NSUB"], temp)
        self._trapped = 0.0
        self.parameters = p = dict(card)
        p["VFB"] *= self._sign
        p["COX"] = self._surface.cox * area
        p["RS"] = p["RC"] + p["RSPREAD"] / area**0.5
        self._potentials = self._surface.potentials
        steps = np.diff(self._potentials) * self._traps((self._potentials[1:] + self._potentials[:-1]) / 2)
        trapped = np.r_[0, np.cumsum(steps)]
        self._volts = self._surface.volts + (trapped - np.interp(0, self._potentials, trapped)) / self._surface.cox

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        p = self.parameters
        amps = p["JGATE"] * self._area * np.sinh((volts["gate"] - volts["body"]) / p["VGATE"])
        return {"gate": amps, "body": -amps}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        """Return the admittance. The biases are visited in their order, and the slow traps remember them."""
        p = self.parameters
        above = self._sign * (bias - p["VFB"])
        above = above - p["HYST"] * (self._visit(above) - 0.5)
        slow, fast = self._surface.capacitances(np.interp(above, self._volts, self._surface.volts))
        traps = self._trap_capacitance(np.interp(above, self._volts, self._potentials), frequency)
        s = 2j * np.pi * frequency
        inversion = (slow - fast) / (1 + s * (slow - fast) / p["GMIN"])
        capacitance = self._area / (1 / self._surface.cox + 1 / (fast + inversion + traps))
        inner = s * capacitance + p["JGATE"] * self._area / p["VGATE"] * np.cosh(bias / p["VGATE"])
        return np.asarray(inner / (1 + p["RS"] * inner), dtype=complex)

    def _traps(self, potential: Array) -> Array:
        """Return the interface traps at the Fermi level, as a capacitance per area.

        Their density is U-shaped in the gap.
        """
        p, energy = self.parameters, potential - self._surface.phi / 2
        inside = 1 / (1 + np.exp((np.abs(energy) - _GAP / 2) / self._surface.vt))
        return np.asarray(Q * p["DIT"] * (1 + (energy / p["EDIT"]) ** 4) * inside)

    def _trap_capacitance(self, potential: Array, frequency: Array) -> ComplexArray:
        """Return the capacitance of a continuum of traps that exchange majority carriers, under patches of slightly
        different surface potential.

        See Nicollian and Goetzberger, "The Si-SiO2 Interface: Electrical Properties as Determined by the
        Metal-Insulator-Silicon Conductance Technique".
        """
        p = self.parameters
        bending = np.asarray(potential / self._surface.vt)[..., None] + p["SPREAD"] * _PATCHES
        rate = p["SIGMA"] * _THERMAL_VELOCITY * p["NSUB"] * np.exp(-bending)
        lag = 2j * np.pi * np.asarray(frequency)[..., None] / rate
        follows = np.where(np.abs(lag) < 1e-6, 1 - lag / 2, np.log1p(lag) / (lag + 1e-300))
        return np.asarray(self._traps(potential) * (follows @ _SHARES) / _SHARES.sum())

    def _visit(self, above: Array) -> Array:
        """Return the share of the slow traps that are full.

        Strong inversion fills them, and accumulation empties them.
        """
        p = self.parameters
        least = np.clip((above - p["VFILL"]) / p["VTRAP"], 0, 1)
        most = np.clip(1 + (above + p["VEMPTY"]) / p["VTRAP"], 0, 1)
        shares = np.empty_like(least)
        for index in np.ndindex(shares.shape):
            shares[index] = self._trapped = min(max(self._trapped, float(least[index])), float(most[index]))
        return shares


# A bulk MOSFET


def _softplus(x: Array, width: float) -> Array:
    """x where it is well above `width`, and falling off exponentially below zero."""
    return width * np.logaddexp(0.0, x / width)


def _gate_admittance(
    p: Mapping[str, float], width: float, length: float, silicon: Array, frequency: Array, bias: Array
) -> ComplexArray:
    """Return the admittance from the gate to the other terminals, tied together.

    `silicon` is the surface's capacitance per area. Source and drain feed the inversion layer at any frequency.
    """
    capacitance = width * (length / (p["TOX"] / EPS_OX + 1 / silicon) + 2 * p["CGSO"])
    leak = p["JGATE"] * width * length / p["VGATE"] * np.cosh(bias / p["VGATE"])
    inner = leak + 2j * np.pi * frequency * capacitance
    return np.asarray(inner / (1 + p["RG"] * inner), dtype=complex)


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
        silicon, _ = self._surface.capacitances(self._sign * (bias - self.parameters["VFB"]))
        return _gate_admittance(self.parameters, self._width, self._length, silicon, frequency, bias)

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
        drive = _softplus(vg - self._sign * p["VFB"] + p["ETA"] * across, vt)
        root = np.sqrt(drive + gamma**2 / 4) - gamma / 2
        pinch_off = root**2 - phi
        # The depletion charge's mean slope, from the surface potential at the lower end to that at pinch-off.
        low = phi / 4 + _softplus(0.75 * phi + vs - _softplus(vs - vd, vt / 2), vt)
        slope = 1 + gamma / (np.sqrt(low) + np.sqrt(low + _softplus(root**2 - low, 2 * vt)))
        forward, reverse = (slope * _softplus(pinch_off - end, 2 * vt) for end in (vs, vd))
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


# A five-terminal SOI transistor: the bipolar transistor, a channel that heats and ionises, and oxide leakage


class SoiTransistor:
    """`parameters` are the true ones at the device's temperature."""

    terminals = ("source", "gate", "drain", "body", "backgate")

    def __init__(
        self, card: Mapping[str, float], polarity: str, width: float, length: float, tsi: float, temp: float
    ) -> None:
        self._sign = 1.0 if polarity == "n" else -1.0
        self._width, self._length, self._tsi, self._temp = width, length, tsi, temp
        self.parameters = p = dict(card)
        warmth = bsimsoi_thermal_voltage(temp) / bsimsoi_thermal_voltage(p["TNOM"])
        for name in ("ISBJT", "ISDIF", "AHLI"):
            p[name] *= saturation_factor(p, p["NDIODE"], temp)
        p["ISREC"] *= saturation_factor(p, p["NRECF0"], temp)
        p["NRECF0"] *= warmth
        p["KP"] *= warmth**-1.5
        p["ESAT"] *= warmth
        p["VTH0"] -= p["TCV"] * (temp - p["TNOM"])
        p["TNOM"] = temp

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        p = self.parameters
        vs, vg, vd, vb, ve = (self._sign * volts[terminal] for terminal in self.terminals)
        bipolar = soi.currents(
            p, vb - vs, vb - vd, width=self._width, length=self._length, tsi=self._tsi, temp=self._temp
        )
        forward, reverse = self.overdrives(volts)
        channel = self._channel(forward, reverse, np.abs(vd - vs))
        at_drain, at_source = self._ionised(channel, vd - vs, forward), self._ionised(-channel, vs - vd, reverse)
        leak = p["JGATE"] * self._width * self._length / 2
        to_source, to_drain = (leak * np.sinh((vg - end) / p["VGATE"]) for end in (vs, vd))
        buried = p["GBOX"] * (ve - vs)
        amps = (
            bipolar.source - channel + at_source - to_source - buried,
            to_source + to_drain,
            bipolar.drain + channel + at_drain - to_drain,
            bipolar.body - at_drain - at_source,
            buried,
        )
        return {terminal: self._sign * values for terminal, values in zip(self.terminals, amps, strict=True)}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        p = self.parameters
        surface = Surface(p["TOX"], (p["GAMMA"] * EPS_OX / p["TOX"]) ** 2 / (2 * EPS_SI * Q), self._temp)
        flat_band = p["VTH0"] - surface.phi - surface.gamma * math.sqrt(surface.phi)
        silicon, _ = surface.capacitances(self._sign * bias - flat_band)
        return _gate_admittance(p, self._width, self._length, silicon, frequency, bias)

    def _channel(self, forward: Array, reverse: Array, across: Array) -> Array:
        """Return the current for these overdrives, once its own power has warmed the film.

        Saturated carriers leave some charge at the lower end. Their velocity falls as T^-0.5, the mobility as T^-1.5.
        """
        p = self.parameters
        high, critical = np.maximum(np.maximum(forward, reverse), 1e-30), p["NSUB"] * p["ESAT"] * self._length
        share, least = np.minimum(forward, reverse) / high, 1 - 2 / (1 + np.sqrt(1 + 2 * high / critical))
        low = high * (share**4 + least**4 * (1 - share**4)) ** 0.25
        slowing, scattering = 1 + (high - low) / critical, 1 + p["THETA"] * math.sqrt(2) * np.hypot(high, low)
        gain = p["KP"] * self._width / self._length / (2 * p["NSUB"]) * (1 + p["LAMBDAL"] / self._length * across)
        cold = gain * (high**2 - low**2) / (slowing * scattering)
        loss = (0.5 + 1 / slowing) * p["RTH0"] / self._width * cold * across / (self._temp + KELVIN)
        return np.asarray(np.sign(forward - reverse) * 2 * cold / (1 + np.sqrt(1 + 4 * loss)))

    def _ionised(self, channel: Array, across: Array, overdrive: Array) -> Array:
        """Return the current into the body from the pinched-off end, by the law of the lucky electron."""
        p = self.parameters
        beyond = np.maximum(across - p["VDEAD"] - overdrive / (1 + overdrive / (p["ESAT"] * self._length)) / 2, 1e-3)
        able = np.clip(across / (p["EG"] / 2) - 1.1, 0, 1)  # well below the gap's voltage, no carrier gains its energy
        return np.asarray(p["AII"] * able**2 * (3 - 2 * able) * channel * np.exp(-p["BII"] / beyond))

    def overdrives(self, volts: Mapping[str, Array]) -> tuple[Array, Array]:
        """Return the inversion charge over the oxide's capacitance, at the source and at the drain."""
        vs, vg, vd, vb, ve = (self._sign * volts[terminal] for terminal in self.terminals)
        return self._overdrive(vg - vs, vb - vs, ve - vs), self._overdrive(vg - vd, vb - vd, ve - vd)

    def depleted_share(self, volts: Mapping[str, Array]) -> Array:
        """Return the capacitance from gate to body over the oxide's, while there is no channel."""
        return np.full_like(volts["gate"], 1 - 1 / self.parameters["NSUB"])

    def _overdrive(self, gate: Array, body: Array, backgate: Array) -> Array:
        """Gate voltage above threshold at one end of the channel, falling off exponentially below it."""
        p = self.parameters
        depletion = _softplus(p["PHI"] - body, 0.08)
        threshold = p["VTH0"] + p["GAMMA"] * (np.sqrt(depletion) - np.sqrt(p["PHI"])) - p["KBG"] * backgate
        return _softplus(gate - threshold, 2 * p["NSUB"] * bsimsoi_thermal_voltage(self._temp))
