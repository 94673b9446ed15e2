"""A VBIC 1.2 card for ngspice."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from workbench.models.bipolar.vbic.parameters import completed
from workbench.models.card import model_card

_STATED = ("TNOM", "RCI", "RBI", "RBP", "HRCF")  # simulators differ in their defaults
_HEAT = (
    "ngspice heats the transistor only if it has the fifth terminal, the temperature rise: q1 c b e s dt dut. "
    "The subcircuit has it inside: x1 c b e s dut."
)
_DELAY = "ngspice 39 reads TD but leaves the excess phase out."


def card_text(values: Mapping[str, float], polarity: int = 1, notes: Iterable[str] = ()) -> str:
    """`.model dut` and, with self-heating, a four-terminal `.subckt dut` that holds the thermal node."""
    full = completed(values)
    card = {"LEVEL": 4, "VERS": 1.2} | {name: full[name] for name in (*values, *_STATED)}
    heated = card.get("RTH", 0.0) > 0
    remarks = [*notes, *([_HEAT] if heated else []), *([_DELAY] if card.get("TD") else [])]
    text = model_card("npn" if polarity > 0 else "pnp", card, remarks)
    return text + (".subckt dut c b e s\nq1 c b e s dt dut\n.ends dut\n" if heated else "")
