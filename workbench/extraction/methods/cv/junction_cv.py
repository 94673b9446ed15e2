"""junction-cv: the depletion capacitance of one junction, or its area and perimeter parts from several.

    C = CPAR + CJ0 / (1 − V/VJ)^M
    C = CPAR + AREA · CJ / (1 − V/VJ)^M + PERIM · CJSW / (1 − V/PHP)^MJSW

The direct estimate is the regression of D. Céli, "How to Avoid HICUM/L2 v2.24?", and a least-squares fit of the
relative error refines it. The law holds where the junction neither conducts nor punches through, and for a doping that
follows a power of the depth. The curve comes from an LCR meter, or from the S-parameters of a transistor biased off.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from workbench.data import Array, Dataset, Mask, MissingMetadata, UserError
from workbench.data.columns import unit_of
from workbench.data.errors import SettingError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.structure import passes
from workbench.extraction.core.curves import fit_window, good_points, guide, measured_series, name_of, stated, within
from workbench.extraction.core.diagnosis import RANGE_STEP, diagnose
from workbench.extraction.core.diagnosis.range_steps import step_in_residuals
from workbench.extraction.core.fitting import Evidence, Fit, Flaw, Nuisance, assess, fit, poor_fit, regress, solve
from workbench.extraction.core.flaws import STRAY_CAPACITANCE
from workbench.extraction.core.method import Check, Method, ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result, Status
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv import sweeps
from workbench.extraction.methods.cv.series_resistance import Resistance, from_conductance, inner_capacitance
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting, is_device, source_notices
from workbench.models.builtin.junction import FC_LIMIT, capacitance, depletion, diode_card
from workbench.rf import cold
from workbench.rf.biases import Biases, Column, levels, stack
from workbench.rf.deembedding import named_role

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
            raise SettingError("vmin", f"must be below “Fit to”, which is {format_quantity(self.vmax, 'V')}")
        return self


_WIDER = "over a wider range of bias"
_SHAPES = "structures that differ more in their ratio of perimeter to area"


def _potential(name: str, help: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "V", help, 0.7, (0.02, 20), (0.1, 3.5), tolerance=0.2, settle=settle, typical=(0.2, 1.5))


def _grading(name: str, help: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "", help, 0.33, (0, 5), (0, 1), tolerance=0.2, settle=settle, typical=(0.02, 0.9))


PARAMETERS = (
    ParameterSpec("CJ0", "F", "Junction capacitance at 0 V.", 1e-12, (0, 1), log=True, tolerance=0.1, settle=_WIDER),
    ParameterSpec("CJ", "F/m²", "Area part at 0 V.", 1e-3, (0, 1e3), log=True, tolerance=0.1, settle=_SHAPES),
    _potential("VJ", "Built-in potential; of the area part, where the parts are told apart.", _WIDER),
    _grading("M", "Grading exponent; of the area part, where the parts are told apart.", _WIDER),
    ParameterSpec("CJSW", "F/m", "Perimeter part at 0 V.", 1e-10, (0, 1), (0, 1), settle=_SHAPES),
    _potential("PHP", "Built-in potential of the perimeter part.", _SHAPES),
    _grading("MJSW", "Grading exponent of the perimeter part.", _SHAPES),
    ParameterSpec(
        "CPAR",
        "F",
        "Capacitance in parallel that does not depend on bias: pads, wiring, overlap.",
        0.0,
        (-1, 1),
        log=True,  # for its slider; the fit is linear, so that it can reach zero
        settle="an open structure to find CPAR",
        typical=(1e-16, 1e-10),
    ),
)
_WHOLE = ("CJ0", "VJ", "M", "CPAR")
_PARTS = ("CJ", "VJ", "M", "CJSW", "PHP", "MJSW", "CPAR")


def _specs(names: Sequence[str], structures: Sequence[_Structure]) -> list[ParameterSpec]:
    """Return the named parameters. CPAR counts as determined once its error is small beside C, even if it is zero."""
    smallest = min(float(s.points[1].min()) for s in structures)
    specs = {spec.name: spec for spec in PARAMETERS}
    specs["CPAR"] = replace(
        specs["CPAR"], log=False, bounds=(0, 1), physical=(0, 1), scale=0.1 * smallest, tolerance=0.15
    )
    return [specs[name] for name in names]


# Choosing the points

MIN_BIASES = 5
_FLAT = 1e-3  # a smaller relative change over the window is no junction's
_DIFFERENT = 0.01  # relative difference between curves that is worth a warning
_SAME_DEVICE = 0.05  # curves of unknown size that differ by less are repeats


@dataclass(frozen=True, eq=False)
class _Structure:
    """One measurement. `v` is the forward voltage, `chosen` marks the fitted frequency and `used` the fitted points."""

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
        """The area and the perimeter, which are zero where they are not stated."""
        return self.data.meta.get("AREA") or 0.0, self.data.meta.get("PERIM") or 0.0

    @cached_property
    def points(self) -> tuple[Array, Array]:
        return self.v[self.used], self.c[self.used]

    @property
    def states_loss(self) -> bool:
        return bool(self.freq and "g" in self.data and self.data["g"][self.used].any())

    @cached_property
    def y(self) -> Array:
        """The admittance as measured."""
        return sweeps.admittance(self.data["freq"], self.data["c"], np.real(self.data["g"]))


def _is_curve(data: Dataset) -> bool:
    return sweeps.has_real_columns(data, "v", "c")


def _screened(curves: Sequence[Dataset]) -> tuple[list[Dataset], tuple[Notice, ...]]:
    """Flag the outliers. Readings that are not above zero get a warning of their own, so they are passed over."""
    positive = [data.with_columns({"c": np.where(data["c"] > 0, data["c"], np.nan)}) for data in curves]
    found = diagnose(positive, [("v", "c", "freq")] * len(curves), Check.OUTLIERS)
    return [data.replace(flags=each.flags) for data, each in zip(curves, found.datasets, strict=True)], found.notices


def _structure(data: Dataset, settings: JunctionSettings) -> _Structure:
    """Choose the frequency, the forward direction and the fit window. Raise UserError if no junction shows."""
    name, v, c = name_of([data]), data["v"], data["c"]
    good_points([data], "")
    freq = _frequency(data, name, settings.freq)
    chosen = data["freq"] == freq if freq is not None else np.ones(len(data), dtype=bool)
    good = chosen & data.good & (c > 0)
    if 2 * good.sum() <= (chosen & data.good).sum():
        raise UserError(f"{name} holds no capacitance: most values are zero or negative. Check contact and correction.")
    sweeps.require_farads(name, c[good], "junction")
    _require_biases(v[good], f"{name} has", "")

    notices = []
    if settings.forward == "negative" or (settings.forward == "auto" and _trend(v[good], c[good]) < 0):
        v = 0.0 - v
        if settings.forward == "auto":
            text = f"The capacitance of {name} rises towards negative voltage, so that is taken as forward bias."
            notices.append(Notice("sign-reversed", f"{text} The setting “Forward bias is” overrides this."))
    inside = within(v, settings.vmin, settings.vmax)
    used = good & inside
    span = f"{format_quantity(v[good].min(), 'V')} to {format_quantity(v[good].max(), 'V')}"
    advice = f" Its forward voltage runs from {span}: set “Fit from” and “Fit to”."
    _require_biases(v[used], f"The fit window of {name} has", advice)
    if abs(trend := _trend(v[used], c[used])) < max(_FLAT / 2, 4 * _noise(v[used], c[used]) / np.sqrt(used.sum() / 2)):
        raise UserError(
            f"The capacitance of {name} does not change with bias in the fit window, as a junction's does. "
            "Check the contact, or sweep a wider range."
        )
    if trend < 0:
        text = f"The capacitance of {name} rises with reverse bias, which a junction's does not."
        notices.append(Notice("not-a-junction", f"{text} Check the device and the setting “Forward bias is”."))
    if dropped := int((chosen & data.good & inside & (c <= 0)).sum()):
        notices.append(Notice("points-left-out", f"{dropped} point(s) of {name} are not above 0 F and were left out."))
    notices += _hysteresis(name, v[used], c[used])
    if freq is not None:
        notices += _dispersion(data, name, v, used, inside, freq)
    return _Structure(data, name, v, c, chosen, used, freq, tuple(notices))


def _frequency(data: Dataset, name: str, wanted: float | None) -> float | None:
    """Return the frequency to fit. By default it is the least lossy of those that are fully swept.

    Leakage spoils C at low frequencies, and series resistance at high ones.
    """
    if "freq" not in data:
        return None
    freqs, counts = np.unique(data["freq"][data.good], return_counts=True)
    if wanted is not None:
        return sweeps.measured_frequency(freqs, wanted, "freq", name)
    freqs = freqs[counts >= 0.8 * counts.max()]
    if "g" not in data or len(freqs) == 1 or counts.max() < MIN_BIASES or not data["g"].any():
        return float(freqs[np.argmin(np.abs(np.log(np.maximum(freqs, 1.0) / 1e6)))])
    with np.errstate(all="ignore"):
        loss = np.nan_to_num(np.abs(data["g"] / (data["freq"] * data["c"])), nan=np.inf)
    return float(min(freqs, key=lambda f: np.median(loss[data.good & (data["freq"] == f)])))


def _require_biases(v: Array, subject: str, advice: str) -> None:
    if (count := sweeps.count_biases(v)) < MIN_BIASES:
        raise UserError(f"{subject} {count} usable bias point(s); the fit needs {MIN_BIASES}.{advice}")


def _trend(v: Array, c: Array) -> float:
    """Return how much ln C rises over half of the sweep. It is a median, since strong forward bias can give any C."""
    logs, half = np.log(c[np.argsort(v, kind="stable")]), len(c) // 2
    return float(np.median(logs[-half:] - logs[:half]))


def _noise(v: Array, c: Array) -> float:
    """Return the relative scatter from point to point."""
    logs = np.log(c[np.argsort(v, kind="stable")])
    return float(1.48 * np.median(np.abs(np.diff(logs, 3))) / np.sqrt(20))


def _difference(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """Return the typical relative difference of two (v, c) curves where their biases overlap, or 0 if they do not."""
    order = np.argsort(first[0])
    other = np.interp(second[0], first[0][order], first[1][order], left=np.nan, right=np.nan)
    ratio = (second[1] / other)[np.isfinite(other)]
    return abs(float(np.median(ratio)) - 1) if len(ratio) else 0.0


def _hysteresis(name: str, v: Array, c: Array) -> list[Notice]:
    """Warn if the first and the last pass of a sweep differ."""
    number = passes(v)
    if number is None or not 0 < number[-1] < len(v) / 3:
        return []
    first, last = number == 0, number == number[-1]
    gap = _difference((v[first], c[first]), (v[last], c[last]))
    if last.sum() < 3 or gap < _DIFFERENT:
        return []
    text = f"The first and last sweep of {name} differ by {100 * gap:.2g} %, and the fit runs between them."
    return [Notice("sweeps-differ", f"{text} Traps, drift or too short a delay can cause this.")]


def _dispersion(data: Dataset, name: str, v: Array, used: Mask, inside: Mask, freq: float) -> list[Notice]:
    """Warn if the capacitance at another frequency differs from the fitted one."""
    usable, c = data.good & inside, data["c"]
    others = {f: usable & (data["freq"] == f) for f in np.unique(data["freq"][usable]).tolist() if f != freq}
    gaps = {f: _difference((v[used], c[used]), (v[there], c[there])) for f, there in others.items()}
    if not gaps or gaps[worst := max(gaps, key=gaps.__getitem__)] < _DIFFERENT:
        return []
    text = (
        f"{name} is fitted at {format_quantity(freq, 'Hz')}; at {format_quantity(worst, 'Hz')} its capacitance differs "
        f"by {100 * gaps[worst]:.2g} %. Series resistance, leakage or traps can cause this."
    )
    return [Notice("frequency-dependent", f"{text} The setting “Frequency” chooses.")]


class _MissingSize(MissingMetadata):
    def __str__(self) -> str:
        return f"{super().__str__()} Curves that differ are fitted together only as area and perimeter structures."


def _differ_in_size(structures: Sequence[_Structure]) -> bool:
    """Tell whether these are structures of several sizes, rather than repeats of one."""
    unsized = [(s, keys) for s in structures if (keys := [k for k in ("AREA", "PERIM") if s.data.meta.get(k) is None])]
    if not unsized:
        return not np.allclose([s.size for s in structures], structures[0].size, rtol=1e-6, atol=0)
    if any(_difference(structures[0].points, s.points) > _SAME_DEVICE for s in structures[1:]):
        raise _MissingSize(unsized[0][0].data.name, unsized[0][1])
    return False


# Cold S-parameters as C-V curves

_DRIFT = 0.05  # a larger relative change of C across the band gets a warning


def is_cold_network(data: Dataset) -> bool:
    """Tell whether these are S-parameters of a transistor that is biased off at some points.

    A dummy's file may state biases too, all zero. Only its name tells it from a device's file for 0 V.
    """
    biases = [values for name, values in data.columns.items() if unit_of(name) == "V"]
    if not biases or (named_role(data) and not any(values.any() for values in biases)):
        return False
    return is_device(data) and cold.has_cold_points(data)


def _cold_curves(networks: Sequence[Dataset], settings: JunctionSettings) -> tuple[list[Dataset], list[Notice]]:
    """Return one curve of `v` and `c` for each bias sweep. Files of one bias each make one curve per size."""
    groups: dict[object, list[Dataset]] = {}
    for number, data in enumerate(networks):
        swept = any(len(levels(data[name])) > 1 for name in data.columns if unit_of(name) == "V")
        groups.setdefault(number if swept else (data.meta.get("AREA"), data.meta.get("PERIM")), []).append(data)
    stacks = [stack(group, settings.column) for group in groups.values()]
    junctions = {cold.swept_junction(each) if settings.junction == "auto" else settings.junction for each in stacks}
    if len(junctions) > 1:
        names = " and the ".join(cold.JUNCTIONS[key] for key in sorted(junctions))
        raise SettingError("junction", f"the measurements sweep the {names} junction; choose one")
    notices: list[Notice] = []
    curves = [_cold_curve(each, junction, settings, notices) for each in stacks for junction in junctions]
    return curves, list(dict.fromkeys(notices))


def _cold_curve(biases: Biases, junction: str, settings: JunctionSettings, notices: list[Notice]) -> Dataset:
    words = cold.JUNCTIONS[junction]
    if (junction == "db") != biases.fet:
        raise SettingError("junction", f"the terminals of {biases.name} have no {words} junction")
    v = cold.forward_voltage(biases, junction)
    if len(levels(v)) == 1:
        raise SettingError("junction", f"the {words} voltage of {biases.name} is not swept")
    low, high = settings.f_low, settings.f_high
    if settings.freq is not None:
        low = high = sweeps.measured_frequency(biases.freq, settings.freq, "freq", biases.name)
    branch = cold.capacitance(biases, junction, low, high)
    band = " to ".join(format_quantity(f, "Hz") for f in dict.fromkeys(branch.band))
    text = f"The {words} capacitance is taken from the S-parameters at {band}."
    text += " The settings “Junction”, “Average from” and “Average to” choose."
    notices.append(Notice("cold-capacitance", text, "note"))
    notices += source_notices(biases, settings.bare, "add to CPAR")
    off = cold.is_cold(biases)
    if active := int((~off & biases.good.any(axis=1)).sum()):
        notices.append(Notice("points-left-out", f"{biases.name} amplifies at {active} bias(es), which are left out."))
    drift = branch.drift[off & np.isfinite(branch.drift)]
    if len(drift) and abs(usual := float(np.median(drift))) > _DRIFT:
        text = f"The capacitance of {biases.name} changes by {100 * usual:.2g} % across the band."
        text += " Series resistance or leads cause this; lower “Average to”."
        notices.append(Notice("frequency-dependent", text))
    columns = {"v": v, "c": np.where(off, branch.c, np.nan)}
    return Dataset(columns, sweeps=("v",), meta=biases.meta, name=biases.name).flag_missing()


# The direct estimates

_MOST_POINTS = 200
_GRID = 81
_ZOOMS = 4


def whole_junction(v: Array, c: Array, hold: Mapping[str, float]) -> dict[str, float]:
    """Estimate CJ0, VJ, M and CPAR by Céli's regression.

    CPAR and VJ are those that make ln(C − CPAR) against ln(VJ − V) straightest. Its slope gives M, and its intercept
    CJ0.
    """
    v, c = _thinned(v, c)
    lowest = max(0.1, float(v.max()) / FC_LIMIT)
    potentials = np.geomspace(lowest, lowest + 4.0, 3 * _GRID)
    offsets = np.linspace(0.0, 0.95 * c.min(), _GRID)
    if hold.get("VJ", -np.inf) > v.max():
        potentials = np.array([hold["VJ"]])
    if hold.get("CPAR", np.inf) < c.min():
        offsets = np.array([hold["CPAR"]])
    for _ in range(_ZOOMS):
        r = _normalised(np.log(c - offsets[:, None])) @ _normalised(np.log(potentials[:, None] - v)).T
        row, column = np.unravel_index(np.argmax(np.abs(r)), r.shape)
        cpar, vj = float(offsets[row]), float(potentials[column])
        offsets, potentials = _around(offsets, int(row)), _around(potentials, int(column))
    x, y = np.log(1 - v / vj), np.log(c - cpar)  # ln(VJ - V) less ln VJ, so that the intercept is ln CJ0
    m = hold.get("M", min(max(-regress(x, y).slope, 0.01), 3.0))
    return {"CJ0": float(np.exp(np.mean(y + m * x))), "VJ": vj, "M": m, "CPAR": cpar}


def _thinned(v: Array, c: Array) -> tuple[Array, Array]:
    """Average a long curve down to _MOST_POINTS."""
    if len(v) <= _MOST_POINTS:
        return v, c
    order = np.argsort(v)
    edges = np.linspace(0, len(v), _MOST_POINTS + 1).astype(int)
    v, c = (np.add.reduceat(each[order], edges[:-1]) / np.diff(edges) for each in (v, c))
    return v, c


def _normalised(rows: Array) -> Array:
    """Centre and scale the rows, so that the product of two is their correlation coefficient."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _around(grid: Array, best: int) -> Array:
    """Return a finer grid about the best point, wide enough to follow the ridge along which CPAR and VJ trade off."""
    if len(grid) == 1:
        return grid
    return np.linspace(grid[max(best - 10, 0)], grid[min(best + 10, len(grid) - 1)], _GRID)


