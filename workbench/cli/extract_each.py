"""The extraction that a command line asks for, and `--each`: one for each device and temperature."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import click

from workbench.cli import console, files
from workbench.cli.deembed import Dummies
from workbench.cli.files import Reader, corrected
from workbench.cli.hints import with_hint
from workbench.cli.options import (
    with_options,
)
from workbench.data import Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.document.project import Project
from workbench.extraction import METHODS, extract, split_assignments
from workbench.extraction.core.card_export import card_text
from workbench.extraction.core.method import Progress
from workbench.extraction.core.result import Notice, Parameter, Result, Status
from workbench.extraction.extracting import refusal
from workbench.formats.file_names import device_in_name
from workbench.models.spice.dialects import DIALECTS, dialect_for
from workbench.models.spice.names import legal_name
from workbench.rf.network import is_two_port
from workbench.work.comparison.gather import DeviceRow, Gathered, Place, by_conditions, facts_of, plan_each
from workbench.work.comparison.gather_views import FACT_TITLES, fact_text
from workbench.work.pool import Failure, run_jobs

_Group = tuple[DeviceRow, list[Dataset]]
_MOST_COLUMNS = 12

jobs_option = click.option(
    "--jobs", metavar="N", type=click.IntRange(1), help="How many devices to extract at once. By default one per core."
)
dialect_option = click.option(
    "--dialect",
    type=click.Choice(list(DIALECTS), case_sensitive=False),
    help="The simulator to write for. By default ngspice, but Spectre for .scs, HSPICE for .hsp and Xyce for .xyce.",
)


@dataclass(frozen=True)
class Request:
    """A method with what `--set` gives it, and the dummies that de-embed its data first."""

    method: str
    settings: dict[str, Any]
    facts: dict[str, Any]
    hold: dict[str, float]
    dummies: Dummies | None = None

    @classmethod
    def of(cls, method: str, assignments: Mapping[str, str]) -> Request:
        return cls(method, *split_assignments(method, assignments))

    def deembedded(self, datasets: Sequence[Dataset]) -> list[Dataset]:
        """Return the data as the method gets them."""
        if not (dummies := self.dummies):
            return list(datasets)
        if not any(map(is_two_port, datasets)):
            names = ", ".join(data.name for data in datasets)
            raise UserError(f"Dummies de-embed two-port S-parameters, and there are none in {names}.")
        return [dummies.remove_from(data) if is_two_port(data) else data for data in datasets]

    def run(self, datasets: list[Dataset], progress: Progress) -> Result:
        datasets = self.deembedded(datasets)
        doubts = [Notice(*finding) for finding in self.dummies.warnings] if self.dummies else []
        try:
            result = extract(self.method, datasets, self.settings, hold=self.hold, progress=progress)
        except UserError as error:
            for doubt in doubts:  # a bad dummy is the likely cause
                console.warning(doubt.message)
            if type(error) is UserError:
                raise UserError(with_options(str(error), METHODS[self.method].settings)) from None
            raise
        return replace(result, warnings=(*doubts, *result.warnings))


def extract_groups(request: Request, groups: Sequence[_Group], workers: int | None = None) -> Gathered:
    """Extract from each group, and return a row for each, in their order."""
    rows = [row for row, _ in groups]
    jobs = [(number, datasets) for number, (_, datasets) in enumerate(groups) if datasets]
    with (
        console.working() as progress,
        closing(run_jobs(partial(_extracted, request), jobs, len(jobs), progress, None, workers)) as ended,
    ):
        for (number, datasets), value in ended:
            result, problem = (None, value.message) if isinstance(value, Failure) else (value, "")
            facts, virtual = facts_of(datasets), any(data.virtual for data in datasets)
            rows[number] = replace(rows[number], facts=facts, virtual=virtual, result=result, problem=problem)
    return Gathered(request.method, tuple(rows))


def _extracted(request: Request, job: tuple[int, list[Dataset]], progress: Progress) -> Result:
    try:
        return replace(request.run(job[1], progress), plots=())
    except UserError as error:
        raise UserError(with_hint(error, each=True)) from None


def device_groups(request: Request, paths: Sequence[Path], reader: Reader) -> list[_Group]:
    """Files are of one device if they are in one folder, and their names differ only in set-up and temperature."""
    method, complete = request.method, partial(reader.with_facts, facts=request.facts)
    groups: list[_Group] = []
    devices: dict[tuple[Path, str], list[Dataset]] = {}
    for path in paths:
        try:
            if files.is_project(path):
                groups += [
                    (row, [complete(reader.with_biases(data)) for data in found])
                    for row, found in _in_project(request, path)
                ]
            else:
                found = reader.suitable(path, method)
                name = device_in_name(path, reader.choices.pattern)
                devices.setdefault((path.resolve().parent, name), []).extend(map(complete, found))
        except UserError as error:
            groups.append((DeviceRow(Place(path.name), {}, problem=with_hint(error)), []))
    folders = {folder for folder, _ in devices}
    distinct = len({folder.name for folder in folders}) == len(folders)
    for (folder, name), datasets in devices.items():
        die = Place(folder.name if distinct else str(folder)) if len(folders) > 1 else None
        # A device with nothing that suits keeps its data, so that the extraction says what is wrong with them.
        suitable = [data for data in datasets if METHODS[method].accepts(data)]
        for data in datasets:
            if suitable and not METHODS[method].accepts(data):
                console.warning(f"Left out: {with_hint(refusal(method, [data]))}")
        kept = suitable or datasets
        groups += [
            (DeviceRow(Place(name), {}, die), [kept[k] for k in ks]) for ks in by_conditions(dict(enumerate(kept)))
        ]
    return [group for group in groups if not METHODS[method].passes_over(group[1])] or groups


def _in_project(request: Request, path: Path) -> list[_Group]:
    method, embedded = request.method, bool(request.dummies)
    with Project.open(path, read_only=True) as project:
        measurements = [node.id for node in project.find("measurement")]
        if not (rows := plan_each(project, method, measurements)):
            raise refusal(method, [*map(project.dataset, measurements)], f"No measurement in {path} suits {method}")
        return [(row, [corrected(project, each, embedded=embedded) for each in row.inputs]) for row in rows]


def _places(rows: Sequence[DeviceRow]) -> list[str]:
    """Return the kinds of place that tell these rows apart."""
    return [kind for kind in ("wafer", "die") if len({getattr(row, kind) for row in rows}) > 1] + ["device"]


def chosen_dialect(dialect: str | None, out: Path | None, option: str, method: str | None, name: str | None) -> str:
    """Return the dialect of the file that `option` names. Refuse, before any fit, one that lacks the method's model."""
    if dialect and not out:
        raise UserError(f"--dialect says for which simulator {option} writes. Add {option}.")
    (target := dialect_for(dialect, out)).check(method or "", name)
    return target.name


