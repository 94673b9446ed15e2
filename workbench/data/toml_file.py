"""Reading the TOML files that users edit by hand."""

import re
import tomllib
from pathlib import Path
from typing import Any

from workbench.data.errors import UserError
from workbench.data.resources import resource_path
from workbench.data.text import decode, read_bytes


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """The file's table without its `format` key, which may be left out and may not exceed `newest`."""
    shipped = path.is_relative_to(resource_path())  # our own files are UTF-8, and chardet is slow to load
    return parse_toml(path.read_text("utf-8") if shipped else read_bytes(path), str(path), newest)


def parse_toml(raw: bytes | str, source: str, newest: int) -> dict[str, Any]:
    """As `read_toml`, for a file's content. `source` names it in messages."""
    text = re.sub(r"\r\n?", "\n", raw.removeprefix("\ufeff")) if isinstance(raw, str) else decode(raw)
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
