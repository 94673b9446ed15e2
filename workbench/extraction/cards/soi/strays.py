"""Finds the bad readings that the diagnosis cannot tell from a knee or a kink, by what a channel's current must do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.data import Array
from workbench.data.words import first_few
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Notice

_STRAY = 0.2  # the share by which a bad reading leaves its curve
_FALL = 0.15  # in the logarithm, from one point to the next; self-heating lowers a current far more slowly
_FOOT = 0.7  # V across the channel, below any kink


def without_strays(points: Points) -> Points:
    stray, regions = np.zeros(len(points), dtype=bool), points.regions
    for region, along in (("output", "vds"), ("transfer", "vgs")):
        for run in points.runs(regions[region] & regions["on"] & (points["id"] > 0)):
            stray[run[list(out_of_order(points[along][run], np.log(points["id"][run])))]] = True
    for run in points.runs(regions["output"] & regions["strong"] & (points["vds"] < _FOOT) & ~stray):
        stray[run[list(_off_the_foot(points["vds"][run[:4]], points["id"][run[:4]]))]] = True
    if not stray.any():
        return points
    names = first_few([points.files[int(file)] for file in np.unique(points["file"][stray])])
    notice = Notice("outliers", f"Further readings of Id leave their curves, and are left out in {names}.", "note")
    return replace(points, notices=(*points.notices, notice)).select(~stray)


def out_of_order(x: Array, logs: Array) -> Iterator[int]:
    """Where the current falls as the bias rises, blame the one of the two readings that its neighbours disown."""
    last = len(x) - 1
    for k in np.flatnonzero(np.diff(logs) < -_FALL).tolist() if last > 3 else ():
        # One of the two may be in order with the readings on both sides of the pair.
        low, high = logs[k - 1] if k else -np.inf, logs[k + 2] if k + 1 < last else np.inf
        wrong = [j for j in (k, k + 1) if not low - _FALL / 3 < logs[j] < high + _FALL / 3]
        if len(wrong) == 1:
            yield wrong[0]
        elif not wrong and 0 < k < last - 1:
            line = np.interp(x[[k, k + 1]], x[[k - 1, k + 2]], [low, high])
            yield k + int(np.argmax(np.abs(logs[[k, k + 1]] - line)))


def _off_the_foot(vds: Array, current: Array) -> Iterator[int]:
    """From the linear region into saturation, Vds / Id rises nearly along a straight line against Vds.

    Before a sharp knee it is flatter, so the first reading may lie anywhere from that line up to the second.
    """
    ohms = vds / current
    for k in range(2) if len(vds) == 4 else ():
        line = np.polyval(np.polyfit(np.delete(vds, k), np.delete(ohms, k), 1), vds)
        miss, flatter = np.abs(line / ohms - 1), k == 0 and line[0] < ohms[0] < ohms[1]
        if miss[k] > _STRAY and np.delete(miss, k).max() < _STRAY / 4 and not flatter:
            yield k
