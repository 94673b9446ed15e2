"""The non-quasi-static small-signal circuit of a MOSFET in common source, with fT and the onset of that behaviour.

The source is chapters 3 and 7 of Jang, "Small-Signal Modeling of RF CMOS". The circuit has no pads and no series
parasitics, so these must be removed first. Its first-order gate network holds to about f_NQS, and the second-order
one well beyond.

`y` is shaped (biases, frequencies, 2, 2), and is NaN where there is no point. `ratio` is the capacitance across each
gate resistance, as a fraction of the capacitance in series with it: zero for the first order.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from workbench.data.columns import label_of
from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis, Plot, Series, framed
from workbench.data.quantity import format_quantity
from workbench.data.settings import setting
from workbench.extraction.core.batched import linear, scan
from workbench.extraction.core.fitting import Estimate
from workbench.extraction.core.method import Method
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.network_plots import FREQUENCY, bias_plot, paired
from workbench.extraction.methods.rf.small_signal import (
    NO_GAIN,
    Circuit,
    CircuitSettings,
    Extras,
    Hold,
    Solution,
    Values,
    add_delayed_gain,
    circuit_method,
    drain_fit,
    element,
    solve_circuit,
)
from workbench.models.spice.card import Subcircuit
from workbench.rf.biases import Biases, families, levels
from workbench.rf.twoport import entries, matrix, s_to_y

SECOND_ORDER = 0.2
"""The `ratio` at which the network matches a uniform RC line to the second order in frequency."""

# Settings and parameters

_HIGHER = "to a higher frequency, or a wider device"
_ON = "in saturation, well above threshold"
_SUBSTRATE = "from below to above the substrate's corner frequency, where the channel conducts little"


class NqsSettings(CircuitSettings):
    gate_network: Literal["first-order", "second-order"] = setting(
        "first-order",
        "Gate network",
        help="Second order puts a fifth of each gate capacitance across its resistance. It suits long channels.",
    )


ELEMENTS = (
    element("CGS", "F", "Gate-source capacitance, with that to the bulk", 100e-15, _HIGHER),
    element("RGS", "Ω", "Channel resistance in series with CGS", 10.0, _HIGHER),
    element("CGD", "F", "Gate-drain capacitance", 30e-15, _HIGHER),
    element("RGD", "Ω", "Channel resistance in series with CGD", 10.0, _HIGHER),
    element("GM", "S", "Transconductance, controlled by the voltage across CGS", 10e-3, _ON, scale=2e-5),
    element("TAU", "s", "Delay of the transconductance", 1e-12, _ON, scale=1e-13),
    element("RSD", "Ω", "Output resistance", 1e3, "to a lower frequency, above threshold"),
    element("CJ", "F", "Drain junction capacitance", 50e-15, _SUBSTRATE),
    element("CB", "F", "Substrate capacitance, across RB", 20e-15, _SUBSTRATE),
    element("RB", "Ω", "Substrate resistance, in series with CJ", 200.0, _SUBSTRATE),
)
DERIVED = (
    element("FT", "Hz", "Transit frequency, GM / (2π (CGS + CGD))", 10e9, _ON),
    *(
        element(f"FNQS_{name.upper()}", "Hz", f"Frequency at which {name} has fallen by 10 %", 10e9, _HIGHER)
        for name in ("Cgg", "Cgs", "Cgd")
    ),
    element("TAU_SUB", "s", "The substrate's time constant, RB × CB", 4e-12, _SUBSTRATE),
    element(
        "TAU_SUB_SPREAD",
        "",
        "Largest relative departure of RB × CB from its median over bias",
        0.0,
        _SUBSTRATE,
        scale=1.0,
    ),
)
_SPECS = {spec.name: spec for spec in DERIVED}

# The circuit


def _divider(time: Array, omega: Array, ratio: float) -> Array:
    """Return the part of a gate branch's voltage that lies across its series capacitance. `time` is its R × C."""
    x = 1j * omega * time
    return np.asarray((1 + ratio * x) / (1 + (1 + ratio) * x) if ratio else 1 / (1 + x))


