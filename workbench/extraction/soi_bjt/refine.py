"""From the direct estimates to the fitted parameters and their statuses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.words import listed
from workbench.extraction.fitting import Fit, assess, solve
from workbench.extraction.fitting.errors import correlation_length
from workbench.extraction.method import ParameterSpec, Progress, Request
from workbench.extraction.result import Notice, Status
from workbench.extraction.soi_bjt.declaration import PARAMETERS
from workbench.extraction.soi_bjt.direct import estimate
from workbench.extraction.soi_bjt.excess import without_excess
from workbench.extraction.soi_bjt.points import count_lengths
from workbench.extraction.soi_bjt.selection import Selection
from workbench.models.soi import DEFAULTS

_RESOLUTION = 2e-5  # the model itself has a step of 1e-5 where high injection sets in
_SIGNIFICANT = 16.0  # drop in chi-squared that two more parameters must earn
_FROM_ID = ("ISBJT", "NBJT", "VABJT", "AELY", "AHLI", "NDIODE", "LN")
_NO_RECOMBINATION = {"ISREC": 0.0, "NRECF0": DEFAULTS["NRECF0"]}


def trim(selection: Selection, request: Request) -> Selection:
    """Drops the top of Id where the channel opens there. A stated `vgs_max` says that the channel is off."""
    hold = request.hold
    if request.quick or request.settings.vgs_max is not None or len(hold) == len(PARAMETERS):
        return selection
    return without_excess(selection, lambda trial: _search(trial, hold, _stage(request.progress, 0.0, 0.0)))


def refine(selection: Selection, request: Request) -> Fit:
    hold, residuals = dict(request.hold), selection.residuals
    if len(hold) == len(PARAMETERS):
        return assess(residuals, PARAMETERS, hold, hold)
    values = estimate(selection, hold)
    specs = _specs(selection, values)
    absent: dict[str, float] = {}
    if not request.quick:
        values = _search(selection, hold, _stage(request.progress, 0.0, 0.4))
    if "ISREC" not in hold:
        without = hold | {k: v for k, v in _NO_RECOMBINATION.items() if k not in hold}
        plain = values | without
        if not request.quick:
            plain = _search(selection, without, _stage(request.progress, 0.4, 0.7))
        full, reduced = residuals(values), residuals(plain)
        if reduced @ reduced - full @ full < _SIGNIFICANT * max(float(np.mean(full**2)), _RESOLUTION**2):
            values, absent = plain, {k: v for k, v in without.items() if k not in hold}

    progress = _stage(request.progress, 0.7, 1.0)
    fit = assess(
        residuals, specs, values, hold | absent, progress=progress, resolution=_RESOLUTION, profile=not request.quick
    )
    if absent:
        fit = _undetermined(
            fit,
            list(absent),
            "no-recombination",
            f"These data show no recombination current, which leaves {listed(absent)} open; the card has none. "
            "Measure the body current at low forward bias, with long integration.",
        )
    early = [name for name in ("VABJT", "AELY") if fit.parameters[name].status in (Status.OK, Status.UNPHYSICAL)]
    if early and not selection.has_output_slope:
        fit = _undetermined(
            fit,
            early,
            "undetermined",
            f"Without a sweep of the drain, {listed(early)} can only follow a slight bend of Id that other effects "
            "cause too. Measure IC/VCE curves.",
        )
    trusted = [name for name in _FROM_ID if fit.parameters[name].status == Status.OK]
    if trusted and fit.rms > selection.poor_rms and (selection.channel.doubtful & selection.drain).any():
        fit = _undetermined(
            fit,
            trusted,
            "undetermined",
            f"The fit is poor and the channel may be the cause, so {listed(trusted)} cannot be trusted. "
            "Measure with the gate further off.",
        )
    return fit


def _specs(selection: Selection, values: Mapping[str, float]) -> list[ParameterSpec]:
    """Terms that may be absent are fitted linearly, so that they can reach zero and come back from it.

    Their `default` becomes the size at which they would matter in these data.
    """
    p, at = selection.points, selection.active
    excess = np.exp(min(p.vbs[at].max() / (values["NDIODE"] * bsimsoi_thermal_voltage(p.temp)), 100.0))
    density = np.fmax(np.abs(p.body.value), 1e-4 * p.drain.value) / (p.width * p.tsi)
    sizes = {"AHLI": 1 / excess, "ISDIF": density[at].max() / excess, "AELY": 30 / p.length.max()}
    return [replace(s, log=False, default=float(sizes[s.name])) if s.name in sizes else s for s in PARAMETERS]


def _search(selection: Selection, hold: Mapping[str, float], progress: Progress) -> dict[str, float]:
    """Where Ib says little of LN, the misfit has false minima along it: a fit that is not at its noise starts again."""
    found = [_solve(selection, estimate(selection, hold), hold, progress)]
    for ln in (0.6 * float(selection.points.length.max()), found[0]["LN"] / 2):
        r = selection.residuals(found[-1])
        if "LN" in hold or (np.std(r) < 3 * selection.noise and correlation_length(r) == 1):
            break
        start = estimate(selection, {**hold, "LN": ln})
        found.append(_solve(selection, start, hold, lambda fraction, text: progress(1.0, text)))
    return min(found, key=lambda values: float(np.sum(selection.residuals(values) ** 2)))


def _solve(
    selection: Selection, start: Mapping[str, float], hold: Mapping[str, float], progress: Progress
) -> dict[str, float]:
    hold, specs = dict(hold), _specs(selection, start)
    if count_lengths(selection.points.length[selection.active]) == 1:
        # One length fixes only a combination of each pair. The second member stays at its default, not adrift.
        pairs = (("ISBJT", "NBJT"), ("VABJT", "AELY"))
        hold = {second: DEFAULTS[second] for first, second in pairs if first not in hold} | hold
    visible = {s.name: max(start[s.name], 0.02 * s.default) for s in specs if s.name in ("AHLI", "ISDIF", "AELY")}
    return solve(selection.residuals, specs, {**start, **visible}, hold, progress=progress)


def _stage(progress: Progress, begin: float, end: float) -> Progress:
    return lambda fraction, text: progress(begin + (end - begin) * fraction, text)


def _undetermined(fit: Fit, names: list[str], code: str, message: str) -> Fit:
    changed = {name: replace(fit.parameters[name], stderr=None, status=Status.UNDETERMINED) for name in names}
    return replace(fit, parameters=fit.parameters | changed, warnings=(*fit.warnings, Notice(code, message)))
