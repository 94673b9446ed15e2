"""What every driver can do, and the one way in which every run ends."""

from __future__ import annotations

import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal

from instruments.errors import BadReply, InstrumentError, OutOfRange, OutputsUnconfirmed
from instruments.link import Link

Role = Literal["analyzer", "lcr", "vna", "prober", "matrix"]


class WrongInstrument(InstrumentError):
    """Another model answered at the address. It was left as it was."""


def require_within(what: str, value: float, low: float, high: float, unit: str) -> None:
    """Refuses a value outside low..high, or NaN. Rounding noise at a limit is let through."""
    if not (low <= value <= high or math.isclose(value, low) or math.isclose(value, high)):
        raise OutOfRange(f"{what} is {value:g} {unit}; the instrument allows {low:g} to {high:g} {unit}.")


class Driver(ABC):
    """Talks to one instrument over a link. A driver subclasses the interface of its role, such as Analyzer."""

    title: ClassVar[str]
    role: ClassVar[Role]
    _recognised = False
    """Whether the instrument has proved to be this model."""

    def __init__(self, link: Link) -> None:
        self.link = link

    @abstractmethod
    def identify(self) -> str:
        """Return the instrument's identity, whatever the link was in the middle of. Raises if it is another model."""

    def outputs_off(self) -> None:
        """Switches the outputs off from any state and confirms it, or raises OutputsUnconfirmed."""
        try:
            try:
                self._force_off()
            except WrongInstrument:
                raise
            except InstrumentError:
                self.link.reconnect()
                self._force_off()
        except InstrumentError as error:
            raise OutputsUnconfirmed(
                f"The outputs of the {self.title} could not be confirmed off, so the device may still be under bias. "
                f"Switch them off at the front panel before you touch or move the probes. {error}"
            ) from error
        self.link.note("outputs off")

    @abstractmethod
    def _force_off(self) -> None:
        """Make one attempt to resynchronise, switch off and confirm, assuming nothing."""

    def _finish(self) -> None:
        """Switches off and confirms after a run that went well, when the instrument's state is known."""
        self._force_off()

    @contextlib.contextmanager
    def _ending_off(self) -> Iterator[None]:
        """However the block is left, the outputs end off or OutputsUnconfirmed is raised."""
        try:
            yield
            self._finish()
        except WrongInstrument:
            raise
        except BaseException as cause:
            try:
                self.outputs_off()
            except OutputsUnconfirmed as error:
                if isinstance(cause, InstrumentError):
                    raise OutputsUnconfirmed(f"{error} The run had failed: {cause}") from cause
                raise
            raise
        self.link.note("outputs off")

    def _write(self, *lines: str) -> None:
        for line in lines:
            self.link.write(line)

    def _matched(self, query: str, form: str | re.Pattern[str], timeout: float | None = None) -> re.Match[str]:
        """Send a query and return the match of its reply. Raise BadReply unless the whole reply has this form."""
        reply = self.link.query(query, timeout)
        if not (match := re.fullmatch(form, reply)):
            raise self._bad_reply(query, reply)
        return match

    def _bad_reply(self, query: str, reply: str, fault: str = "a garbled reply") -> BadReply:
        shown = reply if len(reply) <= 60 else reply[:57] + "..."
        return BadReply(f"The {self.title} answered {query!r} with {fault}: {shown!r}.")

    def _stranger(self, model: str, reply: str) -> WrongInstrument:
        return WrongInstrument(f"The instrument at {self.link.config.address} is not {model}: it answers {reply!r}.")
