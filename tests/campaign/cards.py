"""The methods that fit a model card. ngspice solves each random transistor with its leads and leaks.

SQ3 has no simulator. Its devices are Gummel-Poon cards with ideal junctions, whose DC equations are the same.
"""

from functools import partial

import numpy as np

from tests.campaign.flaws import clipped, noisy, range_stepped, spiked
from tests.campaign.frame import Subject, Trial
from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

FLAWS = ("outliers", "compliance", "open-probe", "leads", "leakage", "offset", "range-step")
OPTIONS = ".options reltol=1e-7 abstol=1e-16 gmin=1e-18 itl1=500"
WITH_LEADS = ".options reltol=1e-5 abstol=1e-14 gmin=1e-16 itl1=500 itl2=500"


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def drawn(rng, ranges):
    return {name: between(rng, *limits) for name, limits in ranges.items()}


def model(kind, card):
    return f".model dut {kind} " + " ".join(f"{name}={value:.10g}" for name, value in card.items())


class Bench:
    """One bench for all of a device's files. Every reading has 0.1 % of noise, and 0.1 pA."""

    def __init__(self, rng, flaws):
        self.rng, self.flaws = rng, flaws
        self.lead = between(rng, 0.2, 1.5) if "leads" in flaws else 0.0
        self.leak = between(rng, 1e-11, 1e-9) if "leakage" in flaws else 0.0
        self.offset = between(rng, 2e-12, 1e-10) if "offset" in flaws else 0.0
        self.step = (10.0 ** rng.integers(-7, -3), 1 + rng.choice([-1, 1]) * between(rng, 0.005, 0.02))

    def sweep(self, card, device, terminals, curves, count):
        """Voltages and currents of the terminals. In each curve, a terminal has a voltage or the ends of a sweep."""
        lines = ["sweep", card, WITH_LEADS if self.lead else OPTIONS, "vx x 0 0"]
        for k, curve in enumerate(curves):
            for t in terminals:
                start, end = np.broadcast_to(curve.get(t, 0.0), 2)
                lines.append(f"b{t}{k} {t}{k} 0 v={start}+({(end - start) / (count - 1)})*v(x)")
                ends = f"{t}{k} {t}m{k} {t}i{k}"
                lead = f"r{ends} {self.lead}" if self.lead else f"vl{ends} 0"
                lines += [f"v{t}{k} {t}{k} {t}m{k} 0", lead]
            lines.append(device.replace("#", str(k)))
        (out,) = simulate("\n".join([*lines, f".dc vx 0 {count - 1} 1", ".end\n"]))

        def joined(name):
            return np.concatenate([out[name.replace("#", str(k))] for k in range(len(curves))])

        columns = {f"v{t}": joined(f"v({t}#)").round(9) for t in terminals}
        return columns | {f"i{t}": joined(f"i(v{t}#)") for t in terminals}, np.repeat(range(len(curves)), count)

    def read(self, datasets):
        """The files as the instrument gives them. Compliance, outliers and an open probe each strike one file."""
        rng, found = self.rng, []
        struck = {flaw: rng.integers(len(datasets)) for flaw in FLAWS if flaw in self.flaws}
        offsets = {name: self.offset * rng.choice([-1, 1]) for name in ("ib", "ic", "ie", "id")}
        for k, data in enumerate(datasets):
            currents = {name: data[name] for name in offsets if name in data}
            top = max((np.abs(y).max() for y in currents.values()), default=0.0) * rng.uniform(0.3, 0.8)
            for name, y in currents.items():
                y = clipped(y, top) if struck.get("compliance") == k else y
                y = range_stepped(y, *self.step) if "range-step" in self.flaws else y
                y = noisy(rng, y + offsets[name], 1e-3, 1e-13)
                currents[name] = spiked(rng, y) if struck.get("outliers") == k else y
            found.append(data.with_columns(currents))
            if struck.get("open-probe") == k:  # the first try, which was repeated but not deleted
                nothing = {name: rng.normal(0, 1e-13, len(data)) for name in currents}
                found.append(data.with_columns(nothing).replace(name=f"{data.name}, first try"))
        return found


