"""SQ3 as an ngspice subcircuit of behavioural sources, since no open simulator has the model.

The numbers are written into the expressions, and shared terms are the voltages of helper nodes: parameters and nested
functions take ngspice seconds to expand. Each helper is written so that 0 V, where ngspice starts, is a harmless value.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from workbench.data.constants import KELVIN, NGSPICE_K_OVER_Q
from workbench.models.builtin.sq3 import DEFAULTS, JUNCTIONS, transit_branches
from workbench.models.spice.card import Subcircuit

RECORD = "sq3_values"
"""The name of the `.model` that lists the subcircuit's parameters. No element uses it."""
_KNEE = math.log(1e4)  # above 10 kA an exponential goes on along its tangent
_PICO = 1e-12  # charges are node voltages in pC
_LEAK = 1e15  # ohms, so that an open terminal has a voltage
_ABOUT = (
    "Siemens SQ3 bipolar model. Terminals: collector, base, emitter, substrate. Its sources make no noise.",
    f"{RECORD} only records the parameters. After editing it, give it to Probe Workbench as a start and export again.",
)


def subcircuit(values: Mapping[str, float], polarity: int = 1, notes: Iterable[str] = ()) -> str:
    """`.subckt dut c b e s`, for DC, AC and transient analyses at any temperature. `polarity` is -1 for a pnp."""
    known = {name: value for name, value in values.items() if name in DEFAULTS}
    circuit = Subcircuit("c b e s", [*notes, *_ABOUT])
    circuit.model(RECORD, "npn" if polarity > 0 else "pnp", known)
    writer = _Netlist(circuit, {**DEFAULTS, **known}, polarity)
    writer.resistors()
    writer.currents()
    writer.charges()
    return circuit.text()


def _n(number: float) -> str:
    return f"({number:.10g})" if number < 0 else f"{number:.10g}"


