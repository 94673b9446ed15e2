"""`workbench extract`."""

from __future__ import annotations

import json
import statistics
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, extract_each, files, own_models
from workbench.cli.deembed import Dummies, dummy_options
from workbench.cli.extract_each import Request
from workbench.cli.files import Reader, read_all, reader_options
from workbench.cli.options import (
    FILE,
    json_option,
    set_option,
    spelled,
    with_options,
)
from workbench.data import Dataset, UserError
from workbench.data.folders import write_whole
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few
from workbench.extraction import METHODS
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.registry import CARD_MODELS, FOREIGN, is_card_fit
from workbench.extraction.cards.strategy.report import verify as verify_card
from workbench.extraction.core.card_export import write_card
from workbench.extraction.core.result import THRESHOLDS, ErrorRow, Notice, Result
from workbench.extraction.model_comparison import unsolved_words
from workbench.extraction.offers import offered_methods
from workbench.models.spice.names import check_name
from workbench.work.comparison.gather import Gathered
from workbench.work.comparison.gather_views import csv_file


@click.command()
@click.argument("method")
@click.argument("paths", metavar="FILE...", nargs=-1, type=FILE)
@set_option(
    "A setting, a fact or a constant bias that the files lack (L=0.25u, vd=0.05), or a parameter to hold (CPAR=0). "
    "May be repeated."
)
@reader_options
@dummy_options("--deembed")
@click.option("--card", metavar="OUT", type=FILE, help="Write the SPICE model card.")
@click.option("--name", metavar="NAME", help="The model's name in the card. By default dut.")
@extract_each.dialect_option
@click.option(
    "--write-back",
    metavar="FOLDER",
    type=FILE,
    help="With the method library, write a copy of its files that has the tuned numbers, and their diff.",
)
@click.option("--verify", is_flag=True, help="Run the fitted card in ngspice, and report its errors too.")
@json_option
@click.option("--each", is_flag=True, help="Extract each device and temperature by itself, and list the results.")
@click.option("--table", metavar="OUT.csv", type=FILE, help="With --each, write the results as a CSV table.")
@extract_each.jobs_option
def command(
    method: str,
    paths: Sequence[Path],
    assignments: dict[str, str],
    reader: Reader,
    card: Path | None,
    as_json: bool,
    each: bool,
    table: Path | None,
    verify: bool = False,
    jobs: int | None = None,
    name: str | None = None,
    dialect: str | None = None,
    write_back: Path | None = None,
    **deembedding: Any,
) -> None:
    """Extract model parameters from measurements.

    All files are fitted jointly, unless you add --each. A folder or a project (.pwb) gives every measurement in it
    that suits METHOD. `workbench list` names the methods, their settings and their parameters;
    without METHOD, those that suit the files are named. With dummies, S-parameters are de-embedded first.
    """
    first, method = Path(method), spelled(method)
    if method not in METHODS and first.exists():
        raise click.UsageError(_method_wanted([first, *paths], reader))
    if not paths:
        raise click.UsageError("Missing argument 'FILE...'.")
    dialect = extract_each.chosen_dialect(dialect, card, "--card", method, None if each else name)
    request = Request.of(method, assignments)
    dummies = Dummies(**deembedding) if any(deembedding.values()) else None
    request, reader.raw_wins = replace(request, dummies=dummies), bool(dummies)
    _check_outputs([*paths, *(dummies.paths.values() if dummies else ())], card, name, each, table)
    if verify and not is_card_fit(method):
        raise UserError(f"--verify runs the card of {', '.join([*CARD_MODELS, *FOREIGN])}, but not of {method}.")
    if method in FOREIGN:
        own_models.check_outputs(request, [card, table], write_back, each)
    elif write_back:
        raise UserError(f"--write-back copies the library of the method library, and {method} has none.")
    if verify and each:
        raise UserError("--verify runs one card, and --each gives one for each device. Leave out one of them.")
    # A folder often holds its dummies too.
    paths = [path for path in reader.expand(paths, method) if path in paths or not (dummies and dummies.include(path))]
    if not paths:
        raise UserError(f"Apart from the dummies, no file suits {method}.")

    if each:
        gathered = extract_each.extract_groups(request, extract_each.device_groups(request, paths, reader), jobs)
        try:
            if card and name:
                write_whole(card, extract_each.library(gathered, name, dialect))
        finally:
            _deliver(gathered, table, as_json)
        return
    conflicts: list[str] = []
    found = reader.datasets(paths, method, embedded=bool(dummies))
    datasets = [reader.with_facts(data, request.facts, conflicts.append) for data in found]
    with console.working() as progress:
        result = request.run(datasets, progress)
    result = replace(result, warnings=(*(Notice("fact-conflict", text) for text in conflicts), *result.warnings))
    if card and not result.card:
        raise UserError(f"{method} gives no model card for these data, so {card} was not written.")
    checked = None
    try:
        if card:
            write_card(result, card, name, dialect)
        if write_back:
            own_models.write_back(request, result, datasets, write_back)
        if verify and method in FOREIGN:
            checked = own_models.verified(request, result, datasets)
        elif verify:
            checked = _verified(request, result.card or "", datasets)
    finally:  # the fit is delivered even if the disk or ngspice then fails
        if as_json:
            whole = checked.to_json() if checked else {}
            extra = {"verified": _verified_json(whole)} if checked else {}
            print(json.dumps(result.to_json() | extra, allow_nan=False))
        else:
            print(_report(result, datasets))
            if checked:
                rms = "" if checked.rms is None else f": rms error {100 * checked.rms:.3g} %"
                print(f"\nThe card as ngspice runs it{rms}\n\n{_error_report(checked)}")
                for notice in (each for each in checked.warnings if each.code == "no-solution"):
                    print(f"Warning: {notice.message}")


