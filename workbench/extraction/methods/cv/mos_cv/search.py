"""Finds the kind of a MOS C-V curve, and the effects on it, that explain it best.

Each substrate type and response is estimated directly and fitted as an ideal capacitor. Effects are then added, dropped
or exchanged one at a time, and one stays if it lowers χ² by more than its price. The core's solver fits and restrains
their terms. The choice among them cannot be left to `core.suspects`, which takes the model as linear in small
flaws of either sign: these effects are large and one-sided, and some exclude or need others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import Q
from workbench.extraction.core import batched
from workbench.extraction.core.diagnosis import outliers
from workbench.extraction.core.diagnosis.range_steps import step_in_residuals
from workbench.extraction.core.diagnosis.smoothness import one_way_curves
from workbench.extraction.core.errors import correlation_length
from workbench.extraction.core.fitting import Nuisance
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.solver import Batched, Problem, Restraint
from workbench.extraction.methods.cv.mos_cv.model import IDEAL, SPECS, Curve, Effect, Effects
from workbench.extraction.methods.cv.sweeps import count_biases
from workbench.models.builtin.mos_capacitor import Response, debye_capacitance, fermi_potential, silicon

MIN_BIASES = 6

# The direct estimates, from the largest and the smallest capacitance and the slope between them

_U = np.r_[np.linspace(-20, 2, 67), np.geomspace(2.3, 2e3, 50)]
_CHARGE, _SLOPE = silicon(_U)
# Pairs of logarithms: of the fraction by which COX exceeds the largest C, and of the bending in kT/q at the smallest.
_GRID = np.array(list(itertools.product((-5.0, -3.5, -2.0), (1.8, 2.8, 3.5, 4.8))))
_NUDGE, _LONGEST_MOVE = 0.01, np.array([1.5, 0.8])


def from_extremes(curve: Curve, hold: Mapping[str, float]) -> dict[str, float]:
    """Apply the textbook recipe: COX is the largest C, NSUB gives the smallest at 2 φF, and C is CFB at VFB."""
    own = curve.c - hold.get("CPAR", 0.0)
    cox = hold.get("COX", float(own.max()))
    least = float(_in_series(max(float(own.min()), 1e-4 * cox), cox))
    nsub, phi = 1e22, 0.7
    for _ in range(20):
        nsub = hold.get("NSUB", 2 * phi / curve.vt * (least / debye_capacitance(1.0, curve.area, curve.vt)) ** 2)
        phi = max(2 * fermi_potential(nsub, curve.vt), 0.05)
    x, c, _ = _falling(curve, hold)
    cfb = 1 / (1 / cox + 1 / debye_capacitance(nsub, curve.area, curve.vt))
    vfb = curve.sign * float(np.interp(-cfb, -np.minimum.accumulate(c), x))
    return {"COX": cox, "NSUB": nsub, "VFB": vfb, "PHI": phi}


@np.errstate(all="ignore")
def _estimate(
    curve: Curve, known: Mapping[str, float], hold: Mapping[str, float], quick: bool = False
) -> dict[str, float]:
    """Return start values, with the other terms of the model as they are `known`.

    COX and the band bending at the smallest C are tried on a grid. NSUB and VFB follow from each pair in closed form.
    Unless it is `quick`, a linear fit then moves the best pair along the valley in which the two trade off.
    """
    x, c, cmin = _falling(curve, hold)
    thinned = curve.select(slice(None, None, max(len(curve.v) // 50, 1)))
    unit = debye_capacitance(1.0, curve.area, curve.vt)  # the Debye capacitance goes as the root of the doping

    def trials(pairs: Array) -> list[dict[str, float]]:
        excess, bending = np.exp(pairs.T)
        cox = np.full(len(pairs), hold["COX"]) if "COX" in hold else c.max() * (1 + excess)
        nsub = np.clip((_in_series(cmin, cox) / np.interp(bending, _U, _SLOPE) / unit) ** 2, 1e10, 1e34)
        nsub = np.full(len(pairs), hold["NSUB"]) if "NSUB" in hold else nsub
        vfb = curve.sign * _flat_band(x, c, cox[:, None], unit * np.sqrt(nsub)[:, None], curve.vt)
        found = []
        for oxide, doping, flat, u in np.column_stack([cox, nsub, vfb, bending]).tolist():
            onset = 0.0 if curve.response == "deep" else max(u * curve.vt, 0.25) - 2 * fermi_potential(doping, curve.vt)
            found.append({**known, "COX": oxide, "NSUB": doping, "VFB": flat, "ONSET": onset, **hold})
        return found

    def best_of(pairs: Array) -> tuple[Array, dict[str, float]]:
        tried = trials(pairs)
        best = int(np.argmin(np.nan_to_num((thinned.misfits(tried) ** 2).sum(axis=1), nan=np.inf)))
        return pairs[best], tried[best]

    pair, values = best_of(_GRID)
    if quick:
        return values
    here, *nudged = thinned.misfits(trials(pair + _NUDGE * np.array([[0, 0], [1, 0], [0, 1]])))
    move = np.nan_to_num(batched.linear([(each - here) / _NUDGE for each in nudged], -here).x)
    return best_of(np.array([pair, pair + move / max(1.0, *np.abs(move) / _LONGEST_MOVE)]))[1]


def _in_series(c: float | Array, cox: float | Array) -> Array:
    """Return the silicon's part of the capacitance `c`."""
    return np.asarray(c / np.maximum(1 - c / cox, 1e-4))


