"""A MOSFET at Vds = 0 as an RC ladder with random elements, solved by ngspice."""

import numpy as np
import pytest

from workbench.extraction import extract
from workbench.extraction.core.result import Status
from workbench.models.engines.ngspice import simulate
from workbench.rf.twoport import y_to_s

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


def cold(data, **settings):
    return extract("cold-fet", [data], {"bare": True, **settings})


def codes(result):
    return {notice.code for notice in result.warnings}


def assert_recovered(result, true, resistance=0.02, inductance=0.05):
    for name in NAMES:
        tolerance = resistance if name[0] == "R" else inductance
        assert result.parameters[name].value == pytest.approx(true[name], rel=tolerance, abs=0), name
        assert result.parameters[name].status is Status.OK, name


def assert_doubted(result):
    assert all(result.parameters[name].status is not Status.OK for name in NAMES)


def assert_card_is_rebuilt(result):
    body = [line for line in result.card.splitlines() if line[0] not in "*."]
    smith = next(plot for plot in result.plots if plot.chart == "smith")
    ours = np.array([line.x + 1j * line.y for line in smith.series if line.kind == "model"])
    assert abs(y_to_s(solved([body])[1][0]).reshape(-1, 4).T - ours).max() < 1e-4
