"""The line of text that says what one terminal of a free sweep is given.

    sweep START STOP STEP          log START STOP POINTS_PER_DECADE          list V; V; V
    step V; V; V                   follow [offset V] [ratio R]               constant V, or just V
    open

`current` makes the values currents, `double` sweeps there and back, and `compliance X` sets the limit.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from instruments.smu.plan import Drive, Follow, Hold, Listed, Log, Step, Sweep
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity, parse_quantities, parse_quantity
from workbench.measurement.dc import Source
from workbench.measurement.routines.routine import linear
from workbench.measurement.safety import check_size
from workbench.measurement.terminals import INSULATED

# The numbers that each role takes, in the order in which they are written.
PARTS: dict[str, tuple[str, ...]] = {
    "sweep": ("start", "stop", "step"),
    "log": ("start", "stop", "per decade"),
    "list": ("values",),
    "step": ("values",),
    "follow": ("offset", "ratio"),
    "constant": ("value",),
    "open": (),
}
SWEPT = ("sweep", "log", "list")
EXAMPLES = {
    "sweep": "sweep 0 1.2 10m",
    "log": "log 1m 1 10",
    "list": "list 0; 0.1; 0.5",
    "step": "step 0.05; 1.2",
    "follow": "follow offset 0.2",
    "constant": "constant 0",
    "open": "open",
}
_NAMED = ("offset", "ratio", "compliance")
_FLAGS = ("double", "current", "voltage")
_SYNONYMS = {"linear": "sweep", "follower": "follow", "const": "constant", "hold": "constant", "unconnected": "open"}
_WORD = re.compile(rf"(?<!\S)({'|'.join((*PARTS, *_NAMED, *_FLAGS, *_SYNONYMS))})(?![^\s=])=?", re.I | re.A)
_BETWEEN_NUMBERS = re.compile(r"\s*[;:]\s*|,\s+|\s+(?=[+\-−.\d])")


class PartError(SettingError):
    """One number of a terminal's line is wrong; `part` names it."""

    def __init__(self, terminal: str, reason: str, part: str = "") -> None:
        super().__init__(terminal, reason)
        self.part = part


@dataclass(frozen=True)
class Line:
    """A terminal's line, taken apart. `parts` holds the numbers as they were typed, the compliance among them."""

    terminal: str
    role: str
    parts: Mapping[str, str] = field(default_factory=dict)
    current: bool = False
    double: bool = False

    def unit(self, part: str) -> str:
        if part in ("ratio", "per decade"):
            return ""
        return "A" if self.current != (part == "compliance") else "V"

    def default(self, part: str) -> float | None:
        """Return the value of a part that may be left out."""
        compliance = 1.2 if self.current else 1e-6 if self.terminal in INSULATED else 0.01
        return {"offset": 0.0, "ratio": 1.0, "compliance": compliance}.get(part)

    def numbers(self, part: str) -> tuple[float, ...]:
        text, unit = self.parts.get(part, "").strip(), self.unit(part)
        if not text and (default := self.default(part)) is not None:
            return (default,)
        try:
            values = parse_quantities(text, unit) if part == "values" or not text else (parse_quantity(text, unit),)
        except UserError as error:
            forgot = not self.current and unit == "V" and text.endswith("A")
            raise self._wrong(part, f"{error}{' To force a current, say so: current.' if forgot else ''}") from None
        if not values:
            raise self._wrong(part, "needs a number.")
        return values

    def text(self) -> str:
        """Return the line that `read_line` takes apart again, without defaults.

        What is no number becomes a question mark.
        """
        if self.role == "open":
            return "open"
        words = ["current"] * self.current + [self.role]
        for part in (*PARTS[self.role], "compliance"):
            if part == "compliance" and self.double:
                words.append("double")
            if part not in _NAMED:
                words.append(self._written(part))
            elif self._written(part) != replace(self, parts={})._written(part):
                words += [part, self._written(part)]
        return " ".join(words)

    def _written(self, part: str) -> str:
        try:
            values = self.numbers(part)
        except PartError:
            return "?"
        return "; ".join(format_quantity(v, self.unit(part), 10).replace(" ", "").replace("µ", "u") for v in values)

    def source(self) -> tuple[Source | None, tuple[str, ...]]:
        """Return what the terminal is given, or None if it is left open; and the cautions."""
        if self.role == "open":
            return None, ()
        drive, cautions = self._drive()
        if (compliance := self.numbers("compliance")[0]) <= 0:
            raise self._wrong("compliance", "must be above zero; it holds for either sign.")
        name = self.terminal
        return Source(name, drive, compliance, "I" if self.current else "V", key=name, compliance_key=name), cautions

    def _drive(self) -> tuple[Drive, tuple[str, ...]]:
        values = tuple(value for part in PARTS[self.role] for value in self.numbers(part))
        match self.role:
            case "constant":
                return Hold(values[0]), ()
            case "follow":
                return Follow(ratio=values[1], offset=values[0]), ()
            case "step":
                return Step(values), ()
            case "list":
                return Sweep(Listed(values), self.double), ()
        try:
            if self.role == "log":
                return self._log(*values)
            start, stop, step = values
            spacing, cautions = linear(start, stop, step, 2 if self.double else 1, self.unit("step"))
        except SettingError as error:
            raise self._wrong(error.key, error.reason) from None
        return Sweep(spacing, self.double), cautions

    def _log(self, start: float, stop: float, per_decade: float) -> tuple[Sweep, tuple[str, ...]]:
        if start == 0 or stop == 0 or (start < 0) != (stop < 0):
            raise SettingError("stop" if start else "start", "a logarithmic sweep can neither touch nor cross zero.")
        if per_decade < 1 or not per_decade.is_integer():
            raise SettingError("per decade", "must be a whole number of points, such as 10.")
        if not 1e-30 < stop / start < 1e30:
            raise SettingError("stop", "is more than 30 decades from the start.")
        check_size(abs(math.log10(stop / start)) * per_decade, "per decade")
        spacing = Log(start, stop, int(per_decade))
        if len(values := spacing.values()) < 2:
            raise SettingError("stop", "is less than one step from the start.")
        short = f"The steps do not divide the sweep, which ends at {format_quantity(values[-1], self.unit('stop'))}."
        return Sweep(spacing, self.double), () if math.isclose(values[-1], stop, rel_tol=1e-6) else (short,)

    def _wrong(self, part: str, reason: str) -> PartError:
        return PartError(self.terminal, f"{part.capitalize()}: {reason}", part)


