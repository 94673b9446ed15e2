"""What the readers share: a file as lines, the limits on its size, and errors that name the line."""

import re
from functools import lru_cache

from workbench.data import UserError
from workbench.data.text import decode

MAX_POINTS = 5_000_000
MAX_COLUMNS = 5_000
MAX_VALUES = 100_000_000
HEAD = 65_536  # bytes by which a format is recognised
MAX_LINE = 1_000_000  # characters in a line of a table

_INVISIBLE = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " "}


class FormatError(UserError):
    """What is wrong with a file's content, and on which line (from 1). `read` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.cause = cause
        self.line = line

    def __str__(self) -> str:
        return f"Line {self.line}: {self.cause}" if self.line else self.cause


@lru_cache(maxsize=1)  # each format looks at the same bytes in turn, and a small file is then read from them
def head_text(head: bytes) -> str:
    """The start of a file as text, by which a format is recognised."""
    return decode(head)


def decode_lines(content: bytes) -> list[str]:
    """The lines of a text file. The last is empty if the file ends with a line break."""
    content = content.removesuffix(b"\x1a")  # DOS ends a file with this mark
    text = head_text(content) if len(content) <= HEAD else decode(content)
    if "\0" in text:
        raise FormatError("it holds binary data, not text. Export the measurement as CSV.")
    if not text.isascii():
        for character, plain in _INVISIBLE.items():
            text = text.replace(character, plain)
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)  # full-width ASCII
    if not text or text.isspace():
        raise FormatError("the file is empty.")
    if text.count("\n") > 2 * MAX_POINTS:
        raise FormatError(f"it has too many lines; the limit is {MAX_POINTS:,} points.")
    return text.split("\n")


def check_size(points: int, columns: int) -> None:
    for count, limit, what in (
        (points, MAX_POINTS, "points"),
        (columns, MAX_COLUMNS, "columns"),
        (points * columns, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise FormatError(f"it has {count:,} {what}; the limit is {limit:,}.")


def as_text(text: str) -> str:
    """Make a name or a note safe as one CSV cell, so that no spreadsheet runs it as a formula.

    That holds too for a spreadsheet that splits cells at semicolons.
    """
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
    return re.sub(r"""^(?=[\s"]*[=+\-@])|(?<=;)(?="*[+\-]|[\s"]*[=@])""", "'", text)


def quoted(text: str) -> str:
    """A piece of a file, fit to be shown in a message."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text.strip()[:61])
    return f"“{text[:60]}{'…' if len(text) > 60 else ''}”"
