"""The bench dialog, which edits a bench file: the instruments, how to reach them, the wiring, prober and matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, get_args

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QGroupBox,
    QHBoxLayout,
    QLineEdit,
    QMenu,
    QRadioButton,
    QWidget,
)

from instruments.catalog import MEASURING, MODELS
from instruments.driver import Role
from instruments.link import search
from workbench.data import Cancelled, UserError
from workbench.data.folders import user_folder
from workbench.data.settings import Settings, setting
from workbench.measurement.bench import (
    DEFAULT_WIRING,
    Bench,
    BiasTee,
    Instrument,
    ProberSetup,
    cabled_units,
    check_connection,
    check_own_units,
    default_wiring,
    load_bench,
    matrix_inputs,
    save_bench,
)
from workbench.measurement.device import Device
from workbench.measurement.instrument_check import LIFT_THE_PROBES, Report, check_instrument
from workbench.measurement.terminals import TERMINALS, spoken
from workbench.ui.bench.control import UNCONFIRMED, BenchControl
from workbench.ui.common import dialogs
from workbench.ui.common.forms import SettingsForm, add_row, form_layout
from workbench.ui.common.preferences import remembered
from workbench.ui.common.tasks import Task
from workbench.ui.common.widgets import (
    Choice,
    button,
    check_box,
    clear,
    column,
    label,
    literal,
    menu_button,
    panel,
    refusal_in,
    row,
    say,
    tabbed,
)

_FILES = {"Bench": [".toml"]}
_OTHER_WIRING = "An LCR meter's High goes to the anode, and a network analyzer's port 1 to the gate or base."
_TRANSCRIPTS = {"Transcript": [".jsonl"]}
_PER_COLUMN = 6
_LIMITS_HINT = "These hold for every device on this bench, as well as the device's own. The tighter one counts."


def _limit(key: str) -> Any:
    spec = Device.specs()[key]
    return setting(None, spec.label, spec.unit, gt=0, help=spec.help)


class _BenchLimits(Settings):
    vmax: float | None = _limit("vmax")
    imax: float | None = _limit("imax")
    igmax: float | None = _limit("igmax")


class InstrumentPage(QWidget):
    removed = Signal()

    def __init__(self, instrument: Instrument, control: BenchControl, wiring: Callable[[], dict[str, str]]) -> None:
        super().__init__()
        self._control, self._wiring, self._open = control, wiring, True
        self.model = instrument.model
        self._stop_check = Event()
        self.form = SettingsForm(Instrument, [key for key in Instrument.specs() if key != "model"], eager=True)
        self.form.set_values(instrument.dump())
        self.verdict = label()
        self.test = button("Test connection", self._test, "Ask the instrument who it is. Nothing is switched on.")
        find = button("Search", self._search, "List the addresses that VISA finds. This broadcasts on the network.")
        check = button("Check this instrument…", self._check, "Run a harmless sequence and save its transcript.")
        tools = row(self.test, find, None, button("Remove", self.removed.emit))
        self.setLayout(column(self.form, tools, row(check, None), self.verdict, None, margin=8))

    def _ask(self, doing: str, work: Callable[[Instrument], Any], done: Callable[[Any], object]) -> None:
        if (instrument := self.form.value()) is not None:
            say(self.verdict, doing, "muted")
            self._control.lane.start(lambda _: work(instrument), done, lambda error: self._report(str(error), "error"))

    def _test(self) -> None:
        identify = partial(check_connection, on_traffic=self._control.traffic.append)
        self._ask("Asking…", identify, lambda identity: self._report(f"✓ Connected: {identity}", "good"))

    def _check(self) -> None:
        if (instrument := self.form.value()) is None:
            return
        title, control, wiring = f"Check the {instrument.spec.title}", self._control, self._wiring()
        if control.busy:
            self._report("The bench is busy. Wait for it to finish, or stop the measurement.", "error")
            return
        biases = instrument.spec.role in MEASURING
        if biases and not dialogs.confirm(self, title, LIFT_THE_PROBES, "The probes are lifted"):
            return
        if not (path := dialogs.file_to_save(self, "Save the transcript", f"{instrument.model}-check", _TRANSCRIPTS)):
            return

        def work(task: Task) -> Report:
            self._stop_check = task.stop
            if not self._open:
                raise Cancelled
            return check_instrument(instrument, path, wiring, stop=task.stop, on_traffic=control.traffic.append)

        def done(report: Report) -> None:
            self._report(f"✓ {report.message}" if report.ok else report.message, "good" if report.ok else "error")
            if not report.outputs_off:
                control.states[instrument.model] = UNCONFIRMED
                control.alarmed.emit(report.message)

        say(self.verdict, "Checking. Keep the probes lifted…" if biases else "Checking…", "muted")
        state = "Checking, bias on" if biases else "Checking"
        control.perform(instrument, state, work, done, lambda error: self._report(str(error), "error"))

    def _search(self) -> None:
        self._ask("Searching…", lambda instrument: search(instrument.backend), self._found)

    def _found(self, addresses: list[str]) -> None:
        self._report("" if addresses else "VISA found no instrument. Check the backend, cable and power.", "error")
        if addresses and self._open:
            menu = QMenu(self)
            for address in addresses:
                menu.addAction(
                    literal(address), partial(self.form.set_values, {**self.form.texts(), "address": address})
                )
            menu.popup(self.verdict.mapToGlobal(self.verdict.rect().topLeft()))

    def _report(self, text: str, role: str) -> None:
        if self._open:
            say(self.verdict, text, role)

    def retire(self) -> None:
        """Stop a running check, and ignore any answer that is still on its way, because the page is going."""
        self._open = False
        self._stop_check.set()


class BenchDialog(dialogs.Dialog):
    def __init__(self, parent: QWidget, control: BenchControl, *, real: bool = False) -> None:
        super().__init__(parent)
        self._control = control
        self.setWindowTitle("Bench")
        self.resize(760, 660)
        self.virtual = QRadioButton("The virtual bench: emulated instruments and devices")
        flaws = "Lead and body resistance, leakage, offsets, stray capacitance and a few bad points."
        self.flawed = check_box("With a real bench's flaws", flaws, checked=not control.ideal)
        self.flawed.setEnabled(False)
        self.virtual.toggled.connect(self.flawed.setEnabled)
        self.real = QRadioButton("My instruments")
        self.name, self.pages, self.problem, self._file = QLineEdit(), tabbed(), label(), label(role="muted")
        add = menu_button("Add instrument")
        for role in get_args(Role):
            add.menu().addSeparator()
            for model in (model for model in MODELS.values() if model.role == role):
                add.menu().addAction(literal(model.title), partial(self.add, Instrument(model=model.key)))
        self.wiring = {terminal: Choice() for terminal in TERMINALS}
        self._default_wiring = DEFAULT_WIRING
        wires, named = form_layout(), form_layout()
        add_row(named, "Name of the bench", self.name)
        for terminal, choice in self.wiring.items():
            wires.addRow(name := spoken(terminal).capitalize(), choice)
            choice.setAccessibleName(name)
        wiring = QGroupBox("Wiring of the analyzer")
        wiring.setLayout(column(wires, label(_OTHER_WIRING, "muted"), None, margin=8))
        files = row(add, None, button("Open file…", self._open), button("Save as…", self._save_as))
        self.bias_tee = SettingsForm(BiasTee, eager=True)
        tees = QGroupBox("Bias tees, for S-parameters")
        tees.setLayout(column(self.bias_tee, margin=8))
        middle = row((column(named, self.pages, files, tees), 1), wiring)
        self.station = _StationBoxes()
        self._views = tabbed()
        self._views.addTab(panel(middle), "Instruments and wiring")
        self._views.addTab(self.station, "Prober and matrix")
        self.limits = SettingsForm(_BenchLimits, blank="no limit", eager=True)
        self._views.addTab(panel(column(label(_LIMITS_HINT, "muted"), self.limits, None, margin=8)), "Limits")
        self._details = panel(column(self._views, self._file))
        self.real.toggled.connect(self._details.setEnabled)
        buttons = dialogs.ok_cancel(self, "Use this bench")
        self.setLayout(
            column(row(self.virtual, None, self.flawed), self.real, self._details, self.problem, buttons, margin=12)
        )
        self._details.setEnabled(False)
        (self.virtual if control.is_virtual and not real else self.real).setChecked(True)
        self._path = control.path or Path(remembered("bench/path") or user_folder() / "bench.toml")
        self._show(Bench("My bench", (Instrument(model="hp4155", address="GPIB0::17::INSTR"),)))
        if self._path.exists() and not self._load(self._path):
            self._path = user_folder() / "new bench.toml"  # the file that cannot be read is not written over
            self._file.setText(f"Kept in {self._path}")

    def _each_page(self) -> list[InstrumentPage]:
        return [page for n in range(self.pages.count()) if isinstance(page := self.pages.widget(n), InstrumentPage)]

    def add(self, instrument: Instrument) -> None:
        page = InstrumentPage(instrument, self._control, self._wired)
        page.removed.connect(lambda: self._remove(page))
        self.pages.setCurrentIndex(self.pages.addTab(page, literal(instrument.spec.title)))
        self._follow()

    def _follow(self) -> None:
        """Offer what the instruments have: an analyzer's units, and the tab of a prober or a matrix."""
        instruments = [Instrument(model=page.model) for page in self._each_page()]
        self.station.follow(instruments)
        self._offer_units(self._wired())
        wanted = any(each.spec.role not in MEASURING for each in instruments)
        self._views.setTabVisible(1, wanted)

    def _remove(self, page: InstrumentPage) -> None:
        page.retire()
        self.pages.removeTab(self.pages.indexOf(page))
        self._follow()

    def _show(self, bench: Bench) -> None:
        self.name.setText(bench.name)
        self._file.setText(f"Kept in {self._path}")
        for page in self._each_page():
            self._remove(page)
        for instrument in bench.instruments:
            self.add(instrument)
        self.pages.setCurrentIndex(0)
        self.bias_tee.set_values(bench.bias_tee.dump())
        self.limits.set_values(bench.limits)
        self.station.show_bench(bench)
        self._default_wiring = DEFAULT_WIRING
        self._offer_units(bench.wiring)

    def _offer_units(self, wiring: Mapping[str, str]) -> None:
        """Offer the analyzers' units. Until the user changes the wiring, it is the first analyzer's default."""
        analyzers = [units for page in self._each_page() if (units := MODELS[page.model].units)]
        untouched = wiring == self._default_wiring
        self._default_wiring = default_wiring(analyzers[0]) if analyzers else DEFAULT_WIRING
        wiring = self._default_wiring if untouched else wiring
        offered = dict.fromkeys(["", *(unit for units in analyzers for unit in units), *wiring.values()])
        for terminal, choice in self.wiring.items():
            choice.refill({unit: unit or "not wired" for unit in offered}, wiring.get(terminal, ""))

    def _load(self, path: Path) -> bool:
        try:
            bench = load_bench(path)
        except UserError as error:
            say(self.problem, str(error), "error")
            return False
        self._path = path
        self._show(bench)
        say(self.problem, "")
        return True

    def _bench(self) -> Bench:
        instruments = []
        shown = self._views.currentIndex()
        self._views.setCurrentIndex(0)  # whatever is refused is left in view
        for page in self._each_page():
            if (instrument := page.form.value()) is None or not instrument.address:
                self.pages.setCurrentWidget(page)
                raise UserError("This instrument needs a VISA address." if instrument else "Correct the marked field.")
            instruments.append(instrument)
        if not instruments:
            raise UserError("Add at least one instrument.")
        if (tee := self.bias_tee.value()) is None:
            raise UserError("Correct the marked field.")
        check_own_units(self._wired())
        self._views.setCurrentIndex(2)
        if (limits := self.limits.value()) is None:
            raise UserError("Correct the marked field.")
        stated = {key: value for key, value in limits.dump().items() if value is not None}
        self._views.setCurrentIndex(int(self._views.isTabVisible(1)))
        matrix, prober = self.station.matrix(instruments), self.station.setup()
        self._views.setCurrentIndex(shown)
        name = self.name.text().strip() or "My bench"
        return Bench(name, tuple(instruments), self._wired(), tee, matrix=matrix, prober=prober, limits=stated)

    def _wired(self) -> dict[str, str]:
        return {terminal: unit for terminal, choice in self.wiring.items() if (unit := choice.currentData())}

    def _open(self) -> None:
        for path in dialogs.files_to_open(self, "Open bench", _FILES):
            self._load(path)

    def _save_as(self) -> None:
        with refusal_in(self.problem):
            bench = self._bench()
            if path := dialogs.file_to_save(self, "Save bench", bench.name, _FILES):
                save_bench(bench, path)
                self._load(path)

    def accept(self) -> None:
        with refusal_in(self.problem):
            if self.real.isChecked():
                bench = self._bench()
                if not self._path.exists() or load_bench(self._path) != bench:
                    save_bench(bench, self._path)
            self._control.use(self._path if self.real.isChecked() else None)
            self._control.make_ideal(not self.flawed.isChecked())
            super().accept()

    def done(self, result: int) -> None:
        for page in self._each_page():
            page.retire()
        super().done(result)


