"""The selected card fit: its state, and the work on it, all of which is computed in the pool.

Selecting a fit only evaluates its card, which the analysis lane waits for. Steps run only when the user asks, on a lane
of their own, and go on whatever is selected meanwhile. Each is written to the project as it ends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Signal

from workbench.data import Dataset, UserError
from workbench.document.card_fits import card_fit, twin_fit, twin_of
from workbench.document.filing import OXIDE_SETTING, measured_oxide
from workbench.document.project import Change, Node, Project
from workbench.document.staged import Assessment, CardFit, Run, run_steps
from workbench.extraction import split_assignments
from workbench.extraction.cards.card_method import read_card
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import Step, dump_strategy
from workbench.extraction.cards.strategy.steps import REVIEW, StepResult
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Task
from workbench.ui.results.analysis import Analysis, View
from workbench.work import pool
from workbench.work.card_drawing import (
    Drawing,
    Lines,
    Rival,
    datasets_of,
    percent,
    redrawn,
    shows_step,
    simulated_lines,
    tried,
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
        task.post(begin, self, next(coming))
        for run in pool.stream(run_steps, self.fit, datasets, self.numbers, progress=task.progress):
            runs.append(run)
            task.post(attempt, partial(self._keep, project, tuple(runs)))
            if (number := next(coming, None)) is not None:
                task.post(begin, self, number)

    def _keep(self, project: Project, runs: Sequence[Run]) -> None:
        if self.node.id not in project:
            return
        # A later release may ship another strategy.
        settings = self.fit.settings | {"strategy": dump_strategy(self.fit.strategy)}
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


class Workspace(QObject):
    """`lines` are other cards that can be drawn in place of the fitted one; `drawn` names the one that is.

    `compared` names the models whose fits to the same data are drawn with this one; `rivals` has them by title.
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
        self.node, self._trial = self._analysis.card_fit, None
        if (node := self.node) is None:
            self.fit = None
            self.changed.emit()
            return
        project = self.session.project
        earlier = Drawing(self.picture, dict(self.lines), self.rivals, self.device, self.drawn)
        self._analysis.lane.cancel()
        fit = card_fit(project, node.id)
        try:
            count = len(fit.strategy.steps)
        except UserError as error:  # such as a strategy file that a script named, and that has gone
            self.trouble = f"{error} The shipped strategy is shown in its place."
            fit = replace(fit, settings={key: v for key, v in fit.settings.items() if key != "strategy"})
            count = len(fit.strategy.steps)
        self.fit, self.step = fit, min(self.step, count - 1)
        step, marking, follow, datasets = fit.strategy.steps[self.step], self.marking, self._follow, list[Dataset]()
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
                offers = () if picture.trouble else fit.model.predictions(picture.values, picture.data.points)
                shown = datasets_of(picture.data, new.device)
                self._analysis.present(View(new.plots, shown, picture.result, offers=offers))
                if follow:
                    self.step_drawn.emit([plot.title for plot in new.plots if shows_step(plot)])
                self.changed.emit()

        def failed(error: UserError) -> None:
            self.picture, self.lines, self.drawn = None, {}, ""
            self._analysis.present(View(datasets=datasets, problem=error))
            self.changed.emit()

        self._analysis.lane.request(work, done, failed)
        self.changed.emit()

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

    def slide(self, name: str, value: float) -> None:
        """Redraw the device in view for another value. While that is being done, only the newest value waits."""
        waiting, self._trial, self.drawn = self._trial is not None, {name: value}, ""
        if not waiting:
            self._try()

    def _try(self) -> None:
        fit, picture, trial, device, view = self.fit, self.picture, self._trial, self.device, self._analysis.view
        if fit is None or picture is None or trial is None:
            return
        marked, rivals = fit.strategy.steps[self.step] if self.marking else None, self.rivals

        def work(task: Task) -> View:
            points, values = picture.data.points, {**picture.values, **trial}
            plots = pool.call(tried, fit, points, values, device, marked, rivals, progress=task.progress, quick=True)
            return replace(view, plots=plots, offers=fit.model.predictions(values, points), stage="trial")

        def done(outcome: object) -> None:
            if isinstance(outcome, View):
                self._analysis.present(outcome)
            if self._trial is trial:
                self._trial = None
            self._try()

        self._analysis.lane.request(work, done, done)

    # Edits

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

    def hold(self, name: str, value: float | None) -> None:
        """Hold a parameter at a value. One that is freed keeps its value, as the start of the next step."""
        fit = self.opened
        hold, runs = {key: v for key, v in fit.hold.items() if key != name}, fit.runs
        if value is not None:
            hold |= split_assignments(fit.model.name, {name: repr(float(value))})[2]
        elif name in fit.hold and self.picture and not (runs and runs[-1].result.values.get(name) == fit.hold[name]):
            runs = (*runs, Run(StepResult(Step(f"{name} by hand"), dict(self.picture.values))))
        self._change(f"{'Free' if value is None else 'Hold'} {name}", hold=hold, runs=runs)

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
        if self.lane.busy:
            raise UserError("Wait for the work on a card to end, or cancel it.")
        if self.node is None or self.picture is None:
            raise UserError("The measurements of this card have not been read.")
        self.trouble = ""
        return self.node, self.picture

    def _run(self, fit: CardFit, numbers: Sequence[int]) -> None:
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
            found = {self.opened.model.name: node} | {name: twin_of(project, node.id, name) for name in added}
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
        (node, picture), fit = self._ready(), self.opened

        def work(task: Task) -> Lines:
            return pool.call(simulated_lines, fit, picture, text, name == VERIFIED, progress=task.progress)

        def done(lines: Lines) -> None:
            if self.node is not None and self.node.id == node.id:
                self.lines[name], self.compared = lines, ()
                self.look_at(drawn=name)

        self.doing = "Running the card in ngspice…"
        self.lane.request(work, done, lambda error: self._stopped(node, error))

    def _stopped(self, node: Node, error: Exception) -> None:
        if self.node is not None and self.node.id == node.id:
            self.trouble = str(error)
        else:
            self.session.told.emit(f"{node.name}: {error}")

    def _busy_changed(self, busy: bool) -> None:
        if not busy:
            self._running = None
        self.changed.emit()
