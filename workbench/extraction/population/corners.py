"""Fast and slow cards that respect the correlation between extracted parameters.

A corner is the most likely device among those whose figure, such as the drive current, lies so many sigmas from the
mean. It is placed along the principal components of the devices' cards.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import workbench
from workbench.data.dataset import Array, Mask
from workbench.data.errors import SettingError, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few, listed
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.card_export import date_line
from workbench.extraction.core.method import ParameterSpec, Progress, no_progress
from workbench.extraction.core.result import Notice, Status
from workbench.extraction.core.solver import Batched, Problem
from workbench.models.spice.card import comment
from workbench.models.spice.dialects import dialect_for
from workbench.models.spice.names import renamed

_GATE_STEPS = 25
_BASE_OFFSETS = (0.0, -0.1, -0.05, 0.05)

_WILD = 4.0  # robust sigmas at which a value is cut off, so that a parameter that runs away steers no component
_KEPT = 0.9999

LEAST_DEVICES = 5
_FEW_DEVICES = 30
_OUTLYING = 5.0  # robust sigmas: well beyond any corner, so that the tails of a sound population stay in it
_BATCH = 50
_FIGURE_WEIGHT, _PRIOR_WEIGHT = 100.0, 0.1
_STEP = 0.002  # sigmas, for slopes
_MISSED = 0.1  # sigmas

_Evaluate = Callable[[Sequence[Values]], Array]


# The figures by which a card is fast or slow, and the biases at which they are taken


@dataclass(frozen=True)
class Figure:
    """A figure of merit. `faster` is -1 if a lower value is faster. A `log` figure is exponential in its causes."""

    name: str
    title: str
    unit: str
    faster: int = 1
    log: bool = False


_MOS = (
    Figure("drive", "Drive current", "A"),
    Figure("threshold", "Threshold", "V", faster=-1),
    Figure("beta", "Gain factor", "A/V²"),
    Figure("linear", "Linear current", "A"),
    Figure("gm", "Transconductance", "S"),
)
_BIPOLAR = (
    Figure("drive", "Collector current", "A", log=True),
    Figure("beta", "Current gain", "", log=True),
    Figure("ft", "Transit frequency", "Hz"),
)


@dataclass(frozen=True)
class Probe:
    """The device and the bias of the figures, as magnitudes: `supply` is Vds or Vce, and `control` Vgs or Vbe.

    `w`, `l` and `m` size a MOSFET. A bipolar transistor's fT is taken at `freq`. `temp` is in °C.
    """

    supply: float
    control: float
    polarity: int = 1
    w: float = math.nan
    l: float = math.nan
    m: float = 1.0
    temp: float = 27.0
    freq: float | None = None

    @property
    def low_drain(self) -> float:
        """The drain voltage of a MOSFET's linear figures."""
        return min(0.05, self.supply / 2)

    def describe(self, model: CardModel) -> str:
        control, supply = (format_quantity(self.polarity * volts, "V") for volts in (self.control, self.supply))
        if not _is_mos(model):
            return f"Vbe = {control}, Vce = {supply}, {self.temp:g} °C"
        size = f"W = {format_quantity(self.w, 'm')}, L = {format_quantity(self.l, 'm')}"
        return f"{size}{f', M = {self.m:g}' * (self.m != 1)}, Vgs = {control}, Vds = {supply}, {self.temp:g} °C"


def _is_mos(model: CardModel) -> bool:
    return model.family.name in ("MOS", "SOI")


def figures_of(model: CardModel, probe: Probe | None = None) -> tuple[Figure, ...]:
    """Return the model's figures, of which the first is the default. A `probe` without a frequency has no fT."""
    if _is_mos(model):
        return _MOS
    return _BIPOLAR if probe is None or probe.freq else _BIPOLAR[:-1]


