"""The curves of the selected device, beside the map."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from workbench.document.filing import lineage
from workbench.ui.common.session import Session
from workbench.ui.common.widgets import Choice, column, label, row, say
from workbench.ui.plots.view import PlotView
from workbench.ui.results.analysis import Analysis


class DeviceCurves(QWidget):
    """Draws what the analysis has for the selection, and only while it is in view."""

    def __init__(self, session: Session, analysis: Analysis) -> None:
        super().__init__()
        self._session, self._analysis = session, analysis
        self.title, self.which, self.note = label(role="heading", wrap=False), Choice(), label()
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.plot = PlotView()
        self.plot.legend.setMaximumHeight(0)  # the cursor names the curves
        self.setLayout(layout := column(top := row(self.title, self.which), self.note, self.plot, None))
        layout.setSpacing(2)
        layout.setStretch(2, 1000)
        top.setStretch(0, 3)
        top.setStretch(1, 2)
        self.which.activated.connect(self._show)
        analysis.shown.connect(self._show)

    def showEvent(self, event: QShowEvent) -> None:
        self._show()

    def _show(self) -> None:
        view, current = self._analysis.view, self._session.current if self._session.is_open else None
        if not self.isVisible() or current is None:
            return
        above = lineage(self._session.project, current)
        self.title.setText(", ".join(above[kind].name for kind in ("die", "device") if kind in above))
        if view.stage == "pending":
            self.plot.setEnabled(False)
            return
        excluded = above["device"].attrs.get("excluded") if "device" in above else None
        why = excluded.get("message", "") if excluded else str(view.problem or "")
        say(self.note, why or "Nothing has been measured here." * (not view.plots), "error" if why else "muted")
        self.which.offer([(plot.title, plot.title) for plot in view.plots])
        self.which.setVisible(len(view.plots) > 1)
        self.plot.setEnabled(True)
        self.plot.setVisible(bool(view.plots))
        if view.plots:
            self.plot.show_plot(view.plots[self.which.currentIndex()], view.virtual)
            self.plot.region.hide()
