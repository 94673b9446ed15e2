"""The form of a free sweep or of a steady bias: a row of controls for each terminal of the device."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from PySide6.QtWidgets import QLineEdit, QWidget

from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings
from workbench.measurement.routines.free_sweep import SWEEP, SweepSettings, TerminalLines
from workbench.measurement.routines.sweep_language import PARTS, SWEPT, Line, PartError, read_line
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND, spoken
from workbench.ui.common.forms import Editor, Form, SettingsForm
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, check_box, column, label, panel, row

_NAME_WIDTH = 66
_ROLES = {"sweep": "Sweep", "step": "Step", "follow": "Follower", "constant": "Constant", "open": "Open"}
_ROLE_TIP = (
    "Sweep: runs along each curve.\nStep: one curve per value.\nFollower: the sweep times a ratio, plus an offset.\n"
    "Constant: held throughout.\nOpen: not connected; lift its probe."
)
_TIPS = {
    "start": "The first value.",
    "stop": "The last value.",
    "step": "Distance between points. Its sign does not matter.",
    "per decade": "Points in each factor of ten.",
    "values": "Such as 0.05; 1.2, or the range 0:1:0.25 (first, last, step).",
    "offset": "Added to the sweep, after the ratio.",
    "ratio": "The sweep is multiplied by this.",
    "value": "Held throughout.",
    "compliance": "The limit of what is not forced, of either sign. Points that reach it are flagged.",
}


def _choice(items: Mapping[str, str], name: str, tip: str) -> Choice:
    choice = Choice(items, tip=tip)
    choice.setMinimumWidth(58)
    choice.setAccessibleName(name)
    return choice


class TerminalRow(Editor):
    """One terminal's role and numbers. It keeps its voltages and its currents apart, so 1 V never becomes 1 A."""

    def __init__(self, terminal: str, roles: Collection[str]) -> None:
        super().__init__()
        self.terminal, name = terminal, spoken(terminal).capitalize()
        self.role = _choice({key: text for key, text in _ROLES.items() if key in roles}, f"{name} role", _ROLE_TIP)
        self.forces = _choice({"V": "V", "I": "I"}, f"{name} forces", "Whether a voltage or a current is forced.")
        self.spacing = _choice({"sweep": "Linear", "log": "Log", "list": "List"}, f"{name} spacing", "The spacing.")
        self.double = check_box("Double sweep", "Sweep back to the start too, to show hysteresis or drift.")
        self.numbers: dict[str, QLineEdit] = {}
        self._cells: dict[str, QWidget] = {}
        self._current = False
        self._set_aside: dict[str, str] = {}
        heading = label(name, "heading", wrap=False)
        heading.setFixedWidth(_NAME_WIDTH)
        heading.setToolTip(f'Command line: --set {terminal}="…"')
        top, self._cell_row = row(heading, spacing=3), row(spacing=3)
        for choice in (self.role, self.forces, self.spacing):
            policy = choice.sizePolicy()
            policy.setRetainSizeWhenHidden(True)
            choice.setSizePolicy(policy)
            top.addWidget(choice, {self.role: 9, self.forces: 4}.get(choice, 7))
            choice.activated.connect(self._picked)
        self.forces.setMinimumWidth(38)
        self.double.clicked.connect(self._picked)
        for part, tip in _TIPS.items():
            self.numbers[part] = field = QLineEdit()
            field.setAccessibleName(f"{name} {part}")
            field.textEdited.connect(self.edited)
            field.editingFinished.connect(self._finished)
            self._cells[part] = panel(column(label(part.capitalize(), "muted", wrap=False), field, spacing=0))
            self._cells[part].setToolTip(tip)
            self._cell_row.addWidget(self._cells[part], 1)
        self.body = column(top, self._cell_row, self.double, margin=(0, 2, 0, 4), spacing=3)
        self.setLayout(self.body)

    def line(self) -> Line:
        """Return what the controls hold, unchecked."""
        role = self.spacing.currentData() if self.role.currentData() == "sweep" else self.role.currentData()
        parts = {part: field.text() for part, field in self.numbers.items()}
        return Line(self.terminal, role, parts, self._current, role in SWEPT and self.double.isChecked())

    def set_line(self, line: Line) -> None:
        self.role.choose("sweep" if line.role in SWEPT else line.role)
        self.spacing.choose(line.role if line.role in SWEPT else "sweep")
        self.forces.choose("I" if line.current else "V")
        self.double.setChecked(line.double)
        self._current, self._set_aside = line.current, {}
        self._fill(line.parts)
        self._arrange()

    def _fill(self, parts: Mapping[str, str]) -> None:
        for part, field in self.numbers.items():
            field.setText(parts.get(part, {"value": "0", "per decade": "10"}.get(part, "")))
            self._tidy(part)
            field.setCursorPosition(0)

    def _tidy(self, part: str) -> None:
        """Write a number back as it was understood. A range stays a range."""
        line, field = self.line(), self.numbers[part]
        if ":" not in field.text():
            with suppress(PartError):  # the editor's `value` explains it
                field.setText("; ".join(format_quantity(v, line.unit(part), 10) for v in line.numbers(part)))
        field.setModified(False)

    def _arrange(self) -> None:
        """Show the controls that the role takes."""
        line = self.line()
        parts = PARTS[line.role]
        for part, cell in self._cells.items():
            cell.setVisible(part in parts or (part == "compliance" and bool(parts)))
            # The compliance keeps to the last quarter of every row.
            self._cell_row.setStretchFactor(cell, 6 // len(parts) if part in parts else 2)
            default = line.default(part)
            hint = line.unit(part) if default is None else format_quantity(default, line.unit(part))
            self.numbers[part].setPlaceholderText(hint)
        self.forces.setVisible(bool(parts))
        self.spacing.setVisible(line.role in SWEPT)
        self.double.setVisible(line.role in SWEPT)

    def _picked(self) -> None:
        if (self.forces.currentData() == "I") != self._current:
            shown, self._current = dict(self.line().parts), not self._current
            self._fill(self._set_aside)
            self._set_aside = shown
        self._arrange()
        super()._picked()

    def _finished(self) -> None:
        if changed := [part for part, field in self.numbers.items() if field.isModified()]:
            for part in changed:
                self._tidy(part)
            self.committed.emit()


class SweepEditor(Form[TerminalLines]):
    """`fields` has a TerminalRow for each terminal on show, and the other settings but those that are `left_out`."""

    def __init__(self, kind: type[TerminalLines] = SweepSettings, left_out: Collection[str] = ()) -> None:
        super().__init__(kind)
        self._device_kind = ""
        self._foreign: dict[str, str] = {}
        self._given: dict[str, Line] = {}  # for the rows that are not made yet
        self._rows: dict[str, TerminalRow] = {}
        self._rest = SettingsForm(kind, [key for key in kind.specs() if key not in (*TERMINALS, *left_out)])
        self._places = {terminal: column() for terminal in kind.specs() if terminal in TERMINALS}
        self._body = self._holder = column(*self._places.values(), self._relayed(self._rest), self.problem)
        self.setLayout(self._body)
        self.set_values({})
        self.set_kind(SWEEP.device_kind)

    def _relayed(self, part: Editor) -> Editor:
        part.edited.connect(self.edited)
        part.committed.connect(self.committed)
        return part

    def set_kind(self, kind: str) -> None:
        """Show the terminals of this kind of device. The others keep their settings, but take no part."""
        if kind == self._device_kind:
            return
        self._device_kind, self._foreign = kind, {}
        terminals = [terminal for terminal in self._places if terminal in TERMINALS_OF_KIND[kind]]
        for terminal in (each for each in terminals if each not in self._rows):
            self._rows[terminal] = made = TerminalRow(terminal, self.kind.roles)
            made.set_line(self._given[terminal])
            self._places[terminal].addWidget(self._relayed(made))
        for terminal, each in self._rows.items():
            each.setVisible(terminal in terminals)
        self.fields = {terminal: self._rows[terminal] for terminal in terminals} | self._rest.fields
        self.mark(None)

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Show these values, and the defaults for the rest.

        Lines for another kind of device stay in `texts` until the kind changes, so that the plan is refused.
        """
        specs = self.kind.specs()
        self._given = {t: read_line(t, values.get(t, specs[t].default)) for t in self._places}
        for terminal, each in self._rows.items():
            each.set_line(self._given[terminal])
        self._foreign = {t: values[t] for t in self._places if t in values and t not in self.fields}
        self._rest.set_values({key: value for key, value in values.items() if key not in TERMINALS})
        self.mark(None)

    def _lines(self) -> list[Line]:
        return [self._rows[terminal].line() for terminal in self._places if terminal in self.fields]

    def texts(self) -> dict[str, Any]:
        return {line.terminal: line.text() for line in self._lines()} | self._foreign | self._rest.texts()

    def _parse(self) -> TerminalLines:
        for line in self._lines():
            line.source()
        return super()._parse()

    def mark(self, error: UserError | None) -> None:
        """Show an error under the terminal or the field that it names, else under the form. None takes it away."""
        self._rest.still = self.still
        self._rest.mark(error if error is not None and self._rest.owns(error) else None)
        error = None if self._rest.explanation else error
        holder, field = self._body, None
        if isinstance(error, SettingError) and self.owns(error):
            holder = self._rows[error.key].body
            field = self._rows[error.key].numbers.get(error.part) if isinstance(error, PartError) else None
        for each in self._rows.values():
            for number in each.numbers.values():
                set_role(number, "error" if number is field else "")
        if holder is not self._holder:
            self._holder.removeWidget(self.problem)
            holder.addWidget(self.problem)
            self._holder = holder
        self._explain(error)
        self.explanation = self._rest.explanation or self.explanation


def routine_form(kind: type[Settings], shown: Collection[str] | None = None) -> Form[Any]:
    """Make the form that suits a routine's settings."""
    return SweepEditor(kind) if issubclass(kind, TerminalLines) else SettingsForm(kind, shown)
