"""The small-signal circuit of an LDMOS transistor, with a drain resistance that follows the bias.

The source is section 9.6 and figure 9.11 of Jang, "Small-Signal Modeling of RF CMOS". The circuit has no pads and no
inductances, so it needs de-embedded data. RG, RS and RI are hard to tell apart without a sweep at Vgs = Vds = 0, which
helps only if the channel is off there. The closed forms hold while ω TAU is below 90°.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from workbench.data.columns import unit_of
from workbench.data.dataset import Array, Dataset
from workbench.data.plot import Axis, Plot
from workbench.data.settings import setting
from workbench.extraction.core import wording
from workbench.extraction.core.batched import mean, nonlinear
from workbench.extraction.core.fitting import solve
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import screened
from workbench.extraction.methods.rf.network_flaws import CONTACT, Modelled, residuals_of, suspects_but
from workbench.extraction.methods.rf.network_plots import FREQUENCY, paired
from workbench.extraction.methods.rf.small_signal import (
    NO_GAIN,
    Circuit,
    CircuitSettings,
    Companion,
    Extras,
    Hold,
    Solution,
    Values,
    add_delayed_gain,
    circuit_method,
    element,
    solve_circuit,
)
from workbench.models.spice.card import Subcircuit
from workbench.rf.biases import Biases
from workbench.rf.network import Z0
from workbench.rf.twoport import divide, entries, inverse, matrix, product, y_to_s

# Settings and parameters

_AT_ZERO = "a sweep at Vgs = Vds = 0 as well"
_HIGHER = "to a higher frequency"
_ON = "with the channel on"


class LdmosSettings(CircuitSettings):
    resistances: Literal["zero-bias", "each-bias"] = setting(
        "zero-bias", "RG and RS from", help="The sweep at Vgs = Vds = 0 if there is one, or each bias's own data."
    )


_DELAY = ParameterSpec("TAU", "s", "Delay of the transconductance.", 2e-12, settle=_ON)
ELEMENTS = (
    element("RG", "Ω", "Gate resistance.", 5.0, _AT_ZERO, tolerance=0.1),
    element("RS", "Ω", "Source resistance.", 1.0, _AT_ZERO, tolerance=0.1),
    element("RD", "Ω", "Drain resistance at this bias, most of it the drift region's.", 10.0, _HIGHER, tolerance=0.1),
    element("CGS", "F", "Gate-source capacitance.", 5e-13, _HIGHER),
    element("RI", "Ω", "Channel resistance in series with CGS.", 3.0, _AT_ZERO, tolerance=0.1),
    element("CGD", "F", "Gate-drain capacitance.", 5e-14, _HIGHER),
    element("CDS", "F", "Drain-source capacitance.", 2e-13, _HIGHER),
    element("GM", "S", "Transconductance, driven by the voltage across CGS.", 0.03, _ON),
    _DELAY,
    element("RDS", "Ω", "Output resistance.", 1e3, "to a lower frequency"),
)
_DRAIN = element("RD0", "Ω", "Drain resistance at Vgs = Vds = 0, if that was measured.", 10.0, _HIGHER, tolerance=0.1)

# The circuit


def _series(values: Values | Mapping[str, float]) -> Array:
    """Return the impedance matrix of the three series resistances (9.13 to 9.16)."""
    rg, rs, rd = np.broadcast_arrays(values["RG"], values["RS"], values["RD"])
    return matrix(rg + rs, rs, rs, rd + rs)


def admittance(values: Values, omega: Array) -> Array:
    """Return the Y of equations 9.17 to 9.20 inside the series resistances."""
    s = 1j * omega
    lag, feedback = 1 + s * values["RI"] * values["CGS"], s * values["CGD"]
    inner = matrix(
        s * values["CGS"] / lag + feedback,
        -feedback,
        values["GM"] * np.exp(-s * values["TAU"]) / lag - feedback,
        1 / values["RDS"] + s * values["CDS"] + feedback,
    )
    return divide(inner, np.eye(2) + product(_series(values), inner))


def _intrinsic(z: Array, values: Values) -> Array:
    """Return the Y inside the series resistances, from the measured Z."""
    return inverse(z - _series(values))


def _netlist(card: Subcircuit, values: Mapping[str, float]) -> None:
    for name, nodes in (("RG", "g gi"), ("RD", "d di"), ("RS", "s si"), ("RI", "ci si"), ("RDS", "di si")):
        # SPICE replaces a resistance of zero by one of its own choice, so a source of 0 V stands in for it.
        card.add(name if values[name] else f"V{name}", nodes, values[name])
    for name, nodes in (("CGS", "gi ci"), ("CGD", "gi di"), ("CDS", "di si")):
        card.add(name, nodes, values[name])
    add_delayed_gain(card, "di si", "gi ci", values)


# The direct solution

_SERIES = ("RG", "RS", "RD")
_MOST_STEPS, _RESOLUTION = 20, 1e-6  # of the search for these, and of S


def _direct(sweeps: Biases, hold: Hold) -> Values:
    """Solve the branches in closed form, inside the series resistances with which they rebuild the data best.

    One frequency has eight numbers for ten elements, so the resistances that are not held take a short search.
    """
    found, cost = _search(sweeps, hold, _start(sweeps, hold, {}))
    # RG and RI trade against each other along a valley that can have a second, false minimum.
    if len(doubtful := np.flatnonzero(np.min([found[name] for name in (*_SERIES, "RI")], axis=0) < 0)):
        some = sweeps.select(doubtful)
        for start in _restarts(some, hold, {name: value[doubtful] for name, value in found.items()}):
            other, squares = _search(some, hold, start)
            better = squares < cost[doubtful]
            cost[doubtful[better]] = squares[better]
            for name, value in found.items():
                value[doubtful[better]] = other[name][better]
    return found


def _start(sweeps: Biases, hold: Hold, guess: Values) -> dict[str, Array]:
    """Return RG and RS as held, as guessed or as zero, and the RD that goes with them."""
    zero = np.zeros((len(sweeps), 1))
    found = {name: zero + hold.get(name, guess.get(name, 0.0)) for name in _SERIES}
    if "RD" not in hold:
        x, y, weights = _drain_line(sweeps, found)
        found["RD"] = np.nan_to_num(mean(y / x, weights * x**2))
    return found


def _search(sweeps: Biases, hold: Hold, start: Values) -> tuple[dict[str, Array], Array]:
    """Search the series resistances that are not held. Return all elements, and the sum of squares at each bias."""
    free = [name for name in _SERIES if name not in hold]

    def elements(x: Array, rows: Array) -> dict[str, Array]:
        resistances = {name: start[name][rows] for name in _SERIES} | dict(zip(free, x.T[:, :, None], strict=True))
        return _branches(sweeps.z[rows], sweeps.omega, hold, resistances)

    def misfit(x: Array, rows: Array) -> Array:
        miss = y_to_s(admittance(elements(x, rows), sweeps.omega)) - sweeps.s[rows]
        return np.asarray(np.where(sweeps.good[rows, :, None, None], miss, 0.0).reshape(len(rows), -1).view(float))

    first = np.hstack([start[name] for name in _SERIES])[:, np.isin(_SERIES, free)]
    found = nonlinear(misfit, first, _RESOLUTION, steps=_MOST_STEPS if free else 0)
    return elements(found.x, np.arange(len(sweeps))), found.squares


def _branches(z: Array, omega: Array, hold: Hold, resistances: Values) -> dict[str, Array]:
    """Solve each intrinsic branch by weighted least squares over the band, inside these series resistances."""
    values = dict(resistances)
    y11, y12, y21, y22 = entries(_intrinsic(z, values))
    # Noise on S reaches Y multiplied by 1 + Z0 Y from either side.
    gate, drain = (np.abs(1 + Z0 * y) ** -2 for y in (y11, y22))
    branch = 1 / (y11 + y12)
    trust = gate**2 / np.abs(branch) ** 4
    values["RI"] = mean(branch.real, trust)
    values["CGS"] = 1 / mean(-omega * branch.imag, trust / omega**2)
    values["CGD"] = mean(-y12.imag / omega, gate * drain * omega**2)
    values["CDS"] = mean((y22 + y12).imag / omega, (drain * omega) ** 2)
    values["RDS"] = 1 / mean(y22.real, drain**2)
    source = (y21 - y12) * (1 + 1j * omega * values["RI"] * values["CGS"])
    values["GM"] = mean(np.abs(source), gate * drain)
    values["TAU"] = mean(-_phase(source) / omega, gate * drain * omega**2)
    return values | {name: np.full_like(values["GM"], value) for name, value in hold.items()}


def _restarts(sweeps: Biases, hold: Hold, values: Values) -> list[Values]:
    """Offer other ways to share the input's resistance between RG, RS and RI, as starts for a fit."""
    if "RG" in hold:
        return []
    total = np.abs(values["RG"] + values["RS"] + values["RI"])
    guesses = ({"RG": gate * total, "RS": source * total} for gate, source in ((0.15, 0.1), (0.45, 0.15), (0.75, 0.1)))
    return [_branches(sweeps.z, sweeps.omega, hold, _start(sweeps, hold, guess)) for guess in guesses]


