"""The joint fit of all sweeps to a distributed channel, with only those elements around it that the data ask for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.fitting import solve
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.methods.rf.series_parasitics import direct
from workbench.extraction.methods.rf.series_parasitics.circuit import Values, channel_admittance
from workbench.extraction.methods.rf.series_parasitics.declaration import AROUND, CHANNEL, SERIES
from workbench.extraction.methods.rf.series_parasitics.sweeps import Sweeps
from workbench.rf.twoport import y_to_s

_SIGNIFICANT = 10.0  # fall in chi-squared that earns a further element its place
_SYSTEMATIC = 0.95
_RESOLUTION = 1e-6  # of S
_OPTIONAL = tuple(spec.name for spec in AROUND)
_STARTS = {"RB": 50.0, "CB": 5e-15}


@dataclass(frozen=True, eq=False)
class Model:
    """`extras` are the optional elements in use. An `ideal` channel's conductance is linear in Vgs."""

    sweeps: Sweeps
    values: Values
    hold: Mapping[str, float]
    extras: frozenset[str] = frozenset()
    grounded: bool = False
    ideal: bool = False

    def names(self, stem: str) -> list[str]:
        return [stem, *(f"{stem}_{k + 1}" for k in range(1, len(self.sweeps)))]

    @property
    def specs(self) -> list[ParameterSpec]:
        others = [replace(s, name=name, tolerance=math.inf) for s in CHANNEL for name in self.names(s.name)[1:]]
        others += [replace(AROUND[-1], name=name, tolerance=math.inf) for name in self.depletion]
        return [*SERIES, *CHANNEL, *AROUND, *others]

    @property
    def depletion(self) -> list[str]:
        """What each weaker bias adds to CGB: towards threshold the channel no longer screens the body."""
        return self.names("CGB")[1:]

    @property
    def held(self) -> dict[str, float]:
        tied = dict.fromkeys(self.names("RCH")[1:-1] if self.ideal else (), 1.0)
        return {name: 0.0 for name in (*_OPTIONAL, *self.depletion) if name not in self.extras} | tied | dict(self.hold)

    def channel(self, v: Values) -> tuple[Array, Array]:
        r, c = (np.array([v[name] for name in self.names(stem)]) for stem in ("RCH", "CCH"))
        if self.ideal:
            vgs = self.sweeps.vgs
            r = 1 / (1 / r[0] + (1 / r[-1] - 1 / r[0]) * (vgs - vgs[0]) / (vgs[-1] - vgs[0]))
        return r, c

    def admittance(self, v: Values, omega: Array) -> Array:
        depleted = np.array([0.0, *(v.get(name, 0.0) for name in self.depletion)])
        return channel_admittance(v, *self.channel(v), depleted, omega, self.grounded)

    def scattering(self, v: Values) -> Array:
        return y_to_s(self.admittance(v, self.sweeps.omega))

    def residuals(self, v: Values) -> Array:
        return self.sweeps.misfit(self.scattering(v))

    @property
    def variance(self) -> float:
        return float(np.mean(np.abs(self.residuals(self.values)) ** 2)) / 2 + _RESOLUTION**2

    @property
    def chance(self) -> float:
        """The share of the misfit that is noise, by the differences between neighbouring frequencies."""
        noise = float(np.mean(np.abs(np.diff(self.residuals(self.values))) ** 2)) / 4 + _RESOLUTION**2
        return min(noise / self.variance, 1.0)

    def solved(self, progress: Progress, iterations: int = 25) -> Model:
        found = solve(self.residuals, self.specs, self.values, self.held, progress=progress, iterations=iterations)
        return replace(self, values=found)

    def adding(self, *names: str) -> Model:
        values = dict(self.values) | {name: _STARTS.get(name, 0.0) for name in names if name not in self.extras}
        return replace(self, values=values, extras=self.extras | set(names))

    def gain_over(self, other: Model) -> float:
        """By how much chi-squared is lower. A systematic misfit counts as noise that is the same along a sweep."""
        points = 8 * int(self.sweeps.used.sum()) * max(self.chance, 0.05)
        return points * math.log(other.variance / self.variance)


def first_model(sweeps: Sweeps, hold: Mapping[str, float]) -> Model:
    found, r, c = direct.start(sweeps)
    model = Model(sweeps, {}, hold)
    found |= dict(zip(model.names("RCH") + model.names("CCH"), [*r.tolist(), *c.tolist()], strict=True))
    return replace(model, values=found | dict.fromkeys(_OPTIONAL, 0.0) | dict(hold))


def best_model(first: Model, progress: Progress) -> Model:
    """Try the usual elements around the channel, and keep each that lowers the misfit by more than chance."""

    def better(old: Model, new: Model) -> Model:
        added = len(new.extras) - len(old.extras)
        return new if new.gain_over(old) > _SIGNIFICANT + 3 * (added - 1) else old

    bare = first.solved(progress)
    branches = []
    for grounded in (False, True):
        model = replace(first.adding("COV", "CJ"), grounded=grounded).solved(progress)
        resistive = model.adding("RB").solved(progress, 20)
        if better(model, resistive) is resistive:
            model = better(resistive, resistive.adding("CB").solved(progress, 20))
        if model.chance < _SYSTEMATIC:
            depleted = model.adding("CGB", *model.depletion).solved(progress, 15)
            for name in ("RB", "CB"):
                if name not in depleted.extras:
                    depleted = better(depleted, depleted.adding(name).solved(progress, 15))
            model = better(model, depleted)
        branches.append(model)
    inner, outer = branches
    model = better(bare, better(inner, outer))
    for names in (("DCOV",), ("CGB",)):
        if names[0] not in model.extras:
            model = better(model, model.adding(*names).solved(progress, 12))
    return model.solved(progress, 60)


def ideal_model(free: Model, progress: Progress) -> tuple[Model, bool]:
    """With the channel's resistance as 1/(Vgs - Vth), and whether the data allow that."""
    ideal = replace(free, ideal=True).solved(progress, 60)
    constraints = len(free.sweeps) - 2
    return ideal, free.gain_over(ideal) < constraints + 4 * math.sqrt(2 * constraints)
