"""A MOSFET that is smooth and symmetric: its data from numpy, and its card as a behavioural source with any flaw."""

import numpy as np

from workbench.data import Dataset

SIZES = ((10e-6, 10e-6), (10e-6, 2e-6), (10e-6, 1e-6), (1e-6, 1e-6))
_CHANNEL = "soft(pinch-v({})+v(b))**2"


def card(factor="1", added="0", vt="0.5", more=""):
    """The current is multiplied by `factor`, and `added` flows beside it."""
    ends = (_CHANNEL.format(end).replace("pinch", f"(v(g)-v(b)-({vt}))/1.25") for end in "sd")
    return (
        f".subckt nch d g s b w=1u l=1u\n{more}\n.func soft(x) {{0.052*ln(1+exp(x/0.052))}}\n"
        f"b1 d s i=(1e-4*w/l*({'-'.join(ends)})*(1+0.01*v(d,s)*v(d,s))*({factor})+({added}))\n.ends\n"
    )


def current(vg, vd, vb, w, length, vt=0.5):
    forward, reverse = ((0.052 * np.logaddexp(0, ((vg - vb - vt) / 1.25 - v + vb) / 0.052)) ** 2 for v in (0, vd))
    return 1e-4 * w / length * (forward - reverse) * (1 + 0.01 * vd**2)


def measured(sizes=SIZES, temps=(27.0,), change=lambda vg, vd, w, length, temp: 1.0, sign=1, **keys):
    """Id-Vg and Id-Vd up to 2 V, with 0.05 % and 0.2 pA of noise. `change` multiplies the currents."""
    rng, ramp, found = np.random.default_rng(0), np.linspace(0, 2, 41), []
    transfer = [(ramp, vd, vb) for vd in (0.05, 2.0) for vb in (0.0, -1.0)]
    for (w, length), temp in ((size, temp) for size in sizes for temp in temps):
        for swept, biases in {"vg": transfer, "vd": [(vg, ramp, 0.0) for vg in (1.0, 1.5, 2.0)]}.items():
            vg, vd, vb = np.hstack([np.broadcast_arrays(*curve) for curve in biases])
            amps = current(vg, vd, vb, w, length, **keys) * change(vg, vd, w, length, temp)
            amps = amps * rng.normal(1, 5e-4, len(vg)) + rng.normal(0, 2e-13, len(vg))
            columns = {name: sign * values for name, values in {"vg": vg, "vd": vd, "vb": vb, "id": amps}.items()}
            meta = {"W": w, "L": length, "TYPE": "n" if sign > 0 else "p", "TEMP": temp}
            curve, name = np.repeat(range(len(biases)), len(ramp)), f"w{1e6 * w:g}_l{1e6 * length:g}_{temp:g}_id{swept}"
            found.append(Dataset(columns, meta=meta, sweeps=(swept,), curve=curve, name=name))
    return found
