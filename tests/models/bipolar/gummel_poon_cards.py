"""Random Gummel-Poon cards, and what ngspice makes of them. Run this file to renew recorded/gummel_poon.json."""

import json
from pathlib import Path

import numpy as np

from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card

RECORD = Path(__file__).parent / "recorded" / "gummel_poon.json"
OPTIONS = ".options reltol=1e-8 abstol=1e-14 vntol=1e-10 gmin=1e-20 itl1=500"
# Vbe and Vce: cut off, active up to high injection, saturated and reverse
BIAS = np.array([(-1, 1), (0.3, 2), (0.6, 0.6), (0.75, 3), (0.9, 1.5), (1.1, 2), (0.85, 0.1), (0, -0.7), (-1, -1.9)])
FREQ = 2e9
# fmt: off
_RANGES = {
    "IS": (1e-17, 1e-15), "NF": (0.99, 1.04), "BF": (40, 300), "ISE": (1e-16, 1e-14), "NE": (1.4, 2.1),
    "NR": (0.99, 1.04), "BR": (0.5, 10), "ISC": (1e-15, 1e-13), "NC": (1.4, 2.1), "VAF": (20, 150), "VAR": (4, 30),
    "IKF": (3e-3, 5e-2), "IKR": (1e-3, 1e-2), "RE": (0.5, 5), "RB": (30, 200), "RC": (5, 50),
    "CJE": (2e-14, 2e-13), "VJE": (0.7, 1), "MJE": (0.25, 0.5), "CJC": (1e-14, 1e-13), "VJC": (0.55, 0.8),
    "MJC": (0.25, 0.5), "CJS": (2e-14, 1e-13), "VJS": (0.55, 0.7), "MJS": (0.2, 0.5), "TF": (5e-12, 5e-11),
    "XTF": (1, 10), "ITF": (1e-2, 1e-1), "VTF": (2, 10), "EG": (1.05, 1.2), "XTI": (2, 4.5), "XTB": (0.5, 2),
}
_EXTRAS = {
    "NKF": (0.4, 0.9), "RBM": (3, 25), "IRB": (1e-5, 1e-3), "XCJC": (0.2, 0.9), "FC": (0.4, 0.9), "PTF": (10, 50),
    "TR": (1e-10, 1e-8), "TNOM": (20, 35), "KF": (1e-14, 1e-12), "AF": (1, 1.5), "TRE1": (1e-4, 2e-3),
    "TRB1": (1e-4, 2e-3), "TRM1": (1e-4, 2e-3), "TRC2": (1e-6, 1e-5), "TIKF1": (1e-4, 2e-3), "TTF1": (1e-4, 2e-3),
}
# fmt: on


def random_card(seed, extras=False):
    """With `extras`, a random three quarters of all the parameters; otherwise all the usual ones."""
    rng = np.random.default_rng(seed)
    ranges = _RANGES | (_EXTRAS if extras else {})
    card = {name: float(f"{np.exp(rng.uniform(*np.log(limits))):.5g}") for name, limits in ranges.items()}
    card = {name: x for name, x in card.items() if not extras or name in ("IS", "RE", "RC") or rng.random() < 0.75}
    return {name: x for name, x in card.items() if name != "RBM" or "RB" in card}


def card_text(card, polarity):
    return model_card("npn" if polarity > 0 else "pnp", card | {"SUBS": 1})


def run(text, polarity, temp, vbe, vce, freq=None):
    """Ic, Ib and, at `freq`, the Y matrices, with the signs of an npn. Emitter and substrate are grounded."""
    ports = range(2 if freq else 1)
    lines = ["points", text, OPTIONS, f".temp {temp}", ".op", f".ac lin 1 {freq} {freq}" if freq else ""]
    for k, (b, c) in enumerate(zip(vbe, vce, strict=True)):
        for j in ports:
            n = f"{k}_{j}"
            lines += [f"vb{n} b{n} 0 {polarity * b} ac {1 - j}", f"vc{n} c{n} 0 {polarity * c} ac {j}"]
            lines += [f"q{n} c{n} b{n} 0 0 dut", f".save i(vb{n}) i(vc{n}) @q{n}[ib] @q{n}[ic]"]
    dc, *ac = sorted(simulate("\n".join([*lines, ".end\n"])), key=lambda vectors: "frequency" in vectors)
    points = range(len(vbe))
    # The sources' currents have lost all below 0.1 pA to rounding in the series resistances.
    found = {f"i{t}": np.array([polarity * dc[f"i(@q{k}_0[i{t}])"][0] for k in points]) for t in "cb"}
    if freq:
        found["y"] = np.array([[[-ac[0][f"i(v{t}{k}_{j})"][0] for j in ports] for t in "bc"] for k in points])
    return found


def case(seed):
    """The card, its polarity and the temperature. Six seeds in a row give each combination of the last two."""
    return random_card(seed, extras=True), (1, -1)[seed % 2], (-40.0, 27.0, 150.0)[seed % 3]


def reference(seed):
    card, polarity, temp = case(seed)
    found = run(card_text(card, polarity), polarity, temp, *BIAS.T, FREQ)
    columns = np.column_stack([found["ic"], found["ib"], found["y"].reshape(-1, 4).view(float)])
    return {"card": card, "temp": temp, "rows": [[float(f"{x:.8g}") for x in row] for row in columns]}


if __name__ == "__main__":
    RECORD.write_text("[\n" + ",\n".join(json.dumps(reference(seed)) for seed in range(12)) + "\n]\n")
