"""What a network analyzer is asked to do, in terms that hold for every model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class NetworkPlan:
    """A full two-port sweep. `power` is in dBm and `bandwidth`, the IF bandwidth, in hertz.

    `correction` is the instrument's own calibration: "keep" leaves it as it is, and "off" asks for raw data.
    """

    start: float
    stop: float
    points: int
    spacing: Literal["linear", "log"] = "linear"
    power: float = -20.0
    bandwidth: float = 1000.0
    averages: int = 1
    correction: Literal["keep", "off"] = "keep"

    def frequencies(self) -> NDArray[np.float64]:
        """Return the nominal frequencies. Data carry those that the instrument reports."""
        return (np.geomspace if self.spacing == "log" else np.linspace)(self.start, self.stop, self.points)


@dataclass(frozen=True)
class NetworkBlock:
    """One sweep. `s` is shaped (points, 2, 2), with S21 at [:, 1, 0]. `corrected` is by the instrument itself.

    `cautions` are for the user, such as that the calibration is interpolated. Every sweep of a run carries them.
    """

    frequency: NDArray[np.float64]
    s: NDArray[np.complex128]
    flags: NDArray[np.uint16]
    corrected: bool
    cautions: tuple[str, ...] = ()
