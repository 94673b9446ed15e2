"""A card fit as the project keeps it: an extraction whose attribute `runs` lists the steps that have been run.

The result of such an extraction is its last card laid over its data, so computing it never fits anything.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.document.database import to_json
from workbench.document.model_files import is_foreign
from workbench.extraction import METHODS, Method, annotated, checked_request
from workbench.extraction.cards.card_method import chosen_strategy, gather, start_card
from workbench.extraction.cards.registry import CARD_MODELS, card_model
from workbench.extraction.cards.strategy.format import Strategy, dump_strategy, parse_strategy
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.report import summarise, verdicts
from workbench.extraction.cards.strategy.review import review
from workbench.extraction.cards.strategy.steps import REVIEW, StepResult, run_step, start_values
from workbench.extraction.core.judge import Finding
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.core.result import Cause, Notice, Parameter, Result, Severity

OLD_DATA = Notice("old-data", "The data or their settings have changed since the card was fitted. Run all again.")
_ADDED_LATER = ("leave_out", "sizes")
"""Settings that older projects lack. While blank they stay out of a fit's basis, so that those fits stay current."""


@dataclass(frozen=True, eq=False)
class Run:
    """A step that has run on the data `basis`. One without a basis only gave values, as a user does by hand."""

    result: StepResult
    basis: str = ""

    def to_json(self) -> dict[str, Any]:
        result = self.result
        found = Result("", result.parameters, result.rms_after, result.notices, trust=result.trust).to_stored()
        return found | {
            "step": dump_strategy(Strategy("step", "", (result.step,))),
            "basis": self.basis,
            "values": result.values,
            "free": result.free,
            "correlation": [
                [round(r, 6) if np.isfinite(r) else None for r in line] for line in result.correlation.tolist()
            ],
            "findings": [[names, n.code, n.message, n.severity, n.cause] for names, n in result.findings],
            "rms_before": result.rms_before if np.isfinite(result.rms_before or 0) else None,
            "skipped": result.skipped,
            "points": result.points,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Run:
        found = Result.from_json(data)
        result = StepResult(
            parse_strategy(data["step"]).steps[0],
            dict(data["values"]),
            parameters=dict(found.parameters),
            free=tuple(data["free"]),
            correlation=np.array(data["correlation"], dtype=float),
            notices=found.warnings,
            rms_before=data["rms_before"],
            rms_after=found.rms,
            skipped=data["skipped"],
            points=data["points"],
            findings=tuple(Finding(tuple(names), _notice(*fields)) for names, *fields in data["findings"]),
            trust=found.trust,
        )
        return cls(result, data["basis"])


def _notice(code: str, message: str, severity: Severity = "warning", cause: str | None = None) -> Notice:
    return Notice(code, message, severity, Cause(cause) if cause else None)


@dataclass(frozen=True, eq=False)
class Gathered:
    """The points of a card fit. `basis` changes with the data, their facts and the settings that gather them."""

    datasets: Sequence[Dataset]
    points: Points
    basis: str


@dataclass(frozen=True, eq=False)
class Assessment:
    """A card laid over the data. `trouble` says why it could not be computed; the result then has no errors."""

    data: Gathered
    values: Mapping[str, float]
    quantities: Quantities
    result: Result
    trouble: str = ""


@dataclass(frozen=True, eq=False)
class CardFit:
    """`files` gives the SHA-256 of each file of a library or a Verilog-A model."""

    model: CardModel
    settings: dict[str, Any]
    hold: dict[str, float]
    runs: tuple[Run, ...]
    files: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, attrs: Mapping[str, Any], model: CardModel | None = None) -> CardFit:
        """The fit that an extraction's attributes hold. Unless its model is built in, `load_model` must give that."""
        runs, files = tuple(map(Run.from_json, attrs.get("runs", ()))), dict(attrs.get("files", {}))
        return cls(model or CARD_MODELS[attrs["method"]], dict(attrs["settings"]), dict(attrs["hold"]), runs, files)

    def __reduce__(self) -> tuple[Any, ...]:
        """A built-in model travels to a worker process by its name."""
        state = self.settings, self.hold, self.runs, self.files
        return (CardFit, (self.model, *state)) if self.foreign else (_named_fit, (self.model.name, *state))

    @property
    def foreign(self) -> bool:
        """Whether the model comes from the user's files: a library, or Verilog-A."""
        return is_foreign(self.model.name)

    @property
    def unguided(self) -> bool:
        """Whether it is such a model with values of its own, and without a shipped strategy."""
        return self.foreign and self.method.bind is not None

    @cached_property
    def method(self) -> Method:
        """The method, with the parameters of this very model."""
        method = METHODS[self.model.name]
        return replace(method, parameters=self.model.parameters) if self.foreign else method

    @property
    def by_ticks(self) -> bool:
        """Whether the setting `free` makes the only step, for want of a strategy."""
        return self.unguided and not self._parsed.strategy.strip()

    @property
    def kept_settings(self) -> dict[str, Any]:
        """The settings to keep with the steps that have run. A later release may ship another strategy."""
        return self.settings if self.by_ticks else self.settings | {"strategy": dump_strategy(self.strategy)}

    @cached_property
    def _parsed(self) -> Any:
        return METHODS[self.model.name].settings.parse(self.settings)

    @cached_property
    def strategy(self) -> Strategy:
        strategy = chosen_strategy(self.model, self._parsed.model_copy(update={"steps": ""}))
        if not strategy.steps and not self.unguided:
            raise UserError("The strategy has no steps.")
        return strategy

    def state_of(self, number: int, basis: str | None = None) -> tuple[str, Run | None]:
        """A step's latest run, and "done", "skipped", "old data", "edited", or "" if it has not run."""
        steps, newest = self.strategy.steps, [run for run in reversed(self.runs) if run.basis]
        step = steps[number]
        alike = [run for run in newest if replace(run.result.step, title=step.title) == step]
        same = [run for run in alike if run.result.step.title == step.title][: steps.count(step)][::-1]
        renamed = [run for run in alike if run.result.step not in steps]
        if found := same[steps[:number].count(step) :] or renamed:
            run = found[0]
            return "old data" if basis not in (None, run.basis) else "skipped" if run.result.skipped else "done", run
        edited = [run for run in newest if run.result.step.title == step.title and run.result.step not in steps]
        return ("edited", edited[0]) if edited else ("", None)

    def values(self, points: Points) -> dict[str, float]:
        card = self.runs[-1].result.values if self.runs else start_card(self.model, self._parsed, points)
        return {**(start_values(self.model, points) if card is None else card), **self.hold}

    def gather(self, datasets: Sequence[Dataset], earlier: Gathered | None = None) -> Gathered:
        request = checked_request(self.model.name, datasets, self.settings, self.hold)
        own = {key: getattr(request.settings, key) for key in self.model.family.settings.specs()}
        own = {key: value for key, value in own.items() if value or key not in _ADDED_LATER}
        own |= {key: value for name, value in self.hold.items() if (key := request.settings.key(name))}
        if self.foreign:  # a file that has only moved is the same model
            own |= {key: getattr(request.settings, key, "") for key in ("section", "device", "module", "terminals")}
            own["files"] = sorted(self.files.values())
        digest = hashlib.sha256(to_json(own, sort_keys=True).encode())
        for data in request.datasets:
            digest.update(to_json(data.meta, sort_keys=True).encode())
            for name in data.columns:
                digest.update(np.ascontiguousarray(data[name]).tobytes())
        basis, names = digest.hexdigest()[:16], [data.name for data in request.datasets]
        if earlier and (earlier.basis != basis or names != [data.name for data in earlier.datasets]):
            earlier = None
        if earlier and not self.foreign:
            return earlier
        points = gather(self.model, request.datasets, request.settings, self.hold)
        # A foreign model's notices also say which instance is simulated, and that changes with the held values.
        if earlier and earlier.points.notices == points.notices:
            return earlier
        return Gathered(request.datasets, points, basis)

    def assess(self, data: Gathered, poll: Poll, earlier: Assessment | None = None) -> Assessment:
        """Lay the card over the data. The model is evaluated only if `earlier` was of other data or values."""
        model, points, values = self.model, data.points, self.values(data.points)
        results = [run.result for run in self.runs]
        try:
            if earlier and not earlier.trouble and earlier.data is data and self._same(earlier.values, values):
                quantities = earlier.quantities
            else:
                with np.errstate(all="ignore"):
                    (quantities,) = model.evaluate([values], points, poll)
            result = summarise(model, points, values, results, self.hold, quantities=quantities)
        except UserError as error:
            parameters, notices = verdicts(model, values, results, self.hold)
            result = Result(model.name, parameters, warnings=notices, card=model.card(values, points))
            return Assessment(data, values, {}, self._finished(result, data), str(error))
        if any(run.basis not in ("", data.basis) for run in self._standing()):
            result = replace(result, warnings=(OLD_DATA, *result.warnings))
        return Assessment(data, values, quantities, self._finished(result, data))

    def _same(self, one: Mapping[str, float], other: Mapping[str, float]) -> bool:
        """Ticking a foreign model's parameter only states the value that it had anyway."""
        own = {spec.name: spec.default for spec in self.model.parameters} if self.unguided else {}
        return {**own, **one} == {**own, **other}

    def _finished(self, result: Result, data: Gathered) -> Result:
        """Of a foreign model's hundreds of parameters, a result has only those that were fitted or given."""
        if self.unguided:
            given = {name: each for name, each in result.parameters.items() if each.value is not None}
            notices = tuple(notice for notice in result.warnings if notice.code != "not-fitted")
            own = self.model.title if self.model.name == "library" else ""
            result = replace(result, parameters=given, warnings=notices, own_model=own)
        return annotated(result, data.datasets)

    @cached_property
    def _defaults(self) -> dict[str, Parameter]:
        return dict(verdicts(self.model, {spec.name: spec.default for spec in self.model.parameters}, (), {})[0])

    def with_all_parameters(self, result: Result) -> Result:
        """Add the parameters that a result leaves to its foreign model, at that model's own values."""
        return replace(result, parameters={**self._defaults, **result.parameters}) if self.unguided else result

    @property
    def ticked(self) -> tuple[str, ...]:
        """The names in the setting `free`."""
        return tuple(self._parsed.free_names) if self.unguided else ()

    def _standing(self) -> list[Run]:
        return [run for number in range(len(self.strategy.steps)) if (run := self.state_of(number)[1])]

    def run(self, data: Gathered, numbers: Sequence[int], progress: Progress) -> Iterator[Run]:
        """Run these steps in turn from the present values, and yield each as it ends.

        The strategy's last step is followed by the review of the whole card.
        """
        values, steps = self.values(data.points), [self.strategy.steps[number] for number in numbers]
        efforts, runs = np.cumsum([0, *(1 + len(step.free) for step in steps)]), list(self.runs)
        for k, step in enumerate(steps):
            within = part_of(progress, efforts[k] / efforts[-1], efforts[k + 1] / efforts[-1])
            result = run_step(self.model, data.points, step, values, self.hold, within)
            values = result.values
            runs.append(Run(result, data.basis))
            yield runs[-1]
        if len(self.strategy.steps) - 1 in numbers:
            start, results = self._given(data.points), [run.result for run in runs if run.basis]
            poll = partial(progress, 1.0, REVIEW.title)
            if found := review(self.model, data.points, start, results, self.hold, poll, self._parsed.lead_error):
                yield Run(found, data.basis)

    def _given(self, points: Points) -> dict[str, float]:
        """The start card, with the values that the user has since set by hand."""
        given = before = replace(self, runs=()).values(points)
        for run in self.runs:
            if not run.basis:
                given = given | {name: value for name, value in run.result.values.items() if before.get(name) != value}
            before = run.result.values
        return given


