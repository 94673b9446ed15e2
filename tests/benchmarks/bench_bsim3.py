"""Accuracy and time of a MOS card's shipped strategy, from the exported card as ngspice runs it.

python run.py bench bsim3 -- [FOLDER] [--model bsim4] [--match "*dc_id*300K*"] [--leave-out half | between | 10/0.5]

Without a folder it takes IHP's three families: with all sizes, with half of those between the corners left out, and
with the corners alone. The foundry's own card stands beside ours where there is one, and ngspice can load it.
Without a model either, it also times level 2 and BSIM2.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from tests.benchmarks.bench_psp import FAMILIES, foundry
from tests.benchmarks.figures import figure, need_data, need_ngspice
from tests.extraction.cards.mos.psp_table import medians
from tests.models.veriloga.reference import PDK, current_ngspice, has_compiler
from workbench.extraction import extract
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.core.result import ErrorRow
from workbench.formats import read

ALLOWED_SECONDS = 180
ALLOWED_ERROR = 6  # %, of the peak gm, and of Id-Vd at sizes that were left out
CHOICES = ("", "half", "between")


@cache
def files(folder: Path, match: str):
    return [read(path) for path in sorted(folder.glob(match))]


def show(rows: Sequence[ErrorRow]) -> None:
    for pair in dict.fromkeys((row.region, row.target) for row in rows):
        own = [row for row in rows if (row.region, row.target) == pair]
        unit = own[0].unit if own[0].unit in ("decades", "V") else "%"
        errors = [100 * row.relative if unit == "%" else row.absolute for row in own]
        print(f"  {' '.join(pair):16} median {np.median(errors):.3g}, worst {max(errors):.3g} {unit}; {len(own)} files")


def errors(points, quantities, chosen) -> dict[str, float]:
    """The medians by which PSP is judged too, and that of the linear gm at the end of the gate sweep."""
    regions, found = points.regions, medians(points, quantities, chosen)
    ends = [run[[-3, -1]] for run in points.runs(chosen & regions["transfer"] & regions["linear"] & regions["vb0"])]
    ratios = np.array([np.diff(quantities["id"][end]) / np.diff(points["id"][end]) for end in ends])
    return found | ({"gm at full gate voltage": 100 * float(np.median(np.abs(ratios - 1)))} if ends else {})


def fit(name: str, folder: Path, match: str, leave_out: str = ""):
    """Return the result and the points. The time is reported if all sizes were fitted."""
    family, datasets, settings = CARD_MODELS[name].family, files(folder, match), {"leave_out": leave_out}
    cpu = sum(os.times()[:4])
    result = extract(name, datasets, settings)
    if not leave_out:
        what = f"A {name} card from {len(datasets)} files of {folder.name}"
        figure(what, sum(os.times()[:4]) - cpu, "s", at_most=ALLOWED_SECONDS)
    return result, family.gather(datasets, family.settings.parse(settings))


def judge(name: str, folder: Path, match: str, leave_out: str, device: str = "") -> str:
    """Print the rows of one fit, and return its card. `device` is the foundry's name of the transistor."""
    result, points = fit(name, folder, match, leave_out)
    points = points.select(points.regions["nominal"] & (points.left_out | (not leave_out)))
    chosen = points.regions["nominal"]
    ours = errors(points, CARD_MODELS[name].simulate(result.card, points), chosen)
    theirs = errors(points, foundry(device, files(folder, match), points), chosen) if device else {}
    where = f"{folder.name}, at the sizes of leave_out={leave_out}" if leave_out else folder.name
    judged, limited = "Id-Vd" if leave_out else "peak gm", name in ("bsim3", "bsim4")
    for what, error in ours.items():
        if what == judged or not leave_out:
            detail = f"the foundry's card: {theirs[what]:.3g}" if theirs else ""
            unit, most = "mV" if what == "Vt" else "%", ALLOWED_ERROR if limited and what == judged else None
            figure(f"{name}: {what}, median on {where}", error, unit, at_most=most, detail=detail)
    if not leave_out:
        show(result.errors)
    return result.card


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--model", choices=list(CARD_MODELS))
    parser.add_argument("--match", default="*", help="the files to read")
    parser.add_argument("--leave-out", nargs="*", metavar="W/L", help="sizes in µm, half or between; or nothing")
    parser.add_argument("--card", type=Path, help="where to write a folder's card")
    options = parser.parse_args()
    need_ngspice()
    name, choices = options.model or "bsim3", CHOICES if options.leave_out is None else [",".join(options.leave_out)]
    if options.folder:
        card = judge(name, options.folder, options.match, choices[0])
        if options.card:
            options.card.write_text(card, encoding="utf-8")
        return
    if loads := bool(current_ngspice() and has_compiler() and PDK.is_dir()):
        os.environ["PATH"] = os.pathsep.join([str(Path(current_ngspice()).parent), os.environ["PATH"]])
    for older in () if options.model else ("mos2", "bsim2"):
        fit(older, need_data(FAMILIES["nmos"][0]), "*dc_id*300K*")
    for folder, device in FAMILIES.values():
        for leave_out in choices:
            judge(name, need_data(folder), options.match, leave_out, device if loads else "")


if __name__ == "__main__":
    main()
