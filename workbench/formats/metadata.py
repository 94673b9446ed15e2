"""The `# KEY = VALUE` lines of a table, and the facts about a device as files write them."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from workbench.data import UserError
from workbench.data.constants import KELVIN
from workbench.data.facts import Facts
from workbench.data.quantity import parse_quantity
from workbench.formats.text import FormatError, quoted

# Keys that describe the table itself. Metadata of the same name are written with the key in quotes.
LAYOUT_KEYS = ("WORKBENCH_CSV", "POINTS", "SWEEPS", "UNITS", "NAMES")

_STRING = r'"(?:[^"\\]|\\.)*"'
_ENTRY = re.compile(rf"(#*)\s*(?:({_STRING})|([A-Za-z][\w.]*)\s*(?:[(\[]([^()\[\]]*)[)\]])?)\s*([=:,;\t])\s*(.*)")
_SYNONYMS = {"TEMPERATURE": "TEMP", "PERIMETER": "PERIM"}
_TYPES = {"n": ("n", "nmos", "npn", "nfet", "1", "+1"), "p": ("p", "pmos", "pnp", "pfet", "-1")}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def is_fact(key: str) -> bool:
    return key in Facts.model_fields or key == "VIRTUAL"


def parse_fact(key: str, text: str, *, typed: bool = False) -> Any:
    """The checked value of W, L, TEMP, TYPE, VIRTUAL and so on, in SI units and °C. Raises UserError.

    A file's bare number is in SI units whatever its size. One that is `typed` must also be plausible.
    """
    text = text.strip().strip('"').strip()
    if text == "null":
        return None
    if key == "VIRTUAL":
        if text.lower() not in _TRUTH:
            raise UserError("VIRTUAL: must be true or false")
        return _TRUTH[text.lower()]
    value: str | float = text
    if key == "TYPE":
        value = next((kind for kind, words in _TYPES.items() if text.lower() in words), text)
    elif key == "TEMP" and text.upper().endswith("K"):
        value = round(parse_quantity(text[:-1]) - KELVIN, 9)
    elif not typed and (spec := Facts.specs()[key]).largest:
        with suppress(UserError):  # Facts explains it
            value = parse_quantity(text, spec.unit)
    return getattr(Facts.parse({key: value}), key)


def parse_notes(notes: Iterable[tuple[int, str]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The metadata, and the entries under LAYOUT_KEYS, among a table's numbered comment and title lines."""
    meta: dict[str, Any] = {}
    layout: dict[str, Any] = {}
    for number, line in notes:
        if not (match := _ENTRY.fullmatch(_unwrapped(line))):
            continue
        comment, literal, word, unit, sign, text = match.groups()
        key = str(_decoded(literal)) if literal else _SYNONYMS.get(word.upper(), word.upper())
        formal = comment and sign == "="
        if is_fact(key) and text:
            try:
                value = parse_fact(key, f"{text} {unit or ''}")
            except UserError as error:
                if formal:
                    raise FormatError(f"cannot use {quoted(line)}. {error}".rstrip(".") + ".", number) from None
                continue  # a title that only looks like a fact
            if meta.setdefault(key, value) != value:
                raise FormatError(f"{key} is stated twice, as {meta[key]} and as {value}.", number)
        elif formal and not is_fact(key):
            target = layout if key in LAYOUT_KEYS and not literal else meta
            target[key] = f"{text} {unit}" if unit else _decoded(text)
    return meta, layout


def render_note(key: str, value: Any, *, layout: bool = False) -> str:
    """One ASCII line that `parse_notes` reads back, and in which no spreadsheet finds a formula."""
    if not layout and (key in LAYOUT_KEYS or key in _SYNONYMS or not re.fullmatch(r"[A-Z][A-Z0-9_.]*", key)):
        key = _encoded(key)
    plain = (
        isinstance(value, str)
        and re.fullmatch(r"[A-Za-z0-9(~][ !#-~]*(?<![ ,;])", value)
        and not re.search(r"[,;]\s*[=+\-@]", value)
        and _decoded(value) == value
    )
    return f"# {key} = {value if plain else _encoded(value)}"


def _unwrapped(line: str) -> str:
    """A line without the padding and the quotes that a spreadsheet adds."""
    line = line.strip().rstrip(",;\t ")
    line = re.sub(r'([,;\t]"")+$', "", line) if line.endswith('""') and line.startswith('"') else line
    if len(line) > 1 and line[0] == line[-1] == '"':
        return line[1:-1].replace('""', '"')
    return line


def _decoded(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _encoded(value: Any) -> str:
    """JSON whose strings hold no cell separator and do not begin as a formula does."""

    def defuse(string: re.Match[str]) -> str:
        return re.sub(r'[,;]|(?<=^")[=+\-@ ]', lambda found: f"\\u{ord(found[0]):04x}", string[0])

    return re.sub(_STRING, defuse, json.dumps(value, default=lambda item: item.tolist()))
