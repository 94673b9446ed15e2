"""What has gone wrong for users of other programs, tried on the 4155/4156 and on the links that VISA makes itself."""

import socket
import threading
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from instruments import transport
from instruments.emulators.faults import Fault
from instruments.emulators.server import Server
from instruments.errors import BadReply, InstrumentError, InstrumentTimeout
from instruments.link import Link, LinkConfig
from instruments.smu.hp4155 import HP4155
from instruments.smu.plan import Channel, Hold, Linear, Sweep, SweepPlan
from tests.instruments.rigs import RIGS, Bench, connected

RIG = RIGS["hp4155"]
START = RIG.start


@pytest.fixture(params=["hp4155", "hp4156"])
def bench(request):
    with RIGS[request.param].connect() as bench:
        yield bench


def assert_a_good_run(bench):
    bench.run(RIG.plan)
    np.testing.assert_allclose(bench.joined(RIG.reading), RIG.expected, rtol=0.01)
    assert not bench.emulator.outputs_on


def notes_of(link):
    notes = []
    link.note = notes.append
    return notes


class BusResource:
    """A VISA resource with only reading, writing and device clear: no remote enable, service request or lock."""

    visalib = session = read_termination = None

    def __init__(self, emulator, eoi=True, clear_error=None):
        self.emulator, self.eoi, self.clear_error, self.written = emulator, eoi, clear_error, []

    def write_raw(self, data):
        self.written.append(data)
        self.emulator.write(data.rstrip(b"\r\n"))

    def read_raw(self):
        reply = self.emulator.read()
        if not reply or not (self.eoi or self.read_termination):
            raise VisaIOError(StatusCode.error_timeout)
        return reply

    def clear(self):
        if self.clear_error:
            raise self.clear_error
        self.emulator.device_clear()

    def close(self):
        pass


@pytest.fixture
def on_a_bus(monkeypatch):
    def connect(termination="lf", **quirks):
        resource = BusResource(RIG.emulator(RIG.load, 0.0), **quirks)
        manager = SimpleNamespace(open_resource=lambda *args, **options: resource)
        monkeypatch.setattr(transport, "resource_manager", lambda backend: manager)
        link = Link(LinkConfig("GPIB0::17::INSTR", termination=termination))
        return Bench(resource.emulator, HP4155(link), link), resource

    return connect


class Altered:
    """Changes an emulator's replies on their way."""

    def __init__(self, emulator, change):
        self.emulator, self.change = emulator, change

    def exchange(self, message, gone):
        return self.change(message, reply) if (reply := self.emulator.exchange(message, gone)) else b""

    @property
    def outputs_on(self):
        return self.emulator.outputs_on


def test_a_set_up_error_names_its_command_and_nothing_starts(bench):
    """Draena/HP4156C-Parameter-Analyser, output.txt."""
    bench.emulator.inject(Fault("error", "VAR1:COMP"))
    with pytest.raises(InstrumentError, match=r"reported .* after '.*VAR1:COMP"):
        bench.run(RIG.plan)
    assert not bench.sent(START)


def test_a_refused_start_is_reported_without_a_time_out(bench):
    notes = notes_of(bench.link)
    bench.emulator.inject(Fault("error", START))
    with pytest.raises(InstrumentError, match=f"after '{START}'"):
        bench.run(RIG.plan)
    assert "timed out" not in notes
    assert not bench.blocks
    assert not bench.sent(":DATA")


def test_a_start_that_never_arrived_costs_no_time_out_either():
    with RIG.connect() as bench:
        notes = notes_of(bench.link)
        bench.emulator.inject(Fault("drop", START))
        with pytest.raises(InstrumentError, match="link"):
            bench.run(RIG.plan)
        assert "timed out" not in notes


def test_only_the_state_is_asked_during_a_sweep_that_outlasts_the_time_out():
    """Draena's log again; pymeasure/pymeasure#73; and pyvisa/pyvisa#619, where waiting for a service request fails."""
    with RIG.connect(time_scale=1.0) as bench:
        bench.before(START, lambda: bench.allow(1.0))
        bench.run(SweepPlan((Channel("SMU1", Sweep(Linear(1, 2, 3)), 0.01), Channel("SMU2", Hold(), 0.01)), hold=1.5))
        np.testing.assert_allclose(bench.joined(RIG.reading), [1e-3, 1.5e-3, 2e-3], rtol=0.01)
        commands = bench.emulator.received
        during = commands[commands.index(START) + 1 :]
        assert set(during[: during.index(":SYST:ERR?")]) == {":PAGE:SCON:STAT?"}
        assert not any(word in command for command in commands for word in ("*OPC", "*WAI", "*SRE"))


