"""One module per file format. `read` and `write` pick the format."""

from workbench.formats.files import read, read_content, write
from workbench.formats.registry import FORMATS, Format

__all__ = ["FORMATS", "Format", "read", "read_content", "write"]
