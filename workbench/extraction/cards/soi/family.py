"""SOI MOSFETs as a family of devices: the MOS family, with a body that may float and with its bipolar transistor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Dataset, Mask
from workbench.data.biases import MissingBias
from workbench.extraction.cards.mos.family import FREQUENCY, GATE, LEAKY_MOS, MOS, capacitances
from workbench.extraction.cards.soi import plots
from workbench.extraction.cards.soi.gathering import REGIONS, SoiSettings, gather
from workbench.extraction.cards.soi.sorting import body_of, kind_of
from workbench.extraction.cards.strategy.model import Quantities, Target, Values, once_per_points
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc import unstated
from workbench.models.builtin import bsimsoi
from workbench.models.model import BiasPoints, Model, Pair, Poll

_CURRENTS = {"id": "d", "ic": "d", "ib": "b", "ibase": "b", "ij": "b"}
_CAPACITANCES = {**GATE, "cj": (-1, [("d", "b")])}
_ACCUMULATED = -1.0  # V from the body to the gate, at which no channel adds to a junction's capacitance


@once_per_points
def _biases(points: Points) -> BiasPoints:
    """Each quantity is wanted where it was measured, and the drain current also where nothing was.

    A junction is the drain of as many transistors as make up its area.
    """
    measured = {name: np.isfinite(points[name]) for name in (*_CURRENTS, *_CAPACITANCES)}
    measured["id"] |= ~np.any(list(measured.values()), axis=0)
    wanted: dict[str | Pair, Mask] = {"d": measured["id"] | measured["ic"]}
    wanted |= {"b": body} if (body := measured["ib"] | measured["ibase"] | measured["ij"]).any() else {}
    wanted |= {pair: measured[name] for name, (_, pairs) in _CAPACITANCES.items() for pair in pairs}
    vgs, vds, vbs = (np.nan_to_num(points[name]) for name in ("vgs", "vds", "vbs"))
    junctions = points["area"] / (points["w"] * points.facts.get("tsi", np.nan))
    size = {
        "w": points["w"],
        "l": points["l"],
        "m": np.where(measured["cj"], junctions, np.nan_to_num(points["m"], nan=1)),
    }
    voltages = {"d": vds, "g": np.where(measured["cj"], vbs + _ACCUMULATED, vgs), "b": vbs}
    currents = {"b": np.where(floating, 0.0, np.nan)} if (floating := points["floating"] == 1).any() else {}
    return BiasPoints(
        voltages, currents, size, np.nan_to_num(points["temp"], nan=27), FREQUENCY, wanted, points.polarity
    )


def _compute(model: Model, cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
    found = []
    for response in model.evaluate(cards, _biases(points), poll):
        own = response.currents
        currents = {name: own[terminal] for name, terminal in _CURRENTS.items() if terminal in own}
        found.append(currents | capacitances(response, _CAPACITANCES))
    return found


def _asks(data: Dataset) -> MissingBias | None:
    kind = kind_of(data)
    if kind in ("junction", "bipolar"):
        return unstated.of_parasitic_bipolar(data)
    # A body with no voltage may be floating, which the gathering finds out.
    return None if kind == "capacitance" else unstated.of_mosfet(data)


def _likely(data: Dataset) -> bool:
    return data.meta.get("TSI") is not None or "ve" in data or body_of(data) == "floating"


def _assumed(points: Points, values: Values) -> Values:
    """Self-heating shows only through the effects of temperature, so it is as uncertain as these are."""
    guessed = {} if points.regions["off-nominal"].any() else {"UTE": -1.0, "KT1": -0.1, "AT": 0.5 * values.get("AT", 0)}
    return {**MOS.assumed(points, values), **guessed}


def _review(points: Points, model: Quantities) -> Sequence[Notice]:
    """Self-heating makes a true current fall as Vds rises, so the model is blamed only where the film stays cool."""
    cool = points.regions["tied"] & ~points.regions["heated"]
    return MOS.review(points.select(cool), {name: values[cool] for name, values in model.items()})


SOI = replace(
    LEAKY_MOS,
    name="SOI",
    settings=SoiSettings,
    accepts=lambda data: bool(kind_of(data)) or MOS.accepts(data),
    expects="an SOI MOSFET's drain current id against vg and vd, with its body current, bipolar sweeps and C-V curves "
    "if there are any",
    gather=gather,
    compute=_compute,
    simulator=bsimsoi.NGSPICE,
    targets=(
        *(target for target in LEAKY_MOS.targets if target.quantity != "ig"),
        # Self-heating takes gds through zero, so its error is counted as a share of the current per volt.
        Target("gds-id", "id", along="vds", unit="1/V", log_slope=True, size=1.0),
        *(Target(f"log-{name}", name, log=True) for name in ("ic", "ibase", "ij")),
    ),
    regions=REGIONS,
    reported=(
        *(pair for pair in MOS.reported if pair[1] != "gds"),
        ("saturation", "gds-id"),
        ("floating", "id"),
        ("ionisation", "log-ib"),
        ("gidl", "log-ib"),
        *(("bipolar", name) for name in ("log-ic", "log-ibase")),
        *((region, "log-ij") for region in ("junction-forward", "junction-reverse")),
    ),
    plots=plots.measured,
    predictions=plots.predicted,
    review=_review,
    enough=lambda data: kind_of(data) == "channel",
    assumed=_assumed,
    asks=_asks,
    likely=_likely,
)
