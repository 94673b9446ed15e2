"""Two-port measurements as arrays: S at 50 Ω, and one measurement's values at another's frequencies."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.dataset import Mask
from workbench.formats.network import REFERENCE_IN_COLUMNS
from workbench.rf.twoport import divide

Z0 = 50.0
_REFERENCE_COLUMNS = ("z0_port1", "z0_port2")
_ROUNDING = 5e-5  # of a frequency written with five digits


def is_two_port(data: Dataset, column: str = "s") -> bool:
    return "freq" in data and column in data and data[column].shape[1:] == (2, 2)


def scattering(data: Dataset, column: str = "s") -> Array:
    """Return S shaped (points, 2, 2), renormalised to 50 Ω. A complex reference is taken to be one of power waves."""
    if not is_two_port(data, column):
        raise UserError(f"{data.name or 'The measurement'} holds no two-port S-parameters against frequency.")
    s, z = data[column].astype(complex, copy=False), reference(data)
    if (z == Z0).all():
        return s
    with np.errstate(all="ignore"):
        return to_scattering(*volts_and_amps(s, z))


def reference(data: Dataset, ports: int = 2) -> Array:
    """Return the reference impedance that the data state for each port, and for each point if it varies."""
    stated = data.meta.get("Z0", Z0)
    if stated == REFERENCE_IN_COLUMNS:
        stated = np.stack([data[f"z0_port{port + 1}"] for port in range(ports)], axis=-1)
    with suppress(TypeError, ValueError):
        z = np.array(stated, dtype=complex) * np.ones(ports)
        if np.isfinite(z).all() and (z.real > 0).all():
            return z
    raise UserError(f"{data.name or 'The measurement'} does not state a positive reference impedance Z0 for each port.")


def volts_and_amps(s: Array, z: Array) -> tuple[Array, Array]:
    """Return the voltages and currents of ports with the reference impedances `z`, with a column for each drive."""
    z, one = z[..., None], np.eye(s.shape[-1])
    return (z.conj() * one + z * s) / np.sqrt(z.real), (one - s) / np.sqrt(z.real)


def to_scattering(volts: Array, amps: Array) -> Array:
    """Return a two-port's S at 50 Ω, from such voltages and currents."""
    return divide(volts - Z0 * amps, volts + Z0 * amps)


def with_scattering(data: Dataset, s: Array) -> Dataset:
    """Return a copy that holds this corrected S at 50 Ω. Noise parameters describe the old S, and are left out."""
    columns = {name: s if name == "s" else v for name, v in data.columns.items() if name not in _REFERENCE_COLUMNS}
    if "s_deemb" in data and is_two_port(data, "s_deemb"):
        columns["s_deemb"] = scattering(data, "s_deemb")
    return data.replace(columns=columns, meta={k: v for k, v in data.meta.items() if k != "NOISE"} | {"Z0": Z0})


def nearest(grid: Array, freq: Array) -> tuple[Array, Mask]:
    """Return each frequency's nearest point of a rising grid, and whether it is the same but for a file's rounding."""
    index = np.searchsorted((grid[1:] + grid[:-1]) / 2, freq)
    steps = np.diff(grid, prepend=-np.inf, append=np.inf)
    tolerance = np.minimum(_ROUNDING * grid, 0.05 * np.minimum(steps[1:], steps[:-1]))
    return index, np.abs(grid[index] - freq) <= tolerance[index]
