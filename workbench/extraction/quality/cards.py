"""The cards that are examined, from a file, a library or a fit, and how each of them is run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.folders import write_whole
from workbench.data.text import read_text
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.foreign.recipe import ForeignModel
from workbench.extraction.cards.registry import CARD_MODELS, card_model, is_card_fit
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.card_export import card_text
from workbench.extraction.core.result import Result
from workbench.extraction.extracting import checked_hold
from workbench.extraction.quality.sweeps import Run
from workbench.extraction.registry import METHODS, method_named
from workbench.models.engines.batch import Ngspice
from workbench.models.engines.ngspice import ngspice_version
from workbench.models.library import Library
from workbench.models.spice.card import DEFAULT_NAME
from workbench.models.spice.reader import read_cards, read_definitions

LIBRARY = "library"
_MADE_BY = re.compile(r"^\* Model card from Probe Workbench .*\n(?:\* Date: .*\n)?\* Method: ([\w-]+)", re.MULTILINE)
_WRITES_CARDS_OF = {"diode-iv": "diode"}
_SOI = "bsimsoi"
_OF_A_LIBRARY = ("library", "section", "device")
_OF_THE_FIT = ("free", "strategy", "steps", "start", "module")
_LOADS_VERILOGA = 44


@dataclass(frozen=True, eq=False)
class Card:
    """`method` is the card fit that can run it: the one that made its `text`, or "library".

    `hold` are values that the user gave, such as an instance's Nx. `result` is the fit, if the card was fitted here.
    """

    title: str
    method: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""
    hold: Values = field(default_factory=dict)
    result: Result | None = None

    @classmethod
    def of_file(cls, path: str | Path, settings: Mapping[str, Any] | None = None, hold: Values | None = None) -> Card:
        """A card that Probe Workbench wrote says by which method. Any other file is run as a library.

        Of the `settings`, those are taken that this method has.
        """
        path, text = Path(path), read_text(path)
        given = {key: value for key, value in (settings or {}).items() if key not in _OF_A_LIBRARY}
        if (method := method_of(text)) != LIBRARY:
            return cls(path.name, method, _known(method, given), text)
        chosen = {} if (settings or {}).get(LIBRARY) else dict(settings or {})
        chosen["device"] = chosen.get("device") or _main_device(path, chosen.get("section", ""))
        return replace(cls.of_library({**given, **chosen, LIBRARY: str(path)}, hold), title=path.name)

    @classmethod
    def of_library(cls, settings: Mapping[str, Any], hold: Values | None = None) -> Card:
        own = _known(LIBRARY, settings)
        name = own.get("device") or Path(str(own.get(LIBRARY, ""))).name
        return cls(f"{name} ({own['section']})" if own.get("section") else name, LIBRARY, own, hold=hold or {})

    @classmethod
    def of_result(
        cls, result: Result, settings: Mapping[str, Any] | None = None, hold: Values | None = None, title: str = ""
    ) -> Card:
        """`settings` and `hold` are those of the fit."""
        if not result.card:
            raise UserError(f"“{method_named(result.method).title}” has given no model card.")
        text = card_text(result)  # as it is exported
        method = result.method if is_card_fit(result.method) else method_of(text)
        card = cls(title or result.method, method, _known(method, settings or {}), text)
        # The result's plots can be large, and need not travel to a worker.
        return replace(card, hold=hold or {}, result=replace(result, plots=())) if result.errors else card


def method_of(text: str) -> str:
    """Return the card fit that wrote this text, as its header says, or else "library".

    A bare BSIMSOI card is known by its level. As a library's MOSFET it would get no body contact.
    """
    made = _MADE_BY.search(text.replace("\r\n", "\n"))
    method = _WRITES_CARDS_OF.get(made[1], made[1]) if made else _SOI if _is_bare_soi(text) else LIBRARY
    return method if is_card_fit(method) and not METHODS[method].bind else LIBRARY


def _is_bare_soi(text: str) -> bool:
    try:
        (card,), subcircuits = read_cards(text), read_definitions(text)[1]
    except (UserError, ValueError):
        return False
    return not subcircuits and card.kind in ("nmos", "pmos") and card.level in CARD_MODELS[_SOI].model.spice.levels


def _main_device(path: Path, section: str = "") -> str:
    """Return the device called dut, or else the only subcircuit, beside which a file may have that one's models."""
    devices = Library.open(path).devices(section)
    names = [each.name for each in devices if each.name.lower() == DEFAULT_NAME and each.kind == "subckt"]
    names = names or [each.name for each in devices if each.kind == "subckt"]
    return names[0] if len(names) == 1 else ""


