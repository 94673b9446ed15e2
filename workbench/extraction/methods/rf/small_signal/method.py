"""The extraction method of a small-signal circuit: solve every bias, report one, and say whether to trust it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.errors import SettingError, UserError
from workbench.data.words import listed
from workbench.extraction.core import wording
from workbench.extraction.core.fitting import Estimate, judge, parameter_of
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.one_device import require_one_device
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import (
    CLOSED_FORM,
    is_device,
    may_be_fet,
    screened,
    source_notices,
    with_band_advice,
)
from workbench.extraction.methods.rf.network_flaws import bench_notices, without_flaws
from workbench.extraction.methods.rf.small_signal.circuit import (
    Circuit,
    CircuitSettings,
    Companion,
    Solution,
    Sweeps,
    Values,
)
from workbench.extraction.methods.rf.small_signal.evidence import UNSUITED, check, examine, excused, reasons
from workbench.extraction.methods.rf.small_signal.plots import all_plots
from workbench.extraction.methods.rf.small_signal.refine import mean_error, rebuild, refine
from workbench.models.spice.card import comment
from workbench.rf.biases import Biases

_UNSUITED = Notice(
    "unsuited", "This circuit does not suit the data, so no element can be trusted.", cause=Cause.MODEL_MISFIT
)
_MOVING = Notice("not-converged", "The fit was still moving when it was stopped. Hold some elements.")
_BLOCK = 10_000  # points solved together, few enough for the processor's cache


def make_method(
    circuit: Circuit,
    name: str,
    title: str,
    summary: str,
    settings: type[CircuitSettings] = CircuitSettings,
    likely: Callable[[Dataset], bool] = hints.amplifies,
) -> Method:
    def run(request: Request) -> Result:
        return solve_circuit(circuit.variant(request.settings) if circuit.variant else circuit, name, request)

    return Method(
        name=name,
        title=title,
        summary=summary,
        settings=settings,
        parameters=(*circuit.elements, *circuit.derived),
        needs=(),
        accepts=is_device,
        uses=lambda data: ("freq",),  # `stack` leaves out what is missing from the column that it reads
        run=run,
        enough=may_be_fet,
        expects="a MOSFET's two-port S-parameters against frequency",
        likely=likely,
    )


@np.errstate(all="ignore")
def solve_circuit(circuit: Circuit, name: str, request: Request, companion: Companion | None = None) -> Result:
    """The flaws of the bench are found at the reported bias, and taken out of all biases before these are solved."""
    settings: CircuitSettings = request.settings
    require_one_device(request.datasets)
    biases, spikes = screened(request.datasets, settings.column)
    band = (biases.freq >= (settings.f_low or 0) * (1 - 1e-9)) & (biases.freq <= (settings.f_high or np.inf) * 1.000001)
    inside, omega = slice(int(band.argmax()), int(band.argmax() + band.sum())), 2 * np.pi * biases.freq
    sweeps = Sweeps(omega[inside], biases.y[:, inside], settings)
    if not (usable := sweeps.good.sum(axis=1) >= 3).any():
        raise UserError(f"{biases.name} has fewer than three usable frequencies in the band. Widen the band or sweep.")
    index = _reported(biases, sweeps, usable)
    examined = examine(circuit, biases.select(np.array([index])), request, companion)
    inquiry, best = examined.inquiry, examined.inquiry.fit.values
    if inquiry.found:
        biases = replace(biases, s=without_flaws(biases.s, best, omega))

    paper = companion.paper if companion and settings.solution == "paper" else {}
    hold = {key: paper.get(key, best[key]) for key in (companion.shared if companion else ())}
    hold |= {e.name: request.hold[e.name] for e in circuit.elements if e.name in request.hold}
    sweeps, s = Sweeps(omega[inside], biases.y[:, inside], settings, hold), biases.s[:, inside]
    fitted = settings.solution == "fit" and not request.quick
    values, errors, rms, suits = _grid(circuit, biases, sweeps, s, fitted, request)

    # A closed form has no errors of its own, and its misfit says little about the circuit: the fit judges it.
    evidence = inquiry.fit.evidence
    rows = [{key: np.full((1, 1), getattr(evidence[key], part)) for key in values} for part in ("value", "error")]
    checks = check(circuit, biases, replace(sweeps, y=sweeps.y[[index]]), s[[index]], *rows)
    plain = examined.checks
    checks = replace(checks, leak=plain.leak, leaks=plain.leaks, padded=plain.padded)
    if inquiry.acquitted:  # the errors are then wide enough to excuse any sign
        checks = replace(checks, negative=plain.negative)
    evidence = evidence.including(*map(excused, evidence.values()))
    if fitted:
        rms[index] = checks.rms[0]
    else:
        closed = {**paper, **_numbers(values, index)}
        evidence = evidence.widened(CLOSED_FORM, closed)
        evidence = evidence.including(*(_closed(evidence[key], value) for key, value in closed.items()))
    for key in values:
        values[key][index], errors[key][index] = (
            evidence[key].value,
            np.nan if evidence[key].held else evidence[key].error,
        )
    suits[index] = checks.suits[0]
    solution = Solution(biases, sweeps, values, errors, rms, suits, index, evidence, request.quick)
    extras = circuit.extras(solution)

    evidence = evidence.including(*extras.estimates).only(e.name for e in (*circuit.elements, *circuit.derived))
    trusted = bool(suits[index]) and extras.suits
    evidence = evidence if trusted else evidence.including(*(replace(e, doubt=_UNSUITED) for e in evidence.values()))
    verdict = judge(with_band_advice(evidence, biases.freq, settings.f_low, settings.f_high), request.hold)
    doubts = [_UNSUITED] * (not trusted) + reasons(
        replace(checks, rms=plain.rms) if plain.padded[0] else checks, biases.name
    )
    doubts += bench_notices(inquiry, float(plain.rms[0])) if trusted else []
    doubts += [_MOVING] * (trusted and not plain.settled and not inquiry.found)
    doubts = list(dict.fromkeys([*doubts, *verdict.warnings]))
    notices = [*spikes, *doubts, *extras.notices, *source_notices(biases, settings.bare, "add to the capacitances")]
    notices += _grid_notices(solution, usable)
    found = solution.at(index)
    if settings.solution != "fit":
        notices += _differences(found, {key: best[key] for key in found}, float(checks.rms[0]))
    error = float(rms[index]) if math.isfinite(rms[index]) else None
    card = _card(circuit, found, [f"{name}: {biases.name}, {biases.label(index)}", *(n.message for n in doubts)])
    plots = (*all_plots(circuit, solution, band), *extras.plots)
    return Result(name, verdict.parameters, error, tuple(notices), plots, card)


def _grid(
    circuit: Circuit, biases: Biases, sweeps: Sweeps, s: Array, fitted: bool, request: Request
) -> tuple[dict[str, Array], dict[str, Array], Array, Mask]:
    """At every bias: the elements, their errors from noise and misfit, Jang's error, and whether the circuit suits."""
    values, rms = _closed_form(circuit, "paper" if request.settings.solution == "paper" else "direct", sweeps, s)
    if not fitted or len(s) == 1:
        return values, {key: np.full_like(value, np.nan) for key, value in values.items()}, rms, rms <= UNSUITED
    values, errors, _ = refine(circuit, sweeps, s, values, request.progress)
    checks = check(circuit, biases, sweeps, s, values, errors)
    return values, errors, checks.rms, checks.suits


