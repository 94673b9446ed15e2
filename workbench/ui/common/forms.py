"""A form made from declared settings, which explains an error beside its field."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QFormLayout, QGridLayout, QLineEdit, QWidget

from workbench.data.errors import SettingError, UserError
from workbench.data.settings import Settings, SettingSpec
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, Fold, column, label, literal, panel

S = TypeVar("S", bound=Settings)
LABEL_WIDTH = 120


def form_layout() -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def add_row(layout: QFormLayout, title: str, field: QWidget, tip: str = "") -> None:
    name = label(literal(title))  # a label with a buddy takes & for a shortcut
    name.setFixedWidth(LABEL_WIDTH)
    name.setBuddy(field)
    field.setAccessibleName(title)
    for widget in (name, field):
        widget.setToolTip(tip)
    layout.addRow(name, field)


class Editor(QWidget):
    """A widget that emits `edited` at every keystroke, and `committed` when the user has finished with a field."""

    edited = Signal()
    committed = Signal()

    def _picked(self) -> None:
        self.edited.emit()
        self.committed.emit()


class Form(Editor, Generic[S]):
    """Edits settings of one `kind`. `fields` has the widget of each setting on show.

    A form that is `still` only frames a wrong field, so that nothing moves. Its owner shows the `explanation`.
    """

    def __init__(self, kind: type[S]) -> None:
        super().__init__()
        self.kind = kind
        self.fields: dict[str, Any] = {}
        self.still, self.explanation = False, ""
        self.problem = label()
        self.problem.setParent(self)
        self.problem.hide()

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Show these values, and the defaults for the rest."""
        raise NotImplementedError

    def texts(self) -> dict[str, Any]:
        """Return what the fields hold, unchecked."""
        raise NotImplementedError

    def mark(self, error: UserError | None) -> None:
        """Show an error under the field that it names, else under the form. None takes it away."""
        raise NotImplementedError

    def value(self) -> S | None:
        """Return the checked settings. If they are not valid, show why in the form and return None."""
        try:
            settings = self._parse()
        except UserError as error:
            self.mark(error)
            return None
        self.mark(None)
        return settings

    def owns(self, error: UserError) -> bool:
        return isinstance(error, SettingError) and error.key in self.fields

    def _parse(self) -> S:
        return self.kind.parse(self.texts())

    def _explain(self, error: UserError | None) -> None:
        """Show an error's text. Under its own field, the field's name is left out."""
        reason = error.reason if isinstance(error, SettingError) and self.owns(error) else ""
        text = reason[:1].upper() + reason[1:] or str(error or "")
        name = self.kind.specs()[error.key].label if isinstance(error, SettingError) and reason else ""
        self.explanation = f"{name}: {reason}" if name and not reason.endswith((".", "?")) else text
        self.problem.setText(text)
        set_role(self.problem, "error")
        self.problem.setVisible(bool(text) and not self.still)


def _tip(spec: SettingSpec) -> str:
    return f"{spec.help}\nCommand line: --set {spec.key}=…"


