"""Makes an extraction method of a card model, with settings that choose its strategy, its steps and its start."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

from pydantic import create_model

from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.settings import Settings, setting
from workbench.data.text import read_text
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import Step, Strategy, check_strategy, dump_strategy, find_strategy
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.report import summarise
from workbench.extraction.cards.strategy.review import USUAL_LEAD, review
from workbench.extraction.cards.strategy.steps import REVIEW, run_strategy, start_values
from workbench.extraction.core.method import Check, Method, Request, part_of
from workbench.extraction.core.result import Result
from workbench.models.spice.card import model_card
from workbench.models.spice.reader import read_cards
from workbench.models.spice.scaled import unscaled


def make_method(model: CardModel) -> Method:
    """Return the method that runs the model's strategy, and then reviews the card."""
    family = model.family

    def run(request: Request) -> Result:
        strategy = chosen_strategy(model, request.settings)
        points = gather(model, request.datasets, request.settings, request.hold)
        card = start_card(model, request.settings, points)
        values = start_values(model, points) if card is None else card
        if request.quick:
            strategy = replace(strategy, steps=tuple(_hurried(model, step) for step in strategy.steps))
        if all(spec.name in request.hold for spec in model.parameters):
            strategy = replace(strategy, steps=())
        hold, progress = request.hold, request.progress
        results = run_strategy(model, points, strategy, values, hold, part_of(progress, 0.0, 0.9))
        if not request.quick:
            poll = partial(progress, 0.9, REVIEW.title)
            results += filter(None, [review(model, points, values, results, hold, poll, request.settings.lead_error)])
        values = results[-1].values if results else values
        result = summarise(model, points, values, results, hold, partial(progress, 0.97, "Comparing with the data"))
        return result if request.quick else model.with_predictions(result, {**values, **hold}, points)

    # A default that `extract` held would override what the data or the start card say.
    parameters = tuple(replace(spec, held=False) for spec in model.parameters)
    settings = with_strategy(family.settings)
    return Method(
        model.name,
        model.title,
        model.summary,
        settings,
        parameters,
        family.needs,
        family.accepts,
        run,
        family.expects,
        enough=family.enough,
        likely=family.likely,
        asks=family.asks,
        checks=Check.ALL & ~Check.RANGE_STEPS,  # a card's misfit dwarfs a step, and allowing for one takes two fits
    )


def gather(model: CardModel, datasets: Sequence[Dataset], settings: Any, hold: Values | None = None) -> Points:
    """Return the points of `datasets`. A held parameter that is also a setting of the family counts as that setting."""
    hold = hold or {}
    spellings = {**hold, **{alias: hold[s.name] for s in model.parameters if s.name in hold for alias in s.aliases}}
    shared = {key: value for name, value in spellings.items() if (key := settings.key(name))}
    return model.family.gather(datasets, settings.model_copy(update=shared))


def chosen_strategy(model: CardModel, settings: Any) -> Strategy:
    """Return the steps that the settings `strategy` and `steps` choose."""
    try:
        strategy = find_strategy(settings.strategy.strip(), model)
        check_strategy(strategy, model)
    except UserError as error:
        raise SettingError("strategy", str(error)) from None
    numbers = _step_numbers(settings.steps, len(strategy.steps))
    return replace(strategy, steps=tuple(strategy.steps[number - 1] for number in numbers))


def with_strategy_text(method: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings as a project keeps them: with a strategy's text in place of its name or path.

    A strategy that cannot be read stays as it was given, and the extraction then says why.
    """
    kept = dict(settings)
    for key, given in settings.items():
        named = key.lower() == "strategy" and isinstance(given, str) and given.strip() and "\n" not in given.strip()
        if named and method in CARD_MODELS:
            with suppress(UserError):
                kept[key] = dump_strategy(find_strategy(given.strip(), CARD_MODELS[method]))
    return kept


def start_card(model: CardModel, settings: Any, points: Points) -> dict[str, float] | None:
    """Return the values of the card that the setting `start` gives, if it gives one."""
    if not (given := settings.start.strip()):
        return None
    try:
        text = given if "\n" in given or given.lower().startswith(".model ") else read_text(given)
        return read_card(model, text, points)
    except UserError as error:
        raise SettingError("start", str(error)) from None


def read_card(model: CardModel, text: str, points: Points) -> dict[str, float]:
    """Return the values of the card in `text` that has the polarity of `points`."""
    kind, cards = model.model.spice.kind(points.polarity), read_cards(unscaled(text)[0])
    if not (suitable := [card for card in cards if card.kind == kind.lower()]):
        found = ", ".join(f"{card.name} is {card.kind}" for card in cards[:4])
        raise UserError(f"These data need a card of kind {kind}, but {found}.")
    if len(suitable) < len(cards):
        text = "".join(model_card(card.kind, card.parameters, name=card.name) for card in suitable)
    try:
        return dict(model.read(text))
    except UserError as error:
        forms = {other.title: other.model.spice for other in CARD_MODELS.values() if other.name != model.name}
        level = suitable[0].level
        titles = [title for title, form in forms.items() if kind in form.kinds and level in form.levels]
        if titles and level not in model.model.spice.levels and "level" in str(error):
            raise UserError(f"{error} It suits “{titles[0]}”.") from None
        raise


def _step_numbers(text: str, count: int) -> list[int]:
    if (text := text.strip().lower()) in ("", "all"):
        return list(range(1, count + 1))
    if text in ("none", "0"):
        return []
    numbers: list[int] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text.strip(",; "))):
        if not (match := re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", part)):
            raise SettingError("steps", f"“{part}” is no step. Give numbers such as 1-3,5, or all, or none.")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= count:
            raise SettingError("steps", f"the strategy has steps 1 to {count}, so it cannot run {part}.")
        numbers += range(first, last + 1)
    return numbers


def _hurried(model: CardModel, step: Step) -> Step:
    """Return the step for a live estimate: only its estimates if the model is costly, and otherwise a short fit."""
    if model.costly:
        return replace(step, free=(), each_device=False)
    return replace(step, iterations=min(step.iterations, 4), most_points=min(step.most_points, 200), profile=False)


@cache
def with_strategy(base: type[Settings]) -> type[Settings]:
    """Return the settings `base` with those that every card fit has."""

    def text(label: str, explanation: str) -> Any:
        return str, setting("", label, help=explanation, group="Advanced")

    leads = "What each lead and probe may add. It widens the errors of the resistances; 0 for force and sense probes."
    return create_model(
        base.__name__,
        __base__=base,
        strategy=text(
            "Strategy",
            "The name of one of your strategies, a strategy file (.toml), or its text. By default the shipped one.",
        ),
        steps=text("Steps", "The steps to run, such as 1-3,5. By default all; none only compares the start card."),
        start=text("Start card", "A file with a .model card, or its text, to start from."),
        lead_error=(float, setting(USUAL_LEAD, "Lead resistance", "Ω", ge=0, group="Advanced", help=leads)),
    )
