"""The network analyzers that speak SCPI: Keysight's PNA and ENA, and Rohde & Schwarz's ZNB and ZVA.

They share channel 1, its calibration, and the transfer of arrays.
"""

import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from instruments.emulators.loads import Array, ComplexArray, RfLoad
from instruments.emulators.scpi import (
    SWITCH,
    TEXT,
    Choice,
    Command,
    Kind,
    Number,
    ScpiError,
    ScpiInstrument,
    block,
    expect,
)
from instruments.emulators.vna import Stimulus, measure

_PARAMETER = Choice("S11", "S21", "S12", "S22")
_BANDWIDTHS = [step * 10.0**decade for decade in range(8) for step in (1, 1.5, 2, 3, 5, 7)]


class _Clipped(Number):
    """A value out of range becomes the nearest limit, with no error."""

    def parse(self, token: str) -> float:
        if token[0].isalpha():
            return super().parse(token)
        return min(max(Number(-np.inf, np.inf, self.unit, self.step).parse(token), self.low), self.high)


@dataclass
class _Channel(Stimulus):
    """The settings, as after *RST."""

    averaging: bool = False
    average_count: int = 1
    correction: bool = False
    continuous: bool = True
    output: bool = True
    trigger: str = "IMM"
    bits: int = 0
    byte_order: str = "NORM"
    # Not every model has these.
    sweeps: int = 1
    coupled: bool = True
    slope: float = False
    power_2: float = -5.0
    average_mode: str = "SWE"
    averaging_trigger: bool = False
    resume: bool = False
    scope: str = "ALL"
    layout: str = "D1"
    traces: int = 1