def _named_fit(model: str, *rest: Any) -> CardFit:
    return CardFit(CARD_MODELS[model], *rest)


def load_model(attrs: Mapping[str, Any], datasets: Sequence[Dataset], progress: Progress) -> CardModel:
    """Return the model of any card fit. This may compile and run foreign code, so ask `Project.model_files` first."""
    progress(0.0, "Loading the model")
    return card_model(attrs["method"], attrs["settings"], datasets, attrs["hold"])


def run_steps(fit: CardFit, datasets: Sequence[Dataset], numbers: Sequence[int], progress: Progress) -> Iterator[Run]:
    """Run these steps of a card's strategy, and yield each as it ends. This is a job for `pool.stream`."""
    yield from fit.run(fit.gather(datasets), numbers, progress)


def kept_result(datasets: Sequence[Dataset], attrs: Mapping[str, Any], progress: Progress | None) -> Result:
    """The result of an extraction that has the attribute `runs`."""
    fit = CardFit.of(attrs, load_model(attrs, datasets, report := progress or no_progress))
    if not fit.runs and not fit.unguided:
        raise UserError("No step of this card's strategy has been run yet.")
    assessment = fit.assess(fit.gather(datasets), lambda: report(0.5, "Evaluating the card"))
    if assessment.trouble:
        raise UserError(assessment.trouble)
    return fit.model.with_predictions(assessment.result, assessment.values, assessment.data.points)
