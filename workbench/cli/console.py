"""Writing to a terminal or a pipe, whatever its encoding. Results go to stdout, and everything else to stderr."""

from __future__ import annotations

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

_PLAIN = {"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "\N{GREEK CAPITAL LETTER OMEGA}": "ohm"}
_PLAIN |= {"\N{OHM SIGN}": "ohm", "°": "deg", "²": "^2", "±": "+/-", "×": "x", "·": "*"}
_PLAIN |= {"“": '"', "”": '"', "‘": "'", "’": "'", "–": "-", "—": "-", "−": "-", "≤": "<=", "≥": ">=", "→": "->"}
_PLAIN |= {"√": "sqrt ", "≈": "~", "∞": "inf", "⁻": "-", "½": "1/2"}
_printers: list[ThreadPoolExecutor] = []
_print_errors: list[OSError] = []


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _plain(letter: str) -> str:
    if letter in _PLAIN:
        return _PLAIN[letter]
    if (name := unicodedata.name(letter, "")).startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        word = name.split()[3].replace("LAMDA", "LAMBDA")
        return word.title() if letter.isupper() else word.lower()
    return unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"


def tolerate_any_encoding() -> None:
    """Have letters that the console's code page lacks spelled in ASCII, such as µ as u and Ω as ohm."""
    codecs.register_error("workbench-plain", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="workbench-plain")


def drop_undeliverable() -> None:
    """Discard output that stdout does not take, so that Python does not complain of it again at exit."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def never_blocking() -> Iterator[None]:
    """Have another thread do the printing, and wait for it at the end.

    A console holds up whoever prints while its user selects text, and that must not be the thread of a run under bias.
    """
    with ThreadPoolExecutor(1, "console") as printer:
        _printers.append(printer)
        try:
            yield
        finally:
            _printers.remove(printer)
    _print_errors.clear()


def _in_turn(write: Callable[[], None]) -> None:
    for printer in _printers[-1:]:
        with suppress(RuntimeError):  # the printer has just ended
            printer.submit(write)
            return
    write()


def reading(text: str) -> None:
    """Print a line of a run's readings. Raises OSError once stdout has refused one, as a closed pipe does."""

    def write() -> None:
        try:
            print(text, flush=True)
        except OSError as error:
            _print_errors.append(error)

    _in_turn(write)
    if _print_errors:
        raise _print_errors.pop()


def note(text: str, end: str = "\n") -> None:
    """Print to stderr. A failure is ignored, since a terminal that has gone away must not end a measurement."""

    def write() -> None:
        with suppress(OSError):
            if sys.stderr:
                print(text, end=end, file=sys.stderr, flush=True)

    _in_turn(write)


def warning(text: str) -> None:
    note(f"Warning: {text}")


def error(text: str) -> None:
    note(f"Error: {' '.join(text.split())}")


def progress(text: str) -> None:
    """A line that the next one replaces, on a terminal only. An empty text clears it."""
    if sys.stderr and sys.stderr.isatty():
        note(f"{text:<60.60}", end="\r")


@contextmanager
def working() -> Iterator[Callable[[float, str], None]]:
    """Give a function that shows the progress of long work, and clear its line at the end."""
    try:
        yield lambda done, text: progress(f"{100 * done:3.0f} % {text}")
    finally:
        progress("")


def table(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    """The rows in aligned columns."""
    lines = list(rows)
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
