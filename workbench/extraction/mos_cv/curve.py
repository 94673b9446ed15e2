"""A measured curve together with one reading of it: which side is accumulation, and how inversion responds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Mask
from workbench.models.mos_capacitor import Response, capacitance, debye_capacitance


@dataclass(frozen=True, eq=False)
class Curve:
    """`v` is the gate's voltage against the substrate, and `direction` +1 where it rises.

    `sign` is +1 for a p substrate and -1 for n. Misfits are divided by `scale`.
    """

    v: Array
    c: Array
    direction: Array
    scale: Array
    area: float
    vt: float
    sign: int = 1
    response: Response = "deep"

    def bias(self, values: Mapping[str, float]) -> Array:
        """From flat band towards inversion."""
        return self.sign * (self.v - values["VFB"] + self.direction * values["HYST"] / 2)

    def bias_at(self, u: float, values: Mapping[str, float]) -> float:
        """The bias that depletes the silicon to the band bending `u`, in kT/q."""
        ratio = debye_capacitance(values["NSUB"], self.area, self.vt) / values["COX"]
        return self.vt * (u + ratio * float(np.sqrt(2 * max(u - 1, 0))))

    def model(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self._models([values])[0])

    def _models(self, trials: Sequence[Mapping[str, float]]) -> Array:
        cox, phi, cpar = (np.array([values[name] for values in trials]) for name in ("COX", "PHI", "CPAR"))
        debye = np.array([debye_capacitance(values["NSUB"], self.area, self.vt) for values in trials])
        bias = np.array([self.bias(values) for values in trials])
        return capacitance(bias, cox, debye, phi, self.vt, self.response) + cpar[:, None]

    def misfits(self, trials: Sequence[Mapping[str, float]]) -> Array:
        """The residuals of many sets of values, for little more than the cost of one."""
        return np.asarray((self._models(trials) - self.c) / self.scale)

    def residuals(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self.misfits([values])[0])

    def rms(self, values: Mapping[str, float]) -> float:
        return float(np.sqrt(np.mean(self.residuals(values) ** 2)))

    def only(self, points: Mask | slice) -> Curve:
        return replace(
            self, v=self.v[points], c=self.c[points], direction=self.direction[points], scale=self.scale[points]
        )

    def reweighted(self, values: Mapping[str, float]) -> Curve:
        """With the likeliest mix of noise that is proportional to C and noise that is constant."""
        model = self.model(values)
        size = np.maximum(model, 1e-4 * self.c.max())
        scales = [(size + floor * size.max()) / (1 + floor) for floor in (0, 0.01, 0.03, 0.1, 0.3, 1, 10)]
        costs = [np.log(np.std((model - self.c) / s) + 1e-4) + np.log(s).mean() for s in scales]
        return replace(self, scale=scales[int(np.argmin(costs))])

    def smoothed(self) -> tuple[Array, Array]:
        """(sign times v, c) in order from accumulation to inversion, as at most about 60 local medians."""
        order = np.argsort(self.sign * self.v, kind="stable")
        size = max(len(order) // 60, 1)
        groups = order[: len(order) // size * size].reshape(-1, size)
        middle = [(size - 1) // 2, size // 2]
        return self.sign * self.v[groups[:, middle]].mean(axis=1), np.sort(self.c[groups])[:, middle].mean(axis=1)
