"""What the tests beyond the contract need to know of each model's commands. A new driver needs no line here."""

import contextlib
import random
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from instruments.catalog import MODELS
from instruments.emulators.hp4145 import HP4145Emulator
from instruments.emulators.loads import GROUND, ParallelRC, Resistors
from instruments.emulators.prologix import AdapterServer
from instruments.emulators.server import Server
from instruments.lcr.plan import ImpedancePlan
from instruments.link import Link, LinkConfig
from instruments.smu.plan import Channel, Linear, Step, Sweep, SweepPlan
from instruments.testing import Session
from instruments.testing.measuring import Amplifier
from instruments.vna.plan import NetworkPlan


class Bench(Session):
    """A session that can also watch and spoil a model's own commands."""

    def tell(self, message):
        """Talks to the instrument behind the driver's back, as the front panel or another program does."""
        return self.emulator.exchange(message.encode()).decode().strip()

    def sent(self, start):
        return [command for command in self.emulator.received if command.startswith(start)]

    def before(self, command, act):
        """Calls `act` each time that the driver is about to send `command`."""
        write = self.link.write

        def watched(line):
            if line == command:
                act()
            write(line)

        self.link.write = watched


@contextlib.contextmanager
def over_socket(emulator):
    with Server(emulator) as server:
        yield LinkConfig(server.address)


@contextlib.contextmanager
def connected(emulator, driver, serve=over_socket, **options):
    with serve(emulator) as config, Link(config) as link:
        yield Bench(emulator, driver(link, **options), link)


class When(threading.Event):
    """A Stop that is pressed while the driver waits, as soon as `condition()` holds."""

    def __init__(self, condition, act=None):
        super().__init__()
        self._condition, self._act = condition, act or self.set

    def wait(self, timeout=None):
        if self._condition():
            self._act()
        return super().wait(timeout)


@dataclass(frozen=True)
class Rig:
    """`serve(emulator)` is a context that gives the address, and `special` replaces the entry's own emulator.

    `plan` arrives in three blocks or more. On `load`, `reading(block)` over all blocks is `expected`, to 1 %.
    `heavy_load` puts some of its points in compliance, and `refused` is a plan beyond the instrument's range.
    `start` is the whole command that begins a block, and is sent `starts` times for each.
    `setting` and `fetch` match a command that sets a block up and the one that reads it.
    Sent just before `start`, `overrange` makes readings overflow.
    `stale` are messages that leave the instrument biased, in odd settings and with errors queued.
    """

    model: str
    load: object
    heavy_load: object
    plan: object
    refused: object
    reading: Callable
    expected: np.ndarray
    start: str
    setting: str
    fetch: str
    overrange: str
    stale: tuple[str, ...]
    serve: Callable = over_socket
    starts: int = 1
    special: Callable | None = None

    @property
    def emulator(self):
        return self.special or MODELS[self.model].emulate

    @property
    def is_vna(self):
        return MODELS[self.model].role == "vna"

    def connect(self, load=None, time_scale=0.0):
        return connected(self.emulator(load or self.load, time_scale), MODELS[self.model].driver, self.serve)


def _family(stop):
    """The steps are uneven, so that the curves do not all fit one sweep of the instrument."""
    return SweepPlan(
        (Channel("SMU1", Sweep(Linear(1, stop, 11)), 0.01), Channel("SMU2", Step((0.0, 0.1, 0.5)), 0.01)), hold=0.3
    )


_HP4155 = Rig(
    model="hp4155",
    load=Resistors({("SMU1", "SMU2"): 1e3}),
    heavy_load=Resistors({("SMU1", GROUND): 155.0}),
    plan=_family(2),
    refused=_family(101),
    reading=lambda block: block.measured["SMU1"],
    expected=np.concatenate([(np.linspace(1, 2, 11) - step) / 1e3 for step in (0.0, 0.1, 0.5)]),
    start=":PAGE:SCON:SING",
    setting=":CONS:SMU2 ",
    fetch=r"DATA\? 'ISMU1'",
    overrange=":PAGE:MEAS:MSET:SMU1:RANG:MODE FIX;:PAGE:MEAS:MSET:SMU1:RANG 1E-3",
    stale=(
        ":PAGE:CHAN:SMU4:STAN ON;:PAGE:MEAS:CONS:SMU4 5;:PAGE:CHAN:SMU1:SRES 10KOHM",
        ":FORM:DATA REAL,32;:PAGE:MEAS:SST COMP;:PAGE:SCON:SING",
        "NONSENSE",
    ),
)

_HP4284A = Rig(
    model="hp4284a",
    load=ParallelRC(1e6, 100e-12),
    heavy_load=ParallelRC(10.0),
    plan=ImpedancePlan(tuple(np.linspace(-1, -15, 25)), (1e5,), integration="short"),
    refused=ImpedancePlan((0.0, -41.0), (1e5,)),
    reading=lambda block: block.a,
    expected=np.full(25, 100e-12),
    start=":TRIG:IMM",
    setting="LIST:BIAS:VOLT ",
    fetch=r"FETC\?",
    overrange=":FUNC:IMP:RANG 100000",
    stale=(
        ":OUTP:HPOW 1;:BIAS:CURR 0.01;:BIAS:STAT ON;:VOLT 10;:AMPL:ALC ON;:FUNC:IMP ZTD;:FUNC:IMP:RANG 100000",
        ":COMP ON;:FORM REAL;:LIST:MODE STEP;:LIST:FREQ 1000;:DISP:PAGE LIST;:TRIG:SOUR HOLD;:TRIG",
        ":FUNC:DEV1:MODE ABS;:FUNC:DEV1:REF 5E-11;:FUNC:DEV2:MODE PERC",
        "NONSENSE",
    ),
)


