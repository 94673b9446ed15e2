"""A MOSFET's series resistances and inductances, told apart from the channel by sweeps at several gate voltages.

The source is section 8.3 of Jang, "Small-Signal Modeling of RF CMOS". Beside its closed form there is a joint fit of
all sweeps, with the channel as a uniform RC line. Both are valid at Vds = 0 and above threshold, where the channel is
uniform, and need a device that is wide enough for the channel not to hide the series elements.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import SettingError, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.settings import setting
from workbench.extraction.core import wording
from workbench.extraction.core.batched import LinearFit, linear, mean, nonlinear
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, solve
from workbench.extraction.core.method import ParameterSpec, Progress, Provides, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.suspects import Inquiry
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import (
    CLOSED_FORM,
    BandSettings,
    fet_method,
    source_notices,
    with_values,
)
from workbench.extraction.methods.rf.network_flaws import (
    PADS,
    Modelled,
    Values,
    bench_notices,
    inquire_bench,
    without_flaws,
)
from workbench.extraction.methods.rf.network_plots import paired
from workbench.extraction.methods.rf.series_elements import (
    KINDS,
    NAMES,
    SERIES,
    SETTLE,
    SUSPECTS,
    apparent,
    apparent_element,
    band_fit,
    conducting,
    frequency_plots,
    judged,
    objections,
    output,
    rebuilt_error,
    subcircuit,
    unbiased,
    weights,
)
from workbench.rf.biases import Biases
from workbench.rf.twoport import inverse, matrix, y_to_s

# Settings and parameters


class SeriesSettings(BandSettings):
    solution: Literal["fit", "paper"] = setting(
        "fit", "Solution", help="Fit all sweeps to a distributed channel, or use Jang's closed form (8.23, 8.26)."
    )
    vgs_min: float | None = setting(
        None, "Least |Vgs|", "V", ge=0, help="Blank takes the sweeps at which the channel conducts well."
    )
    channel: Literal["auto", "free", "ideal"] = setting(
        "auto",
        "Channel resistance",
        group="Advanced",
        help="Free at each bias, or ideal: falling as 1/(Vgs − Vth). Auto is ideal only where that fits and is needed.",
    )
    power: float | None = setting(
        None, "Exponent P", group="Advanced", gt=0, le=4, help="Of the closed form's extrapolation. Blank fits it."
    )


_spec = partial(ParameterSpec, settle=SETTLE)
_POSITIVE = (0.0, math.inf)
_CHANNEL = (
    _spec("RCH", "Ω", "Channel resistance at the strongest gate bias.", 10.0, _POSITIVE, log=True),
    _spec("CCH", "F", "Gate-to-channel capacitance at that bias.", 1e-13, _POSITIVE, log=True),
)
_AROUND = (
    _spec("COV", "F", "Overlap capacitance: the mean of the source's and the drain's.", 0.0, scale=1e-14),
    _spec("DCOV", "F", "By how much the drain's overlap exceeds that mean.", 0.0, scale=1e-14),
    _spec("CJ", "F", "Junction capacitance of the drain, and of the source.", 0.0, scale=1e-14),
    _spec("RB", "Ω", "Substrate resistance.", 0.0, _POSITIVE, scale=30.0),
    _spec("CB", "F", "Capacitance across RB.", 0.0, _POSITIVE, scale=1e-14),
    _spec("CGB", "F", "Capacitance from the gate to the body's contact.", 0.0, scale=1e-14),
)
_RG_CHANNEL = _spec("RG_CHANNEL", "Ω", "RCH/12: what the channel adds to the gate's apparent resistance.", 1.0)

# The circuit


def _channel_admittance(
    v: Values, resistance: Array, capacitance: Array, depleted: Array, omega: Array, grounded: bool
) -> Array:
    """Return the Y of a uniform RC line under the gate, inside the series elements, at each bias.

    `depleted` adds to CGB. The body is `grounded`, or else tied to the inner source.
    """
    s, r = 1j * omega, resistance[:, None]
    half = np.sqrt(s * r * capacitance[:, None]) / 2
    tanh = np.tanh(half)
    end: Array = 2 * half * tanh / r
    ds: Array = half * (1 / tanh - tanh) / r
    gs, gd = end + s * (v["COV"] - v["DCOV"]), end + s * (v["COV"] + v["DCOV"])
    junction, body, gate = s * v["CJ"], v["RB"] / (1 + s * v["RB"] * v["CB"]), s * (v["CGB"] + depleted[:, None])
    if grounded:
        leak = junction / (1 + 2 * junction * body)
        ds = ds + leak * junction * body
    else:
        gs, ds, gate, leak = gs + gate, ds + junction / (1 + junction * body), 0 * s, 0 * s
    zg, zs, zd = (v[f"R{arm}"] + s * v[f"L{arm}"] for arm in "GSD")
    source = zs / (1 + zs * (gs + ds + leak))
    across = -gd - gs * ds * source
    z = inverse(matrix(gs + gd + gate - gs * gs * source, across, across, ds + gd + leak - ds * ds * source))
    z[..., 0, 0] += zg
    z[..., 1, 1] += zd
    return inverse(z)


def _channel_card(v: Values, grounded: bool, omega: float, note: str) -> str:
    """Return the subcircuit, in which the line is a ladder with enough sections to hold up to `omega`."""
    count = min(max(math.ceil(40 * math.sqrt(omega * v["RCH"] * v["CCH"])), 16), 400)
    nodes, contact = ["si", *(f"n{k}" for k in range(1, count)), "di"], "s" if grounded else "si"
    body = "b" if v["RB"] > 1e-3 else contact
    parts = [("Cgso", "gi", "si", v["COV"] - v["DCOV"]), ("Cgdo", "gi", "di", v["COV"] + v["DCOV"])]
    parts += [("Cjd", "di", body, v["CJ"]), ("Cjs", "si", body, v["CJ"] * grounded), ("Cgb", "gi", contact, v["CGB"])]
    parts += [("Rb", body, contact, v["RB"]), ("Cb", body, contact, v["CB"])]
    parts += [(f"Rch{k}", nodes[k], nodes[k + 1], v["RCH"] / count) for k in range(count)]
    parts += [(f"Cch{k}", "gi", n, v["CCH"] / count / (1 if 0 < k < count else 2)) for k, n in enumerate(nodes)]
    return subcircuit(v, parts, note)


# Choosing the sweeps

_MOST_SWEEPS, _MOST_QUICK = 12, 5
_WEAKEST = 20.0  # largest resistance from drain to source that is used, as a multiple of the least


def _inverted(sweeps: Biases, vgs_min: float | None, most: int) -> Biases:
    """Return at most `most` sweeps with a channel, the strongest first. The data tell which, for n and p alike."""
    keep = conducting(sweeps) & (np.abs(sweeps.voltages[0]) >= (vgs_min or 0) - 1e-6)
    if not keep.any():
        where = f" with |Vgs| of {vgs_min:g} V or more" if vgs_min else ""
        raise UserError(
            f"No channel conducts in any sweep at Vds = 0{where}. "
            "Measure a MOSFET at several gate voltages above threshold, "
            "or use “Series parasitics at zero bias (cold FET)”."
        )
    resistance = output(sweeps).real
    if vgs_min is None:
        keep &= resistance <= _WEAKEST * resistance[keep].min()
    order = np.flatnonzero(keep)[np.argsort(resistance[keep], kind="stable")]
    return sweeps.select(order[np.unique(np.linspace(0, len(order) - 1, most).round().astype(int))])


def _levels(sweeps: Biases, name: str) -> Array:
    """Return what each sweep's arm makes of the element `name` over the band. The gate's has a capacitor in series."""
    return band_fit(sweeps, name, name == "LG")[:, 0]


# The joint fit, with only those elements around the channel that the data ask for

_SIGNIFICANT = 10.0  # fall in chi-squared that earns a further element its place
_SYSTEMATIC = 0.95  # with less of the misfit due to noise, elements for the body are tried too
_RESOLUTION = 1e-6  # of S
_OPTIONAL = tuple(spec.name for spec in _AROUND)
_STARTS = {"RB": 50.0, "CB": 5e-15}
_PRECISE = 0.005  # relative error of the resistances that needs no help from a law for the channel
_LAW = Flaw(
    "channel-law",
    "a part of the channel's resistance that may not fall with the gate voltage",
    "It shows only in the channel's delay: measure a longer channel, or to higher frequencies.",
    Cause.CANNOT_TELL,
)


@dataclass(frozen=True, eq=False)
class _Model:
    """One candidate circuit for all the sweeps, with its `values`.

    `extras` are the optional elements in use. An `ideal` channel has a conductance that is linear in Vgs.
    """

    sweeps: Biases
    values: Values
    hold: Mapping[str, float]
    progress: Progress
    extras: frozenset[str] = frozenset()
    grounded: bool = False
    ideal: bool = False

    def names(self, stem: str) -> list[str]:
        """Return the names of an element that has its own value in each sweep."""
        return [stem, *(f"{stem}_{k + 1}" for k in range(1, len(self.sweeps)))]

    @property
    def specs(self) -> list[ParameterSpec]:
        others = [replace(s, name=name, tolerance=math.inf) for s in _CHANNEL for name in self.names(s.name)[1:]]
        others += [replace(_AROUND[-1], name=name, tolerance=math.inf) for name in self.depletion]
        return [*SERIES, *_CHANNEL, *_AROUND, *others]

    @property
    def depletion(self) -> list[str]:
        """The names of what each weaker bias adds to CGB, as the channel ceases to screen the body."""
        return self.names("CGB")[1:]

    @property
    def held(self) -> dict[str, float]:
        tied = dict.fromkeys(self.names("RCH")[1:-1] if self.ideal else (), 1.0)
        return {name: 0.0 for name in (*_OPTIONAL, *self.depletion) if name not in self.extras} | tied | dict(self.hold)

    def channel(self, v: Values) -> tuple[Array, Array]:
        """Return the channel's resistance and capacitance in each sweep."""
        r, c = (np.array([v[name] for name in self.names(stem)]) for stem in ("RCH", "CCH"))
        if self.ideal:
            vgs = self.sweeps.voltages[0]
            r = 1 / (1 / r[0] + (1 / r[-1] - 1 / r[0]) * (vgs - vgs[0]) / (vgs[-1] - vgs[0]))
        return r, c

    def admittance(self, v: Values, omega: Array) -> Array:
        depleted = np.array([0.0, *(v.get(name, 0.0) for name in self.depletion)])
        return _channel_admittance(v, *self.channel(v), depleted, omega, self.grounded)

    def scattering(self, v: Values) -> Array:
        return y_to_s(self.admittance(v, self.sweeps.omega))

    def residuals(self, v: Values) -> Array:
        """Return the misfit of S at the used points, one entry after the other."""
        return np.asarray((self.scattering(v) - self.sweeps.s)[self.sweeps.used].T.ravel())

    @property
    def variance(self) -> float:
        return float(np.mean(np.abs(self.residuals(self.values)) ** 2)) / 2 + _RESOLUTION**2

    @property
    def chance(self) -> float:
        """The share of the misfit that is noise, by the differences between neighbouring frequencies."""
        noise = float(np.mean(np.abs(np.diff(self.residuals(self.values))) ** 2)) / 4 + _RESOLUTION**2
        return min(noise / self.variance, 1.0)

    def solved(self, iterations: int = 25) -> _Model:
        found = solve(self.residuals, self.specs, self.values, self.held, progress=self.progress, iterations=iterations)
        return replace(self, values=found)

    def inquired(
        self, measured: Biases, request: Request, earlier: Inquiry | None, resumed: Inquiry | None = None
    ) -> Inquiry:
        """Search the bench on which these sweeps were `measured` for flaws."""
        parts = [Modelled(measured, self.admittance)]
        return inquire_bench(parts, self.specs, self.values, self.held, SUSPECTS, request, earlier, resumed)

    def adding(self, *names: str) -> _Model:
        values = dict(self.values) | {name: _STARTS.get(name, 0.0) for name in names if name not in self.extras}
        return replace(self, values=values, extras=self.extras | set(names))

    def gain_over(self, other: _Model) -> float:
        """Return by how much chi-squared is lower. A systematic misfit counts as noise that a whole sweep shares."""
        points = 8 * int(self.sweeps.used.sum()) * max(self.chance, 0.05)
        return points * math.log(other.variance / self.variance)