def _area_and_perimeter(structures: Sequence[_Structure], hold: Mapping[str, float]) -> dict[str, float]:
    """Solve C − CPAR = AREA · Ca + PERIM · Cp at each bias, and regress each part. Try a few CPAR if it is free."""
    points = [s.points for s in structures]
    v = np.linspace(min(p[0].min() for p in points), min(p[0].max() for p in points), 30)
    curves = np.array([capacitance(v, whole_junction(*p, {}), fc=FC_LIMIT) for p in points])
    sizes = np.array([s.size for s in structures])
    weighted = sizes / curves[:, -1:]
    norms = np.maximum(np.linalg.norm(weighted, axis=0), 1e-30)
    inverse = np.linalg.pinv(weighted / norms, rcond=1e-3) / norms[:, None] / curves[:, -1]
    least = 1e-3 / np.where(sizes.any(axis=0), norms, norms[0])[:, None]  # stands in for a part that is not positive

    def estimate(cpar: float) -> dict[str, float]:
        parts = np.maximum(inverse @ (curves - cpar), least)
        bottom, side = (whole_junction(v, part, {"CPAR": 0.0}) for part in parts)
        values = {"CJ": bottom["CJ0"], "VJ": bottom["VJ"], "M": bottom["M"], "CPAR": cpar}
        return values | {"CJSW": side["CJ0"], "PHP": side["VJ"], "MJSW": side["M"]}

    def misfit(values: dict[str, float]) -> float:
        model = np.array([capacitance(v, values, area, perim, FC_LIMIT) for area, perim in sizes])
        return float(((model / curves - 1) ** 2).sum())

    offsets = [hold["CPAR"]] if "CPAR" in hold else (curves.min() * np.array([0, 0.03, 0.1, 0.25, 0.5])).tolist()
    return min(map(estimate, offsets), key=misfit)


