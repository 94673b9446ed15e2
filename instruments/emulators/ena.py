"""The Keysight ENA, as a two-port E5071C with the 20 GHz option."""

from dataclasses import dataclass
from functools import partial

from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.scpi.values import SWITCH, Choice, expect
from instruments.emulators.scpi_vna import PARAMETER, Clipped, ScpiVnaEmulator

_TRACES = 16
_FORMATS = {"ASC": 0, "REAL": 64, "REAL32": 32}


@dataclass
class _Trace:
    parameter: str


@dataclass
class _Extras:
    count: int = 1
    selected: int = 1
    layout: str = "D1"
    coupled: bool = True
    slope: bool = False
    averaging_trigger: bool = False


class EnaEmulator(ScpiVnaEmulator):
    """Traces have numbers. Every number out of range is clipped with no error, and a calibration is extrapolated."""

    _IDENTITY = "Agilent Technologies,E5071C,0,VIRTUAL.B.13.30"
    _FREQUENCY = Clipped(300e3, 20e9, "HZ")
    _POINTS = Clipped(2, 20_001, step=1)
    _POWER = Clipped(-85.0, 10.0, "DBM", 0.05)
    _BANDWIDTH = Clipped(10.0, 1.5e6, "HZ")
    _AVERAGES = Clipped(1, 999, step=1)
    _EXTRAPOLATES = True

    def _reset(self) -> None:
        super()._reset()
        self._channel.trigger = "INT"
        self._extras = _Extras()
        self._traces = [_Trace(("S11", "S21", "S12", "S22")[index % 4]) for index in range(_TRACES)]

    def _declare_model(self) -> None:
        def extras() -> _Extras:
            return self._extras

        sources = Choice("INTernal", "EXTernal", "MANual", "BUS")
        self.setting("SOURce1:POWer[:LEVel][:IMMediate][:AMPLitude]", self._POWER, self._settings, "power")
        self.setting("SOURce1:POWer:PORT:COUPle", SWITCH, extras, "coupled")
        self.setting("SOURce1:POWer[:LEVel]:SLOPe:STATe", SWITCH, extras, "slope")
        self.setting("DISPlay:SPLit", Choice("D1", "D12", "D1_2", "D123", "D1_2_3", "D12_34"), extras, "layout")
        self.setting("INITiate1:CONTinuous", SWITCH, self._settings, "continuous")
        self.setting("TRIGger[:SEQuence]:SOURce", sources, self._settings, "trigger")
        self.setting("TRIGger[:SEQuence]:AVERage", SWITCH, extras, "averaging_trigger")
        self.setting("CALCulate1:PARameter1:COUNt", Clipped(1, _TRACES, step=1), extras, "count")
        for trace in range(1, _TRACES + 1):
            self.setting(f"CALCulate1:PARameter{trace}:DEFine", PARAMETER, partial(self._numbered, trace), "parameter")
            self.action(f"CALCulate1:PARameter{trace}:SELect", partial(self._select, trace))
        self.action("TRIGger[:SEQuence]:SINGle", self._single)
        self.action("ABORt", self._abort)
        self.query("SENSe1:FREQuency:DATA?", self._axis)
        self.query(
            "CALCulate1[:SELected]:DATA:SDATa?", lambda: self._pairs(self._numbered(self._extras.selected).parameter)
        )

    def _block(self, data: bytes) -> bytes:
        return b"#6%06d" % len(data) + data

    def _numbered(self, trace: int) -> _Trace:
        return self._traces[trace - 1]

    def _select(self, trace: int) -> None:
        if trace > self._extras.count:
            raise ScpiError(-221, "the trace is not displayed")
        self._extras.selected = trace

    def _single(self) -> None:
        channel = self._channel
        if channel.trigger != "BUS" or not channel.continuous or self._due:
            raise ScpiError(-211)
        self._start(channel.average_count if channel.averaging and self._extras.averaging_trigger else 1)

    def _set_format(self, arguments: list[str]) -> None:
        self._channel.bits = _FORMATS[Choice("ASCii", "REAL", "REAL32").parse(expect(arguments, 1)[0])]

    def _format(self) -> str:
        return next(name for name, bits in _FORMATS.items() if bits == self._channel.bits)
