"""Open-short on 1,000 biases x 201 frequencies, against scikit-rf."""

import time

import numpy as np
import skrf
from skrf.calibration.deembedding import OpenShort

from tests.benchmarks.figures import figure
from workbench.data import Dataset
from workbench.rf.deembedding import deembed
from workbench.rf.twoport import inverse, y_to_s

BIASES, POINTS, ROUNDS, LEAST = 1000, 201, 5, 100


def main():
    freq, bias = np.linspace(1e8, 50e9, POINTS), np.linspace(0.3, 1.2, BIASES)
    jw = 2j * np.pi * freq[:, None, None]
    pads = jw * np.array([[30, -4], [-4, 35]]) * 1e-15
    leads = np.array([[3, 1], [1, 4]]) + jw * np.array([[50, 10], [10, 60]]) * 1e-12
    fet = jw * np.array([[60, -15], [-15, 30]]) * 1e-15 + bias[:, None, None, None] * np.array([[0, 0], [0.05, 0.004]])
    s = y_to_s(pads + inverse(leads + inverse(fet)))
    standards = {"open": y_to_s(pads), "short": y_to_s(pads + inverse(leads))}

    columns = {"freq": np.tile(freq, BIASES), "vg": np.repeat(bias, POINTS), "s": s.reshape(-1, 2, 2)}
    data = Dataset(columns, sweeps=("freq", "vg"))
    dummies = {role: Dataset({"freq": freq, "s": values}) for role, values in standards.items()}
    axis = skrf.Frequency.from_f(freq, unit="Hz")
    networks = [skrf.Network(frequency=axis, s=each) for each in s]
    reference = OpenShort(*(skrf.Network(frequency=axis, s=values) for values in standards.values()))

    ours, theirs, expected = 0.0, 0.0, []
    for part in np.array_split(np.arange(BIASES), ROUNDS):  # in turns, so that both meet the same load on the machine
        start = time.process_time()
        result = deembed(data, "open-short", dummies)
        middle = time.process_time()
        expected += [reference.deembed(networks[k]).s for k in part]
        ours, theirs = ours + (middle - start) / ROUNDS, theirs + time.process_time() - middle
    error = np.abs(result.grid("s") - expected).max()
    assert error < 1e-9
    what = f"Open-short on {BIASES:,} biases of {POINTS} frequencies, against scikit-rf"
    figure(what, theirs / ours, "times as fast", at_least=LEAST, detail=f"{ours * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
