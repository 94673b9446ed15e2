"""A report as A4 pages, laid out by ReportLab in the fonts that come with matplotlib."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
from reportlab import platypus, rl_config
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus.tableofcontents import TableOfContents

from workbench.extraction.core.method import Progress, no_progress
from workbench.work.report.blocks import VIRTUAL, Cell, Code, Figures, Heading, Report, Strip, Table, Text, Verdict
from workbench.work.report.figures import SIZE, STRIP_SIZE, render

_MARGIN = 48  # points
_WIDTH = A4[0] - 2 * _MARGIN
_PLAIN, _BOLD, _MONO = "DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono"
_TABLE_SIZE, _PADDING, _CODE_SIZE = 7, 3, 6.5
_ACCENT, _MUTED, _SHADE = "#0067a3", "#59636e", "#f2f3f5"
_DENSE_SIZE = 6
_INKS = {"good": "#1a7f37", "bad": "#b83200"}
_FILLS = {"good": "#e2f4e6", "caution": "#fff1cc", "bad": "#ffe0d4"}


@cache
def _letters() -> Collection[int]:
    """Registers the fonts, and returns the characters that they have."""
    for name in (_PLAIN, _BOLD, _MONO):
        pdfmetrics.registerFont(TTFont(name, Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")))
    return frozenset(pdfmetrics.getFont(_PLAIN).face.charToGlyph)


def _printable(text: str) -> str:
    """A character that the font lacks is spelled out, so that two names never look the same."""
    letters = _letters()
    return "".join(c if ord(c) in letters else " " if c.isspace() else f"[U+{ord(c):04X}]" for c in text)


@cache
def _style(size: float, font: str = _PLAIN, **more: Any) -> Any:
    return ParagraphStyle("style", fontName=font, fontSize=size, leading=1.3 * size, **more)


def _paragraph(text: str, style: Any, link: str = "", lines: bool = False) -> Any:
    markup = "<br/>".join(escape(_printable(line)) for line in text.split("\n")) if lines else escape(_printable(text))
    return platypus.Paragraph(f'<a href="#{link}" color="{_ACCENT}">{markup}</a>' if link else markup, style)


def _width(text: str, font: str, size: float, padding: float) -> float:
    return max(pdfmetrics.stringWidth(_printable(line), font, size) for line in text.split("\n")) + 2 * padding + 1


def column_widths(wanted: list[float]) -> list[float]:
    """Widths that fill the page. Narrow columns get what they want, and the widest ones wrap."""
    if sum(wanted) <= _WIDTH:
        return [each + (_WIDTH - sum(wanted)) / len(wanted) for each in wanted]
    room = _WIDTH
    for number, each in enumerate(sorted(wanted)):
        if each > (share := room / (len(wanted) - number)):
            break
        room -= each
    return [min(each, share) for each in wanted]


def _table(table: Table, targets: Collection[str]) -> Any:
    rows = [[Cell(text, bold=True) for text in table.header]] * bool(table.header) + table.cells
    size, side, above = (_DENSE_SIZE, 2, 0.8) if table.dense else (_TABLE_SIZE, _PADDING, 2)
    needs = [[_width(cell.text, _BOLD if cell.bold else _PLAIN, size, side) for cell in row] for row in rows]
    widths = (
        column_widths([max(column) for column in zip(*needs, strict=True)]) if table.header else [110, _WIDTH - 110]
    )
    numbers = len(widths) if table.numbers is None else table.numbers
    style: list[tuple[Any, ...]] = [
        ("FONT", (0, 0), (-1, -1), _PLAIN, size, 1.3 * size),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("LINEBELOW", (0, 0), (-1, -1), 0.3, "#d5d9df"),
        *((f"{edge}PADDING", (0, 0), (-1, -1), side) for edge in ("LEFT", "RIGHT")),
        *((f"{edge}PADDING", (0, 0), (-1, -1), above) for edge in ("TOP", "BOTTOM")),
        *(("ALIGN", (x, 0), (x, -1), "CENTER") for x in range(numbers, len(widths))),
    ]
    if table.header:
        style.append(("BACKGROUND", (0, 0), (-1, 0), _SHADE))
    else:
        style.append(("TEXTCOLOR", (0, 0), (0, -1), _MUTED))
    content: list[list[Any]] = []
    for y, row in enumerate(rows):
        content.append([])
        for x, cell in enumerate(row):
            link = cell.link if cell.link in targets else ""
            # A paragraph wraps, but costs far more than a string.
            if needs[y][x] <= widths[x] and not link:
                content[y].append("\n".join(map(_printable, cell.text.split("\n"))))
            else:
                own = _style(size, _BOLD if cell.bold else _PLAIN, alignment=int(x >= numbers))
                content[y].append(_paragraph(cell.text, own, link, lines=True))
            if cell.bold:
                style.append(("FONT", (x, y), (x, y), _BOLD, size, 1.3 * size))
            if cell.tone in _FILLS:
                style.append(("BACKGROUND", (x, y), (x, y), _FILLS[cell.tone]))
    tall = any(need > 40 * width for row in needs for need, width in zip(row, widths, strict=True))
    return platypus.LongTable(
        content, widths, style=style, repeatRows=int(bool(table.header)), splitInRow=tall, spaceBefore=3, spaceAfter=7
    )


def _text(block: Text) -> Any:
    if block.tone in _FILLS:
        box = {"borderPadding": 2, "leftIndent": 3, "rightIndent": 3, "spaceBefore": 5, "spaceAfter": 6}
        return _paragraph(block.text, _style(7.5, backColor=_FILLS[block.tone], **box))
    return _paragraph(block.text, _style(8, textColor=_MUTED if block.tone == "muted" else "black", spaceAfter=4))


def _verdict(block: Verdict) -> Any:
    tone = "good" if block.passed else "bad"
    word = _paragraph("PASS" if block.passed else "FAIL", _style(15, _BOLD, textColor=_INKS[tone]))
    lines = [_paragraph(block.subject, _style(9, _BOLD)), _paragraph(block.text, _style(8, spaceAfter=2))]
    reasons = _style(7.5, leftIndent=8, firstLineIndent=-7, spaceBefore=1)
    lines += [_paragraph(f"• {reason}", reasons) for reason in block.reasons]
    style = [("BACKGROUND", (0, 0), (-1, -1), _FILLS[tone]), ("VALIGN", (0, 0), (-1, -1), "TOP")]
    return platypus.Table([[word, lines]], [58, _WIDTH - 58], style=style, spaceBefore=4, spaceAfter=5, splitInRow=1)


def _code(block: Code) -> Any:
    columns = int(_WIDTH / pdfmetrics.stringWidth("m", _MONO, _CODE_SIZE))
    wrapped = (textwrap.wrap(_printable(line), columns, subsequent_indent="    ") for line in block.text.splitlines())
    text = "\n".join(line for lines in wrapped for line in lines or [""])
    return platypus.Preformatted(text, _style(_CODE_SIZE, _MONO, spaceAfter=6))


def _heading(block: Heading, anchor: str) -> Any:
    size, colour = {1: (14, "black"), 2: (11, _ACCENT)}.get(block.level, (8.5, "black"))
    paragraph = _paragraph(block.text, _style(size, _BOLD, textColor=colour, spaceBefore=size, spaceAfter=4))
    paragraph.heading = block, anchor
    return paragraph


def _room_for(blocks: list[Any]) -> float:
    """The height that a heading needs for itself, those right after it, and the start of what they head."""
    headings = next((k for k, block in enumerate(blocks) if not isinstance(block, Heading | Text)), len(blocks))
    heights = {Figures: _WIDTH / 2 * SIZE[1] / SIZE[0] + 8, Strip: _WIDTH * STRIP_SIZE[1] / STRIP_SIZE[0]}
    return 32 * headings + next((heights.get(type(block), 70) for block in blocks[headings:]), 70)


class _Picture(platypus.Flowable):  # type: ignore[misc]
    """reportlab's own Image would keep 5 MB of pixels for each plot until the end."""

    def __init__(self, png: bytes, width: float = _WIDTH / 2 - 4, size: tuple[float, float] = SIZE) -> None:
        super().__init__()
        self._png, self.width, self.height = png, width, width * size[1] / size[0]

    def draw(self) -> None:
        self.canv.drawImage(ImageReader(io.BytesIO(self._png)), 0, 0, self.width, self.height)


