"""What the window remembers between sessions."""

from PySide6.QtCore import QSettings

from workbench.data.folders import user_folder


def preferences() -> QSettings:
    return QSettings(str(user_folder() / "window.ini"), QSettings.Format.IniFormat)


def remembered(key: str, default: str = "") -> str:
    return str(preferences().value(key, default))
