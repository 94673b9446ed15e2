"""Removing pads and leads from a two-port measurement."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.rf.dummies import check_dummies
from workbench.rf.layers import METHODS, Deembedding, GridMismatch, Layer, method_named, parasitics, peel
from workbench.rf.network import Z0, scattering, with_scattering

__all__ = [
    "METHODS",
    "AlreadyDeembedded",
    "Deembedding",
    "DummyWarning",
    "GridMismatch",
    "Layer",
    "deembed",
    "method_named",
    "parasitics",
]

_BLOCK = 4096  # points at a time, so that the intermediate arrays stay in the processor's cache
_ONE = np.eye(2)


class AlreadyDeembedded(UserError):
    """The data say that they are de-embedded. `again=True` would go on."""


class DummyWarning(UserWarning):
    """A dummy looks wrong, or does not suit the method."""


def deembed(
    data: Dataset,
    method: str,
    dummies: Mapping[str, Dataset],
    *,
    resample: bool = False,
    again: bool = False,
    warn: bool = True,
) -> Dataset:
    """A copy whose `s` is the bare device's, at 50 Ω. A dummy's flags pass to the points at that frequency.

    Each finding of `check_dummies` is issued as a DummyWarning. A caller that reports them itself turns `warn` off.
    """
    if "s" not in data and "s_deemb" in data:
        raise UserError(f"{data.name or 'The measurement'} holds only s_deemb, which is already de-embedded.")
    chosen, s = method_named(method), scattering(data)
    if (done := data.meta.get("DEEMBEDDED")) and not again:
        raise AlreadyDeembedded(f"{data.name or 'The measurement'} is already de-embedded ({done}).")
    if not len(data):
        raise UserError(f"{data.name or 'The measurement'} holds no points.")
    freq, index = _frequencies(data["freq"])
    layers, flags = parasitics(method, dummies, freq, resample=resample)
    for code, message in check_dummies(method, dummies) if warn else ():
        warnings.warn(f"{message} [{code}]", DummyWarning, stacklevel=2)
    bare = _remove(layers, s, index)
    meta: dict[str, object] = {"DEEMBEDDED": f"{done}, then {method}" if done else method}
    if any(dummies[role].virtual for role in chosen.dummies):
        meta["VIRTUAL"] = True
    result = with_scattering(data, bare).with_meta(meta)
    if flags.any():
        result = result.replace(flags=data.flags | flags[index])
    return result if np.isfinite(bare.sum()) else result.flag_missing(["s"])


def _frequencies(freq: Array) -> tuple[Array, Array]:
    """The distinct frequencies, and which of them each point has. Repeats of one sweep need no sorting."""
    period = int(np.argmax(freq[1:] == freq[0])) + 1 if len(freq) > 1 else 1
    if len(freq) % period == 0 and (freq.reshape(-1, period) == freq[:period]).all():
        return freq[:period], np.tile(np.arange(period), len(freq) // period)
    return np.unique(freq, return_inverse=True)


def _remove(layers: Sequence[Layer], s: Array, index: Array) -> Array:
    """All layers at once, as (A S + B)(C S + D)^-1. A to D are worked out once for each frequency."""
    (v1, i1), (v0, i0) = peel(layers, _ONE, -_ONE / Z0), peel(layers, _ONE, _ONE / Z0)
    bare = np.empty(s.shape, dtype=complex)
    with np.errstate(all="ignore"):
        terms = np.stack([v1 - Z0 * i1, v0 - Z0 * i0, v1 + Z0 * i1, v0 + Z0 * i0]).transpose(0, 2, 3, 1).copy()
        period = terms.shape[-1]
        regular = len(s) % period == 0 and (index.reshape(-1, period) == np.arange(period)).all()
        size = max(_BLOCK // period, 1) * period if regular else _BLOCK
        local = terms.take(index[:size], axis=-1)
        for start in range(0, len(s), size):
            block = slice(start, start + size)
            m, out = s[block].transpose(1, 2, 0).copy(), bare[block]
            a, b, c, d = local[..., : len(out)] if regular else terms.take(index[block], axis=-1)
            (n11, n12), (n21, n22) = _affine(a, m, b)
            (d11, d12), (d21, d22) = _affine(c, m, d)
            k = 1 / (d11 * d22 - d12 * d21)
            out[:, 0, 0], out[:, 0, 1] = (n11 * d22 - n12 * d21) * k, (n12 * d11 - n11 * d12) * k
            out[:, 1, 0], out[:, 1, 1] = (n21 * d22 - n22 * d21) * k, (n22 * d11 - n21 * d12) * k
    bare.flags.writeable = False  # a Dataset then takes it without a copy
    return bare


def _affine(a: Array, m: Array, b: Array) -> list[list[Array]]:
    """a m + b, for matrices shaped (2, 2, points)."""
    return [[a[i, 0] * m[0, j] + a[i, 1] * m[1, j] + b[i, j] for j in (0, 1)] for i in (0, 1)]
