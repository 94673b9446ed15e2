"""What an LCR meter is asked to do, in terms that hold for every model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from instruments.errors import OutOfRange

Integration = Literal["short", "medium", "long"]


@dataclass(frozen=True)
class ImpedancePlan:
    """Every bias at every frequency. `inner` says which of the two runs along a curve.

    Bias is that of the high terminal against the low one. `level` is in volts rms, `cable` in metres (None keeps
    the meter's setting), and `correct` applies the open and short correction that the meter has stored.
    """

    biases: tuple[float, ...]
    frequencies: tuple[float, ...]
    inner: Literal["bias", "frequency"] = "bias"
    function: str = "CPG"
    level: float = 0.025
    integration: Integration = "medium"
    averages: int = 1
    hold: float = 0.0
    delay: float = 0.0
    cable: float | None = None
    correct: bool = True


@dataclass(frozen=True)
class ImpedanceBlock:
    """Consecutive points of one curve. `frequency` is the one that the meter really used.

    `a` and `b` are the function's two readings: Cp and G for "CPG". A value that was not obtained is NaN, and its
    point is flagged.
    """

    curve: int
    bias: NDArray[np.float64]
    frequency: NDArray[np.float64]
    a: NDArray[np.float64]
    b: NDArray[np.float64]
    flags: NDArray[np.uint16]


def check_cable(cable: float | None) -> None:
    if cable not in (None, 0, 1, 2, 4):
        raise OutOfRange(f"The cable length is {cable:g} m; the instrument allows 0, 1, 2 or 4 m.")
