"""The project tree, with one row for each thing that the user made.

Corrected data have no rows: they are views of their measurement's row. A dummy or a standard that was measured once
is one row. A branch is filled when it is opened, so that a large project opens at once.
"""

from bisect import bisect
from contextlib import suppress
from html import escape
from pathlib import PurePath

from PySide6.QtCore import QItemSelectionModel, QModelIndex, QPersistentModelIndex, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractItemView, QStyledItemDelegate, QStyleOptionViewItem, QTreeWidget, QTreeWidgetItem

from workbench.data import UserError
from workbench.document.corrections import most_corrected, raw_of
from workbench.document.formulas import KIND as FORMULAS
from workbench.document.origin import runs_apart
from workbench.document.project import Change, Node
from workbench.extraction.registry import described
from workbench.ui.common.session import Session
from workbench.ui.common.theme import icon, theme

_ID = Qt.ItemDataRole.UserRole
_KNOWN = Qt.ItemDataRole.UserRole + 1
_OPENED_UP_TO = 50  # rows
_MARGINS = 14  # pixels
_TROUBLE = ("failed", "interrupted")
_EXCLUDED = {"contact": "no contact"}


class _Names(QStyledItemDelegate):
    """Shortens long names, but keeps whole what tells them apart. A file's name leaves out its device's."""

    def __init__(self, tree: "ProjectTree") -> None:
        super().__init__(tree)
        self._tree = tree

    def initStyleOption(self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex) -> None:
        super().initStyleOption(option, index)
        if known := index.data(_KNOWN):
            option.text = option.text.removeprefix(known).lstrip("~_- ")
        size, detail = self._tree.size_of(index.data(_ID)), self._tree.detail_of(index.data(_ID))
        if size or detail:
            metrics, room = option.fontMetrics, option.rect.width() - option.decorationSize.width() - _MARGINS
            detail = detail and metrics.elidedText(f"  ·  {detail}", Qt.TextElideMode.ElideMiddle, room * 2 // 3)
            room -= metrics.horizontalAdvance(size + detail)
            option.text = size + metrics.elidedText(option.text, Qt.TextElideMode.ElideMiddle, room) + detail


class ProjectTree(QTreeWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.rows: dict[int, QTreeWidgetItem] = {}
        self._filled: set[int | None] = set()
        self._sizes: dict[int, str | None] = {}  # of the devices; None until first drawn
        self._details: dict[int | None, dict[int, str]] = {}  # of the rows under each parent, once one is drawn
        self.setAccessibleName("Project")
        self.setFrameShape(QTreeWidget.Shape.NoFrame)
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
            self.rows, self._filled, self._sizes, self._details = {}, set(), {}, {}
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

    def _row_of(self, node_id: int) -> int | None:
        """Return the node whose row stands for this one, or None if no row does."""
        project = self._session.project
        if (node := project.node(node_id)).kind == FORMULAS:
            return None
        if node.kind == "corrected":
            node = project.node(raw_of(project, node_id))
        return node.parent if node.kind == "measurement" and self._only_run(project.node(node.parent or 0)) else node.id

    def _only_run(self, device: Node) -> Node | None:
        """Return the measurement of a dummy or a standard that has just one."""
        below = self._session.project.children(device.id) if device.attrs.get("structure") else []
        runs = [each for each in below if each.kind != "corrected"]
        return runs[0] if len(runs) == 1 and runs[0].kind == "measurement" else None

    def _place(self, node: Node) -> None:
        """Add or refresh one node's item, if its branch has been filled."""
        if node.parent not in self._filled or self._row_of(node.id) != node.id:
            return
        project = self._session.project
        if node.id not in self.rows:
            holder = self.invisibleRootItem() if node.parent is None else self.rows[node.parent]
            self.rows[node.id] = item = QTreeWidgetItem()
            item.setData(0, _ID, node.id)
            # By age, so that Undo puts a row back where it was.
            holder.insertChild(bisect(range(holder.childCount()), node.id, key=lambda k: _id(holder.child(k))), item)
        item, run = self.rows[node.id], self._only_run(node) or node
        branches = node.kind in ("wafer", "die", "device") and run is node
        policy = QTreeWidgetItem.ChildIndicatorPolicy
        item.setChildIndicatorPolicy(policy.ShowIndicator if branches else policy.DontShowIndicatorWhenChildless)
        state, message = run.attrs.get("state", "done"), run.attrs.get("message", "")
        notes = [state] * (state not in ("done", "imported")) + ["in use"] * bool(node.attrs.get("active"))
        if excluded := node.attrs.get("excluded") or {}:
            notes.append(_EXCLUDED.get(excluded["reason"], excluded["reason"]))
            message = f"Excluded from the statistics. {excluded.get('message', '')}"
        if broken := any(each not in project for each in node.attrs.get("inputs", ())):
            notes.append("data removed")
            message = "A measurement that this rests on has been removed. Undo that, or choose other data."
        item.setText(0, text := f"{node.name} ({', '.join(notes)})" if notes else node.name)
        if node.kind == "device":
            self._sizes[node.id] = None
        elif node.kind == "measurement" and node.parent is not None:
            device = project.node(node.parent).name
            item.setData(0, _KNOWN, device if PurePath(node.name).stem.removeprefix(device).strip("~_- ") else "")
        below = project.children(node.id) if node.kind == "die" else []
        if left_out := [each.name for each in below if each.attrs.get("excluded")]:
            message = f"Excluded: {', '.join(left_out)}"
        virtual = bool(run.attrs.get("virtual"))
        lines = (
            text,
            "Virtual data" * virtual,
            run.attrs.get("time", "")[:19].replace("T", " "),
            message,
            run.attrs.get("note"),
        )
        item.setToolTip(0, "<p>" + "<br>".join(escape(line) for line in lines if line) + "</p>")
        if state in _TROUBLE or excluded or left_out or broken:
            item.setIcon(0, icon("warning", theme().bad, in_row=True))
        else:
            picture = "sequence" if "sequence" in node.attrs else "virtual" if virtual and not branches else node.kind
            item.setIcon(0, icon(picture, theme().caution if virtual else theme().muted, in_row=True))

    def detail_of(self, node_id: int) -> str:
        """Return what tells a run or a fit from those of the same name. Only rows in view ask for it."""
        if (item := self.rows.get(node_id)) is None or item.parent() is None or not self._session.is_open:
            return ""
        if (parent := _id(item.parent())) not in self._details:
            with suppress(UserError):  # just removed, or damaged, which selecting it explains
                self._details[parent] = self._tell_apart(self._session.project.node(parent))
        return self._details.get(parent, {}).get(node_id, "")

    def _tell_apart(self, device: Node) -> dict[int, str]:
        if device.kind != "device":
            return {}
        project, alike, details = self._session.project, dict[str, list[Node]](), dict[int, str]()
        below = project.children(device.id)
        for run in (each for each in below if each.kind == "measurement"):
            alike.setdefault(run.name, []).append(run)
        for runs in (each for each in alike.values() if len(each) > 1):
            details |= {run.id: words for run, words in zip(runs, runs_apart(runs), strict=True)}
        fits = [each for each in below if each.kind == "extraction"]
        for fit in (each for each in fits if "°C" not in each.name):
            inputs = (each for each in fit.attrs["inputs"] if each in project)
            words = details.get(raw_of(project, last), "") if (last := max(inputs, default=None)) else ""
            rivals = sum(each.attrs["method"] == fit.attrs["method"] for each in fits) > 1
            details[fit.id] = words if rivals else device.name if described(fit.attrs["method"]).jointly else ""
        return details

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
        self._details.clear()
        if change.kind == "removed" or change.id is None or change.id not in project:
            self.rebuild()
            return
        node, item = project.node(change.id), self.rows.get(change.id)
        if item is not None and (item.parent() or self.invisibleRootItem()).data(0, _ID) != node.parent:
            self.rebuild()
            return
        parent = project.node(node.parent) if node.parent in self.rows else None
        if parent is not None and parent.attrs.get("structure") and parent.id in self._filled:
            for each in project.children(parent.id):  # a second run gives the first a row too
                self._place(each)
        self._place(node)
        if parent is not None and node.kind in ("device", "measurement"):
            self._place(parent)
        for user in project.dependents(node.id) if change.kind == "added" else ():  # Undo has brought their data back
            self._place(project.node(user))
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
        rows = (self._row_of(node.id) for node in self._session.nodes)
        wanted = list(dict.fromkeys(each for each in rows if each is not None))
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
        """A measurement's row opens its most corrected data."""
        project = self._session.project
        nodes = (project.node(each) for each in map(_id, self.selectedItems()) if each in project)
        shown = (self._only_run(node) or node for node in nodes)
        self._session.select([most_corrected(project, n.id) if n.kind == "measurement" else n.id for n in shown])


def _id(item: QTreeWidgetItem | None) -> int:
    assert item is not None
    return int(item.data(0, _ID))
