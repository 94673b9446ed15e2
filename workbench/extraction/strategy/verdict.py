"""The findings of many steps as one status per parameter, and a few warnings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from workbench.data.words import listed
from workbench.extraction.fitting.wording import together
from workbench.extraction.method import ParameterSpec
from workbench.extraction.result import Notice, Parameter, Status
from workbench.extraction.strategy.engine import StepResult
from workbench.extraction.strategy.model import CardModel, Values

_ROUGH = 0.05  # rms from which a step's standard errors owe more to the model than to the measurement


def verdicts(
    model: CardModel, values: Values, results: Sequence[StepResult], hold: Values
) -> tuple[dict[str, Parameter], tuple[Notice, ...]]:
    """A parameter takes the verdict of the last step that fitted it, if it still has the value that this step found.

    One that the card leaves to the model's own default has no value.
    """
    last = {name: result for result in results for name in result.parameters}
    last = {
        name: result
        for name, result in last.items()
        if name not in hold and math.isclose(values.get(name, math.nan), result.values.get(name, math.nan))
    }
    skipped = [result for result in results if result.skipped]
    missed = {name for r in skipped for name in r.step.free if name not in r.step.restore} - {*last, *hold}
    parameters = {}
    for spec in model.parameters:
        status = Status.UNDETERMINED if spec.name in missed else Status.FIXED
        unfitted = Parameter(values.get(spec.name), spec.unit, None, status)
        parameters[spec.name] = last[spec.name].parameters[spec.name] if spec.name in last else unfitted

    specs = {spec.name: spec for spec in model.parameters}
    notices = _findings(specs, results, last)
    if wanted := [r for r in skipped if missed.intersection(r.step.free)]:
        reasons: dict[str, list[str]] = {}
        for result in wanted:
            reasons.setdefault(result.skipped, []).append(f"“{result.step.title or 'untitled'}”")
        why = "; ".join(f"{listed(titles)}, as {reason}" for reason, titles in reasons.items())
        names = listed(name for name in specs if name in missed)
        notices.append(Notice("step-skipped", f"These data leave {names} unfitted. Skipped: {why}."))
    if results and (rest := [n for n, s in specs.items() if n not in {*last, *hold, *missed} and not s.held]):
        kept = "it keeps its" if len(rest) == 1 else "each keeps its"
        notices.append(Notice("not-fitted", f"No step fitted {listed(rest)}: {kept} default, start or measured value."))
    return parameters, tuple(notices)


def _findings(
    specs: Mapping[str, ParameterSpec], results: Sequence[StepResult], last: Mapping[str, StepResult]
) -> list[Notice]:
    """One warning for each kind of finding that no later step has overtaken."""
    kinds: dict[str, list[tuple[list[str], Notice, StepResult]]] = {}
    others: list[Notice] = []
    for result in results:
        for names, notice in result.findings:
            if standing := [name for name in names if last.get(name) is result]:
                named = list(names) if notice.code == "degenerate" else standing
                kinds.setdefault(notice.code, []).append((named, notice, result))
        if not result.parameters or any(last.get(name) is result for name in result.parameters):
            others += [n for n in result.notices if n.code not in {f.notice.code for f in result.findings}]
    notices = []
    for code in sorted(kinds, key=lambda code: code != "unphysical"):
        found = kinds[code]
        if code == "not-converged":
            titles = listed(f"“{result.step.title or 'untitled'}”" for _, _, result in found)
            text = f"The fit was still moving at the end of {titles}. More iterations may lower the error."
        elif len(found) == 1:
            text = found[0][1].message
        else:
            text = together(code, [[specs[name] for name in named] for named, _, _ in found]).message
        if code == "undetermined" and (rms := max(result.rms_after or 0 for _, _, result in found)) > _ROUGH:
            text += f" The model's own misfit, up to {100 * rms:.0f} % in these steps, widens the errors."
        notices.append(Notice(code, text))
    return [*notices, *dict.fromkeys(others)]
