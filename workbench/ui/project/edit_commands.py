"""What the Edit menu and the tree's own menu do to the selected items."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QWidget

from workbench.data import UserError
from workbench.data.facts import Facts
from workbench.document.filing import free_name, lineage
from workbench.document.project import Node
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import column, label, scrolled


class EditCommands:
    def __init__(self, window: QWidget, session: Session) -> None:
        self._window, self._session = window, session

    def _one(self, *kinds: str) -> Node:
        nodes = self._session.nodes
        if len(nodes) != 1 or (kinds and nodes[0].kind not in kinds):
            raise UserError(f"Select one {' or '.join(kinds) or 'item'} in the project first.")
        return nodes[0]

    def rename(self) -> None:
        node = self._one()
        if name := dialogs.ask_text(self._window, f"Rename {node.kind}", "Name", node.name):
            self._session.project.rename(node.id, name)

    def remove(self) -> None:
        project, nodes = self._session.project, self._session.nodes
        if not nodes:
            return
        with project.edit(f"Remove {nodes[0].name if len(nodes) == 1 else f'{len(nodes)} items'}"):
            for node in nodes:
                if node.id in project:
                    project.remove(node.id)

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
        node = self._one()
        rows = QFormLayout()
        for title, text in self._session.project.provenance(node.id):
            value = label(text)
            value.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            rows.addRow(label(title, "muted", wrap=False), value)
        dialog = QDialog(self._window)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle(f"Origin of {node.name}")
        close = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        close.rejected.connect(dialog.reject)
        dialog.setLayout(column(scrolled(rows), close, margin=12))
        dialog.resize(720, 520)
        dialog.show()
