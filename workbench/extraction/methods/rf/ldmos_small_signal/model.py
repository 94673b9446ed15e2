"""The small-signal circuit of an LDMOS transistor: Jang, Small-Signal Modeling of RF CMOS, figure 9.11."""

import math
from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.small_signal.circuit import Values
from workbench.rf.twoport import divide, matrix, product

_OFF = "a sweep at Vgs = Vds = 0 as well"
_HIGHER = "to a higher frequency"
_ON = "with the channel on"


def _element(name: str, unit: str, text: str, typical: float, settle: str, tolerance: float = 0.25) -> ParameterSpec:
    return ParameterSpec(name, unit, text, typical, physical=(0.0, math.inf), tolerance=tolerance, settle=settle)


DELAY = ParameterSpec("TAU", "s", "Delay of the transconductance.", 2e-12, settle=_ON)
ELEMENTS = (
    _element("RG", "Ω", "Gate resistance.", 5.0, _OFF, 0.1),
    _element("RS", "Ω", "Source resistance.", 1.0, _OFF, 0.1),
    _element("RD", "Ω", "Drain resistance at this bias, most of it the drift region's.", 10.0, _HIGHER, 0.1),
    _element("CGS", "F", "Gate-source capacitance.", 5e-13, _HIGHER),
    _element("RI", "Ω", "Channel resistance in series with CGS.", 3.0, _OFF, 0.1),
    _element("CGD", "F", "Gate-drain capacitance.", 5e-14, _HIGHER),
    _element("CDS", "F", "Drain-source capacitance.", 2e-13, _HIGHER),
    _element("GM", "S", "Transconductance, driven by the voltage across CGS.", 0.03, _ON),
    DELAY,
    _element("RDS", "Ω", "Output resistance.", 1e3, "to a lower frequency"),
)


def series(values: Values | Mapping[str, float]) -> Array:
    """The impedance matrix of the three series resistances (9.13 to 9.16)."""
    rg, rs, rd = np.broadcast_arrays(values["RG"], values["RS"], values["RD"])
    return matrix(rg + rs, rs, rs, rd + rs)


def admittance(values: Values, omega: Array) -> Array:
    """Equations 9.17 to 9.20 inside the series resistances."""
    s = 1j * omega
    lag, feedback = 1 + s * values["RI"] * values["CGS"], s * values["CGD"]
    inner = matrix(
        s * values["CGS"] / lag + feedback,
        -feedback,
        values["GM"] * np.exp(-s * values["TAU"]) / lag - feedback,
        1 / values["RDS"] + s * values["CDS"] + feedback,
    )
    return divide(inner, np.eye(2) + product(series(values), inner))


def netlist(values: Mapping[str, float]) -> list[str]:
    """A matched lossless line delays the voltage across CGS."""

    def resistor(name: str, nodes: str) -> str:
        # SPICE replaces a resistance of zero by one of its own choice.
        return f"{name} {nodes} {values[name]:.9g}" if values[name] else f"V{name} {nodes} 0"

    lines = [resistor(*each) for each in (("RG", "g gi"), ("RD", "d di"), ("RS", "s si"), ("RI", "ci si"))]
    lines += [f"{name} {at} {values[name]:.9g}" for name, at in (("CGS", "gi ci"), ("CGD", "gi di"), ("CDS", "di si"))]
    lines.append(resistor("RDS", "di si"))
    if not values["TAU"]:
        return [*lines, f"GM di si gi ci {values['GM']:.9g}"]
    delay = ["ETAU early 0 gi ci 1", f"TTAU early 0 late 0 Z0=50 TD={values['TAU']:.9g}", "RTAU late 0 50"]
    return [*lines, *delay, f"GM di si late 0 {values['GM']:.9g}"]