def _method_wanted(paths: Sequence[Path], reader: Reader) -> str:
    """Return the message for a command line that begins with its files. It names the methods that suit them."""
    found: list[Dataset] = []
    for path in filter(files.is_project, paths):
        found += read_all(path, structures=False)
    if sources := [path for path in paths if path.exists() and not files.is_project(path)]:
        found += [entry.data for entry in reader.entries(sources) if entry.data is not None]
    likely, others = offered_methods(found)
    offer = f"These data suit {', '.join(likely)}" if likely else "None suits these data"
    offer += f"; less likely, {', '.join(others)}" if others else ""
    if found and not likely:
        columns = first_few(list(dict.fromkeys(name for data in found for name in data.columns)), 40)
        offer += f". Their columns are {columns}; if one has another name than usual, add --map OLD=NEW"
    return f"Name a method before the files. {offer}."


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
    if card and table and card.resolve() == table.resolve():
        raise UserError(f"--card and --table both name {card}. Give each a file of its own.")
    files.check_writable(card, paths)
    files.check_table(table, paths)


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


def _report(result: Result, datasets: Sequence[Dataset]) -> str:
    groups = {
        name: f"group {k}" for k, group in enumerate(result.trust.groups if result.trust else (), 1) for name in group
    }
    heading = ["Parameter", "Value", "Std. error", "Status", *["Trades off in"] * bool(groups)]
    rows = [
        (
            name,
            format_quantity(p.value, p.unit, 5),
            format_quantity(p.stderr, p.unit, 2),
            str(p.status),
            groups.get(name, ""),
        )[: len(heading)]
        for name, p in result.parameters.items()
        if p.value is not None or not result.errors  # a card leaves dozens to the simulator; the warnings name them
    ]
    names = f"{len(datasets)} files" if result.errors and datasets[3:] else ", ".join(data.name for data in datasets)
    lines = [f"{result.method} on {names}", ""]
    lines += [console.table([heading, *rows]), ""] if rows else []
    if result.errors:
        lines += [_error_report(result), ""]
    if result.rms is not None:
        lines.append(f"rms error {100 * result.rms:.3g} %")
    settings = METHODS[result.method].settings
    lines += [f"{notice.severity.capitalize()}: {with_options(notice.message, settings)}" for notice in result.warnings]
    return "\n".join(lines)


def _verified(request: Request, card: str, datasets: Sequence[Dataset]) -> Result:
    """The errors of the card as ngspice runs it, at the points that were fitted."""
    model, method = CARD_MODELS[request.method], METHODS[request.method]
    inputs = [data.flag_missing(method.uses(data)) for data in datasets if len(data)]
    return verify_card(model, gather(model, inputs, method.settings.parse(request.settings), request.hold), card)


def _verified_json(whole: dict[str, Any]) -> dict[str, Any]:
    return {"rms": whole["rms"], "errors": whole.get("errors", []), "warnings": whole["warnings"]}


def _shown(row: ErrorRow) -> tuple[float, str]:
    """An error and its unit: percent, decades for a logarithmic target, or mV for a threshold."""
    if row.target in THRESHOLDS:
        return 1e3 * row.absolute, "mV"
    return (row.absolute, "dec") if row.unit == "decades" else (100 * row.relative, "%")


def _error_report(result: Result) -> str:
    """A line per file and a column per target and region."""
    rows = result.errors
    built_in = CARD_MODELS.get(result.method)
    order = built_in.family.reported if built_in else [(row.region, row.target) for row in rows]
    columns = sorted({(r.target, r.region, _shown(r)[1]) for r in rows}, key=lambda c: order.index((c[1], c[0])))
    lines: list[tuple[str, str, dict[tuple[str, str], float]]] = []
    for row in rows:
        # Files in different folders may share a name.
        if not lines or lines[-1][:2] != (row.file, row.device) or (row.target, row.region) in lines[-1][2]:
            lines.append((row.file, row.device, {}))
        lines[-1][2][row.target, row.region] = _shown(row)[0]
    if len(lines) > 2:
        keys = [column[:2] for column in columns]
        lines.append(("Median", "", {k: statistics.median(c[k] for _, _, c in lines if k in c) for k in keys}))
    table = [
        ["rms error", "", *(f"{target} ({unit})" for target, _, unit in columns)],
        ["File", "Device", *(region for _, region, _ in columns)],
    ]
    for file, device, cells in lines:
        table.append(
            [file, device, *(f"{cells[c[:2]]:.{2 + (c[2] == 'dec')}f}" if c[:2] in cells else "" for c in columns)]
        )
    lost = (f"Unsolved, and counted as at least 100 %: {words}" for words in unsolved_words(rows))
    return "\n".join([console.table(table), *lost])
