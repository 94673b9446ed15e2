"""Statistics of one method's results over many devices, for one design and one temperature at a time.

A `Population` has a row for each device. Every statistic says which devices it leaves out, and why.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.result import Notice, Parameter, Status
from workbench.extraction.registry import METHODS

# Why a device gives no value, in words that follow a count.
REASONS = {
    "dead": "dead",
    "contact": "without contact",
    "skipped": "skipped",
    "failed": "with a failed measurement",
    "unfinished": "unfinished",
    "pending": "not extracted yet",
    "unextractable": "with a failed extraction",
    "undetermined": "undetermined",
    "unphysical": "unphysical",
}
_WIDE = 100  # the ratio of largest to smallest from which values are drawn on a log scale

_MAD_TO_SIGMA = 1 / NormalDist().inv_cdf(0.75)
_ROUNDING = 1e-9  # a relative spread below this is the arithmetic's
_CORE = 0.75  # the share of the points that the first covariance rests on
_KEPT = 0.99  # the share of a normal cloud that the later ones rest on
# Parameters that are functions of one another lie on a thin, slightly bent sheet. No direction counts as
# narrower than this share of a sigma, or the bend would make outliers of the sheet's ends.
_THINNEST = 0.1

THRESHOLD = 3.5  # Iglewicz and Hoaglin, "How to Detect and Handle Outliers"
FEWEST = 8  # values, below which their spread is too uncertain to judge by
_FEWEST_JOINTLY, _PER_PARAMETER = 20, 5
_COMMON = 0.8  # the share of the devices that must determine a parameter for it to be judged with the others

Limits = Mapping[str, tuple[float | None, float | None]]
# These say nothing about the device: the fault is the probes', the bench's, or nobody's.
UNTESTED = ("contact", "skipped", "failed", "unfinished", "pending")

_MOST_BINS = 60


# The population: one row for each device and temperature, with its values or the reason why it has none


class Group(NamedTuple):
    """One design at one temperature in °C. Statistics never reach across groups."""

    design: str = ""
    temperature: float | None = None

    @property
    def title(self) -> str:
        return (self.design or "All devices") + ("" if self.temperature is None else f" at {self.temperature:g} °C")


@dataclass(frozen=True, eq=False)
class Member:
    """One device at one temperature. If it is `excluded`, that is a key of `REASONS`, and `message` says more.

    The ids, `extraction` and `inputs` are a project's nodes.
    """

    device: str
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    design: str = ""
    temperature: float | None = None
    die: str | None = None
    column: int | None = None
    row: int | None = None
    wafer: str | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    excluded: str = ""
    message: str = ""
    warnings: tuple[Notice, ...] = ()
    virtual: bool = False
    device_id: int | None = None
    die_id: int | None = None
    wafer_id: int | None = None
    extraction: int | None = None
    inputs: tuple[int, ...] = ()
    conditions: Mapping[str, str] = field(default_factory=dict)

    @property
    def group(self) -> Group:
        return Group(self.design, self.temperature)

    @property
    def title(self) -> str:
        return f"{self.die}: {self.device}" if self.die else self.device

    def reason(self, name: str) -> str:
        """Return why this parameter stays out of the statistics, or "" if it enters."""
        if self.excluded:
            return self.excluded
        p = self.parameters.get(name)
        if p is not None and p.status == Status.UNPHYSICAL:
            return "unphysical"
        if p is None or p.status == Status.UNDETERMINED or p.value is None or not math.isfinite(p.value):
            return "undetermined"
        return ""

    def value(self, name: str) -> float | None:
        """Return the value, if it may enter the statistics."""
        return None if self.reason(name) else self.parameters[name].value


class LeftOut(NamedTuple):
    """A device that gives no value. `reason` is a key of `REASONS`. `message` is its own, or names the parameter."""

    member: Member
    reason: str
    message: str = ""


def counted(left_out: Iterable[LeftOut]) -> str:
    """Return a count of the reasons, such as "3 dead, 1 undetermined"."""
    counts = Counter(each.reason for each in left_out)
    return ", ".join(f"{counts[reason]} {words}" for reason, words in REASONS.items() if counts[reason])


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` has a row for each of `members` and a column for each of `names`. The other devices are `left_out`."""

    names: tuple[str, ...]
    members: tuple[Member, ...]
    values: Array
    left_out: tuple[LeftOut, ...]

    @property
    def note(self) -> str:
        """A count such as "47 of 50 devices; left out: 3 dead"."""
        total = len(self.members) + len(self.left_out)
        devices = f"{total} device{'s' * (total != 1)}"
        return f"{len(self.members)} of {devices}; left out: {counted(self.left_out)}" if self.left_out else devices


