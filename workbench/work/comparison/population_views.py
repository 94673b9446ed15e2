"""A population's statistics as JSON and CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from typing import Any

from workbench.extraction.population import statistics as stats
from workbench.extraction.population.statistics import bins
from workbench.work.comparison.gather_views import csv_cell, csv_heading

_FIGURES = ("unit", "count", "median", "sigma", "factor", "mean", "deviation", "minimum", "maximum")


def _who(row: stats.Member) -> dict[str, Any]:
    return {"wafer": row.wafer, "die": row.die, "column": row.column, "row": row.row, "device": row.device}


def to_json(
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


def to_csv(groups: Sequence[tuple[stats.Population, stats.Yield, stats.Outliers]]) -> str:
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
    text = io.StringIO()
    cells = ([value if isinstance(value, int) else csv_cell(value) for value in line] for line in lines)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()
