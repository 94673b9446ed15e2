import contextlib
import socket
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.prologix import PrologixEmulator
from instruments.emulators.server import Server
from instruments.errors import BadReply, InstrumentTimeout, LinkError
from instruments.link import Link, LinkConfig
from instruments.smu.hp4155 import HP4155
from tests.instruments.rigs import RIGS


class Scripted:
    """Stands in for an emulator: answers each message from a table."""

    def __init__(self, replies):
        self.replies = replies

    def exchange(self, message, gone):
        return self.replies.get(message, b"")


@contextlib.contextmanager
def behind(adapter):
    with Server(adapter) as server:
        yield LinkConfig("GPIB0::17::INSTR", adapter=f"PRLGX-TCPIP0::127.0.0.1::{server.port}::INTFC")


@contextlib.contextmanager
def scripted(replies, on_traffic=None):
    with Server(Scripted(replies)) as server, Link(LinkConfig(server.address), "meter", on_traffic) as link:
        yield link


def test_stray_framing_is_dropped_from_the_reply_and_kept_in_the_log():
    log = []
    with scripted({b"A?": b"\0+1\r\n"}, log.append) as link:
        assert link.query("A?") == "+1"
    assert [(line.direction, line.text) for line in log[1:]] == [("sent", "A?"), ("received", "\\0+1")]


def test_a_broken_log_stops_no_command():
    with scripted({b"A?": b"1\n"}, lambda line: 1 / 0) as link:
        assert link.query("A?") == "1"


@pytest.mark.parametrize("head", [b"#551200", b"#A\xc8\x00"])
def test_a_large_block_with_line_feeds_inside(head):
    payload = bytes(range(256)) * 200
    with scripted({b"B?": head + payload + b"\n", b"A?": b"1\n"}) as link:
        link.write("B?")
        assert link.read_block() == payload
        assert link.query("A?") == "1"


@pytest.mark.parametrize("reply", [b"1,2\n", b"#12abc\n", b"#2x1a\n"])
def test_a_malformed_block(reply):
    with scripted({b"B?": reply}) as link:
        link.write("B?")
        with pytest.raises(BadReply):
            link.read_block()


def test_a_time_out_names_the_query_and_the_likely_causes():
    with scripted({}) as link, pytest.raises(InstrumentTimeout, match=r"'A\?' within 0.05 s.*EOI"):
        link.query("A?", 0.05)


def test_clear_is_rid_of_a_late_reply():
    with scripted({b"LATE": b"late\n", b"A?": b"1\n"}) as link:
        assert link.read_if_ready(0.01) is None
        link.write("LATE")
        link.clear()
        assert link.query("A?") == "1"


def test_identify_reads_past_unread_replies():
    with scripted({b"*IDN?": b'+1.0E+000\n+0,"No error"\nHEWLETT-PACKARD,4156C,0,03.04:04.05:01.00\n'}) as link:
        assert HP4155(link).identify().startswith("HEWLETT-PACKARD,4156C")


def test_waiting_has_a_deadline_and_can_be_stopped():
    stop = threading.Event()
    stop.set()
    with scripted({}) as link:
        assert link.wait_until(lambda: False, 60, "the sweep", stop) is False
        with pytest.raises(InstrumentTimeout, match="did not finish the sweep"):
            link.wait_until(lambda: False, 0.01, "the sweep", None)


@pytest.mark.parametrize("takes", [0.6, 1.7, 2.0, 2.3, 20.0])
def test_a_sweep_of_known_length_is_polled_seldom_at_first_and_its_end_is_seen_soon(monkeypatch, takes):
    polls = [0.0]
    stop = SimpleNamespace(wait=lambda pause: polls.append(polls[-1] + pause))
    with scripted({}) as link:
        monkeypatch.setattr("instruments.link.time", SimpleNamespace(monotonic=lambda: polls[-1]))
        assert link.wait_until(lambda: polls[-1] >= takes, 60, "the sweep", stop, expected=2.0)
    assert sum(at < 0.1 for at in polls) <= 2
    assert polls[-1] - takes <= (0.005 * takes if takes >= 2 else 0.04 * 2)


def test_a_socket_has_no_serial_poll_and_a_closed_link_says_so():
    with scripted({}) as link, pytest.raises(LinkError, match="no serial poll"):
        link.serial_poll()
    with pytest.raises(LinkError, match="closed"):
        link.write("A")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "Could not connect"),
        ({"address": "nonsense"}, "Could not connect"),
        ({"timeout": 0}, "positive"),
        ({"termination": "cr"}, "termination"),
        ({"termination": "eoi"}, "no EOI"),
        ({"backend": "@absent"}, "could not be loaded"),
        ({"adapter": "nonsense"}, "GPIB0::17::INSTR"),
    ],
)
def test_a_bad_set_up_is_explained(change, words):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        config = LinkConfig(f"TCPIP0::127.0.0.1::{deaf.getsockname()[1]}::SOCKET", timeout=1)
        with pytest.raises(LinkError, match=words):
            Link(replace(config, **change))


@pytest.mark.parametrize("name", ["hp4155", "hp4284a"])
def test_a_run_through_a_prologix_adapter(name):
    rig = replace(RIGS[name], serve=lambda emulator: behind(PrologixEmulator({17: emulator})))
    with rig.connect() as bench:
        bench.run(rig.plan)
        np.testing.assert_allclose(bench.joined(rig.reading), rig.expected, rtol=0.01)
        assert not bench.emulator.outputs_on


def test_two_instruments_share_an_adapter():
    adapter = PrologixEmulator({17: HP4155Emulator(), 18: HP4155Emulator(model="4156C")})
    with behind(adapter) as config, Link(config) as first:
        with Link(replace(config, address="GPIB0::18::INSTR")) as second:
            first.write("*IDN?")
            assert "4156C" in second.query("*IDN?")
        assert first.serial_poll() == 16  # the poll leaves the waiting reply where it is
        assert "4155C" in first.read()
        first.reconnect()
        first.write(":PAGE:MEAS:HTIM +1E+1")
        assert first.query(":SYST:ERR?") == '+0,"No error"'
        assert int(adapter.settings["read_tmo_ms"]) == 3000