def _falling(curve: Curve, hold: Mapping[str, float]) -> tuple[Array, Array, float]:
    """Return the curve from accumulation down to its minimum, and that minimum."""
    x, c = curve.smoothed
    c = np.maximum(c - hold.get("CPAR", 0.0), 1e-3 * curve.c.max())
    end = max(int(np.argmin(c)), 2) + 1
    cmin = float(np.percentile(c, 10) if curve.response == "high" else c.min())
    return x[:end], c[:end], cmin


def _flat_band(x: Array, c: Array, cox: Array, debye: Array, vt: float) -> Array:
    """Return the `x` of flat band for each row of `cox` and `debye`. Each point on the slope tells its own distance."""
    height = (c - c.min()) / max(float(np.ptp(c)), 1e-30)
    on = np.abs(height - 0.55) <= max(0.3, float(np.abs(height - 0.55).min()))
    u = np.interp(-_in_series(c[on], cox) / debye, -_SLOPE, _U)
    return np.asarray(np.median(x[on] - vt * (u + debye / cox * np.interp(u, _U, _CHARGE)), axis=1))


# One explanation of the curve

_RESOLUTION = 1.5e-4
"""The model's own accuracy, as an rms. A smaller misfit needs no explanation."""
RIVAL = 25.0
"""An explanation whose χ² is higher by more than this is ruled out."""
_LEAST_STEP = 2e-3  # a smaller step between two ranges is within any meter's accuracy
_INTRINSIC = 0.3  # V; silicon that inverts so soon is almost undoped, and its curve is merely symmetric
_QUANTUM_OXIDE = 11.0  # m²/F, the elastance of 0.4 nm of oxide
_ROUNDS = 5
_MAIN = ("COX", "VFB", "NSUB", "HYST")