@dataclass(frozen=True, eq=False)
class Population:
    """One method's results on many devices. `groups` or `select` gives the single group that a statistic needs."""

    method: str
    rows: tuple[Member, ...] = ()

    @cached_property
    def parameters(self) -> dict[str, str]:
        """The unit of each parameter that any row has."""
        return {name: p.unit for row in self.rows for name, p in row.parameters.items()}

    @cached_property
    def measured(self) -> list[str]:
        """The parameters that at least one device determines: neither held nor unknown throughout."""
        return [
            name
            for name in self.parameters
            if any(not row.reason(name) and row.parameters[name].status == Status.OK for row in self.rows)
        ]

    @property
    def virtual(self) -> bool:
        return any(row.virtual for row in self.rows)

    @property
    def excluded(self) -> tuple[LeftOut, ...]:
        """The devices that give no value at all."""
        return tuple(LeftOut(row, row.excluded, row.message) for row in self.rows if row.excluded)

    @property
    def cautions(self) -> dict[str, str]:
        """A sentence for each parameter whose values were not all taken at one bias."""
        found = {}
        for name in self.measured:
            biases = Counter(
                row.conditions[name] for row in self.rows if name in row.conditions and not row.reason(name)
            )
            if len(biases) > 1:
                listed = "; ".join(f"{count} at {bias}" for bias, count in biases.most_common(3))
                found[name] = f"{name} mixes biases: {listed}{'; …' * (len(biases) > 3)}."
        return found

    @property
    def mapped(self) -> bool:
        """Whether any die has a place on a wafer."""
        return any(row.column is not None and row.row is not None for row in self.rows)

    @cached_property
    def _groups(self) -> list[Group]:
        found = dict.fromkeys(row.group for row in self.rows)
        designs = {design: n for n, design in enumerate(dict.fromkeys(group.design for group in found))}
        return sorted(found, key=lambda g: (designs[g.design], g.temperature is None, g.temperature or 0))

    def groups(self) -> dict[Group, Population]:
        """Return a population for each design and temperature."""
        rows: dict[Group, list[Member]] = {group: [] for group in self._groups}
        for row in self.rows:
            rows[row.group].append(row)
        return {group: replace(self, rows=tuple(members)) for group, members in rows.items()}

    def where(self, keep: Callable[[Member], bool]) -> Population:
        return replace(self, rows=tuple(filter(keep, self.rows)))

    def select(self, design: str | None = None, temperature: float | None = None) -> Population:
        """Return the rows of a design, given by its title or its devices' name, and within 0.5 K of a temperature."""

        def suits(row: Member) -> bool:
            named = design is None or design.casefold() in (row.design.casefold(), row.device.casefold())
            return named and (
                temperature is None or (row.temperature is not None and abs(row.temperature - temperature) <= 0.5)
            )

        if not (found := self.where(suits)).rows and self.rows:
            raise UserError(f"There is no {Group(design or 'device', temperature).title}. There are: {self._listed}.")
        return found

    @property
    def _listed(self) -> str:
        return "; ".join(group.title for group in self._groups[:8]) + "; …" * (len(self._groups) > 8)

    def single(self) -> Group:
        """Return the one group, or raise UserError if there are several."""
        if len(self._groups) > 1:
            raise UserError(f"Statistics take one design at one temperature. Choose one of: {self._listed}.")
        return self._groups[0] if self._groups else Group()

    def spelled(self, name: str) -> str:
        """Return a parameter's own spelling. Before any device has a result, the method's declaration decides."""
        if name in self.parameters:
            return name
        method = METHODS.get(self.method)
        known = [*self.parameters, *(spec.name for spec in method.parameters)] if method else list(self.parameters)
        if found := next((each for each in known if each.casefold() == name.casefold()), None):
            return found
        if not self.parameters:
            return name
        raise UserError(f"{self.method} gave no parameter “{name}”. It gave: {', '.join(self.parameters)}.")

    def unit(self, name: str) -> str:
        spec = METHODS[self.method].parameter(name) if self.method in METHODS else None
        return self.parameters.get(name, spec.unit if spec else "")

    def sample(self, names: Sequence[str]) -> Sample:
        """Return the devices of the one group that have all these values, and the reason for each other one."""
        self.single()
        names = tuple(map(self.spelled, names))
        members, left_out = [], []
        for row in self.rows:
            if row.excluded:
                left_out.append(LeftOut(row, row.excluded, row.message))
            elif name := next(filter(row.reason, names), None):
                left_out.append(LeftOut(row, row.reason(name), name))
            else:
                members.append(row)
        values = np.array([[row.parameters[name].value for name in names] for row in members], dtype=float)
        return Sample(names, tuple(members), values.reshape(len(members), len(names)), tuple(left_out))

    def multiplicative(self, name: str, values: Array) -> bool:
        """Return whether the values spread by factors, as a leakage does, and are best compared by logarithms."""
        if not (values.size and ((values > 0).all() or (values < 0).all())):
            return False
        spec = METHODS[self.method].parameter(name) if self.method in METHODS else None
        return spec.log if spec else _spans_decades(values)

    def wide(self, name: str, values: Array) -> bool:
        """Return whether the values want a log axis."""
        return self.multiplicative(name, values) and _spans_decades(values)


