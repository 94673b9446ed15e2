"""The values that a formula computes with: numbers for each point, and their unit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.data.errors import UserError

Powers = tuple[tuple[str, float], ...]
"""The exponent of each base unit, sorted by name. The bases are V, A, s and m, and any unit that is not known."""

# The field's units, by their exponents of V, A, s and m. Of two with the same exponents, the first is written.
_NAMED = {
    "V": (1, 0, 0, 0),
    "A": (0, 1, 0, 0),
    "s": (0, 0, 1, 0),
    "m": (0, 0, 0, 1),
    "S": (-1, 1, 0, 0),
    "Ω": (1, -1, 0, 0),
    "W": (1, 1, 0, 0),
    "F": (-1, 1, 1, 0),
    "H": (1, -1, 1, 0),
    "C": (0, 1, 1, 0),
    "J": (1, 1, 1, 0),
    "Hz": (0, 0, -1, 0),
    "m²": (0, 0, 0, 2),
    "A/V²": (-2, 1, 0, 0),
    "1/F²": (2, -2, -2, 0),
    "S/m": (-1, 1, 0, -1),
    "Ω·m": (1, -1, 0, 1),
    "F/m": (-1, 1, 1, -1),
    "F/m²": (-1, 1, 1, -2),
    "F/V": (-2, 1, 1, 0),
    "m²/(V·s)": (-1, 0, -1, 2),
    "√A": (0, 0.5, 0, 0),
}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _tidy(exponents: dict[str, float]) -> Powers:
    return tuple(sorted((base, round(power, 9)) for base, power in exponents.items() if round(power, 9)))


_POWERS = {name: _tidy(dict(zip("VAsm", powers, strict=True))) for name, powers in _NAMED.items()}


def powers_of(unit: str) -> Powers:
    if unit in _POWERS or not unit:
        return _POWERS.get(unit, ())
    above, slash, below = unit.partition("/")
    return product(powers_of(above.removeprefix("1")), powers_of(below), -1) if slash else ((unit, 1.0),)


def product(first: Powers, second: Powers, exponent: float = 1.0) -> Powers:
    """Return the unit of `first` times `second` to the power `exponent`."""
    total = dict(first)
    for base, power in second:
        total[base] = total.get(base, 0.0) + exponent * power
    return _tidy(total)


def unit_text(powers: Powers) -> str:
    if named := next((name for name, each in _POWERS.items() if each == powers), ""):
        return named

    def side(sign: int) -> str:
        parts = [(base, sign * power) for base, power in powers if sign * power > 0]
        return "·".join(
            b if p == 1 else b + f"{p:g}".translate(_RAISED) if p % 1 == 0 else f"{b}^{p:g}" for b, p in parts
        )

    above, below = side(1), side(-1)
    return f"{above or 1}/{f'({below})' if '·' in below else below}" if below else above


@dataclass(frozen=True, eq=False)
class Value:
    """One number, or one for each point. A `bare` number was typed with no unit, so it can stand for any."""

    numbers: Any
    powers: Powers = ()
    bare: bool = False

    @staticmethod
    def of(numbers: Any, unit: str = "") -> Value:
        return Value(np.asarray(numbers) * 1.0, powers_of(unit))

    @property
    def unit(self) -> str:
        return unit_text(self.powers)

    def having(self, numbers: Any) -> Value:
        """Return other numbers with this unit."""
        return Value(numbers, self.powers, self.bare)

    def real(self, purpose: str) -> Any:
        """Return the numbers, or raise UserError if they are complex."""
        if np.iscomplexobj(self.numbers):
            raise UserError(f"{purpose} needs real numbers. Use abs, real or imag first.")
        return self.numbers

    def single(self, what: str) -> float:
        """Return the number, or raise UserError if it differs from point to point."""
        if np.ndim(self.numbers):
            raise UserError(f"{what} must be a single number, and not a column.")
        return float(self.real(what))


def alike(verb: str, *values: Value) -> Value:
    """Return a value with the unit that all of these share, or raise UserError that they cannot be `verb`."""
    stated = [value for value in values if not value.bare] or list(values)
    if other := next((value for value in stated if value.powers != stated[0].powers), None):
        first, second = (f"a value in {each.unit}" if each.powers else "a plain ratio" for each in (stated[0], other))
        raise UserError(f"{first[0].upper()}{first[1:]} and {second} cannot be {verb}.")
    return stated[0]


def times(first: Value, second: Value, exponent: float = 1.0) -> Value:
    numbers = first.numbers * second.numbers if exponent == 1 else first.numbers / second.numbers
    return Value(numbers, product(first.powers, second.powers, exponent), first.bare and second.bare)


def power(base: Value, exponent: Value) -> Value:
    unit = product((), base.powers, exponent.single("The power of a value with a unit")) if base.powers else ()
    return Value(np.power(base.numbers, exponent.numbers), unit, base.bare and exponent.bare)
