"""From the names and units that people give their columns to the standard ones."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from workbench.data import Array, Dataset
from workbench.data.columns import unit_of
from workbench.data.quantity import POWERS
from workbench.formats.text import FormatError, quoted

_TERMINALS = {"drain": "d", "gate": "g", "source": "s", "body": "b", "bulk": "b", "base": "b"}
_TERMINALS |= {"collector": "c", "emitter": "e"}
_ALIASES = {
    **dict.fromkeys(
        ("voltage", "bias", "vbias", "biasvoltage", "dcbias", "volt", "volts", "vdc", "dcv", "dcvab", "vf"), "v"
    ),
    **dict.fromkeys(("capacitance", "cap", "cp", "cj", "cpab"), "c"),
    **dict.fromkeys(("conductance", "gp", "gpab"), "g"),
    **dict.fromkeys(("frequency", "f", "fab"), "freq"),
    **dict.fromkeys(("anodev", "vanode", "anodevoltage"), "v"),
    **dict.fromkeys(("current", "if", "anodei", "ianode", "anodecurrent"), "i"),
    **dict.fromkeys(("vbg", "vbackgate", "backgatev", "backgatevoltage"), "ve"),
    **dict.fromkeys(("ids", "drainsourcecurrent"), "id"),
    "igs": "ig",
    "ice": "ic",
    **{f"{word}sourcevoltage": f"v{_TERMINALS[word]}s" for word in ("gate", "drain", "body", "bulk")},
    **{f"{word}emittervoltage": f"v{word[0]}e" for word in ("base", "collector")},
    **{
        spelling: letter + terminal
        for word, terminal in _TERMINALS.items()
        for letter, quantity in (("v", "voltage"), ("i", "current"))
        for spelling in (word + letter, letter + word, word + quantity)
    },
}
_UNIT_WORDS = {
    "V": "volts?|v",
    "A": "amperes?|amps?|a",
    "F": "farads?|f",
    "S": "siemens|mho|s",
    "s": "seconds?|sec|s",
    "Hz": "hertz|hz",
    "Ω": "ohms?|ω",
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[_\s]+)([^\s_/,]+)")
# The sign µ, also as it looks when another code page is read as Windows-1252.
_MICRO = re.compile("^(?:Âµ|Î¼|ƒÊ|¦Ì|¥ì|£g|[µμΜæì])")
_PARTS = {"re": "re|real|r", "im": "im|imag|imaginary|i", "db": "db|dbmag|magdb|magnitudedb|logmag|logmagdb"}
_PARTS |= {"mag": "mag|magnitude|abs|linmag", "phase": "phase|ang|angle|arg"}
_PARTS |= {"deg": "(?:phase|ang|angle|arg)?(?:deg|degrees?|°)", "rad": "(?:phase|ang|angle|arg)?(?:rad|radians?)"}
_PIN = "(gate|drain|source|bulk|body|substrate|[gdsb])"
_PAIR = re.compile(rf"([cga])[_ ]?\(?{_PIN} ?[,_>]? ?{_PIN}\)?(?![\w,])", re.IGNORECASE)
_ELEMENT = re.compile(r"(.*[^\d])(\d)(\d)|(.*[^\d_])(\d{1,3})_(\d{1,3})")


@dataclass(frozen=True)
class Heading:
    """What a column's header says.

    The column's numbers times 10**power are in `unit`. `label` and `written_unit` are as in the file.
    """

    label: str
    name: str
    unit: str
    power: int = 0
    written_unit: str = ""


@lru_cache(maxsize=1024)  # the files of a batch repeat their names
def standard_name(label: str) -> str:
    """`V_D`, `V(d)` and `Drain voltage` are all `vd`; any other name goes to lower case."""
    bare = re.sub(r"[\s_()]|(?<=[a-z])-(?=[a-z])", "", label.lower())
    if unit_of(name := _ALIASES.get(bare, bare)) or name in ("vsub", "isub"):
        return name
    return re.sub(r"\s+", "_", label.strip().lower())


def power_of(written: str, unit: str) -> int | None:
    """The power of ten in a spelling of `unit`, in any letter case; None if it is not one."""
    match = re.fullmatch(f"(.?)(?:{_UNIT_WORDS[unit]})", _MICRO.sub("u", written), re.IGNORECASE)
    if not match:
        return None
    prefix = match[1]
    if unit == "Hz":
        return POWERS.get(prefix if written == "mHz" else prefix.upper())
    # Nobody probes megaamperes, so MA is mA in capitals; megohms are real.
    return POWERS.get(prefix if unit == "Ω" and prefix in POWERS else prefix.lower())


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    if cell in ("", "-", "°C", "degC", "K", "dB", "deg", "%", "m", "um", "µm") or cell[0] in "([":
        return True
    return any(power_of(cell, unit) is not None for unit in _UNIT_WORDS)


def _network_part(label: str) -> str | None:
    """`Re(S11)`, `S11 real` and `R:S(1,1)` are all `s11_re`; `S21 (dB)` is `s21_db`."""
    bare = re.sub(r"[\s_()\[\]:,.]", "", label.lower())
    if match := re.fullmatch(r"([a-z]*?)([syz][1-9][1-9])([a-z°]*)", bare):
        for part, words in _PARTS.items():
            if re.fullmatch(words, match[1] + match[3]) and not re.search(r"\d_\d", label):
                return f"{match[2]}_{part}"
    return None


def _terminal_pair(label: str) -> str:
    """`c(g,d)`, `C_gd` and `C gate>drain` are all `cgd`; `a(g,d)` is the conductance `ggd`. A unit may follow."""
    if not (match := _PAIR.match(label)) or label[: match.end()].isalpha():
        return label
    pins = ("b" if word == "substrate" else word[0] for word in map(str.lower, match.groups()[1:]))
    return ("c" if match[1] in "cC" else "g") + "".join(pins) + label[match.end() :]


def parse_heading(label: str, below: str = "") -> Heading:
    """What a header cell means. `below` is its cell in a row of units."""
    if part := _network_part(label + below) or _network_part(label):
        return Heading(label, part, "")
    text, written = _terminal_pair(label), ""
    if (match := _BRACKETED.fullmatch(text)) and match[1]:
        terminal = match[1].lower() in "vi" and match[2].lower() in (*"dgsbec", *_TERMINALS)
        if not terminal and "=" not in match[2] and not re.fullmatch(r"[\d, ]+", match[2]):
            text, written = match[1], match[2]
    elif (match := _SUFFIXED.fullmatch(text)) and not unit_of(standard_name(text)):
        unit = unit_of(standard_name(match[1]).replace("sub", "b"))
        if unit and power_of(match[2], unit) is not None:
            text, written = match[1], match[2]
    below = below.strip("()[] -")
    if written and below and written.lower() != below.lower():
        raise FormatError(f"the column {quoted(label)} has a second unit, {quoted(below)}, in the row of units.")
    written = written or below
    name = standard_name(text)
    unit = unit_of(name)
    if not written:
        return Heading(label, name, unit)
    for candidate in [unit] if unit else [u for u in _UNIT_WORDS if u != ("S" if written.endswith("s") else "s")]:
        if (power := power_of(written, candidate)) is not None:
            return Heading(label, name, candidate, power, written)
    if unit:
        raise FormatError(
            f"the column {quoted(text)} needs a unit such as {unit} or m{unit}, not {quoted(written)}. "
            "Correct the unit, or rename the column if it holds something else."
        )
    return Heading(label, name, written, 0, written)


def join_complex(columns: dict[str, Array]) -> dict[str, Array]:
    """`z_re` and `z_im` become `z`; a full square of `s11`, `s12`, ... becomes the matrix `s`."""
    joined: dict[str, Array] = {}
    squares: dict[str, dict[tuple[int, int], str]] = {}
    for name, values in columns.items():
        stem, part = name[:-3], name[-3:]
        if part not in ("_re", "_im") or not stem or stem in columns:
            joined[name] = values
        elif (other := stem + ("_im" if part == "_re" else "_re")) not in columns:
            raise FormatError(f"the column {name} has no partner {other}.")
        elif part == "_re":
            joined[stem] = complex_from(values, columns[other])
            if match := _ELEMENT.fullmatch(stem):
                base, row, column = (group for group in match.groups() if group)
                squares.setdefault(base, {})[int(row), int(column)] = stem
    for base, elements in squares.items():
        if base not in joined and (matrix := square({at: joined[name] for at, name in elements.items()})) is not None:
            members = set(elements.values())
            joined = {(base if k in members else k): (matrix if k in members else v) for k, v in joined.items()}
    return joined


def square(elements: Mapping[tuple[int, int], Array]) -> Array | None:
    """Stack elements, numbered by row and column from 1, into a matrix per point. None if they fill no square."""
    ports = range(1, math.isqrt(len(elements)) + 1)
    order = list(itertools.product(ports, ports))
    if not order or set(order) != set(elements):
        return None
    return np.stack([elements[at] for at in order], axis=1).reshape(-1, len(ports), len(ports))


def complex_from(real: Array, imaginary: Array) -> Array:
    """Make complex numbers. Unlike `real + 1j * imaginary`, this keeps a NaN or an infinity in its own part."""
    values = real.astype(complex)
    values.imag = imaginary
    return values


def as_two_terminal(data: Dataset) -> Dataset:
    """One capacitance against one voltage gets the columns `v` and `c`; meta["COLUMNS"] keeps the file's names."""
    capacitances = [k for k, unit in data.units.items() if unit == "F" and data[k].ndim == 1]
    voltages = [k for k, unit in data.units.items() if unit == "V" or (not unit and k in ("vr", "vf", "vj"))]
    if len(voltages) > 1:
        voltages = [k for k in voltages if (data[k] != data[k][0]).any()]
    if len(capacitances) != 1 or len(voltages) != 1 or any(re.fullmatch("i[dgsbec]", k) for k in data.columns):
        return data
    names = {old: new for old, new in ((voltages[0], "v"), (capacitances[0], "c")) if old != new}
    if not names or any(new in data for new in names.values()):
        return data
    units = {k: unit for k, unit in data.units.items() if k not in names}  # `v` and `c` take their own
    return data.renamed(names).replace(units=units).with_meta({"COLUMNS": {new: old for old, new in names.items()}})
