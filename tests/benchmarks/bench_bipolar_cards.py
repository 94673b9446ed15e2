"""Fits a bipolar card, runs its text in ngspice by a netlist of its own, and prints point-wise relative errors.

python run.py bench bipolar_cards -- [MODEL] [FILE_OR_FOLDER ...] [--vbe LOW HIGH] [--vce LOW HIGH]
"""

import argparse
import time
from pathlib import Path

from tests.benchmarks.figures import figure, need_data, need_ngspice
from tests.extraction.cards.bipolar.card_accuracy import accuracy, read_all
from workbench.extraction import extract

DEVICE = "ihp-sg13g2/HBT/npn13g2_T03"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="vbic")
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--vbe", nargs=2, type=float, default=(0.6, 0.96), help="the range that counts, as for an npn")
    parser.add_argument("--vce", nargs=2, type=float, default=(0.4, 1.4), help="the same, where Vce is not tied to Vbe")
    given = parser.parse_args()
    need_ngspice()
    paths = given.paths or [need_data(DEVICE)]
    if not (datasets := read_all(paths)):
        parser.error("there are no measurements to fit")
    start = time.process_time()
    result = extract(given.model, datasets)
    figure(f"A {given.model} card from the {len(datasets)} files of {paths[0].name}", time.process_time() - start, "s")
    for file, errors in accuracy(result.card, datasets, given.vbe, given.vce).items():
        print(f"{file[-40:]:40}", *(f"{name} {100 * rms:6.2f} %" for name, rms in errors.items()), sep="  ")
    print("unphysical:", ", ".join(n for n, p in result.parameters.items() if p.status == "unphysical") or "none")


if __name__ == "__main__":
    main()
