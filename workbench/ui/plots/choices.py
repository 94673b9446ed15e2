"""What the user has chosen for each plot. The choices hold for any data on that plot, and after a restart."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict

from workbench.data.errors import UserError
from workbench.data.folders import user_folder, write_whole
from workbench.data.plot import Plot, Series

_MOST_REFERENCE_POINTS = 2000
_REFERENCE_COLORS = (6, 3, 4, 2)  # of the theme's curves; the first is grey


class _Stored(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants", defer_build=True)


class Pin(_Stored):
    """A marker. On other data it goes to the point of the same `trace` that is nearest in x."""

    trace: str
    x: float
    y: float


class Reference(_Stored):
    """Curves that stay on a plot for comparison."""

    name: str
    x: list[float]
    y: list[float]

    @staticmethod
    def of(name: str, series: Iterable[Series]) -> Reference:
        """Keep the sound points of these curves. A gap separates one curve from the next."""
        curves = [np.array([s.x, s.y], float)[:, ~s.flagged if s.flagged is not None else ...] for s in series]
        every = max(sum(each.shape[1] for each in curves) // _MOST_REFERENCE_POINTS, 1)
        x, y = np.hstack([part for each in curves for part in (each[:, ::every], np.full((2, 1), np.nan))])
        return Reference(name=name, x=x.tolist(), y=y.tolist())

    @cached_property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.x), np.array(self.y)


class Choices(_Stored):
    """`log` is by axis, and `limits` by the end of an axis, such as "x_low". `second` is the title of another plot.

    `line` has the two ends of a line fit, or none.
    """

    log: dict[str, bool] = {}
    limits: dict[str, float] = {}
    joined: bool = False
    hidden: list[str] = []
    second: str = ""
    markers: list[Pin] = []
    line: list[Pin] = []
    references: list[Reference] = []

    def reference_series(self) -> list[Series]:
        return [
            Series(*each.arrays, each.name, "guide", _REFERENCE_COLORS[number % len(_REFERENCE_COLORS)])
            for number, each in enumerate(self.references)
        ]


def plain_title(plot: Plot) -> str:
    """Return a plot's title without what says where its data come from."""
    return plot.title.removeprefix("Live: ").removeprefix("Data: ")


def choices_for(plot: Plot) -> Choices:
    """Return the choices of this plot, which `save_choices` stores once they have been changed."""
    known, key = _known(_path()), f"{plain_title(plot)}: {plot.y.label} ({plot.y.unit}) against {plot.x.label}"
    return known[key] if key in known else known.setdefault(key, Choices())


def save_choices() -> None:
    path = _path()
    made = {key: each.model_dump(exclude_defaults=True) for key, each in _known(path).items()}
    try:
        write_whole(path, json.dumps({key: each for key, each in made.items() if each}))
    except UserError as error:
        logging.getLogger(__name__).warning("The plots' choices hold only until the program ends. %s", error)


def _path() -> Path:
    return _in_home(os.environ.get("PROBE_WORKBENCH_HOME"))


@lru_cache(maxsize=1)  # every drawing asks, and `user_folder` goes to the disk
def _in_home(home: str | None) -> Path:
    return user_folder() / "plots.json"


@lru_cache(maxsize=1)
def _known(path: Path) -> dict[str, Choices]:
    with suppress(OSError, ValueError, AttributeError):
        return {key: Choices.model_validate(each) for key, each in json.loads(path.read_bytes()).items()}
    return {}
