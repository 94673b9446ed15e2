"""The plots of a card fit: one device at a time, with a step's points marked, for the fitted card or another.

The window has the functions that take a `progress` computed in the pool.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.dataset import Mask
from workbench.data.plot import Plot
from workbench.data.words import percent as percent
from workbench.document.staged import Assessment, CardFit, Gathered
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.objective import choose
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.report import error_table, overall_rms
from workbench.extraction.cards.strategy.unsolved import unsolved_points
from workbench.extraction.core.method import Progress
from workbench.extraction.core.result import ErrorRow
from workbench.extraction.core.trust import Trust
from workbench.extraction.model_comparison import drawn_together


@dataclass(frozen=True, eq=False)
class Lines:
    """A card's text as ngspice ran it. `own` is the fitted card's text, if this is its verification."""

    basis: str
    quantities: Quantities
    rows: Sequence[ErrorRow]
    verdict: str
    own: str | None = None

    def holds_for(self, picture: Assessment) -> bool:
        return self.basis == picture.data.basis and self.own in (None, picture.result.card)


def _as_library(fit: CardFit, picture: Assessment, text: str, poll: Poll) -> Quantities:
    from workbench.extraction.cards.foreign.verifying import as_library

    model, given = as_library(fit.model, fit.settings, picture.data.datasets, text, picture.values)
    return model.evaluate([given], picture.data.points, poll)[0]


def simulated_lines(fit: CardFit, picture: Assessment, text: str, own: bool, progress: Progress) -> Lines:
    """Run a card's text in ngspice at the measured points. `own` says that it is the fitted card's text."""
    model, points = fit.model, picture.data.points
    poll = partial(progress, 0.5, "ngspice")
    quantities = _as_library(fit, picture, text, poll) if fit.foreign else model.simulate(text, points, poll)
    rows = error_table(model, points, quantities)
    verdict = f"In ngspice this card is {percent(overall_rms(model, rows)) or 'an unknown'} rms from the data."
    if lost := int(unsolved_points(model.family, points, quantities).sum()):
        verdict += f" It has no solution at {lost} of {len(points)} points, which count against it."
    gaps = []
    for name in quantities.keys() & picture.quantities.keys() if own else ():
        ours = picture.quantities[name]
        gap = np.abs(quantities[name] - ours) / np.maximum(np.abs(ours), points.floors.get(name, 0.0) or 1e-30)
        gaps += gap[np.isfinite(gap) & np.isfinite(points[name])].tolist()
    if gaps:
        most = "less than 0.001 %" if max(gaps) < 1e-5 else f"at most {percent(max(gaps))}"
        verdict += f" {'Elsewhere it' if lost else 'It'} differs from the fitted curves by {most}."
    return Lines(picture.data.basis, quantities, rows, verdict, text if own else None)


@dataclass(frozen=True, eq=False)
class Rival:
    """The card of another model's fit, on the points of the selected one."""

    basis: str
    values: Values
    quantities: Quantities
    rows: Sequence[ErrorRow]

    def select(self, chosen: Mask) -> "Rival":
        return replace(self, quantities={name: values[chosen] for name, values in self.quantities.items()})


def _rival(fit: CardFit, data: Gathered, poll: Poll, earlier: Rival | None) -> Rival:
    """Evaluate another model's card. One that cannot be computed has no lines and no errors."""
    values = fit.values(data.points)
    if earlier and earlier.basis == data.basis and earlier.values == values:
        return earlier
    try:
        with np.errstate(all="ignore"):
            (quantities,) = fit.model.evaluate([values], data.points, poll)
    except UserError:
        quantities = {}
    return Rival(data.basis, values, quantities, error_table(fit.model, data.points, quantities))


@dataclass(frozen=True, eq=False)
class Drawing:
    """A card fit as it is drawn. `drawn` names the one of `lines` that stands in for the fitted card, if any.

    `changed` names the parameters whose values differ from the start.
    """

    picture: Assessment | None = None
    lines: dict[str, Lines] = field(default_factory=dict)
    rivals: dict[str, Rival] = field(default_factory=dict)
    device: str = ""
    drawn: str = ""
    plots: Sequence[Plot] = ()
    changed: frozenset[str] = frozenset()


def redrawn(
    fit: CardFit,
    others: Sequence[CardFit],
    datasets: Sequence[Dataset],
    earlier: Drawing,
    step: Step | None,
    marking: bool,
    follow: bool,
    progress: Progress,
) -> Drawing:
    """Draw a fit beside the `others`. A card is evaluated only if it or the data have changed since `earlier`.

    With `marking`, the points that `step` leaves out are hollow. With `follow`, a device that it leaves out gives
    way to one that it uses.
    """
    poll = partial(progress, 0.9, "Drawing")
    data = fit.gather(datasets, earlier.picture.data if earlier.picture else None)
    picture = fit.assess(data, poll, earlier.picture)
    rivals = {o.model.title: _rival(o, data, poll, earlier.rivals.get(o.model.title)) for o in others if o.runs}
    lines = {name: each for name, each in earlier.lines.items() if each.holds_for(picture)}
    every, device, drawn = devices_in(data.points), earlier.device, earlier.drawn if earlier.drawn in lines else ""
    used, marked = devices_in(data.points, step) or every, step if marking else None
    if device not in (used if follow else every):
        device = used[0]
    quantities = lines[drawn].quantities if drawn else picture.quantities
    plots = _draw(fit.model, data.points, quantities, device, marked, rivals)
    return Drawing(picture, lines, rivals, device, drawn, plots, _changed(fit, picture))


