"""The SOI transistors whose channels `soi_channel.py` solves with DEVSIM, and their stored sweeps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.tcad.soi_devices import WIDTH, Device
from workbench.data import Dataset

FOLDER = Path(__file__).parent / "soi_channel"
ROUTINES = ("Id-Vg", "Id-Vd", "floating", "INT_BJT", "IC/VCE", "C-V")
HEADER = "L,routine,vs,vg,vd,vb,id,ib,cgg"


@dataclass(frozen=True)
class Mosfet(Device):
    """With `high_field` the mobility falls with both fields, and carriers ionise. `bodies` are the body's voltages."""

    coarse: float = 1.5
    contact_width: float = 4e-8
    lifetime: float = 2e-9
    step: float = 0.05
    vd_step: float = 0.25
    vd_top: float = 1.0
    supply: float = 2.0
    high_field: bool = True
    bodies: tuple = (-0.6, 0.3)
    routines: tuple = ROUTINES


MOSFETS = {
    "n": Mosfet(),
    "p-halo": Mosfet("p", 3e17, 5e-9, 1.5e-7, 7e-9, halo=6e17, lengths=(0.35e-6, 0.7e-6, 2e-6), supply=2.5),
    "low-field": Mosfet(
        doping=4e17, lifetime=1e-7, tox=8e-9, supply=1.5, high_field=False, bodies=(-0.5,), routines=ROUTINES[:2]
    ),
    "unseen": Mosfet(
        doping=8e17, lifetime=1e-9, tsi=8e-8, tox=4e-9, halo=3e17, lengths=(0.18e-6, 0.4e-6, 1.2e-6), supply=1.8
    ),
}
"""The strategy was tuned without a look at the device "unseen"."""


def stored(name, routines=ROUTINES):
    """One dataset for each length and routine. A floating body's voltage and current are left out, as on a bench."""
    device, table, found = MOSFETS[name], np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1), []
    for length, number in np.unique(table[:, :2], axis=0):
        if (routine := ROUTINES[int(number)]) not in routines:
            continue
        rows = table[(table[:, :2] == (length, number)).all(axis=1), 2:]
        columns = dict(zip(HEADER.split(",")[2:], rows.T, strict=True))
        kept = {"floating": "vs vg vd id", "C-V": "vg cgg"}.get(routine, "vs vg vd vb id ib").split()
        meta = {"W": WIDTH, "L": length, "TSI": device.tsi, "TEMP": 27.0, "TYPE": device.polarity}
        found.append(Dataset({k: columns[k] for k in kept}, meta=meta, name=f"{routine} at {length * 1e6:g} um"))
    return found