class ScpiVnaEmulator(ScpiInstrument):
    """Starts calibrated over its whole range, with the RF off. `load` may be changed at any time; None is open probes.

    *RST discards the calibration and switches the RF on.
    """

    _IDENTITY: ClassVar[str]
    _FREQUENCY: ClassVar[Number]
    _POINTS: ClassVar[Number]
    _POWER: ClassVar[Number]
    _BANDWIDTH: ClassVar[Number]
    _AVERAGES: ClassVar[Number]
    _EXTRAPOLATES: ClassVar[bool] = False

    def __init__(self, load: RfLoad | None = None, time_scale: float = 0.0, seed: int = 0) -> None:
        super().__init__(self._IDENTITY, time_scale, seed)
        self._load = load
        self._reset()
        self._channel.output = False
        self.calibrate(self._FREQUENCY.low, self._FREQUENCY.high, 201)
        for pattern, kind, name in (
            ("SENSe1:FREQuency:STARt", self._FREQUENCY, "start"),
            ("SENSe1:FREQuency:STOP", self._FREQUENCY, "stop"),
            ("SENSe1:SWEep:POINts", self._POINTS, "points"),
            ("SENSe1:SWEep:TYPE", Choice("LINear", "LOGarithmic"), "spacing"),
        ):
            self._declare(pattern, kind, name, partial(self._change_axis, name))
        for node in ("BWIDth", "BANDwidth"):
            self._declare(f"SENSe1:{node}[:RESolution]", self._BANDWIDTH, "bandwidth", self._filter)
        self._declare("SENSe1:AVERage[:STATe]", SWITCH, "averaging")
        self._declare("SENSe1:AVERage:COUNt", self._AVERAGES, "average_count")
        self._declare("SENSe1:CORRection[:STATe]", SWITCH, "correction", self._correct)
        self._declare("OUTPut[:STATe]", SWITCH, "output")
        self._declare("FORMat:BORDer", Choice("NORMal", "SWAPped"), "byte_order")
        self.command("FORMat[:DATA]", self._set_format)
        self.query("FORMat[:DATA]?", self._format)
        self.action("SENSe1:AVERage:CLEar", lambda: setattr(self, "_averaged", False))
        self.query("SENSe1:SWEep:TIME?", lambda: self._channel.seconds() / 2)
        self._declare_model()

    @abstractmethod
    def _declare_model(self) -> None: ...

    @property
    def load(self) -> RfLoad | None:
        return self._load

    @load.setter
    def load(self, load: RfLoad | None) -> None:
        with self._lock:
            self._advance()  # A sweep that is already due saw the old load.
            self._load = load

    @property
    def corrected(self) -> bool:
        """Whether the instrument's own correction is on."""
        return self._channel.correction

    def calibrate(self, start: float, stop: float, points: int) -> None:
        """Act as a user at the front panel: set a linear sweep, calibrate it and switch the correction on."""
        with self._lock:
            channel = self._channel
            channel.start, channel.stop, channel.points, channel.spacing = start, stop, points, "LIN"
            channel.correction = True
            self._calibration: Stimulus | None = replace(channel)
            self._discard()

    def _declare(self, pattern: str, kind: Kind, name: str, store: Callable[[Any], None] | None = None) -> None:
        """Declare the command and the query of one of the channel's settings."""
        self.setting(pattern, kind, lambda: self._channel, name, store)

    def _reset(self) -> None:
        self._channel = _Channel(self._FREQUENCY.low, self._FREQUENCY.high)
        self._calibration = None
        self._discard()

    def _discard(self) -> None:
        self._averaged = False
        self._data: ComplexArray | None = None
        self._abort()

    def _abort(self) -> None:
        self._due: tuple[float, int] | None = None

    def _change_axis(self, name: str, value: float | str) -> None:
        channel = self._channel
        setattr(channel, name, value)
        if channel.start > channel.stop:
            channel.start = channel.stop = getattr(channel, name)
        channel.correction &= self._covered()
        self._discard()

    def _filter(self, asked: float) -> None:
        self._channel.bandwidth = next(width for width in _BANDWIDTHS if width >= asked)

    def _covered(self) -> bool:
        known, channel = self._calibration, self._channel
        return known is not None and (self._EXTRAPOLATES or known.start <= channel.start <= channel.stop <= known.stop)

    def _correct(self, on: bool) -> None:
        if on and not self._covered():
            raise ScpiError(-221, "no calibration fits this sweep")
        self._channel.correction = on
        self._discard()

    def _start(self, sweeps: int) -> None:
        seconds = sweeps * self._channel.seconds()
        self._due = (self._begin_measuring(seconds) + self.time_scale * seconds, sweeps)
        if self._channel.trigger in ("EXT", "MAN"):
            self._due = (float("inf"), 0)  # It waits for a trigger that never comes.

    def _catch_up(self) -> None:
        if self._due and self._due[0] <= time.monotonic():
            sweeps, self._due = self._due[1], None
            self._sweep(sweeps)

    def _sweep(self, sweeps: int) -> None:
        """Averaging goes on across triggers until it is cleared, so earlier sweeps stay in the result."""
        channel = self._channel
        depth = channel.average_count if channel.averaging else 1
        s = measure(self._load, channel, self._rng, channel.correction, min(sweeps, depth), powered=channel.output)
        if channel.averaging and self._averaged and self._data is not None:
            s = (s + self._data) / 2
        self._averaged = True
        self._data = s

    def _busy_until(self) -> float | None:
        return self._due[0] if self._due else None

    def _biased(self) -> bool:
        return self._channel.output

    def _show_real(self, value: float) -> str:
        return f"{value:+.11E}"

    def _set_format(self, arguments: list[str]) -> None:
        kind = Choice("ASCii", "REAL").parse(expect(arguments, 1, 2)[0])
        bits = Number(0, 64, step=1).parse(arguments[1]) if arguments[1:] else 32 * (kind == "REAL")
        if bits not in ((32, 64) if kind == "REAL" else (0,)):
            raise ScpiError(-224)
        self._channel.bits = int(bits)

    def _format(self) -> str:
        return f"{'REAL' if self._channel.bits else 'ASC'},{self._channel.bits}"

    def _array(self, values: Array) -> str | bytes:
        channel = self._channel
        if not channel.bits:
            return ",".join(f"{value:+.11E}" for value in values)
        return self._block(
            values.astype(f"{'>' if channel.byte_order == 'NORM' else '<'}f{channel.bits // 8}").tobytes()
        )

    def _block(self, data: bytes) -> bytes:
        return block(data)

    def _axis(self) -> str | bytes:
        return self._array(self._channel.frequencies())

    def _trace(self, parameter: str) -> ComplexArray:
        if self._channel.continuous and self._channel.trigger in ("IMM", "INT"):  # it runs free
            self._sweep(1)
        if self._data is None:
            raise ScpiError(-230)
        return self._data[:, int(parameter[1]) - 1, int(parameter[2]) - 1]

    def _pairs(self, parameter: str) -> str | bytes:
        return self._array(np.ascontiguousarray(self._trace(parameter)).view(float))

    def _selected_data(self, parameter: str, arguments: list[str]) -> str | bytes:
        """Return the selected trace. SDATA is complex; FDATA is what the screen shows, the magnitude in dB."""
        if Choice("SDATa", "FDATa").parse(expect(arguments, 1)[0]) == "SDAT":
            return self._pairs(parameter)
        return self._array(20 * np.log10(np.abs(self._trace(parameter))))


