"""The quality of one card or several, as a report of its own or as a card's part of a project's report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from workbench.data.plot import Plot
from workbench.extraction.core.method import Progress, no_progress, part_of
from workbench.extraction.quality import limits
from workbench.extraction.quality.accuracy import Criterion
from workbench.extraction.quality.flaws import TITLES, Check, Flaw
from workbench.extraction.quality.limits import amount, figure
from workbench.extraction.quality.pictures import case_plots, trend_plots, worst_curves
from workbench.extraction.quality.verdict import REACHES, Examined, Quality, Tally
from workbench.work.report.blocks import (
    ACROSS,
    Block,
    Cell,
    Figures,
    Heading,
    Report,
    Strip,
    Table,
    Text,
    Verdict,
    counted,
    limited,
    written,
)

LEFT_OUT = "left out"
_UNITS = {"%": "%", "V": "mV", "dec": "dec"}
_MOST_REASONS, _MOST_OF_OTHERS = 8, 1
_WORST = 6  # plots
_LISTED_FLAWS, _DRAWN_FLAWS = 4, 2  # of one check
_MOST_IN_FULL = 16  # plots of all cases; more are drawn small
_FEW_CASES = 8  # each has all its plots
_MOST_COLUMNS = 16  # of errors across a page
_MOST_CASES = 200  # that are drawn


def quality_report(quality: Quality, title: str = "", progress: Progress = no_progress) -> Report:
    """Return the report on the cards of `check_quality`, for `write_report`."""
    opening = [*verdicts(quality), *summary(quality)]
    blocks = [*opening, *details(quality, 1, progress), *_notes(quality, 1)]
    points = quality.points
    temps = {case.temp for case in quality.cases}
    subtitle = (
        f"{counted(len(points), 'point')} in {counted(len(points.files), 'measurement')} of "
        f"{counted(len(points.devices), 'device')} at {counted(len(temps), 'temperature')}. {written()}"
    )
    return Report(title or f"Model quality: {quality.cards[0].title}", subtitle, blocks, quality.virtual, len(opening))


def joined(qualities: Sequence[Quality], title: str, progress: Progress) -> Report:
    """Return one report on several examinations, each of its own data."""
    if len(qualities) == 1:
        return quality_report(qualities[0], title, progress)
    opening = [replace(verdict, reasons=()) for each in qualities for verdict in verdicts(each)]
    blocks: list[Block] = [*opening]
    for k, each in enumerate(qualities):
        within = part_of(progress, k / len(qualities), (k + 1) / len(qualities))
        blocks += [Heading(each.cards[0].title), *verdicts(each), *summary(each), *details(each, 2, within)]
        blocks += _notes(each, 2)
    subtitle, virtual = f"{counted(len(qualities), 'card')}. {written()}", any(each.virtual for each in qualities)
    return Report(title or "Model quality", subtitle, blocks, virtual, len(opening))


def verdicts(quality: Quality) -> Iterator[Verdict]:
    for number, card in enumerate(quality.cards):
        reasons = quality.reasons_of(card)
        shown = reasons[: _MOST_OF_OTHERS if number else _MOST_REASONS]
        if shown and (more := len(reasons) - len(shown)):
            shown.append(f"And {more} more, which the tables show.")
        subject = f"{letter(number)}: " * (len(quality.cards) > 1) + card.title + ", for comparison" * bool(number)
        yield Verdict(subject, not reasons, f"{quality.headline(card)} Run by {card.by}.", shown)


def summary(quality: Quality) -> Iterator[Block]:
    """Every limit and every check, with the cards side by side."""
    yield summary_table(quality)
    if (share := quality.limits.share) < 1:
        yield Text(f"A limit is met if {amount(share, '%')} of the cases are within it.", "muted")
    yield check_table(quality)


def summary_table(quality: Quality) -> Table:
    tallies, one = [quality.tallies(card) for card in quality.cards], len(quality.cases) == 1
    parts = ("rms error",) if one else ("median", "worst", "cases within")
    header = [part.capitalize() for part in parts]
    if len(quality.cards) > 1:
        header = [f"{letter(k)}: {part}" for k in range(len(quality.cards)) for part in parts]
    rows: list[Sequence[str | Cell]] = []
    for criterion in quality.criteria:
        own = [each.get(criterion) for each in tallies]
        least = min(tally.median for tally in own if tally) if sum(map(bool, own)) > 1 else None
        cells = [cell for tally in own for cell in _tally_cells(criterion, tally, least, one)]
        rows.append((criterion.title, amount(quality.limit(criterion), criterion.unit), *cells))
    return Table(("Error", "Limit", *header), rows, dense=len(rows) > 12, numbers=1)


def letter(number: int) -> str:
    """Return what the tables call one of several cards."""
    return chr(ord("A") + number) if number < 26 else str(number + 1)


def _short(title: str) -> str:
    return title if len(title) <= 24 else f"{title[:12]}…{title[-11:]}"


def _tally_cells(criterion: Criterion, tally: Tally | None, least: float | None, one: bool) -> list[Cell]:
    if tally is None:
        return [Cell("–", "muted")] * (1 if one else 3)
    median, worst = (
        f"{figure(x, criterion.unit)} {_UNITS[criterion.unit]}" for x in (tally.median, tally.errors[tally.worst])
    )
    count, best = len(tally.errors), tally.median == least
    if tally.limit is None:
        return [Cell(median, bold=best), Cell(worst), Cell("not judged", "muted")][: 1 if one else 3]
    mark = "" if tally.passed else " ✗"
    if one:
        return [Cell(median + mark, "good" if tally.passed else "bad", bold=best)]
    within = Cell(f"{count - len(tally.failed)} of {count}{mark}", "good" if tally.passed else "bad")
    return [Cell(median, bold=best), Cell(worst), within]


def check_table(quality: Quality) -> Table:
    found = [{check.name: check for check in card.checks} for card in quality.cards]
    rows: list[Sequence[str | Cell]] = [
        (
            title,
            amount(quality.limits.of_check(name), limits.unit_of(name)),
            *(_check_cell(quality, own.get(name)) for own in found),
        )
        for name, title in TITLES.items()
        if any(name in own for own in found)
    ]
    names = [f"{letter(k)}: {_short(card.title)}" if found[1:] else "Result" for k, card in enumerate(quality.cards)]
    return Table(("Between and beyond the measured points", "Limit", *names), rows, numbers=1)


def _check_cell(quality: Quality, check: Check | None) -> Cell:
    if check is None:
        return Cell("–", "muted")
    worst = amount(check.worst, limits.unit_of(check.name), 2)
    if quality.limits.of_check(check.name) is None:
        return Cell(f"not judged; at worst {worst}", "muted")
    if flaws := quality.flaws(check):
        size = "" if check.name == "solves" else f", at worst {worst}"
        return Cell(f"fails in {counted(len(flaws), 'place')}{size} ✗", "bad")
    return Cell(f"passes on {check.tried}", "good")


def details(quality: Quality, level: int, progress: Progress = no_progress) -> Iterator[Block]:
    """All that follows the summary. Its headings are of this `level`."""
    if len(quality.cases) > 1:
        yield Heading("Errors for each size and temperature", level)
        yield Text(
            "Each is an rms error. One that is over its limit is red and bold."
            + f" A case marked “{LEFT_OUT}” was kept from the fit, so its errors are those of a prediction."
            * any(case.left_out for case in quality.cases)
            + "".join(f" {letter(k)} is {card.title}." for k, card in enumerate(quality.cards) if quality.cards[1:]),
            "muted",
        )
        yield from matrices(quality)
    progress(0.0, "Drawing the worst curves")
    yield Heading("The worst curves", level)
    whose = f" of {quality.cards[0].title}" * (len(quality.cards) > 1)
    text = f"The errors{whose} that are largest against their limits. Points are measured, and lines are the model's."
    yield Text(f"{text} Hollow points lie outside the region that is judged.", "muted")
    yield Figures(worst_curves(quality, _WORST), quality.virtual)
    yield from _checks(quality, level)
    yield from _trends(quality, level)
    yield from _trust(quality, level)
    yield from _every_case(quality, level, progress)


def matrices(quality: Quality) -> list[Table]:
    """Return a table for each set of cases that share criteria, as the transistors do, or the capacitors."""
    groups: list[tuple[set[Criterion], list[int]]] = []
    for case in range(len(quality.cases)):
        if own := {criterion for card in quality.cards for k, criterion in card.errors if k == case}:
            joined = [group for group in groups if group[0] & own]
            merged = own.union(*(group[0] for group in joined)), [*(k for group in joined for k in group[1]), case]
            groups = [group for group in groups if group not in joined] + [merged]
    groups.sort(key=lambda group: min(map(quality.criteria.index, group[0])))
    small = [group for group in groups[1:] if len(group[0]) <= 4]
    if len(small) > 1:
        groups = [group for group in groups if group not in small]
        groups.append(({c for group in small for c in group[0]}, [k for group in small for k in group[1]]))
    tables = []
    for own, cases in groups:
        criteria = [criterion for criterion in quality.criteria if criterion in own]
        across = math.ceil(len(criteria) / math.ceil(len(criteria) / _MOST_COLUMNS))
        tables += [_matrix(quality, criteria[k : k + across], sorted(cases)) for k in range(0, len(criteria), across)]
    return tables


def _matrix(quality: Quality, criteria: Sequence[Criterion], cases: Sequence[int]) -> Table:
    several = len(quality.cards) > 1
    header = ["Device", "°C", *["Card"] * several, *("\n".join((*c.words, _UNITS[c.unit])) for c in criteria)]
    bounds = (limits.OFF if (limit := quality.limit(c)) is None else figure(limit, c.unit) for c in criteria)
    rows: list[Sequence[str | Cell]] = [[Cell(text, "muted") for text in ("Limit", "", *[""] * several, *bounds)]]
    for k in cases:
        case = quality.cases[k]
        for number, card in enumerate(quality.cards):
            device = Cell(case.device + f" ({LEFT_OUT})" * case.left_out, "caution" if case.left_out else "plain")
            names = ["", ""] if number else [device, f"{case.temp:g}"]
            cells = (_error_cell(quality, card, k, criterion) for criterion in criteria)
            rows.append([*names, *[letter(number)] * several, *cells])
    return Table(header, rows, dense=True, numbers=2 + several)


def _error_cell(quality: Quality, card: Examined, case: int, criterion: Criterion) -> Cell:
    if (error := card.errors.get((case, criterion))) is None:
        return Cell("")
    text = figure(error.value, criterion.unit)
    if quality.limit(criterion) is None:
        return Cell(text)
    return Cell(text, "good") if quality.within(card, case, criterion) else Cell(text, "bad", bold=True)


def listed_flaws(quality: Quality, check: Check) -> list[Flaw]:
    """Return the worst flaws, and of those at one place only the first."""
    places: dict[str, Flaw] = {}
    for flaw in quality.flaws(check):
        places.setdefault(flaw.where.partition(";")[0], flaw)
    return list(places.values())[:_LISTED_FLAWS]


def _checks(quality: Quality, level: int) -> Iterator[Block]:
    yield Heading("Between and beyond the measured points", level)
    sizes = "It was tried at the corners of the measured sizes, between them, and beyond them. "
    yield Text(
        "The card was swept finely to 10 % beyond the measured biases, and to 25 K beyond the measured temperatures. "
        + sizes * (len(quality.points.devices) > 1),
        "muted",
    )
    for number, card in enumerate(quality.cards):
        name = f"{letter(number)}, {card.title}: " * (len(quality.cards) > 1)
        failed = [(check, flaws) for check in card.checks if (flaws := listed_flaws(quality, check))]
        rows = [
            (Cell(check.title if not k else "", "plain"), flaw.what, flaw.where, REACHES[flaw.reach])
            for check, flaws in failed
            for k, flaw in enumerate(flaws)
        ]
        if rows:
            yield Text(f"{name}{counted(len(failed), 'check')} failed. These are the worst places of each.")
            yield Table(("Check", "What", "Where", "Range"), rows)
        else:
            yield Text(f"{name}No check failed.")
        yield from (Text(f"{name}{check.note}", "muted") for check in card.checks if check.note)
    plots = [
        replace(plot, title=f"{letter(k)}: " * (len(quality.cards) > 1) + plot.title)
        for k, card in enumerate(quality.cards)
        for check in card.checks
        for plot in _flaw_plots(quality, check)
    ]
    if plots:
        yield Figures(plots)


def _flaw_plots(quality: Quality, check: Check) -> list[Plot]:
    """The symmetry test is drawn once, and even if it passes."""
    if check.name == "symmetry":
        return [flaw.plot for flaw in check.flaws[:1] if flaw.plot]
    return [flaw.plot for flaw in (listed_flaws(quality, check)) if flaw.plot][:_DRAWN_FLAWS]


def _trends(quality: Quality, level: int) -> Iterator[Block]:
    if plots := trend_plots(quality):
        banded = any(series.kind == "band" for plot in plots for series in plot.series)
        yield Heading("Trends", level)
        text = "The lines also pass through sizes and temperatures that were not measured."
        text += " A band is two standard errors of the card's prediction." * banded
        text += " Hollow points were left out of the fit." * any(case.left_out for case in quality.cases)
        yield Text(text, "muted")
        yield Figures(plots, quality.virtual)


def _trust(quality: Quality, level: int) -> Iterator[Block]:
    for card in quality.cards:
        if not (trust := card.trust):
            continue
        yield Heading(f"What {card.title if len(quality.cards) > 1 else 'the card'} can be trusted for", level)
        if trust.predictions:
            estimated = any(each.fitted is not None for each in trust.predictions)
            how = "estimated by leaving out each in turn" if estimated else "on those that were left out of the fit"
            yield Text(f"The rms error on sizes that the fit has not seen, {how}.")
            rows = [
                (p.device, amount(p.error, "%", 2), *([amount(p.fitted, "%", 2)] if estimated else []))
                for p in sorted(trust.predictions, key=lambda each: -each.error)
            ]
            yield from limited(("Device", "Left out", *["In the fit"] * estimated), rows, 30)
        if trust.fitted:
            yield Text(
                f"The data settle about {trust.settled:.0f} combinations of the {trust.fitted} fitted parameters."
            )
        groups = [(f"Trade off, group {k}", ", ".join(group)) for k, group in enumerate(trust.groups, 1)]
        if rest := groups + [("Hardly move any curve", ", ".join(trust.idle))] * bool(trust.idle):
            yield Table((), rest)


def _every_case(quality: Quality, level: int, progress: Progress) -> Iterator[Block]:
    card = quality.cards[0]
    cases = sorted(
        quality.judged(card), key=lambda k: len(quality.cases) > _MOST_CASES and quality.case_passes(card, k)
    )
    plots = {}
    for number, k in enumerate(cases[:_MOST_CASES]):
        progress(0.2 + 0.8 * number / min(len(cases), _MOST_CASES), "Drawing every case")
        plots[k] = case_plots(quality, k, len(cases) > 2)
    yield Heading("Every case" if len(quality.cases) > 1 else "Every curve", level)
    if sum(map(len, plots.values())) <= _MOST_IN_FULL:
        named = (replace(p, title=f"{p.title}\n{quality.cases[k].title}") for k, own in plots.items() for p in own)
        yield Figures(list(named), quality.virtual)
        return
    colours = ("blue", "red", "green", "pink", "orange", "light blue")
    lines = ", ".join(f"{each.title} is {colour}" for each, colour in zip(quality.cards, colours, strict=False))
    text = (
        f"Points are measured, and {lines}." if len(quality.cards) > 1 else "Points are measured; lines are the model."
    )
    yield Text(
        text + f" These are {_MOST_CASES} of {len(cases)} cases, failures first." * (len(cases) > _MOST_CASES), "muted"
    )
    lone = [k for k, own in plots.items() if len(own) == 1]
    for k, own in (pair for pair in plots.items() if pair[0] not in lone):
        case = quality.cases[k]
        missed = [criterion.title for criterion in quality.criteria if not quality.within(card, k, criterion)]
        title = (
            case.title
            + f" ({LEFT_OUT})" * case.left_out
            + (f" — fails: {'; '.join(missed)}" if missed else " — passes")
        )
        for first in range(0, len(own) if len(cases) <= _FEW_CASES else min(len(own), 1), ACROSS):
            heading = f"{case.title}, continued" if first else title
            yield Strip(heading, own[first : first + ACROSS], "bad" if missed else "good", quality.virtual)
    for first in range(0, len(lone), ACROSS):
        pairs = [(quality.cases[k], plots[k][0]) for k in lone[first : first + ACROSS]]
        titled = [replace(plot, title=case.title, y=replace(plot.y, label=plot.y.label[:1])) for case, plot in pairs]
        yield Strip(", ".join(dict.fromkeys(plot.title for _, plot in pairs)), titled, "plain", quality.virtual)


def _notes(quality: Quality, level: int) -> Iterator[Block]:
    if quality.notices:
        yield Heading("Notes on the data and the model", level)
        yield from (Text(notice.message, "caution" if notice.warns else "muted") for notice in quality.notices)
