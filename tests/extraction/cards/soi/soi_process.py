"""A BSIMSOI process that ngspice simulates from netlists written here, and how far a card is from any sweeps."""

import numpy as np

from tests.campaign.flaws import noisy, spiked
from tests.models.soi_sweeps import Transistor
from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

LENGTHS = (0.25e-6, 0.6e-6, 2e-6)
SUPPLY = 2.0
TRUE = {
    **{"TOX": 4.5e-9, "TBOX": 3.5e-7, "NCH": 4e17, "XJ": 1e-7, "K1": 0.52, "K2": 0.01, "LPE0": 3e-8, "DVT0": 1.0},
    **{"DVT1": 0.6, "DVT2": 0, "LINT": 1.5e-8, "U0": 330, "UA": 4e-10, "UB": 1e-18, "UC": 2e-11, "RDSW": 300},
    **{"VOFF": -0.09, "NFACTOR": 1.1, "ETA0": 0.03, "ETAB": 0, "DSUB": 0.4, "VSAT": 9.5e4, "A0": 1.1, "AGS": 0.2},
    **{"KETA": 0.05, "PCLM": 1.2, "PDIBLC1": 0.04, "PDIBLC2": 0.003, "DELTA": 0.012},
    **{"ALPHA0": 3e-5, "BETA0": 0, "BETA1": 0.11, "BETA2": 0.09, "VDSATII0": 0.9, "SII0": 0.7, "FBJTII": 0.5},
    **{"SHMOD": 1, "RTH0": 0.07, "KT1": -0.28, "KT2": 0, "UTE": -1.6, "UA1": 0, "UB1": 0, "UC1": 0, "AT": 2.5e4},
    **{"ISBJT": 1e-6, "NBJT": 1.2, "VABJT": 5, "AELY": 2e7, "AHLI": 3e-15, "NDIODE": 1.02, "ISDIF": 8e-8},
    **{"ISREC": 1e-2, "NRECF0": 1.9, "LN": 1.2e-6, "NTRECF": 1},
}


def transistor(polarity="n", threshold=0.45, **changes):
    values = {**TRUE, "VTH0": threshold if polarity == "n" else -threshold, **changes}
    return Transistor(values, polarity, tnom=27.0, options=".options reltol=1e-5 abstol=1e-14 gmin=1e-15")


def sweeps(device, length, kinds=("transfer", "output", "floating", "bipolar")):
    """The file of a floating body has neither its voltage nor its current."""
    drains, found = (0, SUPPLY, 0.1), {}
    if "transfer" in kinds:
        steps = [{"vd": 0.05, "vb": vb} for vb in (0, -0.6, 0.3)] + [{"vd": SUPPLY}]
        found["Id-Vg"] = device.sweep(length, "vg", (0, SUPPLY, 0.05), steps)
    if "output" in kinds:
        found["Id-Vd"] = device.sweep(length, "vd", drains, [{"vg": vg} for vg in (0.8, 1.2, 1.6, SUPPLY)])
    if "floating" in kinds:
        found["floating"] = without_body(device.sweep(length, "vd", drains, [{"vg": vg, "ib": 0} for vg in (0.8, 1.4)]))
    if "bipolar" in kinds:
        found["INT_BJT"] = device.int_bjt(length, (-0.6,))
        found["IC/VCE"] = device.sweep(length, "vd", (0, 0.8, 0.05), [{"vg": -0.6, "vb": vb} for vb in (0.65, 0.75)])
    return [data.replace(name=f"{kind} at {length * 1e6:g} um, {device.temp:g} C") for kind, data in found.items()]


def without_body(data):
    columns = {name: values for name, values in data.columns.items() if name not in ("vb", "ib")}
    return Dataset(columns, meta=data.meta, name=data.name)


def on_a_bench(rng, datasets, relative=2e-3, floor=1e-13, outliers=True):
    """Adds noise, an offset, a leak from drain to source, and now and then a bad reading."""
    for data in datasets:
        columns = {}
        for name in (name for name in ("id", "ib") if name in data):
            y = data[name] + 2 * floor + (name == "id") * 2e-13 * (data.voltage("vd") - data.voltage("vs"))
            columns[name] = noisy(rng, y, relative, floor)
        if outliers and "id" in columns:
            columns["id"] = spiked(rng, columns["id"])
        yield data.with_columns(columns) if columns else data


def in_plain_ngspice(card, data):
    """Id at each of a file's points, with ngspice's default options. Without a column vb, the body is left out."""
    meta, lines = data.meta, ["check", card, f".temp {data.meta['TEMP']}"]
    for k in range(len(data)):
        terminals = "dgs" + "b" * ("vb" in data)
        lines += [f"v{t}{k} {t}{k} 0 {float(data.voltage(f'v{t}')[k])!r}" for t in terminals]
        lines += [f"m{k} d{k} g{k} s{k} 0 {f'b{k}' * ('vb' in data)} dut w={meta['W']} l={meta['L']}"]
    (out,) = simulate("\n".join([*lines, ".op", ".end"]))
    return np.array([-out[f"i(vd{k})"][0] for k in range(len(data))])


def errors_above_threshold(card, datasets):
    """The relative error of Id at each point from the threshold up, by file.

    The threshold is the gate voltage at which the file's own device carries 100 nA a square at 50 mV, plus 0.1 V, which
    is about where its tangent meets the axis.
    """
    found = {}
    for data in (each for each in datasets if each.name.startswith(("Id-V", "floating"))):
        sign, meta = 1 if data.meta["TYPE"] == "n" else -1, data.meta
        transfer = next(d for d in datasets if d.name.startswith("Id-Vg") and d.meta == meta)
        linear = np.isclose(sign * transfer["vd"], 0.05)
        body, threshold = sign * data.voltage("vb"), np.zeros(len(data))
        for vb in np.unique(body):
            own = transfer.select(linear & np.isclose(sign * transfer["vb"], vb))
            order = np.argsort(sign * own["vg"])
            squares = np.log(np.abs(own["id"][order]) * meta["L"] / meta["W"])
            threshold[body == vb] = np.interp(np.log(1e-7), squares, sign * own["vg"][order]) + 0.1
        on = data.select((sign * data["vg"] > threshold) & (sign * data["vd"] > 0.01))
        found[data.name] = in_plain_ngspice(card, on) / on["id"] - 1
    return found
