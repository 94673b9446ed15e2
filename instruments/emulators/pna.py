"""The Keysight PNA, as a two-port N5227B."""

from dataclasses import dataclass

from instruments.emulators.scpi.syntax import Command, ScpiError
from instruments.emulators.scpi.values import SWITCH, TEXT, Choice, Number, expect
from instruments.emulators.scpi_vna import PARAMETER, Clipped, ScpiVnaEmulator


@dataclass
class _Extras:
    groups: int = 1
    average_mode: str = "SWE"
    coupled: bool = True
    power_2: float = -5.0
    slope: bool = False
    resume: bool = False


class PnaEmulator(ScpiVnaEmulator):
    """Measurements have names, and data come from the selected one."""

    _IDENTITY = "Keysight Technologies,N5227B,0,VIRTUAL.A.13.95"
    _FREQUENCY = Clipped(10e6, 67e9, "HZ")
    _POINTS = Number(1, 100_001, step=1)
    _POWER = Clipped(-90.0, 13.0, "DBM")
    _BANDWIDTH = Clipped(1.0, 15e6, "HZ")
    _AVERAGES = Number(1, 65536, step=1)

    def calibrate(self, start: float, stop: float, points: int) -> None:
        super().calibrate(start, stop, points)
        self._selected = next(iter(self._measurements), "")

    def _permit(self, command: Command) -> None:
        if any(node in ("CORR", "CORRECTION") for node in command.path):
            self._parameter()

    def _reset(self) -> None:
        super()._reset()
        self._extras = _Extras()
        self._measurements = {"CH1_S11_1": "S11"}
        self._selected = ""

    def _declare_model(self) -> None:
        def extras() -> _Extras:
            return self._extras

        level = "[:LEVel][:IMMediate][:AMPLitude]"
        self.setting(f"SOURce1:POWer1{level}", self._POWER, self._settings, "power", lambda dbm: self._level(1, dbm))
        self.setting(f"SOURce1:POWer2{level}", self._POWER, extras, "power_2", lambda dbm: self._level(2, dbm))
        self.setting("SOURce1:POWer1:COUPle", SWITCH, extras, "coupled")
        self.setting("SOURce1:POWer1[:LEVel]:SLOPe:STATe", SWITCH, extras, "slope")
        self.setting("SENSe1:AVERage:MODE", Choice("POINt", "SWEep"), extras, "average_mode")
        self.setting("SENSe1:SWEep:GROups:COUNt", Number(1, 2_000_000, step=1), extras, "groups")
        self.setting("TRIGger[:SEQuence]:SOURce", Choice("EXTernal", "IMMediate", "MANual"), self._settings, "trigger")
        self.command("SENSe1:SWEep:MODE", self._set_mode)
        self.query("SENSe1:SWEep:MODE?", lambda: "CONT" if self._channel.continuous else "GRO" if self._due else "HOLD")
        self.action("ABORt", self._abort)
        self.action("SYSTem:CHANnels:HOLD", self._hold)
        self.action("SYSTem:CHANnels:RESume", lambda: setattr(self._channel, "continuous", self._extras.resume))
        self.command("CALCulate1:PARameter[:DEFine]:EXTended", self._define)
        self.command("CALCulate1:PARameter:SELect", lambda names: setattr(self, "_selected", self._known(names)))
        self.query("CALCulate1:PARameter:SELect?", lambda: f'"{self._selected}"')
        self.query("SENSe1:X[:VALues]?", self._axis)
        self.command("CALCulate1:PARameter:DELete[:NAME]", self._delete)
        self.query("CALCulate1:PARameter:CATalog:EXTended?", self._catalog)
        self.command("CALCulate1:DATA?", lambda arguments: self._selected_data(self._parameter(), arguments))
        self.query("CALCulate1:X[:VALues]?", lambda: self._parameter() and self._axis())

    def _level(self, port: int, dbm: float) -> None:
        if port == 1 or self._extras.coupled:
            self._channel.power = dbm
        if port == 2 or self._extras.coupled:
            self._extras.power_2 = dbm

    def _hold(self) -> None:
        self._extras.resume = self._channel.continuous
        self._set_mode(["HOLD"])

    def _set_mode(self, arguments: list[str]) -> None:
        mode = Choice("HOLD", "CONTinuous", "GROups", "SINGle").parse(expect(arguments, 1)[0])
        self._abort()
        self._channel.continuous = mode == "CONT"
        if mode in ("GRO", "SING"):
            self._start(self._extras.groups if mode == "GRO" else 1)
            if self._channel.trigger != "IMM":
                self._due = (float("inf"), 0)  # It waits for a trigger that never comes.

    def _define(self, arguments: list[str]) -> None:
        name, parameter = expect(arguments, 2)
        if (name := TEXT.parse(name)) in self._measurements:
            raise ScpiError(110, "Duplicate measurement name")
        self._measurements[name] = PARAMETER.parse(parameter.strip("'\""))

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