# The fit, which allows for the flaws that the curves show and for those that they could hide

_STRAY = replace(
    STRAY_CAPACITANCE,
    name="the curve's call for a negative capacitance in parallel",
    remedy="Repeat the open correction, or measure an open structure and hold CPAR.",
)
_RESISTANCE = Flaw("series-resistance", "series resistance", "Measure C and G at a lower frequency.")
_UNEVEN = Flaw(
    "uneven-doping",
    "a departure from the power law, such as uneven doping causes",
    "Hold CPAR at the value of an open structure, and use VJ and M only within the fitted range of bias.",
    Cause.MODEL_MISFIT,
)
_USUAL_RESISTANCE, _USUAL_FREQUENCY, _MOST_LOSS = 100.0, 1e6, 0.02
_LEAST_BEND = 1e-4  # even a junction's edge, which has its own grading, bends the power law by this much
_BEND = ParameterSpec("BEND", "", "Change of the grading exponent with ln(1 − V/VJ).", 0.0, (-1, 1), scale=0.01)
_LOSS = ParameterSpec("LOSS", "", "The square of ωRC at the largest capacitance.", 0.0, scale=0.01)
_STEP = ParameterSpec("STEP", "", "The gain error of the lower range.", 0.0, (-0.3, 0.3), scale=0.01)
_SHOWN, _STEP_SHOWN = 9.0, 25.0  # the fall in χ² at which an effect is there
_LOSS_MATTERS = 3e-3  # a smaller dissipation factor changes C by less than 0.001 %
_LEAST_STEP = 1e-3
_FINEST = 1e-6
_Shifts = list[tuple[Flaw, Mapping[str, float]]]
"""How far each flaw may have moved each parameter."""


