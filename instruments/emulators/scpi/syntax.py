"""Splitting SCPI messages, and finding their headers in an instrument's command tree."""

import functools
import itertools
import re
import string
from collections.abc import Callable
from dataclasses import dataclass, field

_STANDARD_ERRORS = {
    -101: "Invalid character",
    -102: "Syntax error",
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -121: "Invalid character in number",
    -128: "Numeric data not allowed",
    -131: "Invalid suffix",
    -138: "Suffix not allowed",
    -141: "Invalid character data",
    -148: "Character data not allowed",
    -151: "Invalid string data",
    -158: "String data not allowed",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -310: "System error",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}
_HEADER = re.compile(r"(\*[A-Z]+|:?[A-Z]\w*(?::[A-Z]\w*)*)(\?)?", re.IGNORECASE | re.ASCII)
_WHITE = "".join(map(chr, range(33)))

Handler = Callable[[list[str]], str | bytes | None]


class ScpiError(Exception):
    """An entry for the error queue. `detail` follows a standard code's text, and is all the text of any other."""

    def __init__(self, code: int, detail: str = "") -> None:
        self.code = code
        self.text = "; ".join(filter(None, (_STANDARD_ERRORS.get(code), detail)))
        super().__init__(f'{code:+d},"{self.text}"')


def split(text: str, separator: str) -> list[str]:
    """Split wherever the separator stands outside quotes."""
    parts = [""]
    for piece in re.findall(r"""'[^']*'?|"[^"]*"?|[;,]|[^'";,]+""", text):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip(_WHITE) for part in parts]


@functools.lru_cache(maxsize=1024)
def short_form(mnemonic: str) -> str:
    """Return a mnemonic's short form, such as SENS1 for SENSe1."""
    return "".join(letter for letter in mnemonic if not letter.islower())


@dataclass(frozen=True)
class Command:
    path: tuple[str, ...]
    query: bool
    arguments: list[str]

    @property
    def common(self) -> bool:
        return self.path[0].startswith("*")


def parse(text: str, branch: tuple[str, ...] = ()) -> Command:
    """Parse one command. A header with no leading colon continues from `branch`."""
    found = _HEADER.match(text)
    if not found:
        raise ScpiError(-102 if text.isascii() else -101)
    rest = text[found.end() :]
    if rest and rest[0] not in _WHITE:
        raise ScpiError(-103 if rest[0] in ",'\"" else -102)
    arguments = split(rest, ",") if rest else []
    if "" in arguments:
        raise ScpiError(-109)
    header = found[1].upper()
    path = tuple(header.lstrip(":").split(":"))
    return Command(path if header[0] in ":*" else branch + path, bool(found[2]), arguments)


@dataclass
class CommandTree:
    """Headers are written as in manuals: `FREQuency[:CW]?`. An omitted numeric suffix means 1."""

    children: dict[str, "CommandTree"] = field(default_factory=dict)
    handlers: dict[bool, Handler] = field(default_factory=dict)

    def add(self, pattern: str, handler: Handler) -> None:
        nodes = re.findall(r"(\[?):?([*\w]+)", pattern)
        for path in itertools.product(*((name, "") if optional else (name,) for optional, name in nodes)):
            tree = self
            for name in filter(None, path):
                if name.upper() not in tree.children:
                    tree.children[name.upper()] = tree.children.setdefault(short_form(name), CommandTree())
                tree = tree.children[name.upper()]
            tree.handlers[pattern.endswith("?")] = handler

    def find(self, command: Command) -> Handler:
        tree = self
        for name in command.path:
            child = tree.children.get(name) or tree.children.get(name + "1")
            if child is None:
                raise ScpiError(-114 if name.rstrip(string.digits) + "1" in tree.children else -113)
            tree = child
        if command.query not in tree.handlers:
            raise ScpiError(-113)
        return tree.handlers[command.query]
