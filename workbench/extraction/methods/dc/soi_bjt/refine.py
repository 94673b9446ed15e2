"""From the direct estimates to the best fit: which terms the data call for, and the ways out of a false minimum."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import Problem
from workbench.extraction.methods.dc.soi_bjt.background import PRICE
from workbench.extraction.methods.dc.soi_bjt.comparison import UNIT, Comparison
from workbench.extraction.methods.dc.soi_bjt.declaration import BIPOLAR, SPECS
from workbench.extraction.methods.dc.soi_bjt.direct import estimate
from workbench.extraction.methods.dc.soi_bjt.high_bias import too_warm
from workbench.extraction.methods.dc.soi_bjt.own import own_values
from workbench.extraction.methods.dc.soi_bjt.points import count_lengths
from workbench.extraction.methods.dc.soi_bjt.selection import Selection
from workbench.extraction.methods.dc.soi_bjt.stepwise import called_for
from workbench.models.builtin.soi import DEFAULTS, RESISTANCES, TEMPERATURE_DEFAULTS

RECOMBINATION = {"ISREC": 0.0, "NRECF0": DEFAULTS["NRECF0"], "XREC": 1.0, "NTRECF": 0.0}

_AT_NOISE = 0.5  # the misfit, in units of the noise, up to which the model follows the data
_EXACT = 0.05  # a larger misfit may be that of a false minimum
_RESOLUTION = 2e-5  # the model itself has a step of 1e-5 where high injection sets in
_WORTH_A_RESISTANCE = 0.8  # the share of the misfit that may remain with it
_OFF_THE_LAW = 0.04
_IDLE = 1e-3  # of the size at which a term matters: a smaller one has come to rest at zero
_STEP = 1e-6
_ROUNDS, _ITERATIONS = 8, 10


@dataclass(frozen=True, eq=False)
class Solution:
    """`terms` names the optional parts of the model that are in use: ISREC, LNBJT, RTH0 and the resistances.

    With LNBJT, `plain` is the best fit without it.
    """

    comparison: Comparison
    values: dict[str, float]
    terms: frozenset[str]
    plain: Solution | None = None

    @property
    def follows(self) -> bool:
        """Whether the model follows the data to their noise."""
        return self.comparison.excess < _AT_NOISE

    @property
    def resolution(self) -> float:
        """The least that a residual is trusted to. The weights of a misfit hold its expected size already."""
        return _RESOLUTION if self.follows else UNIT


@dataclass(frozen=True)
class Fitter:
    """`hold` has the user's values, and `tick` is called at each evaluation of the model."""

    hold: Mapping[str, float]
    leads: tuple[float, float]
    tick: Callable[[], None]

    def direct(self, selection: Selection, assumed: Mapping[str, float] | None = None) -> Solution:
        """The direct estimates. Those in `assumed` are start values that the others are made to agree with."""
        known = {**self.unused(selection), **(assumed or {}), **self.hold}
        own = own_values(selection, known, self.leads)
        if not own.resistive and not {"RBSH", "RSH"} <= known.keys():
            known = {"RBSH": 0.0, "RSH": 0.0, **known}
            own = own_values(selection, known, self.leads)
        values = estimate(selection, own, known)
        terms = {name for name in ("ISREC", "RTH0", *RESISTANCES) if values[name]}
        comparison = Comparison(selection, self.leads)
        comparison.reweigh(values)
        return Solution(comparison, values, frozenset(terms - self.hold.keys()))

    def best(self, selection: Selection) -> Solution:
        """Resistances go into the card only where they clearly help: a small one makes a simulator converge badly."""
        resistances, recombination = self._optional(selection, *RESISTANCES), self._optional(selection, "ISREC")

        def attempt(start: Solution, resistive: bool) -> Solution:
            return self.fitted(
                replace(start, terms=start.terms | recombination | (resistances if resistive else set()))
            )

        first, none = self.direct(selection), dict.fromkeys(resistances, 0.0)
        resistive = bool(first.terms & resistances)
        found = attempt(first, resistive)
        if not found.follows and resistances:
            # A resistance and high injection can stand in for each other, so each gets a start of its own.
            plain = attempt(self.direct(selection, none), False) if resistive else found
            tried = [found] * resistive + [attempt(replace(plain, comparison=Comparison(selection, self.leads)), True)]
            other = min(tried, key=lambda solution: solution.comparison.excess)
            resistive = other.comparison.excess < _WORTH_A_RESISTANCE * plain.comparison.excess
            found = other if resistive else plain
        # Where Ib says little of LN, the misfit has false minima along it.
        for ln in (0.6 * float(selection.points.length.max()), found.values["LN"] / 2):
            if found.comparison.excess > _EXACT and "LN" not in self.hold:
                other = attempt(self.direct(selection, {"LN": ln} | ({} if resistive else none)), resistive)
                found = other if other.comparison.excess < 0.9 * found.comparison.excess else found
        found = self._pruned(found)
        if not found.follows and "RTH0" not in found.terms and self._optional(selection, "RTH0"):
            # The IC/VCE curves may be too cool to show the heat that the top of the other curves suffers from.
            start = self.direct(selection, {} if resistive else none)
            warm = attempt(replace(start, terms=start.terms | {"RTH0"}), resistive)
            if warm.values["RTH0"] and warm.comparison.excess < 0.9 * found.comparison.excess:
                cool = self._cooled(warm)
                if cool.follows and 0.5 < cool.values["RTH0"] / warm.values["RTH0"] < 2:
                    return cool
        return found

    def _pruned(self, found: Solution) -> Solution:
        """Without those resistances that take only a small part of the voltage."""
        scales = {spec.name: spec.scale for spec in fitting_specs(found)}
        drops = {name: found.values[name] / scales[name] for name in found.terms & {*RESISTANCES}}
        minor = {
            name for name, drop in drops.items() if drop < (0.002 if found.follows else 0.15) * sum(drops.values())
        }
        if not minor:
            return found
        comparison = Comparison(found.comparison.selection, self.leads)
        fewer = self.fitted(Solution(comparison, found.values | dict.fromkeys(minor, 0.0), found.terms - minor))
        as_good = _WORTH_A_RESISTANCE * fewer.comparison.excess < found.comparison.excess
        return fewer if fewer.follows or as_good else found

    def with_length_term(self, plain: Solution) -> Solution:
        """The fit with LNBJT, if a power of L misses the level of some length by much, and LNBJT mends that."""
        selection, before = plain.comparison.selection, plain.comparison.drain.worst_level
        lengths = count_lengths(selection.points.length[selection.active])
        if before < _OFF_THE_LAW or lengths < 3 or not self._optional(selection, "LNBJT"):
            return plain
        found = self.fitted(Solution(Comparison(selection, self.leads), plain.values, plain.terms | {"LNBJT"}))
        return replace(found, plain=plain) if found.comparison.drain.worst_level < 0.5 * before else plain

    def _cooled(self, warm: Solution) -> Solution:
        s = warm.comparison.selection
        heated = too_warm(s.points, warm.values["RTH0"]) & (s.drain | s.body)
        high_bias = replace(s.high_bias, heated=heated, thermal=warm.values["RTH0"])
        cool = replace(s, high_bias=high_bias, drain=s.drain & ~heated, body=s.body & ~heated)
        return self.fitted(replace(warm, comparison=Comparison(cool, self.leads))) if cool.active.sum() > 12 else warm

    def fitted(self, start: Solution) -> Solution:
        """Fits, adapts the weights to the misfit, and adds or drops terms, in turn until nothing changes."""
        found, comparison = start, start.comparison
        comparison.reweigh(found.values)
        for turn in range(_ROUNDS):
            problem = self._problem(found, self._visible(found))
            problem.checked(problem.start)
            x, converged = problem.minimize(problem.start, _ITERATIONS)
            found = replace(found, values=problem.values(x))
            change = comparison.reweigh(found.values)
            if turn == _ROUNDS - 1 or (change > 1.5 and turn < 2):
                continue
            revised = self._revised(found)
            if revised is None and change < 1.25 and (converged or turn > 2):
                break
            found = revised or found
        noise = comparison.selection.noise
        if comparison.excess > _EXACT and max(comparison.drain.shape, comparison.body.shape) < noise:
            found = self._levelled(found)
        sizes = {s.name: s.scale or _IDLE * s.default for s in fitting_specs(found)}
        optional = ({*found.terms, "AHLI", "ISDIF"} - {"ISREC", "LNBJT"}) - self.hold.keys()
        idle = {name for name in optional if found.values[name] < _IDLE * sizes[name]}
        return Solution(comparison, found.values | dict.fromkeys(idle, 0.0), found.terms - idle)

    def _levelled(self, found: Solution) -> Solution:
        """Levels that count for little can drift apart for a trifling gain in shape. This tries them bound again."""
        comparison, before = found.comparison, found.comparison.excess
        comparison.bind_levels()
        problem = self._problem(found, found.values)
        bound = replace(found, values=problem.values(problem.minimize(problem.start, _ITERATIONS)[0]))
        comparison.reweigh(bound.values)
        if comparison.excess < 0.5 * before:
            return bound
        comparison.reweigh(found.values)
        return found

    def unused(self, selection: Selection) -> dict[str, float]:
        """The parameters that these data have no use for, with their defaults."""
        unused = {} if np.ptp(selection.points.temp) else dict(TEMPERATURE_DEFAULTS)
        return unused | dict.fromkeys({*RESISTANCES, "RTH0"} - self._optional(selection, *RESISTANCES, "RTH0"), 0.0)

    def _optional(self, selection: Selection, *names: str) -> set[str]:
        """Those of these terms that the fit may use. Holding all bipolar parameters asks for the model as it is."""
        if all(spec.name in self.hold for spec in BIPOLAR):
            return set()
        p, allowed = selection.points, set(names) - self.hold.keys()
        return allowed if count_lengths(p.length / p.width) > 1 else allowed - {"RBODY"}

    def held(self, solution: Solution) -> dict[str, float]:
        """The user's values, and those of the terms that are not in use."""
        absent = {name: 0.0 for name in (*RESISTANCES, "RTH0", "LNBJT") if name not in solution.terms}
        if "ISREC" not in solution.terms and not self.hold.get("ISREC"):
            absent |= RECOMBINATION
        return {**absent, **self.unused(solution.comparison.selection), **self.hold}

    def _problem(self, solution: Solution, start: Mapping[str, float], release: set[str] | None = None) -> Problem:
        selection = solution.comparison.selection
        hold = {name: value for name, value in self.held(solution).items() if name not in (release or ())}
        if count_lengths(selection.points.length[selection.active]) == 1:
            # One length fixes only a combination of each pair. The second member stays at its default, not adrift.
            pairs = (("ISBJT", "NBJT"), ("VABJT", "AELY"))
            hold = {second: DEFAULTS[second] for first, second in pairs if first not in hold} | hold
        return Problem(solution.comparison, fitting_specs(solution), start, hold, _STEP, self.tick)

    def _visible(self, solution: Solution) -> dict[str, float]:
        """The values, with those that have no effect at zero, or that stick there, moved away from it."""
        values = solution.values
        linear = (s for s in fitting_specs(solution) if s.name in ("AHLI", "ISDIF", "AELY"))
        return values | {s.name: 0.02 * s.default for s in linear if values[s.name] < _IDLE * s.default}

    def _revised(self, found: Solution) -> Solution | None:
        """The solution with the terms that the data call for, if those are not the ones that it has."""
        c, values = found.comparison, found.values
        # Against a misfit, significance means little: there `best` decides on the resistances.
        tested = sorted(self._optional(c.selection, *RESISTANCES)) if found.follows else []
        problem = self._problem(found, values, set(tested))
        if not problem.free:
            return None
        names, r = [spec.name for spec in problem.free], problem(problem.start)
        steps = np.where(problem.start + _STEP > problem.high, -_STEP, _STEP)
        slopes = dict(zip(names, (problem.many(problem.start + np.diag(steps)) - r) / steps[:, None], strict=True))
        price = PRICE * max(float(np.mean(r**2)), found.resolution**2)

        def columns(among: list[str]) -> Array:
            return np.array([slopes[name] for name in among]).reshape(len(among), len(r)).T

        present = columns(tested) @ [problem.start[names.index(name)] for name in tested]
        (of_drain, drain), (of_body, body) = c.drain.candidates(), c.body.candidates()
        blocks = [[drain, np.zeros((len(drain), len(of_body)))], [np.zeros((len(body), len(of_drain))), body]]
        optional = np.column_stack([columns(tested), np.block(blocks)])
        certain = columns([name for name in names if name not in tested])
        chosen, sizes = called_for(present - r, certain, optional, price, range(len(tested)))

        terms = set(found.terms - set(tested))
        changed = dict.fromkeys(tested, 0.0)
        for k, size in zip(chosen, sizes, strict=True):
            if k < len(tested):
                terms.add(tested[k])
                changed[tested[k]] = float(size * problem.unit[names.index(tested[k])])
            elif (k := k - len(tested)) < len(of_drain):
                c.drain.terms.append(of_drain[k])
            else:
                c.body.terms.append(of_body[k - len(of_drain)])
        if "ISREC" in terms:
            without = c(values | {"ISREC": 0.0})
            others = columns([name for name in names if name not in RECOMBINATION and name not in tested])
            if not called_for(
                without, others, (without - r)[:, None], PRICE * max(float(np.mean(r**2)), _RESOLUTION**2)
            )[0]:
                terms.remove("ISREC")
        if leaks := any(k >= len(tested) for k in chosen):
            c.reweigh(values)
        if terms == found.terms and not leaks:
            return None
        # A drop that the data barely show is linear in its resistance; a large one is safer left to the fit.
        changed = {name: size for name, size in changed.items() if name not in terms & found.terms}
        return Solution(c, values | changed, frozenset(terms))