@dataclass(frozen=True, eq=False)
class Explanation:
    """One explanation of the curve: the effects that are `present`, of those `possible`, and the fitted `values`.

    `alike` neighbouring points count as one, since they share a misfit. The model is not trusted to follow a real
    capacitor more closely than the rms `floor`.
    """

    curve: Curve
    possible: Effects
    present: tuple[Effect, ...]
    values: dict[str, float]
    hold: Mapping[str, float]
    alike: float = 1.0
    floor: float = _RESOLUTION

    @cached_property
    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.curve.residuals(self.values), nan=1e3, posinf=1e3, neginf=1e3)

    @cached_property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def names(self) -> frozenset[str]:
        return frozenset(effect.name for effect in self.present)

    @property
    def families(self) -> set[str]:
        return {effect.family for effect in self.present}

    @property
    def systematic(self) -> bool:
        return self.rms > 2 * _RESOLUTION and correlation_length(self.residuals) > 2

    @cached_property
    def terms(self) -> list[Nuisance]:
        fitted = (*self.possible.always, *(term for effect in self.present for term in effect.terms))
        return [term for term in fitted if term.spec.name not in self.hold]

    @property
    def specs(self) -> list[ParameterSpec]:
        return [SPECS[name] for name in _MAIN if name not in self.hold]

    @cached_property
    def cost(self) -> float:
        """χ² with the noise unknown, plus a price for each effect, so that an effect has to earn its place."""
        misfit = len(self.curve.v) / self.alike * math.log(self.rms**2 + self.floor**2)
        prices = sum(effect.price for effect in self.present) + 2 * (self.curve.response != "deep")
        prices += RIVAL * (self.curve.response == "low" and self.curve.phi(self.values) < _INTRINSIC)
        prices += RIVAL * (0 < abs(self.values["STEP"]) < _LEAST_STEP)
        return misfit + sum(each.residual(self.values[each.name]) ** 2 for each in self._restraints(1.0)) + prices

    def _restraints(self, noise: float) -> list[Restraint]:
        """Return a restraint for each term, for residuals with this noise. An effect may far exceed its usual size."""
        return [Restraint(t.spec.name, t.spec.default, noise / t.typical, t.typical) for t in self.terms]

    def having(self, present: Iterable[Effect]) -> Explanation:
        """Return the explanation with these effects instead of its own, as the start for a fit."""
        present, values = tuple(present), dict(self.values)
        kept = {term.spec.name for effect in present for term in effect.terms}
        for gone in (effect for effect in self.present if effect not in present):
            values |= {name: IDEAL[name] for name in {t.spec.name for t in gone.terms} - kept | set(gone.fixed)}
        had = {term.spec.name for effect in self.present for term in effect.terms}
        for new in (effect for effect in present if effect not in self.present):
            fresh = (term.spec for term in new.terms if term.spec.name not in had)
            values |= {spec.name: new.start.get(spec.name, spec.default) for spec in fresh} | dict(new.fixed)
            if new.family == "step":
                values["LEVEL"] = self._likeliest_step()
        # Quantisation takes the place of some oxide, so the fit begins with the same capacitance in accumulation.
        thinner = (values["QUANTUM"] - self.values["QUANTUM"]) * _QUANTUM_OXIDE * values["COX"] / self.curve.area
        values["COX"] /= max(1 - thinner, 0.5)
        return replace(self, present=present, values=values | dict(self.hold))

    def among(self, possible: Effects) -> Explanation:
        """Return the explanation with other `possible` effects, keeping those present that have the same names."""
        return replace(self, possible=possible, present=tuple(e for e in possible.optional if e.name in self.names))

    def _likeliest_step(self) -> float:
        """Return the capacitance at which a change of gain would remove most of what no smooth effect can."""
        smooth = {t.spec.name: 1e-3 * t.typical for e in self.possible.optional for t in (*e.doubts, *e.terms[:1])}
        steps = smooth | {
            "COX": 1e-4 * self.values["COX"],
            "NSUB": 1e-3 * self.values["NSUB"],
            "VFB": 1e-4,
            "ONSET": 1e-4,
        }
        trials = [self.values | {name: self.values[name] + step} for name, step in steps.items() if name != "STEP"]
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(self.curve.misfits(trials) - self.residuals).T
        return step_in_residuals(self.curve.read, self.residuals, slopes, self.curve.c / self.curve.scale)

    def misfits(self) -> Batched:
        """Return the residuals as a function of the fitted terms, the others keeping their values."""
        return Batched(lambda trials: list(self.curve.misfits([{**self.values, **trial} for trial in trials])))

    def solved(self, request: Request, iterations: int = 25) -> Explanation:
        """Return the explanation with its values fitted, or only improved by a few steps if the request is quick.

        The restraints on the terms are weighed against the misfit, so the fit is repeated while that falls.
        """
        specs = [*self.specs, *(term.spec for term in self.terms)]
        tick = partial(request.progress, 0.0, "Comparing explanations of the curve")
        problem = Problem(self.misfits(), specs, self.values, step=1e-5, tick=tick)
        x, noise = problem.start, math.inf
        for _ in range(_ROUNDS):
            r = problem(x)[: len(self.curve.v)]
            before, noise = noise, math.hypot(math.sqrt(r @ r / len(r)), self.floor) * math.sqrt(self.alike)
            if noise > (0.97 if request.quick else 0.6) * before:
                break
            problem.restraints = self._restraints(noise)
            x = problem.stride(x) if request.quick else problem.minimize(x, iterations)[0]
        return replace(self, values=self.values | problem.values(x))


