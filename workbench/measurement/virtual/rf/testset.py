"""The network analyzer before correction: an error box at each port, and the switch's imperfect terminations."""

import numpy as np

from workbench.data.dataset import Array
from workbench.rf.twoport import entries, matrix


def _wave(frequency: Array, size: float, delay: float, phase: float = 0.0) -> Array:
    return np.asarray(size * np.exp(1j * (phase - 2 * np.pi * frequency * delay)))


def error_boxes(frequency: Array) -> tuple[Array, Array]:
    """S of the box before the device and of the one after it. The receivers' gains make them non-reciprocal."""
    f, loss = frequency, np.exp(-0.06 * np.sqrt(frequency / 1e9))
    return (
        matrix(
            _wave(f, 0.05, 40e-12, 0.6),
            loss * _wave(f, 0.88, 150e-12, 0.2),
            loss * _wave(f, 0.95, 150e-12),
            _wave(f, 0.11, 65e-12, -1.1),
        ),
        matrix(
            _wave(f, 0.09, 80e-12, 2.0),
            loss * _wave(f, 0.93, 185e-12),
            loss * _wave(f, 0.84, 185e-12, -0.3),
            _wave(f, 0.04, 55e-12, -2.3),
        ),
    )


def switch_terms(frequency: Array) -> tuple[Array, Array]:
    """Forward, a2/b2 while port 1 drives, and reverse, a1/b1 while port 2 drives."""
    return _wave(frequency, 0.12, 110e-12, 0.9), _wave(frequency, 0.09, 130e-12, -1.7)


def uncorrected(frequency: Array, s: Array) -> Array:
    """The ratios that the receivers read with `s` between the probe tips."""
    before, after = error_boxes(frequency)
    a, b, c, d = entries(_cascade(_cascade(before, s), after))
    forward, reverse = switch_terms(frequency)
    onward, back = c / (1 - d * forward), b / (1 - a * reverse)
    return matrix(a + b * forward * onward, back, onward, d + c * reverse * back)


def _cascade(first: Array, second: Array) -> Array:
    (a, b, c, d), (e, f, g, h) = entries(first), entries(second)
    k = 1 / (1 - d * e)
    return matrix(a + b * c * e * k, b * f * k, c * g * k, h + f * g * d * k)
