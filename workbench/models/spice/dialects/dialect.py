"""What a dialect is, and the part of a translation that all of them share."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from workbench.data.errors import UserError
from workbench.data.words import first_few
from workbench.models.spice.dialects.families import FAMILIES, Family, family_of, stated_values
from workbench.models.spice.dialects.netlist import Element, Item, Model, Section, Subcircuit, read_items
from workbench.models.spice.editor import Library
from workbench.models.spice.scaled import unscaled

_WIDTH = 110


class Dialect(ABC):
    """`own_extensions` belong to this simulator alone, so they choose it. A file dialog offers all its `extensions`."""

    name: ClassVar[str]
    title: ClassVar[str]
    own_extensions: ClassVar[tuple[str, ...]] = ()
    extensions: ClassVar[tuple[str, ...]]
    section_use: ClassVar[str] = ".lib FILE fast"

    @abstractmethod
    def translated(self, text: str, own_model: str = "") -> str:
        """Return a card's ngspice `text` in this dialect, or raise UserError with the reason why it cannot be.

        `own_model` names the model that took the values, if the text is the user's own.
        """

    @abstractmethod
    def check(self, method: str, name: str | None = None) -> None:
        """Raise UserError if no card of this method, or under this name, can be written. This needs no fit."""


class Ngspice(Dialect):
    name = title = "ngspice"
    extensions = (".lib", ".mod")

    def translated(self, text: str, own_model: str = "") -> str:
        return text

    def check(self, method: str, name: str | None = None) -> None:
        """Every card is ngspice text to begin with."""


@dataclass(frozen=True)
class Form:
    """How a simulator takes a family of models.

    - `selector` is its level or its master. `names` renames parameters, and `added` has words that the card needs.
    - `lacks` has the parameters that it does not have, each with the value at which that makes no difference.
    """

    selector: str
    names: Mapping[str, str] = field(default_factory=dict)
    added: Mapping[str, float | str] = field(default_factory=dict)
    lacks: Mapping[str, float] = field(default_factory=dict)
    note: str = ""


class Foreign(Dialect):
    """A dialect that is translated statement by statement. `native` has levels of a user's card that are its own."""

    mark: ClassVar[str] = "*"
    forms: ClassVar[Mapping[str, Form]] = {}
    native: ClassVar[tuple[int, ...]] = ()

    def translated(self, text: str, own_model: str = "") -> str:
        if own_model:
            library = Library(text)
            own = [model for model in library.models if own_model.lower() in (model.name.lower(), model.family.lower())]
            if own and all(library.number(model, "LEVEL") in self.native for model in own):
                return text
        try:
            return "".join(f"{line}\n" for line in self.file(read_items(text if own_model else unscaled(text)[0])))
        except UserError as error:
            raise self.refusal(str(error)) from None

    def check(self, method: str, name: str | None = None) -> None:
        try:
            if method == "library":
                raise UserError("A library's card is the foundry's own text, so it is written only for ngspice.")
            if method in ("veriloga", "psp"):
                self.check_source(None)
            if name:
                self.check_name(name)
            for family in FAMILIES:
                if family.name == method:
                    self.form_of(family)
        except UserError as error:
            raise self.refusal(str(error)) from None

    def refusal(self, reason: str) -> UserError:
        return UserError(f"The card cannot be written for {self.title}. {reason}")

    def check_name(self, name: str) -> None:
        """Raise UserError if a model or a subcircuit cannot have this name."""

    def check_source(self, source: Path | None) -> None:
        """Raise UserError if the simulator cannot load this Verilog-A model, or with None if it can load none."""
        if source and source.suffix.lower() == ".osdi":
            raise UserError(f"It cannot load a compiled model such as {source.name}. Extract with the .va file.")

    def form_of(self, family: Family) -> Form:
        if family.name not in self.forms:
            raise UserError(f"It has no {family.title} model.")
        return self.forms[family.name]

    def file(self, items: list[Item]) -> Iterator[str]:
        return self.lines(items)

    def lines(self, items: list[Item]) -> Iterator[str]:
        loaded: set[Path] = set()
        for item in items:
            if isinstance(item, str):
                yield "" if item == "\n" else f"{self.mark} {item}".rstrip()
            elif isinstance(item, Section):
                yield from self.section(item)
            elif isinstance(item, Subcircuit):
                self.check_name(item.name)
                yield from self.subcircuit(item)
            elif isinstance(item, Element):
                if item.letter == "t" and item.values["td"].text.startswith("-"):
                    raise UserError("The delay TAU is negative, which its transmission line refuses. Hold TAU at 0.")
                yield from self.element(item, items)
            elif item.source is None:
                self.check_name(item.name)
                yield from self._built_in(item, family_of(item))
            else:
                self.check_name(item.name)
                self.check_source(item.source)
                if set(item.source.as_posix()) & set("\"'"):
                    raise UserError(f"A netlist cannot name {item.source}, because its path has a quotation mark.")
                if item.source not in loaded:
                    yield self.load(item.source)
                loaded.add(item.source)
                yield from self.module(item, item.source)

    def _built_in(self, model: Model, family: Family) -> Iterator[str]:
        form, values = self.form_of(family), stated_values(model, family)
        unknown = [key for key in values if family.known and key not in family.known]
        if lacking := [key for key, idle in form.lacks.items() if values.get(key, idle) != idle]:
            idle = " and ".join(f"{key} at {form.lacks[key]:g}" for key in lacking)
            raise UserError(f"Its {family.title} model has no {first_few(lacking)}. Extract again, and hold {idle}.")
        if odd := [key for key in unknown if values[key] and key not in family.refinements]:
            raise UserError(
                f"Its {family.title} model is not known to read {first_few(odd)} as ngspice does. "
                "Extract again from a start card without that."
            )
        kept = {key: value for key, value in values.items() if key not in form.lacks and key not in unknown}
        adapted = {**form.added, **self.adapted(model, family, kept)}
        notes = [form.note]
        if left_out := words({key.lower(): values[key] for key in unknown if values[key]}):
            notes.append(f"Left out, as {self.title} is not known to read them as ngspice does: {left_out}")
        if "RSH" in family.known and values.get("RSH"):
            notes.append("Give each instance nrd=1 and nrs=1, the one square of RSH that the fit assumed.")
        yield from self.noted(notes)
        yield from self.model(model, family, form, words({form.names.get(k, k).lower(): v for k, v in adapted.items()}))

    def adapted(self, model: Model, family: Family, values: dict[str, float]) -> Mapping[str, float | str]:
        """Return the values in the simulator's own units and conventions, still under ngspice's names."""
        return values

    def noted(self, notes: Iterable[str]) -> Iterator[str]:
        for note in notes:
            yield from (f"{self.mark} {line}" for line in textwrap.wrap(note, _WIDTH, subsequent_indent="  "))

    @abstractmethod
    def model(self, model: Model, family: Family, form: Form, assigned: str) -> Iterator[str]: ...

    @abstractmethod
    def load(self, source: Path) -> str:
        """Return the statement that loads a Verilog-A file."""

    @abstractmethod
    def module(self, model: Model, source: Path) -> Iterator[str]:
        """Yield the model of a Verilog-A module."""

    @abstractmethod
    def subcircuit(self, circuit: Subcircuit) -> Iterator[str]: ...

    @abstractmethod
    def element(self, element: Element, among: list[Item]) -> Iterator[str]: ...

    @abstractmethod
    def section(self, section: Section) -> Iterator[str]: ...


def words(values: Mapping[str, float | str]) -> str:
    """Return the assignments. Numbers have no suffix, since simulators read M and A differently."""
    return " ".join(f"{key}={value if isinstance(value, str) else f'{value:.10g}'}" for key, value in values.items())


def wrapped(text: str) -> list[str]:
    """Return a statement as lines that break only at spaces. None begins with a plus, the mark of continuation."""
    lines = textwrap.wrap(text.replace(" +", "\0+"), _WIDTH, break_on_hyphens=False, break_long_words=False)
    return [line.replace("\0", " ") for line in lines]
