"""The SOI transistors that `soi_device.py` solves with DEVSIM, and their stored sweeps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workbench.data import Dataset

FOLDER = Path(__file__).parent / "soi"
WIDTH = 10e-6


@dataclass(frozen=True)
class Device:
    """Sizes are in metres and dopings in cm⁻³. Biases are those of an n device.

    `contact` is the share of the length that the body's contact covers under the film, unless it has a
    `contact_width`. With a `pocket` of doping around it, the contact is ohmic and swallows minority carriers.
    `halo` is added to the body beside both junctions.
    """

    polarity: str = "n"
    doping: float = 5e17
    lifetime: float = 1e-7
    tsi: float = 1e-7
    tox: float = 5e-9
    emitter: float = 1e20
    gradient: float = 8e-9
    halo: float = 0.0
    pocket: float = 0.0
    contact: float = 0.2
    contact_width: float = 0.0
    narrowing: float = 1.0
    coarse: float = 1.0
    lengths: tuple = (0.25e-6, 0.5e-6, 1e-6)
    temps: tuple = (27.0,)
    vgs: float = -1.0
    top: float = 1.0
    step: float = 0.025
    vb: tuple = (0.65, 0.75)
    vd_top: float = 1.5
    vd_step: float = 0.1


DEVICES = {
    "plain": Device(),
    "light": Device(
        doping=2e17, lifetime=1e-6, tsi=1.5e-7, narrowing=0, lengths=(0.35e-6, 0.6e-6, 1.2e-6), vb=(0.6, 0.7, 0.8)
    ),
    "pocket": Device(doping=4e17, pocket=2e19, contact=0.15, narrowing=0, vgs=-0.6, vb=(0.7, 0.8), vd_top=2.0),
    "p-short-lived": Device("p", 1e18, 3e-9, 7e-8, lengths=(0.18e-6, 0.35e-6, 0.8e-6), top=1.1, vb=(0.7, 0.8)),
    "sink": Device(doping=3e17, pocket=1e15, contact=0.1, narrowing=0, lengths=(0.3e-6, 0.4e-6, 0.6e-6), vb=(0.7, 0.8)),
    "halo": Device(doping=2e17, halo=1e18, lifetime=2e-8, lengths=(0.25e-6, 0.5e-6, 2e-6), vgs=-0.6),
    "thin": Device(doping=3e17, lifetime=1e-8, tsi=6e-8, narrowing=0, contact=0.06, vgs=-0.6, vb=(0.65, 0.7, 0.8)),
    "warm": Device(doping=7e17, lifetime=3e-8, temps=(-25.0, 27.0, 100.0), step=0.04, vb=(0.7,), vd_step=0.125),
    "near-punch-through": Device(
        doping=1.5e17, lifetime=1e-6, contact_width=3e-8, narrowing=0, coarse=1.4, vgs=-0.8, vb=(0.7, 0.8)
    ),
    "narrow-sink": Device(
        doping=3e17, pocket=1e15, contact_width=4e-8, gradient=2e-9, narrowing=0, coarse=1.4, vgs=-0.6, vb=(0.7, 0.8)
    ),
    "narrow-pocket": Device(
        doping=2e17,
        lifetime=1e-8,
        pocket=5e19,
        contact_width=1e-7,
        emitter=2e19,
        narrowing=0,
        coarse=1.4,
        lengths=(0.3e-6, 0.6e-6, 1.2e-6),
        vgs=-0.5,
        vb=(0.6, 0.7, 0.8),
    ),
    "p-lossy": Device("p", 2e17, 3e-10, 1.5e-7, contact_width=5e-8, narrowing=0, coarse=1.4, vgs=-0.6, vb=(0.7, 0.8)),
    "gate-at-zero": Device(
        doping=6e17,
        lifetime=1e-7,
        contact_width=5e-8,
        tox=1e-8,
        narrowing=0,
        coarse=1.4,
        lengths=(0.2e-6, 0.5e-6, 2e-6),
        vgs=-0.2,
        top=1.1,
        vb=(0.75, 0.85),
    ),
    "unseen-n": Device(
        doping=8e17,
        lifetime=1e-8,
        tsi=1.2e-7,
        tox=8e-9,
        contact=0.4,
        narrowing=0,
        lengths=(0.2e-6, 0.4e-6, 0.8e-6),
        step=0.02,
        vb=(0.6, 0.8),
    ),
    "unseen-p": Device("p", 3e17, 5e-7, 9e-8, gradient=1.5e-8, lengths=(0.3e-6, 0.6e-6, 1.5e-6), vgs=-0.8, vd_top=2.0),
    "unseen-hot": Device(
        doping=1.5e17,
        lifetime=5e-8,
        tsi=2e-7,
        pocket=1e19,
        contact=0.1,
        lengths=(0.5e-6, 1e-6, 2e-6),
        temps=(85.0,),
        top=0.95,
        vb=(0.55, 0.65, 0.75),
    ),
}
"""The method was developed without a look at the devices whose names begin with "unseen"."""

BEYOND_BSIMSOI = ("near-punch-through", "p-lossy", "gate-at-zero")
"""Devices for which the method finds no card within 7 % of Id and 20 % of the Early voltage at every length."""


def datasets(table, device):
    """One dataset for each length, temperature and routine."""
    found = []
    for length, temp, routine in np.unique(table[:, :3], axis=0):
        rows = table[(table[:, :3] == (length, temp, routine)).all(axis=1), 3:]
        meta = {"W": WIDTH, "L": length, "TSI": device.tsi, "TEMP": temp, "TYPE": device.polarity}
        name = f"{'IC/VCE' if routine else 'INT_BJT'} at {length * 1e6:g} um, {temp:g} C"
        found.append(
            Dataset(dict(zip(("vs", "vg", "vd", "vb", "id", "ib"), rows.T, strict=True)), meta=meta, name=name)
        )
    return found


def stored(name):
    return datasets(np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1), DEVICES[name])
