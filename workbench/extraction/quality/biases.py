"""Tells, for the points of any family, which columns drive the device and which of them a curve sweeps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.strategy.model import Family
from workbench.extraction.cards.strategy.points import Points

_DERIVED = ("vth", "vov")
_STILL = 1e-3  # V, or as a share of a current or a frequency


def readings(family: Family) -> dict[str, str]:
    """Return the direct currents and voltages that the family measures, each with its unit."""
    plain = (target for target in family.targets if not (target.along or target.figure))
    found = {target.quantity: target.unit for target in plain if target.unit in ("A", "V")}
    return dict(sorted(found.items(), key=lambda pair: pair[1]))


def drives(family: Family, points: Points) -> list[str]:
    """Return the columns of voltages and forced currents."""
    others = {*_DERIVED, *(target.quantity for target in family.targets)}
    names = (name for name in dict.fromkeys([*family.ranges, *points.columns]) if name in points.columns)
    return [name for name in names if name not in others and (name.startswith("v") or "forced" in name)]


def unit_of(column: str) -> str:
    return {"freq": "Hz", "temp": "°C"}.get(column, "V" if column.removeprefix("measured-").startswith("v") else "A")


def label_of(column: str) -> str:
    name = column.removeprefix("measured-").removeprefix("forced-").removesuffix("_forced")
    short = name.capitalize() if len(name) <= 3 else f"{name[0].upper()}({name[1:]})"
    return {"freq": "Frequency", "temp": "Temperature"}.get(name, short)


def axis_of(column: str, log: bool = False) -> Axis:
    return Axis(label_of(column), unit_of(column), log)


def varies(column: str, values: Array) -> bool:
    return bool(np.ptp(values) > _STILL * (1 if unit_of(column) in ("V", "°C") else np.abs(values).max()))


def swept(points: Points, run: Array, columns: list[str]) -> str:
    """Return the column that a curve sweeps, or "". Of several that move, it is the one with the most even steps."""
    if stated := points.facts.get("along"):
        return str(stated[int(points["curve"][run[0]])])

    def uneven(name: str) -> float:
        steps = np.diff(points[name][run])
        return 0.0 if name == "freq" or "forced" in name else round(float(steps.std() / np.abs(steps).mean()), 2)

    moving = [name for name in ("freq", *columns) if varies(name, points[name][run])]
    return min(moving, key=uneven, default="")


def in_words(biases: Mapping[str, float], polarity: int) -> str:
    """Return "Vds = 50 mV, Vbs = 0 V", with the device's own signs."""

    def value(name: str, given: float) -> str:
        signed = given if name in ("freq", "temp") else polarity * given
        return format_quantity((round(signed, 4) if unit_of(name) == "V" else signed) + 0.0, unit_of(name), 3)

    return ", ".join(f"{label_of(name)} = {value(name, given)}" for name, given in biases.items())


def worth_naming(column: str, value: float) -> bool:
    """A grounded substrate, or any other terminal that only stays at zero, goes without saying."""
    return bool(value) or column in ("vgs", "vds", "vbs", "vbe", "vbc", "vce")


def held(points: Points, run: Array, columns: list[str]) -> dict[str, float]:
    """Return the biases that a curve holds constant."""
    still = (name for name in columns if np.isfinite(points[name][run]).all() and not varies(name, points[name][run]))
    return {name: value for name in still if worth_naming(name, value := float(points[name][run[0]]))}
