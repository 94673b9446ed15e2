"""Jang's LDMOS circuit with random elements, solved by ngspice."""

import numpy as np

from workbench.models.engines.ngspice import simulate

RANGES = {
    "RG": (2, 10),
    "RS": (1, 3),
    "RD": (3, 20),
    "CGS": (0.4e-12, 1.5e-12),
    "RI": (2, 6),
    "CGD": (30e-15, 100e-15),
    "CDS": (0.1e-12, 0.5e-12),
    "GM": (0.02, 0.1),
    "TAU": (1e-12, 5e-12),
    "RDS": (300, 3000),
}
CIRCUIT = """.subckt dut d g s
r1 g 1 {RG}
r2 d 2 {RD}
r3 s 3 {RS}
c1 1 4 {CGS}
r4 4 3 {RI}
c2 1 2 {CGD}
c3 2 3 {CDS}
r5 2 3 {RDS}
g1 0 5 1 4 2
r6 5 0 1
t1 5 0 6 0 z0=1 td={TAU}
r7 6 0 1
g2 2 3 6 0 {GM}
.ends
"""


def random_elements(seed):
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(*span) for name, span in RANGES.items()}


def switched_off(elements):
    """Figure 9.12: no channel, and the largest CDS."""
    return elements | {"GM": 0, "RI": 1e-6, "RDS": 1e12, "CDS": 2 * elements["CDS"], "CGD": 3 * elements["CGD"]}


def solve_card(card, points=196):
    """(freq, Y shaped (1, frequencies, 2, 2)) of a subcircuit with the pins d g s, from 0.5 to 20 GHz."""
    bench = "".join(f"v0{k} g{k} 0 ac {1 - k}\nv1{k} d{k} 0 ac {k}\nx{k} d{k} g{k} 0 dut\n" for k in (0, 1))
    (ac,) = simulate(f"Y\n{card}\n{bench}.ac lin {points} 0.5e9 20e9\n.end\n")
    y = np.array([[-ac[f"i(v{i}{k})"] for k in (0, 1)] for i in (0, 1)])
    return ac["frequency"].real, np.moveaxis(y, -1, 0)[None]


def solve(elements):
    return solve_card(CIRCUIT.format(**elements))
