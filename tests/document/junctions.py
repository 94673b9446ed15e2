"""A die of junctions whose capacitance is known."""

import numpy as np

from workbench.data import Dataset


def junction(cj0, points=25, **facts):
    v = np.linspace(-4, 0, points)
    ripple = 1 + 1e-4 * np.cos(7.0 * np.arange(points) ** 2)
    return Dataset({"v": v, "c": (cj0 / (1 - v / 0.75) ** 0.4 + 0.2 * cj0) * ripple}, meta=facts)


def fill_die(project):
    """Three lengths at two temperatures, with CJ0 = 1 pF/µm, and 10 % more when hot. Returns the die and devices."""
    die = project.add("die", "3-4", project.add("wafer", "W7"))
    devices = []
    for name, length in (("D10", 10), ("=D2", 2), ("D3", 0.5)):
        devices.append(project.add("device", name, die, {"W": 1e-5, "L": length * 1e-6}))
        for temperature, gain in ((27.0, 1), (125.0, 1.1)):
            project.add_measurement(devices[-1], junction(gain * length * 1e-12, TEMP=temperature), "C-V")
    return die, devices


def add_broken(project, die):
    device = project.add("device", "Broken", die, {"W": 1e-5, "L": 1e-6})
    data = junction(1e-12, TEMP=27.0)
    project.add_measurement(device, data.with_columns({"c": np.full(len(data), np.nan)}), "C-V")
    return device
