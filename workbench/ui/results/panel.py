"""The selection's result with its parameters, warnings and fit settings, or else the methods that suit its data."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QMenu, QPushButton, QVBoxLayout, QWidget

from workbench.data import Dataset, MissingMetadata, UserError
from workbench.data.biases import MissingBias
from workbench.data.columns import UnsuitableData
from workbench.data.facts import Facts
from workbench.data.words import first_few
from workbench.document.corrections import chain, raw_of
from workbench.document.filing import latest_runs, lineage, measurements_in, new_extraction
from workbench.document.model_files import is_foreign
from workbench.document.project import Node
from workbench.document.stages import STAGES
from workbench.extraction import METHODS, Method, split_assignments
from workbench.extraction.cards.registry import CARD_MODELS, is_card_fit
from workbench.extraction.core.result import Notice, Result, Status
from workbench.extraction.registry import described
from workbench.ui.common.forms import SettingsForm
from workbench.ui.common.notices import notices_label, problem_text, say_notices
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Task
from workbench.ui.common.widgets import (
    Choice,
    Fold,
    button,
    clear,
    column,
    label,
    literal,
    menu_button,
    panel,
    row,
    say,
    scrolled,
    tool_button,
)
from workbench.ui.results.analysis import Analysis, View
from workbench.ui.results.bias_field import BiasField
from workbench.ui.results.parameter_table import ParameterTable
from workbench.ui.results.start_card import START_KEYS, StartCardField, takes_start_card
from workbench.work.comparison.gather import by_conditions, completed

_IN_USE = "New S-parameters pass through this correction as they arrive. The plots show the data that it rests on."
_NOT_IN_USE = "This correction is not applied to new measurements. RF > Use for later measurements turns it on."
_CABLES = Notice(
    "cables-included",
    "The meter's open and short corrections were off, so the data include the cables. "
    "Use Measure > LCR open and short correction, and run again.",
)
_RAW = Notice(
    "not-calibrated",
    "These S-parameters are raw: the analyzer's correction was off, and they have passed through no calibration. "
    "RF > Calibrate makes one.",
)
_WHICH = (
    "These are several devices or temperatures. Extract for each device to get a result for each, and compare them. "
    "Extract jointly only if one set of parameters should describe them all."
)
_VIEWS = "Look at these data as they were measured, or after one of their corrections."
_OTHERS = "These can read the data too, but are meant for another kind of device or sweep."
_CARD = "One SPICE card for all these data, by steps that you can edit and run one at a time."
_FOREIGN = {"library": "A library…", "veriloga": "A Verilog-A model…"}


def _tuned(result: Result, held: Collection[str]) -> Result:
    """Return the result with only the parameters that were fitted or held, of a model that may have a thousand."""
    found = {name: p for name, p in result.parameters.items() if p.status != Status.FIXED or name in held}
    return replace(result, parameters=found)


def _nothing_suits(view: View) -> str:
    if all(data.meta.get("STRUCTURE") for data in view.datasets):
        return "Dummies and standards serve RF > De-embed… and RF > Calibrate…; nothing is extracted from them."
    columns = first_few(list(dict.fromkeys(name for data in view.datasets for name in data.columns)), 12)
    cause = "No extraction method suits these data."
    return str(UnsuitableData(f"{cause} Their columns are {columns}.")) if columns else cause


def _notices(view: View) -> list[Notice]:
    """Return the notices to show. That of virtual data is left out, since the panel says so anyway."""
    metas = (data.meta for data in view.datasets if not data.meta.get("STRUCTURE"))
    raw = [_RAW] * any(meta.get("VNA_CORRECTION") == "off" and not meta.get("CALIBRATED") for meta in metas)
    if view.result is None or view.stage == "live":
        return raw
    cables = any("off in the meter" in str(data.meta.get("CORRECTION")) for data in view.datasets)
    return [notice for notice in view.result.warnings if notice.code != "virtual-data"] + [_CABLES] * cables + raw


class ResultsPanel(QWidget):
    again_wanted = Signal()
    card_wanted = Signal()
    provenance_wanted = Signal()
    each_wanted = Signal(str)
    comparison_wanted = Signal()

    def __init__(self, session: Session, analysis: Analysis) -> None:
        super().__init__()
        self._session, self._analysis = session, analysis
        self.title, self.state, self.warnings = label(role="heading"), label(), notices_label()
        self.parameters = ParameterTable()
        self.parameters.held.connect(self._hold)
        self.parameters.slid.connect(lambda name, value: analysis.try_out(values={name: value}))
        self.settings: SettingsForm[Any] | None = None
        self.start: StartCardField | None = None
        self.facts: SettingsForm[Facts] | None = None
        self.biases = BiasField(session)
        self._offers, self._settings_box = column(), column()
        self._offered: object = None
        self.inputs = menu_button("Data", self._list_inputs, "Choose the measurements that are fitted together")
        self.card = button("Export card…", self.card_wanted.emit, "Name the SPICE model card, and save or copy it")
        self.origin = button("Origin…", self.provenance_wanted.emit, "The data, set-up and instrument behind this")
        self.compare = tool_button("Compare devices", "Compare all devices in one table", picture="columns-3")
        self.compare.clicked.connect(self.comparison_wanted)
        tip = "Measure again: put this run's settings and device back into the set-up (Ctrl+R)"
        self.again = tool_button("Measure again", tip, picture="again")
        self.again.clicked.connect(self.again_wanted)
        self.joint = button("Fit jointly", self._fit_jointly, "One set of parameters for the devices of this die")
        self.views = Choice(picked=lambda: session.select([self.views.currentData()]), tip=_VIEWS)
        self.views.setAccessibleName("View")
        self.note, self._noted = QLineEdit(placeholderText="Add a note to this measurement"), 0
        self.note.setAccessibleName("Note")
        self.note.editingFinished.connect(session.guarded(self._keep_note))
        parts = (
            self.views,
            self.state,
            self.biases,
            self._offers,
            self.parameters,
            self.warnings,
            row(self.joint, None),
        )
        body = column(*parts, self._settings_box, None, margin=(0, 0, 2, 0))
        heading = row((self.title, 1), self.again, self.compare)
        self._body, self._card_parts = scrolled(body), list[QWidget]()
        self._footer = row(self.inputs, self.origin, None, self.card)
        self._layout = column(heading, (self._body, 1), self.note, self._footer, margin=6, spacing=4)
        self.setLayout(self._layout)
        session.selected.connect(self._selected)
        analysis.shown.connect(self._show)
        self._selected()

    def add_workspace(self, workspace: QWidget, verify: QWidget, model_bar: QWidget) -> None:
        """Take in the workspace's panel and its button, which are shown while a card fit is selected."""
        self.model_bar = model_bar
        self.workspace, self._card_parts = workspace, [workspace, verify]
        self._layout.insertWidget(2, workspace, 1)
        self._layout.insertWidget(1, model_bar)
        self._footer.insertWidget(3, verify)
        for part in self._card_parts:
            part.hide()

    @property
    def _method(self) -> Method | None:
        node = self._analysis.extraction
        return described(node.attrs["method"]) if node else None

    @property
    def run(self) -> Node | None:
        """The one measurement that is selected, or the last of those behind one device's extraction."""
        nodes = self._session.nodes
        if len(nodes) != 1 or nodes[0].kind not in ("measurement", "corrected", "extraction"):
            return None
        project = self._session.project
        items = nodes[0].attrs["inputs"] if nodes[0].kind == "extraction" else [nodes[0].id]
        raws = sorted(raw for each in items if each in project and (raw := raw_of(project, each)) in project)
        return project.node(raws[-1]) if len({project.node(each).parent for each in raws}) == 1 else None

    def _keep_note(self) -> None:
        project, text = self._session.project, self.note.text().strip()
        if self.note.isModified() and self._noted in project:
            self.note.setModified(False)
            with project.edit("Change note"):
                project.update(self._noted, {"note": text})

    def _show_run(self, nodes: list[Node]) -> None:
        """Show the note and the views of the selection's measurement."""
        run = None if self._analysis.card_fit else self.run
        self.note.setVisible(run is not None)
        self.again.setVisible(bool(run and run.attrs.get("setup")))
        if run is not None and not self.note.isModified():
            self._noted = run.id
            self.note.setText(run.attrs.get("note", ""))
        stages = chain(self._session.project, run.id) if run and nodes[0].kind != "extraction" else []
        self.views.setVisible(bool(stages))
        if run and stages:
            titles = {each.id: STAGES[each.attrs["stage"]].result.capitalize() for each in stages}
            self.views.refill({run.id: "As measured", **titles}, nodes[0].id)

    def _heading(self, nodes: list[Node]) -> str:
        if len(nodes) != 1:
            return f"{len(nodes)} items" if nodes else "Nothing selected"
        device = lineage(self._session.project, nodes[0].id).get("device")
        own = device is None or device.name in nodes[0].name
        return nodes[0].name if own or device is None else f"{device.name}: {nodes[0].name}"

    def _fit_jointly(self) -> None:
        """Fit the data of this method's extractions on each device of the die, at this temperature, together."""
        if (node := self._analysis.extraction) is None:
            return
        project, method = self._session.project, node.attrs["method"]
        die = lineage(project, node.id)["die"].id
        fits = [each for each in project.find("extraction", die) if each.attrs["method"] == method]
        inputs = list(dict.fromkeys(i for each in fits for i in each.attrs["inputs"] if i in project))
        celsius = {each: project.facts(raw_of(project, each)).get("TEMP") for each in inputs}
        alike = [each for each in inputs if celsius[each] in {celsius.get(i) for i in node.attrs["inputs"]}]
        self._session.attempt(
            lambda: self._session.select([new_extraction(project, method, latest_runs(project, alike))])
        )

    def _selected(self) -> None:
        if self._session.is_open:
            self._session.attempt(self._keep_note)
        self.note.setModified(False)
        self.parameters.abandon()
        clear(self._settings_box)
        self.settings = self.start = None
        if (method := self._method) is not None and method.settings.specs() and not self._analysis.card_fit:
            self.start = StartCardField(self._analysis) if takes_start_card(method) else None
            shown = [key for key in method.settings.specs() if self.start is None or key not in START_KEYS]
            self.settings = SettingsForm(method.settings, shown)
            self.settings.committed.connect(self._settings_edited)
            content = self.settings if self.start is None else panel(column(self.start, self.settings))
            self._settings_box.addWidget(Fold("Fit settings", content))
        self._show(self._analysis.view)

    def _show(self, view: View) -> None:
        nodes, node, method, result = self._session.nodes, self._analysis.extraction, self._method, view.result
        self.title.setText(self._heading(nodes))
        self._show_run(nodes)
        say(self.state, *self._state(view, nodes))
        staged = self._analysis.card_fit is not None and not view.unloaded
        if view.unloaded and result is not None and node is not None:
            result = _tuned(result, node.attrs["hold"])
        self._body.setVisible(not staged or view.problem is not None)
        for part in self._card_parts:
            part.setVisible(staged)
        self.parameters.setVisible(result is not None and bool(result.parameters) and not staged)
        if result is not None and method is not None and not staged:
            self.parameters.show_result(method, result)
        say_notices(self.warnings, "", [*_notices(view), *(hint := self._joint_hint(view))])
        self.joint.setVisible(bool(hint))
        self.inputs.setVisible(node is not None)
        comparable = any(each.kind not in ("measurement", "corrected", "correction") for each in nodes)
        self.compare.setVisible(comparable and not staged)
        self.origin.setVisible(len(nodes) == 1 and nodes[0].kind not in ("wafer", "die", "device"))
        self.card.setVisible(node is not None and (result is None or result.card is not None))
        self.card.setEnabled(result is not None and view.stage == "final")
        if node is not None:
            self.inputs.setText(f"Data ({len(node.attrs['inputs'])})")
            form = self.settings
            if form is not None and view.stage == "final" and not form.isAncestorOf(self.focusWidget() or self):
                form.set_values(node.attrs["settings"])
        self._offer(view)
        if isinstance(view.problem, MissingBias):
            self.biases.ask(self._asked_about(view.problem.name, view), view.problem.names)
        else:
            self.biases.show_given(self.run)

    def _joint_hint(self, view: View) -> list[Notice]:
        """Suggest a joint extraction, if the method gains from several devices and the die has another."""
        node, method = self._analysis.extraction, self._method
        if node is None or method is None or not method.jointly or view.result is None or view.stage == "live":
            return []
        project = self._session.project
        if "device" not in (above := lineage(project, node.id)) or "die" not in above:
            return []
        alike = {n.parent for n in project.find("extraction", above["die"].id) if n.attrs["method"] == method.name}
        if len(alike) < 2 or above["die"].id in alike:
            return []
        text = f"This is one device alone. Fit the devices of “{above['die'].name}” jointly {method.jointly}."
        return [Notice("one-device", text, "note")]

    def _state(self, view: View, nodes: list[Node]) -> tuple[str, str]:
        if view.problem is not None:
            return problem_text(view.problem, self._method), "error"
        if not nodes:
            return "Run a measurement (F5), or open data files, and the results appear here.", "muted"
        if view.result is not None:
            rms = "" if view.result.rms is None else f"{100 * view.result.rms:.2g} % rms. "
            stage = {"live": "Direct estimates; the fit follows the run.", "trial": "Let go to fit."}.get(
                view.stage, ""
            )
            stage = "These are the stored values." if view.unloaded else stage
            return f"{'Virtual data. ' * view.virtual}{rms}{stage}".strip(), "muted"
        if view.unloaded:
            return "Loading the model…", "muted"
        if self._analysis.extraction is not None:
            return "Waiting for enough points…" if view.stage == "live" else "Fitting…", "muted"
        if not view.datasets:
            return "", ""
        if len(nodes) == 1 and nodes[0].kind == "correction":
            return _IN_USE if nodes[0].attrs["active"] else _NOT_IN_USE, "muted"
        points, flagged = sum(map(len, view.datasets)), sum(int((~d.good).sum()) for d in view.datasets)
        count = f"{points} points" + (f" in {len(view.datasets)} measurements" if len(view.datasets) > 1 else "")
        if len(view.measurements) > len(view.datasets):
            count = f"Only the first {len(view.datasets)} of {len(view.measurements)} measurements are drawn: "
            count += f"{points} points"
        ending = "" if nodes[0].attrs.get("state") == "done" else nodes[0].attrs.get("message", "")
        notes = (f"{count}, {flagged} flagged." if flagged else f"{count}.", ending)
        return " ".join(filter(None, (*notes, "" if view.methods else _nothing_suits(view)))), "muted"

    def _offer(self, view: View) -> None:
        """Offer the methods that suit the data, or ask for the facts that an extraction still needs."""
        missing = view.problem if isinstance(view.problem, MissingMetadata) else None
        names = (*view.methods, *view.other_methods)
        devices = [data for data in view.datasets if len(data) and not data.meta.get("STRUCTURE")]
        offering = self._analysis.extraction is None and view.measurements and view.stage == "final"
        foreign = [name for name in _FOREIGN if offering and any(map(described(name).accepts, devices))]
        if (
            offer := (names, foreign, len(view.methods), missing and missing.args, *self._session.selection)
        ) == self._offered:
            return
        self._offered, self.facts = offer, None
        clear(self._offers)
        several = [name for name in names if not is_card_fit(name) and self._several(view, METHODS[name])]
        self._list_methods(self._offers, view.methods, several, foreign)
        if foreign and not any(name in CARD_MODELS for name in view.methods):
            self._offers.addSpacing(6)
            self._offers.addWidget(chooser := menu_button("Fit your own model"))
            self._list_foreign(chooser.menu(), foreign)
        if view.other_methods:
            self._list_methods(folded := column(label(_OTHERS, "muted")), view.other_methods, several, foreign)
            self._offers.addSpacing(6)
            self._offers.addWidget(Fold("Other methods", panel(folded)))
        if missing is not None:
            self.facts = SettingsForm(Facts, missing.keys, "not known", eager=True)
            self._offers.addWidget(self.facts)
            self._offers.addLayout(row(None, button("Use these", lambda: self._supply(missing, view))))

    def _list_methods(
        self, layout: QVBoxLayout, names: Sequence[str], several: Collection[str], foreign: Sequence[str]
    ) -> None:
        """List the methods with their buttons. Those in `several` suit several devices or temperatures.

        The `foreign` methods, which fit the user's own model, end each menu of cards.
        """
        cards = [CARD_MODELS[name] for name in names if name in CARD_MODELS]
        for family in dict.fromkeys(model.family.name for model in cards):
            layout.addWidget(chooser := menu_button(f"Fit a model card: {family}"))
            chooser.menu().setToolTipsVisible(True)
            for model in (model for model in cards if model.family.name == family):
                action = chooser.menu().addAction(literal(model.title), partial(self.extract, model.name))
                action.setData(model.name)
                action.setToolTip(model.summary)
            if "psp" in names and family == CARD_MODELS["bsim4"].family.name:
                self._list_foreign(chooser.menu(), ["psp"])
            chooser.menu().addSeparator()
            self._list_foreign(chooser.menu(), foreign, next(each.name for each in cards if each.family.name == family))
        if cards:
            layout.addWidget(label(_CARD, "muted"))
        if any(name in several for name in names):
            layout.addWidget(label(_WHICH))
        for method in (METHODS[name] for name in names if not is_card_fit(name)):
            layout.addSpacing(6)
            layout.addLayout(heading := row((label(method.title, "heading"), 1)))
            layout.addWidget(label(method.summary, "muted"))
            if method.name in several:
                each = _button(
                    "Extract for each device", method, self.each_wanted.emit, "One result for each, to compare"
                )
                jointly = _button("Extract jointly", method, self.extract, "One set of parameters for all these data")
                layout.addLayout(row(each, jointly, None))
            else:
                heading.addWidget(_button("Extract", method, self.extract))

    def _list_foreign(self, menu: QMenu, names: Sequence[str], like: str = "") -> None:
        menu.setToolTipsVisible(True)
        for name in names:
            action = menu.addAction(_FOREIGN.get(name) or f"{METHODS[name].title}…", partial(self.extract, name, like))
            action.setData(name)
            action.setToolTip(METHODS[name].summary)

    def _measurements(self) -> list[int]:
        return measurements_in(self._session.project, self._session.selection)

    def _suitable(self, view: View, method: Method) -> dict[int, Dataset]:
        from workbench.extraction.offers import is_dummy

        chosen = zip(view.measurements or self._measurements(), view.datasets, strict=False)
        filled = {each: data for each, data in chosen if len(data)}
        suitable = {each: data for each, data in filled.items() if method.accepts(data)}
        if not any(map(method.enough, suitable.values())):  # the extraction will ask for the bias
            suitable = {each: data for each, data in filled.items() if each in suitable or method.asks(data)}
        if is_card_fit(method.name):  # a card's fit de-embeds with the dummies among its data
            return suitable
        return {each: data for each, data in suitable.items() if not is_dummy(data)} or suitable

    def _several(self, view: View, method: Method) -> bool:
        """Whether the data that suit a method are of more than one device or temperature."""
        suitable = self._suitable(view, method)
        devices = (self._session.project.node(i).parent for i in suitable if i in self._session.project)
        first = next(devices, None)
        return any(device != first for device in devices) or len(by_conditions(suitable)) > 1

    def extract(self, method: str, like: str = "") -> None:
        """Extract jointly from all the selected measurements that suit, also those that are too many to draw.

        `like` names another method, which then says what suits.
        """
        project, view, chosen = self._session.project, self._analysis.view, METHODS[like or method]
        drawn = list(self._suitable(view, chosen))
        whole = all(node.kind in ("wafer", "die", "device") for node in self._session.nodes)
        rest = measurements_in(project, self._session.selection)[len(view.datasets) :]

        def sift(task: Task) -> list[int]:
            suitable = list(drawn)
            for number, each in enumerate(rest):
                task.progress(number / len(rest), "Reading measurements")
                if len(data := project.dataset(each)) and chosen.accepts(data):
                    suitable.append(each)
            return completed(project, method, suitable)

        def add(inputs: list[int], settings: dict[str, Any] | None = None) -> None:
            from workbench.document.card_fits import new_card_fit
            from workbench.ui.results.model_dialog import ModelDialog

            if not self._session.holds(project):
                return
            if is_foreign(method) and settings is None:
                dialog = ModelDialog(self, self._session, method, inputs)
                dialog.chosen.connect(partial(self._session.attempt, add, inputs))
                dialog.open()
            elif is_card_fit(method):
                self._session.select([new_card_fit(project, method, inputs, settings)])
            else:
                self._session.select(
                    [new_extraction(project, method, latest_runs(project, inputs) if whole else inputs)]
                )

        if rest or chosen.completes:
            self._analysis.lane.cancel()
            self._analysis.lane.start(sift, partial(self._session.attempt, add), self._session.tell)
        else:
            self._session.attempt(add, drawn)

    def _supply(self, missing: MissingMetadata, view: View) -> None:
        """Give the typed facts to the measurement that was asked about."""
        if self.facts is None or (facts := self.facts.value()) is None:
            return
        project = self._session.project
        for raw in self._asked_about(missing.name, view):
            project.update(raw, {"facts": {**project.node(raw).attrs.get("facts", {}), **facts.known()}})

    def _asked_about(self, name: str, view: View) -> list[int]:
        """Return the raw measurements of the selected data that have this name."""
        named = zip(self._measurements(), view.datasets, strict=False)
        return [raw_of(self._session.project, each) for each, data in named if data.name == name]

    def _hold(self, name: str, value: float | None) -> None:
        if (node := self._analysis.extraction) is None or (method := self._method) is None:
            return
        hold = {key: v for key, v in node.attrs["hold"].items() if key != name}
        spec = method.parameter(name)
        try:
            if value is not None:
                hold |= split_assignments(method.name, {name: repr(float(value))})[2]
            elif spec is not None and spec.held and name not in node.attrs["hold"]:
                raise UserError(f"{name} is always held, since no data can tell it. Type a value to change it.")
        except UserError as error:
            self.parameters.complain(str(error))
            return
        self._analysis.change(f"{'Free' if value is None else 'Hold'} {name}", hold=hold)

    def _settings_edited(self) -> None:
        if self.settings is not None and (settings := self.settings.value()) is not None:
            start = self.start.values() if self.start else {}
            self._analysis.change("Change fit settings", settings=settings.dump() | start)

    def move_window(self, ends: dict[str, float], finished: bool) -> None:
        if (node := self._analysis.extraction) is None:
            return
        if not finished:
            self._analysis.try_out(settings=ends)
            return
        settings = {**node.attrs["settings"], **ends}
        if self.settings is not None:
            self.settings.set_values(settings)
        self._analysis.change("Move fit window", settings=settings)

    def _list_inputs(self, menu: QMenu) -> None:
        from workbench.ui.results.input_menu import list_inputs

        for submenu in menu.findChildren(QMenu):
            submenu.deleteLater()
        if (node := self._analysis.extraction) is not None and self._method is not None:
            list_inputs(menu, self._session.project, node, lambda ids: self._analysis.change("Choose data", inputs=ids))


def _button(text: str, method: Method, action: Callable[[str], object], tip: str = "") -> QPushButton:
    """Make a method's button. The method's title is not on it but beside it, where it can wrap."""
    widget = button(text, partial(action, method.name), tip)
    widget.setAccessibleName(f"{text}: {method.title}")
    return widget