def _first_model(sweeps: Biases, request: Request) -> _Model:
    """Estimate the series elements, and the channel's resistance and capacitance at each bias.

    Well below its cut-off the line adds R/2 to the source's and the drain's arm, and -R/6 to the gate's. The share of
    Z22 that is not the channel's is the one that leaves a conductance which is linear in Vgs.
    """
    total, vgs = output(sweeps).real, sweeps.voltages[0]
    ends = 0.3 * total[0]
    if len(np.unique(vgs.round(3))) >= 3:
        trials = np.linspace(0, 0.98, 50) * total[0]
        channel = total - trials[:, None]
        ends = trials[linear([1.0, vgs], 1 / channel, (channel**2 / total) ** 2).squares.argmin()]
    r = total - ends
    c = 1 / np.maximum(np.abs(band_fit(sweeps, "LG", True)[:, 1]), 1e6)
    found = {name: float(_levels(sweeps, name)[0]) for name in NAMES}
    for name, share in (("RG", -1 / 6), ("RS", 0.5), ("RD", 0.5)):
        found[name] -= share * r[0]
    model = _Model(sweeps, {}, request.hold, request.progress)
    found |= dict(zip(model.names("RCH") + model.names("CCH"), [*r.tolist(), *c.tolist()], strict=True))
    return replace(model, values=found | dict.fromkeys(_OPTIONAL, 0.0) | dict(request.hold))


