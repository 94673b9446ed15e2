"""Accuracy and time of a MOS card's shipped strategy on a folder of measurements.

python tests/benchmarks/bench_bsim3.py FOLDER [--model bsim3] [--match "*dc_id*300K*"] [--leave-out 10/0.5 2/0.13]

The errors are those of the exported card as ngspice runs it. Sizes are W/L in µm.
"""

from __future__ import annotations

import argparse
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from workbench.data import Dataset
from workbench.extraction.card_models import CARD_MODELS
from workbench.extraction.result import ErrorRow
from workbench.extraction.strategy.engine import run_strategy
from workbench.extraction.strategy.format import shipped_strategy
from workbench.extraction.strategy.report import verify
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
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="bsim3", choices=list(CARD_MODELS))
    parser.add_argument("--match", default="*", help="the files to read")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="W/L")
    parser.add_argument("--card", type=Path, help="where to write the card")
    options = parser.parse_args()
    model, datasets = CARD_MODELS[options.model], [read(path) for path in sorted(options.folder.glob(options.match))]
    if unknown := set(options.leave_out) - set(map(size_of, datasets)):
        parser.error(f"no file has the size {', '.join(unknown)}")
    points = model.family.gather([d for d in datasets if size_of(d) not in options.leave_out], model.family.settings())

    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    values = run_strategy(model, points, shipped_strategy(model.name))[-1].values
    wall, cpu = time.perf_counter() - wall, sum(os.times()[:4]) - cpu
    print(f"{cpu:.1f} s of CPU with ngspice's, {cpu / ALLOWED_SECONDS:.2f} of the allowed time; {wall:.1f} s in all")

    card = model.card(values, points)
    if options.card:
        options.card.write_text(card, encoding="utf-8")
    show("Fitted", verify(model, points, card).errors)
    for size in options.leave_out:
        unseen = model.family.gather([d for d in datasets if size_of(d) == size], model.family.settings())
        show(f"Left out: {size}", verify(model, unseen, card).errors)


if __name__ == "__main__":
    main()
