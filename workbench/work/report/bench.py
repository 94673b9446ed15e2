"""The parts of a report that say how the data were taken: instruments, set-ups, corrections and raw data."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from workbench.data import UserError
from workbench.data.settings import Settings, SettingSpec
from workbench.document.corrections import raw_of
from workbench.document.deembedding import KIND as DEEMBEDDING
from workbench.document.deembedding import dummy_warnings
from workbench.document.derived import as_text
from workbench.document.project import Node, Project
from workbench.document.stages import STAGES
from workbench.extraction.core.method import Progress
from workbench.measurement.routines import ROUTINES
from workbench.work.report.blocks import Block, Cell, Heading, Table, Text, counted, limited
from workbench.work.report.scope import Scope, anchor

MORE_ROWS = "Select fewer items, or give `workbench report` more --rows, for the others."
_MOST_SETUPS = 24
_MOST_ORIGINS = 12  # inputs of a result that are listed under it
_RAW = "raw"
_WIRING = {"wiring": "Wiring", "pins": "Matrix pins", "bias_tee": "Bias tee"}
_CHECKSUM_DIGITS = 16
_PLAIN_ENDING = re.compile(r"^Measured [\d,]+ points?\.\s*")


@dataclass
class Setups:
    """The distinct set-ups, numbered from 1, and which of them each measurement used.

    `listed` has the number of each measurement in the list of raw data, which shows at most `rows`.
    """

    distinct: list[Mapping[str, Any]] = field(default_factory=list)
    numbers: dict[int, int] = field(default_factory=dict)
    listed: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, measurements: Sequence[Node], rows: int = 0) -> Setups:
        # Where the list is cut, the runs that did not end well must not be the ones to go.
        listed = {node.id: k for k, node in enumerate(sorted(measurements, key=_whole)[:rows], 1)}
        found, known = cls(listed=listed), dict[str, int]()
        for node in measurements:
            if setup := node.attrs.get("setup"):
                key = json.dumps([setup.get(k) for k in ("routine", "settings", "bench", "wiring", "bias_tee", "pins")])
                if key not in known:
                    found.distinct.append(setup)
                found.numbers[node.id] = known.setdefault(key, len(found.distinct))
        return found


def setting_rows(declared: type[Settings] | None, values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """With labels and units, where this version of the program knows the setting."""
    specs, rows = declared.specs() if declared else {}, []
    for key, value in values.items():
        spec = specs.get(key)
        plain = spec is None or isinstance(value, str) or spec.kind not in ("number", "numbers", "flag")
        if text := as_text(value) if plain or spec is None else spec.format(value):
            rows.append((_label(spec) if spec else key, text))
    return rows


def _label(spec: SettingSpec) -> str:
    """A form may say only "Gate" under the heading "Compliance"."""
    bare = spec.group == "Compliance" and "compliance" not in spec.label.lower()
    return f"{spec.label} compliance" if bare else spec.label


def in_pairs(rows: Sequence[tuple[str, str]]) -> Table:
    """Settings in two columns, to save pages."""
    half = (len(rows) + 1) // 2
    right = [*rows[half:], ("", "")]
    return Table(("Setting", "Value") * 2, [(*one, *other) for one, other in zip(rows[:half], right, strict=False)])


def bench_part(project: Project, scope: Scope, setups: Setups) -> Iterator[Block]:
    if not scope.measurements:
        return
    yield Heading("Bench and set-ups")
    groups: dict[tuple[str, str], list[Node]] = {}
    for node in scope.measurements:
        if setup := node.attrs.get("setup"):
            used = (
                f"{each.get('model')} at {each.get('address')}"
                for key in ("instruments", "station")
                for each in setup.get(key, ())
            )
            groups.setdefault((str(setup.get("bench", "")), "; ".join(used)), []).append(node)
    rows = [(*key, _identity(project, nodes), f"{len(nodes):,}") for key, nodes in groups.items()]
    yield from limited(("Bench", "Instruments", "Identity, as first recorded", "Runs"), rows, _MOST_SETUPS)
    if imported := len(scope.measurements) - len(setups.numbers):
        yield Text(
            f"Imported from files: {counted(imported, 'measurement')}. Their bench and set-up are known only as far "
            "as the files state them; see the origin of each result."
        )
    uses = Counter(setups.numbers.values())
    for number, setup in enumerate(setups.distinct[:_MOST_SETUPS], 1):
        routine = ROUTINES.get(setup.get("routine", ""))
        yield Heading(f"Set-up {number}: {routine.title if routine else setup.get('routine')}", 3, f"setup{number}")
        wiring = "".join(f" {label}: {as_text(setup[key])}." for key, label in _WIRING.items() if setup.get(key))
        yield Text(f"{counted(uses[number], 'run')} on “{setup.get('bench', '')}”.{wiring}", "muted")
        if settings := setting_rows(routine.settings if routine else None, setup.get("settings", {})):
            yield in_pairs(settings)
    if len(setups.distinct) > _MOST_SETUPS:
        yield Text(f"The first {_MOST_SETUPS} of {len(setups.distinct):,} set-ups.", "muted")


def _stated(project: Project, id: int, key: str) -> str:
    """Return an entry of a measurement's metadata as text. If it cannot be read, the table of raw data says why."""
    try:
        return as_text(project.dataset(id).meta.get(key) or None)
    except UserError:
        return ""


