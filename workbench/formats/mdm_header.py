"""The header of an IC-CAP .mdm file: its inputs, its outputs and what it says about the device."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from workbench.data import UserError
from workbench.data.quantity import parse_quantity
from workbench.formats.metadata import is_fact, parse_fact
from workbench.formats.text import FormatError, quoted

_SECTIONS = ("USER_INPUTS", "ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES")
_SWEEPS = ("LIN", "LOG", "LIST", "CON", "SYNC", "LSYNC")


@dataclass(frozen=True)
class Input:
    """`order` sorts the sweeps, innermost first; it is None for a constant or a follower.

    `points` is None where the header does not state it. `numbers` are a CON's value, or a SYNC's ratio and offset.
    """

    kind: str
    order: tuple[bool, int] | None = None
    points: int | None = 1
    numbers: tuple[float, ...] = ()
    master: str = ""


@dataclass
class Header:
    """Names are in lower case. `modes` holds each input's and output's letter: V, I, F, C, S and so on."""

    inputs: dict[str, Input] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    modes: dict[str, str] = field(default_factory=dict)
    nodes: dict[str, set[str]] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    # Under the mode, the two nodes and the instrument unit of what a source senses: its output, and its compliance.
    sensed: dict[tuple[str, ...], str] = field(default_factory=dict)
    compliances: dict[tuple[str, ...], float] = field(default_factory=dict)

    def sweeps(self) -> list[str]:
        orders = {name: entry.order for name, entry in self.inputs.items() if entry.order}
        return sorted(orders, key=orders.__getitem__)


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return parse_quantity(text)


def parse_header(lines: list[str]) -> tuple[Header, int]:
    """The header, and the index of the line after it."""
    header, section, begun = Header(), "", False
    for index, line in enumerate(lines):
        words = line.split()
        if not words or words[0].startswith("!"):
            continue
        keyword = words[0].upper()
        if not begun:
            if not (begun := keyword == "BEGIN_HEADER"):
                raise FormatError(f"an .mdm file starts with BEGIN_HEADER, not {quoted(line)}.", index + 1)
        elif keyword == "END_HEADER":
            if not header.inputs or not header.outputs:
                raise FormatError("the header lists no inputs or no outputs.", index + 1)
            return header, index + 1
        elif keyword in _SECTIONS:
            section = keyword
        elif section == "ICCAP_VALUES":
            header.values[keyword] = line.strip()[len(words[0]) :].strip().strip('"').strip()
        else:
            try:
                _declare(header, section, words)
            except (ValueError, IndexError, StopIteration, UserError):
                cause = f"cannot read {quoted(line)}. Inputs are {', '.join(_SWEEPS)} sweeps, and each name comes once."
                raise FormatError(cause, index + 1) from None
    raise FormatError("the file is cut off: it has no END_HEADER.")


def _declare(header: Header, section: str, words: list[str]) -> None:
    name, user = words[0].lower(), section == "USER_INPUTS"
    if not section or name in header.modes:
        raise ValueError
    header.modes[name] = "" if user else words[1].upper()
    if section == "ICCAP_OUTPUTS":
        header.outputs.append(name)
        header.nodes[name] = {word.upper() for word in words[2:4]}
        header.sensed.setdefault(tuple(word.upper() for word in words[1:5]), name)
        return
    at = next(k for k in reversed(range(1, len(words))) if words[k].upper() in _SWEEPS)
    kind, options = words[at].upper(), words[at + 1 :]
    if at == 6 and (other := {"V": "I", "I": "V"}.get(header.modes[name])):
        with suppress(UserError):
            header.compliances[other, *(word.upper() for word in words[2:5])] = abs(number(words[5]))
    if kind == "CON":
        header.inputs[name] = Input(kind, numbers=(number(options[0]),))
    elif kind == "SYNC":
        numbers = (number(options[0]), number(options[1]))
        header.inputs[name] = Input(kind, numbers=numbers, master=options[2].lower())
    elif kind == "LSYNC":
        header.inputs[name] = Input(kind)
    else:
        points: int | None
        if kind == "LOG":  # order, start, stop, points per decade or octave, D or O, total
            points = int(options[5]) if len(options) > 5 else None
        else:
            points = int(options[1 if kind == "LIST" else 3])
        if points is not None and points < 1:
            raise ValueError
        header.inputs[name] = Input(kind, (user, int(options[0])), points)


def describe(header: Header, constants: dict[str, float]) -> dict[str, Any]:
    """The header's values as text, and as facts those that it states beyond doubt.

    `constants` are the user inputs that keep one value. A size with no unit, as in DEV_GEOM_W "0.07", is no fact.
    """
    values = {key: text for key, text in header.values.items() if text not in ("", ".")}
    meta: dict[str, Any] = {f"MDM.{k}" if is_fact(k) or k in ("M", "COLUMNS") else k: v for k, v in values.items()}
    stated = {key.removeprefix("MAIN."): text for key, text in sorted(values.items(), key=lambda kv: "." in kv[0])}
    stated |= {name.upper(): repr(value) for name, value in constants.items()}
    copies = 1.0
    with suppress(UserError):
        if "M" in stated and 0 < (count := number(stated["M"])) < 1e9:
            meta["M"] = copies = count
    if side := _junction_side(header):
        # Such a set-up describes its junction by AD and PD, or AS and PS; its W and L are placeholders.
        stated = {key: text for key, text in stated.items() if key not in ("W", "L")}
        with suppress(UserError, KeyError):
            area, perimeter = number(stated[f"A{side}"]), number(stated[f"P{side}"])
            if area > 0:
                stated |= {"AREA": repr(area * copies), "PERIM": repr(perimeter * copies)}
    for key, text in stated.items():
        with suppress(UserError):
            if is_fact(key) and (value := parse_fact(key, text)) is not None:
                meta[key] = value
                meta.pop(f"MDM.{key}", None)
    return meta


def _junction_side(header: Header) -> str:
    """D or S where the file measures a MOSFET's drain or source junction."""
    if match := re.search(r"(?:c|di)_b([ds])(?![a-z])", header.values.get("MASTER_SETUP_TYPE", "")):
        return match[1].upper()
    nodes = [header.nodes[name] for name in header.outputs if header.modes[name] == "C"]
    return next((side for side in "DS" if nodes == [{"B", side}]), "")