# The search among the explanations

_OF_THE_DEVICE = {"traps", "uneven", "gate", "quantisation"}
_FOLLOWS = 0.65  # of the curve's height, to which an inversion layer that follows the signal brings it back
_LEAST_RISE = 0.02  # of the curve's height; a smaller rise towards inversion is noise
_TWINS = {"deep", "high"}
_THIN = 0.0138  # F/m², of 2.5 nm of oxide
_MOST_POINTS = 300  # of a longer curve, the search takes a sample
_FEWEST = 16  # independent points that a curve is worth, however smooth its misfit


@dataclass(frozen=True, eq=False)
class Search:
    """Searches the explanations of a curve. `possible` gives the effects that each kind of curve may have."""

    request: Request
    hold: Mapping[str, float]
    possible: Callable[[Curve], Effects]
    _known: dict[int, list[Explanation]] = field(default_factory=dict)

    def best(self, curves: Sequence[Curve]) -> tuple[Explanation, list[Explanation]]:
        """Return the best explanation, and all that were tried. `curves` are the substrate types and wirings to try."""
        tried = self._explanations(curves)
        best = tried[0]
        whole = next(c for c in curves if (c.sign, c.wiring) == (best.curve.sign, best.curve.wiring))
        if len(whole.v) > _MOST_POINTS:
            part, order = best.curve, np.argsort(best.curve.v)
            whole = replace(whole, response=part.response, scale=np.interp(whole.v, part.v[order], part.scale[order]))
            if len(part.v) < len(_sample(whole).v):
                whole = whole.select(whole.sign * whole.v <= (part.sign * part.v).max())
            best = replace(best, curve=whole, alike=best.alike * len(whole.v) / len(part.v) if best.alike > 1 else 1.0)
            best = best if self.request.quick else best.solved(self.request)
        return best, tried

    def outliers(self, curves: Sequence[Curve]) -> Mask:
        """Mark the readings that leave the fitted curve. On its steep part, they show in no other way."""
        curve = curves[0]
        wild = np.zeros(len(curve.v), dtype=bool)
        if self.request.quick:
            return wild
        best = self._plain(curves)[0]
        whole = next(c for c in curves if (c.sign, c.wiring) == (best.curve.sign, best.curve.wiring))
        ratio = whole.c / replace(whole, response=best.curve.response).model(best.values)
        for part in one_way_curves(whole.v, whole.direction, ~wild):
            wild[part] = outliers(whole.v[part], ratio[part])
        return wild

    def _plain(self, curves: Sequence[Curve]) -> list[Explanation]:
        """Fit the promising kinds of curve with only the effects that the user demands. The best comes first."""
        if (count := len(curves[0].v)) not in self._known:
            wanted = self.request.settings.response
            responses: Sequence[Response] = ("deep", "high", "low") if wanted == "auto" else (wanted,)
            kinds = [replace(_sample(curve), response=response) for curve in curves for response in responses]
            kinds = [curve for curve in kinds if _looks_right(curve) or not self.request.quick] or kinds
            starts = [self._start(curve) for curve in kinds]
            enough = max(2.5 * min(start.rms for start in starts), 0.03)
            self._known[count] = sorted((s.solved(self.request, 12) for s in starts if s.rms <= enough), key=_cost)
        return self._known[count]

    def _explanations(self, curves: Sequence[Curve]) -> list[Explanation]:
        """Return every explanation that was tried, the best first."""
        plain = self._plain(curves)
        if self.request.quick:
            return sorted([*plain, *self._first_look(plain[0])], key=_cost)
        if plain[0].systematic:  # a large stray capacitance, or many traps, can hide the right explanation
            plain = sorted((min([r, *self._with_stray(r), *self._with_traps(r)], key=_cost) for r in plain), key=_cost)
        tried: list[Explanation] = []
        for start in (r for r in plain if not _needless(r, plain)):
            lead = min(tried, key=_cost, default=start)
            # Flat inversion and a depletion layer that vanishes behind a stray capacitance look alike.
            twins = start.curve.sign == lead.curve.sign and {start.curve.response, lead.curve.response} == _TWINS
            # So do the two sides of a low-frequency curve.
            twins |= start.curve.response == lead.curve.response == "low" and start.rms < 3 * plain[0].rms
            unexplained = lead.systematic or len(lead.present) > 1
            allowed = 5 if twins and (unexplained or lead.present) else 2 if unexplained else 1.3
            if start.rms < allowed * plain[0].rms or not tried:
                tried += self._stepwise(start, to_the_end=False)
        lead = min(tried, key=_cost)
        if lead.curve.response == "high" and self.request.settings.response == "auto":
            deep = replace(lead.curve, response="deep")
            twin = replace(lead.among(self.possible(deep)), curve=deep, values=lead.values | {"ONSET": 0.0})
            tried += [twin.solved(self.request)] if twin.rms < 5 * lead.rms else []
        tried = self._without_inversion(sorted(tried, key=_cost))
        others = {(r.curve.sign, r.curve.response): r for r in reversed(tried[1:]) if r.cost < tried[0].cost + RIVAL}
        others.pop((tried[0].curve.sign, tried[0].curve.response), None)
        best = self._discount_inversion(replace(tried[0], curve=tried[0].curve.reweighted(tried[0].values)))
        found = self._stepwise(_no_finer_than_the_model(best).solved(self.request), to_the_end=True)
        lead = min(found, key=_cost)
        prices = {effect.name: effect.price for effect in lead.possible.optional}
        for other in others.values():
            priced = tuple(replace(e, price=prices.get(e.name, e.price)) for e in other.possible.optional)
            curve = replace(other.curve, scale=lead.curve.scale)
            other = replace(other.among(replace(other.possible, optional=priced)), curve=curve)
            other = replace(other, alike=lead.alike, floor=lead.floor).solved(self.request)
            found += self._stepwise(other, to_the_end=True) if other.cost < lead.cost else [other]
        return sorted(found, key=_cost)

    def _start(self, curve: Curve) -> Explanation:
        possible = self.possible(curve)
        known = IDEAL | {term.spec.name: term.spec.default for term in possible.always} | dict(self.hold)
        values = _estimate(curve, known, self.hold, self.request.quick)
        forced = {effect.family: effect for effect in reversed(possible.optional) if effect.family in possible.forced}
        return Explanation(curve, possible, (), values, self.hold).having(forced.values())

    def _with_stray(self, explanation: Explanation) -> list[Explanation]:
        """Return fits with a stray capacitance, begun from none and from a large one."""
        stray = [e for e in explanation.possible.optional if e.family == "stray" and e not in explanation.present]
        if not stray:
            return []
        small = explanation.having([*explanation.present, *stray]).solved(self.request, 12)
        if not small.systematic or explanation.curve.response == "deep":
            return [small]
        guess = {**self.hold, "CPAR": 0.7 * float(explanation.curve.c.min())}
        large = replace(small, values=_estimate(explanation.curve, explanation.values, guess))
        return [small, large.solved(self.request, 12)]

    def _with_traps(self, explanation: Explanation) -> list[Explanation]:
        """Return a fit begun with traps that make up most of the smallest capacitance of a low-frequency curve."""
        curve = explanation.curve
        traps = [e for e in explanation.possible.optional if e.name == "fast traps" and "DIT" not in self.hold]
        if curve.response != "low" or not traps:
            return []
        theirs = 0.7 * float(curve.c.min())
        values = _estimate(curve, explanation.values, {**self.hold, "CPAR": theirs})
        values["CPAR"] = explanation.values["CPAR"]
        values |= {"COX": self.hold.get("COX", values["COX"] + theirs), "ONSET": 0.0}
        start = replace(explanation, values=values).having([*explanation.present, *traps])
        return [replace(start, values=start.values | {"DIT": theirs / curve.area / Q}).solved(self.request)]

    def _first_look(self, explanation: Explanation) -> list[Explanation]:
        """Return a fit with the two effects that are most often large, for data that are still arriving."""
        if not explanation.systematic:
            return []
        names = ("stray", "fast traps" if explanation.curve.response == "low" else "slow traps")
        possible = explanation.possible
        usual = [e for e in possible.optional if e.name in names and e.family not in possible.forced]
        return [explanation.having([*explanation.present, *usual]).solved(self.request)]

    def _stepwise(self, start: Explanation, to_the_end: bool) -> list[Explanation]:
        """Add, drop or exchange one effect at a time while that pays. Unless `to_the_end`, stop once it fits."""
        tried = {start.names: start}

        def descend(here: Explanation) -> Explanation:
            while to_the_end or here.systematic:
                for present in _neighbours(here):
                    if (key := frozenset(e.name for e in present)) not in tried:
                        tried[key] = here.having(present).solved(self.request, 15)
                if (best := min(tried.values(), key=_cost)) is here:
                    break
                here = best
            return here

        best = descend(start)
        if not to_the_end and (best.systematic or len(best.present) > 2):  # two effects may pay only together
            first = {e.family: e for e in reversed(best.possible.optional) if e.family not in best.families}
            for families in (("stray", "resistance", "traps", "shape"), ("stray", "quantisation", "gate")):
                kept = [e for e in best.present if e.family in (*families, *best.possible.forced)]
                bundle = [*kept, *(first[family] for family in families if family in first)]
                found = start.having(e for e in bundle if not e.needs or any(b.family == e.needs for b in bundle))
                found = found.solved(self.request)
                tried[found.names] = min(tried.get(found.names, found), found, key=_cost)
            descend(min(tried.values(), key=_cost))
        return list(tried.values())

    def _discount_inversion(self, explanation: Explanation) -> Explanation:
        """Weight inversion by its own misfit, since slow generation shapes it and must not pull NSUB and VFB."""
        curve, values = explanation.curve, explanation.values
        inverted = curve.bias(values) > curve.bias_at(curve.phi(values) / curve.vt - 5, values)
        if curve.response != "high" or min(inverted.sum(), (~inverted).sum()) < 2 * MIN_BIASES:
            return explanation
        for _ in range(3):
            inside, outside = (curve.select(part).rms(explanation.values) for part in (inverted, ~inverted))
            if (ratio := inside / max(outside, _RESOLUTION)) < 1.5:
                break
            weighted = replace(curve, scale=np.where(inverted, ratio, 1.0) * curve.scale)
            explanation = replace(explanation, curve=weighted).solved(self.request)
        return explanation

    def _without_inversion(self, tried: list[Explanation]) -> list[Explanation]:
        """Leave out an inversion layer that follows the signal only in part, if the rest then fits better."""
        best = tried[0]
        if not (best.systematic or best.present) or self.request.settings.response != "auto":
            return tried
        options: list[Explanation] = []
        for explanation in {r.curve.sign: r for r in tried}.values():
            curve = replace(explanation.curve, response="deep")
            (x, c), rise = curve.smoothed, _rise(curve)
            if rise < _LEAST_RISE or (rise > _FOLLOWS and not best.systematic):
                continue
            curve = curve.select(curve.sign * curve.v < x[max(int(np.argmin(c)) - 2, 0)])
            if count_biases(curve.v) < 2 * MIN_BIASES:
                continue
            other = min(self._stepwise(self._start(curve).solved(self.request), to_the_end=False), key=_cost)
            simpler = rise < _FOLLOWS and len(other.present) < len(best.present) and other.rms < 1.3 * best.rms
            if simpler or (other.rms < 0.3 * best.rms and best.rms > 3e-3):
                options.append(other)
        return [min(options, key=lambda r: r.rms)] if options else tried


