import socket

import numpy as np
import pytest

from workbench.data.errors import UserError
from workbench.measurement.device import Device, default_device
from workbench.measurement.virtual.bench import VirtualBench


def changed(kind, **facts):
    return Device.parse(default_device(kind).dump() | facts)


def capacitance(virtual):
    reply = virtual.emulators["hp4284a"].exchange(b"*RST;:FUNC:IMP CPG;:FREQ 1E5;:VOLT 0.02;:FETC?")
    return float(reply.split(b",")[0])


def drain_current(virtual, volts):
    """With the gate and the drain at `volts`."""
    message = (
        "*RST;:PAGE:CHAN:SMU2:MODE V;FUNC VARD;:PAGE:MEAS:VARD:RAT 1;"
        f":PAGE:MEAS:VAR1:STOP {volts};STEP {volts};:PAGE:SCON:SING;:DATA? 'I3'"
    )
    return float(virtual.emulators["hp4155"].exchange(message.encode()).split(b",")[-1])


def test_it_listens_only_while_it_runs():
    with VirtualBench() as virtual:
        assert [instrument.address for instrument in virtual.bench.instruments] == list(virtual.addresses.values())
        _, host, port, _ = virtual.addresses["hp4155"].split("::")
        assert host == "127.0.0.1"
        client = socket.create_connection((host, int(port)), timeout=30)
        client.sendall(b"*IDN?\n")
        replies = client.makefile("rb")
        assert b"VIRTUAL" in replies.readline()
    with client, replies:
        assert replies.readline() == b""
    with pytest.raises(UserError, match="not running"):
        _ = virtual.addresses


def test_the_probes_see_what_is_put_under_them():
    virtual = VirtualBench()
    assert drain_current(virtual, 1) > 1e-4
    assert capacitance(virtual) > 1e-11
    virtual.touch_down(changed("soi", TYPE="p"))
    assert drain_current(virtual, -1) < -1e-4
    virtual.touch_down(changed("diode", AREA=4e-8))
    truth = virtual.true_parameters
    np.testing.assert_allclose(capacitance(virtual), truth["CJ0"] + truth["CPAR"], rtol=3e-3)
    virtual.lift()
    assert abs(drain_current(virtual, 1)) < 1e-12
    assert capacitance(virtual) < 1e-13
    virtual.short()
    assert drain_current(virtual, 1) == pytest.approx(0.1, rel=1e-2)


def test_each_instrument_can_have_its_own_device():
    virtual = VirtualBench()
    virtual.touch_down_both(changed("soi", TYPE="p"), changed("diode", AREA=4e-8))
    assert drain_current(virtual, -1) < -1e-4
    assert capacitance(virtual) > 3e-11


def test_parameters_belong_to_the_die_and_the_seed():
    def isbjt(seed=0, die=(0, 0), **facts):
        virtual = VirtualBench(seed=seed)
        virtual.touch_down(changed("soi", **facts), die)
        return virtual.true_parameters["ISBJT"]

    assert isbjt() == isbjt(L=1e-6)
    assert len({isbjt(), isbjt(seed=1), isbjt(die=(1, 0))}) == 3