def _spans_decades(values: Array) -> bool:
    return bool(abs(values).max() >= _WIDE * abs(values).min())


# Estimates of centre and spread that a minority of wild values cannot move


def robust_sigma(values: Array) -> float:
    """Return the median absolute deviation, scaled to a normal distribution's sigma.

    Where most values are equal, as on an instrument's last digit, the mean absolute deviation stands in.
    """
    centre = float(np.median(values))
    deviations, floor = abs(values - centre), _ROUNDING * abs(centre)
    sigmas = (_MAD_TO_SIGMA * np.median(deviations), math.sqrt(math.pi / 2) * deviations.mean())
    return next((float(sigma) for sigma in sigmas if sigma > floor), 0.0)


def scores(values: Array) -> Array:
    """Return each value's distance from the median in robust sigmas, with its sign."""
    sigma = robust_sigma(values) if values.size else 0.0
    return (values - np.median(values)) / sigma if sigma else np.zeros(values.shape)


def joint_scores(points: Array) -> Array:
    """Return how far each row lies from the correlated cloud, as the sigmas that are equally rare in one dimension.

    The cloud is the reweighted minimum covariance determinant estimate, by the concentration steps of Rousseeuw and
    Van Driessen. Distances are judged by the beta and F distributions, as in Cerioli, "Multivariate outlier
    detection with high-breakdown estimators".
    """
    from scipy import special

    z = np.column_stack([scores(column) for column in points.T])
    count, size = z.shape
    core = math.ceil(_CORE * count)
    starts = (np.linalg.norm(z, axis=1), _mahalanobis(np.tanh(z), np.ones(count, dtype=bool), 1)[0])
    inside = min((_concentrated(z, start, core) for start in starts), key=lambda mask: _mahalanobis(z, mask, 1)[1])
    share = core / count
    for _ in range(20):
        # A normal cloud that is cut to its inner share has too small a covariance by this factor.
        widen = share / special.chdtr(size + 2, special.chdtri(size, 1 - share))
        squares, m = _mahalanobis(z, inside, widen)[0], int(inside.sum())
        within = special.betainc((m - size - 1) / 2, size / 2, np.clip(1 - squares * m / (m - 1) ** 2, 0, 1))
        beyond = special.fdtrc(size, m - size, squares * m * (m - size) / ((m * m - 1) * size))
        rarity = np.where(inside, within, beyond)
        kept = rarity > 1 - _KEPT
        if kept.sum() < core or ((kept == inside).all() and share == _KEPT):
            break
        inside, share = kept, _KEPT
    return np.asarray(-special.ndtri(np.maximum(rarity, 1e-300) / 2))


def _concentrated(z: Array, squares: Array, core: int) -> Mask:
    inside = np.zeros(len(z), dtype=bool)
    for _ in range(50):
        nearest = np.zeros(len(z), dtype=bool)
        nearest[np.argsort(squares, kind="stable")[:core]] = True
        if (nearest == inside).all():
            break
        inside, squares = nearest, _mahalanobis(z, nearest, 1)[0]
    return inside


