"""A report as plain data, which each output format lays out in its own way. All texts are plain, never markup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from workbench.data.plot import Plot

Tone = Literal["plain", "muted", "caution", "bad"]
VIRTUAL = "This report holds data from the virtual bench, not from a real device. They are marked as virtual."


@dataclass(frozen=True)
class Heading:
    """Levels 1 and 2 enter the contents. Table cells link to the `anchor`."""

    text: str
    level: int = 1
    anchor: str = ""


@dataclass(frozen=True)
class Text:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Cell:
    """A `link` to an anchor that the report does not have is shown as plain text."""

    text: str
    tone: Tone = "plain"
    link: str = ""


@dataclass(frozen=True)
class Table:
    """Without a `header`, the first column holds labels."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]

    @property
    def cells(self) -> list[list[Cell]]:
        return [[each if isinstance(each, Cell) else Cell(each) for each in row] for row in self.rows]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Figures:
    """Each plot of `virtual` data says so itself, since it may be copied out of the report."""

    plots: Sequence[Plot]
    virtual: bool = False


Block = Heading | Text | Table | Code | Figures


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    blocks: Sequence[Block] = field(default_factory=tuple)
    virtual: bool = False

    @property
    def anchors(self) -> dict[int, str]:
        """The anchor of each heading, by its place among the blocks."""
        return {k: b.anchor or f"part{k}" for k, b in enumerate(self.blocks) if isinstance(b, Heading)}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def limited(header: Sequence[str], rows: Sequence[Sequence[str | Cell]], most: int, hint: str = "") -> list[Block]:
    """A table of at most so many rows, which says what it leaves out."""
    rest = [Text(f"The first {most:,} of {len(rows):,} rows. {hint}".strip(), "muted")] if len(rows) > most else []
    return [Table(header, rows[:most]), *rest] if rows else []
