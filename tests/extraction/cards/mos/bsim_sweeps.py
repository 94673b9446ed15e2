"""Measurements of a known BSIM card, made with ngspice's own sweeps and not with the product's batched circuits."""

import numpy as np

from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

FREQUENCY = 1e5


def card_text(level, kind, values):
    version = {8: "version=3.3.0", 54: "version=4.8 paramchk=0"}[level]
    return f".model dut {kind}mos level={level} {version} " + " ".join(f"{k}={v:.12g}" for k, v in values.items())


def _sign(kind):
    return 1 if kind == "n" else -1


def currents(card, kind, width, length, supply, temp=27.0):
    """Id-Vg at two drain and three body voltages, and Id-Vd at four gate voltages."""
    top = _sign(kind) * supply
    biases = {
        "vg": [(None, vd * top, -vb * top) for vd in (0.04, 1) for vb in (0, 0.4, 0.8)],
        "vd": [(vg * top, None, 0) for vg in (0.4, 0.6, 0.8, 1)],
    }
    for swept, curves in biases.items():
        lines = ["sweep", card, ".options reltol=1e-7 abstol=1e-15 gmin=1e-18", f".temp {temp}", "vx x 0 0"]
        for k, curve in enumerate(curves):
            lines += [
                f"v{node}{k} {node}{k} x 0" if volts is None else f"v{node}{k} {node}{k} 0 {volts}"
                for node, volts in zip("gdb", curve, strict=True)
            ]
            lines.append(f"m{k} d{k} g{k} 0 b{k} dut w={width} l={length}")
        out = simulate("\n".join([*lines, f".dc vx 0 {top * 1.0001} {top / 24}", ".end\n"]))[0]
        columns = {f"v{n}": np.concatenate([out[f"v({n}{k})"] for k in range(len(curves))]) for n in "gdb"}
        columns["id"] = -np.concatenate([out[f"i(vd{k})"] for k in range(len(curves))])
        meta = {"W": width, "L": length, "TEMP": temp, "TYPE": kind}
        name = f"{width * 1e6:g}x{length * 1e6:g} {swept} {temp:g}"
        yield Dataset({key: value.round(9) if key != "id" else value for key, value in columns.items()},
                      sweeps=(swept, *(f"v{n}" for n in "bdg" if f"v{n}" != swept)), meta=meta, name=name)  # fmt: skip


def _capacitance(card, volts, transistor):
    """From node h, which carries the bias and the signal, to node l."""
    lines = ["cv", card, f".ac lin 1 {FREQUENCY} {FREQUENCY}"]
    for k, v in enumerate(volts):
        lines += [f"vh{k} h{k} 0 dc {v} ac 1", f"vl{k} l{k} 0 0", f"m{k} {transistor.format(k=k)}"]
    out = simulate("\n".join([*lines, ".end\n"]))[0]
    return np.array([out[f"i(vl{k})"][0].imag for k in range(len(volts))]) / (2 * np.pi * FREQUENCY)


def junction(card, kind, area, perimeter):
    volts = _sign(kind) * np.linspace(-3, 0, 13)
    c = _capacitance(card, volts, f"l{{k}} h{{k}} 0 h{{k}} dut w=1e-6 l=1e-6 ad={area} pd={perimeter}")
    meta = {"AREA": area, "PERIM": perimeter, "TYPE": kind}
    return Dataset({"vb": volts, "cbd": c}, sweeps=("vb",), meta=meta, name=f"junction {perimeter:g}")


def gate(card, kind, width, length, supply):
    volts = np.linspace(-supply, supply, 25)
    c = _capacitance(card, volts, f"l{{k}} h{{k}} l{{k}} 0 dut w={width} l={length}")
    meta = {"W": width, "L": length, "TYPE": kind}
    return Dataset({"vg": volts, "cgc": c}, sweeps=("vg",), meta=meta, name=f"gate {length:g}")
