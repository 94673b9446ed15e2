"""`workbench quality`: whether a card or a library passes, on measurements and between and beyond them."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, files
from workbench.cli.deembed import Dummies, dummy_options
from workbench.cli.files import Reader, reader_options
from workbench.cli.options import FILE, json_option, out_option, set_option, trust_option
from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.data.facts import Facts
from workbench.data.quantity import parse_quantity
from workbench.data.settings import unknown_key
from workbench.data.text import read_text
from workbench.data.words import first_few
from workbench.document.project import Node, Project
from workbench.extraction import METHODS
from workbench.extraction.core.method import Progress, part_of
from workbench.extraction.quality.cards import LIBRARY, Card, method_of
from workbench.extraction.quality.examining import examine
from workbench.extraction.quality.limits import Limits
from workbench.extraction.quality.verdict import Quality
from workbench.rf.network import is_two_port
from workbench.work.card_quality import card_fits, quality_of
from workbench.work.report import check_name, write_report
from workbench.work.report import quality as pages
from workbench.work.report.blocks import Table

FAILED = 4
"""The exit status of a card that was examined and does not pass."""
_OF_THE_FIT = ("free", "strategy", "steps", "start")


@click.command()
@click.argument("paths", metavar="FILE...|PROJECT", nargs=-1, required=True, type=FILE)
@click.option(
    "--card", "cards", metavar="FILE", multiple=True, type=FILE, help="A card to judge. Repeat it to compare several."
)
@click.option("--fit", "fits", metavar="NAME", multiple=True, help="One of the project's card fits. May be repeated.")
@set_option(
    "The library, section, device and source of a library to judge; an instance parameter of it (Nx=8); "
    "a setting that says how to read the data; or a fact that they lack. May be repeated."
)
@click.option(
    "--limit",
    "limits",
    metavar="NAME=VALUE",
    multiple=True,
    help="A limit, such as gds=20%, vt=10mV, id.linear=3%, symmetry=off or cases=90%. May be repeated.",
)
@click.option("--limits", "limits_file", metavar="FILE", type=FILE, help="A file of limits; --limit lies over it.")
@out_option("--output", "output", help="Write the whole report: .html or .pdf.")
@click.option("--title", default="", help="The report's title.")
@json_option
@reader_options
@dummy_options("--deembed")
@trust_option
def command(
    paths: Sequence[Path],
    cards: Sequence[Path],
    fits: Sequence[str],
    assignments: dict[str, str],
    limits: Sequence[str],
    limits_file: Path | None,
    output: Path | None,
    title: str,
    as_json: bool,
    reader: Reader,
    **deembedding: Any,
) -> None:
    """Judge a model card or a library against measurements, as ngspice runs it.

    Errors are held against limits for every size and temperature, and the card is swept between and beyond the
    measured points. Of several cards the first is judged, and the others stand beside it. A project (.pwb) by itself
    has all its card fits judged. The exit status is 0 for a pass and 4 for a fail.
    """
    chosen = _limits(limits).over(Limits.load(limits_file) if limits_file else Limits())
    given, facts = _cards(cards, assignments)
    if output:
        check_name(output)
        files.check_writable(output, [*paths, *cards, limits_file])
    dummies = Dummies(**deembedding) if any(deembedding.values()) else None
    with console.working() as progress:
        examining = part_of(progress, 0, 0.5 if output else 1)
        if given and not fits:
            found = [_of_files(paths, reader, given, facts, dummies, chosen, examining)]
        elif len(paths) > 1 or not files.is_project(paths[0]):
            raise UserError(
                "--fit names a card fit of one project (.pwb)."
                if fits
                else "Name a card with --card FILE, or a library with --set library=FILE --set device=NAME."
            )
        elif facts or dummies or reader.customised or (assignments and not given):
            raise UserError(
                "A project's card fits have their data and settings. Only --card and a library can be added."
            )
        else:
            found = _of_project(paths[0], fits, given, chosen, examining)
        try:
            if output:
                report = pages.joined(found, title, part_of(progress, 0.5, 0.55))
                write_report(report, output, part_of(progress, 0.55, 1))
                console.note(f"Wrote {output}.")
        finally:  # the verdict is delivered even if the disk then fails
            console.progress("")
            print(json.dumps(_to_json(found), allow_nan=False) if as_json else "\n\n".join(map(_summary, found)))
    if not all(each.passed for each in found):
        click.get_current_context().exit(FAILED)


def _limits(texts: Sequence[str]) -> Limits:
    pairs = [text.partition("=") for text in texts]
    for text, (name, _, value) in zip(texts, pairs, strict=True):
        if not name.strip() or not value.strip():
            raise click.BadParameter(f"“{text}” is not NAME=VALUE, such as gds=20%.", param_hint="--limit")
    return Limits.parse({name: value for name, _, value in pairs})


def _cards(paths: Sequence[Path], assignments: Mapping[str, str]) -> tuple[list[Card], dict[str, Any]]:
    """Return the cards that the command line names, and the facts. Any other number is an instance's parameter."""
    methods = [METHODS[name] for name in (LIBRARY, *(method_of(read_text(path)) for path in paths))]
    settings, facts, hold = {}, {}, {}
    for name, text in assignments.items():
        if (key := next(filter(None, (method.settings.key(name) for method in methods)), None)) in _OF_THE_FIT:
            raise SettingError(name, "belongs to a fit, and this command fits nothing.")
        if key:
            settings[key] = text
        elif key := Facts.key(name):
            facts[key] = text
        else:
            known = [*(key for method in methods for key in method.settings.model_fields), *Facts.model_fields]
            unknown = SettingError(name, unknown_key(name, known))
            if LIBRARY not in [*map(str.lower, assignments), *(method.name for method in methods[1:])]:
                raise unknown
            try:
                hold[name] = parse_quantity(text)
            except UserError:
                raise unknown from None
    # Beside a library, the instance's parameters are the library's.
    cards = [Card.of_file(path, settings, None if LIBRARY in settings else hold) for path in paths]
    return cards + [Card.of_library(settings, hold)] * (LIBRARY in settings), Facts.parse(facts).known()


