"""The project tree. A branch is filled when it is opened, so that a large project opens at once."""

from contextlib import suppress
from pathlib import PurePath

from PySide6.QtCore import QItemSelectionModel, QModelIndex, QPersistentModelIndex, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractItemView, QStyledItemDelegate, QStyleOptionViewItem, QTreeWidget, QTreeWidgetItem

from workbench.data import UserError
from workbench.document.project import Change, Node
from workbench.ui.common.session import Session
from workbench.ui.common.theme import icon, theme

_ID = Qt.ItemDataRole.UserRole
_STEP = Qt.ItemDataRole.UserRole + 1
_KNOWN = Qt.ItemDataRole.UserRole + 2
_REST = Qt.ItemDataRole.UserRole + 3
_OPENED_UP_TO = 50  # rows
_MARGINS = 14  # pixels
_TROUBLE = ("failed", "interrupted")
_EXCLUDED = {"contact": "no contact"}


class _Names(QStyledItemDelegate):
    """Shortens long names. A size or a correction stays whole, and a file's name leaves out its device's."""

    def __init__(self, tree: "ProjectTree") -> None:
        super().__init__(tree)
        self._tree = tree

    def initStyleOption(self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex) -> None:
        super().initStyleOption(option, index)
        option.text = index.data(_REST) or option.text
        if known := index.data(_KNOWN):
            option.text = option.text.removeprefix(known).lstrip("~_- ")
        if size := index.data(_STEP) or self._tree.size_of(index.data(_ID)):
            metrics = option.fontMetrics
            room = option.rect.width() - option.decorationSize.width() - metrics.horizontalAdvance(size) - _MARGINS
            option.text = size + metrics.elidedText(option.text, Qt.TextElideMode.ElideMiddle, room)


