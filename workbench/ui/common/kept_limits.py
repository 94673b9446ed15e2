"""The limits that the user has set for each kind of device. They outlast a project, a bench and a restart."""

from collections.abc import Mapping

from PySide6.QtCore import QSettings

from workbench.data import UserError
from workbench.measurement.device import LIMITS
from workbench.ui.common.preferences import preferences, remembered

LATEST = "latest"
"""Stands for a kind, and holds the limits that were typed last, for whatever kind."""


def kept_limits(kind: str) -> dict[str, str]:
    """As text, so that a value that has been damaged is refused where it is used, and never replaced by a default."""
    return {key: text for key in LIMITS if (text := remembered(f"limits/{kind}/{key}"))}


def keep_limits(kind: str, limits: Mapping[str, float]) -> None:
    """Raises UserError if they cannot be written. They then hold until the program ends."""
    stored = preferences()
    for key, value in limits.items():
        stored.setValue(f"limits/{kind}/{key}", repr(value))
    stored.sync()
    if stored.status() != QSettings.Status.NoError:
        raise UserError(f"The limits cannot be saved in {stored.fileName()}. Set them again after a restart.")
