"""What `workbench extract` adds for a model card: the table of errors, and `--verify`."""

from __future__ import annotations

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from workbench.cli import console
from workbench.data import Dataset, UserError
from workbench.extraction import METHODS
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.report import verify
from workbench.extraction.core.result import Result


def check_verifiable(method: str, each: bool) -> None:
    if method not in CARD_MODELS:
        raise UserError(f"--verify runs the card of {', '.join(CARD_MODELS)}, but not of {method}.")
    if each:
        raise UserError("--verify runs one card, and --each gives one for each device. Leave out one of them.")


def verified(
    result: Result, datasets: Sequence[Dataset], settings: Mapping[str, Any], hold: Mapping[str, float]
) -> Result:
    """The errors of the result's card as ngspice runs it, at the points that were fitted."""
    model, method = CARD_MODELS[result.method], METHODS[result.method]
    inputs = [data.flag_missing(method.uses(data)) for data in datasets if len(data)]
    return verify(model, gather(model, inputs, method.settings.parse(settings), hold), result.card or "")


def verification_json(checked: Result) -> dict[str, Any]:
    whole = checked.to_json()
    return {"rms": whole["rms"], "errors": whole.get("errors", [])}


def verification_report(checked: Result) -> str:
    rms = "" if checked.rms is None else f": rms error {100 * checked.rms:.3g} %"
    return "\n".join(["", f"The card as ngspice runs it{rms}", "", error_report(checked)])


def error_report(result: Result) -> str:
    """A line per file and a column per target and region, in percent, or in decades for a logarithmic target."""
    rows, order = result.errors, CARD_MODELS[result.method].family.reported
    columns = sorted({(r.target, r.region, r.unit == "decades") for r in rows}, key=lambda c: order.index((c[1], c[0])))
    lines: list[tuple[str, str, dict[tuple[str, str], float]]] = []
    for row in rows:
        # Files in different folders may share a name.
        if not lines or lines[-1][:2] != (row.file, row.device) or (row.target, row.region) in lines[-1][2]:
            lines.append((row.file, row.device, {}))
        lines[-1][2][row.target, row.region] = row.absolute if row.unit == "decades" else 100 * row.relative
    if len(lines) > 2:
        keys = [column[:2] for column in columns]
        lines.append(("Median", "", {k: statistics.median(c[k] for _, _, c in lines if k in c) for k in keys}))
    table = [
        ["rms error", "", *(f"{target} ({'dec' if log else '%'})" for target, _, log in columns)],
        ["File", "Device", *(region for _, region, _ in columns)],
    ]
    for file, device, cells in lines:
        table.append([file, device, *(f"{cells[c[:2]]:.{2 + c[2]}f}" if c[:2] in cells else "" for c in columns)])
    return console.table(table)
