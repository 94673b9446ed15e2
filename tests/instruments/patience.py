"""Time-outs that do not depend on the machine's load, over real sockets.

An emulator is a thread of the test's own process. On a loaded machine it may simply not get to run within a short
time-out. Here a read fails only once the emulator has dealt with all that was sent, and has nothing to say.
"""

import pkgutil
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from unittest.mock import patch

from instruments.catalog import MODELS
from instruments.emulators.emulator import Emulator
from instruments.emulators.server import _Connection
from instruments.link import Link
from instruments.transport import Port

_LOOK_SECONDS = 0.005
_QUIET_LOOKS = 4
_REST_SECONDS = 0.3  # for the rest of a reply, which the emulator sent in one piece with its first byte
_ADAPTER_SECONDS = 3.3  # after which a Prologix adapter is asked again


def _held_up(connection):
    """Whether it waits for the instrument, or else for nothing that it could still answer."""
    bus = getattr(connection._emulator, "bus", {0: connection._emulator})
    return any(getattr(each, "_waiters", 0) for each in bus.values()) or b"\n" not in connection._input


def _far_end(port):
    """The thread that serves this port, True if the server has yet to accept it, or None if there is neither."""
    found = None
    for thread in threading.enumerate():
        with suppress(OSError, AttributeError):
            if not isinstance(thread, _Connection):
                found = found or thread._target.__self__.port == port._socket.getpeername()[1] or None
            elif thread._socket.getpeername() == port._socket.getsockname():
                return thread
    return found


@contextmanager
def fair_timeouts(*, while_busy=True):
    """Without `while_busy`, a read also outwaits an instrument that is holding up a command."""
    readable, read = _Connection._readable, Port.read

    def look(connection, timeout=0.0):
        found = readable(connection, min(timeout, _LOOK_SECONDS))
        if not found and threading.current_thread() is connection and (timeout or while_busy) and _held_up(connection):
            connection.quiet_looks += 1
        return found

    def read_fairly(port, count, timeout):
        if count != 1:  # only the wait for a single byte can be taken up again with nothing lost
            return read(port, count, timeout)
        enough, last = None, False
        while True:
            try:
                return read(port, 1, timeout)
            except TimeoutError:
                if last:
                    raise
            timeout, far = _LOOK_SECONDS, _far_end(port)
            if isinstance(far, _Connection):
                enough = enough or far.quiet_looks + _QUIET_LOOKS
                last = far.quiet_looks >= enough
            else:
                last = far is None

    with (
        patch.object(_Connection, "quiet_looks", 0, create=True),
        patch.object(_Connection, "_readable", look),
        patch.object(Port, "read", read_fairly),
    ):
        yield


class Clock:
    """Stands in for the module `time`. It moves only when somebody waits."""

    time = staticmethod(time.time)

    def __init__(self):
        self.now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += max(seconds, 0.1)


class Stop(threading.Event):
    """Waiting for it moves the clock, by `haste` times what was asked."""

    def __init__(self, clock, haste=1):
        super().__init__()
        self._clock, self._haste = clock, haste

    def wait(self, timeout=None):
        self._clock.now += self._haste * timeout
        return self.is_set()


@contextmanager
def simulated_time():
    """Drivers and emulators share a Clock, so that neither a sweep nor a time-out takes real time."""
    clock = Clock()
    for model in MODELS.values():  # drivers and emulators must be loaded to be given the clock
        if isinstance(model.emulator, str):
            pkgutil.resolve_name(model.emulator)
    with ExitStack() as stack:
        stack.enter_context(fair_timeouts(while_busy=False))
        read, read_stream = Port.read, Port.read_stream
        wait_until, wait_until_idle = Link.wait_until, Emulator._wait_until_idle

        def read_briefly(port, count, timeout):
            try:
                return read(port, count, _LOOK_SECONDS if count == 1 else _REST_SECONDS)
            except TimeoutError:
                clock.now += min(port.allowed, _ADAPTER_SECONDS)
                raise

        def note_the_allowance(port, count, timeout):
            port.allowed = timeout
            return read_stream(port, count, timeout)

        def poll_seldom(link, done, seconds, what, stop, expected=0.0):
            return wait_until(link, done, seconds, what, stop if stop and stop.is_set() else Stop(clock, haste=50))

        def finish_at_once(emulator):
            emulator._advance()
            while (end := emulator._busy_until()) is not None:
                clock.now = max(clock.now + 1e-6, end)
                emulator._advance()
            wait_until_idle(emulator)

        stack.enter_context(patch.multiple(Port, read=read_briefly, read_stream=note_the_allowance))
        stack.enter_context(patch.object(Link, "wait_until", poll_seldom))
        stack.enter_context(patch.object(Emulator, "_wait_until_idle", finish_at_once))
        for name, module in list(sys.modules.items()):
            if name.startswith("instruments.") and getattr(module, "time", None) is time:
                stack.enter_context(patch.object(module, "time", clock))
        yield clock