def bipolar_files(bench, card, sign, kinds=("gummel", "output", "reverse", "reverse output")):
    text, files = model("npn" if sign > 0 else "pnp", card), []
    drive = (0.1, 1.0)
    plans = {
        "gummel": (("vb",), [{"b": drive, "c": drive}], 46),
        "output": (("vc", "vb"), [{"b": b, "c": (0.05, 3)} for b in (0.7, 0.76, 0.82, 0.88)], 30),
        "reverse": (("vb",), [{"b": drive, "e": drive}], 46),
        "reverse output": (("ve", "vb"), [{"b": b, "e": (0.05, 2)} for b in (0.65, 0.7)], 20),
    }
    for kind in kinds:
        sweeps, curves, count = plans[kind]
        signed = [{t: sign * np.array(v) for t, v in curve.items()} for curve in curves]
        columns, curve = bench.sweep(text, "q# ci# bi# ei# 0 dut", "bce", signed, count)
        columns["ib"] = columns["ib"] + bench.leak * columns["vb"]
        del columns["ic" if kind.startswith("reverse") else "ie"]
        meta = {"TEMP": 27.0, "TYPE": "n" if sign > 0 else "p"}
        files.append(Dataset(columns, sweeps=sweeps, curve=curve, meta=meta, name=kind))
    return bench.read(files)


def junction_files(bench, card):
    """The depletion formula, with the stray capacitance of probes that were not corrected for."""
    v, stray = np.linspace(-3, 0.3, 23), between(bench.rng, 2e-15, 2e-14) * ("stray" in bench.flaws)
    for name, j in (("be", "E"), ("bc", "C")):
        c = noisy(bench.rng, card[f"CJ{j}"] / (1 - v / card[f"VJ{j}"]) ** card[f"MJ{j}"] + stray, 1e-3)
        yield Dataset({f"v{name}": v, f"c{name}": c}, sweeps=(f"v{name}",), meta={"TEMP": 27.0}, name=f"c{name}")


# fmt: off
GUMMEL_POON = {
    "IS": (1e-17, 1e-15), "NF": (0.99, 1.04), "BF": (40, 300), "ISE": (1e-15, 1e-13), "NE": (1.5, 2.1),
    "NR": (0.99, 1.04), "BR": (0.5, 10), "ISC": (1e-14, 1e-12), "NC": (1.5, 2.1), "VAF": (20, 150), "VAR": (4, 30),
    "IKF": (3e-3, 3e-2), "IKR": (1e-3, 1e-2), "RE": (1, 8), "RB": (30, 200), "RC": (5, 40),
}
JUNCTIONS = {
    "CJE": (5e-14, 5e-13), "VJE": (0.7, 1), "MJE": (0.25, 0.5), "CJC": (3e-14, 3e-13), "VJC": (0.62, 0.8),
    "MJC": (0.25, 0.5),
}
VBIC = {
    "IS": (1e-17, 1e-15), "NF": (0.99, 1.04), "NEI": (0.99, 1.04), "IBEN": (1e-15, 1e-13), "NEN": (1.6, 2.1),
    "IBCN": (1e-14, 1e-12), "NCN": (1.6, 2.1), "VEF": (20, 150), "VER": (4, 30), "IKF": (3e-3, 3e-2),
    "IKR": (1e-3, 1e-2), "RE": (1, 8), "RBX": (5, 30), "RBI": (20, 150),
}
# fmt: on


def gummel_poon(rng, flaws, **choice):
    card, junctions, bench = drawn(rng, GUMMEL_POON), drawn(rng, JUNCTIONS), Bench(rng, flaws)
    files = bipolar_files(bench, card, rng.choice([-1, 1]), **choice)
    return Trial(files, card) if choice else Trial([*files, *junction_files(bench, junctions)], card | junctions)


def sq3(rng, flaws, **choice):
    card = drawn(rng, GUMMEL_POON) | {"NF": 1.0, "NR": 1.0}
    same = {"IS": "IS", "JLE": "ISE", "NLE": "NE", "JLC": "ISC", "NLC": "NC", "VBF": "VAF", "VBR": "VAR"}
    same |= {"JBF": "IKF", "JBR": "IKR", "RE": "RE", "RC": "RC"}
    truth = {ours: card[theirs] for ours, theirs in same.items()} | {"NBF": 1.0, "NBR": 1.0}
    truth |= {"IBE": card["IS"] / card["BF"], "IBC": card["IS"] / card["BR"]}
    return Trial(bipolar_files(Bench(rng, flaws), card, rng.choice([-1, 1]), **choice), truth)