def _mahalanobis(z: Array, inside: Mask, widen: float) -> tuple[Array, float]:
    """Return squared Mahalanobis distances from the cloud of the points `inside`, and its log determinant."""
    variances, axes = np.linalg.eigh(widen * np.atleast_2d(np.cov(z[inside].T)))
    variances = np.maximum(variances, _THINNEST**2)
    return (((z - z[inside].mean(axis=0)) @ axes) ** 2 / variances).sum(axis=1), float(np.log(variances).sum())


# The centre and spread of a parameter, and the correlation of two


@dataclass(frozen=True, eq=False)
class Summary:
    """The centre and spread of one parameter. What too few values leave open is None.

    `sigma` is robust, and `deviation` is the sample standard deviation.
    Where the values span decades, `factor` is the robust sigma of their logarithms, as a ratio.
    """

    name: str
    unit: str
    sample: Sample
    median: float | None = None
    sigma: float | None = None
    mean: float | None = None
    deviation: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    factor: float | None = None

    @property
    def count(self) -> int:
        return len(self.sample.members)


def summary(population: Population, name: str) -> Summary:
    sample = population.sample([name])
    name, values = sample.names[0], sample.values[:, 0]
    if not values.size:
        return Summary(name, population.unit(name), sample)
    several = values.size > 1
    return Summary(
        name,
        population.unit(name),
        sample,
        median=float(np.median(values)),
        sigma=robust_sigma(values) if several else None,
        mean=float(values.mean()),
        deviation=float(values.std(ddof=1)) if several else None,
        minimum=float(values.min()),
        maximum=float(values.max()),
        factor=math.exp(robust_sigma(np.log(abs(values)))) if population.wide(name, values) else None,
    )


def summaries(population: Population) -> list[Summary]:
    """Return the summary of every parameter, also of those that no device determines."""
    return [summary(population, name) for name in population.parameters]


@dataclass(frozen=True, eq=False)
class Correlation:
    """The correlation of two parameters.

    `pearson` is of the values as the scatter plot draws them, so of the logarithms of those that span decades.
    `spearman` is of their ranks, which an outlier hardly moves. Both need three devices and some spread.
    """

    sample: Sample
    pearson: float | None
    spearman: float | None


def correlation(population: Population, x: str, y: str) -> Correlation:
    sample = population.sample([x, y])
    if len(sample.members) < 3 or not all(map(robust_sigma, sample.values.T)):
        return Correlation(sample, None, None)
    columns = zip(sample.names, sample.values.T, strict=True)
    drawn = [np.log(abs(values)) if population.wide(name, values) else values for name, values in columns]
    return Correlation(sample, float(np.corrcoef(drawn)[0, 1]), float(np.corrcoef([*map(_ranks, drawn)])[0, 1]))


