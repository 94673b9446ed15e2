"""The SCPI language, and the IEEE 488.2 instrument that speaks it."""

import functools
import itertools
import re
import string
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from instruments.emulators.emulator import Emulator

# Splitting messages, and finding their headers in an instrument's command tree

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


# The kinds of parameter, and how each is read

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:\s*E\s*([+-]?\d{1,5}))?\s*([A-Z]*)", re.ASCII)
_STRING = re.compile(r"""'((?:[^']|'')*)'|"((?:[^"]|"")*)\"""")
_POWERS = {"T": 12, "G": 9, "MA": 6, "K": 3, "": 0, "M": -3, "U": -6, "N": -9, "P": -12, "F": -15}
_LIMITS = {"MIN": 0, "MINIMUM": 0, "MAX": 1, "MAXIMUM": 1}


class Kind(Protocol):
    def parse(self, token: str) -> Any: ...


def expect(arguments: list[str], least: int, most: int | None = None) -> list[str]:
    """Return the arguments, if their number is right."""
    if len(arguments) < least:
        raise ScpiError(-109)
    if len(arguments) > (least if most is None else most):
        raise ScpiError(-108)
    return arguments


def block(data: bytes) -> bytes:
    """Return the bytes as a definite-length block."""
    length = str(len(data))
    return f"#{len(length)}{length}".encode() + data


def _wrong_type(token: str) -> ScpiError:
    return ScpiError(-158 if token[0] in "'\"" else -148 if token[0].isalpha() else -128)


@dataclass(frozen=True)
class Number:
    """Takes MIN, MAX and suffixes such as `10 mV`; rounds to `step`. A step of the integer 1 gives integers."""

    low: float
    high: float
    unit: str = ""
    step: float = 0.0

    def parse(self, token: str) -> float:
        if token.upper() in _LIMITS:
            return self.limit(token)
        found = _NUMBER.fullmatch(token.upper())
        if not found:
            raise _wrong_type(token) if token[0].isalpha() or token[0] in "'\"" else ScpiError(-121)
        value = float(f"{found[1]}e{int(found[2] or 0) + self._power(found[3])}")
        if not self.low <= value <= self.high:
            raise ScpiError(-222)
        return round(value / self.step) * self.step if self.step else value

    def limit(self, token: str) -> float:
        if token.upper() not in _LIMITS:
            raise ScpiError(-108)
        return (self.low, self.high)[_LIMITS[token.upper()]]

    def _power(self, suffix: str) -> int:
        if suffix and not self.unit:
            raise ScpiError(-138)
        if self.unit in ("HZ", "OHM") and suffix == "M" + self.unit:
            return 6
        prefix = suffix.removesuffix(self.unit)
        if prefix not in _POWERS:
            raise ScpiError(-131)
        return _POWERS[prefix]


class Choice:
    """One of some mnemonics, long or short. Its value is the short form."""

    def __init__(self, *mnemonics: str) -> None:
        self._forms = {form: short_form(name) for name in mnemonics for form in (name.upper(), short_form(name))}

    def parse(self, token: str) -> str:
        if token.upper() not in self._forms:
            raise ScpiError(-141) if token[0].isalpha() else _wrong_type(token)
        return self._forms[token.upper()]


class Switch:
    def parse(self, token: str) -> bool:
        if token[0].isalpha():
            return Choice("ON", "OFF").parse(token) == "ON"
        return round(Number(-1e9, 1e9).parse(token)) != 0


class Text:
    def parse(self, token: str) -> str:
        found = _STRING.fullmatch(token)
        if not found:
            raise ScpiError(-151) if token[0] in "'\"" else _wrong_type(token)
        return token[1:-1].replace(token[0] * 2, token[0])


SWITCH = Switch()
TEXT = Text()


# The instrument: message rules, common commands, error queue and status registers

_QUEUE_LENGTH = 30
_ERROR_EVENTS = {1: 32, 2: 16, 3: 8, 4: 4}


@dataclass
class Register:
    event: int = 0
    enable: int = 0
    condition: int = 0

    def take(self) -> int:
        event, self.event = self.event, 0
        return event


