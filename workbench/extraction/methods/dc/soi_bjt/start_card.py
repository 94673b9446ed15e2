"""The user's own BSIMSOI card, as `soi-bjt` takes it: which model of the file is meant, and what that model says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.text import read_text
from workbench.data.words import first_few, listed
from workbench.models.builtin.soi import DEFAULTS
from workbench.models.spice.editor import Library, Model

_LEVELS = (10, 57, 58, 70, 70450)  # BSIMSOI and BSIMPD in ngspice, HSPICE and Xyce
_DEFAULTS = {**DEFAULTS, "TSI": 1e-7, "TNOM": 27.0, "BINUNIT": 1.0} | dict.fromkeys(
    ("XBJT", "XREC", "LLN", "LWN", "WLN", "WWN"), 1.0
)
_FOLLOWS = {"XDIF": "XBJT"}
_ALIASES = {"TNOM": "TREF"}
_GROUP = "Your own card"


class StartCardSettings(Settings):
    start: str = setting(
        "", "Start card", group=_GROUP, help="A file with your BSIMSOI card, or its text. The values are put into it."
    )
    model: str = setting("", "Model", group=_GROUP, help="The start card's model to use, if several could be meant.")
    section: str = setting("", "Section", group=_GROUP, help="The start card's .lib section to use, if it has several.")


@dataclass(frozen=True)
class StartCard:
    """`models` is one model of the library, or all the bins of one."""

    library: Library
    models: tuple[Model, ...]

    @property
    def name(self) -> str:
        return self.models[0].family

    def states(self, key: str) -> bool:
        return any(key in model.written for model in self.models)

    def is_zero(self, key: str) -> bool:
        """Whether the card leaves `key` out or sets it to 0. An expression that cannot be worked out is not zero."""
        try:
            return not any(self.library.number(model, key) for model in self.models)
        except UserError:
            return False

    def value(self, key: str) -> float:
        """What the simulator takes for `key`: the card's value, or else BSIMSOI's default."""
        try:
            found = {self._value(model, key) for model in self.models}
        except UserError as error:
            raise SettingError("start", str(error)) from None
        if len(found) > 1:
            raise SettingError(
                "model",
                f"the bins of {self.name} differ in {key}, and the fit needs one value. Name the bin that the "
                f"measured devices belong to: {first_few([model.name for model in self.models])}.",
            )
        return found.pop()

    def _value(self, model: Model, key: str) -> float:
        for spelling in (key, _ALIASES.get(key, key)):
            if (value := self.library.number(model, spelling)) is not None:
                return value
        if key == "TNOM" and (option := self.library.stated((".option", ".options"), "tnom", model)):
            return self.library.worked_out(option, model)
        return self._value(model, _FOLLOWS[key]) if key in _FOLLOWS else _DEFAULTS.get(key, 0.0)

    def effective_sizes(self, data: Dataset) -> dict[str, float]:
        """BSIMSOI's effective W and L of an instance with the data's W and L, one finger and no body-contact terms."""
        width, length = data.require("W", "L")
        sizes = {}
        for size, drawn in (("W", width), ("L", length)):
            by_length, by_width = length ** -self.value(f"{size}LN"), width ** -self.value(f"{size}WN")
            terms = {"INT": 1.0, "L": by_length, "W": by_width, "WL": by_length * by_width}
            sizes[size] = drawn - 2 * sum(self.value(size + key) * factor for key, factor in terms.items())
            if not sizes[size] > 0:
                raise SettingError(
                    "start",
                    f"{size}INT and the related terms of {self.name} leave nothing of {size} = "
                    f"{format_quantity(drawn, 'm')} in {data.name or 'the measurement'}.",
                )
        return sizes


def start_card(settings: StartCardSettings, datasets: Sequence[Dataset]) -> StartCard | None:
    """The card that the settings give for these data, if they give one. One that cannot serve raises SettingError."""
    if not (given := settings.start.strip()):
        for key in ("model", "section"):
            if getattr(settings, key).strip():
                raise SettingError(key, "chooses a part of the start card, but no start card is given.")
        return None
    try:
        text = settings.start if "\n" in settings.start or given.lower().startswith(".model ") else read_text(given)
    except UserError as error:
        raise SettingError("start", str(error)) from None
    library = _library(text if text.endswith("\n") else f"{text}\n", settings.section.strip())
    card = StartCard(library, _chosen(library, settings.model.strip().lower(), f"{_polarity(datasets)}mos"))
    if card.value("SOIMOD") == 2:
        raise SettingError("start", f"{card.name} is fully depleted (SOIMOD = 2), so it has no bipolar current.")
    for key, least in (("TSI", 0.0), ("LBJT0", 0.0), ("TNOM", -273.15)):
        if card.value(key) <= least:
            raise SettingError("start", f"{key} of {card.name} is {card.value(key):g}, but must be above {least:g}.")
    return card


_library = lru_cache(maxsize=2)(Library)


def _polarity(datasets: Sequence[Dataset]) -> str:
    """As stated, or else by the body's bias: most of the drain current flows while it is forward biased."""
    if stated := next((data.meta["TYPE"] for data in datasets if data.meta.get("TYPE")), None):
        return str(stated)
    flows = (np.sign((d.voltage("vb") - d.voltage("vs")).real) * np.abs(d["id"]) * d.good for d in datasets)
    return "p" if sum(map(np.nansum, flows)) < 0 else "n"


def _chosen(library: Library, name: str, kind: str) -> tuple[Model, ...]:
    models = library.models
    if not models:
        refers = any(each.keyword.startswith((".inc", ".lib")) for each in library.statements)
        advice = " The files that it includes are not read: choose the one that holds the card." if refers else ""
        raise SettingError("start", f"it holds no .model card in SPICE syntax.{advice}")
    if library.section and library.section not in library.sections:
        known = first_few(library.sections, 8) or "none"
        raise SettingError("section", f"the start card has no section {library.section}. It has {known}.")
    if name and not (models := [model for model in models if name in (model.name.lower(), model.family.lower())]):
        raise SettingError("model", f"the start card has no model {name}. It has {_names(library.models)}.")
    if not (typed := [model for model in models if model.kind == kind]):
        found = first_few(list(dict.fromkeys(f"{model.family} is {model.kind}" for model in models)))
        raise SettingError("start", f"these data need a card of kind {kind}, but {found}.")
    if not (models := [model for model in typed if _level(library, model) in _LEVELS]):
        raise SettingError(
            "start",
            f"{typed[0].family} is of level {_level(library, typed[0]):g}, which is not BSIMSOI. "
            f"The levels of BSIMSOI are {listed(map(str, _LEVELS))}.",
        )
    if library.section:
        models = [model for model in models if model.statement.section == library.section] or models
    if len({model.family.lower() for model in models}) > 1:
        raise SettingError("model", f"the start card has several BSIMSOI models: {_names(models)}. Name one of them.")
    if len(sections := list(dict.fromkeys(model.statement.section or "the top" for model in models))) > 1:
        raise SettingError("section", f"{models[0].family} is defined in {first_few(sections, 8)}. Name one of them.")
    if len({model.name.lower() for model in models}) < len(models):
        raise SettingError("start", f"it defines {models[0].family} more than once. Keep the one that is meant.")
    return tuple(models)


def _level(library: Library, model: Model) -> float:
    try:
        return library.number(model, "LEVEL") or 1
    except UserError as error:
        raise SettingError("start", str(error)) from None


def _names(models: Sequence[Model]) -> str:
    return first_few(list(dict.fromkeys(model.family for model in models)), 8)
