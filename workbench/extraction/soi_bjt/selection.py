"""Which readings are fitted, and their misfit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.extraction.soi_bjt.channel import Channel, find_channel
from workbench.extraction.soi_bjt.declaration import SoiBjtSettings
from workbench.extraction.soi_bjt.points import Current, Points
from workbench.models.soi import Currents

_FEWEST = 4
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Selection:
    """`drain` and `body` mark the readings of Id and of Ib that are fitted.

    `excess` marks readings of Id that were dropped for lying above the model at the top of the sweeps.
    """

    points: Points
    channel: Channel
    drain: Mask
    body: Mask
    excess: Mask

    @cached_property
    def active(self) -> Mask:
        return self.drain & self.points.active

    @cached_property
    def noise(self) -> float:
        """The typical relative noise of Id."""
        return float(np.median(self.points.drain.relative[self.active]))

    @property
    def poor_rms(self) -> float:
        """The misfit from which a fit is called poor: five times the noise, but from 1 % to 5 %."""
        return min(max(5 * self.noise, 0.01), 0.05)

    @cached_property
    def has_output_slope(self) -> bool:
        """Whether, at some length, the drain voltage varies other than in step with Vbs."""
        p = self.points
        for length in set(p.length[self.active].tolist()):
            at = self.active & (p.length == length)
            x, y = p.vbs[at] - p.vbs[at].mean(), p.vbd[at] - p.vbd[at].mean()
            if np.ptp(y - x * (x @ y) / (x @ x + 1e-4 * len(x))) > 0.2:
                return True
        return False

    @cached_property
    def _measured(self) -> tuple[Array, Array]:
        drain, body = self.points.drain, self.points.body
        knee = np.concatenate([drain.knee[self.drain], body.knee[self.body]])
        return knee, np.arcsinh(np.concatenate([drain.value[self.drain], body.value[self.body]]) / knee)

    def residuals(self, values: Mapping[str, float]) -> Array:
        model: Currents = self.points.model(values)
        knee, measured = self._measured
        return np.arcsinh(np.concatenate([model.drain[self.drain], model.body[self.body]]) / knee) - measured


def misfit(model: Array, measured: Current) -> Array:
    """The relative error of a large current; that of a small one is counted against the knee."""
    return np.arcsinh(model / measured.knee) - np.arcsinh(measured.value / measured.knee)


def select(points: Points, settings: SoiBjtSettings) -> Selection:
    """The readings to fit, or a UserError that says why there are too few."""
    _require_bipolar_bias(points)
    channel = find_channel(points)
    if settings.vgs_max is not None:
        none = np.zeros_like(channel.on)
        channel = replace(channel, on=points.vgs > settings.vgs_max + _ROUNDING, leaking=none, doubtful=none)
    off = points.good & ~channel.on
    if np.count_nonzero(points.active & off & ~channel.leaking) < _FEWEST:
        if settings.vgs_max is not None:
            raise UserError(f"No curve is left at or below vgs_max = {settings.vgs_max:g} V. Raise it, or clear it.")
        raise UserError(
            "Id rises too slowly to be a bipolar current: the channel or a leak carries it. Measure to a higher "
            "forward bias or with the gate further off, or set vgs_max to fit these curves anyway."
        )
    inside = off & (np.maximum(points.vbs, points.vbd) > 0.01)
    if settings.vbs_min is not None:
        inside &= points.vbs >= settings.vbs_min - _ROUNDING
    if settings.vbs_max is not None:
        inside &= points.vbs <= settings.vbs_max + _ROUNDING
    if settings.vds_max is not None:
        inside &= points.vds <= settings.vds_max + _ROUNDING
    # A body current of exactly zero is a column that was filled in, not measured.
    body = inside & (np.abs(points.body.value) > 0)
    selection = Selection(points, channel, inside & ~channel.leaking, body, np.zeros_like(body))
    if np.count_nonzero(selection.active) < _FEWEST:
        raise UserError(f"The fit window holds fewer than {_FEWEST} points of bipolar current. Widen it.")
    return selection


def _require_bipolar_bias(points: Points) -> None:
    if np.count_nonzero(points.active) >= _FEWEST:
        return
    forward = points.good & (points.vbs > 0.1)
    if not forward.any():
        raise UserError(
            f"The body-source junction is never forward biased, so these data hold no bipolar current. Check that "
            f"TYPE = {points.polarity} is right, and that the body voltage was recorded."
        )
    if np.count_nonzero(forward) >= _FEWEST and (points.vds[forward] < 0.1).all():
        raise UserError("The drain is never biased against the source, so it collects no bipolar current.")
    raise UserError(
        f"Fewer than {_FEWEST} points show a bipolar current above the noise. Measure to a higher forward bias, "
        "and check that the probes are down and that Id is counted into the drain."
    )