def _of_files(
    paths: Sequence[Path],
    reader: Reader,
    cards: Sequence[Card],
    facts: Mapping[str, Any],
    dummies: Dummies | None,
    limits: Limits,
    progress: Progress,
) -> Quality:
    method, reader.raw_wins = cards[0].method, bool(dummies)
    paths = [path for path in reader.expand(paths, method) if path in paths or not (dummies and dummies.include(path))]
    datasets = [reader.with_facts(data, facts) for data in reader.datasets(paths, method, embedded=bool(dummies))]
    if dummies:
        datasets = [dummies.remove_from(data) if is_two_port(data) else data for data in datasets]
        for _, doubt in dummies.warnings:
            console.warning(doubt)
    return examine(datasets, cards, limits, progress)


def _of_project(
    path: Path, names: Sequence[str], others: Sequence[Card], limits: Limits, progress: Progress
) -> list[Quality]:
    """The fits that are named stand side by side. Without names, each is judged on its own data."""
    with Project.open(path, read_only=True) as project:
        if not (fits := card_fits(project)):
            raise UserError(
                f"{path} has no fitted card. Name one with --card FILE, or a library with --set library=FILE."
            )
        groups = [[_named(project, fits, name) for name in names]] if names else [[node] for node in fits]
        found = []
        for k, group in enumerate(groups):
            within = part_of(progress, k / len(groups), (k + 1) / len(groups))
            quality = quality_of(project, [node.id for node in group], others, limits, within)
            if len(groups) > 1:
                quality = replace(quality, cards=(replace(quality.cards[0], title=project.path_of(group[0].id)),))
            found.append(quality)
        return found


def _named(project: Project, fits: Sequence[Node], name: str) -> Node:
    def names(node: Node) -> list[str]:
        return [each.lower() for each in (node.name, project.path_of(node.id), node.attrs["method"])]

    if len(found := [node for node in fits if name.strip().lower() in names(node)]) != 1:
        known = first_few([f"“{project.path_of(node.id)}”" for node in found or fits], 12)
        raise UserError(
            f"--fit: {'several card fits are' if found else 'no card fit is'} called “{name}”. Choose among {known}."
        )
    return found[0]


def _to_json(found: Sequence[Quality]) -> dict[str, Any]:
    wholes = [each.to_json() for each in found]
    lists = {key: [item for whole in wholes for item in whole[key]] for key in ("cards", "warnings")}
    return {"passed": all(whole["passed"] for whole in wholes), **lists}


def _summary(quality: Quality) -> str:
    return "\n".join(_lines(quality))


def _lines(quality: Quality) -> Iterator[str]:
    """The verdict comes last, where a terminal leaves it in sight."""
    for table in (*(pages.matrices(quality) if quality.cases[1:] else ()), pages.summary_table(quality)):
        yield from (_table(table), "")
    yield from (_table(pages.check_table(quality)), "")
    notes = [check.note for check in quality.cards[0].checks if check.note]
    yield from (f"{notice.severity.capitalize()}: {notice.message}" for notice in quality.notices)
    yield from (f"Note: {text}" for text in notes + ["These data come from the virtual bench."] * quality.virtual)
    yield from [""] * bool(notes or quality.notices or quality.virtual)
    for verdict in reversed(list(pages.verdicts(quality))):
        yield f"{'PASS' if verdict.passed else 'FAIL'}  {verdict.subject}: {verdict.text}"
        yield from (
            textwrap.fill(text, 120, initial_indent="  - ", subsequent_indent="    ") for text in verdict.reasons
        )


def _table(table: Table) -> str:
    """A star marks what is over its limit."""
    headings = [text.split("\n") for text in table.header]
    lines = [[own[k] if k < len(own) else "" for own in headings] for k in range(max(map(len, headings)))]
    cells = [[cell.text.removesuffix(" ✗") + "*" * (cell.tone == "bad") for cell in row] for row in table.cells]
    return console.table([*filter(any, lines), *cells])
