"""The one judge: the only place that gives a value its status, its error bar and its advice."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from workbench.extraction.core import wording
from workbench.extraction.core.evidence import Estimate, Evidence, Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice, Parameter, Result, Status

_LEAST_ERROR = 1e-6  # of a value's size: no instrument reads more finely
_WORTH_A_NOTE = 0.2  # of the tolerance: an ok value with a larger error gets a note on the flaw behind it


class Finding(NamedTuple):
    """A warning, and the parameters that it concerns."""

    names: tuple[str, ...]
    notice: Notice


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the judge returns: the judged parameters, and the findings that explain their statuses."""

    parameters: dict[str, Parameter]
    findings: tuple[Finding, ...] = ()

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(dict.fromkeys(finding.notice for finding in self.findings))


def judge(evidence: Evidence | Iterable[Estimate], hold: Mapping[str, float] | None = None) -> Verdict:
    """Return the status and error of each estimate, and one warning for each reason that keeps values from being ok.

    A value in `hold` is fixed, whatever was estimated. Call this once, after every flaw has been added to the evidence,
    so that the warnings and the table state the same errors.
    """
    hold = hold or {}
    estimates = [
        Estimate(e.spec, hold[e.spec.name], held=True) if e.spec.name in hold else e
        for e in (evidence.values() if isinstance(evidence, Evidence) else evidence)
    ]
    parameters = {e.spec.name: parameter_of(e) for e in estimates}
    status = {name: parameter.status for name, parameter in parameters.items()}
    reasons: dict[Notice, list[str]] = {}
    for e in estimates:
        if not e.held and (reason := _objection(e) or e.doubt):
            reasons.setdefault(reason, []).append(e.spec.name)
    vague = [e for e in estimates if status[e.spec.name] is Status.UNDETERMINED and not e.doubt]
    wide = [e for e in estimates if status[e.spec.name] is Status.OK and e.error > _WORTH_A_NOTE * _allowed(e)]
    findings = [
        *_not_told([e for e in vague if not _dominant(e)]),
        *_blamed(vague, spoiled=True),
        *(Finding(tuple(names), reason) for reason, names in reasons.items()),
        *_blamed(wide, spoiled=False),
    ]
    return Verdict(parameters, tuple(findings))


def parameter_of(estimate: Estimate) -> Parameter:
    """Return the status and the error of one estimate, without any warnings."""
    value, unit = _value(estimate), estimate.spec.unit
    if estimate.held:
        return Parameter(value, unit, None, Status.UNPHYSICAL if estimate.objection else Status.FIXED)
    if value is None:
        return Parameter(None, unit, None, Status.UNDETERMINED, _cause(estimate))
    error = max(estimate.error, _LEAST_ERROR * _size(estimate))
    if _objection(estimate):
        status = Status.UNPHYSICAL
    else:
        status = Status.OK if error <= _allowed(estimate) and not estimate.doubt else Status.UNDETERMINED
    cause = None if status is Status.OK else _cause(estimate)
    return Parameter(value, unit, error if 0 < error < math.inf else None, status, cause)


def estimate_of(spec: ParameterSpec, parameter: Parameter) -> Estimate:
    """Turn a judged parameter, such as one from another method's result, back into an estimate."""
    noise = math.inf if parameter.stderr is None else parameter.stderr
    estimate = Estimate(spec, parameter.value, noise, held=parameter.status is Status.FIXED)
    if parameter.status is Status.UNPHYSICAL:
        return estimate.rejected(wording.inherited(spec, parameter))
    return estimate.doubted(wording.inherited(spec, parameter) if parameter.status is Status.UNDETERMINED else None)


def widened_result(result: Result, specs: Sequence[ParameterSpec], flaw: Flaw, other: Mapping[str, float]) -> Result:
    """Judge the ok values of `result` again, given the `other` values that result if the flaw is present."""
    # A value at one of several biases, such as VTH_VB0, is named after its parameter.
    named = {name: s for s in specs for name in result.parameters if name == s.name or name.startswith(f"{s.name}_VB")}
    ok = [(replace(s, name=n), p) for n, s in named.items() if (p := result.parameters[n]).status is Status.OK]
    evidence = Evidence(estimate_of(*each) for each in ok).widened(flaw, other)
    verdict = judge(evidence)
    parameters = {**result.parameters, **verdict.parameters}
    told = judge(evidence.only(s.name for s in specs)).warnings
    return replace(result, parameters=parameters, warnings=(*result.warnings, *told))