def fitting_specs(solution: Solution) -> list[ParameterSpec]:
    """Terms that may be absent are fitted linearly, so that they can reach zero and come back from it.

    Their `default` or their `scale` becomes the size at which they would matter in these data.
    """
    selection, values = solution.comparison.selection, solution.values
    p, at = selection.points, selection.active
    top = np.flatnonzero(at)[np.argmax(p.drain.value[at] / p.width[at])]
    model = solution.comparison.instance(values | {"AHLI": 1.0, "ISDIF": 1.0})
    excess = np.clip(p.drain.value[top] / model.transport[top], 1.0, 1e40)
    drain, body = p.drain.value[top], np.fmax(np.abs(p.body.value[top]), 1e-3 * p.drain.value[top])
    sizes = {
        "AHLI": 1 / (excess * model.high_injection[top]),
        "ISDIF": body / (excess * model.diffusion[top]),
        "AELY": 30 / p.length.max(),
    }
    scales = {
        "VABJT": model.early.min(),
        "RBSH": 0.01 / body,
        "RBODY": 0.01 / body * p.length[top] / p.width[top],
        "RSH": 0.01 / (drain + body),
        "RTH0": 0.05,
    }
    specs = [replace(s, log=False, default=float(sizes[n])) if n in sizes else s for n, s in SPECS.items()]
    return [replace(s, scale=float(scales[s.name])) if s.name in scales else s for s in specs]
