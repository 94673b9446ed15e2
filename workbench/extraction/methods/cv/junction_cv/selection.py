"""Chooses the points of a junction C-V fit: forward direction, frequency and window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.structure import passes
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting
from workbench.rf.biases import Column

MIN_BIASES = 5
_EDGE = 1e-6  # V; sweeps reach 0 V only to rounding
_LARGEST = 1e-3  # F
_FLAT = 1e-3  # a smaller relative change over the window is no junction's
_DIFFERENT = 0.01  # relative difference between curves that is worth a warning
_BAND = "The band of cold S-parameters over which C is averaged; both blank for 1 to 10 GHz."


class JunctionSettings(Settings):
    vmin: float | None = setting(None, "Fit from", "V", help="Lowest forward voltage in the fit; blank for no limit.")
    vmax: float = setting(0.0, "Fit to", "V", help="Highest forward voltage in the fit; 0 V fits reverse bias only.")
    forward: Literal["auto", "positive", "negative"] = setting(
        "auto", "Forward bias is", help="The sign of forward bias in the data; auto takes the side where C rises."
    )
    freq: float | None = setting(
        None, "Frequency", "Hz", gt=0, help="Which of several frequencies to fit; blank for the one with least loss."
    )
    junction: Literal["auto", "be", "bc", "cs", "db"] = setting(
        "auto",
        "Junction",
        group="Advanced",
        help="Of cold S-parameters: base-emitter, base-collector, collector-substrate or drain-body.",
    )
    f_low: float | None = setting(None, "Average from", "Hz", gt=0, group="Advanced", help=_BAND)
    f_high: float | None = setting(None, "Average to", "Hz", gt=0, group="Advanced", help=_BAND)
    column: Column = column_setting("Advanced")
    bare: bool = bare_setting("Advanced")

    @model_validator(mode="after")
    def _window(self) -> Self:
        if self.vmin is not None and self.vmin >= self.vmax:
            raise SettingError("vmin", f"must be below vmax, which is {format_quantity(self.vmax, 'V')}")
        return self


@dataclass(frozen=True, eq=False)
class Structure:
    """One measurement. `v` is forward voltage; `chosen` marks the fitted frequency, `used` the fitted points."""

    data: Dataset
    name: str
    v: Array
    c: Array
    chosen: Mask
    used: Mask
    freq: float | None
    notices: tuple[Notice, ...]

    @property
    def size(self) -> tuple[float, float]:
        """Area and perimeter; zero where they are not stated."""
        return self.data.meta.get("AREA") or 0.0, self.data.meta.get("PERIM") or 0.0

    @property
    def points(self) -> tuple[Array, Array]:
        return self.v[self.used], self.c[self.used]


def select(data: Dataset, settings: JunctionSettings) -> Structure:
    name, v, c = data.name or "The measurement", data["v"], data["c"]
    if not data.good.any():
        raise UserError(f"Every point of {name} is flagged, so none can be fitted.")
    freq = _frequency(data, name, settings.freq)
    chosen = data["freq"] == freq if freq is not None else np.ones(len(data), dtype=bool)
    good = chosen & data.good & (c > 0)
    if 2 * good.sum() <= (chosen & data.good).sum():
        raise UserError(f"{name} holds no capacitance: most values are zero or negative. Check contact and correction.")
    if (usual := float(np.median(c[good]))) > _LARGEST:
        raise UserError(f"{name} reads {usual:.3g} F, which no junction has. State the column's unit, as in “c (pF)”.")
    _require_biases(v[good], f"{name} has", "")

    notices = []
    if settings.forward == "negative" or (settings.forward == "auto" and _trend(v[good], c[good]) < 0):
        v = 0.0 - v
        if settings.forward == "auto":
            text = f"The capacitance of {name} rises towards negative voltage, so that is taken as forward bias."
            notices.append(Notice("sign-reversed", f"{text} The setting “forward” overrides this."))
    inside = (v <= settings.vmax + _EDGE) & (v >= (-np.inf if settings.vmin is None else settings.vmin - _EDGE))
    used = good & inside
    span = f"{format_quantity(v[good].min(), 'V')} to {format_quantity(v[good].max(), 'V')}"
    _require_biases(
        v[used], f"The fit window of {name} has", f" Its forward voltage runs from {span}: set vmin and vmax."
    )
    if abs(trend := _trend(v[used], c[used])) < max(_FLAT / 2, 4 * _noise(v[used], c[used]) / np.sqrt(used.sum() / 2)):
        raise UserError(
            f"The capacitance of {name} does not change with bias in the fit window, as a junction's does. "
            "Check the contact, or sweep a wider range."
        )
    if trend < 0:
        text = f"The capacitance of {name} rises with reverse bias, which a junction's does not."
        notices.append(Notice("not-a-junction", f"{text} Check the device and the setting “forward”."))
    if dropped := int((chosen & data.good & inside & (c <= 0)).sum()):
        notices.append(Notice("points-left-out", f"{dropped} point(s) of {name} are not above 0 F and were left out."))
    notices += _hysteresis(name, v[used], c[used])
    if freq is not None:
        notices += _dispersion(data, name, v, used, inside, freq)
    return Structure(data, name, v, c, chosen, used, freq, tuple(notices))


def difference(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """The typical relative difference of two (v, c) curves where their biases overlap; 0 if they do not."""
    order = np.argsort(first[0])
    other = np.interp(second[0], first[0][order], first[1][order], left=np.nan, right=np.nan)
    ratio = (second[1] / other)[np.isfinite(other)]
    return abs(float(np.median(ratio)) - 1) if len(ratio) else 0.0


def _require_biases(v: Array, subject: str, advice: str) -> None:
    if (count := len(np.unique(v.round(6)))) < MIN_BIASES:
        raise UserError(f"{subject} {count} usable bias point(s); the fit needs {MIN_BIASES}.{advice}")


def _trend(v: Array, c: Array) -> float:
    """How much ln C rises over half of the sweep. A median, since C can be anything in strong forward bias."""
    logs, half = np.log(c[np.argsort(v, kind="stable")]), len(c) // 2
    return float(np.median(logs[-half:] - logs[:half]))


def _noise(v: Array, c: Array) -> float:
    """The relative scatter from point to point."""
    logs = np.log(c[np.argsort(v, kind="stable")])
    return float(1.48 * np.median(np.abs(np.diff(logs, 3))) / np.sqrt(20))


def _frequency(data: Dataset, name: str, wanted: float | None) -> float | None:
    """The least lossy of the fully swept frequencies: leakage spoils C at low ones, series resistance at high ones."""
    if "freq" not in data:
        return None
    freqs, counts = np.unique(data["freq"][data.good], return_counts=True)
    if wanted is not None:
        nearest = float(freqs[np.argmin(np.abs(freqs - wanted))])
        if abs(nearest - wanted) > 0.05 * wanted:  # an LCR meter takes the nearest frequency that it has
            listed = ", ".join(format_quantity(f, "Hz") for f in freqs[:12]) + (", …" if len(freqs) > 12 else "")
            raise SettingError("freq", f"{name} was not measured there, but at {listed}")
        return nearest
    freqs = freqs[counts >= 0.8 * counts.max()]
    if "g" not in data or len(freqs) == 1 or counts.max() < MIN_BIASES or not data["g"].any():
        return float(freqs[np.argmin(np.abs(np.log(np.maximum(freqs, 1.0) / 1e6)))])
    with np.errstate(all="ignore"):
        loss = np.nan_to_num(np.abs(data["g"] / (data["freq"] * data["c"])), nan=np.inf)
    return float(min(freqs, key=lambda f: np.median(loss[data.good & (data["freq"] == f)])))


def _hysteresis(name: str, v: Array, c: Array) -> list[Notice]:
    number = passes(v)
    if number is None or not 0 < number[-1] < len(v) / 3:
        return []
    first, last = number == 0, number == number[-1]
    gap = difference((v[first], c[first]), (v[last], c[last]))
    if last.sum() < 3 or gap < _DIFFERENT:
        return []
    text = f"The first and last sweep of {name} differ by {100 * gap:.2g} %, and the fit runs between them."
    return [Notice("sweeps-differ", f"{text} Traps, drift or too short a delay can cause this.")]


def _dispersion(data: Dataset, name: str, v: Array, used: Mask, inside: Mask, freq: float) -> list[Notice]:
    usable, c = data.good & inside, data["c"]
    others = [f for f in np.unique(data["freq"][usable]).tolist() if f != freq]
    gaps = {}
    for other in others:
        there = usable & (data["freq"] == other)
        gaps[other] = difference((v[used], c[used]), (v[there], c[there]))
    if not gaps or gaps[worst := max(gaps, key=gaps.__getitem__)] < _DIFFERENT:
        return []
    text = (
        f"{name} is fitted at {format_quantity(freq, 'Hz')}; at {format_quantity(worst, 'Hz')} its capacitance differs "
        f"by {100 * gaps[worst]:.2g} %. Series resistance, leakage or traps can cause this. The setting “freq” chooses."
    )
    return [Notice("frequency-dependent", text)]