def _gate_branch(c: Array, r: Array, omega: Array, ratio: float) -> Array:
    return np.asarray(1j * omega * c * _divider(c * r, omega, ratio))


def _drain_branch(values: Mapping[str, Array], omega: Array) -> Array:
    """Return the admittance of RSD beside CJ, which reaches the source through RB and CB in parallel."""
    s, cj, cb, rb = 1j * omega, values["CJ"], values["CB"], values["RB"]
    return np.asarray(1 / values["RSD"] + s * cj * (1 + s * rb * cb) / (1 + s * rb * (cb + cj)))


def admittance(values: Mapping[str, Array], omega: Array, ratio: float = 0.0) -> Array:
    gs = _gate_branch(values["CGS"], values["RGS"], omega, ratio)
    gd = _gate_branch(values["CGD"], values["RGD"], omega, ratio)
    gain = values["GM"] * np.exp(-1j * omega * values["TAU"]) * _divider(values["CGS"] * values["RGS"], omega, ratio)
    return matrix(gs + gd, -gd, gain - gd, _drain_branch(values, omega) + gd)


def _branches(y: Array) -> tuple[Array, Array, Array, Array]:
    """Split Y into four admittances: gate to source, gate to drain, the controlled source, and drain to source."""
    y11, y12, y21, y22 = entries(y)
    return y11 + y12, -y12, y21 - y12, y22 + y12


def _netlist(card: Subcircuit, values: Mapping[str, float], ratio: float) -> None:
    for name, end in (("GS", "s"), ("GD", "d")):
        node = name.lower()
        card.add(f"R{name}", f"g {node}", values[f"R{name}"])
        card.add(f"C{name}", f"{node} {end}", values[f"C{name}"])
        if ratio:
            card.add(f"C{name}2", f"g {node}", ratio * values[f"C{name}"])
    add_delayed_gain(card, "d s", "gs s", values)
    for name, nodes in (("RSD", "d s"), ("CJ", "d b"), ("RB", "b s"), ("CB", "b s")):
        card.add(name, nodes, values[name])


# The direct solution

_TRIAL_POLES = 120
_FINE_STEP = 2e-3  # in the logarithm of the substrate's time constant


@np.errstate(all="ignore")
def least_squares(y: Array, omega: Array, ratio: float = 0.0) -> dict[str, Array]:
    """Solve each branch by weighted least squares over all frequencies. Each element has one value per bias."""
    (gs, gd, gain, sd), (w_gs, w_gd, w_gain, w_sd) = _weighted(y)
    values = {}
    values["CGS"], values["RGS"] = _gate(gs, w_gs, omega, ratio)
    values["CGD"], values["RGD"] = _gate(gd, w_gd, omega, ratio)
    divider = _divider((values["CGS"] * values["RGS"])[:, None], omega, ratio)
    values["GM"], values["TAU"] = _delayed(gain / divider, w_gain * np.abs(divider) ** 2, omega)
    return values | _substrate(sd, w_sd, omega)


def _weighted(y: Array) -> tuple[list[Array], list[Array]]:
    """Return the branches, and their weights under equal noise on S. Both are zero where a point is missing.

    With A = 1 + 50 Ω × Y, a small change of S changes Y in proportion to A dS A.
    """
    y11, y12, y21, y22 = entries(y)
    good = np.isfinite(y11 + y12 + y21 + y22)
    a, b, c, d = 1 + 50 * y11, 50 * y12, 50 * y21, 1 + 50 * y22
    top, bottom, left, right = _power(a, b), _power(c, d), _power(a, c), _power(b, d)
    variances = (top * _power(a + b, c + d), top * right, bottom * left + top * right, _power(a + c, b + d) * right)
    return [np.where(good, each, 0) for each in _branches(y)], [np.where(good, 1 / each, 0) for each in variances]