def vbic(rng, flaws, **choice):
    truth = drawn(rng, VBIC)
    truth |= {"IBEI": truth["IS"] / between(rng, 40, 300), "IBCI": truth["IS"] / between(rng, 0.5, 10)}
    card = truth | {"LEVEL": 4, "NR": truth["NF"], "RCI": 0.1, "RCX": between(rng, 5, 40)}  # only their sum shows
    return Trial(bipolar_files(Bench(rng, flaws), card, 1, **choice), truth)


def mos_files(bench, card, sign, supply, sizes, bodies=(0, -0.25, -0.5), kinds=("vg", "vd")):
    text, files, top = model("nmos" if sign > 0 else "pmos", card), [], sign * supply
    plans = {
        "vg": [{"g": (-0.1 * top, top), "d": d * top, "b": b * top} for d in (0.03, 1) for b in bodies],
        "vd": [{"g": g * top, "d": (0, top)} for g in (0.4, 0.6, 0.8, 1)],
    }
    for w, length in sizes:
        for kind in kinds:
            device = f"m# di# gi# si# bi# dut w={w} l={length}"
            columns, curve = bench.sweep(text, device, "dgsb", plans[kind], 34 if kind == "vg" else 26)
            columns = {n: columns[n] for n in ("vg", "vd", "vb")} | {"id": columns["id"] + bench.leak * columns["vd"]}
            meta = {"W": w, "L": length, "TEMP": 27.0, "TYPE": "n" if sign > 0 else "p"}
            sweeps, name = (kind, "vb", "vd" if kind == "vg" else "vg"), f"{w * 1e6:.3g}x{length * 1e6:.3g} {kind}"
            files.append(Dataset(columns, sweeps=sweeps, curve=curve, meta=meta, name=name))
    return bench.read(files)


def mosfet(process, rng, flaws, **choice):
    """`process` gives the true values and the rest of the card. The oxide is known, as from a capacitor."""
    supply, short = ((5.0, 1.2e-6), (3.3, 0.6e-6), (2.5, 0.5e-6))[rng.integers(3)]
    sign, tox = rng.choice([-1, 1]), supply * between(rng, 2.2e-9, 4e-9)
    mobility, threshold = (
        between(rng, 350, 600) / (1 if sign > 0 else 2.5),
        between(rng, 0.35, 0.6) * (supply / 1.8) ** 0.5,
    )
    truth, rest = process(rng, sign * threshold, mobility, tox, supply, short)
    wide, narrow = 20 * short, 2 * short
    sizes = choice.pop("sizes", [(wide, wide), (wide, short), (narrow, wide), (narrow, short), (wide, 2.5 * short)])
    files = mos_files(Bench(rng, flaws), truth | rest, sign, supply, sizes, **choice)
    return Trial(files, truth, {"tox": tox})


def level1(rng, vto, mobility, tox, supply, short):
    truth = drawn(
        rng, {"GAMMA": (0.3, 0.9), "PHI": (0.6, 0.9), "LAMBDA": (0.01, 0.08), "LD": (0.05 * short, 0.15 * short)}
    )
    return truth | {"VTO": vto, "KP": mobility * 3.45e-15 / tox}, {"LEVEL": 1}


def level2(rng, vto, mobility, tox, supply, short):
    truth = drawn(
        rng, {"NSUB": (2e16, 1e17), "LD": (0.05 * short, 0.15 * short), "UCRIT": (2e4, 1e5), "UEXP": (0.08, 0.25)}
    )
    rest = drawn(rng, {"XJ": (0.1 * short, 0.4 * short), "DELTA": (0.3, 1.5), "NEFF": (1, 8), "NFS": (1e11, 1e12)})
    return truth | {"VTO": vto, "UO": mobility, "VMAX": between(rng, 5e4, 1.2e5)}, rest | {"LEVEL": 2, "TOX": tox}


