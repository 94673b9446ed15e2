"""What the examination of some cards has found, and the verdict on each under any limits."""

from __future__ import annotations

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from workbench.data.plot import Plot
from workbench.extraction.cards.strategy.model import Family, Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Notice
from workbench.extraction.core.trust import Trust
from workbench.extraction.quality.accuracy import Case, Criterion, Error
from workbench.extraction.quality.flaws import FAILURES, Check, Flaw
from workbench.extraction.quality.limits import Limits, amount

REACHES = {"measured": "within the data", "between": "between the data", "beyond": "beyond the data"}


@dataclass(frozen=True, eq=False)
class Examined:
    """One card. `by` says what computed it, and `errors` are by the number of their case."""

    title: str
    by: str
    quantities: Quantities
    errors: Mapping[tuple[int, Criterion], Error]
    checks: tuple[Check, ...]
    trends: tuple[Plot, ...] = ()
    trust: Trust | None = None


@dataclass(frozen=True)
class Tally:
    """One card's errors in one criterion, by the number of their case. `failed` are the cases beyond the limit."""

    errors: Mapping[int, float]
    limit: float | None
    failed: tuple[int, ...]
    passed: bool

    @property
    def median(self) -> float:
        return statistics.median(self.errors.values())

    @property
    def worst(self) -> int:
        return max(self.errors, key=self.errors.__getitem__)


@dataclass(frozen=True, eq=False)
class Quality:
    """The findings do not depend on the `limits`, so `with_limits` judges them anew without simulating anything."""

    family: Family
    points: Points
    cases: tuple[Case, ...]
    criteria: tuple[Criterion, ...]
    cards: tuple[Examined, ...]
    limits: Limits
    notices: tuple[Notice, ...] = ()
    virtual: bool = False

    def with_limits(self, limits: Limits | Mapping[str, object]) -> Quality:
        return replace(self, limits=Limits.parse(limits))

    @property
    def passed(self) -> bool:
        """Whether the first card passes. The others stand beside it for comparison."""
        return not self.reasons

    @property
    def reasons(self) -> list[str]:
        """Why the first card fails."""
        return self.reasons_of(self.cards[0])

    def limit(self, criterion: Criterion) -> float | None:
        return self.limits.of_error(criterion.target, criterion.region)

    def within(self, card: Examined, case: int, criterion: Criterion) -> bool:
        limit, error = self.limit(criterion), card.errors.get((case, criterion))
        return limit is None or error is None or error.value <= limit

    def case_passes(self, card: Examined, case: int) -> bool:
        return all(self.within(card, case, criterion) for criterion in self.criteria)

    def judged(self, card: Examined) -> list[int]:
        """Return the cases in which the card has an error. It may not describe what was measured in the others."""
        return sorted({case for case, _ in card.errors})

    def tallies(self, card: Examined) -> dict[Criterion, Tally]:
        found = {}
        for criterion in self.criteria:
            if errors := {case: error.value for (case, own), error in card.errors.items() if own == criterion}:
                failed = tuple(case for case in errors if not self.within(card, case, criterion))
                enough = len(errors) - len(failed) >= self.limits.share * len(errors) - 1e-9
                found[criterion] = Tally(errors, self.limit(criterion), failed, enough)
        return found

    def flaws(self, check: Check) -> list[Flaw]:
        """Return the flaws that are beyond the check's limit."""
        return check.beyond(self.limits.of_check(check.name))

    def reasons_of(self, card: Examined) -> list[str]:
        """Return a sentence for each check that fails, and then for each limit, those missed by most first."""
        found = [
            f"{FAILURES[check.name]}, {REACHES[flaws[0].reach]}: {flaws[0].what}, at {flaws[0].where}."
            for check in card.checks
            if (flaws := self.flaws(check))
        ]
        missed = [(criterion, tally) for criterion, tally in self.tallies(card).items() if not tally.passed]
        for criterion, tally in sorted(missed, key=lambda pair: -len(pair[1].failed) / len(pair[1].errors)):
            worst, limit = (amount(each, criterion.unit) for each in (tally.errors[tally.worst], tally.limit))
            case = self.cases[tally.worst].title
            if len(tally.errors) == 1:
                found.append(f"{criterion.title}: {worst} on {case}, against a limit of {limit}.")
            else:
                count = f"{len(tally.failed)} of {len(tally.errors)} cases"
                found.append(f"{criterion.title}: over {limit} in {count}, at worst {worst} ({case}).")
        return found

    def headline(self, card: Examined) -> str:
        cases = self.judged(card)
        good, sound = sum(self.case_passes(card, k) for k in cases), sum(not self.flaws(c) for c in card.checks)
        judged = sum(self.limits.of_check(check.name) is not None for check in card.checks)
        off = len(card.checks) - judged
        within = f"{good} of {len(cases)} cases {'is' if good == 1 else 'are'} within all limits"
        if len(cases) == 1:
            tallies = [tally for tally in self.tallies(card).values() if tally.limit is not None]
            within = f"{sum(not tally.failed for tally in tallies)} of {len(tallies)} errors are within their limits"
        return f"{within}, and {sound - off} of {judged} checks pass." + f" Switched off: {off}." * bool(off)

    def to_json(self) -> dict[str, Any]:
        """Return the form that `workbench quality --json` prints."""
        return {
            "passed": self.passed,
            "cards": [self._card_json(card) for card in self.cards],
            "warnings": [{"code": notice.code, "message": notice.message} for notice in self.notices],
        }

    def _card_json(self, card: Examined) -> dict[str, Any]:
        reasons, units = self.reasons_of(card), {"%": "", "dec": "decades"}
        errors = [
            {
                "key": criterion.key,
                **criterion._asdict(),
                "unit": units.get(criterion.unit, criterion.unit),
                "limit": tally.limit,
                "median": tally.median,
                "worst": tally.errors[tally.worst],
                "cases": len(tally.errors),
                "failed": len(tally.failed),
                "passed": tally.passed,
            }
            for criterion, tally in self.tallies(card).items()
        ]
        cases = [
            {
                "device": self.cases[k].device,
                "temp": self.cases[k].temp,
                "left_out": self.cases[k].left_out,
                "passed": self.case_passes(card, k),
                "errors": {each.key: card.errors[k, each].value for each in self.criteria if (k, each) in card.errors},
            }
            for k in self.judged(card)
        ]
        checks = [
            {
                "name": check.name,
                "passed": not self.flaws(check),
                "limit": self.limits.of_check(check.name),
                "worst": check.worst,
                "note": check.note,
                "flaws": [
                    {"size": f.size, "what": f.what, "where": f.where, "reach": f.reach} for f in self.flaws(check)
                ],
            }
            for check in card.checks
        ]
        return {
            "name": card.title,
            "simulator": card.by,
            "virtual": self.virtual,
            "passed": not reasons,
            "reasons": reasons,
            "errors": errors,
            "cases": cases,
            "checks": checks,
            **({"trust": card.trust.to_json()} if card.trust else {}),
        }
