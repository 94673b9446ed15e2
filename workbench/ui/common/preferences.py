"""What the window remembers between sessions, such as the limits that the user has set for each kind of device."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeVar

from PySide6.QtCore import QSettings

from workbench.data import UserError
from workbench.data.folders import user_folder
from workbench.measurement.device import LIMITS

T = TypeVar("T", list[Any], dict[str, Any])
LATEST = "latest"
"""The key, in place of a kind of device, of the limits that were typed last for any kind."""


def preferences() -> QSettings:
    return QSettings(str(user_folder() / "window.ini"), QSettings.Format.IniFormat)


def remembered(key: str, default: str = "") -> str:
    return str(preferences().value(key, default))


def recall(key: str, empty: T) -> T:
    """Return what `keep` has stored, or `empty` if there is nothing of its type."""
    with suppress(ValueError):
        if isinstance(value := json.loads(remembered(key)), type(empty)):
            return value
    return empty


def keep(key: str, value: object) -> None:
    """Store JSON data for the next session."""
    if (text := json.dumps(value)) != remembered(key):
        preferences().setValue(key, text)


def kept_limits(kind: str) -> dict[str, str]:
    """Return the limits as text, so that a damaged one is refused where it is used and no default replaces it."""
    return {key: text for key in LIMITS if (text := remembered(f"limits/{kind}/{key}"))}


def keep_limits(kind: str, limits: Mapping[str, float]) -> None:
    """Store limits. If they cannot be written, raise UserError; they then hold until the program ends."""
    stored = preferences()
    for key, value in limits.items():
        stored.setValue(f"limits/{kind}/{key}", repr(value))
    stored.sync()
    if stored.status() != QSettings.Status.NoError:
        raise UserError(f"The limits cannot be saved in {stored.fileName()}. Set them again after a restart.")
