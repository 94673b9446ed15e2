"""Chooses the points of a diode I-V fit: columns, forward direction, leakage and window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.extraction.core.diagnosis.smoothness import departures
from workbench.extraction.core.diagnosis.stray import Stray, under_junction
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc.diode_iv.direct import MIN_POINTS, find_window

_EDGE = 1e-6  # V; sweeps reach their values only to rounding
_REVERSE = 0.1  # V; up to this reverse bias, the current says what leaks in forward bias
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
    """All points by rising forward voltage, with forward current positive and less the `stray` current.

    `used` marks the points of the fit, and `chosen` those that it takes if the user sets no window. The noise is
    `floor` amperes, and the fraction `ripple` of the current. A window whose foot the user sets is fitted `as_read`,
    unless the stray current spoils all of it.
    """

    v: Array
    i: Array
    good: Mask
    used: Mask
    chosen: Mask
    stray: Stray
    floor: float
    ripple: float
    as_read: bool
    notices: tuple[Notice, ...]

    @property
    def fitted(self) -> Array:
        return self.i + self.as_read * self.stray.removed(self.v)


class _Side(NamedTuple):
    """The forward current less its stray part, the noise floor, and the voltages between which the model holds."""

    i: Array
    stray: Stray
    floor: float
    window: tuple[float, float]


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
    sides = [(sign, found) for sign in signs if (found := _side(sign * v, i, good, vt, quick))]
    if not sides:
        raise UserError(
            f"The current of {name} nowhere rises exponentially with voltage over a decade and five points, as a "
            "diode's does. Check for open or shorted probes, and sweep into forward bias in finer steps."
        )
    # Breakdown is steep too, but sets in at a higher voltage.
    sign, (i, stray, floor, (low, high)) = min(sides, key=lambda side: side[1].window[0])
    v = sign * v + 0.0

    notices = []
    if sign < 0 and settings.forward == "auto":
        text = f"{name} conducts at negative voltage, so that is taken as forward bias."
        notices.append(Notice("sign-reversed", f"{text} The setting “forward” overrides this.", "note"))
    chosen = good & (v >= low - _EDGE) & (v <= high + _EDGE) & (i > 0)
    if settings.vmin is not None or settings.imin is not None:
        low = settings.vmin or 0.0
    if settings.vmax is not None or settings.imax is not None:
        high = np.inf if settings.vmax is None else settings.vmax
    used = good & (v > _EDGE) & (v >= low - _EDGE) & (v <= high + _EDGE)
    as_read = settings.vmin is not None or settings.imin is not None
    as_read = as_read and bool(np.abs(stray.removed(v[used])).max(initial=0.0) <= 0.01 * i[used].max(initial=0.0))
    read = i + as_read * stray.removed(v)
    used &= (np.minimum(i, read) > 0) & (read >= (settings.imin or 0.0)) & (read <= (settings.imax or np.inf))
    if (count := len(np.unique(v[used]))) < MIN_POINTS:
        raise UserError(
            f"The fit window of {name} has {count} usable point(s); the fit needs {MIN_POINTS}. The data reach "
            f"{v[good].max():.3g} V and {i[good].max():.3g} A forward: set vmin and vmax, or imin and imax."
        )
    if not as_read and abs(stray.removed(low)) > max(0.01 * i[used].min(), 10 * floor):
        notices.append(stray.notice("The current", float(v[used].min())))
    order = np.argsort(v, kind="stable")
    v, i, good, used, chosen = (each[order] for each in (v, i, good, used, chosen))
    return Curve(v, i, good, used, chosen, stray, floor, _ripple(v[chosen], i[chosen]), as_read, tuple(notices))


def _ripple(v: Array, i: Array) -> float:
    v, first = np.unique(v, return_index=True)
    rough = np.abs(departures(v, np.log(i[first]))) if len(v) >= 5 else np.zeros(1)
    return max(1.48 * float(np.median(rough)), 1e-3)


def _side(v: Array, i: Array, good: Mask, vt: float, quick: bool) -> _Side | None:
    """None unless a diode turns on at positive `v`."""
    on = good & (v > _EDGE)
    if on.sum() < MIN_POINTS:
        return None
    top = np.argsort(np.where(on, v, -np.inf), kind="stable")[-3:]
    i = i * (np.sign(np.median(i[top])) or 1.0)
    at = np.flatnonzero(good & (v > -_REVERSE))
    at = at[np.unique(v[at], return_index=True)[1]]
    stray = under_junction(v[at], i[at], vt)
    # A current that is nearly all leakage and offset is no diode's.
    if stray.shown and stray(v[at[-1]]) > 0.5 * i[at[-1]]:
        return None
    i = i - stray.removed(v)
    backward = -i[on & (i < 0)]
    floor = float(np.median(backward)) if len(backward) > 1 else 0.0
    at = np.flatnonzero(on & (i > 3 * np.maximum(floor, stray.error(v) * stray.shown)))
    at = at[np.argsort(v[at], kind="stable")]
    window = find_window(v[at], i[at], vt, floor, quick)
    return window and _Side(i, stray, max(floor, min(stray.noise, 1e-3 * float(i[at].max()))), window)
