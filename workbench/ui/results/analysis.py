"""What the selection looks like: its plots and its result, computed off the window's thread as it changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from PySide6.QtCore import QObject, Signal

from workbench.data import Dataset, MissingMetadata, UserError
from workbench.data.plot import Offer, Plot
from workbench.data.views import derived_offers, raw_offers
from workbench.document.filing import measurements_in
from workbench.document.project import Change, Node, Project
from workbench.extraction import METHODS, Result, extract
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.offers import offered_methods
from workbench.rf.views import network_offers
from workbench.ui.common.session import Session
from workbench.ui.common.tasks import Lane, Task

_MOST_OVERLAID = 200


@dataclass(frozen=True)
class View:
    """`stage` is "pending" before there is anything, "fitting" before the first result, "live" while points
    arrive, "trial" during a drag, or "final". `offers` are further plots, made only when they are shown."""

    plots: Sequence[Plot] = ()
    datasets: Sequence[Dataset] = ()
    result: Result | None = None
    problem: UserError | None = None
    methods: Sequence[str] = ()
    stage: str = "final"
    offers: Sequence[Offer] = ()
    measurements: Sequence[int] = ()  # all that are selected, of which `datasets` are the first
    other_methods: Sequence[str] = ()

    @property
    def virtual(self) -> bool:
        return any(data.virtual for data in self.datasets)


class Analysis(QObject):
    """Only the newest request counts: an older one that is still waiting or fitting is cancelled."""

    shown = Signal(object)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.view = View()
        self.lane = Lane("analysis", self)
        self._subject = 0
        self._watched: set[int] = set()
        session.selected.connect(self._selected)
        session.changed.connect(self._changed)

    @property
    def extraction(self) -> Node | None:
        """The extraction that is selected, if it is selected alone."""
        nodes = self._session.nodes if len(self._session.selection) == 1 else []
        return nodes[0] if nodes and nodes[0].kind == "extraction" else None

    @property
    def card_fit(self) -> Node | None:
        """The selected extraction, if a strategy fits it. The workspace then says what is shown."""
        node = self.extraction
        return node if node is not None and node.attrs["method"] in CARD_MODELS else None

    def present(self, view: View) -> None:
        self._show(self._subject, view)

    def _selected(self) -> None:
        self.lane.cancel()
        self._subject += 1
        self._show(self._subject, View(stage="pending" if self._session.nodes else "final"))
        self.refresh()

    def _changed(self, change: Change) -> None:
        if change.kind in ("reset", "added", "removed") or (change.kind != "result" and change.id in self._watched):
            self.refresh()

    def refresh(self) -> None:
        if self.card_fit is not None:
            return
        self.lane.cancel()
        if not self._session.nodes:
            return
        project, node = self._session.project, self.extraction
        selection = [n.id for n in self._session.nodes]
        measurements = measurements_in(project, selection)
        inputs = measurements[:_MOST_OVERLAID]
        self._watched = {*selection, *inputs, *(project.node(i).parent or 0 for i in inputs)}
        if node is None:
            self._start(lambda task: replace(_overlay(project, inputs, task), measurements=measurements))
        else:
            live = any(project.node(i).attrs.get("state") == "running" for i in inputs)
            subject = self._subject

            def meanwhile(view: View) -> None:
                if self.view.stage == "pending" and project.is_stale(node.id):
                    self._show(subject, view)

            def last_block(view: View) -> None:
                if self.view.stage == "live":
                    self._show(subject, view)

            def work(task: Task) -> View:
                if ending and sum(len(project.dataset(each)) for each in inputs) != sum(map(len, self.view.datasets)):
                    task.post(last_block, _extracted(project, node, inputs, True, task, meanwhile))
                return _extracted(project, node, inputs, live, task, meanwhile)

            ending = self.view.stage == "live" and not live  # the run's last points need not wait for the fit
            self._start(work)

    def cancel(self) -> None:
        if self.lane.busy:
            self.lane.cancel()
            self._subject += 1
            stopped = UserError("Cancelled. Change a setting, or select this again, to go on.")
            self._show(self._subject, View(_first_plot(self.view.datasets), self.view.datasets, problem=stopped))

    def try_out(self, *, settings: Mapping[str, Any] | None = None, values: Mapping[str, float] | None = None) -> None:
        """Redraw for other settings or parameter values, without changing the project."""
        node, view = self.extraction, self.view
        if node is None or view.result is None or self.card_fit is not None:
            return
        tried = {**node.attrs["settings"], **(settings or {})}
        hold = {**view.result.values(), **values} if values else node.attrs["hold"]
        known = {k: v for k, v in hold.items() if METHODS[node.attrs["method"]].parameter(k)}

        def work(_: Task) -> View:
            try:
                result = extract(node.attrs["method"], view.datasets, tried, hold=known, quick=True)
            except UserError:
                return view  # such as a window dragged past the last point; letting go explains it
            return replace(view, plots=result.plots, result=view.result if values else result, stage="trial")

        self.lane.cancel()
        self._start(work)

    def change(self, what: str, **attrs: Any) -> None:
        """Change the selected extraction's settings, held parameters or inputs, as one step that can be undone."""
        if (node := self.extraction) is not None:
            with self._session.project.edit(what):
                self._session.project.update(node.id, attrs)
            self.refresh()

    def _start(self, work: Callable[[Task], View]) -> None:
        subject = self._subject
        self.lane.start(work, lambda view: self._show(subject, view), lambda e: self._show(subject, View(problem=e)))

    def _show(self, subject: int, view: View) -> None:
        if subject == self._subject:
            self.view = view
            self.shown.emit(view)


def _measured(datasets: Sequence[Dataset]) -> list[Offer]:
    network, raw = network_offers(datasets), raw_offers(datasets)
    return [*network, *(replace(offer, group="All biases", main=False) for offer in raw)] if network else raw


def _first_plot(datasets: Sequence[Dataset]) -> list[Plot]:
    return [offer.make() for offer in _measured(datasets)[:1]]


def _overlay(project: Project, inputs: Sequence[int], task: Task) -> View:
    datasets = []
    for number, each in enumerate(inputs):
        task.progress(number / len(inputs), "Reading measurements")
        datasets.append(project.dataset(each))
    filled = [data for data in datasets if len(data)]
    methods, others = offered_methods(filled)
    measured = _measured(filled)
    offers = [*measured[1:], *derived_offers(filled)]
    return View(
        [offer.make() for offer in measured[:1]], datasets, methods=methods, other_methods=others, offers=offers
    )


def _extracted(
    project: Project, node: Node, inputs: Sequence[int], live: bool, task: Task, meanwhile: Callable[[View], None]
) -> View:
    datasets = [project.dataset(each) for each in inputs]
    stage = "live" if live else "final"
    try:
        if live:
            result = extract(
                node.attrs["method"], datasets, node.attrs["settings"], hold=node.attrs["hold"], quick=True
            )
        else:
            task.post(meanwhile, View(_first_plot(datasets), datasets, stage="fitting"))
            result = project.result(node.id, task.progress)
    except UserError as error:
        waiting = live and not isinstance(error, MissingMetadata)
        return View(_first_plot(datasets), datasets, problem=None if waiting else error, stage=stage)
    offers = [*_measured(datasets), *derived_offers(datasets)]
    behind = [Offer(f"Data: {offer.title}", offer.make, f"{offer.group} data") for offer in offers]
    return View(result.plots, datasets, result, stage=stage, offers=behind)
