"""A card model that is no MOSFET: i = area (A v + B v²) exp(C v) D. E has no effect."""

from dataclasses import replace

import numpy as np

from workbench.data.settings import Settings
from workbench.extraction.cards.strategy.model import CardModel, Family, Target
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, SpiceForm
from workbench.models.spice.card import Subcircuit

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


def currents(values, points):
    return {"a": current(values, points.voltage("a") - points.voltage("c"), points.instance["area"])}


def write(values, polarity):
    a, b, c, d = (values.get(name, absent) for name, absent in zip("ABCD", (1e-3, 0, 0, 1), strict=True))
    circuit = Subcircuit("a c", defaults={"area": 1})
    circuit.add("b1", "a c", i=f"area*({a}*v(a,c)+({b})*v(a,c)*v(a,c))*exp(({c})*v(a,c))*{d}")
    circuit.model("values", "d", values)
    return circuit.text()


def compute(model, cards, points, poll):
    biases = BiasPoints({"a": points["v"]}, instance={"area": points["area"]})
    return [{"i": response.currents["a"]} for response in model.evaluate(cards, biases, poll)]


def evaluated_by(function, recipe=None):
    """The toy, or another recipe, with `function` in place of its model's equations."""
    recipe = recipe or TOY
    return replace(recipe, family=replace(recipe.family, compute=lambda model, *rest: function(*rest)))


FAMILY = Family(
    name="toy",
    settings=Settings,
    needs=(),
    accepts=lambda data: True,
    expects="",
    gather=lambda datasets, settings: measured(),
    compute=compute,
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
    model=Model("toy", ("a", "c"), SPECS, Equations(currents), SpiceForm("d", ("d", "d"), write=write), has_tnom=False),
    title="Toy",
    summary="",
    family=FAMILY,
    start=lambda points: {},
    estimates={"slope": lambda points, values: {"A": points["i"][0] / points["v"][0], "C": np.nan}},
)
