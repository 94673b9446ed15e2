"""Whole SOI transistors of three lengths for the campaign. ngspice computes them, with the leads in the netlist."""

from dataclasses import replace

from tests.campaign.frame import Subject, Trial
from tests.campaign.soi import spread
from tests.extraction.cards.soi.soi_process import LENGTHS, TRUE, on_a_bench, sweeps, transistor

FLAWS = ("leads", "noise", "outliers")


def make(rng, flaws):
    truth = {name: TRUE[name] * spread(rng, 0.8, 1.25) for name in ("U0", "K1", "ISBJT", "ISREC", "RTH0")}
    device = transistor(str(rng.choice(["n", "p"])), rng.uniform(0.4, 0.55), **truth)
    device.leads = (1.0, 1.0, spread(rng, 100, 1e3)) if "leads" in flaws else device.leads
    curves = [data for length in LENGTHS for data in sweeps(device, length)]
    curves += sweeps(replace(device, temp=85.0), LENGTHS[0], ("transfer", "output"))
    noise = (1e-2, 2e-12) if "noise" in flaws else (1e-3, 1e-13)
    truth |= {name: device.parameters[name] for name in ("VTH0", "NDIODE")}
    return Trial(list(on_a_bench(rng, curves, *noise, "outliers" in flaws)), truth, hold={"TOX": TRUE["TOX"]})


SUBJECTS = (Subject("bsimsoi", FLAWS, make, runs=2),)
