"""Runs the text of a card for the user's own model in ngspice, as a library of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.folders import write_whole
from workbench.extraction.cards.foreign import psp
from workbench.extraction.cards.foreign.methods import card_model
from workbench.extraction.cards.foreign.recipe import ForeignModel
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.models.library import Library

_OF_THE_FIT = ("library", "section", "device", "module", "free", "strategy", "steps", "start")


def as_library(
    model: CardModel, settings: Mapping[str, Any], datasets: Sequence[Dataset], text: str, values: Values
) -> tuple[ForeignModel, dict[str, float]]:
    """Return the model that `text` defines, and those of the fit's `values` that make it the same instance."""
    assert isinstance(model, ForeignModel)
    instance = model.subject.instance if model.name == "library" else ()  # a Verilog-A card states its own
    given = {name: value for name, value in values.items() if name in instance}
    kept = {key: value for key, value in settings.items() if key not in _OF_THE_FIT}
    with TemporaryDirectory(prefix="workbench-") as folder:
        write_whole(path := Path(folder, "card.lib"), text)
        names = [device.name for device in Library.open(path).devices()]
        kept |= {"library": str(path), "device": names[0] if len(names) == 1 else model.title}
        found = card_model("library", kept, datasets, given)
    # A recipe's family may compare more than a library's does, such as the gate current.
    return (replace(found, family=model.family) if model.name == psp.NAME else found), given
