import socket

import pytest
import pyvisa

from instruments.emulators.faults import Fault
from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.hp4284a import HP4284AEmulator
from instruments.emulators.server import Server


@pytest.fixture
def wire(connect):
    return connect(HP4284AEmulator())


def test_an_error_strikes_the_chosen_command_once(wire):
    wire.emulator.inject(Fault("error", match="^FREQ ", skip=1))
    assert wire.errors("FREQ 100", "VOLT 0.1", "FREQ 200") == [-310]
    assert float(wire.ask("FREQ?")) == 100
    wire.send("FREQ 200")


def test_a_lost_reply_times_out_and_the_next_arrives(wire):
    wire.emulator.inject(Fault("timeout", match="IDN"))
    wire.resource.timeout = 50
    with pytest.raises(pyvisa.VisaIOError, match="TMO"):
        wire.ask("*IDN?")
    wire.resource.timeout = 30_000
    assert wire.ask("*OPC?") == "1"


@pytest.mark.parametrize(("kind", "reply"), [("short", b"+1.000\n"), ("garble", b"~1.\xff00~0E\xff03\n")])
def test_spoilt_replies(wire, kind, reply):
    wire.emulator.inject(Fault(kind))
    wire.write("FREQ?")
    assert wire.resource.read_raw() == reply
    assert wire.ask("FREQ?") == "+1.00000E+03"


def test_a_dead_instrument_keeps_its_bias():
    emulator = HP4284AEmulator()
    emulator.inject(Fault("dead", match="OFF"))
    assert emulator.exchange(b"BIAS:STAT ON;STAT OFF;*IDN?") == emulator.exchange(b"*RST;*IDN?") == b""
    assert emulator.outputs_on
    emulator.clear_faults()
    assert emulator.exchange(b"*RST;*OPC?") == b"1\n"
    assert not emulator.outputs_on


def talk(server, message):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as client, client.makefile("rb") as replies:
        client.sendall(message)
        return replies.readline()


def test_a_dropped_connection_leaves_the_state_for_the_next():
    with Server(HP4284AEmulator()) as server:
        server.emulator.inject(Fault("drop", match="OFF"))
        assert talk(server, b"BIAS:STAT ON;STAT OFF;STAT?\n") == b""
        assert talk(server, b"BIAS:STAT?\n") == b"1\n"


def test_a_client_that_leaves_in_a_wait_does_not_block_stop():
    with Server(HP4155Emulator(time_scale=1e4)) as server:
        assert talk(server, b":PAGE:SCON:SING;STAT?\n*OPC?\n") == b"MEAS\n"
        assert talk(server, b":PAGE:SCON:STOP;STAT?\n") == b"IDLE\n"


@pytest.mark.parametrize("model", [HP4155Emulator, HP4284AEmulator])
@pytest.mark.parametrize("junk", [b"\xff\xfe", b"::", b"?", b"*", b"'", b"*ESE 1e99999", b"*ESE ,", b"*ESE \xb5"])
def test_junk_gives_an_error_and_the_instrument_lives(model, junk):
    with Server(model()) as server:
        assert talk(server, junk + b"\n:SYST:ERR?\n").startswith(b"-")


def test_an_unknown_fault_is_named():
    with pytest.raises(ValueError, match="smoke"):
        Fault("smoke")
