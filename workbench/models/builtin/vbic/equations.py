"""VBIC's equivalent circuit: its currents, charges and noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from workbench.data.constants import VBIC_BOLTZMANN, VBIC_Q
from workbench.data.dataset import Array
from workbench.models.builtin.vbic.depletion import depletion_charge
from workbench.models.builtin.vbic.parameters import completed
from workbench.models.builtin.vbic.temperature import Warmed, at_temperature
from workbench.models.engines.bipolar.dual import limexp, maximum, value, where
from workbench.models.engines.bipolar.network import Circuit, Flows

Branch = tuple[str, str, Any]
# fmt: off
_RESISTORS = {
    "RE": ("e", "ei"), "RBX": ("b", "bx"), "RBI": ("bx", "bi"), "RCX": ("c", "cx"), "RCI": ("cx", "ci"),
    "RS": ("s", "si"), "RBP": ("cx", "bp"),
}
# fmt: on


class _State:
    """The transistor at the node voltages `v`. `card` says what is switched on; `p` is at the device's temperature."""

    def __init__(self, card: Mapping[str, float], p: Warmed, v: Any) -> None:
        self.card, self.p, self.v = card, p, v
        self.vbe, self.vbc = v("bi", "ei"), v("bi", "ci")
        self.forward = self._diodes(self.vbe, ("IS", "NF"))
        self.reverse = self._diodes(self.vbc, ("IS", "NR")) * self.p["ISRR"]
        self.q1 = self._early()
        self.qb = self._base_charge()

    def _growth(self, volts: Any, ideality: str) -> Any:
        return limexp(volts * (self.p["per_volt"] / self.p[ideality]))

    def _diodes(self, volts: Any, *diodes: tuple[str, str]) -> Any:
        each = [self.p[size] * (self._growth(volts, ideality) - 1) for size, ideality in diodes if self.card[size]]
        return sum(each[1:], each[0]) if each else 0.0

    def _depletion(self, junction: str, volts: Any) -> Any:
        c = self.card
        reach = (c["VRT"], c["ART"]) if junction == "C" else ()
        return depletion_charge(volts, self.p[f"P{junction}"], c[f"M{junction}"], c["FC"], c[f"AJ{junction}"], *reach)

    @cached_property
    def qje(self) -> Any:
        return self._depletion("E", self.vbe)

    @cached_property
    def qjc(self) -> Any:
        return self._depletion("C", self.vbc)

    def _early(self) -> Any:
        above: Any = 1 - 1e-4
        if self.card["VER"] > 0:
            above = above + self.qje / self.card["VER"]
        if self.card["VEF"] > 0:
            above = above + self.qjc / self.card["VEF"]
        return 0.5 * (np.sqrt(above * above + 1e-8) + above) + 1e-4

    def _base_charge(self) -> Any:
        c, q1 = self.card, self.q1
        knees = [i * (4 / self.p[knee]) for i, knee in ((self.forward, "IKF"), (self.reverse, "IKR")) if c[knee] > 0]
        if not knees:
            return q1
        if c["QBM"] < 0.5:
            return 0.5 * (q1 + maximum(sum(knees, q1 ** (1 / c["NKF"])), 1e-30) ** c["NKF"])
        return 0.5 * q1 * (1 + maximum(sum(knees, 1.0), 1e-30) ** c["NKF"])

    @cached_property
    def transport(self) -> Any:
        return (self.forward - self.reverse) / self.qb

    @cached_property
    def parasitic_forward(self) -> Any:
        if not self.card["ISP"]:
            return 0.0
        share, growth = self.card["WSP"], self._growth(self.v("bx", "bp"), "NFP")
        if share != 1:
            growth = share * growth + (1 - share) * self._growth(self.vbc, "NFP")
        return self.p["ISP"] * (growth - 1)

    @cached_property
    def qbp(self) -> Any:
        if not (self.card["ISP"] and self.card["IKP"] > 0):
            return 1.0
        return 0.5 + np.sqrt(maximum(0.25 + self.parasitic_forward / self.card["IKP"], 1e-30))

    @cached_property
    def epi_charges(self) -> tuple[Any, Any]:
        """Kull's K at the inner and at the outer end of the epitaxial layer."""
        p = self.p
        inner, outer = (np.sqrt(1 + p["GAMM"] * limexp(self.v("bi", end) * p["per_volt"])) for end in ("ci", "cx"))
        return inner, outer

    def _emitter_junction(self, volts: Any) -> Any:
        p, amps = self.p, self._diodes(volts, ("IBEI", "NEI"), ("IBEN", "NEN"))
        if self.card["VBBE"] > 0:
            slope = p["per_volt"] / p["NBBE"]
            amps = amps - p["IBBE"] * (limexp(-(p["VBBE"] + volts) * slope) - np.exp(-p["VBBE"] * slope))
        return amps

    def _collector_junction(self) -> Any:
        p, amps = self.p, self._diodes(self.vbc, ("IBCI", "NCI"), ("IBCN", "NCN"))
        if self.card["AVC1"] <= 0:
            return amps
        across = p["PC"] - self.vbc
        across = 0.5 * (np.sqrt(across * across + 0.01) + across)
        return amps - (self.transport - amps) * (p["AVC1"] * across * np.exp(-p["AVC2"] * across ** (p["MC"] - 1)))

    def junction_currents(self) -> dict[str, Branch]:
        c, v = self.card, self.v
        found = {"IC": ("ci", "ei", self.transport), "IBC": ("bi", "ci", self._collector_junction())}
        for name, base, share in (("IBE", "bi", c["WBE"]), ("IBEX", "bx", 1 - c["WBE"])):
            if share:
                found[name] = (base, "ei", share * self._emitter_junction(v(base, "ei")))
        if c["IBEIP"] or c["IBENP"]:
            found["IBEP"] = ("bx", "bp", self._diodes(v("bx", "bp"), ("IBEIP", "NCI"), ("IBENP", "NCN")))
        if c["IBCIP"] or c["IBCNP"]:
            found["IBCP"] = ("si", "bp", self._diodes(v("si", "bp"), ("IBCIP", "NCIP"), ("IBCNP", "NCNP")))
        if c["ISP"]:
            backward = self._diodes(v("si", "bp"), ("ISP", "NFP"))
            found["ICCP"] = ("bx", "si", (self.parasitic_forward - backward) / self.qbp)
        return found

    def conductance(self, resistor: str) -> Any:
        return (self.qb if resistor == "RBI" else self.qbp if resistor == "RBP" else 1.0) / self.p[resistor]

    def resistor_current(self, resistor: str) -> Any:
        c, p, volts = self.card, self.p, self.v(*_RESISTORS[resistor])
        if resistor != "RCI":
            return volts * self.conductance(resistor)
        drive = volts
        if c["GAMM"]:
            inner, outer = self.epi_charges
            drive = volts + p["VT"] * (inner - outer - np.log((inner + 1) / (outer + 1)))
        if c["VO"] > 0:
            limit = p["VO"] + 0.5 / c["HRCF"] * np.sqrt(volts * volts + 0.01) if c["HRCF"] > 0 else p["VO"]
            drive = drive / np.sqrt(1 + (drive / limit) ** 2)
        return drive / p["RCI"]

    def _transit_time(self) -> Any:
        c = self.card
        time = c["TF"] * (1 + c["QTF"] * self.q1) if c["QTF"] else c["TF"]
        if not c["XTF"]:
            return time
        rise = c["XTF"] * limexp(self.vbc / (1.44 * c["VTF"])) if c["VTF"] > 0 else c["XTF"]
        if c["ITF"] > 0:
            on = maximum(self.forward, 0.0)
            return time * (1 + rise * (on / (on + c["ITF"])) ** 2)
        return time * (1 + where(value(self.forward) > 0, rise, 0.0))

    def charges(self) -> list[Branch]:
        c, p, v, share = self.card, self.p, self.v, self.card["WBE"]
        terms: tuple[tuple[float, str, str, Callable[[], Any]], ...] = (
            (c["CJE"] * share, "bi", "ei", lambda: share * p["CJE"] * self.qje),
            (c["CJE"] * (1 - share), "bx", "ei", lambda: (1 - share) * p["CJE"] * self._depletion("E", v("bx", "ei"))),
            (c["TF"], "bi", "ei", lambda: self._transit_time() * self.forward / self.qb),
            (c["CJC"], "bi", "ci", lambda: p["CJC"] * self.qjc),
            (c["TR"], "bi", "ci", lambda: c["TR"] * self.reverse),
            (c["QCO"], "bi", "ci", lambda: c["QCO"] * self.epi_charges[0]),
            (c["QCO"], "bi", "cx", lambda: c["QCO"] * self.epi_charges[1]),
            (c["CJEP"], "bx", "bp", lambda: p["CJEP"] * self._depletion("C", v("bx", "bp"))),
            (c["TR"] * c["ISP"], "bx", "bp", lambda: c["TR"] * self.parasitic_forward),
            (c["CJCP"], "si", "bp", lambda: p["CJCP"] * self._depletion("S", v("si", "bp"))),
            (c["CCSO"], "si", "bp", lambda: c["CCSO"] * v("si", "bp")),
            (c["CBEO"], "b", "e", lambda: c["CBEO"] * v("b", "e")),
            (c["CBCO"], "b", "c", lambda: c["CBCO"] * v("b", "c")),
            (c["CTH"] * c["RTH"], "dt", "0", lambda: c["CTH"] * v("dt")),
        )
        return [(start, end, charge()) for present, start, end, charge in terms if present]