def library(table: Gathered, name: str, dialect: str | None = None) -> str:
    """The cards of all devices in one text. Each is named after `name`, its device and what else tells it apart."""
    done = [(row, row.result) for row in table.rows if row.result and row.result.card]
    if not done:
        raise UserError(f"{table.method} gives no model card for these data, so none was written.")
    if any(result.own_model for _, result in done):
        raise UserError("A start card takes one set of values, and --each gives one for each device. Leave out --each.")
    places = _places([row for row, _ in done])
    temperatures = {row.facts.get("TEMP") for row, _ in done}
    cards: dict[str, str] = {}
    for row, result in done:
        words = [name, *(place.name for kind in places if (place := getattr(row, kind)))]
        if len(temperatures) > 1 and (temp := row.facts.get("TEMP")) is not None:
            words.append(f"{temp:g}C")
        stem = legal_name("_".join(words))
        free = next(each for k in count(1) if (each := stem if k == 1 else f"{stem}_{k}").lower() not in cards)
        cards[free.lower()] = card_text(result, free)
    return dialect_for(dialect).translated("\n".join(cards.values()))


def to_json(table: Gathered) -> dict[str, Any]:
    devices = [
        {
            "wafer": row.wafer and row.wafer.name,
            "die": row.die and row.die.name,
            "device": row.device.name,
            "facts": dict(row.facts),
            "result": row.result and row.result.to_json(),
            "error": row.problem or None,
        }
        for row in table.rows
    ]
    return {"method": table.method, "devices": devices}


def report(table: Gathered) -> str:
    """The devices that have a result, and their warnings."""
    done, facts, parameters = [row for row in table.rows if row.result], table.facts, list(table.parameters)
    if abridged := len(parameters) > _MOST_COLUMNS:
        parameters = [name for name in parameters if METHODS[table.method].parameter(name)]
    places = _places(done)
    lines = [[*map(str.title, places), *(FACT_TITLES[key] for key in facts), *parameters]]
    for row in done:
        names = [place.name if (place := getattr(row, kind)) else "" for kind in places]
        known = [fact_text(key, row.facts.get(key)) for key in facts]
        lines.append([*names, *known, *(_value(row.parameter(name)) for name in parameters)])
    warnings = [
        f"{w.severity.capitalize()}: {row.title}: {with_options(w.message, METHODS[row.result.method].settings)}"
        for row in done
        if row.result
        for w in row.result.warnings
    ]
    notes = ["--table and --json give all the parameters."] * abridged + warnings
    return "\n".join([console.table(lines), *[""] * bool(notes), *notes])


def _value(p: Parameter | None) -> str:
    if p is None:
        return ""
    error = "" if p.stderr is None or p.status == Status.FIXED else f" ± {format_quantity(p.stderr, p.unit, 2)}"
    return format_quantity(p.value, p.unit) + error + ("" if p.status == Status.OK else f" ({p.status})")