class ScpiInstrument(Emulator):
    """A model declares its commands with `command`, `action`, `query` and `setting`."""

    def __init__(self, identity: str, time_scale: float, seed: int) -> None:
        super().__init__(time_scale, seed)
        self._tree = CommandTree()
        self._errors: deque[ScpiError] = deque()
        self._standard = Register(event=128)
        self._service = Register()
        self._registers = {32: self._standard}
        self._completion_wanted = False
        self.query("*IDN?", lambda: identity)
        self.query("*TST?", lambda: 0)
        self.query("*OPC?", self._completed)
        self.query("*ESR?", self._standard.take)
        self.query("*STB?", self._status_byte)
        self.query("SYSTem:ERRor[:NEXT]?", lambda: str(self._errors.popleft()) if self._errors else '+0,"No error"')
        self.action("*RST", self._restart)
        self.action("*CLS", self._clear_status)
        self.action("*WAI", self._wait_until_idle)
        self.action("*OPC", lambda: setattr(self, "_completion_wanted", True))
        self.action("STATus:PRESet", self._preset_status)
        self.setting("*ESE", Number(0, 255, step=1), lambda: self._standard, "enable")
        self.setting("*SRE", Number(0, 255, step=1), lambda: self._service, "enable")
        self._operation = self.register("OPERation", 128)
        self.register("QUEStionable", 8)

    def command(self, pattern: str, handler: Handler) -> None:
        """Declare a command whose handler gets the arguments as text."""
        self._tree.add(pattern, handler)

    def action(self, pattern: str, act: Callable[[], object]) -> None:
        def handler(arguments: list[str]) -> None:
            expect(arguments, 0)
            act()

        self.command(pattern, handler)

    def query(self, pattern: str, answer: Callable[[], str | bytes | float]) -> None:
        def handler(arguments: list[str]) -> str | bytes:
            expect(arguments, 0)
            value = answer()
            return value if isinstance(value, bytes) else self.show(value)

        self.command(pattern, handler)

    def setting(
        self,
        pattern: str,
        kind: Kind | Callable[[], Kind],
        owner: Callable[[], object],
        name: str,
        store: Callable[[Any], None] | None = None,
    ) -> None:
        """Declare a command and its query, for attribute `name` of `owner()`. `store` replaces the plain assignment."""

        def write(arguments: list[str]) -> None:
            target = owner()
            value = (kind() if callable(kind) else kind).parse(expect(arguments, 1)[0])
            if store:
                store(value)
            else:
                setattr(target, name, value)

        def read(arguments: list[str]) -> str:
            target = owner()
            if not expect(arguments, 0, 1):
                return self.show(getattr(target, name))
            limits = kind() if callable(kind) else kind
            if not isinstance(limits, Number):
                raise ScpiError(-108)
            return self.show(limits.limit(arguments[0]))

        self.command(pattern, write)
        self.command(pattern + "?", read)

    def register(self, mnemonic: str, bit: int) -> Register:
        """Add a status register, summarised in this bit of the status byte."""
        register = self._registers[bit] = Register()
        self.query(f"STATus:{mnemonic}[:EVENt]?", register.take)
        self.query(f"STATus:{mnemonic}:CONDition?", lambda: register.condition)
        self.setting(f"STATus:{mnemonic}:ENABle", Number(0, 65535, step=1), lambda: register, "enable")
        return register

    def show(self, value: str | float) -> str:
        """Return a value as it stands in a reply."""
        if isinstance(value, str):
            return value
        return str(int(value)) if isinstance(value, int) else self._show_real(value)

    def _show_real(self, value: float) -> str:
        return f"{value:+.5E}"

    @abstractmethod
    def _reset(self) -> None:
        """Stop, switch off and load the default settings."""

    def _catch_up(self) -> None:
        """Finish whatever the clock says is finished. A model whose commands take no time leaves this as it is."""

    def _permit(self, command: Command) -> None:
        """Raise if the present state forbids this command."""

    def _obey(self, message: str) -> bytes | None:
        replies = []
        branch: tuple[str, ...] = ()
        for text in filter(None, split(message, ";")):
            healthy = self._admit(text)
            try:
                command = parse(text, branch)
                if not command.common:
                    branch = command.path[:-1]
                if not healthy:
                    self._report(ScpiError(-310))
                    if not command.query:
                        continue
                handler = self._tree.find(command)
                self._permit(command)
                if (reply := handler(command.arguments)) is not None:
                    replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
            except ScpiError as error:
                self._report(error)
                if -200 < error.code <= -100:  # The parser has lost its place: the rest of the message is dropped.
                    break
        return b";".join(replies) if replies else None

    def _advance(self) -> None:
        self._catch_up()
        if self._completion_wanted and self._busy_until() is None:
            self._completion_wanted = False
            self._standard.event |= 1

    def _report(self, error: ScpiError) -> None:
        self._standard.event |= _ERROR_EVENTS.get(-error.code // 100, 8)
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(error)
        else:
            self._errors[-1] = ScpiError(-350)

    def _completed(self) -> int:
        self._wait_until_idle()
        return 1

    def _restart(self) -> None:
        self._completion_wanted = False
        self._reset()

    def _clear_status(self) -> None:
        self._completion_wanted = False
        self._errors.clear()
        for register in self._registers.values():
            register.event = 0

    def _preset_status(self) -> None:
        for register in self._registers.values():
            if register is not self._standard:
                register.enable = 0

    def _status_byte(self) -> int:
        byte = sum(bit for bit, register in self._registers.items() if register.event & register.enable)
        byte |= super()._status_byte()
        return byte | (64 if byte & self._service.enable else 0)

    def _reply_interrupted(self) -> None:
        self._report(ScpiError(-410))

    def _nothing_to_say(self) -> None:
        self._report(ScpiError(-420))
