"""Choosing a device of a library, or a module of a Verilog-A file, and how its terminals meet the data."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QDialogButtonBox, QGridLayout, QWidget

from workbench.data import UserError
from workbench.data.errors import SettingError
from workbench.document.model_files import CHOICE, named_files
from workbench.extraction import METHODS
from workbench.extraction.cards.general.terminals import GROUND, OPEN, given_terminals
from workbench.ui.common import dialogs
from workbench.ui.common.consent import ask_consent
from workbench.ui.common.dialogs import Dialog, ok_cancel
from workbench.ui.common.forms import SettingsForm, add_row, form_layout
from workbench.ui.common.notices import problem_text
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Latest, Task
from workbench.ui.common.widgets import Choice, Fold, Ticker, button, clear, column, label, panel, row, say
from workbench.work import pool
from workbench.work.model_choices import Choices, check_choice, choices

_LIBRARIES = {"SPICE library": [".lib", ".l", ".mod", ".model", ".inc", ".cir", ".sp", ".spice"]}
_SOURCES = {"Verilog-A": [".va", ".osdi"]}
_MORE = ("family", "sizes", "ports", "between")
_TERMINALS_TIP = "Where each terminal of the model was in the measurement. Automatic goes by the names."
_SOURCES_TIP = "Only for a library whose devices are Verilog-A models, such as PSP."
_IN_A_ROW = 2


class ModelDialog(Dialog):
    """`chosen` gives the settings, once the model has been loaded and found to suit the measurements `inputs`."""

    chosen = Signal(dict)

    def __init__(
        self,
        parent: QWidget,
        session: Session,
        method: str,
        inputs: Sequence[int],
        settings: Mapping[str, Any] | None = None,
        hold: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(parent)
        self._project, self._method, self._inputs = session.project, METHODS[method], inputs
        self._given, self._hold, self._choices = dict(settings or {}), dict(hold or {}), Choices()
        self._files = {key: self._given.get(key, "") for key in ("library", "source") if self._method.settings.key(key)}
        self._key = "device" if (library := method == "library") else "module"
        self.lane = Lane("model", self)
        self._latest = Latest(self.lane)
        self.setWindowTitle(self._method.title)
        self.library, self.source = Ticker(), Ticker()
        self.choose_library = button("Choose…", lambda: self._choose("library"))
        self.choose_source = button("Add…" if library else "Choose…", lambda: self._choose("source"))
        self.no_source = button("Clear", lambda: self._take(source=""))
        self.section, self.device = Choice(picked=self._read), Choice(picked=self._list_terminals)
        self.device.setStyleSheet("combobox-popup: 0")  # a list that scrolls, not one as tall as the screen
        self.device.setMaxVisibleItems(20)
        self.terminals: dict[str, Choice] = {}
        self._grid, self._form, self.state = QGridLayout(), form_layout(), label()
        self._grid.setContentsMargins(0, 0, 0, 0)
        sources = panel(row((self.source, 1), self.choose_source, self.no_source))
        if library:
            add_row(self._form, "Library", panel(row((self.library, 1), self.choose_library)))
            add_row(self._form, "Section", self.section, "The corner that is tuned, usually the typical one.")
            add_row(self._form, "Device", self.device, "The subcircuit or model that was measured.")
            add_row(self._form, "Verilog-A files", sources, _SOURCES_TIP)
        else:
            add_row(self._form, "Verilog-A file", sources)
            add_row(self._form, "Module", self.device)
        for unused in () if library else (self.library, self.choose_library, self.section, self.no_source):
            unused.setParent(self)
            unused.hide()
        self._wiring = panel(self._grid)
        add_row(self._form, "Terminals", self._wiring, _TERMINALS_TIP)
        self._more = [key for key in _MORE if self._method.settings.key(key)]
        self._unguided = self._method.bind is not None
        self.more = SettingsForm(self._method.settings, self._more)
        self.more.set_values({key: self._given[key] for key in self._more if key in self._given})
        self._fold = Fold("More settings", self.more)
        buttons = ok_cancel(self, "Lay it over the data" if self._unguided else "Use this source")
        self.ok = buttons.button(QDialogButtonBox.StandardButton.Ok)
        about = label("" if self._unguided else self._method.settings.specs()["source"].help, "muted")
        self.setLayout(column(about, self._form, self._fold, self.state, None, buttons, margin=12))
        about.setVisible(not self._unguided)
        self._fold.setVisible(self._unguided)
        self.setMinimumSize(560, 330 if self._unguided else 220)
        self._show(Choices())
        self.finished.connect(self.lane.close)
        self.finished.connect(self.deleteLater)
        session.replaced.connect(self.reject)
        first = "library" if library else "source"
        QTimer.singleShot(0, self, self._take if self._files[first] else lambda: self._choose(first))

    def values(self) -> dict[str, Any]:
        pairs = (f"{pin}={choice.currentData()}" for pin, choice in self.terminals.items() if choice.currentData())
        picked = {"section": self.section.currentData(), self._key: self.device.currentData()}
        return {key: text for key, text in (self._files | picked | {"terminals": ", ".join(pairs)}).items() if text}

    def _choose(self, key: str) -> None:
        adding = key == "source" and self._key == "device"
        title, kinds = ("Choose the library", _LIBRARIES) if key == "library" else ("Choose the model", _SOURCES)
        title = title if self._unguided else f"{self._method.title}: choose the model's Verilog-A source"
        if paths := dialogs.files_to_open(self, title, kinds, many=adding):
            earlier = named_files(self._method.name, {key: self._files[key]}) if adding else []
            self._take(**{key: ",".join(dict.fromkeys([*earlier, *map(str, paths)]))})

    def _take(self, **files: str) -> None:
        """Use these files, if the user allows them to run."""
        try:
            if ask_consent(self, self._method.name, wanted := self._files | files):
                self._files = wanted
                self._read()
            else:
                say(self.state, "The file was not allowed to run, so it is not used.", "muted")
        except UserError as error:
            self._failed(error)

    def _start(self, job: Callable[..., Any], arguments: Sequence[object], done: Callable[[Any], None]) -> None:
        """Have the pool do a job on the files and the data. A file that has changed meanwhile is asked about first."""
        project, inputs = self._project, self._inputs
        if not ask_consent(self, self._method.name, self._files):
            return

        def work(task: Task) -> object:
            datasets = [project.dataset(each) for each in inputs if each in project]
            return pool.call(job, *arguments, datasets, progress=task.progress, quick=True)

        self.ok.setEnabled(False)
        slow = " Compiling a large Verilog-A file takes some seconds the first time." * bool(self._files["source"])
        say(self.state, f"Reading the model…{slow}", "muted")
        self._latest.start(work, done, self._failed)

    def _read(self) -> None:
        self._name_files()
        if self._files["library" if self._key == "device" else "source"]:
            section = self.section.currentData() or self._given.get("section", "")
            self._choices = Choices()
            self._start(choices, (self._method.name, self._files | {"section": section}), self._show)

    def _name_files(self) -> None:
        for key, ticker in (("library", self.library), ("source", self.source)):
            paths = named_files(self._method.name, {key: self._files.get(key, "")})
            ticker.setText(", ".join(Path(path).name for path in paths) or "None")
            ticker.setToolTip("\n".join(paths))
        self.no_source.setEnabled(bool(self._files["source"]))

    def _show(self, found: Choices) -> None:
        self._choices = found
        self._name_files()
        self.section.offer({name: name for name in found.sections}, found.section)
        names = {name.lower(): name for name in found.devices}
        earlier = (self.device.currentData() or self._given.get(self._key, "")).lower()
        texts = {name: f"{name}  ({' '.join(pins)})" if pins else name for name, pins in found.devices.items()}
        self.device.refill(
            {"": f"Choose one of {len(texts)}…"} | texts if texts else {}, names.get(earlier, found.likely)
        )
        self.device.setEnabled(bool(texts))
        self._list_terminals()
        if found.trouble or (found.measured and not texts):
            say(self.state, found.trouble or "There is no device here. Choose another section or file.", "error")

    def _list_terminals(self) -> None:
        pins = [pin.lower() for pin in self._choices.devices.get(self.device.currentData(), ()) if self._unguided]
        earlier = {pin: choice.currentData() for pin, choice in self.terminals.items()}
        if not earlier and pins:
            with suppress(SettingError):  # they are another device's
                earlier = given_terminals(pins, self._given.get("terminals", ""))
        clear(self._grid)
        measured = {name: f"{name} of the data" for name in self._choices.measured}
        self.terminals = {pin: Choice() for pin in pins}
        for number, (pin, choice) in enumerate(self.terminals.items()):
            choice.refill({"": "automatic", **measured, GROUND: "ground", OPEN: "open"}, earlier.get(pin))
            choice.setAccessibleName(f"Terminal {pin}")
            line, place = divmod(number, _IN_A_ROW)
            self._grid.addWidget(label(pin, wrap=False), line, 2 * place)
            self._grid.addWidget(choice, line, 2 * place + 1)
            self._grid.setColumnStretch(2 * place + 1, 1)
        self._form.setRowVisible(self._wiring, bool(pins))
        self.ok.setEnabled(bool(self.device.currentData()))
        say(self.state, "")

    def _failed(self, error: UserError) -> None:
        say(self.state, problem_text(error, self._method), "error")
        self.ok.setEnabled(self.device.currentData() in self._choices.devices)
        if isinstance(error, SettingError) and error.key in _MORE:
            self._fold.set_open(True)

    def accept(self) -> None:
        if (more := self.more.value()) is None or not self.ok.isEnabled():
            return
        plain, typed = self._method.settings().dump(), more.dump()
        changed = [key for key in self._more if typed[key] != plain[key] or key in self._given]
        chosen = self.values() | {key: typed[key] for key in changed}
        # What describes the data is kept. What belongs to one model may not suit this one, and is not checked.
        same = chosen.get(self._key) == self._given.get(self._key)
        kept = {key: v for key, v in self._given.items() if key not in (*CHOICE, "free", "strategy", "start")}
        attrs = {"method": self._method.name, "settings": kept | chosen, "hold": self._hold if same else {}}
        self._start(check_choice, (attrs,), lambda _: self._accepted(chosen))

    def _accepted(self, settings: dict[str, Any]) -> None:
        super().accept()
        self.chosen.emit(settings)