def _best_model(first: _Model) -> _Model:
    """Try the usual elements around the channel, and keep each that lowers the misfit by more than chance."""

    def better(old: _Model, new: _Model) -> _Model:
        added = len(new.extras) - len(old.extras)
        return new if new.gain_over(old) > _SIGNIFICANT + 3 * (added - 1) else old

    bare = first.solved()
    branches = []
    for grounded in (False, True):
        model = replace(first.adding("COV", "CJ"), grounded=grounded).solved()
        resistive = model.adding("RB").solved(20)
        if better(model, resistive) is resistive:
            model = better(resistive, resistive.adding("CB").solved(20))
        if model.chance < _SYSTEMATIC:
            depleted = model.adding("CGB", *model.depletion).solved(15)
            for name in ("RB", "CB"):
                if name not in depleted.extras:
                    depleted = better(depleted, depleted.adding(name).solved(15))
            model = better(model, depleted)
        branches.append(model)
    inner, outer = branches
    model = better(bare, better(inner, outer))
    for name in ("DCOV", "CGB"):
        if name not in model.extras:
            model = better(model, model.adding(name).solved(12))
    return model.solved(60)


def _on_this_bench(measured: Biases, request: Request, earlier: Inquiry | None) -> tuple[_Model, Inquiry, float]:
    """Return the model of the sweeps without the bench's flaws, the inquiry, and the error of ignoring flaws.

    A flaw can pass for an element around the channel, so the elements are chosen again once it has been taken out.
    """

    def chosen(sweeps: Biases) -> _Model:
        first = _first_model(sweeps, request)
        return first.adding("COV", "CJ").solved(10) if request.quick else _best_model(first)

    model = chosen(measured)
    misfit = rebuilt_error(measured, model.scattering(model.values))
    inquiry = model.inquired(measured, request, earlier)
    if inquiry.found or inquiry.acquitted:
        model = chosen(without_flaws(measured, inquiry.tried))
        inquiry = model.inquired(measured, request, earlier, inquiry)
    return (
        replace(model, sweeps=without_flaws(measured, inquiry.fit.values), values=inquiry.fit.values),
        inquiry,
        misfit,
    )