def _identity(project: Project, measurements: Sequence[Node]) -> str:
    return next(filter(None, (_stated(project, node.id, "INSTRUMENT") for node in measurements[:5])), "")


def corrections_part(project: Project, scope: Scope) -> Iterator[Block]:
    if scope.corrections:
        yield Heading("Calibration and de-embedding")
    for node in scope.corrections:
        attrs, stage = node.attrs, STAGES.get(node.attrs["kind"])
        yield Heading(node.name, 2, anchor(node.id))
        rows = [("Step", stage.title if stage else attrs["kind"]), ("Method", attrs["method"])]
        rows += setting_rows(None, attrs.get("settings", {}))
        if attrs.get("source") in project:
            rows.append(("Values from", project.path_of(attrs["source"])))
        yield Table((), [*rows, ("Applied to", counted(len(project.users(node.id)), "measurement"))])
        inputs = zip(attrs["roles"], attrs["inputs"], strict=False)
        used = [(role, *describe_input(project, id)) for role, id in inputs]
        if used:
            yield Table(("Used as", *INPUT_HEADER), used)
        try:
            if attrs["kind"] == DEEMBEDDING:
                yield from (Text(each, "caution") for each in dummy_warnings(project, attrs["method"], attrs["roles"]))
        except UserError as error:
            yield Text(str(error), "bad")


INPUT_HEADER = ("Raw data", "Passed through", "Time", "Checksum")


def describe_input(project: Project, id: int) -> tuple[str | Cell, ...]:
    """The cells under INPUT_HEADER."""
    if id not in project or (raw := raw_of(project, id)) not in project:
        return Cell("removed from the project", "bad"), "", "", ""
    steps: list[int] = []
    while (node := project.node(id)).kind == "corrected" and all(each in project for each in node.attrs["inputs"]):
        id, correction = node.attrs["inputs"]
        steps.insert(0, correction)
    passed = " → ".join(project.node(each).name for each in steps)
    through = Cell(passed, link=anchor(steps[0])) if steps else "–"
    return _name(project, project.node(raw)), through, _time(project, project.node(raw)), _checksum(project, raw)


def _name(project: Project, node: Node) -> Cell:
    return Cell(project.path_of(node.id) + " (virtual)" * bool(node.attrs.get("virtual")))


def _checksum(project: Project, id: int) -> str:
    return project.checksum(id)[:_CHECKSUM_DIGITS]


def _time(project: Project, node: Node) -> str:
    stated = _stated(project, node.id, "TIME")
    if not stated and node.attrs.get("state") == "imported":
        return "not stated"
    return as_text(stated or node.attrs.get("time")).replace("T", " ", 1)


def origin(project: Project, inputs: Sequence[int], setups: Setups, most: int) -> Iterator[Block]:
    """From these inputs back to the raw data, with their files or set-ups. Many are named only by their numbers."""
    if len(inputs) <= _MOST_ORIGINS or not all(id in project and raw_of(project, id) in setups.listed for id in inputs):
        rows = [(*describe_input(project, id), _source(project, id, setups)) for id in inputs]
        yield from limited((*INPUT_HEADER, "From"), rows, most, MORE_ROWS, dense=len(rows) > _MOST_ORIGINS)
        return
    groups: dict[str | Cell, list[int]] = {}
    for id in inputs:
        groups.setdefault(describe_input(project, id)[1], []).append(setups.listed[raw_of(project, id)])
    numbered = [(Cell(_spans(numbers), link=_RAW), passed) for passed, numbers in groups.items()]
    yield Table(("Raw data, by their numbers in the list of them", "Passed through"), numbered)