def probe_from(model: CardModel, points: Points) -> Probe:
    """Choose a probe within the data: the shortest MOSFET at its supply, or a bipolar in mid forward bias."""
    temp = float(points.facts.get("tnom", 27.0))
    if _is_mos(model):
        dc = points.select(np.isfinite(points["id"] * points["w"] * points["l"]))
        first = np.lexsort((-dc["w"], dc["l"]))[0]
        supply = float(points.facts["supply"])
        drain, gate = (min(supply, float(dc[name].max())) for name in ("vds", "vgs"))
        w, length, m = (float(dc[name][first]) for name in "wlm")
        return Probe(drain, gate, points.polarity, w, length, m, temp)
    base = np.where(np.isfinite(points["vbe"]), points["vbe"], points["vb"])
    active = (points["ic"] > 0) & (points["vce"] > 0.3) & (base > 0)
    if not active.any():
        raise UserError("Corners need a transistor that was measured in forward operation.")
    # A decade and a half below the highest current, neither leakage nor the series resistances rule.
    nearest = np.argmin(np.abs(np.log(30 * points["ic"][active] / points["ic"][active].max())))
    vbe, spots = round(float(base[active][nearest]), 2), points["freq"][np.isfinite(points["ft"])]
    vce = max(round(float(np.median(points["vce"][active])), 1), vbe)
    return Probe(vce, vbe, points.polarity, temp=temp, freq=float(np.median(spots)) if len(spots) else None)


def _points_of(model: CardModel, probe: Probe) -> Points:
    """Return the biases to evaluate: Id-Vg at a low drain voltage and at the supply, or a short Gummel plot."""
    if not (0 < probe.supply < math.inf and 0 < probe.control < math.inf):
        raise UserError("Give the voltages of the corners' bias as magnitudes above zero.")
    if _is_mos(model):
        if not (probe.w > 0 and probe.l > 0):
            raise UserError("A MOSFET's corners need its W and L.")
        swept = {
            "vgs": np.tile(np.linspace(0, probe.control, _GATE_STEPS), 2),
            "vds": np.repeat([probe.low_drain, probe.supply], _GATE_STEPS),
            "curve": np.repeat([0, 1], _GATE_STEPS),
        }
        same = {"vbs": 0.0, "w": probe.w, "l": probe.l, "m": probe.m}
    else:
        swept = {"vbe": probe.control + np.array(_BASE_OFFSETS), "curve": np.arange(len(_BASE_OFFSETS))}
        same = {"vce": probe.supply, "freq": probe.freq or math.nan}
    same |= {"temp": probe.temp, "file": 0, "device": 0}
    columns = swept | {name: np.full(len(swept["curve"]), value) for name, value in same.items()}
    return Points(columns, ("corners",), ("corners",), probe.polarity, facts={"tnom": probe.temp})


def _behaviour(model: CardModel, probe: Probe, cards: Sequence[Values], poll: Poll) -> Array:
    """Return a row for each card: its figures, then currents that pin down its curves' shape. NaN marks a failure."""
    points = _points_of(model, probe)
    with np.errstate(all="ignore"):
        found = model.evaluate(cards, points, poll)
        return np.array([_mos(probe, each) if _is_mos(model) else _bipolar(probe, each) for each in found])


def _mos(probe: Probe, found: Quantities) -> Array:
    """The threshold is extrapolated from the steepest part of the linear curve, less half the drain voltage."""
    linear, saturated = np.reshape(found["id"], (2, _GATE_STEPS))
    step, low = probe.control / (_GATE_STEPS - 1), probe.low_drain
    slopes = np.diff(linear) / step
    k = int(np.argmax(slopes))
    threshold = k * step - linear[k] / slopes[k] - low / 2
    figures = [saturated[-1], threshold, slopes[k] / low, linear[-1], (saturated[-1] - saturated[-2]) / step]
    return np.array([*figures, *linear[-5:-10:-4], *saturated[-5:-10:-4]])


def _bipolar(probe: Probe, found: Quantities) -> Array:
    ic, beta = found["ic"], found["beta"]
    transit = [found["ft"][0]] if probe.freq else []
    return np.array([ic[0], beta[0], *transit, *np.log(ic[1:]), *np.log(beta[1:])])


# Principal components of many cards' parameters