def _drain_line(sweeps: Biases, values: Values) -> tuple[Array, Array, Array]:
    """Return x, y and weights of the line y = RD x, which holds because the intrinsic y12 has no real part."""
    z11, z12, z21, z22 = entries(sweeps.z - _series({**values, "RD": np.zeros_like(values["RG"])}))
    y11, y12, _, y22 = entries(sweeps.y)
    weights = np.abs(y12**2 / ((1 + Z0 * y11) * (1 + Z0 * y22))) ** 2
    return (z11 / z12).real, (z11 * z22 / z12 - z21).real, weights


def _phase(values: Array) -> Array:
    """Return the phase, unwrapped along the last axis and across missing points."""
    known = np.isfinite(values)
    last = np.maximum.accumulate(np.where(known, np.arange(values.shape[-1]), 0), axis=-1)
    filled = np.take_along_axis(np.where(known, np.angle(values), 0.0), last, axis=-1)
    return np.where(known, np.unwrap(filled, axis=-1), np.nan)


# Jang's closed forms


def _closed_forms(sweeps: Biases, values: Values) -> dict[str, Array]:
    """Apply equations 9.22 to 9.28 at each frequency, with the whole of Im y11 − ω Cgd squared in 9.23."""
    omega = sweeps.omega
    y11, y12, y21, y22 = entries(_intrinsic(sweeps.z, values))
    cgd = -y12.imag / omega
    b = y11.imag - omega * cgd
    cgs, ri = b / omega * (1 + (y11.real / b) ** 2), y11.real / (b**2 + y11.real**2)
    gm = np.abs(y21 + 1j * omega * cgd) * np.hypot(1, omega * cgs * ri)
    tau = np.arcsin((-omega * cgd - y21.imag - omega * cgs * ri * y21.real) / gm) / omega
    cds = y22.imag / omega - cgd
    return {"CGS": cgs, "RI": ri, "CGD": cgd, "CDS": cds, "GM": gm, "TAU": tau, "RDS": 1 / y22.real}


