"""The panel in which formulas are typed. Each is explained in its place, against the data in view."""

from collections.abc import Sequence
from html import escape

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QLineEdit, QWidget

from workbench.data import Dataset, UserError
from workbench.document.formulas import KIND
from workbench.document.project import Change
from workbench.extraction.formulas import NotInData, parse_formula
from workbench.extraction.formulas.functions import HELP
from workbench.ui.common.session import Session
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import column, label, row, say, timer, tool_button

_TRIED_POINTS = 500
_FUNCTIONS = "".join(
    f"<tr><td><b>{escape(call)}</b>&nbsp;</td><td>{escape(text)}</td></tr>" for call, text in HELP.items()
)


class FormulaRow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.field, self.verdict = QLineEdit(placeholderText="Add one, such as  gm = diff(id, vg)"), label()
        self.field.setAccessibleName("Formula")
        self.field.setToolTip(f"<table>{_FUNCTIONS}</table>")
        self.remove = tool_button("Remove", "Remove this formula", picture="x")
        self.setLayout(column(row((self.field, 1), self.remove, spacing=2), self.verdict, spacing=0))

    @property
    def text(self) -> str:
        return self.field.text().strip()


class FormulaPanel(QFrame):
    """`rows` has a row for each formula, and an empty one. `added` gives the name of a formula that is new."""

    added = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._data: Dataset | None = None
        self.rows: list[FormulaRow] = []
        self._list, self.names = column(spacing=3), label(role="muted")
        set_role(self, "card")
        self.setLayout(column(self._list, self.names, margin=6, spacing=3))
        self._soon = timer(self, 0, self._take_up)
        session.replaced.connect(self._soon.start)
        session.changed.connect(self._changed)
        self._take_up()

    def _changed(self, change: Change) -> None:
        project = self._session.project
        if change.kind in ("removed", "reset") or (change.id in project and project.node(change.id or 0).kind == KIND):
            self._soon.start()

    def _take_up(self) -> None:
        """Show the project's formulas, unless they are the readable ones of those on show."""
        if not self.rows or self._session.formulas != self._readable():
            self._fill(self._session.formulas)

    def _fill(self, texts: Sequence[str]) -> None:
        while len(self.rows) > len(texts) + 1:
            self.rows.pop().deleteLater()
        while len(self.rows) <= len(texts):
            self.rows.append(made := FormulaRow())
            self._list.addWidget(made)
            made.field.textEdited.connect(self._explain)
            made.field.editingFinished.connect(self._keep)
            made.remove.clicked.connect(made.field.clear)
            made.remove.clicked.connect(self._keep)
        for each, text in zip(self.rows, [*texts, ""], strict=True):
            if each.text != text:
                each.field.setText(text)
            each.remove.setEnabled(bool(text))
        self._explain()

    def try_on(self, datasets: Sequence[Dataset]) -> None:
        """Explain the formulas against the last of the measurements in view."""
        before, self._data = self._data, datasets[-1].select(slice(_TRIED_POINTS)) if datasets else None
        if self._data is None or before is None or (before.units, before.meta) != (self._data.units, self._data.meta):
            self._explain()

    def _readable(self) -> list[str]:
        """Return the formulas that can be read. Of two with one name, the first counts."""
        named: dict[str, str] = {}
        for each in self.rows:
            try:
                formula = parse_formula(each.text)
            except UserError:
                continue
            named.setdefault(formula.name.lower(), formula.text)
        return list(named.values())

    def _explain(self) -> None:
        data, seen = self._data, set()
        for each in self.rows:
            text, role = "", "good"
            try:
                if each.text:
                    if (name := (formula := parse_formula(each.text)).name).lower() in seen:
                        raise UserError(f"Another formula is named {name}.")
                    seen.add(name.lower())
                    data = data and formula.added_to(data)
                    text = (
                        f"✓ {name} is {f'in {data.units[name]}' if data.units[name] else 'a plain number'}."
                        if data
                        else ""
                    )
            except NotInData as error:
                text, role = f"Not for these data. {error}", "muted"
            except UserError as error:
                text, role = str(error), "error"
            say(each.verdict, text, role)
            set_role(each.field, "error" if role == "error" else "")
        plain = [name for name, values in self._data.columns.items() if values.ndim == 1] if self._data else []
        plain += ["s11", "s21", "y11", "z11", "h21", "…"] * bool(self._data and "s" in self._data)
        facts = [key for key in ("W", "L", "AREA", "TEMP") if self._data and key in self._data.meta]
        known = f"These data have {', '.join([*plain, *facts])}. " if plain else ""
        self.names.setText(f"{known}Point at a field for the functions.")

    def _keep(self) -> None:
        """Give the readable formulas to the project. One that is wrong stays in its field, to be corrected."""
        before, texts = self._session.formulas, self._readable()
        self._fill([each.text for each in self.rows if each.text])
        if texts != before:
            self._session.attempt(self._session.set_formulas, texts)
            for text in (each for each in texts if each not in before):
                self.added.emit(parse_formula(text).name)
