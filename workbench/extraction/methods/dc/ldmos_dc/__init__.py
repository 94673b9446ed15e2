"""ldmos-dc: an LDMOS transistor's graded channel and drift resistance, from transfer and output curves.

It follows J. Jang, "Small-Signal Modeling of RF CMOS" (Stanford, 2004), sections 9.4 and 9.5. Two channel sections and
a drift region carry the same current; `workbench.models.builtin.ldmos` has the equations. The channel is fitted at low
currents, then the drift region, then both together.

Devices of other widths and temperatures then join the fit. The model holds at one length and a forward drain voltage,
up to the highest that was measured. It has neither self-heating nor breakdown.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import thermal_voltage
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.core import wording
from workbench.extraction.core.curves import root_mean_square
from workbench.extraction.core.fitting import MISFIT, Fit, Nuisance, assess, poor_fit
from workbench.extraction.core.flaws import DRIFT, DRIFT_OF_CURRENT, HEATING
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.method import Check, Method, Request, part_of
from workbench.extraction.core.method import ParameterSpec as Spec
from workbench.extraction.core.result import Cause, ErrorRow, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.dc import unstated
from workbench.extraction.methods.dc.ldmos_dc.fitting import HEAT, Chosen, Misfit, Stages, laws_shown
from workbench.extraction.methods.dc.ldmos_dc.parameters import (
    BODY,
    GATE,
    GRADED,
    HIGH_VOLTAGE,
    OF_WIDTH,
    OUTPUT,
    PARAMETERS,
    QUASI_SATURATION,
    SPECS,
    LdmosDcSettings,
)
from workbench.extraction.methods.dc.ldmos_dc.plots import all_plots
from workbench.extraction.methods.dc.ldmos_dc.points import Points, gather
from workbench.extraction.methods.dc.ldmos_dc.spoiled import Spoiled, regular, relative_rms
from workbench.extraction.methods.dc.mos_data import accepts
from workbench.models.builtin.ldmos import subcircuit

_SATURATING_DROP = 5.0  # volts: a few times what the critical field of silicon drops over a micron of drift region
_LEAST_RATED = 10.0
_MAIN = {"VTH", "RDRIFT"}  # every complete measurement determines these


def _self_heating(points: Points, used: Mask) -> Iterator[Notice]:
    """Warn if an output curve falls from its peak to its end by more than its noise."""
    bends = []
    largest = points.current[used].max()
    for curve in points.curves(gate_sweep=False):
        index = curve[used[curve]]
        current = points.current[index]
        if len(index) < 6 or current.max() < 0.1 * largest:
            continue
        peak = int(np.argmax(current))
        noise = 0.6 * float(np.median(np.abs(np.diff(current[len(index) // 2 :], 2))))
        fall = current[peak] - current[-1]
        steady = peak < len(index) - 2 and current[-1] - current[peak:].min() <= max(4 * noise, 0.1 * fall)
        if steady and fall > max(0.005 * current[peak], 6 * noise):
            bends.append((float(current[peak] * points.vd[index[peak]]), float(fall / current[peak]), index[peak]))
    if not bends:
        return
    power, _, at = min(bends)
    text = (
        f"Self-heating bends {len(bends)} of the output curves down, by up to {100 * max(b[1] for b in bends):.2g} %, "
        f"from {format_quantity(float(f'{power:.2g}'), 'W')} on (Vgs = {points.sign * points.vg[at]:g} V, Vds = "
        f"{points.sign * points.vd[at]:g} V). The model has one temperature, so heat passes for drift resistance. "
        "Measure with pulses, or set “Largest power” below that."
    )
    yield Notice(HEATING.code, text, cause=HEATING.cause)


def _limited_range(top: float, rated: float | None) -> Iterator[Notice]:
    """Warn if `top`, the highest drain voltage, is low for an LDMOS transistor."""
    if top < (0.8 * rated if rated else _LEAST_RATED):
        text = (
            f"The sweeps end at {top:g} V on the drain{f', of a rated {rated:g} V' if rated else ''}. They cannot "
            "determine the current, the output conductance, self-heating or breakdown at high voltage: above "
            f"{top:g} V the model is an extrapolation."
        )
        yield Notice("limited-range", text, cause=Cause.CANNOT_TELL)


def _advice(points: Points, used: Mask) -> dict[str, str]:
    """Say what is left to try for each parameter whose usual advice asks for curves that the data already hold."""
    gate, output = used & points.gate_sweep, used & ~points.gate_sweep
    held = {
        GATE: (gate & (points.vd < 0.5)).sum() > 10,
        OUTPUT: len(np.unique(points.vg[output])) > 2,
        BODY: len(np.unique(points.vb[gate])) > 2,
        HIGH_VOLTAGE: points.vd[used].max() >= _LEAST_RATED,
    }
    left = {HIGH_VOLTAGE: "with shorter pulses, and at a higher gate voltage if the device allows it"}
    return {spec.name: left.get(spec.settle, GRADED) for spec in PARAMETERS if held.get(spec.settle)}


def _condensed(found: Fit, good: bool) -> list[Notice]:
    """Return the judge's findings, with those on parameters that only shape the curves joined into one of each kind.

    The curves of one device seldom determine all of these. If the fit is `good`, the card follows the curves all the
    same, so the findings are only notes.
    """
    notices, kinds = list(found.notes), dict[str, list[Finding]]()
    for finding in found.findings:
        minor = finding.notice.code in ("undetermined", "degenerate", "at-bound") and not _MAIN & set(finding.names)
        if minor and finding.notice.cause is Cause.CANNOT_TELL:
            kinds.setdefault(finding.notice.code, []).append(finding)
        else:
            notices.append(replace(finding.notice, severity="note") if minor and good else finding.notice)
    for code, findings in kinds.items():
        groups = [[found.evidence[name].spec for name in finding.names] for finding in findings]
        notice = wording.together(code, groups) if findings[1:] or code == "at-bound" else findings[0].notice
        notices.append(replace(notice, severity="note") if good else notice)
    return list(dict.fromkeys(notices))


_HEATING = Nuisance(Spec(HEAT, "", "", 0.0), HEATING, 0.03)
_MIMICRY = 0.18  # twenty parameters absorb much of what the model lacks, so the misfit that is left understates it
_POOR = 0.05
_CONDUCTING = ("BETA", "BETA2", "RDRIFT", "IQS", "RQS")


def _screened(devices: Sequence[Points], hold: Mapping[str, float], request: Request) -> tuple[Stages, list[Spoiled]]:
    """Fit each device by itself, so that no misfit of the laws passes for a flaw. Return the first one's stages."""
    own = {name: value for name, value in hold.items() if SPECS[name] in PARAMETERS}
    judged = not (request.quick or request.settings.keep_outliers)
    fits, spoiled = [], [Spoiled.none(points) for points in devices]
    for k, points in enumerate(devices if judged else devices[:1]):
        progress = part_of(request.progress, 0.5 * k / len(devices), 0.5 * (k + 1) / len(devices))
        held = {"PHI": hold["PHI"]} if k else own  # the held values are the first device's
        fits.append(stages := Stages(replace(points, usable=regular(points)), held, progress))
        stages.apart()
        if not request.quick:
            stages.together()
        if judged:
            spoiled[k] = Spoiled.found(points, points.solved(stages.values).current)
    return fits[0], spoiled