def _ranks(values: Array) -> Array:
    """Return the ranks. Equal values share the mean of their ranks."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[index])


# The devices that are unlike the rest, and the one that is most like them


class Outlier(NamedTuple):
    """A value that lies `score` robust sigmas from the median. Without a `parameter`, the combination is unusual."""

    member: Member
    parameter: str | None
    value: float | None
    score: float

    @property
    def text(self) -> str:
        if self.parameter is None:
            return f"unusual combination of values ({self.score:.1f} σ)"
        value = format_quantity(self.value, self.member.parameters[self.parameter].unit)
        return f"{self.parameter} = {value} ({self.score:+.1f} σ)"


@dataclass(frozen=True, eq=False)
class Outliers:
    """`found` has the farthest first. `left_out` holds each device, or value, that could not be judged.

    `judged` are the parameters with enough values, and `joint` those that were also judged together.
    """

    found: tuple[Outlier, ...]
    left_out: tuple[LeftOut, ...]
    judged: tuple[str, ...]
    joint: tuple[str, ...]
    threshold: float

    def __iter__(self) -> Iterator[Outlier]:
        return iter(self.found)

    def __len__(self) -> int:
        return len(self.found)

    def by_device(self) -> dict[Member, list[Outlier]]:
        devices: dict[Member, list[Outlier]] = {}
        for each in self.found:
            devices.setdefault(each.member, []).append(each)
        return devices

    @property
    def text(self) -> str:
        if self.judged:
            count = len(self.by_device())
            text = f"{count or 'No'} device{'s' * (count > 1)} beyond {self.threshold:g} robust σ in "
            text += ", ".join(self.judged)
            text += f", or in the combination of {', '.join(self.joint)}." if self.joint else "."
        else:
            text = f"Outliers cannot be told among fewer than {FEWEST} values."
        devices = counted({each.member: each for each in self.left_out}.values())
        return text + (f" Not judged, in whole or in part: {devices}." if devices else "")


def outliers(population: Population, names: Sequence[str] | None = None, threshold: float = THRESHOLD) -> Outliers:
    """Find the values beyond `threshold` robust sigmas, and then the other devices' equally rare combinations."""
    population.single()
    if not 0 < threshold < math.inf:
        raise UserError("The threshold for outliers must be a positive number of sigmas.")
    found, left_out, judged = [], list(population.excluded), []
    for name in names or population.measured:
        sample = population.sample([name])
        if len(sample.members) < FEWEST:
            continue
        judged.append(name := sample.names[0])
        left_out += [each for each in sample.left_out if not each.member.excluded]
        z = scores(_comparable(population, sample)[:, 0])
        far = np.flatnonzero(abs(z) > threshold)
        found += [Outlier(sample.members[k], name, float(sample.values[k, 0]), float(z[k])) for k in far]
    sample = _common(population, judged)
    size = len(sample.names)
    if jointly := size > 1 and len(sample.members) >= max(_FEWEST_JOINTLY, _PER_PARAMETER * size):
        known, z = {each.member for each in found}, joint_scores(_comparable(population, sample))
        unusual = (Outlier(sample.members[k], None, None, float(z[k])) for k in np.flatnonzero(z > threshold))
        found += [each for each in unusual if each.member not in known]
    found.sort(key=lambda each: -abs(each.score))
    return Outliers(tuple(found), tuple(left_out), tuple(judged), sample.names if jointly else (), threshold)


class Typical(NamedTuple):
    """`distance` is the rms of the distances from the medians, in robust sigmas, over the parameters `names`."""

    member: Member
    distance: float
    names: tuple[str, ...]


def typical(population: Population, names: Sequence[str] | None = None) -> Typical | None:
    """Return the device nearest to the medians of its group. None if no device has the values."""
    return min(_distances(population, names), key=lambda each: each.distance, default=None)


def typical_die(population: Population, names: Sequence[str] | None = None) -> Typical | None:
    """Return the die nearest to the medians over all designs and temperatures, given by one of its devices.

    Each device is compared within its own group. Only the dies with the most working devices compete.
    """
    dies: dict[object, list[Typical]] = {}
    for group in population.groups().values():
        for each in _distances(group, names):
            if (row := each.member).die is not None:
                dies.setdefault((row.wafer, row.die, row.die_id), []).append(each)
    most = max(map(len, dies.values()), default=0)
    whole = (
        Typical(
            found[0].member,
            math.sqrt(sum(each.distance**2 for each in found) / most),
            tuple(dict.fromkeys(name for each in found for name in each.names)),
        )
        for found in dies.values()
        if len(found) == most
    )
    return min(whole, key=lambda each: each.distance, default=None)


def _distances(population: Population, names: Sequence[str] | None) -> list[Typical]:
    sample = population.sample(names) if names else _common(population, population.measured, varying=False)
    if not (sample.names and sample.members):
        return []
    columns = []
    for name in sample.names:  # each median is that of all the devices which have the value
        alone = population.sample([name])
        z = dict(zip(alone.members, scores(_comparable(population, alone)[:, 0]), strict=True))
        columns.append([z[row] for row in sample.members])
    rms = np.sqrt(np.square(columns).mean(axis=0))
    return [Typical(row, float(distance), sample.names) for row, distance in zip(sample.members, rms, strict=True)]


def _common(population: Population, names: Sequence[str], varying: bool = True) -> Sample:
    """Return the sample of the parameters that most devices determine."""
    samples = [population.sample([name]) for name in names]
    samples = [each for each in samples if not varying or scores(each.values[:, 0]).any()]
    most = max((len(each.members) for each in samples), default=0)
    return population.sample([each.names[0] for each in samples if len(each.members) >= _COMMON * most])


def _comparable(population: Population, sample: Sample) -> Array:
    """Return the values, with logarithms in place of those that spread by factors. Their order is kept."""
    columns = [
        np.sign(values) * np.log(abs(values)) if population.multiplicative(name, values) else values
        for name, values in zip(sample.names, sample.values.T, strict=True)
    ]
    return np.column_stack(columns)