@contextlib.contextmanager
def over_adapter(emulator, **options):
    with AdapterServer(emulator, **options) as server:
        yield LinkConfig(server.address, adapter=server.adapter)


def jitter(longest, share=1.0, seed=0):
    """An adapter's latency: this share of the lines and packets is delayed, by anything up to `longest` seconds."""
    rng = random.Random(seed)
    return lambda: rng.uniform(0, longest) if rng.random() < share else 0.0


def laggard(name):
    """An adapter's options for the test of this name. Few packets are late, since a test sends a thousand."""
    seed = zlib.crc32(name.encode())
    return {"latency": jitter(0.016, 0.005, seed), "manner": ("queue", "interrupt")[seed % 2]}


class _Saturable4145(HP4145Emulator):
    """The 4145 has no fixed measuring range, so no command of its own makes a current overflow."""

    def exchange(self, message, *gone):
        if message != b"saturate":
            return super().exchange(message, *gone)
        self.saturation = 1.15e-3
        return b""


_HP4145 = replace(
    _HP4155,
    model="hp4145",
    special=_Saturable4145,
    start="ME1",
    setting="VC2,",
    fetch="DO 'ISMU1'",
    overrange="saturate",
    stale=("IT3;DR1;DE;CH4,'VX','IX',1,4;SS;RT 2;HT 600", "US;DV4,0,5,0.1;DS2,3;TI4", "NONSENSE"),
    serve=over_adapter,
)


def _short_family(stop):
    channels = (Channel("SMU1", Sweep(Linear(1, stop, 3)), 0.01), Channel("SMU2", Step((0.0, 0.1, 0.5)), 0.01))
    return SweepPlan((channels[0], replace(channels[1], measure=False)), "short", hold=0.05)


_HP4142 = replace(
    _HP4155,
    model="hp4142",
    plan=_short_family(2),
    refused=_short_family(101),
    expected=np.concatenate([(np.linspace(1, 2, 3) - step) / 1e3 for step in (0.0, 0.1, 0.5)]),
    start="XE",
    setting=r"DV \d,11,0.1,",
    fetch=r"\*OPC\?",  # the data themselves can be read only once: test_hp4142.py spoils those
    overrange="RI 1,-17",
    stale=("CN;DV 4,0,5,0.1;DI 3,0,1E-3,20;RI 2,-11", "FMT 3;WM 2;WV 3,1,0,0,1,5,0.01;WSV 4,0,0,9;MM 2,4", "NONSENSE"),
)


_NETWORK_PLAN = NetworkPlan(1e8, 2.1e9, 11, power=-10.0)

_HP8753 = Rig(
    model="hp8753",
    load=Amplifier(),
    heavy_load=None,
    plan=_NETWORK_PLAN,
    refused=replace(_NETWORK_PLAN, power=40.0),
    reading=lambda block: block.s[:, 1, 0],
    expected=np.tile(Amplifier().scattering(_NETWORK_PLAN.frequencies(), True)[:, 1, 0], 3),
    start="SING",
    starts=4,
    setting="ESE 1",
    fetch="OUTPDATA",
    overrange="",
    stale=("FORM5;S22;LOGFREQ;POIN 1601;POWE -60;PWRRPMAN;AVEROON;SOUPON;NONSENSE", "EXTTON;OPC;SING"),
    serve=over_adapter,
)

_PNA = replace(
    _HP8753,
    model="pna",
    start=":SENS1:SWE:MODE GRO",
    starts=1,
    setting="AVER:CLE",
    fetch=r"DATA.*SDAT",
    stale=(
        ":FORM:DATA ASC;:FORM:BORD NORM;:SENS1:SWE:TYPE LOG;:SENS1:SWE:POIN 7;:SENS1:AVER:STAT ON",
        ":SOUR1:POW -40;:OUTP ON",
        "NONSENSE",
    ),
    serve=over_socket,
)

RIGS = {
    "pna": _PNA,
    "ena": replace(_PNA, model="ena", start=":TRIG:SING"),
    "znb": replace(_PNA, model="znb", start=":INIT1:IMM"),
    "zva": replace(_PNA, model="zva", start=":INIT1:IMM"),
    "hp8753": _HP8753,
    "hp8720": replace(_HP8753, model="hp8720"),
    "hp4142": _HP4142,
    "e5270": replace(_HP4142, model="e5270"),
    "b1500": replace(_HP4142, model="b1500", overrange="RI 2,-17"),
    "hp4145": _HP4145,
    "hp4145a": replace(_HP4145, model="hp4145a", special=lambda *args: _Saturable4145(*args, model="A")),
    "hp4155": _HP4155,
    "hp4156": replace(_HP4155, model="hp4156"),
    "hp4284a": _HP4284A,
    "e4980a": replace(
        _HP4284A,
        model="e4980a",
        plan=replace(_HP4284A.plan, frequencies=(1e5, 2e5, 5e5)),
        expected=np.full(75, 100e-12),
        stale=(":BIAS:POL:AUTO ON;:SOUR:DCS:STAT ON;:CURR 0.01", *_HP4284A.stale),
    ),
}
