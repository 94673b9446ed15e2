"""Reads the largest transistor by the square law, from which the recipes for MOS cards start."""

from __future__ import annotations

import numpy as np

from workbench.data import Mask
from workbench.extraction.cards.strategy.points import Points


def threshold_and_gain(points: Points) -> tuple[float, float]:
    """Estimate the largest device's threshold, with an n device's sign, and µ·Cox in A/V², by the square law."""
    chosen = np.isfinite(points["id"] * points["vth"]) & (points["vds"] > 0) & (points["id"] > 0)
    regions = map(points.regions.get, ("nominal", "vb0", "strong", "linear"))
    chosen = narrowed(chosen, points.groups.get("wide-long"), *regions)
    best = points.select(chosen & (points["vgs"] > points["vth"]))
    if not len(best):
        return 0.5, 1e-4
    drive = best["vgs"] - best["vth"]
    across = np.minimum(best["vds"], drive)
    gain = best["id"] * best["l"] / (best["w"] * best["m"] * (drive - across / 2) * across)
    return float(np.median(best["vth"])), float(np.median(gain))


def narrowed(chosen: Mask, *preferences: Mask | None) -> Mask:
    """Narrow the chosen points by each preference in turn, unless that would leave none."""
    for preference in preferences:
        if preference is not None and (chosen & preference).any():
            chosen = chosen & preference
    return chosen
