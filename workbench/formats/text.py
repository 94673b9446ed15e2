"""The one place where a user's file is opened and decoded, and the limits on its size."""

import codecs
import re
from pathlib import Path

from workbench.data import UserError

MAX_BYTES = 500_000_000
MAX_POINTS = 5_000_000
MAX_COLUMNS = 5_000
MAX_VALUES = 100_000_000
MAX_LINE = 1_000_000  # characters in a line of a table

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " "}
_TOO_MANY_LINES = f"it has too many lines; the limit is {MAX_POINTS:,} points."


class FormatError(UserError):
    """What is wrong with a file's content, and on which line (from 1). `read` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.cause = cause
        self.line = line

    def __str__(self) -> str:
        return f"Line {self.line}: {self.cause}" if self.line else self.cause


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise UserError(f"Cannot read {path}: it is {'a folder' if path.is_dir() else 'not an ordinary file'}.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise UserError(f"Cannot read {path}: it has {size / 1e6:,.0f} MB; the limit is {MAX_BYTES / 1e6:g} MB.")
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None


def encoding_of(content: bytes) -> str:
    """The Unicode encoding that the first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode_lines(content: bytes) -> list[str]:
    """The lines of a text file. The last is empty if the file ends with a line break.

    Text that is not Unicode is taken as Windows-1252. Numbers and the sign µ are the same in the other Windows code
    pages for Latin, Greek and Cyrillic; a unit that comes out garbled is refused by the reader, never guessed.
    """
    if content.count(b"\n") > 2 * MAX_POINTS:
        raise FormatError(_TOO_MANY_LINES)
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FormatError(f"the {encoding.upper()} text is cut off or damaged at byte {error.start}.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise FormatError("it holds binary data, not text. Export the measurement as CSV.")
    if not text.isascii():
        for character, plain in _INVISIBLE.items():
            text = text.replace(character, plain)
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)  # full-width ASCII
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise FormatError("the file is empty.")
    if text.count("\n") > 2 * MAX_POINTS:
        raise FormatError(_TOO_MANY_LINES)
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
    """A name or note as one CSV cell that no spreadsheet runs as a formula, even one that splits at semicolons."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
    return re.sub(r"""^(?=[\s"]*[=+\-@])|(?<=;)(?="*[+\-]|[\s"]*[=@])""", "'", text)


def quoted(text: str) -> str:
    """A piece of a file, fit to be shown in a message."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text.strip()[:61])
    return f"“{text[:60]}{'…' if len(text) > 60 else ''}”"
