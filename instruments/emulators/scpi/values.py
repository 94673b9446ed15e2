"""The kinds of SCPI parameter: how each is read from a command and written in a reply."""

import re
from dataclasses import dataclass
from typing import Any, Protocol

from instruments.emulators.scpi.syntax import ScpiError, short_form

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:\s*E\s*([+-]?\d{1,5}))?\s*([A-Z]*)", re.ASCII)
_STRING = re.compile(r"""'((?:[^']|'')*)'|"((?:[^"]|"")*)\"""")
_POWERS = {"T": 12, "G": 9, "MA": 6, "K": 3, "": 0, "M": -3, "U": -6, "N": -9, "P": -12, "F": -15}
_LIMITS = {"MIN": 0, "MINIMUM": 0, "MAX": 1, "MAXIMUM": 1}


class Kind(Protocol):
    def parse(self, token: str) -> Any: ...


def expect(arguments: list[str], least: int, most: int | None = None) -> list[str]:
    """Return the arguments, if their number is right."""
    if len(arguments) < least:
        raise ScpiError(-109)
    if len(arguments) > (least if most is None else most):
        raise ScpiError(-108)
    return arguments


def block(data: bytes) -> bytes:
    """Return the bytes as a definite-length block."""
    length = str(len(data))
    return f"#{len(length)}{length}".encode() + data


def _wrong_type(token: str) -> ScpiError:
    return ScpiError(-158 if token[0] in "'\"" else -148 if token[0].isalpha() else -128)


@dataclass(frozen=True)
class Number:
    """Takes MIN, MAX and suffixes such as `10 mV`; rounds to `step`. A step of the integer 1 gives integers."""

    low: float
    high: float
    unit: str = ""
    step: float = 0.0

    def parse(self, token: str) -> float:
        if token.upper() in _LIMITS:
            return self.limit(token)
        found = _NUMBER.fullmatch(token.upper())
        if not found:
            raise _wrong_type(token) if token[0].isalpha() or token[0] in "'\"" else ScpiError(-121)
        value = float(f"{found[1]}e{int(found[2] or 0) + self._power(found[3])}")
        if not self.low <= value <= self.high:
            raise ScpiError(-222)
        return round(value / self.step) * self.step if self.step else value

    def limit(self, token: str) -> float:
        if token.upper() not in _LIMITS:
            raise ScpiError(-108)
        return (self.low, self.high)[_LIMITS[token.upper()]]

    def _power(self, suffix: str) -> int:
        if suffix and not self.unit:
            raise ScpiError(-138)
        if self.unit in ("HZ", "OHM") and suffix == "M" + self.unit:
            return 6
        prefix = suffix.removesuffix(self.unit)
        if prefix not in _POWERS:
            raise ScpiError(-131)
        return _POWERS[prefix]


class Choice:
    """One of some mnemonics, long or short. Its value is the short form."""

    def __init__(self, *mnemonics: str) -> None:
        self._forms = {form: short_form(name) for name in mnemonics for form in (name.upper(), short_form(name))}

    def parse(self, token: str) -> str:
        if token.upper() not in self._forms:
            raise ScpiError(-141) if token[0].isalpha() else _wrong_type(token)
        return self._forms[token.upper()]


class Switch:
    def parse(self, token: str) -> bool:
        if token[0].isalpha():
            return Choice("ON", "OFF").parse(token) == "ON"
        return round(Number(-1e9, 1e9).parse(token)) != 0


class Text:
    def parse(self, token: str) -> str:
        found = _STRING.fullmatch(token)
        if not found:
            raise ScpiError(-151) if token[0] in "'\"" else _wrong_type(token)
        return token[1:-1].replace(token[0] * 2, token[0])


SWITCH = Switch()
TEXT = Text()
