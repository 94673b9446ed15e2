"""Judges a PSP card's text, or a foundry's library, as ngspice runs it: the medians over the devices."""

from statistics import median

import numpy as np

from tests.models.veriloga.reference import PSP
from workbench.extraction.cards.foreign.verifying import as_library
from workbench.extraction.cards.registry import CARD_MODELS, card_model
from workbench.extraction.cards.strategy.errors import error_table
from workbench.extraction.core.errors import rms_of

SOURCE = {"source": str(PSP)}
_HIGH = 0.7  # of the highest drain voltage


def in_ngspice(text, datasets, points):
    """The quantities that ngspice gives for a card's text."""
    simulated, _ = as_library(card_model("psp", SOURCE, datasets), SOURCE, datasets, text, {})
    return simulated.evaluate([{}], points, lambda: None)[0]


def _output_errors(points, current):
    """Id and gds of one file of output curves: rms of the difference over rms of the data, and the slope's error."""
    slopes, high = [], []
    for run in points.runs():
        vds, pair = points["vds"][run], (points["id"][run], current[run])
        slopes.append(np.array([np.gradient(each, vds) for each in pair])[:, points.regions["saturation"][run]])
        if points.regions["strong"][run[-1]]:
            top = vds >= _HIGH * vds.max()
            measured, model = (np.polyfit(vds[top], each[top], 1)[0] for each in pair)
            high.append(abs(model / measured - 1))
    measured, model = np.hstack(slopes)
    yield "Id-Vd", rms_of(current - points["id"]) / rms_of(points["id"])
    if high:
        yield "gds at high Vd", median(high)
        yield "gds in all of saturation", rms_of(model - measured) / rms_of(measured)


def medians(points, quantities, chosen):
    """The errors at the `chosen` points, in % or mV. Of a device's output curves, those with the most current count."""
    found, model = {}, CARD_MODELS["mos1"]  # any MOS recipe has these targets, and this one needs no compiler
    for device in np.unique(points["device"][chosen]):
        own = chosen & (points["device"] == device) & points.regions["output"]
        for temp in np.unique(points["temp"][own]):
            rows = np.flatnonzero(own & (points["temp"] == temp))
            rows = rows[points["file"][rows] == points["file"][rows[np.argmax(points["id"][rows])]]]
            for name, error in _output_errors(points.select(rows), quantities["id"][rows]):
                found.setdefault(name, []).append(100 * error)
    pairs = {("vb0", "vt"): "Vt", ("vb0", "peak-gm"): "peak gm", ("saturation", "gds"): "gds, each curve on its scale"}
    for row in error_table(model, points.select(chosen), {"id": quantities["id"][chosen]}, list(pairs)):
        found.setdefault(pairs[row.region, row.target], []).append(row.relative * (1e3 if row.target == "vt" else 100))
    return {name: median(errors) for name, errors in found.items()}
