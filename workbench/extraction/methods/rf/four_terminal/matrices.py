"""From four-port files and simulators' tables to one admittance matrix per bias and frequency."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Dataset, Flag, UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.rf.four_terminal.declaration import PAIRS, PINS, FourTerminalSettings
from workbench.formats.network import REFERENCE_IN_COLUMNS

SIGNS = 2 * np.eye(4) - 1
"""Turns the elements of Y into Jang's, and back."""
VOLTAGES = ("vgs", "vds", "vbs")


@dataclass(frozen=True, eq=False)
class Sweep:
    """One bias. `y` is shaped (frequencies, 4, 4) and `freq` rises; a table without frequencies stands at 1 Hz."""

    freq: Array
    y: Array
    bias: dict[str, float]
    numbered: bool  # the ports have numbers, not the terminals' names
    has_freq: bool
    has_g: bool
    complete: bool  # no element comes from the sum rules
    left_out: Sweep | None = None  # the flagged points of a four-port, for the plots

    @property
    def omega(self) -> Array:
        return np.asarray(2 * np.pi * self.freq)

    def label(self, index: int) -> str:
        words = [f"{k.capitalize()} = {format_quantity(v, 'V')}" for k, v in self.bias.items() if v or k != "vbs"]
        return ", ".join(words) or f"sweep {index + 1}"


def parts(y: Array, omega: Array) -> Array:
    """Conductances and capacitances with Jang's signs, shaped (frequencies, 2, 4, 4)."""
    return np.stack([y.real * SIGNS, y.imag * SIGNS / omega[:, None, None]], axis=1)


def admittance(values: Array, omega: Array) -> Array:
    """Y of constant conductances and capacitances, which are shaped (2, 4, 4)."""
    return np.asarray(SIGNS * (values[0] + 1j * omega[:, None, None] * values[1]))


def _square(data: Dataset) -> str | None:
    return next((k for k in "ys" if "freq" in data and k in data and data[k].shape[1:] == (4, 4)), None)


def _named(data: Dataset, letter: str) -> list[str]:
    """The columns of all four terminals, or else of the gate and two others."""
    for pins in (PINS, "gdb", "gds", "gsb"):
        names = [letter + row + column for row, column in itertools.product(pins, repeat=2)]
        if all(name in data and data[name].ndim == 1 for name in names):
            return names
    return []


def used_columns(data: Dataset) -> list[str]:
    """The columns that are read; none if the data do not suit."""
    if square := _square(data):
        names = [square]
    elif not (names := _named(data, "y") if "freq" in data else []):
        names = _named(data, "c") and _named(data, "c") + _named(data, "g")
    return names and [*names, *(k for k in ("freq", "vg", "vd", "vs", "vb", *VOLTAGES) if k in data)]


def _from_s(data: Dataset) -> Array:
    stated = data.meta.get("Z0", 50.0)
    if stated == REFERENCE_IN_COLUMNS:
        stated = np.stack([data[f"z0_port{port}"] for port in range(1, 5)], axis=-1)
    try:
        z = (np.array(stated, dtype=complex) * np.ones(4))[..., None]
    except (TypeError, ValueError):
        z = np.zeros(1, dtype=complex)
    if not (np.isfinite(z).all() and (z.real > 0).all()):
        raise UserError(f"{data.name or 'The measurement'} does not state a positive reference impedance Z0.")
    s, one = data["s"], np.eye(4)
    volts, amps = (z.conj() * one + z * s) / np.sqrt(z.real), (one - s) / np.sqrt(z.real)
    try:
        return np.linalg.solve(volts.swapaxes(1, 2), amps.swapaxes(1, 2)).swapaxes(1, 2)
    except np.linalg.LinAlgError:
        raise UserError(f"{data.name or 'The measurement'} has no Y-parameters: a port is shorted.") from None


def _signs(data: Dataset, letter: str) -> str:
    """Each diagonal element is balanced by the rest of its row and column; of nine, only the gate's are sure to be."""
    names = _named(data, letter)
    if len(names) < 16 and letter == "g":
        return _signs(data, "c")
    agree = 0.0
    for name in names:
        value = data[name].imag if letter == "y" else data[name].real
        for pin in name[1:] if name[1] != name[2] else "":
            if len(names) == 16 or pin == "g":
                own = data[letter + 2 * pin]
                agree += float(value @ (own.imag if letter == "y" else own.real))
    return "jang" if agree > 0 else "matrix"


