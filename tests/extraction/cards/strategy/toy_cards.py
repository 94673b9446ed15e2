"""A card model that is no MOSFET: i = area (A v + B v²) exp(C v) D. E has no effect."""

import numpy as np

from workbench.data.settings import Settings
from workbench.extraction.cards.strategy.model import CardModel, Family, Target
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.models.spice.card import model_card
from workbench.models.spice.reader import read_cards

TRUE = {"A": 2e-3, "B": 5e-4, "C": 0.3}
SPECS = (
    ParameterSpec("A", "S", "", 1e-3, log=True, settle="at low bias"),
    ParameterSpec("B", "", "", 1e-4, (-1, 1), (0, 1), scale=1e-4),
    ParameterSpec("C", "1/V", "", 0.0, (-5, 5), scale=0.1),
    ParameterSpec("D", "", "", 1.0, log=True, settle="the area"),
    ParameterSpec("E", "", "", 1.0),
)


def current(values, v, area):
    a, b, c, d = (values.get(name, absent) for name, absent in zip("ABCD", (1e-3, 0, 0, 1), strict=True))
    return area * (a * v + b * v**2) * np.exp(c * v) * d


def measured(values=TRUE, noise=0.0, count=60):
    """Two devices, a file and a curve each."""
    v, k = np.tile(np.linspace(0.05, 3, count), 2), np.repeat([0, 1], count)
    area = 1.0 + 9 * k
    i = current(values, v, area) * (1 + noise * np.random.default_rng(1).standard_normal(len(v)))
    columns = {"v": v, "i": i, "area": area, "file": k, "device": k, "curve": k, "temp": 27.0 + 0 * v}
    groups, regions = {"small": k == 0, "large": k == 1}, {"low": v < 1, "reverse": v < 0}
    return Points(columns, ("s.csv", "l.csv"), ("small", "large"), 1, groups, regions, {"i": 1e-9})


def evaluate(cards, points, poll):
    return [{"i": current(values, points["v"], points["area"])} for values in cards]


def read(text):
    return read_cards(text)[0].parameters


FAMILY = Family(
    name="toy",
    settings=Settings,
    needs=(),
    accepts=lambda data: True,
    expects="",
    gather=lambda datasets, settings: measured(),
    targets=(
        Target("i", "i", unit="A"),
        Target("each", "i", per_point=True),
        Target("log-i", "i", log=True),
        Target("g", "i", along="v"),
        Target("r", "i", along="v", reciprocal=True),
        Target("by-area", "i", along="area"),
    ),
    groups={"small": "", "large": ""},
    regions={"low": "", "reverse": ""},
    ranges={"v": "V"},
    reported=(("all", "i"), ("low", "log-i"), ("reverse", "i")),
    plots=lambda points, quantities: (),
    review=lambda points, quantities: (),
)
TOY = CardModel(
    name="toy",
    title="Toy",
    summary="",
    family=FAMILY,
    parameters=SPECS,
    evaluate=evaluate,
    start=lambda points: {},
    card=lambda values, points: model_card("d", values),
    read=read,
    simulate=lambda text, points, poll: evaluate([read(text)], points, poll)[0],
    estimates={"slope": lambda points, values: {"A": points["i"][0] / points["v"][0], "C": np.nan}},
)
