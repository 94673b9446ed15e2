"""Jang's circuit and its direct solutions. `y` is shaped (biases, frequencies, 2, 2), NaN where there is no point.

`ratio` is the capacitance across each gate resistance, as a fraction of the capacitance in series with it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.rf.twoport import entries, matrix

SECOND_ORDER = 0.2
"""The `ratio` at which the network matches a uniform RC line to the second order in frequency."""

_TRIAL_POLES = 120
_FINE_STEP = 2e-3


def gate_branch(c: Array, r: Array, omega: Array, ratio: float) -> Array:
    return np.asarray(1j * omega * c * _divider(c * r, omega, ratio))


def drain_branch(values: Mapping[str, Array], omega: Array) -> Array:
    """RSD beside CJ, which reaches the source through RB and CB in parallel."""
    s, cj, cb, rb = 1j * omega, values["CJ"], values["CB"], values["RB"]
    return np.asarray(1 / values["RSD"] + s * cj * (1 + s * rb * cb) / (1 + s * rb * (cb + cj)))


def admittance(values: Mapping[str, Array], omega: Array, ratio: float = 0.0) -> Array:
    gs = gate_branch(values["CGS"], values["RGS"], omega, ratio)
    gd = gate_branch(values["CGD"], values["RGD"], omega, ratio)
    gain = values["GM"] * np.exp(-1j * omega * values["TAU"]) * _divider(values["CGS"] * values["RGS"], omega, ratio)
    return matrix(gs + gd, -gd, gain - gd, drain_branch(values, omega) + gd)


def branches(y: Array) -> tuple[Array, Array, Array, Array]:
    """The admittances from gate to source, from gate to drain, of the controlled source, and from drain to source."""
    y11, y12, y21, y22 = entries(y)
    return y11 + y12, -y12, y21 - y12, y22 + y12


@np.errstate(all="ignore")
def least_squares(y: Array, omega: Array, ratio: float = 0.0) -> dict[str, Array]:
    """Each branch by least squares over all frequencies."""
    (gs, gd, gain, sd), (w_gs, w_gd, w_gain, w_sd) = _weighted(y)
    values = {}
    values["CGS"], values["RGS"] = _gate(gs, w_gs, omega, ratio)
    values["CGD"], values["RGD"] = _gate(gd, w_gd, omega, ratio)
    divider = _divider((values["CGS"] * values["RGS"])[:, None], omega, ratio)
    values["GM"], values["TAU"] = _delayed(gain / divider, w_gain * np.abs(divider) ** 2, omega)
    return values | _substrate(sd, w_sd, omega)


@np.errstate(all="ignore")
def three_point(y: Array, omega: Array, ratio: float = 0.0) -> dict[str, Array]:
    """The thesis' closed forms: the drain's branch from the first, middle and last point, the rest from the middle."""
    rank = np.cumsum(np.isfinite(y).all(axis=(2, 3)), axis=1)
    last = rank[:, -1:]
    at = np.stack([(rank >= np.maximum(n, 1)).argmax(axis=1) for n in (0 * last, (last + 1) // 2, last)], axis=1)
    rows = np.arange(len(y))
    w, (gs, gd, gain, sd) = omega[at], branches(y[rows[:, None], at])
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


@np.errstate(all="ignore")
def by_frequency(y: Array, omega: Array, values: Mapping[str, Array], ratio: float = 0.0) -> dict[str, Array]:
    """Each element at each frequency, with `values` shaped (biases, 1).

    One complex number gives two elements, so each pair of the drain's branch takes the other pair from `values`.
    """
    gs, gd, gain, sd = branches(y)
    s, found = 1j * omega, {}
    for name, branch in (("GS", gs), ("GD", gd)):
        z, shunt = 1 / branch, omega * ratio * values[f"C{name}"] * values[f"R{name}"]
        found[f"C{name}"] = -1 / (omega * (z.imag + shunt * z.real))
        found[f"R{name}"] = z.real * (1 + shunt**2)
    rest = gain / _divider(values["CGS"] * values["RGS"], omega, ratio) * np.exp(s * values["TAU"])
    sign = np.where(values["GM"] < 0, -1.0, 1.0)
    found["GM"], found["TAU"] = sign * np.abs(rest), values["TAU"] - np.angle(sign * rest) / omega
    found["RSD"] = 1 / (1 / values["RSD"] + (sd - drain_branch(values, omega)).real)
    z = 1 / (sd - 1 / values["RSD"])
    found["CJ"] = -1 / (omega * (z - values["RB"] / (1 + s * values["RB"] * values["CB"])).imag)
    bulk = 1 / (z - 1 / (s * values["CJ"]))
    return found | {"CB": bulk.imag / omega, "RB": 1 / bulk.real}


def _divider(time: Array, omega: Array, ratio: float) -> Array:
    """The part of a gate branch's voltage that lies across its series capacitance; `time` is its R × C."""
    x = 1j * omega * time
    return np.asarray((1 + ratio * x) / (1 + (1 + ratio) * x) if ratio else 1 / (1 + x))


