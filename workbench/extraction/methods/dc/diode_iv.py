"""diode-iv: a diode's saturation current, ideality factor and series resistance, from its forward I-V curve.

The model is Shockley's equation behind a resistance, as in SPICE:

    I = IS (exp((V - I RS) / (N kT/q)) - 1)

It holds at one temperature, above the currents at which leakage and recombination count and below high injection. The
method finds that stretch of the curve, and fits the model to it by the error of ln I.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.columns import columns_in
from workbench.data.constants import thermal_voltage
from workbench.data.errors import SettingError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.settings import Settings, setting
from workbench.extraction.core.curves import (
    PointTable,
    common_temperature,
    distinct_rows,
    fit_window,
    good_points,
    guide,
    measured_series,
    name_of,
    root_mean_square,
    window_check,
    within,
)
from workbench.extraction.core.diagnosis.smoothness import departures
from workbench.extraction.core.diagnosis.stray import Stray, under_junction
from workbench.extraction.core.fitting import (
    MISFIT,
    WINDOW,
    Estimate,
    Evidence,
    Fit,
    Flaw,
    Nuisance,
    assess,
    fit,
    poor_fit,
)
from workbench.extraction.core.flaws import DRIFT, HEATING, STRAY_CURRENT, junction_drift
from workbench.extraction.core.method import Method, ParameterSpec, Request
from workbench.extraction.core.one_device import JUNCTIONS_DIFFER, require_one_device, require_same_currents
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.wording import QUIETER
from workbench.extraction.methods.dc import bipolar_data
from workbench.models.builtin.diode import current
from workbench.models.spice.card import model_card

# Settings and parameters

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

    _windows = window_check(("vmin", "vmax"), ("imin", "imax"))


_DECADES = "over more decades of current"
_BEND = "up to a current at which the curve bends"

PARAMETERS = (
    ParameterSpec("IS", "A", "Saturation current.", 1e-14, (1e-90, 1), log=True, settle=_DECADES),
    ParameterSpec(
        "N", "", "Ideality factor.", 1.0, (0.1, 200), (0.95, 200), tolerance=0.05, settle=_DECADES, typical=(0.9, 2.2)
    ),
    ParameterSpec("RS", "Ω", "Series resistance, probes and cables included.", 1.0, (0, 1e12), (0, 1e12), settle=_BEND),
)


# Choosing the points

_GRID = np.arange(-1000, 1001) / 200  # V
_MIN_POINTS = 4
_EDGE = 1e-6  # V; a sweep reaches 0 V only to rounding
_REVERSE = 0.1  # V; up to this reverse bias, the current says what leaks in forward bias


@dataclass(frozen=True, eq=False)
class _Curve(PointTable):
    """All points by rising forward voltage. The current is positive forward, and the `stray` current is subtracted.

    `used` marks the points of the fit, and `chosen` those that it would take if the user set no window. The noise is
    `floor` amperes plus the fraction `ripple` of the current. If the user sets the lower end of the window, the
    readings are fitted `as_read`, with the stray current left in, unless it spoils all of them.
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
        """The current that the fit sees."""
        return self.i + self.as_read * self.stray.removed(self.v)


class _Side(NamedTuple):
    """One polarity's reading of the data: its current less the stray part, and the window in which the model holds."""

    i: Array
    stray: Stray
    floor: float
    window: tuple[float, float]


def _columns(data: Dataset, unit: str) -> list[str]:
    """Return the names of the real columns in this unit, which is V or A."""
    return [k for k in columns_in(data.units, unit) if data[k].ndim == 1 and np.isrealobj(data[k])]


def voltage_column(data: Dataset) -> str | None:
    """Return the name of the diode's voltage: `v`, or the only terminal that is not at 0 V."""
    names = _columns(data, "V")
    driven = ["v"] if "v" in names else [k for k in names if np.nan_to_num(data[k]).any()]
    return driven[0] if len(driven) == 1 else None


def accepts(data: Dataset) -> bool:
    """Accept one driven terminal, unless it controls a current that another terminal collects."""
    driven = voltage_column(data)
    if driven is None or not _columns(data, "A") or "freq" in data:
        return False
    if driven in ("vg", "vgs"):
        return "id" not in data or "ig" in data
    collected = {"ve": "ic", "vc": "ie", "vbe": "ic"}.get(driven, "")
    if collected not in data or "ib" not in data:
        return True
    return bool(np.nansum(np.abs(data[collected])) <= 0.05 * np.nansum(np.abs(data["ib"])))


