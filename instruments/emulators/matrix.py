"""The relays that all emulated matrices share, and the record of what would have harmed them or a source."""

from collections.abc import Callable, Iterable
from itertools import combinations

from instruments.emulators.emulator import Emulator

Crosspoint = tuple[int, int]
PER_CARD = 12


class MatrixEmulator(Emulator):
    """Obeys whatever is legal, and records `violations`. `closed` holds (input, pin), both counted from 1.

    `biased` says whether any source is on. Each of `on_change` is called, with no arguments, once `closed` has
    changed; it can be read from any thread without waiting. A relay in `stuck` does not move.
    """

    def __init__(self, time_scale: float = 0.0, seed: int = 0, *, cards: int = 4) -> None:
        super().__init__(time_scale, seed)
        self.violations: list[str] = []
        self.biased: Callable[[], bool] = lambda: False
        self.on_change: list[Callable[[], None]] = []
        self.closed: frozenset[Crosspoint] = frozenset()
        self.stuck: set[Crosspoint] = set()
        self._cards = cards

    def _switch(self, wanted: Iterable[Crosspoint]) -> None:
        closed = frozenset(wanted) - self.stuck | self.closed & self.stuck
        if closed == self.closed:
            return
        if self.biased():
            self.violations.append("switching under bias")
        for first, second in sorted(self._shorts(closed) - self._shorts(self.closed)):
            self.violations.append(f"inputs {first} and {second} shorted together")
        self.closed = closed
        for callback in self.on_change:
            callback()

    def _shorts(self, closed: frozenset[Crosspoint]) -> set[tuple[int, int]]:
        return {(a[0], b[0]) for a, b in combinations(sorted(closed), 2) if a[0] != b[0] and self._joined(a, b)}

    def _joined(self, first: Crosspoint, second: Crosspoint) -> bool:
        return first[1] == second[1]

    def _biased(self) -> bool:
        return False
