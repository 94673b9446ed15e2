"""Notices as the window shows them: warnings first, and marked."""

import re
from collections.abc import Iterable
from html import escape

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from workbench.data.errors import SettingError, UserError
from workbench.extraction import Method
from workbench.extraction.core.result import Notice
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import say


def notices_label() -> QLabel:
    widget = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True)
    widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return widget


def say_notices(widget: QLabel, heading: str, notices: Iterable[Notice], otherwise: str = "") -> None:
    lines = "".join(map(_paragraph, sorted(notices, key=lambda notice: not notice.warns)))
    say(widget, f"<b>{heading}</b>" * bool(heading) + lines if lines else otherwise)


def problem_text(error: UserError, method: Method | None) -> str:
    """The error's message. One about a setting begins with the setting's label."""
    if isinstance(error, SettingError) and method and (spec := method.settings.specs().get(error.key)):
        return f"{spec.label}: {error.reason}"
    return str(error)


def _paragraph(notice: Notice) -> str:
    text = _breakable(notice.message)
    if notice.warns:
        return f'<p style="margin:4px 0"><span style="color:{theme().caution}">⚠</span> {text}</p>'
    return f'<p style="margin:4px 0; color:{theme().muted}">{text}</p>'


def _breakable(text: str) -> str:
    """Long file names may be broken across lines."""
    return escape(re.sub(r"\S{30,}", lambda word: re.sub(r"([_~/])", "\\1\u200b", word[0]), text), quote=False)
