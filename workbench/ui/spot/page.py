"""The spot's page: the readouts of each terminal, the buttons that nudge its bias, and the readings' trend."""

import math
from collections import deque
from functools import partial

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QFont
from PySide6.QtWidgets import QFrame, QGridLayout, QLineEdit, QSizePolicy, QWidget

from workbench.data import Dataset, Flag, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity, parse_quantity
from workbench.data.words import counted
from workbench.document.filing import die_near, file_device
from workbench.measurement.job import Job
from workbench.measurement.preview import terminal_biases
from workbench.measurement.terminals import TERMINALS, spoken
from workbench.measurement.timed import SpotTask, readouts
from workbench.ui.bench.control import BenchControl
from workbench.ui.common.session import Session
from workbench.ui.common.theme import set_role
from workbench.ui.common.widgets import Choice, Ticker, button, clear, column, label, row, say, tool_button
from workbench.ui.plots.tools import ToolView
from workbench.ui.setup.runs import Order

_TREND = 600  # readings
_VOLT_STEPS = (0.001, 0.01, 0.05, 0.1, 0.5)
_CURRENT_STEP = 10**0.1
_POINTS = 26
_READY = "Run (F5) holds the bias that is set up, and Stop (Esc) switches it off."
_STEP_TIP = "One nudge changes a voltage by this, and a current by a tenth of a decade."


class _Nudger(QWidget):
    def __init__(self, terminal: str) -> None:
        super().__init__()
        name = spoken(terminal).capitalize()
        self.field = QLineEdit()
        self.field.setAccessibleName(f"{name} bias")
        self.field.setToolTip("Type a value, and press Enter to apply it.")
        self.field.setFixedWidth(86)
        self.down = tool_button(f"{name} down", "One step down", picture="minus")
        self.up = tool_button(f"{name} up", "One step up", picture="plus")
        self.setLayout(row(self.down, self.field, self.up, spacing=2))


