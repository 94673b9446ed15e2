"""SPICE's junction diode, with temperature, recombination, tunnelling, breakdown and capacitance, as ngspice has it.

A card is of one of two forms. That of one diode is a plain `.model`, and has the parameters `OF_ONE`. A scalable one
has the parameters `BY_SIZE` instead, and is a subcircuit of up to four such diodes behind a resistor. It uses none of
the simulator's sidewall terms, which differ from release to release.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q
from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.builtin.junction import depletion
from workbench.models.builtin.mosfet import band_gap
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Model, Poll, Response, SpiceForm, Values
from workbench.models.parameters import decades, linear, respelt
from workbench.models.spice.card import DEFAULT_NAME, FOR_NGSPICE, Subcircuit, model_card
from workbench.models.spice.reader import read_cards

# Parameters

_FORWARD = "the forward current over more decades"
_LOW = "the forward current down to picoamperes, or at a higher temperature"
_HIGH = "the forward current well past the bend of the curve"
_REVERSE = "the reverse current with a longer integration time, or at a higher temperature"
_BREAKDOWN = "the reverse current further into breakdown"
_HOT = "the same curves over a wider range of temperature"
_CV = "the capacitance from reverse bias to a small forward bias"
_SHAPES = "diodes that differ more in the ratio of perimeter to area"
_AREAS = "diodes that differ more in area, well past the bend of the curve"

PARAMETERS = (
    decades("IS", "A", "Saturation current.", 1e-14, 1e-90, 1, _FORWARD),
    decades("JS", "A/m²", "Saturation current per area.", 1e-6, 1e-80, 1e12, _FORWARD),
    decades("JSW", "A/m", "Saturation current per perimeter.", 1e-13, 0, 1e6, _SHAPES),
    linear("N", "", "Ideality factor.", 1.0, 0.5, 200, 0, _FORWARD, physical=(0.95, 200), tolerance=0.05),
    linear("NS", "", "Ideality factor of the perimeter, if it is not N.", 1.0, 0.5, 200, 0, _SHAPES, tolerance=0.05),
    linear("RS", "Ω", "Series resistance, probes included, that is the same at any size.", 0.0, 0, 1e12, 0.01, _HIGH),
    decades("RSA", "Ω·m²", "Series resistance times area.", 1e-9, 0, 1e3, _AREAS),
    decades("IKF", "A", "Knee current of high injection.", 1.0, 0, 1e9, _HIGH),
    decades("JKF", "A/m²", "Knee current per area.", 1e8, 0, 1e20, _HIGH),
    decades("ISR", "A", "Recombination current.", 1e-12, 0, 1, _LOW),
    decades("JSR", "A/m²", "Recombination current per area.", 1e-4, 0, 1e12, _LOW),
    linear("NR", "", "Ideality of the recombination current.", 2.0, 1.2, 8, 0, _LOW, typical=(1.2, 3)),
    decades("JSRSW", "A/m", "Recombination current per perimeter.", 1e-10, 0, 1e6, _LOW),
    linear("NRSW", "", "Ideality of the perimeter's recombination.", 2.0, 1.2, 8, 0, _LOW, typical=(1.2, 3)),
    decades("ITUN", "A", "Reverse leakage that grows with bias.", 1e-12, 0, 1, _REVERSE),
    decades("JTUN", "A/m²", "The same per area.", 1e-4, 0, 1e12, _REVERSE),
    decades("JTUNSW", "A/m", "The same per perimeter.", 1e-10, 0, 1e6, _REVERSE),
    decades("NTUN", "", "That leakage grows e-fold every NTUN kT/q.", 100.0, 3, 1e6, _REVERSE),
    decades("BV", "V", "Reverse voltage at which IBV flows.", 10.0, 0.1, 1e5, _BREAKDOWN, tolerance=0.05),
    decades("IBV", "A", "The current that defines BV.", 1e-3, 1e-15, 1e3, _BREAKDOWN),
    decades("NBV", "", "Ideality of the breakdown current.", 1.0, 0.02, 1e3, _BREAKDOWN),
    decades("CJO", "F", "Capacitance at zero bias.", 1e-12, 1e-20, 1e-3, _CV, aliases=("CJ0",)),
    decades("CJ", "F/m²", "Capacitance per area at zero bias.", 1e-3, 1e-10, 1, _CV),
    linear("VJ", "V", "Built-in potential.", 1.0, 0.3, 5, 0, _CV, typical=(0.4, 1.2)),
    linear("M", "", "Grading exponent.", 0.5, 0.01, 0.9, 0, _CV),
    decades("CJSW", "F/m", "Capacitance per perimeter at zero bias.", 1e-10, 0, 1e-5, _SHAPES),
    linear("PHP", "V", "Built-in potential of the perimeter.", 1.0, 0.3, 5, 0, _SHAPES, typical=(0.4, 1.2)),
    linear("MJSW", "", "Grading exponent of the perimeter.", 0.33, 0.01, 0.9, 0, _SHAPES),
    linear("CPAR", "F", "Capacitance that is the same at any size.", 0.0, 0, 1e-6, 1e-15, "a third shape"),
    linear("FC", "", "Share of VJ above which the capacitance is linear.", 0.5, 0, 0.95, 0.5, _CV, held=True),
    decades("TT", "s", "Transit time.", 1e-9, 0, 1e-3, "the capacitance further into forward bias"),
    linear("EG", "eV", "Activation energy of the saturation current.", 1.11, 0.1, 7, 0, _HOT, tolerance=0.1),
    linear("XTI", "", "Temperature exponent of the saturation current.", 3.0, -10, 15, 3, _HOT),
    linear("EGSW", "eV", "The same as EG, for the perimeter.", 1.11, 0.1, 7, 0, _HOT, tolerance=0.1),
    linear("EGR", "eV", "The same as EG, for recombination.", 1.11, 0.1, 7, 0, _HOT),
    linear("ETUN", "eV", "Activation energy of the reverse leakage.", 0.0, 0, 3, 0.2, _HOT),
    linear("TRS1", "1/K", "Linear temperature coefficient of the resistance.", 0.0, -0.01, 0.02, 1e-3, _HOT),
    linear("TRS2", "1/K²", "Quadratic coefficient of the resistance.", 0.0, -5e-5, 1e-4, 1e-5, _HOT),
    linear("TCV", "V/K", "Fall of BV per kelvin.", 0.0, -10, 10, 1e-3, _HOT),
    linear("TLEVC", "", "1 if the next four replace SPICE's own law of temperature.", 0.0, 0, 1, 1, _HOT, held=True),
    linear("CTA", "1/K", "Rise of the capacitance per kelvin above 27 °C.", 0.0, -5e-3, 5e-3, 3e-4, _HOT),
    linear("TPB", "V/K", "Fall of VJ per kelvin above 27 °C.", 0.0, -5e-3, 5e-3, 1e-3, _HOT),
    linear("CTP", "1/K", "The same as CTA, for the perimeter.", 0.0, -5e-3, 5e-3, 3e-4, _HOT),
    linear("TPHP", "V/K", "The same as TPB, for the perimeter.", 0.0, -5e-3, 5e-3, 1e-3, _HOT),
)
OF_ONE = ("IS", "IKF", "ISR", "ITUN", "CJO")
BY_SIZE = (
    *("JS", "JSW", "NS", "EGSW", "RSA", "JKF", "JSR", "JSRSW", "NRSW", "JTUN", "JTUNSW", "EGR"),
    *("CJ", "CJSW", "PHP", "MJSW", "CPAR", "CTP", "TPHP"),
)
USUAL_AREA, USUAL_PERIMETER = 1e-12, 4e-6
"""The size of a scalable card's instance that gives none: a square of 1 µm."""

