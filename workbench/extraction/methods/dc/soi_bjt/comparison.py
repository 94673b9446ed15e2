"""Compares the model with the selected readings, and weights each by what the model can be expected to miss there.

A real device follows BSIMSOI only roughly. If every reading counted by its noise, a misfit of a few per cent in Ib, or
in the level of one length, would outweigh the slope of the IC/VCE curves, which is itself a few per cent per volt.
So the misfit is measured apart for Id and for Ib, and within each for the level, for the slope along the IC/VCE curves,
and for saturation. Each kind is then weighted as an error that its readings share. On a device that does follow the
model these terms vanish, and the noise alone sets the weights.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.methods.dc.soi_bjt.background import FOOT, shapes
from workbench.extraction.methods.dc.soi_bjt.high_bias import UNSATURATED, heat_shift
from workbench.extraction.methods.dc.soi_bjt.points import Current
from workbench.extraction.methods.dc.soi_bjt.selection import Selection, misfit
from workbench.extraction.methods.dc.soi_bjt.spikes import bent_by_the_drain
from workbench.models.builtin import soi

UNIT = 1e-3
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
    """Call it with the parameters to get the weighted residuals. `reweigh` adapts the weights to a solution.

    `leads` are the known resistances of the body's lead, and of the source's and the drain's each.
    """

    def __init__(self, selection: Selection, leads: tuple[float, float]) -> None:
        p = selection.points
        self.selection, self.leads = selection, leads
        self._sizes = [column[p.devices] for column in (p.width, p.length, p.tsi, p.temp)]
        self._circuit, self._heat = soi.Circuit(p.vbs, p.vbd), heat_shift(p) / p.vt
        self.drain = Readings(selection, p.drain, selection.drain, body=False)
        self.body = Readings(selection, p.body, selection.body, body=True)

    def instance(self, values: Mapping[str, float]) -> soi.Instance:
        """The model at each point."""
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
        """Return the factor by which the weights have typically changed.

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

    def bind_levels(self) -> None:
        """Until the next `reweigh`, the devices' levels may not differ from the model's."""
        self.drain.offset = self.body.offset = None

    @property
    def excess(self) -> float:
        """How far the model is from the data beyond their noise: 0 if not at all, and 1 if by as much again."""
        ratios = np.concatenate([self.drain.excess, self.drain.excess, self.body.excess])  # Id counts double
        return float(np.sqrt(np.expm1(np.mean(np.log1p(ratios)))))

    def settled(self) -> Selection:
        """The selection with the background that the fit found taken away, and without its outliers."""
        s = self.selection
        points = replace(s.points, drain=self.drain.cleaned(), body=self.body.cleaned())
        return replace(s, points=points, drain=s.drain & ~self.drain.wild, body=s.body & ~self.body.wild)


