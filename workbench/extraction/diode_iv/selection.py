"""Chooses the points of a diode I-V fit: columns, forward direction, compliance and window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.extraction.diode_iv.direct import MIN_POINTS, find_window
from workbench.extraction.result import Notice

_EDGE = 1e-6  # V; sweeps reach their values only to rounding
_AUTO = "blank to follow the data."


class DiodeSettings(Settings):
    vmin: float | None = setting(None, "Fit from", "V", help=f"Lowest forward voltage in the fit; {_AUTO}")
    vmax: float | None = setting(None, "Fit to", "V", help=f"Highest forward voltage in the fit; {_AUTO}")
    imin: float | None = setting(None, "Least current", "A", gt=0, help=f"Lowest current in the fit; {_AUTO}")
    imax: float | None = setting(None, "Most current", "A", gt=0, help=f"Highest current in the fit; {_AUTO}")
    forward: Literal["auto", "positive", "negative"] = setting(
        "auto", "Forward bias is", help="The sign of forward bias in the data; auto takes the side that turns on first."
    )
    current: str = setting(
        "", "Current column", group="Advanced", help="Which of several currents to fit; blank for the one that suits."
    )

    @model_validator(mode="after")
    def _window(self) -> Self:
        self.require_below("vmin", "vmax")
        self.require_below("imin", "imax")
        return self


@dataclass(frozen=True, eq=False)
class Curve:
    """All points by rising forward voltage, with forward current positive. `used` marks those of the fit."""

    v: Array
    i: Array
    good: Mask
    used: Mask
    notices: tuple[Notice, ...]


def _columns(data: Dataset, unit: str) -> list[str]:
    named = (k for k, u in data.units.items() if u == unit or (not u and k[:1] == {"V": "v", "A": "i"}[unit]))
    return [k for k in named if data[k].ndim == 1 and np.isrealobj(data[k])]


def voltage_column(data: Dataset) -> str | None:
    """`v`, or the only terminal that is not at 0 V."""
    names = _columns(data, "V")
    driven = ["v"] if "v" in names else [k for k in names if np.nan_to_num(data[k]).any()]
    return driven[0] if len(driven) == 1 else None


def accepts(data: Dataset) -> bool:
    driven = voltage_column(data)
    if driven is None or not _columns(data, "A") or "freq" in data:
        return False
    return not _transistor(data, driven)


def _transistor(data: Dataset, driven: str) -> bool:
    """Whether the driven terminal controls a current that another one collects."""
    if driven in ("vg", "vgs"):
        return "id" in data and "ig" not in data
    collected = {"ve": "ic", "vc": "ie", "vbe": "ic"}.get(driven, "")
    if collected not in data or "ib" not in data:
        return False
    return bool(np.nansum(np.abs(data[collected])) > 0.05 * np.nansum(np.abs(data["ib"])))


def uses(data: Dataset) -> list[str]:
    return [voltage_column(data) or "v", *_columns(data, "A")]


def _current(data: Dataset, wanted: str) -> Array:
    """Of the terminals that carry the diode's current, the one with the lowest floor."""
    names = _columns(data, "A")
    if wanted:
        if wanted.lower() not in names:
            raise SettingError("current", f"the currents of {data.name or 'the measurement'} are {', '.join(names)}")
        return data[wanted.lower()]
    if "i" in names or not data.good.any():
        return data["i" if "i" in names else names[0]]
    size = {k: np.abs(data[k][data.good]) for k in names}
    most = max(i.max() for i in size.values())
    return data[min((k for k in names if size[k].max() >= 0.5 * most), key=lambda k: np.quantile(size[k], 0.1))]


def select(datasets: Sequence[Dataset], settings: DiodeSettings, vt: float, quick: bool = False) -> Curve:
    name = ", ".join(data.name for data in datasets if data.name) or "The measurement"
    v = np.concatenate([data[voltage_column(data) or "v"] for data in datasets])
    i = np.concatenate([_current(data, settings.current) for data in datasets])
    good = np.concatenate([data.good for data in datasets])
    if not good.any():
        raise UserError(f"Every point of {name} is flagged, so none can be fitted. Check for a short circuit.")
    if not i[good].any():
        raise UserError(f"{name} holds no current: every value is zero. Check the contact.")
    signs = {"auto": (1, -1), "positive": (1,), "negative": (-1,)}[settings.forward]
    sides = [(sign, *found) for sign in signs if (found := _side(sign * v, i, good, vt, quick))]
    if not sides:
        raise UserError(
            f"The current of {name} nowhere rises exponentially with voltage over a decade and five points, as a "
            "diode's does. Check for open or shorted probes, and sweep into forward bias in finer steps."
        )
    # Breakdown is steep too, but sets in at a higher voltage.
    sign, i, clamped, (low, high) = min(sides, key=lambda side: side[3][0])
    v = sign * v + 0.0

    notices = []
    if sign < 0 and settings.forward == "auto":
        text = f"{name} conducts at negative voltage, so that is taken as forward bias."
        notices.append(Notice("sign-reversed", f"{text} The setting “forward” overrides this."))
    if clamped.any():
        text = f"{clamped.sum()} points stay at {i[clamped].max():.3g} A, as in compliance, and were left out."
        notices.append(Notice("compliance", text))
    good = good & ~clamped
    if settings.vmin is not None or settings.imin is not None:
        low = settings.vmin or 0.0
    if settings.vmax is not None or settings.imax is not None:
        high = np.inf if settings.vmax is None else settings.vmax
    used = good & (v > _EDGE) & (v >= low - _EDGE) & (v <= high + _EDGE)
    used &= (i > 0) & (i >= (settings.imin or 0.0)) & (i <= (settings.imax or np.inf))
    if (count := len(np.unique(v[used]))) < MIN_POINTS:
        raise UserError(
            f"The fit window of {name} has {count} usable point(s); the fit needs {MIN_POINTS}. The data reach "
            f"{v[good].max():.3g} V and {i[good].max():.3g} A forward: set vmin and vmax, or imin and imax."
        )
    order = np.argsort(v, kind="stable")
    return Curve(v[order], i[order], good[order], used[order], tuple(notices))


def _side(v: Array, i: Array, good: Mask, vt: float, quick: bool) -> tuple[Array, Mask, tuple[float, float]] | None:
    """Forward current, the points in compliance and the window, if a diode turns on at positive `v`."""
    on = good & (v > _EDGE)
    if on.sum() < MIN_POINTS:
        return None
    i = i * np.sign(i[on][np.abs(i[on]).argmax()])
    clamped = on & (i >= 0.998 * i[on].max())
    if np.ptp(v[clamped]) < 0.01 * v[clamped].max():
        clamped[:] = False
    backward = -i[on & (i < 0)]
    floor = float(np.median(backward)) if len(backward) > 1 else 0.0
    at = np.flatnonzero(on & ~clamped & (i > 3 * floor))
    at = at[np.argsort(v[at], kind="stable")]
    window = find_window(v[at], i[at], vt, floor, quick)
    return window and (i, clamped, window)
