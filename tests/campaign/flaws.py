"""Flaws of a bench that any generator can add to its readings. Each returns a new array."""

import numpy as np


def noisy(rng, y, relative, floor=0.0):
    return y * (1 + relative * rng.standard_normal(y.shape)) + floor * rng.standard_normal(y.shape)


def spiked(rng, y, count=2):
    """With `count` readings, anywhere, that are 1.3 to 10 times too large or too small."""
    y = np.array(y)
    at = rng.choice(len(y), count, replace=False)
    factors = np.exp(rng.uniform(np.log(1.3), np.log(10), count) * rng.choice([-1, 1], count))
    y[at] *= factors.reshape(-1, *[1] * (y.ndim - 1))
    return y


def clipped(y, limit):
    """As a source in compliance holds it, with no flag."""
    return np.clip(y, -limit, limit)


def range_stepped(y, boundary, gain):
    """The readings below `boundary` come from a range whose gain is wrong by the factor `gain`."""
    return np.where(np.abs(y) < boundary, y * gain, y)
