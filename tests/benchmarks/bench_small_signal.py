"""Kwon's direct solution on 1,000 biases x 201 frequencies, against scikit-rf's conversion to Y alone."""

import time

import numpy as np
import skrf

from tests.benchmarks.figures import figure
from workbench.data import Dataset
from workbench.extraction import extract
from workbench.extraction.methods.rf.mosfet_quasistatic import CIRCUIT
from workbench.rf.twoport import y_to_s

BIASES, POINTS, ROUNDS = 1000, 201, 3


def main():
    rng, freq = np.random.default_rng(0), np.linspace(0.5e9, 20e9, POINTS)
    truth = {e.name: e.default * rng.uniform(0.5, 2, (BIASES, 1)) for e in CIRCUIT.elements}
    s = y_to_s(CIRCUIT.admittance(truth, 2 * np.pi * freq))
    s += 2e-4 * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))
    bias = np.repeat(np.linspace(0.3, 1.3, BIASES), POINTS)
    data = Dataset({"freq": np.tile(freq, BIASES), "vg": bias, "s": s.reshape(-1, 2, 2)}, sweeps=("freq", "vg"))
    networks = [skrf.Network(frequency=skrf.Frequency.from_f(freq, unit="Hz"), s=each) for each in s]

    ours, theirs = [], []
    for _ in range(ROUNDS):  # in turns, so that both meet the same load on the machine
        start = time.process_time()
        result = extract("mosfet-quasistatic", [data], {"solution": "direct"})
        middle = time.process_time()
        converted = [network.y for network in networks]
        ours.append(middle - start)
        theirs.append(time.process_time() - middle)
    gm = next(plot for plot in result.plots if plot.title == "GM against bias").series[0].y
    error = np.abs(gm / truth["GM"][:, 0] - 1).max()
    assert error < 0.02
    what = f"The direct solution of {len(converted):,} biases, against scikit-rf's conversion to Y"
    figure(what, min(theirs) / min(ours), "times as fast", at_least=1, detail=f"{min(ours) * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
