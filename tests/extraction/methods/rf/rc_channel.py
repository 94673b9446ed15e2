"""A MOSFET at Vds = 0 as an RC ladder with random elements, solved by ngspice."""

import numpy as np

from workbench.models.engines.ngspice import simulate

NAMES = ("RG", "RS", "RD", "LG", "LS", "LD")
VGS = np.array([0.7, 0.8, 0.9, 1.0, 1.2, 1.4, 1.6, 1.8])
SECTIONS = 60


def solved(bodies, points=100):
    """(freq, Y) of subcircuits with the pins d g s, each given by its inner lines."""
    lines = []
    for k, body in enumerate(bodies):
        lines += [f".subckt dut{k} d g s", *body, ".ends"]
        for port in (0, 1):
            n = f"{k}_{port}"
            lines += [f"v0_{n} a{n} 0 dc 0 ac {1 - port}", f"v1_{n} b{n} 0 dc 0 ac {port}", f"x{n} b{n} a{n} 0 dut{k}"]
    (ac,) = simulate("Y\n" + "\n".join(lines) + f"\n.ac lin {points} 0.5g 20g\n.end\n")
    y = [[[-ac[f"i(v{i}_{k}_{j})"] for j in (0, 1)] for i in (0, 1)] for k in range(len(bodies))]
    return ac["frequency"].real, np.moveaxis(np.array(y), -1, 1)


def random_elements(seed):
    rng = np.random.default_rng(seed)
    ranges = {"RG": (2, 10), "RS": (1, 5), "RD": (2, 8), "LG": (20e-12, 60e-12), "LS": (5e-12, 20e-12)}
    ranges |= {"LD": (20e-12, 60e-12), "K": (8, 30), "C": (100e-15, 400e-15), "COV": (10e-15, 40e-15)}
    return {name: rng.uniform(*ends) for name, ends in (ranges | {"CJ": (30e-15, 100e-15)}).items()}


def leads(e):
    return [f"{a}{p} {b} {e[a + p.upper()]}" for p in "gds" for a, b in (("L", f"{p} {p}x"), ("R", f"{p}x {p}i"))]


def channel(e, body=None, theta=0.0, power=1.0, more=()):
    """`body` is the node at which the junctions end; without it there are no junctions and no overlaps."""
    nodes, bodies = ["si", *(f"n{k}" for k in range(1, SECTIONS)), "di"], []
    for over in VGS - 0.45:
        r = e["K"] * (1 + theta * over) / over**power
        lines = leads(e) + [f"R{k} {nodes[k]} {nodes[k + 1]} {r / SECTIONS}" for k in range(SECTIONS)]
        lines += [f"C{k} gi {n} {e['C'] / SECTIONS / (2 if n[0] != 'n' else 1)}" for k, n in enumerate(nodes)]
        if body:
            lines += [f"Co{n} gi {n} {e['COV']}" for n in ("si", "di")]
            lines += [f"Cj{n} {n} {body} {e['CJ']}" for n in ("si", "di") if n != body]
        bodies.append([*lines, *more])
    return solved(bodies)


def switched_off(e, more=()):
    return solved([[*leads(e), f"Cgs gi si {e['C'] / 2}", f"Cgd gi di {2 * e['COV']}", f"Cds di si {e['CJ']}", *more]])
