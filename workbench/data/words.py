"""Lists, counts and durations within a sentence."""

from collections.abc import Iterable, Sequence


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """Join names as in "A, B and C", without repeats."""
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def first_few(names: Sequence[str], most: int = 4) -> str:
    """Join names as in "A, B and 7 more"."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    """Return "1 run" or "2 runs"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def percent(fraction: float | None) -> str:
    """Write an error such as 0.017 as "1.7 %", or nothing if it is unknown."""
    if fraction is None or fraction != fraction:
        return ""
    if fraction < 1e-5:
        return "< 0.001 %"
    return f"{100 * fraction:.2g} %" if fraction < 0.1 else f"{100 * fraction:.0f} %" if fraction < 10 else "> 999 %"