def level3(rng, vto, mobility, tox, supply, short):
    truth = drawn(rng, {"THETA": (0.2 / supply, 0.6 / supply), "NSUB": (2e16, 1e17), "DELTA": (0.3, 1.5)})
    truth |= {name: short * between(rng, 0.05, 0.15) for name in ("LD", "WD")} | {"XJ": short * between(rng, 0.1, 0.5)}
    truth |= drawn(rng, {"VMAX": (8e4, 3e5), "KAPPA": (0.1, 1), "NFS": (1e11, 1.5e12)})
    truth |= {"ETA": between(rng, 0.02, 0.15) * min(short / 1e-6, 1) ** 2, "VTO": vto, "UO": mobility}
    return truth | dict.fromkeys(("RS", "RD"), between(rng, 10, 60)), {"LEVEL": 3, "TOX": tox}


def _first_bsim(rng, vto, tox, supply, short):
    """What BSIM1 and BSIM2 share. Their lengths are in µm."""
    k1, micron = between(rng, 0.45, 0.9), short * 1e6
    truth = {"K1": k1, "VFB": abs(vto) - 0.75 - k1 * 0.75**0.5, "DL": micron * between(rng, 0.1, 0.3)}
    truth |= {"DW": micron * between(rng, 0.1, 0.3), "N0": between(rng, 1.2, 1.6)}
    return truth, {
        "PHI": 0.75,
        "TOX": tox * 1e6,
        "VDD": supply,
        "LVFB": -0.05 * micron,
        "WK1": 0.05 * micron,
        "K2": 0.02,
    }


def bsim1(rng, vto, mobility, tox, supply, short):
    truth, rest = _first_bsim(rng, vto, tox, supply, short)
    truth |= {"MUZ": mobility, "MUS": mobility * between(rng, 1.03, 1.1), "U0": between(rng, 0.2, 0.5) / supply}
    return truth, rest | {"LEVEL": 4, "U1": between(rng, 0.1, 0.3), "LETA": 0.015, "LMUS": 0.1 * mobility}


def bsim2(rng, vto, mobility, tox, supply, short):
    truth, rest = _first_bsim(rng, vto, tox, supply, short)
    truth |= {"MU0": mobility, "MUS0": mobility * between(rng, 1.03, 1.1), "UA0": between(rng, 0.2, 0.5) / supply}
    rest |= {"LEVEL": 5, "VGG": supply, "VBB": -supply / 2, "MU20": between(rng, 0.8, 2.5), "LETA0": 0.02 / supply}
    return truth, rest | {"U10": 0.01, "LU10": 1e6 * short / supply, "NB": 0.2, "VOF0": 1.0}


def bsim3(rng, vto, mobility, tox, supply, short, level=8):
    truth = drawn(rng, {"K1": (0.45, 0.8), "LINT": (0.04 * short, 0.1 * short), "WINT": (0.05 * short, 0.15 * short)})
    truth |= drawn(rng, {"VSAT": (8e4, 1.3e5), "RDSW": (500, 1500), "NFACTOR": (0.9, 1.4), "A0": (0.8, 1.2)})
    rest = {"LEVEL": level, "K2": 0.01, "UA": 1e-9, "UB": 1.5e-18, "UC": 1e-11, "K3": 3, "DVT0": 1.5, "PCLM": 1.5}
    rest |= {"TOX": tox, "VERSION": 3.3} if level == 8 else {"TOXE": tox, "VERSION": 4.8}
    return truth | {"VTH0": vto, "U0": mobility}, rest


# The numbers of runs keep these methods to about three minutes of CPU time. For firmer shares, give frame.py more runs.
SUBJECTS = (
    Subject("gummel-poon", (*FLAWS, "stray"), gummel_poon, 8),
    Subject("sq3", FLAWS, sq3, 8),
    Subject("vbic", FLAWS, vbic, 4),
    Subject("mos1", FLAWS, partial(mosfet, level1), 21),
    Subject("mos3", FLAWS, partial(mosfet, level3), 8),
    # ngspice finds no solution for these BSIM1 devices behind a series resistance.
    Subject("bsim1", tuple(flaw for flaw in FLAWS if flaw != "leads"), partial(mosfet, bsim1), 2),
    Subject("mos2", FLAWS, partial(mosfet, level2), 2),
    Subject("bsim2", FLAWS, partial(mosfet, bsim2), 1),
    Subject("bsim3", FLAWS, partial(mosfet, bsim3), 1),
    Subject("bsim4", FLAWS, partial(mosfet, partial(bsim3, level=54)), 1),
)
