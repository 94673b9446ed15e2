"""A two-port measurement on a network analyzer, alone or over a grid of biases that come through bias tees."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instruments.smu.plan import Channel, Hold, Integration, Sweep, SweepPlan
from instruments.units import Units
from instruments.vna.plan import NetworkBlock, NetworkPlan
from workbench.data import Array, Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.measurement.bench import BiasTee, Instrument
from workbench.measurement.dc import Source, check_limits, check_wiring, count_points
from workbench.measurement.device import Device
from workbench.measurement.safety import check_size, exceeds, over_current, over_voltage, refusal
from workbench.measurement.terminals import TERMINALS, TERMINALS_OF_KIND, spoken

_MOST_GROUNDED_AMPERES = 0.1
_BIAS_SECONDS = {"short": 0.1, "medium": 0.2, "long": 1.4}  # setting a point, and reading both currents twice


@dataclass(frozen=True)
class NetworkProgram:
    """One sweep with no bias."""

    plan: NetworkPlan
    cautions: tuple[str, ...] = ()

    roles = ("vna",)

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> NetworkTask:
        return NetworkTask(self, device, instruments[0])


@dataclass(frozen=True)
class BiasedNetworkProgram:
    """`ports` are in the order in which their bias goes on. Port 1's is swept, and port 2's stepped.

    `delay` is the wait at each bias. `prepare` fills in the bench's `tee`.
    """

    network: NetworkProgram
    ports: tuple[Source, Source]
    integration: Integration = "medium"
    delay: float = 0.0
    tee: BiasTee = field(default_factory=BiasTee)

    roles = ("analyzer", "vna")

    def bind(self, device: Device, instruments: Sequence[Instrument], wiring: Mapping[str, str]) -> BiasedNetworkTask:
        return BiasedNetworkTask(self, device, instruments, wiring)


class NetworkTask:
    """One sweep on a network analyzer. The constructor raises UserError or OutOfRange if it exceeds a limit."""

    def __init__(self, program: NetworkProgram, device: Device, instrument: Instrument) -> None:
        self._plan, self._structure = program.plan, device.structure
        check_size(self._plan.points, "points")
        self.cautions = (*program.cautions, *instrument.check(self._plan))
        _check_power(self._plan.power, device)
        self.seconds = instrument.estimate(self._plan)
        self.wiring = {"input": "port 1", "output": "port 2"}
        self.preview = Dataset({"freq": self._plan.frequencies()}, sweeps=("freq",))

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        # The virtual bench presents its switch terms as a two-port. On a real one they are ratios of receivers.
        if self._structure == "switch-terms" and "VIRTUAL" not in drivers[0].identify().upper():
            raise UserError(
                "Switch terms cannot be measured from here. Measure a2/b2 and a1/b1 on the thru at the network "
                "analyzer, and load that file."
            )
        with closing(drivers[0].run(self._plan, stop)) as sweeps:
            for sweep in sweeps:
                columns = {"freq": sweep.frequency, "s": sweep.s}
                yield Dataset(columns, sweeps=("freq",), flags=sweep.flags, meta=_meta(self._plan, sweep))


class BiasedNetworkTask:
    """A sweep at each bias. The constructor raises UserError or OutOfRange if the program exceeds a limit."""

    def __init__(
        self,
        program: BiasedNetworkProgram,
        device: Device,
        instruments: Sequence[Instrument],
        wiring: Mapping[str, str],
    ) -> None:
        analyzer, vna = instruments
        self._program, self._network = program, program.network.plan
        self._ports = sorted(program.ports, key=lambda port: not isinstance(port.drive, Sweep))
        biases = count_points(program.ports)
        check_size(biases * self._network.points, "points")
        alone = NetworkTask(program.network, device, vna)
        sources = (*_grounded(program.ports, device, wiring, analyzer.units), *program.ports)
        check_wiring(sources, wiring, analyzer)
        channels = tuple(
            Channel(wiring[s.terminal], s.drive, s.compliance, measure=s in program.ports, label=spoken(s.terminal))
            for s in sources
        )
        self._bias = plan = SweepPlan(channels, program.integration)
        forced = {s.terminal: plan.forced(c).ravel() + 0.0 for s, c in zip(sources, channels, strict=True)}
        self._forced = {port.terminal: forced[port.terminal] for port in self._ports}
        cautions = [*alone.cautions, *check_limits(sources, plan, device, analyzer.units)]
        cautions += analyzer.check(plan, holding=True)
        _check_tees(self._ports, forced, program.tee)
        _check_power(self._network.power, device, list(self._forced.values()))
        self.cautions = tuple(dict.fromkeys(cautions + self._drop_caution()))
        self.seconds = biases * (alone.seconds + program.delay + _BIAS_SECONDS[program.integration])
        self.wiring = {source.terminal: wiring[source.terminal] for source in sources}
        points = self._network.points
        voltages = {TERMINALS[terminal][0]: np.repeat(values, points) for terminal, values in self._forced.items()}
        self.preview = Dataset(
            {"freq": np.tile(alone.preview["freq"], biases), **voltages},
            sweeps=("freq", *voltages),
            curve=np.repeat(np.arange(biases), points),
        )

    def _drop_caution(self) -> list[str]:
        if not (ohms := self._program.tee.resistance):
            return []
        drop = format_quantity(ohms * max(port.compliance for port in self._ports), "V", 3)
        columns = " and ".join(f"{TERMINALS[port.terminal][0]}_probe" for port in self._ports)
        return [f"The bias tees drop up to {drop}. The voltages at the probes are stored as {columns}."]

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        """Measure.

        RF power comes on with the first sweep. Its block is the inner one, so it goes off before the bias does.
        """
        analyzer, vna = drivers
        vna.outputs_off()  # it may have been left sweeping
        count, inner = self._bias.curves * self._bias.sweep.values().size, self._bias.sweep.values().size
        if stop.is_set():
            return
        with analyzer.holding(self._bias) as bias, closing(vna.run(self._network, stop, count)) as sweeps:
            for index in range(count):
                if stop.is_set():
                    return
                bias.go_to(*divmod(index, inner))
                if stop.wait(self._program.delay):
                    return
                currents, before = bias.read()
                if (sweep := next(sweeps, None)) is None:
                    return
                # A device that heats up or oscillates may reach compliance only during the sweep.
                yield self._block(index, sweep, currents, int(before | bias.read()[1]))

    def _block(self, index: int, sweep: NetworkBlock, currents: Mapping[str, float], flags: int) -> Dataset:
        ohms, size = self._program.tee.resistance, sweep.frequency.size
        volts, amperes, probes = {}, {}, {}
        for terminal, forced in self._forced.items():
            voltage, current = TERMINALS[terminal]
            volts[voltage], amperes[current] = forced[index], currents[self.wiring[terminal]]
            if ohms:
                probes[f"{voltage}_probe"] = volts[voltage] - ohms * amperes[current]
        constants = {name: np.full(size, value) for name, value in (volts | amperes | probes).items()}
        return Dataset(
            {"freq": sweep.frequency, **constants, "s": sweep.s},
            units=dict.fromkeys(probes, "V"),
            sweeps=self.preview.sweeps,
            curve=np.full(size, index),
            flags=sweep.flags | np.uint16(flags),
            meta=_meta(self._network, sweep) | ({"TEE_RESISTANCE": ohms} if ohms else {}),
        )


def _grounded(ports: Sequence[Source], device: Device, wiring: Mapping[str, str], units: Units) -> list[Source]:
    """Hold the other terminals at 0 V. One that has no unit is on the ground of the probes."""
    sources = []
    for name in TERMINALS_OF_KIND[device.kind]:
        if (unit := wiring.get(name)) and all(name != port.terminal for port in ports):
            most = units.named(unit).most_amps() if unit in units else _MOST_GROUNDED_AMPERES
            sources.append(Source(name, Hold(0.0), min(device.current_limit(name), most, _MOST_GROUNDED_AMPERES)))
    return sources


def _meta(plan: NetworkPlan, sweep: NetworkBlock) -> dict[str, Any]:
    cautions = {"CAUTIONS": " ".join(sweep.cautions)} if sweep.cautions else {}
    return {"VNA_CORRECTION": "on" if sweep.corrected else "off", "POWER": plan.power} | cautions


# What this adds to the safety check: the RF power, and the ratings of the bias tees

_PORT_OHMS = 50.0


def peak_voltage(power: float) -> float:
    """Return the voltage that a port of this many dBm puts across an open: twice the peak of the incident wave."""
    return 2 * math.sqrt(2 * _PORT_OHMS * 1e-3 * 10 ** (power / 10))


def _check_power(power: float, device: Device, biases: Sequence[Array] = ()) -> None:
    """Raise UserError if the RF peak on top of the largest bias, or the RF current into a short, exceeds a limit.

    `biases` are the two ports' voltages. One port steps before the other, so neighbouring points are paired too.
    """
    peak, gaps = peak_voltage(power), [*biases]
    if biases:
        first, second = biases
        gaps += [first - second, first[1:] - second[:-1], first[:-1] - second[1:]]
    bias = max((float(np.abs(gap).max(initial=0.0)) for gap in gaps), default=0.0)
    signal = f"{power:g} dBm can peak at {format_quantity(peak, 'V', 3)}"
    if exceeds(bias + peak, device.vmax):
        total = f", which with a bias of {format_quantity(bias, 'V')} makes {format_quantity(bias + peak, 'V', 4)}"
        raise refusal("power", f"{signal}{total if bias else ''}, {over_voltage(device)}.")
    if exceeds(peak / _PORT_OHMS, device.imax):
        current = format_quantity(peak / _PORT_OHMS, "A", 3)
        raise refusal("power", f"{signal} and drive {current} into a short, {over_current(device, 'drain')}.")


def _check_tees(ports: Sequence[Source], forced: Mapping[str, Array], tee: BiasTee) -> None:
    for port in ports:
        if exceeds(volts := float(np.abs(forced[port.terminal]).max()), tee.vmax):
            raise refusal(
                port.key,
                f"The {port.terminal} would get {format_quantity(volts, 'V', 6)}, over the bias tee's limit of "
                f"{format_quantity(tee.vmax, 'V')} (in the bench).",
            )
        if exceeds(port.compliance, tee.imax):
            raise refusal(
                port.compliance_key,
                f"The {port.terminal}'s compliance, {format_quantity(port.compliance, 'A', 6)}, is over the bias "
                f"tee's limit of {format_quantity(tee.imax, 'A')} (in the bench).",
            )