def measured_current(data: Dataset, wanted: str) -> Array:
    """Return the `wanted` column, or else the one with the lowest floor among those that carry the diode's current."""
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


def resampled(data: Dataset, wanted: str) -> Dataset:
    """Return the current at even voltages, so that curves with different steps can be compared."""
    v, i = data[voltage_column(data) or "v"], np.abs(measured_current(data, wanted))
    if len(at := distinct_rows(v, data.good & (i > 0))) < 2:
        return Dataset({})
    grid = _GRID[(v[at[0]] <= _GRID) & (v[at[-1]] >= _GRID)]
    return Dataset({"v": grid, "i": np.exp(np.interp(grid, v[at], np.log(i[at])))}, name=data.name)


def _select(datasets: Sequence[Dataset], settings: DiodeSettings, vt: float, quick: bool) -> _Curve:
    """Find the forward direction, the stray current and the fit window. Raise UserError if the data show no diode."""
    name, good = name_of(datasets), good_points(datasets, "Check for a short circuit.")
    v = np.concatenate([data[voltage_column(data) or "v"] for data in datasets])
    i = np.concatenate([measured_current(data, settings.current) for data in datasets])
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
        notices.append(Notice("sign-reversed", f"{text} The setting “Forward bias is” overrides this.", "note"))
    chosen = good & within(v, low, high) & (i > 0)
    if as_read := settings.vmin is not None or settings.imin is not None:
        low = settings.vmin or 0.0
    if settings.vmax is not None or settings.imax is not None:
        high = np.inf if settings.vmax is None else settings.vmax
    used = good & (v > _EDGE) & within(v, low, high)
    as_read = as_read and bool(np.abs(stray.removed(v[used])).max(initial=0.0) <= 0.01 * i[used].max(initial=0.0))
    read = i + as_read * stray.removed(v)
    used &= (np.minimum(i, read) > 0) & within(read, settings.imin, settings.imax, slack=0.0)
    if (count := len(np.unique(v[used]))) < _MIN_POINTS:
        raise UserError(
            f"The fit window of {name} has {count} usable point(s); the fit needs {_MIN_POINTS}. The data reach "
            f"{v[good].max():.3g} V and {i[good].max():.3g} A forward: set “Fit from” and “Fit to”, or "
            "“Least current” and “Most current”."
        )
    if not as_read and abs(stray.removed(low)) > max(0.01 * i[used].min(), 10 * floor):
        notices.append(stray.notice("The current", float(v[used].min())))
    at = distinct_rows(v, chosen)
    rough = np.abs(departures(v[at], np.log(i[at]))) if len(at) >= 5 else np.zeros(1)
    ripple = max(1.48 * float(np.median(rough)), 1e-3)
    return _Curve(v, i, good, used, chosen, stray, floor, ripple, as_read, tuple(notices)).sorted_by(v)


def _side(v: Array, i: Array, good: Mask, vt: float, quick: bool) -> _Side | None:
    """Read positive `v` as forward bias. Return None unless a diode turns on there."""
    on = good & (v > _EDGE)
    if on.sum() < _MIN_POINTS:
        return None
    top = np.argsort(np.where(on, v, -np.inf), kind="stable")[-3:]
    i = i * (np.sign(np.median(i[top])) or 1.0)
    at = distinct_rows(v, good & (v > -_REVERSE))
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


# The direct estimate, and the search for the window

_EDGES = 28  # candidates for each end of the window
_QUICK_EDGES = 12  # while the points are still arriving
_TOLERANCE = 0.004  # rms misfit of ln I that a window may have, however quiet the data
_NOISIEST = 0.15
_RISE = 3.0  # by this factor I/V grows in a window, which it does not in a resistor or an offset


def direct_estimate(v: Array, i: Array, vt: float) -> tuple[dict[str, float], float]:
    """Return IS, N and RS from regressing V on ln(I + IS) and I, and the rms misfit of ln I.

    If the points are not a diode's, there are no values and the misfit is infinite.
    """
    saturation, weight = 0.0, np.ones(len(v))
    for _ in range(8):
        design = np.column_stack([np.log(i + saturation), np.ones(len(v)), i / i.max()])
        x = np.linalg.lstsq(design * weight[:, None], v * weight, rcond=None)[0]
        if x[2] < 0:
            x = np.append(np.linalg.lstsq(design[:, :2], v, rcond=None)[0], 0.0)
        if x[0] < 0.3 * vt or not -200 < -x[1] / x[0] < math.log(i.max()):
            return {}, math.inf
        saturation, earlier = math.exp(-x[1] / x[0]), saturation
        weight = 1 / (x[0] * i / (i + saturation) + x[2] * design[:, 2])
        if earlier and (saturation < 1e-4 * i.min() or abs(saturation - earlier) < 1e-4 * saturation):
            break
    misfit = (design @ x - v) * weight
    values = {"IS": saturation, "N": float(x[0]) / vt, "RS": float(x[2] / i.max())}
    return values, math.sqrt(float(misfit @ misfit) / max(len(v) - 3, 1))


