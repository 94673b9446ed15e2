"""How well a card fits, and what may be believed of each parameter after all steps."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.errors import UserError
from workbench.data.words import listed
from workbench.extraction.cards.strategy.errors import error_table as error_table
from workbench.extraction.cards.strategy.errors import overall_rms as overall_rms
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import NOT_COMPUTABLE, REVIEW, StepResult
from workbench.extraction.cards.strategy.trust import in_words, with_left_out
from workbench.extraction.cards.strategy.unsolved import no_solution
from workbench.extraction.core.fitting import Estimate, parameter_of, poor_fit
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice, Parameter, Result, Status
from workbench.extraction.core.wording import together

_POOR = 0.1  # rms
_ANY = (-math.inf, math.inf)
_WELL_TESTED = 3  # sizes; with fewer between the corners, more sizes are still good advice
_ROUGH = 0.05  # rms from which a step's standard errors owe more to the model than to the measurement


def summarise(
    model: CardModel,
    points: Points,
    values: Values,
    results: Sequence[StepResult] = (),
    hold: Values | None = None,
    poll: Poll | None = None,
    quantities: Quantities | None = None,
) -> Result:
    """Return the Result for the card `values`, which came of the steps `results`, oldest first.

    `quantities` are those of the card, if the caller has evaluated it already.
    """
    given = {**values, **(hold or {})}
    values = model.normalise(given)
    if quantities is None:
        quantities = model.evaluate([values], points, poll or (lambda: None))[0]
    result = _compared(model, points, quantities)
    absent = set(points.facts.get("absent", ())) - set(values)
    present = replace(model.model, parameters=tuple(spec for spec in model.parameters if spec.name not in absent))
    parameters, notices = verdicts(replace(model, model=present), values, results, hold or {})
    poor = poor_fit(result.rms or 0.0, _POOR, "The table of errors shows in which files and regions.")
    # What the review found holds only while the card is as it left it.
    reviewed = results[-1] if results and given == results[-1].values else None
    trust = with_left_out(model, points, result.errors, reviewed.trust if reviewed else None)
    said = in_words(model, points, result.errors, trust) if trust else ()
    if trust and trust.fitted and len(trust.predictions) >= _WELL_TESTED:
        notices = _as_a_whole(parameters, notices, {name for r in results for name in r.parameters if r.step.free})
    warnings = (*points.notices, *poor, *result.warnings, *said, *notices)
    return replace(result, parameters=parameters, warnings=warnings, card=model.card(values, points), trust=trust)


def _as_a_whole(
    parameters: Mapping[str, Parameter], notices: Sequence[Notice], fitted: Collection[str]
) -> tuple[Notice, ...]:
    """Put one warning in place of those on a big card's single values, where its predictions could be tested.

    These would name dozens of parameters, and ask for sizes that the data already have.
    """
    single = [n for n in notices if n.code in ("undetermined", "degenerate") and n.cause != Cause.FLAWED_DATA]
    if not single:
        return tuple(notices)
    count = sum(parameters[name].status == Status.UNDETERMINED for name in fitted)
    text = (
        f"{count} of the {len(fitted)} fitted parameters are undetermined, as is usual in a card of this size: "
        "they trade off, or the model's misfit outweighs them. Do not read them as physical values. Judge the card "
        "by its errors and its predictions, and hold any value that you know."
    )
    return Notice("undetermined", text, cause=Cause.CANNOT_TELL), *(n for n in notices if n not in single)


def verify(model: CardModel, points: Points, card: str, poll: Poll | None = None) -> Result:
    """Run the text `card` in ngspice, and return its errors and plots."""
    return replace(_compared(model, points, model.simulate(card, points, poll or (lambda: None))), card=card)


def _compared(model: CardModel, points: Points, quantities: Quantities) -> Result:
    if quantities and not any(np.isfinite(column).any() for column in quantities.values()):
        raise UserError(f"“{model.title}” cannot be computed with this card. Check the held values and the start card.")
    rows, family = error_table(model, points, quantities), model.family
    notices = (*no_solution(family, points, quantities), *family.review(points, quantities))
    plots = tuple(family.plots(points, quantities))
    return Result(model.name, {}, overall_rms(model, rows), notices, plots, errors=tuple(rows))


# The judge's verdicts in the steps, gathered for the whole card


def standing(values: Values, results: Sequence[StepResult], hold: Values) -> dict[str, StepResult]:
    """Return, for each parameter, the last step that fitted it, if it still has the value that this step left."""
    last = {name: result for result in results for name in result.parameters}

    def same(now: float | None, then: float | None) -> bool:
        return now is then if now is None or then is None else math.isclose(now, then)

    return {n: result for n, result in last.items() if n not in hold and same(values.get(n), result.values.get(n))}


def verdicts(
    model: CardModel, values: Values, results: Sequence[StepResult], hold: Values
) -> tuple[dict[str, Parameter], tuple[Notice, ...]]:
    """Return the parameters and the warnings of the whole card.

    A parameter keeps the verdict that the judge gave it in its `standing` step. One that the card leaves to the model
    has no value.
    """
    last = standing(values, results, hold)
    skipped = [result for result in results if result.skipped]
    missed = {name for r in skipped for name in r.step.free if name not in r.step.restore} - {*last, *hold}
    missed &= {spec.name for spec in model.parameters}
    unfitted = (Estimate(spec, values.get(spec.name), held=spec.name not in missed) for spec in model.parameters)
    # Where a step has not run, a start value outside the physical range is no finding of the data.
    parameters = {e.spec.name: parameter_of(replace(e, spec=replace(e.spec, physical=_ANY))) for e in unfitted}
    parameters |= {name: result.parameters[name] for name, result in last.items()}

    specs = {spec.name: spec for spec in model.parameters}
    notices = _findings(specs, results, last)
    if wanted := [r for r in skipped if missed.intersection(r.step.free)]:
        reasons: dict[str, list[str]] = {}
        for result in wanted:
            reasons.setdefault(result.skipped, []).append(f"“{result.step.title or 'untitled'}”")
        why = "; ".join(f"{listed(titles)}, as {reason}" for reason, titles in reasons.items())
        names = listed(name for name in specs if name in missed)
        text = f"These data leave {names} unfitted. Skipped: {why}."
        # A step that lacks data leaves the fitted values as good as they are. One that fails may not.
        failed = any(result.skipped.startswith(NOT_COMPUTABLE) for result in wanted)
        notices.append(Notice("step-skipped", text, "warning" if failed else "note", Cause.CANNOT_TELL))
    if results and (rest := [n for n, s in specs.items() if n not in {*last, *hold, *missed} and not s.held]):
        kept = "it keeps its" if len(rest) == 1 else "each keeps its"
        text = f"No step fitted {listed(rest)}: {kept} default, start or measured value."
        notices.append(Notice("not-fitted", text, "note"))
    return parameters, tuple(notices)


def _findings(
    specs: Mapping[str, ParameterSpec], results: Sequence[StepResult], last: Mapping[str, StepResult]
) -> list[Notice]:
    """Return one warning for each kind of finding that no later step has overtaken."""
    kinds: dict[str, list[tuple[list[str], Notice, StepResult]]] = {}
    others: list[Notice] = []
    for result in results:
        for names, notice in result.findings:
            if not (own := [name for name in names if last.get(name) is result]):
                continue
            if notice.warns and (notice.code != "undetermined" or notice.cause in (None, Cause.CANNOT_TELL)):
                named = list(names) if notice.code == "degenerate" else own
                kinds.setdefault(notice.code, []).append((named, notice, result))
            else:  # it names a flaw, which a summary would lose
                others.append(notice)
        if not result.parameters or any(last.get(name) is result for name in result.parameters):
            others += [n for n in result.notices if n.code not in {f.notice.code for f in result.findings}]
    notices = []
    for code in sorted(kinds, key=lambda code: code != "unphysical"):
        found = kinds[code]
        if code == "not-converged":
            moving = {name for named, _, _ in found for name in named}
            slow = [r for r in results if any(f.notice.code == code and moving & set(f.names) for f in r.findings)]
            titles = listed(f"“{r.step.title or 'untitled'}”" for r in slow if r.step != REVIEW)
            notice = Notice(
                code, f"The fit was still moving at the end of {titles}. More iterations may lower the error."
            )
        elif len(found) == 1:
            notice = found[0][1]
        else:
            notice = together(code, [[specs[name] for name in named] for named, _, _ in found])
        if code == "undetermined" and (rms := max(result.rms_after or 0 for _, _, result in found)) > _ROUGH:
            text = f" The model's own misfit, up to {100 * rms:.0f} % in these steps, widens the errors."
            notice = replace(notice, message=notice.message + text)
        notices.append(notice)
    return [*notices, *dict.fromkeys(others)]
