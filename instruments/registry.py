"""The one kind of registry: built-in entries and those of plug-ins, each imported when it is first needed.

It stands here because this is the lowest package, and the drivers need a registry too.
"""

from __future__ import annotations

import logging
import pkgutil
import threading
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from functools import partial
from typing import TypeVar

T = TypeVar("T")

problems: list[str] = []
"""A sentence for each plug-in entry that has been skipped so far. Each is also logged as a warning."""

log = logging.getLogger("probe_workbench.plugins")

# Entries share packages, and two threads that enter one package by different modules can deadlock its import.
_LOADING = threading.RLock()


class Registry(MutableMapping[str, T]):
    """Entries by name: the built-in ones first, and then those of the entry points `probe_workbench.<group>`.

    `built_in` gives each name its "module:attribute". `kind` is the "module:attribute" of the class that a plug-in's
    entry must have. `derived` gives further names, each with a function that makes its entry.

    Asking for a built-in name imports that entry alone. Listing the names imports the plug-ins, so that a broken one
    can be reported and left out.
    """

    def __init__(
        self,
        group: str,
        kind: str,
        built_in: Mapping[str, str],
        derived: Callable[[], Mapping[str, Callable[[], T]]] = dict,
    ) -> None:
        self._group, self._kind, self._derived = group, kind, derived
        self._sources: dict[str, Callable[[], T]] = {
            name: partial(pkgutil.resolve_name, path) for name, path in built_in.items()
        }
        self._loaded: dict[str, T] = {}
        self._installed: dict[str, T] = {}
        self._searched = False

    def __getitem__(self, name: str) -> T:
        if name not in self._loaded:
            if name not in self:
                raise KeyError(name)
            with _LOADING:
                self._loaded.setdefault(name, self._installed.setdefault(name, self._sources[name]()))
        return self._loaded[name]

    def __setitem__(self, name: str, entry: T) -> None:
        self._sources[name], self._loaded[name] = lambda: entry, entry

    def __delitem__(self, name: str) -> None:
        del self._all()[name]
        self._loaded.pop(name, None)

    def __contains__(self, name: object) -> bool:
        return name in self._sources or name in self._all()

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())

    def added(self) -> dict[str, T]:
        """Return the entries that were set while the program ran, which another process would not find."""
        return {name: entry for name, entry in self._loaded.copy().items() if self._installed.get(name) is not entry}

    def _all(self) -> dict[str, Callable[[], T]]:
        with _LOADING:
            if not self._searched:
                self._searched = True
                for name, make in self._derived().items():
                    self._sources.setdefault(name, make)
                self._add_plug_ins()
        return self._sources

    def _add_plug_ins(self) -> None:
        from importlib.metadata import entry_points

        for point in sorted(entry_points(group=f"probe_workbench.{self._group}"), key=lambda point: point.name):
            try:
                self[point.name] = self._installed[point.name] = self._checked(point.name, point.load)
            except (Exception, SystemExit) as error:
                cause = str(error) if isinstance(error, _Unfit) else f"{type(error).__name__}: {error}"
                package = f" of the package {point.dist.name}" if point.dist else ""
                problems.append(f"The plug-in “{point.name}”{package} was skipped. {cause.rstrip('.')}.")
                log.warning(problems[-1])

    def _checked(self, name: str, load: Callable[[], T]) -> T:
        if name in self._sources:
            raise _Unfit(f"That name is already taken among the {self._group}")
        entry, kind = load(), pkgutil.resolve_name(self._kind)
        if not isinstance(entry, kind):
            raise _Unfit(f"Its entry point gives a {type(entry).__name__}, where a {kind.__name__} is needed")
        if (own := getattr(entry, "name", name)) != name:
            raise _Unfit(f"It calls itself “{own}”, so its entry point must have that name too")
        return entry


class _Unfit(Exception):
    """A plug-in can be imported, but does not suit its registry."""