def find_window(v: Array, i: Array, vt: float, floor: float, quick: bool) -> tuple[float, float] | None:
    """Return the voltages between which the model holds, or None if the current is nowhere exponential.

    Of the stretches that the model fits to within the scatter, the one wins that spans most decades with the least N.
    That leaves out noise, leakage and recombination below, and high injection above. `v` must rise, and `i` be
    positive.
    """
    if len(v) < _MIN_POINTS:
        return None
    thin = len(v) // 400 + 1
    v, i = v[::thin], i[::thin]
    span = max(7, len(v) // 16)
    local = [
        direct_estimate(v[k : k + span], i[k : k + span], vt)[1] for k in range(0, max(len(v) - span, 0) + 1, span // 2)
    ]
    scatter = float(np.quantile([min(x, 1.0) for x in local if x < math.inf] or [0.0], 0.3))
    edges = np.unique(np.linspace(0, len(v) - 1, _QUICK_EDGES if quick else _EDGES).round().astype(int)).tolist()
    candidates = []
    for low, high in itertools.combinations(edges, 2):
        if high - low + 1 < min(_MIN_POINTS + 1, len(v)) or i[high] < max(10 * i[low], 20 * floor):
            continue
        at = slice(low, high + 1)
        if (i[at] / v[at]).max() >= _RISE * i[low] / v[low] and np.median(i[high:]) >= 0.5 * i[high]:
            candidates.append((math.log(i[high] / i[low]) + 0.2 * min((v[high] - v[low]) / vt, 60), at))
    tolerance = min(max(_TOLERANCE, 2 * scatter), _NOISIEST)
    for allowed in (tolerance, max(tolerance, 0.02), max(tolerance, 0.06)):
        best, window = 0.0, None
        for reach, at in sorted(candidates, key=lambda c: -c[0]):
            if reach <= best:
                break
            values, misfit = direct_estimate(v[at], i[at], vt)
            if misfit <= allowed and (score := reach / max(values["N"], 1.0) ** 2) > best:
                best, window = score, (float(v[at][0]), float(v[at][-1]))
        if window:
            return window
    return None


# The fit, and the flaws that widen its errors

_RECOMBINATION = Flaw(
    "recombination",
    "a recombination current, which rises less steeply than the diode's own",
    "One exponential cannot follow both. Fit at higher currents, where the ideality plot is lowest.",
    Cause.MODEL_MISFIT,
)
_HIGH_INJECTION = Flaw(
    "high-injection",
    "high injection, which bends the curve much as RS does",
    "The model has no term for it. Fit at lower currents for IS and N.",
    Cause.MODEL_MISFIT,
)
_UNFINISHED = Flaw(
    "incomplete-data", "the part of the sweep that is still to come", "Let the sweep finish.", Cause.CANNOT_TELL
)
_BELOW = 100.0  # the fit reaches down to currents this many times smaller than those of the window
_FOLLOWS = 2e-3  # no real diode follows these equations more closely
_MOST_UNSEEN = {"IS": 0.12, "N": 0.02, "RS": 0.08}
_MATTERS = 0.05  # the change in ln IS from which recombination is subtracted


def _plain_fit(v: Array, i: Array, temp: float, request: Request) -> Fit:
    """Fit SPICE's diode to these points. A quick request stops at the direct estimate."""

    def residuals(values: Mapping[str, float]) -> Array:
        return np.asarray(np.log(current(v, values, temp) / i))

    vt = thermal_voltage(temp)
    start = direct_estimate(v, i, vt)[0] or {"IS": float(i[0] / np.expm1(min(v[0] / vt, 200)))}
    if request.quick:
        return assess(residuals, PARAMETERS, start, request.hold, profile=False)
    return fit(residuals, PARAMETERS, start, request.hold, progress=request.progress)


class _RealDiode:
    """A second fit that adds what else flows in a real diode, to see how far that moves IS, N and RS.

    It always takes the points that the data choose, so a window that the user narrows cannot hide a flaw from it. Each
    nuisance term is scaled to the share of the current, or of RS, that it makes up at one end of those points.
    """

    def __init__(self, curve: _Curve, vt: float, request: Request) -> None:
        inside, self._vt = curve.chosen, vt
        self._v_low, self._i_low = float(curve.v[inside][0]), float(curve.i[inside][0])
        self._v_top, self._i_top = float(curve.v[inside][-1]), float(curve.i[inside][-1])
        below = curve.good & (curve.v > 0) & (curve.i > max(self._i_low / _BELOW, 100 * curve.floor))
        at = inside | (below & (curve.v < self._v_low))
        self._v, self._i = curve.v[at], curve.i[at]
        start = direct_estimate(curve.v[inside], curve.i[inside], vt)[0] or {"IS": self._i_low, "N": 1.0, "RS": 0.0}
        # The measured current gives the drop over RS, so its noise counts that much more.
        self._weight = 1 / (1 + self._i * start["RS"] / (start["N"] * vt))
        self._weight /= np.hypot(1, curve.floor / self._i / curve.ripple)
        # In the data's own window either fit may be the truer one. In the user's, this one is.
        self._credit = math.sqrt(0.5) if (curve.used == inside).all() else 1.0
        left = max(float(curve.stray.error(self._v_low)) / self._i_low, 1e-4)
        terms = [
            Nuisance(ParameterSpec("STRAY", "", "", 0.0, (-1, 1)), STRAY_CURRENT, left, math.inf),
            Nuisance(ParameterSpec("SHARE", "", "", 0.0, (0, 10)), _RECOMBINATION, 0.02, math.inf),
            Nuisance(ParameterSpec("NR", "", "", 2.0, (1.7, 3)), _RECOMBINATION, 0.1, math.inf),
            Nuisance(ParameterSpec("KNEE", "", "", 0.0, (0, 0.5)), _HIGH_INJECTION, 0.01, math.inf),
            Nuisance(ParameterSpec("HEAT", "", "", 0.0, (0, 0.1)), HEATING, 0.045, math.inf),
        ]
        hold = {name: value for name, value in request.hold.items() if name != "RS"}
        start |= {term.spec.name: term.spec.default or 0.1 * term.typical for term in terms}
        self.fit: Fit = (assess if request.quick else fit)(
            self._residuals, PARAMETERS, start, hold, nuisances=terms, profile=False, resolution=_FOLLOWS
        )

    def _parts(self, v: Array, i: Array, p: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """Return the diffusion current, the share by which high injection lowers it, and the recombination current."""
        inner = v - i * p["RS"] * (1 - p["HEAT"] * v / self._v_top)
        ideal = p["IS"] * np.expm1(np.clip(inner / (p["N"] * self._vt), 1e-9, 600))
        slope = p["NR"] * self._vt
        recombination = p["SHARE"] * self._i_low * np.expm1(np.clip(inner / slope, 0, 600))
        return ideal, p["KNEE"] * np.sqrt(ideal / self._i_top), recombination / math.expm1(self._v_low / slope)

    def _residuals(self, p: Mapping[str, float]) -> Array:
        ideal, loss, recombination = self._parts(self._v, self._i, p)
        total = ideal / (1 + loss) + recombination + p["STRAY"] * self._i_low
        return np.asarray(np.log(np.maximum(total, 1e-3 * ideal) / self._i) * self._weight)

    def recombination(self, v: Array, i: Array, plain: Mapping[str, float]) -> Array | None:
        """Return the recombination current, if the data show it clearly and it moves the `plain` values enough."""
        share, values = self.fit.flaws["SHARE"], self.fit.values
        if values["SHARE"] < 4 * share.error or abs(math.log(plain["IS"] / values["IS"])) < _MATTERS:
            return None
        ideal, _, recombination = self._parts(v, i, values)
        return recombination if values["N"] < 0.85 * values["NR"] and (recombination < ideal).all() else None

    def widen(self, plain: Evidence, v: Array, i: Array, subtracted: bool, stray: Array) -> Evidence:
        """Return the evidence of the plain fit to these points, with the effects of the flaws in its errors.

        `subtracted` says whether the recombination current was subtracted. `stray` is the stray current left in `i`.
        """
        ideal, loss, recombination = self._parts(v, i, self.fit.values)
        effects = {
            _RECOMBINATION: 0.0 if subtracted else float(np.mean(recombination / (ideal + recombination))),
            _HIGH_INJECTION: float(np.mean(loss / (1 + loss))),
            STRAY_CURRENT: float(np.mean(np.abs(stray / i))),
            WINDOW: 0.005,
        }
        blamed = max(effects, key=effects.__getitem__)
        return plain.including(*(self._widened(each, blamed) for each in plain.values()))

    def _widened(self, plain: Estimate, blamed: Flaw) -> Estimate:
        name, value, real = plain.spec.name, plain.value, self.fit.evidence[plain.spec.name]
        if plain.held or real.held or value is None or real.value is None:
            return plain
        for flaw, shift in real.shifts.items():
            # A term that has grown to follow some other departure says less than its linear error claims.
            plain = plain if flaw is MISFIT else plain.widened(flaw, min(shift, _MOST_UNSEEN[name] * abs(value)))
        distance = value * math.log(real.value / value) if name == "IS" else real.value - value
        heated = name == "RS" and self.fit.values["HEAT"] * real.value > abs(distance) / 2
        return plain.widened(HEATING if heated else blamed, distance * self._credit)


def _while_arriving(evidence: Evidence, curve: _Curve, vt: float) -> Evidence:
    """Widen the errors by what a direct estimate from the start of a sweep cannot know."""
    v, i = curve.v[curve.used], curve.i[curve.used]
    if len(v) >= 8:  # without a fit, the foot of the window shows what bends the line
        evidence = evidence.widened(WINDOW, direct_estimate(v[len(v) // 4 :], i[len(v) // 4 :], vt)[0])
    saturation, ideality, resistance = (evidence[name].value or 0.0 for name in ("IS", "N", "RS"))
    if ideality > 1 and curve.i[curve.good].max() * resistance < vt:
        # Until RS bends the curve, a steeper current may yet take over from this one.
        change = (ideality - 1) / 2
        folds = min(math.log(i[-1] / saturation) * change / ideality, 10.0)
        evidence = evidence.widened(_UNFINISHED, {"N": ideality + change, "IS": saturation * (1 + folds)})
    return evidence


def _advice(curve: _Curve, values: Mapping[str, float], vt: float) -> dict[str, str]:
    """Say what to measure for each parameter, given the currents that the data hold and those that the window takes."""
    used, held = curve.i[curve.used], curve.i[curve.good & (curve.v > 0)]
    bend = values["N"] * vt / max(values["RS"], 1e-30)
    wider = "Widen the fit window."
    if used.max() > 1e4 * used.min():
        decades = QUIETER
    else:
        decades = wider if curve.i[curve.chosen].max() > 1e4 * curve.i[curve.chosen].min() else _DECADES
    resistance = QUIETER if used.max() > bend else wider if held.max() > bend else _BEND
    return {"IS": decades, "N": decades, "RS": resistance}


def _beyond_window(curve: _Curve, values: Mapping[str, float], temp: float) -> list[Notice]:
    """Return a note if the model misses the highest reading above the fit window by more than 10 %."""
    above = curve.good & (curve.v > curve.v[curve.used].max()) & (curve.i > 0)
    if not above.any():
        return []
    v, i = curve.v[above][-1], curve.i[above][-1]
    modelled = float(current(v, values, temp))
    if abs(modelled / i - 1) < 0.1:
        return []
    text = f"Above the fit window the model departs: at {v:.3g} V it gives {modelled:.3g} A for {i:.3g} A."
    text += " High injection, heating or a resistance that varies can cause this."
    return [Notice("high-current", text, "note", Cause.MODEL_MISFIT)]


# Plots

_BIAS = Axis("Forward voltage", "V")


def _plots(curve: _Curve, values: Mapping[str, float], temp: float, settings: DiodeSettings) -> tuple[Plot, ...]:
    """Return the plots of the curve, of the local ideality factor and of the residuals."""
    v, i, used = curve.v, curve.fitted, curve.used
    ends, vt = [v[used].min(), v[used].max()], thermal_voltage(temp)
    window = fit_window(settings, "vmin", "vmax", v[used])
    points = measured_series(v, i, curve.good, used, np.isfinite(v) & np.isfinite(i))
    smooth = np.linspace(0, v[curve.good].max(), 201)[1:]
    model = current(smooth, values, temp)
    near = model < 100 * i[curve.good].max()

    at = distinct_rows(v, curve.good & (v > 0) & (i > 0))
    local, modelled = bipolar_data.local_ideality(v[at], i[at], vt), bipolar_data.local_ideality(smooth, model, vt)
    most = 3 * values["N"] + 1  # noise and the series resistance would flatten the rest
    sane, drawn = (local > 0) & (local < most), modelled < most
    ideality = (
        Series(v[at][sane], local[sane], "Measured", unused=~used[at][sane]),
        Series(smooth[drawn], modelled[drawn], "Model", "model"),
        guide(ends, values["N"], "N"),
    )
    misfit = (Series(v[used], 100 * (current(v[used], values, temp) / i[used] - 1), "Measured"), guide(ends, 0.0))
    line = Series(smooth[near], model[near], "Model", "model")
    return (
        Plot("I-V", _BIAS, Axis("Current", "A", log=True), (points, line), window),
        Plot("Ideality", _BIAS, Axis("Local ideality factor"), ideality, window),
        Plot("Residuals", _BIAS, Axis("Model − measured", "%"), misfit),
    )


# The method

_SMALLEST_IS = 1e-28  # ngspice raises a smaller one to this


def _run(request: Request) -> Result:
    require_one_device(request.datasets, ("W", "L", "AREA"))
    curves = [resampled(data, request.settings.current) for data in request.datasets]
    require_same_currents(curves, "i", JUNCTIONS_DIFFER)
    temp, assumed = common_temperature(request.datasets, "N moves by 0.33 % per kelvin")
    vt = thermal_voltage(temp)
    curve = _select(request.datasets, request.settings, vt, request.quick)
    v, i = curve.v[curve.used], curve.fitted[curve.used]
    notices = [*assumed, *curve.notices]

    found = _plain_fit(v, i, temp, request)
    rms = found.rms
    if found.free:
        real = _RealDiode(curve, vt, request)
        recombination = None if curve.as_read else real.recombination(v, i, found.values)
        if recombination is not None:
            text = f"Recombination makes up {100 * recombination[0] / i[0]:.2g} % of the lowest fitted current."
            text += " It was subtracted, so IS and N are those of the diffusion current. “Diode card” fits both."
            notices.append(Notice(_RECOMBINATION.code, text, "note", _RECOMBINATION.cause))
            found = _plain_fit(v, i - recombination, temp, request)
            rms = root_mean_square(np.log(current(v, found.values, temp) / i))
        evidence = real.widen(found.evidence, v, i, recombination is not None, i - curve.i[curve.used])
        if request.quick:
            evidence = _while_arriving(evidence, curve, vt)
        shares = dict(zip(("IS", "N"), junction_drift(found.values["N"]), strict=True))
        evidence = evidence.widened(DRIFT, {name: found.values[name] * (1 + share) for name, share in shares.items()})
        found = found.judged(evidence.advised(_advice(curve, real.fit.values, vt)))
    notices += found.warnings
    notices += poor_fit(found.rms, 0.03, "Narrow the window to where the ideality plot is flat or rises with RS.")
    notices += _beyond_window(curve, found.values, temp)
    if found.values["N"] > 2.2:
        text = f"N = {found.values['N']:.3g} is more than one junction gives."
        text += " Leakage, a poor contact or diodes in series can cause this."
        notices.append(Notice("high-ideality", text, cause=Cause.MODEL_MISFIT))
    if found.values["IS"] < _SMALLEST_IS:
        text = f"ngspice needs .option epsmin below IS, which is under {_SMALLEST_IS} A."
        notices.append(Notice("card-limited", text))

    names = ", ".join(data.name or "the measurement" for data in request.datasets)
    notes = [f"diode-iv of {names}: {100 * rms:.2g} % rms from {v[0]:.3g} to {v[-1]:.3g} V"]
    notes += [*(notice.message for notice in notices), "Forward DC only: no leakage, breakdown or capacitance."]
    card = model_card("d", {**found.values, "TNOM": temp}, notes)
    drawn = _plots(curve, found.values, temp, request.settings)
    return Result(METHOD.name, found.parameters, rms, tuple(notices), drawn, card)


METHOD = Method(
    name="diode-iv",
    title="Diode I-V",
    summary="IS, N and RS from the forward curve, between the leakage below and high injection above.",
    settings=DiodeSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=accepts,
    uses=lambda data: [voltage_column(data) or "v", *_columns(data, "A")],
    run=_run,
    expects="a voltage v and a current i, or one driven terminal with the others at 0 V",
    likely=lambda data: not bipolar_data.accepts(data),
)
