"""A transistor inside large, unequal pads and leads, built with numpy's general matrix routines."""

import numpy as np
import skrf
from numpy.linalg import inv

from workbench.data import Dataset

FREQ = np.linspace(0.5e9, 60e9, 35)


def network(s, freq=FREQ, z0=50):
    return skrf.Network(frequency=skrf.Frequency.from_f(freq, unit="Hz"), s=s, z0=z0)


def from_y(y, freq=FREQ, name=""):
    return Dataset({"freq": freq, "s": (np.eye(2) - 50 * y) @ inv(np.eye(2) + 50 * y)}, sweeps=("freq",), name=name)


def jw(freq):
    return 2j * np.pi * freq[:, None, None]


def pads(freq=FREQ):
    return np.array([[2e-4, -1e-5], [-1e-5, 3e-4]]) + jw(freq) * np.array([[60, -8], [-8, 85]]) * 1e-15


def leads(freq=FREQ):
    return np.array([[4, 1.5], [1.5, 5.5]]) + jw(freq) * np.array([[90, 20], [20, 120]]) * 1e-12


def transistor(freq=FREQ, gm=0.06):
    return np.array([[4e-4, 0], [gm, 5e-3]]) + jw(freq) * np.array([[90, -20], [-45, 40]]) * 1e-15


def embedded(freq=FREQ, gm=0.06):
    return from_y(pads(freq) + inv(leads(freq) + inv(transistor(freq, gm))), freq, "fet")


def dummies(freq=FREQ):
    series = np.array([[1, -1], [-0.98, 1]]) / (6.5 + jw(freq) * 170e-12)  # both signal leads, not quite reciprocal
    return {
        "open": from_y(pads(freq), freq, "a"),
        "short": from_y(pads(freq) + inv(leads(freq)), freq, "b"),
        "thru": from_y(pads(freq) + series, freq, "c"),
        "pad": from_y(0.6 * pads(freq), freq, "d"),
    }


def over_bias(*grids):
    """One curve for each grid, with gm = vg / 10."""
    curves = [
        embedded(freq, (n + 1) / 10).with_columns({"vg": np.full(len(freq), n + 1), "id": np.full(len(freq), 1e-3)})
        for n, freq in enumerate(grids)
    ]
    return Dataset(Dataset.concatenate(curves).columns, sweeps=("freq", "vg"), name="fet")
