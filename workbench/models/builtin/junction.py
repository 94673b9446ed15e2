"""The depletion capacitance of a pn junction, as SPICE has it, and its diode card. Forward voltage is positive."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from workbench.data import Array
from workbench.models.spice.card import Subcircuit, model_card

FC_LIMIT = 0.95  # the largest FC that ngspice takes


def depletion(v: ArrayLike, c0: float, vj: float, m: float, fc: float = 0.5) -> Array:
    """Return c0 / (1 - v/vj)^m, which goes on along its tangent above fc * vj.

    >>> depletion([0.0, -3.0], 2.0, 1.0, 0.5).tolist()
    [2.0, 1.0]
    """
    x = np.asarray(v, dtype=float) / vj
    return c0 * (1 - np.minimum(x, fc)) ** -m * (1 + m * np.maximum(x - fc, 0) / (1 - fc))


def capacitance(v: ArrayLike, p: Mapping[str, float], area: float = 0.0, perim: float = 0.0, fc: float = 0.5) -> Array:
    """Return CPAR beside a whole junction (CJ0, VJ, M), or beside its area (CJ, VJ, M) and perimeter
    (CJSW, PHP, MJSW).
    """
    if "CJ0" in p:
        return p["CPAR"] + depletion(v, p["CJ0"], p["VJ"], p["M"], fc)
    bottom = depletion(v, p["CJ"] * area, p["VJ"], p["M"], fc)
    return p["CPAR"] + bottom + depletion(v, p["CJSW"] * perim, p["PHP"], p["MJSW"], fc)


def diode_card(
    p: Mapping[str, float],
    area: float = 0.0,
    perim: float = 0.0,
    fc: float = 0.5,
    temp: float | None = None,
    notes: Iterable[str] = (),
) -> str:
    """Return the card for `capacitance`: `.model dut`, or `.subckt dut anode cathode` where CPAR is not zero."""
    notes = [*notes, "Capacitance only: the DC parameters are SPICE's defaults."]
    values = {"CJO": p["CJ0"] if "CJ0" in p else p["CJ"], "VJ": p["VJ"], "M": p["M"], "FC": fc}
    size = {}
    if "CJ0" not in p:
        values |= {"CJSW": p["CJSW"], "PHP": p["PHP"], "MJSW": p["MJSW"], "FCS": fc}
        size = {"area": area, "pj": perim}
        example = f"area={area:.10g} pj={perim:.10g}"
        notes.append(f"Give each instance its area in m^2 and its perimeter in m, as in {example}")
    if temp is None:
        notes.append("The temperature of the measurement is not known, so TNOM is not set.")
    else:
        values["TNOM"] = temp
    if not p["CPAR"]:
        return model_card("d", values, notes)
    circuit = Subcircuit("anode cathode", notes, defaults=size)
    circuit.add("d1", "anode cathode", "junction", **{key: f"{{{key}}}" for key in size})
    circuit.add("cpar", "anode cathode", p["CPAR"])
    circuit.model("junction", "d", values)
    return circuit.text()