def read_line(terminal: str, text: str) -> Line:
    """Take a line apart, without judging its numbers. A line of the wrong shape raises SettingError."""
    lead, *pieces = (piece.strip() for piece in _WORD.split(text))
    words: dict[str, str] = {}
    for written, rest in zip(pieces[::2], pieces[1::2], strict=True):
        if (word := _SYNONYMS.get(written.lower(), written.lower())) in words:
            raise SettingError(terminal, f"“{word}” is there twice.")
        words[word] = rest
    roles = [word for word in words if word in PARTS]
    stray = [rest for rest in (lead, *(words.get(flag, "") for flag in _FLAGS)) if rest]
    if not roles and len(stray) == 1 and stray[0][0] in "+-−.,0123456789":
        roles, words["constant"] = ["constant"], stray.pop()
    elif len(roles) == len(stray) == 1 and not lead and not words[roles[0]]:
        words[roles[0]] = stray.pop()  # as in “step current 1u; 2u”
    if stray or len(roles) != 1:
        what = f"“{stray[0]}” is not understood" if stray else "It takes exactly one role"
        raise SettingError(terminal, f"{what}. Write it like {', '.join(f'“{e}”' for e in EXAMPLES.values())}.")
    role = roles[0]
    allowed = {role, *(("double",) if role in SWEPT else ("offset", "ratio") if role == "follow" else ())}
    allowed |= set() if role == "open" else {"compliance", "voltage" if "voltage" in words else "current"}
    if extra := [word for word in words if word not in allowed]:
        raise SettingError(terminal, f"“{extra[0]}” does not go with “{text.strip()}”.")
    if empty := [word for word in _NAMED if words.get(word) == ""]:
        raise SettingError(terminal, f"“{empty[0]}” needs a number after it.")
    parts = _positional(terminal, role, words[role]) | {word: words[word] for word in _NAMED if word in words}
    return Line(terminal, role, parts, "current" in words, "double" in words)


def _positional(terminal: str, role: str, text: str) -> dict[str, str]:
    names = [part for part in PARTS[role] if part not in _NAMED]
    items = [] if not text else [text] if len(names) == 1 else _BETWEEN_NUMBERS.split(text)
    if len(items) != len(names):
        takes = f"takes {', '.join(names)}" if names else "takes no bare number"
        raise SettingError(terminal, f"“{role}” {takes}. Write it like “{EXAMPLES[role]}”.")
    return dict(zip(names, items, strict=True))
