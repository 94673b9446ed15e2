"""The share of devices within limits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from workbench.data.errors import UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.population.statistics.members import REASONS, LeftOut, Member, Population, counted

Limits = Mapping[str, tuple[float | None, float | None]]
# These say nothing about the device: the fault is the probes', the bench's, or nobody's.
UNTESTED = ("contact", "skipped", "failed", "unfinished", "pending")


class Failure(NamedTuple):
    """`reason` is "limits" or a key of `REASONS`. `parameters` are those that did not pass."""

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
    """`limits` gives each parameter's lowest and highest passing value, or None for an open end.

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
    """Clopper and Pearson's exact interval of a binomial proportion."""
    from scipy.special import betaincinv

    tail, failed = (1 - confidence) / 2, tested - passed
    low = betaincinv(passed, failed + 1, tail) if passed else 0
    high = betaincinv(passed + 1, failed, 1 - tail) if failed else 1
    return float(low), float(high)
