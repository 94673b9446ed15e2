"""The equivalent circuit of HICUM/L2 2.4, after Schröter and Chakravorty, "Compact Hierarchical Bipolar Transistor
Modeling with HICUM". Collector current spreading (LATB, LATL) and correlated noise are not included.

The transfer current depends on the hole charge, and that on the current. The node "qp" settles this together with the
circuit: its voltage is a multiple of the logarithm of the hole charge over its value without high-current effects.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench.data.constants import BOLTZMANN, KELVIN, Q
from workbench.data.dataset import Array
from workbench.models.builtin.hicum import Depletion, rounded_ramp
from workbench.models.builtin.hicum_l2_parameters import DEFAULTS
from workbench.models.builtin.hicum_l2_temperature import Warmed
from workbench.models.engines.bipolar.dual import limexp, maximum, value, where
from workbench.models.engines.bipolar.network import Branch, Circuit, Flows

_PEAK = 2.4  # of the collector's and the substrate's capacitances, over their zero-bias values
NO_PUNCH_THROUGH = 100.0  # V
LEAST_ICBAR = 0.05
"""Of VLIM / RCI0. With a smaller ICBAR no barrier forms."""
_LEAST_BASE = 0.05  # of QP0; the depletion layers leave at least this much of the base
_PER_FOLD = 0.026  # V on the node qp for each e-fold, as on a junction
_RESISTORS = {"RE": ("ei", "e"), "RBX": ("b", "bp"), "RCX": ("ci", "c"), "RSU": ("si", "s")}
# fmt: off
_DIODES = {  # anode, cathode, ideality
    "IBEIS": ("bi", "ei", "MBEI"), "IREIS": ("bi", "ei", "MREI"),
    "IBEPS": ("bp", "ei", "MBEP"), "IREPS": ("bp", "ei", "MREP"),
    "IBCIS": ("bi", "ci", "MBCI"), "IBCXS": ("bp", "ci", "MBCX"), "ISCS": ("si", "ci", "MSC"),
}
# fmt: on


def _softplus(x: Any) -> Any:
    return maximum(x, 0.0) + np.log1p(np.exp(-abs(x)))


class _PunchThrough:
    """A junction whose depletion layer reaches a highly doped one at `vpt`, beyond which its exponent is z / 4."""

    def __init__(self, v: Any, vd: Any, z: Any, vpt: Any, vt: Any) -> None:
        self._v, self._vd, self._z = v, vd, z
        corner, reach = vd * (1 - _PEAK ** (-1 / z)), vpt - vd
        self._forward, width = (corner - v) / vt, 0.1 * reach + 4 * vt
        self._below = corner - vt * _softplus(self._forward)
        self._reverse = (reach + self._below) / width
        between = width * (_softplus(self._reverse) - np.exp(-(reach + corner) / width)) - reach
        self._outer, self._inner = 1 - self._below / vd, 1 - between / vd
        self._punched = (vpt / vd) ** (-0.75 * z)

    @property
    def charge(self) -> Any:
        steep, flat = 1 - self._z, 1 - self._z / 4
        beyond = self._punched * (self._inner**flat - self._outer**flat) / flat
        return self._vd * ((1 - self._inner**steep) / steep + beyond) + _PEAK * (self._v - self._below)

    @property
    def capacitance(self) -> Any:
        off, short = (0.5 + 0.5 * np.tanh(0.5 * x) for x in (self._forward, self._reverse))
        beyond = self._punched * self._outer ** (-self._z / 4) * (1 - short)
        return self._inner ** (-self._z) * off * short + beyond + _PEAK * (1 - off)


def least_transit_time(values: Mapping[str, float], vcb: float) -> float:
    """Return the least that the low-current transit time gets between deep saturation and `vcb`, at TNOM.

    >>> round(least_transit_time({"T0": 1.0, "TBVL": -1.0}, 2.0), 3)
    -0.4
    """
    p = {**DEFAULTS, **values}
    narrowing = np.geomspace(_PEAK, (1 + vcb / p["VDCI"]) ** -p["ZCI"], 12)
    return float(np.min(_transit_time(p, narrowing)))


def _transit_time(p: Mapping[str, Any], narrowing: Any) -> Any:
    """Return the low-current transit time, where the collector's capacitance is `narrowing` times that at 0 V."""
    return p["T0"] + (1 / narrowing - 1) * p["DT0H"] + (narrowing - 1) * p["TBVL"]