# The share of devices within limits


class Failure(NamedTuple):
    """A device that failed. `reason` is "limits" or a key of `REASONS`. `parameters` are those that did not pass."""

    member: Member
    reason: str
    message: str
    parameters: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Yield:
    """`fraction` is of the tested devices, and None without any. `low` and `high` are its Clopper-Pearson interval."""

    passed: tuple[Member, ...]
    failed: tuple[Failure, ...]
    untested: tuple[LeftOut, ...]
    fraction: float | None
    low: float
    high: float
    confidence: float

    @property
    def tested(self) -> int:
        return len(self.passed) + len(self.failed)

    @property
    def text(self) -> str:
        sentences = ["No device has been tested."]
        if self.fraction is not None:
            interval = f"{100 * self.confidence:g} % confidence: {100 * self.low:.1f} to {100 * self.high:.1f} %"
            sentences = [f"Yield {100 * self.fraction:.1f} %, {len(self.passed)} of {self.tested} ({interval})."]
        if self.failed:
            outside = sum(each.reason == "limits" for each in self.failed)
            others = counted(LeftOut(each.member, each.reason) for each in self.failed)
            causes = [f"{outside} outside limits" if outside else "", others]
            sentences.append(f"Failed: {', '.join(filter(None, causes))}.")
        if self.untested:
            sentences.append(f"Not tested, so not counted: {counted(self.untested)}.")
        if self.untested and self.passed:
            worst = len(self.passed) / (self.tested + len(self.untested))
            sentences.append(f"If all of those are bad, the yield is {100 * worst:.1f} %.")
        return " ".join(sentences)


def yield_of(population: Population, limits: Limits, confidence: float = 0.95) -> Yield:
    """Return the share of the tested devices that pass.

    `limits` gives each parameter's lowest and highest passing value, or None for an open end.
    A dead device fails. So does one whose extraction fails, or that has no trustworthy value for a limited parameter.
    """
    population.single()
    if not 0 < confidence < 1:
        raise UserError("The confidence must lie between 0 and 1.")
    limits = {population.spelled(name): ends for name, ends in limits.items() if tuple(ends) != (None, None)}
    for name, (low, high) in limits.items():
        if low is not None and high is not None and low > high:
            raise UserError(f"The low limit of {name}, {low:g}, lies above its high limit, {high:g}.")
    passed, failed, untested = [], [], []
    for row in population.rows:
        if row.excluded in UNTESTED:
            untested.append(LeftOut(row, row.excluded, row.message))
        elif row.excluded:
            failed.append(Failure(row, row.excluded, row.message))
        elif faults := {name: fault for name, ends in limits.items() if (fault := _fault(row, name, *ends))}:
            reason = min(map(row.reason, faults)) or "limits"
            failed.append(Failure(row, reason, "; ".join(faults.values()), tuple(faults)))
        else:
            passed.append(row)
    tested = len(passed) + len(failed)
    fraction = len(passed) / tested if tested else None
    ends = interval(len(passed), tested, confidence)
    return Yield(tuple(passed), tuple(failed), tuple(untested), fraction, *ends, confidence)


def _fault(row: Member, name: str, low: float | None, high: float | None) -> str:
    if (value := row.value(name)) is None:
        return f"{name} is {REASONS[row.reason(name)]}"
    unit = row.parameters[name].unit
    if low is not None and value < low:
        return f"{name} = {format_quantity(value, unit)} is below {format_quantity(low, unit)}"
    if high is not None and value > high:
        return f"{name} = {format_quantity(value, unit)} is above {format_quantity(high, unit)}"
    return ""


