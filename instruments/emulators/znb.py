"""The Rohde & Schwarz ZNB and ZVA, as a two-port ZNB40 and ZVA67."""

from dataclasses import dataclass, field
from functools import partial

from instruments.emulators.scpi.syntax import ScpiError
from instruments.emulators.scpi.values import SWITCH, TEXT, Choice, Number, expect
from instruments.emulators.scpi_vna import PARAMETER, ScpiVnaEmulator


@dataclass
class _Extras:
    sweeps: int = 1
    slope: float = 0.0
    scope: str = "ALL"
    offsets: dict[int, str] = field(default_factory=lambda: {1: "0,CPAD", 2: "0,CPAD"})


class ZnbEmulator(ScpiVnaEmulator):
    """Traces have names, in any case. A number out of range is an error, and replies carry no needless digits."""

    _IDENTITY = "Rohde-Schwarz,ZNB40-2Port,0,VIRTUAL.3.45"
    _FREQUENCY = Number(10e6, 40e9, "HZ")
    _POINTS = Number(1, 100_001, step=1)
    _POWER = Number(-60.0, 10.0, "DBM")
    _BANDWIDTH = Number(1.0, 1e6, "HZ")
    _AVERAGES = Number(1, 1000, step=1)
    _EXTRAPOLATES = True

    def _reset(self) -> None:
        super()._reset()
        self._extras = _Extras()
        self._traces = {"TRC1": "S21"}
        self._selected = "TRC1"

    def _declare_model(self) -> None:
        def extras() -> _Extras:
            return self._extras

        sources = Choice("IMMediate", "EXTernal", "MANual")
        self.setting("SOURce1:POWer1[:LEVel][:IMMediate][:AMPLitude]", self._POWER, self._settings, "power")
        self.setting("SOURce1:POWer1[:LEVel][:IMMediate]:SLOPe", Number(-40.0, 40.0), extras, "slope")
        for port in (1, 2):
            offset = f"SOURce1:POWer{port}[:LEVel][:IMMediate]:OFFSet"
            self.command(offset, partial(self._set_offset, port))
            self.query(offset + "?", partial(self._offset, port))
        self.setting("SENSe1:SWEep:COUNt", Number(1, 100_000, step=1), extras, "sweeps")
        self.setting("TRIGger1[:SEQuence]:SOURce", sources, self._settings, "trigger")
        self.setting("INITiate1:CONTinuous", SWITCH, self._settings, "continuous")
        self.setting("INITiate1[:IMMediate]:SCOPe", Choice("ALL", "SINGle"), extras, "scope")
        self.action("INITiate1[:IMMediate]", self._initiate)
        self.command("CALCulate1:PARameter:SDEFine", self._define)
        self.command("CALCulate1:PARameter:SELect", lambda names: setattr(self, "_selected", self._known(names)))
        self.query("CALCulate1:PARameter:SELect?", lambda: f"'{self._selected}'")
        self.command("CALCulate1:PARameter:DELete", self._delete)
        self.query("CALCulate1:PARameter:CATalog?", lambda: f"'{','.join(map(','.join, self._traces.items()))}'")
        self.command("CALCulate1:DATA?", lambda arguments: self._selected_data(self._traces[self._selected], arguments))
        self.query("CALCulate1:DATA:STIMulus?", self._axis)
        self._declare_channels()

    def _declare_channels(self) -> None:
        self.setting("INITiate1:CONTinuous:ALL", SWITCH, self._settings, "continuous")

    def _show_real(self, value: float) -> str:
        return f"{value:.12G}"

    def _offset(self, port: int) -> str:
        return self._extras.offsets[port]

    def _set_offset(self, port: int, arguments: list[str]) -> None:
        value, kind = expect(arguments, 2)
        self._extras.offsets[port] = f"{Number(-300.0, 300.0).parse(value):g},{Choice('ONLY', 'CPADd').parse(kind)}"

    def _initiate(self) -> None:
        if self._channel.continuous:
            raise ScpiError(-213)
        self._start(self._extras.sweeps)
        if self._channel.trigger != "IMM":
            self._due = (float("inf"), 0)  # It waits for a trigger that never comes.

    def _define(self, arguments: list[str]) -> None:
        name, parameter = (TEXT.parse(argument).upper() for argument in expect(arguments, 2))
        self._traces[name] = PARAMETER.parse(parameter or "?")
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

    def _declare_channels(self) -> None:
        """It has no command for all channels: INITiate:CONTinuous holds for them all."""
