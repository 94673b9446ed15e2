"""Fits a bipolar card, runs its text in ngspice by a netlist of its own, and prints point-wise relative errors.

python tests/benchmarks/bench_bipolar_cards.py [MODEL] [FILE_OR_FOLDER ...] [--vbe LOW HIGH] [--vce LOW HIGH]
"""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.extraction.card_accuracy import accuracy, read_all
from workbench.extraction import extract

DEVICE = Path(__file__).resolve().parents[3] / "shared/data/ihp-sg13g2/HBT/npn13g2_T03"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="vbic")
    parser.add_argument("paths", nargs="*", type=Path, default=[DEVICE])
    parser.add_argument("--vbe", nargs=2, type=float, default=(0.6, 0.96), help="the range that counts, as for an npn")
    parser.add_argument("--vce", nargs=2, type=float, default=(0.4, 1.4), help="the same, where Vce is not tied to Vbe")
    given = parser.parse_args()
    if not (datasets := read_all(given.paths)):
        print("There are no measurements to fit.")
        return 0
    start = time.process_time()
    result = extract(given.model, datasets)
    print(f"{given.model} on {len(datasets)} files: {time.process_time() - start:.1f} s of CPU")
    for file, errors in accuracy(result.card, datasets, given.vbe, given.vce).items():
        print(f"{file[-40:]:40}", *(f"{name} {100 * rms:6.2f} %" for name, rms in errors.items()), sep="  ")
    print("unphysical:", ", ".join(n for n, p in result.parameters.items() if p.status == "unphysical") or "none")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
