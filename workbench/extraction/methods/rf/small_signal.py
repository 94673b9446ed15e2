"""Turns a small-signal equivalent circuit into an extraction method: see `Circuit` and `circuit_method`.

The circuit's direct solution starts a least-squares fit to S at every bias. One bias is reported. There the bench is
searched for flaws, which are then taken out of all biases. The error of a fit is equation 7.43 of Jang, "Small-Signal
Modeling of RF CMOS".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import SettingError, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.settings import setting
from workbench.data.words import listed
from workbench.extraction.core import batched, wording
from workbench.extraction.core.batched import mean
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, judge, parameter_of, poor_fit, solve
from workbench.extraction.core.method import ParameterSpec, Progress, Request, no_progress
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.suspects import Inquiry, Suspect
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import (
    CLOSED_FORM,
    BandSettings,
    fet_method,
    screened,
    source_notices,
    with_band_advice,
)
from workbench.extraction.methods.rf.network_flaws import (
    PADS,
    SUSPECTS,
    Modelled,
    bench_notices,
    excess_error,
    inquire_bench,
    mean_error,
    residuals_of,
    without_flaws,
)
from workbench.extraction.methods.rf.network_plots import OneBias, bias_plot, with_slider
from workbench.models.spice.card import Subcircuit
from workbench.rf.biases import Biases, families
from workbench.rf.network import Z0
from workbench.rf.twoport import s_to_y, y_to_s

Values = Mapping[str, Array]
"""Elements by name, each shaped (biases, 1), so that they broadcast against the frequencies."""
Hold = Mapping[str, float]

NO_GAIN = Notice(
    "no-gain", "GM is lost in the noise at this bias, so its delay TAU is undetermined.", cause=Cause.CANNOT_TELL
)

# How a circuit is declared

_NEAREST = "The nearest bias of a grid is reported and exported. Blank takes the one with the highest fT."


class CircuitSettings(BandSettings):
    """The settings of every circuit. A circuit with settings of its own derives from this class."""

    solution: Literal["fit", "direct", "paper"] = setting(
        "fit", "Solution", help="The direct solution refined by a fit, the direct one alone, or the paper's formulas."
    )
    at_vgs: float | None = setting(None, "Report at Vgs", "V", help=_NEAREST)
    at_vds: float | None = setting(None, "Report at Vds", "V", help=_NEAREST)
    at_sweep: int | None = setting(
        None, "Report sweep number", group="Advanced", ge=1, help="For sweeps that state no bias; the first is 1."
    )


@dataclass(frozen=True, eq=False)
class Solution:
    """What was found at every bias.

    `values` and `errors` (NaN if unknown) are shaped (biases, 1). `rms` and `suits`, which is false where the circuit
    does not suit the data, are shaped (biases,). `index` is the bias that is reported, and `evidence` is that on its
    elements. `kind` is the solution that was used: "fit", "direct" or "paper".
    """

    biases: Biases
    hold: Hold
    kind: str
    values: Values
    errors: Values
    rms: Array
    suits: Mask
    index: int
    evidence: Evidence


@dataclass(frozen=True)
class Extras:
    """What a circuit adds to the result. Its `estimates` are judged with the elements, and replace their namesakes.

    `suits` is false if the circuit's own checks reject the reported bias.
    """

    estimates: Sequence[Estimate] = ()
    plots: Sequence[Plot] = ()
    notices: Sequence[Notice] = ()
    suits: bool = True


@dataclass(frozen=True, eq=False)
class Companion:
    """Other sweeps that are fitted together with the reported bias, and have the elements `shared` in common with it.

    `specs` are their own elements, and `start` has a first value of both kinds. All other biases hold the shared ones.
    `paper` has the values that the published formulas give.
    """

    part: Modelled
    specs: tuple[ParameterSpec, ...]
    shared: tuple[str, ...]
    start: Mapping[str, float]
    paper: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A two-port with port 1 at the gate and port 2 at the drain. Its functions run with numpy's warnings off.

    - `elements`: `default` is a typical value, used where a direct solution gives none. The fit is unbounded, and
      a value outside `physical` is reported.
    - `admittance(values, omega)` is shaped (biases, frequencies, 2, 2).
    - `solutions` has "direct", which is exact on noiseless data and starts the fit, and "paper". Both take the band
      of all biases at once and the held elements, and return NaN for what they cannot find.
    - `per_frequency(sweeps, values)` solves each frequency alone for the elements, shaped (biases, frequencies); it
      may lean on `values` where one frequency does not suffice.
    - `regressions(sweeps, values)` draws the straight-line plots of one bias: `sweeps` has that bias alone.
    - `netlist(card, values)` adds the elements to a subcircuit with the pins d, g and s.
    - `extras(solution)` adds parameters, which `derived` declares, plots and warnings.
    - `restarts(sweeps, hold, values)` offers other starts for the biases at which the fit ends badly.
    - `suspects` are the flaws of a bench that its elements do not already stand for.
    - `overlap` says that CGS includes the overlap, though that lies outside its resistance and so looks like a pad.
    """

    elements: tuple[ParameterSpec, ...]
    admittance: Callable[[Values, Array], Array]
    solutions: Mapping[str, Callable[[Biases, Hold], Values]]
    per_frequency: Callable[[Biases, Values], Mapping[str, Array]]
    regressions: Callable[[Biases, Values], Sequence[Plot]]
    netlist: Callable[[Subcircuit, Mapping[str, float]], None]
    derived: tuple[ParameterSpec, ...] = ()
    extras: Callable[[Solution], Extras] = lambda solution: Extras()
    restarts: Callable[[Biases, Hold, Values], Sequence[Values]] = lambda sweeps, hold, values: ()
    suspects: Sequence[Suspect] = SUSPECTS
    overlap: bool = False

    @property
    def parameters(self) -> tuple[ParameterSpec, ...]:
        return (*self.elements, *self.derived)


