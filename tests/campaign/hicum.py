"""hicum-l2 on DC curves. ngspice solves each random HICUM/L2 transistor with its leads and leaks.

Without charges these curves tell only the base currents and the resistances. The tests of the card cover the rest.
"""

from tests.campaign.cards import FLAWS, Bench, between, bipolar_files, drawn
from tests.campaign.frame import Subject, Trial

TOLD = {"MBEI": (1.0, 1.04), "IREIS": (1e-15, 1e-13), "MREI": (1.6, 2.1), "RE": (1, 8)}
# fmt: off
REST = {
    "QP0": (3e-14, 1e-13), "CJEI0": (1e-14, 3e-14), "CJCI0": (3e-15, 1e-14), "HJEI": (0.3, 1), "HJCI": (0.1, 0.5),
    "T0": (2e-12, 8e-12), "TR": (1e-11, 5e-11), "RBX": (5, 30), "RBI0": (20, 150), "RCX": (5, 40),
}
# fmt: on


def hicum(rng, flaws):
    truth, rest, saturation = drawn(rng, TOLD), drawn(rng, REST), between(rng, 1e-17, 1e-15)
    truth["IBEIS"] = saturation / between(rng, 40, 300)
    rest |= {"C10": saturation * rest["QP0"], "IBCIS": saturation / between(rng, 0.5, 10), "LEVEL": 8, "FLCOMP": 2.4}
    return Trial(bipolar_files(Bench(rng, flaws), truth | rest, 1), truth)


SUBJECTS = (Subject("hicum-l2", FLAWS, hicum, 4),)
