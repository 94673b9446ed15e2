"""The compact models whose cards are fitted by a strategy. Each is also a method of `extract`."""

from __future__ import annotations

from workbench.extraction.catalog import Catalog
from workbench.extraction.strategy.model import CardModel

CARD_MODELS: Catalog[CardModel] = Catalog(
    {
        "mos1": "mos_cards.mos1:MODEL",
        "mos2": "mos_cards.mos2:MODEL",
        "mos3": "mos_cards.mos3:MODEL",
        "bsim1": "mos_cards.bsim1:MODEL",
        "bsim2": "mos_cards.bsim2:MODEL",
        "bsim3": "mos_cards.bsim3:MODEL",
        "bsim4": "mos_cards.bsim4:MODEL",
        "gummel-poon": "bipolar_cards.gummel_poon:MODEL",
        "sq3": "bipolar_cards.sq3:MODEL",
        "vbic": "bipolar_cards.vbic:MODEL",
    }
)
