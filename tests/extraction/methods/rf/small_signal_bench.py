"""Two-ports solved by ngspice's AC analysis, and the checks that the small-signal circuits share."""

import numpy as np

from tests.extraction.methods.rf.rf_devices import network
from workbench.models.engines.ngspice import simulate

__all__ = ["SWEEP", "assert_covered", "network", "scattering", "solve", "subcircuit"]

SWEEP = "lin 201 0.5g 20g"


def subcircuit(lines):
    return "\n".join([".subckt dut d g s", *lines, ".ends"]) + "\n"


def solve(cards, sweep=SWEEP, vg=0.0, vd=0.0):
    """(freq, Y shaped (cards, frequencies, 2, 2)) of texts that each define `.subckt dut d g s`."""
    lines = []
    for k, card in enumerate(cards):
        lines.append(card.replace(".subckt dut", f".subckt dut{k}").replace(".ends dut", ".ends"))
        for port in (0, 1):
            n = f"{k}_{port}"
            lines += [f"v0_{n} g{n} 0 dc {vg} ac {1 - port}", f"v1_{n} d{n} 0 dc {vd} ac {port}"]
            lines.append(f"x{n} d{n} g{n} 0 dut{k}")
    (ac,) = simulate("Y\n" + "\n".join(lines) + f"\n.ac {sweep}\n.end\n")
    y = [[[-ac[f"i(v{i}_{k}_{j})"] for j in (0, 1)] for i in (0, 1)] for k in range(len(cards))]
    return ac["frequency"], np.moveaxis(np.array(y), -1, 1)


def scattering(y):
    return np.linalg.solve(np.eye(2) + 50 * y, np.eye(2) - 50 * y)


def assert_covered(results, truth, largest=0.05):
    """The truth lies within two errors about 19 times in 20 and within 4.5 always, and the errors are not inflated.

    They also hold the flaws that the data cannot rule out, so on a clean bench they may cover the truth every time.
    """
    found = [result.parameters for result in results]
    misses = np.array([[abs(p[name].value - value) / p[name].stderr for name, value in truth.items()] for p in found])
    assert np.mean(misses <= 2) >= 0.92
    assert misses.max() < 4.5
    for name, value in truth.items():
        assert np.median([p[name].stderr for p in found]) < largest * abs(value), name
