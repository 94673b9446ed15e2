"""A virtual HBT of any size, measured in ngspice with a bench's noise: Gummel plots, output curves and S-parameters."""

import numpy as np

from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

FREQ = np.linspace(2e9, 50e9, 13)


def vbic_card(nx=4, le=2.0):
    """The laws are a layout's, and not the product's: areas with edges, fixed parts and a power law for the heat."""
    area, edge = nx * (le + 0.15) / 8.6, nx * (le + 0.6) / 10.4
    island = (nx + 0.6) * (le + 1.2) / 14.72
    substrate = 0.4 * island + 0.6 * (1.5 * nx + le + 4) / 12  # its floor and its walls
    # fmt: off
    return {
        "LEVEL": 4, "IS": 1e-16 * area, "NF": 1.01, "IBEI": 2.5e-19 * edge, "NEI": 1.02, "IBEN": 2e-15 * edge,
        "IBCI": 1e-18 * island, "VEF": 80, "VER": 8, "IKF": 0.06 * area,
        "RE": 0.1 + 2.9 / area, "RBX": 0.3 + 4.7 / edge, "RBI": 14 / area, "RCX": 6 / island, "RCI": 4 / area,
        "CJE": 1.6e-14 * area + 4e-15 * edge, "PE": 0.9, "ME": 0.2, "CJC": 4e-15 * area, "CJEP": 9e-15 * island,
        "PC": 0.7, "MC": 0.25, "CJCP": 7e-15 * substrate, "PS": 0.6, "MS": 0.3, "RS": 60 / substrate,
        "TF": 6e-13, "XTF": 6, "ITF": 0.12 * area, "VTF": 3, "RTH": 1000 / area**0.85, "CTH": 1e-8,
    }
    # fmt: on


def card_text(card):
    """Return the card, and a subcircuit `dut` that gives it a thermal node if it needs one."""
    words = " ".join(f"{name}={value:.8g}" for name, value in card.items() if value)
    heated = card.get("RTH") and card["LEVEL"] == 4
    body = "q1 c b e s t m\nrt t 0 1e15" if heated else "q1 c b e s m"
    return f".model m npn {words}\n.subckt dut c b e s\n{body}\n.ends\n"


def _run(text, vb, vc, ports="b", instance="dut"):
    lines = ["bench", text, ".options reltol=1e-6 gmin=1e-15 itl1=500"]
    for k, (base, collector) in enumerate(zip(vb, vc, strict=True)):
        for port in ports:
            lines += [
                f"v{t}{port}{k} {t}{port}{k} 0 dc {v} ac {int(t == port)}" for t, v in (("b", base), ("c", collector))
            ]
            lines.append(f"x{port}{k} c{port}{k} b{port}{k} 0 0 {instance}")
    sweep = [f".ac lin {len(FREQ)} {FREQ[0]} {FREQ[-1]}"] * (len(ports) > 1)
    plots = {"frequency" in plot: plot for plot in simulate("\n".join([*lines, ".op", *sweep, ".end\n"]))}

    def into(terminal, port, ac):
        return -np.array([plots[ac][f"i(v{terminal}{port}{k})"] for k in range(len(vb))])

    found = {f"i{terminal}": into(terminal, "b", False)[:, 0] for terminal in "bc"}
    if sweep:
        found["y"] = np.moveaxis([[into(t, port, True) for port in "bc"] for t in "bc"], (0, 1), (2, 3))
    return found


def measure(text, seed=0, rf=True, noise=1.0, **facts):
    """The files of one transistor. Currents have 0.2 % and 1 pA of noise, and S has 3e-4, each times `noise`."""
    rng, meta = np.random.default_rng(seed), {"TEMP": 27.0, **facts}

    def noisy(found):
        return {
            n: found[n] * rng.normal(1, 2e-3 * noise, len(found[n])) + rng.normal(0, 1e-12 * noise, len(found[n]))
            for n in ("ib", "ic")
        }

    def currents(name, sweeps, vb, vc):
        return Dataset({"vb": vb, "vc": vc, **noisy(_run(text, vb, vc))}, sweeps=sweeps, meta=meta, name=name)

    def network(name, swept, vb, vc):
        found = _run(text, vb, vc, "bc")
        s = 2 * np.linalg.inv(np.eye(2) + 50 * found["y"].reshape(-1, 2, 2)) - np.eye(2)
        s += 3e-4 * noise * (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape))
        columns = {key: np.repeat(values, len(FREQ)) for key, values in {"vb": vb, "vc": vc, **noisy(found)}.items()}
        columns |= {"freq": np.tile(FREQ, len(vb)), "s": s}
        return Dataset(columns, sweeps=("freq", swept), meta=meta | {"DEEMBEDDED": "open-short"}, name=name)

    drive, across = np.arange(0.5, 0.97, 0.02), np.array([0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 0.85, 1.0, 1.15, 1.3, 1.6])
    steps = np.array([0.75, 0.82, 0.88, 0.92])
    files = [
        currents("gummel", ("vb",), drive, drive),
        currents("output", ("vc", "vb"), np.repeat(steps, len(across)), np.tile(across, len(steps))),
    ]
    if rf:
        cold, hot = np.linspace(-1.5, 0.4, 9), np.arange(0.74, 0.99, 0.015)
        files += [network("cold_vb", "vb", cold, 0 * cold), network("cold_vc", "vc", 0 * cold, -cold)]
        files.append(network("hot", "vb", hot, hot + 0.3))
    return files