class _Stored(NamedTuple):
    """The minority charge of the forward current: all of it, as weighted in the hole charge, and the base's part of
    its rise at high currents. `time` is the slope of `whole` against the current, without derivatives."""

    whole: Any
    weighted: Any
    base: Any
    time: Any


class _State:
    """The transistor at the node voltages `v`. `on` names the parameters that are not zero."""

    def __init__(self, on: frozenset[str], p: Warmed, v: Any) -> None:
        self.on, self.p, self.v = on, p, v
        self.vbe, self.vbc = v("bi", "ei"), v("bi", "ci")
        self.emitter, self.collector = self._junction("EI", self.vbe), self._junction("CI", self.vbc)
        self.qjei = self.emitter.charge * p["growth EI"] * p["CJEI0"]
        self.qjci = self.collector.charge * p["growth CI"] * p["CJCI0"]
        self.t0 = self._low_current_time()

        drive = p["C10"] * limexp(self.vbe * p["per_volt"] / p["MCF"])
        back = p["C10"] * limexp(self.vbc * p["per_volt"])
        depleted = self._depleted_base()
        low = drive * (maximum(self.t0, 0.0) * p["HF0"]) + back * p["TR"]
        holes = (0.5 * depleted + np.sqrt(0.25 * depleted * depleted + low)) * limexp(v("qp") / _PER_FOLD)
        self.itf, self.itr = drive / holes, back / holes
        if "ICH" in on:
            self.itf = self.itf * (1 + self.itf / p["ICH"])
        self.stored = self._stored()
        self.qr = self.itr * p["TR"]
        self.imbalance = np.log(holes / maximum(depleted + self.stored.weighted + self.qr, 1e-30)) * _PER_FOLD

    def _junction(self, name: str, volts: Any) -> Depletion | _PunchThrough:
        p = self.p
        if name[0] != "E" and np.all(p[f"VPT{name}"] < NO_PUNCH_THROUGH):
            return _PunchThrough(volts, p[f"VD{name}"], p[f"Z{name}"], p[f"VPT{name}"], p["VT"])
        return Depletion(volts, p[f"VD{name}"], p[f"Z{name}"], p[f"AJ{name}"] if name[0] == "E" else _PEAK, p["VT"])

    def _depleted_base(self) -> Any:
        """Return the weighted hole charge that the two depletion layers leave in the base."""
        p, weight = self.p, self.p["HJEI"]
        if "AHJEI" in self.on:
            vt, vd, width = p["VT"], p["VDEI"], p["VT"] * p["RHJEI"]
            held = vd - width * rounded_ramp((vd - self.vbe) / width)
            held = vt * (1 + rounded_ramp(held * p["per_volt"] - 1))
            rise = (1 - (1 - held / vd) ** p["ZEI"]) * p["AHJEI"] + 1e-30
            weight = weight * np.expm1(rise) / rise
        least = _LEAST_BASE * p["QP0"]
        return least * (1 + rounded_ramp((p["QP0"] + weight * self.qjei + self.qjci * p["HJCI"]) / least - 1))

    def _low_current_time(self) -> Any:
        p = self.p
        if not self.on & {"DT0H", "TBVL"}:
            return p["T0"]
        plain = self.collector  # the transit time knows nothing of punch-through
        if not isinstance(plain, Depletion):
            plain = Depletion(self.vbc, p["VDCI"], p["ZCI"], _PEAK, p["VT"])
        return _transit_time(p, plain.capacitance)

    def critical_current(self) -> Any:
        p = self.p
        volts = p["VT"] * (1 + rounded_ramp((self.vbe - self.vbc - p["VCES"]) * p["per_volt"] - 1))
        slowing = (1 + (volts / p["VLIM"]) ** p["DELCK"]) ** (1 / p["DELCK"])
        return volts / (p["RCI0"] * slowing) * (1 + rounded_ramp((volts - p["VLIM"]) / p["VPT"], p["AICK"]))

    def _stored(self) -> _Stored:
        p, itf = self.p, self.itf
        whole = self.t0 * itf
        weighted, base, time = whole * p["HF0"], 0.0, value(self.t0)
        if not self.on & {"TEF0", "THCS"}:
            return _Stored(whole, weighted, base, time)
        critical = self.critical_current()
        load = maximum(itf / critical, 1e-6)
        if "TEF0" in self.on:
            delay = p["TEF0"] * load ** p["GTFE"]
            charge = delay * itf / (1 + p["GTFE"])
            whole, weighted, time = whole + charge, weighted + charge * p["HFE"], time + value(delay)
        if "THCS" in self.on:
            beyond = 1 - 1 / load
            root = np.sqrt(beyond * beyond + p["AHC"])
            width = (beyond + root) / (1 + np.sqrt(1 + p["AHC"]))
            full, injected, trapped = p["THCS"] * itf, width * width, 0.0
            steepness, trapped_slope = 1 + 2 / (value(load) * value(root)), 0.0
            if "VCBAR" in self.on:
                barrier, slope = self._barrier(critical)
                rise = np.exp(barrier)
                injected, trapped = injected * rise * np.exp(-p["VCBAR"] * p["per_volt"]), rise - 1
                steepness, trapped_slope = steepness + slope, value(trapped) + value(rise) * slope
            base, collector = full * (injected + trapped) * (1 - p["FTHC"]), full * injected * p["FTHC"]
            whole, weighted = whole + base + collector, weighted + base + collector * p["HFC"]
            time = time + value(p["THCS"]) * (value(injected) * steepness + (1 - p["FTHC"]) * trapped_slope)
        return _Stored(whole, weighted, base, time)

    def _barrier(self, critical: Any) -> tuple[Any, Any]:
        """Return the height of the collector's barrier in thermal voltages, and its slope against ln(Itf)."""
        p, cold = self.p, self.p.cold
        forms = cold["ICBAR"] >= LEAST_ICBAR * cold["VLIM"] / cold["RCI0"]
        if not np.any(forms):
            return 0.0, 0.0
        excess = (self.itf - critical) / p["ICBAR"]
        ramp = maximum(rounded_ramp(excess, p["ACBAR"]), 1e-3)
        height = np.exp(-1 / ramp) * p["per_volt"] * (p["VCBAR"] * forms)
        root = np.sqrt(value(excess) ** 2 + p["ACBAR"])
        return height, value(height) * value(self.itf) / (value(ramp) * root * p["ICBAR"])

    def _growth(self, start: str, end: str, ideality: str) -> Any:
        return limexp(self.v(start, end) * self.p["per_volt"] / self.p[ideality])

    @cached_property
    def diodes(self) -> dict[str, Branch]:
        present = {name: ends for name, ends in _DIODES.items() if name in self.on}
        return {name: (a, b, self.p[name] * (self._growth(a, b, m) - 1)) for name, (a, b, m) in present.items()}

    @cached_property
    def avalanche(self) -> Any:
        if "FAVL" not in self.on:
            return 0.0
        p = self.p
        across = maximum(p["VDCI"] - self.vbc, 1e-6)
        knee = p["QAVL"] / (p["growth CI"] * p["CJCI0"]) + 1e-30
        field = knee / self.collector.capacitance
        held = where(across > knee, knee, across)  # the factor goes on along its tangent beyond the knee
        factor = p["FAVL"] * np.exp(-field / held) * (held + (1 + field / held) * (across - held))
        if "KAVL" in self.on:
            factor = factor / rounded_ramp(1 - p["KAVL"] * factor, 0.01)
        return self.itf * factor

    def _tunnelling(self) -> Branch:
        p, (name, base) = self.p, ("EP", "bp") if "TUNODE" in self.on else ("EI", "bi")
        volts = self.v(base, "ei")
        field = self._junction(name, volts).capacitance ** (1 - 1 / p[f"Z{name}"])
        amps = volts / p[f"VD{name}"] * p["IBETS"] * field * np.exp(-p["ABET"] / field)
        return base, "ei", where(volts < 0, amps, 0.0)

    @cached_property
    def rbi(self) -> Any:
        """The inner base resistance, lowered by the stored charge and by current crowding."""
        p, qf = self.p, self.stored.whole
        ohms = p["RBI0"] / rounded_ramp(1 + (self.qjei + self.qjci + qf) / (p["QP0"] * (1 + p["FDQR0"])), 0.01)
        if self.on >= {"IBEIS", "FGEO"}:
            crowding = maximum(ohms * self.diodes["IBEIS"][2] * p["per_volt"] * p["FGEO"], 1e-9)
            ohms = ohms * np.log1p(crowding) / crowding
        if np.any(p["FQI"] != 1):
            ohms = where(qf > 0, ohms * (self.qjei + qf * p["FQI"]) / (self.qjei + qf), ohms)
        return ohms

    def junction_currents(self) -> dict[str, Branch]:
        p, found = self.p, {"IT": ("ci", "ei", self.itf - self.itr), **self.diodes}
        if "FAVL" in self.on:
            found["IAVL"] = ("ci", "bi", self.avalanche)
        if self.on >= {"TBHREC", "THCS"}:
            found["IBHREC"] = ("bi", "ei", self.stored.base / p["TBHREC"])
        if "IBETS" in self.on:
            found["IBET"] = self._tunnelling()
        if "ITSS" in self.on:
            found["ITS"] = ("bp", "si", p["ITSS"] * (self._growth("bp", "ci", "MSF") - self._growth("si", "ci", "MSF")))
        return found

    def power(self, resistors: list[Branch]) -> Any:
        """Return the heat: that of the inner collector, or with FLSH = 2 also of the diodes and these currents."""
        watts = (self.vbe - self.vbc) * (self.itf - self.itr) + (self.p["VDCI"] - self.vbc) * self.avalanche
        if self.p.cold["FLSH"] == 2:
            others = [*(each for name, each in self.diodes.items() if name[1] != "R"), *resistors]
            watts = sum((self.v(a, b) * amps for a, b, amps in others), watts)
        return watts

    def charges(self) -> list[Branch]:
        p, v, on = self.p, self.v, self.on

        def depletion(name: str, start: str, end: str, size: Any) -> Branch:
            return start, end, self._junction(name, v(start, end)).charge * p[f"growth {name}"] * size

        # What lies outside RBX is taken from the constant capacitance first.
        outside = (1 - p["FBCPAR"]) * (p["CJCX0"] + p["CBCPAR"])
        constant = np.minimum(outside, p["CBCPAR"])
        found = [
            ("bi", "ei", self.qjei + self.stored.whole),
            ("bi", "ci", self.qjci + self.qr),
            depletion("EP", "bp", "ei", p["CJEP0"]),
            depletion("CX", "b", "ci", outside - constant),
            depletion("CX", "bp", "ci", p["CJCX0"] - outside + constant),
        ]
        linear = (
            ("b", "ci", constant),
            ("bp", "ci", p["CBCPAR"] - constant),
            ("b", "e", p["CBEPAR"] * (1 - p["FBEPAR"])),
            ("bp", "e", p["CBEPAR"] * p["FBEPAR"]),
            ("si", "s", p["CSU"]),
        )
        found += [(a, b, v(a, b) * farads) for a, b, farads in linear if np.any(farads)]
        for size, junction in (("CJS0", ("S", "si", "ci")), ("CSCP0", ("SP", "s", "c"))):
            if size in on:
                found.append(depletion(*junction, p[size]))
        if on >= {"ITSS", "TSF"}:
            found.append(("bp", "ci", p["TSF"] * p["ITSS"] * self._growth("bp", "ci", "MSF")))
        if on >= {"FCRBI", "RBI0"}:
            inner = (self.t0 * self.itf + self.qr) * p["per_volt"]
            inner = inner + self.emitter.capacitance * p["growth EI"] * p["CJEI0"]
            inner = inner + self.collector.capacitance * p["growth CI"] * p["CJCI0"]
            found.append(("bp", "bi", v("bp", "bi") * inner * p["FCRBI"]))
        return found

    def lags(self) -> tuple[list[Branch], list[Branch]]:
        """Return the currents and charges by which the transfer current and the diffusion charge come late.

        The first passes a second-order Bessel filter, and the second a first-order one. The nodes xf1, xf2 and xf hold
        how far each stage lags behind its input, so they are zero in DC.
        """
        v, current, charge = self.v, self.p["ALIT"] * self.stored.time, self.p["ALQF"] * self.stored.time
        return [("ci", "ei", v("xf2"))], [
            ("xf2", "0", (self.itf + v("xf1")) * current),
            ("0", "xf1", (self.itf + v("xf2")) * (current / 3)),
            ("xf", "0", (self.stored.whole + v("xf")) * charge),
            ("bi", "ei", v("xf")),
        ]


