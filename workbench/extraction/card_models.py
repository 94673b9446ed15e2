"""The compact models whose cards are fitted by a strategy. Each is also a method of `extract`."""

from __future__ import annotations

from workbench.extraction.bipolar_cards import gummel_poon, sq3, vbic
from workbench.extraction.mos_cards import bsim1, bsim2, bsim3, bsim4, mos1, mos2, mos3
from workbench.extraction.strategy.model import CardModel

_ALL: list[CardModel] = [
    mos1.MODEL,
    mos2.MODEL,
    mos3.MODEL,
    bsim1.MODEL,
    bsim2.MODEL,
    bsim3.MODEL,
    bsim4.MODEL,
    gummel_poon.MODEL,
    sq3.MODEL,
    vbic.MODEL,
]
CARD_MODELS: dict[str, CardModel] = {model.name: model for model in _ALL}
