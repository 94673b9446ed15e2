"""How an extraction method and its parameters are declared."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.settings import Settings
from workbench.extraction.core.result import Notice, Result

Progress = Callable[[float, str], None]
"""Told the fraction done and what is being done. It may raise Cancelled."""


@dataclass(frozen=True)
class ParameterSpec:
    """One parameter of a model.

    - `bounds` limit the fit, and the values at which the parameter can be held.
    - A value outside `physical` is reported as unphysical.
    - A `log` parameter is positive and spans decades; it is fitted by its logarithm.
    - It is undetermined once its standard error exceeds `tolerance` times its size. Its size is its magnitude,
      but at least `scale`: give one where a value near zero is a meaningful answer.
    - `held` keeps it at `default` unless the user gives another value.
    - `settle` names the measurement that would determine it, worded to follow "Measure". If a setting is in
      the way instead, it is a whole sentence, with its full stop.
    - `typical` is the range that a slider should cover.
    - `aliases` are other spellings by which it can be held.
    """

    name: str
    unit: str
    help: str
    default: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
    physical: tuple[float, float] = (-math.inf, math.inf)
    log: bool = False
    scale: float = 0.0
    tolerance: float = 0.25
    held: bool = False
    settle: str = ""
    typical: tuple[float, float] | None = None
    aliases: tuple[str, ...] = ()

    def slider(self, value: float | None = None) -> tuple[float, float, bool]:
        """(low, high, logarithmic) for a slider that includes `value`; a logarithmic one cannot include zero."""
        value = self.default if value is None or not math.isfinite(value) else value
        if self.typical:
            low, high = self.typical
        elif self.log:
            centre = value if value > 0 else self.default or 1.0
            low, high = centre / 30, centre * 30
        else:
            reach = max(abs(value), self.scale) or abs(self.default) or 1.0
            low, high = value - reach, value + reach
        low, high = max(low, self.bounds[0]), min(high, self.bounds[1])
        if value > 0 or not self.log:
            low, high = min(low, value), max(high, value)
        return low, high, self.log


def no_progress(fraction: float, text: str) -> None:
    """The Progress of a caller that does not care."""


class Check(Flag):
    """What `workbench.extraction.core.diagnosis` can look for."""

    CONTACT = auto()
    PLATEAUS = auto()
    OUTLIERS = auto()
    RANGE_STEPS = auto()
    JOIN_OUTPUTS = auto()  # without it, a range step in an output curve widens the errors but changes no reading
    ALL = CONTACT | PLATEAUS | OUTLIERS | RANGE_STEPS | JOIN_OUTPUTS


class Provides(Flag):
    """What a project can take from a method's result."""

    NOTHING = 0
    OXIDE = auto()  # the thickness TOX, and perhaps TOXE, for a MOS card
    SERIES_PARASITICS = auto()  # RG, RS, RD, LG, LS and LD, to be removed from S-parameters


@dataclass(frozen=True)
class Request:
    """What `extract` hands to a method, already checked.

    Every dataset has points and the facts that the method `needs`; its non-finite points are flagged.
    `settings` is an instance of the method's class, and `hold` includes the parameters that are held by default.
    The points that the diagnosis found to be flawed are flagged too, and `diagnosis` has its warnings.
    `alternative` is another reading of the same data, which is as likely to be right; `extract` tries that too.
    """

    datasets: tuple[Dataset, ...]
    settings: Any
    hold: Mapping[str, float] = field(default_factory=dict)
    quick: bool = False
    progress: Progress = no_progress
    diagnosis: tuple[Notice, ...] = ()
    alternative: tuple[Dataset, ...] | None = None


@dataclass(frozen=True)
class Method:
    """An extraction method: `run` turns a `Request` into a `Result`, and the rest says which data it suits.

    - `needs` lists the facts that every input must state, such as `W` and `L`.
    - `accepts` tells from a dataset's columns whether the method can read it. `expects` describes such data, for the
      message that refuses others.
    - `uses` names the columns in which a missing value spoils a point. By default all do.
    - `enough` tells whether an accepted dataset can stand alone. One that only supplements others gets no offer.
    - `likely` tells whether a dataset looks made for this method. If not, the window lists it under Other methods.
    - `completes` tells whether a dataset has what those chosen so far lack. The window then adds it.
    - `jointly` says why the method should get the data of several devices at once.
    - `supplied` gives the facts and held parameters that the settings state, as a start card does.
    - `checks` names the flaws that the diagnosis looks for before the method runs.
    - `provides` says what its result can hand on to other work in the same project.
    """

    name: str
    title: str
    summary: str
    settings: type[Settings]
    parameters: tuple[ParameterSpec, ...]
    needs: tuple[str, ...]
    accepts: Callable[[Dataset], bool]
    run: Callable[[Request], Result]
    expects: str = ""
    uses: Callable[[Dataset], Collection[str]] = lambda data: data.columns
    enough: Callable[[Dataset], bool] = lambda data: True
    completes: Callable[[Sequence[Dataset], Dataset], bool] | None = None
    jointly: str = ""
    supplied: Callable[[Any, Sequence[Dataset]], Mapping[str, float]] = lambda settings, datasets: {}
    checks: Check = Check.ALL
    likely: Callable[[Dataset], bool] = lambda data: True
    provides: Provides = Provides.NOTHING

    def offered(self, data: Dataset) -> bool:
        return self.accepts(data) and self.enough(data)

    def parameter(self, name: str) -> ParameterSpec | None:
        """The parameter that `name` spells, in any letter case."""
        return next((p for p in self.parameters if name.strip().upper() in (p.name, *p.aliases)), None)
