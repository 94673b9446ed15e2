"""The parts of a report that show one device, or one extraction, in full."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import workbench
from workbench.data import Dataset, UserError
from workbench.data.plot import Plot
from workbench.data.quantity import format_quantity
from workbench.data.views import raw_offers
from workbench.document.corrections import most_corrected, raw_of, structure_kind
from workbench.document.model_files import WITHHELD
from workbench.document.project import Node, Project
from workbench.document.staged import OLD_DATA, Run
from workbench.extraction import METHODS
from workbench.extraction.cards.strategy.steps import REVIEW
from workbench.extraction.core.card_export import without_header
from workbench.extraction.core.method import Progress, part_of
from workbench.extraction.core.result import Notice, Parameter, Result, Status
from workbench.extraction.quality.limits import Limits
from workbench.extraction.registry import described
from workbench.measurement.device import Device
from workbench.rf.views import network_offers
from workbench.work.card_quality import quality_of
from workbench.work.comparison.gather import facts_of
from workbench.work.jobs import result_of
from workbench.work.report import quality
from workbench.work.report.bench import MORE_ROWS, Setups, origin, setting_rows
from workbench.work.report.blocks import Block, Cell, Code, Figures, Heading, Table, Text, Tone, Verdict, limited
from workbench.work.report.scope import anchor

TONES: dict[Status, Tone] = {Status.FIXED: "muted", Status.UNDETERMINED: "caution", Status.UNPHYSICAL: "bad"}
_MOST_PLOTS = 24
_MOST_MEASUREMENTS = 6
_IN_THE_TABLES = ("trade-off", "prediction-error")


@dataclass(frozen=True)
class Details:
    """`rows` bounds each table. A `brief` report shows only the first plots of each result, and judges no card.

    `limits` lie over those that each card keeps. `judged` collects each card's verdict, by the id of its fit.
    """

    project: Project
    setups: Setups
    rows: int
    progress: Progress
    brief: bool = False
    limits: Limits = field(default_factory=Limits)
    judged: dict[int, Verdict] = field(default_factory=dict)

    def device(
        self, node: Node, measurements: Sequence[Node], extractions: Sequence[Node], why: str
    ) -> Iterator[Block]:
        project = self.project
        virtual = any(each.attrs.get("virtual") for each in measurements)
        notes = ", ".join(filter(None, (why, "virtual" * virtual)))
        yield Heading(project.path_of(node.id) + (f" ({notes})" if notes else ""), 2, anchor(node.id))
        if excluded := node.attrs.get("excluded"):
            yield Text(f"Excluded ({excluded.get('reason')}). {excluded.get('message', '')}", "bad")
        datasets: dict[int, Dataset] = {}
        measurements = [each for each in measurements if not each.attrs.get("excluded")]
        for each in measurements[-_MOST_MEASUREMENTS:]:
            self.progress(0, f"Reading {each.name}")
            try:
                id = most_corrected(project, each.id)
                datasets[id] = project.dataset(id)
            except UserError as error:
                yield Text(f"{each.name}: {error}", "bad")
        # What all the data agree on; the temperature may differ from one run to the next.
        stated = [facts_of([data]) for data in datasets.values()]
        facts = {k: v for k, v in facts_of(datasets.values()).items() if all(s.get(k, v) == v for s in stated)}
        own = {key: node.attrs.get(key) for key in Device.model_fields if key != "TEMP" or not stated}
        if described := setting_rows(Device, {k: v for k, v in own.items() if v is not None} | facts):
            yield Text(" · ".join(f"{label}: {text}".replace(" ", "\N{NO-BREAK SPACE}") for label, text in described))
        parts = [block for each in extractions for block in self.extraction(each, 3)]
        used = self.inputs_of(extractions)
        drawn = used if self.brief else self.inputs_of([each for each in extractions if each.id in self.judged])
        shown = {id: data for id, data in datasets.items() if raw_of(project, id) not in drawn}
        made = (_data_plots(d, project.node(id).name, bool(structure_kind(project, id))) for id, d in shown.items())
        if plots := [plot for own in made for plot in own]:
            yield Figures(plots, virtual)
        if shown and len(measurements) > _MOST_MEASUREMENTS:
            yield Text(f"Plotted: the newest {_MOST_MEASUREMENTS} of {len(measurements)} measurements.", "muted")
        if unused := [id for id in datasets if raw_of(project, id) not in used]:
            yield from origin(project, unused, self.setups, self.rows)
        yield from parts

    def inputs_of(self, extractions: Sequence[Node]) -> set[int]:
        """Return the raw measurements on which these extractions rest."""
        return {raw_of(self.project, id) for each in extractions for id in each.attrs["inputs"] if id in self.project}

    def extraction(self, node: Node, level: int) -> Iterator[Block]:
        """A result that is out of date is computed again. If that fails the report says why, and gives no number."""
        project, attrs = self.project, node.attrs
        method = METHODS.get(attrs["method"])
        name = method.title if method and node.name == method.name else node.name
        yield Heading(name, level, anchor(node.id))
        result = None
        try:
            if any(id in project and project.node(id).attrs.get("state") == "running" for id in attrs["inputs"]):
                raise UserError("Its data are still being measured.")
            result = result_of(project, node.id, self.progress)
        except UserError as error:
            yield Text(f"No result. {error}", "bad")
        if result is not None:
            yield from self._card(node, name, result) if result.card and result.errors else self._result(result)
            if method and attrs.get("runs"):
                yield from _steps([Run.from_json(run) for run in attrs["runs"]], self.rows)
        yield Heading(f"Origin of {'these parameters' if result else 'the data'}", 3)
        rows = [("Method", f"{method.title} ({method.name})" if method else attrs["method"])]
        settings = {k: v for k, v in attrs.get("settings", {}).items() if not isinstance(v, str) or "\n" not in v}
        changed = [f"{label}: {text}" for label, text in setting_rows(method.settings if method else None, settings)]
        changed += [f"{key}: its own text, kept in the project" for key in attrs["settings"] if key not in settings]
        rows.append(("Settings", " · ".join(changed) or "the defaults"))
        if held := attrs.get("hold"):
            rows.append(("Held", ", ".join(f"{key} = {value:.10g}" for key, value in held.items())))
        rows += [("Model file", f"{path}, SHA-256 {digest[:16]}") for path, digest in attrs.get("files", {}).items()]
        if result is not None and any(notice.code == WITHHELD for notice in result.warnings):
            rows.append(("Computed", "earlier, from the data below and the model files as they were then"))
        elif result is not None:
            by = f"Probe Workbench {workbench.__version__}" if method else "a plug-in that is not installed here"
            rows.append(("Computed", f"from the data below as they are now, by {by}"))
        yield Table((), rows)
        yield from origin(project, attrs["inputs"], self.setups, self.rows)

    def _card(self, node: Node, name: str, result: Result) -> Iterator[Block]:
        """A card is shown by its quality. Where that cannot be checked, its fit's own plots and errors stand in."""
        if self.brief:
            yield from self._result(result)
            return
        try:
            found = quality_of(self.project, [node.id], limits=self.limits, progress=part_of(self.progress, 0, 0.8))
        except UserError as error:
            yield Text(f"The card's quality was not checked. {error}", "caution")
            yield from self._result(result)
            return
        place = self.project.path_of(node.parent) if node.parent is not None else ""
        (verdict,) = quality.verdicts(found)
        self.judged[node.id] = replace(verdict, subject=" / ".join(filter(None, (place, name))))
        yield from _warnings([warning for warning in result.warnings if warning.code == OLD_DATA.code])
        yield replace(verdict, subject=name)
        yield from quality.summary(found)
        yield from quality.details(found, 3, part_of(self.progress, 0.8, 1))
        trends = {plot.title for plot in found.cards[0].trends}
        if more := [plot for plot in result.plots if plot.title not in trends and _adds_to_quality(plot)]:
            yield Heading("Corners and predictions", 3)
            yield Figures(more[:_MOST_PLOTS], result.virtual)
        yield Heading("Parameters", 3)
        yield from _warnings([w for w in result.warnings if w.code not in (OLD_DATA.code, *_IN_THE_TABLES)])
        yield from self._parameters(result, dense=True)
        yield Heading("Model card", 3)
        yield Code(without_header(result.card or ""))

    def _parameters(self, result: Result, dense: bool = False) -> Iterator[Block]:
        method = described(result.method)
        rows = [
            (name, *_numbers(p), Cell(str(p.status), TONES.get(p.status, "plain")), spec.help if spec else "")
            for name, p in result.parameters.items()
            for spec in [method.parameter(name)]
            if p.value is not None or not dense
        ]
        header = ("Parameter", "Value", "Standard error", "Status", "Meaning")
        yield from limited(header, rows, max(self.rows, 1000), dense=dense)
        if result.rms is not None:
            yield Text(f"The fit's rms error is {_percent(result.rms)}.")

    def _result(self, result: Result) -> Iterator[Block]:
        yield from _warnings(result.warnings)
        yield from self._parameters(result)
        most, plots = 2 if self.brief else _MOST_PLOTS, list(result.plots)
        if plots:
            yield Figures(plots[:most], result.virtual)
        if len(plots) > most:
            yield Text(f"The first {most} of this result's {len(plots)} plots.", "muted")
        if result.errors:
            yield Heading("Errors of the card", 3)
            errors = [
                (
                    e.file,
                    e.region,
                    e.target,
                    _percent(e.relative),
                    format_quantity(e.absolute, e.unit, 3),
                    f"{e.points}, {e.unsolved} unsolved" if e.unsolved else str(e.points),
                )
                for e in result.errors
            ]
            header = ("Data", "Region", "Quantity", "Relative rms", "Absolute rms", "Points")
            yield from limited(header, errors, self.rows, MORE_ROWS)
        if result.card:
            yield Heading("Model card", 3)
            yield Code(without_header(result.card) if result.errors else result.card)


