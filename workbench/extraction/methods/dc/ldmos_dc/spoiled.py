"""Finds the readings that oscillation, a leak or a bad contact has spoiled, and says where they are."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Mask
from workbench.data.words import first_few
from workbench.extraction.core import diagnosis
from workbench.extraction.core.curves import (
    curve_rows,
    distinct_rows,
    root_mean_square,
)
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.dc.ldmos_dc.points import Points

_FOLLOWS = 0.08  # the median misfit up to which the model is a fair judge of the readings


def _contradicted(points: Points) -> Mask:
    """Mark the points with much less current than another at the same drain voltage that is driven no harder.

    The other has the same gate voltage and no less reverse body bias, or the same body bias and a lower gate voltage.
    """
    low, order = np.zeros_like(points.usable), np.argsort(-points.current, kind="stable")
    strongest_first = order[points.usable[order]]
    for equal, rising, share in ((points.vg, points.vb, 0.8), (points.vb, points.vg, 0.5)):
        for same in curve_rows(equal, points.vd, along=rising, where=strongest_first):
            current = points.current[same]
            low[same] |= current < share * np.maximum.accumulate(current) - points.floor
    return low


def regular(points: Points) -> Mask:
    """Mark the usable points, less the output curves that mislead a search: those contradicted, or steepening again."""
    kept, contradicted = points.usable.copy(), _contradicted(points)
    for curve in points.curves(gate_sweep=False):
        kept[curve] &= not contradicted[curve].any()
        index = distinct_rows(points.vd, curve[points.usable[curve]])
        index = index[:: 1 + len(index) // 35]
        if len(index) < 8 or points.current[index].max() < 20 * points.floor:
            continue
        slope = np.diff(points.current[index], prepend=0.0) / np.diff(points.vd[index], prepend=0.0)
        if (slope - np.minimum.accumulate(slope)).max() > 0.2 * slope[0]:
            kept[curve] &= points.vd[curve] < points.vd[index[np.argmax(slope < slope[0] / 2)]]
    on = points.current > points.floor
    return kept if (kept & on).sum() > 0.4 * (points.usable & on).sum() else points.usable


def relative_rms(points: Points, model: Array, among: Mask) -> float:
    counted = among & (points.current > points.floor)
    return root_mean_square(model[counted] / points.current[counted] - 1)


def _outliers(points: Points, model: Array) -> Mask:
    """Mark single wild readings and, if the bulk of the points fits well, the stretches that a disturbance spoils."""
    current = points.current
    on = points.usable & (current > points.floor)
    large = points.usable & (np.maximum(current, model) > 0.02 * current[on].max())
    off = np.abs(model - current) / np.maximum(current, points.floor)
    single = np.zeros_like(on)
    for curve, swept in ((c, x) for gate, x in ((True, points.vg), (False, points.vd)) for c in points.curves(gate)):
        index = distinct_rows(swept, curve[on[curve] & (model[curve] > 0)])
        single[index] = diagnosis.outliers(swept[index], current[index] / model[index], least=0.2)
    usual = float(np.median(off[on]))
    if (large & ~single & ((current > 2 * model) | (model > 2 * current))).sum() < 3 or usual > _FOLLOWS:
        return single
    wild = large & (off > max(0.1, 3 * usual))
    for curve in points.curves(gate_sweep=False):
        if (((on | large) & (off > 0.25))[curve]).mean() > 0.5:
            wild[curve] = points.usable[curve]
        elif wild[curve].any():
            wild[curve] |= (on & (off > 0.25))[curve]
    return np.asarray(single | (wild & (wild.sum() <= 0.35 * on.sum())))


def _odd_curves(points: Points, model: Array, among: Mask) -> Mask:
    """Mark the curves that the model misses many times more than all the rest. They are a quarter at most."""
    odd, on = np.zeros_like(among), among & (points.current > points.floor)
    off = np.abs(model / np.where(on, points.current, 1.0) - 1)
    for gate_sweep in (False, True):
        curves = [curve for curve in points.curves(gate_sweep) if on[curve].sum() >= 6]
        ranked = sorted(((float(np.median(off[c[on[c]]])), k) for k, c in enumerate(curves)), reverse=True)
        gaps = [n for n in range(1, len(ranked) // 4 + 1) if ranked[n - 1][0] > max(0.04, 5 * ranked[n][0])]
        for _, k in ranked[: max(gaps, default=0)]:
            odd[curves[k]] = True
    return odd & among


@dataclass(frozen=True, eq=False)
class Spoiled:
    """The points of one device that are left out: `wild` readings and stretches, and whole `odd` curves."""

    points: Points
    wild: Mask
    odd: Mask

    @classmethod
    def none(cls, points: Points) -> Spoiled:
        return cls(points, np.zeros_like(points.usable), np.zeros_like(points.usable))

    @classmethod
    def found(cls, points: Points, model: Array) -> Spoiled:
        """Judge the points by the currents of a fit to this device alone."""
        wild = _outliers(points, model)
        return cls(points, wild, _odd_curves(points, model, points.usable & ~wild))

    @property
    def used(self) -> Mask:
        return self.points.usable & ~self.wild & ~self.odd

    def notices(self, model: Array) -> Iterator[Notice]:
        """Name what is left out, file by file, with what the readings themselves say against it."""
        points, wild = self.points, self.wild
        if wild.any():
            text = (
                f"{wild.sum()} of {points.usable.sum()} points depart from the others, as from oscillation, breakdown "
                f"or a bad contact: {self._where(wild)}. {self._evidence(wild)}They are left out of the fit and of "
                f"the rms, which is {100 * relative_rms(points, model, points.usable):.3g} % with them. Check the "
                "probes, damp the gate lead and measure again. To fit them all the same, turn on “Keep outliers”."
            )
            yield Notice("outliers", text, cause=Cause.FLAWED_DATA)
        if self.odd.any():
            text = "Left out for disagreeing with the other curves, as with a leak or a poor contact:"
            text += f" {self._where(self.odd)}. {self._evidence(self.odd)}Measure again, or turn on “Keep outliers”."
            yield Notice("curves-disagree", text, cause=Cause.FLAWED_DATA)

    def _where(self, marked: Mask) -> str:
        p, places = self.points, []
        for file in np.unique(p.file[marked]):
            own = marked & (p.file == file)
            gate_sweep = bool(p.gate_sweep[own][0])
            swept, stepped, names = (p.vg, p.vd, ("Vgs", "Vds")) if gate_sweep else (p.vd, p.vg, ("Vds", "Vgs"))
            steps, bodies = (first_few([f"{p.sign * v:z.3g} V" for v in np.unique(x[own])]) for x in (stepped, p.vb))
            span = " to ".join(dict.fromkeys(f"{p.sign * v:z.3g}" for v in (swept[own].min(), swept[own].max())))
            body = f" with Vbs = {bodies}" if np.ptp(p.vb) else ""
            places.append(f"in {p.files[file]}, {names[0]} = {span} V at {names[1]} = {steps}{body}")
        return "; ".join(places)

    def _evidence(self, marked: Mask) -> str:
        """Return a sentence, with a space after it, on what no model is needed to see. It may be empty."""
        p, ratios = self.points, [1.0]
        for same in curve_rows(p.vg, p.vd, p.vb, along=p.current, where=p.usable & (p.current > p.floor)):
            if marked[same].any() and self.used[same].any():
                ratios.append(float(p.current[same[-1]] / p.current[same[0]]))
        if max(ratios) > 1.2:
            return f"At the same biases, other sweeps differ up to {max(ratios):.2g}-fold, so no card can follow both. "
        for curve in (c[p.usable[c]] for c in p.curves(gate_sweep=True)):
            current = p.current[curve]
            # Weak inversion is steep too, but not at a tenth of the full current.
            if (
                marked[curve][1:] & (current[1:] > np.maximum(5 * current[:-1], 0.1 * current.max(initial=0.0)))
            ).any() and np.diff(p.vg[curve]).max() < 0.15:
                return "There the current leaps within one step of the gate, as no channel's does. "
        return ""
