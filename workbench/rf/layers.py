"""The de-embedding methods, and the pads and leads that their dummies show.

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
from workbench.rf.network import Z0, nearest, scattering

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
        volts, amps = peel(layers, _ONE + s, (_ONE - s) / Z0)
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


def common_frequencies(dummies: Mapping[str, Dataset]) -> Array:
    """Those of the first dummy's frequencies above 0 Hz that all dummies cover."""
    grids = [sweep_of(role, dummy)[0] for role, dummy in dummies.items()]
    freq = grids[0][grids[0] > 0] if grids else np.empty(0)
    for grid in grids:
        freq = freq[nearest(grid, freq)[1] | ((freq > grid[0]) & (freq < grid[-1]))]
    if grids and not len(freq):
        raise UserError("The dummies have no frequencies above 0 Hz in common.")
    return freq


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


def peel(layers: Sequence[Layer], volts: Array, amps: Array) -> tuple[Array, Array]:
    """The ports' voltages and currents inside the layers, from those outside."""
    with np.errstate(all="ignore"):
        for layer in layers:
            if layer.series:
                volts = volts - twoport.product(layer.matrix, amps)
            else:
                amps = amps - twoport.product(layer.matrix, volts)
    return volts, amps
