"""What every emulated network analyzer does behind its command language: the sweep, its time and its noise."""

from dataclasses import dataclass

import numpy as np

from instruments.emulators.loads import Array, ComplexArray, RfLoad

_FLOOR_DBM_PER_HZ = -135.0
_POINT_SECONDS = 20e-6
_RETRACE_SECONDS = 0.01


@dataclass
class Stimulus:
    """A channel's settings. `spacing` is "LIN" or "LOG", `power` is in dBm and `bandwidth` in hertz."""

    start: float
    stop: float
    points: int = 201
    spacing: str = "LIN"
    power: float = -5.0
    bandwidth: float = 1000.0

    def frequencies(self) -> Array:
        """Return the frequencies. The synthesizer steps in whole hertz."""
        axis = (np.geomspace if self.spacing == "LOG" else np.linspace)(self.start, self.stop, self.points)
        return np.asarray(np.round(axis), dtype=float)

    def seconds(self) -> float:
        """Return the time of one sweep forward and one in reverse."""
        return 2 * (self.points * (1 / self.bandwidth + _POINT_SECONDS) + _RETRACE_SECONDS)


def measure(
    load: RfLoad | None, stimulus: Stimulus, rng: np.random.Generator, corrected: bool, averages: int, powered: bool
) -> ComplexArray:
    """Return S, shaped (points, 2, 2), with the receivers' noise. A load of None is open probes."""
    frequency = stimulus.frequencies()
    shape = (frequency.size, 2, 2)
    noise = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    if not powered:  # A ratio of two noises.
        return np.asarray(noise, dtype=complex)
    s = np.eye(2) if load is None else load.scattering(frequency, corrected)
    level = 10 ** ((_FLOOR_DBM_PER_HZ - stimulus.power) / 20) * np.sqrt(stimulus.bandwidth / averages)
    return np.asarray(s + level * noise, dtype=complex)
