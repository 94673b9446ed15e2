"""Accuracy and time of a MOS card's shipped strategy on a folder of measurements.

python run.py bench bsim3 -- FOLDER [--model bsim3] [--match "*dc_id*300K*"] [--leave-out 10/0.5 2/0.13]

The errors are those of the exported card as ngspice runs it. Sizes are W/L in µm. Without a folder, it fits
level 2, BSIM2 and BSIM3 to the IHP NMOS set.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tests.benchmarks.figures import figure, need_data, need_ngspice
from workbench.data import Dataset
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import shipped_strategy
from workbench.extraction.cards.strategy.report import verify
from workbench.extraction.cards.strategy.review import review
from workbench.extraction.cards.strategy.steps import run_strategy, start_values
from workbench.extraction.core.result import ErrorRow
from workbench.formats import read

ALLOWED_SECONDS = 180


def size_of(data: Dataset) -> str:
    return f"{1e6 * (data.meta.get('W') or 0):.4g}/{1e6 * (data.meta.get('L') or 0):.4g}"


def show(title: str, rows: Sequence[ErrorRow]) -> None:
    print(title)
    for pair in dict.fromkeys((row.region, row.target) for row in rows):
        own = [row for row in rows if (row.region, row.target) == pair]
        unit = "decades" if own[0].unit == "decades" else "%"
        errors = [100 * row.relative if unit == "%" else row.absolute for row in own]
        print(f"  {' '.join(pair):16} median {np.median(errors):.3g}, worst {max(errors):.3g} {unit}; {len(own)} files")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--model", default="bsim3", choices=list(CARD_MODELS))
    parser.add_argument("--match", default="*", help="the files to read")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="W/L")
    parser.add_argument("--card", type=Path, help="where to write the card")
    options = parser.parse_args()
    need_ngspice()
    if options.folder:
        fit(parser, options)
        return
    options.folder, options.match = need_data("ihp-sg13g2/MOS/SG13_nmosXm1Y3"), "*dc_id*300K*"
    for name in ("mos2", "bsim2", "bsim3"):
        options.model = name
        fit(parser, options)


def fit(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    model, datasets = CARD_MODELS[options.model], [read(path) for path in sorted(options.folder.glob(options.match))]
    if unknown := set(options.leave_out) - set(map(size_of, datasets)):
        parser.error(f"no file has the size {', '.join(unknown)}")
    points = model.family.gather([d for d in datasets if size_of(d) not in options.leave_out], model.family.settings())

    cpu = sum(os.times()[:4])
    results = run_strategy(model, points, shipped_strategy(model.name))
    values = (review(model, points, start_values(model, points), results, {}) or results[-1]).values
    what = f"A {model.name} card from {len(datasets)} files of {options.folder.name}"
    figure(what, sum(os.times()[:4]) - cpu, "s", at_most=ALLOWED_SECONDS)

    card = model.card(values, points)
    if options.card:
        options.card.write_text(card, encoding="utf-8")
    show(f"{model.name}, fitted", verify(model, points, card).errors)
    for size in options.leave_out:
        unseen = model.family.gather([d for d in datasets if size_of(d) == size], model.family.settings())
        show(f"Left out: {size}", verify(model, unseen, card).errors)


if __name__ == "__main__":
    main()
