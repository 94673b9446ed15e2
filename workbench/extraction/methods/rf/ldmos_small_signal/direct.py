"""The direct solution and Jang's closed forms: the series resistances, and what lies inside them."""

from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.methods.rf.ldmos_small_signal.model import admittance, series
from workbench.extraction.methods.rf.small_signal.circuit import Sweeps, Values, mean
from workbench.rf.twoport import entries, inverse, y_to_s

_Z0 = 50.0
_SERIES = ("RG", "RS", "RD")
_MOST_STEPS = 20
_NUDGE, _SETTLED = 1e-5, 1e-3  # Ω


def intrinsic(sweeps: Sweeps, values: Values) -> Array:
    """The Y-parameters inside the series resistances."""
    return inverse(inverse(sweeps.y) - series(values))


def _branches(sweeps: Sweeps, resistances: Values) -> dict[str, Array]:
    """Each intrinsic branch by weighted least squares over the band."""
    values, omega = dict(resistances), sweeps.omega
    y11, y12, y21, y22 = entries(intrinsic(sweeps, values))
    # Noise on S reaches Y multiplied by 1 + Z0 Y from either side.
    gate, drain = (np.abs(1 + _Z0 * y) ** -2 for y in (y11, y22))
    branch = 1 / (y11 + y12)
    trust = gate**2 / np.abs(branch) ** 4
    values["RI"] = mean(branch.real, trust)
    values["CGS"] = 1 / mean(-omega * branch.imag, trust / omega**2)
    values["CGD"] = mean(-y12.imag / omega, gate * drain * omega**2)
    values["CDS"] = mean((y22 + y12).imag / omega, (drain * omega) ** 2)
    values["RDS"] = 1 / mean(y22.real, drain**2)
    source = (y21 - y12) * (1 + 1j * omega * values["RI"] * values["CGS"])
    values["GM"] = mean(np.abs(source), gate * drain)
    values["TAU"] = mean(-phase(source) / omega, gate * drain * omega**2)
    return values | {name: np.full_like(values["GM"], value) for name, value in sweeps.hold.items()}


def paper(sweeps: Sweeps) -> Values:
    """The medians of Jang's 9.22 to 9.28 over the band, inside the direct solution's series resistances."""
    values = dict(direct(sweeps))
    for name, each in closed_forms(sweeps, values).items():
        rows = [row[np.isfinite(row)] for row in each]
        values[name] = np.array([[np.median(row) if len(row) else np.nan] for row in rows])
    return values


def closed_forms(sweeps: Sweeps, values: Values) -> dict[str, Array]:
    """Equations 9.22 to 9.28 at each frequency, with the whole of Im y11 − ω Cgd squared in 9.23."""
    omega = sweeps.omega
    y11, y12, y21, y22 = entries(intrinsic(sweeps, values))
    cgd = -y12.imag / omega
    b = y11.imag - omega * cgd
    cgs, ri = b / omega * (1 + (y11.real / b) ** 2), y11.real / (b**2 + y11.real**2)
    gm = np.abs(y21 + 1j * omega * cgd) * np.hypot(1, omega * cgs * ri)
    tau = np.arcsin((-omega * cgd - y21.imag - omega * cgs * ri * y21.real) / gm) / omega
    cds = y22.imag / omega - cgd
    return {"CGS": cgs, "RI": ri, "CGD": cgd, "CDS": cds, "GM": gm, "TAU": tau, "RDS": 1 / y22.real}


def per_frequency(sweeps: Sweeps, values: Values) -> dict[str, Array]:
    """The closed forms, and the RD that leaves the feedback purely capacitive at each frequency."""
    found = closed_forms(sweeps, values)
    x, y, _ = drain_line(sweeps, values)
    found["RD"] = y / x
    _, y12, y21, _ = entries(intrinsic(sweeps, values))
    source = (y21 - y12) * (1 + 1j * sweeps.omega * found["RI"] * found["CGS"])
    found["TAU"] = -phase(source) / sweeps.omega  # the arcsine of 9.25 folds back beyond 90°
    return found


def phase(values: Array) -> Array:
    """Unwrapped along the last axis, across missing points too."""
    known = np.isfinite(values)
    last = np.maximum.accumulate(np.where(known, np.arange(values.shape[-1]), 0), axis=-1)
    filled = np.take_along_axis(np.where(known, np.angle(values), 0.0), last, axis=-1)
    return np.where(known, np.unwrap(filled, axis=-1), np.nan)