SMALLEST_IS = 1e-28  # ngspice raises a smaller one to this
_ABSENT = {spec.name: spec.default for spec in PARAMETERS if not spec.log} | {"TNOM": 27.0, "IBV": 1e-3, "NTUN": 30.0}
_USUAL_JS = 1e-6  # A/m²
_LEAST_SIZE = 1e-18  # ngspice takes an area of 0 for none given
_LEAST_RESISTANCE = 1e-4  # Ω; rounding across less would swamp small currents
_REFERENCE = 27.0 + KELVIN


def is_scalable(values: Values) -> bool:
    return any(values.get(name) for name in ("JS", "JSW", "RSA", "JSR", "JSRSW", "JTUN", "JTUNSW", "CJ", "CJSW"))


# The diodes of a card. Each table gives the card's name for a parameter of ngspice's `.model`.

_SHARED = {name: name for name in ("EG", "XTI", "TNOM")}
_DIFFUSION = {name: name for name in ("N", "BV", "IBV", "NBV", "TCV", "TT")} | _SHARED
_DEPLETION = {name: name for name in ("NTUN", "ETUN", "FC", "TLEVC")} | _SHARED
_BOTTOM = _DEPLETION | {name: name for name in ("VJ", "M", "CTA", "TPB")}
_WHOLE = {"IS": "IS"} | _DIFFUSION | {name: name for name in ("IKF", "ISR", "NR", "CJO")} | {"JTUN": "ITUN"} | _BOTTOM
_SERIES = {name: name for name in ("RS", "TRS1", "TRS2")}
_PARTS = {
    "diffusion": {"IS": "JS", "IKF": "JKF"} | _DIFFUSION,
    "sidewall": {"IS": "JSW", "N": "NS", "IKF": "JKFSW", "TT": "TT"} | _SHARED | {"EG": "EGSW"},
    "bottom": {"IS": "JSR", "N": "NR", "JTUN": "JTUN", "CJO": "CJ"} | _BOTTOM | {"EG": "EGR"},
    "edge": {"IS": "JSRSW", "N": "NRSW", "JTUN": "JTUNSW", "CJO": "CJSW", "VJ": "PHP", "M": "MJSW"}
    | {"CTA": "CTP", "TPB": "TPHP"}
    | _DEPLETION
    | {"EG": "EGR"},
}
_ALONG_PERIMETER = ("sidewall", "edge")
_KEEP = ("TNOM", "XTI", "FC")  # zero is not their default
_NEEDS = {
    "BV": ("IBV", "NBV", "TCV"),
    "JTUN": ("NTUN", "ETUN"),
    "ISR": ("NR",),
    "CJO": ("FC", "TLEVC", "CTA", "TPB"),
    "RS": ("TRS1", "TRS2"),
    "TLEVC": ("CTA", "TPB"),
}
"""The parameters that do nothing without another one."""


