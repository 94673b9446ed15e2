"""How a parameter is declared, with its limits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ParameterSpec:
    """One parameter of a model.

    - `bounds` limit the fit, and the values at which the parameter can be held.
    - A value outside `physical` is reported as unphysical.
    - A `log` parameter is positive and spans decades; it is fitted by its logarithm.
    - It is undetermined once its standard error exceeds `tolerance` times its size. Its size is its magnitude,
      but at least `scale`: give one where a value near zero is a meaningful answer.
    - `held` keeps it at `default` unless the user gives another value.
    - `settle` names the measurement that would determine it, worded to follow "Measure". If a setting is in
      the way instead, it is a whole sentence, with its full stop.
    - `typical` is the range that a slider should cover.
    - `aliases` are other spellings by which it can be held.
    """

    name: str
    unit: str
    help: str
    default: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
    physical: tuple[float, float] = (-math.inf, math.inf)
    log: bool = False
    scale: float = 0.0
    tolerance: float = 0.25
    held: bool = False
    settle: str = ""
    typical: tuple[float, float] | None = None
    aliases: tuple[str, ...] = ()

    def slider(self, value: float | None = None) -> tuple[float, float, bool]:
        """Return (low, high, logarithmic) for a slider that includes `value`; a logarithmic one excludes zero."""
        value = self.default if value is None or not math.isfinite(value) else value
        if self.typical:
            low, high = self.typical
        elif self.log:
            centre = value if value > 0 else self.default or 1.0
            low, high = centre / 30, centre * 30
        else:
            reach = max(abs(value), self.scale) or abs(self.default) or 1.0
            low, high = value - reach, value + reach
        low, high = max(low, self.bounds[0]), min(high, self.bounds[1])
        if value > 0 or not self.log:
            low, high = min(low, value), max(high, value)
        return low, high, self.log


def linear(
    name: str, unit: str, text: str, default: float, low: float, high: float, scale: float, settle: str, **more: Any
) -> ParameterSpec:
    """Declare a parameter that is fitted on a linear scale. `more` gives its other fields."""
    return ParameterSpec(name, unit, text, default, (low, high), scale=scale, settle=settle, **more)


def decades(
    name: str, unit: str, text: str, default: float, low: float, high: float, settle: str, **more: Any
) -> ParameterSpec:
    """Declare a parameter that is fitted by its logarithm. `more` gives its other fields."""
    return ParameterSpec(name, unit, text, default, (low, high), log=True, settle=settle, **more)


def respelt(values: Mapping[str, float], names: Mapping[str, str]) -> dict[str, float]:
    """Return `values` with each key that is in `names` replaced by the name given there."""
    return {names.get(name, name): value for name, value in values.items()}
