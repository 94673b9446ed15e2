"""The selected card fit: its state, and the work on it, all of which is computed in the pool.

Selecting a fit only evaluates its card, which the analysis lane waits for. Steps run only when the user asks, on a lane
of their own, and go on whatever is selected meanwhile. Each is written to the project as it ends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from workbench.data import Dataset, UserError
from workbench.data.errors import SettingError
from workbench.data.plot import Offer
from workbench.document.card_fits import card_fit, twin_fit, twin_of
from workbench.document.filing import OXIDE_SETTING, measured_oxide
from workbench.document.model_files import CHOICE, ModelFiles, is_foreign
from workbench.document.project import Change, Node, Project
from workbench.document.staged import Assessment, CardFit, Run, load_model, run_steps
from workbench.extraction.cards.card_method import read_card
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import Step, check_strategy, dump_strategy
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.steps import REVIEW, StepResult
from workbench.extraction.core.trust import Trust
from workbench.extraction.extracting import checked_hold
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.results.analysis import Analysis, View, first_plot
from workbench.work import pool
from workbench.work.card_drawing import (
    Drawing,
    Lines,
    Rival,
    datasets_of,
    percent,
    predicted,
    redrawn,
    shows_step,
    simulated_lines,
    tried,
    with_corners,
    written_back,
)

VERIFIED = "Card in ngspice"


@dataclass(frozen=True)
class _Steps:
    """The steps `numbers` of the fit that `node` holds."""

    node: Node
    fit: CardFit
    numbers: Sequence[int]

    def run(
        self,
        project: Project,
        task: Task,
        begin: Callable[["_Steps", int], None],
        attempt: Callable[[Callable[[], None]], None],
    ) -> None:
        """Run the steps in the pool, and wait for each.

        `begin` is told of each step that starts, and `attempt` is given each change to the project. Both are called
        on the window's thread.
        """
        datasets, runs, coming = _read_inputs(project, self.node, task), list(self.fit.runs), iter(self.numbers)
        project.model_files(self.node.id).require()
        task.post(begin, self, next(coming))
        for run in pool.stream(run_steps, self.fit, datasets, self.numbers, progress=task.progress):
            runs.append(run)
            task.post(attempt, partial(self._keep, project, tuple(runs)))
            if (number := next(coming, None)) is not None:
                task.post(begin, self, number)

    def _keep(self, project: Project, runs: Sequence[Run]) -> None:
        if self.node.id not in project:
            return
        settings = self.fit.kept_settings
        label = "Run step" if len(self.numbers) == 1 else "Run steps"
        with project.edit(label, merge=len(runs) > len(self.fit.runs) + 1):
            project.update(self.node.id, {"runs": [run.to_json() for run in runs], "settings": settings})


def _check_can_run(project: Project, node: Node) -> None:
    if project.read_only:
        raise UserError("This project is read-only, so a fit could not be kept. Save it under another name first.")
    if any(project.node(i).attrs.get("state") == "running" for i in node.attrs["inputs"] if i in project):
        raise UserError("One of the measurements is still running. Fit the card when it has ended.")


def _read_inputs(project: Project, node: Node, task: Task) -> list[Dataset]:
    inputs, datasets = node.attrs["inputs"], []
    if not all(each in project for each in inputs):
        raise UserError(f"An input of “{node.name}” has been removed. Undo that, or choose other data.")
    for number, each in enumerate(inputs):
        task.progress(0.8 * number / len(inputs), "Reading measurements")
        datasets.append(project.dataset(each))
    return datasets


def _store(project: Project, id: int, fingerprint: str, picture: Assessment) -> None:
    if id in project and project.fingerprint(id) == fingerprint and project.is_stale(id):
        project.keep_result(id, picture.result)


def _model_of(node: Node) -> object:
    """What tells one library or Verilog-A model from another."""
    return node.id, [node.attrs["settings"].get(key) for key in CHOICE], node.attrs.get("files")


def _predictions(
    fit: CardFit, values: Values, points: Points, call: Callable[..., Any], trust: Trust | None = None
) -> Sequence[Offer]:
    """A foreign model never runs in the window's process, where a crash would cost more than a worker."""
    offers = fit.model.predictions(values, points, trust)
    make = partial(call, predicted, fit, values, points, trust, quick=True)
    return [replace(offer, make=partial(make, offer.title)) for offer in offers] if fit.foreign else offers


