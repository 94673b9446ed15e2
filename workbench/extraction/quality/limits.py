"""The limits by which a card passes or fails: their defaults, and how a user writes them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity, parse_quantity
from workbench.data.settings import only_keys, unknown_key
from workbench.data.toml_file import read_toml
from workbench.extraction.core.result import THRESHOLDS

FORMAT = 1
OFF = "off"
SHARE = "cases"
"""The key of the share of cases that must be within each limit."""

_OF_ERRORS = {
    **dict.fromkeys(("id", "idlin", "idsat", "ic"), 0.05),
    **dict.fromkeys(("cj", "cgg", "cgc", "cgd", "cbe", "cbc", "ccs", "c"), 0.05),
    "vt": 0.02,
    "vt-sat": 0.03,
    "gm": 0.15,
    "gds": 0.3,
    "vb": 0.015,
    "log-id": 0.2,
    **dict.fromkeys(("ft", "fmax"), 0.15),
    **dict.fromkeys(("ft.ft-rising", "fmax.to-peak"), 0.08),
}
_OF_OTHER_ERRORS = {"%": 0.1, "dec": 0.3, "V": 0.03}
_OF_CHECKS = {
    "solves": 0.0,
    "jump": 1e-3,
    "kink": 0.05,
    "monotonic": 1e-4,
    "negative-gds": 1e-4,
    "symmetry": 0.05,
    "zero-bias": 1e-12,
    "wiggle": 0.05,
    "vt-wiggle": 0.015,
}
_UNITS = dict.fromkeys((*THRESHOLDS, "vt-wiggle"), "V") | {"zero-bias": "A"}
_EXAMPLES = {"%": "5 % or 0.05", "V": "20 mV", "A": "1 pA", "dec": "0.2 dec"}


def unit_of(key: str) -> str:
    """Return "V", "A", "dec" for decades, or "%" for a fraction."""
    name = key.partition(".")[0]
    return _UNITS.get(name, "dec" if name.startswith("log-") else "%")


def bare(target: str) -> str:
    """Return the name that covers every way to take a quantity's relative error: ic for rel-ic."""
    return target.removeprefix("rel-").removeprefix("weighted-")


def figure(value: float, unit: str) -> str:
    """Return an error's number as a table shows it: in percent, mV or decades."""
    scaled = value * {"%": 100, "V": 1e3}.get(unit, 1)
    if unit == "dec":
        return f"{scaled:.2f}"
    return ">999" if scaled >= 999.5 else f"{scaled:.0f}" if scaled >= 99.95 else f"{scaled:.1f}"


def amount(value: float | None, unit: str, digits: int = 3) -> str:
    """Return a limit or an error with its unit. `Limits.parse` reads it back."""
    if value is None:
        return OFF
    if unit in ("V", "A"):
        return format_quantity(value, unit, digits)
    rounded = float(f"{value * (100 if unit == '%' else 1):.{digits}g}")
    return f"{rounded:g} {unit}"


@dataclass(frozen=True)
class Limits:
    """`given` lie over the defaults. A limit of None is off: what it covers is shown, and not judged.

    A key is a check's name, a target's name such as gds, or a target and a region such as id.linear.
    """

    given: Mapping[str, float | None] = field(default_factory=dict)

    @classmethod
    def parse(cls, values: Limits | Mapping[str, object] | None) -> Limits:
        """Take numbers in SI units and as fractions, or texts such as "5 %", "20 mV" and "off"."""
        if isinstance(values, Limits):
            return values
        named = {key.strip().lower().replace("_", "-"): value for key, value in (values or {}).items()}
        return cls({key: _number(key, value) for key, value in named.items()})

    @classmethod
    def load(cls, path: str | Path) -> Limits:
        table = read_toml(Path(path), FORMAT)
        try:
            only_keys(table, "limits")
            if not isinstance(limits := table.get("limits"), dict):
                raise UserError('it needs the table [limits], with lines such as gds = "20 %".')
            flat: dict[str, object] = {}
            for key, value in limits.items():  # TOML takes id.linear for a table
                flat |= {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
            return cls.parse(flat)
        except UserError as error:
            raise UserError(f"{path}: {error}") from None

    def texts(self) -> dict[str, str]:
        """Return the given limits as a project or a file keeps them."""
        return {key: amount(value, unit_of(key), 6) for key, value in self.given.items()}

    def dump(self) -> str:
        """Return the text of a file that `load` reads."""
        return f"format = {FORMAT}\n\n[limits]\n" + "".join(f'"{k}" = "{v}"\n' for k, v in self.texts().items())

    def over(self, others: Limits) -> Limits:
        """Return these limits laid over `others`. One for a whole target replaces theirs for its regions."""
        names = ((key, key.partition(".")[0]) for key in others.given)
        kept = {key: others.given[key] for key, name in names if not {name, bare(name)} & {*self.given}}
        return Limits({**kept, **self.given})

    def of_error(self, target: str, region: str) -> float | None:
        keys = (f"{target}.{region}", f"{bare(target)}.{region}", target, bare(target))
        found = (table[key] for table in (self.given, _OF_ERRORS) for key in keys if key in table)
        return next(found, _OF_OTHER_ERRORS[unit_of(target)])

    def of_check(self, name: str) -> float | None:
        return self.given.get(name, _OF_CHECKS[name])

    @property
    def share(self) -> float:
        return self.given.get(SHARE, 1.0) or 0.0

    def unknown(self, pairs: Collection[tuple[str, str]]) -> list[str]:
        """Return the keys that are neither a check's nor of one of these pairs of region and target."""
        return [key for key in self.given if key not in _keys(pairs)]

    def require_known(self, pairs: Collection[tuple[str, str]]) -> None:
        for key in self.unknown(pairs):
            known = [each for each in _keys(pairs) if ("." in each) == ("." in key)]
            raise SettingError(key, unknown_key(key, known).replace("setting", "limit"))


def _keys(pairs: Collection[tuple[str, str]]) -> list[str]:
    names = [(name, region) for region, target in pairs for name in (bare(target), target)]
    return list(dict.fromkeys([*(name for name, _ in names), *map(".".join, names), *_OF_CHECKS, SHARE]))


def _number(key: str, given: object) -> float | None:
    unit, text = unit_of(key), str(given).strip()
    if given is None or text.lower() in (OFF, "false", "none"):
        return None
    number, marked = re.subn(r"\s*%$" if unit == "%" else r"(?i)\s*dec(ades?)?$" if unit == "dec" else "$^", "", text)
    try:
        value = parse_quantity(number, unit if unit in ("V", "A") else "") / (100 if marked and unit == "%" else 1)
    except UserError:
        value = math.nan
    # A bare 5 is surely not meant as 500 %, nor 20 as 20 V.
    unmarked = unit != "dec" and not marked and (value > 1 or (value == 1 and key != SHARE))
    if not value >= 0 or unmarked or (key == SHARE and value > 1):
        example = "90 %" if key == SHARE else f"{_EXAMPLES[unit]}, or {OFF}"
        raise SettingError(key, f"“{text}” is no such limit. Write it like {example}.")
    return value
