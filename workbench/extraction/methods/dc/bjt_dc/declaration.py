"""The settings and parameters of bjt-dc, and their names in either direction."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from workbench.data.settings import Settings, setting
from workbench.extraction.core.diagnosis.bench import leads_setting
from workbench.extraction.core.method import ParameterSpec

EDGE = 1e-6  # V; sweeps reach their values only to rounding


class Figure(NamedTuple):
    """A value read from the curves, with the error that their scatter gives it."""

    value: float
    stderr: float


@dataclass(frozen=True)
class Direction:
    """What the voltages, the collected current and the parameters are called."""

    reverse: bool
    vbe: str
    vce: str
    ic: str
    beta: str
    saturation: str
    ideality: str
    early: str

    @property
    def parameters(self) -> tuple[str, ...]:
        return f"{self.beta}_MAX", self.beta, self.ic.upper(), self.saturation, self.ideality, self.early

    def title(self, text: str) -> str:
        return f"Reverse {text}" if self.reverse else text[0].upper() + text[1:]


FORWARD = Direction(False, "Vbe", "Vce", "Ic", "BETA", "IS", "NF", "VAF")
REVERSE = Direction(True, "Vbc", "Vec", "Ie", "BETA_R", "IS_R", "NR", "VAR")


def _end(label: str, what: str, group: str) -> Any:
    return setting(None, label, "V", group=group, help=f"{what}; blank to follow the data.")


class BjtSettings(Settings):
    vbe: float = setting(0.7, "Beta at", "V", gt=0, help="The forward bias at which beta and the current are read.")
    vbe_min: float | None = _end("Ideal from", "Lowest Vbe of the line that gives IS and NF", "")
    vbe_max: float | None = _end("Ideal to", "Highest Vbe of the line that gives IS and NF", "")
    vce_min: float | None = _end("Early from", "Lowest Vce of the lines that give VAF", "")
    vce_max: float | None = _end("Early to", "Highest Vce of the lines that give VAF", "")
    peak_from: float | None = setting(
        None,
        "Peak beta from",
        "V",
        group="Advanced",
        help="Lowest forward bias at which the peak of beta is sought; blank for 0.6 V, or less where needed.",
    )
    leads: float | None = leads_setting("emitter and base")
    vbc_min: float | None = _end("Reverse ideal from", "Lowest Vbc of the line that gives IS_R and NR", "Advanced")
    vbc_max: float | None = _end("Reverse ideal to", "Highest Vbc of the line that gives IS_R and NR", "Advanced")
    vec_min: float | None = _end("Reverse Early from", "Lowest Vec of the lines that give VAR", "Advanced")
    vec_max: float | None = _end("Reverse Early to", "Highest Vec of the lines that give VAR", "Advanced")

    def window(self, voltage: str) -> tuple[float | None, float | None]:
        return getattr(self, f"{voltage.lower()}_min"), getattr(self, f"{voltage.lower()}_max")

    @model_validator(mode="after")
    def _windows(self) -> Self:
        for voltage in ("vbe", "vce", "vbc", "vec"):
            self.require_below(f"{voltage}_min", f"{voltage}_max")
        return self


def _parameters(way: Direction) -> tuple[ParameterSpec, ...]:
    word = "reverse" if way.reverse else "forward"
    peak, beta, current, saturation, ideality, early = way.parameters
    gummel = f"a {word} Gummel plot with the base current, from above the noise to past the peak of beta"
    at = f"a {word} Gummel plot that is above the noise at the bias of the setting vbe, or change that setting"
    decades = f"a {word} Gummel plot over more decades of current"
    output = f"{word} output curves at a low current, over a wider range of {way.vce}"
    positive = (1e-90, math.inf)
    return (
        ParameterSpec(peak, "", f"Largest measured {word} current gain.", 100.0, positive, log=True, settle=gummel),
        ParameterSpec(beta, "", f"{way.ic} / Ib at the chosen {way.vbe}.", 100.0, positive, log=True, settle=at),
        ParameterSpec(current, "A", f"{way.ic} at the chosen {way.vbe}.", 1e-6, positive, log=True, settle=at),
        ParameterSpec(
            saturation,
            "A",
            f"Saturation current of {way.ic}.",
            1e-16,
            (1e-90, 1),
            log=True,
            tolerance=0.5,
            settle=decades,
        ),
        ParameterSpec(
            ideality,
            "",
            f"Ideality factor of {way.ic}.",
            1.0,
            (0.1, 200),
            (0.95, 2),
            tolerance=0.05,
            settle=decades,
            typical=(0.9, 1.3),
        ),
        ParameterSpec(early, "V", f"{word.capitalize()} Early voltage.", 50.0, physical=(0, math.inf), settle=output),
    )


PARAMETERS = (*_parameters(FORWARD), *_parameters(REVERSE))
SPECS = {spec.name: spec for spec in PARAMETERS}
