"""Removing pads and leads from a two-port measurement.

Every method takes off layers, from the probes inwards. A layer is a shunt admittance or a series impedance, and is
what its dummy shows once the layers outside it are off. The work is done on port voltages and currents, which exist
even where Y or Z does not, as for an ideal open or short.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.rf import twoport
from workbench.rf.network import Z0, nearest, scattering, with_scattering

_BLOCK = 4096  # points at a time, so that the intermediate arrays stay in the processor's cache
_ONE = np.eye(2)


@dataclass(frozen=True)
class Deembedding:
    """`dummies` are the roles that it needs, and `order` the same from the probes inwards."""

    name: str
    title: str
    summary: str
    dummies: tuple[str, ...]
    order: tuple[str, ...]


METHODS: dict[str, Deembedding] = {
    method.name: method
    for method in (
        Deembedding("open", "Open", "Removes the pads' admittance. The leads stay in.", ("open",), ("open",)),
        Deembedding(
            "open-short",
            "Open-short",
            "Removes the pads' admittance, then the leads' impedance. The usual choice on a wafer.",
            ("open", "short"),
            ("open", "short"),
        ),
        Deembedding(
            "short-open",
            "Short-open",
            "Removes a series impedance at the probes, then the admittance next to the device.",
            ("short", "open"),
            ("short", "open"),
        ),
        Deembedding(
            "pad-open-short",
            "Pad-open-short",
            "Removes the bare pads, the leads, then the admittance next to the device. For long leads.",
            ("pad", "open", "short"),
            ("pad", "short", "open"),
        ),
        Deembedding(
            "thru-split",
            "Thru-split",
            "Removes half of a symmetric thru from each port. The ground lead and coupling between ports stay in.",
            ("thru",),
            ("thru",),
        ),
    )
}


class GridMismatch(UserError):
    """A dummy covers the frequencies, but at other points. `resample=True` would interpolate it."""


class AlreadyDeembedded(UserError):
    """The data say that they are de-embedded. `again=True` would go on."""


@dataclass(frozen=True, eq=False)
class Layer:
    """An impedance matrix in ohms if `series`, else an admittance matrix in siemens, at each frequency."""

    role: str
    series: bool
    matrix: Array


def method_named(name: str) -> Deembedding:
    if name not in METHODS:
        raise UserError(f"There is no de-embedding method “{name}”. The methods are {', '.join(METHODS)}.")
    return METHODS[name]


def deembed(
    data: Dataset, method: str, dummies: Mapping[str, Dataset], *, resample: bool = False, again: bool = False
) -> Dataset:
    """A copy whose `s` is the bare device's, at 50 Ω. A dummy's flags pass to the points at that frequency."""
    if "s" not in data and "s_deemb" in data:
        raise UserError(f"{data.name or 'The measurement'} holds only s_deemb, which is already de-embedded.")
    chosen, s = method_named(method), scattering(data)
    if (done := data.meta.get("DEEMBEDDED")) and not again:
        raise AlreadyDeembedded(f"{data.name or 'The measurement'} is already de-embedded ({done}).")
    if not len(data):
        raise UserError(f"{data.name or 'The measurement'} holds no points.")
    freq, index = _frequencies(data["freq"])
    layers, flags = parasitics(method, dummies, freq, resample=resample)
    bare = _remove(layers, s, index)
    meta: dict[str, object] = {"DEEMBEDDED": f"{done}, then {method}" if done else method}
    if any(dummies[role].virtual for role in chosen.dummies):
        meta["VIRTUAL"] = True
    result = with_scattering(data, bare).with_meta(meta)
    if flags.any():
        result = result.replace(flags=data.flags | flags[index])
    return result if np.isfinite(bare.sum()) else result.flag_missing(["s"])


def parasitics(
    method: str, dummies: Mapping[str, Dataset], freq: Array, *, resample: bool = False
) -> tuple[list[Layer], Array]:
    """The layers at these frequencies, outermost first, and the dummies' flags there."""
    chosen = method_named(method)
    if missing := [role for role in chosen.dummies if role not in dummies]:
        raise UserError(f"{chosen.title} de-embedding needs the {' and the '.join(missing)} dummy.")
    layers: list[Layer] = []
    flags = np.zeros(len(freq), dtype=np.uint16)
    for role in chosen.order:
        s, marks = _at(freq, role, dummies[role], resample)
        flags |= marks
        volts, amps = _peel(layers, _ONE + s, (_ONE - s) / Z0)
        if role == "thru":
            layers += _half_thru(s)
        elif role == "short":
            layers.append(Layer(role, True, twoport.divide(volts, amps)))
        else:
            layers.append(Layer(role, False, twoport.divide(amps, volts)))
        # Dummies that are equal cancel to nothing, or to rounding noise.
        if not (np.abs(layers[-1].matrix) < 1e12).all(axis=(1, 2)).any():
            raise UserError(
                f"{describe(role, dummies[role])} gives no finite parasitics. "
                f"Check that it is the {role}, and that no measurement is given twice."
            )
    return layers, flags


