"""The compact models whose cards are fitted by a strategy. Each is also a method of `extract`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from instruments.registry import Registry

if TYPE_CHECKING:
    from workbench.extraction.cards.strategy.model import CardModel

CARD_MODELS: Registry[CardModel] = Registry(
    "models",
    "workbench.extraction.cards.strategy.model:CardModel",
    {
        "mos1": "workbench.extraction.cards.mos.mos1:MODEL",
        "mos2": "workbench.extraction.cards.mos.mos2:MODEL",
        "mos3": "workbench.extraction.cards.mos.mos3:MODEL",
        "bsim1": "workbench.extraction.cards.mos.bsim1:MODEL",
        "bsim2": "workbench.extraction.cards.mos.bsim2:MODEL",
        "bsim3": "workbench.extraction.cards.mos.bsim3:MODEL",
        "bsim4": "workbench.extraction.cards.mos.bsim4:MODEL",
        "gummel-poon": "workbench.extraction.cards.bipolar.gummel_poon:MODEL",
        "sq3": "workbench.extraction.cards.bipolar.sq3:MODEL",
        "vbic": "workbench.extraction.cards.bipolar.vbic:MODEL",
    },
)
