"""Every analyzer holds a bias between readings, and moves it without passing through zero."""

from contextlib import contextmanager

import pytest

from instruments.emulators.faults import Fault
from instruments.emulators.hp4142 import HP4142Emulator
from instruments.emulators.hp4145 import HP4145Emulator
from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.loads import Resistors
from instruments.emulators.prologix import AdapterServer
from instruments.emulators.server import Server
from instruments.errors import InstrumentError, OutOfRange
from instruments.flags import Flag
from instruments.link import Link, LinkConfig
from instruments.smu.hp4142 import HP4142
from instruments.smu.hp4145 import HP4145
from instruments.smu.hp4155 import HP4155
from instruments.smu.plan import Channel, Hold, Listed, Step, Sweep, SweepPlan

MODELS = {
    "hp4155": (HP4155, HP4155Emulator, Server),
    "hp4142": (HP4142, HP4142Emulator, Server),
    "hp4145": (HP4145, HP4145Emulator, AdapterServer),
}
PLAN = SweepPlan(
    (
        Channel("VSU1", Hold(0.0), 1e-3, measure=False),
        Channel("SMU1", Hold(0.0), 0.02, measure=False),
        Channel("SMU2", Sweep(Listed((0.5, 2.5))), 1e-3),
        Channel("SMU3", Step((1.0, 3.0)), 2e-3),
    )
)
every_model = pytest.mark.parametrize("model", MODELS)


@contextmanager
def connected(key, on_traffic=None, **options):
    driver, make, serve = MODELS[key]
    emulator = make(Resistors({("SMU2", "SMU1"): 1e4, ("SMU3", "SMU1"): 1e3}), **options)
    with serve(emulator) as server:
        config = LinkConfig(server.address, backend="@py", timeout=20.0, adapter=getattr(server, "adapter", ""))
        with Link(config, name=key, on_traffic=on_traffic and (lambda _: on_traffic(emulator))) as link:
            yield driver(link), emulator


@every_model
def test_the_bias_stays_on_and_compliance_is_flagged(model):
    with connected(model) as (driver, emulator):
        assert emulator.held_voltages() == {}
        with driver.holding(PLAN) as bias:
            bias.go_to(0, 1)
            currents, flags = bias.read()
            assert currents == pytest.approx({"SMU2": 2.5e-4, "SMU3": 1e-3}, rel=2e-3) and not flags
            assert [emulator.held_voltages()[unit] for unit in ("SMU1", "SMU2", "SMU3")] == [0, 2.5, 1]
            bias.go_to(1, 0)
            assert bias.read()[1] == Flag.COMPLIANCE
            assert emulator.held_voltages()["SMU3"] == pytest.approx(2.0, rel=1e-3)
        assert emulator.held_voltages() == {} and not emulator.outputs_on


@every_model
def test_bias_goes_on_in_order_never_dips_and_goes_off_in_reverse(model):
    seen = []

    def watch(emulator):
        volts = emulator.held_voltages()
        state = tuple(round(volts.get(unit, 0.0), 2) for unit in ("SMU2", "SMU3"))
        if state not in seen[-1:]:
            seen.append(state)

    with connected(model, watch) as (driver, _), driver.holding(PLAN) as bias:
        for point in range(2):
            bias.go_to(0, point)
            bias.read()
    assert seen == [(0, 0), (0.5, 0), (0.5, 1), (2.5, 1), (2.5, 0), (0, 0)]


@pytest.mark.parametrize(("model", "command"), [("hp4155", "TI"), ("hp4142", "XE"), ("hp4145", "TI")])
def test_a_garbled_reading_ends_with_the_outputs_off(model, command):
    with connected(model) as (driver, emulator):
        with pytest.raises(InstrumentError), driver.holding(PLAN) as bias:
            bias.go_to(0, 0)
            emulator.inject(Fault("garble", command))
            bias.read()
        assert not emulator.outputs_on


def test_a_4155a_says_why_it_cannot_hold():
    with connected("hp4155", model="4155A") as (driver, emulator):
        with pytest.raises(OutOfRange, match="4155A and 4156A lack"), driver.holding(PLAN):
            pass
        assert not emulator.outputs_on
