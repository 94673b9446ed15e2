"""What the level 1 and BSIM1 cards share: first estimates by the square law, and currents at the points."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.cards.strategy.model import Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points


def threshold_and_gain(points: Points) -> tuple[float, float]:
    """Of the widest and longest device, near zero body bias: the threshold as of an n device, and µ·Cox in A/V²."""
    chosen = np.isfinite(points["id"] * points["vth"]) & (points["vds"] > 0) & (points["id"] > 0)
    masks = [
        points.groups.get("wide-long"),
        *(points.regions.get(name) for name in ("nominal", "vb0", "strong", "linear")),
    ]
    for mask in masks:
        if mask is not None and (chosen & mask).any():
            chosen &= mask
    best = points.select(chosen & (points["vgs"] > points["vth"]))
    if not len(best):
        return 0.5, 1e-4
    drive = best["vgs"] - best["vth"]
    across = np.minimum(best["vds"], drive)
    gain = best["id"] * best["l"] / (best["w"] * best["m"] * (drive - across / 2) * across)
    return float(np.median(best["vth"])), float(np.median(gain))


def evaluator(
    current: Callable[[Values, Points], Array],
) -> Callable[[Sequence[Values], Points, Poll], list[Quantities]]:
    """`CardModel.evaluate` for a model of the drain current alone."""

    def evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> list[Quantities]:
        absent = dict.fromkeys(("cj", "cgg", "cgd", "cgc"), np.full(len(points), np.nan))
        results: list[Quantities] = []
        for card in cards:
            poll()
            with np.errstate(all="ignore"):
                results.append(absent | {"id": current(card, points)})
        return results

    return evaluate