def _errors(chosen: Chosen, models: Sequence[Array]) -> Iterator[ErrorRow]:
    for (points, used), model in zip(chosen, models, strict=True):
        for file, name in enumerate(points.files):
            if (own := used & (points.file == file) & (points.current > points.floor)).any():
                errors = relative_rms(points, model, own), root_mean_square((model - points.current)[own])
                yield ErrorRow(name, points.name, "on", "id", *errors, int(own.sum()), "A")


def _scope(devices: Sequence[Points], values: Mapping[str, float], rms: float) -> list[str]:
    """Return the card's notes on what it was fitted to."""
    first = devices[0]
    if len(devices) == 1:
        notes = [f"LDMOS, fitted within {100 * rms:.2g} % rms at {first.celsius:g} °C."]
    else:
        names = "; ".join(points.name for points in devices)
        notes = [f"LDMOS, fitted within {100 * rms:.2g} % rms to {names}. The values are those at {first.name}."]
    if first.size and "DW" not in values:
        notes.append("One width was measured. At another, the current is taken to be in proportion.")
    return notes


def _run(request: Request) -> Result:
    settings: LdmosDcSettings = request.settings
    devices, notices = gather(request.datasets, settings)
    points = devices[0]
    if not points.size and (held := [spec.name for spec in OF_WIDTH if spec.name in request.hold]):
        raise SettingError(held[0], "needs the width W of the measured device")
    hold = {name: points.sign * value if name == "VTH" else value for name, value in request.hold.items()}
    stages, spoiled = _screened(devices, hold, request)
    chosen = [(each.points, each.used) for each in spoiled]
    stages.progress = part_of(request.progress, 0.5, 0.9)
    stages.laws(chosen, laws_shown(devices, hold), hold)
    if not request.quick:
        stages.polish(chosen)
    values = stages.values
    found = assess(
        Misfit(chosen, max(4000 // len(chosen), 500)), stages.specs, values, hold, step=1e-5, resolution=1e-4,
        profile=False, nuisances=[_HEATING], mimicry=_MIMICRY, progress=part_of(request.progress, 0.9, 1.0),
    )  # fmt: skip
    card = values | points.reference
    solutions = [device.solved(card) for device in devices]
    models = [solution.current for solution in solutions]
    rms = root_mean_square(
        np.array([relative_rms(p, model, used) for (p, used), model in zip(chosen, models, strict=True)])
    )
    evidence = found.evidence.widened(DRIFT, {name: values[name] * (1 + DRIFT_OF_CURRENT) for name in _CONDUCTING})
    # Where within the smooth passage from weak inversion the threshold lies is a matter of the model's form.
    evidence = evidence.including(evidence["VTH"].widened(MISFIT, thermal_voltage(points.celsius) / 2))
    evidence = evidence.including(replace(evidence["VTH"], value=points.sign * values["VTH"]))
    drop = max(
        float((p.vd - solution.inner)[used].max()) for (p, used), solution in zip(chosen, solutions, strict=True)
    )
    if drop < _SATURATING_DROP:
        text = f"The drift region drops at most {drop:.2g} V, too little to tell quasi-saturation from its depletion or"
        text += f" from heating, so these data do not determine {listed(QUASI_SATURATION)}. Measure {HIGH_VOLTAGE}."
        unseen = Notice("quasi-saturation-not-reached", text, cause=Cause.CANNOT_TELL)
        evidence = evidence.doubted([*QUASI_SATURATION, *(name for name in ("QEX", "RQEX") if name in values)], unseen)
    found = found.judged(evidence.advised(_advice(*chosen[0])))
    warnings = (
        *notices,
        *(notice for each, model in zip(spoiled, models, strict=True) for notice in each.notices(model)),
        *poor_fit(rms, _POOR, "Look for oscillation, breakdown, self-heating, or curves of different devices."),
        *itertools.islice((notice for each in chosen for notice in _self_heating(*each)), 1),
        *_limited_range(max(float(p.vd[used].max()) for p, used in chosen), settings.v_rated),
        *_condensed(found, good=rms <= _POOR),
    )
    notes = [*_scope(devices, values, rms), *(w.message for w in warnings)]
    text = subcircuit(card, points.sign, points.celsius, notes)
    errors = tuple(_errors(chosen, models)) if len(devices) > 1 else ()
    return Result("ldmos-dc", found.parameters, rms, warnings, all_plots(chosen, card), text, errors=errors)


METHOD = Method(
    name="ldmos-dc",
    title="LDMOS DC model",
    summary="A graded channel and a drift resistance, from a high-voltage MOSFET at any widths and temperatures.",
    settings=LdmosDcSettings,
    parameters=tuple(SPECS.values()),
    needs=(),
    accepts=accepts,
    checks=Check.ALL & ~Check.OUTLIERS,  # they are sought among the misfits, where only large ones matter
    run=_run,
    expects="the drain current id against vg and vd",
    uses=lambda data: [name for name in ("vg", "vd", "vs", "vb", "id") if name in data],
    asks=unstated.of_mosfet,
    likely=lambda data: "vg" in data and hints.high_voltage(data),
)
