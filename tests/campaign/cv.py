"""The C-V methods: MOS capacitors solved on a mesh, and junctions from ngspice or from Poisson's equation."""

from dataclasses import replace

import numpy as np
from scipy.constants import e
from scipy.integrate import cumulative_trapezoid

from tests.campaign.flaws import noisy, range_stepped, spiked
from tests.campaign.frame import Subject, Trial
from tests.extraction.methods.cv.mos_poisson import EPS_OX, EPS_SI
from tests.extraction.methods.dc.mos_device import GAP, NI, THERMAL_VELOCITY, VT, Capacitor, peaked, u_shaped, uniform
from workbench.data import Dataset
from workbench.models.engines.ngspice import simulate

DOPINGS = (2e21, 1e22, 4e22, 1e23, 3e23, 1e24)  # a few, so that each silicon is solved once


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def metered(rng, v, c, freq, flaws, noise=None, pads=0.0):
    """The columns that an LCR meter gives for the complex capacitance `c`, one row of which is a frequency."""
    omega = 2 * np.pi * np.reshape(freq, (-1, 1))
    top, y = np.abs(c).max(), 1j * omega * c
    if "leakage" in flaws:
        y = y + between(rng, 0.02, 0.5) * omega.min() * top * np.exp(
            rng.uniform(2, 6) * (np.abs(v) / np.abs(v).max() - 1)
        )
    if "resistance" in flaws:
        y = 1 / (1 / y + between(rng, 0.05, 0.5) / (omega.max() * top))
    y = y + 1j * omega * (top * between(rng, 0.01, 0.3) if "stray" in flaws else pads)
    noise, size = noise or between(rng, 2e-4, 1.5e-3), np.abs(y).ravel()
    omega = (omega + 0 * v).ravel()
    c = noisy(rng, y.imag.ravel() / omega, noise, 0.1 * noise * top)
    if "range step" in flaws:
        c = range_stepped(c, np.quantile(c, rng.uniform(0.3, 0.7)), 1 + rng.choice([-1, 1]) * between(rng, 0.003, 0.02))
    if "outliers" in flaws:
        c = spiked(rng, c, 3)
    g = y.real.ravel() + noise * size * rng.standard_normal(len(c))
    return {"v": np.tile(v, len(y)), "freq": omega / (2 * np.pi), "c": c, "g": g}


def random_traps(rng, density):
    return (uniform(density), u_shaped(density, rng.uniform(1, 5)), peaked(density, rng.uniform(-0.3, 0.1), 0.12, 2))[
        rng.integers(3)
    ]


def random_capacitor(rng, thin=False):
    """Its oxide is thin enough for the capacitance to fall by half or more."""
    nsub = float(rng.choice(DOPINGS[2:] if thin else DOPINGS))
    thickest = min(np.sqrt(2 * 0.8 * EPS_SI / (e * nsub)) / 3, 6e-8)
    tox = between(rng, 1.8e-9, 4e-9) if thin else between(rng, 4e-9, thickest)
    return Capacitor(tox, nsub, rng.choice([-1, 1]) * rng.uniform(0.3, 1.1), str(rng.choice(["p", "n"])))


def mos_cv(rng, flaws):
    device = random_capacitor(rng, thin=bool(flaws & {"quantisation", "gate depletion"}))
    response = str(rng.choice(["high", "high", "low", "gate", "deep"]))
    if "traps" in flaws:
        traps = random_traps(rng, between(rng, 5e14, 1e16))
        device = replace(device, traps=traps, cross_section=rng.choice([0, 1e-20, 1e-19]), spread=rng.uniform(0, 2))
    if "quantisation" in flaws:
        device = replace(device, quantum=True)
    if "gate depletion" in flaws:
        device = replace(device, ngate=float(rng.choice([4e25, 1.2e26, -1.2e26])))
    v = device.sweep(int(rng.integers(61, 201)), rng.uniform(2.5e8, 5e8))
    area, freq = between(rng, 1e-9, 1e-7), 1e3 if response == "low" else 1e6
    columns = metered(rng, v, area * device.capacitance(v, response, freq), freq, flaws)
    if rng.random() < 0.3:
        del columns["g"], columns["freq"]
    truth = {"COX": area * EPS_OX / device.tox, "TOX": device.tox, "NSUB": device.nsub, "VFB": device.vfb}
    return Trial([Dataset(columns, meta={"AREA": area, "TEMP": 27})], truth, {"wiring": "gate"})