class PnaEmulator(ScpiVnaEmulator):
    """A two-port Keysight N5227B. Measurements have names, and data come from the selected one."""

    _IDENTITY = "Keysight Technologies,N5227B,0,VIRTUAL.A.13.95"
    _FREQUENCY = _Clipped(10e6, 67e9, "HZ")
    _POINTS = Number(1, 100_001, step=1)
    _POWER = _Clipped(-90.0, 13.0, "DBM")
    _BANDWIDTH = _Clipped(1.0, 15e6, "HZ")
    _AVERAGES = Number(1, 65536, step=1)

    def calibrate(self, start: float, stop: float, points: int) -> None:
        super().calibrate(start, stop, points)
        self._selected = next(iter(self._measurements), "")

    def _permit(self, command: Command) -> None:
        if any(node in ("CORR", "CORRECTION") for node in command.path):
            self._parameter()

    def _reset(self) -> None:
        super()._reset()
        self._measurements = {"CH1_S11_1": "S11"}
        self._selected = ""

    def _declare_model(self) -> None:

        level = "[:LEVel][:IMMediate][:AMPLitude]"
        self._declare(f"SOURce1:POWer1{level}", self._POWER, "power", lambda dbm: self._level(1, dbm))
        self._declare(f"SOURce1:POWer2{level}", self._POWER, "power_2", lambda dbm: self._level(2, dbm))
        self._declare("SOURce1:POWer1:COUPle", SWITCH, "coupled")
        self._declare("SOURce1:POWer1[:LEVel]:SLOPe:STATe", SWITCH, "slope")
        self._declare("SENSe1:AVERage:MODE", Choice("POINt", "SWEep"), "average_mode")
        self._declare("SENSe1:SWEep:GROups:COUNt", Number(1, 2_000_000, step=1), "sweeps")
        self._declare("TRIGger[:SEQuence]:SOURce", Choice("EXTernal", "IMMediate", "MANual"), "trigger")
        self.command("SENSe1:SWEep:MODE", self._set_mode)
        self.query("SENSe1:SWEep:MODE?", lambda: "CONT" if self._channel.continuous else "GRO" if self._due else "HOLD")
        self.action("ABORt", self._abort)
        self.action("SYSTem:CHANnels:HOLD", self._hold)
        self.action("SYSTem:CHANnels:RESume", lambda: setattr(self._channel, "continuous", self._channel.resume))
        self.command("CALCulate1:PARameter[:DEFine]:EXTended", self._define)
        self.command("CALCulate1:PARameter:SELect", lambda names: setattr(self, "_selected", self._known(names)))
        self.query("CALCulate1:PARameter:SELect?", lambda: f'"{self._selected}"')
        self.query("SENSe1:X[:VALues]?", self._axis)
        self.command("CALCulate1:PARameter:DELete[:NAME]", self._delete)
        self.query("CALCulate1:PARameter:CATalog:EXTended?", self._catalog)
        self.command("CALCulate1:DATA?", lambda arguments: self._selected_data(self._parameter(), arguments))
        self.query("CALCulate1:X[:VALues]?", lambda: self._parameter() and self._axis())

    def _level(self, port: int, dbm: float) -> None:
        if port == 1 or self._channel.coupled:
            self._channel.power = dbm
        if port == 2 or self._channel.coupled:
            self._channel.power_2 = dbm

    def _hold(self) -> None:
        self._channel.resume = self._channel.continuous
        self._set_mode(["HOLD"])

    def _set_mode(self, arguments: list[str]) -> None:
        mode = Choice("HOLD", "CONTinuous", "GROups", "SINGle").parse(expect(arguments, 1)[0])
        self._abort()
        self._channel.continuous = mode == "CONT"
        if mode in ("GRO", "SING"):
            self._start(self._channel.sweeps if mode == "GRO" else 1)

    def _define(self, arguments: list[str]) -> None:
        name, parameter = expect(arguments, 2)
        if (name := TEXT.parse(name)) in self._measurements:
            raise ScpiError(110, "Duplicate measurement name")
        self._measurements[name] = _PARAMETER.parse(parameter.strip("'\""))

    def _known(self, arguments: list[str]) -> str:
        if (name := TEXT.parse(expect(arguments, 1)[0])) not in self._measurements:
            raise ScpiError(107, "Requested measurement not found")
        return name

    def _delete(self, arguments: list[str]) -> None:
        del self._measurements[self._known(arguments)]
        if self._selected not in self._measurements:
            self._selected = ""

    def _catalog(self) -> str:
        return '"' + (",".join(",".join(pair) for pair in self._measurements.items()) or "NO CATALOG") + '"'

    def _parameter(self) -> str:
        if self._selected not in self._measurements:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self._measurements[self._selected]


