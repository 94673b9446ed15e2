"""One value from several curves that should each give the same, and the curves that disagree."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.dataset import Mask


@dataclass(frozen=True, eq=False)
class Consensus:
    """`noise` is the error that the curves' own errors give, and `spread` what their disagreement adds.

    `dissenting` marks the curves that were left out, because most others agree with each other and not with them.
    """

    value: float
    noise: float
    spread: float
    dissenting: Mask


def consensus(values: ArrayLike, errors: ArrayLike, slack: float = 0.1) -> Consensus:
    """A mean in which no curve can outvote the others by its small error. Curves may differ by the fraction `slack`."""
    y, e = np.asarray(values, float), np.asarray(errors, float)
    centre = float(np.median(y))
    usual = 1.48 * float(np.median(np.abs(y - centre)))
    dissenting = (np.abs(y - centre) > np.maximum(4 * np.hypot(usual, e), slack * abs(centre))) & (len(y) > 2)
    y, e = y[~dissenting], np.maximum(e[~dissenting], 1e-9 * abs(centre) + 1e-100)
    between = float(np.var(y))
    for _ in range(20):  # the variance between curves that their own errors leave unexplained
        weights = 1 / (e**2 + between)
        mean = float(weights @ y / weights.sum())
        excess = (y - mean) ** 2 * len(y) / max(len(y) - 1, 1) - e**2
        between = max(float(weights**2 @ excess / (weights**2).sum()), 0.0)
    noise = math.sqrt(float(weights**2 @ e**2)) / float(weights.sum())
    return Consensus(mean, noise, math.sqrt(between), dissenting)