def _cost(explanation: Explanation) -> float:
    return explanation.cost


def _no_finer_than_the_model(explanation: Explanation) -> Explanation:
    """Count a smooth misfit, and the model's own roughness, as few points. Else more effects would explain them."""
    curve, values = explanation.curve, explanation.values
    thin = min(values["COX"] / curve.area / _THIN, 1.0)
    # A thin oxide's curve that needs many effects is a real device's, and real carriers are quantised.
    families = explanation.families - {"shape", "step", "loop"}
    if thin > 0.5 and len(families & _OF_THE_DEVICE) > 1 and len(families) > 2:
        favoured = [replace(e, price=-20.0) if e.family == "quantisation" else e for e in explanation.possible.optional]
        explanation = explanation.among(replace(explanation.possible, optional=tuple(favoured)))
    rough = [e for e in explanation.possible.optional if e in explanation.present or e.price < 0]
    floor = math.hypot(_RESOLUTION, *(e.rough * (thin if e.thin else 1.0) for e in rough))
    most = max(len(curve.v) / _FEWEST, 1.0)
    alike = min(correlation_length(explanation.residuals), most) if explanation.systematic else 1.0
    alike = max(alike, most * (floor**2 - _RESOLUTION**2) / (floor**2 + explanation.rms**2))
    return replace(explanation, alike=alike, floor=floor)