def _from_columns(data: Dataset, letter: str, signs: str) -> Array:
    """With the signs of Y. A terminal without columns gets its elements from the sum rules."""
    m = np.zeros((len(data), 4, 4), dtype=complex if letter == "y" else float)
    names = _named(data, letter)
    for name in names:
        m[:, *PAIRS[name[1:]]] = data[name] if letter == "y" else data[name].real
    if signs == "auto":
        signs = _signs(data, letter)
    if signs == "jang":
        m = m * SIGNS
    if len(names) == 9:
        absent = next(k for k, pin in enumerate(PINS) if letter + 2 * pin not in names)
        m[:, absent, :] = -m.sum(axis=1)
        m[:, :, absent] = -m.sum(axis=2)
    return m


def _sweeps(data: Dataset, settings: FourTerminalSettings) -> list[Sweep]:
    square, names = _square(data), used_columns(data)
    freq = data["freq"].real if "freq" in data else np.ones(len(data))
    whole = bool(square) or "ygg" in names
    if square:
        y = data["y"].astype(complex) if square == "y" else _from_s(data)
    elif whole:
        y = _from_columns(data, "y", settings.signs)
    else:
        g, c = (_from_columns(data, letter, settings.signs) for letter in "gc")
        y = g + 2j * np.pi * freq[:, None, None] * c
    if not np.abs(y).max() < 1e9:
        raise UserError(f"{data.name or 'The measurement'} holds admittances above 1e9 S. Check its units.")
    complete = bool(square) or all(len(_named(data, letter)) != 9 for letter in ("y" if whole else "gc"))
    volts = [data[k] if k in data else data.voltage(k[:2]) - data.voltage("vs") for k in VOLTAGES]
    stated = any(name.startswith("v") for name in names)
    levels, first, which = np.unique(np.column_stack(volts).real.round(4) + 0.0, True, True, axis=0)
    sweeps = []
    for level in np.argsort(first):
        at = np.flatnonzero(which.ravel() == level)
        distinct, index, repeats = np.unique(freq[at], return_inverse=True, return_counts=True)
        mean = np.zeros((len(distinct), 4, 4), dtype=complex)
        np.add.at(mean, index, y[at] / repeats[index, None, None])
        if np.abs(mean[index] - y[at]).max() > 0.1 * np.abs(mean).max():
            raise UserError(
                f"{data.name or 'The measurement'} has different values at one bias and frequency. "
                "Name its bias columns vg, vd, vs and vb, and keep one device per file."
            )
        bias = dict(zip(VOLTAGES, levels[level].tolist(), strict=True)) if stated else {}
        sweeps.append(Sweep(distinct, mean, bias, bool(square), "freq" in data, whole or "ggg" in names, complete))
    return sweeps


def _with_left_out(sweeps: list[Sweep], data: Dataset, settings: FourTerminalSettings) -> list[Sweep]:
    if not (square := _square(data)):
        return sweeps
    lost = ~data.good & np.isfinite(data[square]).all(axis=(1, 2)) & (data["freq"].real > 0)
    try:
        others = _sweeps(data.select(lost), settings) if lost.any() else []
    except UserError:  # flagged readings need not make sense
        return sweeps
    return [replace(s, left_out=next((other for other in others if other.bias == s.bias), None)) for s in sweeps]


def read_sweeps(datasets: Sequence[Dataset], settings: FourTerminalSettings) -> tuple[list[Sweep], list[Notice]]:
    """The good points within the band."""
    sweeps: list[Sweep] = []
    for data in datasets:
        keep = data.good.copy()
        if "freq" in data:
            freq = data["freq"].real
            keep &= (freq > 0) & (freq >= (settings.f_low or 0)) & (freq <= (settings.f_high or np.inf))
        if keep.any():
            sweeps += _with_left_out(_sweeps(data.select(keep), settings), data, settings)
    if not sweeps:
        raise UserError("No usable point is left: all are flagged, at 0 Hz, or outside the band f_low to f_high.")
    notices = []
    if lost := sum(int((~data.good & (data.flags != Flag.OUTLIER)).sum()) for data in datasets):
        notices.append(Notice("points-left-out", f"{lost} point(s) are flagged or lack a value, and are left out."))
    if not all(sweep.complete for sweep in sweeps):
        text = "One terminal has no columns. Its elements follow from the sum rules, which therefore cannot be checked."
        notices.append(Notice("completed", text, "note"))
    return sweeps, notices
