"""The cards of `bsimsoi` in plain ngspice, against the transistors that DEVSIM solved. See `tests/tcad`."""

import numpy as np

from tests.benchmarks.figures import figure, need_ngspice
from tests.extraction.cards.soi.soi_process import errors_above_threshold, on_a_bench
from tests.tcad.soi_mosfets import stored
from workbench.extraction import extract
from workbench.extraction.core.errors import rms_of


def report(what, clean, given=None):
    errors = errors_above_threshold(extract("bsimsoi", given or clean).card, clean)
    for body, floats in (("tied", False), ("floating", True)):
        if own := [each for name, each in errors.items() if name.startswith("floating") == floats]:
            sizes = np.abs(np.concatenate(own))
            detail = f"worst of {len(own)} files; {100 * np.mean(sizes < 0.05):.0f} % of the points within 5 %"
            detail += f", the worst {100 * sizes.max():.1f} % off"
            figure(f"{what}: Id, body {body}", 100 * max(map(rms_of, own)), "% rms", at_most=5, detail=detail)


def main():
    need_ngspice()
    unseen, plain = stored("unseen"), stored("unseen", ("Id-Vg", "Id-Vd"))
    report("DEVSIM, unseen", unseen)
    report("DEVSIM, unseen, flawed bench", unseen, list(on_a_bench(np.random.default_rng(0), unseen)))
    report("DEVSIM, unseen, Id-Vg and Id-Vd alone", plain)
    for name in ("n", "p-halo", "low-field"):
        report(f"DEVSIM, {name}", stored(name))


if __name__ == "__main__":
    main()
