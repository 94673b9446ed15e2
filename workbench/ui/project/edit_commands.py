"""What the Edit menu and the tree's own menu do to the selected items."""

import re

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFormLayout, QWidget

from workbench.data import UserError
from workbench.data.facts import Facts
from workbench.data.words import first_few
from workbench.document.corrections import raw_of
from workbench.document.filing import free_name, lineage
from workbench.document.project import Node
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import button, column, label, row, scrolled

_ISO_TIME = re.compile(r"^(\d{4}-\d\d-\d\d)T")
_SECTIONS = ("Extraction", "Measurement", "Corrected data", "Correction")


class EditCommands:
    def __init__(self, window: QWidget, session: Session) -> None:
        self._window, self._session = window, session

    def _rows(self) -> list[Node]:
        """Return the selection as the tree shows it: corrected data stand for their measurement."""
        project = self._session.project
        return [project.node(raw_of(project, n.id)) if n.kind == "corrected" else n for n in self._session.nodes]

    def _one(self, *kinds: str) -> Node:
        nodes = self._rows()
        if len(nodes) != 1 or (kinds and nodes[0].kind not in kinds):
            raise UserError(f"Select one {' or '.join(kinds) or 'item'} in the project first.")
        return nodes[0]

    def rename(self) -> None:
        node = self._one()
        if name := dialogs.ask_text(self._window, f"Rename {node.kind}", "Name", node.name):
            self._session.project.rename(node.id, name)

    def remove(self) -> None:
        project, nodes = self._session.project, self._rows()
        if not nodes:
            return
        resting = [each for node in nodes for each in project.dependents(node.id)]
        with project.edit(f"Remove {nodes[0].name if len(nodes) == 1 else f'{len(nodes)} items'}"):
            for node in nodes:
                if node.id in project:
                    project.remove(node.id)
                    # A dummy or a standard with one run is one row.
                    emptied = node.kind == "measurement" and not project.children(node.parent)
                    if emptied and project.node(node.parent or 0).attrs.get("structure"):
                        project.remove(node.parent or 0)
        if broken := [f"“{project.node(each).name}”" for each in dict.fromkeys(resting) if each in project]:
            text = f"What was removed was among the data of {first_few(broken, 3)}, which cannot be worked out now."
            self._session.told.emit(f"{text} Undo brings it back, or you can choose other data there.")

    def add_wafer(self) -> None:
        self._add("wafer", None)

    def add_die(self) -> None:
        project, current = self._session.project, self._session.current
        wafers = [lineage(project, current).get("wafer")] if current is not None else project.find("wafer")[-1:]
        self._add("die", wafers[0].id if wafers and wafers[0] else project.add("wafer", "Wafer 1", None))

    def _add(self, kind: str, parent: int | None) -> None:
        project = self._session.project
        number = sum(child.kind == kind for child in project.children(parent)) + 1
        if name := dialogs.ask_text(self._window, f"New {kind}", "Name", f"{kind.capitalize()} {number}"):
            self._session.select([project.add(kind, free_name(project, parent, name), parent)])

    def correct_facts(self) -> None:
        node, project = self._one("device", "measurement"), self._session.project
        stated = node.attrs if node.kind == "device" else project.facts(node.id)
        before = {key: stated.get(key) for key in Facts.specs()}
        form = SettingsForm(Facts, blank="not known")
        form.set_values(before)
        intro = f"Corrections apply to {node.name}, and every result that rests on it is worked out again."
        if (facts := dialogs.ask_settings(self._window, "Size and temperature", intro, form)) is not None:
            changed = {key: value for key, value in facts.dump().items() if value != before[key]}
            corrected = {k: v for k, v in {**node.attrs.get("facts", {}), **changed}.items() if v is not None}
            project.update(node.id, changed if node.kind == "device" else {"facts": corrected})

    def show_origin(self) -> None:
        """Show a section for the item, and for each that it rests on."""
        if len(nodes := self._session.nodes) != 1:
            raise UserError("Select one item in the project first.")
        rows, lines = QFormLayout(), self._session.project.provenance(nodes[0].id)
        rows.setVerticalSpacing(4)
        for title, text in lines:
            if title in _SECTIONS or not rows.rowCount():
                rows.addRow(label("\n" * bool(rows.rowCount()) + f"{title}: {text}", "heading"))
            else:
                value = label(_ISO_TIME.sub(r"\1 ", text).replace("SHA-256 ", "SHA-256\n"))
                value.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
                rows.addRow(label(title, "muted", wrap=False), value)
        dialog = dialogs.Dialog(self._window)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle(f"Origin of {nodes[0].name}")
        whole = "\n".join(f"{title}: {text.replace(chr(10), '; ')}" for title, text in lines)
        copy = button("Copy", lambda: QApplication.clipboard().setText(whole), "Copy all of this as text")
        dialog.setLayout(column(scrolled(rows), row(None, copy, button("Close", dialog.reject)), margin=12))
        dialog.resize(720, 560)
        dialog.show()