def _known(method: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for name, value in settings.items() if (key := METHODS[method].settings.key(name))}


@dataclass(frozen=True, eq=False)
class Loaded:
    """A card that is ready to run. `points` are the data as its own method gathers them.

    `by` says what computes it, and `values` are what its model takes, where they are known.
    """

    card: Card
    model: CardModel
    points: Points
    run: Run
    by: str
    text: str
    values: Values


@dataclass(frozen=True)
class _Wary(Ngspice):
    """Runs a card as a library is run: a point without a solution fails alone, and ngspice is not left in a loop."""

    foreign: ClassVar[bool] = True

    @classmethod
    def like(cls, usual: Ngspice) -> Ngspice:
        own = {each.name: getattr(usual, each.name) for each in fields(Ngspice)}
        first, *looser = usual.tolerances
        return replace(cls(**own), swept=True, tolerances=(first, first, *(looser or [first])))


def load(card: Card, datasets: Sequence[Dataset], poll: Poll) -> Loaded:
    """A card's text runs in ngspice. Only a fit's card falls back on its own engine, where ngspice cannot run it."""
    version = ngspice_version()
    try:
        with as_file(card) as own:
            model = card_model(own.method, own.settings, datasets, own.hold)
    except SettingError as error:
        raise SettingError(error.key, f"{error.reason}{_source_named(card, error)}") from None
    method = replace(METHODS[card.method], parameters=model.parameters)
    hold = checked_hold(method, card.hold)
    points = gather(model, datasets, method.settings.parse(card.settings), hold)
    values = {**hold, **(card.result.values() if card.result else {})}
    by = f"ngspice {version}" if version else "ngspice"
    if isinstance(model, ForeignModel):
        values = {**model.start(points), **values}
        if card.method != LIBRARY and (version >= _LOADS_VERILOGA or not card.result):
            text = load_as_library(card, datasets, poll)
            if method.bind:
                return replace(text, card=card)
            # A recipe's family may compare more than a library's does, such as the gate current.
            whole = replace(text.model, family=model.family)
            return Loaded(card, model, points, lambda at: whole.evaluate([{}], at, poll)[0], by, card.text, values)
    elif version or not card.result:
        wary = replace(model, family=replace(model.family, simulator=_Wary.like(model.family.simulator)))
        return Loaded(card, model, points, lambda at: wary.simulate(card.text, at, poll), by, card.text, values)

    def evaluate(at: Points) -> Quantities:
        return model.evaluate([values], at, poll)[0]

    by = by if card.method == LIBRARY else "Probe Workbench's own engine, for want of an ngspice that runs it"
    return Loaded(card, model, points, evaluate, by, card.text or model.card(values, points), values)


def load_as_library(card: Card, datasets: Sequence[Dataset], poll: Poll) -> Loaded:
    """Run a card's text with the general engine of libraries, so that it can stand beside one."""
    if card.method != LIBRARY:
        kept = {key: value for key, value in card.settings.items() if key not in _OF_THE_FIT}
        card = Card(card.title, LIBRARY, _known(LIBRARY, kept), card.text)
    return load(card, datasets, poll)


@contextmanager
def as_file(card: Card) -> Iterator[Card]:
    """A text that is to run as a library becomes a file until the block ends. Any other card stays as it is."""
    if card.method != LIBRARY or not card.text or LIBRARY in card.settings:
        yield card
        return
    with TemporaryDirectory(prefix="workbench-") as folder:
        write_whole(path := Path(folder, "card.lib"), card.text)
        yield replace(card, settings={**card.settings, LIBRARY: str(path), "device": _main_device(path)})


def _source_named(card: Card, error: SettingError) -> str:
    """A card names the Verilog-A file that it was made with. That is a hint, and no consent to run the file."""
    if error.key != "source" or card.settings.get("source"):
        return ""
    text = card.text or (read_text(path) if Path(path := card.settings.get(LIBRARY, "")).is_file() else "")
    found = re.search(r"^\* Verilog-A source: (.+)", text, re.MULTILINE)
    return f" The card was made with {found[1].strip()}." if found else ""
