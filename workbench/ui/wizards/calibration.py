"""The calibration wizard and its pages: method, standards and verdict. Only Finish stores a calibration."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QMenu, QRadioButton, QWidget

from workbench import formats
from workbench.data import UserError
from workbench.document import corrections
from workbench.document.filing import die_near, free_name
from workbench.document.project import Project
from workbench.rf.calibration import Verification, solve, verify
from workbench.rf.kits import KITS
from workbench.rf.standards import CHECK, METHODS, SWITCH, Kit, Method, Standard, correction_state, joined_switch_terms
from workbench.ui.bench.control import BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.named import list_named
from workbench.ui.common.preferences import keep, recall
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Latest, Task
from workbench.ui.common.widgets import (
    button,
    column,
    label,
    menu_button,
    panel,
    refusal_in,
    row,
    say,
    scrolled,
    tab_bar,
)
from workbench.ui.plots.view import PlotView
from workbench.ui.wizards.frame import Page, Wizard
from workbench.ui.wizards.sources import SourcePicker, Sources

_KIND = "calibration"
_HINTS = {
    "short": "put both probes on the shorts",
    "open": "put both probes on the opens, or lift them",
    "load": "put both probes on the loads",
    "thru": "put the probes on the two ends of the thru",
    "reflect": "put both probes on the reflects, which must be alike",
    "line": "put the probes on the two ends of this line",
}
_SIDE = 330
_VIRTUAL_LENGTHS = {"line": 2e-3, CHECK: 3.3e-3}


def _solve(project: Project, method: str, kit: Kit, roles: Mapping[str, int], task: Task) -> _Solved:
    standards = corrections.inputs_for(project, _KIND, roles)
    virtual = [data.virtual for data in standards.values()]
    if any(virtual) and not all(virtual):
        raise UserError("Some of these standards come from the virtual bench and some do not. They cannot be mixed.")
    calibration = solve(method, standards, kit)
    raw: list[int] = []
    unstated: list[int] = []
    for each in corrections.targets(project, _KIND):
        task.progress(1.0, "Looking for raw measurements")
        data, stages = project.dataset(each), [node.attrs["stage"] for node in corrections.chain(project, each)]
        if each in roles.values() or _KIND in stages or data.virtual != any(virtual):
            continue
        try:
            calibration.apply(data)
        except UserError:
            continue
        (raw if correction_state(data) else unstated).append(each)
    return _Solved(verify(calibration), any(virtual), kit.second_tier, raw, unstated)


class CalibrationWizard(Wizard):
    def __init__(self, parent: QWidget, session: Session, control: BenchControl) -> None:
        super().__init__(parent, "Calibrate the network analyzer")
        self._session, self._kit = session, Kit()
        self.sources = Sources(self, session, control, {"correction": "off"})
        self._solution, self._solving = Latest(self.sources.lane), False
        self.methods, self.standards, self.verdict = _MethodPage(), _StandardsPage(self.sources), _VerdictPage()
        self.set_pages(self.methods, self.standards, self.verdict)
        self.sources.busy_changed.connect(self.enable)
        self.standards.changed.connect(self._standards_changed)
        self.pages.currentChanged.connect(self._standards_changed)
        session.replaced.connect(self.reject)

    @property
    def analyzer_correction(self) -> str:
        """The setting of the analyzer's own correction that later runs need."""
        return "keep" if self._kit.second_tier else "off"

    def _standards_changed(self) -> None:
        """Cancel the solution that is under way, since it is for other standards."""
        self._solution.drop()
        self._solving = False
        say(self.problem, "")
        self.enable()

    def enable(self) -> None:
        super().enable()
        self.back_button.setEnabled(self.page is not self.methods and self.sources.measuring is None)
        self.standards.setEnabled(not (self.sources.lane.busy and self._solving))

    def go_on(self) -> None:
        if self.page is self.methods and (kit := self.methods.kit()) is not None:
            self._kit = kit
            self.standards.set_up(self.methods.method, kit)
            super().go_on()
        elif self.page is self.standards:
            self._start_solving()
        elif self.page is self.verdict:
            self._finish()

    def _start_solving(self) -> None:
        given = (self.sources.project, self.methods.method.name, self._kit, self.standards.roles)

        def solved(result: _Solved) -> None:
            self.verdict.show_solved(result)
            Wizard.go_on(self)

        def failed(error: Exception) -> None:
            self._standards_changed()
            say(self.problem, str(error), "error")

        self._solution.start(lambda task: _solve(*given, task), solved, failed)
        self._solving = True
        say(self.problem, "Solving…", "muted")
        self.enable()

    def _finish(self) -> None:
        method, project = self.methods.method, self.sources.project
        roles = {role: each for role, each in self.standards.roles.items() if role != CHECK}
        settings = {key: value for key, value in self._kit.dump().items() if key in method.keys}
        with refusal_in(self.problem):
            name, chosen = f"{method.title} calibration", self.verdict.chosen
            added = corrections.add_correction(project, _KIND, method.name, roles, settings, apply_to=chosen, name=name)
            self._session.select([added])
            self.accept()

    def done(self, result: int) -> None:
        self.sources.close()
        super().done(result)


