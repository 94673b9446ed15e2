"""A gathered table and a population's statistics as CSV and JSON, and a plot of one parameter against a fact."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from workbench.data.facts import Facts
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.result import Status
from workbench.extraction.population import statistics as stats
from workbench.extraction.population.statistics import bins
from workbench.work.comparison.gather import DeviceRow, Gathered, rounded

_SPELLED_OUT = {"M": "Multiplier"}  # a junction has a parameter M
FACT_TITLES = {key: key for key in Facts.model_fields} | {"TYPE": "Type", "TEMP": "Temperature"} | _SPELLED_OUT
_COLOURS = 8
_FIGURES = ("unit", "count", "median", "sigma", "factor", "mean", "deviation", "minimum", "maximum")


def fact_unit(key: str) -> str:
    return Facts.specs()[key].unit


def fact_text(key: str, value: Any) -> str:
    return value if isinstance(value, str) else format_quantity(value, fact_unit(key))


def fact_label(key: str, value: Any) -> str:
    """Return a label such as "W = 10 µm", "27 °C" or "n-type"."""
    if value is None:
        return f"{FACT_TITLES[key]} not known"
    return {"TYPE": "{}-type", "TEMP": "{}"}.get(key, f"{FACT_TITLES[key]} = {{}}").format(fact_text(key, value))


def to_csv(table: Gathered, delimiter: str = ",") -> str:
    """One line per row, at full precision. An unknown number is an empty cell."""
    facts, parameters = table.facts, table.parameters
    header = ["wafer", "die", "device", *(csv_heading(_SPELLED_OUT.get(key, key), fact_unit(key)) for key in facts)]
    for name, unit in parameters.items():
        header += [csv_heading(name, unit), csv_heading(f"{name} stderr", unit), f"{name} status"]
    lines: list[list[Any]] = [[*header, "rms", "virtual", "notes"]]
    for row in table.rows:
        line: list[Any] = [place and place.name for place in (row.wafer, row.die, row.device)]
        line += [rounded(row.facts.get(key)) for key in facts]
        for p in map(row.parameter, parameters):
            line += [p.value, p.stderr, str(p.status)] if p else [None] * 3
        lines.append([*line, row.result and row.result.rms, "yes" if row.virtual else "no", row.notes])
    return _csv_text((map(csv_cell, line) for line in lines), delimiter)


def _csv_text(lines: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(lines)
    return text.getvalue()


def csv_file(table: Gathered) -> bytes:
    """Return the CSV text as bytes, with the byte-order mark by which Excel knows UTF-8."""
    return to_csv(table).encode("utf-8-sig")


def csv_heading(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return repr(float(value)) if value is not None and math.isfinite(value) else ""
    text = " ".join(value.split())
    # A spreadsheet would run the one as a formula, and take the other, such as the die "3-4", for a number or a date.
    changed = text.startswith(("=", "+", "-", "@")) or (text[:1].isdigit() and not text.strip("0123456789.,:/-+eE% "))
    return "'" + text if changed else text


def _who(row: stats.Member) -> dict[str, Any]:
    return {"wafer": row.wafer, "die": row.die, "column": row.column, "row": row.row, "device": row.device}


def statistics_json(
    group: stats.Population, limits: stats.Limits, passing: stats.Yield, far: stats.Outliers, histograms: Sequence[str]
) -> dict[str, Any]:
    """One design at one temperature."""
    counted = {}
    for sample in (group.sample([name]) for name in histograms):
        if (values := sample.values[:, 0]).size:
            edges, counts = bins(values, log := group.wide(sample.names[0], values))
            counted[sample.names[0]] = {"log": log, "edges": edges.tolist(), "counts": counts.astype(int).tolist()}
    best = stats.typical(group)
    return {
        "method": group.method,
        **group.single()._asdict(),
        "virtual": group.virtual,
        "devices": [
            _who(row)
            | {"values": {name: row.value(name) for name in group.parameters}, "excluded": row.excluded or None}
            for row in group.rows
        ],
        "summary": {
            s.name: {key: getattr(s, key) for key in _FIGURES}
            | {"left_out": [_who(each.member) | {"reason": each.reason} for each in s.sample.left_out]}
            for s in stats.summaries(group)
        },
        "histograms": counted,
        "cautions": group.cautions,
        "yield": {key: getattr(passing, key) for key in ("fraction", "low", "high", "confidence", "tested")}
        | {
            "limits": dict(limits),
            "failed": [_who(f.member) | {"reason": f.reason, "message": f.message} for f in passing.failed],
            "untested": [_who(u.member) | {"reason": u.reason, "message": u.message} for u in passing.untested],
        },
        "outliers": [_who(o.member) | {"parameter": o.parameter, "value": o.value, "score": o.score} for o in far],
        "typical": best and _who(best.member) | {"distance": best.distance},
    }


def statistics_csv(groups: Sequence[tuple[stats.Population, stats.Yield, stats.Outliers]]) -> str:
    """A line for each device and temperature. A value that stays out of the statistics is empty, beside its reason."""
    units = {name: unit for group, *_ in groups for name, unit in group.parameters.items()}
    header = ["wafer", "die", "column", "row", "device", "design", "TEMP (°C)"]
    header += [text for name, unit in units.items() for text in (csv_heading(name, unit), f"{name} status")]
    lines: list[list[Any]] = [[*header, "verdict", "reason", "outliers", "virtual"]]
    for group, passing, far in groups:
        verdicts = {each.member: ["failed", each.message or each.reason] for each in passing.failed}
        verdicts |= {each.member: ["untested", each.message or each.reason] for each in passing.untested}
        unusual = far.by_device()
        for row in group.rows:
            line = [*_who(row).values(), row.design, row.temperature]
            for name in units:
                line += [row.value(name), row.reason(name) or str(row.parameters[name].status)]
            line += [*verdicts.get(row, ["passed", ""]), "; ".join(each.text for each in unusual.get(row, ()))]
            lines.append([*line, "yes" if row.virtual else "no"])
    return _csv_text([value if isinstance(value, int) else csv_cell(value) for value in line] for line in lines)


def plotted(table: Gathered, parameter: str, against: str) -> list[tuple[DeviceRow, float, float]]:
    """The rows that know both numbers, with them, in the order of the fact."""
    points = []
    for row in table.rows:
        p = row.parameter(parameter)
        if p is not None and p.value is not None and math.isfinite(p.value) and against in row.facts:
            points.append((row, rounded(float(row.facts[against])), p.value))
    return sorted(points, key=lambda point: point[1])


def trend(table: Gathered, parameter: str, against: str, log_x: bool = False, log_y: bool = False) -> Plot:
    """One series for each combination of the other facts. Values that are not `ok` are marked `unused`.

    Each is followed by a guide that holds its error bars, and the line through its `ok` values.
    """
    points = plotted(table, parameter, against)
    # An area and a perimeter follow from W and L, and one from the other, so they would give each point a series.
    sizes = ("W", "L") if against in ("W", "L") else ("AREA", "PERIM") if against in ("AREA", "PERIM") else ()
    ignored = {against, *(("AREA", "PERIM") if sizes else ()), *(("W", "L") if "AREA" in sizes else ())}
    others = [k for k in table.facts if k not in ignored and len({rounded(r.facts.get(k)) for r, *_ in points}) > 1]
    groups: dict[tuple[Any, ...], list[tuple[DeviceRow, float, float]]] = {}
    for point in points:
        groups.setdefault(tuple(rounded(point[0].facts.get(key)) for key in others), []).append(point)
    series: list[Series] = []
    for number, key in enumerate(sorted(groups, key=lambda values: [(v is None, v or 0) for v in values])):
        name = ", ".join(map(fact_label, others, key)) or parameter
        series += _series(groups[key], parameter, name, number, log_y)
    x, y = Axis(FACT_TITLES[against], fact_unit(against), log_x), Axis(parameter, table.parameters[parameter], log_y)
    return Plot(f"{parameter} against {x.label}", x, y, tuple(series))


def _series(
    points: Sequence[tuple[DeviceRow, float, float]], parameter: str, name: str, number: int, log: bool
) -> list[Series]:
    found = [p for row, *_ in points if (p := row.parameter(parameter))]
    x, y = np.array([point[1:] for point in points]).T
    ok = np.array([p.status == Status.OK for p in found])
    error = np.array([p.stderr or np.nan for p in found]) * np.where(y < 0, -1, 1)
    inner = np.where(log & (abs(error) >= abs(y)), y * 1e-3, y - error)
    gap = np.full(len(x), np.nan)
    guide = np.array([np.c_[x, x, gap].ravel(), np.c_[inner, y + error, gap].ravel()])
    if len(set(x[ok])) == ok.sum() > 1:
        guide = np.c_[guide, np.array([x[ok], y[ok]])]
    marker = number + number // _COLOURS
    return [Series(x, y, name, "measured", number, marker, unused=~ok), Series(guide[0], guide[1], "", "guide", number)]
