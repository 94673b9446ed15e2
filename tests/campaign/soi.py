"""SOI transistors of three lengths for the campaign. ngspice computes them, with the leads in the netlist."""

import contextlib
from dataclasses import replace

import numpy as np

from tests.campaign.flaws import clipped, noisy, range_stepped, spiked
from tests.campaign.frame import Subject, Trial
from tests.models.soi_sweeps import Transistor
from workbench.models.engines.ngspice import SimulationFailed

FLAWS = (
    "body-lead",
    "series-leads",
    "leakage",
    "offset",
    "noise",
    "outliers",
    "compliance",
    "range-step",
    "ionisation",
    "self-heating",
    "narrow-window",
    "channel",
    "mismatch",
)
LENGTHS = ((0.25e-6, 0.5e-6, 1e-6), (0.18e-6, 0.35e-6, 0.8e-6), (0.3e-6, 0.6e-6, 1.5e-6))


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def transistor(rng, flaws):
    temp, ideality, isbjt = float(rng.choice([27, 27, 0, 60])), rng.uniform(1.0, 1.08), spread(rng, 5e-7, 1e-5)
    slope = ideality * 8.617e-5 * (temp + 273.15)
    # The same current density as at room temperature, near the top of the sweep.
    isbjt *= np.exp(0.85 / 0.0265 - 0.85 / slope)
    parameters = {
        "ISBJT": isbjt,
        "NBJT": rng.uniform(0.8, 1.7),
        "VABJT": spread(rng, 4, 15),
        "AELY": spread(rng, 1e7, 4e7),
        "AHLI": np.exp(-rng.uniform(0.78, 0.9) / slope),
        "NDIODE": ideality,
        "ISDIF": isbjt * spread(rng, 0.02, 0.2),
        "ISREC": spread(rng, 1e-3, 3e-2),
        "NRECF0": rng.uniform(1.7, 2.2),
        "LN": spread(rng, 1e-6, 3e-6),
    }
    polarity = str(rng.choice(["n", "p"]))
    threshold = rng.uniform(0.5, 0.9) if "channel" in flaws else 5
    extra = f"vth0={threshold if polarity == 'n' else -threshold}"
    series = spread(rng, 1, 30) * rng.uniform(0.5, 1.5, 2) * ("series-leads" in flaws)
    return Transistor(
        {name: float(value) for name, value in parameters.items()},
        polarity,
        temp,
        spread(rng, 6e-8, 1.5e-7),
        spread(rng, 4e-6, 2e-5),
        extra,
        leads=(*series, spread(rng, 50, 5e3) * ("body-lead" in flaws)),
        thermal=spread(rng, 0.01, 0.1) * ("self-heating" in flaws),
        breakdown=rng.uniform(1.8, 3.5) * ("ionisation" in flaws),
    )


def measured(rng, datasets, flaws):
    """The sweeps as a bench with these flaws reads them."""
    relative, floor = spread(rng, 5e-4, 3e-3), spread(rng, 5e-15, 1e-13)
    if "noise" in flaws:
        relative, floor = spread(rng, 5e-3, 1.5e-2), spread(rng, 2e-13, 3e-12)
    offsets = {name: spread(rng, 1e-13, 2e-11) * rng.choice([-1, 1]) * ("offset" in flaws) for name in ("id", "ib")}
    ds, bs, bd = (spread(rng, 1e-13, 1e-9) * ("leakage" in flaws) * (rng.random() < 0.7) for _ in range(3))
    limit = max(np.abs(data["id"]).max() for data in datasets) * spread(rng, 0.02, 0.5)
    boundary, gain = 10.0 ** rng.integers(-10, -5), 1 + rng.uniform(0.005, 0.04) * rng.choice([-1, 1])
    for data in datasets:
        vds, vbs = data["vd"] - data["vs"], data["vb"] - data["vs"]
        leaks = {"id": ds * vds - bd * (vbs - vds), "ib": bs * vbs + bd * (vbs - vds)}
        columns = {}
        for name in ("id", "ib"):
            y = data[name] + leaks[name] + offsets[name]
            y = clipped(y, limit) if "compliance" in flaws else y
            y = noisy(rng, range_stepped(y, boundary, gain) if "range-step" in flaws else y, relative, floor)
            columns[name] = spiked(rng, y) if "outliers" in flaws else y
        yield data.with_columns(columns)


def make(rng, flaws):
    """ngspice finds no operating point for a few random devices. Another one is drawn in the place of those."""
    for _ in range(3):
        with contextlib.suppress(SimulationFailed):
            return drawn(rng, flaws)
    return drawn(rng, flaws)


def drawn(rng, flaws):
    device, sweeps = transistor(rng, flaws), []
    for length in LENGTHS[rng.integers(len(LENGTHS))]:
        # Neighbouring transistors differ by a few per cent, as if in their widths.
        own = replace(device, width=device.width * (1 + 0.02 * rng.standard_normal() * ("mismatch" in flaws)))
        both = own.int_bjt(length, (-0.6,)), own.ic_vce(length, (0.65, 0.72, 0.8), vg=-0.6)
        sweeps += [data.with_meta({"W": device.width}) for data in both]
    settings = {"vbs_max": float(rng.choice([0.7, 0.75, 0.8, 0.85]))} if "narrow-window" in flaws else {}
    return Trial(list(measured(rng, sweeps, flaws)), device.parameters, settings)


SUBJECTS = (Subject("soi-bjt", FLAWS, make, runs=78),)