def describe(role: str, dummy: Dataset) -> str:
    """The start of a sentence about a dummy."""
    return f"The {role} dummy" + (f" ({dummy.name})" if dummy.name else "")


def sweep_of(role: str, dummy: Dataset) -> tuple[Array, Array, Array]:
    """A dummy's frequencies in rising order, and its S and flags there."""
    s = scattering(dummy)
    freq, first = np.unique(dummy["freq"], return_index=True)
    if not len(freq) or not np.isfinite(freq).all():
        raise UserError(f"{describe(role, dummy)} holds no usable frequencies.")
    # A segmented sweep may repeat the frequency at which two segments meet.
    if len(dummy) >= 2 * len(freq) or (len(dummy) > len(freq) and len(dummy.curves()) > 1):
        raise UserError(f"{describe(role, dummy)} holds several sweeps, but a dummy is one sweep of frequency.")
    return freq, s[first], dummy.flag_missing(["s"]).flags[first]


def _frequencies(freq: Array) -> tuple[Array, Array]:
    """The distinct frequencies, and which of them each point has. Repeats of one sweep need no sorting."""
    period = int(np.argmax(freq[1:] == freq[0])) + 1 if len(freq) > 1 else 1
    if len(freq) % period == 0 and (freq.reshape(-1, period) == freq[:period]).all():
        return freq[:period], np.tile(np.arange(period), len(freq) // period)
    return np.unique(freq, return_inverse=True)


def _at(freq: Array, role: str, dummy: Dataset, resample: bool) -> tuple[Array, Array]:
    grid, s, flags = sweep_of(role, dummy)
    index, same = nearest(grid, freq)
    found, marks, between = s[index], flags[index], freq[~same]
    if same.all():
        return found, marks
    if not ((between > grid[0]) & (between < grid[-1])).all():
        raise UserError(
            f"{describe(role, dummy)} covers {_span(grid)}, but is needed from {_span(freq)}. "
            "A dummy is never extrapolated: measure it over the whole range."
        )
    if not resample:
        raise GridMismatch(
            f"{describe(role, dummy)} was measured at other frequencies: it lacks {len(between)} of the {len(freq)} "
            f"needed, first {format_quantity(between[0], 'Hz', 6)}."
        )
    above = np.searchsorted(grid, between)
    weight = ((between - grid[above - 1]) / (grid[above] - grid[above - 1]))[:, None, None]
    # An open's Y and a short's Z are nearly straight lines in frequency, where their S turns.
    forth, back = (twoport.s_to_z, twoport.z_to_s) if role == "short" else (twoport.s_to_y, twoport.y_to_s)
    with np.errstate(all="ignore"):
        if role == "thru":
            found[~same] = (1 - weight) * s[above - 1] + weight * s[above]
        else:
            found[~same] = back((1 - weight) * forth(s[above - 1]) + weight * forth(s[above]))
    marks[~same] = flags[above - 1] | flags[above]
    return found, marks


def _span(freq: Array) -> str:
    return f"{format_quantity(freq.min(), 'Hz', 6)} to {format_quantity(freq.max(), 'Hz', 6)}"


def _half_thru(s: Array) -> list[Layer]:
    """The thru as a symmetric pi: each port has one of its shunt arms and half of its series arm."""
    a, b, c, d = (entry[:, None, None] for entry in twoport.entries(s))
    with np.errstate(all="ignore"):
        determinant = (1 + a) * (1 + d) - b * c
        shunt = np.where(determinant == 0, 0, (1 - a * d + b * c - b - c) / (Z0 * determinant))
        return [Layer("thru", False, shunt * _ONE), Layer("thru", True, Z0 * determinant / (2 * (b + c)) * _ONE)]


def _peel(layers: Sequence[Layer], volts: Array, amps: Array) -> tuple[Array, Array]:
    """The ports' voltages and currents inside the layers, from those outside."""
    with np.errstate(all="ignore"):
        for layer in layers:
            if layer.series:
                volts = volts - twoport.product(layer.matrix, amps)
            else:
                amps = amps - twoport.product(layer.matrix, volts)
    return volts, amps


def _remove(layers: Sequence[Layer], s: Array, index: Array) -> Array:
    """All layers at once, as (A S + B)(C S + D)^-1. A to D are worked out once for each frequency."""
    (v1, i1), (v0, i0) = _peel(layers, _ONE, -_ONE / Z0), _peel(layers, _ONE, _ONE / Z0)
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