class SpotPage(QWidget):
    """`numbers` has the readout of each terminal and symbol. `nudged` gives the job, a terminal and its new value."""

    nudged = Signal(object, str, float)

    def __init__(self, session: Session, control: BenchControl) -> None:
        super().__init__()
        self._session, self._control = session, control
        self._order: Order | None = None
        self._task: SpotTask | None = None  # while the bias is on
        self._readings: deque[Dataset] = deque(maxlen=_TREND)
        self._layout_of: object = None
        self.numbers: dict[tuple[str, str], Ticker] = {}
        self.nudgers: dict[str, _Nudger] = {}
        self.state, self.problem, self.trend = Ticker(bold=True), label(), ToolView()
        self.step = Choice({volts: format_quantity(volts, "V") for volts in _VOLT_STEPS}, tip=_STEP_TIP)
        self.step.setAccessibleName("Step")
        self.step.choose(0.01)
        self.longer = button("Keep it on", self._keep_on, "Start the time-out afresh")
        self.keep = button("Keep the readings", session.guarded(self._file), "Store them under the device")
        self._grid = QGridLayout()
        self._grid.setContentsMargins(12, 8, 12, 8)
        self._grid.setHorizontalSpacing(16)
        (card := QFrame()).setLayout(self._grid)
        set_role(card, "card")
        top = row((self.state, 1), label("Step", "muted", wrap=False), self.step, self.longer, self.keep)
        self.setLayout(column(top, card, self.problem, (self.trend, 1), margin=8))
        self.trend.noted.connect(session.noted)
        self.trend.failed.connect(session.told)
        control.lane.busy_changed.connect(self._bench_changed)
        self.show_job(None)

    @property
    def holding(self) -> bool:
        return self._task is not None

    def show_job(self, job: Job | None) -> None:
        """Show the terminals of the spot that is set up. The last readings stay while it is for the same device."""
        last = self._order and self._order.job
        if self.holding or (job and last and (job.routine, job.device) == (last.routine, last.device)):
            return
        self._order = None
        self._readings.clear()
        self._lay_out(job)
        self._show_state()
        self.trend.show_plot(Plot("", Axis("Time", "s"), Axis(""), ()))

    def start(self, order: Order) -> None:
        task = order.job.task
        assert isinstance(task, SpotTask)
        self._control.hold(order.job, self._read)
        self._order, self._task = order, task
        self._readings.clear()
        self._lay_out(order.job)
        self._show_state()

    def _lay_out(self, job: Job | None) -> None:
        """Make a line for each terminal that is biased, unless the same ones are there."""
        task = job.task if job and isinstance(job.task, SpotTask) else None
        units = {each: unit for each, (unit, _) in terminal_biases(job).items()} if job and task else {}
        if (wanted := (units, task and tuple(task.levels))) != self._layout_of:
            self._layout_of, self.numbers, self.nudgers = wanted, {}, {}
            clear(self._grid)
            for line, terminal in enumerate(reversed(task.levels) if task else ()):
                self.nudgers[terminal] = nudger = _Nudger(terminal)
                nudger.field.returnPressed.connect(partial(self._typed, terminal))
                nudger.down.clicked.connect(partial(self._step, terminal, -1))
                nudger.up.clicked.connect(partial(self._step, terminal, 1))
                name = label(spoken(terminal).capitalize(), "heading", wrap=False)
                self._grid.addLayout(
                    column(None, name, label(units.get(terminal, ""), "muted"), None, spacing=0), line, 0
                )
                self._grid.addWidget(nudger, line, 1)
                for place, symbol in enumerate(("V", "I", "R") if job and job.routine.role == "analyzer" else "ABV"):
                    self._add_number(terminal, symbol, line, place + 2)
        for number in self.numbers.values():
            number.setText("–")
        for terminal, nudger in self.nudgers.items() if task else ():
            assert task is not None
            nudger.field.setText(format_quantity(task.levels[terminal], task.symbols[terminal], 6))
        say(self.problem, "")

    def _add_number(self, terminal: str, symbol: str, line: int, place: int) -> None:
        self.numbers[terminal, symbol] = number = Ticker()
        (font := number.font()).setPointSize(_POINTS)
        font.setWeight(QFont.Weight.DemiBold)
        number.setFont(font)
        number.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._grid.addWidget(number, line, place, Qt.AlignmentFlag.AlignVCenter)
        self._grid.setColumnStretch(place, 1)

    def _read(self, reading: Dataset) -> None:
        assert self._order is not None
        self._readings.append(reading)
        found = readouts(reading, list(self.nudgers)[::-1])
        if "freq" in reading:  # the meter's pair comes first, and then its bias
            found.sort(key=lambda each: each.unit == "V")
            for number, each in zip(self.numbers.values(), found, strict=False):
                number.setText(f"{each.symbol * (each.unit != 'V')} {_text(each.value, each.unit)}".strip())
        else:
            for each in found:
                self.numbers[each.terminal, each.symbol].setText(_text(each.value, each.unit))
        self._show_state()
        if self.isVisible():
            plot, first = self._trend(), len(self._readings) == 1
            self.trend.show_plot(plot, reading.virtual) if first else self.trend.show_curves(plot)

    def _trend(self) -> Plot:
        """Plot what is not forced: the currents, or else the meter's first reading."""
        task, last = self._task, self._readings[-1]
        assert task is not None
        if "freq" in last:
            name = next(name for name in last.columns if name not in ("time", "freq") and last.units[name] != "V")
            names, axis = {name: name.capitalize()}, Axis(name.capitalize(), last.units[name])
        elif "A" in task.symbols.values():
            names = {TERMINALS[t][0]: spoken(t).capitalize() for t in self.nudgers if task.symbols[t] == "A"}
            axis = Axis("Voltage", "V")
        else:
            names, axis = (
                {TERMINALS[t][1]: spoken(t).capitalize() for t in self.nudgers},
                Axis("Current", "A", log=True),
            )
        time, *values = (
            np.array([each[name][0] for each in self._readings]) for name in ("time", *[n for n in names if n in last])
        )
        titles = [title for name, title in names.items() if name in last]
        series = (
            Series(time, y, title, color=n, marker=n) for n, (y, title) in enumerate(zip(values, titles, strict=True))
        )
        return Plot("Spot", Axis("Time", "s"), axis, tuple(series))

    def _show_state(self) -> None:
        if self._task is not None:
            flags = int(self._readings[-1].flags[-1]) if self._readings else 0
            trouble = "In compliance. " if flags & (Flag.COMPLIANCE | Flag.OTHER_COMPLIANCE) else ""
            left = f"The bias goes off in {math.ceil(self._task.seconds_left)} s, unless you nudge it."
            text = (trouble or "The reading is flagged. " * bool(flags)) + left if self._readings else "Switching on…"
        else:
            text = "The spot has ended, and these were its last readings." if self._readings else _READY
        self.state.setText("Virtual data. " * bool(self._readings and self._readings[-1].virtual) + text)
        for each in (*self.numbers.values(), *self.nudgers.values(), self.longer):
            each.setEnabled(self.holding and bool(self._readings))
        self.keep.setEnabled(bool(self._readings))

    def _bench_changed(self, busy: bool) -> None:
        if not busy and self.holding:
            self._task = None
            self._show_state()

    def _step(self, terminal: str, sign: int) -> None:
        if (task := self._task) is not None:
            value = task.levels[terminal]
            if task.symbols[terminal] == "V":
                self._nudge(terminal, round(value + sign * self.step.currentData(), 9))
            else:
                self._nudge(terminal, float(f"{value * _CURRENT_STEP ** (sign if value > 0 else -sign):.3g}"))

    def _typed(self, terminal: str) -> None:
        self._nudge(terminal, self.nudgers[terminal].field.text())

    def _keep_on(self) -> None:
        if self._task is not None:
            self._nudge(*next(iter(self._task.levels.items())))

    def _nudge(self, terminal: str, value: float | str) -> None:
        if (task := self._task) is None or self._order is None:
            return
        unit = task.symbols[terminal]
        try:
            task.nudge(terminal, parse_quantity(value, unit) if isinstance(value, str) else value)
        except UserError as error:
            say(self.problem, f"The bias stays as it is. {str(error)[:1].upper()}{str(error)[1:]}", "error")
        else:
            say(self.problem, "")
            self.nudged.emit(self._order.job, terminal, task.levels[terminal])
        self.nudgers[terminal].field.setText(format_quantity(task.levels[terminal], unit, 6))

    def _file(self) -> None:
        assert self._order is not None
        job, project, data = self._order.job, self._session.project, Dataset.concatenate(list(self._readings))
        with project.edit("Add device"):
            device = file_device(
                project, die_near(project, self._session.place), job.device, self._order.name, job.bench
            )
        kept = project.begin_measurement(device, job.routine.title, job.setup())
        project.append_block(kept, data)
        project.finish_measurement(kept, "done")
        self._session.noted.emit(f"The last {counted(len(data), 'reading')} went to “{project.node(device).name}”.")


def _text(value: float, unit: str) -> str:
    return format_quantity(value, unit) if math.isfinite(value) else "–"