def _power(a: Array, b: Array) -> Array:
    return np.asarray(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)


def _gate(y: Array, weight: Array, omega: Array, ratio: float) -> tuple[Array, Array]:
    """Return C and R of a gate branch, from Y = C s (1 + ratio s T) − (1 + ratio) T s Y with T = R C.

    That is linear in C and T if the bracket takes its T from the pass before.
    """
    s, time = 1j * omega, np.zeros(len(y))
    for _ in range(25 if ratio else 1):
        before = time
        c, time = linear([s + ratio * s * s * time[:, None], -(1 + ratio) * s * y], y, weight).x.T
        if not (np.abs(time - before) > 1e-9 * np.abs(time)).any():
            break
    return c, time / c


def _delayed(y: Array, weight: Array, omega: Array) -> tuple[Array, Array]:
    """Return GM and TAU of y = GM exp(−jω TAU). The turn between neighbours gives a first TAU, so phase may wrap."""
    turn, step = y[:, 1:] * y[:, :-1].conj(), np.diff(omega)
    trust = np.minimum(weight[:, 1:], weight[:, :-1]) * np.abs(turn)
    tau = np.nan_to_num(-(trust * np.angle(turn)).sum(axis=1) / (trust @ step))
    tau = np.where((trust * np.cos(np.angle(turn))).sum(axis=1) > 0.5 * trust.sum(axis=1), tau, 0.0)  # else noise
    rest = y * np.exp(1j * omega * tau[:, None])
    sign = np.where((weight * rest.real).sum(axis=1) < 0, -1.0, 1.0)[:, None]
    phase, trust = np.angle(sign * rest), weight * np.abs(rest) ** 2
    more = np.nan_to_num(-((trust * phase) @ omega) / (trust @ omega**2))
    gm = (weight * sign * np.abs(rest) * np.cos(phase + omega * more[:, None])).sum(axis=1) / weight.sum(axis=1)
    return gm, tau + more


def _substrate(y: Array, weight: Array, omega: Array) -> dict[str, Array]:
    """Return the elements of the drain's branch, y = 1/RSD + s C + s D / (1 + s T).

    C = CJ CB / (CJ + CB) is the capacitance far above the pole, and C + D = CJ. A scan finds T = RB (CB + CJ), and
    two parabolas refine it.
    """
    s, logs = 1j * omega, np.linspace(np.log(0.02 / omega[-1]), np.log(5 / omega[0]), _TRIAL_POLES)

    score = scan([s**0, s], s / (1 + s * np.exp(logs)[:, None]), y, weight)
    best, rows = score.argmax(axis=1).clip(1, _TRIAL_POLES - 2), np.arange(len(y))
    log = logs[best] + (logs[1] - logs[0]) * _vertex(*(score[rows, best + k] for k in (-1, 0, 1)))
    near = (-drain_fit(omega, y, weight, np.exp(log + k * _FINE_STEP)[:, None]).squares for k in (-1, 0, 1))
    time = np.exp(log + _FINE_STEP * _vertex(*near))
    conductance, far, drop = drain_fit(omega, y, weight, time[:, None]).x.T
    cj = far + drop
    return {"RSD": 1 / conductance, "CJ": cj, "CB": cj * far / drop, "RB": time * drop / cj**2}


def _vertex(below: Array, at: Array, above: Array) -> Array:
    """Return the top of the parabola through three evenly spaced values, in steps from the middle one."""
    return np.asarray(np.nan_to_num((above - below) / (2 * (2 * at - below - above))).clip(-1, 1))


# The thesis' closed forms


