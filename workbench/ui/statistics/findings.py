"""What stands out among the devices, as a list whose lines lead to them."""

from collections.abc import Sequence

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QColor, QResizeEvent
from PySide6.QtWidgets import QStyledItemDelegate, QStyleOptionViewItem, QTreeWidget, QTreeWidgetItem

from workbench.ui.common.theme import theme
from workbench.work.comparison.digest import Finding

_NODE = Qt.ItemDataRole.UserRole
_HEADING = Qt.ItemDataRole.UserRole + 1


class _Wrapped(QStyledItemDelegate):
    def __init__(self, tree: QTreeWidget) -> None:
        super().__init__(tree)
        self._tree = tree

    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex) -> QSize:
        self.initStyleOption(option, index)
        width = self._tree.viewport().width() - (2 + index.parent().isValid()) * self._tree.indentation()
        room = option.fontMetrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, option.text)
        return QSize(width, room.height() + 2)


class Findings(QTreeWidget):
    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.findings: Sequence[Finding] = ()
        self._shown_in = theme()
        self.setHeaderHidden(True)
        self.setIndentation(12)
        self.setWordWrap(True)
        self.setItemDelegate(_Wrapped(self))
        self.setVerticalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.setAccessibleName("Findings")
        self.setMinimumSize(160, 70)
        self.currentItemChanged.connect(self._pick)
        self.itemClicked.connect(self._pick)

    def show_findings(self, findings: Sequence[Finding]) -> None:
        """What the user has folded or scrolled to stays so."""
        if (findings, theme()) == (self.findings, self._shown_in):
            return
        self.findings, self._shown_in, scrolled = findings, theme(), self.verticalScrollBar().value()
        tops = (self.topLevelItem(k) for k in range(self.topLevelItemCount()))
        folded = {top.data(0, _HEADING) for top in tops if top and top.childCount() and not top.isExpanded()}
        with QSignalBlocker(self):
            self.clear()
            for finding in findings:
                self.addTopLevelItem(top := _item(finding))
                top.addChildren([_item(each) for each in finding.below])
                top.setExpanded(finding.topic not in folded)
        self.doItemsLayout()
        self.verticalScrollBar().setValue(scrolled)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self.scheduleDelayedItemsLayout()

    def _pick(self, item: QTreeWidgetItem | None) -> None:
        if item is not None and (node := item.data(0, _NODE)) is not None:
            self.picked.emit(node)


def _item(finding: Finding) -> QTreeWidgetItem:
    item = QTreeWidgetItem([finding.text])
    item.setData(0, _NODE, finding.node)
    item.setData(0, _HEADING, finding.topic)
    if finding.node is not None:
        item.setForeground(0, QColor(theme().accent))
    elif finding.below:
        (font := item.font(0)).setBold(True)
        item.setFont(0, font)
    return item
