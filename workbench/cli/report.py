"""`workbench report`: a project, or data files, as one HTML file or as PDF."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.cli.files import Reader, reader_options
from workbench.cli.hints import withheld_models
from workbench.cli.options import (
    FILE,
    facts_in,
    out_option,
    set_option,
    spelled,
    trust_option,
)
from workbench.data import Dataset, UserError
from workbench.data.quantity import parse_quantity
from workbench.document.consent import trusting
from workbench.document.filing import measurements_in, new_extraction
from workbench.document.importing import file_batch
from workbench.document.model_files import named_files
from workbench.document.project import SUFFIX, Project
from workbench.extraction import METHODS, split_assignments
from workbench.extraction.cards.registry import is_card_fit
from workbench.extraction.core.method import Progress
from workbench.extraction.extracting import refusal
from workbench.extraction.quality.limits import Limits as QualityLimits
from workbench.work.comparison.gather import extract_each
from workbench.work.report import Options, Report, check_name, compose, write_report
from workbench.work.report.summary import Limits

_NO_METHOD = "none"


@click.command()
@click.argument("paths", metavar="PROJECT|FOLDER|FILE...", nargs=-1, required=True, type=FILE)
@out_option("--output", "output", required=True, help="The report: .html or .pdf.")
@click.option("--title", default="", help="The report's title. By default, the name of the project or folder.")
@click.option("--method", help="For files: what to extract, or none. By default, the method that suits most of them.")
@set_option("For files: a setting of the method, a fact that they lack (L=0.25u), or a parameter to hold.")
@reader_options
@click.option(
    "--limit",
    "limits",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    help="A parameter's limits for the yield, in SI units. Either may be left out. May be repeated.",
)
@click.option(
    "--limits", "limits_file", metavar="FILE", type=FILE, help="Limits by which model cards pass or fail (.toml)."
)
@click.option(
    "--details", type=click.IntRange(0), default=Options.details, show_default=True, help="Devices shown with plots."
)
@click.option("--rows", type=click.IntRange(1), default=Options.rows, show_default=True, help="Rows of a long table.")
@trust_option
def command(
    paths: Sequence[Path],
    output: Path,
    title: str,
    method: str | None,
    assignments: dict[str, str],
    reader: Reader,
    limits: Sequence[str],
    details: int,
    rows: int,
    limits_file: Path | None = None,
) -> None:
    """Write a report as one HTML file or as PDF.

    A project (.pwb) is reported as it is, and is not changed. Files and folders are extracted device by device,
    or jointly if --method is a model card.
    """
    check_name(output)
    files.check_writable(output, paths)
    quality = QualityLimits.load(limits_file).texts() if limits_file else {}
    options = Options(title, details, rows, _limits(limits), quality=quality)
    with console.working() as progress:
        if not any(map(files.is_project, paths)):
            report = _of_files(paths, reader, method, assignments, options, progress)
        elif len(paths) > 1 or method or assignments or reader.customised:
            raise UserError("Name a project alone: other files, --method, --set, --pattern and --map are for files.")
        else:
            with Project.open(paths[0], read_only=True) as project:
                for message in withheld_models(project):
                    console.warning(message)
                report = compose(project, (), options, progress)
        write_report(report, output, progress)
    console.note(f"Wrote {output}.")


def _limits(texts: Sequence[str]) -> Limits:
    limits = {}
    for text in texts:
        name, _, ends = (part.strip() for part in text.partition("="))
        if not name or ends.count(":") != 1 or ends == ":":
            raise UserError(f"--limit: “{text}” is not NAME=LOW:HIGH, such as VTH=0.4:0.6 or SS=:90m.")
        low, high = (parse_quantity(end) if end.strip() else None for end in ends.split(":"))
        if low is not None and high is not None and low > high:
            raise UserError(f"--limit: the lower limit of {name} lies above the upper one.")
        limits[name.upper()] = low, high
    return limits


def _usual_method(datasets: Sequence[Dataset]) -> str:
    """Return the method that suits most files, and the first listed if several do. It never picks a card fit."""
    counts = {name: sum(map(m.offered, datasets)) for name, m in METHODS.items() if not is_card_fit(name)}
    if not counts[best := max(counts, key=counts.__getitem__)]:
        return _NO_METHOD
    console.note(f"Extracting {best}, which suits {counts[best]} of {len(datasets)} file(s). --method picks another.")
    return best


def _of_files(
    paths: Sequence[Path],
    reader: Reader,
    method: str | None,
    given: dict[str, str],
    options: Options,
    progress: Progress,
) -> Report:
    entries = reader.entries(paths)
    problems = [entry.problem for entry in entries if entry.problem]
    if not (datasets := [entry.data for entry in entries if entry.data is not None]):
        raise UserError(problems[0] if problems else f"There are no data files in {', '.join(map(str, paths))}.")
    for problem in problems:
        console.warning(f"Left out: {problem}")
    method = spelled(method) if method else _usual_method(datasets)
    settings, facts, hold = ({}, facts_in(given), {}) if method == _NO_METHOD else split_assignments(method, given)
    completed = [replace(e, data=reader.with_facts(e.data, facts)) for e in entries if e.data is not None]
    first = paths[0].resolve()
    title = options.title or (first if len(paths) == 1 else first.parent).name
    with tempfile.TemporaryDirectory() as folder, Project.create(Path(folder, f"files{SUFFIX}")) as project:
        added = measurements_in(project, file_batch(project, completed, None, progress))
        with project.edit("Extract"):
            # Files are on no wafer or die that the report could name.
            for device in project.find("device"):
                project.move(device.id, None)
            for id in _extractions(project, method, added, progress):
                project.update(id, {"settings": settings, "hold": hold})
        with trusting(named_files(method, settings)):
            return compose(project, (), replace(options, title=title, left_out=problems), progress)


def _extractions(project: Project, method: str, measurements: Sequence[int], progress: Progress) -> list[int]:
    if not is_card_fit(method):
        return [] if method == _NO_METHOD else extract_each(project, method, measurements, progress)
    if not (suitable := [id for id in measurements if METHODS[method].accepts(project.dataset(id))]):
        raise refusal(method, [*map(project.dataset, measurements)], f"None of these files suits {method}")
    return [new_extraction(project, method, suitable)]
