"""Finds impact ionisation and self-heating in the IC/VCE curves, from the data alone.

At a fixed body voltage, Ib does not depend on the drain, and Id rises no faster than the Early effect lets it.
Ionisation bends Id up and Ib down, ever more steeply. Heat raises both in proportion to the power.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data.constants import KELVIN
from workbench.data.dataset import Array, Mask
from workbench.extraction.soi_bjt.points import Current, Points
from workbench.models.soi import BAND_GAP

UNSATURATED = 0.25  # the VDS from which the drain junction has stopped injecting
_FEWEST = 8
_SIGMAS = 6.0
_BEND = 0.005  # a smaller one at the end of a curve is harmless
_TRACE = 5e-4  # the share of a current that ionisation may have in a point that is fitted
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
    onsets = np.full((2, len(p.devices)), np.inf)
    for at in curves:
        # Where the body's current is forced, its voltage moves instead.
        drift, reverse = np.exp((p.vbs[at] - p.vbs[at[0]]) / p.vt[at]), -p.vbd[at]
        drain = p.drain.value[at] / drift
        found = [_onset(reverse, -drain[0] / drain, _noise(p.drain, at), _BEND, _TRACE), np.inf]
        if has_body[at].all() and p.body.clear[at[0]]:
            body, noise = p.body.value[at] / drift / p.body.value[at[0]], _noise(p.body, at)
            found[1] = _onset(reverse, -body, noise, _BEND, _TRACE)
            # The carriers that Ib loses are those that Id gains, and Ib shows them more clearly.
            gain = drain[0] / p.body.value[at[0]]
            found[0] = min(found[0], _onset(reverse, -body / gain, noise / gain, max(_BEND / gain, _TRACE), _TRACE))
        onsets[:, p.device[at[0]]] = np.minimum(onsets[:, p.device[at[0]]], [found[0], min(found)])
    ionised_drain, ionised_body = usable & (-p.vbd > np.maximum(onsets[:, p.device], 0.01))
    thermal = _thermal(p, [at[has_body[at] & p.body.clear[at] & ~ionised_body[at]] for at in curves])
    return HighBias(ionised_drain, ionised_body & has_body, usable & too_warm(p, thermal), thermal)


def _noise(current: Current, at: Array) -> float:
    return float(current.sigma[at[0]] / current.value[at[0]])


def _onset(x: Array, y: Array, noise: float, bend: float, trace: float) -> float:
    """The x from which y bends up from the line through its first part, or infinity if it does not."""
    first = max(len(x) // 3, 4)
    centred = x - x[:first].mean()
    spread = centred[:first] @ centred[:first]
    excess = y - y[:first].mean() - centred * (centred[:first] @ y[:first]) / spread
    noise = max(noise, float(np.median(np.abs(np.diff(y, 2)))) / 1.65 if len(x) > 15 else 0.0)
    error = noise * np.sqrt(1 / 2 + 1 / first + centred[-1] ** 2 / spread)
    if excess[-2:].mean() < max(_SIGMAS * error, bend) or excess[-3:].min() < 0.1 * excess[-1] * (excess[-1] < 0.1):
        return np.inf
    return float(x[np.flatnonzero(excess <= max(trace, noise))[-1]]) - _MARGIN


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
    return mean if clear and np.mean(found - 3 * mean > 4 * error) < 0.2 else 0.0
