"""A population: one row for each device and temperature, with its values or the reason why it has none."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction import METHODS
from workbench.extraction.core.result import Notice, Parameter, Status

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
        """Why this parameter stays out of the statistics; empty if it enters."""
        if self.excluded:
            return self.excluded
        p = self.parameters.get(name)
        if p is not None and p.status == Status.UNPHYSICAL:
            return "unphysical"
        if p is None or p.status == Status.UNDETERMINED or p.value is None or not math.isfinite(p.value):
            return "undetermined"
        return ""

    def value(self, name: str) -> float | None:
        """The value, if it may enter the statistics."""
        return None if self.reason(name) else self.parameters[name].value


class LeftOut(NamedTuple):
    """`reason` is a key of `REASONS`. `message` is the device's own, or names the parameter."""

    member: Member
    reason: str
    message: str = ""


def counted(left_out: Iterable[LeftOut]) -> str:
    """Such as "3 dead, 1 undetermined"."""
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
        """Such as "47 of 50 devices; left out: 3 dead"."""
        total = len(self.members) + len(self.left_out)
        devices = f"{total} device{'s' * (total != 1)}"
        return f"{len(self.members)} of {devices}; left out: {counted(self.left_out)}" if self.left_out else devices


@dataclass(frozen=True, eq=False)
class Population:
    """It may hold several groups. `groups` or `select` gives the single one that the statistics ask for."""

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
        """A population for each design and temperature."""
        rows: dict[Group, list[Member]] = {group: [] for group in self._groups}
        for row in self.rows:
            rows[row.group].append(row)
        return {group: replace(self, rows=tuple(members)) for group, members in rows.items()}

    def where(self, keep: Callable[[Member], bool]) -> Population:
        return replace(self, rows=tuple(filter(keep, self.rows)))

    def select(self, design: str | None = None, temperature: float | None = None) -> Population:
        """The rows of a design, given by its title or its devices' name, and within 0.5 K of a temperature."""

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
        """The one group. Several are refused."""
        if len(self._groups) > 1:
            raise UserError(f"Statistics take one design at one temperature. Choose one of: {self._listed}.")
        return self._groups[0] if self._groups else Group()

    def spelled(self, name: str) -> str:
        """A parameter's own spelling. Before any device has a result, the method's declaration decides."""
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
        """The devices of the one group that have all these values, and the reason for each other one."""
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
        """Whether the values spread by factors, as a leakage does, and are best compared by their logarithms."""
        if not (values.size and ((values > 0).all() or (values < 0).all())):
            return False
        spec = METHODS[self.method].parameter(name) if self.method in METHODS else None
        return spec.log if spec else _spans_decades(values)

    def wide(self, name: str, values: Array) -> bool:
        """Whether the values want a log axis."""
        return self.multiplicative(name, values) and _spans_decades(values)


def _spans_decades(values: Array) -> bool:
    return bool(abs(values).max() >= _WIDE * abs(values).min())