class _MethodPage(Page):
    """It opens on the method and the definitions that were used last."""

    def __init__(self) -> None:
        super().__init__("Method", "Choose the method, and say what is known about its standards.")
        self._last, self.note = recall("calibration", dict[str, Any]()), label()
        self.kits = menu_button("Kits", self._list_kits, "Take the definitions of a saved kit, or save these")
        self.buttons = {name: QRadioButton(method.title) for name, method in METHODS.items()}
        self.forms: dict[str, SettingsForm[Kit]] = {}
        self._forms, self._about = column(), label(role="muted")
        choices = column(label("Method", "heading"))
        for name, method in METHODS.items():
            (summary := label(method.summary, "muted")).setContentsMargins(22, 0, 12, 8)
            choices.addWidget(self.buttons[name])
            choices.addWidget(summary)
            self.buttons[name].clicked.connect(self._show)
        choices.addStretch(1)
        heading = row((label("Definitions of the standards", "heading"), 1), self.kits)
        side = column(heading, self._about, self.note, (scrolled(column(self._forms, None, margin=(0, 0, 4, 0))), 1))
        self.setLayout(row(choices, panel(side, _SIDE + 140)))
        self.buttons.get(str(self._last.get("method")), self.buttons["solt"]).setChecked(True)
        self._show()

    @property
    def method(self) -> Method:
        return next(METHODS[name] for name, each in self.buttons.items() if each.isChecked())

    def _show(self) -> None:
        if (name := self.method.name) not in self.forms:
            self.forms[name] = form = SettingsForm(Kit, self.method.keys, blank="not given", eager=True)
            self._forms.addWidget(form)
            if isinstance(last := self._last.get(name), dict):
                form.set_values({key: text for key, text in last.items() if key in self.method.keys})
        say(self.note, "")
        for each, form in self.forms.items():
            form.setVisible(each == name)
        ideal = "Take them from the data of your probes and substrate. The defaults are ideal standards."
        lengths = "Its length is optional, and gives permittivity and loss."
        lengths = f"There is one line. {lengths}" if self.method.name == "trl" else "List lengths as 450u; 900u; 1.8mm."
        lines = f"{lengths} The reference planes lie at the centre of the thru."
        self._about.setText(lines if self.method.has_lines else ideal)

    def _list_kits(self, menu: QMenu) -> None:
        list_named(menu, self, KITS, self._take_kit, self.forms[self.method.name].texts, self._attempt)

    def _take_kit(self, name: str, kit: Mapping[str, Any]) -> None:
        self.forms[self.method.name].set_values(self.method.settings_from(kit))
        say(self.note, f"These are the definitions of “{name}”.", "muted")

    def _attempt(self, command: Callable[..., object], *arguments: object) -> None:
        with refusal_in(self.note):
            command(*arguments)

    def kit(self) -> Kit | None:
        """Return the standards' definitions. If they are not valid, show why and return None."""
        form = self.forms[self.method.name]
        if (kit := form.value()) is not None:
            try:
                self.method.standards(kit)
            except UserError as error:
                form.mark(error)
                return None
            keep("calibration", self._last | {"method": self.method.name, self.method.name: form.texts()})
        return kit


