"""Random level 3 processes, swept by ngspice on four sizes and saved as plain tables."""

import numpy as np

from workbench.models.engines.ngspice import simulate
from workbench.models.spice.card import model_card


def random_process(seed):
    """(card, polarity, supply, sizes). Some cards state GAMMA and PHI, and some lack series resistance."""
    rng = np.random.default_rng(seed)
    draw, polarity = rng.uniform, -1 if seed % 2 else 1
    supply, short = ((5.0, 1.2e-6), (3.3, 0.6e-6), (2.5, 0.5e-6), (1.8, 0.35e-6), (12.0, 3e-6))[seed % 5]
    card = {
        "TOX": supply * draw(2.2e-9, 5e-9),
        "VTO": polarity * draw(0.35, 0.6) * (supply / 1.8) ** 0.5,
        "UO": draw(300, 700) if polarity > 0 else draw(100, 260),
        "THETA": draw(0.1, 0.6) / supply,
        "NSUB": 10 ** draw(16.3, 17.5) * 1.8 / supply,
        "LD": short * draw(0.02, 0.15),
        "WD": short * draw(0, 0.2),
        "XJ": short * draw(0.1, 0.5),
        "DELTA": draw(0, 1.5),
        "VMAX": draw(8e4, 3e5),
        "KAPPA": draw(0.05, 1),
        "ETA": draw(0.005, 0.15) * min(short / 1e-6, 1) ** 2,
        "NFS": 10 ** draw(11, 12.2),
    }
    if rng.random() < 0.7:
        card["RS"] = card["RD"] = draw(2, 60)
    if rng.random() < 0.4:
        card |= {"GAMMA": draw(0.3, 0.9), "PHI": draw(0.6, 0.9)}
    wide, narrow = short * draw(15, 40), short * draw(1.5, 3)
    return card, polarity, supply, [(wide, wide), (wide, short), (narrow, wide), (narrow, short)]


def swept(text, polarity, supply, w, length, options=""):
    """The rows (vg, vd, vb, id) of gate sweeps and of output curves."""
    transfer = [((0, supply / 50), (vd, 0), vb) for vd in (0.1, supply) for vb in (0, -supply / 4, -supply / 2)]
    output = [((supply * k / 5, 0), (0, supply / 50), 0) for k in (2, 3, 4, 5)]
    lines = ["sweeps", text, options, "vx x 0 0"]
    for k, (gate, drain, body) in enumerate(transfer + output):
        lines += [
            f"bg{k} g{k} 0 v={polarity}*({gate[0]}+{gate[1]}*v(x))",
            f"bd{k} e{k} 0 v={polarity}*({drain[0]}+{drain[1]}*v(x))",
            f"vd{k} e{k} d{k} 0",
            f"vb{k} b{k} 0 {polarity * body}",
            f"m{k} d{k} g{k} 0 b{k} dut w={w} l={length}",
        ]
    found = simulate("\n".join([*lines, ".dc vx 0 50 1", ".end", ""]))[0]
    curves = [
        np.column_stack([found[f"v(g{k})"], found[f"v(e{k})"], found[f"v(b{k})"], found[f"i(vd{k})"]])
        for k in range(len(transfer + output))
    ]
    return {"idvg": np.vstack(curves[: len(transfer)]), "idvd": np.vstack(curves[len(transfer) :])}


def write_sweeps(folder, card, polarity, supply, sizes, options=".options reltol=1e-6"):
    """Two files per size; returns their paths."""
    text, paths = model_card("nmos" if polarity > 0 else "pmos", {"LEVEL": 3} | card), []
    for k, (w, length) in enumerate(sizes):
        for name, rows in swept(text, polarity, supply, w, length, options).items():
            paths.append(folder / f"device{k}_{name}.csv")
            head = f"# W = {w}\n# L = {length}\n# TYPE = {'n' if polarity > 0 else 'p'}\nvg,vd,vb,id"
            np.savetxt(paths[-1], rows.round(18), "%.9g", ",", header=head, comments="")
    return paths