def while_live(result: Result) -> Result:
    """Mark each value within its error of zero as undetermined, since for data still arriving it is no answer yet."""
    early = {
        name: replace(p, status=Status.UNDETERMINED, cause=Cause.CANNOT_TELL)
        for name, p in result.parameters.items()
        if p.status is Status.OK and (p.stderr or 0.0) > abs(p.value or 0.0)
    }
    return replace(result, parameters={**result.parameters, **early})


def _value(estimate: Estimate) -> float | None:
    return float(estimate.value) if estimate.value is not None and math.isfinite(estimate.value) else None


def _size(estimate: Estimate) -> float:
    return max(abs(estimate.value or 0.0), estimate.spec.scale)


def _allowed(estimate: Estimate) -> float:
    return estimate.spec.tolerance * _size(estimate) or -1.0


def _objection(estimate: Estimate) -> Notice | None:
    """Return why the value is unphysical, if it is. One within three errors of its physical range may be inside it."""
    value, (low, high) = _value(estimate), estimate.spec.physical
    if estimate.objection or value is None:
        return estimate.objection
    beyond, error = max(low - value, value - high), estimate.error
    plausible = beyond <= 0 or (beyond <= 3 * error and error <= _allowed(estimate))
    return None if plausible else wording.unphysical(estimate.spec, value)


def _dominant(estimate: Estimate) -> Flaw | None:
    """Return the flaw that causes most of the error, unless the noise does or would be too large by itself."""
    if not estimate.shifts or _value(estimate) is None or not estimate.noise <= _allowed(estimate):
        return None
    flaw = max(estimate.shifts, key=estimate.shifts.__getitem__)
    return flaw if estimate.shifts[flaw] > estimate.noise else None


def _cause(estimate: Estimate) -> Cause:
    reason = _objection(estimate) or estimate.doubt or _dominant(estimate)
    return (reason and reason.cause) or Cause.CANNOT_TELL


def _blamed(estimates: Sequence[Estimate], spoiled: bool) -> list[Finding]:
    """Return one finding for each flaw that dominates the errors of some of these estimates."""
    victims: dict[Flaw, list[Estimate]] = {}
    for estimate in estimates:
        if flaw := _dominant(estimate):
            victims.setdefault(flaw, []).append(estimate)
    return [
        Finding(tuple(e.spec.name for e in group), wording.blamed(flaw, group, spoiled))
        for flaw, group in victims.items()
    ]


def _not_told(estimates: Sequence[Estimate]) -> list[Finding]:
    """Return the findings on values that the data cannot tell, alone or apart from each other."""
    absent: dict[str, list[ParameterSpec]] = {}
    groups: list[list[Estimate]] = []
    for e in estimates:
        if _value(e) is None:
            absent.setdefault(e.spec.settle, []).append(e.spec)
            continue
        touching = [g for g in groups if any(member.spec.name in e.partners for member in g)]
        groups = [g for g in groups if g not in touching] + [[*(member for g in touching for member in g), e]]
    findings = [Finding(tuple(s.name for s in specs), wording.absent(specs)) for specs in absent.values()]
    for group in sorted(groups, key=lambda group: min(map(estimates.index, group))):
        group.sort(key=estimates.index)
        specs, first = [e.spec for e in group], group[0]
        if len(group) > 1:
            notice = wording.trade_off(specs, len(group) - round(sum(e.unseen for e in group)), first.offset_by)
        elif math.isinf(first.error) and first.unseen:
            notice = wording.no_effect(first.spec)
        else:
            notice = wording.uncertain(first.spec, first.value or 0.0, first.error)
        findings.append(Finding(tuple(s.name for s in specs), notice))
    return findings
