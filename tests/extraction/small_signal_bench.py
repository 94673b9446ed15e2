"""Two-ports solved by ngspice's AC analysis, and the checks that the small-signal circuits share."""

import numpy as np

from tests.extraction.rf_devices import network
from workbench.models.ngspice import simulate

__all__ = ["SWEEP", "coverage", "network", "scattering", "solve", "subcircuit"]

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


def coverage(method, freq, y, truth, draws=200, noise=2e-4, settings=None):
    """By element, the share of noise draws on one bias's `y` that have the truth within two standard errors."""
    from workbench.extraction import extract

    hits = dict.fromkeys(truth, 0)
    for seed in range(draws):
        found = extract(method, [network(freq, y[None], noise, seed)], settings).parameters
        for name, value in truth.items():
            hits[name] += abs(found[name].value - value) <= 2 * found[name].stderr
    return {name: count / draws for name, count in hits.items()}