def _warnings(warnings: Sequence[Notice]) -> Iterator[Block]:
    for warning in warnings:
        doubtful = warning.warns or warning.code == "virtual-data"
        yield Text(warning.message, "bad" if warning.code == OLD_DATA.code else "caution" if doubtful else "muted")


def _adds_to_quality(plot: Plot) -> bool:
    """Tell a plot of a library's corners, or of what was not measured, from one of model against data."""
    kinds = {series.kind for series in plot.series}
    return "band" in kinds or kinds == {"model"}


def _percent(fraction: float | None) -> str:
    return format_quantity(None if fraction is None else 100 * fraction, "%", 3)


def _numbers(p: Parameter) -> tuple[str, str]:
    return format_quantity(p.value, p.unit), format_quantity(None if p.status == Status.FIXED else p.stderr, p.unit, 2)


def _steps(runs: Sequence[Run], most: int) -> Iterator[Block]:
    """Which step set which parameter."""
    yield Heading("Steps that made the card", 3)
    rows = [
        (r.step.title, r.skipped or ", ".join(r.free or r.parameters), _percent(r.rms_before), _percent(r.rms_after))
        for r in (run.result for run in runs)
        if r.step != REVIEW
    ]
    yield from limited(("Step", "Parameters", "Rms before", "Rms after"), rows, max(most, 200))


def _data_plots(data: Dataset, name: str, structure: bool) -> list[Plot]:
    """The gains of a dummy or a standard say nothing, so those get the Smith chart and the magnitudes alone."""
    if not len(data):
        return []
    network = [offer for offer in network_offers([data]) if offer.main]
    offers = network[: 2 if structure else 4] or raw_offers([data])[:2]
    return [replace(offer.make(), title=f"{offer.title}\n{name}") for offer in offers]
