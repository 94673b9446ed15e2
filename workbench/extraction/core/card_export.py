"""A result's card as a file for a designer: with a header that says what it rests on, a name and the date.

The header is part of `Result.card`. The date and the name are added on export, so a stored result depends on neither.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import takewhile
from pathlib import Path

import numpy as np

import workbench
from workbench.data.columns import label_of, unit_of
from workbench.data.dataset import Array, Dataset
from workbench.data.errors import UserError
from workbench.data.folders import write_whole
from workbench.data.words import first_few
from workbench.extraction.core.result import Notice, Result, Status
from workbench.models.spice.card import DEFAULT_NAME, comment
from workbench.models.spice.dialects import dialect_for
from workbench.models.spice.names import renamed, renamed_model

_BEGIN = "Model card from Probe Workbench"
_END = "* End of Probe Workbench's header.\n"
_HEADER = re.compile(rf"^\* {_BEGIN} .*\n(?:\*.*\n)*?{re.escape(_END)}", re.MULTILINE)
_USAGE = re.compile(rf"^(\*.*\b[dmqx]1(?: [a-z]+)+) {DEFAULT_NAME}\b", re.IGNORECASE | re.MULTILINE)
_MOST_FILES = 100
_SIZES = {"W": (1e6, "µm"), "L": (1e6, "µm"), "TSI": (1e9, "nm"), "AREA": (1e12, "µm²"), "PERIM": (1e6, "µm")}
_FACTS = _SIZES | {"M": (1.0, ""), "TEMP": (1.0, "°C")}
_BIASES = {"vgs": ("g", "s"), "vds": ("d", "s"), "vbs": ("b", "s")}, {"vbe": ("b", "e"), "vce": ("c", "e")}
_MEANINGS = {
    Status.FIXED: "A fixed value was given, or left at its start; it was not fitted.",
    Status.UNDETERMINED: "The data do not tell an undetermined value: do not rely on what depends on it.",
    Status.UNPHYSICAL: "An unphysical value fits the data, but cannot be the device's own.",
}


def card_text(result: Result, name: str | None = None, dialect: str | None = None) -> str:
    """Return the card of `result` with today's date, and with its model under `name`.

    By default the model is named dut, and one that came from the user's own card keeps its name.
    `dialect` is "ngspice" (the default), "hspice", "spectre", "xyce" or "vacask". What that simulator cannot hold
    raises UserError.
    """
    target = dialect_for(dialect)
    target.check(result.method)
    if not result.card:
        raise UserError("This extraction gives no model card for these data.")
    card = result.card if _HEADER.match(result.card) else with_header(result, ())
    header, _, body = card.partition(_END)
    title, _, header = header.partition("\n")
    header += "".join(line for notice in result.warnings if (line := comment([_said(notice)])) not in header)
    if not result.own_model:
        name = DEFAULT_NAME if name is None else name
        body, header = renamed(body, name), _USAGE.sub(rf"\1 {name}", header)
    elif name not in (None, result.own_model):
        body = renamed_model(body, result.own_model, str(name))
    own_model = (name or result.own_model) if result.own_model else ""
    return target.translated(f"{title}\n{comment([date_line()])}{header}{_END}{body}", own_model)


def write_card(result: Result, path: str | Path, name: str | None = None, dialect: str | None = None) -> None:
    """Write `card_text` to a file. If that fails, the file stays as it was.

    Without a `dialect` the extension chooses: .scs is Spectre, .hsp and .hspice are HSPICE, and .xyce is Xyce.
    """
    write_whole(path, card_text(result, name, dialect_for(dialect, path).name))


def date_line() -> str:
    return f"Date: {datetime.now().astimezone():%Y-%m-%d}"


def doubtful(result: Result) -> dict[Status, list[str]]:
    """Return the names of the values that are undetermined, and of those that are unphysical."""
    known = {name: p.status for name, p in result.parameters.items() if p.value is not None}
    found = {s: [name for name in known if known[name] == s] for s in (Status.UNDETERMINED, Status.UNPHYSICAL)}
    return {status: names for status, names in found.items() if names}


def without_header(card: str) -> str:
    return _HEADER.sub("", card)


def with_header(result: Result, inputs: Sequence[Dataset]) -> str:
    """Return the result's card under a header, which replaces that of an earlier export.

    The comments that a method writes above its card become part of the header. The user's own stay where they are.
    """
    body = without_header(result.card or "")
    notes = "" if result.own_model else "".join(takewhile(lambda line: line[0] == "*", body.splitlines(True)))
    fit = "" if result.rms is None else f", {100 * result.rms:.3g} % rms error"
    blocks = [
        comment([f"{_BEGIN} {workbench.__version__}", f"Method: {result.method}{fit}"]) + notes,
        comment(_data(inputs)),
        comment(_ranges(inputs)),
        comment(_values(result)),
        comment(map(_said, result.warnings)),
    ]
    return "*\n".join(filter(None, blocks)) + _END + body[len(notes) :]


def _said(notice: Notice) -> str:
    return f"{notice.severity.capitalize()}: {notice.message}"


def _data(inputs: Sequence[Dataset]) -> Iterator[str]:
    if inputs:
        yield "Data:"
    for data in inputs[:_MOST_FILES]:
        words = [f"device {data.meta['DEVICE']}"] if data.meta.get("DEVICE") else []
        words += [f"type {data.meta['TYPE']}"] if data.meta.get("TYPE") else []
        words += [f"{key} {span}" for key in _FACTS if (span := _fact(key, [data]))]
        flagged = int((~data.good).sum())
        words.append(f"{len(data)} points" + f", {flagged} of them flagged" * bool(flagged))
        if time := data.meta.get("TIME") or data.meta.get("RECORDED"):
            words.append(f"measured {str(time)[:10]}")
        yield f"  {data.name or 'measurement'}: {', '.join(words)}"
    if rest := inputs[_MOST_FILES:]:
        yield f"  Also {first_few([data.name or 'measurement' for data in rest])}"


def _ranges(inputs: Sequence[Dataset]) -> Iterator[str]:
    if not inputs:
        return
    yield "Valid ranges: those of the data, less any points that a warning or note below leaves out."
    ends: dict[str, list[float]] = {}
    for data in inputs:
        for name, column in _conditions(data).items():
            if len(values := column.real[data.good & np.isfinite(column)]):
                ends.setdefault(name, []).extend((float(values.min()), float(values.max())))
    for name, numbers in ends.items():
        unit = unit_of(name)
        yield f"  {label_of(name)}: {_span([round(n, 6) for n in numbers] if unit == 'V' else numbers, unit)}"
    yield from (f"  {key}: {span}" for key in _SIZES if (span := _fact(key, inputs)))
    yield f"  Temperature: {_fact('TEMP', inputs) or 'not stated'}"


def _conditions(data: Dataset) -> dict[str, Array]:
    """Return the biases and the frequency. A transistor's voltages are taken against its source or emitter."""
    voltages = {name: data[name] for name in data.columns if unit_of(name) == "V"}
    mos, bipolar = _BIASES
    transistor = mos if {"vg", "vd", "id"} & set(data.columns) else bipolar if {"vc", "ic"} & set(data.columns) else {}
    against = {name: data[f"v{a}"] - data.voltage(f"v{b}") for name, (a, b) in transistor.items() if f"v{a}" in data}
    if transistor is mos and "vs" in data:
        against.setdefault("vbs", -data["vs"])
    used = {f"v{terminal}" for name in against for terminal in transistor[name]}
    found = against | {name: column for name, column in voltages.items() if name not in used}
    forced = [name for name in data.sweeps if unit_of(name) == "A"]
    return found | {name: data[name] for name in (*forced, "freq") if name in data}


