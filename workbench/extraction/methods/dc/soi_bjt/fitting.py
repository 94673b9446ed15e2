"""How soi-bjt finds its values: direct estimates by regression, then a weighted least-squares fit of Id and Ib."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.curves import root_mean_square
from workbench.extraction.core.fitting import regress
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.solver import Problem
from workbench.extraction.methods.dc.soi_bjt.parameters import BIPOLAR, SPECS
from workbench.extraction.methods.dc.soi_bjt.readings import (
    FOOT,
    PRICE,
    UNSATURATED,
    Current,
    Selection,
    bent_by_the_drain,
    called_for,
    count_lengths,
    heat_shift,
    misfit,
    shapes,
    too_warm,
)
from workbench.models.builtin import soi
from workbench.models.builtin.soi import DEFAULTS, RESISTANCES, TEMPERATURE_DEFAULTS

# Each device's own values

_REGRESSIONS = 12
_LEVEL_MISFIT, _SLOPE_MISFIT = 0.02, 0.001  # what a real device adds to the noise of a point, and along an IC/VCE curve
_VISIBLE_KNEE = 0.03  # the fall of the current from which its knee counts as measured


@dataclass(frozen=True, eq=False)
class Own:
    """Each device's own saturation current, Early voltage and knee, before any law ties the devices together.

    `first` has one point of each device that shows a bipolar current, and the next three arrays have their values, or
    NaN where the curves do not show them. The currents are densities, in A/m² of the film's section. The ideality and
    the resistances, in Ω, are common to all. `resistive` says that the resistances show clearly.
    """

    first: Array
    saturation: Array
    early: Array
    knee: Array
    ideality: float
    body_resistance: float
    series_resistance: float
    resistive: bool


def own_values(
    selection: Selection, known: Mapping[str, float], leads: tuple[float, float], flowing: soi.Currents | None = None
) -> Own:
    """Estimate each device's own values. Where the source alone injects, BSIMSOI's drain current density J obeys

        J (1 + (Vbs + Vbd) / VA + J / JK) = J0 (exp(Vbs / (NDIODE Vt)) - 1),

    with the voltages taken inside the resistances. The measured currents give the drops, so the logarithm of this is
    nearly linear in its unknowns, and a few rounds of linear regression solve it without start values.

    Those of NDIODE, RBSH, RBODY, RSH and RTH0 that are `known` are not fitted, and `leads` adds to the resistances.
    `flowing` gives the Ib for the drops in place of the measured one, since a fitted resistance goes with a fitted Ib.
    """
    p = selection.points
    # Where the gain is low, the drain junction's own current shows well beyond the usual end of saturation.
    injecting = np.abs(p.body.value) * np.exp(-np.maximum(p.vds, 0) / p.vt / 1.2) > 1e-3 * p.drain.value
    at = selection.active & ~(injecting & (p.vbd > 0.1))
    at = at if np.count_nonzero(at) >= 4 else selection.active
    devices, first, group = np.unique(p.device[at], return_index=True, return_inverse=True)
    count, member = len(devices), np.eye(len(devices))[group]
    drain, body, vt = p.drain.value[at], np.nan_to_num((flowing.body if flowing else p.body.value)[at]), p.vt[at]
    density = drain / (p.width * p.tsi)[at]
    top = (member * density[:, None]).max(axis=0)
    share = density / top[group]
    drops = np.column_stack([body, drain + body])
    given = np.array([known.get("RBSH", 0.0), known.get("RSH", 0.0)]) + leads
    vbs = p.vbs[at] - drops @ given - known.get("RBODY", 0.0) * (p.width / p.length)[at] * body
    vbs = np.maximum(vbs + known.get("RTH0", selection.high_bias.thermal) * heat_shift(p)[at], 0.05)
    largest = np.abs(drops).max(axis=0) + 1e-30
    drops = drops / largest
    both = 2 * vbs - p.vds[at]
    noise = p.drain.sigma[at] / drain
    curve = np.where(p.output[at], p.curve[at] + 1, 0)

    # The unknowns: ln J0, 1 / VA and the top J / JK of each device; then 1 / NDIODE and the two largest drops over it.
    x = np.r_[np.zeros(3 * count), 1 / known.get("NDIODE", 1.0), 0.0, 0.0]
    if "VABJT" in known:
        x[count : 2 * count] = 1 / np.maximum(known["VABJT"] + known.get("AELY", 0.0) * p.length[at][first], 1.2)
    per_device = np.ones(count, dtype=bool)
    shared = [name not in known for name in ("NDIODE", "RBSH", "RSH")]
    free = np.r_[per_device, selection.sloped[devices], per_device, shared]
    usual = np.r_[np.full(count, 1e6), np.full(count, 1.0), np.full(count, 1e4), 0.3, 0.1, 0.1]
    centre, positive = x.copy(), np.r_[~per_device, ~per_device, per_device, False, True, True]
    for _ in range(_REGRESSIONS):
        _, inverse_early, high = x[: 3 * count].reshape(3, count)[:, group]
        lost = drops @ x[-2:] / vt
        exponent = np.maximum(x[-3] * vbs / vt - lost, 0.5)
        charge = np.maximum(1 + inverse_early * both + high * share, 0.05)
        error = exponent + np.log(-np.expm1(-exponent)) + x[group] - np.log(density * charge)
        columns = [member, -member * (both / charge)[:, None], -member * (share / charge)[:, None]]
        rows = np.column_stack([*columns, vbs / vt, -drops / vt[:, None], error])
        depth = 1 + 2 * (np.abs(lost) + np.log1p(high * share))
        rows = _weighted(rows, noise, depth, curve)
        normal = rows[:, :-1].T @ rows[:, :-1] + np.diag(usual**-2)
        step = _bounded_step(normal, (centre - x) / usual**2 - rows[:, :-1].T @ rows[:, -1], x, free, positive)
        x += step
        x[count : 2 * count], x[-3] = np.clip(x[count : 2 * count], -0.2, 0.9), np.clip(x[-3], 0.3, 1.5)
        if np.abs(step / (1 + np.abs(x))).max() < 1e-3:
            break

    log_saturation, inverse_early, high = x[: 3 * count].reshape(3, count)
    resistances = x[-2:] / x[-3] / largest
    total = np.r_[np.zeros(3 * count + 1), 1.0, 1.0][free]
    drop_variance = total @ np.linalg.solve(normal[np.ix_(free, free)], total)
    return Own(
        np.flatnonzero(at)[first],
        np.exp(log_saturation),
        1 / np.where(selection.sloped[devices] & (inverse_early > 1e-4), inverse_early, np.nan),
        top / np.where(high > _VISIBLE_KNEE, high, np.nan),
        float(1 / x[-3]),
        known.get("RBSH", float(resistances[0])),
        known.get("RSH", float(resistances[1])),
        bool(x[-2:].sum() > 2 * np.sqrt(drop_variance)),
    )


def _weighted(rows: Array, noise: Array, depth: Array, curve: Array) -> Array:
    """Divide the rows by their expected errors. The points of an IC/VCE curve share one error in level."""
    counts = np.maximum(np.bincount(curve), 1)
    level = _LEVEL_MISFIT * depth
    scatter = np.hypot(noise, np.where(curve > 0, _SLOPE_MISFIT * depth, level))
    shared = np.where(curve > 0, 1 - scatter / np.sqrt(scatter**2 + counts[curve] * level**2), 0.0)
    means = (curve == np.arange(len(counts))[:, None]) @ rows / counts[:, None]
    return (rows - shared[:, None] * means[curve]) / scatter[:, None]


def _bounded_step(normal: Array, right: Array, x: Array, free: Mask, positive: Mask) -> Array:
    """Solve the normal equations so that no `positive` unknown falls below zero."""
    moving, step = free.copy(), np.zeros(len(x))
    while True:
        rest = right[moving] - normal[np.ix_(moving, ~moving)] @ step[~moving]
        step[moving] = np.linalg.solve(normal[np.ix_(moving, moving)], rest)
        if not (negative := moving & positive & (x + step < 0)).any():
            return step
        worst = np.argmin(np.where(negative, x + step, 0.0))
        moving[worst], step[worst] = False, -x[worst]


# The direct estimates: the laws through those values, and the terms of Ib


def _estimate(selection: Selection, own: Own, hold: Mapping[str, float]) -> dict[str, float]:
    """Estimate all parameters within their bounds from the devices' own values. Those in `hold` are known."""
    p = selection.points
    lengths, warmer = p.length[own.first], soi.warming(p.temp[own.first], p.tnom) / own.ideality
    found = {**DEFAULTS, **TEMPERATURE_DEFAULTS, "NDIODE": own.ideality, "RBODY": 0.0, "LNBJT": 0.0}
    found |= {"RBSH": own.body_resistance, "RSH": own.series_resistance, "RTH0": selection.high_bias.thermal, **hold}
    with np.errstate(all="ignore"):
        if np.ptp(warmer) and "XBJT" not in hold:
            terms = np.column_stack([warmer, np.ones(len(warmer)), np.log(lengths / lengths[0])])
            found["XBJT"] = float(np.linalg.lstsq(terms, np.log(own.saturation))[0][0])
        found |= {name: found["XBJT"] for name in ("XDIF", "XREC") if np.ptp(warmer) and name not in hold}
        nominal = own.saturation * np.exp(-found["XBJT"] * warmer)
        high = (nominal / own.knee)[np.isfinite(own.knee)]
        found["AHLI"] = hold.get("AHLI", float(np.median(high)) if high.size else 0.0)
        found |= _estimate_body(selection, own, found, hold)
        log_ratio = np.log(found["LBJT0"] * (1 / lengths + 1 / found["LN"]))
        log_injected = np.log(nominal) + 0.5 * (lengths / found["LN"]) ** 2
        log_injected -= 1e-6 * found["LNBJT"] / lengths * log_ratio
        if count_lengths(lengths) > 1 and "NBJT" not in hold:
            found["NBJT"] = min(max(regress(log_ratio, log_injected).slope, -2.0), 5.0)
        found["ISBJT"] = float(np.exp(np.mean(log_injected - found["NBJT"] * log_ratio)))
        found |= _estimate_early(lengths, own.early, hold)
    usable = {name: found[name] if np.isfinite(found[name]) else s.default for name, s in SPECS.items()}
    return {name: float(np.clip(usable[name], *s.bounds)) for name, s in SPECS.items()} | dict(hold)