class SettingsForm(Form[S]):
    """A form with a field for each setting. Those that are not `shown` keep the values that they were given.

    An `eager` form checks its fields at every keystroke. With `across`, that many fields stand side by side, each
    under its label, and groups have no headings.
    """

    def __init__(
        self,
        kind: type[S],
        shown: Collection[str] | None = None,
        blank: str = "automatic",
        *,
        eager: bool = False,
        across: int = 0,
    ) -> None:
        super().__init__(kind)
        self._others: dict[str, Any] = {}
        self._rows: dict[str, QFormLayout] = {}
        self._folds: dict[str, Fold] = {}
        self._marked: str | None = None
        self._body = column()
        groups: dict[str, list[SettingSpec]] = {}
        for spec in kind.specs().values():
            if spec.kind != "nested" and (shown is None or spec.key in shown):
                groups.setdefault(spec.group, []).append(spec)
        for group in sorted(groups, key=lambda g: (g == "Advanced", g != "")):
            if across:
                self._add_grid(groups[group], blank, across)
            else:
                self._add_group(group, groups[group], blank)
        self.setLayout(self._body)
        self.set_values({})
        if eager:
            self.edited.connect(self.value)

    def _add_group(self, group: str, specs: list[SettingSpec], blank: str) -> None:
        layout = form_layout()
        for spec in specs:
            self.fields[spec.key] = self._make_field(spec, blank)
            self._rows[spec.key] = layout
            add_row(layout, spec.label, self.fields[spec.key], _tip(spec))
        content = panel(layout)
        if group:
            content = Fold(group, content, open_=group != "Advanced")
            self._folds.update({spec.key: content for spec in specs})
        self._body.addWidget(content)

    def _add_grid(self, specs: list[SettingSpec], blank: str, across: int) -> None:
        grid = QGridLayout()
        grid.setHorizontalSpacing(6)
        grid.setVerticalSpacing(0)
        for number, spec in enumerate(specs):
            self.fields[spec.key] = field = self._make_field(spec, blank)
            name, (line, place) = label(spec.label, "muted", wrap=False), divmod(number, across)
            name.setAlignment(Qt.AlignmentFlag.AlignBottom)
            name.setContentsMargins(0, 2 * bool(line), 0, 0)
            field.setAccessibleName(spec.label)
            for part, widget in enumerate((name, field)):
                widget.setToolTip(_tip(spec))
                grid.addWidget(widget, 2 * line + part, place)
        for place in range(across):
            grid.setColumnStretch(place, 1)
        self._body.setSpacing(3)
        self._body.addLayout(grid)

    def _make_field(self, spec: SettingSpec, blank: str) -> QLineEdit | Choice | QCheckBox:
        if spec.kind == "flag":
            box = QCheckBox()
            box.clicked.connect(self._picked)
            return box
        if spec.kind == "choice":
            unset = {"": blank} if spec.optional else {}
            return Choice(unset | {each: each for each in spec.choices}, self._picked)
        line = QLineEdit(placeholderText=f"{blank}{f' ({spec.unit})' if spec.unit else ''}" if spec.optional else "")
        line.textEdited.connect(self.edited)
        line.editingFinished.connect(self._finished)
        return line

    def _finished(self) -> None:
        """Write each edited number back as it was understood."""
        changed = False
        for key, field in self.fields.items():
            if isinstance(field, QLineEdit) and field.isModified():
                changed, spec = True, self.kind.specs()[key]
                if ":" not in field.text():
                    with suppress(UserError):  # `value` explains it
                        field.setText(spec.format(spec.parse(field.text())))
                field.setModified(False)
        if changed:
            self.committed.emit()

    def set_values(self, values: Mapping[str, Any]) -> None:
        self._others = {k: v for k, v in values.items() if k not in self.fields and k in self.kind.specs()}
        for key, field in self.fields.items():
            spec = self.kind.specs()[key]
            value = values.get(key, spec.default)
            if isinstance(field, QCheckBox):
                field.setChecked(bool(value))
            elif isinstance(field, Choice):
                field.choose(value or "")
            else:
                field.setText(value if isinstance(value, str) else spec.format(value))
                field.setCursorPosition(0)
        self.mark(None)

    def texts(self) -> dict[str, Any]:
        values = dict(self._others)
        for key, field in self.fields.items():
            if isinstance(field, QCheckBox):
                values[key] = field.isChecked()
            else:
                values[key] = field.currentData() if isinstance(field, Choice) else field.text()
        return values

    def mark(self, error: UserError | None) -> None:
        self._body.removeWidget(self.problem)
        if self._marked is not None:
            set_role(self.fields[self._marked], "")
            if self._marked in self._rows and self._rows[self._marked].indexOf(self.problem) >= 0:
                self._rows[self._marked].takeRow(self.problem)
        self._marked = key = error.key if isinstance(error, SettingError) and self.owns(error) else None
        if key is not None:
            set_role(self.fields[key], "error")
            if key in self._folds:
                self._folds[key].set_open(True)
        if key is not None and key in self._rows and not self.still:
            layout = self._rows[key]
            items = [layout.itemAt(r, QFormLayout.ItemRole.FieldRole) for r in range(layout.rowCount())]
            position = next(r for r, item in enumerate(items) if item and item.widget() is self.fields[key])
            layout.insertRow(position + 1, self.problem)
        else:
            self._body.addWidget(self.problem)
        self._explain(error)