def interval(passed: int, tested: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return Clopper and Pearson's exact interval of a binomial proportion."""
    from scipy.special import betaincinv

    tail, failed = (1 - confidence) / 2, tested - passed
    low = betaincinv(passed, failed + 1, tail) if passed else 0
    high = betaincinv(passed + 1, failed, 1 - tail) if failed else 1
    return float(low), float(high)


# Plots. Each one's legend counts the devices that it leaves out


def wafer_map(population: Population, name: str, log: bool | None = None) -> Plot:
    """Plot a cell at each die's column and row. One without a value is blank, and has a marker for its reason."""
    sample = population.sample([name])
    name = sample.names[0]
    rows = [row for row in population.rows if row.column is not None and row.row is not None]
    if population.rows and not rows:
        raise UserError("These dies have no column and row, so there is no map. A wafer plan gives them theirs.")
    if len({(row.wafer, row.wafer_id) for row in rows}) > 1:
        raise UserError("A map shows one wafer, and these devices are on several. Choose one.")
    if len({(row.column, row.row) for row in rows}) < len(rows):
        raise UserError("A map shows one device per die, and some dies have several of this design.")
    z = np.array([row.value(name) for row in rows], dtype=float)
    series = [Series(*_places(rows), z=z)]
    for number, (reason, words) in enumerate(REASONS.items(), 1):
        if marked := [row for row in rows if row.reason(name) == reason]:
            series.append(Series(*_places(marked), f"{len(marked)} {words}", color=number, marker=number))
    if unplaced := len(population.rows) - len(rows):
        series.append(_remark(f"{unplaced} not on the map"))
    scale = _axis(population, name, sample.values[:, 0], log)
    return Plot(f"Map of {name}", Axis("Column"), Axis("Row"), tuple(series), z=scale)


def _places(rows: list[Member]) -> tuple[Array, Array]:
    return np.array([row.column for row in rows], dtype=float), np.array([row.row for row in rows], dtype=float)


def bins(values: Array, log: bool = False, count: int | None = None) -> tuple[Array, Array]:
    """Return edges and counts that take in every value. The width is Freedman and Diaconis's, or Sturges's if less."""
    if count is not None and count < 1:
        raise UserError("A histogram needs at least one bin.")
    drawn = np.log10(abs(values)) if log else values
    low, high = float(drawn.min()), float(drawn.max())
    if not robust_sigma(drawn):
        margin = abs(low) * 0.01 or 0.5
        low, high, count = low - margin, high + margin, 1
    elif count is None:
        width = 2 * float(np.ptp(np.percentile(drawn, [25, 75]))) / len(drawn) ** (1 / 3)
        count = math.ceil(min(max((high - low) / width if width else 0, math.log2(len(drawn)) + 1), _MOST_BINS))
    counts, edges = np.histogram(drawn, count, (low, high))
    return 10**edges if log else edges, counts.astype(float)


def histogram(population: Population, name: str, log: bool | None = None, count: int | None = None) -> Plot:
    """Plot `count` bars and the median. By default the scale is logarithmic where the values span decades."""
    sample = population.sample([name])
    name, values = sample.names[0], sample.values[:, 0]
    axis = _axis(population, name, values, log)
    series = [_remark(sample.note)]
    if values.size:
        edges, counts = bins(values, axis.log, count)
        x = np.c_[edges[:-1], edges[:-1], edges[1:], edges[1:]].ravel() * (np.sign(values[0]) if axis.log else 1)
        y = np.outer(counts, [0, 1, 1, 0]).ravel()
        median = float(np.median(values))
        label = f"Median {format_quantity(median, axis.unit)}"
        line = Series(np.full(2, median), np.array([0, 1.08 * counts.max()]), label, "guide", 1)
        series = [Series(x, y, sample.note, "model"), line]
    return Plot(f"Histogram of {name}", axis, Axis("Devices"), tuple(series))


def scatter(population: Population, x: str, y: str) -> Plot:
    """Plot y against x. The first series has a point for each member of `population.sample([x, y])`, in that order."""
    found = correlation(population, x, y)
    sample: Sample = found.sample
    series = [Series(sample.values[:, 0], sample.values[:, 1], sample.note)]
    if found.pearson is not None:
        series.append(_remark(f"Correlation {found.pearson:.2f}, of ranks {found.spearman:.2f}"))
    across, up = (_axis(population, *column) for column in zip(sample.names, sample.values.T, strict=True))
    return Plot(f"{up.label} against {across.label}", across, up, tuple(series))


def _axis(population: Population, name: str, values: Array, log: bool | None = None) -> Axis:
    if log and not ((values > 0).all() or (values < 0).all()):
        raise UserError(f"{name} is zero or changes sign among these devices, so it has no logarithmic scale.")
    return Axis(name, population.unit(name), population.wide(name, values) if log is None else log)


def _remark(text: str) -> Series:
    """Return an entry for the legend, with nothing to draw."""
    return Series(np.empty(0), np.empty(0), text, "guide")
