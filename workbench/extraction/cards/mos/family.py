"""MOSFETs as a family of devices: what every MOS model's strategy can choose and compare."""

from collections.abc import Sequence

import numpy as np

from workbench.data import Dataset, Mask
from workbench.extraction.cards.mos.capacitance import CAPACITANCES, is_capacitance
from workbench.extraction.cards.mos.checks import review
from workbench.extraction.cards.mos.gathering import MosSettings, gather
from workbench.extraction.cards.mos.plots import plots
from workbench.extraction.cards.mos.regions import GROUPS, REGIONS
from workbench.extraction.cards.mos.sweeps import is_transistor
from workbench.extraction.cards.strategy.bench_flaws import Addition, leakage, offset, stray
from workbench.extraction.cards.strategy.model import Family, Quantities, Target, Values, once_per_points
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.methods import hints
from workbench.models.builtin import mosfet
from workbench.models.model import BiasPoints, Model, Pair, Poll

_FREQUENCY = 1e3  # Hz, at which capacitances are computed
_GATE = {"cgg": (1, [("g", "g")]), "cgd": (-1, [("g", "d")]), "cgc": (-1, [("d", "g"), ("s", "g")])}
"""The sign and the admittances of each gate capacitance. cgc is the charge of source and drain per volt on the gate,
as a split C-V measures it; in BSIM the other direction differs by several per cent."""
_MAGNIFIED = 1e6
"""A junction is computed this much larger, so that the transistor that carries it counts for nothing."""
_RESISTANCES = {"RD", "RS", "RSH", "RDSMOD", "RBODYMOD"}


@once_per_points
def _biases(points: Points) -> tuple[BiasPoints, BiasPoints | None]:
    """Return the points of the transistor, and those of a drain junction with no gate along its edge, if any.

    A capacitance is wanted where it was measured, and the current at all the other points.
    """
    absent = {"vgs": 0.0, "vds": 0.0, "vbs": 0.0, "m": 1.0, "area": 0.0, "perimeter": 0.0, "temp": 27.0}
    vgs, vds, vbs, m, area, perimeter, temp = (np.nan_to_num(points[name], nan=x) for name, x in absent.items())
    measured = {name: np.isfinite(points[name]) for name in CAPACITANCES}
    wanted: dict[str | Pair, Mask] = {"d": np.isfinite(points["id"]) | ~np.any(list(measured.values()), axis=0)}
    wanted |= {pair: measured[name] for name, (_, pairs) in _GATE.items() for pair in pairs}
    size = {"w": points["w"], "l": points["l"], "m": m}
    transistor = BiasPoints({"d": vds, "g": vgs, "b": vbs}, {}, size, temp, _FREQUENCY, wanted, points.polarity)
    if not measured["cj"].any():
        return transistor, None
    junction = {"w": 1e-5, "l": 1e-5, "ad": _MAGNIFIED * area, "pd": _MAGNIFIED * perimeter}
    wanted = {("d", "b"): measured["cj"]}
    return transistor, BiasPoints({"g": vbs, "b": vbs}, {}, junction, temp, _FREQUENCY, wanted, points.polarity)


def _junction_alone(card: Values) -> Values:
    kept = {name: value for name, value in card.items() if name not in _RESISTANCES}
    return kept | ({"CBD": card["CBD"] * _MAGNIFIED} if "CBD" in card else {})


def _compute(model: Model, cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
    (transistor, junction), omega = _biases(points), 2 * np.pi * _FREQUENCY
    found = []
    for response in model.evaluate(cards, transistor, poll):
        y, quantities = response.admittances, {"id": response.currents["d"]}
        for name, (sign, pairs) in _GATE.items():
            if pairs[0] in y:
                quantities[name] = sign * np.sum([y[pair].imag for pair in pairs], axis=0) / omega
        found.append(quantities)
    if junction is not None:
        responses = model.evaluate([_junction_alone(card) for card in cards], junction, poll)
        for quantities, response in zip(found, responses, strict=True):
            if ("d", "b") in response.admittances:
                quantities["cj"] = -response.admittances["d", "b"].imag / (omega * _MAGNIFIED)
    return found


def _accepts(data: Dataset) -> bool:
    """Tell whether the data can be given. A MOSFET's diode sweeps are taken too, and left out with a notice."""
    return is_transistor(data) or is_capacitance(data) or ("vg" in data and "ib" in data and "freq" not in data)


def _flaws(points: Points) -> list[Addition]:
    return [offset("id"), leakage({"id": points["vds"]}), *(stray(name, points["freq"]) for name in CAPACITANCES)]


def _assumed(points: Points, values: Values) -> Values:
    other = {"PHI": values["PHI"] + 0.1} if "PHI" in values else {}
    unmeasured = [] if "tox" in points.facts else [name for name in ("TOX", "TOXE") if name in values]
    return other | {name: 1.3 * values[name] for name in unmeasured}


MOS = Family(
    name="MOS",
    settings=MosSettings,
    needs=(),
    accepts=_accepts,
    expects="a MOSFET's drain current id against vg and vd, with C-V curves if there are any",
    gather=gather,
    compute=_compute,
    simulator=mosfet.NGSPICE,
    targets=(
        Target("id", "id", unit="A"),
        Target("log-id", "id", log=True),
        Target("gm", "id", along="vgs", unit="S"),
        Target("gds", "id", along="vds", unit="S"),
        Target("rout", "id", along="vds", reciprocal=True, unit="Ω"),
        Target("log-gds", "id", along="vds", log=True),
        *(Target(name, name, unit="F") for name in CAPACITANCES),
    ),
    groups=GROUPS,
    regions=REGIONS,
    ranges={"vgs": "V", "vds": "V", "vbs": "V", "vov": "V", "id": "A", "w": "m", "l": "m", "temp": "°C"},
    reported=(
        ("dc", "id"),
        ("linear", "id"),
        ("saturation", "id"),
        ("weak", "log-id"),
        ("strong", "gm"),
        ("saturation", "gds"),
        ("junction-cv", "cj"),
        *(("gate-cv", name) for name in CAPACITANCES[1:]),
    ),
    plots=plots,
    review=review,
    enough=is_transistor,
    flaws=_flaws,
    assumed=_assumed,
    likely=hints.channel_conducts,
)