def _story(report: Report, progress: Progress) -> Iterator[Any]:
    yield _paragraph(report.title, _style(19, _BOLD, spaceAfter=4))
    yield _text(Text(report.subtitle, "muted"))
    if report.virtual:
        yield _text(Text(VIRTUAL, "caution"))
    levels = [_style(8, _BOLD, spaceBefore=2), _style(7.5, leftIndent=12, rightIndent=20)]
    anchors = report.anchors
    targets = set(anchors.values())
    total, done = report.pictures, 0
    for number, block in enumerate(report.blocks):
        if number == report.opening:
            yield TableOfContents(levelStyles=levels, dotsMinLevel=0)
        match block:
            case Verdict():
                yield _verdict(block)
            case Strip():
                progress(0.8 * done / total, f"Drawing plot {done + 1} of {total}")
                done += 1
                yield _Picture(render(block, "png"), _WIDTH, STRIP_SIZE)
                yield platypus.Spacer(0, 5)
            case Heading():
                yield platypus.CondPageBreak(_room_for(list(report.blocks[number : number + 4])))
                yield _heading(block, anchors[number])
            case Text():
                yield _text(block)
            case Code():
                yield _code(block)
            case Table() if block.rows:
                yield platypus.CondPageBreak(14 * min(len(block.rows) + bool(block.header), 4))
                yield _table(block, targets)
            case Figures():
                images = []
                for plot in block.plots:
                    progress(0.8 * done / total, f"Drawing plot {done + 1} of {total}")
                    done += 1
                    images.append(_Picture(render(plot, "png", block.virtual)))
                for k in range(0, len(images), 2):
                    style = [("LEFTPADDING", (0, 0), (-1, -1), 2)]
                    yield platypus.Table([[*images[k : k + 2], ""][:2]], [_WIDTH / 2] * 2, style=style)


