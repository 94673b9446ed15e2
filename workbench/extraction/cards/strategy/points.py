"""All the measured points of a staged fit in one table, so that a step can choose among them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.curves import PointTable
from workbench.extraction.core.result import Notice

LEFT_OUT = "left-out"
SAME_TEMPERATURE = 2.0
"""Measurements within this many kelvin count as made at one temperature."""


@dataclass(frozen=True, eq=False)
class Points(PointTable):
    """Columns hold one value per point, with the signs of an n device. `polarity` is -1 for a p device.

    - Always there: `file` and `device`, which index `files` and `devices`; `curve`, whose points are consecutive and
      in sweep order; and `temp` in °C.
    - Biases, sizes and measured quantities have lower-case names. What was not measured at a point is NaN.
    - `groups` are named choices of devices, such as "wide-long", and `regions` named choices of bias.
    - `floors` holds the noise floor of each measured quantity, and `facts` whatever holds for all points.
      A column such as `floor-id` takes the place of a quantity's floor where that differs from point to point.
      The fact "unseen" names parameters that no step frees, as these data could show them only by way of a misfit.
      The fact "absent" names those that belong to another form of the card, and so stay out of the result.
    """

    array_mappings = ("columns", "groups", "regions")

    columns: Mapping[str, Array]
    files: tuple[str, ...]
    devices: tuple[str, ...]
    polarity: int = 1
    groups: Mapping[str, Mask] = field(default_factory=dict)
    regions: Mapping[str, Mask] = field(default_factory=dict)
    floors: Mapping[str, float] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.columns["curve"])

    def __getitem__(self, name: str) -> Array:
        return self.columns[name] if name in self.columns else np.full(len(self), np.nan)

    @property
    def left_out(self) -> Mask:
        """The points of the group "left-out". They are kept from the fit, to test what the card predicts."""
        return self.groups.get(LEFT_OUT, np.zeros(len(self), dtype=bool))

    def runs(self, chosen: Array | None = None) -> list[Array]:
        """Return the rows of the chosen points, or of all, curve by curve."""
        rows = np.arange(len(self)) if chosen is None else np.arange(len(self))[chosen]
        return np.split(rows, np.flatnonzero(np.diff(self["curve"][rows])) + 1) if len(rows) else []


def stacked(blocks: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, Array]:
    """Join blocks of points into the columns `names`. A block may give one number for a column, or none for NaN."""
    shapes = [np.broadcast_shapes(*map(np.shape, block.values())) for block in blocks]
    return {
        name: np.concatenate([np.full(n, block.get(name, np.nan)) for block, n in zip(blocks, shapes, strict=True)])
        for name in names
    }
