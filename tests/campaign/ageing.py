"""The drift method: oxide traps that fill one class after another, with capture times spread over twenty decades."""

import numpy as np
from scipy.special import gamma

from tests.campaign.cv import between
from tests.campaign.frame import Subject, Trial
from workbench.data import Dataset


def trapped(time, exponent):
    """Traps whose number per decade grows as the power `exponent` of their capture time. It is 1 after a second."""
    tau = np.geomspace(1e-22, 1e18, 800)
    share = exponent * tau**exponent * np.log(tau[1] / tau[0]) / gamma(1 - exponent)
    return -np.expm1(-time[:, None] / tau) @ share


def drift(rng, flaws):
    exponent, start, longest = rng.uniform(0.15, 0.55), rng.uniform(0.3, 0.7), between(rng, 300, 3e4)
    time = np.r_[0, np.geomspace(longest / 3e3, longest, rng.integers(9, 16))]
    last = rng.choice([-1, 1]) * between(rng, 0.02, 0.1)
    size = last / longest**exponent
    lasted = time * (1 + 0.03 * rng.standard_normal(len(time))) if "timing" in flaws else time
    noise = abs(last) * between(rng, 5e-4, 3e-3) * rng.standard_normal(len(time))
    vth = start + size * trapped(lasted, exponent) + noise
    if "chuck wanders" in flaws:  # by a few tenths of a kelvin, at 1 mV/K
        vth += 1e-4 * np.cumsum(rng.standard_normal(len(time)))
    if "coarse readings" in flaws:
        vth = np.round(vth / 5e-4) * 5e-4
    if "outliers" in flaws:
        vth[rng.integers(2, len(time) - 2)] += rng.choice([-1, 1]) * abs(last) * rng.uniform(0.5, 3)
    data = Dataset({"time": time, "VTH": vth}, units={"VTH": "V"}, sweeps=("time",))
    return Trial([data], {"X0": start, "A": size, "N": exponent})


SUBJECTS = [Subject("drift", ("timing", "chuck wanders", "coarse readings", "outliers"), drift)]
