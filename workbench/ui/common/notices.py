"""Notices as the window shows them: warnings first, and in the words of its own forms and buttons."""

import re
from collections.abc import Iterable
from html import escape

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from workbench.data.errors import SettingError, UserError
from workbench.extraction import METHODS, Method
from workbench.extraction.core.result import Notice
from workbench.ui.common.theme import theme
from workbench.ui.common.widgets import say

_NAME = re.compile(r"“(\w+)”|(?<![\w./-])([a-z][a-z0-9]*(?:[_-][a-z0-9]+)+)(?![\w/-]|\.\w)")


def notices_label() -> QLabel:
    widget = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True)
    widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return widget


def say_notices(
    widget: QLabel, heading: str, notices: Iterable[Notice], otherwise: str = "", method: Method | None = None
) -> None:
    """`method` is the one whose settings the notices may name."""
    lines = "".join(_paragraph(notice, method) for notice in sorted(notices, key=lambda notice: not notice.warns))
    say(widget, f"<b>{heading}</b>" * bool(heading) + lines if lines else otherwise)


def in_window_words(text: str, method: Method | None) -> str:
    """Messages name settings and methods as the command line does; the window shows their labels."""
    labels = {key: spec.label for key, spec in method.settings.specs().items()} if method else {}

    def label(found: re.Match[str]) -> str:
        key = found[1] or found[2]
        words = METHODS[key].title if key in METHODS else labels.get(key)
        return f"“{words}”" if words else found[0]

    return _NAME.sub(label, text)


def problem_in_window_words(error: UserError, method: Method | None) -> str:
    """An error about a setting begins with the setting's label."""
    if isinstance(error, SettingError) and method and (spec := method.settings.specs().get(error.key)):
        return f"{spec.label}: {in_window_words(error.reason, method)}"
    return in_window_words(str(error), method)


def _paragraph(notice: Notice, method: Method | None) -> str:
    text = _breakable(in_window_words(notice.message, method))
    if notice.warns:
        return f'<p style="margin:4px 0"><span style="color:{theme().caution}">⚠</span> {text}</p>'
    return f'<p style="margin:4px 0; color:{theme().muted}">{text}</p>'


def _breakable(text: str) -> str:
    """Long file names may be broken across lines."""
    return escape(re.sub(r"\S{30,}", lambda word: re.sub(r"([_~/])", "\\1\u200b", word[0]), text), quote=False)