class _Picker(SourcePicker):
    def __init__(self, sources: Sources, standard: Standard) -> None:
        super().__init__(sources, "standard", standard.structure, standard.title, standard.length)
        self._standard = standard
        self.title.setFixedWidth(116)
        self.note.setIndent(122)

    @property
    def suggested(self) -> bool:
        return self.measurement is not None and not self._chosen

    def measure(self) -> None:
        """Measure the standard. The virtual bench needs a line's length even if the calibration does not."""
        if self._sources.control.is_virtual and self.structure == "line":
            self.length = self._standard.length or _VIRTUAL_LENGTHS[self._standard.role]
        super().measure()
        self.length = self._standard.length


class _StandardsPage(Page):
    """The page of the standards. It keeps them through a change of method, so none is measured twice."""

    changed = Signal()

    def __init__(self, sources: Sources) -> None:
        super().__init__("Standards", "")
        self._sources = sources
        self.pickers: dict[str, _Picker] = {}
        self._made: dict[Standard, _Picker] = {}
        self._required: list[Standard] = []
        self.hint = label()
        self._needed, self._switch, self._check = column(), column(), column()
        self.pair_button = button("Two one-port files…", self._open_pair, "The forward term, then the reverse one")
        about = label("Switch terms correct for the idle port. A file has forward as S21 and reverse as S12.", "muted")
        self._switch_part = panel(column(row((about, 1), self.pair_button), self._switch))
        advice = label("Optional: a passive device that is none of the standards, to test the result.", "muted")
        body = column(self._needed, self._switch_part, advice, self._check, None, margin=(0, 0, 12, 0), spacing=10)
        same = label("For standards measured now. Devices must then use the same frequencies.", "muted")
        side = scrolled(column(label("Sweep", "heading"), same, sources.sweep, None), _SIDE)
        self.setLayout(row(column(self.hint, scrolled(body)), side))
        self.changed.connect(self._lead)

    def set_up(self, method: Method, kit: Kit) -> None:
        sweep, self.subtitle = self._sources.sweep, f"Measure or load the standards of {method.title}."
        sweep.set_values(sweep.texts() | {"correction": "keep" if kit.second_tier else "off"})
        sweep.fields["correction"].setEnabled(False)
        for picker in self.pickers.values():
            picker.hide()
        self._required, self.pickers = method.standards(kit), {}
        places = [(standard, self._needed) for standard in self._required]
        places += [(Standard(SWITCH, SWITCH, "Switch terms"), self._switch)] * method.switch_terms
        for standard, layout in [*places, (Standard(CHECK, "line", "Check device"), self._check)]:
            if standard not in self._made:
                picker = _Picker(self._sources, standard)
                picker.changed.connect(self.changed)
                self._made[standard] = picker
            self.pickers[standard.role] = picker = self._made[standard]
            layout.removeWidget(picker)
            layout.addWidget(picker)
            picker.show()
        self._switch_part.setVisible(method.switch_terms)
        if method.switch_terms:
            # The drivers read S-parameters, not the ratio of two receivers that a switch term is.
            self.pickers[SWITCH].measure_button.setVisible(self._sources.control.is_virtual)
        self._lead()

    @property
    def roles(self) -> dict[str, int]:
        return {role: picker.measurement for role, picker in self.pickers.items() if picker.measurement is not None}

    @property
    def missing(self) -> list[Standard]:
        return [standard for standard in self._required if standard.role not in self.roles]

    def is_complete(self) -> bool:
        return not (self._sources.busy or self.missing)

    def _lead(self) -> None:
        if missing := self.missing:
            number, first = len(self._required) - len(missing) + 1, missing[0]
            step = f"Standard {number} of {len(self._required)}, {first.title}: {_HINTS[first.structure]}"
            say(self.hint, f"{step}. Then press Measure. Or take it from a file or the project.")
        elif any(picker.suggested for picker in self.pickers.values()):
            advice = "Measure them again if cables, probes or sweep have changed."
            say(self.hint, f"Earlier standards are suggested. {advice}")
        elif SWITCH in self.pickers and SWITCH not in self.roles:
            say(self.hint, "All standards are in. Add the switch terms, unless the readings are free of them.")
        else:
            say(self.hint, "All standards are in. Next solves the calibration.", "good")

    def _open_pair(self) -> None:
        sources, picker, paths = self._sources, self.pickers[SWITCH], list[Path]()
        for way in ("Forward", "Reverse"):
            if not (chosen := dialogs.files_to_open(self, f"{way} switch term", {"One-port data": [".s1p"]})):
                return
            paths.append(chosen[0])
        project, near = sources.project, sources.session.current

        def work(_: object) -> int:
            data = joined_switch_terms(*map(formats.read, paths))
            with project.edit("Import switch terms"):
                die = die_near(project, near)
                attrs = {"kind": "standard", "structure": SWITCH}
                device = project.add("device", free_name(project, die, "Switch terms"), die, attrs)
                return project.add_measurement(device, data, data.name, str(paths[0].absolute()))

        def done(measurement: int) -> None:
            picker.choice.addItem(project.node(measurement).name, measurement)
            picker.set_measurement(measurement, f"From {paths[0].name} and {paths[1].name}.")

        sources.lane.start(work, done, lambda error: picker.tell(str(error), "error"))


