"""The pages of the calibration wizard."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QRadioButton, QTabBar, QWidget

from workbench import formats
from workbench.data import UserError
from workbench.document.filing import die_near, free_name
from workbench.rf.calibration import Verification
from workbench.rf.standards import CHECK, METHODS, SWITCH, Kit, Method, Standard, joined_switch_terms
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.widgets import button, column, label, panel, row, say, scrolled
from workbench.ui.plots.view import PlotView
from workbench.ui.wizards.sources import SourcePicker, Sources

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


class MethodPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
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
        side = panel(column(label("Definitions of the standards", "heading"), self._about, self._forms, None))
        side.setFixedWidth(_SIDE + 140)
        self.setLayout(row(choices, side))
        self.buttons["solt"].setChecked(True)
        self._show()

    @property
    def method(self) -> Method:
        return next(METHODS[name] for name, each in self.buttons.items() if each.isChecked())

    def _show(self) -> None:
        if (name := self.method.name) not in self.forms:
            self.forms[name] = form = SettingsForm(Kit, self.method.keys, blank="not given")
            form.edited.connect(form.value)
            self._forms.addWidget(form)
        for each, form in self.forms.items():
            form.setVisible(each == name)
        if not self.method.has_lines:
            self._about.setText(
                "Take them from the data of your probes and substrate. The defaults are ideal standards."
            )
            return
        lengths = "Its length is optional, and gives permittivity and loss."
        lengths = f"There is one line. {lengths}" if self.method.name == "trl" else "List lengths as 450u; 900u; 1.8mm."
        self._about.setText(f"{lengths} The reference planes lie at the centre of the thru.")

    def kit(self) -> Kit | None:
        """The definitions; or None, with the reason shown."""
        form = self.forms[self.method.name]
        if (kit := form.value()) is not None:
            try:
                self.method.standards(kit)
            except UserError as error:
                form.mark(error)
                return None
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
        """The virtual bench has to be told a length even where the calibration needs none."""
        if self._sources.control.is_virtual and self.structure == "line":
            self.length = self._standard.length or _VIRTUAL_LENGTHS[self._standard.role]
        super().measure()
        self.length = self._standard.length


class StandardsPage(QWidget):
    """Pickers outlive a change of method, so nothing has to be measured twice."""

    changed = Signal()

    def __init__(self, sources: Sources) -> None:
        super().__init__()
        self._sources = sources
        self.pickers: dict[str, _Picker] = {}
        self._made: dict[Standard, _Picker] = {}
        self._required: list[Standard] = []
        self.hint = label()
        self._needed, self._switch, self._check = column(), column(), column()
        self.pair_button = button("Two one-port files…", self._open_pair, "The forward term, then the reverse one")
        about = label("Switch terms correct for the idle port. A file has forward as S21 and reverse as S12.", "muted")
        (line := row(about, self.pair_button)).setStretch(0, 1)
        self._switch_part = panel(column(line, self._switch))
        advice = label("Optional: a passive device that is none of the standards, to test the result.", "muted")
        body = column(self._needed, self._switch_part, advice, self._check, None)
        body.setSpacing(10)
        body.setContentsMargins(0, 0, 12, 0)
        same = label("For standards measured now. Devices must then use the same frequencies.", "muted")
        side = scrolled(column(label("Sweep", "heading"), same, sources.sweep, None))
        side.setFixedWidth(_SIDE)
        self.setLayout(row(column(self.hint, scrolled(body)), side))
        self.changed.connect(self._lead)

    def set_up(self, method: Method, kit: Kit) -> None:
        sweep = self._sources.sweep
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

    def _lead(self) -> None:
        if missing := self.missing:
            number, first = len(self._required) - len(missing) + 1, missing[0]
            step = f"Standard {number} of {len(self._required)}, {first.title}: {_HINTS[first.structure]}"
            say(self.hint, f"{step}. Then press Measure. Or take it from a file or the project.")
        elif any(picker.suggested for picker in self.pickers.values()):
            say(
                self.hint,
                "Earlier standards are suggested. Measure them again if cables, probes or sweep have changed.",
            )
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
class Solved:
    """`raw` and `unstated` are the project's measurements that it fits, by what they say of their correction."""

    report: Verification
    virtual: bool
    second_tier: bool
    raw: Sequence[int]
    unstated: Sequence[int]


class VerdictPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._solved: Solved | None = None
        self.verdict, self.warnings, self.findings = label(role="heading"), label(), label()
        self._caveat, self._after = label(role="muted"), label()
        self.raw, self.unstated = QCheckBox(), QCheckBox()
        self.tabs, self._reading = QTabBar(expanding=False), label(" ", "muted")
        self.tabs.currentChanged.connect(self._draw)
        (words := column(self.verdict, self.warnings, self.findings, self._caveat, None)).setSpacing(10)
        (side := scrolled(words)).setFixedWidth(_SIDE)
        words.setContentsMargins(0, 0, 10, 0)
        self._plot = column(self.tabs, self._reading)
        self._plot.setSpacing(0)
        self.setLayout(whole := column(row(side, self._plot), self._after, self.raw, self.unstated))
        whole.setStretch(0, 1)

    @cached_property
    def view(self) -> PlotView:
        """The plot, which is made at its first use so that the wizard opens sooner."""
        self._plot.insertWidget(1, view := PlotView(), 1)
        view.cursor_read.connect(self._reading.setText)
        return view

    def show_solved(self, solved: Solved) -> None:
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