def _junction_law(voltage: Array, slope: Array | float) -> Array:
    return np.expm1(np.minimum(voltage / slope, 100.0))


def _estimate_body(
    selection: Selection, own: Own, known: Mapping[str, float], hold: Mapping[str, float]
) -> dict[str, float]:
    """Estimate LN, NRECF0, ISDIF and ISREC. Ib is linear in the last two, so a grid covers only the first two."""
    p = selection.points
    saturation = np.full(len(p.devices), np.nan)
    saturation[p.device[own.first]] = own.saturation
    at = selection.body & p.body.clear & np.isfinite(saturation)[p.device]
    # An IC/VCE curve holds one value of Ib many times, and the resistances are too rough yet for a large drop.
    at &= ~p.output | (p.vds > 0.2) & (np.arange(len(at)) % 4 == 0)
    drop = known["RBSH"] * p.body.value + known["RSH"] * (p.body.value + p.drain.value)
    at &= drop < 0.03
    if np.count_nonzero(at) < 3:
        return {"ISREC": hold.get("ISREC", 0.0)}
    junctions, warmer = (np.array([p.vbs, p.vbd]) - drop)[:, at], soi.warming(p.temp[at], p.tnom)
    scale = np.hypot(p.body.value, p.body.knee)[at]
    per_density = (p.width * p.tsi)[at] / scale
    excess = _junction_law(junctions, known["NDIODE"] * p.vt[at])
    diffusion = excess.sum(axis=0) * per_density * np.exp(known["XDIF"] / known["NDIODE"] * warmer)
    high = known["AHLI"] * np.exp(known["XBJT"] / known["NDIODE"] * warmer) * np.maximum(excess, 0)
    injected = saturation[p.device[at]] * (excess / np.sqrt(1 + high)).sum(axis=0) * per_density
    idealities = np.array([hold["NRECF0"]]) if "NRECF0" in hold else np.geomspace(1.3, 5, 28)
    slopes = soi.RECOMBINATION_VOLTAGE * idealities[:, None]
    recombination = _junction_law(junctions[:, None], slopes).sum(axis=0) * per_density
    recombination *= np.exp(known["XREC"] / idealities[:, None] * warmer)

    def solve(lns: Array) -> tuple[float, float, float, float]:
        rest = p.body.value[at] / scale - np.expm1(np.minimum(0.5 * (p.length[at] / lns[:, None]) ** 2, 50)) * injected
        dd, dr, rr = diffusion @ diffusion, recombination @ diffusion, (recombination**2).sum(axis=1)
        yd, yr, yy = (rest @ diffusion)[:, None], rest @ recombination.T, (rest**2).sum(axis=1)[:, None]
        isdif = hold.get("ISDIF", np.maximum((yd * rr - yr * dr) / (dd * rr * (1 + 1e-9) - dr**2), 0))
        isrec = hold.get("ISREC", np.maximum((yr - isdif * dr) / rr, 0)) + np.zeros_like(yr)
        isdif = hold.get("ISDIF", np.maximum((yd - isrec * dr) / dd, 0)) + np.zeros_like(yr)
        cost = yy + isdif * (isdif * dd + 2 * isrec * dr - 2 * yd) + isrec * (isrec * rr - 2 * yr)
        # Among values of LN that fit alike, prefer the usual one.
        cost = (np.abs(cost) + 1e-6 * len(scale)) * (1 + 0.01 * np.log(lns / DEFAULTS["LN"])[:, None] ** 2)
        i, j = np.unravel_index(np.argmin(np.nan_to_num(cost, nan=np.inf)), cost.shape)
        return lns[i], idealities[j], isdif[i, j], isrec[i, j]

    coarse = np.array([hold["LN"]]) if "LN" in hold else np.geomspace(5e-8, 5e-5, 70)
    found = solve(coarse if "LN" in hold else solve(coarse)[0] * np.geomspace(0.9, 1.1, 21))
    return dict(zip(("LN", "NRECF0", "ISDIF", "ISREC"), map(float, found), strict=True))


