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
        "mos1": "workbench.extraction.cards.mos.recipes:MOS1",
        "mos2": "workbench.extraction.cards.mos.recipes:MOS2",
        "mos3": "workbench.extraction.cards.mos.recipes:MOS3",
        "bsim1": "workbench.extraction.cards.mos.recipes:BSIM1",
        "bsim2": "workbench.extraction.cards.mos.recipes:BSIM2",
        "bsim3": "workbench.extraction.cards.mos.recipes:BSIM3",
        "bsim4": "workbench.extraction.cards.mos.recipes:BSIM4",
        "gummel-poon": "workbench.extraction.cards.bipolar.gummel_poon:GUMMEL_POON",
        "sq3": "workbench.extraction.cards.bipolar.gummel_poon:SQ3",
        "vbic": "workbench.extraction.cards.bipolar.vbic:MODEL",
    },
)