def _part(values: Values, names: dict[str, str]) -> dict[str, float]:
    """Return the parameters of one diode, without those that have no effect."""
    part = {own: values[name] for own, name in names.items() if values.get(name) or (own in _KEEP and name in values)}
    idle = {name for main, others in _NEEDS.items() if main not in part for name in others}
    return {name: value for name, value in part.items() if name not in idle}


def _parts(values: Values) -> dict[str, dict[str, float]]:
    """Return the diodes of a scalable card. One that is there only for its capacitance gets the least current."""
    implied = dict.fromkeys(("EGSW", "EGR"), values.get("EG", 0.0)) | {"NS": values.get("N", 0.0), "JS": _USUAL_JS}
    values = implied | {name: _ABSENT[name] for name in ("MJSW", "NR", "NRSW")} | dict(values)
    # High injection sets in at the same voltage along the perimeter as under the area.
    values["JKFSW"] = values.get("JKF", 0.0) * values.get("JSW", 0.0) / (values["JS"] or _USUAL_JS)
    parts = {name: _part(values, names) for name, names in _PARTS.items()}
    present = {name: part for name, part in parts.items() if name == "diffusion" or part.keys() & {"IS", "JTUN", "CJO"}}
    return {name: {"IS": SMALLEST_IS, **part} for name, part in present.items()}


# Equations


def _exp(x: Array) -> Array:
    return np.asarray(np.exp(np.minimum(x, 300.0)))


