"""The numpy VBIC after a slider move, against one batch call of ngspice for the same 1,111 points.

Times are CPU seconds, so that a busy machine changes the ratios little.
"""

import time
from statistics import median

import numpy as np

from tests.benchmarks.figures import figure, need_ngspice
from workbench.models.builtin import vbic
from workbench.models.engines.bipolar.network import Bias, solve
from workbench.models.engines.ngspice import simulate

# fmt: off
CARD = {
    "IS": 1e-16, "IBEI": 1e-18, "IBEN": 5e-15, "IBCI": 2e-17, "IBCN": 5e-15, "ISP": 1e-15, "IBCIP": 1e-17,
    "RCX": 10, "RCI": 60, "RBX": 10, "RBI": 40, "RE": 2, "RS": 20, "RBP": 40, "RTH": 300,
    "VEF": 10, "VER": 4, "IKF": 2e-3, "IKR": 2e-4, "IKP": 2e-4, "VO": 2, "GAMM": 2e-11, "HRCF": 2,
    "AVC1": 2, "AVC2": 15,
}
# fmt: on
VB, VC = (each.ravel() for each in np.meshgrid(np.linspace(0.7, 1, 11), np.linspace(0, 5, 101), indexing="ij"))
SLIDERS = ("IS", "IKF", "RCI", "RE", "RTH", "VEF", "IBEI", "GAMM", "RBI", "AVC1")


def in_ngspice(card):
    lines = ["output", vbic.card_text(card), "vb b 0 0", "vc c 0 0", "x1 c b 0 0 dut", ".save i(vc) i(vb)"]
    return -simulate("\n".join([*lines, ".dc vc 0 5 0.05 vb 0.7 1.0001 0.03", ".end\n"]))[0]["i(vc)"]


def in_numpy(card, start=None):
    return solve(vbic.circuit(card, 27.0), Bias(VC, VB), start)


def seconds(work):
    def clock():
        try:
            import resource
        except ImportError:
            return time.perf_counter()
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = clock()
    work()
    return clock() - before


def main():
    need_ngspice()
    start = in_numpy(CARD)
    difference = np.max(np.abs(start.ic - in_ngspice(CARD)) / np.maximum(np.abs(start.ic), 1e-4))
    moved = [CARD | {name: 1.05 * CARD[name]} for name in SLIDERS]
    nudged = [CARD | {name: (1 + 1e-6) * CARD[name]} for name in 3 * SLIDERS]
    theirs = median(seconds(lambda card=card: in_ngspice(card)) for card in moved)
    print(f"{len(VC)} points, {start.converged.sum()} converged, Ic within {difference:.1e} of ngspice's")
    print(f"ngspice, one batch call: {1e3 * theirs:.1f} ms")
    for label, cards, earlier in (
        ("a slider moved by 5 %", moved, start),
        ("without a start", moved, None),
        ("one of 30 columns of a Jacobian", nudged, start),
    ):
        ours = median(seconds(lambda card=card, earlier=earlier: in_numpy(card, earlier)) for card in cards)
        what = f"VBIC on {len(VC):,} points, {label}, against ngspice"
        least = 1 if cards is moved and earlier is not None else None
        figure(what, theirs / ours, "times as fast", at_least=least, detail=f"{1e3 * ours:.0f} ms")


if __name__ == "__main__":
    main()