def _with_channel_law(
    free: _Model, inquiry: Inquiry, measured: Biases, request: Request
) -> tuple[_Model, Evidence, list[Notice]]:
    """Take the channel to be ideal if the user asks for it, or if the data allow it and leave RS and RD vague.

    A constant part of the channel's resistance shows only in its delay, which may be too short to see. The errors cover
    the assumption that there is none, unless it is the user's own.
    """
    wanted, evidence, vgs = request.settings.channel, inquiry.fit.evidence, free.sweeps.voltages[0]
    possible = len(np.unique(vgs.round(3))) >= 3 and abs(vgs[0] - vgs[-1]) > 1e-3
    if wanted == "ideal" and not possible and not request.quick:
        raise SettingError("channel", "can be ideal only with sweeps at three or more stated gate voltages")
    loose = [e for name in NAMES[:3] if not (e := evidence[name]).held]
    vague = any(e.noise > _PRECISE * abs(e.value or 0.0) for e in loose)
    if not possible or not (wanted == "ideal" or (wanted == "auto" and vague and not request.quick)):
        return free, evidence, []
    ideal, constraints = replace(free, ideal=True).solved(60), len(free.sweeps) - 2
    allowed = free.gain_over(ideal) < constraints + 4 * math.sqrt(2 * constraints)
    if not allowed and wanted == "auto":
        return free, evidence, []
    values = ", ".join(f"{e.spec.name} = {e.value:.3g} ± {e.error:.2g} Ω" for e in loose)
    text = (
        f"The channel's resistance is taken to fall as 1/(Vgs − Vth), which the data "
        f"{'allow' if allowed else 'contradict'}. Any constant part of it counts into RS and RD. "
        f"With “Channel resistance” set to free: {values}."
    )
    notice = Notice("channel-law", text, "note" if allowed else "warning", None if allowed else Cause.MODEL_MISFIT)
    if wanted == "auto":
        return ideal, with_values(evidence, ideal.values, _LAW), [notice]
    tied = ideal.inquired(measured, request, None, inquiry if inquiry.found else None).fit
    return replace(ideal, sweeps=without_flaws(measured, tied.values), values=tied.values), tied.evidence, [notice]


