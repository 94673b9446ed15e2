"""What one step found: standard errors, correlations, and in words what the data cannot tell."""

from PySide6.QtWidgets import QWidget

from workbench.data.quantity import format_quantity
from workbench.extraction.cards.strategy.engine import StepResult
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.core.result import Status
from workbench.ui.common.notices import notices_label, say_notices
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import column, label
from workbench.ui.results.parameter_table import error_text
from workbench.ui.strategy.tables import Cell, Table, percent

_STRONG = 0.95
_MOST_IN_MATRIX, _MOST_PAIRS = 8, 20


class OutcomeView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.summary, self.notices = label(), notices_label()
        self.parameters, self.correlations = Table(wide=1), Table()
        self._shown: object = None
        self._heading = label("Correlations", "heading")
        self.setLayout(column(self.summary, self.notices, self.parameters, self._heading, self.correlations))

    def show_run(self, number: int, step: Step, state: str, run: StepResult | None) -> None:
        if (shown := (number, step, state, run, theme())) == self._shown:
            return
        self._shown = shown
        if run is None:
            text = "is running." if state == "running" else "has not been run."
        elif run.skipped:
            text = f"was skipped: {run.skipped}."
        elif run.rms_after is None:
            text = "has run."
        else:
            text = f"took its error from {percent(run.rms_before) or 'unknown'} to {percent(run.rms_after)} rms."
            text += f" It fitted {run.points} points." + f" Put back: {', '.join(step.restore)}." * bool(step.restore)
        again = " Run it again: it or its data have changed since." * (state in ("edited", "old data"))
        self.summary.setText(f"Step {number + 1}, “{step.title}”, {text}{again}")
        say_notices(self.notices, "", run.notices if run and not run.skipped else ())
        colors = {Status.OK: theme().good, Status.UNDETERMINED: theme().caution, Status.UNPHYSICAL: theme().bad}
        lines = [
            [
                Cell(name),
                Cell(format_quantity(p.value, p.unit)),
                Cell(error_text(p), tip=f"One standard error: {format_quantity(p.stderr, p.unit, 2)}"),
                Cell(p.status, colors.get(p.status, theme().muted)),
            ]
            for name, p in (run.parameters.items() if run else ())
        ]
        self.parameters.fill(["Parameter", "Value", "Error", "Status"], lines)
        pairs, names = (run.correlations, run.free) if run else ({}, ())
        if len(names) <= _MOST_IN_MATRIX:
            self._heading.setText("Correlations")
            matrix = [[Cell(a), *(_correlation(pairs.get((b, a))) for b in names[:-1])] for a in names[1:]]
            self.correlations.fill(["", *names[:-1]], matrix)
        else:
            self._heading.setText("Strongest correlations")
            strongest = list(pairs.items())[:_MOST_PAIRS]
            self.correlations.fill(["", "with", ""], [[Cell(a), Cell(b), _correlation(r)] for (a, b), r in strongest])
        for table in (self.parameters, self.correlations):
            table.setVisible(table.rowCount() > 0)
            table.fit_height()
        self._heading.setVisible(bool(pairs))


def _correlation(value: float | None) -> Cell:
    if value is None or value != value:
        return Cell("")
    return Cell(f"{value:+.2f}", theme().caution if abs(value) >= _STRONG else "", f"{value:+.4f}")