def drain_line(sweeps: Sweeps, values: Values) -> tuple[Array, Array, Array]:
    """(x, y, weights) with y = RD x for the given RG and RS, because the intrinsic y12 has no real part."""
    z11, z12, z21, z22 = entries(inverse(sweeps.y) - series({**values, "RD": np.zeros_like(values["RG"])}))
    y11, y12, _, y22 = entries(sweeps.y)
    weights = np.abs(y12**2 / ((1 + _Z0 * y11) * (1 + _Z0 * y22))) ** 2
    return (z11 / z12).real, (z11 * z22 / z12 - z21).real, weights


def direct(sweeps: Sweeps) -> Values:
    """The branches in closed form, inside the series resistances with which they rebuild the data best.

    One frequency has eight numbers for ten elements, so the resistances that are not held take a short search.
    """
    found, cost = _search(sweeps, _start(sweeps, {}))
    if "RG" not in sweeps.hold:
        # RG and RI trade against each other along a valley that can have a second, false minimum.
        doubtful = np.flatnonzero(np.min([found[name] for name in (*_SERIES, "RI")], axis=0) < 0)
        some = replace(sweeps, y=sweeps.y[doubtful])
        for start in restarts(some, {name: value[doubtful] for name, value in found.items()}) if len(doubtful) else ():
            other, squares = _search(some, {name: start[name] for name in _SERIES})
            better = squares < cost[doubtful]
            cost[doubtful[better]] = squares[better]
            for name, value in found.items():
                value[doubtful[better]] = other[name][better]
    return found


def restarts(sweeps: Sweeps, values: Values) -> list[Values]:
    """Other ways to share the input's resistance between RG, RS and RI."""
    if "RG" in sweeps.hold:
        return []
    total = np.abs(values["RG"] + values["RS"] + values["RI"])
    shares = ((0.15, 0.1), (0.45, 0.15), (0.75, 0.1))
    return [_branches(sweeps, _start(sweeps, {"RG": gate * total, "RS": source * total})) for gate, source in shares]


def _start(sweeps: Sweeps, guess: Values) -> dict[str, Array]:
    """RG and RS as held, as guessed or zero, and the RD that goes with them."""
    zero = np.zeros((len(sweeps.y), 1))
    found = {name: zero + sweeps.hold.get(name, guess.get(name, 0.0)) for name in _SERIES}
    if "RD" not in sweeps.hold:
        x, y, weights = drain_line(sweeps, found)
        found["RD"] = np.nan_to_num(mean(y / x, weights * x**2))
    return found


def _search(sweeps: Sweeps, found: dict[str, Array]) -> tuple[dict[str, Array], Array]:
    """Gauss-Newton steps in the free series resistances: all elements, and the sum of squares at each bias."""
    free = [name for name in _SERIES if name not in sweeps.hold]
    measured = y_to_s(sweeps.y)

    def misfit(trial: Values) -> Array:
        miss = (y_to_s(admittance(_branches(sweeps, trial), sweeps.omega)) - measured).reshape(len(measured), -1)
        return np.nan_to_num(np.concatenate([miss.real, miss.imag], axis=1), posinf=0.0, neginf=0.0)

    now, stride = misfit(found), np.ones((len(measured), 1))
    for _ in range(_MOST_STEPS if free else 0):
        slopes = np.stack([(misfit(found | {name: found[name] + _NUDGE}) - now) / _NUDGE for name in free], axis=1)
        step = -stride * (np.linalg.pinv(slopes @ slopes.swapaxes(1, 2)) @ (slopes @ now[..., None]))[..., 0]
        trial = found | {name: found[name] + step[:, k, None] for k, name in enumerate(free)}
        then = misfit(trial)
        better = (then**2).sum(axis=1, keepdims=True) < (now**2).sum(axis=1, keepdims=True)
        found = {name: np.where(better, trial[name], found[name]) for name in found}
        now, stride = np.where(better, then, now), np.where(better, np.minimum(2 * stride, 1.0), stride / 4)
        if np.abs(step).max() < _SETTLED:
            break
    return _branches(sweeps, found), (now**2).sum(axis=1)
