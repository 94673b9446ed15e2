"""`workbench extract`."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, corrected, extract_card, extract_each, files
from workbench.cli.assignments import override_option, set_option, with_facts, with_facts_or_warning, with_options
from workbench.cli.dummies import Dummies, dummy_options
from workbench.cli.reading import Reader, map_option, pattern_option
from workbench.data import Dataset, UserError
from workbench.data.folders import write_whole
from workbench.data.quantity import format_quantity
from workbench.extraction import METHODS, extract, split_assignments
from workbench.extraction.core.card_export import write_card
from workbench.extraction.core.result import Notice, Result
from workbench.extraction.offers import offered_methods
from workbench.models.spice.names import check_name
from workbench.rf.network import is_two_port
from workbench.work.comparison.gather import Gathered
from workbench.work.comparison.gather_views import csv_file


@click.command()
@click.argument("method")
@click.argument("paths", metavar="FILE...", nargs=-1, type=files.FILE)
@set_option("A setting, a fact that the files lack (L=0.25u), or a parameter to hold (CPAR=0). May be repeated.")
@override_option
@pattern_option
@map_option
@dummy_options("--deembed")
@click.option("--card", metavar="OUT", type=files.FILE, help="Write the SPICE model card.")
@click.option("--name", metavar="NAME", help="The model's name in the card. By default dut.")
@click.option("--verify", is_flag=True, help="Run the fitted card in ngspice, and report its errors too.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else.")
@click.option("--each", is_flag=True, help="Extract each device and temperature by itself, and list the results.")
@click.option("--table", metavar="OUT.csv", type=files.FILE, help="With --each, write the results as a CSV table.")
@extract_each.jobs_option
def command(
    method: str,
    paths: Sequence[Path],
    assignments: dict[str, str],
    override: bool,
    pattern: str | None,
    maps: Sequence[str],
    card: Path | None,
    as_json: bool,
    each: bool,
    table: Path | None,
    verify: bool = False,
    jobs: int | None = None,
    name: str | None = None,
    **deembedding: Any,
) -> None:
    """Extract model parameters from measurements.

    All files are fitted jointly, unless you add --each. A folder or a project (.pwb) gives every measurement in it
    that suits METHOD. `workbench list` names the methods, their settings and their parameters;
    without METHOD, those that suit the files are named. With dummies, S-parameters are de-embedded first.
    """
    first, method = Path(method), method.strip().lower().replace("_", "-")
    if method not in METHODS and first.exists():
        raise click.UsageError(_method_wanted([first, *paths], Reader(pattern, maps)))
    if not paths:
        raise click.UsageError("Missing argument 'FILE...'.")
    settings, facts, hold = split_assignments(method, assignments)
    dummies = Dummies(**deembedding) if any(deembedding.values()) else None
    _check_outputs([*paths, *(dummies.paths.values() if dummies else ())], card, name, each, table)
    if verify:
        extract_card.check_verifiable(method, each)
    reader = Reader(pattern, maps)
    found_paths = reader.expand(paths, method, METHODS[method].accepts)
    # A folder often holds its dummies too.
    paths = [path for path in found_paths if path in paths or not (dummies and dummies.include(path))]
    if not paths:
        raise UserError(f"Apart from the dummies, no file suits {method}.")

    run = partial(_run, method, settings, hold, dummies)
    if each:
        complete = partial(with_facts_or_warning, facts=facts, override=override)
        gathered = extract_each.extract_files(
            method, paths, complete, run, reader, embedded=bool(dummies), workers=jobs
        )
        try:
            if card and name:
                write_whole(card, extract_each.library(gathered, name))
        finally:
            _deliver(gathered, table, as_json)
        return
    datasets, notices = [], []
    for found in read_inputs(method, paths, reader, embedded=bool(dummies)):
        data, conflicts = with_facts(found, facts, override)
        datasets.append(data)
        notices += [Notice("fact-conflict", conflict) for conflict in conflicts]
    try:
        result = run(datasets, lambda done, text: console.progress(f"{100 * done:3.0f} % {text}"[:60]))
    finally:
        console.progress("")
    result = replace(result, warnings=(*notices, *result.warnings))
    if card and not result.card:
        raise UserError(f"{method} gives no model card for these data, so {card} was not written.")
    checked = None
    try:
        if card:
            write_card(result, card, name)
        if verify:
            checked = extract_card.verified(result, datasets, settings, hold)
    finally:  # the fit is delivered even if the disk or ngspice then fails
        if as_json:
            extra = {"verified": extract_card.verification_json(checked)} if checked else {}
            print(json.dumps(result.to_json() | extra, allow_nan=False))
        else:
            print(_report(result, datasets))
            if checked:
                print(extract_card.verification_report(checked))


def _method_wanted(paths: Sequence[Path], reader: Reader) -> str:
    """Return the message for a command line that begins with its files. It names the methods that suit them."""
    found: list[Dataset] = []
    for path in filter(files.is_project, paths):
        found += corrected.read_all(path, embedded=False, structures=False)
    if sources := [path for path in paths if path.exists() and not files.is_project(path)]:
        found += [entry.data for entry in reader.entries(sources) if entry.data is not None]
    likely, others = offered_methods(found)
    offer = f"These data suit {', '.join(likely)}" if likely else "None suits these data"
    offer += f"; less likely, {', '.join(others)}" if others else ""
    return f"Name a method before the files. {offer}."


def _run(
    method: str,
    settings: dict[str, Any],
    hold: dict[str, float],
    dummies: Dummies | None,
    datasets: list[Dataset],
    progress: Callable[[float, str], None],
) -> Result:
    bare = _deembedded(datasets, dummies) if dummies else datasets
    doubts = [Notice(*finding) for finding in dummies.warnings] if dummies else []
    try:
        result = extract(method, bare, settings, hold=hold, progress=progress)
    except UserError as error:
        for doubt in doubts:  # a bad dummy is the likely cause
            console.warning(doubt.message)
        if type(error) is UserError:
            raise UserError(with_options(str(error), METHODS[method].settings)) from None
        raise
    return replace(result, warnings=(*doubts, *result.warnings))


def _deembedded(datasets: Sequence[Dataset], dummies: Dummies) -> list[Dataset]:
    """De-embed the S-parameters among these data. DC and C-V measurements pass as they are."""
    if not any(map(is_two_port, datasets)):
        names = ", ".join(data.name for data in datasets)
        raise UserError(f"Dummies de-embed two-port S-parameters, and there are none in {names}.")
    return [dummies.remove_from(data) if is_two_port(data) else data for data in datasets]


def _check_outputs(paths: Sequence[Path], card: Path | None, name: str | None, each: bool, table: Path | None) -> None:
    if name is not None:
        check_name(name)
        if not card:
            raise UserError("--name names the model that --card writes. Add --card.")
    if each and card and not name:
        raise UserError(
            "--card writes one model, and --each gives one for each device. Leave out one of them, or add --name "
            "to write all the models to one file, each named NAME_DEVICE."
        )
    if table and not each:
        raise UserError("--table lists the results of --each. Add --each.")
    if table and table.suffix.lower() != ".csv":
        raise UserError(f"Cannot write {table}: the table is CSV, so its name must end in .csv.")
    if card and table and card.resolve() == table.resolve():
        raise UserError(f"--card and --table both name {card}. Give each a file of its own.")
    for out in filter(None, (card, table)):
        files.check_writable(out, paths)


def _deliver(gathered: Gathered, table: Path | None, as_json: bool) -> None:
    """Print and write what succeeded, and then raise UserError if any extraction failed."""
    failed = [row for row in gathered.rows if row.failed]
    if table:
        write_whole(table, csv_file(gathered))
    if as_json:
        print(json.dumps(extract_each.to_json(gathered), allow_nan=False))
    elif len(failed) < len(gathered.rows):
        print(extract_each.report(gathered))
    for row in failed:
        console.note(f"Failed: {row.title}: {row.problem}")
    if failed:
        raise UserError(f"{len(failed)} of {len(gathered.rows)} extractions failed.")


def read_inputs(method: str, paths: Sequence[Path], reader: Reader, *, embedded: bool) -> list[Dataset]:
    datasets = []
    # A file that is named twice would count twice, and shrink the standard errors.
    for path in {path.resolve(): path for path in paths}.values():
        if not files.is_project(path):
            datasets.append(reader.read(path))
            continue
        measured = corrected.read_all(path, embedded=embedded, structures=False)
        if not (found := [data for data in measured if METHODS[method].accepts(data)]):
            raise UserError(f"No measurement in {path} suits {method}.")
        datasets += found
    return datasets


def _report(result: Result, datasets: Sequence[Dataset]) -> str:
    rows = [
        (name, format_quantity(p.value, p.unit, 5), format_quantity(p.stderr, p.unit, 2), str(p.status))
        for name, p in result.parameters.items()
        if p.value is not None or not result.errors  # a card leaves dozens to the simulator; the warnings name them
    ]
    names = f"{len(datasets)} files" if result.errors and datasets[3:] else ", ".join(data.name for data in datasets)
    lines = [f"{result.method} on {names}", ""]
    lines += [console.table([("Parameter", "Value", "Std. error", "Status"), *rows]), ""]
    if result.errors:
        lines += [extract_card.error_report(result), ""]
    if result.rms is not None:
        lines.append(f"rms error {100 * result.rms:.3g} %")
    settings = METHODS[result.method].settings
    lines += [f"{notice.severity.capitalize()}: {with_options(notice.message, settings)}" for notice in result.warnings]
    return "\n".join(lines)
