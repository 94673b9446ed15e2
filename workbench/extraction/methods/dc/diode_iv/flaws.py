"""What else flows in a real diode, fitted as nuisance terms to see how far it moves IS, N and RS.

This fit always takes the points that the data choose, so a window that the user narrows cannot hide a flaw from it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data import Array
from workbench.extraction.core.diagnosis.bench import DRIFT, HEATING, STRAY, junction_drift
from workbench.extraction.core.fitting import MISFIT, WINDOW, Estimate, Evidence, Fit, Flaw, Nuisance, assess, fit
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.dc.diode_iv.direct import estimate
from workbench.extraction.methods.dc.diode_iv.selection import Curve

RECOMBINATION = Flaw(
    "recombination",
    "a recombination current, which rises less steeply than the diode's own",
    "One exponential cannot follow both. Fit at higher currents, where the ideality plot is lowest.",
    Cause.MODEL_MISFIT,
)
HIGH_INJECTION = Flaw(
    "high-injection",
    "high injection, which bends the curve much as RS does",
    "The model has no term for it. Fit at lower currents for IS and N.",
    Cause.MODEL_MISFIT,
)
_UNFINISHED = Flaw(
    "incomplete-data", "the part of the sweep that is still to come", "Let the sweep finish.", Cause.CANNOT_TELL
)
_BELOW = 100.0  # the fit reaches down to currents this many times smaller than those of the window
_FOLLOWS = 2e-3  # no real diode follows these equations more closely
_MOST_UNSEEN = {"IS": 0.12, "N": 0.02, "RS": 0.08}
_MATTERS = 0.05  # the change in ln IS from which recombination is subtracted


class RealDiode:
    """Each term is scaled to the share of the current, or of RS, that it makes up at one end of the chosen stretch."""

    def __init__(self, curve: Curve, vt: float, specs: Sequence[ParameterSpec], request: Request) -> None:
        inside, self._vt = curve.chosen, vt
        self._v_low, self._i_low = float(curve.v[inside][0]), float(curve.i[inside][0])
        self._v_top, self._i_top = float(curve.v[inside][-1]), float(curve.i[inside][-1])
        below = curve.good & (curve.v > 0) & (curve.i > max(self._i_low / _BELOW, 100 * curve.floor))
        at = inside | (below & (curve.v < self._v_low))
        self._v, self._i = curve.v[at], curve.i[at]
        start = estimate(curve.v[inside], curve.i[inside], vt)[0] or {"IS": self._i_low, "N": 1.0, "RS": 0.0}
        # The measured current gives the drop over RS, so its noise counts that much more.
        self._weight = 1 / (1 + self._i * start["RS"] / (start["N"] * vt))
        self._weight /= np.hypot(1, curve.floor / self._i / curve.ripple)
        # In the data's own window either fit may be the truer one. In the user's, this one is.
        self._credit = math.sqrt(0.5) if (curve.used == inside).all() else 1.0
        left = max(float(curve.stray.error(self._v_low)) / self._i_low, 1e-4)
        terms = [
            Nuisance(ParameterSpec("STRAY", "", "", 0.0, (-1, 1)), STRAY, left, math.inf),
            Nuisance(ParameterSpec("SHARE", "", "", 0.0, (0, 10)), RECOMBINATION, 0.02, math.inf),
            Nuisance(ParameterSpec("NR", "", "", 2.0, (1.7, 3)), RECOMBINATION, 0.1, math.inf),
            Nuisance(ParameterSpec("KNEE", "", "", 0.0, (0, 0.5)), HIGH_INJECTION, 0.01, math.inf),
            Nuisance(ParameterSpec("HEAT", "", "", 0.0, (0, 0.1)), HEATING, 0.045, math.inf),
        ]
        hold = {name: value for name, value in request.hold.items() if name != "RS"}
        start |= {term.spec.name: term.spec.default or 0.1 * term.typical for term in terms}
        self.fit: Fit = (assess if request.quick else fit)(
            self._residuals, specs, start, hold, nuisances=terms, profile=False, resolution=_FOLLOWS
        )

    def _parts(self, v: Array, i: Array, p: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """The diffusion current, the share by which high injection lowers it, and the recombination current."""
        inner = v - i * p["RS"] * (1 - p["HEAT"] * v / self._v_top)
        ideal = p["IS"] * np.expm1(np.clip(inner / (p["N"] * self._vt), 1e-9, 600))
        slope = p["NR"] * self._vt
        recombination = p["SHARE"] * self._i_low * np.expm1(np.clip(inner / slope, 0, 600))
        return ideal, p["KNEE"] * np.sqrt(ideal / self._i_top), recombination / math.expm1(self._v_low / slope)

    def _residuals(self, p: Mapping[str, float]) -> Array:
        ideal, loss, recombination = self._parts(self._v, self._i, p)
        total = ideal / (1 + loss) + recombination + p["STRAY"] * self._i_low
        return np.asarray(np.log(np.maximum(total, 1e-3 * ideal) / self._i) * self._weight)

    def recombination(self, v: Array, i: Array, plain: Mapping[str, float]) -> Array | None:
        """Its current, if the data show it clearly and it moves the `plain` values enough to matter."""
        share, values = self.fit.flaws["SHARE"], self.fit.values
        if values["SHARE"] < 4 * share.error or abs(math.log(plain["IS"] / values["IS"])) < _MATTERS:
            return None
        ideal, _, recombination = self._parts(v, i, values)
        return recombination if values["N"] < 0.85 * values["NR"] and (recombination < ideal).all() else None

    def widen(self, plain: Evidence, v: Array, i: Array, subtracted: bool, stray: Array) -> Evidence:
        """The evidence of the plain fit to these points, with what the flaws may do and what they did to it.

        `subtracted` says whether the recombination current was, and `stray` is the stray current that was not.
        """
        ideal, loss, recombination = self._parts(v, i, self.fit.values)
        effects = {
            RECOMBINATION: 0.0 if subtracted else float(np.mean(recombination / (ideal + recombination))),
            HIGH_INJECTION: float(np.mean(loss / (1 + loss))),
            STRAY: float(np.mean(np.abs(stray / i))),
            WINDOW: 0.005,
        }
        blamed = max(effects, key=effects.__getitem__)
        return plain.including(*(self._widened(each, blamed) for each in plain.values()))

    def _widened(self, plain: Estimate, blamed: Flaw) -> Estimate:
        name, value, real = plain.spec.name, plain.value, self.fit.evidence[plain.spec.name]
        if plain.held or real.held or value is None or real.value is None:
            return plain
        for flaw, shift in real.shifts.items():
            # A term that has grown to follow some other departure says less than its linear error claims.
            plain = plain if flaw is MISFIT else plain.widened(flaw, min(shift, _MOST_UNSEEN[name] * abs(value)))
        distance = value * math.log(real.value / value) if name == "IS" else real.value - value
        heated = name == "RS" and self.fit.values["HEAT"] * real.value > abs(distance) / 2
        return plain.widened(HEATING if heated else blamed, distance * self._credit)


def while_arriving(evidence: Evidence, curve: Curve, vt: float) -> Evidence:
    """With what a direct estimate from the start of a sweep cannot know."""
    v, i = curve.v[curve.used], curve.i[curve.used]
    if len(v) >= 8:  # without a fit, the foot of the window shows what bends the line
        evidence = evidence.widened(WINDOW, estimate(v[len(v) // 4 :], i[len(v) // 4 :], vt)[0])
    saturation, ideality, resistance = (evidence[name].value or 0.0 for name in ("IS", "N", "RS"))
    if ideality > 1 and curve.i[curve.good].max() * resistance < vt:
        # Until RS bends the curve, a steeper current may yet take over from this one.
        change = (ideality - 1) / 2
        folds = min(math.log(i[-1] / saturation) * change / ideality, 10.0)
        evidence = evidence.widened(_UNFINISHED, {"N": ideality + change, "IS": saturation * (1 + folds)})
    return evidence


def with_drift(evidence: Evidence, values: Mapping[str, float]) -> Evidence:
    saturation, ideality = junction_drift(values["N"])
    return evidence.widened(DRIFT, {"IS": values["IS"] * (1 + saturation), "N": values["N"] * (1 + ideality)})