class Workspace(QObject):
    """`lines` are other cards that can be drawn in place of the fitted one; `drawn` names the one that is.

    `compared` names the models whose fits to the same data are drawn with this one; `rivals` has them by title.
    A library or a Verilog-A model has `files`, and no `fit` until those may run and it has been loaded.
    """

    changed = Signal()
    step_drawn = Signal(list)  # the titles of the plots that show a newly chosen step's points

    def __init__(self, session: Session, analysis: Analysis, lane: Lane) -> None:
        super().__init__(session)
        self.session, self._analysis = session, analysis
        self.lane = lane
        self.node: Node | None = None
        self.fit: CardFit | None = None
        self.picture: Assessment | None = None
        self.lines: dict[str, Lines] = {}
        self.compared: tuple[str, ...] = ()
        self.rivals: dict[str, Rival] = {}
        self.files, self.corners, self.loading, self._ticking = ModelFiles(), False, False, ""
        self.changed_names: frozenset[str] = frozenset()
        self._loaded: tuple[object, CardModel] | None = None
        self.step, self.marking, self._follow = 0, False, False
        self.device = self.drawn = self.doing = self.trouble = ""
        self._running: tuple[int, int] | None = None
        self._trial: dict[str, float] | None = None
        session.selected.connect(self._selected)
        session.changed.connect(self._changed)
        session.replaced.connect(lane.drain)
        self.lane.busy_changed.connect(self._busy_changed)

    @property
    def opened(self) -> CardFit:
        if self.fit is None:
            raise UserError("Select a model card in the project first.")
        return self.fit

    @property
    def problem(self) -> UserError | None:
        return self._analysis.view.problem

    @property
    def chosen_step(self) -> Step | None:
        """None while nothing is ticked in a library or a Verilog-A model."""
        return next(iter(self.opened.strategy.steps[self.step :]), None)

    @property
    def ticked(self) -> tuple[str, ...]:
        """The parameters that the chosen step fits."""
        return self.opened.ticked if self.opened.by_ticks or (step := self.chosen_step) is None else step.free

    @property
    def running_here(self) -> bool:
        return self._running is not None and self.node is not None and self._running[0] == self.node.id

    def state_of(self, number: int) -> tuple[str, Run | None]:
        if self.node is not None and self._running == (self.node.id, number):
            return "running", None
        return self.opened.state_of(number, self.picture.data.basis if self.picture else None)

    def summary(self) -> str:
        fit, picture = self.opened, self.picture
        if picture is None:
            return "" if self._analysis.view.problem else "Reading the measurements…"
        if self.drawn:
            return self.lines[self.drawn].verdict
        states = [self.state_of(number)[0] for number in range(len(fit.strategy.steps))]
        virtual = "Virtual data. " * picture.result.virtual
        if fit.by_ticks:
            rms = f"{percent(picture.result.rms)} rms. " * (picture.result.rms is not None)
            state, run = self.state_of(0) if states else ("none", None)
            advice = {
                "none": "Tick parameters under Fit, or move their sliders.",
                "skipped": f"Nothing was fitted: {run and run.result.skipped}.",
                "old data": "The data or the model's files have changed since the fit.",
            }.get(state, "")
            return f"{virtual}{rms}{advice}".strip()
        if not fit.runs:
            return f"{virtual}Not fitted yet. Read the checks, then Run all."
        if not any(run.basis for run in fit.runs) and picture.result.rms is not None:
            return (
                f"{virtual}{percent(picture.result.rms)} rms with the values as they stand. Run all fits step by step."
            )
        done = states.count("done") + states.count("skipped")
        rms = f"{percent(picture.result.rms)} rms after " if picture.result.rms is not None else ""
        return f"{virtual}{rms}{done} of {len(states)} steps."

    def has_fitted(self, model: str) -> bool:
        """Whether the project has a card of this model for the same data."""
        twin = twin_of(self.session.project, self.node.id, model) if self.node else None
        return twin is not None and bool(card_fit(self.session.project, twin.id).runs)

    def oxide_on_offer(self) -> tuple[Node, float] | None:
        """A measured oxide thickness that the project has, and that this fit does not use."""
        if self.node is None:
            return None
        found = measured_oxide(self.session.project, self.node.attrs["method"], self.node.attrs["inputs"])
        return found if found and found[1] != self.opened.settings.get(OXIDE_SETTING) else None

    def take_oxide(self) -> None:
        if found := self.oxide_on_offer():
            self.change_settings("Take TOX", **{OXIDE_SETTING: found[1]})

    # Following the project

    def _selected(self) -> None:
        self.node = self.fit = self.picture = None
        self.lines, self.rivals, self.compared, self.step, self.marking = {}, {}, (), 0, False
        self.device = self.drawn = self.trouble = ""
        self.files, self.corners, self.loading, self._loaded = ModelFiles(), False, False, None
        self.refresh()

    def _changed(self, change: Change) -> None:
        project = self.session.project
        if self._running is not None and self._running[0] not in project:
            self.lane.cancel()
        if self.node is None or change.kind in ("data", "result"):
            return
        if change.id == self.node.id and self.node.id in project and project.node(change.id).attrs == self.node.attrs:
            self.node = project.node(change.id)
            self.changed.emit()
        else:
            self.refresh()

    def refresh(self) -> None:
        """Read the fit from the project again, and draw it. This evaluates its card at most once, and fits nothing."""
        before, self.node, self._trial = self.node, self._analysis.card_fit, None
        if (node := self.node) is None:
            self.fit = None
            self.changed.emit()
            return
        self._analysis.lane.cancel()
        if not is_foreign(node.attrs["method"]):
            self._draw(node, self._take(node))
            return
        if self.fit is not None and before is not None and _model_of(before) == _model_of(node):
            self._take(node, self.fit.model)
        else:
            self.fit = self.picture = None
            self._analysis.present(View(stage="fitting", unloaded=True))
        self._load(node)

    def _load(self, node: Node) -> None:
        """Load the model in the pool and draw it, if its files may run. Otherwise show the stored result."""
        project, loaded = self.session.project, self._loaded
        inputs = [project.fingerprint(each) for each in node.attrs["inputs"] if each in project]
        key = _model_of(node), node.attrs["settings"], sorted(node.attrs["hold"]), inputs
        self.loading = loaded is None or loaded[0] != key

        def work(task: Task) -> tuple[ModelFiles, CardModel | View]:
            files, datasets = ModelFiles(), list[Dataset]()
            try:
                files, datasets = project.model_files(node.id), _read_inputs(project, node, task)
                if not files.obstacle:
                    if loaded is not None and loaded[0] == key:
                        return files, loaded[1]
                    return files, pool.call(load_model, node.attrs, datasets, progress=task.progress, quick=True)
                if project.is_stale(node.id) or (stored := project.stored_result(node.id)) is None:
                    raise UserError("The project holds no result for these data and settings.")
            except UserError as error:
                return files, View(first_plot(datasets), datasets, problem=error, unloaded=True)
            return files, View(stored.plots or first_plot(datasets), datasets, stored, unloaded=True)

        def done(outcome: tuple[ModelFiles, CardModel | View]) -> None:
            (self.files, found), self.loading, ticking, self._ticking = outcome, False, self._ticking, ""
            if isinstance(found, View) and isinstance(found.problem, SettingError) and ticking == project.undo_label:
                self.session.told.emit(found.problem.reason)
                project.undo()
            elif isinstance(found, View):
                self.fit = self.picture = self._loaded = None
                self._analysis.present(found)
                self.changed.emit()
            else:
                self._loaded = key, found
                self._draw(node, self._take(node, found))

        self._analysis.lane.request(work, done, self.session.tell)
        self.changed.emit()

    def _take(self, node: Node, model: CardModel | None = None) -> CardFit:
        fit = card_fit(self.session.project, node.id, model)
        try:
            count = len(fit.strategy.steps)
        except UserError as error:  # such as a strategy file that a script named, and that has gone
            self.trouble = (
                f"{error} {'It is left out' if fit.unguided else 'The shipped strategy is shown in its place'}."
            )
            fit = replace(fit, settings={key: v for key, v in fit.settings.items() if key not in ("strategy", "free")})
            count = len(fit.strategy.steps)
        self.fit, self.step = fit, max(min(self.step, count - 1), 0)
        return fit

    def _draw(self, node: Node, fit: CardFit) -> None:
        project = self.session.project
        earlier = Drawing(self.picture, dict(self.lines), self.rivals, self.device, self.drawn)
        step, marking, follow, datasets = self.chosen_step, self.marking, self._follow, list[Dataset]()
        fingerprint = project.fingerprint(node.id)
        twins = (twin_of(project, node.id, name) for name in self.compared)
        others = [card_fit(project, twin.id) for twin in twins if twin]

        def work(task: Task) -> Drawing:
            datasets.extend(_read_inputs(project, node, task))
            asked = fit, others, datasets, earlier, step, marking, follow
            return pool.call(redrawn, *asked, progress=task.progress, quick=True)

        def done(new: Drawing) -> None:
            if (picture := new.picture) is not None:
                self.picture, self.lines, self.rivals = picture, new.lines, new.rivals
                self.device, self._follow = new.device, False
                self.drawn = self.drawn if self.drawn in self.lines else ""
                self.changed_names = new.changed
                # The project shows this result wherever the model cannot be run.
                kept = fit.foreign and "runs" in node.attrs and (fit.unguided or fit.runs)
                if kept and not picture.trouble and not project.read_only:
                    self.session.attempt(_store, project, node.id, fingerprint, picture)
                offers = (
                    ()
                    if picture.trouble
                    else _predictions(fit, picture.values, picture.data.points, self._caller(), picture.result.trust)
                )
                shown = datasets_of(picture.data, new.device)
                self._analysis.present(View(new.plots, shown, picture.result, offers=offers))
                if follow:
                    self.step_drawn.emit([plot.title for plot in new.plots if shows_step(plot)])
                if self.corners and not (self.drawn or self.rivals or picture.trouble):
                    self._add_corners(fit, picture)
                self.changed.emit()

        def failed(error: UserError) -> None:
            self.picture, self.lines, self.drawn = None, {}, ""
            self._analysis.present(View(datasets=datasets, problem=error))
            self.changed.emit()

        self._analysis.lane.request(work, done, failed)
        self.changed.emit()

    def _add_corners(self, fit: CardFit, picture: Assessment) -> None:
        """The band takes a simulation for each section, so it follows the plots."""
        call, view, device = self._caller(), self._analysis.view, self.device

        def work(task: Task) -> View:
            asked = fit, picture.data.points, picture.values, device
            return replace(view, plots=call(with_corners, *asked, progress=task.progress, quick=True))

        self._analysis.lane.request(work, self._analysis.present, self.session.tell)

    # What is drawn

    def choose_step(self, number: int) -> None:
        if self.fit is not None and 0 <= number < len(self.fit.strategy.steps) and number != self.step:
            self.step, self.marking, self._follow = number, True, True
            self.refresh()

    def look_at(self, *, device: str | None = None, drawn: str | None = None, marking: bool | None = None) -> None:
        if device is not None:
            self.device, self._follow = device, False
        self.drawn = self.drawn if drawn is None else drawn
        self.marking = self.marking if marking is None else marking
        self.refresh()

    def show_corners(self, shown: bool) -> None:
        self.corners = shown
        self.refresh()

    def slide(self, name: str, value: float) -> None:
        """Redraw the device in view for another value. While that is being done, only the newest value waits."""
        waiting, self._trial, self.drawn = self._trial is not None, {name: value}, ""
        if not waiting:
            if self.corners and not self.loading:
                self._analysis.lane.cancel()  # the band of the old value is not waited for
            self._try()

    def _try(self) -> None:
        fit, picture, trial, device, view = self.fit, self.picture, self._trial, self.device, self._analysis.view
        if fit is None or picture is None or trial is None:
            return
        marked, rivals, call = self.chosen_step if self.marking else None, self.rivals, self._caller()

        def work(task: Task) -> View:
            points, values = picture.data.points, {**picture.values, **trial}
            plots = call(tried, fit, points, values, device, marked, rivals, progress=task.progress, quick=True)
            return replace(view, plots=plots, offers=_predictions(fit, values, points, call), stage="trial")

        def done(outcome: object) -> None:
            if isinstance(outcome, View):
                self._analysis.present(outcome)
            if self._trial is trial:
                self._trial = None
            self._try()

        self._analysis.lane.request(work, done, done)

    def _caller(self) -> Callable[..., Any]:
        """Return `pool.call` for the selected fit. It refuses once a model file has changed."""
        project, node = self.session.project, self.node

        def call(*arguments: Any, **options: Any) -> Any:
            if node is not None:
                project.model_files(node.id).require()
            return pool.call(*arguments, **options)

        return call

    # Edits

    def take_files(self, what: str, **attrs: Any) -> None:
        """Change which files the model comes from, if `attrs` differ from what the project has, and load it again."""
        if self.running_here:
            raise UserError("Wait for the steps to end, or cancel them.")
        if self.node is not None and any(self.node.attrs.get(key) != value for key, value in attrs.items()):
            self._analysis.change(what, **attrs)
        self.trouble = ""
        self.refresh()

    def _change(self, what: str, **attrs: Any) -> None:
        if self.running_here:
            raise UserError("Wait for the steps to end, or cancel them.")
        runs = [run.to_json() for run in attrs.pop("runs", self.opened.runs)]
        self._analysis.change(what, runs=runs, **attrs)
        self.trouble = ""
        self.refresh()

    def change_settings(self, what: str, **settings: Any) -> None:
        """None takes a setting back to its default."""
        self._change(what, settings={k: v for k, v in (self.opened.settings | settings).items() if v is not None})

    def start_from(self, text: str | None) -> None:
        """Begin again from a card's text, or from the model's own start."""
        fit = self.opened
        settings = {key: value for key, value in fit.settings.items() if key != "start"}
        if text is not None:
            read_card(fit.model, text, self._ready()[1].data.points)
            settings["start"] = text
        self._change("Forget card" if text is None else "Import card", settings=settings, runs=())

    def start_afresh(self) -> None:
        self._change("Reset the values", hold={}, runs=())

    def free(self, name: str, freed: bool) -> None:
        """Have the chosen step fit a parameter, or not. One that was held is let go, and starts from its value."""
        fit, step = self.opened, self.chosen_step
        names = tuple(each for each in self.ticked if each != name) + (name,) * freed
        if fit.by_ticks or step is None:
            settings = {key: value for key, value in fit.settings.items() if key != "strategy"} | {
                "free": ",".join(names)
            }
        else:
            steps = list(fit.strategy.steps)
            steps[self.step] = replace(step, free=names, restore=tuple(each for each in step.restore if each != name))
            check_strategy(strategy := replace(fit.strategy, steps=tuple(steps)), fit.model)
            settings = fit.settings | {"strategy": dump_strategy(strategy)}
        released = self._holding(name, None) if freed else {}
        self._ticking = f"Fit {name}" if freed else f"Do not fit {name}"  # it is undone if the model refuses it
        self._change(self._ticking, settings=settings, **released)

    def hold(self, name: str, value: float | None) -> None:
        """Hold a parameter at a value. One that is freed keeps its value, as the start of the next step.

        Without a strategy, nothing is both held and ticked: a new value for a ticked one is where its fit starts.
        """
        fit, picture = self.opened, self.picture
        if value is None or picture is None or not fit.by_ticks or name not in fit.ticked:
            self._change(f"{'Free' if value is None else 'Hold'} {name}", **self._holding(name, value))
        elif value == picture.values.get(name):
            rest = ",".join(each for each in fit.ticked if each != name)
            self._change(f"Hold {name}", settings=fit.settings | {"free": rest}, **self._holding(name, value))
        else:
            values = {**picture.values, **checked_hold(fit.method, {name: value})}
            self._change(f"Set {name}", runs=(*fit.runs, Run(StepResult(Step(f"{name} by hand"), values))))

    def _holding(self, name: str, value: float | None) -> dict[str, Any]:
        fit = self.opened
        hold, runs = {key: v for key, v in fit.hold.items() if key != name}, fit.runs
        if value is not None:
            hold |= checked_hold(fit.method, {name: repr(float(value))})
        elif name in fit.hold and self.picture and not (runs and runs[-1].result.values.get(name) == fit.hold[name]):
            runs = (*runs, Run(StepResult(Step(f"{name} by hand"), dict(self.picture.values))))
        return {"hold": hold, "runs": runs}

    def undo_step(self) -> None:
        """A review that changed no value is undone together with the step before it."""
        if runs := self.opened.runs:
            last = runs[-1].result
            if runs[1:] and last.step.title == REVIEW.title and last.values == runs[-2].result.values:
                runs = runs[:-1]
            numbers = range(len(self.opened.strategy.steps))
            self.step = next((number for number in numbers if self.state_of(number)[1] is runs[-1]), self.step)
            self._change("Undo step", runs=runs[:-1])

    # Work

    def run_all(self) -> None:
        self._run(replace(self.opened, runs=()), range(len(self.opened.strategy.steps)))

    def run_rest(self) -> None:
        self._run(self.opened, range(self.step, len(self.opened.strategy.steps)))

    def run_step(self) -> None:
        self._run(self.opened, [self.step])

    def _ready(self) -> tuple[Node, Assessment]:
        if self.lane.busy or self.loading:
            raise UserError("Wait for the work on a card to end, or cancel it.")
        if self.node is None or self.picture is None:
            raise UserError("The measurements of this card have not been read.")
        self.trouble = ""
        return self.node, self.picture

    def _run(self, fit: CardFit, numbers: Sequence[int]) -> None:
        if not fit.strategy.steps:
            raise UserError("Tick the parameters to fit first, under Fit in the tab Parameters.")
        self._start([_Steps(self._ready()[0], fit, numbers)])

    def _start(self, jobs: Sequence[_Steps]) -> None:
        node, session, project = self._ready()[0], self.session, self.session.project
        _check_can_run(project, node)

        def begin(job: _Steps, number: int) -> None:
            self._running = (job.node.id, number)
            self.doing = f"{job.node.name}: running step {number + 1} of {len(job.fit.strategy.steps)}…"
            self.changed.emit()

        def attempt(change: Callable[[], None]) -> None:
            if session.holds(project):
                session.attempt(change)

        def work(task: Task) -> None:
            for job in jobs:
                job.run(project, task, begin, attempt)

        self.drawn = ""
        begin(jobs[0], jobs[0].numbers[0])
        self.lane.start(work, lambda _: None, lambda error: self._stopped(node, error))

    def compare(self, models: Sequence[str]) -> None:
        """Draw these models' fits to the same data with this one. Any that has not been fitted yet is fitted now."""
        if (node := self.node) is not None and (added := [name for name in models if name not in self.compared]):
            project = self.session.project
            found: dict[str, Node | None] = {} if self.opened.foreign else {self.opened.model.name: node}
            found |= {name: twin_of(project, node.id, name) for name in added}
            if wanting := [name for name, each in found.items() if not (each and card_fit(project, each.id).runs)]:
                _check_can_run(project, self._ready()[0])
                nodes = [found[name] or project.node(twin_fit(project, node.id, name)) for name in wanting]
                fits = [(each, card_fit(project, each.id)) for each in nodes]
                self._start([_Steps(each, fit, range(len(fit.strategy.steps))) for each, fit in fits])
        self.compared, self.drawn = tuple(models), ""
        self.refresh()

    def hand_on(self) -> None:
        """Start a fit of this model's successor from this card, and select it."""
        (node, picture), model = self._ready(), CARD_MODELS[self.opened.model.successor]
        text = self.opened.model.card(picture.values, picture.data.points)
        read_card(model, text, picture.data.points)
        self.session.select([twin_fit(self.session.project, node.id, model.name, text)])

    def verify(self) -> None:
        """Run the text that Export card would write in ngspice."""
        if (card := self._ready()[1].result.card) is None:
            raise UserError("There is no card to verify yet.")
        self.lay_over(VERIFIED, card)

    def lay_over(self, name: str, text: str) -> None:
        (node, picture), fit, call = self._ready(), self.opened, self._caller()

        def work(task: Task) -> Any:
            return call(simulated_lines, fit, picture, text, name == VERIFIED, progress=task.progress)

        def done(lines: Lines) -> None:
            if self.node is not None and self.node.id == node.id:
                self.lines[name], self.compared = lines, ()
                self.look_at(drawn=name)

        self.doing = "Running the card in ngspice…"
        self.lane.request(work, done, lambda error: self._stopped(node, error))

    def write_back(self, folder: Path | None, done: Callable[[str], None], failed: Callable[[Exception], None]) -> None:
        """Write the library's changed copy into `folder`, or only find its diff. `done` gets that."""
        values, fit, call = self._ready()[1].values, self.opened, self._caller()
        self.doing = "Writing the library…"
        self.lane.request(lambda task: call(written_back, fit, values, folder, progress=task.progress), done, failed)

    def _stopped(self, node: Node, error: Exception) -> None:
        if self.node is not None and self.node.id == node.id:
            self.trouble = str(error)
        else:
            self.session.told.emit(f"{node.name}: {error}")

    def _busy_changed(self, busy: bool) -> None:
        if not busy:
            self._running = None
        self.changed.emit()
