"""Corner cards: the most likely device among those whose figure lies so many sigmas from the mean."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress
from workbench.extraction.core.result import Notice, Status
from workbench.extraction.core.solver import Batched, Problem
from workbench.extraction.population.corners.components import Components, principal_components, robust_sigmas, scaled
from workbench.extraction.population.corners.figures import Figure, Probe, behaviour, figures_of, points_of

LEAST_DEVICES = 5
_FEW_DEVICES = 30
_OUTLYING = 5.0  # robust sigmas: well beyond any corner, so that the tails of a sound population stay in it
_BATCH = 50
_FIGURE_WEIGHT, _PRIOR_WEIGHT = 100.0, 0.1
_STEP = 0.002  # sigmas, for slopes
_MISSED = 0.1  # sigmas

_Evaluate = Callable[[Sequence[Values]], Array]


@dataclass(frozen=True)
class Sample:
    """One device's card. A parameter without a status counts as determined."""

    name: str
    values: Values
    statuses: Mapping[str, Status] = field(default_factory=dict)


@dataclass(frozen=True)
class Corner:
    """`sigmas` is where the card's chosen figure lies in the population, counted towards fast."""

    name: str
    values: Values
    figures: Mapping[str, float]
    sigmas: float
    card: str


@dataclass(frozen=True, eq=False)
class Corners:
    """`cloud` has each figure and each varying parameter of the `devices`; `left_out` the others' names and reasons.

    `mean` and `deviation` are the chosen figure's. The naive corners move every parameter by `sigma` by itself.
    """

    model: CardModel
    probe: Probe
    figure: Figure
    sigma: float
    mean: float
    deviation: float
    typical: Corner
    fast: Corner
    slow: Corner
    naive_fast: Corner
    naive_slow: Corner
    components: Components
    devices: tuple[str, ...]
    cloud: Mapping[str, Array]
    left_out: tuple[tuple[str, str], ...] = ()
    warnings: tuple[Notice, ...] = ()
    virtual: bool = False

    @property
    def figures(self) -> tuple[Figure, ...]:
        return figures_of(self.model, self.probe)

    @property
    def cards(self) -> tuple[Corner, ...]:
        return self.typical, self.fast, self.slow, self.naive_fast, self.naive_slow


