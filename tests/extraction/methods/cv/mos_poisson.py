"""C-V curves from Poisson's equation solved on a mesh. Shares no formula with the model that mos-cv fits."""

import numpy as np
from scipy.constants import e, epsilon_0, k
from scipy.linalg import solve_banded

EPS_SI, EPS_OX = 11.7 * epsilon_0, 3.9 * epsilon_0


def poisson_cv(v, tox, nsub, vfb, substrate="p", response="high", celsius=27.0, ni=1e16, shape=None):
    """F/m² at each gate voltage. At high frequency the minority carriers move, but their number is fixed.

    `shape` gives the doping at each depth as a multiple of `nsub`.
    """
    vt = k * (celsius + 273.15) / e
    debye = np.sqrt(EPS_SI * vt / (e * nsub))
    x = np.r_[0, np.geomspace(1e-12 / debye, 40, 400)]
    h = np.diff(x)
    cell = np.r_[h[0], h[1:] + h[:-1], h[-1]] / 2
    doping = shape(x * debye) if shape else np.ones(len(x))
    oxide = EPS_OX / tox * debye / EPS_SI
    minority = 0.0 if response == "deep" else (ni / nsub) ** 2
    gates = (1 if substrate == "p" else -1) * (np.asarray(v) - vfb) / vt
    surface = np.r_[oxide, np.zeros(len(x) - 1)]
    u, c = np.zeros(len(x)), np.zeros(len(gates))
    for index in np.argsort(gates):
        for _ in range(500):
            p, n = np.exp(-u), minority * np.exp(u)
            flux = np.r_[oxide * (u[0] - gates[index]), np.diff(u) / h, 0]
            diagonal = np.r_[oxide, 1 / h] + np.r_[1 / h, 0] + cell * (p + n)
            matrix = np.array([np.r_[0, -1 / h], diagonal, np.r_[-1 / h, 0]])
            step = solve_banded((1, 1), matrix, np.diff(flux) + cell * (p - n - doping + minority), check_finite=False)
            u = u + np.sign(step) * np.log1p(np.abs(step))
            if np.abs(step).max() < 1e-6:
                break
        else:
            raise AssertionError("Poisson's equation did not converge")
        by_gate, by_level = solve_banded((1, 1), matrix, np.column_stack([surface, cell * n])).T
        level = (cell * n) @ by_gate / ((cell * n) @ (1 - by_level)) if response == "high" else 0.0
        c[index] = EPS_OX / tox * (1 - by_gate[0] - level * by_level[0])
    return c


def random_capacitor(rng):
    """A device, and a sweep from accumulation to inversion."""
    tox, nsub = 2e-9 * 50 ** rng.random(), 1e21 * 1000 ** rng.random()
    device = {"tox": tox, "nsub": nsub, "vfb": rng.uniform(-1.2, 1.2), "substrate": rng.choice(["p", "n"])}
    threshold = 1 + np.sqrt(2 * e * EPS_SI * nsub) * tox / EPS_OX
    reach = np.linspace(-1 - 0.5 * threshold, 1.3 * threshold + 0.7, 201)
    return device, np.sort(device["vfb"] + (reach if device["substrate"] == "p" else -reach))