class ZnbEmulator(ScpiVnaEmulator):
    """A two-port ZNB40. Traces have names, in any case. A number out of range is an error. Replies are terse."""

    _IDENTITY = "Rohde-Schwarz,ZNB40-2Port,0,VIRTUAL.3.45"
    _FREQUENCY = Number(10e6, 40e9, "HZ")
    _POINTS = Number(1, 100_001, step=1)
    _POWER = Number(-60.0, 10.0, "DBM")
    _BANDWIDTH = Number(1.0, 1e6, "HZ")
    _AVERAGES = Number(1, 1000, step=1)
    _EXTRAPOLATES = True
    _ALL_CHANNELS = True

    def _reset(self) -> None:
        super()._reset()
        self._offsets = {1: "0,CPAD", 2: "0,CPAD"}
        self._traces = {"TRC1": "S21"}
        self._selected = "TRC1"

    def _declare_model(self) -> None:

        sources = Choice("IMMediate", "EXTernal", "MANual")
        self._declare("SOURce1:POWer1[:LEVel][:IMMediate][:AMPLitude]", self._POWER, "power")
        self._declare("SOURce1:POWer1[:LEVel][:IMMediate]:SLOPe", Number(-40.0, 40.0), "slope")
        for port in (1, 2):
            offset = f"SOURce1:POWer{port}[:LEVel][:IMMediate]:OFFSet"
            self.command(offset, partial(self._set_offset, port))
            self.query(offset + "?", partial(self._offset, port))
        self._declare("SENSe1:SWEep:COUNt", Number(1, 100_000, step=1), "sweeps")
        self._declare("TRIGger1[:SEQuence]:SOURce", sources, "trigger")
        self._declare("INITiate1:CONTinuous", SWITCH, "continuous")
        self._declare("INITiate1[:IMMediate]:SCOPe", Choice("ALL", "SINGle"), "scope")
        self.action("INITiate1[:IMMediate]", self._initiate)
        self.command("CALCulate1:PARameter:SDEFine", self._define)
        self.command("CALCulate1:PARameter:SELect", lambda names: setattr(self, "_selected", self._known(names)))
        self.query("CALCulate1:PARameter:SELect?", lambda: f"'{self._selected}'")
        self.command("CALCulate1:PARameter:DELete", self._delete)
        self.query("CALCulate1:PARameter:CATalog?", lambda: f"'{','.join(map(','.join, self._traces.items()))}'")
        self.command("CALCulate1:DATA?", lambda arguments: self._selected_data(self._traces[self._selected], arguments))
        self.query("CALCulate1:DATA:STIMulus?", self._axis)
        if self._ALL_CHANNELS:
            self._declare("INITiate1:CONTinuous:ALL", SWITCH, "continuous")

    def _show_real(self, value: float) -> str:
        return f"{value:.12G}"

    def _offset(self, port: int) -> str:
        return self._offsets[port]

    def _set_offset(self, port: int, arguments: list[str]) -> None:
        value, kind = expect(arguments, 2)
        self._offsets[port] = f"{Number(-300.0, 300.0).parse(value):g},{Choice('ONLY', 'CPADd').parse(kind)}"

    def _initiate(self) -> None:
        if self._channel.continuous:
            raise ScpiError(-213)
        self._start(self._channel.sweeps)

    def _define(self, arguments: list[str]) -> None:
        name, parameter = (TEXT.parse(argument).upper() for argument in expect(arguments, 2))
        self._traces[name] = _PARAMETER.parse(parameter or "?")
        self._selected = name

    def _known(self, arguments: list[str]) -> str:
        if (name := TEXT.parse(expect(arguments, 1)[0]).upper()) not in self._traces:
            raise ScpiError(-224, "no such trace")
        return name

    def _delete(self, arguments: list[str]) -> None:
        name = self._known(arguments)
        if len(self._traces) == 1:
            raise ScpiError(-221, "the last trace cannot be deleted")
        del self._traces[name]
        if self._selected == name:
            self._selected = next(iter(self._traces))


