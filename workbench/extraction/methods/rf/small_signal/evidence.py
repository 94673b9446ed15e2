"""The evidence on the elements at the reported bias, and whether the circuit suits the data at all."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate, Flaw, poor_fit, solve
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.core.suspects import Inquiry
from workbench.extraction.methods.rf.network_flaws import (
    PADS,
    Modelled,
    excess_error,
    inquire_bench,
    residuals_of,
    without_flaws,
)
from workbench.extraction.methods.rf.small_signal.circuit import Circuit, Companion, Sweeps, Values, mean
from workbench.extraction.methods.rf.small_signal.refine import mean_error, noise_and_misfit, refine
from workbench.rf.biases import Biases
from workbench.rf.network import Z0
from workbench.rf.twoport import s_to_y, y_to_s

# Limits of Jang's error, less the share of the noise.
POOR, UNSUITED = 0.02, 0.05
_WITH_PADS = 1e-4  # rms misfit of S above the noise
_LEAST_LEAK = 2e-5  # S; a drift of 0.002 in S11 looks the same
_DRIFTED_LEAK, _CALIBRATION = 3e-4, 0.005  # S, and the rms in S up to which a poor calibration explains such a leak
_MOST_OVERLAP, _PAD_CHANCE = 0.6, 0.15  # share of CGS, and the chance that such a capacitance is a pad after all
_OVERLAP = Flaw(
    "overlap-or-pad",
    "capacitance outside the channel's resistance, which is counted as the gate's overlap but may be a pad",
    "If the device has little overlap, de-embed with the open that belongs to it.",
    Cause.CANNOT_TELL,
)
_BIPOLAR = frozenset({"vb", "vc", "vbe", "vce", "vcb", "vbc", "ic"})


@dataclass(frozen=True, eq=False)
class Examined:
    """The inquiry into one bias, and the `checks` of the circuit that was fitted to it as if the bench had no flaw."""

    inquiry: Inquiry
    checks: Checks


def examine(circuit: Circuit, bias: Biases, request: Request, companion: Companion | None) -> Examined:
    """A flaw that shows outside the band is a flaw inside it too, so the whole sweep is searched first."""

    def admittance(v: Mapping[str, float], omega: Array) -> Array:
        return circuit.admittance({e.name: np.full((1, 1), v[e.name]) for e in circuit.elements}, omega)

    settings, specs = request.settings, [*circuit.elements, *(companion.specs if companion else ())]
    hold = {e.name: request.hold[e.name] for e in circuit.elements if e.name in request.hold}
    shared = {name: companion.start[name] for name in companion.shared} if companion else {}

    def within(parts: list[Modelled], earlier: Inquiry | None) -> Examined:
        sweeps, s = Sweeps(parts[0].omega, s_to_y(parts[0].s), settings, shared | hold), parts[0].s
        first = {**circuit.solutions["direct"](sweeps), **sweeps.hold}
        start = {e.name: np.full((1, 1), first.get(e.name, np.nan)) for e in circuit.elements}
        values, errors, settled = refine(circuit, sweeps, s, start)
        found = {name: float(value[0, 0]) for name, value in values.items()}
        if companion:
            found = solve(residuals_of(parts), specs, {**companion.start, **found}, hold, iterations=30)
        refit = not request.quick
        inquiry = inquire_bench(
            parts, specs, found, hold, circuit.suspects, refit=refit, earlier=earlier, progress=request.progress
        )
        checks = check(circuit, bias, sweeps, s, values, errors)
        slight = inquiry.rippled and checks.leak[0] < 0.5 * abs(sweeps.y[sweeps.good][0, 0, 0])
        excusable = slight or inquiry.fit.rms <= _CALIBRATION
        leaks = checks.leaks & (checks.leak > excusable * max(_DRIFTED_LEAK, 2 * inquiry.fit.rms / Z0))
        return Examined(inquiry, replace(checks, leaks=leaks, settled=bool(settled[0])))

    whole = [Modelled(2 * np.pi * bias.freq, bias.s, admittance), *([companion.sweeps] if companion else ())]
    inside = [part.within(settings.f_low, settings.f_high) for part in whole]
    outer = within(whole, None).inquiry if len(inside[0].omega) < len(whole[0].omega) else None
    examined = within(inside, outer if outer and outer.suspicious else None)
    if not circuit.overlap:
        return examined
    return replace(examined, inquiry=_with_overlap(circuit, examined.inquiry, inside[0], request, hold))


def _with_overlap(
    circuit: Circuit, inquiry: Inquiry, part: Modelled, request: Request, hold: Mapping[str, float]
) -> Inquiry:
    """A pad that could be the overlap stays in the elements, and their errors cover its being a pad."""
    v, pads = inquiry.fit.values, [suspect for suspect in inquiry.found if suspect.flaw is PADS]
    if not pads or not 0 < v["pad"] - v["pad_gap"] / 2 < _MOST_OVERLAP * v["CGS"]:
        return inquiry
    kept = v | {term.name: 0.0 for term in pads[0].terms}
    s = without_flaws(part.s, kept, part.omega)
    sweeps = Sweeps(part.omega, s_to_y(s), request.settings, hold)
    start = {e.name: np.full((1, 1), v[e.name]) for e in circuit.elements}
    found = {name: float(value[0, 0]) for name, value in refine(circuit, sweeps, s, start)[0].items()}
    moved = [
        replace(e, value=found[name]).widened(_OVERLAP, _PAD_CHANCE**0.5 * (found[name] - v[name]))
        for name, e in inquiry.fit.evidence.items()
        if not e.held
    ]
    fit = replace(inquiry.fit.judged(inquiry.fit.evidence.including(*moved)), values=kept | found)
    others = tuple(suspect for suspect in inquiry.found if suspect not in pads)
    return replace(inquiry, fit=fit, tried=fit.values, found=others)


@dataclass(frozen=True, eq=False)
class Checks:
    """One value per bias. `excess` is Jang's error less the share of the noise, `leak` the input's DC conductance."""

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
            (self.excess <= UNSUITED) & ~(self.leaks | self.padded | self.negative | self.empty | self.bipolar)
        )


def check(circuit: Circuit, biases: Biases, sweeps: Sweeps, s: Array, values: Values, errors: Values) -> Checks:
    y = circuit.admittance(values, sweeps.omega)
    rebuilt = y_to_s(y)
    rms, (noise, misfit) = mean_error(s, rebuilt), noise_and_misfit(rebuilt - s)
    excess = excess_error(s, rebuilt)

    lowest = np.where(np.cumsum(sweeps.good, axis=1) <= 3, 1.0, 0.0)
    leak = mean((sweeps.y - y)[..., 0, 0].real, lowest)[:, 0]
    least = np.maximum(0.05 * mean(np.abs(sweeps.y[..., 0, 0]), lowest)[:, 0], np.sqrt(noise) / Z0 + _LEAST_LEAK)

    bare = biases.bare or sweeps.settings.bare
    chance = 5 * noise / np.sqrt(sweeps.good.sum(axis=1))
    padded = (misfit - noise > np.maximum(chance, _WITH_PADS**2)) & (not bare)
    negative = np.zeros(len(s), dtype=bool)
    for spec in circuit.elements:
        negative |= _unphysical(spec, values[spec.name], errors[spec.name])[:, 0]
    bipolar = not biases.fet and bool(_BIPOLAR.intersection(biases.dc))
    empty = mean(np.abs(s[..., 0, 0] - 1) ** 2)[:, 0] < 10 * noise
    return Checks(rms, excess, leak, leak > least, padded, negative, empty, bipolar)


def _unphysical(spec: ParameterSpec, value: Array, error: Array) -> Mask:
    beyond = np.maximum(spec.physical[0] - value, value - spec.physical[1])
    return np.asarray(beyond > np.maximum(3 * error, 0.1 * spec.scale))


def excused(estimate: Estimate) -> Estimate:
    """The fit is unbounded, so an element that the data do not tell may come out negative. That is no objection."""
    if _unphysical(estimate.spec, np.array(estimate.value or 0.0), np.array(estimate.error)):
        return estimate
    return replace(estimate, spec=replace(estimate.spec, physical=(-math.inf, math.inf)))


def reasons(checks: Checks, name: str) -> list[Notice]:
    """What speaks against the circuit at the one bias that `checks` has."""
    if checks.empty[0]:
        text = "Port 1 differs from an open by little more than the noise. Check the contact."
        return [Notice("no-device", text, cause=Cause.FLAWED_DATA)]
    notices = []
    if checks.bipolar:
        text = f"{name} is biased like a bipolar transistor, and this is the circuit of a MOSFET."
        notices.append(Notice("not-a-mosfet", f"{text} ft-fmax suits both.", cause=Cause.MODEL_MISFIT))
    elif checks.leaks[0]:
        text = f"Port 1 conducts {format_quantity(float(checks.leak[0]), 'S', 2)} at the lowest frequencies"
        text += (
            ", which an insulated gate does not. Is it a bipolar transistor or a leaky gate, or are the ports swapped?"
        )
        notices.append(Notice("not-a-mosfet", text, cause=Cause.MODEL_MISFIT))
    if not checks.excess[0] <= POOR:
        notices += poor_fit(float(checks.rms[0]), 0.0, "Try another circuit, or end the band below the misfit.")
    if checks.negative[0]:
        text = "The best fit needs a negative element. Too much was de-embedded, or this is another device."
        notices.append(Notice("unphysical", text, cause=Cause.MODEL_MISFIT))
    if checks.padded[0]:
        text = f"The circuit misses the data by {100 * checks.rms[0]:.2g} %, more than noise explains. Pads do that."
        text += " De-embed them, or set “bare” if there are none."
        notices.append(Notice("pads-suspected", text, cause=Cause.FLAWED_DATA))
    return notices