def make_corners(
    model: CardModel,
    samples: Sequence[Sample],
    probe: Probe,
    figure: str = "drive",
    sigma: float = 3.0,
    progress: Progress = no_progress,
) -> Corners:
    """The typical card, and those whose `figure` lies `sigma` standard deviations to either side of the mean."""
    figures = figures_of(model, probe)
    if (column := next((k for k, each in enumerate(figures) if each.name == figure.strip().lower()), None)) is None:
        raise SettingError("figure", f"these devices have no “{figure}”. They have {listed(f.name for f in figures)}.")
    if not 0 < sigma <= 6:
        raise SettingError("sigma", "must be above 0 and at most 6")
    chosen = figures[column]
    samples, seen, left_out = _screened(model, samples, probe, progress)
    common, specs, table = _varying(model, samples)
    mean, deviation = float(seen[:, column].mean()), float(seen[:, column].std(ddof=1))
    if not specs or deviation <= 1e-9 * abs(mean):
        raise UserError(f"The {chosen.title.lower()} is the same in all these cards, so it has no corners.")
    parts, warnings = principal_components(table, specs), _doubts(samples, specs)
    log = np.array([k < len(figures) and figures[k].log for k in range(seen.shape[1])])

    def evaluate(cards: Sequence[Values]) -> Array:
        whole = [{**common, **card} for card in cards]
        return behaviour(model, probe, whole, lambda: progress(0.9, "Placing the corners"))

    def natural(rows: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(log, np.log(rows), rows)

    # A spread so wide that the lower corner would near zero is no longer symmetric.
    wide = bool((seen[:, column] > 0).all() and sigma * deviation > 0.75 * mean and chosen.faster > 0)
    counted = np.log(seen[:, column]) if wide else seen[:, column]
    if wide:
        text = f"The {chosen.title.lower()} spreads so widely that its sigmas are those of its logarithm."
        warnings.append(Notice("log-figure", text, "note"))

    def corner(name: str, values: Values) -> Corner:
        row, whole = evaluate([values])[0], {**common, **values}
        with np.errstate(all="ignore"):
            reached = ((np.log(row[column]) if wide else row[column]) - counted.mean()) / counted.std(ddof=1)
        found = {each.name: float(value) for each, value in zip(figures, row, strict=False)}
        return Corner(name, whole, found, float(chosen.faster * reached), model.card(whole, points_of(model, probe)))

    placed = []
    for name, level in (("typical", 0.0), ("fast", sigma), ("slow", -sigma)):
        aim = counted.mean() + chosen.faster * level * counted.std(ddof=1)
        aim = np.exp(aim) if wide else aim
        wanted = float(np.log(aim) if chosen.log else aim)
        placed.append(
            corner(name, _place(parts, lambda cards: natural(evaluate(cards)), natural(seen), column, wanted))
        )
        if not abs(placed[-1].sigmas - level) <= _MISSED:
            text = f"The {name} card lies at {placed[-1].sigmas:.2f} σ, not {level:g} σ: the model reaches no further."
            warnings.append(Notice("corner-missed", text))
    typical, fast, slow = placed
    towards = chosen.faster * sigma * _directions(parts, typical.values, evaluate, column)
    naive = corner("naive fast", parts.values(towards)), corner("naive slow", parts.values(-towards))
    cloud = {f.name: seen[:, k] for k, f in enumerate(figures)} | dict(zip(parts.names, table.T, strict=True))
    return Corners(
        *(model, probe, chosen, sigma, mean, deviation, typical, fast, slow, *naive, parts),
        devices=tuple(sample.name for sample in samples),
        cloud=cloud,
        left_out=tuple(left_out),
        warnings=tuple(warnings),
    )


def _screened(
    model: CardModel, samples: Sequence[Sample], probe: Probe, progress: Progress
) -> tuple[list[Sample], Array, list[tuple[str, str]]]:
    """The sound devices, their behaviour, and the others with a reason each.

    Only the figures mark an outlier: a sound device's parameter may run far along a valley, or have no effect.
    """
    _require(len(samples), [])
    blocks = []
    for start in range(0, len(samples), _BATCH):

        def poll(start: int = start) -> None:
            progress(0.9 * start / len(samples), "Evaluating the cards")

        poll()
        blocks.append(behaviour(model, probe, [sample.values for sample in samples[start : start + _BATCH]], poll))
    seen, figures = np.concatenate(blocks), figures_of(model, probe)
    working = np.isfinite(seen).all(axis=1) & (seen[:, 0] > 0)
    left = [
        (s.name, "its card gives no current at this bias") for s, ok in zip(samples, working, strict=True) if not ok
    ]
    kept, seen = [sample for sample, ok in zip(samples, working, strict=True) if ok], seen[working]
    _require(len(kept), left)

    judged = [ParameterSpec(f.title.lower(), f.unit, "", 0.0, log=f.log) for f in figures]
    values = seen[:, : len(figures)]
    far = np.abs(robust_sigmas(scaled(values, judged)[0]))
    # The median deviation of a few devices is itself uncertain.
    outlying = far.max(axis=1) > _OUTLYING * (1 + 10 / len(kept))
    for row in np.flatnonzero(outlying):
        k = int(far[row].argmax())
        value = format_quantity(float(values[row, k]), judged[k].unit)
        left.append((kept[row].name, f"outlier: its {judged[k].name}, {value}, is {far[row, k]:.0f} σ from the median"))
    _require(int(np.sum(~outlying)), left)
    return [sample for sample, out in zip(kept, outlying, strict=True) if not out], seen[~outlying], left


def _require(count: int, left: Sequence[tuple[str, str]]) -> None:
    if count < LEAST_DEVICES:
        why = f" {len(left)} are left out, such as {left[0][0]} ({left[0][1]})." if left else ""
        raise UserError(f"Corners need the cards of at least {LEAST_DEVICES} like devices, and there are {count}.{why}")


def _share(samples: Sequence[Sample], name: str, status: Status) -> float:
    return sum(sample.statuses.get(name, Status.OK) == status for sample in samples) / len(samples)


def _varying(model: CardModel, samples: Sequence[Sample]) -> tuple[dict[str, float], list[ParameterSpec], Array]:
    """What the cards share, the parameters that vary, and their table.

    Cards may differ in which parameters they give. The most usual set counts, and the median fills a gap.
    """
    names = Counter(tuple(sample.values) for sample in samples).most_common(1)[0][0]
    table = np.array([[sample.values.get(name, np.nan) for name in names] for sample in samples], dtype=float)
    table = np.where(np.isfinite(table), table, np.nanmedian(table, axis=0))
    known = {spec.name: spec for spec in model.parameters}
    varies = (np.ptp(table, axis=0) > 1e-9 * np.abs(table).max(axis=0)) & (np.array(names) != "TNOM")
    specs = []
    for name, values in zip(np.array(names)[varies].tolist(), table[:, varies].T, strict=True):
        # Of a parameter that the model does not fit, only the sign is known.
        spec = known.get(name) or ParameterSpec(name, "", "", 0.0, log=True)
        low, high = (0.0 if spec.log and values.min() >= 0 else -np.inf, np.inf) if name not in known else spec.bounds
        specs.append(replace(spec, bounds=(min(low, values.min()), max(high, values.max()))))
    return dict(zip(names, np.sort(table, axis=0)[len(table) // 2].tolist(), strict=True)), specs, table[:, varies]


def _doubts(samples: Sequence[Sample], specs: Sequence[ParameterSpec]) -> list[Notice]:
    found = []
    if loose := [spec.name for spec in specs if _share(samples, spec.name, Status.UNDETERMINED) > 0.5]:
        text = f"Most of the extractions do not determine {listed(loose)}. The corners' currents hold near this bias,"
        found.append(Notice("undetermined", f"{text} but these values say little about the process."))
    if len(samples) < _FEW_DEVICES:
        text = f"With {len(samples)} devices, sigma is itself uncertain by {100 / np.sqrt(2 * len(samples) - 2):.0f} %."
        found.append(Notice("few-devices", text))
    return found


def _place(parts: Components, evaluate: _Evaluate, seen: Array, column: int, wanted: float) -> dict[str, float]:
    """The card whose figure in `column` is `wanted`, and which is otherwise what such a device is likely to be.

    Regression on the figure predicts both the components and the rest of the behaviour. Where parameters trade off
    along a curved valley the predicted components miss that behaviour, so they are then fitted to it.
    """
    centre, spread = seen.mean(axis=0), seen.std(axis=0, ddof=1)
    spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
    standard, level = (seen - centre) / spread, (wanted - centre[column]) / spread[column]
    along = level * standard[:, column] / (len(seen) - 1)
    likely, aim = along @ parts.scores, along @ standard
    weights = np.full(len(aim), 1 / np.sqrt(len(aim)))
    weights[column] = _FIGURE_WEIGHT

    def misses(trials: Array) -> Array:
        found = (evaluate([parts.at(trial) for trial in trials]) - centre) / spread
        return np.column_stack([(found - aim) * weights, _PRIOR_WEIGHT * (trials - likely)])

    def descended(starts: Array) -> tuple[float, Array]:
        """Fit from the best of these starts. Return the sum of squares and the scores."""
        start = starts[np.nan_to_num(np.sum(misses(starts) ** 2, axis=1), nan=np.inf).argmin()]
        specs = [ParameterSpec(str(k), "", "", score, scale=1.0) for k, score in enumerate(start.tolist())]
        batch = Batched(lambda trials: list(misses(np.array([list(trial.values()) for trial in trials]))))
        problem = Problem(batch, specs, {}, step=_STEP)
        x = problem.minimize(problem.start, 25)[0]
        return problem.cost(x) if problem.computes(x) else np.inf, x * problem.unit

    cost, scores = descended(likely[None])
    if cost > 1:  # A real device lies in the valley, wherever the prediction has gone.
        nearest = np.argsort(np.sum((standard - aim) ** 2, axis=1))[:5]
        cost, scores = min((cost, scores), descended(parts.scores[nearest]), key=lambda found: found[0])
    if not np.isfinite(cost):
        raise UserError("No card between these devices' can be evaluated. Hold the undetermined parameters, and refit.")
    return parts.at(scores)


def _directions(parts: Components, typical: Values, evaluate: _Evaluate, column: int) -> Array:
    """For each parameter, 1 if it raises the figure, -1 if it lowers it, and 0 if it has no effect."""
    moves = 0.1 * np.eye(len(parts.names))
    cards = [
        {**typical, name: parts.values(sign * moves[k])[name]} for sign in (1, -1) for k, name in enumerate(parts.names)
    ]
    up, down = np.reshape(evaluate(cards)[:, column], (2, -1))
    return np.where(np.abs(up - down) > 1e-9 * np.abs(up), np.sign(up - down), 0.0)