class ZvaEmulator(ZnbEmulator):
    _IDENTITY = "Rohde&Schwarz,ZVA67-2Port,0,VIRTUAL.4.01"
    _FREQUENCY = Number(10e6, 67e9, "HZ")
    _POINTS = Number(1, 60_001, step=1)
    _ALL_CHANNELS = False  # INITiate:CONTinuous holds for them all


_TRACES = 16
_FORMATS = {"ASC": 0, "REAL": 64, "REAL32": 32}


class EnaEmulator(ScpiVnaEmulator):
    """A two-port E5071C for 20 GHz. Traces have numbers. Every number out of range is clipped, with no error."""

    _IDENTITY = "Agilent Technologies,E5071C,0,VIRTUAL.B.13.30"
    _FREQUENCY = _Clipped(300e3, 20e9, "HZ")
    _POINTS = _Clipped(2, 20_001, step=1)
    _POWER = _Clipped(-85.0, 10.0, "DBM", 0.05)
    _BANDWIDTH = _Clipped(10.0, 1.5e6, "HZ")
    _AVERAGES = _Clipped(1, 999, step=1)
    _EXTRAPOLATES = True

    def _reset(self) -> None:
        super()._reset()
        self._channel.trigger = "INT"
        self._parameters = {trace: ("S22", "S11", "S21", "S12")[trace % 4] for trace in range(1, _TRACES + 1)}
        self._selected = 1

    def _declare_model(self) -> None:

        sources = Choice("INTernal", "EXTernal", "MANual", "BUS")
        self._declare("SOURce1:POWer[:LEVel][:IMMediate][:AMPLitude]", self._POWER, "power")
        self._declare("SOURce1:POWer:PORT:COUPle", SWITCH, "coupled")
        self._declare("SOURce1:POWer[:LEVel]:SLOPe:STATe", SWITCH, "slope")
        self._declare("DISPlay:SPLit", Choice("D1", "D12", "D1_2", "D123", "D1_2_3", "D12_34"), "layout")
        self._declare("INITiate1:CONTinuous", SWITCH, "continuous")
        self._declare("TRIGger[:SEQuence]:SOURce", sources, "trigger")
        self._declare("TRIGger[:SEQuence]:AVERage", SWITCH, "averaging_trigger")
        self._declare("CALCulate1:PARameter1:COUNt", _Clipped(1, _TRACES, step=1), "traces")
        for trace in range(1, _TRACES + 1):
            self.command(f"CALCulate1:PARameter{trace}:DEFine", partial(self._define, trace))
            self.query(f"CALCulate1:PARameter{trace}:DEFine?", partial(self._parameter, trace))
            self.action(f"CALCulate1:PARameter{trace}:SELect", partial(self._select, trace))
        self.action("TRIGger[:SEQuence]:SINGle", self._single)
        self.action("ABORt", self._abort)
        self.query("SENSe1:FREQuency:DATA?", self._axis)
        self.query("CALCulate1[:SELected]:DATA:SDATa?", lambda: self._pairs(self._parameters[self._selected]))

    def _block(self, data: bytes) -> bytes:
        return b"#6%06d" % len(data) + data

    def _define(self, trace: int, arguments: list[str]) -> None:
        self._parameters[trace] = _PARAMETER.parse(expect(arguments, 1)[0])

    def _parameter(self, trace: int) -> str:
        return self._parameters[trace]

    def _select(self, trace: int) -> None:
        if trace > self._channel.traces:
            raise ScpiError(-221, "the trace is not displayed")
        self._selected = trace

    def _single(self) -> None:
        channel = self._channel
        if channel.trigger != "BUS" or not channel.continuous or self._due:
            raise ScpiError(-211)
        self._start(channel.average_count if channel.averaging and self._channel.averaging_trigger else 1)

    def _set_format(self, arguments: list[str]) -> None:
        self._channel.bits = _FORMATS[Choice("ASCii", "REAL", "REAL32").parse(expect(arguments, 1)[0])]

    def _format(self) -> str:
        return next(name for name, bits in _FORMATS.items() if bits == self._channel.bits)
