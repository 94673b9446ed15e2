"""Reading the TOML files that users edit by hand."""

import codecs
import locale
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from workbench.data.errors import UserError


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """The file's table without its `format` key, which may be left out and may not exceed `newest`."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    return parse_toml(raw, str(path), newest)


def parse_toml(raw: bytes | str, source: str, newest: int) -> dict[str, Any]:
    """As `read_toml`, for a file's content. `source` names it in messages."""
    text = _with_plain_line_ends(raw.removeprefix("\ufeff")) if isinstance(raw, str) else decode(raw)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " If that looks right, save the file as UTF-8." if not text.isascii() else ""
        if "\N{NO-BREAK SPACE}" in text:
            hint = " It holds no-break spaces, as text copied from a web page does."
        raise UserError(f"{source} is not valid TOML: {error}.{hint}") from None
    version = table.pop("format", newest)
    if type(version) is not int or version < 1:
        raise UserError(f"{source}: format must be a whole number, such as {newest}.")
    if version > newest:
        raise UserError(f"{source} has format {version}, and needs a newer Probe Workbench.")
    return table


def decode(raw: bytes) -> str:
    """Windows editors and shells write byte-order marks, UTF-16 and the local code page."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return _with_plain_line_ends(raw.decode("utf-16", "replace"))
    for encoding in ("utf-8-sig", locale.getencoding()):
        with suppress(UnicodeDecodeError):
            return _with_plain_line_ends(raw.decode(encoding))
    return _with_plain_line_ends(raw.decode("cp1252", "replace"))


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
