"""The small-signal circuits of the virtual transistors, on arrays shaped (points, 2, 2).

The MOSFET's is that of Jang, "Small-Signal Modeling of RF CMOS", figures 7.1 and 8.6. The capacitances and time
constants of its channel are those of Tsividis, "Operation and Modeling of the MOS Transistor". Towards zero drain
voltage the lumped branches turn into a uniform RC line.

The bipolar transistor's is Gummel and Poon's: the DC model's slopes, with junction and diffusion charge.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from workbench.data.constants import EPS_OX
from workbench.data.dataset import Array
from workbench.measurement.virtual.junctions import BipolarTransistor
from workbench.measurement.virtual.mos import Mosfet, SoiTransistor
from workbench.models.builtin.junction import depletion
from workbench.rf.twoport import inverse, matrix


def tee(first: Array | float, second: Array | float, common: Array | float) -> Array:
    """Return the Z matrix of impedances in series with port 1, port 2 and the terminal that they share."""
    shared = np.asarray(common)
    return matrix(first + shared, shared, shared, second + shared)


def behind(z: Array, y: Array) -> Array:
    """Return the Y matrix of `y` in series with `z`. It holds where `y` is singular."""
    return np.asarray(inverse(np.eye(2) + y @ z) @ y)


# The MOSFET

_STEP = 1e-5
_INVERTED = 0.1  # the overdrive, in volts, at which half of the oxide's capacitance ends on the channel
_TINY = 1e-30


class FetCircuit:
    """Common source. `parameters` are those that do not depend on the bias."""

    ports = ("gate", "drain", "source")

    def __init__(
        self, device: Mosfet | SoiTransistor, card: Mapping[str, float], polarity: str, width: float, length: float
    ) -> None:
        self._device, self.terminals = device, device.terminals
        self._sign = 1.0 if polarity == "n" else -1.0
        own = device.parameters
        self.parameters = p = {name: own.get(name, value) for name, value in card.items()}
        p["COX"] = EPS_OX / p["TOX"] * width * length
        p["COV"] = p["CGSO"] * width
        p["CJD0"], p["RSUB"], p["CSUB"] = p["CJW"] * width, p["RSUBW"] / width, p["CSUBW"] * width
        # The DC model's mobility reduction includes RS and RD, so they must stay below the least resistance it gives.
        least = own["THETA"] * length / (own["KP"] * width)
        scale = min(1 / width, 0.5 * least / (p["RSW"] + p["RDW"]))
        p["RS"], p["RD"] = p["RSW"] * scale, p["RDW"] * scale

    def elements(self, volts: Mapping[str, float]) -> dict[str, float]:
        """Return the elements inside the series parasitics at one bias.

        DISTRIBUTED is 1 where the channel is a uniform line, and 0 in saturation. GGS and GGD are the oxide's leakage.
        """
        p = self.parameters
        at = {terminal: np.array(float(volts.get(terminal, 0.0))) for terminal in self._device.terminals}
        (g11, g12), (g21, g22) = behind(-tee(p["RG"], p["RD"], p["RS"]), self._slopes(at)).real
        gm, gds = g21 - g12, g22 + g12
        at_source, at_drain = map(float, self._device.overdrives(at))
        high, backward = max(at_source, at_drain), at_drain > at_source
        r = min(at_source, at_drain) / (high + _TINY)
        inverted = high**2 / (high**2 + _INVERTED**2)
        channel = p["COX"] * inverted + _TINY
        transit = channel / (abs(gds if backward else gm + gds) + _TINY)
        lag = transit * 4 / 15 * (1 + 3 * r + r**2) / (1 + r) ** 3
        delay = transit / 15 * (2 + 8 * r + 5 * r**2) / ((1 + r) ** 2 * (1 + 2 * r))
        far_delay = transit / 15 * (5 + 8 * r + 2 * r**2) / ((1 + r) ** 2 * (2 + r))
        near, far = (channel * 2 / 3 * share / (1 + r) ** 2 + _TINY for share in (1 + 2 * r, r * (2 + r)))
        ends = [(near, (lag - delay) / near), (far, (lag - far_delay) / far)]
        (cgs, rgs), (cgd, rgd) = ends[::-1] if backward else ends
        found = {
            **{"GM": gm, "GDS": gds, "TAU": delay, "CGS": cgs, "RGS": rgs, "CGD": cgd, "RGD": rgd},
            "CGB": p["COX"] * (1 - inverted) * self._device.depleted_share(at),
            "CJD": depletion(self._sign * (at["body"] - at["drain"]), p["CJD0"], p["PB"], p["MJ"]),
            **{"GGS": g11 + g12, "GGD": -g12, "DISTRIBUTED": r**2},
        }
        return {name: float(value) for name, value in found.items()}

    def admittance(self, frequency: Array, volts: Mapping[str, float]) -> Array:
        p, e = self.parameters, self.elements(volts)
        s = 2j * np.pi * frequency
        at_source, at_drain = s * e["RGS"] * e["CGS"], s * e["RGD"] * e["CGD"]
        ygs = e["GGS"] + s * (e["CGS"] * _charging(at_source, e["DISTRIBUTED"]) + p["COV"] + e["CGB"])
        ygd = e["GGD"] + s * (e["CGD"] * _charging(at_drain, e["DISTRIBUTED"]) + p["COV"])
        # With source and drain exchanged, the gate-drain voltage drives the channel.
        backward = e["CGD"] > e["CGS"]
        ym = e["GM"] * np.exp(-s * e["TAU"]) / (1 + (at_drain if backward else at_source))
        gamma = np.sqrt(6 * (at_source + at_drain) * e["DISTRIBUTED"]) + _TINY
        along = -2 * gamma * np.exp(-gamma) / np.expm1(-2 * gamma)
        yds = (e["GDS"] + e["GM"]) * along - ym if backward else e["GDS"] * along
        body = 1 / p["RSUB"] + s * p["CSUB"]
        substrate = s * e["CJD"] * body / (s * e["CJD"] + body)
        inner = matrix(ygs + ygd, -ygd, ym - ygd, yds + ygd + substrate)
        return behind(tee(p["RG"] + s * p["LG"], p["RD"] + s * p["LD"], p["RS"] + s * p["LS"]), inner)

    def _slopes(self, at: Mapping[str, Array]) -> Array:
        """Return the DC model's conductance matrix, at the terminals."""
        volts = {terminal: np.full(4, value) for terminal, value in at.items()}
        volts["gate"] += _STEP * np.array([1, -1, 0, 0])
        volts["drain"] += _STEP * np.array([0, 0, 1, -1])
        amps = self._device.currents(volts)
        both = np.array([amps["gate"], amps["drain"]])
        return np.asarray((both[:, ::2] - both[:, 1::2]) / (2 * _STEP))