class _Junction:
    """One diode without its resistance, of `size` times its `.model`, at the temperatures `celsius`."""

    def __init__(self, part: Values, size: Any, celsius: Array) -> None:
        p = self._p = {**_ABSENT, "IS": 1e-14, **part}
        self._size, self._kelvin = size, celsius + KELVIN
        vt, ratio = NGSPICE_K_OVER_Q * self._kelvin, self._kelvin / (p["TNOM"] + KELVIN)
        growth = (ratio - 1) * p["EG"] / vt + p["XTI"] * np.log(ratio)
        self.slope, self.saturation = p["N"] * vt, size * p["IS"] * np.exp(growth / p["N"])
        if "ISR" in p:
            self._recombination, self._slope_r = size * p["ISR"] * np.exp(growth / p["NR"]), p["NR"] * vt
            self._built_in = self._depletion()[1]
        if "JTUN" in p:
            self._tunnel, self._slope_t = size * p["JTUN"] * np.exp((ratio - 1) * p["ETUN"] / vt), p["NTUN"] * vt
        self.onset: Any = np.inf
        self.slope_b = p.get("NBV", p["N"]) * vt
        if "BV" in p:
            # The saturation current grows from the onset, and is IBV at BV. If it is near IBV anyway, BV is the onset.
            onset = rated = p["BV"] - p["TCV"] * (celsius - p["TNOM"])
            for _ in range(3):
                onset = rated - self.slope_b * np.log(np.maximum(p["IBV"] / self.saturation + 1 - onset / vt, 1.0))
            self.onset = np.where(p["IBV"] < self.saturation * rated / vt, rated, onset)

    def _depletion(self) -> tuple[Array, Array]:
        """Return the capacitance at zero bias and the built-in potential."""
        p, warmer = self._p, self._kelvin - _REFERENCE
        if p["TLEVC"]:
            return p.get("CJO", 0.0) * (1 + p["CTA"] * warmer), p["VJ"] - p["TPB"] * warmer

        def shift(kelvin: Any) -> Any:
            ratio = kelvin / _REFERENCE
            return band_gap(kelvin) - 1.1150877 * ratio - 3 * NGSPICE_K_OVER_Q * kelvin * np.log(ratio)

        nominal = p["TNOM"] + KELVIN
        reference = (p["VJ"] - shift(nominal)) * _REFERENCE / nominal
        built_in = shift(self._kelvin) + reference * self._kelvin / _REFERENCE
        now = 1 + p["M"] * (4e-4 * warmer + 1 - built_in / reference)
        then = 1 + p["M"] * (4e-4 * (nominal - _REFERENCE) + 1 - p["VJ"] / reference)
        return p.get("CJO", 0.0) * now / then, built_in

    def flow(self, v: Array) -> tuple[Array, Array]:
        """Return the current and the conductance."""
        p, edge = self._p, -3 * self.slope
        on, back = v >= edge, np.minimum(v, edge)
        rise, tail = _exp(v / self.slope), -edge / (math.e * back)
        tail = tail * tail * tail
        i, g = np.where(on, rise - 1, -1 - tail), np.where(on, rise / self.slope, 3 * tail / back)
        if "BV" in p:
            broken, rise = ~on & (v < -self.onset), _exp(-(self.onset + v) / self.slope_b)
            i, g = np.where(broken, -rise, i), np.where(broken, rise / self.slope_b, g)
        i, g = self.saturation * i, self.saturation * g
        if "ISR" in p:
            held = np.maximum(v, edge)
            rise, gap = _exp(held / self._slope_r), 1 - held / self._built_in
            width = self._recombination * (gap * gap + 0.005) ** (p["M"] / 2)
            narrowing = p["M"] * gap / (gap * gap + 0.005) / self._built_in
            i, g = i + width * (rise - 1), g + on * width * (rise / self._slope_r - (rise - 1) * narrowing)
        if "JTUN" in p:
            rise = _exp(-v / self._slope_t)
            i, g = i - self._tunnel * (rise - 1), g + self._tunnel * rise / self._slope_t
        if "IKF" in p:
            root = np.sqrt(np.maximum(i, 0.0) / (self._size * p["IKF"]))
            i, g = i / (1 + root), g * (1 + root / 2) / (1 + root) ** 2
        return i, g

    def admittance(self, v: Array, omega: Array) -> Array:
        p, g = self._p, self.flow(v)[1]
        zero_bias, built_in = self._depletion()
        c = self._size * zero_bias * depletion(v / built_in, 1.0, 1.0, p["M"], p["FC"]) + p.get("TT", 0.0) * g
        return np.asarray(g + 1j * omega * c)


