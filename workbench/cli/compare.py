"""`workbench compare`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

import click

from workbench.cli import console, files
from workbench.cli.assignments import override_option, set_option, with_facts_or_warning
from workbench.cli.extract import read_inputs
from workbench.cli.reading import Reader, map_option, pattern_option
from workbench.data import UserError
from workbench.extraction import METHODS, split_assignments
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.model_comparison import ModelComparison, compare_models


@click.command()
@click.argument("models", metavar="MODEL,MODEL...")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=files.FILE)
@set_option("A setting that all the models share, or a fact that the files lack. May be repeated.")
@override_option
@pattern_option
@map_option
@click.option("--json", "as_json", is_flag=True, help="Print the errors and each model's result as JSON.")
def command(
    models: str,
    paths: Sequence[Path],
    assignments: dict[str, str],
    override: bool,
    pattern: str | None,
    maps: Sequence[str],
    as_json: bool,
) -> None:
    """Fit several card models to the same data, and list their errors.

    The models must be for one kind of device, as mos1,mos3,bsim3 or gummel-poon,vbic are.
    """
    names = [name.strip().lower().replace("_", "-") for name in models.split(",")]
    if unknown := [name for name in names if name not in CARD_MODELS]:
        raise UserError(f"“{unknown[0]}” is no card model. Choose among {', '.join(CARD_MODELS)}.")
    settings, facts, hold = split_assignments(names[0], assignments)
    if own := [*hold, *(key for key in settings if key not in CARD_MODELS[names[0]].family.settings.specs())]:
        raise UserError(f"{own[0]} belongs to one model, and a comparison takes only what all its models share.")
    reader = Reader(pattern, maps)
    found = read_inputs(names[0], reader.expand(paths, names[0], METHODS[names[0]].accepts), reader, embedded=False)
    datasets = [with_facts_or_warning(data, facts=facts, override=override) for data in found]
    try:
        comparison = compare_models(names, datasets, settings, lambda _, text: console.progress(text[:60]))
    finally:
        console.progress("")
    print(_as_json(comparison) if as_json else _report(comparison))


def _as_json(comparison: ModelComparison) -> str:
    errors = [
        {"region": region, "target": target, "rms": rms, "best": comparison.best(region, target)}
        for (region, target), rms in comparison.errors.items()
    ]
    return json.dumps({"errors": errors, "results": {name: r.to_json() for name, r in comparison.results.items()}})


def _report(comparison: ModelComparison) -> str:
    lines = [["Target", "Region", *comparison.results, "Least"]]
    for (region, target), rms in comparison.errors.items():
        cells = [f"{100 * rms[name]:.2f}" if name in rms else "" for name in comparison.results]
        lines.append([target, region, *cells, comparison.best(region, target)])
    virtual = " The data are virtual." * any(result.virtual for result in comparison.results.values())
    return f"Relative rms error in percent.{virtual}\n\n{console.table(lines)}"
