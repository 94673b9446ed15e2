"""Light and dark colours, and icons in them. Curves take Okabe and Ito's colour-blind safe palette.

The look is Qt's Fusion style, and the icons are Lucide's.
The application has no style sheet, because one makes every form and dialog about three times slower to build. Text is
styled by palette and font, and only the few widgets with a box of their own carry a sheet.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from lucide import lucide_icon
from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QColor, QFont, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QAbstractButton, QApplication, QWidget

from workbench.data.resources import resource_path


@dataclass(frozen=True)
class Theme:
    window: str
    base: str
    text: str
    muted: str
    line: str
    accent: str
    good: str
    caution: str
    bad: str
    caution_fill: str
    bad_fill: str
    good_fill: str
    curves: tuple[str, ...]

    def curve(self, number: int) -> str:
        return self.curves[number % len(self.curves)]


LIGHT = Theme(
    window="#f4f6f8",
    base="#ffffff",
    text="#1c2128",
    muted="#59636e",
    line="#c9ced6",
    accent="#0067a3",
    good="#00714f",
    caution="#8a5a00",
    bad="#b83200",
    caution_fill="#fff1cc",
    bad_fill="#ffe0d4",
    good_fill="#d9f2e7",
    curves=("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999033"),
)
DARK = Theme(
    window="#272b31",
    base="#1a1d21",
    text="#e4e7eb",
    muted="#a0a9b4",
    line="#484f59",
    accent="#56b4e9",
    good="#45cfa4",
    caution="#f0c04e",
    bad="#ff8f66",
    caution_fill="#453914",
    bad_fill="#55261a",
    good_fill="#173f34",
    curves=("#56b4e9", "#e69f00", "#1fbf92", "#cc79a7", "#f0e442", "#3d8fe0", "#dddddd", "#e8701a"),
)
_active = LIGHT
_Role = QPalette.ColorRole
# Qt has no colour roles for good and bad, so two that this program does not use otherwise hold them.
_INKS = {"muted": _Role.PlaceholderText, "good": _Role.LinkVisited, "error": _Role.BrightText}
_INKS["caption"] = _INKS["muted"]


def theme() -> Theme:
    return _active


@contextmanager
def in_light_colors() -> Iterator[QPalette]:
    """Let what is drawn inside the block take the light colours, as a picture for a slide does."""
    global _active
    before, _active = _active, LIGHT
    try:
        yield _palette(LIGHT)
    finally:
        _active = before


def apply_theme(name: str) -> None:
    """Colour the application "light", "dark" or as the "system" does."""
    global _active
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    dark = app.styleHints().colorScheme() == Qt.ColorScheme.Dark if name == "system" else name == "dark"
    _active = t = DARK if dark else LIGHT
    if app.property("theme") == t.window:
        return
    app.setProperty("theme", t.window)
    app.setStyle("Fusion")
    app.setPalette(palette := _palette(t))
    # Fusion outlines a box to tick in a darker shade of the window's colour, which can hardly be seen.
    palette.setColor(_Role.Window, QColor(t.muted).lighter(140))
    for kind in ("QCheckBox", "QRadioButton", "QTableView", "QListWidget"):
        app.setPalette(palette, kind)  # type: ignore[arg-type]  # the stubs ask for bytes, which Qt refuses
    app.setPalette(_palette(t), "QHeaderView")  # type: ignore[arg-type]  # it would inherit that from its table
    for widget in app.allWidgets():
        if widget.property("role") and widget.styleSheet():
            widget.setStyleSheet(_style_sheet(t))
        if isinstance(widget, QAbstractButton) and (name := widget.property("picture")):
            widget.setIcon(icon(name))


def set_role(widget: QWidget, role: str) -> None:
    """Style a widget by a role. A label is a "title", "heading", "caption", "muted", "good", "error" or "badge".

    The roles of other widgets are those of the style sheet below. The role "" makes a widget plain.
    """
    if (widget.property("role") or "") == role:
        return
    widget.setProperty("role", role)
    boxed = role == "badge" if widget.inherits("QLabel") else bool(role)
    if boxed or widget.styleSheet():
        widget.setStyleSheet(_style_sheet(_active) if boxed else "")
    widget.setForegroundRole(_Role.NoRole if boxed else _INKS.get(role, _Role.NoRole))
    font = QFont()
    if role in ("title", "heading", "caption", "badge", "primary"):
        font.setWeight(QFont.Weight.DemiBold)
    if role == "title":
        font.setPointSize(22)
    elif role == "caption":
        font.setPointSizeF(0.85 * font.pointSizeF())
    if font.resolveMask() or widget.font().weight() == QFont.Weight.DemiBold:
        widget.setFont(font)


def _palette(t: Theme) -> QPalette:
    palette = QPalette(QColor(t.window), QColor(t.window))
    colors = (
        (t.base, _Role.Base, _Role.HighlightedText, _Role.ToolTipBase),
        (t.window, _Role.AlternateBase),
        (t.text, _Role.Text, _Role.WindowText, _Role.ButtonText, _Role.ToolTipText),
        (t.accent, _Role.Highlight, _Role.Link, _Role.Accent),
        (t.muted, _INKS["muted"]),
        (t.good, _INKS["good"]),
        (t.bad, _INKS["error"]),
    )
    for color, *roles in colors:
        for each in roles:
            palette.setColor(each, QColor(color))
    faded = QColor(t.muted)
    faded.setAlpha(150)
    for each in (_Role.Text, _Role.WindowText, _Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, faded)
    return palette


def _style_sheet(t: Theme) -> str:
    return f"""
        QLabel[role="badge"], QFrame[role="caution"] {{ background: {t.caution_fill}; border-radius: 4px; }}
        QLabel[role="badge"] {{ color: {t.caution}; padding: 3px 8px; }}
        QFrame[role="alarm"] {{ background: {t.bad_fill}; border: 1px solid {t.bad}; border-radius: 4px; }}
        QLineEdit[role="error"] {{ border: 1px solid {t.bad}; border-radius: 2px; padding: 2px 1px; }}
        QPushButton[role="tile"] {{ background: {t.base}; border: 1px solid {t.line}; border-radius: 6px; }}
        QPushButton[role="tile"]:hover, QPushButton[role="tile"]:focus {{ border-color: {t.accent}; }}
        QFrame[role="card"] {{ background: {t.base}; border: 1px solid {t.line}; border-radius: 6px; }}
        QToolButton[role="heading"] {{ border: none; }}
        *[role="primary"] {{ background: {t.accent}; color: {t.base}; border-radius: 4px; padding: 5px 14px; }}
        *[role="primary"]:hover, *[role="primary"]:focus {{ background: {QColor(t.accent).lighter(118).name()}; }}
        *[role="primary"]:disabled {{ background: {t.line}; color: {t.muted}; }}
        QTabBar[role="tabs"]::tab {{ padding: 6px 10px; color: {t.muted}; border-bottom: 2px solid transparent; }}
        QTabBar[role="tabs"]::tab:hover {{ color: {t.text}; }}
        QTabBar[role="tabs"]::tab:selected {{ color: {t.text}; border-bottom-color: {t.accent}; }}
        QToolBar[role="bar"] {{ background: {t.base}; border-bottom: 1px solid {t.line}; padding: 4px; spacing: 4px; }}
    """


# Our own words for Lucide's icons. Any other name is Lucide's own.
_ICONS = {
    **{"run": "play", "stop": "square", "off": "power", "import": "file-input", "open": "folder-open"},
    **{"wafer": "circle-dot-dashed", "die": "square-dashed", "device": "cpu", "sequence": "list-ordered"},
    **{"measurement": "chart-spline", "virtual": "flask-conical", "extraction": "sigma", "correction": "crosshair"},
    **{"bench": "cable", "spot": "gauge", "warning": "triangle-alert", "again": "rotate-ccw"},
}


def set_icon(button: QAbstractButton, name: str) -> None:
    """Give a button an icon that follows the colours."""
    button.setProperty("picture", name)
    button.setIcon(icon(name))


def icon(name: str, color: str | None = None, *, in_row: bool = False) -> QIcon:
    """An icon that stands `in_row` of a list takes the colour of the text when that row is selected."""
    return _icon(name, color or _active.text, _active.base if in_row else "")


@cache
def _icon(name: str, color: str, selected: str) -> QIcon:
    result = QIcon(_pixmap(name, color))
    if selected:
        result.addPixmap(_pixmap(name, selected), QIcon.Mode.Selected)
    return result


@cache
def _drawing(name: str) -> str:
    return (
        resource_path("icons", "app.svg").read_text("utf-8") if name == "app" else lucide_icon(_ICONS.get(name, name))
    )


def _pixmap(name: str, color: str) -> QPixmap:
    drawing = _drawing(name).replace("currentColor", color).encode()
    pixmap = QPixmap(64, 64)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        QSvgRenderer(QByteArray(drawing)).render(painter)
    return pixmap