class _Pages(platypus.BaseDocTemplate):  # type: ignore[misc]
    """Laid out until the page numbers in the contents stay as they are."""

    def __init__(self, file: io.BytesIO, report: Report, progress: Progress) -> None:
        super().__init__(file, pagesize=A4, title=report.title, author="", creator="Probe Workbench", subject="")
        self._report, self._progress = report, progress
        frame = platypus.Frame(_MARGIN, _MARGIN, _WIDTH, A4[1] - 2 * _MARGIN, 0, 0, 0, 0)
        self.addPageTemplates(platypus.PageTemplate(frames=[frame], onPageEnd=self._footer))

    def _footer(self, canvas: Any, _: object) -> None:
        self._progress(0.9, f"Laying out page {self.page}")
        title = _printable(self._report.title)
        canvas.setFont(_PLAIN, 7)
        canvas.setFillColor(_MUTED)
        canvas.drawString(_MARGIN, 28, title[:60] + "…" * (len(title) > 60) + " · virtual data" * self._report.virtual)
        canvas.drawRightString(A4[0] - _MARGIN, 28, f"Page {self.page}")

    def afterFlowable(self, flowable: Any) -> None:
        if found := getattr(flowable, "heading", None):
            block, anchor = found
            self.canv.bookmarkHorizontalAbsolute(anchor, self.frame._y + 40)
            if block.level < 3:
                self.canv.addOutlineEntry(block.text, anchor, block.level - 1)
                self.notify("TOCEntry", (block.level - 1, escape(_printable(block.text)), self.page, anchor))


def to_pdf(report: Report, progress: Progress = no_progress) -> bytes:
    _letters()
    rl_config.useA85 = False  # images as binary: smaller, and much quicker
    content = io.BytesIO()
    _Pages(content, report, progress).multiBuild(list(_story(report, progress)))
    return content.getvalue()
