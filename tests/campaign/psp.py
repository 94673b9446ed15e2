"""PSP cards, from transistors that the compiled model itself gives. They need its source in ../shared/pdk."""

import numpy as np

from tests.campaign.cards import FLAWS, Bench, between
from tests.campaign.frame import Subject, Trial
from tests.models.veriloga.reference import PSP, has_compiler
from workbench.data import Dataset
from workbench.models.model import BiasPoints
from workbench.models.veriloga.module import veriloga_model

SIZES = ((10e-6, 10e-6), (10e-6, 0.35e-6), (0.6e-6, 10e-6), (0.6e-6, 0.35e-6), (10e-6, 1e-6))
SWEEPS = {
    "vg": ((0.1, 3.3), (0.0, -1.0, -2.0), np.linspace(-0.3, 3.3, 37)),
    "vd": ((1.2, 1.9, 2.6, 3.3), (0.0,), np.linspace(0, 3.3, 23)),
}
REST = {"TR": 27.0, "TOXO": 7e-9, "CFL": 3e-3, "ALPL": 8e-3, "AXO": 10.0, "CTO": 0.05, "DPHIBL": 0.02, "BETW1": -0.05}


def transistors(rng, flaws):
    if not (PSP.exists() and has_compiler()):
        return Trial([], {"UO": 1.0}, {"source": str(PSP)})  # refused, which the score counts as a lost value
    sign, bench, model = int(rng.choice([-1, 1])), Bench(rng, flaws), veriloga_model(PSP)
    truth = {"UO": between(rng, 0.03, 0.05) / (1 if sign > 0 else 3), "NSUBO": between(rng, 1.5e23, 4e23)}
    card = REST | truth | {"TYPE": sign, "THESATL": 10 * truth["UO"], "RSW1": between(rng, 150, 500)}
    files = []
    for w, length in SIZES:
        for swept, levels in SWEEPS.items():
            stepped, vb, fine = (each.ravel() for each in np.meshgrid(*levels, indexing="ij"))
            vg, vd = (fine, stepped) if swept == "vg" else (stepped, fine)
            points = BiasPoints({"g": vg, "d": vd, "b": vb}, instance={"w": w, "l": length}, polarity=sign)
            current = model.evaluate([card], points)[0].currents["d"] + bench.leak * vd
            columns = {name: sign * x for name, x in {"vg": vg, "vd": vd, "vb": vb, "id": current}.items()}
            sweeps, meta = (swept, "vb", "vd" if swept == "vg" else "vg"), {"W": w, "L": length, "TEMP": 27.0}
            files.append(Dataset(columns, sweeps=sweeps, meta=meta, name=f"{w * 1e6:g}x{length * 1e6:g} {swept}"))
    return Trial(bench.read(files), truth, {"source": str(PSP)}, {"TOXO": REST["TOXO"]})


SUBJECTS = (Subject("psp", tuple(flaw for flaw in FLAWS if flaw != "leads"), transistors, 1),)
