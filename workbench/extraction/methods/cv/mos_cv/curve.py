"""A measured curve together with one reading of it: which side is accumulation, and how inversion responds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import K_OVER_Q
from workbench.extraction.methods.cv.mos_cv.correction import inner_capacitance
from workbench.models.builtin import mos_capacitor as mos
from workbench.models.builtin.mos_capacitor import Response

_CLOSING = 0.25  # V, over which the branches of a hysteresis join
SHAPE = tuple(f"SHAPE{k}" for k in range(len(mos.TRAP_LEVELS)))
IDEAL = {
    **dict.fromkeys(("HYST", "CPAR", "RS", "LOSS", "WARMER", "ONSET", "CREEP", "GRADIENT", "DIT", *SHAPE), 0.0),
    **dict.fromkeys(("QUANTUM", "MINORITY", "PRESSING", "GATE", "SCREENING", "STEP", "LEVEL"), 0.0),
    "DEPTH": 8.0,
    "FILLED": 1e3,
    "EMPTIED": 1e3,
    "OUTSIDE": 1.0,
    "FOLLOW": -60.0,
    "BLUR": 1.0,
    "SIDE": 1.0,
}
"""The terms of the model besides COX, VFB and NSUB, as an ideal capacitor has them. `effects` declares each."""


@dataclass(frozen=True, eq=False)
class Curve:
    """`v` is the gate's voltage against the substrate, and `direction` +1 where it rises.

    `c` is corrected for the expected series resistance, and `y` is the admittance as read at `omega`, or zero
    if no correction applies. `sign` is +1 for a p substrate and -1 for n. Misfits are divided by `scale`.
    The measured voltage is `wiring` times `v`.
    """

    v: Array
    c: Array
    y: Array
    direction: Array
    scale: Array
    omega: float
    area: float
    vt: float
    sign: int = 1
    response: Response = "deep"
    wiring: int = 1

    @property
    def read(self) -> Array:
        """The capacitance as the meter gave it."""
        return self.y.imag / self.omega if self.y.any() else self.c

    def bias(self, values: Mapping[str, float]) -> Array:
        """From flat band towards inversion."""
        return self._bias(values)

    def _bias(self, p: Mapping[str, float] | Mapping[str, Array]) -> Array:
        """Each branch of a hysteresis joins the other at its far end, where the slow traps have filled or emptied."""
        bias, way = self.sign * (self.v - p["VFB"]), self.sign * self.direction
        if not np.any(p["HYST"]):
            return np.asarray(bias)
        beyond = way * bias - np.where(way > 0, p["FILLED"], p["EMPTIED"])
        return np.asarray(bias - way * p["HYST"] / 2 * np.tanh(beyond / _CLOSING))

    def bias_at(self, u: float, values: Mapping[str, float]) -> float:
        """The bias that depletes the silicon to the band bending `u`, in kT/q."""
        table = self.table([values])
        return float(np.interp(u * self.vt, table.psi[0], table.bias[0]))

    def phi(self, values: Mapping[str, float]) -> float:
        """The band bending at which inversion sets in."""
        vt = self.vt + K_OVER_Q * values["WARMER"]
        return values.get("PHI") or max(2 * mos.fermi_potential(values["NSUB"], vt) + values["ONSET"], 0.05)

    def resistance(self, values: Mapping[str, float]) -> float:
        """RS is the resistance that the meter sees. Behind a stray capacitance, the true one is larger."""
        return float(self._resistance(values["RS"], values["CPAR"] * values["OUTSIDE"]))

    def _resistance(self, seen: float | Array, stray: float | Array) -> Array:
        return np.asarray(seen / np.maximum(1 - stray / self.c.max(), 0.05) ** 2)

    def stack(self, trials: Sequence[Mapping[str, float]]) -> mos.Stack:
        p = _columns(trials)
        shape = np.hstack([p[name] for name in SHAPE])
        majority, minority = (mos.DARK_SPACE[kind] for kind in ("holes", "electrons")[:: self.sign])
        return mos.Stack(
            cox=p["COX"] / self.area,
            doping=p["NSUB"] / mos.mean_doping(p["GRADIENT"], p["DEPTH"]),
            phi=np.array([[self.phi(values)] for values in trials]),
            vt=self.vt + K_OVER_Q * p["WARMER"],
            creep=p["CREEP"],
            gradient=p["GRADIENT"],
            depth=p["DEPTH"],
            dit=p["DIT"] / np.exp(shape[:, 1:-1]).mean(axis=1, keepdims=True),
            trap_shape=shape,
            traps_follow=p["FOLLOW"],
            traps_blur=p["BLUR"],
            dark_majority=p["QUANTUM"] * majority,
            dark_minority=p["QUANTUM"] * minority * np.exp(p["MINORITY"]),
            pressing=mos.PRESSING * np.exp(p["PRESSING"]),
            gate=p["GATE"] * p["SIDE"],
            screening=p["SCREENING"],
        )

    def table(self, trials: Sequence[Mapping[str, float]]) -> mos.Table:
        return mos.tabulate(self.stack(trials), self.response)

    def model(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self._models([values])[0])

    def _models(self, trials: Sequence[Mapping[str, float]]) -> Array:
        table, p = self.table(trials), _columns(trials, ("VFB", "HYST", "FILLED", "EMPTIED", "COX", "LOSS", "CPAR"))
        c = self.area * np.exp(mos.read_off(table.bias, np.log(np.abs(table.c)), self._bias(p)))
        return np.asarray(c / (1 + p["LOSS"] * (c / p["COX"]) ** 2) + p["CPAR"])

    def corrected(self, trials: Sequence[Mapping[str, float]]) -> Array:
        """The measured capacitance without each trial's series resistance and range step, and with its CPAR."""
        p = _columns(trials, ("RS", "CPAR", "OUTSIDE", "STEP", "LEVEL"))
        gain = 1 + p["STEP"] * (self.read < p["LEVEL"])
        if not self.y.any():
            return np.asarray(self.c / gain)
        stray = p["CPAR"] * p["OUTSIDE"]
        inner = inner_capacitance(self.y, self.omega, self._resistance(p["RS"], stray), stray)
        return np.asarray((inner + stray) / gain)

    def misfits(self, trials: Sequence[Mapping[str, float]]) -> Array:
        """The residuals of many sets of values, for little more than the cost of one."""
        return np.asarray((self._models(trials) - self.corrected(trials)) / self.scale)

    def residuals(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self.misfits([values])[0])

    def rms(self, values: Mapping[str, float]) -> float:
        return float(np.sqrt(np.mean(self.residuals(values) ** 2)))

    def only(self, points: Mask | slice) -> Curve:
        return replace(self, **{key: getattr(self, key)[points] for key in ("v", "c", "y", "direction", "scale")})

    def reweighted(self, values: Mapping[str, float]) -> Curve:
        """With the likeliest mix of noise that is proportional to C and noise that is constant."""
        model, misfit = self.model(values), self.residuals(values) * self.scale
        size = np.maximum(model, 1e-4 * self.c.max())
        scales = [(size + floor * size.max()) / (1 + floor) for floor in (0, 0.01, 0.03, 0.1, 0.3, 1, 10)]
        costs = [np.log(np.std(misfit / s) + 1e-4) + np.log(s).mean() for s in scales]
        return replace(self, scale=scales[int(np.argmin(costs))])

    def smoothed(self) -> tuple[Array, Array]:
        """(sign times v, c) in order from accumulation to inversion, as at most about 60 local medians."""
        order = np.argsort(self.sign * self.v, kind="stable")
        size = max(len(order) // 60, 1)
        groups = order[: len(order) // size * size].reshape(-1, size)
        middle = [(size - 1) // 2, size // 2]
        return self.sign * self.v[groups[:, middle]].mean(axis=1), np.sort(self.c[groups])[:, middle].mean(axis=1)


def _columns(trials: Sequence[Mapping[str, float]], names: Sequence[str] = ("COX", "NSUB", *IDEAL)) -> dict[str, Array]:
    return dict(zip(names, np.array([[values[name] for values in trials] for name in names])[..., None], strict=True))