@dataclass(frozen=True, eq=False)
class Components:
    """The principal components of the parameters `names`. Those marked `log` enter by their logarithms.

    Row k of `loadings` is what one sigma of component k moves each parameter by, in that parameter's sigmas.
    `shares` are the components' fractions of the variance, and `scores` each device's place along them, in sigmas.
    """

    names: tuple[str, ...]
    log: Mask
    mean: Array
    sigma: Array
    loadings: Array
    shares: Array
    scores: Array
    bounds: Array

    def values(self, shifts: Array) -> dict[str, float]:
        """Return the parameters, each moved from the mean by so many of its sigmas, within the model's bounds."""
        moved = self.mean + shifts * self.sigma
        moved[self.log] = np.exp(np.clip(moved[self.log], -700, 700))
        return dict(zip(self.names, np.clip(moved, *self.bounds).tolist(), strict=True))

    def at(self, scores: Array) -> dict[str, float]:
        return self.values(scores @ self.loadings)


def _scaled(table: Array, specs: Sequence[ParameterSpec | Figure]) -> tuple[Array, Mask]:
    """Take logarithms of the columns that are fitted so and are all positive. Return the table and their mask."""
    log = np.array([spec.log for spec in specs], dtype=bool) & (table > 0).all(axis=0)
    return np.where(log, np.log(np.where(log, table, 1.0)), table), log


def _robust_sigmas(table: Array) -> Array:
    """Return each value's distance from its column's median, in sigmas as the median deviation gives them.

    It is zero throughout a column in which most values are equal.
    """
    centre = np.median(table, axis=0)
    spread = 1.4826 * np.median(np.abs(table - centre), axis=0)
    return np.asarray((table - centre) / np.where(spread > 1e-9 * np.abs(centre), spread, np.inf))


def _principal_components(table: Array, specs: Sequence[ParameterSpec]) -> Components:
    """Decompose a `table` with a row for each device and a column for each of `specs`. No column may be constant."""
    values, log = _scaled(table, specs)
    centre, reach = np.median(values, axis=0), np.maximum(np.abs(_robust_sigmas(values)) / _WILD, 1.0)
    values = centre + (values - centre) / reach
    mean, sigma = values.mean(axis=0), values.std(axis=0, ddof=1)
    left, singular, right = np.linalg.svd((values - mean) / sigma, full_matrices=False)
    shares = singular**2 / np.sum(singular**2)
    count = int(np.searchsorted(np.cumsum(shares), _KEPT)) + 1
    signs = np.sign(right[np.arange(len(right)), np.abs(right).argmax(axis=1)])  # the decomposition leaves them open
    root = np.sqrt(len(values) - 1)
    loadings, scores = (right.T * signs * singular).T / root, left * signs * root
    names, bounds = tuple(spec.name for spec in specs), np.array([spec.bounds for spec in specs]).T
    return Components(names, log, mean, sigma, loadings[:count], shares[:count], scores[:, :count], bounds)


# The corners


@dataclass(frozen=True)
class Sample:
    """One device's card. A parameter without a status counts as determined."""

    name: str
    values: Values
    statuses: Mapping[str, Status] = field(default_factory=dict)


@dataclass(frozen=True)
class Corner:
    """One corner card. `sigmas` is where its chosen figure lies in the population, counted towards fast."""

    name: str
    values: Values
    figures: Mapping[str, float]
    sigmas: float
    card: str


