"""Runs cards at the measured points, and between and beyond them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from workbench.data.dataset import Array, Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.plot import Plot
from workbench.data.settings import unknown_key
from workbench.extraction.cards.general.family import general_family
from workbench.extraction.cards.mos.family import WHOLE_MOS
from workbench.extraction.cards.mos.gathering import OF_NEW_CARDS
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.model import Family, Poll, Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import LABEL, unsolved_points
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.core.result import Result
from workbench.extraction.extracting import checked_request
from workbench.extraction.quality import biases
from workbench.extraction.quality.accuracy import Case, case_numbers, cases_of, criteria_of, errors_of
from workbench.extraction.quality.cards import LIBRARY, Card, Loaded, as_file, load, load_as_library
from workbench.extraction.quality.checks import in_brief, run_checks
from workbench.extraction.quality.directions import heats
from workbench.extraction.quality.flaws import Flaw
from workbench.extraction.quality.limits import Limits
from workbench.extraction.quality.places import MEASURED
from workbench.extraction.quality.sweeps import Simulator, in_parts
from workbench.extraction.quality.verdict import Examined, Quality
from workbench.extraction.registry import METHODS

Given = Card | Result | str | Path | Mapping[str, Any]


def check_quality(
    datasets: Sequence[Dataset],
    cards: Given | Sequence[Given],
    settings: Mapping[str, Any] | None = None,
    limits: Limits | Mapping[str, object] | str | Path | None = None,
    *,
    hold: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Quality:
    """Judge one card, or several side by side, on these measurements. The verdict is that on the first.

    A card is a file's path, the result of a card fit, or the settings of a library's device, such as
    `{"library": "corners.lib", "section": "tt", "device": "nch"}`. `settings` say how to read the data, as for the fit,
    and `hold` gives a library's instance parameters. `limits` are like `{"gds": "20 %"}`, or a file's path.
    """
    given = list(cards) if isinstance(cards, list | tuple) else [cards]
    made = [_card(each, settings or {}, hold or {}) for each in given]
    known = [key for card in made for key in METHODS[card.method].settings.model_fields]
    for name in (name for name in settings or {} if not any(METHODS[c.method].settings.key(name) for c in made)):
        raise SettingError(name, unknown_key(name, known))
    chosen = Limits.load(limits) if isinstance(limits, str | Path) else Limits.parse(limits)
    return examine(datasets, made, chosen, progress or no_progress)


def _card(given: Any, settings: Mapping[str, Any], hold: Mapping[str, float]) -> Card:
    if isinstance(given, Card):
        return given
    if isinstance(given, Result):
        return Card.of_result(given, settings)
    if isinstance(given, Mapping):
        METHODS[LIBRARY].settings.parse(given)
        return Card.of_library({**settings, **given}, hold)
    return Card.of_file(given, settings, hold)


def examine(datasets: Sequence[Dataset], cards: Sequence[Card], limits: Limits, progress: Progress) -> Quality:
    """The first card's method gathers the points, and all cards are run at those."""
    if not cards:
        raise UserError("There is no card to check.")
    state = [0.0, "Reading the measurements"]

    def report(fraction: float, text: str) -> None:
        state[:] = fraction, text
        progress(fraction, text)

    def poll() -> None:
        progress(*state)  # type: ignore[arg-type]

    poll()
    first = cards[0]
    with as_file(first) as own:
        datasets = checked_request(own.method, datasets, own.settings, own.hold).datasets
    loaded = _loaded(cards, datasets, poll)
    points, family = loaded[0].points, loaded[0].model.family
    pairs = [pair for each in loaded for pair in criteria_of(each.model.family)]
    if limits.unknown(pairs):  # one file of limits may serve all kinds of device
        others = (*(model.family for model in CARD_MODELS.values()), WHOLE_MOS, general_family(()))
        limits.require_known([*pairs, *(pair for other in others for pair in criteria_of(other))])
    cases, titles = cases_of(points), _distinct([card.title for card in cards])
    examined = [
        _examined(title, each, points, cases, part_of(report, k / len(cards), (k + 1) / len(cards)))
        for k, (title, each) in enumerate(zip(titles, loaded, strict=True))
    ]
    criteria = [each for each in dict.fromkeys(pairs) if any(each == key[1] for c in examined for key in c.errors)]
    notices = dict.fromkeys(n for each in loaded for n in each.points.notices if n.code not in OF_NEW_CARDS)
    virtual = any(data.virtual for data in datasets)
    return Quality(family, points, tuple(cases), tuple(criteria), tuple(examined), limits, tuple(notices), virtual)


