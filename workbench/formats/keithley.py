"""The workbooks of a Keithley 4200: a sheet of data with one group of columns per curve, and a sheet of settings."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from workbench.data import Array, Dataset
from workbench.data.columns import unit_of
from workbench.formats.channels import Channel, assemble, column_name, stated
from workbench.formats.sheets import Cell, Rows, text_of
from workbench.formats.text import FormatError, check_size, quoted

_NUMBERED = re.compile(r"(.+?)\s*\((\d{1,6})\)")
_Settings = dict[str, list[str]]


def data_sheet(sheets: dict[str, Rows]) -> str | None:
    """The name of the sheet with the latest run, if this is a 4200's workbook."""
    described = any(row[:1] == ["Device Terminal"] for row in sheets.get("Settings", []))
    for name, rows in sheets.items():
        if rows and name not in ("Settings", "Calc"):
            wide = any(re.fullmatch(r"[A-Za-z]+[VI]\(1\)", text_of(cell)) for cell in rows[0])
            return name if described or wide else None
    if described:
        raise FormatError("it holds a test's settings, but no data. Run the test before saving it.")
    return None


def parse(sheets: dict[str, Rows], name: str) -> Dataset:
    settings = _settings(sheets.get("Settings", []), name)
    channels, names = _channels(settings)
    groups = _groups(sheets[name], names)
    lengths = [max(map(len, group.values())) for group in groups]
    check_size(sum(lengths), len(wanted := list(dict.fromkeys(key for group in groups for key in group))))
    columns = {key: np.full(sum(lengths), np.nan) for key in wanted}
    for group, start in zip(groups, np.cumsum([0, *lengths]), strict=False):
        for key, values in group.items():
            columns[key][start : start + len(values)] = _tidied(values)
    meta = _meta(settings)
    if others := [k for k, rows in sheets.items() if rows and k not in (name, "Settings")]:
        meta["IGNORED_SHEETS"] = others
    return assemble(columns, np.repeat(np.arange(len(groups)), lengths), channels, meta)


def _groups(rows: Rows, names: dict[str, str]) -> list[dict[str, Array]]:
    """Each curve's columns, without the empty cells below them. A column with no number serves every curve."""
    groups: dict[int, dict[str, Array]] = {}
    for head, *cells in zip(*rows, strict=True):
        if not (label := text_of(head)):
            continue
        match = _NUMBERED.fullmatch(label)
        stem, group = (match[1], groups.setdefault(int(match[2]), {})) if match else (label, groups.setdefault(-1, {}))
        if (key := names.get(stem) or column_name(stem)) in group:
            raise FormatError(f"{quoted(label)} is the second column that means {key}. Rename or remove one.", 1)
        while cells and cells[-1] == "":
            cells.pop()
        group[key] = np.array([_number(cell, label, key, line) for line, cell in enumerate(cells, 2)])
    shared = groups.pop(-1, {})
    curves = [shared | groups[k] for k in sorted(groups) if any(map(len, groups[k].values()))] or [shared]
    if not any(map(len, curves[0].values())):
        raise FormatError("its data sheet holds no measured values.")
    return curves


def _number(cell: Cell, label: str, key: str, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        if unit_of(key) and not re.fullmatch(r"|#.*|N/A", text_of(cell)):
            raise FormatError(f"in the column {quoted(label)}, {quoted(text_of(cell))} is no number.", line) from None
        return np.nan


def _tidied(values: Array) -> Array:
    """Single-precision numbers as their shortest decimals, so that 0.20000000298 is 0.2 again."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    same = np.allclose(single.astype(float), values, rtol=1e-14, atol=0, equal_nan=True)  # Excel keeps 15 digits
    return single.astype(str).astype(float) if same else values


def _settings(rows: Rows, sheet: str) -> _Settings:
    """Return the block of settings that is headed by the data sheet's name, or else the first block."""
    lines = [[text_of(cell) for cell in row] for row in rows if row]
    start = next((k for k, line in enumerate(lines) if line[0].replace(" ", "") == sheet.replace(" ", "")), 0)
    settings: _Settings = {}
    for key, *values in lines[start:]:
        if key in settings and key in ("Test Name", "Device Terminal"):
            break
        settings.setdefault(key, values)
    return settings


def _channels(settings: _Settings) -> tuple[list[Channel], dict[str, str]]:
    """The sources, and the standard names of those that the user has renamed."""
    channels, names = [], {}
    for k, terminal in enumerate(settings.get("Device Terminal", [])):
        own = {key: values[k] for key, values in settings.items()}
        function = (own.get("Forcing Function") or own.get("Operation Mode", "")).lower()
        if not function.startswith(("voltage", "current")):
            continue
        force, sense = "VI" if function.startswith("voltage") else "IV"
        label = own.get("Name", "N/A").replace("N/A", "") or terminal + force
        forced, sensed = column_name(terminal + force), column_name(terminal + sense)
        names[label] = forced = forced if unit_of(forced) else column_name(label)
        if label.upper().startswith(force):
            names[sense + label[1:]] = names[sense.lower() + label[1:]] = sensed
        role = next((word for word in ("sweep", "step", "bias") if word in function), "")
        even = "list" not in function and "log" not in function and own.get("Dual Sweep Mode") != "Enabled"
        start = stated(own.get("Start/Level") or own.get("Start") or own.get("Bias", ""))
        step = stated(own.get("Step", "")) if even else np.nan
        if stated(own.get("Stop", "")) < start:
            step = -abs(step)
        unit = "V" if force == "V" else "A"
        channels.append(Channel(forced, sensed, unit, role, start, step, stated(own.get("Compliance", ""))))
    return channels, names


def _meta(settings: _Settings) -> dict[str, Any]:
    meta = {"INSTRUMENT": "Keithley 4200"}
    for key, label in (("TEST", "Test Name"), ("SITE", "Site Coordinate"), ("RECORDED", "Last Executed")):
        if any(settings.get(label, [])[:1]):
            meta[key] = settings[label][0]
    with suppress(KeyError, ValueError):
        meta["RECORDED"] = datetime.strptime(meta["RECORDED"], "%m/%d/%Y %H:%M:%S").isoformat()
    return meta