def _estimate_early(lengths: Array, early: Array, hold: Mapping[str, float]) -> dict[str, float]:
    """Estimate VABJT and AELY from the line of the Early voltages against length."""
    if not (seen := np.isfinite(early)).any():
        return {"VABJT": 30.0}
    lengths, early = lengths[seen], np.maximum(early[seen], 1.1)
    slope = max(regress(lengths, early, early**-2).slope, 0.0) if count_lengths(lengths) > 1 else 0.0
    slope = hold.get("AELY", slope)
    return {"VABJT": float(early[0] - slope * lengths[0]), "AELY": slope}


# The residuals and their weights

_UNIT = 1e-3
"""The size of a residual whose misfit is just as large as expected."""

GAINS = ("gain", "gain of a small Ib")
"""How much the instrument's gain changes with each decade of current. These terms only widen the errors."""

_MIDDLE_RANGE = 1e-8
_SHAPES, _SLOPES, _SATURATIONS = 2.0, 3.0, 0.5  # how many independent errors each kind of misfit has in one device
_CURVE_WORTH = 3.0  # the level of an IC/VCE curve counts as this many points of a swept one
_PER_DEPTH = 2.0  # the growth of the misfit with each factor of e that high injection and the resistances take from Id
_MOST_LEVEL_MISFIT, _MOST_SHAPE_MISFIT, _MOST_SLOPE_MISFIT = 0.01, 0.025, 0.2  # of Id: a fit takes none as larger
_FAR = 3.0  # a reading that is more expected errors off than this loses weight
_USUAL_MISFIT = 0.05
_USUAL_SCATTER = 0.025  # between neighbouring devices
_WILD = 7.0
_CHANCE = 3.0  # a misfit counts only as far as it exceeds this many standard errors


