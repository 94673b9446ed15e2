"""A DC program on a given analyzer: the plans for its driver, and the Datasets made of what comes back."""

from __future__ import annotations

import threading
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from instruments.smu.plan import Channel, SweepBlock, SweepPlan
from workbench.data import Array, Dataset
from workbench.measurement.bench import Instrument
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.dc_safety import check_limits, check_wiring, count_points
from workbench.measurement.device import Device
from workbench.measurement.safety import check_size
from workbench.measurement.terminals import TERMINALS, spoken

_ORDER = ("vd", "vg", "vs", "vc", "vb", "ve", "v", "vk", "id", "ig", "is", "ic", "ib", "ie", "i", "ik")
_UNITS = {voltage: "V" for voltage, _ in TERMINALS.values()} | {current: "A" for _, current in TERMINALS.values()}


class DcTask:
    """Making one is the safety check."""

    def __init__(self, program: DcProgram, device: Device, instrument: Instrument, wiring: Mapping[str, str]) -> None:
        check_size(sum(count_points(one.sources) for one in program.passes))
        cautions = list(program.cautions)
        self._sweeps = program.sweeps
        self._meta = {"UNCONNECTED": " ".join(program.unconnected)} if program.unconnected else {}
        self._passes: list[tuple[Pass, SweepPlan, Dataset]] = []
        curves = 0
        for one in program.passes:
            check_wiring(one.sources, wiring, instrument)
            channels = tuple(_channel(source, wiring[source.terminal], instrument) for source in one.sources)
            plan = SweepPlan(channels, program.integration, program.hold, program.delay, program.pointwise)
            cautions += check_limits(one.sources, plan, device, instrument.units)
            cautions += instrument.check(plan)
            self._passes.append((one, plan, self._forced(one, plan, curves)))
            curves += plan.curves
        self.preview = Dataset.concatenate([forced for _, _, forced in self._passes])
        self.seconds = sum(instrument.estimate(plan) for _, plan, _ in self._passes)
        self.cautions = tuple(dict.fromkeys(cautions))
        self.wiring = {source.terminal: wiring[source.terminal] for source in program.passes[0].sources}

    def _forced(self, one: Pass, plan: SweepPlan, first_curve: int) -> Dataset:
        curve = np.repeat(np.arange(plan.curves) + first_curve, plan.sweep.values().size)
        columns = {
            TERMINALS[source.terminal][source.forces == "I"]: _tidy(plan.forced(channel).ravel(), source.forces)
            for source, channel in zip(one.sources, plan.channels, strict=True)
        }
        columns |= {name: np.full(curve.size, value) for name, value in one.labels.items()}
        return Dataset(_ordered(columns), units=_UNITS, sweeps=self._sweeps, curve=curve, meta=self._meta)

    def acquire(self, drivers: Sequence[Any], stop: threading.Event) -> Generator[Dataset, None, None]:
        for one, plan, forced in self._passes:
            if stop.is_set():
                return
            with closing(drivers[0].run(plan, stop)) as blocks:
                for block in blocks:
                    yield _joined(one, plan, forced, block)


def _channel(source: Source, unit: str, analyzer: Instrument) -> Channel:
    measured = analyzer.units.named(unit).measures
    return Channel(unit, source.drive, source.compliance, source.forces, measured, spoken(source.terminal))


def _joined(one: Pass, plan: SweepPlan, forced: Dataset, block: SweepBlock) -> Dataset:
    """A block's readings beside what was forced at its points."""
    first = block.curve * (len(forced) // plan.curves) + block.first
    points = forced.select(slice(first, first + len(block.flags)))
    readings = {
        TERMINALS[source.terminal][source.forces == "V"]: block.measured[channel.unit]
        for source, channel in zip(one.sources, plan.channels, strict=True)
        if channel.measure
    }
    return points.replace(columns=_ordered({**points.columns, **readings}), units=_UNITS, flags=block.flags)


def _ordered(columns: Mapping[str, Array]) -> dict[str, Array]:
    return {name: columns[name] for name in _ORDER if name in columns} | dict(columns)


def _tidy(values: Array, forces: str) -> Array:
    """Without the last bits of rounding, so that a file says -0.3 and not -0.30000000000000004."""
    return np.round(values, 12 if forces == "V" else 18) + 0.0