@dataclass(frozen=True, eq=False)
class Corners:
    """The corner cards, and the population that they come from.

    `cloud` has each figure and each varying parameter of the `devices`. `left_out` has the others' names and reasons.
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
    """Return the typical card, and those whose `figure` lies `sigma` standard deviations to either side of the mean."""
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
    parts, warnings = _principal_components(table, specs), _doubts(samples, specs)
    log = np.array([k < len(figures) and figures[k].log for k in range(seen.shape[1])])

    def evaluate(cards: Sequence[Values]) -> Array:
        whole = [{**common, **card} for card in cards]
        return _behaviour(model, probe, whole, lambda: progress(0.9, "Placing the corners"))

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
        return Corner(name, whole, found, float(chosen.faster * reached), model.card(whole, _points_of(model, probe)))

    placed = []
    for name, level in (("typical", 0.0), ("fast", sigma), ("slow", -sigma)):
        aim = counted.mean() + chosen.faster * level * counted.std(ddof=1)
        aim = np.exp(aim) if wide else aim
        wanted = float(np.log(aim) if chosen.log else aim)
        values = _place(parts, lambda cards: natural(evaluate(cards)), natural(seen), column, wanted)
        placed.append(corner(name, values))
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
    """Return the sound devices, their behaviour, and the others with a reason each.

    Only the figures mark an outlier: a sound device's parameter may run far along a valley, or have no effect.
    """
    _require(len(samples), [])
    blocks = []
    for start in range(0, len(samples), _BATCH):

        def poll(start: int = start) -> None:
            progress(0.9 * start / len(samples), "Evaluating the cards")

        poll()
        blocks.append(_behaviour(model, probe, [sample.values for sample in samples[start : start + _BATCH]], poll))
    seen, figures = np.concatenate(blocks), figures_of(model, probe)
    working = np.isfinite(seen).all(axis=1) & (seen[:, 0] > 0)
    left = [
        (s.name, "its card gives no current at this bias") for s, ok in zip(samples, working, strict=True) if not ok
    ]
    kept, seen = [sample for sample, ok in zip(samples, working, strict=True) if ok], seen[working]
    _require(len(kept), left)

    values = seen[:, : len(figures)]
    far = np.abs(_robust_sigmas(_scaled(values, figures)[0]))
    # The median deviation of a few devices is itself uncertain.
    outlying = far.max(axis=1) > _OUTLYING * (1 + 10 / len(kept))
    for row in np.flatnonzero(outlying):
        k = int(far[row].argmax())
        value = format_quantity(float(values[row, k]), figures[k].unit)
        reason = f"outlier: its {figures[k].title.lower()}, {value}, is {far[row, k]:.0f} σ from the median"
        left.append((kept[row].name, reason))
    _require(int(np.sum(~outlying)), left)
    return [sample for sample, out in zip(kept, outlying, strict=True) if not out], seen[~outlying], left


def _require(count: int, left: Sequence[tuple[str, str]]) -> None:
    if count < LEAST_DEVICES:
        why = f" {len(left)} are left out, such as {left[0][0]} ({left[0][1]})." if left else ""
        raise UserError(f"Corners need the cards of at least {LEAST_DEVICES} like devices, and there are {count}.{why}")


def _varying(model: CardModel, samples: Sequence[Sample]) -> tuple[dict[str, float], list[ParameterSpec], Array]:
    """Return what the cards share, the parameters that vary, and their table.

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
    untold = Counter(name for s in samples for name, status in s.statuses.items() if status == Status.UNDETERMINED)
    if loose := [spec.name for spec in specs if untold[spec.name] > len(samples) / 2]:
        text = f"Most of the extractions do not determine {listed(loose)}. The corners' currents hold near this bias,"
        found.append(Notice("undetermined", f"{text} but these values say little about the process."))
    if len(samples) < _FEW_DEVICES:
        text = f"With {len(samples)} devices, sigma is itself uncertain by {100 / np.sqrt(2 * len(samples) - 2):.0f} %."
        found.append(Notice("few-devices", text))
    return found