class Comparison:
    """The model against the selected readings, each weighted by what the model can be expected to miss there.

    A real device follows BSIMSOI only roughly. If every reading counted by its noise, a misfit of a few per cent in Ib,
    or in the level of one length, would outweigh the slope of the IC/VCE curves, which is itself a few per cent per
    volt. So the misfit is measured apart for Id and for Ib, and within each for the level, for the slope along the
    IC/VCE curves, and for saturation. Each kind is then weighted as an error that its readings share. On a device that
    does follow the model these terms vanish, and the noise alone sets the weights.

    Call it with the parameters to get the weighted residuals. `leads` are the known resistances of the body's lead, and
    of the source's and the drain's each.
    """

    def __init__(self, selection: Selection, leads: tuple[float, float]) -> None:
        p = selection.points
        self.selection, self.leads = selection, leads
        self._sizes = [column[p.devices] for column in (p.width, p.length, p.tsi, p.temp)]
        self._circuit, self._heat = soi.Circuit(p.vbs, p.vbd), heat_shift(p) / p.vt
        self.drain = Readings(selection, p.drain, selection.drain, body=False)
        self.body = Readings(selection, p.body, selection.body, body=True)

    def instance(self, values: Mapping[str, float]) -> soi.Instance:
        """Return the model's coefficients at each point, with the leads and the self-heating."""
        p = self.selection.points
        width, length, tsi, temp = self._sizes
        rows = np.array(soi.instance(values, width, length, tsi, temp, p.tnom))
        rows[-2:] += np.array(self.leads)[:, None]
        at = soi.Instance(*rows.take(p.device, axis=1))
        if not values["RTH0"]:
            return at
        rise = np.exp(np.minimum(values["RTH0"] / values["NDIODE"] * self._heat, 3.0))
        heated = ("transport", "lost", "diffusion", "high_injection")
        return at._replace(**{name: getattr(at, name) * rise for name in heated})

    def model(self, values: Mapping[str, float]) -> soi.Currents:
        return self._circuit.currents(self.instance(values))

    def __call__(self, values: Mapping[str, float]) -> Array:
        model = self.model(values)
        gains = [values.get(name, 0.0) for name in GAINS]
        return np.concatenate([self.drain.residuals(model.drain, gains), self.body.residuals(model.body, gains)])

    def reweigh(self, values: Mapping[str, float], as_found: bool = False) -> float:
        """Adapt the weights to the misfit at `values`. Return the factor by which they have typically changed.

        A fit never gives up the level of Id, however far off it is. For error bars, weight it `as_found` instead.
        """
        p, at = self.selection.points, self.instance(values)
        model = self._circuit.currents(at)
        inner = self._circuit.inner[0]
        high = at.high_injection * np.exp(np.minimum(inner / at.slope, 100.0))
        depth = np.abs(p.vbs - inner) / at.slope + np.log(0.5 + np.sqrt(0.25 + high))
        growth, rate = 1 + _PER_DEPTH * depth, 1 / at.early
        # Ib never counts for more than Id. Devices that differ by chance show it in either, as LN may hide it in one.
        body, drain = self.body, self.drain
        before = body.scatter
        change = drain.reweigh(model.drain, growth, rate, as_found, 0.0, before)
        change = max(change, body.reweigh(model.body, growth, rate, as_found, drain.shape, drain.scatter))
        if body.scatter != before:
            drain.reweigh(model.drain, growth, rate, as_found, 0.0, body.scatter)
        return change

    @property
    def excess(self) -> float:
        """How far the model is from the data beyond their noise: 0 if not at all, and 1 if by as much again."""
        ratios = np.concatenate([self.drain.excess, self.drain.excess, self.body.excess])  # Id counts double
        return float(np.sqrt(np.expm1(np.mean(np.log1p(ratios)))))

    def settled(self) -> Selection:
        """Return the selection without the background and the outliers that the fit found."""
        s = self.selection
        points = replace(s.points, drain=self.drain.cleaned(), body=self.body.cleaned())
        return replace(s, points=points, drain=s.drain & ~self.drain.wild, body=s.body & ~self.body.wild)


