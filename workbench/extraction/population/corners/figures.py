"""The figures by which a card is fast or slow, and the biases at which they are taken."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points

_GATE_STEPS = 25
_BASE_OFFSETS = (0.0, -0.1, -0.05, 0.05)


@dataclass(frozen=True)
class Figure:
    """`faster` is -1 if a lower value makes the faster device. A `log` figure is exponential in its causes."""

    name: str
    title: str
    unit: str
    faster: int = 1
    log: bool = False


_MOS = (
    Figure("drive", "Drive current", "A"),
    Figure("threshold", "Threshold", "V", faster=-1),
    Figure("beta", "Gain factor", "A/V²"),
    Figure("linear", "Linear current", "A"),
    Figure("gm", "Transconductance", "S"),
)
_BIPOLAR = (
    Figure("drive", "Collector current", "A", log=True),
    Figure("beta", "Current gain", "", log=True),
    Figure("ft", "Transit frequency", "Hz"),
)


@dataclass(frozen=True)
class Probe:
    """The device and the bias of the figures, as magnitudes: `supply` is Vds or Vce, and `control` Vgs or Vbe.

    `w`, `l` and `m` size a MOSFET. A bipolar transistor's fT is taken at `freq`. `temp` is in °C.
    """

    supply: float
    control: float
    polarity: int = 1
    w: float = math.nan
    l: float = math.nan
    m: float = 1.0
    temp: float = 27.0
    freq: float | None = None

    def describe(self, model: CardModel) -> str:
        control, supply = (format_quantity(self.polarity * volts, "V") for volts in (self.control, self.supply))
        if not is_mos(model):
            return f"Vbe = {control}, Vce = {supply}, {self.temp:g} °C"
        size = f"W = {format_quantity(self.w, 'm')}, L = {format_quantity(self.l, 'm')}"
        return f"{size}{f', M = {self.m:g}' * (self.m != 1)}, Vgs = {control}, Vds = {supply}, {self.temp:g} °C"


def is_mos(model: CardModel) -> bool:
    return model.family.name == "MOS"


def figures_of(model: CardModel, probe: Probe | None = None) -> tuple[Figure, ...]:
    """The first is the default. A `probe` without a frequency has no fT."""
    if is_mos(model):
        return _MOS
    return _BIPOLAR if probe is None or probe.freq else _BIPOLAR[:-1]


def probe_from(model: CardModel, points: Points) -> Probe:
    """Within what was measured: the shortest MOSFET at its supply, or a bipolar transistor in mid forward bias."""
    temp = float(points.facts.get("tnom", 27.0))
    if is_mos(model):
        dc = points.select(np.isfinite(points["id"] * points["w"] * points["l"]))
        first = np.lexsort((-dc["w"], dc["l"]))[0]
        supply = float(points.facts["supply"])
        drain, gate = (min(supply, float(dc[name].max())) for name in ("vds", "vgs"))
        w, length, m = (float(dc[name][first]) for name in "wlm")
        return Probe(drain, gate, points.polarity, w, length, m, temp)
    base = np.where(np.isfinite(points["vbe"]), points["vbe"], points["vb"])
    active = (points["ic"] > 0) & (points["vce"] > 0.3) & (base > 0)
    if not active.any():
        raise UserError("Corners need a transistor that was measured in forward operation.")
    # A decade and a half below the highest current, neither leakage nor the series resistances rule.
    nearest = np.argmin(np.abs(np.log(30 * points["ic"][active] / points["ic"][active].max())))
    vbe, spots = round(float(base[active][nearest]), 2), points["freq"][np.isfinite(points["ft"])]
    vce = max(round(float(np.median(points["vce"][active])), 1), vbe)
    return Probe(vce, vbe, points.polarity, temp=temp, freq=float(np.median(spots)) if len(spots) else None)


def points_of(model: CardModel, probe: Probe) -> Points:
    """For a MOSFET, Id-Vg at a low drain voltage and at the supply. Otherwise a few points of a Gummel plot."""
    if not (0 < probe.supply < math.inf and 0 < probe.control < math.inf):
        raise UserError("Give the voltages of the corners' bias as magnitudes above zero.")
    if is_mos(model):
        if not (probe.w > 0 and probe.l > 0):
            raise UserError("A MOSFET's corners need its W and L.")
        swept = {
            "vgs": np.tile(np.linspace(0, probe.control, _GATE_STEPS), 2),
            "vds": np.repeat([_low_drain(probe), probe.supply], _GATE_STEPS),
            "curve": np.repeat([0, 1], _GATE_STEPS),
        }
        same = {"vbs": 0.0, "w": probe.w, "l": probe.l, "m": probe.m}
    else:
        swept = {"vbe": probe.control + np.array(_BASE_OFFSETS), "curve": np.arange(len(_BASE_OFFSETS))}
        same = {"vce": probe.supply, "freq": probe.freq or math.nan}
    same |= {"temp": probe.temp, "file": 0, "device": 0}
    columns = swept | {name: np.full(len(swept["curve"]), value) for name, value in same.items()}
    return Points(columns, ("corners",), ("corners",), probe.polarity, facts={"tnom": probe.temp})


def behaviour(model: CardModel, probe: Probe, cards: Sequence[Values], poll: Poll) -> Array:
    """A row for each card: its figures, and then currents that pin down the shape of its curves. NaN if it fails."""
    points = points_of(model, probe)
    with np.errstate(all="ignore"):
        found = model.evaluate(cards, points, poll)
        return np.array([_mos(probe, each) if is_mos(model) else _bipolar(probe, each) for each in found])


def _low_drain(probe: Probe) -> float:
    return min(0.05, probe.supply / 2)


def _mos(probe: Probe, found: Quantities) -> Array:
    """The threshold is extrapolated from the steepest part of the linear curve, less half the drain voltage."""
    linear, saturated = np.reshape(found["id"], (2, _GATE_STEPS))
    step, low = probe.control / (_GATE_STEPS - 1), _low_drain(probe)
    slopes = np.diff(linear) / step
    k = int(np.argmax(slopes))
    threshold = k * step - linear[k] / slopes[k] - low / 2
    figures = [saturated[-1], threshold, slopes[k] / low, linear[-1], (saturated[-1] - saturated[-2]) / step]
    return np.array([*figures, *linear[-5:-10:-4], *saturated[-5:-10:-4]])


def _bipolar(probe: Probe, found: Quantities) -> Array:
    ic, beta = found["ic"], found["beta"]
    transit = [found["ft"][0]] if probe.freq else []
    return np.array([ic[0], beta[0], *transit, *np.log(ic[1:]), *np.log(beta[1:])])
