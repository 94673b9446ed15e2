"""Taking dummies and standards from the bench, a file or the project. A wizard has one `Sources`, and its pickers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtWidgets import QWidget

from workbench import formats
from workbench.data import UserError
from workbench.document import corrections
from workbench.document.filing import device_name, die_near, file_device, free_name
from workbench.document.project import Project
from workbench.document.tree import with_device
from workbench.measurement.device import Device
from workbench.measurement.job import Job, prepare
from workbench.measurement.routines import find_routine, role_of
from workbench.measurement.runner import Outcome
from workbench.rf.network import is_two_port
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.forms import LABEL_WIDTH, SettingsForm
from workbench.ui.common.preferences import kept_limits
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.common.widgets import Choice, button, column, label, refusal_in, row, say

ROUTINE = "s-standard"


@dataclass(frozen=True)
class Candidate:
    """A two-port measurement of the project. `kind` and `structure` are as stated, or else as guessed."""

    id: int
    title: str
    kind: str | None
    structure: str | None
    length: float | None = None


def _candidate(project: Project, measurement: int) -> Candidate:
    from workbench.rf.deembedding import guess_role

    node, device = project.node(measurement), project.ancestors(measurement)[-1]
    structure = device.attrs.get("structure")
    if structure is None and not node.attrs.get("setup"):
        named = re.search(r"(?<![a-z])(load|reflect|line|switch)", node.name.lower())
        structure = named[1].replace("switch", "switch-terms") if named else guess_role(project.dataset(measurement))
    title = with_device(device.name, node.name)
    if setup := node.attrs.get("setup"):
        title = device.name if setup.get("routine") == ROUTINE else title
        title += f", {node.attrs['time'][:19].replace('T', ' ')}"
    return Candidate(
        measurement, title, corrections.structure_kind(project, measurement), structure, device.attrs.get("L")
    )


def _candidates(project: Project, task: Task) -> list[Candidate]:
    nodes = [node for node in project.find("measurement") if node.attrs["state"] in ("done", "imported")]
    found = []
    for number, node in enumerate(nodes):
        task.progress(number / len(nodes), "Reading measurements")
        if corrections.is_network(project, node.id):
            found.append(_candidate(project, node.id))
    return found


def _import(project: Project, near: int | None, path: Path, device: Device) -> Candidate:
    if not is_two_port(data := formats.read(path)):
        raise UserError(f"{path.name} holds no two-port S-parameters.")
    attrs = {"kind": device.kind, "structure": device.structure, "L": device.L}
    with project.edit(f"Import {path.name}"):
        die = die_near(project, near)
        holder = project.add("device", free_name(project, die, path.stem), die, attrs)
        added = project.add_measurement(holder, data, path.name, str(path.absolute()))
        corrections.pass_through(project, added, virtual=data.virtual)
    return _candidate(project, added)


class Sources(QObject):
    """What a wizard's pickers share. Call `close` however the wizard ends: it stops a sweep that is running.

    `sweep` is the form of the sweep's settings, for the wizard to place. It starts as the project's last network
    measurement was made, except for `settings`. `lane` is free for the wizard's own work.
    """

    listed = Signal()
    busy_changed = Signal()

    def __init__(
        self, parent: QWidget, session: Session, control: BenchControl, settings: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(parent)
        self.session, self.control, self.project = session, control, session.project
        self.candidates: list[Candidate] = []
        self.lane = Lane("wizard", self)
        self.sweep: SettingsForm[Any] = SettingsForm(find_routine(ROUTINE).settings)
        setups = (node.attrs.get("setup") or {} for node in reversed(self.project.find("measurement")))
        last: dict[str, Any] = next((s["settings"] for s in setups if role_of(s) == "vna"), {})
        self.sweep.set_values({**last, **(settings or {})})
        self.measuring: SourcePicker | None = None
        self._run: int | None = None
        self.lane.busy_changed.connect(self.busy_changed)
        control.state_changed.connect(self.busy_changed)
        control.started.connect(self._started)
        control.finished.connect(self._finished)
        control.failed.connect(self._failed)
        control.lane.busy_changed.connect(self._bench_changed)
        self.lane.start(lambda task: _candidates(self.project, task), self._list, session.tell)

    @property
    def busy(self) -> bool:
        return self.lane.busy or self.measuring is not None

    def close(self) -> None:
        if self.measuring is not None:
            self.measuring = None
            self.control.stop()
        self.lane.close()

    def _list(self, found: list[Candidate]) -> None:
        self.candidates += found
        self.listed.emit()

    def _take(self, picker: SourcePicker, candidate: Candidate) -> None:
        self.candidates.append(candidate)
        picker.set_measurement(candidate.id)
        self.listed.emit()

    def load(self, picker: SourcePicker, path: Path) -> None:
        near, device = self.session.current, picker.device()
        picker.tell(f"Reading {path.name}…")
        self.lane.start(
            lambda _: _import(self.project, near, path, device),
            lambda candidate: self._take(picker, candidate),
            lambda error: picker.tell(str(error), "error"),
        )

    def measure(self, picker: SourcePicker) -> None:
        self.control.check_idle()
        probed = Device.parse(picker.device().dump() | kept_limits(picker.kind))
        job = prepare(ROUTINE, self.sweep.texts(), probed, self.control.bench)
        question = f"Put the probes on: {device_name(job.device)}. The outputs are off."
        if not self.control.is_virtual and not dialogs.confirm(picker, "Measure", question, "Measure"):
            return
        with self.project.edit("Add device"):
            device = file_device(self.project, die_near(self.project, self.session.place), job.device, bench=job.bench)
        self.measuring, self._run = picker, None
        picker.tell("Measuring…")
        self.control.measure(job, self.project, device, replace=False)

    def _started(self, measurement: int, _: Job) -> None:
        self._run = measurement

    def _finished(self, outcome: Outcome) -> None:
        if outcome.state != "done" or self._run is None:
            self._failed(outcome.message)
        elif (picker := self.measuring) is not None:
            self.measuring = None
            self._take(picker, _candidate(self.project, self._run))

    def _failed(self, message: str) -> None:
        if (picker := self.measuring) is not None:
            self.measuring = None
            picker.tell(message, "error")
            self.busy_changed.emit()

    def _bench_changed(self, busy: bool) -> None:
        if not busy:
            self._failed("Stopped before the sweep began.")


class SourcePicker(QWidget):
    """One dummy or standard. `measurement` is its id in the project, or None; `changed` says when that changes.

    `kind` is "dummy" or "standard". `length` is a line's extra length, and may be set at any time.
    """

    changed = Signal()

    def __init__(
        self, sources: Sources, kind: str, structure: str, title: str = "", length: float | None = None
    ) -> None:
        super().__init__()
        self._sources, self.kind, self.structure, self.length = sources, kind, structure, length
        self.measurement: int | None = None
        self._chosen = False
        self.title = label(title or structure.replace("-", " ").capitalize(), "heading")
        self.title.setFixedWidth(LABEL_WIDTH * 3 // 4)
        self.choice, self.note = Choice(picked=lambda: self.set_measurement(self.choice.currentData())), label()
        self.choice.setAccessibleName(self.title.text())
        self.choice.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.measure_button = button("Measure", self.measure, "Measure it now, on the bench")
        self.file_button = button("File…", self.open_file, "Read it from a file")
        line = row(self.title, (self.choice, 1), self.measure_button, self.file_button)
        self.note.setIndent(self.title.maximumWidth() + 6)
        self.setLayout(column(line, self.note, spacing=1))
        self.note.hide()
        sources.listed.connect(self._list)
        sources.busy_changed.connect(self._enable)
        self._list()

    def device(self) -> Device:
        return Device.parse({"kind": self.kind, "structure": self.structure, "L": self.length or None})

    def set_measurement(self, measurement: int | None, note: str = "") -> None:
        self._chosen = True
        self._show(measurement, note)

    def _show(self, measurement: int | None, note: str) -> None:
        self.tell(note)
        self.choice.setCurrentIndex(max(self.choice.findData(measurement), 0))
        if measurement != self.measurement:
            self.measurement = measurement
            self.changed.emit()

    def tell(self, text: str, role: str = "muted") -> None:
        say(self.note, text, role)

    def _matches(self, candidate: Candidate) -> bool:
        if candidate.structure != self.structure or candidate.kind not in (self.kind, None):
            return False
        known = candidate.length and self.length
        return self.structure != "line" or bool(known and abs((candidate.length or 0) - (self.length or 0)) < 1e-9)

    def _list(self) -> None:
        ordered = sorted(self._sources.candidates, key=lambda c: (not self._matches(c), c.structure is None, -c.id))
        none = "Choose from the project…" if ordered else "None in the project yet"
        self.choice.refill({None: none} | {each.id: each.title for each in ordered}, self.measurement)
        if not self._chosen and self.measurement is None and (matches := [c for c in ordered if self._matches(c)]):
            several = f"The latest of {len(matches)} that match. Check that it is the right one."
            self._show(matches[0].id, several if len(matches) > 1 else "Suggested from the project.")
        self._enable()

    def _enable(self) -> None:
        sources = self._sources
        mine = sources.measuring is self
        self.measure_button.setText("Stop" if mine else "Measure")
        self.measure_button.setEnabled(mine or not sources.control.busy)
        self.file_button.setEnabled(not mine)
        self.choice.setEnabled(not mine)

    def measure(self) -> None:
        with refusal_in(self.note):
            if self._sources.measuring is self:
                self._sources.control.stop()
            else:
                self._sources.measure(self)

    def open_file(self) -> None:
        endings = [e for entry in formats.FORMATS.values() if entry.can_read for e in entry.extensions]
        with refusal_in(self.note):
            for path in dialogs.files_to_open(self, f"File for: {self.title.text()}", {"Data": endings}):
                self._sources.load(self, path)