class Readings:
    """The fitted readings of one current.

    The misfits are `level`, which a device's readings share, `shape`, which is what remains along its curves, and
    `slope`. The first two are fractions of the current, and the last of the rise that the Early effect gives Id.
    `wild` marks the points, among all, that lie far off while their neighbours fit. `offset` lets each device's level
    differ from the model's, and None forbids that.
    """

    def __init__(self, selection: Selection, current: Current, used: Mask, body: bool) -> None:
        p = selection.points
        self.current, self.at = current, np.flatnonzero(used)
        at = self.at
        self._knee, self._noise, self._device = current.knee[at], current.relative[at], p.device[at]
        self._measured = np.arcsinh(current.value[at] / self._knee)
        self._clearness = np.abs(np.tanh(self._measured))
        self._saturated = (p.vds[at] < UNSATURATED) & ((p.vbd[at] > 0.1) | p.output[at])
        decades = np.log10(np.hypot(current.value[at], self._knee) / _MIDDLE_RANGE)
        self._decades = self._clearness * np.array([decades, np.minimum(decades, 0.0) * body])
        self._sharp = (np.abs(p.vds[at]) < 0.01) | (bent_by_the_drain(p)[at] & (not body))
        self._follows = p.curve[at][1:] == p.curve[at][:-1]
        self._sloped = p.output[at] & ~self._saturated
        self._curve = np.where(self._sloped, p.curve[at] + 1, 0)
        self._count = np.bincount(self._curve)[self._curve]
        self._swing = np.sqrt(self._mean((p.vds[at] - self._mean(p.vds[at])) ** 2))
        self._scale, self._shared = _UNIT / self._noise, np.zeros(len(at))
        self._trust = np.ones(len(at))
        self.offset: Array | None = None
        self._is_body, self._level_before = body, 1.0
        self.level = self.scatter = self.worst_level = self.shape = self.slope = 0.0
        self.excess, self.wild = np.zeros(len(at)), np.zeros(len(used), dtype=bool)

        each = shapes(p, body)
        self._paths = each.shape[1]
        self._shapes = np.concatenate([each * (p.device == k)[:, None] for k in range(len(p.devices))], axis=1)
        self._background = np.zeros(self._shapes.shape[1])
        self._basis = np.zeros((len(at), 0))
        self.terms: list[int] = []
        # A small leak looks much like recombination, so Ib always gets one.
        seen = (body | (current.background[at] != 0)) & (p.vbs[at] < FOOT / 2) & ~p.output[at]
        self._always = [int(k) * self._paths + j for k in np.unique(self._device[seen]) for j in (0, 1)]

    def _mean(self, values: Array) -> Array:
        """Return the mean over the unsaturated part of each point's IC/VCE curve."""
        return np.bincount(self._curve, values)[self._curve] / self._count

    def _whitened(self, errors: Array) -> Array:
        errors = errors * self._trust
        if self.shape or self.slope:
            errors = errors - self._shared * self._mean(errors)
        r = errors * self._scale
        return r if self.offset is None else r - self.offset * self._per_device(self.offset * r)[self._device]

    def errors(self, model: Array) -> Array:
        """Return the relative errors, with those of small currents counted against the knee."""
        return np.arcsinh(model[self.at] / self._knee) - self._measured

    def residuals(self, model: Array, gains: list[float]) -> Array:
        """Return the weighted errors, less what a change in the background would remove."""
        r = self._whitened(self.errors(model) + gains @ self._decades if any(gains) else self.errors(model))
        return r - self._basis @ (self._basis.T @ r) if self._basis.size else r

    def columns(self, terms: list[int]) -> Array:
        """Return the effect of these terms of the background on the residuals."""
        effect = self._shapes[self.at][:, terms].T / (self._knee * np.cosh(self._measured))
        return np.array([self._whitened(row) for row in effect]).reshape(len(terms), len(self.at)).T

    def candidates(self) -> tuple[list[int], Array]:
        """Return the terms of the background that are not fitted yet, and what each would add."""
        others = [k for k in range(self._shapes.shape[1]) if k not in (*self._always, *self.terms)]
        columns = self.columns(others)
        return others, columns - self._basis @ (self._basis.T @ columns)

    def cleaned(self) -> Current:
        return self.current.less(self._shapes @ self._background)

    def _fit_background(self, model: Array) -> None:
        if not (terms := [*self._always, *self.terms]):
            return
        columns = self.columns(terms)
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        basis, singular, turn = np.linalg.svd(columns / sizes, full_matrices=False)
        seen = singular > 1e-6
        self._basis = basis[:, seen]
        along = self._basis.T @ self._whitened(self.errors(model))
        self._background[terms] -= turn[seen].T @ (along / singular[seen]) / sizes
        self._measured = np.arcsinh((self.current.value - self._shapes @ self._background)[self.at] / self._knee)

    def reweigh(self, model: Array, growth: Array, rate: Array, as_found: bool, shape: float, scatter: float) -> float:
        """Measure each kind of misfit and weight the readings by it. Return the factor by which the weights changed.

        `shape` and `scatter` are the other current's misfits in shape and in level, and set lower limits for this
        one's.
        """
        if not self.at.size:
            return 1.0
        self._fit_background(model)
        errors, before = np.nan_to_num(self.errors(model)), self._scale
        wild = self._outliers(errors)
        if wild.any():
            errors = np.where(wild, np.interp(self.at, self.at[~wild], errors[~wild]), errors)
        share = np.where(self._sloped, np.minimum(_CURVE_WORTH / self._count, 1.0), 1.0)
        size, unsaturated = growth[self.at] * self._clearness, ~self._saturated

        weights = share * unsaturated * self._clearness / (self._noise**2 + (self.shape * size) ** 2)
        total = self._per_device(weights * self._clearness) + 1e-300
        offsets = self._per_device(weights * errors) / total
        chance = np.sqrt(self._per_device((weights * self._noise) ** 2)) / total
        rest = errors - offsets[self._device] * self._clearness * unsaturated
        self.shape, common = self._misfit(rest, size, unsaturated, share, _SHAPES, min(shape, _USUAL_MISFIT))
        if self.shape > _MOST_SHAPE_MISFIT and not (self._is_body or as_found):
            common *= (_MOST_SHAPE_MISFIT / self.shape) ** 2
        beyond = np.maximum(offsets**2 - (_CHANCE * chance) ** 2, 0.0)
        self.worst_level = float(np.sqrt(beyond.max()))
        self.scatter = float(np.sqrt(beyond.sum() / max(np.count_nonzero(chance) - 2, 1)))
        self.level = float(np.hypot(max(self.scatter, min(2 * scatter, _USUAL_SCATTER)), self.shape))
        saturation, own = self._misfit(rest, size, self._saturated, share, _SATURATIONS, least=self.level)

        signal, along = size * self._swing * rate[self.at], errors - self._mean(errors)
        self.slope, sloping = self._misfit(along, signal, self._sloped, np.ones(len(share)), _SLOPES)
        if self.slope and not self._is_body:
            # The slopes are never given up, and the length whose slope is furthest off gets more say.
            off, whole = (self._per_device(each**2 * self._sloped) for each in (along, signal))
            evening = np.clip(self.slope / (np.sqrt(off / (whole + 1e-30)) + 1e-9), 0.5, 2.0)[self._device]
            sloping *= evening * min(_MOST_SLOPE_MISFIT / self.slope, 1.0) ** 2

        expected = np.where(self._saturated, saturation, self.shape) * size
        far = np.maximum(np.abs(rest) / (_FAR * np.hypot(expected, self._noise)), 1)
        variance = np.where(self._sloped, self._noise**2 + sloping, (self._noise**2 + common + own) * far**2)
        self._shared = np.where(self._sloped, 1 - np.sqrt(variance / (variance + common)), 0.0)
        self._scale, self._trust = _UNIT / np.sqrt(variance), np.where(wild, 0.0, 1.0)
        self.offset = None
        if self.level:
            effect = self._whitened(self._clearness * unsaturated) / _UNIT
            squares = self._per_device(effect**2) + 1e-300
            level = self.level if self._is_body or as_found else min(self.level, _MOST_LEVEL_MISFIT)
            self.offset = effect * np.sqrt((1 - 1 / np.sqrt(1 + level**2 * squares)) / squares)[self._device]
        missed = expected**2 + (self.level * self._clearness) ** 2 + (self.slope * signal * self._sloped) ** 2
        self.excess, self.wild[self.at] = missed / self._noise**2, wild
        self._fit_background(model)
        was, self._level_before = self._level_before, self.level + float(np.median(self._noise))
        changes = root_mean_square(np.log(self._scale / before)), 0.5 * abs(np.log(self._level_before / was))
        return float(np.exp(max(changes)))

    def _per_device(self, values: Array) -> Array:
        return np.bincount(self._device, values)

    def _misfit(
        self, errors: Array, size: Array, among: Mask, share: Array, pieces: float, least: float = 0.0
    ) -> tuple[float, Array]:
        """Return the misfit as a multiple of `size`, and the variance that stands for it in each reading.

        Neighbours share a misfit but not their noise, so their product measures the misfit alone.
        """
        pairs = self._follows & among[1:] & among[:-1]
        spread = np.maximum(size / np.maximum(self._clearness, 1e-12), 1e-12)
        relative, noise = errors / spread, self._noise / spread
        weights = (share * self._clearness**2 / (noise**2 + _USUAL_MISFIT**2) ** 2)[1:] * pairs
        total = weights @ (self._clearness[1:] * self._clearness[:-1])
        if not total > 0:
            return least, np.zeros(len(size))
        product = weights @ (relative[1:] * relative[:-1])
        chance = _CHANCE * np.linalg.norm(weights * noise[1:] * noise[:-1])
        found = max(float(np.sqrt(max(product - chance, 0.0) / total)), least)
        readings = np.bincount(self._device, share * self._clearness**2 * among)[self._device]
        return found, (found * size) ** 2 * np.maximum(readings / pieces, 1.0) / share * among

    def _outliers(self, errors: Array) -> Mask:
        """Mark single readings that the diagnosis could not judge, as at a sharp bend or on a short curve."""
        steps = np.where(self._follows, np.diff(errors), np.nan)
        padded = np.r_[np.nan, np.nan, steps, np.nan, np.nan]
        earlier, into, out, later = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
        earlier, later = np.where(np.isnan(into), np.nan, earlier), np.where(np.isnan(out), np.nan, later)
        height = np.fmin(np.abs(into), np.abs(out))
        around = np.fmax(np.fmin(np.abs(earlier), np.abs(later)), np.abs(into + out) / 2)
        wild = (height > _WILD * np.fmax(around, self._noise)) & (np.abs(errors) > 0.7 * height) & (height > 0.02)
        return wild & np.isfinite(around) & ~self._sharp


