"""How a small-signal equivalent circuit is declared. `make_method` turns one into an extraction method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from workbench.data.dataset import Array, Mask
from workbench.data.plot import Plot
from workbench.data.settings import Settings, setting
from workbench.extraction.core.fitting import Estimate, Evidence
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Notice
from workbench.extraction.core.suspects import Suspect
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting
from workbench.extraction.methods.rf.network_flaws import SUSPECTS, Modelled
from workbench.rf.biases import Biases, Column

Values = Mapping[str, Array]
"""Elements by name, each shaped (biases, 1), so that they broadcast against the frequencies."""

_NEAREST = "The nearest bias of a grid is reported and exported. Blank takes the one with the highest fT."


class CircuitSettings(Settings):
    """A circuit with settings of its own derives from this."""

    solution: Literal["fit", "direct", "paper"] = setting(
        "fit", "Solution", help="The direct solution refined by a fit, the direct one alone, or the paper's formulas."
    )
    f_low: float | None = setting(None, "Band from", "Hz", gt=0, help="Blank starts at the lowest frequency.")
    f_high: float | None = setting(None, "Band to", "Hz", gt=0, help="Blank ends at the highest frequency.")
    at_vgs: float | None = setting(None, "Report at Vgs", "V", help=_NEAREST)
    at_vds: float | None = setting(None, "Report at Vds", "V", help=_NEAREST)
    at_sweep: int | None = setting(
        None, "Report sweep number", group="Advanced", ge=1, help="For sweeps that state no bias; the first is 1."
    )
    column: Column = column_setting("Advanced")
    bare: bool = bare_setting("Advanced")

    @model_validator(mode="after")
    def _band(self) -> Self:
        self.require_below("f_low", "f_high")
        return self


@dataclass(frozen=True, eq=False)
class Sweeps:
    """`y` is shaped (biases, frequencies, 2, 2), and is NaN at points that are flagged or missing.

    `omega` rises. `hold` has the elements that the user holds; they replace whatever a direct solution returns.
    """

    omega: Array
    y: Array
    settings: Any = None
    hold: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def good(self) -> Mask:
        return np.asarray(np.isfinite(self.y[..., 0, 0]))


@dataclass(frozen=True, eq=False)
class Solution:
    """What was found at every bias.

    `biases` has all frequencies, `sweeps` only those in the band. `values` and `errors` (NaN if unknown) are shaped
    (biases, 1); `rms` and `suits`, which is false where the circuit does not suit the data, (biases,).
    `index` is the bias that is reported, and `evidence` is that on its elements.
    """

    biases: Biases
    sweeps: Sweeps
    values: Values
    errors: Values
    rms: Array
    suits: Mask
    index: int
    evidence: Evidence
    quick: bool = False

    def at(self, index: int) -> dict[str, float]:
        return {name: float(value[index, 0]) for name, value in self.values.items()}


@dataclass(frozen=True)
class Extras:
    """`estimates` are judged with the elements, and replace those of the same names.

    `suits` is false where the circuit's own checks reject the reported bias.
    """

    estimates: Sequence[Estimate] = ()
    plots: Sequence[Plot] = ()
    notices: Sequence[Notice] = ()
    suits: bool = True


@dataclass(frozen=True, eq=False)
class Companion:
    """Other sweeps that are fitted together with the reported bias, and have the elements `shared` in common with it.

    `specs` are their own elements, and `start` has a first value of both kinds. All other biases hold the shared ones.
    `paper` has the values that the published formulas give.
    """

    sweeps: Modelled
    specs: tuple[ParameterSpec, ...]
    shared: tuple[str, ...]
    start: Mapping[str, float]
    paper: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A two-port with port 1 at the gate and port 2 at the drain. Its functions run with numpy's warnings off.

    - `elements`: `default` is a typical value, used where a direct solution gives none. The fit is unbounded, and
      a value outside `physical` is reported.
    - `admittance(values, omega)` is shaped (biases, frequencies, 2, 2).
    - `solutions` has "direct", which is exact on noiseless data and starts the fit, and "paper". Both take the band
      of all biases at once, and return NaN for what they cannot find.
    - `per_frequency(sweeps, values)` solves each frequency alone for the elements, shaped (biases, frequencies); it
      may lean on `values` where one frequency does not suffice.
    - `regressions(sweeps, values)` draws the straight-line plots of one bias: `sweeps` has that bias alone.
    - `netlist(values)` gives the lines inside `.subckt dut` with its `pins`.
    - `extras(solution)` adds parameters, which `derived` declares, plots and warnings.
    - `restarts(sweeps, values)` offers other starts for the biases at which the fit ends badly.
    - `variant(settings)` is the circuit that the settings choose. Its elements are among `elements` and `derived`.
    - `suspects` are the flaws of a bench that its elements do not already stand for.
    - `overlap` says that CGS includes the overlap, though that lies outside its resistance and so looks like a pad.
    """

    elements: tuple[ParameterSpec, ...]
    admittance: Callable[[Values, Array], Array]
    solutions: Mapping[str, Callable[[Sweeps], Values]]
    per_frequency: Callable[[Sweeps, Values], Mapping[str, Array]]
    regressions: Callable[[Sweeps, Values], Sequence[Plot]]
    netlist: Callable[[Mapping[str, float]], Sequence[str]]
    pins: str = "d g s"
    derived: tuple[ParameterSpec, ...] = ()
    extras: Callable[[Solution], Extras] = lambda solution: Extras()
    restarts: Callable[[Sweeps, Values], Sequence[Values]] = lambda sweeps, values: ()
    variant: Callable[[Any], Circuit] | None = None
    suspects: Sequence[Suspect] = SUSPECTS
    overlap: bool = False


def mean(values: Array, weights: Array | float = 1.0) -> Array:
    """Over the finite points of the last axis, which is kept. `weights` are proportional to 1 / variance."""
    with np.errstate(all="ignore"):
        terms = values * weights
        known = np.isfinite(terms)
        total = np.where(known, weights, 0.0).sum(axis=-1, keepdims=True)
        return np.asarray(np.where(known, terms, 0.0).sum(axis=-1, keepdims=True) / total)


def line(x: Array, y: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
    """The slope and intercept at every bias, weighted like `mean`."""
    with np.errstate(all="ignore"):
        weights = np.where(np.isfinite(x + y), weights, 0.0)
        centre, level = mean(x, weights), mean(y, weights)
        slope = mean((x - centre) * (y - level), weights) / mean((x - centre) ** 2, weights)
        return slope, level - slope * centre
