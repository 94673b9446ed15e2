"""Random level 2 and BSIM2 processes, as (card, polarity, supply, sizes)."""

import numpy as np

from tests.extraction.cards.mos.level3_sweeps import random_process


def level2_process(seed):
    card, polarity, supply, sizes = random_process(seed)
    draw = np.random.default_rng(seed + 1000).uniform
    card = {name: value for name, value in card.items() if name not in ("THETA", "WD", "KAPPA", "ETA")}
    card |= {"LEVEL": 2, "UCRIT": draw(2e3, 2e5), "UEXP": draw(0.05, 0.25), "NEFF": draw(1, 10)}
    return card | {"VMAX": draw(5e4, 1.2e5)}, polarity, supply, sizes


def bsim2_process(seed):
    base, polarity, supply, sizes = random_process(seed)
    draw, short = np.random.default_rng(seed + 2000).uniform, 1e6 * sizes[1][1]
    k1, mobility = draw(0.4, 0.9), base["UO"]
    card = {"LEVEL": 5, "TOX": 1e6 * base["TOX"], "VDD": supply, "VGG": supply, "VBB": -supply / 2}
    card |= {"VFB": abs(base["VTO"]) - 0.75 - k1 * 0.75**0.5, "K1": k1, "K2": draw(0, 0.03)}
    card |= {"DL": 2e6 * base["LD"], "DW": 2e6 * base["WD"], "LVFB": draw(-0.08, 0) * short}
    card |= {"WK1": draw(0, 0.1) * short, "LK1": draw(-0.08, 0) * short, "LETA0": draw(0.01, 0.04) * short / supply}
    card |= {"MU0": mobility, "MUS0": mobility * draw(1.03, 1.1), "LMUS0": mobility * short * draw(0.05, 0.2)}
    card |= {"MU20": draw(0.8, 2.5), "MU30": mobility / supply * 0.01, "LMU30": mobility / supply * short * 0.05}
    card |= {"UA0": base["THETA"], "UB0": draw(0, 0.2) / supply**2, "LUA0": draw(0, 0.3) * short / supply}
    card |= {"U10": 0.01, "LU10": draw(0.5, 2) * short / supply, "N0": draw(1.1, 1.4), "NB": draw(0.1, 0.4)}
    return card | {"VOF0": draw(0.5, 1.5)}, polarity, supply, sizes
