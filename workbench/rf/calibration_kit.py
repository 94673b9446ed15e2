"""The calibration methods, the standards that each one needs, and how those standards are defined."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from workbench.data import Array, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.rf.twoport import matrix

SWITCH, SWITCH_FORWARD, SWITCH_REVERSE, CHECK = "switch-terms", "switch-forward", "switch-reverse", "check"
Z0 = 50.0


class Kit(Settings):
    """What is known about the standards. The defaults describe ideal ones."""

    open_c: float = setting(0.0, "Open capacitance", "F", help="Negative for probes in the air.", ge=-1e-11, le=1e-11)
    short_l: float = setting(0.0, "Short inductance", "H", help="At each port.", ge=-1e-8, le=1e-8)
    load_r: float = setting(50.0, "Load resistance", "Ω", help="Best measured at DC.", ge=1, le=1000)
    load_l: float = setting(
        0.0, "Load inductance", "H", help="LRRM uses it only if it cannot find it.", ge=-1e-8, le=1e-8
    )
    thru_delay: float = setting(0.0, "Thru delay", "s", help="One way, of a lossless 50 Ω line.", ge=0, le=1e-7)
    thru_length: float = setting(
        0.0, "Thru length", "m", help="0 if the line lengths count from it.", ge=0, le=10, largest=0.3
    )
    lengths: tuple[float, ...] | None = setting(
        None, "Line lengths", "m", help="One per line, such as 450u; 900u.", largest=0.3
    )
    reflect: Literal["short", "open"] = setting("short", "The reflect is a", help="Its phase must be right within 90°.")
    reflect_offset: float = setting(
        0.0, "Reflect offset", "m", help="From the thru's centre; negative towards the probe.", ge=-1, le=1, largest=0.3
    )
    permittivity: float | None = setting(
        None, "Permittivity guess", help="Needed only if every line exceeds 180° at the lowest frequency.", gt=0, le=1e4
    )
    line_z0: float = setting(
        50.0, "Line impedance", "Ω", help="TRL refers to the lines; results are converted to 50 Ω.", ge=1, le=1000
    )
    second_tier: bool = setting(
        False, "Second tier", help="Standards and devices are all measured with the analyzer's own correction on."
    )

    def ideal(self, structure: str, freq: Array) -> Array:
        """The S-parameters that the definitions give an open, short, load, reflect or thru."""
        jw, zero = 2j * np.pi * freq, np.zeros(len(freq))
        if structure == "thru":
            return matrix(zero, through := np.exp(-jw * self.thru_delay), through, zero)
        if structure == "reflect":
            gamma: Array = zero + (1 if self.reflect == "open" else -1)
        elif structure == "open":
            gamma = (1 - jw * self.open_c * Z0) / (1 + jw * self.open_c * Z0)
        else:
            z = jw * self.short_l if structure == "short" else self.load_r + jw * self.load_l
            gamma = (z - Z0) / (z + Z0)
        return matrix(gamma, zero, zero, gamma)

    @property
    def extra_lengths(self) -> list[float]:
        """By how much each line is longer than the thru."""
        return [length - self.thru_length for length in self.lengths or ()]


@dataclass(frozen=True)
class Standard:
    """`role` names the measurement among the others; `length` is a line's, beyond the thru's."""

    role: str
    structure: str
    title: str
    length: float | None = None


@dataclass(frozen=True)
class Method:
    """`keys` are the settings of the Kit that it uses."""

    name: str
    title: str
    summary: str
    structures: tuple[str, ...]
    keys: tuple[str, ...]
    switch_terms: bool = True

    @property
    def has_lines(self) -> bool:
        return "line" in self.structures

    def standards(self, kit: Kit) -> list[Standard]:
        """The standards that must be measured. Lines have the roles line1, line2 and so on; TRL's is just line."""
        found = [Standard(each, each, each.capitalize()) for each in self.structures if each != "line"]
        if not self.has_lines:
            return found
        lengths = kit.lengths or ()
        if any(not 0 < extra <= 10 for extra in kit.extra_lengths):
            raise SettingError("lengths", "each line must be longer than the thru, and at most 10 m: write 450u for µm")
        if self.name == "trl":
            if len(lengths) > 1:
                raise SettingError("lengths", "TRL takes one line; multiline TRL takes several")
            return [*found, Standard("line", "line", "Line", next(iter(kit.extra_lengths), None))]
        if not 2 <= len(lengths) <= 20:
            raise SettingError("lengths", "give the lengths of 2 to 20 lines, such as 450u; 900u; 1800u")
        if max(lengths) > 500 * min(lengths):
            raise SettingError("lengths", "one line is over 500 times another. 2m is two metres: write 2mm")
        return found + [
            Standard(f"line{n}", "line", f"Line {n} ({format_quantity(length, 'm')})", length - kit.thru_length)
            for n, length in enumerate(lengths, 1)
        ]


_LINES = ("thru_length", "lengths", "reflect", "reflect_offset", "permittivity", "line_z0", "second_tier")
METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Method(
            "solt",
            "SOLT",
            "Short, open, load and thru, all known. Works at any frequency, and is as good as their definitions.",
            ("short", "open", "load", "thru"),
            ("open_c", "short_l", "load_r", "load_l", "thru_delay", "second_tier"),
            switch_terms=False,
        ),
        Method(
            "lrm",
            "LRM",
            "A known thru and load, and a reflect that need only be the same at both ports.",
            ("thru", "reflect", "load"),
            ("thru_delay", "reflect", "load_r", "load_l", "second_tier"),
        ),
        Method(
            "lrrm",
            "LRRM",
            "A known thru, an unknown short and open, and a load whose inductance is found. The usual choice on wafer.",
            ("thru", "short", "open", "load"),
            ("thru_delay", "load_r", "load_l", "second_tier"),
        ),
        Method(
            "trl",
            "TRL",
            "Thru, reflect and one line. Needs no load, but holds only where the line adds 20° to 160°.",
            ("thru", "reflect", "line"),
            _LINES,
        ),
        Method(
            "multiline-trl",
            "Multiline TRL",
            "Thru, reflect and several lines. The most accurate over a wide band; also measures the lines.",
            ("thru", "reflect", "line"),
            _LINES,
        ),
    )
}


def method_named(name: str) -> Method:
    if name.lower() not in METHODS:
        raise UserError(f"There is no calibration method “{name}”. The methods are {', '.join(METHODS)}.")
    return METHODS[name.lower()]
