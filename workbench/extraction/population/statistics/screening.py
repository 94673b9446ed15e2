"""The devices that are unlike the rest, and the one that is most like them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.population.statistics.members import LeftOut, Member, Population, Sample, counted
from workbench.extraction.population.statistics.robust import joint_scores, scores

THRESHOLD = 3.5  # Iglewicz and Hoaglin, "How to Detect and Handle Outliers"
FEWEST = 8  # values, below which their spread is too uncertain to judge by
_FEWEST_JOINTLY, _PER_PARAMETER = 20, 5
_COMMON = 0.8  # the share of the devices that must determine a parameter for it to be judged with the others


class Outlier(NamedTuple):
    """`score` is in robust sigmas from the median. Without a `parameter`, it is the combination that is unusual."""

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
    """Values beyond `threshold` robust sigmas; then, among the other devices, equally rare combinations."""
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
    """The device nearest to the medians of its group. None if no device has the values."""
    return min(_distances(population, names), key=lambda each: each.distance, default=None)


def typical_die(population: Population, names: Sequence[str] | None = None) -> Typical | None:
    """The die nearest to the medians over all designs and temperatures, given by one of its devices.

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
    """The sample of the parameters that most devices determine."""
    samples = [population.sample([name]) for name in names]
    samples = [each for each in samples if not varying or scores(each.values[:, 0]).any()]
    most = max((len(each.members) for each in samples), default=0)
    return population.sample([each.names[0] for each in samples if len(each.members) >= _COMMON * most])


def _comparable(population: Population, sample: Sample) -> Array:
    """The values, with logarithms in place of those that spread by factors. Their order is kept."""
    columns = [
        np.sign(values) * np.log(abs(values)) if population.multiplicative(name, values) else values
        for name, values in zip(sample.names, sample.values.T, strict=True)
    ]
    return np.column_stack(columns)