def _closed(fitted: Estimate, value: float) -> Estimate:
    """The closed form's value in the place of the fit's. What makes the fit unphysical holds for it too."""
    wrong = parameter_of(replace(fitted, shifts={**fitted.shifts, CLOSED_FORM: 0.0})).status == "unphysical"
    return replace(fitted, value=value).rejected(
        wording.unphysical(fitted.spec, fitted.value or 0.0) if wrong else None
    )


def _numbers(values: Values, index: int = 0) -> dict[str, float]:
    return {name: float(value[index, 0]) for name, value in values.items()}


def _closed_form(circuit: Circuit, which: str, sweeps: Sweeps, s: Array) -> tuple[dict[str, Array], Array]:
    """The elements and Jang's error at every bias."""
    values = {e.name: np.full((len(s), 1), np.nan) for e in circuit.elements}
    rms, size = np.full(len(s), np.nan), max(_BLOCK // len(sweeps.omega), 1)
    usable = np.flatnonzero(sweeps.good.sum(axis=1) >= 3)
    for first in range(0, len(usable), size):
        at = usable[first : first + size]
        found = {**circuit.solutions[which](replace(sweeps, y=sweeps.y[at])), **sweeps.hold}
        for name, value in values.items():
            value[at] = found.get(name, np.nan)
        rms[at] = mean_error(s[at], rebuild(circuit, {name: v[at] for name, v in values.items()}, sweeps.omega))
    return values, rms


def _reported(biases: Biases, sweeps: Sweeps, usable: Mask) -> int:
    """The bias nearest to what the settings ask for; among equals, that with the highest fT."""
    settings: CircuitSettings = sweeps.settings
    if settings.at_sweep:
        if settings.at_sweep > len(biases) or not usable[settings.at_sweep - 1]:
            raise SettingError("at_sweep", f"there is no usable sweep {settings.at_sweep} among these {len(biases)}")
        return settings.at_sweep - 1
    distance = np.where(usable, 0.0, np.inf)
    for key, voltage in zip(("at_vgs", "at_vds"), biases.voltages, strict=True):
        if (wanted := getattr(settings, key)) is not None:
            if len(biases) > 1 and not any(name.startswith("v") for name in biases.dc):
                raise SettingError(key, "these sweeps state no bias; choose one with “at_sweep”")
            distance += np.nan_to_num(np.abs(voltage - wanted), nan=1e6)
    among = np.flatnonzero(distance <= distance.min() + 1e-3)
    some = slice(None, None, max(len(sweeps.omega) // 16, 1))
    y = sweeps.y[:, some][among]
    gain = np.nansum(np.abs(y[..., 1, 0] - y[..., 0, 1]), axis=1)
    load = np.nansum(np.abs(y[..., 0, 0]), axis=1)
    return int(among[np.argmax(np.nan_to_num(gain / load))])


def _grid_notices(solution: Solution, usable: Mask) -> list[Notice]:
    biases, notices = solution.biases, []
    if len(biases) > 1:
        text = f"Of {len(biases)} biases, the values and the subcircuit are those of {biases.label(solution.index)}."
        notices.append(Notice("bias-chosen", f"{text} The settings “at_vgs” and “at_vds” choose another.", "note"))
        if count := int((usable & ~solution.suits).sum()):
            text = (
                f"The circuit does not describe {count} of the {len(biases)} biases; the plots against bias mark them."
            )
            notices.append(Notice("unsuited-biases", text))
    if count := int((~usable).sum()):
        notices.append(Notice("points-left-out", f"{count} bias(es) are flagged or not measured in the band."))
    return notices


def _differences(found: Mapping[str, float], best: Mapping[str, float], rms: float) -> list[Notice]:
    shifts = {name: found[name] / value - 1 for name, value in best.items() if value}
    apart = [f"{name} by {100 * shift:+.1f} %" for name, shift in shifts.items() if abs(shift) > 0.01]
    text = f"This solution differs from the fit, whose error is {100 * rms:.2g} %, in"
    return [Notice("differs-from-fit", f"{text} {listed(apart)}.")] if apart else []


def _card(circuit: Circuit, values: Mapping[str, float], notes: Sequence[str]) -> str | None:
    if not all(map(math.isfinite, values.values())):
        return None
    lines = [f".subckt dut {circuit.pins}", *circuit.netlist(values), ".ends dut"]
    return (
        comment([*notes, f"Small-signal circuit, valid at this bias alone. Pins: {circuit.pins}."])
        + "\n".join(lines)
        + "\n"
    )
