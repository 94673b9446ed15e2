"""What the MOSFET models share: their SPICE form, their temperature laws, and the way from channel to terminals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_EPS_OX, NGSPICE_EPS_SI, NGSPICE_K_OVER_Q, NGSPICE_Q
from workbench.data.dataset import Array
from workbench.models.engines.batch import Ngspice
from workbench.models.model import BiasPoints, SpiceForm, Values

TERMINALS = ("d", "g", "s", "b")
SPICE = SpiceForm("m", ("nmos", "pmos"), resistances=("RS", "RD", "RSH"))
ALIASES = {"VT0": "VTO", "U0": "UO"}
"""The other spellings that levels 1 to 3 accept."""
NGSPICE = Ngspice(
    swept=True,
    tolerances=(("reltol=1e-7 vntol=1e-9 gmin=1e-20", 1e-15), ("reltol=1e-4 gmin=1e-15", 1e-12)),
    subcircuits=False,  # a user's subcircuit need not take the instance parameters w, l and m
)
INTRINSIC = 1.45e10  # cm⁻³, silicon's carrier density at 300 K


def biases_and_size(points: BiasPoints) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Return Vgs, Vds, Vbs, W, L and M."""

    def columns() -> tuple[Array, Array, Array, Array, Array, Array]:
        vd, vg, vs, vb = map(points.voltage, TERMINALS)
        w, l, m = map(points.column, (points.instance["w"], points.instance["l"], points.instance.get("m", 1.0)))
        return vg - vs, vd - vs, vb - vs, w, l, m

    return points.kept(biases_and_size, columns)


class Intrinsic(NamedTuple):
    """An n transistor without its series resistances.

    `channel` gives the current at (vgs, vds, vbs), for vds >= 0. `junction` gives the current from the body into source
    or drain at its forward voltage, which is `saturation` × exp(V / `vt`) where it conducts.
    """

    channel: Callable[[Array, Array, Array], Array]
    junction: Callable[[Array], Array]
    saturation: Array | float
    vt: Array | float

    def drain_current(self, vgs: Array, vds: Array, vbs: Array, rd: Array | float, rs: Array | float) -> Array:
        """Return the current into the drain terminal, with the resistances `rd` and `rs` in series."""
        current = self._either_way(vgs, vds, vbs)
        if not np.any(total := rs + rd):
            return current - self.junction(vbs - vds)
        # A junction matters to the inner nodes once it drops a nanovolt.
        growth = np.exp(np.clip(np.maximum(vbs, vbs - vds) / self.vt, 0, 200))
        conducts = (self.saturation * total * growth > 1e-9).any()

        def inner(flow: Array) -> tuple[Array, Array]:
            source, drain = flow * rs, vds - flow * rd
            if conducts:
                return source + self._junction_drop(vbs - source, rs), drain + self._junction_drop(vbs - drain, rd)
            return source, drain

        def current_at(flow: Array) -> Array:
            source, drain = inner(flow)
            return self._either_way(vgs - source, drain - source, vbs - source)

        first = current_at(np.zeros_like(current)) if conducts else current
        current = _self_consistent(current_at, first, first / (1 + np.abs(first) * total / (np.abs(vds) + 1e-12)))
        return current - self.junction(vbs - inner(current)[1])

    def _either_way(self, vgs: Array, vds: Array, vbs: Array) -> Array:
        """Return the channel's current. Source and drain change places where vds is negative."""
        if not (vds < 0).any():
            return self.channel(vgs, vds, vbs)
        back = np.minimum(vds, 0)
        return np.sign(vds) * self.channel(vgs - back, np.abs(vds), vbs - back)

    def _junction_drop(self, forward: Array, resistance: Array | float) -> Array:
        """Return what a junction's own current drops across the resistance in series with it."""
        from scipy.special import wrightomega

        scale = np.maximum(self.saturation * resistance / self.vt, 1e-300)
        return self.vt * (wrightomega(np.log(scale) + scale + forward / self.vt).real - scale)


def _self_consistent(current_at: Callable[[Array], Array], first: Array, guess: Array) -> Array:
    """Return the current that equals `current_at` itself, given `first` = `current_at(0)`.

    Secant steps, and bisection for the points that those have not settled after a few.
    """
    last, last_miss, now = np.zeros_like(first), first, guess
    low, high = np.minimum(2 * first, 0), np.maximum(2 * first, 0)
    for count in range(100):
        miss = current_at(now) - now
        change = last_miss - miss
        change[change == 0] = np.inf
        step = miss * (now - last) / change
        unsettled = np.abs(step) + 1e-3 * np.abs(miss) > 1e-7 * np.abs(now)
        if not unsettled.any():
            return now + step
        last, last_miss, now = now, miss, now + step
        if count >= 5:
            low, high = np.where(miss > 0, last, low), np.where(miss < 0, last, high)
            halve = (now <= low) | (now >= high) | (count > 10 and count % 2 == 0)
            now = np.where(unsettled, np.where(halve, (low + high) / 2, now), last)
    return now


def with_doping(p: Values, intrinsic: float, polarity: int) -> dict[str, float]:
    """Return a card of level 1 to 3 with the PHI, GAMMA and VTO that its NSUB implies, unless it states them."""
    cox, kelvin = NGSPICE_EPS_OX / p["TOX"], p["TNOM"] + KELVIN
    phi = p.get("PHI", max(0.1, 2 * NGSPICE_K_OVER_Q * kelvin * math.log(p["NSUB"] / intrinsic)))
    gamma = p.get("GAMMA", math.sqrt(2e6 * NGSPICE_EPS_SI * NGSPICE_Q * p["NSUB"]) / cox)
    half_gap, gate = band_gap(kelvin) / 2, p.get("TPG", 1.0)
    # The gate's work function, from the middle of silicon's gap: polysilicon, or aluminium at TPG = 0.
    work = -polarity * gate * half_gap if gate else -0.05 - half_gap
    flat_band = work - polarity * phi / 2 - 1e4 * NGSPICE_Q * p.get("NSS", 0.0) / cox
    return {"PHI": phi, "GAMMA": gamma, "VTO": flat_band + polarity * (phi + gamma * math.sqrt(phi)), **p}


def at_temperature(p: Values, celsius: Array | float, polarity: int) -> tuple[Any, Any, Any, Any, Any]:
    """Return T / TNOM, kT/q, PHI, the threshold without its body effect, and IS, by the laws of levels 1 to 3."""
    kelvin, nominal = celsius + KELVIN, p["TNOM"] + KELVIN
    ratio, vt, gap, nominal_gap = kelvin / nominal, NGSPICE_K_OVER_Q * kelvin, band_gap(kelvin), band_gap(nominal)
    phi = np.maximum(ratio * (p["PHI"] - nominal_gap) + gap - 3 * vt * np.log(ratio), 1e-3)
    built_in = polarity * (p["VTO"] + (nominal_gap - gap) / 2) - p["GAMMA"] * math.sqrt(p["PHI"]) + (phi - p["PHI"]) / 2
    return ratio, vt, phi, built_in, p["IS"] * np.exp((ratio * nominal_gap - gap) / vt)


def band_gap(kelvin: Any) -> Any:
    """Return silicon's band gap in eV, by the law that SPICE uses for junctions and surface potentials."""
    return 1.16 - 7.02e-4 * kelvin**2 / (kelvin + 1108)


def limited_exp(x: Array) -> Array:
    """Return exp(x), continued along its tangent where a junction would carry many amperes."""
    return np.exp(np.minimum(x, 50.0)) * (1 + np.maximum(x - 50.0, 0.0))
