"""Picks the sweeps at Vds = 0 out of a grid, and splits their Z into the arms of a T."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.extraction.core.method import Request
from workbench.extraction.core.one_device import require_one_device
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.rf.network_data import screened
from workbench.extraction.methods.rf.network_flaws import Modelled, without_flaws
from workbench.extraction.methods.rf.series_parasitics.declaration import BandSettings
from workbench.rf.biases import Biases
from workbench.rf.twoport import entries, s_to_z

_ZERO = 5e-3  # volts that count as no drain bias
_FEWEST_POINTS = 4
_WEAKEST = 20.0  # largest resistance from drain to source that is used, as a multiple of the least


@dataclass(frozen=True, eq=False)
class Sweeps:
    """`band` marks the frequencies to use."""

    biases: Biases
    band: Mask

    def __len__(self) -> int:
        return len(self.biases)

    @cached_property
    def omega(self) -> Array:
        return 2 * np.pi * self.biases.freq

    @cached_property
    def used(self) -> Mask:
        return np.asarray(self.biases.good & self.band & np.isfinite(self.z).all(axis=(2, 3)))

    @cached_property
    def z(self) -> Array:
        return s_to_z(self.biases.s)

    @cached_property
    def arms(self) -> dict[str, Array]:
        return arms(self.z)

    @cached_property
    def weights(self) -> dict[str, Array]:
        """For each arm, in proportion to 1 / its error under equal noise on every entry of S; 0 at unused points."""
        a, b, c, d = entries(np.abs(np.nan_to_num(self.z) + 50 * np.eye(2)))
        gate, drain = np.hypot(a, b), np.hypot(c, d)
        own = {key: np.hypot(np.abs(np.nan_to_num(self.arms[key]) + 50), 50) for key in "GD"}
        noise = {"G": own["G"] * gate, "S": gate * drain, "D": own["D"] * drain}
        return {key: np.where(self.used, 2500 / value, 0.0) for key, value in noise.items()}

    @property
    def vgs(self) -> Array:
        return self.biases.voltages[0]

    @cached_property
    def output(self) -> Array:
        """Z22 of each sweep, at its lowest frequencies."""
        return np.array([z[used, 1, 1][:3].mean() for z, used in zip(self.z, self.used, strict=True)])

    @property
    def conducting(self) -> Mask:
        """Whether the drain looks more like a resistor than a capacitor."""
        return np.asarray(self.output.real > np.maximum(-2 * self.output.imag, 0))

    def select(self, which: Array) -> Sweeps:
        return Sweeps(self.biases.select(which), self.band)

    def modelled(self, admittance: Callable[[Mapping[str, float], Array], Array]) -> Modelled:
        s = np.where(self.used[..., None, None], self.biases.s, np.nan)
        return Modelled(self.omega[self.band], s[:, self.band], admittance)

    def without_flaws(self, flaws: Mapping[str, float]) -> Sweeps:
        return Sweeps(replace(self.biases, s=without_flaws(self.biases.s, flaws, self.omega)), self.band)

    @property
    def whole(self) -> Sweeps:
        """With the frequencies outside the band too."""
        return Sweeps(self.biases, np.ones_like(self.band))

    def misfit(self, s: Array) -> Array:
        """`s` less the measured S at the used points, one sweep of one entry after the other."""
        return np.asarray((s - self.biases.s)[self.used].T.ravel())


def arms(z: Array) -> dict[str, Array]:
    """The impedances of the gate's, the source's and the drain's arm."""
    z11, z12, z21, z22 = entries(z)
    shared = (z12 + z21) / 2
    return {"G": z11 - shared, "S": shared, "D": z22 - shared}


def unbiased(request: Request) -> tuple[Sweeps, list[Notice]]:
    """The sweeps at Vds = 0, and at the body bias nearest to zero, and the notice on their spikes.

    Data that state no bias are taken to be such.
    """
    settings: BandSettings = request.settings
    require_one_device(request.datasets)
    biases, spikes = screened(request.datasets, settings.column)
    band = (biases.freq >= (settings.f_low or 0)) & (biases.freq <= (settings.f_high or np.inf))
    keep = np.abs(biases.voltages[1]) <= _ZERO
    if not keep.any():
        raise UserError(f"{biases.name} has no sweep at Vds = 0. Measure a MOSFET's S-parameters with no drain bias.")
    keep &= Sweeps(biases, band).used.sum(axis=1) >= _FEWEST_POINTS
    if not keep.any():
        raise UserError(f"No sweep at Vds = 0 has {_FEWEST_POINTS} usable frequencies in the band. Widen the band.")
    if biases.fet and (body := biases.dc.get("vbs", biases.dc.get("vb"))) is not None:
        keep &= ~(np.abs(body) > np.abs(body[keep]).min() + _ZERO)
    return Sweeps(biases.select(np.flatnonzero(keep)), band), spikes


def inverted(sweeps: Sweeps, vgs_min: float | None, most: int) -> Sweeps:
    """At `most` so many sweeps with a channel, the strongest first. The data tell, so n and p are alike."""
    keep, resistance = sweeps.conducting & (np.abs(sweeps.vgs) >= (vgs_min or 0) - 1e-6), sweeps.output.real
    if not keep.any():
        where = f" with |Vgs| of {vgs_min:g} V or more" if vgs_min else ""
        raise UserError(
            f"No channel conducts in any sweep at Vds = 0{where}. "
            "Measure a MOSFET at several gate voltages above threshold, or use cold-fet."
        )
    if vgs_min is None:
        keep &= resistance <= _WEAKEST * resistance[keep].min()
    order = np.flatnonzero(keep)[np.argsort(resistance[keep], kind="stable")]
    return sweeps.select(order[np.unique(np.linspace(0, len(order) - 1, most).round().astype(int))])
