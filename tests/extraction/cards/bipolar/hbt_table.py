"""A card's errors on a real HBT, in plain ngspice with its default options, by a netlist of the tests' own."""

import numpy as np

from workbench.models.engines.ngspice import SimulationFailed, simulate

TARGETS = {
    "fT to the peak": 6,
    "fT past it": 15,
    "fmax to the peak": 6,
    "fmax past it": 15,
    "Gummel Ic": 2,
    "Gummel Ib": 4,
    "Cbe": 3,
    "Cbc": 3,
    "Ccs": 3,
}
"""The most that each rms error may be, in %."""


def respond(definitions, instance, vbe, vce, freq=None, temp=27.0):
    """Ic, Ib and, at `freq`, Y. Each bias has a transistor for each port, and is NaN if ngspice cannot solve it."""
    lines, ports = ["hbt", definitions, f".temp {temp}"], "bc" if freq else "b"
    for k, (base, collector) in enumerate(zip(vbe, vce, strict=True)):
        for port in ports:
            for pin, volts in (("b", base), ("c", collector)):
                lines.append(f"v{pin}{port}{k} {pin}{port}{k} 0 dc {volts} ac {int(pin == port)}")
            lines.append(f"x{port}{k} c{port}{k} b{port}{k} 0 0 {instance}")
    try:
        plots = simulate("\n".join([*lines, ".op", *([f".ac lin 1 {freq} {freq}"] if freq else []), ".end\n"]))
    except SimulationFailed:
        if len(vbe) == 1:
            return np.full(1, np.nan), np.full(1, np.nan), np.full((1, 2, 2), np.nan, dtype=complex)
        halves = (slice(len(vbe) // 2), slice(len(vbe) // 2, None))
        found = [respond(definitions, instance, vbe[half], vce[half], freq, temp) for half in halves]
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def into(pin, port, ac):
        plot = next(each for each in plots if ("frequency" in each) == ac)
        return -np.array([plot[f"i(v{pin}{port}{k})"][0] for k in range(len(vbe))])

    y = np.full((2, 2, len(vbe)), np.nan, dtype=complex)
    if freq:
        y = np.array([[into(pin, port, True) for port in "bc"] for pin in "bc"])
    return into("c", "b", False), into("b", "b", False), np.moveaxis(y, -1, 0)


def errors(definitions, instance, points):
    """The rms of the point-wise relative error of each of TARGETS, in %, over all curves. No solution counts 100 %."""
    regions = points.regions
    found = {name: np.full(len(points), np.nan) for name in ("ic", "ib", "ft", "fmax", "cbe", "cbc", "ccs")}
    for at in points.runs(regions["gummel-on"] | regions["ft"] | regions["cbe"] | regions["cbc"] | regions["ccs"]):
        freq = float(np.nan_to_num(points["freq"][at[0]]))
        ic, ib, y = respond(definitions, instance, points["vbe"][at], points["vce"][at], freq, points["temp"][at[0]])
        y11, y12, y21, y22 = y.reshape(-1, 4).T
        with np.errstate(all="ignore"):
            u = abs(y21 - y12) ** 2 / (4 * (y11.real * y22.real - y12.real * y21.real))
            farads = np.imag([y11 + y12, -y12, y22 + y12]) / (2 * np.pi * freq)
            for name, values in zip(found, (ic, ib, freq * abs(y21 / y11), freq * np.sqrt(u), *farads), strict=True):
                found[name][at] = values
    rows = [(name, region) for name in ("ft", "fmax") for region in ("to-peak", "past-peak")]
    rows += [("ic", "gummel-on"), ("ib", "gummel-on"), ("cbe", "cbe"), ("cbc", "cbc"), ("ccs", "ccs")]
    table = {}
    for title, (name, region) in zip(TARGETS, rows, strict=True):
        if (at := regions[region] & np.isfinite(points[name])).any():
            table[title] = 100 * np.sqrt(np.mean(np.nan_to_num(found[name][at] / points[name][at] - 1, nan=1.0) ** 2))
    return table