class _Diode:
    """A whole card at the points. `inner` is the voltage behind the resistance, and NaN where none was found."""

    def __init__(self, values: Values, points: BiasPoints) -> None:
        celsius, resistance = points.column(points.temp), points.column(values.get("RS", 0.0))
        if is_scalable(values):
            area = points.instance.get("area", USUAL_AREA)
            perimeter = points.instance.get("pj", USUAL_PERIMETER) + _LEAST_SIZE
            self.junctions = [
                _Junction(part, perimeter if name in _ALONG_PERIMETER else area, celsius)
                for name, part in _parts(values).items()
            ]
            resistance = resistance + values.get("RSA", 0.0) / area
        else:
            self.junctions = [_Junction(_part(values, _WHOLE), 1.0, celsius)]
        warmer = celsius - values.get("TNOM", 27.0)
        self.resistance = resistance * (1 + (values.get("TRS1", 0.0) + values.get("TRS2", 0.0) * warmer) * warmer)
        self.inner, self.current = self._solve(points.voltage("a") - points.voltage("k"))

    def _solve(self, v: Array) -> tuple[Array, Array]:
        """Newton's method, from where one junction's current alone would drop all of `v`."""
        main, r, x = self.junctions[0], self.resistance, v
        for junction in self.junctions:
            folds = np.log1p(np.abs(v / (np.abs(r) * junction.saturation + 1e-200)))
            x = np.clip(x, -junction.onset - junction.slope_b * folds, junction.slope * folds)
        for _ in range(200):
            flows = [junction.flow(x) for junction in self.junctions]
            i, g = (sum(flow[k] for flow in flows) for k in (0, 1))
            step = (v - x - r * i) / (1 + r * np.abs(g))
            if not (moving := np.abs(step) > 1e-7).any():
                break
            outward = np.where(v > 0, main.slope, main.slope_b)
            x = x + np.where(step * v > 0, np.sign(step) * outward * np.log1p(np.abs(step) / outward), step)
        lost = moving | (r < 0)
        return np.where(lost, np.nan, x + step), np.where(lost, np.nan, i + g * step)


def _currents(values: Values, points: BiasPoints) -> dict[str, Array]:
    current = _Diode(values, points).current
    return {"a": current, "k": -current}


@dataclass(frozen=True)
class _Engine(Equations):
    """Adds the admittance, in which the series resistance counts."""

    @np.errstate(all="ignore")
    def evaluate(self, model: Model, cards: Sequence[Values], points: BiasPoints, poll: Poll) -> list[Response]:
        if points.currents or not (pairs := points.needed(model.terminals)[1]):
            return super().evaluate(model, cards, points, poll)
        omega, responses = 2 * np.pi * points.column(points.freq), []
        for card in cards:
            poll()
            diode = _Diode(card, points)
            y = sum(junction.admittance(diode.inner, omega) for junction in diode.junctions)
            y = y / (1 + diode.resistance * y) + 1j * omega * card.get("CPAR", 0.0)
            admittances = {pair: y if pair[0] == pair[1] else -y for pair in pairs}
            responses.append(Response({"a": diode.current, "k": -diode.current}, admittances=admittances))
        return responses


# The card


def _settle(values: Values) -> Values:
    if is_scalable(values) and (whole := [name for name in OF_ONE if values.get(name)]):
        raise UserError(
            f"{whole[0]} is a parameter of one diode, and this card scales with area and perimeter. Diodes of several "
            "sizes take JS, CJ and the like, and one size takes IS and CJO. Check the held values and the start card."
        )
    return values


def _stated(part: Values) -> dict[str, float]:
    """Return the parameters of a `.model`. ngspice gives the tunnel current the activation energy KEG EG / NTUN."""
    stated = dict(part)
    if "JTUN" in stated:
        p = {**_ABSENT, **part}
        stated |= {"NTUN": p["NTUN"], "KEG": stated.pop("ETUN", 0.0) * p["NTUN"] / p["EG"], "XTITUN": 0.0}
    return stated


def _recentred(values: Values, warmer: float) -> dict[str, float]:
    """Return the resistances and their coefficients about a temperature that is `warmer` by so many kelvin."""
    first, second = values.get("TRS1", 0.0), values.get("TRS2", 0.0)
    factor = 1 + (first + second * warmer) * warmer
    resistances = {name: factor * values.get(name, 0.0) for name in ("RS", "RSA")}
    return resistances | {"TRS1": (first + 2 * second * warmer) / factor, "TRS2": second / factor}


def too_small(values: Values) -> str:
    """Return a warning if ngspice would raise a saturation current of this card, and otherwise ""."""
    if names := [name for name in ("IS", "JS", "JSW", "JSR", "JSRSW") if 0 < values.get(name, 0.0) < SMALLEST_IS]:
        return f"ngspice needs .option epsmin below {names[0]}, which is under {SMALLEST_IS}."
    return ""


