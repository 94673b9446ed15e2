"""The corners of a population of extracted cards."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.errors import UserError
from workbench.document.model_files import is_foreign
from workbench.document.project import Project
from workbench.document.staged import CardFit
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.model import CardModel
from workbench.extraction.core.method import Progress, no_progress
from workbench.extraction.core.result import Status
from workbench.extraction.population.corners import Corners, Probe, Sample, make_corners, probe_from
from workbench.extraction.population.statistics import REASONS, Member, Population
from workbench.work import pool

_RARE = 0.2  # an unphysical value that more devices than this share is the model's doing, and not theirs


def model_of(method: str) -> CardModel:
    if is_foreign(method):
        raise UserError(
            f"Corners are made from the cards of a built-in model. Extract one of {', '.join(CARD_MODELS)}."
        )
    if method not in CARD_MODELS:
        raise UserError(
            f"Corners need a card for each device, and {method} fits none. Extract one of {', '.join(CARD_MODELS)}."
        )
    if CARD_MODELS[method].family.name == "Diode":
        raise UserError("Corners are placed by a transistor's figures, such as its drive current. A diode has none.")
    return CARD_MODELS[method]


def corners_of(
    population: Population,
    project: Project | None = None,
    figure: str = "drive",
    sigma: float = 3.0,
    progress: Progress = no_progress,
    *,
    probe: Probe | None = None,
) -> Corners:
    """Place the corners of one design at one temperature. Without a `probe`, the bias is that of the measurements."""
    model = model_of(population.method)
    population.single()
    left_out = [
        (row.title, f"{REASONS[why]}: {text}" if text else REASONS[why]) for row, why, text in population.excluded
    ]
    rows, samples = [row for row in population.rows if not row.excluded], []
    if not all(row.virtual for row in rows):
        left_out += [(row.title, "virtual, among real devices") for row in rows if row.virtual]
        rows = [row for row in rows if not row.virtual]
    unphysical = Counter(name for row in rows for name in _unphysical(row))
    for row in rows:
        if rare := [name for name in _unphysical(row) if unphysical[name] <= _RARE * len(rows)]:
            left_out.append((row.title, f"unphysical: {', '.join(rare)}"))
        else:
            statuses = {name: p.status for name, p in row.parameters.items()}
            samples.append(Sample(row.title, _values(model, row, project), statuses))
    probe = probe or probe_of(population, project)
    found = pool.call(_placed, population.method, samples, probe, figure, sigma, progress=progress)
    return replace(found, left_out=(*left_out, *found.left_out), virtual=any(row.virtual for row in rows))


def _placed(method: str, *arguments: Any) -> Corners:
    return make_corners(model_of(method), *arguments)


def probe_of(population: Population, project: Project | None) -> Probe:
    """The size and bias at which the first working device was measured."""
    model = model_of(population.method)
    row = next((row for row in population.rows if not row.excluded), None)
    if row is None:
        raise UserError(f"No device has a {model.title} yet.")
    if project is None or row.extraction is None:
        raise UserError("These devices are in no project, so the bias of their corners must be given.")
    attrs = project.node(row.extraction).attrs
    return measured_probe(model, [project.dataset(each) for each in row.inputs], attrs["settings"], attrs["hold"])


def measured_probe(
    model: CardModel, datasets: Sequence[Dataset], settings: Mapping[str, Any], hold: Mapping[str, float]
) -> Probe:
    """Return the size and bias of one device's measurements, read as its extraction reads them."""
    return probe_from(model, CardFit(model, dict(settings), dict(hold), ()).gather(datasets).points)


def _unphysical(row: Member) -> list[str]:
    return [name for name, p in row.parameters.items() if p.status == Status.UNPHYSICAL]


def _values(model: CardModel, row: Member, project: Project | None) -> Mapping[str, float]:
    """Return a device's values, from its card's text if it can: that also has what no strategy fits, such as TNOM."""
    result = project.stored_result(row.extraction) if project and row.extraction is not None else None
    return (
        model.read(result.card)
        if result and result.card
        else {name: p.value for name, p in row.parameters.items() if p.value is not None}
    )
