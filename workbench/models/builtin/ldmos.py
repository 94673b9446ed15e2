"""DC model of an LDMOS: two MOS sections in series, then a drift resistance that depends on bias.

After Jang, "Small-Signal Modeling of RF CMOS", sections 9.4 and 9.5. Voltages count from the source. The functions
describe an n-channel device; `subcircuit` mirrors it for a p-channel one.

The values are those of one device. A card may add WREF, MREF and TNOM, which say what its width, its number in parallel
and its temperature were, and the laws by which `at_conditions` gives the values of another.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench.data.constants import K_OVER_Q, KELVIN, thermal_voltage
from workbench.data.dataset import Array
from workbench.models.spice.card import Subcircuit

_STEPS = 80
_PRECISION = 1e-11
_LEAST_SHARE = 0.05  # of the drawn width, however much the edges take
_EXPONENTS = {
    "BETA": "BEX",
    "BETA2": "BEX",
    "THETA": "THEX",
    "KSAT": "KEX",
    "RDRIFT": "REX",
    "IQS": "QEX",
    "RQS": "RQEX",
}
"""Each of these values goes as this power of the absolute temperature."""
_WIDTHS = {"BETA": ("DW", 1), "BETA2": ("DW", 1), "IQS": ("DWD", 1), "RDRIFT": ("DWD", -1), "RQS": ("DWD", -1)}
"""Each of these goes as this power of the width, to which the edges add."""


class Size(NamedTuple):
    """The width of one device, and the number of them in parallel. Each may be an array over the points."""

    width: Any
    count: Any = 1.0


def at_conditions(p: Mapping[str, float], size: Size | None, celsius: Any) -> dict[str, Any]:
    """Return the values of a device of this size at this temperature."""
    own: dict[str, Any] = dict(p)
    if size and "WREF" in p:
        for name, (edge, power) in _WIDTHS.items():
            now, then = (np.maximum(w + p.get(edge, 0.0), _LEAST_SHARE * w) for w in (size.width, p["WREF"]))
            own[name] = p[name] * (size.count * now / (p["MREF"] * then)) ** power
        own["VTH"] = p["VTH"] + p.get("VTHW", 0.0) * (1 / size.width - 1 / p["WREF"])
    if "TNOM" in p:
        ratio = (celsius + KELVIN) / (p["TNOM"] + KELVIN)
        own |= {name: own[name] * ratio ** p[power] for name, power in _EXPONENTS.items() if power in p}
        own["VTH"] = own["VTH"] - p.get("TCV", 0.0) * (celsius - p["TNOM"])
    return own


@dataclass(frozen=True, eq=False)
class Solution:
    """`middle` is the voltage between the two sections, `inner` the one between the channel and the drift region."""

    current: Array
    middle: Array
    inner: Array
    drift_resistance: Array


def _soft(x: Array) -> Array:
    """Return ln(1 + exp(x)) without overflow."""
    return np.asarray(np.maximum(x, 0.0) + np.log1p(np.exp(-np.minimum(np.abs(x), 200.0))))


class _Chain:
    """The three elements at given terminal voltages."""

    def __init__(self, p: Mapping[str, float], vg: Array, vd: Array, vb: Array, celsius: Any) -> None:
        self.p, self.vd, self.ut = p, vd, thermal_voltage(celsius)
        size = np.abs(vd)
        root = np.sqrt(np.maximum(p["PHI"] - vb, p["PHI"] / 4) / p["PHI"])
        body = p["GAMMA"] * np.sqrt(p["PHI"]) * (root - 1) + p["K2"] * vb
        self.drive = vg - p["VTH"] - body + (p["ETA"] - p["ETAB"] * vb) * size
        self.bulk = 1 + p["KBULK"] / root
        self.mobility = np.exp(p["UB"] * vb)
        gate = 1 + p["KG"] * np.maximum(vg - p["VTH"], 0.0)
        self.ohmic = p["RDRIFT"] * (1 + p["KD"] * size) / gate + p.get("RFIX", 0.0)
        self.knee = p["IQS"] * gate

    def section(self, beta: float, drive: Array, left: Array, right: Array) -> Array:
        """Return the current from `right` to `left`, from weak inversion to velocity saturation."""
        p, v, slope = self.p, right - left, self.p["N"] * self.ut
        charge = slope * _soft((drive - self.bulk * np.minimum(left, right)) / slope)
        pinch = charge / self.bulk + 2 * self.ut
        saturation = 2 * pinch / (1 + np.sqrt(1 + 2 * p["KSAT"] * pinch))
        square = (v / saturation) ** 2
        limited = v / np.sqrt(np.cbrt(1 + square * square * square))
        size = np.abs(limited)
        gain = beta * self.mobility * (1 + p["LAMBDA"] * np.abs(v))
        loss = (1 + p["THETA"] * charge) * (1 + p["KSAT"] * size)
        return np.asarray(gain * charge * limited * (1 - size / (2 * pinch)) / loss)

    def resistance(self, current: Array) -> Array:
        """Return the drop over the current. Far above the knee, the drop grows by RQS per ampere more (Jang's 9.9)."""
        ratio = current / self.knee
        return np.asarray(self.ohmic + self.p["RQS"] * ratio**2 / (1 + np.sqrt(1 + ratio**2)) / np.sqrt(1 + ratio**2))

    def at(self, middle: Array) -> tuple[Solution, Array]:
        """Return what follows from the middle voltage, and by how much the second section's current
        falls short there.
        """
        current = self.section(self.p["BETA"], self.drive, np.zeros(1), middle)
        resistance = self.resistance(current)
        inner = self.vd - current * resistance
        second = self.section(self.p["BETA2"], self.drive + self.p["DVT"], middle, inner)
        return Solution(current, middle, inner, resistance), current - second


def operating_point(
    p: Mapping[str, float], vg: Array, vd: Array, vb: Array, celsius: Any = 27.0, guess: Array | None = None
) -> Solution:
    """Solve all points at once. `guess` is the `middle` of a nearby solution, and only saves time.

    The middle voltage gives the current, and that the drift region's drop, so one unknown is left per point. It lies
    between source and drain; secant steps find it, and bisection takes over where they stray or stall.
    """
    chain = _Chain(p, vg, vd, vb, celsius)
    low, high = np.minimum(vd, 0.0), np.maximum(vd, 0.0)
    x = vd / 8 if guess is None else np.clip(np.nan_to_num(guess), low, high)
    before = x + 1e-7 * vd
    previous = chain.at(before)[1]
    done = vd == 0
    last = older = high - low
    for _ in range(_STEPS):
        solution, excess = chain.at(x)
        low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
        with np.errstate(all="ignore"):
            step = excess * (x - before) / (previous - excess)
        done = done | (np.abs(excess) <= _PRECISION * np.abs(solution.current)) | (high - low <= 1e-13 * np.abs(x))
        done |= np.abs(step) <= 1e-14 * np.abs(x)
        if done.all():
            break
        trusted = (x + step > low) & (x + step < high) & (np.abs(step) <= older / 2)
        step = np.where(done, 0.0, np.where(trusted, step, (low + high) / 2 - x))
        before, previous, x, older, last = x, excess, x + step, last, np.abs(step)
    return solution


def _declared(circuit: Subcircuit, p: Mapping[str, float], celsius: float) -> dict[str, str]:
    """Declare the parameters. Return how expressions spell those that depend on the width or the temperature."""
    spelt = {name: f"p_{name.lower()}" for name in ("VTH", *_EXPONENTS)} | {"UT": "ut"}
    circuit.parameter("ut", thermal_voltage(celsius))
    for name, value in p.items():
        circuit.parameter(f"p_{name.lower()}", value)
    if "WREF" in p:
        for name, (edge, power) in _WIDTHS.items():
            now, then = (f"max({w}+p_{edge.lower()},{_LEAST_SHARE}*{w})" if edge in p else w for w in ("w", "p_wref"))
            spelt[name] += f"{'*' if power > 0 else '/'}(mult*{now}/(p_mref*{then}))"
        spelt["VTH"] += "+p_vthw*(1/w-1/p_wref)" * ("VTHW" in p)
        for name in (*_WIDTHS, "VTH"):
            circuit.parameter(f"w_{name.lower()}", f"{{{spelt[name]}}}")
            spelt[name] = f"w_{name.lower()}"
    if _is_thermal(p):
        circuit.function("warm(x)", f"pwr((temper+{KELVIN})/(p_tnom+{KELVIN}),x)")
        spelt |= {name: f"({spelt[name]}*warm(p_{power.lower()}))" for name, power in _EXPONENTS.items() if power in p}
        spelt["VTH"] = f"({spelt['VTH']}-p_tcv*(temper-p_tnom))" if "TCV" in p else spelt["VTH"]
        spelt["UT"] = f"({K_OVER_Q:.10g}*(temper+{KELVIN}))"
    return spelt


def _is_thermal(p: Mapping[str, float]) -> bool:
    return any(name in p for name in ("TCV", *_EXPONENTS.values()))


def subcircuit(p: Mapping[str, float], sign: int = 1, celsius: float = 27.0, notes: Iterable[str] = ()) -> str:
    """Return `.subckt dut d g s b` for ngspice. If `p` has WREF, its instances take `w` and `mult`.

    `sign` is -1 for a p-channel device, and `p` is its n-channel mirror image.
    """
    vg, vd, vb, middle, inner = (f"(pol*v({node},s))" for node in ("g", "d", "b", "m", "di"))
    notes = [*notes, f"Pins: drain, gate, source, body. DC only{'' if _is_thermal(p) else ', at one temperature'}."]
    size = {"w": p["WREF"], "mult": p["MREF"]} if "WREF" in p else {}
    if size:
        notes.append("An instance takes its width in m as w, and the number in parallel as mult.")
    circuit = Subcircuit("d g s b", notes, defaults=size)
    circuit.parameter("pol", sign)
    at = _declared(circuit, {"TNOM": celsius, **p} if _is_thermal(p) else p, celsius)
    circuit.function("soft(x)", "x > 30 ? x : (x < -15 ? exp(max(x,-200)) : ln(1+exp(x)))")
    circuit.function("clip(x,top)", "x/pwr(1+pwr(abs(x/top),6),1/6)")
    circuit.function("vsat(u)", f"2*u/(1+sqrt(1+2*{at['KSAT']}*u))")
    circuit.function("shape(x,u)", f"x*(1-abs(x)/(2*u))/(1+{at['KSAT']}*abs(x))")
    circuit.function("flow(q,u,x)", f"q*shape(clip(x,vsat(u)),u)*(1+p_lambda*abs(x))/(1+{at['THETA']}*q)")
    circuit.function("charge(x)", f"p_n*{at['UT']}*soft(x/(p_n*{at['UT']}))")
    circuit.function("root()", f"sqrt(max(p_phi-{vb},p_phi/4)/p_phi)")
    circuit.function("bulk()", "max(1+v(k),0.01)")
    circuit.function(
        "drive()", f"({vg}-{at['VTH']}-p_gamma*sqrt(p_phi)*(root()-1)-p_k2*{vb}+(p_eta-p_etab*{vb})*abs({vd}))"
    )
    circuit.function("gate()", f"(1+p_kg*max({vg}-{at['VTH']},0))")
    circuit.function("section(q,x)", f"pol*exp(p_ub*{vb})*flow(q,q/bulk()+2*{at['UT']},x)")
    circuit.comment("The bulk factor and the two overdrives, as nodes so that the simulator expands each only once")
    circuit.add("Bk", "k 0", V="p_kbulk/root()")
    circuit.add("Bo1", "o1 0", V=f"drive()-bulk()*min({middle},0)")
    circuit.add("Bo2", "o2 0", V=f"drive()+p_dvt-bulk()*min({middle},{inner})")
    circuit.comment("The channel at the source")
    circuit.add("B1", "m s", I=f"{at['BETA']}*section(charge(v(o1)),{middle})")
    circuit.comment("The more lightly doped channel at the drain")
    circuit.add("B2", "di m", I=f"{at['BETA2']}*section(charge(v(o2)),({inner}-{middle}))")
    # A simulator's multiplier m scales current sources, so a sensed current would be that of all m devices.
    circuit.comment("The drift region. Node u settles where the current v(u)/RDRIFT gives the region's drop")
    current = f"(v(u)/{at['RDRIFT']})"
    ohmic = f"{at['RDRIFT']}*(1+p_kd*abs({vd}))/gate()" + "+p_rfix" * ("RFIX" in p)
    ratio = f"({current}/({at['IQS']}*gate()))"
    circuit.add("Bu", "u 0", I=f"{current}*({ohmic}+{at['RQS']}*(1-1/sqrt(1+{ratio}*{ratio})))-v(d,di)")
    circuit.add("Bdrift", "d di", I=current)
    circuit.comment("These keep the inner nodes defined while the device is off")
    circuit.add("R1", "m s", 1e13)
    circuit.add("R2", "di m", 1e13)
    return circuit.text()