def _write(values: Values, polarity: int) -> str:
    values = {name: x for name, x in values.items() if name != "RS" or x >= _LEAST_RESISTANCE}
    notes = [FOR_NGSPICE + text for text in [too_small(values)] if text]
    if not is_scalable(values):
        notes.append(f"The values are those of the whole diode, as in: d1 anode cathode {DEFAULT_NAME}")
        notes += [f"{FOR_NGSPICE}release 39 leaves ISR out of the reverse current."] * bool(values.get("ISR"))
        return model_card("d", _stated(_part(values, _WHOLE | _SERIES)), notes)
    example = f"x1 anode cathode {DEFAULT_NAME} area=1e-10 pj=4e-05"
    notes += ["Give each instance its area in m^2 and its perimeter in m:", example]
    circuit = Subcircuit("anode cathode", notes, defaults={"area": USUAL_AREA, "pj": USUAL_PERIMETER})
    inner = "inner" if values.get("RS") or values.get("RSA") else "anode"
    if inner == "inner":  # a resistor's coefficients count from the simulator's own TNOM
        r = _recentred(values, 27.0 - values.get("TNOM", 27.0))
        circuit.add("rs", "anode inner", f"{{{r['RS']:.10g}+{r['RSA']:.10g}/area}}", tc1=r["TRS1"], tc2=r["TRS2"])
    if values.get("CPAR"):
        circuit.add("cpar", "anode cathode", values["CPAR"])
    for name, part in _parts(values).items():
        size = f"{{pj+{_LEAST_SIZE}}}" if name in _ALONG_PERIMETER else "{area}"
        circuit.add(f"d{name}", f"{inner} cathode", name, area=size)
        circuit.model(name, "d", _stated(part))
    return circuit.text()


_NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"
_WRITTEN = {
    ("RS", "RSA", "TRS1", "TRS2"): rf"^rs anode inner \{{{_NUMBER}\+{_NUMBER}/area\}} tc1={_NUMBER} tc2={_NUMBER}",
    ("CPAR",): rf"^cpar anode cathode {_NUMBER}",
}
_SPELLINGS = {"JS": "IS", "CJ0": "CJO", "CJ": "CJO", "PB": "VJ", "MJ": "M", "IK": "IKF", "TRS": "TRS1", "TREF": "TNOM"}
_SIDEWALL = {"IS": "JS", "IKF": "JKF", "ISR": "JSR", "ITUN": "JTUN", "CJO": "CJ", "RS": "RSA"}


def _unstated(stated: Values, names: dict[str, str]) -> dict[str, float]:
    """Return a `.model`'s parameters under the card's names."""
    p = respelt(stated, _SPELLINGS)
    if "JTUN" in p:
        p["ETUN"] = p.get("KEG", 1.0) * p.get("EG", _ABSENT["EG"]) / p.get("NTUN", _ABSENT["NTUN"])
    return {names[own]: value for own, value in p.items() if own in names and (own, value) != ("IS", SMALLEST_IS)}


def _read(text: str) -> Values:
    """Read what `_write` writes, or any diode's `.model`. One with a sidewall is taken to be per m² and per m."""
    cards = {card.name.lower().rpartition("_")[2]: card.parameters for card in read_cards(text)}
    if "diffusion" not in cards:
        stated = _PLAIN.find(text).parameters
        values = {"TNOM": 27.0} | _unstated(stated, _WHOLE | _SERIES)
        if not (stated.get("JSW") or stated.get("CJSW")):
            return values
        return respelt(values, _SIDEWALL) | {name: x for name, x in stated.items() if name in BY_SIZE[1:] and x}
    values = {}
    for name, names in _PARTS.items():
        values |= _unstated(cards.get(name, {}), names)
    for keys, pattern in _WRITTEN.items():
        if found := re.search(pattern, text, re.MULTILINE | re.IGNORECASE):
            values |= {key: float(number) for key, number in zip(keys, found.groups(), strict=True)}
    values |= _recentred(values, values.get("TNOM", 27.0) - 27.0)
    return {name: value for name, value in values.items() if name != "JKFSW" and (value or name in _KEEP)}


_PLAIN = SpiceForm("d", ("d", "d"))
MODEL = Model(
    "diode", ("a", "k"), PARAMETERS, _Engine(_currents), SpiceForm("d", ("d", "d"), write=_write, read=_read), _settle
)