@dataclass(frozen=True)
class _Solved:
    """A solved calibration. It fits the measurements in `raw`, and those in `unstated` if they are raw too."""

    report: Verification
    virtual: bool
    second_tier: bool
    raw: Sequence[int]
    unstated: Sequence[int]


class _VerdictPage(Page):
    def __init__(self) -> None:
        super().__init__("Verify", "See how far the calibration can be trusted. Only Finish stores it.")
        self._solved: _Solved | None = None
        self.verdict, self.warnings, self.findings = label(role="heading"), label(), label()
        self._caveat, self._after = label(role="muted"), label()
        self.raw, self.unstated = QCheckBox(), QCheckBox()
        self.tabs, self._reading = tab_bar(), label(" ", "muted")
        self.tabs.currentChanged.connect(self._draw)
        words = column(self.verdict, self.warnings, self.findings, self._caveat, None, margin=(0, 0, 10, 0), spacing=10)
        self._plot = column(self.tabs, self._reading, spacing=0)
        self.setLayout(column((row(scrolled(words, _SIDE), self._plot), 1), self._after, self.raw, self.unstated))

    @cached_property
    def view(self) -> PlotView:
        """The plot, which is made at its first use so that the wizard opens sooner."""
        self._plot.insertWidget(1, view := PlotView(), 1)
        view.cursor_read.connect(self._reading.setText)
        return view

    def show_solved(self, solved: _Solved) -> None:
        self._solved, report = None, solved.report
        self.verdict.setText(report.verdict)
        say(self.warnings, "\n\n".join(message for _, message in report.warnings), "error")
        self.findings.setText("\n\n".join(report.findings))
        self._caveat.setText(report.caveat)
        self._after.setText(
            "After Finish, new S-parameters are corrected as they arrive. Measure them at the same frequencies, "
            f"with the analyzer's own correction {'on' if solved.second_tier else 'off'}."
        )
        self.raw.setText(f"Also correct the {len(solved.raw)} uncalibrated measurement(s) in the project")
        self.unstated.setText(f"Also correct the {len(solved.unstated)} file(s) that do not say whether they are raw")
        for box, items in ((self.raw, solved.raw), (self.unstated, solved.unstated)):
            box.setVisible(bool(items))
            box.setChecked(box is self.raw)
        while self.tabs.count():
            self.tabs.removeTab(0)
        for plot in report.plots:
            self.tabs.addTab(plot.title)
        self._solved = solved
        self._draw()

    @property
    def chosen(self) -> list[int]:
        """The measurements to correct now."""
        assert self._solved is not None
        return [*self._solved.raw] * self.raw.isChecked() + [*self._solved.unstated] * self.unstated.isChecked()

    def _draw(self) -> None:
        if self._solved is not None:
            self.view.show_plot(self._solved.report.plots[self.tabs.currentIndex()], self._solved.virtual)