def _paper(sweeps: Biases, hold: Hold) -> Values:
    """Take the medians of the closed forms over the band, inside the direct solution's series resistances."""
    values = dict(_direct(sweeps, hold))
    for name, each in _closed_forms(sweeps, values).items():
        rows = [row[np.isfinite(row)] for row in each]
        values[name] = np.array([[np.median(row) if len(row) else np.nan] for row in rows])
    return values


def _per_frequency(sweeps: Biases, values: Values) -> dict[str, Array]:
    """Return the closed forms at each frequency, and the RD that leaves the feedback purely capacitive there."""
    found = _closed_forms(sweeps, values)
    x, y, _ = _drain_line(sweeps, values)
    found["RD"] = y / x
    _, y12, y21, _ = entries(_intrinsic(sweeps.z, values))
    source = (y21 - y12) * (1 + 1j * sweeps.omega * found["RI"] * found["CGS"])
    found["TAU"] = -_phase(source) / sweeps.omega  # the arcsine of 9.25 folds back beyond 90°
    return found


# RG and RS from a sweep at Vgs = Vds = 0, where the channel is off (Jang's figure 9.12)

_SHARED = ("RG", "RS")
_OFF = {"RI": 0.0, "GM": 0.0, "TAU": 0.0}
_LEAK = ParameterSpec("GDS0", "S", "What conducts between drain and source with the channel off.", 0.0, scale=1e-4)
_NO_LEAK, _LEAST_LEAK = 1e-12, 1e-5  # S
_ZERO = 1e-3  # V
_WORST_RMS = 0.03  # of S; with a larger misfit the channel is not off
_FEWEST = 3
_UNUSED = Notice(
    "zero-bias-unused",
    "The sweep at Vgs = Vds = 0 does not tell RG and RS: the channel is not off, or pads remain. "
    "They come from each bias's own data instead.",
    cause=Cause.FLAWED_DATA,
)