circuit_method = partial(
    fet_method, expects="a MOSFET's two-port S-parameters against frequency", likely=hints.amplifies
)
"""Declares a `Method` whose `run` calls `solve_circuit`."""


# What the circuits have in common


def element(name: str, unit: str, text: str, typical: float, settle: str, **more: Any) -> ParameterSpec:
    """Declare a value that cannot be negative. `settle` names the measurement that would determine it."""
    return ParameterSpec(name, unit, text, typical, physical=(0.0, math.inf), settle=settle, **more)


def drain_fit(omega: Array, y: Array, weights: Array, tau: Array) -> batched.LinearFit:
    """Fit y = G + s C + s D / (1 + s τ), a drain with a lossy substrate, which at a known τ is linear in G, C and D."""
    s = 1j * omega
    return batched.linear([1.0, s, s / (1 + s * tau)], y, weights)


def add_delayed_gain(card: Subcircuit, output: str, control: str, values: Mapping[str, float]) -> None:
    """Add GM between the nodes `output`, driven by the voltage between the nodes `control` after the delay TAU."""
    if values["TAU"] < 0:
        card.comment("TAU is negative, which only an AC analysis can follow.")
    if values["TAU"]:
        card.comment("A matched line delays the voltage across CGS by TAU.")
        card.add("ETAU", f"early s {control}", 1)
        card.add("TTAU", "early s late s", Z0=50, TD=values["TAU"])
        card.add("RTAU", "late s", 50)
    card.add("GM", f"{output} {'late s' if values['TAU'] else control}", values["GM"])


# Solving every bias

_RESOLUTION = 1e-6  # no S-parameter is trusted to better than this
_DIRECT_BLOCK, _FIT_BLOCK = 10_000, 4000  # points solved together, few enough for the processor's cache
_SYSTEMATIC = 2.0  # mean square misfit over that of the noise
_SMALLEST_S = 1e-3


def _rebuild(circuit: Circuit, values: Values, omega: Array) -> Array:
    """Return the circuit's S, shaped (biases, frequencies, 2, 2)."""
    return y_to_s(circuit.admittance(values, omega))


def _noise_and_misfit(difference: Array) -> tuple[Array, Array]:
    """Return two mean squares at each bias: of the part of ΔS that changes from point to point, and of all of it."""
    rough, whole = (np.abs(d).reshape(len(d), -1) ** 2 for d in (np.diff(difference, 2, axis=1), difference))
    return np.fmax(mean(rough)[:, 0] / 6, _RESOLUTION**2), mean(whole)[:, 0]


def _usable(sweeps: Biases) -> Mask:
    """Mark the biases that have enough frequencies in the band to be solved."""
    return np.asarray(sweeps.used.sum(axis=1) >= 3)