def _spans(numbers: Sequence[int]) -> str:
    """Return "1–4, 7" for 1, 2, 3, 4 and 7."""
    runs = ([n for _, n in own] for _, own in groupby(enumerate(sorted(set(numbers))), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _source(project: Project, id: int, setups: Setups) -> Cell:
    if id not in project or (raw := raw_of(project, id)) not in project:
        return Cell("")
    if number := setups.numbers.get(raw):
        return Cell(f"Set-up {number}", link=f"setup{number}")
    instrument = _stated(project, raw, "INSTRUMENT")
    return Cell("; ".join(filter(None, (as_text(project.node(raw).attrs.get("source")), instrument))))


def _whole(measurement: Node) -> bool:
    return measurement.attrs.get("state") in ("done", "imported") and not measurement.attrs.get("excluded")


def _compact(nodes: Sequence[Node], header: Sequence[str], rows: Sequence[Sequence[str | Cell]]) -> Iterator[Block]:
    """A long list has a number and one short line for each. What all of them share is said once."""
    columns = dict(zip(header, map(list, zip(*Table(header, rows).cells, strict=True)), strict=True))
    files = [Path(as_text(node.attrs.get("source"))) for node in nodes[: len(rows)]]
    if any(file.name and file.stem not in node.name for file, node in zip(files, nodes, strict=False)):
        columns["File"] = [Cell(file.name) for file in files]
    columns["Folder"] = [Cell(str(file.parent) if file.parent.name else "–") for file in files]
    same = {name: cells[0].text for name, cells in columns.items() if name != header[0] and len(set(cells)) == 1}
    if said := [f"{name}: {text}" for name, text in same.items() if text != "–"]:
        yield Text(f"All of these: {'; '.join(said)}.", "muted")
    columns = {name: cells for name, cells in columns.items() if name not in same}
    lines = [(str(k), *cells) for k, cells in enumerate(zip(*columns.values(), strict=True), 1)]
    yield Table(("", *columns), lines, dense=True)


def raw_part(project: Project, scope: Scope, setups: Setups, most: int, progress: Progress) -> Iterator[Block]:
    if not scope.measurements:
        return
    yield Heading("Raw data", anchor=_RAW)
    yield Text(
        f"A checksum is the first {_CHECKSUM_DIGITS} digits of the SHA-256 that the project keeps of a measurement's "
        "points, flags and metadata. Edit → Origin shows it whole.",
        "muted",
    )
    ordered = sorted(scope.measurements, key=_whole)
    rows: list[Sequence[str | Cell]] = []
    for node in ordered[:most]:
        progress(len(rows) / most, "Listing raw data")
        why = (node.attrs.get("excluded") or node.attrs).get("message") if not _whole(node) else ""
        text = ": ".join(filter(None, (node.attrs.get("state"), why)))
        state, points = Cell(text, "plain" if _whole(node) else "caution"), ""
        try:
            data = project.dataset(node.id)
            points = f"{len(data):,}" + (f", {flagged:,} flagged" if (flagged := int((~data.good).sum())) else "")
        except UserError as error:
            state = Cell(str(error), "bad")
        setup = _source(project, node.id, setups) if node.id in setups.numbers else "–"
        rows.append((_name(project, node), state, points, setup, _time(project, node), _checksum(project, node.id)))
    header = ("Measurement", "State", "Points", "Set-up", "Time", "Checksum")
    yield from _compact(ordered, header, rows) if len(rows) > _MOST_ORIGINS else [Table(header, rows)]
    if len(ordered) > most:
        yield Text(f"The first {most:,} of {len(ordered):,} rows, unfinished runs first. {MORE_ROWS}", "muted")
    notes: dict[str, list[int]] = {}
    for node in filter(_whole, scope.measurements):
        if note := _PLAIN_ENDING.sub("", node.attrs.get("message", "")):
            notes.setdefault(note, []).append(node.id)
    noted = [(note, f"{len(ids):,}", project.path_of(ids[0])) for note, ids in notes.items()]
    yield from limited(("Note at the end of a run", "Runs", "The first of them"), noted, _MOST_SETUPS)
