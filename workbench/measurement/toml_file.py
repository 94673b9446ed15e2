"""Reading the TOML files that users edit by hand."""

import codecs
import tomllib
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
    try:
        text = raw if isinstance(raw, str) else _decode(raw)
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UserError(f"{source} is not valid TOML: {error}.") from None
    version = table.pop("format", newest)
    if type(version) is not int or version < 1:
        raise UserError(f"{source}: format must be a whole number, such as {newest}.")
    if version > newest:
        raise UserError(f"{source} has format {version}, and needs a newer Probe Workbench.")
    return table


def _decode(raw: bytes) -> str:
    """Windows editors and shells write byte-order marks, UTF-16 and the local code page."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")