def _blocks(sweeps: Biases, points: int) -> list[Array]:
    """Return the indices of the usable biases, in groups of about so many points."""
    usable, size = np.flatnonzero(_usable(sweeps)), max(points // len(sweeps.omega), 1)
    return [usable[first : first + size] for first in range(0, len(usable), size)]


def _numbers(values: Values, index: int = 0) -> dict[str, float]:
    return {name: float(value[index, 0]) for name, value in values.items()}


def _one_bias(circuit: Circuit, values: Mapping[str, Any]) -> dict[str, Array]:
    """Return the circuit's elements as the Values of one bias, with NaN for those that are missing."""
    return {e.name: np.full((1, 1), values.get(e.name, np.nan)) for e in circuit.elements}


def _closed_form(circuit: Circuit, which: str, sweeps: Biases, hold: Hold) -> tuple[dict[str, Array], Array]:
    """Return the elements at every bias by the solution named `which`, and Jang's error."""
    values = {e.name: np.full((len(sweeps), 1), np.nan) for e in circuit.elements}
    rms = np.full(len(sweeps), np.nan)
    for at in _blocks(sweeps, _DIRECT_BLOCK):
        some = sweeps.select(at)
        found = {**circuit.solutions[which](some, hold), **hold}
        for name, value in values.items():
            value[at] = found.get(name, np.nan)
        rms[at] = mean_error(some.s, _rebuild(circuit, {name: v[at] for name, v in values.items()}, sweeps.omega))
    return values, rms


def _solve(
    circuit: Circuit, sweeps: Biases, hold: Hold, start: Values, units: Mapping[str, float]
) -> tuple[Array, Array, Mask]:
    """Fit the free elements to S. Return them and their errors in their `units`, and which fits came to rest.

    Noise on S is the same at every point, so the points first count alike. A fit that ends badly is started again.
    A misfit that remains above the noise is the circuit's own and grows with |S|, so a second pass weights the points
    that way.
    """
    s, weights = np.nan_to_num(sweeps.s), np.isfinite(sweeps.s).astype(float)

    def elements(x: Array) -> dict[str, Array]:
        held = {name: np.full((len(x), 1), value) for name, value in hold.items()}
        return held | {name: x[:, k, None] * unit for k, (name, unit) in enumerate(units.items())}

    def residuals(x: Array, rows: Array) -> Array:
        weighted = (_rebuild(circuit, elements(x), sweeps.omega) - s[rows]) * weights[rows]
        return np.asarray(weighted.reshape(len(x), -1).view(float))

    def fitted(values: Values, rows: Array) -> batched.Minimum:
        x = np.hstack([np.broadcast_to(values[name] / unit, (len(s), 1)) for name, unit in units.items()])
        return batched.nonlinear(residuals, np.where(np.isfinite(x), x, 1.0)[rows], _RESOLUTION, rows)

    x, squares, settled = fitted(start, np.arange(len(s)))
    noise, misfit = _noise_and_misfit(_rebuild(circuit, elements(x), sweeps.omega) - sweeps.s)
    negative = np.any([elements(x)[e.name][:, 0] < e.physical[0] for e in circuit.elements], axis=0)
    if len(rows := np.flatnonzero(~(misfit < 1.2 * noise) | ~settled | negative)):
        for other in circuit.restarts(sweeps, hold, start):
            again = fitted({**start, **other}, rows)
            better = again.squares < squares[rows]
            at = rows[better]
            x[at], squares[at], settled[at] = again.x[better], again.squares[better], again.settled[better]
        noise, misfit = _noise_and_misfit(_rebuild(circuit, elements(x), sweeps.omega) - sweeps.s)

    if len(rows := np.flatnonzero(misfit > _SYSTEMATIC * noise)):
        power = np.abs(sweeps.s[rows]) ** 2 + _SMALLEST_S**2
        share = (misfit - noise)[rows] / mean(power.reshape(len(rows), -1))[:, 0]
        variance = noise[rows, None, None, None] + share[:, None, None, None] * power
        weights[rows] = np.nan_to_num(np.sqrt(misfit[rows, None, None, None] / variance))
        x[rows], _, settled[rows] = batched.nonlinear(residuals, x[rows], _RESOLUTION, rows)
    order = np.arange(8 * len(sweeps.omega)).reshape(-1, 8)  # a misfit is correlated along each trace
    return x, batched.standard_errors(residuals, x, _RESOLUTION, lambda k: order[sweeps.good[k]].T.ravel()), settled


def _refine(
    circuit: Circuit, sweeps: Biases, hold: Hold, start: Values, progress: Progress = no_progress
) -> tuple[dict[str, Array], dict[str, Array], Mask]:
    """Fit every bias. Return the elements, their errors (infinite if the data do not tell) and which fits settled."""
    values = {name: value.copy() for name, value in start.items()}
    errors = {name: np.full_like(value, np.nan) for name, value in start.items()}
    settled = np.ones(len(sweeps), dtype=bool)
    units = {e.name: abs(e.default) or e.scale or 1.0 for e in circuit.elements if e.name not in hold}
    for at in _blocks(sweeps, _FIT_BLOCK) if units else ():
        progress(at[0] / len(sweeps), f"Fitting bias {at[0] + 1} of {len(sweeps)}")
        first = {name: value[at] for name, value in start.items()}
        x, sigma, settled[at] = _solve(circuit, sweeps.select(at), hold, first, units)
        for k, (name, unit) in enumerate(units.items()):
            values[name][at, 0], errors[name][at, 0] = x[:, k] * unit, sigma[:, k] * unit
    return values, errors, settled


# Whether the circuit suits the data

_POOR, _UNSUITED = 0.02, 0.05  # limits of Jang's error, less the share of the noise
_WITH_PADS = 1e-4  # rms misfit of S above the noise
_LEAST_LEAK = 2e-5  # S; a drift of 0.002 in S11 looks the same
_BIPOLAR = frozenset({"vb", "vc", "vbe", "vce", "vcb", "vbc", "ic"})
_NOT_SUITED = Notice(
    "unsuited", "This circuit does not suit the data, so no element can be trusted.", cause=Cause.MODEL_MISFIT
)
_MOVING = Notice("not-converged", "The fit was still moving when it was stopped. Hold some elements.")


@dataclass(frozen=True, eq=False)
class _Checks:
    """What may speak against the circuit, with one value per bias.

    `rms` is Jang's error, and `excess` is that less the share of the noise. `leak` is the input's conductance at DC,
    which `leaks` finds too large. The other masks mark a misfit that pads may cause, a negative element, and an open
    input.
    """

    rms: Array
    excess: Array
    leak: Array
    leaks: Mask
    padded: Mask
    negative: Mask
    empty: Mask
    bipolar: bool
    settled: bool = True

    @property
    def suits(self) -> Mask:
        return np.asarray(
            (self.excess <= _UNSUITED) & ~(self.leaks | self.padded | self.negative | self.empty | self.bipolar)
        )


def _check(circuit: Circuit, sweeps: Biases, bare: bool, values: Values, errors: Values) -> _Checks:
    """Compare the circuit with the sweeps. `bare` says that the user has removed the pads."""
    s, y = sweeps.s, circuit.admittance(values, sweeps.omega)
    rebuilt = y_to_s(y)
    rms, (noise, misfit) = mean_error(s, rebuilt), _noise_and_misfit(rebuilt - s)
    excess = excess_error(s, rebuilt)

    lowest = np.where(np.cumsum(sweeps.good, axis=1) <= 3, 1.0, 0.0)
    leak = mean((sweeps.y - y)[..., 0, 0].real, lowest)[:, 0]
    least = np.maximum(0.05 * mean(np.abs(sweeps.y[..., 0, 0]), lowest)[:, 0], np.sqrt(noise) / Z0 + _LEAST_LEAK)

    chance = 5 * noise / np.sqrt(sweeps.good.sum(axis=1))
    padded = (misfit - noise > np.maximum(chance, _WITH_PADS**2)) & (not (bare or sweeps.bare))
    negative = np.zeros(len(s), dtype=bool)
    for spec in circuit.elements:
        negative |= _unphysical(spec, values[spec.name], errors[spec.name])[:, 0]
    bipolar = not sweeps.fet and bool(_BIPOLAR.intersection(sweeps.dc))
    empty = mean(np.abs(s[..., 0, 0] - 1) ** 2)[:, 0] < 10 * noise
    return _Checks(rms, excess, leak, leak > least, padded, negative, empty, bipolar)


def _unphysical(spec: ParameterSpec, value: Array, error: Array) -> Mask:
    beyond = np.maximum(spec.physical[0] - value, value - spec.physical[1])
    return np.asarray(beyond > np.maximum(3 * error, 0.1 * spec.scale))


def _excused(estimate: Estimate) -> Estimate:
    """Lift the physical limits of an element that passes them only within its error, as an unbounded fit may."""
    if _unphysical(estimate.spec, np.array(estimate.value or 0.0), np.array(estimate.error)):
        return estimate
    return replace(estimate, spec=replace(estimate.spec, physical=(-math.inf, math.inf)))


def _reasons(checks: _Checks, name: str) -> list[Notice]:
    """Return what speaks against the circuit at the one bias that `checks` has."""
    if checks.empty[0]:
        text = "Port 1 differs from an open by little more than the noise. Check the contact."
        return [Notice("no-device", text, cause=Cause.FLAWED_DATA)]
    notices = []
    if checks.bipolar:
        text = f"{name} is biased like a bipolar transistor, and this is the circuit of a MOSFET."
        notices.append(Notice("not-a-mosfet", f"{text} “fT and fmax” suits both.", cause=Cause.MODEL_MISFIT))
    elif checks.leaks[0]:
        text = f"Port 1 conducts {format_quantity(float(checks.leak[0]), 'S', 2)} at the lowest frequencies"
        text += ", which an insulated gate does not."
        text += " Is it a bipolar transistor or a leaky gate, or are the ports swapped?"
        notices.append(Notice("not-a-mosfet", text, cause=Cause.MODEL_MISFIT))
    if not checks.excess[0] <= _POOR:
        notices += poor_fit(float(checks.rms[0]), 0.0, "Try another circuit, or end the band below the misfit.")
    if checks.negative[0]:
        text = "The best fit needs a negative element. Too much was de-embedded, or this is another device."
        notices.append(Notice("unphysical", text, cause=Cause.MODEL_MISFIT))
    if checks.padded[0]:
        text = f"The circuit misses the data by {100 * checks.rms[0]:.2g} %, more than noise explains. Pads do that."
        text += " De-embed them, or tick “Pads already removed” if there are none."
        notices.append(Notice("pads-suspected", text, cause=Cause.FLAWED_DATA))
    return notices


# The reported bias, and the flaws of the bench

_DRIFTED_LEAK, _CALIBRATION = 3e-4, 0.005  # S, and the rms in S up to which a poor calibration explains such a leak
_MOST_OVERLAP, _PAD_CHANCE = 0.6, 0.15  # share of CGS, and the chance that such a capacitance is a pad after all
_OVERLAP = Flaw(
    "overlap-or-pad",
    "capacitance outside the channel's resistance, which is counted as the gate's overlap but may be a pad",
    "If the device has little overlap, de-embed with the open that belongs to it.",
    Cause.CANNOT_TELL,
)


def _reported(biases: Biases, settings: CircuitSettings) -> int:
    """Return the bias nearest to what the settings ask for; among equals, that with the highest fT."""
    usable = _usable(biases)
    if settings.at_sweep:
        if settings.at_sweep > len(biases) or not usable[settings.at_sweep - 1]:
            raise SettingError("at_sweep", f"there is no usable sweep {settings.at_sweep} among these {len(biases)}")
        return settings.at_sweep - 1
    distance = np.where(usable, 0.0, np.inf)
    for key, voltage in zip(("at_vgs", "at_vds"), biases.voltages, strict=True):
        if (wanted := getattr(settings, key)) is not None:
            if len(biases) > 1 and not any(name.startswith("v") for name in biases.dc):
                raise SettingError(key, "these sweeps state no bias; choose one with “Report sweep number”")
            distance += np.nan_to_num(np.abs(voltage - wanted), nan=1e6)
    among = np.flatnonzero(distance <= distance.min() + 1e-3)
    y = s_to_y(biases.s[among, :: max(len(biases.freq) // 16, 1)])
    gain = np.nansum(np.abs(y[..., 1, 0] - y[..., 0, 1]), axis=1)
    load = np.nansum(np.abs(y[..., 0, 0]), axis=1)
    return int(among[np.argmax(np.nan_to_num(gain / load))])


def _examine(circuit: Circuit, bias: Biases, request: Request, companion: Companion | None) -> tuple[Inquiry, _Checks]:
    """Search one bias for flaws of the bench. Also return the checks of the circuit fitted as if there were none."""

    def admittance(v: Mapping[str, float], omega: Array) -> Array:
        return circuit.admittance(_one_bias(circuit, v), omega)

    specs = [*circuit.elements, *(companion.specs if companion else ())]
    hold = {e.name: request.hold[e.name] for e in circuit.elements if e.name in request.hold}
    shared = {name: companion.start[name] for name in companion.shared} if companion else {}

    def within(parts: list[Modelled], earlier: Inquiry | None) -> tuple[Inquiry, _Checks]:
        sweeps, held = parts[0].sweeps.inside, shared | hold
        start = _one_bias(circuit, {**circuit.solutions["direct"](sweeps, held), **held})
        values, errors, settled = _refine(circuit, sweeps, held, start)
        found = _numbers(values)
        if companion:
            found = solve(residuals_of(parts), specs, {**companion.start, **found}, hold, iterations=30)
        inquiry = inquire_bench(parts, specs, found, hold, circuit.suspects, request, earlier)
        checks = _check(circuit, sweeps, request.settings.bare, values, errors)
        slight = inquiry.rippled and checks.leak[0] < 0.5 * abs(sweeps.y[sweeps.good][0, 0, 0])
        excusable = slight or inquiry.fit.rms <= _CALIBRATION
        leaks = checks.leaks & (checks.leak > excusable * max(_DRIFTED_LEAK, 2 * inquiry.fit.rms / Z0))
        return inquiry, replace(checks, leaks=leaks, settled=bool(settled[0]))

    parts = [Modelled(bias, admittance), *([companion.part] if companion else ())]
    outer = None if bias.band.all() else within([part._replace(sweeps=part.sweeps.whole) for part in parts], None)[0]
    inquiry, checks = within(parts, outer)
    return _with_overlap(circuit, inquiry, bias.inside, hold) if circuit.overlap else inquiry, checks


def _with_overlap(circuit: Circuit, inquiry: Inquiry, sweeps: Biases, hold: Hold) -> Inquiry:
    """Count a pad that could be the gate's overlap into the elements, and widen their errors in case it is a pad."""
    v, pads = inquiry.fit.values, [suspect for suspect in inquiry.found if suspect.flaw is PADS]
    if not pads or not 0 < v["pad"] - v["pad_gap"] / 2 < _MOST_OVERLAP * v["CGS"]:
        return inquiry
    kept = v | {term.name: 0.0 for term in pads[0].terms}
    found = _numbers(_refine(circuit, without_flaws(sweeps, kept), hold, _one_bias(circuit, v))[0])
    moved = [
        replace(e, value=found[name]).widened(_OVERLAP, _PAD_CHANCE**0.5 * (found[name] - v[name]))
        for name, e in inquiry.fit.evidence.items()
        if not e.held
    ]
    fit = replace(inquiry.fit.judged(inquiry.fit.evidence.including(*moved)), values=kept | found)
    others = tuple(suspect for suspect in inquiry.found if suspect not in pads)
    return replace(inquiry, fit=fit, tried=fit.values, found=others)


# Plots


def _groups(circuit: Circuit, together: bool = True) -> dict[str, list[ParameterSpec]]:
    """Return the elements of each plot by its title. Capacitances are alike in size, and can share a plot."""
    shared = [e for e in circuit.elements if together and e.unit == "F"]
    return ({"Capacitances": shared} if shared else {}) | {e.name: [e] for e in circuit.elements if e not in shared}


@np.errstate(all="ignore")
def _plots_at(circuit: Circuit, solution: Solution, index: int) -> list[Plot]:
    bias = solution.biases.select([index])
    draw, usable = OneBias(bias), _usable(bias)[0]
    values = {name: value[[index]] for name, value in solution.values.items()}
    y, held = circuit.admittance(values, bias.omega)[0], {name: values[name] for name in solution.hold}
    solutions: dict[str, Values] = {solution.kind: values}
    if usable:
        solutions |= {kind: {**each(bias.inside, solution.hold), **held} for kind, each in circuit.solutions.items()}
    elements, paper, s = circuit.per_frequency(bias.shown, values), solutions.get("paper", {}), y_to_s(y)
    return [
        draw.smith("Rebuilt S11 and S22", s, ("11", "22")),
        *(_flat(draw, title, specs, elements, values, paper) for title, specs in _groups(circuit).items()),
        *(circuit.regressions(bias.inside, values) if usable else ()),
        *(replace(draw.smith(f"Rebuilt S{entry}", s, (entry,)), chart="polar") for entry in ("21", "12")),
        *(draw.admittance("Rebuilt", y, part) for part in ("Re", "Im")),
        _compared(draw, circuit, solutions),
    ]


def _flat(
    draw: OneBias, title: str, specs: Sequence[ParameterSpec], elements: Values, values: Values, paper: Values
) -> Plot:
    """Plot the `elements` that each frequency gives, with the solution's and the paper's values as level lines."""
    series, freq = [], draw.bias.freq
    for color, spec in enumerate(specs):
        level = np.full(len(freq), values[spec.name][0, 0])
        if spec.name in elements:
            each = np.broadcast_to(elements[spec.name], (1, len(freq)))[0]
            usual = np.median(np.abs(each[np.isfinite(each)])) if np.isfinite(each).any() else 0.0
            shown = np.where(np.abs(each) <= 5 * usual, each, np.nan)  # noise at low frequencies is boundless
            series.append(draw.points(freq, shown, spec.name, color))
        series.append(draw.line(freq, level, color, "" if spec.name in elements else spec.name))
        if np.isfinite(published := np.ravel(paper.get(spec.name, np.nan))[0]):
            label = "Paper's formulas" if spec is specs[-1] else ""
            series.append(Series(freq[[0, -1]], np.full(2, published), label, "guide", color, note=spec.name))
    name = "Capacitance" if len(specs) > 1 else specs[0].name
    return draw.plot(f"{title} against frequency", Axis(name, specs[0].unit), series)


def _compared(draw: OneBias, circuit: Circuit, solutions: Mapping[str, Values]) -> Plot:
    series, bias = [], draw.bias
    for color, (name, values) in enumerate(solutions.items()):
        each = mean_error(bias.s[0], _rebuild(circuit, values, bias.omega)[0])
        total = mean(each[bias.band])[0]
        label = f"{name}: {100 * total:.2g} %" if np.isfinite(total) else f"{name}: no solution"
        series.append(draw.line(bias.freq, 100 * each, color, label))
    return draw.plot("Solutions compared", Axis("Error of S", "%", log=True), series)


def _against_bias(circuit: Circuit, solution: Solution) -> list[Plot]:
    curves, drawn = families(solution.biases), []

    def told(spec: ParameterSpec) -> Array:
        value = solution.values[spec.name]
        return np.where(solution.errors[spec.name] > np.maximum(np.abs(value), spec.scale), np.nan, value)

    for title, specs in _groups(circuit, len(curves.curves) == 1).items():
        axis = Axis("Capacitance" if len(specs) > 1 else specs[0].name, specs[0].unit)
        drawn.append(bias_plot(f"{title} against bias", axis, curves, {e.name: told(e) for e in specs}, solution.suits))
    error = {"Error": 100 * solution.rms}
    return [*drawn, bias_plot("Error against bias", Axis("Error of S", "%"), curves, error, solution.suits)]


# The method


@np.errstate(all="ignore")
def solve_circuit(circuit: Circuit, name: str, request: Request, companion: Companion | None = None) -> Result:
    """Solve every bias and report one. The bench's flaws are found at that one, and are first taken out of all."""
    settings: CircuitSettings = request.settings
    biases, spikes = screened(request)
    index = _reported(biases.inside, settings) if _usable(biases).any() else None
    if index is None or not np.isfinite(biases.select([index]).y).any():  # a short has no Y
        raise UserError(f"{biases.name} has fewer than three usable frequencies in the band. Widen the band or sweep.")
    inquiry, plain = _examine(circuit, biases.select([index]), request, companion)
    best = inquiry.fit.values
    biases = without_flaws(biases, best)

    paper = companion.paper if companion and settings.solution == "paper" else {}
    hold = {key: paper.get(key, best[key]) for key in (companion.shared if companion else ())}
    hold |= {e.name: request.hold[e.name] for e in circuit.elements if e.name in request.hold}
    kind = "direct" if request.quick and settings.solution == "fit" else settings.solution
    values, errors, rms, suits = _grid(circuit, biases.inside, hold, kind, request)

    # A closed form has no errors of its own, and its misfit says little about the circuit: the fit judges it.
    evidence = inquiry.fit.evidence
    rows = [{key: np.full((1, 1), getattr(evidence[key], part)) for key in values} for part in ("value", "error")]
    checks = _check(circuit, biases.inside.select([index]), settings.bare, *rows)
    checks = replace(checks, leak=plain.leak, leaks=plain.leaks, padded=plain.padded)
    if inquiry.acquitted:  # the errors are then wide enough to excuse any sign
        checks = replace(checks, negative=plain.negative)
    evidence = evidence.including(*map(_excused, evidence.values()))
    if kind == "fit":
        rms[index] = checks.rms[0]
    else:
        closed = {**paper, **_numbers(values, index)}
        evidence = evidence.widened(CLOSED_FORM, closed)
        evidence = evidence.including(*(_closed(evidence[key], value) for key, value in closed.items()))
    for key in values:
        values[key][index] = evidence[key].value
        errors[key][index] = np.nan if evidence[key].held else evidence[key].error
    suits[index] = checks.suits[0]
    solution = Solution(biases, hold, kind, values, errors, rms, suits, index, evidence)
    extras = circuit.extras(solution)

    evidence = evidence.including(*extras.estimates).only(e.name for e in circuit.parameters)
    trusted = bool(suits[index]) and extras.suits
    evidence = evidence if trusted else evidence.including(*(replace(e, doubt=_NOT_SUITED) for e in evidence.values()))
    verdict = judge(with_band_advice(evidence, biases.freq, settings.f_low, settings.f_high), request.hold)
    doubts = [] if trusted else [_NOT_SUITED]
    doubts += _reasons(replace(checks, rms=plain.rms) if plain.padded[0] else checks, biases.name)
    doubts += bench_notices(inquiry, float(plain.rms[0])) if trusted else []
    doubts += [_MOVING] * (trusted and not plain.settled and not inquiry.found)
    doubts = list(dict.fromkeys([*doubts, *verdict.warnings]))
    notices = [*spikes, *doubts, *extras.notices, *source_notices(biases, settings.bare, "add to the capacitances")]
    notices += _grid_notices(solution)
    found = _numbers(values, index)
    if settings.solution != "fit":
        notices += _differences(found, {key: best[key] for key in found}, float(checks.rms[0]))
    error = float(rms[index]) if math.isfinite(rms[index]) else None
    card = _card(circuit, found, [f"{name}: {biases.name}, {biases.label(index)}", *(n.message for n in doubts)])
    plots = with_slider(partial(_plots_at, circuit, solution), len(biases), biases.label, index)
    plots += _against_bias(circuit, solution) if len(biases) > 1 else []
    return Result(name, verdict.parameters, error, tuple(notices), (*plots, *extras.plots), card)


def _grid(
    circuit: Circuit, sweeps: Biases, hold: Hold, kind: str, request: Request
) -> tuple[dict[str, Array], dict[str, Array], Array, Mask]:
    """Return the elements at every bias, their errors, Jang's error, and whether the circuit suits the data there."""
    values, rms = _closed_form(circuit, "direct" if kind == "fit" else kind, sweeps, hold)
    if kind != "fit" or len(sweeps) == 1:
        return values, {key: np.full_like(value, np.nan) for key, value in values.items()}, rms, rms <= _UNSUITED
    values, errors, _ = _refine(circuit, sweeps, hold, values, request.progress)
    checks = _check(circuit, sweeps, request.settings.bare, values, errors)
    return values, errors, checks.rms, checks.suits


def _closed(fitted: Estimate, value: float) -> Estimate:
    """Put the closed form's value in the place of the fit's. If the fit is unphysical, so is that value."""
    wrong = parameter_of(replace(fitted, shifts={**fitted.shifts, CLOSED_FORM: 0.0})).status == "unphysical"
    objection = wording.unphysical(fitted.spec, fitted.value or 0.0) if wrong else None
    return replace(fitted, value=value).rejected(objection)


def _grid_notices(solution: Solution) -> list[Notice]:
    biases, usable, notices = solution.biases, _usable(solution.biases), []
    if len(biases) > 1:
        text = f"Of {len(biases)} biases, the values and the subcircuit are those of {biases.label(solution.index)}."
        notices.append(Notice("bias-chosen", f"{text} “Report at Vgs” and “Report at Vds” choose another.", "note"))
        if count := int((usable & ~solution.suits).sum()):
            text = f"The circuit does not describe {count} of the {len(biases)} biases"
            notices.append(Notice("unsuited-biases", f"{text}; the plots against bias mark them."))
    if count := int((~usable).sum()):
        notices.append(Notice("points-left-out", f"{count} bias(es) are flagged or not measured in the band."))
    return notices


def _differences(found: Mapping[str, float], best: Mapping[str, float], rms: float) -> list[Notice]:
    """Name the elements in which a closed form lies more than 1 % from the fit."""
    shifts = {name: found[name] / value - 1 for name, value in best.items() if value}
    apart = [f"{name} by {100 * shift:+.1f} %" for name, shift in shifts.items() if abs(shift) > 0.01]
    text = f"This solution differs from the fit, whose error is {100 * rms:.2g} %, in"
    return [Notice("differs-from-fit", f"{text} {listed(apart)}.")] if apart else []


def _card(circuit: Circuit, values: Mapping[str, float], notes: Sequence[str]) -> str | None:
    if not all(map(math.isfinite, values.values())):
        return None
    card = Subcircuit("d g s", [*notes, "Small-signal circuit, valid at this bias alone. Pins: d g s."])
    circuit.netlist(card, values)
    return card.text()
