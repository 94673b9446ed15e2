"""What the data hold that the model does not, and what the model holds that the data do not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.core import diagnosis, wording
from workbench.extraction.core.fitting import Fit
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.dc.ldmos_dc.declaration import (
    BODY,
    GATE,
    GRADED,
    HIGH_VOLTAGE,
    OUTPUT,
    PARAMETERS,
    QUASI_SATURATION,
)
from workbench.extraction.methods.dc.ldmos_dc.points import Points
from workbench.models.builtin.ldmos import Solution

_SATURATING_DROP = 5.0  # volts: a few times what the critical field of silicon drops over a micron of drift region
_HIGH_VOLTAGE = 10.0
_MAIN = {"VTH", "RDRIFT"}  # every complete measurement determines these


def relative_rms(points: Points, model: Array, among: Mask) -> float:
    counted = among & (points.current > points.floor)
    return float(np.sqrt(np.mean((model[counted] / points.current[counted] - 1) ** 2)))


def _contradicted(points: Points) -> Mask:
    """The points with a fifth less current than another at the same drain voltage that is driven no harder.

    The other has the same gate voltage and no less reverse body bias, or the same body bias and a lower gate voltage.
    """
    low = np.zeros_like(points.usable)
    for equal, rising, share in ((points.vg, points.vb, 0.8), (points.vb, points.vg, 0.5)):
        order = np.lexsort((-points.current, rising, points.vd, equal))
        order = order[points.usable[order]]
        for same in np.split(order, np.flatnonzero(np.abs(np.diff([equal[order], points.vd[order]])).sum(axis=0)) + 1):
            current = points.current[same]
            low[same] |= current < share * np.maximum.accumulate(current) - points.floor
    return low


def regular(points: Points) -> Mask:
    """The usable points, less output curves that others contradict or that steepen again, as they mislead a search."""
    kept, contradicted = points.usable.copy(), _contradicted(points)
    for curve in points.curves(gate_sweep=False):
        kept[curve] &= not contradicted[curve].any()
        index = curve[points.usable[curve]]
        index = index[np.unique(points.vd[index], return_index=True)[1]]
        index = index[:: 1 + len(index) // 35]
        if len(index) < 8 or points.current[index].max() < 20 * points.floor:
            continue
        slope = np.diff(points.current[index], prepend=0.0) / np.diff(points.vd[index], prepend=0.0)
        if (slope - np.minimum.accumulate(slope)).max() > 0.2 * slope[0]:
            kept[curve] &= points.vd[curve] < points.vd[index[np.argmax(slope < slope[0] / 2)]]
    on = points.current > points.floor
    return kept if (kept & on).sum() > 0.4 * (points.usable & on).sum() else points.usable


def outliers(points: Points, model: Array) -> Mask:
    """The stretches that a disturbed measurement spoils. There are none unless the bulk of the points fits well."""
    current = points.current
    on = points.usable & (current > points.floor)
    large = points.usable & (np.maximum(current, model) > 0.02 * current[on].max())
    off = np.abs(model - current) / np.maximum(current, points.floor)
    single = np.zeros_like(on)
    for curve, swept in ((c, x) for gate, x in ((True, points.vg), (False, points.vd)) for c in points.curves(gate)):
        index = curve[on[curve] & (model[curve] > 0)]
        index = index[np.unique(swept[index], return_index=True)[1]]
        single[index] = diagnosis.outliers(swept[index], current[index] / model[index], least=0.2)
    if (large & ~single & ((current > 2 * model) | (model > 2 * current))).sum() < 3 or np.median(off[on]) > 0.03:
        return single
    wild = large & (off > 0.1)
    for curve in points.curves(gate_sweep=False):
        if (((on | large) & (off > 0.25))[curve]).mean() > 0.5:
            wild[curve] = points.usable[curve]
        elif wild[curve].any():
            wild[curve] |= (on & (off > 0.25))[curve]
    return np.asarray(single | (wild & (wild.sum() <= 0.35 * on.sum())))


def odd_curve(points: Points, model: Array, among: Mask) -> Mask:
    """The one output curve, of four or more, that the model misses many times more than the others, if there is one."""
    odd, on = np.zeros_like(among), among & (points.current > points.floor)
    curves = [curve for curve in points.curves(gate_sweep=False) if on[curve].sum() >= 6]
    misses = np.array([np.median(np.abs(model / np.where(on, points.current, 1.0) - 1)[c[on[c]]]) for c in curves])
    if len(curves) >= 4 and misses.max() > max(0.04, 5 * np.sort(misses)[-2]):
        odd[curves[int(misses.argmax())]] = True
    return odd & among


def odd_notice(points: Points, odd: Mask) -> tuple[Notice, ...]:
    if not odd.any():
        return ()
    text = (
        f"The output curve at Vgs = {points.sign * points.vg[odd][0]:g} V disagrees with the others, as when it leaks "
        "or a contact is poor. It is left out. Measure it again, or set keep_outliers."
    )
    return (Notice("curves-disagree", text, cause=Cause.FLAWED_DATA),)


def outlier_notice(points: Points, model: Array, wild: Mask) -> tuple[Notice, ...]:
    if not wild.any():
        return ()
    low, high = sorted(points.sign * np.array([points.vg[wild].min(), points.vg[wild].max()]))
    text = (
        f"{wild.sum()} of {points.usable.sum()} points, at Vgs = {low:g} to {high:g} V, depart from the others, "
        "as from oscillation, breakdown or a bad contact. They are left out of the fit and of "
        f"the rms, which is {100 * relative_rms(points, model, points.usable):.3g} % with them. Check the probes, "
        "damp the gate lead and measure again, or set keep_outliers."
    )
    return (Notice("outliers", text, cause=Cause.FLAWED_DATA),)


def self_heating(points: Points, used: Mask) -> tuple[Notice, ...]:
    """A warning if an output curve falls from its peak to its end, by more than its noise."""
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
        return ()
    power, _, at = min(bends)
    text = (
        f"Self-heating bends {len(bends)} of the output curves down, by up to {100 * max(b[1] for b in bends):.2g} %, "
        f"from {format_quantity(float(f'{power:.2g}'), 'W')} on (Vgs = {points.sign * points.vg[at]:g} V, Vds = "
        f"{points.sign * points.vd[at]:g} V). The model has one temperature, so heat passes for drift resistance. "
        "Measure with pulses, or set max_power below that."
    )
    return (Notice("self-heating", text, cause=Cause.FLAWED_DATA),)


def reach(
    points: Points, used: Mask, solution: Solution, rated: float | None
) -> tuple[Notice | None, tuple[Notice, ...]]:
    """The doubt about quasi-saturation if the sweeps end before it, and the warnings about their range."""
    top, drop = float(points.vd[used].max()), float((points.vd - solution.inner)[used].max())
    notices = []
    if top < (0.8 * rated if rated else _HIGH_VOLTAGE):
        text = (
            f"The sweeps end at {top:g} V on the drain{f', of a rated {rated:g} V' if rated else ''}. They cannot "
            "determine the current, the output conductance, self-heating or breakdown at high voltage: above "
            f"{top:g} V the model is an extrapolation."
        )
        notices.append(Notice("limited-range", text, cause=Cause.CANNOT_TELL))
    if drop >= _SATURATING_DROP:
        return None, tuple(notices)
    text = (
        f"The drift region drops at most {drop:.2g} V, too little to tell quasi-saturation from its depletion or "
        f"from heating, so these data do not determine {listed(QUASI_SATURATION)}. Measure {HIGH_VOLTAGE}."
    )
    return Notice("quasi-saturation-not-reached", text, cause=Cause.CANNOT_TELL), tuple(notices)


def advice(points: Points, used: Mask) -> dict[str, str]:
    """For each parameter whose usual advice asks for curves that the data hold, what is left to try."""
    gate, output = used & points.gate_sweep, used & ~points.gate_sweep
    held = {
        GATE: (gate & (points.vd < 0.5)).sum() > 10,
        OUTPUT: len(np.unique(points.vg[output])) > 2,
        BODY: len(np.unique(points.vb[gate])) > 2,
        HIGH_VOLTAGE: points.vd[used].max() >= _HIGH_VOLTAGE,
    }
    left = {HIGH_VOLTAGE: "with shorter pulses, and at a higher gate voltage if the device allows it"}
    return {spec.name: left.get(spec.settle, GRADED) for spec in PARAMETERS if held.get(spec.settle)}


def condensed(found: Fit, good: bool) -> list[Notice]:
    """The judge's findings, with those on the parameters that only shape the curves in one sentence of each kind.

    The curves of one device seldom determine all of these. If the fit is `good`, the card follows them all the same.
    """
    notices, kinds = list(found.notes), dict[str, list[Finding]]()
    for finding in found.findings:
        minor = finding.notice.code in ("undetermined", "degenerate", "at-bound") and not _MAIN & set(finding.names)
        if minor and finding.notice.cause is not Cause.CANNOT_TELL:
            notices.append(replace(finding.notice, severity="note") if good else finding.notice)
        elif minor:
            kinds.setdefault(finding.notice.code, []).append(finding)
        else:
            notices.append(finding.notice)
    for code, findings in kinds.items():
        groups = [[found.evidence[name].spec for name in finding.names] for finding in findings]
        notice = wording.together(code, groups) if findings[1:] or code == "at-bound" else findings[0].notice
        notices.append(replace(notice, severity="note") if good else notice)
    return list(dict.fromkeys(notices))
