"""A bipolar card's text in ngspice, by a netlist that shares nothing with the product's, against measurements."""

import re

import numpy as np

from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.formats import read
from workbench.models.engines.ngspice import simulate


def read_all(paths):
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path]) if file.is_file()]
    return [read(file) for file in files]


def run_card(card, vbe, vce, temp=27.0, freq=None, sign=1):
    """Ic, Ib and, with `freq`, fT = f × |h21|, with one transistor for each bias."""
    ports = re.search(r"^\.subckt dut (.*)$", card, re.MULTILINE)
    lines = ["accuracy", card, f".temp {temp}", ".options reltol=1e-6 gmin=1e-15 itl1=500"]
    for k, (base, collector) in enumerate(zip(vbe, vce, strict=True)):
        nodes = [f"c{k}", f"b{k}", "0", "0", f"t{k}"]
        device = f"x{k} {' '.join(nodes[: len(ports[1].split())])}" if ports else f"q{k} {' '.join(nodes[:4])}"
        lines += [f"vb{k} b{k} 0 dc {sign * base} ac 1", f"vc{k} c{k} 0 dc {sign * collector}", f"{device} dut"]
    plots = simulate("\n".join([*lines, ".op", *([f".ac lin 1 {freq} {freq}"] if freq else []), ""]))

    def currents(plot, source):
        return -np.array([plot[f"i({source}{k})"][0] for k in range(len(vbe))])

    found = {}
    for plot in plots:
        if "frequency" in plot:
            found["ft"] = freq * np.abs(currents(plot, "vc") / currents(plot, "vb"))
        else:
            found |= {"ic": sign * currents(plot, "vc"), "ib": sign * currents(plot, "vb")}
    return found


def accuracy(card, datasets, vbe=(0.6, 0.96), vce=(0.4, 1.4)):
    """For each file with forced voltages, the rms of the point-wise relative error of Ic, Ib and fT up to its peak."""
    points = BIPOLAR.gather(datasets, BIPOLAR.settings())

    def within(name, low, high):
        return (points[name] > low - 1e-6) & (points[name] < high + 1e-6)

    wanted = within("vbe", *vbe) & (within("vce", *vce) | within("vbc", 0, 0) & points.regions["gummel"])
    wanted &= np.isnan(points["ib_forced"]) & np.isfinite(points["ic"])
    misses = {}
    for curve in np.unique(points["curve"]):
        own = points["curve"] == curve
        rising = own & (points["ft"] > 0)
        if rising.any():
            rising &= points["vbe"] <= points["vbe"][rising][points["ft"][rising].argmax()]
        if not len(chosen := points.select(own & (wanted | rising))):
            continue
        freq = float(points["freq"][rising][0]) if rising.any() else None
        found = run_card(card, chosen["vbe"], chosen["vce"], chosen["temp"][0], freq, points.polarity)
        for name, values in found.items():
            counted = (rising if name == "ft" else wanted)[own & (wanted | rising)] & np.isfinite(chosen[name])
            counted &= ~chosen.regions["avalanche"] | (name != "ib")  # there Ib passes through zero
            file = misses.setdefault(points.files[int(chosen["file"][0])], {})
            file.setdefault(name, []).extend(values[counted] / chosen[name][counted] - 1)
    return {
        file: {name: float(np.sqrt(np.mean(np.square(each)))) for name, each in sorted(found.items()) if each}
        for file, found in misses.items()
    }