@dataclass(frozen=True, eq=False)
class _Problem:
    """The structures and the parameters to fit to them. `lower` marks the points read on the meter's lower range."""

    structures: Sequence[_Structure]
    specs: Sequence[ParameterSpec]
    hold: Mapping[str, float]
    request: Request
    lower: Mask | bool = False

    @cached_property
    def points(self) -> tuple[Array, Array]:
        v, c = zip(*(s.points for s in self.structures), strict=True)
        return np.concatenate(v), np.concatenate(c)

    def residuals(self, values: Mapping[str, float]) -> Array:
        top, found = self.points[1].max(), []
        for s in self.structures:
            v, c = s.points
            own = capacitance(v, values, *s.size, FC_LIMIT) - values["CPAR"]
            if bend := values.get("BEND"):
                own = own * np.exp(bend * np.log(1 - np.minimum(v / values["VJ"], FC_LIMIT)) ** 2)
            own = own / (1 + values.get("LOSS", 0.0) * (own / top) ** 2)
            found.append((own + values["CPAR"]) / c)
        return np.asarray(np.concatenate(found) * (1 + values.get("STEP", 0.0) * self.lower) - 1)

    def squares(self, values: Mapping[str, float]) -> float:
        return float(np.sum(self.residuals(values) ** 2 + _FINEST**2))

    def gain(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        """Return the fall in χ² between two sets of values, with the noise taken from the misfit that is left."""
        return (self.squares(before) / self.squares(after) - 1) * max(len(self.points[0]) - len(self.specs) - 1, 1)

    def start(self) -> dict[str, float]:
        if len(self.hold) == len(self.specs):
            return dict(self.hold)
        split = any(spec.name == "CJ" for spec in self.specs)
        return _area_and_perimeter(self.structures, self.hold) if split else whole_junction(*self.points, self.hold)

    def solved(self, start: Mapping[str, float], *more: ParameterSpec) -> dict[str, float]:
        """Return the best values from `start`, with `more` parameters fitted beside the usual ones."""

        def progress(fraction: float, text: str) -> None:
            self.request.progress(0.0, "Looking for flaws")

        specs = {spec.name: spec for spec in (*self.specs, *more)}
        found = solve(lambda v: self.residuals({**start, **v}), [*specs.values()], start, self.hold, progress=progress)
        return {**start, **found}

    def assessed(self, values: Mapping[str, float], **how: Any) -> Fit:
        return assess(self.residuals, self.specs, values, self.hold, nuisances=_terms(self), **how)

    def without(self, resistances: Sequence[Resistance | None]) -> _Problem:
        return replace(self, structures=[_corrected(s, r) for s, r in zip(self.structures, resistances, strict=True)])


def _fit(problem: _Problem) -> tuple[_Problem, Fit, list[Notice]]:
    """Return the curves freed of series resistance and range steps, their fit, and a note on each correction."""
    request, values = problem.request, problem.start()
    if request.quick:
        return problem, problem.assessed(values, profile=False), []
    shifts: _Shifts = []
    notices: list[Notice] = []
    problem, values = _without_resistance(problem, values, shifts, notices)
    if len(problem.hold) < len(problem.specs):
        problem, values = _without_step(problem, problem.solved(values), shifts, notices)
        values = fit(problem.residuals, problem.specs, values, problem.hold, iterations=500, profile=False).values
        shifts += _other_shapes(problem, values)
    found = problem.assessed(values, progress=request.progress, mimicry=0.5)
    evidence = _with_cpar_as_parameter(found.evidence)
    for flaw, moved in shifts:
        evidence = evidence.including(*(evidence[name].widened(flaw, moved[name]) for name in found.free))
    if "CPAR" in found.free and any(p.status is Status.UNPHYSICAL for p in found.parameters.values()):
        text = "The curve follows the power law only with unphysical values, so CPAR cannot be told from the junction."
        sizes = [name for name in found.free if name.startswith("C")]
        evidence = evidence.doubted(sizes, Notice("undetermined", f"{text} {_UNEVEN.remedy}", cause=_UNEVEN.cause))
    return problem, replace(found, notes=()).judged(evidence), notices


def _terms(problem: _Problem) -> list[Nuisance]:
    """Return the flaws that the errors allow for.

    CPAR is among them because it may rightly be zero, which is its bound. Its restraint is too wide to act.
    """
    top = float(problem.points[1].max())
    cpar = next(spec for spec in problem.specs if spec.name == "CPAR")
    terms = [Nuisance(cpar, _STRAY, 100 * top), Nuisance(_BEND, _UNEVEN, _LEAST_BEND)]
    if unknown := [s.freq or _USUAL_FREQUENCY for s in problem.structures if not s.states_loss]:
        loss = (2 * math.pi * max(unknown) * _USUAL_RESISTANCE * top) ** 2
        terms.append(Nuisance(_LOSS, _RESISTANCE, min(max(loss, _FINEST), _MOST_LOSS)))
    return terms


def _with_cpar_as_parameter(evidence: Evidence) -> Evidence:
    """Count what the other errors owe to CPAR as noise: it is a trade-off between parameters, and no flaw."""
    for e in list(evidence.values()):
        shifts = {flaw: shift for flaw, shift in e.shifts.items() if flaw != _STRAY}
        evidence = evidence.including(replace(e, noise=math.hypot(e.noise, e.shifts.get(_STRAY, 0.0)), shifts=shifts))
    cpar = evidence["CPAR"]
    if not cpar.held and (cpar.value or 0.0) < 1e-5 * cpar.spec.scale:  # the optimizer stops just short of a bound
        evidence = evidence.including(replace(cpar, value=0.0))
    return evidence


def _resistance(s: _Structure, stray: float) -> Resistance | None:
    """Return the series resistance that G shows in the fit window, or None if the loss is too small to matter."""
    if not s.states_loss or np.abs(s.y.real[s.used] / s.y.imag[s.used]).max() < _LOSS_MATTERS:
        return None
    at = s.data.good & within(s.v, s.points[0].min(), s.points[0].max(), 0.0) & (s.y.imag > 0)
    return from_conductance(s.v[at], 2 * np.pi * s.data["freq"][at], s.y[at], stray)


def _corrected(s: _Structure, resistance: Resistance | None) -> _Structure:
    if not (resistance and resistance.value):
        return s
    with np.errstate(all="ignore"):
        c = inner_capacitance(s.y, 2 * np.pi * s.data["freq"], resistance.value, resistance.stray) + resistance.stray
    return replace(s, c=np.where(s.used & ~(c > 0), s.c, c))


def _without_resistance(
    problem: _Problem, values: dict[str, float], shifts: _Shifts, notices: list[Notice]
) -> tuple[_Problem, dict[str, float]]:
    """Take the series resistance out of the curves, and add its doubts to `shifts` and `notices`.

    CPAR may lie across the resistance, as pads do, or behind it. The shape of G tells which, if anything does.
    """
    behind = across = [_resistance(s, 0.0) for s in problem.structures]
    if not any(behind):
        return problem, values
    inner = outer = problem.without(behind).solved(values)
    for _ in range(4):
        across = [_resistance(s, outer["CPAR"]) for s in problem.structures]
        outer = problem.without(across).solved(outer)

    def cost(resistances: Sequence[Resistance | None], found: Mapping[str, float]) -> float:
        of_g = sum(2 * r.points * math.log(r.misfit + _FINEST) for r in resistances if r)
        return of_g + len(problem.points[0]) * math.log(problem.without(resistances).squares(found))

    (best, values), (worse, rival) = sorted([(across, outer), (behind, inner)], key=lambda pair: cost(*pair))
    times = math.sqrt(max(cost(worse, rival) - cost(best, values), 1.0))
    shifts.append((_RESISTANCE, _moved(values, rival, 1 / times)))
    larger = [r and replace(r, value=r.value + r.error) for r in best]
    shifts.append((_RESISTANCE, _moved(values, problem.without(larger).solved(values))))
    corrected = problem.without(best)
    for before, after, r in zip(problem.structures, corrected.structures, best, strict=True):
        if r and (change := float(np.max(after.points[1] / before.points[1])) - 1) > _LEAST_STEP:
            text = f"{before.name} is corrected for {format_quantity(r.value, 'Ω', 3)} of series resistance"
            notices.append(Notice("corrected", f"{text}, which raises C by up to {100 * change:.2g} %.", "note"))
    return corrected, values


def _without_step(
    problem: _Problem, values: dict[str, float], shifts: _Shifts, notices: list[Notice]
) -> tuple[_Problem, dict[str, float]]:
    """Close a step between two ranges of the meter. The residuals show far smaller steps than the data alone do."""
    c, left = problem.points[1], problem.residuals(values)
    nudges = {spec.name: 1e-5 * max(abs(values[spec.name]), spec.scale) for spec in problem.specs} | {"BEND": 1e-6}
    nudged = [values | {name: values.get(name, 0.0) + nudge} for name, nudge in nudges.items()]
    smooth, slopes = c * (1 + left), np.array([problem.residuals(each) - left for each in nudged]).T
    level = step_in_residuals(smooth, left, slopes, np.ones(len(c)))
    split = replace(problem, lower=smooth < level)
    stepped = split.solved(values | {"STEP": 0.0}, _STEP)
    step, most_of_it = stepped["STEP"], split.squares(stepped) < 0.25 * split.squares(values)
    if abs(step) < _LEAST_STEP or split.gain(values, stepped) < _STEP_SHOWN or not most_of_it:
        return problem, values
    joined, gains = [], 1 + step * (smooth < level)
    for s in problem.structures:
        closed, gains, own = s.c.copy(), gains[s.used.sum() :], gains[: s.used.sum()]
        closed[s.used] /= own
        joined.append(replace(s, c=closed))
    text = f"The capacitance jumps by {100 * abs(step):.2g} % near {format_quantity(level, 'F', 3)}, as it does"
    text += f" where a meter changes its range. The two parts were joined. {RANGE_STEP.remedy}"
    notices.append(Notice(RANGE_STEP.code, text, cause=RANGE_STEP.cause))
    values = {name: stepped[name] for name in values}
    shifts.append((RANGE_STEP, {name: step * value * name.startswith("C") for name, value in values.items()}))
    return replace(problem, structures=joined), values


def _other_shapes(problem: _Problem, values: dict[str, float]) -> _Shifts:
    """Return how the values change if the power law may bend, or CPAR be negative, where the data ask for that."""

    def moved(spec: ParameterSpec, times: float) -> dict[str, float]:
        other = problem.solved(values, spec)
        return _moved(values, other, times * min(max(problem.gain(values, other) / _SHOWN - 0.5, 0.0), 1.0))

    if "CPAR" in problem.hold:  # VJ and M then describe the fitted range, whatever the doping
        return [(_UNEVEN, {name: shift * name.startswith("C") for name, shift in moved(_BEND, 0.5).items()})]
    # A free CPAR takes up most of a bend, so what shows of one is the smaller part.
    bent = {name: shift * (2.0 if name.startswith("C") else 0.5) for name, shift in moved(_BEND, 1.0).items()}
    shifts: _Shifts = [(_UNEVEN, bent)]
    cpar = next(spec for spec in problem.specs if spec.name == "CPAR")
    if values["CPAR"] < 1e-3 * cpar.scale:
        shifts.append((_STRAY, moved(replace(cpar, bounds=(-10 * cpar.scale, 1)), 0.5)))
    return shifts


def _moved(values: Mapping[str, float], other: Mapping[str, float], share: float = 1.0) -> dict[str, float]:
    return {name: share * (other[name] - value) for name, value in values.items()}


# Warnings about the result

_ALIKE = 1.5  # ratios of perimeter to area within this factor leave the parts to errors in the drawn sizes


def _not_junctions(structures: Sequence[_Structure], values: Mapping[str, float]) -> list[Notice]:
    """Warn of a capacitance that stays steady far beyond the built-in potential, where a junction would conduct."""
    notices = []
    for s in structures:
        beyond = s.chosen & s.data.good & (s.v > 1.2)
        if any(n.code == "not-a-junction" for n in s.notices) or beyond.sum() < 2:
            continue
        v, c = s.v[beyond], s.c[beyond]
        reach = float(v.max())
        expected = capacitance([v.min(), reach], values, *s.size, FC_LIMIT)
        follows = reach < values["VJ"] and abs(np.log(max(c[v.argmax()], 1e-30) / max(expected[1], 1e-30))) < 0.2
        if not follows and c.min() > 0 and c.max() < 1.5 * c.min():
            text = f"{s.name} still reads as a steady capacitance at {reach:.3g} V forward, where a junction conducts."
            text += " It looks like a MOS or other capacitor."
            notices.append(Notice("not-a-junction", text, cause=Cause.MODEL_MISFIT))
    return notices


def _too_alike(structures: Sequence[_Structure], hold: Mapping[str, float]) -> list[Notice]:
    ratios = [s.size[1] / s.size[0] for s in structures]
    if max(ratios) > _ALIKE * min(ratios) or "CJ" in hold or "CJSW" in hold:
        return []
    text = "The structures have nearly the same ratio of perimeter to area, so the two parts cannot be told apart."
    text += " Measure one large square and one structure of many narrow fingers."
    return [Notice("structures-alike", text, cause=Cause.CANNOT_TELL)]


def _unlike_repeats(structures: Sequence[_Structure]) -> list[Notice]:
    gap = max((_difference(structures[0].points, s.points) for s in structures[1:]), default=0.0)
    if gap < _DIFFERENT:
        return []
    text = f"The measurements differ by {100 * gap:.2g} % but are fitted as one junction."
    return [Notice("sweeps-differ", f"{text} For area and perimeter parts, give each its own AREA and PERIM.")]


def _other_notices(
    structures: Sequence[_Structure], values: Mapping[str, float], hold: Mapping[str, float]
) -> list[Notice]:
    notices = []
    temps = stated([s.data for s in structures], "TEMP")
    if temps and max(temps) - min(temps) > 2:
        text = f"The data were taken from {min(temps):g} to {max(temps):g} °C, but the model has one temperature."
        notices.append(Notice("mixed-temperatures", text))
    if idle := [name for name in hold if name not in values]:
        belongs = "structures of several sizes" if "CJ0" in values else "a single structure"
        notices.append(Notice("hold-ignored", f"Holding {', '.join(idle)} has an effect only for {belongs}."))
    if max(values["M"], values.get("MJSW", 0.0)) > 0.9:
        notices.append(Notice("card-limited", "ngspice limits a grading exponent to 0.9, so the card will not match."))
    return notices


# Plots

_FORWARD = Axis("Forward voltage", "V")
_OFF_SCALE = 3.0  # times the largest fitted capacitance: a conducting junction would flatten the rest of the plot
_OTHER_FREQUENCIES = 5


def _plots(
    structures: Sequence[_Structure], values: Mapping[str, float], fc: float, settings: JunctionSettings
) -> tuple[Plot, ...]:
    curve: list[Series] = []
    line: list[Series] = []
    misfit: list[Series] = []
    for color, s in enumerate(structures):
        label = s.name if len(structures) > 1 else "Measured"
        label += f", {format_quantity(s.freq, 'Hz')}" if s.freq else ""
        v, c = s.points
        shown = np.isfinite(s.v) & (np.abs(s.c) <= _OFF_SCALE * c.max())
        at = shown & s.chosen
        good = s.data.good
        curve.append(measured_series(s.v, s.c, good, s.used, at, label, color))
        if len(structures) == 1 and s.freq is not None:
            others = np.unique(s.data["freq"][good & ~s.chosen])
            for k, freq in enumerate(others[:: len(others) // (_OTHER_FREQUENCIES + 1) + 1].tolist(), 1):
                on = shown & (s.data["freq"] == freq)
                curve.append(measured_series(s.v, s.c, good, s.used, on, format_quantity(freq, "Hz"), k))
        smooth = np.linspace(s.v[at].min(), max(v.max(), min(s.v[at].max(), values["VJ"])), 200)
        model = capacitance(smooth, values, *s.size, fc)
        curve.append(Series(smooth, model, "" if color else "Model", "model", color))
        if "CJ" in values:
            bottom = depletion(smooth, values["CJ"] * s.size[0], values["VJ"], values["M"], fc)
            curve.append(Series(smooth, bottom, "" if color else "Area part", "guide", color))

        on = at & good & (s.v < values["VJ"]) & (s.c > values["CPAR"])
        x, y = np.log(values["VJ"] - s.v[on]), np.log(s.c[on] - values["CPAR"])
        line.append(Series(x, y, label, color=color, unused=~s.used[on]))
        along = np.linspace(v.min(), v.max(), 50)
        along = along[along < values["VJ"]]
        with np.errstate(divide="ignore"):
            fitted = np.log(capacitance(along, {**values, "CPAR": 0.0}, *s.size, fc))
        line.append(Series(np.log(values["VJ"] - along), fitted, "" if color else "Model", "model", color))
        misfit.append(Series(v, 100 * (capacitance(v, values, *s.size, fc) / c - 1), label, color=color))

    v = np.concatenate([s.points[0] for s in structures])
    misfit.append(guide([v.min(), v.max()], 0))
    window = fit_window(settings, "vmin", "vmax", v)
    return (
        Plot("C-V", _FORWARD, sweeps.CAPACITANCE, tuple(curve), window),
        Plot("Straight line", Axis("ln((VJ − V) / 1 V)"), Axis("ln((C − CPAR) / 1 F)"), tuple(line)),
        Plot("Residuals", _FORWARD, Axis("Model − measured", "%"), tuple(misfit)),
    )


# The entry


def _run(request: Request) -> Result:
    of_networks, notices = _cold_curves([data for data in request.datasets if not _is_curve(data)], request.settings)
    measured, outliers = _screened([data for data in request.datasets if _is_curve(data)])
    notices += outliers
    structures = [_structure(data, request.settings) for data in (*measured, *of_networks)]
    split = _differ_in_size(structures)
    specs = _specs(_PARTS if split else _WHOLE, structures)
    hold = {s.name: request.hold[s.name] for s in specs if s.name in request.hold}
    problem, found, corrections = _fit(_Problem(structures, specs, hold, request))
    structures, v = list(problem.structures), problem.points[0]
    notices += [*corrections, *(notice for s in structures for notice in s.notices)]
    values = {name: estimate.value or 0.0 for name, estimate in found.evidence.items()}
    notices += _not_junctions(structures, values)
    notices += _too_alike(structures, hold) if split else _unlike_repeats(structures)
    doubt = next((notice for notice in notices if notice.code in ("not-a-junction", "structures-alike")), None)
    found = found.judged(found.evidence.doubted(found.evidence, doubt))
    notices += [notice for notice in found.warnings if notice not in notices]
    notices += poor_fit(
        found.rms, 0.01, "Narrow the window to where the junction neither conducts nor punches through."
    )
    notices += _other_notices(structures, values, request.hold)

    # SPICE leaves the power law at FC times the potential, which must not happen inside the window.
    fc = float(np.clip(v.max() / min(values["VJ"], values.get("PHP", np.inf)), 0.5, FC_LIMIT))
    notes = [f"junction-cv of {', '.join(s.name for s in structures)}: {100 * found.rms:.2g} % rms"]
    notes += [notice.message for notice in notices]
    card = diode_card(values, *structures[0].size, fc, structures[0].data.meta.get("TEMP"), notes)
    drawn = _plots(structures, values, fc, request.settings)
    return Result(METHOD.name, found.parameters, found.rms, tuple(notices), drawn, card)


METHOD = Method(
    name="junction-cv",
    title="Junction capacitance",
    summary="CJ0, VJ, M and CPAR by Céli's regression and a fit; area and perimeter parts from several structures.",
    settings=JunctionSettings,
    parameters=PARAMETERS,
    needs=(),
    jointly="to tell the area's capacitance from the perimeter's",
    accepts=lambda data: _is_curve(data) or is_cold_network(data),
    uses=lambda data: ("v", "c", "g", "freq"),
    run=_run,
    checks=Check(0),  # `_screened` looks for outliers, and the fit for range steps
    expects="a voltage v and a capacitance c, or the S-parameters of a transistor that is biased off",
    likely=lambda data: not (hints.from_routine(data, "mos-cv", "gate-cv", "mos-cgf") or hints.states_bias(data)),
)
