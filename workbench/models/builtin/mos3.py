"""The DC current of the SPICE level 3 MOSFET (Vladimirescu and Liu, "The Simulation of MOS Integrated Circuits Using
SPICE2"), with the choices that ngspice makes where the report leaves one open."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.constants import KELVIN, NGSPICE_EPS_OX, NGSPICE_EPS_SI, NGSPICE_K_OVER_Q, NGSPICE_Q
from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.builtin import mosfet
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, Values
from workbench.models.parameters import ParameterSpec

_LONG = "a wide, long device in the linear region"
_SHORT = "wide devices of two more lengths in the linear region"
_BODY = "gate sweeps at three or more body voltages"
_OUTPUT = "output curves of a short device"
_OXIDE = "the oxide thickness by C-V"


# fmt: off
PARAMETERS = (
    ParameterSpec("VTO", "V", "Threshold of a wide, long device", 0.7, (-30, 30), scale=0.1, settle=_LONG,
                  aliases=("VT0",)),
    ParameterSpec("UO", "cm²/Vs", "Low-field mobility", 400, (1, 2e4), (20, 1500), log=True,
                  settle=f"{_LONG}, and {_OXIDE}", aliases=("U0",)),
    ParameterSpec("THETA", "1/V", "Loss of mobility with gate voltage", 0.05, (0, 10), (0, 2), scale=0.02,
                  settle=f"{_LONG}, up to a high gate voltage", typical=(0, 1)),
    ParameterSpec("TOX", "m", "Oxide thickness", 1e-8, (3e-10, 1e-5), (8e-10, 1e-6), log=True, settle=_OXIDE),
    ParameterSpec("LD", "m", "Length lost at each end", 0, (-2e-5, 2e-5), scale=1e-8, settle=_SHORT,
                  typical=(-1e-7, 3e-7)),
    ParameterSpec("WD", "m", "Width lost at each side", 0, (-2e-5, 2e-5), scale=2e-8,
                  settle="a narrow, long device in the linear region", typical=(-2e-7, 5e-7)),
    ParameterSpec("RS", "Ω", "Source resistance, the same at every width", 5, (0, 1e6), scale=5, settle=_SHORT,
                  typical=(0, 200)),
    ParameterSpec("RD", "Ω", "Drain resistance, the same at every width", 5, (0, 1e6), scale=5, settle=_SHORT,
                  typical=(0, 200)),
    ParameterSpec("NSUB", "1/cm³", "Doping: sets the depletion depth, and GAMMA and PHI unless they are given", 3e16,
                  (1e13, 1e20), (1e14, 1e19), log=True, settle=f"{_BODY} on a long and a short device"),
    ParameterSpec("GAMMA", "√V", "Body factor", 0.5, (0, 10), scale=0.1, settle=_BODY, typical=(0, 1.5)),
    ParameterSpec("PHI", "V", "Surface potential in strong inversion", 0.7, (0.3, 1.5), settle=_BODY),
    ParameterSpec("XJ", "m", "Short-channel correction to the body effect", 1e-7, (1e-10, 1e-5), log=True,
                  settle=f"{_BODY} on a short device"),
    ParameterSpec("DELTA", "", "Rise of the threshold in a narrow device", 0, (-5, 30), scale=0.3,
                  settle=f"{_BODY} on a narrow device", typical=(-1, 4)),
    ParameterSpec("VMAX", "m/s", "Saturation velocity; hold it at 0 for none", 1.5e5, (0, 1e8), (0, 1e6),
                  scale=1e4, settle=_OUTPUT, typical=(3e4, 5e5)),
    ParameterSpec("KAPPA", "", "Channel-length modulation", 0.2, (0, 1e3), scale=0.05, settle=_OUTPUT,
                  typical=(0, 3)),
    ParameterSpec("ETA", "", "Fall of the threshold with drain voltage", 0, (0, 100), scale=1e-3,
                  settle="gate sweeps of a short device at a low and a high drain voltage", typical=(0, 0.3)),
    ParameterSpec("NFS", "1/(cm²V)", "Fast surface states, which set the subthreshold slope", 5e11, (0, 1e14),
                  scale=1e11, settle="gate sweeps that reach well below threshold", typical=(0, 5e12)),
)
# fmt: on

SWITCHES = {"VMAX": 1.0, "NFS": 1e6}
"""Below these a parameter counts as absent, so that a slope taken at zero does not cross into the other equations."""
_SMALLEST = 1e-10
"""A fit may try a card that leaves a device no length or width. It then gets this much, in metres."""

DEFAULTS = {"TOX": 1e-7, "UO": 600.0, "KAPPA": 0.2, "IS": 1e-14, "TNOM": 27.0, "TPG": 1.0} | dict.fromkeys(
    ("THETA", "ETA", "DELTA", "VMAX", "XJ", "NFS", "NSS", "NSUB", "LD", "WD", "XL", "XW", "DELVTO", "RSH"), 0.0
)


def complete(card: Mapping[str, float], polarity: int = 1) -> dict[str, float]:
    """Return `card` with every parameter that it leaves out, at its default or as it follows from the process."""
    p = DEFAULTS | dict(card)
    cox, kelvin = NGSPICE_EPS_OX / p["TOX"], p["TNOM"] + KELVIN
    if p["NSUB"] > 0:
        warming = mosfet.band_gap(kelvin) / (2 * NGSPICE_K_OVER_Q) * (1 / 300 - 1 / kelvin)
        p = mosfet.with_doping(p, mosfet.INTRINSIC * (kelvin / 300) ** 1.5 * math.exp(warming), polarity)
    return {"VTO": 0.0, "GAMMA": 0.0, "PHI": 0.6, "KP": 1e-4 * p["UO"] * cox, "RS": p["RSH"], "RD": p["RSH"]} | p


class _Transistor:
    """All that does not depend on the bias, for each point's size and temperature."""

    def __init__(self, p: Mapping[str, float], polarity: int, w: Array, l: Array, m: Array, temp: Array) -> None:
        self.p = p
        celsius = float(temp[0]) if temp.min() == temp.max() else temp
        ratio, self.vt, self.phi, self.built_in, saturation = mosfet.at_temperature(p, celsius, polarity)
        self.built_in, self.saturation = self.built_in + polarity * p["DELVTO"], m * saturation

        cox, slowing = NGSPICE_EPS_OX / p["TOX"], ratio**1.5
        length = np.maximum(l + (p["XL"] - 2 * p["LD"]), _SMALLEST)
        width = np.maximum(w + (p["XW"] - 2 * p["WD"]), _SMALLEST)
        self.per_length = 1 / length
        self.beta = p["KP"] / slowing * m * width * self.per_length
        self.feedback = 8.15e-22 * p["ETA"] / cox / (length * length * length)
        self.narrow = math.pi / 2 * NGSPICE_EPS_SI / cox * p["DELTA"] / width
        self.critical = p["VMAX"] * slowing / (1e-4 * p["UO"]) * length
        self.ideality = 1 + 1e4 * NGSPICE_Q * p["NFS"] / cox
        self.depletion = 2 * NGSPICE_EPS_SI / (1e6 * NGSPICE_Q * p["NSUB"]) if p["NSUB"] > 0 else 0.0
        """The square of the depletion layer's depth, per volt."""
        self.reach = p["KAPPA"] * self.depletion * self.per_length**2

    def _body_factor(self, root: Array) -> Array | float:
        """Return GAMMA, less the share of the depletion charge that source and drain hold."""
        gamma, xj = self.p["GAMMA"], self.p["XJ"]
        if not (xj and self.depletion):
            return gamma
        depth, overlap = root * (math.sqrt(self.depletion) / xj), self.p["LD"] / xj
        corner = (0.8013292 - 0.01110777 * depth) * depth + (0.0631353 + overlap)
        shared = corner * np.sqrt(1 + 2 * depth) / (1 + depth) - overlap
        return gamma - gamma * xj * shared * self.per_length

    def channel(self, vgs: Array, vds: Array, vbs: Array) -> Array:
        """Return the current from the inner drain to the inner source, for vds >= 0."""
        p = self.p
        potential = self.phi - vbs
        if vbs.max() > 0:
            potential = np.where(vbs > 0, self.phi / (1 + np.abs(vbs) / (2 * self.phi)) ** 2, potential)
        root = np.sqrt(potential)
        wide = self._body_factor(root) / root
        charge = wide + self.narrow  # of the depletion layer, over Cox and the potential
        bulk = 0.25 * wide + self.narrow + 1
        drive = vgs - self.built_in + self.feedback * vds - charge * potential

        weak: Array | float = 1.0
        if p["NFS"]:
            onset = self.vt * np.maximum(0.5 * charge + self.ideality, 1e-3)
            weak = np.exp(np.minimum(drive / onset - 1, 0))
            drive = np.maximum(drive, onset)
        else:
            drive = np.maximum(drive, 0)

        slowing = p["THETA"] * drive + 1
        vdsat = drive / bulk
        if p["VMAX"] > 0:
            critical = self.critical * slowing
            vdsat = 2 * vdsat * critical / (vdsat + critical + np.sqrt(vdsat * vdsat + critical * critical))
        across = np.minimum(vds, vdsat)
        if p["VMAX"] > 0:
            limited = across / critical
            slowing *= limited + 1
        current = self.beta * (drive - 0.5 * bulk * across) * across / slowing
        if not (self.depletion and p["KAPPA"] > 0):
            return current * weak

        # The pinched-off part of the channel, as a fraction of its length.
        beyond = self.reach * (vds - across)
        if p["VMAX"] > 0:
            # The current over its slope at pinch-off; the simulator keeps that slope above 1 pS.
            slope = np.maximum(current * limited / ((limited + 1) * critical), 1e-12)
            field = 0.5 * self.reach * current / slope
            pinched = np.sqrt(field * field + beyond) - field
        else:
            pinched = np.sqrt(beyond + self.reach * vdsat / 8) * np.square(np.square(across / (vdsat + 1e-300)))
        if pinched.max() > 0.5:
            return current * weak * np.where(pinched > 0.5, 4 * pinched, 1 / (1 - np.minimum(pinched, 0.5)))
        return current * weak / (1 - pinched)

    def junction(self, forward: Array) -> Array:
        """Return the current from the body into the source or the drain."""
        x = forward / self.vt
        tail = 3 / math.e / np.minimum(x, -3)
        return self.saturation * (np.where(x > -3, np.exp(np.clip(x, -3, 700)), -tail * tail * tail) - 1)