def _charging(src: Array, distributed: float) -> Array:
    """Return the admittance over sC of a series RC branch, of an open RC line with the same time constant, or of a
    blend.
    """
    theta = np.sqrt(3 * src) + _TINY
    return np.asarray(distributed * np.tanh(theta) / theta + (1 - distributed) / (1 + src))


# The bipolar transistor

_JUNCTION_STEP = 1e-6


class BipolarCircuit:
    """Common emitter. `parameters` are those that do not depend on the bias, under SPICE's names."""

    ports = ("base", "collector", "emitter")

    def __init__(self, device: BipolarTransistor, card: Mapping[str, float]) -> None:
        self._device, self.terminals = device, device.terminals
        self.parameters = p = dict(card)
        size = device.parameters["AREA"] / p.pop("AREA")
        for name in ("CJE", "CJC", "ITF"):
            p[name] *= size

    def elements(self, volts: Mapping[str, float]) -> dict[str, float]:
        """Return the hybrid pi inside RB, RC and RE. CBEC is the slope of the emitter's stored charge against VBC."""
        p = self.parameters
        inner = self._device.junction_voltages({name: np.array([volts.get(name, 0.0)]) for name in self.ports})
        _, (gpi, by_vbe), (gmu, by_vbc) = (each[:, 0] for each in self._device.intrinsic(inner))
        charges = self._diffusion(inner + _JUNCTION_STEP * np.array([[1, -1, 0, 0], [0, 0, 1, -1]]))
        (cbe, cbec), (_, cbc) = (charges[:, ::2] - charges[:, 1::2]) / (2 * _JUNCTION_STEP)
        go = -by_vbc - gmu
        found = {
            **{"GM": by_vbe - go, "GO": go, "GPI": gpi, "GMU": gmu, "CBEC": cbec},
            "CBE": cbe + depletion(inner[0, 0], p["CJE"], p["VJE"], p["MJE"], p["FC"]),
            "CBC": cbc + depletion(inner[1, 0], p["CJC"], p["VJC"], p["MJC"], p["FC"]),
        }
        return {name: float(value) for name, value in found.items()}

    def admittance(self, frequency: Array, volts: Mapping[str, float]) -> Array:
        p, e = self._device.parameters, self.elements(volts)
        s = 2j * np.pi * frequency
        pi, mu, cross = e["GPI"] + s * e["CBE"], e["GMU"] + s * e["CBC"], s * e["CBEC"]
        return behind(tee(p["RB"], p["RC"], p["RE"]), matrix(pi + mu + cross, -mu - cross, e["GM"] - mu, e["GO"] + mu))

    def _diffusion(self, inner: Array) -> Array:
        """Return the charge stored by the forward and by the reverse current."""
        p = self.parameters
        forward, reverse, share = self._device.transport(inner)
        forward = np.maximum(forward, 0.0)
        pushed_out = p["XTF"] * (forward / (forward + p["ITF"])) ** 2 * np.exp(inner[1] / (1.44 * p["VTF"]))
        return np.array([p["TF"] * (1 + pushed_out) * forward * share, p["TR"] * reverse])


class Guarded:
    """A transistor as an LCR meter sees it while SMUs hold the terminals that are on neither of its sides.

    The signal that flows into those is lost to the meter. `held` gives their voltages, and is asked at each reading.
    """

    def __init__(
        self,
        circuit: FetCircuit | BipolarCircuit,
        multiplier: float,
        wiring: Mapping[str, str],
        held: Callable[[], Mapping[str, float]],
    ) -> None:
        self._circuit, self._multiplier, self._held = circuit, multiplier, held
        self._high = next(terminal for terminal, lead in wiring.items() if lead == "HIGH")
        self._low = [terminal for terminal, lead in wiring.items() if lead == "LOW"]

    def admittance(self, frequency: Array, bias: Array) -> Array:
        held = {**self._held(), **dict.fromkeys(self._low, 0.0)}
        farads = [self._capacitance(held | {self._high: float(volts)}) for volts in bias.ravel()]
        return 2j * np.pi * frequency * self._multiplier * np.reshape(farads, bias.shape)

    def _capacitance(self, volts: Mapping[str, float]) -> float:
        if isinstance(self._circuit, BipolarCircuit):
            e = self._circuit.elements({name: value - volts.get("emitter", 0.0) for name, value in volts.items()})
            return e["CBE" if "emitter" in self._low else "CBC"]
        e, overlap = self._circuit.elements(volts), self._circuit.parameters["COV"]
        if self._high == "body":
            return e["CJD"]
        return e["CGB"] if "body" in self._low else e["CGS"] + e["CGD"] + 2 * overlap
