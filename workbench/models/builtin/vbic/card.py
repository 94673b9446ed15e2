"""A VBIC 1.2 card for ngspice."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from workbench.models.builtin.vbic.parameters import NO_HEATING, completed
from workbench.models.spice.card import Subcircuit, model_card

_STATED = ("TNOM", "RCI", "RBI", "RBP", "HRCF")  # simulators differ in their defaults
_USE = (
    "In ngspice 39 use the subcircuit, x1 c b e s dut, up to 100 K above TNOM. Elsewhere use the bare model.",
    "ngspice 39 runs the bare model wrongly away from TNOM, and without CBEO and CBCO in AC.",
    "It heats it only with a fifth terminal: q1 c b e s dt dut.",
)
_DELAY = "ngspice 39 reads TD but leaves the excess phase out."


def card_text(values: Mapping[str, float], polarity: int = 1, notes: Iterable[str] = ()) -> str:
    """`.model dut`, and a four-terminal `.subckt dut` around it.

    ngspice 39 leaves the thermal voltage at TNOM whatever the ambient is, but follows the thermal node correctly. So
    the subcircuit holds the transistor at TNOM and feeds the ambient into that node, which takes an RTH above zero.
    """
    full = completed(values)
    card = {"LEVEL": 4, "VERS": 1.2} | {name: full[name] for name in (*values, *_STATED)}
    card["RTH"] = max(full["RTH"], NO_HEATING)
    held = full["TNOM"] - full["DTEMP"]
    wrapper = Subcircuit("c b e s")
    wrapper.add("q1", "c b e s dt", "dut", temp=held)
    wrapper.add("bambient", "0 dt", i=f"(temper-({held:.10g}))/{card['RTH']:.10g}")
    wrapper.add("rpath", "dt 0", 1e15)  # without it the AC matrix is singular
    for name, end in (("CBEO", "e"), ("CBCO", "c")):
        if full[name]:  # ngspice 39 counts these in a transient but not in AC
            wrapper.add(f"c{end}", f"b o{end}", full[name])
            wrapper.add(f"r{end}", f"o{end} {end}", 1e15, ac=1e-4)
    notes = [*notes, *_USE, *([_DELAY] if full["TD"] else [])]
    return model_card("npn" if polarity > 0 else "pnp", card, notes) + wrapper.text()