def _place(parts: Components, evaluate: _Evaluate, seen: Array, column: int, wanted: float) -> dict[str, float]:
    """Return the card whose figure in `column` is `wanted`, and which is otherwise what such a device is likely to be.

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
    """Return, for each parameter, 1 if it raises the figure, -1 if it lowers it, and 0 if it has no effect."""
    moves = 0.1 * np.eye(len(parts.names))
    cards = [
        {**typical, name: parts.values(sign * moves[k])[name]} for sign in (1, -1) for k, name in enumerate(parts.names)
    ]
    up, down = np.reshape(evaluate(cards)[:, column], (2, -1))
    return np.where(np.abs(up - down) > 1e-9 * np.abs(up), np.sign(up - down), 0.0)


# Corners as plots, as a SPICE library and as JSON


def cloud_plot(corners: Corners, x: str | None = None, y: str | None = None) -> Plot:
    """Plot the devices, the corners and the naive corners. `x` and `y` are keys of `corners.cloud`."""
    y = y or corners.figure.name
    x = x or next(figure.name for figure in corners.figures if figure.name != y)
    axes = _axis(corners, x), _axis(corners, y)

    def places(*cards: Corner) -> tuple[Any, Any]:
        across, up = np.array([[{**card.values, **card.figures}[key] for card in cards] for key in (x, y)])
        return across, up

    sigma = f"{corners.sigma:g} σ"
    series = (
        Series(corners.cloud[x], corners.cloud[y], f"{len(corners.devices)} devices"),
        Series(*places(corners.naive_slow, corners.typical, corners.naive_fast), kind="guide", color=4),
        Series(*places(corners.slow, corners.typical, corners.fast), kind="model", color=1),
        Series(*places(corners.typical), "Typical", color=3, marker=1),
        Series(*places(corners.fast), f"Fast, {sigma}", color=1, marker=2),
        Series(*places(corners.slow), f"Slow, {sigma}", color=2, marker=2),
        Series(*places(corners.naive_slow, corners.naive_fast), f"Every parameter ±{sigma}", color=4, marker=3),
    )
    return Plot("Corners", *axes, series)


def _axis(corners: Corners, key: str) -> Axis:
    if key not in corners.cloud:
        raise UserError(f"“{key}” does not vary among these devices. Choose from {', '.join(corners.cloud)}.")
    if figure := next((each for each in corners.figures if each.name == key), None):
        return Axis(figure.title, figure.unit)
    return Axis(key, next((spec.unit for spec in corners.model.parameters if spec.name == key), ""))


def components_plot(corners: Corners) -> Plot:
    """Plot how much of the parameters' variance the first components explain."""
    shares = 100 * corners.components.shares
    numbers = np.arange(1.0, len(shares) + 1)
    series = Series(numbers, shares, "Each"), Series(numbers, np.cumsum(shares), "Together", "model", 1)
    return Plot("Principal components", Axis("Component"), Axis("Share of the variance", "%"), series)


def library(corners: Corners, name: str = "dut", dialect: str | None = None) -> str:
    """Return SPICE text with the sections typical, fast and slow, each of which defines the model `name`."""
    figure, target = corners.figure, dialect_for(dialect)
    mean, deviation = (format_quantity(value, figure.unit) for value in (corners.mean, corners.deviation))
    notes = [
        f"Corners from Probe Workbench {workbench.__version__}.",
        date_line(),
        f"{corners.model.title}: corners at {corners.sigma:g} sigma, from {len(corners.devices)} devices.",
        f"{figure.title} at {corners.probe.describe(corners.model)}: mean {mean}, sigma {deviation}.",
        f"Devices: {first_few(corners.devices, 100)}.",
        f"Use one section, as in: {target.section_use}",
        *["These data come from the virtual bench, not from a real device."] * corners.virtual,
        *(f"Warning: {notice.message}" for notice in corners.warnings),
        *(f"Left out: {device}: {reason}" for device, reason in corners.left_out),
    ]
    text = comment(notes)
    for corner in (corners.typical, corners.fast, corners.slow):
        card = renamed(corner.card, name)
        reached = comment([f"{figure.title}: {format_quantity(corner.figures[figure.name], figure.unit)}"])
        text += f"\n.lib {corner.name}\n{reached}{card}.endl {corner.name}\n"
    return target.translated(text)


def to_json(corners: Corners) -> dict[str, Any]:
    """Return the form that `workbench corners --json` prints."""
    parts = corners.components
    return {
        "model": corners.model.name,
        "figure": corners.figure.name,
        "unit": corners.figure.unit,
        "sigma": corners.sigma,
        "mean": corners.mean,
        "deviation": corners.deviation,
        "bias": {key: _number(value) for key, value in vars(corners.probe).items()},
        "corners": {
            corner.name: {
                "sigmas": _number(corner.sigmas),
                "figures": {key: _number(value) for key, value in corner.figures.items()},
                "parameters": dict(corner.values),
            }
            for corner in corners.cards
        },
        "components": [
            {"share": float(share), "loadings": dict(zip(parts.names, row.tolist(), strict=True))}
            for share, row in zip(parts.shares, parts.loadings, strict=True)
        ],
        "devices": list(corners.devices),
        "left_out": [{"device": device, "reason": reason} for device, reason in corners.left_out],
        "warnings": [{"code": notice.code, "message": notice.message} for notice in corners.warnings],
        "virtual": corners.virtual,
    }


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