def drain_current(
    card: Mapping[str, float],
    vgs: ArrayLike,
    vds: ArrayLike,
    vbs: ArrayLike,
    w: ArrayLike,
    l: ArrayLike,
    m: ArrayLike = 1.0,
    temp: ArrayLike = 27.0,
    polarity: int = 1,
) -> Array:
    """Return the current into the drain of `m` devices in parallel, at `temp` in °C.

    Biases and current have the signs of an n device; the card has its own. As for an instance that states only
    W, L and M, the junctions follow IS, and RSH counts one square on each side.
    """
    given = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (vgs, vds, vbs, w, l, m, temp)))
    if not given[0].size:
        return np.zeros(given[0].shape)
    gate, drain, body, width, length, count, celsius = (x.ravel() for x in given)
    p = complete(card, polarity)
    device = _Transistor(p, polarity, width, length, count, celsius)
    inner = mosfet.Intrinsic(device.channel, device.junction, device.saturation, device.vt)
    return inner.drain_current(gate, drain, body, p["RD"] / count, p["RS"] / count).reshape(given[0].shape)


def _currents(card: Values, points: BiasPoints) -> dict[str, Array]:
    return {"d": drain_current(card, *mosfet.biases_and_size(points), points.temp, points.polarity)}


def _settled(values: Values) -> Values:
    return {**values, **{name: 0.0 for name, least in SWITCHES.items() if values.get(name, least) < least}}


def _read(text: str) -> Values:
    """Read a card with what it leaves to SPICE spelt out, so that no step starts a parameter from somewhere else."""
    card = MODEL.spice.find(text)
    values = MODEL.values_of(card)
    if values.get("TOX", 1) <= 0 or values.get("PHI", 1) <= 0 or values.get("UO", 1) <= 0:
        raise UserError("TOX, PHI and UO must be above zero on a level 3 card.")
    whole = complete(values, MODEL.spice.polarity(card))
    if "KP" in values and not whole["VMAX"]:  # then UO has no other use, and the steps fit UO
        values["UO"] = values.pop("KP") / complete({"TOX": whole["TOX"], "UO": 1.0})["KP"]
    return {name: whole[name] for name in ("VTO", "TOX", "RS", "RD")} | values


_SPICE = replace(mosfet.SPICE, levels=(3,), aliases=mosfet.ALIASES, read=_read)
MODEL: Model = Model("mos3", mosfet.TERMINALS, PARAMETERS, Equations(_currents), _SPICE, _settled)
