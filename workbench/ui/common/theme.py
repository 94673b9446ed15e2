"""Light and dark colours, and icons in them. Curves take Okabe and Ito's colour-blind safe palette."""

from dataclasses import dataclass
from functools import cache

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication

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
    curves: tuple[str, ...]

    def curve(self, number: int) -> str:
        return self.curves[number % len(self.curves)]


LIGHT = Theme(
    window="#f2f3f5",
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
    curves=("#56b4e9", "#e69f00", "#1fbf92", "#cc79a7", "#f0e442", "#3d8fe0", "#dddddd", "#e8701a"),
)
_active = LIGHT


def theme() -> Theme:
    return _active


def apply_theme(name: str) -> None:
    """Colour the application "light", "dark" or as the "system" does."""
    global _active
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    dark = app.styleHints().colorScheme() == Qt.ColorScheme.Dark if name == "system" else name == "dark"
    _active = t = DARK if dark else LIGHT
    if app.styleSheet() == (sheet := _style_sheet(t)):
        return
    app.setStyle("Fusion")
    app.setPalette(_palette(t))
    app.setStyleSheet(sheet)


def _palette(t: Theme) -> QPalette:
    palette = QPalette(QColor(t.window), QColor(t.window))
    role = QPalette.ColorRole
    colors = {
        t.base: (role.Base, role.HighlightedText, role.ToolTipBase),
        t.window: (role.AlternateBase,),
        t.text: (role.Text, role.WindowText, role.ButtonText, role.ToolTipText),
        t.accent: (role.Highlight, role.Link, role.Accent),
        t.muted: (role.PlaceholderText,),
    }
    for color, roles in colors.items():
        for each in roles:
            palette.setColor(each, QColor(color))
    faded = QColor(t.muted)
    faded.setAlpha(150)
    for each in (role.Text, role.WindowText, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, faded)
    return palette


def _style_sheet(t: Theme) -> str:
    return f"""
        QLabel[role="title"] {{ font-size: 22pt; font-weight: 600; }}
        QLabel[role="heading"], QToolButton[role="heading"] {{ font-weight: 600; border: none; }}
        QLabel[role="muted"] {{ color: {t.muted}; }}
        QLabel[role="good"] {{ color: {t.good}; }}
        QLabel[role="error"] {{ color: {t.bad}; }}
        QLabel[role="badge"], QFrame[role="caution"] {{ background: {t.caution_fill}; border-radius: 4px; }}
        QLabel[role="badge"] {{ color: {t.caution}; font-weight: 600; padding: 3px 8px; }}
        QFrame[role="alarm"] {{ background: {t.bad_fill}; border: 1px solid {t.bad}; border-radius: 4px; }}
        QLineEdit[role="error"] {{ border: 1px solid {t.bad}; border-radius: 2px; padding: 1px; }}
        QPushButton[role="tile"] {{ background: {t.base}; border: 1px solid {t.line}; border-radius: 6px; }}
        QPushButton[role="tile"]:hover, QPushButton[role="tile"]:focus {{ border-color: {t.accent}; }}
        QCheckBox::indicator:enabled, QAbstractItemView::indicator:enabled, QRadioButton::indicator:enabled {{
            width: 12px; height: 12px; background: {t.base}; border: 1px solid {t.muted}; border-radius: 2px;
        }}
        QRadioButton::indicator:enabled {{ border-radius: 7px; }}
        QCheckBox::indicator:checked:enabled, QAbstractItemView::indicator:checked:enabled {{
            background: {LIGHT.accent}; image: url("{resource_path("icons", "tick.svg").as_posix()}");
        }}
        QCheckBox::indicator:indeterminate:enabled, QAbstractItemView::indicator:indeterminate:enabled {{
            background: {t.muted};
        }}
        QRadioButton::indicator:checked:enabled {{ background: {t.accent}; border-color: {t.text}; }}
        QToolBar {{ border: none; border-bottom: 1px solid {t.line}; padding: 2px; spacing: 4px; }}
    """


def icon(name: str, color: str | None = None) -> QIcon:
    return _icon(name, color or _active.text, _active.base)


@cache
def _icon(name: str, color: str, selected: str) -> QIcon:
    result = QIcon(_pixmap(name, color))
    result.addPixmap(_pixmap(name, selected), QIcon.Mode.Selected)
    return result


def _pixmap(name: str, color: str) -> QPixmap:
    drawing = resource_path("icons", f"{name}.svg").read_bytes().replace(b"currentColor", color.encode())
    pixmap = QPixmap(64, 64)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        QSvgRenderer(QByteArray(drawing)).render(painter)
    return pixmap
