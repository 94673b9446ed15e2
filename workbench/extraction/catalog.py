"""A registry whose entries are imported when they are first asked for."""

from __future__ import annotations

import pkgutil
import threading
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import TypeVar

T = TypeVar("T")

# Methods share packages, and two threads that enter one package by different modules can deadlock its import.
_LOADING = threading.RLock()


class Catalog(MutableMapping[str, T]):
    """`sources` gives each name a "module:attribute" below `workbench.extraction`, or a function that makes the entry.

    Listing the names and asking for one with `in` import nothing.
    """

    def __init__(self, sources: Mapping[str, str | Callable[[], T]]) -> None:
        self._sources = dict(sources)
        self._loaded: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._loaded:
            source = self._sources[name]
            with _LOADING:
                entry = pkgutil.resolve_name(f"{__package__}.{source}") if isinstance(source, str) else source()
                self._loaded.setdefault(name, entry)
        return self._loaded[name]

    def __setitem__(self, name: str, entry: T) -> None:
        self._sources[name], self._loaded[name] = lambda: entry, entry

    def __delitem__(self, name: str) -> None:
        del self._sources[name]
        self._loaded.pop(name, None)

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)
