"""HICUM/L2 2.4 as a model, with the writing and reading of its cards. docs/methods/hicum-l2.md says how to run them."""

from __future__ import annotations

import math
from dataclasses import replace

from workbench.data.errors import UserError
from workbench.models.builtin import bipolar
from workbench.models.builtin.hicum import MIRRORED
from workbench.models.builtin.hicum_l2_circuit import circuit
from workbench.models.builtin.hicum_l2_parameters import DEFAULTS, PARAMETERS
from workbench.models.engines.bipolar import BipolarNetwork
from workbench.models.model import Model, Values
from workbench.models.spice.card import Subcircuit, model_card
from workbench.models.spice.reader import read_cards

_LEVEL = 8
_CORE = "core"
_THERMAL_TIME = 1e-5  # s; RTH times CTH on a card whose CTH is not known
_SLOW_HEAT = "CTH was not fitted. It gives a thermal time constant of 10 us, so that RF signals do not move the heat."
_NOT_READ = ("LEVEL", "VERSION", "TYPE", "FLCOMP")
_SWITCHES = {"FLSH": ("RTH",), "FLNQS": ("ALIT", "ALQF")}


def with_switches(values: Values) -> dict[str, float]:
    """Switch on self-heating and the delays if the card gives their parameters, unless it states the switch too.

    >>> with_switches({"RTH": 900.0, "ALIT": 0.4, "FLNQS": 0})
    {'FLSH': 1.0, 'RTH': 900.0, 'ALIT': 0.4, 'FLNQS': 0}
    """
    return {switch: 1.0 for switch, names in _SWITCHES.items() if any(map(values.get, names))} | dict(values)


def card_text(values: Values, polarity: int = 1) -> str:
    """Return `.model dut`, and a four-terminal `.subckt dut` around it. For a pnp that mirrors an npn."""
    card, notes = _PLAIN.stated(values), []
    if card.get("RTH") and not card.get("CTH"):
        card["CTH"] = _THERMAL_TIME / card["RTH"]
        notes.append(_SLOW_HEAT)
    if card.get("IBETS"):  # simulators differ in its default
        card.setdefault("TUNODE", DEFAULTS["TUNODE"])
    wrapper = Subcircuit("c b e s")
    if polarity > 0:
        wrapper.add("q1", "c b e s", "dut")
        return model_card("npn", card, notes) + wrapper.text()
    wrapper.add("q1", bipolar.mirror(wrapper), _CORE)
    notes.append(f"{MIRRORED} Use the subcircuit, x1 c b e s dut.")
    return model_card("pnp", card, notes) + model_card("npn", card, name=_CORE) + wrapper.text()


def _read(text: str) -> dict[str, float]:
    """Return the values of the text's HICUM/L2 card, such as the one that hicum-low-current writes."""
    cards = [card for card in read_cards(text) if card.kind in _PLAIN.kinds and card.level == _LEVEL]
    copies = {_CORE, *(f"{card.name}_{_CORE}" for card in cards)}  # for the subcircuit of `card_text`
    cards = [card for card in cards if card.name not in copies] or cards
    if not cards:
        raise UserError(f"The text has no HICUM/L2 card (npn or pnp, level {_LEVEL}).")
    if len(cards) > 1:
        raise UserError(f"The text has {len(cards)} HICUM/L2 cards. Copy the one you need into a file of its own.")
    values = {name: value for name, value in cards[0].parameters.items() if name not in _NOT_READ}
    if values.get("LATB") or values.get("LATL"):
        raise UserError(
            "The card has collector current spreading, which this method does not compute. Set LATB and LATL to 0, "
            "or fit the card as it is with the method “library”."
        )
    if math.isclose(values.get("RTH", 0.0) * values.get("CTH", 0.0), _THERMAL_TIME, rel_tol=1e-8):
        del values["CTH"]  # it then goes on following RTH in a fit
    # A simulator leaves off what a card does not switch on.
    off = {switch: 0.0 for switch in with_switches(values) if switch not in values}
    return {"TNOM": DEFAULTS["TNOM"]} | off | values


# Without FLCOMP a simulator takes the temperature rules of version 2.1.
_PLAIN = replace(
    bipolar.SPICE, levels=(_LEVEL,), constants={"FLCOMP": 2.4}, resistances=("RE", "RBX", "RBI0", "RCX", "RSU")
)
_SPICE = replace(_PLAIN, write=card_text, read=_read)
MODEL = Model("hicum-l2", bipolar.TERMINALS, PARAMETERS, BipolarNetwork(circuit), _SPICE, with_switches)