# Jang's closed form


@dataclass(frozen=True, eq=False)
class _Asymptote:
    """Equation 8.26, fitted to the `points` of one element against `x` = |Vgs|. `value` is its limit."""

    x: Array
    points: Array
    value: float
    stderr: float
    x1: float
    x2: float
    power: float

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.value + self.x1 / (x**self.power + self.x2))


def _limits(sweeps: Biases, name: str) -> Array:
    """Return r of 8.23, r + C / (ω² + B), in each sweep: by least squares over the band in place of three points."""
    x, y, w = sweeps.omega / sweeps.inside.omega[-1], apparent(sweeps, name), weights(sweeps, name)

    def at(log_b: Array, rows: Array) -> LinearFit:
        return linear([1.0, 1 / (x**2 + 10**log_b)], y[rows], w[rows])

    def misfit(shift: Array, rows: Array) -> Array:
        return at(coarse[rows] + np.tanh(shift - 1), rows).residuals

    every, decades = np.arange(len(sweeps)), np.arange(-9.0, 4.0)[:, None]
    coarse = decades[at(decades[:, None], every).squares.argmin(axis=0)]
    shift = nonlinear(misfit, np.ones_like(coarse), 0.0).x  # its tanh keeps B within a decade of the coarse value
    return at(coarse + np.tanh(shift - 1), every).x[:, 0]


def _extrapolate(x: Array, y: Array, power: float | None) -> _Asymptote:
    """Fit 8.26, y = value + X1 / (x^P + X2). Only the pole and P need a search, for the rest enters linearly."""
    size = float(np.abs(y).max()) or 1.0
    w = 1 / (1 + np.abs(y - y[0]) / (abs(y[0]) + 0.05 * size))

    def parts(v: Values) -> tuple[float, Array, LinearFit]:
        x2 = math.exp(v["log_gap"]) - x.min() ** v["P"]
        u = 1 / (x ** v["P"] + x2)
        return x2, u, linear([1.0, u], y / size, w**2)

    specs = [ParameterSpec("log_gap", "", "", -1.0, (-8, 4), scale=1), ParameterSpec("P", "", "", 1.0, (0.2, 4))]
    found = solve(lambda v: parts(v)[2].residuals, specs, {}, {"P": power} if power else {})
    (x2, u, fit), p, unknowns = parts(found), found["P"], 3 if power else 4
    slopes = [u**0, u, u**2, u**2 * x**p * np.log(x + 1e-12)][:unknowns]
    stderr = math.sqrt(abs(linear(slopes, y, w**2).covariance[0, 0]) * fit.squares / (len(x) - unknowns))
    return _Asymptote(x, y, float(fit.x[0] * size), stderr * size, float(fit.x[1] * size), x2, p)