def _weighted(y: Array) -> tuple[list[Array], list[Array]]:
    """The branches, and their weights under equal noise on every S-parameter. Both are zero where a point is missing.

    With A = 1 + 50 Ω × Y, a small change of S changes Y in proportion to A dS A.
    """
    y11, y12, y21, y22 = entries(y)
    good = np.isfinite(y11 + y12 + y21 + y22)
    a, b, c, d = 1 + 50 * y11, 50 * y12, 50 * y21, 1 + 50 * y22
    top, bottom, left, right = _power(a, b), _power(c, d), _power(a, c), _power(b, d)
    variances = (top * _power(a + b, c + d), top * right, bottom * left + top * right, _power(a + c, b + d) * right)
    return [np.where(good, each, 0) for each in branches(y)], [np.where(good, 1 / each, 0) for each in variances]


def _power(a: Array, b: Array) -> Array:
    return np.asarray(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)


def _dot(weight: Array, a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("bf,bf->b", weight, (a * b.conj()).real))


def _gate(y: Array, weight: Array, omega: Array, ratio: float) -> tuple[Array, Array]:
    """(C, R) from Y = C s (1 + ratio s T) − (1 + ratio) T s Y, with T = R C taken from the last pass in the bracket."""
    s = np.broadcast_to(1j * omega, y.shape)
    b, time = -(1 + ratio) * s * y, np.zeros(len(y))
    bb, by = _dot(weight, b, b), _dot(weight, b, y)
    for _ in range(25 if ratio else 1):
        a = s * (1 + ratio * s * time[:, None]) if ratio else s
        aa, ab, ay = _dot(weight, a, a), _dot(weight, a, b), _dot(weight, a, y)
        c, time = (ay * bb - by * ab) / (aa * bb - ab**2), (by * aa - ay * ab) / (aa * bb - ab**2)
    return c, time / c


def _delayed(y: Array, weight: Array, omega: Array) -> tuple[Array, Array]:
    """(GM, TAU) of y = GM exp(−jω TAU). The turn between neighbouring points starts it, so the phase may wrap."""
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
    """y = G + s C + s D / (1 + s T) is linear in all but T = RB (CB + CJ), which a scan finds.

    C = CJ CB / (CJ + CB) is the capacitance far above the pole, and C + D = CJ.
    """
    total, moment = weight.sum(axis=1, keepdims=True), (weight @ omega**2)[:, None]
    level = (weight * y.real).sum(axis=1, keepdims=True) / total
    slope = ((weight * y.imag) @ omega)[:, None] / moment
    real, imag = weight * (y.real - level), weight * (y.imag - slope * omega)

    def shape(time: Array) -> Array:
        return np.asarray(1j * omega / (1 + 1j * omega * time[:, None]))

    def project(u: Array, every: bool) -> tuple[Array, Array, Array, Array]:
        """u's overlap with the data and with itself, once the level and slope that it also has are taken out."""

        def summed(a: Array, b: Array) -> Array:
            return np.asarray(a @ b.T if every else (a * b).sum(axis=1, keepdims=True))

        own_level, own_slope = summed(weight, u.real) / total, summed(weight, u.imag * omega) / moment
        norm = summed(weight, np.abs(u) ** 2) - total * own_level**2 - moment * own_slope**2
        return summed(real, u.real) + summed(imag, u.imag), norm, own_level, own_slope

    logs = np.linspace(np.log(0.02 / omega[-1]), np.log(5 / omega[0]), _TRIAL_POLES)
    overlap, norm, _, _ = project(shape(np.exp(logs)), every=True)
    score = np.nan_to_num(overlap**2 / norm)
    best, rows = score.argmax(axis=1).clip(1, _TRIAL_POLES - 2), np.arange(len(y))
    log = logs[best] + (logs[1] - logs[0]) * _vertex(*(score[rows, best + k] for k in (-1, 0, 1)))
    near = [project(shape(np.exp(log + k * _FINE_STEP)), every=False) for k in (-1, 0, 1)]
    time = np.exp(log + _FINE_STEP * _vertex(*((each[0] ** 2 / each[1])[:, 0] for each in near)))
    overlap, norm, own_level, own_slope = project(shape(time), every=False)
    drop = overlap / norm
    conductance, far, drop = (level - drop * own_level)[:, 0], (slope - drop * own_slope)[:, 0], drop[:, 0]
    cj = far + drop
    return {"RSD": 1 / conductance, "CJ": cj, "CB": cj * far / drop, "RB": time * drop / cj**2}


def _vertex(below: Array, at: Array, above: Array) -> Array:
    """The top of the parabola through three evenly spaced values, in steps from the middle one."""
    return np.asarray(np.nan_to_num((above - below) / (2 * (2 * at - below - above))).clip(-1, 1))


def _through_three(x: Array, v: Array) -> tuple[Array, Array, Array]:
    """(a, b, c) of the curve v = (a + b x) / (1 + c x) through three points."""
    dx, dv, dp = (each[:, 1:] - each[:, :1] for each in (x, v, x * v))
    c = (dv[:, 0] * dx[:, 1] - dv[:, 1] * dx[:, 0]) / (dp[:, 1] * dx[:, 0] - dp[:, 0] * dx[:, 1])
    b = (dv[:, 0] + c * dp[:, 0]) / dx[:, 0]
    return v[:, 0] * (1 + c * x[:, 0]) - b * x[:, 0], b, c