def circuit(values: Mapping[str, Any], temp: Array | float) -> Circuit:
    """Return the transistor at an ambient of `temp` in °C. A value may be an array with an entry for each point."""
    card = {**DEFAULTS, **values}
    on = frozenset(name for name, number in card.items() if (number.any() if type(number) is np.ndarray else number))
    ambient = Warmed(card, temp + KELVIN)
    heated, late = on >= {"FLSH", "RTH"}, on >= {"FLNQS", "ALIT", "ALQF"}
    varying = [name for name in _RESISTORS if heated and on >= {name, f"ZETA{name}"}]
    resistors = {name: (*ends, ambient[name]) for name, ends in _RESISTORS.items() if name not in varying}
    if "RBI0" not in on:
        resistors["RBI"] = ("bp", "bi", 0.0)

    def state_at(v: Any, rise: Any) -> _State:
        return _State(on, Warmed(card, ambient["T"] + rise) if heated else ambient, v)

    def flows(v: Any, charges: bool) -> Flows:
        # Without a CTH the temperature would follow a signal of any frequency: it is held instead, and the
        # card gets a CTH that does the same.
        held = charges and "CTH" not in on
        state = state_at(v, (value(v("dt")) if held else v("dt")) if heated else 0.0)

        def through(name: str) -> Branch:
            return (*_RESISTORS[name], v(*_RESISTORS[name]) / state.p[name])

        base = [("bp", "bi", v("bp", "bi") / state.rbi)] if "RBI0" in on else []
        currents = [*state.junction_currents().values(), *base, *map(through, varying), ("qp", "0", state.imbalance)]
        stored = state.charges() if charges else []
        if heated and held:
            currents.append(("dt", "0", v("dt")))
        elif heated:
            series = [through(name) for name in ("RE", "RBX", "RCX") if name in on and card["FLSH"] == 2]
            currents.append(("dt", "0", v("dt") / state.p["RTH"] - state.power([*base, *series])))
            stored += [("dt", "0", v("dt") * card["CTH"])] if charges else []
        if late:
            currents += [("xf2", "0", v("xf2")), ("xf1", "0", v("xf1", "xf2")), ("xf", "0", v("xf"))]
            if charges:
                more_currents, more_charges = state.lags()
                currents, stored = currents + more_currents, stored + more_charges
        return Flows(currents, stored)

    def noise(v: Any, freq: Any) -> list[tuple[str, str, str, Any]]:
        state = state_at(lambda *nodes: value(v(*nodes)), value(v("dt")) if heated else 0.0)
        flowing = {name: each for name, each in state.junction_currents().items() if name not in ("ITS", "IBHREC")}
        sources = [(name, a, b, 2 * Q * np.abs(amps)) for name, (a, b, amps) in flowing.items()]
        ohms = {name: (*_RESISTORS[name], state.p[name]) for name in varying}
        ohms |= {"RBI": ("bp", "bi", state.rbi)} if "RBI0" in on else {}
        sources += [(name, a, b, 4 * BOLTZMANN * state.p["T"] / each) for name, (a, b, each) in ohms.items()]
        base = np.abs(sum(state.diodes[name][2] for name in ("IBEIS", "IBEPS") if name in on))
        sources.append(("flicker", "bi" if card["CFBE"] == -1 else "bp", "ei", card["KF"] * base ** card["AF"] / freq))
        if on >= {"RE", "KFRE"}:
            emitter = np.abs(state.v("ei", "e") / state.p["RE"])
            sources.append(("RE flicker", "ei", "e", card["KFRE"] * emitter ** card["AFRE"] / freq))
        return sources

    def critical(amps: Any, ideality: Any) -> Any:
        nvt = ideality * ambient["VT"]
        return nvt * np.log(nvt / (math.sqrt(2) * amps))

    transfer = ambient["C10"] / ambient["QP0"]
    knees = {("bi", "ei"): [critical(transfer, card["MCF"])], ("bi", "ci"): [critical(transfer, 1.0)]}
    for name, (a, b, ideality) in (*_DIODES.items(), *(("ITSS", (end, "ci", "MSF")) for end in ("bp", "si"))):
        if name in on:
            knees.setdefault((a, b), []).append(critical(ambient[name], card[ideality]))
    junctions = tuple((*pair, np.minimum.reduce(np.broadcast_arrays(*each))) for pair, each in knees.items())
    nodes = ["ci", "bp", "bi", "ei", "si", "qp"] + ["dt"] * heated + ["xf1", "xf2", "xf"] * late
    return Circuit(resistors, nodes, junctions, flows, noise, temp)
