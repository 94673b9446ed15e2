"""What a method knows about each value, before the judge turns it into a status, an error bar and advice."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice


@dataclass(frozen=True)
class Flaw:
    """Something about the bench, the device or the method that can move a value without showing as noise.

    `name` completes the sentence "Most of the error comes from ...". `remedy` is a sentence that says how to remove it.
    """

    code: str
    name: str
    remedy: str
    cause: Cause = Cause.FLAWED_DATA


MISFIT = Flaw(
    "misfit",
    "the misfit between the model and the data",
    "More of the same data will not help: look at where the curves part.",
    Cause.MODEL_MISFIT,
)
WINDOW = Flaw(
    "window",
    "the choice of the range that is fitted",
    "The model does not follow these data equally well over the whole range.",
    Cause.MODEL_MISFIT,
)


@dataclass(frozen=True)
class Estimate:
    """One value, and all that speaks against it. The value is None or NaN where the data do not give one.

    - `noise` is the standard error that the scatter of the readings causes, or infinite if that cannot be told.
    - `shifts` says how far each flaw that the data cannot rule out may have moved the value, as a standard error.
    - `doubt` is a reason not to trust the value however small its error is, and `objection` a reason why no
      device can have it.
    - `partners` names the values that it trades off against, and `offset_by` is the sign of the change in the first
      of them that offsets a rise in this one. `unseen` is its share of the combinations that the data do not see.
    """

    spec: ParameterSpec
    value: float | None = None
    noise: float = math.inf
    shifts: Mapping[Flaw, float] = field(default_factory=dict)
    doubt: Notice | None = None
    objection: Notice | None = None
    held: bool = False
    partners: tuple[str, ...] = ()
    offset_by: float = 0.0
    unseen: float = 0.0

    @property
    def error(self) -> float:
        """The noise and all shifts, added in quadrature."""
        total = math.hypot(self.noise, *self.shifts.values())
        return math.inf if math.isnan(total) else total

    def widened(self, flaw: Flaw, shift: float) -> Estimate:
        """Return a copy whose error includes the effect of a flaw. If the flaw is there already, the larger counts."""
        shift = math.inf if math.isnan(shift) else abs(shift)
        return replace(self, shifts={**self.shifts, flaw: max(shift, self.shifts.get(flaw, 0.0))})

    def doubted(self, reason: Notice | None) -> Estimate:
        """Return a copy that is undetermined for this `reason`, however small its error. None changes nothing."""
        return replace(self, doubt=self.doubt or reason)

    def rejected(self, reason: Notice | None) -> Estimate:
        """Return a copy that is unphysical, for a reason that its `physical` range cannot express."""
        return replace(self, objection=self.objection or reason)

    def advised(self, settle: str) -> Estimate:
        """Return a copy with other advice, such as one that suits what the data hold. See `ParameterSpec.settle`."""
        return replace(self, spec=replace(self.spec, settle=settle))


class Evidence(Mapping[str, Estimate]):
    """The estimates of one extraction, by name. It never changes: each method returns a changed copy.

    `correlation` gives the correlation of the noise of the values that `correlated` names.
    """

    def __init__(
        self, estimates: Iterable[Estimate] = (), correlated: tuple[str, ...] = (), correlation: Array | None = None
    ) -> None:
        self._estimates = {estimate.spec.name: estimate for estimate in estimates}
        self._correlated = correlated
        self._correlation = np.eye(len(correlated)) if correlation is None else correlation

    def __getitem__(self, name: str) -> Estimate:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def including(self, *estimates: Estimate) -> Evidence:
        """Return a copy with these estimates added, or put in the place of those of the same names."""
        return Evidence([*self.values(), *estimates], self._correlated, self._correlation)

    def only(self, names: Iterable[str]) -> Evidence:
        """Return only the named estimates that it has, in the order of `names`."""
        return Evidence((self[name] for name in names if name in self), self._correlated, self._correlation)

    def widened(self, flaw: Flaw, other: Mapping[str, float]) -> Evidence:
        """Add to each error the distance to `other`, which has the values that result if the flaw is present."""
        known = ((self[name], value) for name, value in other.items() if name in self)
        return self.including(*(e.widened(flaw, value - e.value) for e, value in known if e.value is not None))

    def doubted(self, names: Iterable[str], reason: Notice | None) -> Evidence:
        return self.including(*(self[name].doubted(reason) for name in names if name in self))

    def advised(self, settle: Mapping[str, str]) -> Evidence:
        return self.including(*(self[name].advised(text) for name, text in settle.items() if name in self))

    def derived(self, spec: ParameterSpec, function: Callable[[Mapping[str, float]], float]) -> Evidence:
        """Add a value that is a function of the others. It inherits their noise, shifts and doubts.

        The shifts that one flaw causes in several inputs are added as if they all pulled the same way.
        """
        values = {name: e.value if e.value is not None else math.nan for name, e in self.items()}
        with np.errstate(all="ignore"):
            value = float(function(values))
            steps = {name: 1e-6 * (max(abs(v), self[name].spec.scale) or 1e-20) for name, v in values.items()}
            known = (name for name in steps if math.isfinite(values[name]))
            slopes = {n: (float(function(values | {n: values[n] + steps[n]})) - value) / steps[n] for n in known}
        if not math.isfinite(value):
            return self.including(Estimate(spec))
        inputs = [self[name] for name, slope in slopes.items() if slope and not self[name].held]
        noise = np.array([slopes[e.spec.name] * e.noise for e in inputs])
        variance = float(noise @ self._among(inputs) @ noise) if np.isfinite(noise).all() else math.inf
        flaws = dict.fromkeys(flaw for e in inputs for flaw in e.shifts)
        shifts = {flaw: sum(abs(slopes[e.spec.name]) * e.shifts.get(flaw, 0.0) for e in inputs) for flaw in flaws}
        doubt = next((reason for e in inputs if (reason := e.doubt or e.objection)), None)
        return self.including(Estimate(spec, value, math.sqrt(max(variance, 0.0)), shifts, doubt, held=not inputs))

    def _among(self, estimates: list[Estimate]) -> Array:
        matrix = np.eye(len(estimates))
        rows = [k for k, e in enumerate(estimates) if e.spec.name in self._correlated]
        known = [self._correlated.index(estimates[k].spec.name) for k in rows]
        matrix[np.ix_(rows, rows)] = self._correlation[np.ix_(known, known)]
        return matrix
