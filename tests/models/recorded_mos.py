"""Drain currents of random MOS cards by ngspice, kept so that the numpy models can be tested without it.

    python -m tests.models.recorded_mos

rewrites the recordings of levels 1 and 4. Another level needs only a function that draws a card, for `record`.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

FOLDER = Path(__file__).with_name("recorded")


@dataclass(frozen=True)
class Case:
    """One card and one device. Biases and currents have the signs of an n device; the card has its own."""

    card: dict
    polarity: int
    w: float
    l: float
    m: int
    temp: float
    vgs: list
    vds: list
    vbs: list
    id: list


def rounded(value, digits=4):
    return float(f"{value:.{digits}g}")


def random_case(draw_card, seed, points=24):
    """`draw_card(rng, polarity)` must suit W and L from 1 µm. Some points are reversed, some forward-biased."""
    rng = np.random.default_rng(seed)
    polarity = -1 if seed % 2 else 1
    card = {name: rounded(value) for name, value in draw_card(rng, polarity).items()}
    width, length = (rounded(1e-6 * 10 ** rng.uniform(0, 1.5)) for _ in range(2))
    vgs = np.where(rng.random(points) < 0.4, rng.uniform(0, 1.5, points), rng.uniform(0, 5, points))
    vds = np.where(rng.random(points) < 0.3, rng.uniform(0, 0.2, points), rng.uniform(0, 6, points))
    vbs = rng.choice([0, 1, 1, -0.15], points) * rng.uniform(-3, 0, points)
    biases = np.where(rng.random(points) < 0.25, [vgs - vds, -vds, vbs - vds], [vgs, vds, vbs])
    temp = float(rng.choice([27, round(rng.uniform(-40, 125))]))
    return Case(card, polarity, width, length, int(rng.choice([1, 1, 3])), temp, *biases.round(3).tolist(), [])


def run(level, case):
    """The case with ngspice's currents: one transistor per point, and next to no GMIN."""
    sign = case.polarity
    lines = ["points", model_card("nmos" if sign > 0 else "pmos", {"LEVEL": level, **case.card})]
    for k, biases in enumerate(zip(case.vgs, case.vds, case.vbs, strict=True)):
        lines += [f"v{node}{k} {node}{k} 0 {sign * v}" for node, v in zip("gdb", biases, strict=True)]
        lines.append(f"m{k} d{k} g{k} 0 b{k} dut w={case.w} l={case.l} m={case.m}")
    lines += [f".options gmin=1e-25 reltol=1e-7 abstol=1e-16 vntol=1e-10 itl1=500 temp={case.temp}", ".op", ".end\n"]
    (found,) = simulate("\n".join(lines))
    return replace(case, id=[rounded(-sign * found[f"i(vd{k})"][0], 8) for k in range(len(case.vgs))])


def record(name, level, draw_card, count=24):
    FOLDER.mkdir(exist_ok=True)
    cases = (asdict(run(level, random_case(draw_card, seed))) for seed in range(count))
    lines = ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases)
    (FOLDER / f"{name}.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")


def recorded(name):
    return [Case(**case) for case in json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))]


def worst_error(case, current):
    """The largest error of `current`, relative to ngspice's current or to 1 pA if that is more."""
    return float(np.max(np.abs(current - np.array(case.id)) / np.maximum(np.abs(case.id), 1e-12)))


def mos1_card(rng, polarity):
    """Each group of parameters is left out at times, so that SPICE's defaults and derived values are tested too."""
    u = rng.uniform
    groups = [
        (0.7, {"VTO": polarity * u(-0.2, 1.2)}),
        (0.5, {"KP": u(1e-5, 3e-4)}),
        (0.7, {"GAMMA": u(0, 1)}),
        (0.7, {"PHI": u(0.5, 1)}),
        (0.8, {"LAMBDA": u(0, 0.1), "LD": u(-1e-7, 2e-7)}),
        (0.7, {"TOX": u(4e-9, 5e-8)}),
        (0.6, {"UO": u(100, 700)}),
        (0.5, {"NSUB": 10 ** u(15, 17.5)}),
        (0.4, {"NSS": u(0, 1e11), "TPG": rng.integers(-1, 2)}),
        (0.3, {"RD": u(50, 300), "RS": u(50, 300)}),
        (0.3, {"RSH": u(50, 200)}),
        (0.4, {"IS": 10 ** u(-16, -13), "TNOM": u(0, 60)}),
    ]
    return {name: value for chance, group in groups if rng.random() < chance for name, value in group.items()}


def bsim1_card(rng, polarity):
    u = rng.uniform
    spans = {
        **{"VFB": (-1, -0.4), "PHI": (0.6, 0.9), "K1": (0.3, 1), "K2": (-0.02, 0.1), "ETA": (-0.005, 0.04)},
        **{"X2E": (-3e-3, 3e-3), "X3E": (-2e-3, 2e-3), "X2MZ": (-10, 10), "X2MS": (-10, 10), "X3MS": (-2, 15)},
        **{"U0": (0, 0.15), "X2U0": (-5e-3, 5e-3), "U1": (0, 0.5), "X2U1": (-0.02, 0.02), "X3U1": (-0.02, 0.02)},
        **{"N0": (1, 2), "NB": (-0.05, 0.1), "ND": (-0.02, 0.05)},
    }
    card = {"MUZ": u(150, 650), "TOX": u(0.005, 0.04), "VDD": u(2.5, 5), "DL": u(-0.1, 0.4), "DW": u(-0.1, 0.4)}
    spans["MUS"] = (card["MUZ"], 1.3 * card["MUZ"])
    for name, (low, high) in spans.items():
        card |= {name: u(low, high)} | {prefix + name: 0.15 * (high - low) * u(-1, 1) for prefix in "LW"}
    if rng.random() < 0.15:
        card["N0"] = 250  # switches the subthreshold current off
    return card | ({"RSH": u(50, 200)} if rng.random() < 0.3 else {})


if __name__ == "__main__":
    record("mos1", 1, mos1_card)
    record("bsim1", 4, bsim1_card)