def _varying_resistors(card: Mapping[str, float]) -> list[str]:
    """Those that depend on the bias, directly or through the heat."""
    modulated = {
        "RBI": any(card[name] for name in ("VEF", "VER", "IKF", "IKR")),
        "RCI": card["GAMM"] or card["VO"],
        "RBP": card["ISP"] and card["IKP"],
    }
    return [r for r in _RESISTORS if card[r] > 0 and (modulated.get(r) or (card["RTH"] > 0 and card[f"X{r}"]))]


def circuit(values: Mapping[str, float], temp: Array | float) -> Circuit:
    """The transistor at an ambient of `temp` in °C."""
    card = completed(values)
    if not any(card[name] for name in ("ISP", "IBCIP", "IBCNP", "CJCP", "CCSO")):  # a dead end needs no node
        card["RS"] = 0.0
        if not any(card[name] for name in ("IBEIP", "IBENP", "CJEP")):
            card["RBP"] = 0.0
    ambient, heated, delay = at_temperature(card, temp), card["RTH"] > 0, card["TD"]
    varying = _varying_resistors(card)
    resistors = {name: (*ends, ambient[name]) for name, ends in _RESISTORS.items() if name not in varying}

    def flows(v: Any, charges: bool) -> Flows:
        # Without a CTH the temperature would follow a signal of any frequency: it is held instead, as in ngspice.
        held = charges and not card["CTH"]
        state = _State(card, ambient.hotter(value(v("dt")) if held else v("dt")) if heated else ambient, v)
        currents = [*state.junction_currents().values()]
        currents += [(*_RESISTORS[name], state.resistor_current(name)) for name in varying]
        if heated:
            watts = [amps * v(start, end) for start, end, amps in currents]
            watts += [v(start, end) ** 2 / ohms for name, (start, end, ohms) in resistors.items() if card[name] > 0]
            currents.append(("dt", "0", v("dt") / card["RTH"] - sum(watts[1:], watts[0])))
        stored = state.charges() if charges else []
        if delay > 0:
            # A second-order Bessel filter, whose node voltages stand for amperes, delays the forward current.
            lag = v("xf2") - state.forward / state.qb
            currents += [("xf1", "0", lag), ("xf2", "0", v("xf2", "xf1"))]
            if charges:  # the lag is zero in DC
                currents.append(("ci", "ei", lag))
                stored += [("xf1", "0", delay * v("xf1")), ("xf2", "0", delay / 3 * v("xf2"))]
        return Flows(currents, stored)

    def noise(v: Any, freq: Any) -> list[tuple[str, str, str, Any]]:
        state = _State(card, ambient.hotter(value(v("dt"))) if heated else ambient, lambda *nodes: value(v(*nodes)))
        branches = state.junction_currents() | {"IC": ("ci", "ei", state.forward / state.qb)}
        sources = []
        for name, (start, end, amps) in branches.items():
            if name != "IBC":
                sources.append((name, start, end, 2 * VBIC_Q * np.abs(amps)))
            if name.startswith("IBE"):
                flicker = card["KFN"] * np.abs(amps) ** card["AFN"] / freq ** card["BFN"]
                sources.append((f"{name} flicker", start, end, flicker))
        for name in varying:
            siemens = state.conductance(name)
            if name == "RCI":
                siemens = (np.abs(state.resistor_current(name)) + 1e-10 * siemens) / (
                    np.abs(state.v("cx", "ci")) + 1e-10
                )
            sources.append((name, *_RESISTORS[name], 4 * VBIC_BOLTZMANN * state.p["T"] * siemens))
        return sources

    def critical(size: str, ideality: str) -> Any:
        nvt = ambient[ideality] * ambient["VT"]
        return nvt * np.log(nvt / (math.sqrt(2) * ambient[size]))

    junctions = [("bi", "ei", critical("IS", "NF")), ("bi", "ci", critical("IS", "NR"))]
    for start, end, diodes in (
        ("bx", "ei", [("IBEI", "NEI")] if card["WBE"] < 1 else []),
        ("bx", "bp", [("ISP", "NFP"), ("IBEIP", "NCI"), ("IBENP", "NCN")]),
        ("si", "bp", [("ISP", "NFP"), ("IBCIP", "NCIP"), ("IBCNP", "NCNP")]),
    ):
        if knees := [critical(size, ideality) for size, ideality in diodes if card[size] > 0]:
            junctions.append((start, end, np.minimum.reduce(knees)))
    if card["GAMM"]:
        junctions.append(("bi", "cx", critical("IS", "NR")))
    nodes = (
        "cx",
        "ci",
        "bx",
        "bi",
        "ei",
        "bp",
        "si",
        *(["dt"] if heated else []),
        *(["xf1", "xf2"] if delay > 0 else []),
    )
    return Circuit(resistors, nodes, tuple(junctions), flows, noise, temp + card["DTEMP"])