class _Netlist:
    def __init__(self, circuit: Subcircuit, p: Mapping[str, float], polarity: int) -> None:
        self.p, self.polarity = p, polarity
        self.add, self.comment = circuit.add, circuit.comment
        self.dt = f"(temper-{_n(p['TNOM'])})"
        self.rt = f"((temper+273.15)/{_n(p['TNOM'] + KELVIN)})"
        self.vt = f"({_n(NGSPICE_K_OVER_Q)}*(temper+273.15))"
        self.bi = "bi" if p["RBM"] or p["RBI"] else "b"
        self.ci, self.ei, self.si = (f"{node}i" if p[f"R{node.upper()}"] else node for node in "ces")
        self.vbe, self.vbc = self.v(self.bi, self.ei), self.v(self.bi, self.ci)

    def v(self, a: str, b: str) -> str:
        """V(a) - V(b) with the sign of an npn."""
        return f"v({a},{b})" if self.polarity > 0 else f"v({b},{a})"

    def ends(self, a: str, b: str) -> str:
        return f"{a} {b}" if self.polarity > 0 else f"{b} {a}"

    def helper(self, name: str, expression: str) -> str:
        self.add(f"bh{name}", f"{name} 0", v=expression)
        return f"v({name})"

    def drift(self, name: str, first: str, second: str = "") -> str:
        """A parameter times its polynomial in temperature."""
        a, b = self.p[first], self.p.get(second, 0.0)
        if not (a or b):
            return _n(self.p[name])
        return f"({_n(self.p[name])}*max(1+{self.dt}*({_n(a)}+{_n(b)}*{self.dt}),0.01))"

    def resistors(self) -> None:
        self.comment("Series resistances")
        for node in "ce":
            if self.p[name := f"R{node.upper()}"]:
                ohms = self.drift(name, f"TC{node.upper()}1", f"TC{node.upper()}2")
                self.add(f"b{name.lower()}", f"{node} {node}i", i=f"v({node},{node}i)/{ohms}")
        if self.p["RS"]:
            self.add("rs", "s si", self.p["RS"])
        for node in "cbs":
            self.add(f"rleak{node}", f"{node} e", _LEAK)

    def diode(self, name: str, volts: str, ideality: str, tb: float = 0.0, coefficient: str = "") -> str:
        """The diode whose saturation current is `name`. A helper holds the logarithm of its rise with temperature."""
        p = self.p
        if not p[name]:
            return "0"
        change = f"({_n(p['PT'])}/{ideality}-{_n(tb)})*ln({self.rt})+({self.rt}-1)*{_n(p['EG'])}/({ideality}*{self.vt})"
        if p.get(coefficient):
            change += f"+ln(max(1+{_n(p[coefficient])}*{self.dt},0.01))"
        level = f"{self.helper(f'l{name.lower()}', change)}+{_n(math.log(p[name]))}"
        x = f"({volts}/({ideality}*{self.vt})+{level})"
        return f"(exp(min({x},{_n(_KNEE)}))*max({x}-{_n(_KNEE - 1)},1)-exp({level}))"

    def currents(self) -> None:
        p, vbe, vbc = self.p, self.vbe, self.vbc
        self.comment("Base and transport currents")
        ibe = self.diode("IBE", vbe, self.drift("NBF", "TCNBF"), p["TB"], "TCIBE")
        ibe += "+" + self.diode("JLE", vbe, _n(p["NLE"]), p["TB"], "TCJLE")
        ibc = self.diode("IBC", vbc, self.drift("NBR", "TCNBR"), p["TB"], "TCIBC")
        ibc += "+" + self.diode("JLC", vbc, _n(p["NLC"]), p["TB"], "TCJLC")
        self.itf = self.diode("IS", vbe, "1")
        self.itr = self.itf.replace(vbe, vbc)
        early = "".join(
            f"-{volts}/{self.drift(name, f'TC{name}')}" for name, volts in (("VBR", vbe), ("VBF", vbc)) if p[name]
        )
        knees = [f"{self.itf}/{self.drift('JBF', 'TCJBF1', 'TCJBF2')}"] if p["JBF"] else []
        knees += [f"{self.itr}/{self.drift('JBR', 'TCJBR')}"] if p["JBR"] else []
        self.by_qb = f"(2*max(1{early},1e-3)/(1+sqrt(max(1+4*({'+'.join(knees) or 0}),1e-6))))"
        self.forward = self.current("f", self.ci, self.ei, f"{self.itf}*{self.by_qb}")
        reverse = self.current("r", self.ei, self.ci, f"{self.itr}*{self.by_qb}")
        ibe, ibc = self.current("be", self.bi, self.ei, ibe), self.current("bc", self.bi, self.ci, ibc)
        self.inner_current = f"({self.forward}-{reverse}-{ibc})"
        self.delay()
        if self.bi != "b":
            self.add("brb", "b bi", i=f"v(b,bi)/{self.base_resistance(f'{ibe}+{ibc}')}")

    def current(self, name: str, a: str, b: str, amperes: str) -> str:
        """A source behind an ammeter, whose reading spares other expressions a copy of this one."""
        source, sink = self.ends(a, b).split()
        self.add(f"bi{name}", f"{source} m{name}", i=amperes)
        self.add(f"vm{name}", f"m{name} {sink}", 0)
        return f"i(vm{name})"

    def delay(self) -> None:
        """Excess phase: the forward current passes the filter 3/(3 + 3 s td + s² td²)."""
        if delay := self.p["TF"] * math.radians(self.p["PTF"]):
            self.add("fx", "0 x1", "vmf", 1)
            self.add("cx", "x1 0", delay)
            self.add("lx", "x1 x2", delay / 3)
            self.add("rx", "x2 0", 1)
            self.add("bx", self.ends(self.ci, self.ei), i=f"v(x2)-{self.forward}")

    def base_resistance(self, ib: str) -> str:
        outer, inner = self.drift("RBM", "TCBM1", "TCBM2"), self.drift("RBI", "TCBI1", "TCBI2")
        if not self.p["RBI"]:
            return outer
        if (knee := self.p["JRB"]) <= 0:
            share = self.by_qb
        else:
            x = f"max({self.helper('jb', f'({ib})/{_n(knee)}')},1e-9)"
            z = f"(6*sqrt({x})/(1+sqrt(1+{_n(144 / math.pi**2)}*{x})))"
            share = f"3*(tan({z})-{z})/({z}*tan({z})*tan({z}))"
        return f"({outer}+{inner}*max(1+{self.helper('rb', f'{share}-1')},1e-6))"

    def charges(self) -> None:
        p, vbe, vbc = self.p, self.vbe, self.vbc
        self.comment("Charges in pC; the current of a 1 pF capacitor is each one's derivative")
        emitter, collector = self.depletion("E", vbe), self.depletion("C", vbc, p["XCJC"])
        if p["TF"]:
            emitter.append(f"{self.transit_time()}*{self.forward}")
        if p["TR"]:
            collector.append(f"{_n(p['TR'])}*{self.itr}")
        self.charge("be", self.bi, self.ei, emitter)
        self.charge("bc", self.bi, self.ci, collector)
        self.charge("bx", "b", self.ci, self.depletion("C", self.v("b", self.ci), 1 - p["XCJC"], "x"))
        self.charge("sc", self.si, self.ci, self.depletion("S", self.v(self.si, self.ci)))
        for end, name in (("e", "CBEO"), ("c", "CBCO")):
            if p[name]:
                self.add(f"c{end}o", f"b {end}", p[name])

    def charge(self, name: str, a: str, b: str, terms: list[str]) -> None:
        if terms:
            self.helper(f"q{name}", f"({'+'.join(terms)})/{_PICO:g}")
            self.add(f"cq{name}", f"q{name} d{name}", _PICO)
            self.add(f"vq{name}", f"d{name} 0", 0)
            self.add(f"fq{name}", self.ends(a, b), f"vq{name}", 1)

    def depletion(self, junction: str, volts: str, share: float = 1.0, suffix: str = "") -> list[str]:
        p = self.p
        cj, vj, mj, tccj, tcvj = JUNCTIONS[junction]
        if not p[cj] * share:
            return []
        m, fc = p[mj], 0.0 if junction == "S" else p["FC"]
        if p[tccj] or p[tcvj]:
            zero_bias, built_in = self.drift(cj, tccj), self.drift(vj, tcvj)
        else:
            nominal = p["TNOM"] + KELVIN
            gap = f"7.02e-4*({self.rt}*{_n(nominal**2 / (1108 + nominal))}-(temper+273.15)^2/(1381.15+temper))"
            change = f"({self.rt}-1)*{_n(p[vj] - p['EG'])}-3*{self.vt}*ln({self.rt})+{gap}"
            built_in = f"max({_n(p[vj])}+{self.helper(f'p{junction.lower()}{suffix}', change)},0.01)"
            zero_bias = f"{_n(p[cj])}*pow({_n(p[vj])}/{built_in},{_n(m)})"
        x = f"{volts}/{built_in}"
        left, beyond = f"max(1-{x},{_n(1 - fc)})", f"({x}-{_n(fc)})"
        below = f"-ln({left})" if m == 1 else f"(1-pow({left},{_n(1 - m)}))/{_n(1 - m)}"
        above = f"{beyond}*({_n(1 - fc)}+{_n(m / 2)}*{beyond})/{_n((1 - fc) ** (1 + m))}"
        edge = -math.log(1 - fc) if m == 1 else (1 - (1 - fc) ** (1 - m)) / (1 - m)
        return [f"{_n(share)}*{zero_bias}*{built_in}*(({x}<{_n(fc)}) ? ({below}) : ({_n(edge)}+{above}))"]

    def bias_factor(self, branch: str) -> str:
        """Cases A, B and C of the collector voltage's effect on the transit time."""
        p, v = self.p, self.vbc
        volts, power, forward, reverse = transit_branches(branch)
        if not (p[volts] and p[power]):
            return "1"
        vt, m, fc, fcv = self.drift(volts, f"TC{volts}"), p[power], p[forward], _n(p[reverse])
        a = f"({_n(1 - fc * (1 + m))}+{_n(m)}*{v}/{vt})/{_n((1 - fc) ** (1 + m))}"
        b = f"pow(1-{v}/{vt},{_n(-m)})"
        c = f"pow(1.1+{fcv}/{vt}-0.1*exp(({v}+{fcv})/(0.1*{vt})),{_n(-m)})"
        return self.helper(f"f{branch.lower()}", f"({v}>={_n(fc)}*{vt}) ? ({a}) : (({v}+{fcv}>0) ? ({b}) : ({c}))")

    def transit_time(self) -> str:
        p = self.p
        time = f"{self.drift('TF', 'TCTF1', 'TCTF2')}*{self.bias_factor('A')}"
        for operator, branch in (("*", "K"), ("/", "G")):
            if p[name := f"IT{branch}"]:
                ratio = f"{self.bias_factor(branch)}*{self.inner_current}/{self.drift(name, f'TC{name}')}"
                time += f"{operator}(1+pow(min(max({ratio},1e-20),1e6),{_n(p['KTK'])}))"
        return time