def _loaded(cards: Sequence[Card], datasets: Sequence[Dataset], poll: Poll) -> list[Loaded]:
    """Cards whose methods read the data in different ways are all run as libraries."""
    loaded = [load(card, datasets, poll) for card in cards]
    if len({each.model.family.name for each in loaded}) > 1:
        loaded = [replace(load_as_library(card, datasets, poll), card=card) for card in cards]
    for other in loaded[1:]:
        if other.points.facts.get("terminals") != loaded[0].points.facts.get("terminals"):
            raise UserError(f"{cards[0].title} and {other.card.title} have different terminals. Check one at a time.")
    return loaded


def _distinct(titles: Sequence[str]) -> list[str]:
    return [
        f"{title} ({titles[: k + 1].count(title)})" if titles.count(title) > 1 else title
        for k, title in enumerate(titles)
    ]


def _examined(title: str, loaded: Loaded, points: Points, cases: Sequence[Case], progress: Progress) -> Examined:
    progress(0.0, f"Running {title} at the measured points")
    family = loaded.model.family
    quantities, refused = in_parts(loaded.run, points, [case_numbers(points, cases)])
    if not any(np.isfinite(values).any() for values in quantities.values()):
        raise UserError(f"{title} cannot be simulated. {next(iter(refused.values()), 'It has no solution anywhere.')}")
    errors = errors_of(loaded.model, points, quantities, cases)
    if not errors:
        raise UserError(f"{title} describes none of the quantities that were measured.")
    lost = list(_unsolved(family, points, quantities, cases, refused))
    simulator = Simulator(family, points, loaded.run)
    checks = run_checks(simulator, heats(loaded.text), lost, part_of(progress, 0.25, 0.85))
    progress(0.85, f"Drawing the trends of {title}")
    result = loaded.card.result
    return Examined(
        title, loaded.by, quantities, errors, tuple(checks), _trends(loaded, points), result.trust if result else None
    )


def _unsolved(
    family: Family, points: Points, quantities: Quantities, cases: Sequence[Case], refused: Mapping[int, str]
) -> Iterator[Flaw]:
    lost, drives = unsolved_points(family, points, quantities), biases.drives(family, points)
    for case in cases:
        if not len(rows := case.rows[lost[case.rows]]):
            continue
        what = f"No solution at {len(rows)} of {len(case.rows)} measured points"
        bias = biases.in_words(biases.held(points, rows[:1], drives), points.polarity)
        own = case.rows[points["file"][case.rows] == points["file"][rows[0]]]
        plots = family.plots(points.select(own), {name: values[own] for name, values in quantities.items()})
        marked = (plot for plot in plots if any(series.label == LABEL for series in plot.series))
        plot = next((replace(each, title=f"{what}\n{case.title}", frames=None) for each in marked), None)
        what += in_brief(refused.get(int(case.rows[0]), ""))
        yield Flaw(len(rows) / len(case.rows), what, f"{case.title}; {bias}", MEASURED, plot)


def _trends(loaded: Loaded, points: Points) -> tuple[Plot, ...]:
    """Return each frame of the family's trends. A card that was fitted here lends them its bands."""
    trust = loaded.card.result.trust if loaded.card.result else None

    def predict(at: Points) -> Sequence[Quantities]:
        own = in_parts(loaded.run, at, [at["device"]])[0]
        if not (own and trust and trust.nearby and loaded.model.name == loaded.card.method):
            return [own]
        try:
            fitted, *others = loaded.model.linearly(loaded.values, trust.nearby, at, lambda: None)
        except UserError:
            return [own]
        return [own, *map(partial(_shifted, own, fitted), others)]

    plots = (offer.make() for offer in loaded.model.family.trends(predict, points))
    frames = (each for plot in plots for each in _frames(plot))
    return tuple(replace(plot, frames=None) for plot in frames if plot.series)


def _shifted(own: Quantities, fitted: Quantities, other: Quantities) -> dict[str, Array]:
    return {name: values + other[name] - fitted[name] for name, values in own.items() if name in other}


def _frames(plot: Plot) -> list[Plot]:
    return [plot.frames.make(k) for k in range(plot.frames.count)] if plot.frames else [plot]
