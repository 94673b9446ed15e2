"""The menu of the tables that the user keeps under names, such as processes and calibration kits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from PySide6.QtWidgets import QMenu, QWidget

from workbench.data.named import NamedTables
from workbench.ui.common import dialogs
from workbench.ui.common.widgets import literal

Table = Mapping[str, Any]


def list_named(
    menu: QMenu,
    owner: QWidget,
    tables: NamedTables,
    take: Callable[[str, Table], object],
    present: Callable[[], Table],
    attempt: Callable[..., object],
) -> None:
    """Offer to `take` each table, to keep the `present` values as one, and to delete one.

    `attempt` carries out a command with its arguments, and shows a refusal.
    """
    known: dict[str, Table] = {}
    attempt(lambda: known.update(tables.all()))
    for name, table in known.items():
        menu.addAction(literal(name), partial(attempt, take, name, table))
    menu.addSeparator()
    menu.addAction(f"Keep these as a {tables.noun}…", partial(attempt, _keep, owner, tables, present))
    if known:
        delete = menu.addMenu("Delete")
        for name in known:
            delete.addAction(literal(name), partial(attempt, tables.save, name, None))


def _keep(owner: QWidget, tables: NamedTables, present: Callable[[], Table]) -> None:
    table, title = tables.check(present()), f"Keep a {tables.noun}"
    if name := dialogs.ask_text(owner, title, f"Name of the {tables.noun}"):
        known = name.casefold() in map(str.casefold, tables.all())
        if not known or dialogs.confirm(owner, title, f"Replace the {tables.noun} “{name}”?", "Replace"):
            tables.save(name, table)
