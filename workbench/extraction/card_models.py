"""The compact models whose cards are fitted by a strategy. Each is also a method of `extract`."""

from __future__ import annotations

from workbench.extraction.strategy.model import CardModel

_ALL: list[CardModel] = []
CARD_MODELS: dict[str, CardModel] = {model.name: model for model in _ALL}
