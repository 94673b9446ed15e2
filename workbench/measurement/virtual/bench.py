"""Emulated instruments on 127.0.0.1, with a virtual device under their probes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from itertools import combinations, count
from typing import Any, NamedTuple, Self

from instruments.emulators.e4980a import E4980AEmulator
from instruments.emulators.hp4142 import HP4142Emulator
from instruments.emulators.hp4145 import HP4145Emulator
from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.hp4284a import HP4284AEmulator
from instruments.emulators.loads import SHORT, AcLoad, DcLoad, Resistors, Swapped
from instruments.emulators.prologix import AdapterServer
from instruments.emulators.server import Server
from workbench.data.errors import UserError
from workbench.measurement.bench import Bench, Instrument
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import Job
from workbench.measurement.virtual.probing import probe

_PROBES = ("SMU1", "SMU2", "SMU3", "SMU4")
_SHORT_OHMS = 1.0


class Emulated(NamedTuple):
    """`make(time_scale=, seed=)` gives an emulator with a `load`, and `role` is "analyzer" or "lcr".

    `serve(emulator)` listens, and has the VISA `address`; behind a GPIB adapter it also has that one's, as `adapter`.
    """

    role: str
    make: Callable[..., Any]
    serve: Callable[[Any], AbstractContextManager[Any]] = Server


# The first model of a role is its default.
EMULATED: dict[str, Emulated] = {
    "hp4155": Emulated("analyzer", HP4155Emulator),
    "hp4142": Emulated("analyzer", HP4142Emulator),
    "hp4145": Emulated("analyzer", HP4145Emulator, AdapterServer),
    "hp4284a": Emulated("lcr", HP4284AEmulator),
    "e4980a": Emulated("lcr", E4980AEmulator),
}


class VirtualBench:
    """Until the first `touch_down`, the analyzers have the default SOI transistor and the LCR meter a diode.

    `time_scale` 1 is the instruments' own speed, 0 is instant. `seed` picks the noise and the wafer.
    """

    def __init__(self, time_scale: float = 0.0, seed: int = 0) -> None:
        self._seed = seed
        # Instruments that share a device must not share their noise.
        seeds = {each.role: count(seed) for each in EMULATED.values()}
        self.emulators = {
            model: each.make(time_scale=time_scale, seed=next(seeds[each.role])) for model, each in EMULATED.items()
        }
        self._servers = ExitStack()
        self._addresses: dict[str, str] = {}
        self._adapters: dict[str, str] = {}
        self.touch_down_both(default_device("soi"), default_device("diode"))

    def start(self) -> Self:
        if not self._addresses:
            try:
                with ExitStack() as stack:
                    servers = {
                        model: stack.enter_context(EMULATED[model].serve(each))
                        for model, each in self.emulators.items()
                    }
                    self._servers = stack.pop_all()
            except OSError as error:
                raise UserError(f"The virtual bench cannot listen on 127.0.0.1: {error}") from error
            self._addresses = {model: server.address for model, server in servers.items()}
            self._adapters = {model: at for model, server in servers.items() if (at := getattr(server, "adapter", ""))}
        return self

    def close(self) -> None:
        self._addresses, self._adapters = {}, {}
        self._servers.close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def addresses(self) -> dict[str, str]:
        """Each model's VISA address."""
        if not self._addresses:
            raise UserError("The virtual bench is not running.")
        return dict(self._addresses)

    @property
    def adapters(self) -> dict[str, str]:
        """For each model that sits behind a GPIB adapter, that adapter's VISA address."""
        return dict(self._adapters)

    @property
    def bench(self) -> Bench:
        instruments = (
            Instrument.parse({"model": model, "address": at, "adapter": self._adapters.get(model, "")})
            for model, at in self.addresses.items()
        )
        return Bench("Virtual bench", tuple(instruments))

    @property
    def true_parameters(self) -> dict[str, float]:
        """Those of the device under the probes, on its die and at its temperature: what an extraction should find."""
        return dict(self._truth)

    def touch_down(self, device: Device, die: tuple[int, int] = (0, 0), defect: str | None = None) -> None:
        """Put a device of this kind, size and temperature under the probes. Unknown facts are the default device's.

        Devices on one die share their parameters. The LCR meter sees a diode, a MOS capacitor or a MOSFET's gate.
        `defect` is "open:<terminal>", "shorted-gate" or "dead", which conducts nothing.
        """
        self._connect(*probe(device, self._seed, die, defect))

    def mount(self, job: Job, die: tuple[int, int] = (0, 0), defect: str | None = None) -> None:
        """Put a job's device under the probes, with the leads the way round that the job has them."""
        dc, ac, truth = probe(job.device, self._seed, die, defect)
        swapped = "LOW" in (job.task.wiring.get("anode"), job.task.wiring.get("gate"))
        self._connect(dc, Swapped(ac) if ac and swapped else ac, truth)

    def touch_down_both(self, soi: Device, junction: Device) -> None:
        """Give the analyzers one device and the LCR meter another, at the same time."""
        first, second = probe(soi, self._seed), probe(junction, self._seed)
        self._connect(first.dc, second.ac, second.truth | first.truth)

    def lift(self) -> None:
        """Leave the probes open."""
        self._connect(None, None, {})

    def short(self) -> None:
        """Put the probes on a short."""
        self._connect(Resistors(dict.fromkeys(combinations(_PROBES, 2), _SHORT_OHMS)), SHORT, {})

    def _connect(self, dc: DcLoad | None, ac: AcLoad | None, truth: dict[str, float]) -> None:
        for model, emulator in self.emulators.items():
            emulator.load = {"analyzer": dc, "lcr": ac}[EMULATED[model].role]
        self._truth = truth
