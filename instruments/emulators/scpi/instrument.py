"""An IEEE 488.2 instrument: message rules, common commands, error queue and status registers."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from instruments.emulators.emulator import Emulator
from instruments.emulators.scpi.syntax import Command, CommandTree, Handler, ScpiError, parse, split
from instruments.emulators.scpi.values import Kind, Number, expect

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

    def _busy_until(self) -> float | None:
        return None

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
        byte |= 16 if self._unread else 0
        return byte | (64 if byte & self._service.enable else 0)

    def _reply_interrupted(self) -> None:
        self._report(ScpiError(-410))

    def _nothing_to_say(self) -> None:
        self._report(ScpiError(-420))
