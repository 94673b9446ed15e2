"""Made-up BSIM3 processes, and plain ngspice sweeps that share no code with the fit's own use of ngspice."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from workbench.data import Dataset

PROCESSES = {
    "5 V pmos": (
        ".model dut pmos level=8 version=3.3 tox=17n xj=0.3u nch=4e16 vth0=-0.92 k1=0.55 k2=0.01 k3=12 w0=1.5u nlx=60n"
        " dvt0=2.5 dvt1=0.5 dvt2=-0.05 lint=70n wint=0.22u u0=205 ua=2.8n ub=1.5e-18 uc=-6e-11 rdsw=2400 prwg=-0.03"
        " vsat=1.3e5 a0=0.9 ags=0.15 keta=-0.005 voff=-0.09 nfactor=0.9 eta0=0.12 etab=-0.02 dsub=0.7 pclm=2.2"
        " pdiblc1=0.1 pdiblc2=0.003 drout=0.4 pvag=0.5 pscbe1=9e8 pscbe2=1e-8",
        -5.0,
        [(25, 25), (25, 3), (25, 1.4), (25, 0.8), (4, 25), (1.6, 25), (1.6, 0.8)],
        (4, 1.4),
    ),
    "3.3 V nmos": (
        ".model dut nmos level=8 version=3.3 tox=7.6n xj=0.15u nch=2.2e17 vth0=0.52 k1=0.6 k2=0.015 k3=-3 w0=0.8u"
        " nlx=0.22u dvt0=3 dvt1=0.6 dvt2=-0.1 lint=25n wint=60n u0=420 ua=-0.2n ub=2.2e-18 uc=4e-11 rdsw=850 prwb=-0.05"
        " vsat=1.2e5 a0=1.15 ags=0.2 keta=0.004 voff=-0.11 nfactor=1.3 eta0=0.3 etab=-0.03 dsub=0.8 pclm=1.4"
        " pdiblc1=0.02 pdiblc2=0.002 drout=0.3 pscbe1=5e8 pscbe2=2e-5",
        3.3,
        [(10, 10), (10, 1), (10, 0.5), (10, 0.35), (1.2, 10), (0.5, 10), (0.5, 0.35)],
        (1.2, 0.6),
    ),
}
"""Card, signed supply, the sizes in µm to fit, and a size to predict."""


def run_ngspice(lines):
    """(the saved columns, all that ngspice said, its check file included)"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.cir").write_text("\n".join(["check", *lines, ".end\n"]), encoding="utf-8")
        one_thread = os.environ | {"OMP_THREAD_LIMIT": "1"}
        done = subprocess.run(
            ["ngspice", "-b", "in.cir"], cwd=folder, env=one_thread, capture_output=True, text=True, timeout=300
        )
        said = done.stdout + done.stderr + "".join(path.read_text() for path in Path(folder).glob("*.log"))
        assert Path(folder, "out").exists(), said
        return np.loadtxt(Path(folder, "out"), ndmin=2), said


def currents(card, data):
    """The card's drain current at the biases of `data`, with a source for each terminal and a sweep for each curve."""
    meta, sweeps = data.meta, []
    for curve in data.curves():
        bias = {name: data.voltage(name)[curve] for name in ("vd", "vg", "vb")}
        swept = max(bias, key=lambda name: np.ptp(bias[name]))
        first, last = bias[swept][[0, -1]]
        step = (last - first) / (len(bias[swept]) - 1)
        sweeps += [f"alter {name} {volts[0]}" for name, volts in bias.items()]
        sweeps += [f"dc {swept} {first} {last + step / 10} {step}", "wrdata out i(vd)"]
    circuit = ["vd d 0 0", "vg g 0 0", "vb b 0 0", f"m1 d g 0 b dut w={meta['W']} l={meta['L']}"]
    options = [f".temp {meta.get('TEMP') or 27}", ".options reltol=1e-6 gmin=1e-18"]
    return -run_ngspice([card, *circuit, *options, ".control", "set appendwrite", *sweeps, ".endc"])[0][:, 1]


def relative_rms(card, data):
    """Equation 13.1 of Rollins and Bendix, with equal weights."""
    return float(np.linalg.norm(currents(card, data) - data["id"]) / np.linalg.norm(data["id"]))


def measure(card, supply, size):
    """A transfer and an output file, with 0.1 % of noise."""
    fine, noise = np.linspace(0, 1, 34), np.random.default_rng(1)
    transfer = [(vd, fine, vb) for vd in (0.02, 1) for vb in (0, -0.3, -0.6)]
    output = [(fine, vg, vb) for vb in (0, -0.6) for vg in (0.4, 0.6, 0.8, 1)]
    meta = {"W": size[0] * 1e-6, "L": size[1] * 1e-6, "TYPE": "n" if supply > 0 else "p"}
    for curves in (transfer, output):
        volts = supply * np.hstack([np.broadcast_arrays(*curve) for curve in curves])
        bias = dict(zip(("vd", "vg", "vb"), volts, strict=True))
        curve = np.repeat(np.arange(len(curves)), len(fine))
        current = currents(card, Dataset(bias, meta=meta, curve=curve))
        current = current * noise.normal(1, 1e-3, len(curve)) + noise.normal(0, 1e-12, len(curve))
        yield Dataset(bias | {"id": current}, meta=meta, curve=curve)


def complaints(card, sizes):
    """What ngspice's strict parameter check says of the card on a grid that spans the sizes, in metres."""
    widths, lengths = (np.geomspace(min(each), max(each), 6) for each in zip(*sizes, strict=True))
    grid = [(width, length) for width in widths for length in lengths]
    transistors = [f"m{k} d d 0 0 dut w={w} l={length} pd={4 * w} ps={4 * w}" for k, (w, length) in enumerate(grid)]
    control = [".control", "op", "wrdata out i(vd)", ".endc"]
    said = run_ngspice([card.rstrip(), "+ paramchk=1", "vd d 0 0", *transistors, *control])[1]
    return {line.strip() for line in said.splitlines() if "warning" in line.lower() or "fatal" in line.lower()}