class Readings:
    """The fitted readings of one current.

    The misfits are `level`, which a device's readings share, `shape`, which is what remains along its curves, and
    `slope`. The first two are fractions of the current, and the last of the rise that the Early effect gives Id.
    `wild` marks the points, among all, that lie far off while their neighbours fit.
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
        self._scale, self._shared = UNIT / self._noise, np.zeros(len(at))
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
        """The mean over the unsaturated part of each point's IC/VCE curve."""
        return np.bincount(self._curve, values)[self._curve] / self._count

    def _whitened(self, errors: Array) -> Array:
        errors = errors * self._trust
        if self.shape or self.slope:
            errors = errors - self._shared * self._mean(errors)
        r = errors * self._scale
        return r if self.offset is None else r - self.offset * self._per_device(self.offset * r)[self._device]

    def errors(self, model: Array) -> Array:
        """The relative errors, with those of small currents counted against the knee."""
        return np.arcsinh(model[self.at] / self._knee) - self._measured

    def residuals(self, model: Array, gains: list[float]) -> Array:
        """The weighted errors, less what a change in the background would remove."""
        r = self._whitened(self.errors(model) + gains @ self._decades if any(gains) else self.errors(model))
        return r - self._basis @ (self._basis.T @ r) if self._basis.size else r

    def columns(self, terms: list[int]) -> Array:
        """The effect of these terms of the background on the residuals."""
        effect = self._shapes[self.at][:, terms].T / (self._knee * np.cosh(self._measured))
        return np.array([self._whitened(row) for row in effect]).reshape(len(terms), len(self.at)).T

    def candidates(self) -> tuple[list[int], Array]:
        """The terms of the background that are not fitted yet, and what each would add."""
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
        """The misfits are taken as at least `shape`, and the levels' `scatter`, which the other current shows."""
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
            mine = np.sqrt(
                self._per_device(along**2 * self._sloped) / (self._per_device(signal**2 * self._sloped) + 1e-30)
            )
            evening = np.clip(self.slope / (mine + 1e-9), 0.5, 2.0)[self._device]
            sloping *= evening * min(_MOST_SLOPE_MISFIT / self.slope, 1.0) ** 2

        expected = np.where(self._saturated, saturation, self.shape) * size
        far = np.abs(rest) / (_FAR * np.hypot(expected, self._noise))
        variance = np.where(
            self._sloped, self._noise**2 + sloping, (self._noise**2 + common + own) * np.maximum(far, 1) ** 2
        )
        self._shared = np.where(self._sloped, 1 - np.sqrt(variance / (variance + common)), 0.0)
        self._scale, self._trust = UNIT / np.sqrt(variance), np.where(wild, 0.0, 1.0)
        self.offset = None
        if self.level:
            effect = self._whitened(self._clearness * unsaturated) / UNIT
            squares = self._per_device(effect**2) + 1e-300
            level = self.level if self._is_body or as_found else min(self.level, _MOST_LEVEL_MISFIT)
            self.offset = effect * np.sqrt((1 - 1 / np.sqrt(1 + level**2 * squares)) / squares)[self._device]
        missed = expected**2 + (self.level * self._clearness) ** 2 + (self.slope * signal * self._sloped) ** 2
        self.excess, self.wild[self.at] = missed / self._noise**2, wild
        self._fit_background(model)
        was, self._level_before = self._level_before, self.level + float(np.median(self._noise))
        changes = np.sqrt(np.mean(np.log(self._scale / before) ** 2)), 0.5 * abs(np.log(self._level_before / was))
        return float(np.exp(max(changes)))

    def _per_device(self, values: Array) -> Array:
        return np.bincount(self._device, values)

    def _misfit(
        self, errors: Array, size: Array, among: Mask, share: Array, pieces: float, least: float = 0.0
    ) -> tuple[float, Array]:
        """The misfit as a multiple of `size`, and the variance that stands for it in each reading.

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
        """Single readings that the diagnosis could not judge, such as those at a sharp bend or on a short curve."""
        steps = np.where(self._follows, np.diff(errors), np.nan)
        padded = np.r_[np.nan, np.nan, steps, np.nan, np.nan]
        earlier, into, out, later = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
        earlier, later = np.where(np.isnan(into), np.nan, earlier), np.where(np.isnan(out), np.nan, later)
        height = np.fmin(np.abs(into), np.abs(out))
        around = np.fmax(np.fmin(np.abs(earlier), np.abs(later)), np.abs(into + out) / 2)
        wild = (height > _WILD * np.fmax(around, self._noise)) & (np.abs(errors) > 0.7 * height) & (height > 0.02)
        return wild & np.isfinite(around) & ~self._sharp


def rms_error(selection: Selection, model: soi.Currents) -> float:
    """Of Id and Ib together, with every fitted reading counted alike."""
    s, p = selection, selection.points
    errors = np.concatenate([misfit(model.drain, p.drain)[s.drain], misfit(model.body, p.body)[s.body]])
    return float(np.sqrt(np.nanmean(errors**2)))
