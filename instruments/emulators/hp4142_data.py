"""The readings of a FLEX mainframe, and the formats in which they leave it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from instruments.emulators.emulator import Misread, faithful
from instruments.emulators.hp4142_units import RANGES, Unit
from instruments.emulators.loads import Array, DcLoad
from instruments.emulators.smu import digitise
from instruments.emulators.solver import Source, solve

_DUMMY = "+199.999E+99"
_STATUS_CODES = {"N": 0, "T": 1, "C": 2, "V": 3, "W": 1, "E": 2}


@dataclass(frozen=True)
class Datum:
    status: str
    unit: Unit
    quantity: str
    value: float


@dataclass(frozen=True)
class Staircase:
    """The set-up of a sweep source, or of the one that follows it."""

    unit: Unit
    forces: str
    start: float
    stop: float
    limit: float
    mode: int
    points: int

    def values(self) -> Array:
        forward = (np.linspace if self.mode % 2 else np.geomspace)(self.start, self.stop, self.points)
        return np.concatenate([forward, forward[::-1]]) if self.mode > 2 else forward


def steady_sources(units: Iterable[Unit]) -> dict[str, Source]:
    """What is forced between measurements. The ground unit is listed only while something is on."""
    one = np.ones(1)
    sources = {unit.cable: Source(unit.forces, unit.value * one, unit.limit * one) for unit in units if unit.on}
    return sources | {"GNDU": Source("V", 0 * one, 1.6 * one)} if sources else {}


def measure(
    load: DcLoad | None,
    units: Iterable[Unit],
    sweeps: Sequence[Staircase],
    meters: Sequence[tuple[Unit, str, int]],
    integration: float,
    rng: np.random.Generator,
    misread: Misread = faithful,
) -> list[list[Datum]]:
    """One row per step. A meter is a unit, the quantity that it reads and its range code."""
    ones = np.ones(sweeps[0].values().size if sweeps else 1)
    connected = [unit for unit in units if unit.on]
    sources = {unit.cable: Source(unit.forces, unit.value * ones, unit.limit * ones) for unit in connected}
    sources |= {each.unit.cable: Source(each.forces, each.values(), each.limit * ones) for each in sweeps}
    operations = solve(load, sources | {"GNDU": Source("V", 0 * ones, 1.6 * ones)})
    limited = np.any([operations[unit.cable].limited for unit in connected], axis=0)
    columns = []
    for unit, quantity, code in meters:
        operation = operations[unit.cable]
        true = misread(unit.cable, operation.amps) if quantity == "I" else operation.volts
        values, overflow = digitise(true, unit.ranges(quantity, code), integration, rng)
        statuses = np.select([overflow, operation.limited, limited], ["V", "C", "T"], "N")
        columns.append([Datum(str(s), unit, quantity, float(v)) for s, v in zip(statuses, values, strict=True)])
    return [list(row) for row in zip(*columns, strict=True)]


def encode(data: Sequence[Datum], form: int) -> bytes:
    """With the ending that the FMT number gives."""
    if form in (1, 2, 5):
        body = ",".join((d.status + d.unit.letter + d.quantity) * (form != 2) + _text(d) for d in data).encode()
    else:
        body = b"".join(_binary(datum, RANGES[datum.quantity], long=form > 10) for datum in data)
    return body + {4: b"", 14: b"", 5: b","}.get(form, b"\r\n")


def _text(datum: Datum) -> str:
    """Twelve characters, with an exponent that is a multiple of three."""
    if datum.status == "V":
        return _DUMMY
    mantissa, exponent = f"{datum.value if abs(datum.value) > 1e-30 else 0.0:+.5E}".split("E")
    shift = int(exponent) % 3
    return f"{float(mantissa) * 10**shift:+.{5 - shift}f}E{int(exponent) - shift:+03d}"


def _binary(datum: Datum, ranges: Mapping[int, float], long: bool) -> bytes:
    """Kind, quantity, range, count, status and channel, packed into four or eight bytes."""
    code = next((key for key, top in ranges.items() if abs(datum.value) <= top * 1.15), max(ranges))
    measured, current, status = datum.status not in "WE", datum.quantity == "I", _STATUS_CODES[datum.status]
    count = round(datum.value / ranges[code] * (1_000_000 if long else 50_000 if measured else 20_000))
    if long:
        head, tail = bytes([measured << 7 | current, code]), bytes([status, datum.unit.channel])
        return head + count.to_bytes(4, signed=True) + tail
    word = measured << 31 | current << 30 | code << 25 | (count & 0x1FFFF) << 8 | status << 5 | datum.unit.channel
    return word.to_bytes(4)