def rms_error(selection: Selection, model: soi.Currents) -> float:
    """Return the rms error of Id and Ib together, with every fitted reading counted alike."""
    s, p = selection, selection.points
    errors = np.concatenate([misfit(model.drain, p.drain)[s.drain], misfit(model.body, p.body)[s.body]])
    return float(np.sqrt(np.nanmean(errors**2)))


# The fit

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
    """A set of values, and the optional `terms` that it uses: ISREC, LNBJT, RTH0 and the resistances.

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
        return _RESOLUTION if self.follows else _UNIT


@dataclass(frozen=True)
class Fitter:
    """Leads from the direct estimates to the best fit, choosing the terms and escaping false minima.

    `hold` has the user's values, and `tick` is called at each evaluation of the model.
    """

    hold: Mapping[str, float]
    leads: tuple[float, float]
    tick: Callable[[], None]

    def direct(self, selection: Selection, assumed: Mapping[str, float] | None = None) -> Solution:
        """Return the direct estimates. Those in `assumed` are start values that the others are made to agree with."""
        known = {**self.unused(selection), **(assumed or {}), **self.hold}
        own = own_values(selection, known, self.leads)
        if not own.resistive and not {"RBSH", "RSH"} <= known.keys():
            known = {"RBSH": 0.0, "RSH": 0.0, **known}
            own = own_values(selection, known, self.leads)
        values = _estimate(selection, own, known)
        terms = {name for name in ("ISREC", "RTH0", *RESISTANCES) if values[name]}
        comparison = Comparison(selection, self.leads)
        comparison.reweigh(values)
        return Solution(comparison, values, frozenset(terms - self.hold.keys()))

    def best(self, selection: Selection) -> Solution:
        """Fit from several starts, and return the best solution.

        Resistances are kept only where they clearly help, since a small one makes a simulator converge badly.
        """
        resistances, recombination = self._optional(selection, *RESISTANCES), self._optional(selection, "ISREC")

        def attempt(start: Solution, resistive: bool) -> Solution:
            terms = start.terms | recombination | (resistances if resistive else set())
            return self.fitted(replace(start, terms=terms))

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
        """Drop those resistances that take only a small part of the voltage, if the fit is as good without them."""
        scales = {spec.name: spec.scale for spec in fitting_specs(found)}
        drops = {name: found.values[name] / scales[name] for name in found.terms & {*RESISTANCES}}
        least = (0.002 if found.follows else 0.15) * sum(drops.values())
        minor = {name for name, drop in drops.items() if drop < least}
        if not minor:
            return found
        comparison = Comparison(found.comparison.selection, self.leads)
        fewer = self.fitted(Solution(comparison, found.values | dict.fromkeys(minor, 0.0), found.terms - minor))
        as_good = _WORTH_A_RESISTANCE * fewer.comparison.excess < found.comparison.excess
        return fewer if fewer.follows or as_good else found

    def with_length_term(self, plain: Solution) -> Solution:
        """Return the fit with LNBJT if a power of L misses some length's level by much and LNBJT mends that."""
        selection, before = plain.comparison.selection, plain.comparison.drain.worst_level
        lengths = count_lengths(selection.points.length[selection.active])
        if before < _OFF_THE_LAW or lengths < 3 or not self._optional(selection, "LNBJT"):
            return plain
        found = self.fitted(Solution(Comparison(selection, self.leads), plain.values, plain.terms | {"LNBJT"}))
        return replace(found, plain=plain) if found.comparison.drain.worst_level < 0.5 * before else plain

    def _cooled(self, warm: Solution) -> Solution:
        """Fit again without the points that the fitted thermal resistance shows to be too warm."""
        s = warm.comparison.selection
        heated = too_warm(s.points, warm.values["RTH0"]) & (s.drain | s.body)
        high_bias = replace(s.high_bias, heated=heated, thermal=warm.values["RTH0"])
        cool = replace(s, high_bias=high_bias, drain=s.drain & ~heated, body=s.body & ~heated)
        return self.fitted(replace(warm, comparison=Comparison(cool, self.leads))) if cool.active.sum() > 12 else warm

    def fitted(self, start: Solution) -> Solution:
        """Fit, adapt the weights to the misfit, and add or drop terms, in turn until nothing changes."""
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
        """Try a fit with the levels bound, since levels that count for little can drift apart for a trifling gain."""
        comparison, before = found.comparison, found.comparison.excess
        comparison.drain.offset = comparison.body.offset = None  # until the next `reweigh`
        problem = self._problem(found, found.values)
        bound = replace(found, values=problem.values(problem.minimize(problem.start, _ITERATIONS)[0]))
        comparison.reweigh(bound.values)
        if comparison.excess < 0.5 * before:
            return bound
        comparison.reweigh(found.values)
        return found

    def unused(self, selection: Selection) -> dict[str, float]:
        """Return the parameters that these data have no use for, with their defaults."""
        unused = {} if np.ptp(selection.points.temp) else dict(TEMPERATURE_DEFAULTS)
        return unused | dict.fromkeys({*RESISTANCES, "RTH0"} - self._optional(selection, *RESISTANCES, "RTH0"), 0.0)

    def _optional(self, selection: Selection, *names: str) -> set[str]:
        """Return those of these terms that the fit may use: none, if the user holds all bipolar parameters."""
        if all(spec.name in self.hold for spec in BIPOLAR):
            return set()
        p, allowed = selection.points, set(names) - self.hold.keys()
        return allowed if count_lengths(p.length / p.width) > 1 else allowed - {"RBODY"}

    def held(self, solution: Solution) -> dict[str, float]:
        """Return the user's values, and those of the terms that are not in use."""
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
        """Return the values, with those moved away from zero that have no effect there, or that stick there."""
        values = solution.values
        linear = (s for s in fitting_specs(solution) if s.name in ("AHLI", "ISDIF", "AELY"))
        return values | {s.name: 0.02 * s.default for s in linear if values[s.name] < _IDLE * s.default}

    def _revised(self, found: Solution) -> Solution | None:
        """Return the solution with the terms that the data call for, or None if it has just those already."""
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
            price = PRICE * max(float(np.mean(r**2)), _RESOLUTION**2)
            if not called_for(without, others, (without - r)[:, None], price)[0]:
                terms.remove("ISREC")
        if leaks := any(k >= len(tested) for k in chosen):
            c.reweigh(values)
        if terms == found.terms and not leaks:
            return None
        # A drop that the data barely show is linear in its resistance; a large one is safer left to the fit.
        changed = {name: size for name, size in changed.items() if name not in terms & found.terms}
        return Solution(c, values | changed, frozenset(terms))