def interface_traps(rng, flaws):
    """C and G from 1 kHz to 1 MHz, or a quasi-static curve beside one at 1 MHz. DIT is asked for inside their reach."""
    device = random_capacitor(rng, thin="quantisation" in flaws)
    traps = random_traps(rng, between(rng, 0.03, 0.4) * EPS_OX / device.tox / e / 5)
    device = replace(device, traps=traps, cross_section=between(rng, 1e-20, 1e-19), spread=rng.uniform(0, 2.5))
    device = replace(device, quantum="quantisation" in flaws)
    v, area = device.sweep(int(rng.integers(81, 161))), between(rng, 1e-8, 1e-7)
    if rng.random() < 0.7:
        freq = np.geomspace(1e3, 1e6, int(rng.integers(7, 16)))
        c = np.array([device.capacitance(v, "high", f) for f in freq])
        middle = rng.uniform(1e4, 5e4)
        psi = VT * np.log(2 * device.cross_section * THERMAL_VELOCITY * device.nsub / (2 * np.pi * middle))
        energy = psi - VT * np.log(device.nsub / NI)
    else:
        freq, energy = np.array([10.0, 1e6]), rng.uniform(-0.05, 0.1)
        c = np.array([device.capacitance(v, "low"), device.capacitance(v, "high")])
    data = Dataset(metered(rng, v, area * c, freq, flaws), meta={"AREA": area, "TEMP": 27})
    settings = {"wiring": "gate", "energy": GAP / 2 + (energy if device.substrate == "p" else -energy)}
    return Trial([data], {"DIT": float(traps(energy))}, settings)


def spice_junction(v, cj0, vj, m):
    copies = "".join(f"v{k} a{k} 0 dc {bias:.9f} ac 1\nd{k} a{k} 0 dut\n" for k, bias in enumerate(v))
    (ac,) = simulate(f"C-V\n.model dut d cjo={cj0} vj={vj} m={m}\n{copies}.ac lin 1 1meg 1meg\n.end\n")
    return np.array([-ac[f"i(v{k})"][0].imag for k in range(len(v))]) / (2e6 * np.pi)


def implanted_junction(rng, v):
    """C over its value at 0 V, from the depletion of one side whose doping changes with depth 2 to 10 times."""
    depth = np.linspace(0, 30, 6000)  # in units of about the width at 0 V
    doping = 1 + (between(rng, 2, 10) ** rng.choice([-1, 1]) - 1) * (1 - np.exp(-((depth / rng.uniform(1, 3)) ** 2)))
    potential = cumulative_trapezoid(2 * depth * doping, depth, initial=0)
    built_in = rng.uniform(0.7, 0.9)
    return np.interp(1, potential, depth) / np.interp(1 - v / built_in, potential, depth)


def junction_cv(rng, flaws):
    """The pads' capacitance is held in a third of the runs. An uneven doping has no true VJ or M."""
    v = np.linspace(-rng.uniform(5, 12), 0.3, int(rng.integers(60, 140)))
    truth = {"CJ0": between(rng, 1e-12, 1e-10), "VJ": rng.uniform(0.6, 1.0), "M": rng.uniform(0.3, 0.5)}
    pads, held = truth["CJ0"] * rng.uniform(0.1, 0.4), rng.random() < 0.33
    if "uneven doping" in flaws:
        c, truth = truth["CJ0"] * implanted_junction(rng, v), {"CJ0": truth["CJ0"]}
    else:
        c = spice_junction(v, *truth.values())
    stray = pads + truth["CJ0"] * between(rng, 0.1, 1.5) * ("stray" in flaws)
    freq = [1e5, 1e6] if rng.random() < 0.2 else [1e6]
    columns = metered(
        rng, v, c + 0j * np.array(freq)[:, None], freq, flaws - {"stray"}, between(rng, 5e-5, 3e-4), stray
    )
    if "resistance" not in flaws and len(freq) == 1 and rng.random() < 0.3:
        del columns["g"], columns["freq"]
    known = {"CPAR": stray}
    return Trial([Dataset(columns, meta={"TEMP": 27})], truth | ({} if held else known), hold=known if held else {})


_BENCH = ("stray", "resistance", "leakage", "outliers", "range step")
SUBJECTS = (
    Subject("mos-cv", (*_BENCH, "traps", "quantisation", "gate depletion"), mos_cv),
    Subject("interface-traps", (*_BENCH, "quantisation"), interface_traps, 45),
    Subject("junction-cv", (*_BENCH, "uneven doping"), junction_cv),
)
