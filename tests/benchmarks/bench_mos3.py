"""Level 3 in numpy against one batch call of ngspice on 1,111 points, and the time of the whole strategy."""

import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from tests.benchmarks.figures import figure, need_ngspice
from tests.extraction.cards.mos.level3_sweeps import random_process, write_sweeps
from workbench.extraction import extract
from workbench.formats import read
from workbench.models.builtin.mos3 import drain_current
from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card


def speed_up(title, card):
    """The best of many short runs, which a busy machine disturbs least."""
    circuit = ["vd d 0 0", "vg g 0 0", "m1 d g 0 0 dut w=20u l=1.2u", ".options reltol=1e-6"]
    netlist = "\n".join(["sweep", model_card("nmos", {"LEVEL": 3} | card), *circuit, ".dc vd 0 5 0.05 vg 0 5 0.5\n"])
    (found,) = simulate(netlist)

    def evaluate():
        return drain_current(card, found["v(g)"], found["v(d)"], 0, 20e-6, 1.2e-6)

    assert np.allclose(evaluate(), -found["i(vd)"], rtol=1e-4, atol=1e-11)
    theirs = min(timeit.repeat(lambda: simulate(netlist), number=1, repeat=20))
    ours = min(timeit.repeat(evaluate, number=1, repeat=300))
    what = f"Level 3 on {len(found['v(g)']):,} points {title}, against ngspice"
    figure(what, theirs / ours, "times as fast", at_least=20, detail=f"{ours * 1e3:.2f} ms")


def main():
    need_ngspice()
    card, *process = random_process(0)
    card |= {"RS": 20, "RD": 20}
    speed_up("with RS and RD", card)
    speed_up("without RS and RD", card | {"RS": 0, "RD": 0})
    with tempfile.TemporaryDirectory() as folder:
        datasets = [read(path) for path in write_sweeps(Path(folder), card, *process)]
    start = time.process_time()
    result = extract("mos3", datasets, hold={"TOX": card["TOX"]})
    spent = time.process_time() - start
    what = f"The whole strategy on {sum(map(len, datasets)):,} points"
    figure(what, spent, "s", at_most=3, detail=f"rms {result.rms:.1e}")


if __name__ == "__main__":
    main()
