"""Loading 1,000 .s2p files, against scikit-rf's parser alone."""

import tempfile
import time
from pathlib import Path

import numpy as np
from skrf.io.touchstone import Touchstone

from tests.benchmarks.figures import figure
from workbench import formats

FILES, POINTS, LIMIT = 1000, 201, 1.25


def main():
    rng = np.random.default_rng(0)
    seconds = {formats.read: 0.0, Touchstone: 0.0}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(FILES):
            path = Path(folder) / f"fet{number}.s2p"
            table = np.c_[np.linspace(0.1, 50, POINTS), rng.random((POINTS, 8))]
            header = f"! VAR vg={number / 1000}\n! VAR vd=1\n! VAR W=10u\n# GHz S {('RI', 'MA', 'DB')[number % 3]} R 50"
            np.savetxt(path, table, fmt="%.9e", header=header, comments="")
            for load in seconds:  # in turns, so that both meet the same load on the machine
                start = time.process_time()
                load(path)
                seconds[load] += time.process_time() - start
    ours, theirs = seconds.values()
    what = f"Loading {FILES:,} files of {POINTS} points, against scikit-rf's parser"
    figure(what, ours / theirs, "times as long", at_most=LIMIT, detail=f"{ours:.1f} s")


if __name__ == "__main__":
    main()
