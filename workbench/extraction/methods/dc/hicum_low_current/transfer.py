"""Fits the transfer current twice: as Céli's line, whose intercept has either sign, and as a card, which is positive.

The evidence on each value comes from the fitting core, which is shown the same solution in several sets of parameters.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from workbench.data import Array
from workbench.extraction.core.fitting import Fit, Line, Residuals, assess, regress, solve
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.methods.dc.hicum_low_current.declaration import LEAST_CHARGE, SPECS
from workbench.models.builtin.hicum import line_coordinates

Values = dict[str, float]

MODEL = ("C10", "QP0", "HJEI")
POWERS = {  # of C10, QP0 and HJEI
    "QP0": (0, 1, 0),
    "HJEI": (0, 0, 1),
    "C10": (1, 0, 0),
    "IS": (1, -1, 0),
    "QP0_HJEI": (0, 1, -1),
    "C10_HJEI": (1, 0, -1),
}
_TRIALS = {"MCF": np.linspace(0.85, 1.25, 161), "VDEI": np.linspace(0.5, 1.5, 21), "ZEI": np.linspace(0.01, 0.99, 11)}
_LEAST_EARLY = 0.025  # V; QP0/HJEI over CJEI0 is the reverse Early voltage, which exceeds kT/q in any transistor
_FLAT = 1e4  # QP0/HJEI over Qjei, for a current that Qjei does not weaken
_RESOLUTION = 1e-5


def independent(names: Iterable[str]) -> list[str]:
    """Those of the `names` in POWERS that do not follow from earlier ones: three at most."""
    chosen: list[str] = []
    for name in names:
        if np.linalg.matrix_rank(np.array([POWERS[each] for each in (*chosen, name)])) > len(chosen):
            chosen.append(name)
    return chosen


def _completed(values: Mapping[str, float], basis: Sequence[str]) -> Values:
    """With all of POWERS computed from the three in `basis`."""
    powers = np.rint(np.array(list(POWERS.values())) @ np.linalg.inv([POWERS[name] for name in basis]))
    numbers = np.prod(np.array([values[name] for name in basis]) ** powers, axis=1)
    return {**values, **dict(zip(POWERS, numbers.tolist(), strict=True))}


@dataclass(frozen=True, eq=False)
class Transfer:
    """The points in the window. `known` has the junction's values, MCF, RE and T0; a workaround frees `extra` ones.

    `hold` has independent members of POWERS.
    """

    vbe: Array
    ic: Array
    temp: float
    known: Mapping[str, float]
    hold: Mapping[str, float]
    extra: tuple[str, ...]
    progress: Progress

    def misfit(self, values: Mapping[str, float]) -> Array:
        """The measured current over the model's, less 1."""
        x, charge = line_coordinates(self.vbe, self.ic, values, self.temp)
        return (values["QP0"] + values["HJEI"] * charge + values["T0"] * self.ic) / (values["C10"] * x) - 1

    def solutions(self) -> tuple[Values, Values]:
        """The line and the card. They are the same wherever the line's parameters are positive."""
        shape = self._shape()
        line, charge, x = self._regression(shape)
        slope = line.slope or 1e-30 * line.intercept
        start = self._scaled(shape, 1 / slope, line.intercept / slope or LEAST_CHARGE)
        if min(start[name] for name in MODEL) > 0:
            card = self._solved(start)
            return card, card
        offset = LEAST_CHARGE if slope > 0 else _FLAT * float(charge.max())
        card = self._solved(self._scaled(shape, float(np.mean((offset + charge) / x)), offset))
        if self.extra or {"QP0_HJEI", "IS"} & set(self.hold) or len(self.hold) > 1:
            return card, card
        return self._solved(self._scaled(shape, start["C10_HJEI"], start["QP0_HJEI"]), signed=True), card

    def ratios(self) -> Values:
        """The two ratios and IS by regression alone: quick enough to see how far a flaw moves them."""
        line = self._regression(self.known)[0]
        slope, intercept = line.slope or 1e-30 * line.intercept, line.intercept or 1e-30 * line.slope
        return {"C10_HJEI": 1 / slope, "QP0_HJEI": intercept / slope, "IS": 1 / intercept}

    def examined(self, values: Values, names: Sequence[str], profile: bool) -> Fit:
        """The evidence, with those of `names` as parameters that the held ones leave free."""
        basis = independent([*self.hold, *names, "HJEI", "C10_HJEI", "QP0_HJEI"])
        hold = dict(self.hold)
        if "HJEI" in basis and "HJEI" not in names:  # it does not matter to a ratio
            hold["HJEI"] = values["HJEI"]
        specs = self._specs(basis, values, signed=min(values[name] for name in MODEL) < 0)
        residuals = self._residuals(basis)
        return assess(residuals, specs, values, hold, progress=self.progress, resolution=_RESOLUTION, profile=profile)

    def _residuals(self, basis: Sequence[str]) -> Residuals:
        return lambda values: self.misfit(_completed({**self.known, **values}, basis))

    def _specs(self, basis: Sequence[str], values: Values, signed: bool) -> list[ParameterSpec]:
        least = _LEAST_EARLY * values["CJEI0"]
        limits = {"QP0_HJEI": (least, math.inf), "IS": (0.0, abs(values["C10_HJEI"]) / least)}
        limits["QP0"] = (max(SPECS["QP0"].physical[0], least * values["HJEI"]), math.inf)
        specs = [replace(SPECS[name], physical=limits.get(name, SPECS[name].physical)) for name in basis]
        if signed:
            specs = [replace(s, log=False, bounds=(-math.inf, math.inf), default=values[s.name]) for s in specs]
        ranges = {name: (float(_TRIALS[name][0]), SPECS[name].bounds[1]) for name in self.extra}
        return specs + [replace(SPECS[name], bounds=bounds) for name, bounds in ranges.items()]

    def _regression(self, values: Mapping[str, float]) -> tuple[Line, Array, Array]:
        """The noise is in Ic, so exp(Vbe/Vt)/Ic is regressed on Qjei and not the other way round."""
        x, charge = line_coordinates(self.vbe, self.ic, values, self.temp)
        return regress(charge, x, x.min() / x), charge, x

    def _shape(self) -> Values:
        """The workaround's values that give the straightest line, with positive parameters if there are such."""

        def cost(values: Values) -> tuple[bool, float]:
            line, charge, x = self._regression(values)
            physical = line.intercept > _LEAST_EARLY * values["CJEI0"] * line.slope > 0
            return not physical, float(np.sum((line(charge) / x - 1) ** 2))

        trials = product(*(_TRIALS[name].tolist() for name in self.extra))
        return min(({**self.known, **dict(zip(self.extra, each, strict=True))} for each in trials), key=cost)

    def _scaled(self, shape: Values, slope: float, offset: float) -> Values:
        """All values from the two ratios and what is held. HJEI is 1 where nothing else sets the scale."""
        ratios = {"C10_HJEI": slope, "QP0_HJEI": offset, "HJEI": 1.0}
        return _completed({**shape, **ratios, **self.hold}, independent([*self.hold, *ratios]))

    def _solved(self, start: Values, signed: bool = False) -> Values:
        scaled = any(name in self.hold for name in MODEL)
        # The charge T0 Ic has no weight, so it tells the scale of the others.
        stages = [{}] if scaled else [{"HJEI": 1.0}, {}] if self.known["T0"] and not signed else [{"HJEI": 1.0}]
        for scale in stages:
            hold = {**self.hold, **scale}
            basis = independent([*hold, "QP0", "HJEI", "C10"] if not scaled else [*hold, "QP0_HJEI", "C10_HJEI"])
            specs = self._specs(basis, start, signed)
            found = solve(self._residuals(basis), specs, start, hold, progress=self.progress, iterations=300)
            start = _completed({**self.known, **found}, basis)
        return start
