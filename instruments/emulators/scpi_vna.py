"""What the network analyzers that speak SCPI share: channel 1, its calibration, and the transfer of arrays."""

import time
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from instruments.emulators.loads import Array, ComplexArray, RfLoad
from instruments.emulators.scpi.instrument import ScpiInstrument
from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.scpi.values import SWITCH, Choice, Number, block, expect
from instruments.emulators.vna import Stimulus, measure

PARAMETER = Choice("S11", "S21", "S12", "S22")
_BANDWIDTHS = [step * 10.0**decade for decade in range(8) for step in (1, 1.5, 2, 3, 5, 7)]


class Clipped(Number):
    """A value out of range becomes the nearest limit, with no error."""

    def parse(self, token: str) -> float:
        if token[0].isalpha():
            return super().parse(token)
        return min(max(Number(-np.inf, np.inf, self.unit, self.step).parse(token), self.low), self.high)


@dataclass
class Channel(Stimulus):
    averaging: bool = False
    average_count: int = 1
    correction: bool = False
    continuous: bool = True
    output: bool = True
    trigger: str = "IMM"
    bits: int = 0
    byte_order: str = "NORM"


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
            self.setting(pattern, kind, self._settings, name, partial(self._change_axis, name))
        for node in ("BWIDth", "BANDwidth"):
            self.setting(f"SENSe1:{node}[:RESolution]", self._BANDWIDTH, self._settings, "bandwidth", self._filter)
        self.setting("SENSe1:AVERage[:STATe]", SWITCH, self._settings, "averaging")
        self.setting("SENSe1:AVERage:COUNt", self._AVERAGES, self._settings, "average_count")
        self.setting("SENSe1:CORRection[:STATe]", SWITCH, self._settings, "correction", self._correct)
        self.setting("OUTPut[:STATe]", SWITCH, self._settings, "output")
        self.setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), self._settings, "byte_order")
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

    def _settings(self) -> Channel:
        return self._channel

    def _reset(self) -> None:
        self._channel = Channel(self._FREQUENCY.low, self._FREQUENCY.high)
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

    def _catch_up(self) -> None:
        if self._due and self._due[0] <= time.monotonic():
            sweeps, self._due = self._due[1], None
            self._sweep(sweeps)

    def _sweep(self, sweeps: int) -> None:
        """Averaging goes on across triggers until it is cleared, so earlier sweeps stay in the result."""
        channel = self._channel
        depth = channel.average_count if channel.averaging else 1
        fresh = min(sweeps, depth)
        s = measure(
            self._load, channel, self._rng, corrected=channel.correction, averages=fresh, powered=channel.output
        )
        if channel.averaging and self._averaged and self._data is not None:
            s = (s + self._data) / 2
        self._averaged = True
        self._data = s

    def _free_running(self) -> bool:
        return self._channel.continuous and self._channel.trigger in ("IMM", "INT")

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
        if self._free_running():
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