@dataclass(frozen=True, eq=False)
class _ZeroBias:
    """What the sweep at zero bias gives. `off` has the values of the elements that are absent there.

    If the channel is on, `off` is empty and `companion` is None.
    """

    companion: Companion | None = None
    plots: tuple[Plot, ...] = ()
    notices: Sequence[Notice] = ()
    off: Mapping[str, float] = field(default_factory=dict)


def _split(datasets: Sequence[Dataset]) -> tuple[tuple[Dataset, ...], tuple[Dataset, ...]]:
    """Return the sweeps at zero bias, and the others. A sweep that states no bias is among the others."""
    off: list[Dataset] = []
    on: list[Dataset] = []
    for data in datasets:
        voltages = [data[name].real for name in data.columns if unit_of(name) == "V"]
        unbiased = (np.abs(voltages) < _ZERO).all(axis=0) if voltages else np.zeros(len(data), dtype=bool)
        for part, mask in ((off, unbiased), (on, ~unbiased)):
            if mask.any():
                part.append(data if mask.all() else data.select(np.asarray(mask)))
    return tuple(off), tuple(on)


def _solve_zero_bias(request: Request) -> _ZeroBias:
    """Take the three resistances from the real parts of Z, and refine them by a fit to S.

    The elements that belong to this sweep alone have a 0 after their names.
    """
    settings = request.settings
    if not any(data.good.any() for data in request.datasets):
        return _ZeroBias()
    biases, spikes = screened(request)
    if biases.used.sum() < _FEWEST:
        return _ZeroBias()
    freq = np.broadcast_to(biases.freq, biases.used.shape)[biases.used]
    omega = 2 * np.pi * freq
    z11, z12, z21, z22 = entries(biases.z[biases.used])
    y11, y12, _, y22 = entries(biases.y[biases.used])
    common = (z12 + z21).real / 2
    each = {"RG": z11.real - common, "RS": common, "RD": z22.real - common}
    capacitances = {"CGS": y11 + y12, "CGD": -y12, "CDS": y22 + y12}
    start = {name: float(np.median(values)) for name, values in each.items()}
    start |= {name: float(np.median((y.imag / omega)[: max(len(y) // 4, 1)])) for name, y in capacitances.items()}

    shared = _SHARED if settings.resistances == "zero-bias" else ()
    names = {name: name if name in shared else f"{name}0" for name in start}
    paper = {names[name]: start[name] for name in (*shared, "RD") if name not in request.hold}

    def switched_off(v: Mapping[str, float], omega: Array) -> Array:
        values = {name: v[own] for name, own in names.items()} | _OFF | {"RDS": 1 / (v[_LEAK.name] or _NO_LEAK)}
        return admittance({name: np.full((1, 1), value) for name, value in values.items()}, omega)

    own = [_DRAIN if e.name == "RD" else replace(e, name=names[e.name]) for e in ELEMENTS if e.name in names]
    specs, part = [*own, _LEAK], Modelled(biases, switched_off)
    misfit = residuals_of([part])
    hold = {names[name]: value for name, value in request.hold.items() if name in _SHARED}
    first = {names[name]: value for name, value in start.items()}
    found = solve(misfit, specs, first, hold, progress=lambda _, text: request.progress(0.0, text))
    drawn = first if settings.solution == "paper" else found
    series = paired(freq, {name: (values, drawn[names[name]]) for name, values in each.items()})
    plot = Plot("Resistances at zero bias", FREQUENCY, Axis("Resistance", "Ω"), series)
    if np.sqrt(np.mean(misfit(found) ** 2)) > _WORST_RMS:
        return _ZeroBias(None, (plot,))
    companion = Companion(part, tuple(spec for spec in specs if spec.name not in shared), shared, found, paper)
    leak = found[_LEAK.name] if found[_LEAK.name] > _LEAST_LEAK else _NO_LEAK
    return _ZeroBias(companion, (plot,), spikes, _OFF | {"RDS": 1 / leak})


# Plots, checks and the method


def _regressions(sweeps: Biases, values: Values) -> list[Plot]:
    """Draw the quantities that are lines through the origin if the series resistances are right."""
    omega, at = sweeps.omega, {name: float(value[0, 0]) for name, value in values.items()}
    y11, y12, y21, y22 = entries(_intrinsic(sweeps.z, values)[0])
    branch = 1 / (y11 + y12)
    lag = -_phase((y21 - y12) * (1 + 1j * omega * at["RI"] * at["CGS"]))
    susceptances = {
        "CGS: −1 / Im(1 / (y11 + y12))": (-1 / branch.imag, at["CGS"] * omega),
        "CGD: −Im y12": (-y12.imag, at["CGD"] * omega),
        "CDS: Im(y22 + y12)": (np.imag(y22 + y12), at["CDS"] * omega),
    }
    phases = {
        "TAU: lag of the transconductance": (lag, at["TAU"] * omega),
        "RI × CGS: loss tangent of y11 + y12": (-branch.real / branch.imag, at["RI"] * at["CGS"] * omega),
    }
    x = Axis("ω", "rad/s")
    return [
        Plot("Regression of the capacitances", x, Axis("Intrinsic susceptance", "S"), paired(omega, susceptances)),
        Plot("Regression of the delays", x, Axis("ω × delay"), paired(omega, phases)),
    ]


def _extras(solution: Solution) -> Extras:
    """Doubt the delay where there is no transconductance, and reject a negative one where there is."""
    delay, gain = solution.evidence["TAU"], solution.evidence["GM"]
    if not gain.held and not gain.error <= gain.spec.tolerance * (gain.value or 0.0):
        delay = delay.doubted(NO_GAIN)
    elif not delay.held and delay.value is not None and delay.value < -3 * delay.error:
        delay = delay.rejected(wording.unphysical(replace(_DELAY, physical=(0.0, math.inf)), delay.value))
    if _DRAIN.name not in solution.evidence:
        return Extras([delay])
    resistances = (solution.evidence[name].advised("to a higher frequency") for name in ("RG", "RS", "RI"))
    return Extras([delay, *resistances])


CIRCUIT = Circuit(
    ELEMENTS,
    admittance,
    {"direct": _direct, "paper": _paper},
    _per_frequency,
    _regressions,
    _netlist,
    restarts=_restarts,
    derived=(_DRAIN,),
    extras=_extras,
    suspects=suspects_but(CONTACT),
)


def _run(request: Request) -> Result:
    off, on = _split(request.datasets)
    if not off:
        return solve_circuit(CIRCUIT, METHOD.name, request)
    zero = _solve_zero_bias(replace(request, datasets=off))
    if not any(data.good.any() for data in on):
        result = solve_circuit(CIRCUIT, METHOD.name, replace(request, hold={**zero.off, **request.hold}))
        drain = {_DRAIN.name: result.parameters["RD"]} if zero.companion else {}
        return replace(result, parameters={**result.parameters, **drain}, plots=(*result.plots, *zero.plots))
    result = solve_circuit(CIRCUIT, METHOD.name, replace(request, datasets=on), zero.companion)
    unused = [_UNUSED] * (request.settings.resistances == "zero-bias" and not zero.companion)
    warnings = (*zero.notices, *result.warnings, *unused)
    return replace(result, warnings=warnings, plots=(*result.plots, *zero.plots))


METHOD = circuit_method(
    name="ldmos-small-signal",
    title="LDMOS small-signal circuit",
    summary="Jang's equivalent circuit of an LDMOS transistor at one bias or a grid, "
    "with the drain resistance at each.",
    settings=LdmosSettings,
    parameters=CIRCUIT.parameters,
    run=_run,
    likely=hints.high_voltage,
)
