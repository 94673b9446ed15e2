"""Finds impact ionisation and self-heating in the IC/VCE curves, from the data alone.

At a fixed body voltage, Ib does not depend on the drain, and Id rises no faster than the Early effect lets it.
Ionisation bends Id up and Ib down, ever more steeply. Heat raises both in proportion to the power.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.data.constants import KELVIN
from workbench.data.dataset import Array, Mask
from workbench.extraction.methods.dc.soi_bjt.points import Current, Points
from workbench.models.builtin.soi import BAND_GAP

UNSATURATED = 0.25  # the VDS from which the drain junction has stopped injecting
_FEWEST = 8
_SIGMAS = 6.0
_TRACE = 5e-4  # the share of a current that ionisation may have in a point that is fitted
_LEAST_TRACES = 3.0  # a smaller bend at the end of a curve is harmless
_STEEP = 0.02
_MARGIN = 0.1  # volts below the first visible bend
_MOST_HEATED = 0.02  # the fit corrects a current that heat has raised by less than this


@dataclass(frozen=True, eq=False)
class HighBias:
    """Marks the readings of Id and of Ib that ionisation spoils, and the points that are too warm.

    `thermal` is the thermal resistance times the width, in K m/W, or 0 if the data show none.
    """

    ionised_drain: Mask
    ionised_body: Mask
    heated: Mask
    thermal: float


def heat_shift(points: Points) -> Array:
    """The rise in junction voltage that has the same effect as the heat, for a thermal resistance of 1 K m/W."""
    p = points
    power = np.nan_to_num(np.abs(p.drain.value * p.vds)) + np.nan_to_num(np.abs(p.body.value * p.vbs))
    return np.maximum(BAND_GAP - p.vbs, 0.0) * power / p.width / (p.temp + KELVIN)


def too_warm(points: Points, thermal: float) -> Mask:
    return thermal * heat_shift(points) / points.vt > _MOST_HEATED


def find_high_bias(points: Points, usable: Mask, has_body: Mask) -> HighBias:
    p = points
    unsaturated = usable & p.output & p.drain.clear & (p.vds > UNSATURATED + 0.04)
    curves = [c.start + np.flatnonzero(unsaturated[c]) for c in p.curves]
    curves = [at for at in curves if len(at) >= _FEWEST]
    of_drain, of_body, lost = [], [], []
    for at in curves:
        # Where the body's current is forced, its voltage moves instead.
        drift, reverse, device = np.exp((p.vbs[at] - p.vbs[at[0]]) / p.vt[at]), -p.vbd[at], p.device[at[0]]
        drain = p.drain.value[at] / drift
        of_drain.append(_bend(device, reverse, -drain[0] / drain, _noise(p.drain, at), _TRACE))
        if has_body[at].all() and p.body.clear[at[0]]:
            body, noise = p.body.value[at] / drift / p.body.value[at[0]], _noise(p.body, at)
            of_body.append(_bend(device, reverse, -body, noise, _TRACE))
            # The carriers that Ib loses are those that Id gains, and Ib often shows them more clearly.
            lost.append(_bend(device, reverse, -body, noise, _TRACE * drain[0] / p.body.value[at[0]]))
    drain_onset = np.minimum(_onsets(of_drain, len(p.devices)), _onsets(lost, len(p.devices)))
    onsets = np.array([drain_onset, np.minimum(drain_onset, _onsets(of_body, len(p.devices)))])
    ionised_drain, ionised_body = usable & (-p.vbd > np.maximum(onsets[:, p.device], 0.01))
    thermal = _thermal(p, [at[has_body[at] & p.body.clear[at] & ~ionised_body[at]] for at in curves])
    return HighBias(ionised_drain, ionised_body & has_body, usable & too_warm(p, thermal), thermal)


def _noise(current: Current, at: Array) -> float:
    return float(current.sigma[at[0]] / current.value[at[0]])


class _Bend(NamedTuple):
    """How far the end of a curve lies above the line through its first part: in errors, and in harmless traces."""

    device: int
    sigmas: float
    traces: float
    onset: float


def _bend(device: int, x: Array, y: Array, noise: float, trace: float) -> _Bend:
    first = max(len(x) // 2, 4)
    centred = x - x[:first].mean()
    spread = centred[:first] @ centred[:first]
    excess = y - y[:first].mean() - centred * (centred[:first] @ y[:first]) / spread
    noise = max(noise, float(np.median(np.abs(np.diff(y, 2)))) / 1.65 if len(x) > 15 else 0.0)
    error = noise * np.sqrt(1 / 2 + 1 / first + centred[-2] ** 2 / spread)
    # The median of three keeps one wild reading from passing for a bend.
    height = float(np.median(excess[-3:]))
    if height > _STEEP and first > 4:  # then the first half is bent already
        shorter = _bend(device, x[: 3 * len(x) // 4], y[: 3 * len(x) // 4], noise, trace)
        if shorter.sigmas > _SIGMAS and shorter.traces > _LEAST_TRACES:
            return shorter
    onset = float(x[np.flatnonzero(excess <= max(trace, noise))[-1]]) - _MARGIN
    return _Bend(device, height / error, height / trace, onset)


def _onsets(bends: list[_Bend], devices: int) -> Array:
    """For each device, the reverse bias from which its curves bend. Where they are too noisy, the others decide."""
    large = [b for b in bends if b.traces > _LEAST_TRACES]
    clear = [b for b in large if b.sigmas > _SIGMAS]
    faint = [b.onset - 2 * _MARGIN for b in large if b.sigmas > 1]
    together = sum(b.sigmas for b in bends) / np.sqrt(len(bends) or 1) > _SIGMAS - 1 and 2 * len(faint) > len(bends)
    usual = [b.onset for b in clear] or (faint if together else [np.inf])
    own = ([b.onset for b in clear if b.device == device] for device in range(devices))
    return np.array([min(onsets, default=np.median(usual)) for onsets in own])


def _thermal(p: Points, curves: list[Array]) -> float:
    """The thermal resistance by which Ib rises along the curves, if the rise is in proportion to their power."""
    shift, slopes, errors = heat_shift(p) / p.vt, [], []
    for at in (at for at in curves if len(at) >= _FEWEST):
        x, y = shift[at] - shift[at].mean(), np.log(p.body.value[at]) - p.vbs[at] / p.vt[at]
        slopes.append(x @ (y - y.mean()) / (x @ x))
        errors.append(_noise(p.body, at) / np.sqrt(x @ x))
    if not slopes:
        return 0.0
    found, error = np.array(slopes), np.array(errors)
    mean = float(found @ error**-2 / np.sum(error**-2))
    clear = mean > _SIGMAS / np.sqrt(np.sum(error**-2))
    # A leak raises the Ib of the lowest curves most.
    return mean if clear and mean < 1 and np.mean(found - 3 * mean > 4 * error) < 0.2 else 0.0
