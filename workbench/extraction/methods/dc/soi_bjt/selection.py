"""Which readings are fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.extraction.methods.dc.soi_bjt.channel import Channel, find_channel
from workbench.extraction.methods.dc.soi_bjt.declaration import SoiBjtSettings
from workbench.extraction.methods.dc.soi_bjt.high_bias import HighBias, find_high_bias
from workbench.extraction.methods.dc.soi_bjt.points import Current, Points

_FEWEST = 4
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Selection:
    """`drain` and `body` mark the readings of Id and of Ib that are fitted.

    `inside` marks the points at which only the channel can keep Id from being fitted.
    `excess` marks readings of Id that were dropped for lying above the model at the top of the sweeps.
    """

    points: Points
    channel: Channel
    high_bias: HighBias
    inside: Mask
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
    def sloped(self) -> Mask:
        """The devices at which the drain voltage varies other than in step with Vbs."""
        p, found = self.points, []
        for device in range(len(p.devices)):
            at = self.active & (p.device == device)
            x, y = (v[at] - v[at].sum() / max(at.sum(), 1) for v in (p.vbs, p.vbd))
            found.append(bool(at.any()) and np.ptp(y - x * (x @ y) / (x @ x + 1e-4 * len(x))) > 0.2)
        return np.array(found)

    @property
    def has_output_slope(self) -> bool:
        return bool(self.sloped.any())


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
    measured = np.abs(points.body.value + points.body.background) > 0
    drain, body = inside & ~channel.leaking, inside & measured
    if np.count_nonzero(drain & points.active) < _FEWEST:
        raise UserError(f"The fit window holds fewer than {_FEWEST} points of bipolar current. Widen it.")
    high = find_high_bias(points, off, measured)
    drain, body = drain & ~high.ionised_drain & ~high.heated, body & ~high.ionised_body & ~high.heated
    if np.count_nonzero(drain & points.active) < _FEWEST:
        raise UserError(
            f"Impact ionisation or self-heating leaves fewer than {_FEWEST} points to fit. "
            "Measure at a lower drain voltage and a lower current."
        )
    return Selection(
        points, channel, high, inside & ~high.ionised_drain & ~high.heated, drain, body, np.zeros_like(body)
    )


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