def test_a_sweep_that_never_ends_is_given_up():
    """pymeasure/pymeasure#73: no waiting without limit."""
    plan = SweepPlan((Channel("SMU1", Sweep(Linear(1, 2, 2)), 0.01),), "short")
    with RIG.connect(time_scale=1e6) as bench:
        bench.before(START, lambda: bench.allow(2.0))
        with pytest.raises(InstrumentTimeout, match="did not finish the sweep"):
            bench.run(plan)
        assert len(bench.sent(START)) == 1
        assert not bench.emulator.outputs_on


@pytest.mark.parametrize("left", [":FORM:DATA REAL,32;:FORM:BORD SWAP", "US", ":SYST:LANG COMP"])
def test_a_format_or_language_left_by_another_program(bench, left):
    """pymeasure/pymeasure#369, and scikit-rf/scikit-rf#28."""
    bench.tell(left)
    assert_a_good_run(bench)


def test_a_format_changed_in_the_middle_of_a_run_gives_no_numbers(bench):
    """scikit-rf/scikit-rf#28: data in another format were read as if nothing had happened."""
    bench.before(START, lambda: bench.tell(":FORM:DATA REAL,64"))
    with pytest.raises(BadReply):
        bench.run(RIG.plan)
    assert not bench.blocks


@pytest.mark.parametrize("error", [None, NotImplementedError(), VisaIOError(StatusCode.error_nonsupported_operation)])
def test_a_backend_without_the_optional_bus_operations(on_a_bus, error):
    """scikit-rf/scikit-rf#407, and pyvisa/pyvisa#619."""
    assert_a_good_run(on_a_bus(clear_error=error)[0])


def test_a_device_clear_that_fails_is_still_an_error(on_a_bus):
    bench, _ = on_a_bus(clear_error=VisaIOError(StatusCode.error_no_listeners))
    with pytest.raises(InstrumentError, match="failed at 'a device clear'"):
        bench.driver.identify()


@pytest.mark.parametrize("bus", [False, True])
def test_an_unanswered_query_spoils_nothing_after_it(on_a_bus, bus):
    """labrad/servers#407."""
    with nullcontext(on_a_bus()[0]) if bus else RIG.connect() as bench:
        with pytest.raises(InstrumentTimeout):
            bench.link.query(":DATA? 'ABSENT'", 0.05)
        assert_a_good_run(bench)


@pytest.mark.parametrize("change", [lambda r: r[15:], lambda r: r[:15] + r, lambda r: r[:40] + b"\x07\xff" + r[42:]])
def test_a_trace_with_a_point_lost_added_or_spoilt_is_refused(change):
    """microsoft/Qcodes#3054."""
    emulator = Altered(RIG.emulator(RIG.load, 0.0), lambda m, reply: change(reply) if b"DATA? 'I" in m else reply)
    with connected(emulator, HP4155) as bench, pytest.raises(BadReply):
        bench.run(RIG.plan)
    assert not bench.blocks


@pytest.mark.parametrize("head", [b"#560000", b"#A\xea\x60", b""])
def test_a_long_reply_that_arrives_in_pieces(head):
    """microsoft/Qcodes#3054; and pyvisa/pyvisa#239, where binary data ended at their first line feed."""
    payload = bytes(range(250)) * 240 if head else b",".join(b"%+.6E" % n for n in range(5000))

    def serve():
        with listener.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            reply = head + payload + b"\n"
            for start in range(0, len(reply), 997):
                client.sendall(reply[start : start + 997])
                threading.Event().wait(0.001)
            client.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (server := threading.Thread(target=serve, daemon=True)).start()
        with Link(LinkConfig(f"TCPIP0::127.0.0.1::{listener.getsockname()[1]}::SOCKET")) as link:
            assert (link.read_block() if head else link.read().encode()) == payload
        server.join()


def test_an_instrument_that_sends_no_eoi(on_a_bus):
    """pyvisa/pyvisa-py#596."""
    with pytest.raises(InstrumentTimeout, match="EOI or LF: try another termination"):
        on_a_bus("eoi", eoi=False)[0].driver.identify()
    assert_a_good_run(on_a_bus("lf", eoi=False)[0])


@pytest.mark.parametrize(("termination", "sent"), [("lf", b"*IDN?\n"), ("crlf", b"*IDN?\r\n"), ("eoi", b"*IDN?")])
def test_each_instrument_has_its_own_termination(on_a_bus, termination, sent):
    bench, resource = on_a_bus(termination)
    assert "4155" in bench.driver.identify()
    assert resource.written == [sent]


def test_a_nul_before_every_reply():
    """pymeasure/pymeasure#954."""
    with connected(Altered(RIG.emulator(RIG.load, 0.0), lambda _, reply: b"\0" + reply), HP4155) as bench:
        assert_a_good_run(bench)


def test_opening_a_link_sends_nothing(on_a_bus):
    """xyphro/UsbGpib#41: an identity query that nobody asked for upset an old instrument."""
    with Server(emulator := RIG.emulator(RIG.load, 0.0)) as server, Link(LinkConfig(server.address)) as link:
        link.query("*OPT?")
    assert emulator.received == ["*OPT?"]
    assert on_a_bus()[1].written == []