def fitting_specs(solution: Solution) -> list[ParameterSpec]:
    """Return the parameters as the fit varies them.

    Terms that may be absent are fitted linearly, so that they can reach zero and come back from it. Their `default` or
    their `scale` becomes the size at which they would matter in these data.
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


# Channel current that only the fitted model reveals

_CUT = 0.04  # volts taken off the top at a time
_MOST_CUTS = 7
_FEWEST_LEFT = 12
_SURPLUS = 10.0  # in units of the noise
_REAL_MISFIT = 0.01
_FOOT_PER_MISFIT, _MOST_FOOT = 10.0, 0.12


def without_excess(whole: Solution, fitter: Fitter) -> Solution:
    """Return the fit without the top of Id, if the rest then fits to its noise and the top lies above the model.

    This finds a channel that opens only at the top of a sweep, where the forward-biased body lowers the threshold. Such
    a channel does not flatten the curve, so only the model can reveal it.
    """
    selection = whole.comparison.selection
    trials = [trial for steps in range(1, _MOST_CUTS + 1) if (trial := _shortened(selection, steps))]
    if whole.follows or not trials or _gate_has_no_effect(selection):
        return whole
    fits: dict[int, Solution] = {}

    def follows(k: int) -> bool:
        if k not in fits:
            near = next((fit for fit in fits.values() if fit.follows), None)
            start = replace(near, comparison=Comparison(trials[k], fitter.leads)) if near else fitter.direct(trials[k])
            fits[k] = fitter.fitted(replace(start, terms=start.terms | whole.terms & {"ISREC"}))
        return fits[k].follows

    if not follows(high := len(trials) - 1):
        return whole
    high = bisect_left(range(high), True, key=follows)
    p, found = selection.points, fits[high]
    surplus = -misfit(found.comparison.model(found.values).drain, p.drain) / p.drain.relative
    surplus = surplus[trials[high].excess & p.active]
    if not surplus.size or surplus.max() < _SURPLUS or surplus.mean() < 0.5 * np.abs(surplus).mean():
        return whole
    # A remainder that hides in the noise still biases the Early voltage, so go one step further if its data survive.
    safer = min(high + 1, len(trials) - 1)
    survive = trials[safer].sloped.any() == trials[high].sloped.any()
    return fits[safer] if survive and follows(safer) else found


def with_foot(found: Solution, fitter: Fitter) -> Solution:
    """Return the fit with more of a flat foot of Id, if the model's misfit exceeds what the channel adds there.

    In a real device the current under a depleted gate joins the bipolar one by degrees, and the card should cover it.
    """
    selection, misses = found.comparison.selection, found.comparison.drain.level
    p, allowed = selection.points, min(_FOOT_PER_MISFIT * misses, _MOST_FOOT)
    left_out = selection.inside & selection.channel.leaking & p.active
    surplus = -misfit(found.comparison.model(found.values).drain, p.drain)
    taken = np.zeros_like(left_out)
    for c in p.curves:
        too_high = left_out[c] & ~(surplus[c] < allowed)
        taken[c] = left_out[c] & (p.vbs[c] > p.vbs[c][too_high].max(initial=0.0))
    if misses < _REAL_MISFIT or not taken.any():
        return found
    channel = replace(selection.channel, leaking=selection.channel.leaking & ~taken)
    wider = replace(selection, channel=channel, drain=selection.drain | taken)
    return fitter.fitted(replace(found, comparison=Comparison(wider, fitter.leads)))


def _gate_has_no_effect(selection: Selection) -> bool:
    """Return whether each device has a curve at a higher VGS that agrees with the lowest, which rules out a channel."""
    p, compared = selection.points, selection.active & np.isfinite(selection.channel.ratio)
    return set(p.device[compared]) == set(p.device[selection.active])


def _shortened(selection: Selection, steps: int) -> Selection | None:
    """Return the selection without the top of Id, or None if too few points would be left."""
    vbs = selection.points.vbs
    above = selection.drain & (vbs > vbs[selection.active].max() - steps * _CUT + 1e-6)
    shorter = replace(selection, drain=selection.drain & ~above, excess=above)
    return shorter if np.count_nonzero(shorter.active) >= _FEWEST_LEFT else None
