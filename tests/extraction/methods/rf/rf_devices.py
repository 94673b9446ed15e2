"""S-parameters of transistors that ngspice simulates, and the measured HBTs."""

import json

import numpy as np

from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

JUNCTIONS = {"be": (60e-15, 0.85, 0.35), "bc": (15e-15, 0.7, 0.4), "cs": (25e-15, 0.6, 0.3)}
CARD = (
    "is=1e-17 bf=200 ikf=30m vaf=60 rb=30 re=1 rc=3 tf=4p xtf=10 itf=40m "
    "cje={} vje={} mje={} cjc={} vjc={} mjc={} cjs={} vjs={} mjs={}"
).format(*(value for junction in JUNCTIONS.values() for value in junction))


def admittances(first, second, sweep, model=f"npn {CARD}"):
    """(freq, Y shaped (biases, frequencies, 2, 2)), from two copies of the device per bias."""
    lines = [f".model dut {model}"]
    for k, (a, b) in enumerate(zip(first, second, strict=True)):
        for port in (0, 1):
            n = f"{k}_{port}"
            lines += [f"v0_{n} a{n} 0 dc {a:.9f} ac {1 - port}", f"v1_{n} b{n} 0 dc {b:.9f} ac {port}"]
            lines.append(f"m{n} b{n} a{n} 0 0 dut w=20u l=0.5u" if "mos" in model else f"q{n} b{n} a{n} 0 0 dut")
    (ac,) = simulate("Y\n" + "\n".join(lines) + f"\n.ac {sweep}\n.end\n")
    y = [[[-ac[f"i(v{i}_{k}_{j})"] for j in (0, 1)] for i in (0, 1)] for k in range(len(first))]
    return ac["frequency"].real, np.moveaxis(np.array(y), -1, 1)


def network(freq, y, noise=0.0, seed=0, **dc):
    s = np.linalg.solve(np.eye(2) + 50 * y, np.eye(2) - 50 * y).reshape(-1, 2, 2)
    rng = np.random.default_rng(seed)
    s = s + noise * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))
    columns = {"freq": np.tile(freq, len(y)), "s": s} | {k: np.repeat(v, len(freq)) for k, v in dc.items()}
    return Dataset(columns, sweeps=("freq", *(k for k in dc if k[0] == "v")), name="dut")


def one_bias_files(data):
    return [data.select(curve).replace(sweeps=("freq",)) for curve in data.curves()]


def reference(shared_data, section):
    return json.loads((shared_data / "reference.json").read_text())[section]


def dummies(path):
    return {role: next(path.parent.glob(f"dummy_{role}_*.mdm")) for role in ("open", "short")}
