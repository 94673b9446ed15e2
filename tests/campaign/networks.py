"""Nodal analysis, and a network analyzer whose calibration and de-embedding leave flaws behind."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import inv

from workbench.data import Dataset

FLAWS = ("pads", "overdone", "leads", "contact", "ripple", "drift", "delay", "noise", "spikes", "narrow")


def spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def solve(ports, branches, sources=()):
    """Y at the ports. A branch is (node, node, admittance), and node "0" is the ground.

    A source is (from, to, plus, minus, gain): it carries gain × V(plus, minus).
    """
    stamps = [*((a, b, a, b, y) for a, b, y in branches), *sources]
    nodes = list(dict.fromkeys([*ports, *(node for stamp in stamps for node in stamp[:4] if node != "0"), "0"]))
    y = np.zeros((max(np.size(stamp[4]) for stamp in stamps), len(nodes), len(nodes)), dtype=complex)
    for *ends, gain in stamps:
        a, b, plus, minus = map(nodes.index, ends)
        for row, column, sign in ((a, plus, 1), (a, minus, -1), (b, plus, -1), (b, minus, 1)):
            y[:, row, column] += sign * gain
    n = len(ports)
    return y[:, :n, :n] - y[:, :n, n:-1] @ np.linalg.solve(y[:, n:-1, n:-1], y[:, n:-1, :n])


@dataclass
class Analyzer:
    """One calibration and one set of dummies, which all sweeps of a trial share."""

    rng: np.random.Generator
    flaws: frozenset
    top: float
    ports: int = 2

    def __post_init__(self):
        rng, n, flaws = self.rng, self.ports, self.flaws
        self.freq = np.linspace(self.top / spread(rng, 25, 100), self.top, rng.choice([51, 101, 201]))
        self.noise = spread(rng, 1.5e-4, 6e-4) * (rng.uniform(3, 6) if "noise" in flaws else 1)
        self.settings, s = {"bare": True}, 2j * np.pi * self.freq[:, None, None]
        if "narrow" in flaws:
            limit = self.top * rng.uniform(0.35, 0.7)
            self.settings |= {"f_high": limit} if rng.random() < 0.6 else {"f_low": limit / 2, "f_high": 1.3 * limit}

        def each(low, high):
            return np.diag(spread(rng, low, high) * rng.uniform(0.6, 1.4, n))

        self.shunt, self.series = np.zeros((len(s), n, n), dtype=complex), np.zeros((len(s), n, n), dtype=complex)
        if "pads" in flaws:
            c = each(3e-15, 20e-15)
            self.shunt += s * c / (1 + s * c * rng.choice([0, 10, 25]))
        if "overdone" in flaws:
            self.shunt -= s * each(2e-15, 10e-15)
        self.inductance = each(5e-12, 40e-12) * rng.choice([1, 1, -0.3]) * ("leads" in flaws)
        self.inductance += self.inductance[0, 0] * rng.uniform(0, 0.25) * (n == 2)
        self.resistance = each(0.3, 2.0) * ("contact" in flaws)
        self.series += s * self.inductance + self.resistance

        x = (self.freq / self.top)[:, None]
        self.tracking, self.leak, self.match = np.ones((len(s), n), dtype=complex), 0 * x, 0 * x
        if "delay" in flaws:
            self.tracking *= np.exp(-s[:, 0] * np.diag(each(0.1e-12, 0.6e-12)) * rng.choice([-1, 1], n))
        if "drift" in flaws:
            self.tracking *= 1 + spread(rng, 1e-3, 5e-3) * rng.standard_normal(n) * x ** rng.choice([0, 0.5, 1])
        if "ripple" in flaws:
            size, turns = spread(rng, 1e-3, 5e-3), spread(rng, 1.5, 12)

            def wave():
                return size * np.exp(2j * np.pi * (turns * rng.uniform(0.8, 1.2, n) * x + rng.random(n)))

            if rng.random() < 0.5:
                self.leak, self.match = wave(), wave()
            else:
                self.tracking *= 1 + wave()

    def scattering(self, y):
        one = np.eye(self.ports)
        y = y @ inv(one + self.series @ y) + self.shunt
        s = (one - 50 * y) @ inv(one + 50 * y)
        s = s @ inv(one - self.match[..., None] * s) * self.tracking[:, :, None] * self.tracking[:, None, :]
        s = s + self.leak[..., None] * one
        s += self.noise * (self.rng.standard_normal(s.shape) + 1j * self.rng.standard_normal(s.shape))
        for at in self.rng.choice(len(s), self.rng.integers(1, 4)) if "spikes" in self.flaws else ():
            hit = self.rng.random(one.shape) < 0.6
            s[at] += hit * spread(self.rng, 0.02, 0.5) * np.exp(2j * np.pi * self.rng.random(one.shape))
        return s

    def measure(self, admittances, **dc):
        s = np.concatenate([self.scattering(y) for y in admittances])
        columns = {"freq": np.tile(self.freq, len(admittances)), "s": s}
        columns |= {name: np.repeat(values, len(self.freq)) for name, values in dc.items()}
        return Dataset(columns, sweeps=("freq", *(name for name in dc if name[0] == "v")), name="dut")
