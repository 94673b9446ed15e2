"""Random SOI transistors, and their sweeps as ngspice computes them from a card written here, not by the product."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

OPTIONS = ".options reltol=1e-8 abstol=1e-20 vntol=1e-10 gmin=1e-20"


@dataclass
class Transistor:
    """`leads` are resistors in the drain, the source and the body. A `breakdown` voltage adds Miller's avalanche.

    `thermal` is the thermal resistance times the width, in K m/W.
    """

    parameters: dict
    polarity: str = "n"
    temp: float = 27.0
    tsi: float = 1e-7
    width: float = 10e-6
    extra: str = ""
    card: str = ""
    options: str = OPTIONS
    tnom: float | None = None
    leads: tuple = (0.0, 0.0, 0.0)
    breakdown: float = 0.0
    thermal: float = 0.0

    def model(self):
        words = " ".join(f"{k.lower()}={v!r}" for k, v in self.parameters.items())
        words = " ".join([*(f"{k.lower()}=0" for k in ("RBODY", "RBSH") if k not in self.parameters), words])
        tnom = self.temp if self.tnom is None else self.tnom
        return self.card or (
            f".model dut {self.polarity}mos level=10 soimod=0 tnom={tnom} tsi={self.tsi}\n+ {words} {self.extra}\n"
        )

    def sweep(self, length, swept, span, curves):
        """One transistor per curve. Biases are those of an n device: a voltage, ("vs", offset), or the current "ib"."""
        if self.thermal:
            return self._heated(length, swept, span, curves)
        sign = 1 if self.polarity == "n" else -1
        lines = ["sweep", self.model(), self.options, f".temp {self.temp}", "vx x 0 0"]
        for k, biases in enumerate(curves):
            lines += self._wired(k, length, sign)
            for t in "dgsb":
                bias = (swept, 0) if f"v{t}" == swept else biases.get(f"v{t}", 0)
                follows, offset = ("x", bias[1]) if isinstance(bias, tuple) else ("0", bias)
                if t == "b" and "ib" in biases:
                    lines += [f"i{k} 0 f{k} {sign * biases['ib']}", f"vb{k} b{k} f{k} 0"]
                else:
                    lines += [f"v{t}{k} {t}{k} {follows} {sign * offset}"]
        lines += [".dc vx " + " ".join(str(sign * v) for v in span), ".end"]
        (out,) = simulate("\n".join(lines))
        columns = {f"v{t}": np.concatenate([out[f"v({t}{k})"] for k in range(len(curves))]).round(9) for t in "dgsb"}
        columns |= {f"i{t}": -np.concatenate([out[f"i(v{t}{k})"] for k in range(len(curves))]) for t in "db"}
        meta = {"W": self.width, "L": length, "TSI": self.tsi, "TEMP": self.temp, "TYPE": self.polarity}
        return Dataset(columns, meta=meta, name=f"{swept} sweep at {length * 1e6:g} um")

    def _heated(self, *sweep):
        """BSIMSOI's own self-heating ignores the bipolar current, so this interpolates between three temperatures."""
        rises, tnom = np.array([0.0, 25.0, 80.0]), self.temp if self.tnom is None else self.tnom
        runs = [replace(self, thermal=0.0, temp=self.temp + rise, tnom=tnom).sweep(*sweep) for rise in rises]
        cold, found = runs[0], {name: runs[0][name] for name in ("id", "ib")}
        logs = {name: np.log([np.abs(run[name]) + 1e-30 for run in runs]) for name in found}
        laws = {name: np.polyfit(rises, each - each[0], 2) for name, each in logs.items()}
        for _ in range(50):
            power = found["id"] * (cold["vd"] - cold["vs"]) + found["ib"] * (cold["vb"] - cold["vs"])
            rise = np.clip(self.thermal / self.width * power, 0, rises[-1])
            found = {name: cold[name] * np.exp(np.polyval(law, rise)) for name, law in laws.items()}
        return cold.with_columns(found)

    def _wired(self, k, length, sign):
        lines, nodes = [], {t: f"{t}{k}" for t in "dsb"}
        for t, ohms in zip("dsb", self.leads, strict=True):
            if ohms:
                lines.append(f"r{t}{k} {nodes[t]} {t}in{k} {ohms}")
                nodes[t] = f"{t}in{k}"
        if self.breakdown:
            drain, nodes["d"] = nodes["d"], f"dc{k}"
            share = f"pow(max({sign} * v({drain}, {nodes['b']}), 0) / {self.breakdown}, 5)"
            lines += [f"vc{k} {drain} dc{k} 0", f"ba{k} {drain} {nodes['b']} i = i(vc{k}) * {share}"]
        return [*lines, f"m{k} {nodes['d']} g{k} {nodes['s']} 0 {nodes['b']} dut w={self.width} l={length}"]

    def int_bjt(self, length, vgs=(-1.0,), top=1.0):
        return self.sweep(length, "vs", (0, -top, -0.02), [{"vg": ("vs", v)} for v in vgs])

    def gummel(self, length, vd=0.5, vg=-1.0):
        return self.sweep(length, "vb", (0, 1.0, 0.02), [{"vd": vd, "vg": vg}])

    def ic_vce(self, length, vb=(0.7, 0.8), ib=(), vg=-1.0):
        steps = [{"ib": i} for i in ib] or [{"vb": v} for v in vb]
        return self.sweep(length, "vd", (0, 2.0, 0.05), [step | {"vg": vg} for step in steps])


def random_transistor(seed):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    temp, ideality = float(rng.choice([27, 27, 0, 85])), rng.uniform(1.0, 1.2)
    parameters = {
        "ISBJT": spread(2e-7, 1e-4),
        "NBJT": rng.uniform(0.5, 2.0),
        "VABJT": spread(3, 30),
        "AELY": spread(5e6, 5e7),
        "AHLI": float(np.exp(-rng.uniform(0.72, 0.95) / (ideality * 8.617e-5 * (temp + 273.15)))),
        "NDIODE": ideality,
        "ISDIF": spread(1e-8, 1e-5) * int(rng.random() < 0.8),
        "ISREC": spread(1e-5, 1e-1) * int(rng.random() < 0.7),
        "NRECF0": rng.uniform(1.6, 2.6),
        "LN": spread(0.6e-6, 5e-6),
    }
    return Transistor(parameters, str(rng.choice(["n", "p"])), temp, spread(4e-8, 2e-7), spread(2e-6, 5e-5))


def noisy(datasets, seed, relative=1e-3, floor=0.0):
    rng = np.random.default_rng(seed)
    return [
        d.with_columns(
            {k: d[k] * rng.normal(1, relative, len(d)) + rng.normal(0, floor, len(d)) for k in ("id", "ib") if k in d}
        )
        for d in datasets
    ]