def _fact(key: str, inputs: Sequence[Dataset]) -> str:
    scale, unit = _FACTS[key]
    numbers = [scale * value for data in inputs if isinstance(value := data.meta.get(key), int | float)]
    return _span(numbers, unit) if numbers else ""


def _span(numbers: Sequence[float], unit: str) -> str:
    ends = dict.fromkeys(f"{number:z.4g}" for number in (min(numbers), max(numbers)))
    return f"{' to '.join(ends)} {unit}".rstrip()


def _values(result: Result) -> Iterator[str]:
    rows = [("Parameter", "Value", "Std. error", "Unit", "Status")]
    for name, p in result.parameters.items():
        if p.value is not None:
            error = "-" if p.stderr is None or p.status == Status.FIXED else f"{p.stderr:.2g}"
            # Spelling a unit in ASCII can lengthen it, so that comes before the columns are measured.
            rows.append((name, f"{p.value:.6g}", error, comment([p.unit])[2:-1] or "-", str(p.status)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield "Values:"
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
    yield from (text for status, text in _MEANINGS.items() if any(row[-1] == status for row in rows))
    absent = [name for name, p in result.parameters.items() if p.value is None and p.status == Status.UNDETERMINED]
    if absent:
        yield f"Undetermined, and not in the card: {', '.join(absent)}."