def _asymptote(sweeps: Biases, name: str, power: float | None) -> _Asymptote:
    """Apply 8.23 at each bias, then 8.26. Where 8.23 bends too little to see, the low band's level replaces it."""
    x = np.abs(sweeps.voltages[0])
    counts = np.cumsum(sweeps.used, axis=1)
    bands = (sweeps.band & np.any(counts - sweeps.used < max(4, counts.max() // n), axis=0) for n in (3, 10))
    choices = [_limits(sweeps, name), *(_levels(replace(sweeps, band=band), name) for band in bands)]
    return min((_extrapolate(x, y, power) for y in choices), key=lambda found: found.stderr)


def _closed_form(
    model: _Model, joint: Evidence, power: float | None
) -> tuple[list[Estimate], list[Plot], list[Notice]]:
    """Return the closed form's estimates, plots and note. As 8.26 is empirical, the errors reach to the joint fit."""
    needed = 4 if power else 5
    if len(np.unique(np.abs(model.sweeps.voltages[0]).round(3))) < needed:
        raise SettingError("solution", f"can be paper only with {needed} or more stated gate voltages above threshold")
    lines = {name: _asymptote(model.sweeps, name, power) for name in NAMES}
    estimates = [
        replace(e, value=line.value).widened(CLOSED_FORM, math.hypot(line.stderr, line.value - model.values[name]))
        for name, line in lines.items()
        if not (e := joint[name]).held
    ]
    fitted = ", ".join(
        f"{n} = {model.values[n]:.4g} Ω" if n[0] == "R" else f"{n} = {model.values[n] * 1e12:.4g} pH" for n in NAMES
    )
    notice = Notice("closed-form", f"These are the closed form's values. The joint fit gives {fitted}.", "note")
    return estimates, _closed_form_plots(lines, model.values), [notice]


# Plots


def _channel_regression(sweeps: Biases, rebuilt: Array, v: Values, channel: Array) -> Plot:
    """Plot each arm's resistance, which meets its series element where the channel's resistance vanishes."""
    model, series = replace(sweeps, s=rebuilt), []
    for color, name in enumerate(NAMES[:3]):
        series.append(Series(channel, _levels(sweeps, name), f"{name} + channel", color=color))
        series.append(Series(np.r_[0, channel], np.r_[v[name], _levels(model, name)], kind="model", color=color))
    return Plot("Extrapolation to no channel", Axis("Channel resistance", "Ω"), KINDS["R"], tuple(series))


def _bias_plots(sweeps: Biases, rebuilt: Array, v: Values, channel: Array) -> list[Plot]:
    vgs = sweeps.voltages[0]
    x, axis = (vgs, Axis("Vgs", "V")) if np.ptp(vgs) > 0 else (np.arange(1.0, len(sweeps) + 1), Axis("Sweep"))
    levels = {n: (mean(apparent_element(sweeps, rebuilt, v, n), weights(sweeps, n))[:, 0], v[n]) for n in NAMES}
    guide, plots = Series(x, v["RG"] + channel / 12, "RG + RCH/12", "guide", 3), []
    for kind, y in KINDS.items():
        series = paired(x, {name: pair for name, pair in levels.items() if name[0] == kind})
        plots.append(Plot(f"{y.label}s against bias", axis, y, (*series, guide) if kind == "R" else series))
    return [*plots, Plot("Channel conductance", axis, Axis("1/RCH", "S"), (Series(x, 1 / channel, "1/RCH"),))]


def _closed_form_plots(found: Mapping[str, _Asymptote], joint: Values) -> list[Plot]:
    plots = []
    for kind, axis in KINDS.items():
        series = []
        for color, name in enumerate(kind + arm for arm in "GSD"):
            line = found[name]
            x = np.linspace(line.x.min(), 2 * line.x.max(), 100)
            series.append(Series(line.x, line.points, f"{name}, P = {line.power:.2f}", color=color))
            series.append(Series(x, line(x), kind="model", color=color))
            series.append(Series(x, np.full(len(x), joint[name]), f"{name}, joint fit", "guide", color))
        plots.append(Plot(f"{axis.label}s by the closed form", Axis("|Vgs|", "V"), axis, tuple(series)))
    return plots


# Judging, and the method

_NEGATIVE = 2e-15  # F by which an overlap or a junction may fall below zero
_WHOLE_PAD = 20e-15  # F; so much at each port has not been de-embedded at all


def _not_negative(e: Estimate) -> Estimate:
    value, positive = e.value or 0.0, replace(e.spec, physical=(0.0, math.inf))
    return e.rejected(wording.unphysical(positive, value) if value < -max(4 * e.error, _NEGATIVE) else None)


def _objections(model: _Model, inquiry: Inquiry) -> list[Notice]:
    found = []
    if inquiry.fit.values["pad"] > _WHOLE_PAD:
        text = "The pads seem not to be de-embedded at all, so their leads count into the six elements."
        found.append(Notice("pads-found", f"{text} {PADS.remedy}", cause=Cause.FLAWED_DATA))
    if len(model.sweeps) < 3 and not {"RS", "RD"} & set(model.hold):
        text = "Fewer than three sweeps at Vds = 0 have a channel: too few to tell it from the series resistances."
        text += " Measure at more gate voltages above threshold."
        found.append(Notice("few-biases", text, cause=Cause.CANNOT_TELL))
    return found


def _run(request: Request) -> Result:
    settings: SeriesSettings = request.settings
    sweeps, spikes = unbiased(request)
    sweeps = _inverted(sweeps, settings.vgs_min, _MOST_QUICK if request.quick else _MOST_SWEEPS)
    # The number of fits is not known beforehand, so the progress counts the calls of the model.
    calls, report = itertools.count(1), request.progress
    request = replace(request, progress=lambda _, text: report(1 - 1500 / (next(calls) + 1500), text))
    outer = None if sweeps.band.all() or request.quick else _on_this_bench(sweeps.whole, request, None)[1]
    model, inquiry, misfit = _on_this_bench(sweeps, request, outer)
    model, evidence, notices = _with_channel_law(model, inquiry, sweeps, request)
    sweeps, rebuilt = model.sweeps, model.scattering(model.values)
    evidence = evidence.only(spec.name for spec in (*SERIES, *_CHANNEL, *_AROUND))
    evidence = evidence.including(*(_not_negative(evidence[name]) for name in ("COV", "CJ")))
    reasons = _objections(model, inquiry) + objections(sweeps, rebuilt, evidence)
    drawn: list[Plot] = []
    if settings.solution == "paper" and not request.quick:
        closed, drawn, notices = _closed_form(model, evidence, settings.power)
        held = {e.spec.name: e.value or 0.0 for e in closed}
        untied = dict(zip(model.names("RCH"), model.channel(model.values)[0].tolist(), strict=True))
        model = replace(model, hold=held | dict(model.hold), ideal=False, values={**model.values, **untied}).solved()
        evidence = with_values(evidence, model.values).including(*closed)
        rebuilt = model.scattering(model.values)
    evidence = evidence.derived(_RG_CHANNEL, lambda v: v["RCH"] / 12)
    more = "at five or more gate voltages well above threshold, and " if len(sweeps) < 5 else ""
    advice = dict.fromkeys(evidence, f"{more}to a higher frequency or with more averaging")
    verdict = judged(evidence.advised(advice), reasons, sweeps, request)
    notices = [*spikes, *reasons, *bench_notices(inquiry, misfit, "pads-found"), *verdict.warnings, *notices]
    notices += source_notices(sweeps, settings.bare, "add their leads, and distort all six elements")

    v, channel = model.values, model.channel(model.values)[0]
    drawn += [_channel_regression(sweeps, rebuilt, v, channel), *frequency_plots(sweeps, rebuilt, v)]
    drawn += _bias_plots(sweeps, rebuilt, v, channel)
    note = f"series-parasitics: {sweeps.name} at {sweeps.label(0)}"
    card = _channel_card(v, model.grounded, float(sweeps.omega[-1]), note)
    error = rebuilt_error(sweeps, rebuilt)
    return Result(METHOD.name, verdict.parameters, error, tuple(dict.fromkeys(notices)), tuple(drawn), card)


METHOD = fet_method(
    name="series-parasitics",
    title="Series parasitics of a MOSFET (Jang)",
    summary="RG, RS, RD, LG, LS and LD from sweeps at Vds = 0 and several Vgs, told apart from the channel.",
    settings=SeriesSettings,
    parameters=(*SERIES, *_CHANNEL, *_AROUND),
    run=_run,
    expects="a MOSFET's S-parameters at Vds = 0 and several gate voltages",
    likely=lambda data: hints.cold(data, gate_on=True),
    provides=Provides.SERIES_PARASITICS,
)
