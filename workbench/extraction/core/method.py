"""How an extraction method and its parameters are declared."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

from workbench.data.biases import MissingBias
from workbench.data.dataset import Dataset
from workbench.data.settings import Settings
from workbench.extraction.core.result import Notice, Result
from workbench.models.parameters import ParameterSpec as ParameterSpec

Progress = Callable[[float, str], None]
"""A callback that is told the fraction done and what is being done. It may raise Cancelled."""


def no_progress(fraction: float, text: str) -> None:
    """Ignore the progress. This is the default `Progress`."""


def part_of(progress: Progress, start: float, end: float, text: str = "") -> Progress:
    """Return the `Progress` of a part of some work, from the fraction `start` to `end`. `text` replaces its own."""
    return lambda fraction, own: progress(float(start + fraction * (end - start)), text or own)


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
    figures: tuple[str, ...] = ()
    """The parameters that are read off the data. Holding one would move no curve, so the window does not offer it."""
    asks: Callable[[Dataset], MissingBias | None] = lambda data: None
    """Gives the question for a bias that a dataset seems to lack, whether or not the method accepts it as it is."""
    thermal: bool = True
    """Whether the result depends on TEMP. If so, a temperature that could be in kelvin is asked for."""
    bind: Callable[[Any, Sequence[Dataset]], Method] | None = None
    """Gives the method with its `parameters`, if those come from files that the settings name."""
    only_beside: bool = False
    """Whether an extraction for each device passes over a device that has no dataset which is `enough`."""

    def bound(self, settings: Mapping[str, Any] | Settings | None, datasets: Sequence[Dataset] = ()) -> Method:
        """Return the method with the parameters that it has under these settings. This may compile the user's model."""
        return self.bind(self.settings.parse(settings), datasets) if self.bind else self

    def bound_by(self, assignments: Mapping[str, str]) -> Method:
        """Return it for KEY=VALUE pairs, among which those that name the model's files come before any parameter."""
        naming = ("library", "section", "device", "source", "module", "free", "sizes")
        return self.bound({key: text for key, text in assignments.items() if self.settings.key(key) in naming})

    def lacks_only_bias(self, data: Dataset) -> bool:
        """Return whether the method cannot read this dataset until the user gives a constant bias."""
        return not self.accepts(data) and self.asks(data) is not None

    def offered(self, data: Dataset) -> bool:
        """Return whether the method can work from this dataset alone."""
        return self.accepts(data) and self.enough(data)

    def passes_over(self, datasets: Sequence[Dataset]) -> bool:
        """Return whether these datasets of one device could only supplement others."""
        return self.only_beside and bool(datasets) and all(self.accepts(d) and not self.enough(d) for d in datasets)

    def parameter(self, name: str) -> ParameterSpec | None:
        """Return the parameter that `name` spells, in any letter case."""
        return next((p for p in self.parameters if name.strip().upper() in (p.name, *p.aliases)), None)