def _sample(curve: Curve) -> Curve:
    return curve if len(curve.v) <= _MOST_POINTS else curve.select(slice(None, None, -(-len(curve.v) // _MOST_POINTS)))


def _rise(curve: Curve) -> float:
    """Return how far the curve rises again towards inversion, as a share of its height."""
    c = curve.smoothed[1]
    return float((c[-1] - c.min()) / np.ptp(c))


def _looks_right(curve: Curve) -> bool:
    """Tell from its shape whether the curve may be of its assumed kind: only at low frequency does it rise again."""
    return _rise(curve) > _LEAST_RISE if curve.response == "low" else _rise(curve) < _FOLLOWS


def _needless(explanation: Explanation, others: Sequence[Explanation]) -> bool:
    """Tell whether the sweep ends before this explanation's inversion, so that one without any says the same."""
    curve, values = explanation.curve, explanation.values
    plain = any(r.curve.response == "deep" and r.curve.sign == curve.sign for r in others)
    early = curve.bias(values).max() < curve.bias_at(curve.phi(values) / curve.vt - 6, values)
    return plain and curve.response != "deep" and early


def _neighbours(explanation: Explanation) -> list[list[Effect]]:
    """Return the sets of effects that result from adding, dropping or exchanging one."""
    found = []
    for effect in explanation.possible.optional:
        others = [e for e in explanation.present if e.family != effect.family]
        if effect not in explanation.present:
            if not effect.needs or effect.needs in explanation.families:
                found.append([*others, effect])
        elif effect.family not in explanation.possible.forced:
            found.append([e for e in others if e.needs != effect.family])
    return found