@np.errstate(all="ignore")
def three_point(y: Array, omega: Array, ratio: float = 0.0) -> dict[str, Array]:
    """Apply the thesis' 7.10 to 7.22 to the first, middle and last point. The other branches take the middle one."""
    rank = np.cumsum(np.isfinite(y).all(axis=(2, 3)), axis=1)
    last = rank[:, -1:]
    at = np.stack([(rank >= np.maximum(n, 1)).argmax(axis=1) for n in (0 * last, (last + 1) // 2, last)], axis=1)
    rows = np.arange(len(y))
    w, (gs, gd, gain, sd) = omega[at], _branches(y[rows[:, None], at])
    middle, values = w[:, 1], {}
    for name, branch in (("GS", gs[:, 1:2]), ("GD", gd[:, 1:2])):
        values[f"C{name}"], values[f"R{name}"] = _gate(branch, np.ones(branch.shape), w[:, 1:2], ratio)
    delayed = gain[:, 1] / _divider(values["CGS"] * values["RGS"], middle, ratio)
    sign = np.where(gain[:, 0].real < 0, -1.0, 1.0)
    values["GM"], values["TAU"] = sign * np.abs(delayed), -np.angle(sign * delayed) / middle

    conductance, rise, k2 = _through_three(w**2, sd.real)
    cj, fall, m2 = _through_three(w**2, sd.imag / w)
    k1, m1 = rise - conductance * k2, fall / cj
    return values | {"RSD": 1 / conductance, "CJ": cj, "CB": m1 * cj / (m2 - m1), "RB": k2 / k1 * (1 - m1 / m2) ** 2}


def _through_three(x: Array, v: Array) -> tuple[Array, Array, Array]:
    """Return a, b and c of the curve v = (a + b x) / (1 + c x) through three points."""
    dx, dv, dp = (each[:, 1:] - each[:, :1] for each in (x, v, x * v))
    c = (dv[:, 0] * dx[:, 1] - dv[:, 1] * dx[:, 0]) / (dp[:, 1] * dx[:, 0] - dp[:, 0] * dx[:, 1])
    b = (dv[:, 0] + c * dp[:, 0]) / dx[:, 0]
    return v[:, 0] * (1 + c * x[:, 0]) - b * x[:, 0], b, c


@np.errstate(all="ignore")
def by_frequency(y: Array, omega: Array, values: Mapping[str, Array], ratio: float = 0.0) -> dict[str, Array]:
    """Solve each frequency alone for each element. `values` are shaped (biases, 1).

    One complex number gives two elements, so each pair of the drain's branch takes the other pair from `values`.
    """
    gs, gd, gain, sd = _branches(y)
    s, found = 1j * omega, {}
    for name, branch in (("GS", gs), ("GD", gd)):
        z, shunt = 1 / branch, omega * ratio * values[f"C{name}"] * values[f"R{name}"]
        found[f"C{name}"] = -1 / (omega * (z.imag + shunt * z.real))
        found[f"R{name}"] = z.real * (1 + shunt**2)
    rest = gain / _divider(values["CGS"] * values["RGS"], omega, ratio) * np.exp(s * values["TAU"])
    sign = np.where(values["GM"] < 0, -1.0, 1.0)
    found["GM"], found["TAU"] = sign * np.abs(rest), values["TAU"] - np.angle(sign * rest) / omega
    found["RSD"] = 1 / (1 / values["RSD"] + (sd - _drain_branch(values, omega)).real)
    z = 1 / (sd - 1 / values["RSD"])
    found["CJ"] = -1 / (omega * (z - values["RB"] / (1 + s * values["RB"] * values["CB"])).imag)
    bulk = 1 / (z - 1 / (s * values["CJ"]))
    return found | {"CB": bulk.imag / omega, "RB": 1 / bulk.real}


# What follows from the elements: fT, the onset of non-quasi-static behaviour, and the substrate's time constant

_CAPACITANCES = {"Cgg": ("GS", "GD"), "Cgs": ("GS",), "Cgd": ("GD",)}
"""The gate branches that make up each capacitance."""
_REMAINING = 0.9  # the share of a capacitance that is left at f_NQS
_MOST_SPREAD = 0.2  # of RB × CB over bias


@dataclass(frozen=True, eq=False)
class _Figure:
    """A derived quantity at each bias. It is `sure` where the circuit suits and the error is not known to be large."""

    value: Array
    error: Array
    sure: Mask


def _capacitance(values: Values, omega: Array, branches: tuple[str, ...], ratio: float) -> Array:
    """Return Im(Y) / ω of these gate branches together."""
    return np.asarray(sum(_gate_branch(values[f"C{b}"], values[f"R{b}"], omega, ratio).imag for b in branches) / omega)


def _onset(values: Values, branches: tuple[str, ...], ratio: float) -> Array:
    """Find the frequency at which the circuit's capacitance has fallen by 10 %, or NaN if it never does."""
    full = sum(values[f"C{b}"] for b in branches)

    def fallen(log: Array) -> Mask:
        return np.asarray(_capacitance(values, np.exp(log), branches, ratio) / full < _REMAINING)

    low, step = np.zeros(np.shape(full)), 40.0
    falls = fallen(low + step)
    for _ in range(40):
        step /= 2
        low = np.where(fallen(low + step), low, low + step)
    return np.where(falls, np.exp(low) / (2 * np.pi), np.nan)


def _formulas(ratio: float) -> dict[str, tuple[Callable[[Values], Array], list[str]]]:
    """Return each figure's formula, and the elements in it."""
    onsets = {
        f"FNQS_{name.upper()}": (
            partial(_onset, branches=parts, ratio=ratio),
            [k + part for part in parts for k in "CR"],
        )
        for name, parts in _CAPACITANCES.items()
    }
    return {
        "FT": (lambda v: v["GM"] / (2 * np.pi * (v["CGS"] + v["CGD"])), ["GM", "CGS", "CGD"]),
        **onsets,
        "TAU_SUB": (lambda v: v["RB"] * v["CB"], ["RB", "CB"]),
    }


def _figure(solution: Solution, formula: Callable[[Values], Array], used: list[str]) -> _Figure:
    """Work out a figure at every bias, joining the elements' errors as if they were independent."""
    values = dict(solution.values)
    value, variance = formula(values), np.zeros((len(solution.suits), 1))
    for name in used:
        if name not in solution.hold:
            moved = formula(values | {name: values[name] + 1e-2 * solution.errors[name]})
            variance += ((moved - value) / 1e-2) ** 2
    value, error = value[:, 0], np.sqrt(variance[:, 0])
    # A resistance that is negative only within its error does not spoil a figure that it hardly enters.
    negative = [values[name][:, 0] < -2 * np.nan_to_num(solution.errors[name][:, 0]) for name in used]
    sure = solution.suits & (value > 0) & np.isfinite(value) & ~(error > 0.25 * value) & ~np.any(negative, axis=0)
    return _Figure(value, error, sure)


def _estimates(solution: Solution, ratio: float) -> list[Estimate]:
    """Return the figures at the reported bias, and the delay, which is doubted where there is no gain."""
    evidence, gain = solution.evidence, solution.evidence["GM"]
    found = [evidence["TAU"].doubted(None if gain.held or abs(gain.value or 0.0) >= 5 * gain.error else NO_GAIN)]
    for name, (formula, used) in _formulas(ratio).items():
        found.append(evidence.only(used).derived(_SPECS[name], partial(_number, formula))[name])
    return found


def _number(formula: Callable[[Values], Array], values: Mapping[str, float]) -> float:
    return float(formula({name: np.array(value) for name, value in values.items()}))


def _extrapolation_notices(solution: Solution, found: dict[str, _Figure]) -> list[Notice]:
    biases, k = solution.biases, solution.index
    top = float(biases.freq[biases.used[k]].max())
    beyond = [name for name, f in found.items() if name.startswith("FNQS") and f.sure[k] and f.value[k] > top]
    text = f"The band ends at {format_quantity(top, 'Hz')}, so the circuit extrapolates {', '.join(beyond)}."
    return [Notice("fnqs-extrapolated", text, "note")] if beyond else []


def _substrate_check(solution: Solution, time: _Figure) -> tuple[list[Estimate], list[Notice]]:
    """Check that RB × CB, which is the silicon's ε / σ, follows the bias by no more than the noise explains."""
    if len(time.value) < 2:
        return [], []
    at = np.flatnonzero(time.sure & np.isfinite(time.error))  # only the fit has errors at every bias
    if len(at) < 2:
        return [Estimate(_SPECS["TAU_SUB_SPREAD"])], []
    value, error = time.value[at], time.error[at]
    median = float(np.median(value))
    departure, noise = np.abs(value / median - 1), np.hypot(error, np.median(error)) / median
    spread = [Estimate(_SPECS["TAU_SUB_SPREAD"], float(departure.max()), float(noise[departure.argmax()]))]
    excess = departure - 3 * noise
    if excess.max() <= _MOST_SPREAD:
        return spread, []
    worst = int(at[excess.argmax()])
    text = (
        f"The substrate's RB × CB should not depend on the bias, but is {format_quantity(time.value[worst], 's')} at "
        f"{solution.biases.label(worst)} against a median of {format_quantity(median, 's')}. RB and CB then stand for "
        "more than the substrate. Check the open dummy, and remove the series resistances."
    )
    return spread, [Notice("substrate-not-constant", text, cause=Cause.MODEL_MISFIT)]


# Plots


def _regressions(sweeps: Biases, values: Values, ratio: float) -> list[Plot]:
    on = sweeps.good[0]
    freq, omega = sweeps.freq[on], sweeps.omega[on]
    both = np.stack([sweeps.y[0, on], admittance(values, omega, ratio)[0]])
    gs, gd, gain, sd = _branches(both)
    loss = paired(freq, {"Gate to source": gs.real / gs.imag, "Gate to drain": gd.real / gd.imag})
    phase = np.degrees(np.unwrap(np.angle(gain * 1j * omega / gs * np.sign(values["GM"]))))
    rise = omega**2 / (sd.real - 1 / values["RSD"])
    rise[0, (sd[1].real - 1 / values["RSD"][0]) < 3 * np.std((sd[0] - sd[1]).real)] = np.nan  # divides by noise
    square, drain = Axis("ω²", "1/s²"), Axis("ω² / (Re Ysd − 1/RSD)", "Ω/s²")
    return [
        Plot("Gate regression", FREQUENCY, Axis("Re Y / Im Y"), loss),
        Plot("Delay regression", FREQUENCY, Axis("Phase of the transconductance", "°"), paired(freq, {"": phase})),
        Plot("Substrate regression", square, drain, paired(omega**2, {"": rise})),
    ]


def _capacitance_plot(solution: Solution, ratio: float) -> Plot:
    """Plot each capacitance over its low-frequency value, so that f_NQS is where it crosses the dashed line."""
    biases = solution.biases
    return framed(partial(_capacitances_at, solution, ratio), len(biases), biases.label, solution.index)


@np.errstate(all="ignore")
def _capacitances_at(solution: Solution, ratio: float, index: int) -> Plot:
    biases = solution.biases
    on, series = biases.good[index], []
    freq, values = biases.freq[on], {name: value[index] for name, value in solution.values.items()}
    omega, (gs, gd, _, _) = 2 * np.pi * freq, _branches(s_to_y(biases.s[index, on]))
    for color, ((name, parts), y) in enumerate(zip(_CAPACITANCES.items(), (gs + gd, gs, gd), strict=True)):
        full = sum(values[f"C{part}"] for part in parts)
        series.append(Series(freq, y.imag / omega / full, name, color=color, marker=color))
        series.append(Series(freq, _capacitance(values, omega, parts, ratio) / full, "", "model", color))
    series.append(Series(biases.freq[[0, -1]], np.full(2, _REMAINING), "Fallen by 10 %", "guide", 3))
    return Plot("Gate capacitances", replace(FREQUENCY, log=True), Axis("C / C at low frequency"), tuple(series))


def _bias_plots(biases: Biases, found: dict[str, _Figure]) -> list[Plot]:
    """Draw maps where both voltages vary, and curves where one does. What is not sure is left out."""
    if len(biases) < 2:
        return []
    known = {name: np.where(figure.sure, figure.value, np.nan) for name, figure in found.items()}
    shown = {"fT": known["FT"]} | {f"fNQS of {name}": known[f"FNQS_{name.upper()}"] for name in _CAPACITANCES}
    shown["fT − fNQS"] = known["FT"] - known["FNQS_CGG"]
    (vgs, vds), curves, every = biases.voltages, families(biases), np.ones(len(biases), dtype=bool)
    if min(len(levels(vgs)), len(levels(vds))) > 1:
        x, y = Axis(label_of("vgs"), "V"), Axis(label_of("vds"), "V")
        drawn = [
            Plot(f"Map of {name}", x, y, (Series(vgs, vds, name, z=z),), z=Axis(name, "Hz", log=name[:4] == "fNQS"))
            for name, z in shown.items()
        ]
    else:
        drawn = [bias_plot("fT and fNQS", FREQUENCY, curves, shown, every)]
    substrate = bias_plot("Substrate R × C", Axis("RB × CB", "s"), curves, {"RB × CB": known["TAU_SUB"]}, every)
    if np.isfinite(known["TAU_SUB"]).any():
        ends, median = np.array([curves.x.min(), curves.x.max()]), np.full(2, np.nanmedian(known["TAU_SUB"]))
        substrate = replace(substrate, series=(*substrate.series, Series(ends, median, "Median", "guide")))
    return [*drawn, substrate]


# The method


def _extras(solution: Solution, ratio: float) -> Extras:
    found = {name: _figure(solution, *formula) for name, formula in _formulas(ratio).items()}
    spread, notices = _substrate_check(solution, found["TAU_SUB"])
    return Extras(
        [*_estimates(solution, ratio), *spread],
        [_capacitance_plot(solution, ratio), *_bias_plots(solution.biases, found)],
        [*notices, *_extrapolation_notices(solution, found)],
    )


def _circuit(ratio: float) -> Circuit:
    def solved(solve: Callable[[Array, Array, float], dict[str, Array]], sweeps: Biases, hold: Hold) -> Values:
        return {name: value[:, None] for name, value in solve(sweeps.y, sweeps.omega, ratio).items()}

    return Circuit(
        elements=ELEMENTS,
        admittance=partial(admittance, ratio=ratio),
        solutions={"direct": partial(solved, least_squares), "paper": partial(solved, three_point)},
        per_frequency=lambda sweeps, values: by_frequency(sweeps.y, sweeps.omega, values, ratio),
        regressions=partial(_regressions, ratio=ratio),
        netlist=partial(_netlist, ratio=ratio),
        derived=DERIVED,
        overlap=True,
        extras=partial(_extras, ratio=ratio),
    )


_ORDERS = {"first-order": _circuit(0.0), "second-order": _circuit(SECOND_ORDER)}
METHOD: Method = circuit_method(
    name="mosfet-nqs",
    title="MOSFET small signal, non-quasi-static",
    summary="Jang's ten-element circuit from S-parameters, "
    "with fT and the onset of non-quasi-static behaviour over bias.",
    settings=NqsSettings,
    parameters=(*ELEMENTS, *DERIVED),
    figures=("FT", "FNQS_CGG", "FNQS_CGS", "FNQS_CGD", "TAU_SUB", "TAU_SUB_SPREAD"),
    run=lambda request: solve_circuit(_ORDERS[request.settings.gate_network], METHOD.name, request),
)
