"""A legend that sits above the curves, never on them."""

from html import escape

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from workbench.data.plot import Plot
from workbench.ui.common.theme import theme
from workbench.ui.plots.cells import scale_html

_GLYPHS = "●■▲◆▼⬟"
_MOST_ENTRIES = 16
_MOST_IN_TIP = 96


def legend_html(plot: Plot, virtual: bool, most: int = _MOST_ENTRIES) -> str:
    entries: dict[str, str] = {}
    for series in plot.series:
        if series.label and series.z is None:
            glyph = {"model": "━", "guide": "╍"}.get(series.kind, _GLYPHS[series.marker % len(_GLYPHS)])
            entries.setdefault(series.label, _entry(glyph, theme().curve(series.color), series.label))
    shown = list(entries.values())[:most]
    if len(entries) > most:
        shown.append(f"and&nbsp;{len(entries) - most}&nbsp;more")
    if any(s.unused is not None and s.unused.any() for s in plot.series):
        shown.append(_entry("○", theme().muted, "not fitted"))
    if any(s.flagged is not None and s.flagged.any() for s in plot.series):
        shown.append(_entry("✕", theme().bad, "flagged as faulty"))
    if plot.z is not None:
        shown.insert(0, scale_html(plot))
    if virtual:
        shown.insert(0, f'<b style="color:{theme().caution}">Virtual&nbsp;data</b>')
    return " &nbsp; ".join(shown)


def _entry(glyph: str, color: str, text: str) -> str:
    text = text if len(text) <= 60 else f"{text[:25]}…{text[-34:]}"
    return f'<nobr><span style="color:{color}">{glyph}</span>&nbsp;{escape(text).replace(" ", "&nbsp;")}</nobr>'


class Legend(QLabel):
    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        self.setContentsMargins(10, 4, 10, 0)
        self.setMinimumWidth(100)

    def describe(self, plot: Plot, virtual: bool, hidden: int = 0) -> None:
        """Show a plot's entries, and how many are hidden. Those that do not fit go into the tool tip."""
        self.setText(legend_html(plot, virtual) + f" &nbsp; <i>{hidden}&nbsp;hidden</i>" * bool(hidden))
        crowded = len({series.label for series in plot.series}) > _MOST_ENTRIES
        self.setToolTip(f"<p>{legend_html(plot, False, _MOST_IN_TIP)}</p>" if crowded else "")
