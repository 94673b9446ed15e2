"""The compact models whose cards are fitted by a strategy. Each is also a method of `extract`."""

from __future__ import annotations

import pkgutil
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from instruments.registry import Registry

if TYPE_CHECKING:
    from workbench.data.dataset import Dataset
    from workbench.data.settings import Settings
    from workbench.extraction.cards.strategy.model import CardModel

CARD_MODELS: Registry[CardModel] = Registry(
    "models",
    "workbench.extraction.cards.strategy.model:CardModel",
    {
        "diode": "workbench.extraction.cards.diode.recipe:DIODE",
        "mos1": "workbench.extraction.cards.mos.recipes:MOS1",
        "mos2": "workbench.extraction.cards.mos.recipes:MOS2",
        "mos3": "workbench.extraction.cards.mos.recipes:MOS3",
        "bsim1": "workbench.extraction.cards.mos.recipes:BSIM1",
        "bsim2": "workbench.extraction.cards.mos.recipes:BSIM2",
        "bsim3": "workbench.extraction.cards.mos.recipes:BSIM3",
        "bsim4": "workbench.extraction.cards.mos.recipes:BSIM4",
        "bsimsoi": "workbench.extraction.cards.soi.recipe:BSIMSOI",
        "gummel-poon": "workbench.extraction.cards.bipolar.gummel_poon:GUMMEL_POON",
        "sq3": "workbench.extraction.cards.bipolar.gummel_poon:SQ3",
        "vbic": "workbench.extraction.cards.bipolar.vbic:MODEL",
        "hicum-l2": "workbench.extraction.cards.bipolar.hicum:MODEL",
    },
)
FOREIGN = ("library", "veriloga", "psp")
"""The card fits whose model is not built in, but read from the files that their settings name."""


def is_card_fit(method: str) -> bool:
    return method in FOREIGN or method in CARD_MODELS


def card_model(
    method: str, settings: Mapping[str, Any] | Settings, datasets: Sequence[Dataset], held: Collection[str] = ()
) -> CardModel:
    """Return the recipe of a card fit. For the user's own model this reads its files, and compiles any Verilog-A.

    `held` names the parameters to which the user gives values, so that the data's files need not agree on them.
    """
    if method not in FOREIGN:
        return CARD_MODELS[method]
    made: CardModel = pkgutil.resolve_name("workbench.extraction.cards.foreign.methods:card_model")(
        method, settings, datasets, held
    )
    return made