class _StationBoxes(QWidget):
    """The settings of a prober and of a switch matrix. Each shows only while the bench has that instrument."""

    def __init__(self) -> None:
        super().__init__()
        self.prober = SettingsForm(ProberSetup, eager=True)
        self.prober_box = QGroupBox("Prober")
        self.prober_box.setLayout(column(self.prober, None, margin=8))
        self.inputs: dict[str, Choice] = {}
        self._columns = QHBoxLayout()
        self.matrix_box = QGroupBox("Inputs of the matrix")
        hint = label("The input that each unit is cabled to. The pins are in the wafer plan.", "muted")
        self.matrix_box.setLayout(column(self._columns, hint, None, margin=8))
        self.setLayout(row(self.prober_box, self.matrix_box, margin=8))

    def show_bench(self, bench: Bench) -> None:
        self.prober.set_values(bench.prober.dump())
        self._offer(bench.instruments, dict(bench.matrix))

    def follow(self, instruments: Sequence[Instrument]) -> None:
        """Offer the units and inputs of these instruments, and keep the choices that still apply."""
        self._offer(instruments, self._chosen())

    def _offer(self, instruments: Sequence[Instrument], chosen: dict[str, int]) -> None:
        matrix = next((each.spec for each in instruments if each.spec.role == "matrix"), None)
        self.prober_box.setVisible(any(each.spec.role == "prober" for each in instruments))
        self.matrix_box.setVisible(matrix is not None)
        clear(self._columns)
        self.inputs = {unit: Choice() for unit in cabled_units(instruments)}
        # With no matrix the choices are kept out of sight, for the one that may take its place.
        count = matrix.inputs if matrix else max(chosen.values(), default=0)
        names = {n: chr(64 + n) if matrix and matrix.driver.lettered else str(n) for n in range(1, count + 1)}
        for place, (unit, choice) in enumerate(self.inputs.items()):
            if place % _PER_COLUMN == 0:
                self._columns.addWidget(panel(form := form_layout()))
            choice.refill({0: "none"} | names, chosen.get(unit, 0))
            form.addRow(unit, choice)

    def _chosen(self) -> dict[str, int]:
        return {unit: number for unit, choice in self.inputs.items() if (number := choice.currentData())}

    def matrix(self, instruments: Sequence[Instrument]) -> dict[str, int]:
        if not any(each.spec.role == "matrix" for each in instruments):
            return {}
        try:
            return matrix_inputs(self._chosen(), instruments)
        except UserError as error:
            raise UserError(str(error).replace("[matrix]", "This bench")) from None

    def setup(self) -> ProberSetup:
        if (setup := self.prober.value()) is None:
            if self.prober_box.isHidden():
                return ProberSetup()
            raise UserError("Correct the marked field.")
        return setup
