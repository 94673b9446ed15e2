"""A plan's devices from a table: CSV or Excel, one row for each device."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from workbench.data.errors import UserError, within
from workbench.data.quantity import parse_quantity
from workbench.data.text import read_bytes
from workbench.formats.metadata import parse_fact
from workbench.formats.sheets import Cell, is_workbook, read_sheets, text_of
from workbench.formats.text import decode_lines, quoted
from workbench.measurement.device import FACTS_OF_KIND, Device
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND
from workbench.measurement.wafer.plan import LARGEST_OFFSET, PlannedDevice, check_devices

Rows = list[tuple[int, list[str]]]

# Of two columns that could give the name, the one listed first here does.
_NAMES = ("name", "devicename", "dutname", "dut", "device", "deviceid", "structurename", "label", "id")
_FIELDS = {
    "kind": ("kind", "devicekind", "class"),
    "TYPE": ("type", "devicetype", "polarity"),
    "W": ("w", "width", "wdrawn", "wg", "we", "gatewidth", "channelwidth", "emitterwidth"),
    "L": ("l", "length", "ldrawn", "lg", "le", "gatelength", "channellength", "emitterlength"),
    "M": ("m", "mult", "multiplier"),
    "TSI": ("tsi",),
    "AREA": ("area",),
    "PERIM": ("perim", "perimeter"),
    "TEMP": ("temp", "temperature"),
    "structure": ("structure",),
    **{limit: (limit,) for limit in ("vmax", "imax", "igmax")},
    **{axis: (axis, f"d{axis}", f"{axis}offset", f"offset{axis}", f"{axis}pos", f"pos{axis}") for axis in "xy"},
}
_KEYS = {word: key for key, words in _FIELDS.items() for word in words} | dict.fromkeys(_NAMES, "name")
# What a pin's column may stand for, besides a terminal's own name. The device's kind decides.
_PINS = {terminal: (terminal,) for terminal in TERMINALS} | {
    **{"s": ("source",), "g": ("gate",), "d": ("drain",), "a": ("anode",), "k": ("cathode",), "bg": ("backgate",)},
    **{"b": ("body", "base"), "c": ("collector", "cathode"), "e": ("emitter", "backgate")},
    **{"bulk": ("body",), "well": ("body",), "sub": ("backgate", "body"), "substrate": ("backgate", "body")},
}
_KINDS: dict[str, tuple[str, str | None]] = {
    **{kind: (kind, None) for kind in FACTS_OF_KIND},
    **{"mosfet": ("mos", None), "fet": ("mos", None), "bipolar": ("bjt", None), "hbt": ("bjt", None)},
    **{"junction": ("diode", None), "cap": ("moscap", None), "capacitor": ("moscap", None)},
    **{"npn": ("bjt", "n"), "pnp": ("bjt", "p")},
    **{sign + word: ("mos", sign) for sign in "np" for word in ("mos", "fet", "mosfet", "ch", "channel")},
}
_UNITS = {key: spec.unit for key, spec in Device.specs().items()} | {"x": "m", "y": "m"}
_BLANK = ("", "-", "--", "–", "—", "n/a", "na", "nc", "n.c.", "none")
_NUMBER = re.compile(r"[+\-−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_HEADING = re.compile(r"(.+?)(?:\s*[(\[](.*)[)\]]|(?:[\s_/]+|\s+in\s+)([nuµμmc]?m(?:\^?2|²)?|microns?))?", re.I)
# A bare number is in SI units. One beyond these was more likely meant in micrometres.
_LIKELY = {key: spec.largest for key, spec in Device.specs().items() if spec.largest} | dict.fromkeys(
    "xy", LARGEST_OFFSET
)
_HEAD_ROWS = 50


class _Column(NamedTuple):
    """`key` is a field of the device, or "pin " and a word of _PINS."""

    place: int
    label: str
    key: str
    unit: str


def read_device_table(path: str | Path) -> tuple[PlannedDevice, ...]:
    """Return the devices of the first table that has a column of names and another known one.

    Other columns are ignored.
    """
    content = read_bytes(Path(path))
    with within(str(path)):
        for rows in _tables(content):
            for start, (_, labels) in enumerate(rows[:_HEAD_ROWS]):
                if columns := _columns(labels):
                    return _devices(columns, len(labels), rows[start + 1 :])
        raise UserError("no row of headings was found. It needs Name, and others such as Kind, W (um), L (um), Gate.")


def pasted_devices(text: str, like: Device, prefix: str = "") -> tuple[PlannedDevice, ...]:
    """Return the devices of rows that were copied from a spreadsheet.

    Rows without headings hold the name and then W and L, or the area and the perimeter. What the rows leave out of
    kind, type, temperature and limits is taken from `like`. A size with no unit has the `prefix`, such as "u".
    """
    tables = [[row for row in rows if any(row[1])] for rows in (_tables(text.encode()) if text.strip() else ())]
    for rows in tables:
        for start, (_, labels) in enumerate(rows[:_HEAD_ROWS]):
            if columns := _columns(labels):
                return _devices(_with_prefix(columns, prefix), len(labels), rows[start + 1 :], like)
    order = ["Name", *(key for key in FACTS_OF_KIND[like.kind] if key in ("W", "L", "AREA", "PERIM"))]
    for rows in tables:
        if rows and 1 < (width := len(rows[0][1])) <= len(order):
            return _devices(_with_prefix(_columns(order[:width]), prefix), width, rows, like)
    raise UserError(f"Copy rows of {', '.join(order)}. With other columns than these, copy their headings too.")


def _with_prefix(columns: list[_Column], prefix: str) -> list[_Column]:
    bare = (c for c in columns if prefix and not c.unit and _UNITS.get(c.key, "").startswith("m"))
    given = {column: column._replace(unit=prefix + _UNITS[column.key]) for column in bare}
    return [given.get(column, column) for column in columns]


def _tables(content: bytes) -> Iterator[Rows]:
    """Yield each sheet, or the text as each separator would split it."""
    if is_workbook(content):
        for sheet in read_sheets(content).values():
            yield [(n, [_text(cell) for cell in row]) for n, row in enumerate(sheet, 1)]
        return
    lines = decode_lines(content)
    for separator in "\t;,| ":
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error:
            raise UserError(f"Row {reader.line_num} is too long to be that of a table.") from None
        yield rows


def _text(cell: Cell) -> str:
    """Return a cell as text. A whole number has no decimals, and full-width letters are plain ones."""
    return unicodedata.normalize("NFKC", text_of(cell)) if isinstance(cell, str) else text_of(cell).removesuffix(".0")


def _word(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _columns(labels: list[str]) -> list[_Column]:
    """Empty if these cells are no headings."""
    columns, names = [], []
    for place, label in enumerate(labels):
        if len(label) > 80 or not (match := _HEADING.fullmatch(label)):
            continue
        word, unit = _word(match[1]), (match[2] or match[3] or "").strip()
        pin = re.sub("^(pin|pad)|(pin|pad)(no|number)?$", "", word)
        if word in _NAMES:
            names.append((_NAMES.index(word), _Column(place, label, "name", "")))
        elif word in _KEYS:
            columns.append(_Column(place, label, _KEYS[word], re.sub("microns?|^UM", "um", unit)))
        elif pin in _PINS and _word(unit) in ("", "pin", "pad", "no", "number"):
            columns.append(_Column(place, label, f"pin {pin}", ""))
    if not names or not columns:
        return []
    seen: dict[str, _Column] = {}
    for column in columns:
        if (first := seen.setdefault(column.key, column)) is not column:
            raise UserError(f"the columns {quoted(first.label)} and {quoted(column.label)} give the same. Keep one.")
    return [min(names)[1], *columns]


def _devices(columns: list[_Column], width: int, rows: Rows, like: Device | None = None) -> tuple[PlannedDevice, ...]:
    devices: list[PlannedDevice] = []
    for number, cells in rows:
        if not any(cells) or cells[0].startswith("#") or _word(cells[0]) in ("total", "sum"):
            continue
        filled = {c: cells[c.place] for c in columns if c.place < len(cells) and cells[c.place].lower() not in _BLANK}
        if not devices and columns[0] not in filled and not any(map(_NUMBER.match, filled.values())):
            # A row of units under the headings.
            columns = [c._replace(unit=filled.get(c, c.unit).strip("()[]")) for c in columns]
            continue
        with within(f"Row {number}"):
            if any(cells[width:]):
                raise UserError("it has more cells than there are headings. Is there a comma in a number?")
            if len(cells) <= max(column.place for column in columns):
                raise UserError("it has fewer cells than there are headings.")
            if filled:
                devices.append(_device(filled, like))
    if not devices:
        raise UserError("the table has headings, but no devices.")
    check_devices(tuple(devices))
    return tuple(devices)


def _device(cells: Mapping[_Column, str], like: Device | None) -> PlannedDevice:
    values: dict[str, Any] = {}
    pins = {}
    for column, cell in cells.items():
        with within(f"column {quoted(column.label)}"):
            if column.key.startswith("pin "):
                pins[column] = _pin(cell)
            else:
                numeric = column.key not in ("name", "kind", "TYPE", "structure")
                values[column.key] = _number(cell, column) if numeric else cell
    if "name" not in values:
        raise UserError("the device has no name.")
    name, x, y = values.pop("name"), values.pop("x", 0.0), values.pop("y", 0.0)
    pinned = {column.key.removeprefix("pin ") for column in pins}
    values |= _kind(values.pop("kind", ""), values.pop("TYPE", ""), pinned, like.kind if like else "")
    if like is not None and like.kind == values["kind"]:
        values = {"TSI": like.TSI, "TEMP": like.TEMP, **values, "TYPE": values["TYPE"] or like.TYPE}
    values = (like.limits() if like else {}) | values
    device = Device.parse(values)
    by_terminal: dict[str, int] = {}
    for column, pin in pins.items():
        own = [
            each for each in _PINS[column.key.removeprefix("pin ")] if each in TERMINALS_OF_KIND.get(device.kind, ())
        ]
        if not own:
            raise UserError(f"column {quoted(column.label)}: a {device.kind} has no such terminal.")
        if by_terminal.setdefault(own[0], pin) != pin:
            raise UserError(f"the {own[0]} has two pins, {by_terminal[own[0]]} and {pin}.")
    return PlannedDevice(name, device, x, y, by_terminal)


def _kind(kind_cell: str, type_cell: str, pins: set[str], usual: str) -> dict[str, Any]:
    """Either column may say both, as NMOS does. Where neither gives the kind, the pins do."""
    if kind_cell and _word(kind_cell) not in _KINDS:
        raise UserError(f"{quoted(kind_cell)} is no kind of device. Known: {', '.join(FACTS_OF_KIND)}, NMOS, npn, ….")
    kind, sign = _KINDS.get(_word(kind_cell), ("", None))
    if type_cell:
        implied, stated = _KINDS.get(_word(type_cell)) or ("", parse_fact("TYPE", type_cell))
        if sign and stated and sign != stated:
            raise UserError(f"{quoted(kind_cell)} and {quoted(type_cell)} contradict each other.")
        kind, sign = kind or implied, sign or stated
    if not (kind := kind or ("" if pins else usual)):
        fitting = [
            each
            for each, terminals in TERMINALS_OF_KIND.items()
            if pins and all(set(_PINS[pin]) & set(terminals) for pin in pins)
        ]
        if not fitting:
            raise UserError("the kind of device is not stated. Add a column Kind, with mos, bjt, diode and so on.")
        kind = min(fitting, key=lambda each: len(TERMINALS_OF_KIND[each]))
    return {"kind": kind, "TYPE": sign}


def _pin(cell: str) -> int:
    if not (match := re.fullmatch(r"(?:p|pin|pad)?\s*([0-9]{1,4})(?:[.,]0+)?", cell, re.I)) or not int(match[1]):
        raise UserError(f"{quoted(cell)} is no pin. A pin is a whole number from 1 up.")
    return int(match[1])


def _number(cell: str, column: _Column) -> float:
    """Return a cell's value in SI units. A unit in the cell wins over the heading's."""
    unit, bare = _UNITS[column.key], bool(_NUMBER.fullmatch(cell))
    text = f"{cell} {column.unit if unit else ''}" if bare else cell
    if re.match(r"[+\-−]?[1-9]\d{0,2},\d{3}(?!\d)", cell):
        raise UserError(f"the comma in {quoted(cell)} could mark decimals or thousands. Use a point, or none.")
    if column.key == "TEMP":
        return float(parse_fact("TEMP", text))
    value = parse_quantity(text, unit)
    if bare and not column.unit and abs(value) > _LIKELY.get(column.key, float("inf")):
        raise UserError(f"{cell} has no unit. Put one in the heading, as in “{column.label} (u{unit})”.")
    return float(f"{value:.12g}")
