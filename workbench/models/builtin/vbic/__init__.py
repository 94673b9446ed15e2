"""VBIC 1.2. docs/methods/vbic-model.md says where it follows ngspice rather than the published equations."""

from workbench.models.builtin.vbic.card import card_text
from workbench.models.builtin.vbic.equations import circuit
from workbench.models.builtin.vbic.parameters import ALIASES, DEFAULTS, from_card

__all__ = ["ALIASES", "DEFAULTS", "card_text", "circuit", "from_card"]
