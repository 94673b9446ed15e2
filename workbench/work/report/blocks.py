"""A report as plain data, which each output format lays out in its own way. All texts are plain, never markup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import workbench
from workbench.data.plot import Plot

Tone = Literal["plain", "muted", "good", "caution", "bad"]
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
    bold: bool = False


@dataclass(frozen=True)
class Table:
    """Without a `header`, the first column holds labels. A heading may have several lines.

    A `dense` table is set small. From the column `numbers` on, if that is given, the cells are centred.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    dense: bool = False
    numbers: int | None = None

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


@dataclass(frozen=True)
class Strip:
    """Up to `ACROSS` small plots in a row, without legends, under one line of text."""

    title: str
    plots: Sequence[Plot]
    tone: Tone = "plain"
    virtual: bool = False


@dataclass(frozen=True)
class Verdict:
    """Whether a card passes, with the reasons if it does not."""

    subject: str
    passed: bool
    text: str
    reasons: Sequence[str] = ()


ACROSS = 5
Block = Heading | Text | Table | Code | Figures | Strip | Verdict


@dataclass(frozen=True)
class Report:
    """The first `opening` blocks stand before the contents."""

    title: str
    subtitle: str
    blocks: Sequence[Block] = field(default_factory=tuple)
    virtual: bool = False
    opening: int = 0

    @property
    def pictures(self) -> int:
        return sum(len(b.plots) if isinstance(b, Figures) else isinstance(b, Strip) for b in self.blocks)

    @property
    def anchors(self) -> dict[int, str]:
        """The anchor of each heading, by its place among the blocks."""
        return {k: b.anchor or f"part{k}" for k, b in enumerate(self.blocks) if isinstance(b, Heading)}


def written() -> str:
    return f"Written {datetime.now().astimezone():%Y-%m-%d %H:%M %z} by Probe Workbench {workbench.__version__}."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def limited(
    header: Sequence[str], rows: Sequence[Sequence[str | Cell]], most: int, hint: str = "", dense: bool = False
) -> list[Block]:
    """A table of at most so many rows, which says what it leaves out."""
    rest = [Text(f"The first {most:,} of {len(rows):,} rows. {hint}".strip(), "muted")] if len(rows) > most else []
    return [Table(header, rows[:most], dense), *rest] if rows else []