class ProjectTree(QTreeWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.rows: dict[int, QTreeWidgetItem] = {}
        self._filled: set[int | None] = set()
        self._sizes: dict[int, str | None] = {}  # of the devices; None until first drawn
        self.setHeaderHidden(True)
        self.setIndentation(12)
        self.setItemDelegate(_Names(self))
        self.setUniformRowHeights(True)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.itemExpanded.connect(lambda item: self._fill(item.data(0, _ID)))
        self.itemSelectionChanged.connect(self._picked)
        session.replaced.connect(self.rebuild)
        session.changed.connect(self._changed)
        session.selected.connect(self._follow)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.rows:
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(theme().muted))
                hint = "Nothing yet. Press Run, or drop data files here."
                painter.drawText(self.viewport().rect().adjusted(8, 8, -8, -8), Qt.TextFlag.TextWordWrap, hint)

    def rebuild(self) -> None:
        opened = [node for node, item in self.rows.items() if item.isExpanded()]
        with QSignalBlocker(self):
            self.clear()
            self.rows, self._filled, self._sizes = {}, set(), {}
            if self._session.is_open:
                self._fill(None)
                for node in opened:
                    if node in self.rows:
                        self._fill(node)
                        self.rows[node].setExpanded(True)
        self._follow()

    def _fill(self, parent: int | None) -> None:
        if parent not in self._filled:
            self._filled.add(parent)
            for node in self._session.project.children(parent):
                self._place(node)

    def _place(self, node: Node) -> None:
        """Add or refresh one node's item, if its branch has been filled."""
        if node.parent not in self._filled:
            return
        if node.id not in self.rows:
            holder = self.invisibleRootItem() if node.parent is None else self.rows[node.parent]
            self.rows[node.id] = item = QTreeWidgetItem(holder)
            item.setData(0, _ID, node.id)
            if node.kind in ("wafer", "die", "device"):
                item.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator)
        item, state = self.rows[node.id], node.attrs.get("state", "done")
        notes = ["virtual"] * bool(node.attrs.get("virtual")) + [state] * (state not in ("done", "imported"))
        notes += ["in use"] * bool(node.attrs.get("active"))
        if excluded := node.attrs.get("excluded") or {}:
            notes.append(_EXCLUDED.get(excluded["reason"], excluded["reason"]))
        text = f"{node.name} ({', '.join(notes)})" if notes else node.name
        message = f"Excluded from the statistics. {excluded.get('message', '')}" if excluded else ""
        item.setText(0, text)
        if node.kind == "device":
            self._sizes[node.id] = None
        elif node.kind == "corrected" and ", " in node.name:
            source, step = node.name.rsplit(", ", 1)
            item.setData(0, _STEP, f"{step}: ")
            item.setData(0, _REST, source)
        elif node.kind == "measurement" and node.parent is not None:
            device = self._session.project.node(node.parent).name
            item.setData(0, _KNOWN, device if PurePath(node.name).stem.removeprefix(device).strip("~_- ") else "")
        item.setToolTip(0, f"{text}\n{message or node.attrs.get('message', '')}".strip())
        below = self._session.project.children(node.id) if node.kind == "die" else []
        if left_out := [each.name for each in below if each.attrs.get("excluded")]:
            item.setToolTip(0, f"{text}\nExcluded: {', '.join(left_out)}")
        marked = state in _TROUBLE or excluded or left_out
        item.setIcon(0, icon("warning", theme().bad) if marked else icon(node.kind, theme().muted))

    def size_of(self, node_id: int) -> str:
        """Return an imported device's W/L in µm, to stand before its name. Only rows in view ask for it."""
        if self._sizes.get(node_id, "") is None and self._session.is_open:
            with suppress(UserError):  # just removed, or damaged, which selecting it explains
                self._sizes[node_id] = self._size(self._session.project.node(node_id))
        return self._sizes.get(node_id) or ""

    def _size(self, device: Node) -> str:
        project = self._session.project
        files = (each.id for each in project.children(device.id) if each.attrs.get("state") == "imported")
        facts = {} if (first := next(files, None)) is None else project.facts(first)
        size = f"{facts['W'] * 1e6:.4g}/{facts['L'] * 1e6:.4g}" if facts.get("W") and facts.get("L") else ""
        return "" if size in device.name else f"{size}  "

    def _changed(self, change: Change) -> None:
        project = self._session.project
        if change.kind in ("data", "result"):
            return
        if change.kind == "removed" or change.id is None or change.id not in project:
            self.rebuild()
            return
        node, item = project.node(change.id), self.rows.get(change.id)
        if item is not None and (item.parent() or self.invisibleRootItem()).data(0, _ID) != node.parent:
            self.rebuild()
        else:
            self._place(node)
            if node.kind in ("device", "measurement") and node.parent in self.rows:
                self._place(project.node(node.parent))
            self.viewport().update()

    def _reveal(self, node_id: int) -> QTreeWidgetItem:
        node = self._session.project.node(node_id)
        if node.parent is not None:
            holder = self._reveal(node.parent)
            self._fill(node.parent)
            holder.setExpanded(True)
        if node_id not in self.rows:
            self._place(node)
        return self.rows[node_id]

    def _open_if_small(self, node_id: int) -> None:
        if len(self._session.project.children(node_id)) <= _OPENED_UP_TO:
            self._fill(node_id)
            self.rows[node_id].setExpanded(True)

    def _follow(self) -> None:
        wanted = [node.id for node in self._session.nodes]
        if set(wanted) == {item.data(0, _ID) for item in self.selectedItems()}:
            return
        with QSignalBlocker(self):
            self.clearSelection()
            self.scheduleDelayedItemsLayout()  # one layout for all the branches that open
            for item in map(self._reveal, wanted):
                item.setSelected(True)
            if wanted:
                self.setCurrentItem(self.rows[wanted[0]], 0, QItemSelectionModel.SelectionFlag.NoUpdate)
            if len(wanted) == 1 and self._session.nodes[0].kind in ("die", "device"):
                self._open_if_small(wanted[0])

    def _picked(self) -> None:
        self._session.select([item.data(0, _ID) for item in self.selectedItems()])
