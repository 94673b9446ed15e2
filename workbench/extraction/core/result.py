"""What an extraction returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from workbench.data.plot import Plot
from workbench.extraction.core.trust import Trust


class Status(StrEnum):
    OK = "ok"
    FIXED = "fixed"
    UNDETERMINED = "undetermined"
    UNPHYSICAL = "unphysical"


class Cause(StrEnum):
    """Why a value is in doubt. Each calls for another action: measure more, mend the bench, or mind the model."""

    CANNOT_TELL = "cannot-tell"
    FLAWED_DATA = "flawed-data"
    MODEL_MISFIT = "model-misfit"


@dataclass(frozen=True)
class Parameter:
    """One extracted value, with its standard error and its status. An unknown number is None.

    An undetermined parameter keeps the value that the curves and the card use.
    `cause` says why a parameter is undetermined or unphysical.
    """

    value: float | None
    unit: str
    stderr: float | None
    status: Status
    cause: Cause | None = field(default=None, compare=False)


Severity = Literal["warning", "note"]


@dataclass(frozen=True)
class Notice:
    """A warning or a note, with a stable code for scripts and a sentence for people.

    A "note" tells what was chosen or done, and casts no doubt on the result. `cause` is None for a notice that
    blames neither the data nor the model.
    """

    code: str
    message: str
    severity: Severity = field(default="warning", compare=False)
    cause: Cause | None = field(default=None, compare=False)

    @property
    def warns(self) -> bool:
        return self.severity == "warning"


THRESHOLDS = ("vt", "vt-sat")
"""The targets whose errors are shown in mV. Their relative errors are fractions of 1 V."""


class ErrorRow(NamedTuple):
    """The rms error of one target in one region of one file: `relative` as a fraction, `absolute` in `unit`.

    `unsolved` says at how many of the `points` the model has no solution. Each of these counts as an error of 100 %,
    or as the row's worst point if that is further off.
    """

    file: str
    device: str
    region: str
    target: str
    relative: float
    absolute: float
    points: int
    unit: str = ""
    unsolved: int = 0


@dataclass(frozen=True, eq=False)
class Result:
    """What an extraction found: its parameters, warnings and plots.

    `rms` is a fraction. `card` is SPICE text. `virtual` says that an input came from the virtual bench.
    `errors` is the table of a method that fits one card to many files. `conditions` has the bias of each parameter
    for which the method chose one, so that values at different biases are not pooled unnoticed. If the values were
    put into the user's own SPICE text, `own_model` names the model in `card` that took them. `trust` says what a big
    card can be trusted for.
    """

    method: str
    parameters: Mapping[str, Parameter]
    rms: float | None = None
    warnings: tuple[Notice, ...] = ()
    plots: tuple[Plot, ...] = ()
    card: str | None = None
    virtual: bool = False
    errors: tuple[ErrorRow, ...] = ()
    conditions: Mapping[str, str] = field(default_factory=dict)
    own_model: str = ""
    trust: Trust | None = None

    def values(self) -> dict[str, float]:
        """Return the known values, by name."""
        return {name: p.value for name, p in self.parameters.items() if p.value is not None}

    def to_json(self) -> dict[str, Any]:
        """Return the form that `workbench extract --json` prints."""
        causes = {name: str(p.cause) for name, p in self.parameters.items() if p.cause}
        return {
            "method": self.method,
            "parameters": {
                name: {"value": _number(p.value), "unit": p.unit, "stderr": _number(p.stderr), "status": str(p.status)}
                for name, p in self.parameters.items()
            },
            "rms": _number(self.rms),
            "warnings": [{"code": w.code, "message": w.message} for w in self.warnings],
            **({"causes": causes} if causes else {}),
            **({"errors": [row._asdict() for row in self.errors]} if self.errors else {}),
            **({"trust": self.trust.to_json()} if self.trust else {}),
        }

    def to_stored(self) -> dict[str, Any]:
        """Return the JSON that a project keeps, which also tells notes from warnings."""
        stored: dict[str, Any] = self.to_json() | {"warnings": [asdict(notice) for notice in self.warnings]}
        if self.trust:
            stored["trust"]["nearby"] = list(self.trust.nearby)
        return stored

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Result:
        """Read the numbers and warnings of a result. Its plots and card are not part of the JSON."""
        causes = data.get("causes", {})
        parameters = {
            name: Parameter(p["value"], p["unit"], p["stderr"], Status(p["status"]), _cause(causes.get(name)))
            for name, p in data["parameters"].items()
        }
        warnings = tuple(
            Notice(w["code"], w["message"], w.get("severity", "warning"), _cause(w.get("cause")))
            for w in data["warnings"]
        )
        virtual = any(w.code == "virtual-data" for w in warnings)
        errors = tuple(ErrorRow(**row) for row in data.get("errors", ()))
        trust = Trust.from_json(data["trust"]) if "trust" in data else None
        return cls(data["method"], parameters, data["rms"], warnings, virtual=virtual, errors=errors, trust=trust)


def _cause(text: str | None) -> Cause | None:
    return Cause(text) if text else None


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