def _changed(fit: CardFit, picture: Assessment) -> frozenset[str]:
    start = {spec.name: spec.default for spec in fit.model.parameters}
    start |= replace(fit, runs=(), hold={}).values(picture.data.points)
    return frozenset(name for name, value in picture.values.items() if not isclose(value, start.get(name, value)))


def with_corners(fit: CardFit, points: Points, values: Values, device: str, progress: Progress) -> list[Plot]:
    """Draw one device with the band that a library's other sections cover."""
    from workbench.extraction.cards.foreign.band import corner_plots

    own, poll = points.select(_of_device(points, device)), partial(progress, 0.5, "Simulating the corners")
    return _by_conditions(corner_plots(fit.model, values, own, poll))


def _by_conditions(plots: Sequence[Plot]) -> list[Plot]:
    return [replace(plot, frames=plot.frames and replace(plot.frames, name="Conditions")) for plot in plots]


def predicted(
    fit: CardFit, values: Values, points: Points, trust: Trust | None, title: str, progress: Progress
) -> Plot:
    """Make one of the plots of what a card predicts."""
    return next(offer for offer in fit.model.predictions(values, points, trust) if offer.title == title).make()


def written_back(fit: CardFit, values: Values, folder: Path | None, progress: Progress) -> str:
    """Write the changed copy of a library into `folder`, and return the diff. Without a folder, nothing is kept."""
    from workbench.extraction.cards.foreign.library import write_back

    with TemporaryDirectory() as scratch:
        return write_back(fit.model, values, folder or Path(scratch, "copy"))


def tried(
    fit: CardFit,
    points: Points,
    values: Values,
    device: str,
    marked: Step | None,
    rivals: Mapping[str, Rival],
    progress: Progress,
) -> list[Plot]:
    """Draw one device for other parameter values, as a slider does."""
    points = points.select(own := _of_device(points, device))
    (quantities,) = fit.model.evaluate([values], points, partial(progress, 0, "Trying"))
    return _draw(fit.model, points, quantities, device, marked, {title: r.select(own) for title, r in rivals.items()})


def devices_in(points: Points, step: Step | None = None) -> list[str]:
    """The devices that have points, or points in a step."""
    numbers = points["device"] if step is None else points["device"][_in_step(points, step)]
    return [points.devices[int(number)] for number in np.unique(numbers)]


def _in_step(points: Points, step: Step) -> Mask:
    return np.asarray(np.any([choose(points, part) for part in step.parts], axis=0))


def _of_device(points: Points, device: str) -> Mask:
    return np.asarray(points["device"] == points.devices.index(device))


def datasets_of(data: Gathered, device: str) -> list[Dataset]:
    names = {data.points.files[int(k)] for k in np.unique(data.points["file"][_of_device(data.points, device)])}
    return [each for each in data.datasets if each.name in names]


def _draw(
    model: CardModel,
    points: Points,
    quantities: Quantities,
    device: str,
    step: Step | None,
    rivals: Mapping[str, Rival],
) -> list[Plot]:
    """The family's plots of one device. The points that `step` leaves out are marked as unused."""
    own = _of_device(points, device)
    points = points.select(own)
    cards: dict[str, Quantities] = {model.title: {name: values[own] for name, values in quantities.items()}}
    cards |= {title: each.select(own).quantities for title, each in rivals.items()}
    made = drawn_together(model.family, points, cards) if rivals else model.family.plots(points, cards[model.title])
    plots = _by_conditions(made)
    if step is None:
        return plots
    # The family alone knows where a point is drawn. So it draws a model that exists only at the step's points.
    inside = np.where(_in_step(points, step), 1.0, np.nan)
    traced = {target.quantity: points[target.quantity] * inside for target in model.family.targets}
    traces = {plot.title: plot for plot in model.family.plots(points, traced)}
    return [_marked(plot, traces[plot.title]) if plot.title in traces else plot for plot in plots]


def shows_step(plot: Plot) -> bool:
    return any(each.unused is not None and not each.unused.all() for each in plot.series)


def _marked(plot: Plot, trace: Plot) -> Plot:
    lines, series = (each for each in trace.series if each.kind == "model"), []
    for each in plot.series:
        line = next(lines, None) if each.kind == "measured" else None
        series.append(replace(each, unused=np.isnan(line.y)) if line and len(line.y) == len(each.y) else each)
    frames, traces = plot.frames, trace.frames
    if frames and traces:
        make = frames.make
        frames = replace(frames, make=lambda k: _marked(make(k), traces.make(k)))
    return replace(plot, series=tuple(series), frames=frames)
