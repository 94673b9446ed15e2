"""Bipolar transistors as a family of devices: what every bipolar model's strategy can choose, compare and plot."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from workbench.extraction.cards.bipolar.gathering import (
    GROUPS,
    REGIONS,
    BipolarSettings,
    accepts,
    gather,
    is_transistor,
)
from workbench.extraction.cards.bipolar.noise import noise_plots
from workbench.extraction.cards.bipolar.plots import plots
from workbench.extraction.cards.bipolar.sweeps import CAPACITANCES, TWO_PORT, parts, spot_fmax, spot_ft
from workbench.extraction.cards.strategy.bench_flaws import Addition, leakage, offset, stray
from workbench.extraction.cards.strategy.model import Family, Quantities, Target, once_per_points
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.methods.dc import unstated
from workbench.models.builtin import bipolar
from workbench.models.model import BiasPoints, Model, Pair, Poll, Response, Values
from workbench.rf.twoport import y_to_s

_QUIET = 300  # noise floors; below it, the floor outweighs a reading's relative noise
_CURRENTS = ("ic", "ib", "ie")
_GUESS = 0.7  # V, where the base current is forced and its voltage was not recorded
_PAIRS = tuple(product("bc", "bc"))


@once_per_points
def _biases(points: Points) -> BiasPoints:
    vb = np.where(np.isfinite(points["vbe"]), points["vbe"], _GUESS + np.minimum(points["vce"], 0.0))
    voltages = {"c": points["vce"], "b": vb, "s": np.nan_to_num(points["vse"])}
    wanted: dict[str | Pair, bool] = dict.fromkeys(("c", "b", "e", *_PAIRS), True)
    currents, instance = {"b": points["ib_forced"]}, points.facts.get("instance", {})
    return BiasPoints(voltages, currents, instance, points["temp"], points["freq"], wanted, points.polarity)


def _quantities(response: Response, points: Points) -> Quantities:
    freq = points["freq"]
    ic, ib, ie = (response.currents[terminal] for terminal in "cbe")
    with np.errstate(all="ignore"):
        found = {"ic": ic, "ib": ib, "ie": ie, "vb": response.voltages["b"], "beta": ic / ib}
        if response.admittances:
            y = np.column_stack([response.admittances[pair] for pair in _PAIRS]).reshape(-1, 2, 2)
            c, ft = y.imag / (2 * np.pi * freq[:, None, None]), spot_ft(y, freq)
            found |= {"cbe": c[:, 0, 0] + c[:, 0, 1], "cbc": -c[:, 0, 1], "ccs": c[:, 1, 1] + c[:, 0, 1]}
            found |= {"ft": ft, "fmax": spot_fmax(y, freq), "transit": 1 / (2 * np.pi * ft)}
            if np.any(points.regions.get("rf", True)):
                found |= {"ft-band": ft, "fmax-band": found["fmax"]} | parts(y, "y") | parts(y_to_s(y), "s")
    return found


def _compute(model: Model, cards: Sequence[Values], points: Points, poll: Poll) -> Sequence[Quantities]:
    return [_quantities(response, points) for response in model.evaluate(cards, _biases(points), poll)]


def _flaws(points: Points) -> list[Addition]:
    vbe, vbc = (np.nan_to_num(points[name]) for name in ("vbe", "vbc"))
    leaks = [leakage({"ib": vbe, "ie": -vbe}), leakage({"ib": vbc, "ic": -vbc})]
    return [*map(offset, _CURRENTS), *leaks, *(stray(name, points["freq"]) for name in CAPACITANCES)]


BIPOLAR = Family(
    name="Bipolar",
    settings=BipolarSettings,
    needs=(),
    accepts=accepts,
    expects="a bipolar transistor's currents against vb and vc, with C-V curves and S-parameters if there are any",
    gather=gather,
    compute=_compute,
    simulator=bipolar.NGSPICE,
    targets=(
        *(Target(f"weighted-{name}", name, log=True, floors=_QUIET) for name in _CURRENTS),
        *(Target(name, name, unit="A") for name in _CURRENTS),
        *(Target(f"log-{name}", name, log=True) for name in _CURRENTS),
        *(Target(f"rel-{name}", name, per_point=True, unit="A") for name in _CURRENTS),
        Target("beta", "beta", per_point=True),
        Target("vb", "vb", unit="V"),
        Target("go", "ic", along="vce", unit="S"),
        *(Target(name, name, per_point=True, unit="F") for name in CAPACITANCES),
        *(Target(name, name, per_point=True, unit="Hz") for name in ("ft", "fmax", "ft-band", "fmax-band")),
        *(
            Target(name, f"{part}-{name}", unit="S" if name[0] == "y" else "")
            for name in TWO_PORT
            for part in ("re", "im")
        ),
        *(Target(f"{part}-{name}", f"{part}-{name}", own_scale=True) for name in TWO_PORT for part in ("re", "im")),
        *(Target(f"log-{name}", name, log=True) for name in ("ft", "fmax", "ft-band", "fmax-band")),
        Target("transit", "transit", per_point=True, unit="s"),
    ),
    groups=GROUPS,
    regions=REGIONS,
    ranges={"vbe": "V", "vce": "V", "vbc": "V", "ic": "A", "ib": "A", "ie": "A", "temp": "°C", "freq": "Hz"},
    reported=(
        ("gummel-on", "rel-ic"),
        ("gummel-on", "rel-ib"),
        ("output-active", "rel-ic"),
        ("output", "ic"),
        ("output-active", "vb"),
        ("reverse-on", "rel-ie"),
        ("reverse-on", "rel-ib"),
        ("reverse-active", "rel-ie"),
        ("ft-rising", "ft"),
        ("ft", "ft"),
        ("past-peak", "ft"),
        ("to-peak", "fmax"),
        ("past-peak", "fmax"),
        *((name, name) for name in CAPACITANCES),
    ),
    plots=plots,
    enough=is_transistor,
    asks=unstated.of_bipolar,
    flaws=_flaws,
    predictions=noise_plots,
)
