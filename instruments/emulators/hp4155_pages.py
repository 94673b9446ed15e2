"""The commands that fill in the channel, measure and display pages of an HP 4155/4156."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from instruments.emulators.hp4155_setup import (
    EXPANDER,
    MAINFRAME,
    MOST_POINTS,
    RESISTORS,
    Level,
    Setup,
    Unit,
    Variable,
    conflict,
)
from instruments.emulators.scpi.instrument import ScpiInstrument
from instruments.emulators.scpi.syntax import ScpiError, short_form
from instruments.emulators.scpi.values import SWITCH, TEXT, Choice, Kind, Number, expect
from instruments.emulators.smu import MEDIUM_POWER

_CHANNELS = "PAGE:CHANnels[:CDEFinition]"
_SWEEP = "PAGE:MEASure[:SWEep]"
_SAMPLING = "PAGE:MEASure:SAMPling"
_MSETUP = "PAGE:MEASure:MSETup"
_DISPLAY = "PAGE:DISPlay[:SETup]"
_MODES = {"SMU": Choice("V", "I", "COMMon", "VPULse", "IPULse"), "VSU": Choice("V"), "VMU": Choice("V", "DVOLt")}


def unknown_variable() -> ScpiError:
    return ScpiError(12, "Syntax error. Unknown variable name.")


def _output(unit: Unit | None, times: float = 1.0) -> Number:
    """The range of a forced value; steps and offsets may span twice that."""
    quantity = unit.forces if unit else "V"
    most = times * (unit.envelope if unit else MEDIUM_POWER).most(quantity)
    return Number(-most, most, "V" if quantity == "V" else "A")


class _Compliance(Number):
    def parse(self, token: str) -> float:
        value = super().parse(token)
        if abs(value) < 1e-13:
            raise ScpiError(-222)
        return value


def _compliance(unit: Unit | None) -> Number:
    if unit and unit.forces == "V":
        return _Compliance(-unit.envelope.most("I"), unit.envelope.most("I"), "A")
    return _Compliance(-MEDIUM_POWER.most("V"), MEDIUM_POWER.most("V"), "V")


class _Period:
    def parse(self, token: str) -> str | float:
        return (Choice("INFinity", "NOLimit") if token[0].isalpha() else Number(6e-5, 1e11, "S")).parse(token)


class Pages:
    """Each value is checked as it is set. How values go together is checked when a run starts."""

    def __init__(self, scpi: ScpiInstrument, expander: bool) -> None:
        self._scpi = scpi
        self._fitted = MAINFRAME + EXPANDER if expander else MAINFRAME
        self.setup = Setup(self._fitted)
        self._page(f"{_CHANNELS}:MODE", Choice("SWEep", "SAMPling", "QSCV"), "mode")
        scpi.action(f"{_CHANNELS}:DEFault", self.reset)
        scpi.action(f"{_CHANNELS}:ALL:DISable", lambda: self._disable(*self._fitted))
        for name in MAINFRAME + EXPANDER:
            self._declare_channel(name)
            self._declare_levels(name)
        self._declare_sweep()
        self._declare_timing()
        self._declare_display()
        for page in (_CHANNELS, _SWEEP, _SAMPLING, _MSETUP, _DISPLAY, "PAGE:GLISt[:GRAPhics]", "PAGE:GLISt:LIST"):
            scpi.action(f"{page}[:MENU]", lambda: None)  # These only change what the screen shows.
        scpi.command("PAGE:GLISt[:GRAPhics]:SCALing:AUTO", self._autoscale)

    def reset(self) -> None:
        self.setup = Setup(self._fitted)

    def _page(self, pattern: str, kind: Kind, name: str) -> None:
        self._scpi.setting(pattern, kind, lambda: self.setup, name)

    def _unit(self, name: str) -> Unit:
        if name not in self._fitted:
            raise ScpiError(-241, f"{name} is not installed")
        return self.setup.units[name]

    def _declare_channel(self, name: str) -> None:
        kind, unit = name[:3], partial(self._unit, name)

        def defining(mnemonic: str, values: Kind, field: str) -> None:
            self._scpi.setting(
                f"{_CHANNELS}:{name}:{mnemonic}", values, unit, field, partial(self._define, name, field)
            )

        self._scpi.action(f"{_CHANNELS}:{name}:DISable", partial(self._disable, name))
        defining("VNAMe", TEXT, "vname")
        if kind in _MODES:
            defining("MODE", _MODES[kind], "mode")
        if kind in ("SMU", "VSU"):
            defining("FUNCtion", Choice("VAR1", "VAR2", "VARD", "CONStant"), "function")
            self._scpi.setting(f"{_CHANNELS}:{name}:STANdby", SWITCH, unit, "standby")
        if kind == "SMU":
            defining("INAMe", TEXT, "iname")
            self._scpi.setting(f"{_CHANNELS}:{name}:SRESistance", Choice(*RESISTORS), unit, "resistor")
        if kind in ("SMU", "VMU"):
            self._scpi.setting(f"{_MSETUP}:{name}:RANGe:MODE", Choice("AUTO", "FIXed", "LIMited"), unit, "range_mode")
            self._scpi.setting(f"{_MSETUP}:{name}:RANGe", lambda: self._range(unit()), unit, "range")

    @staticmethod
    def _range(unit: Unit) -> Number:
        ranges = unit.all_ranges()
        return Number(ranges[0], ranges[-1], "V" if ranges[0] > 1 else "A")

    def _define(self, name: str, field: str, value: str) -> None:
        unit = self._unit(name)
        naming = field.endswith("name")
        if naming and not re.fullmatch("[A-Za-z][A-Za-z0-9]{0,5}", value):
            raise ScpiError(-224, "a name is a letter and up to five letters or digits")
        unit.enable()
        old, forced = getattr(unit, field), unit.forces
        setattr(unit, field, value)
        if naming:
            self.setup.rename(old, value)
        elif unit.forces != forced:  # Amperes do not turn into volts.
            unit.levels = {mode: Level(0.0, 0.1 if unit.forces == "V" else 2.0) for mode in unit.levels}
            unit.range_mode, unit.range = "LIM", 1e-9 if unit.forces == "V" else 2.0

    def _disable(self, *names: str) -> None:
        for name in set(names) & set(self._fitted):
            old, self.setup.units[name] = self.setup.units[name], Unit(name)
            self.setup.rename(old.vname, "")
            self.setup.rename(old.iname, "")

    def _declare_levels(self, name: str) -> None:
        def level(mode: str) -> Level:
            unit = self._unit(name)
            if unit.function != "CONS" or unit.mode == "COMM":
                raise conflict(f"{name} is not a constant source")
            return unit.levels[mode]

        for page, mode in ((_SWEEP, "SWE"), (_SAMPLING, "SAMP")):
            header, owner = f"{page}:CONStant:{name}", partial(level, mode)
            if name.startswith(("SMU", "VSU")):
                self._scpi.setting(f"{header}[:SOURce]", lambda: _output(self._unit(name)), owner, "value")
            if name.startswith("SMU"):
                self._scpi.setting(f"{header}:COMPliance", lambda: _compliance(self._unit(name)), owner, "compliance")

    def _variable(self, function: str, mnemonic: str, kind: Kind | Callable[[Unit | None], Kind], field: str) -> None:
        def variable() -> Variable:
            return self.setup.variables[function]

        def values() -> Kind:
            return kind(self.setup.holder(function)) if callable(kind) else kind

        def store(value: Any) -> None:
            setattr(variable(), field, value)
            variable().power_on |= field == "power"

        self._scpi.setting(f"{_SWEEP}:{function}:{mnemonic}", values, variable, field, store)

    def _declare_sweep(self) -> None:
        span = partial(_output, times=2.0)
        for function in ("VAR1", "VAR2"):
            self._variable(function, "STARt", _output, "start")
            self._variable(function, "STEP", span, "step")
        for function in ("VAR1", "VAR2", "VARD"):
            self._variable(function, "COMPliance", _compliance, "compliance")
            self._variable(function, "PCOMpliance", Number(1e-3, 2.0, "W"), "power")
            self._variable(function, "PCOMpliance:STATe", SWITCH, "power_on")
        self._variable("VAR1", "STOP", _output, "stop")
        self._variable("VAR1", "SPACing", Choice("LINear", "L10", "L25", "L50"), "spacing")
        self._variable("VAR1", "MODE", Choice("SINGle", "DOUBle"), "mode")
        self._variable("VAR2", "POINts", Number(1, 128, step=1), "points")
        self._variable("VARD", "OFFSet", span, "offset")
        self._variable("VARD", "RATio", Number(-1000.0, 1000.0), "ratio")
        self._page(f"{_SWEEP}:SSTop", Choice("ABNormal", "COMPliance", "OFF"), "stop_on")

    def _declare_timing(self) -> None:
        self._page(f"{_SWEEP}:HTIMe", Number(0.0, 655.35, "S", 0.01), "hold")
        self._page(f"{_SWEEP}:DELay", Number(0.0, 65.535, "S", 1e-4), "delay")
        self._page(f"{_MSETUP}:ITIMe[:MODE]", Choice("SHORt", "MEDium", "LONG"), "integration")
        self._page(f"{_MSETUP}:ITIMe:SHORt", Number(80e-6, 1.92e-3, "S", 80e-6), "short_time")
        self._page(f"{_MSETUP}:ITIMe:LONG", Number(2, 100, step=1), "long_cycles")
        sampling: tuple[tuple[str, Kind, str], ...] = (
            ("MODE", Choice("LINear", "L10", "L25", "L50", "THINnedout"), "mode"),
            ("IINTerval", Number(6e-5, 65.535, "S"), "interval"),
            ("POINts", Number(1, MOST_POINTS, step=1), "points"),
            ("PERiod", _Period(), "period"),
            ("HTIMe", Number(-0.03, 655.35, "S", 1e-4), "hold"),
        )
        for mnemonic, kind, field in sampling:
            self._scpi.setting(f"{_SAMPLING}:{mnemonic}", kind, lambda: self.setup.sampling, field)

    def _declare_display(self) -> None:
        self._page(f"{_DISPLAY}:MODE", Choice("GRAPhics", "LIST"), "display")
        self._declare_list("LIST", 8)
        self._declare_list("DVARiables", 2)
        for name in self.setup.axes:
            self._declare_axis(name)

    def _known(self, name: str) -> str:
        if name not in self.setup.names():
            raise unknown_variable()
        return name

    def _declare_list(self, mnemonic: str, most: int) -> None:
        def names() -> list[str]:
            return self.setup.lists[short_form(mnemonic)]

        def given(arguments: list[str]) -> list[str]:
            return [self._known(TEXT.parse(token)) for token in expect(arguments, 1, most)]

        def select(arguments: list[str]) -> None:
            chosen = list(dict.fromkeys(names() + given(arguments)))
            if len(chosen) > most:
                raise ScpiError(-223, f"at most {most} variables")
            names()[:] = chosen

        def delete(arguments: list[str]) -> None:
            unwanted = given(arguments)
            names()[:] = [name for name in names() if name not in unwanted]

        header = f"{_DISPLAY}:{mnemonic}"
        self._scpi.command(f"{header}[:SELect]", select)
        self._scpi.query(f"{header}[:SELect]?", lambda: ",".join(names()))
        self._scpi.command(f"{header}:DELete[:NAME]", delete)
        self._scpi.action(f"{header}:DELete:ALL", lambda: names().clear())

    def _declare_axis(self, name: str) -> None:
        def axis() -> object:
            return self.setup.axes[name]

        def show(variable: str) -> None:
            self.setup.axes[name].name = variable

        header = f"{_DISPLAY}:GRAPhics:{name}"
        self._scpi.setting(f"{header}:NAME", TEXT, axis, "name", lambda variable: show(self._known(variable)))
        self._scpi.action(f"{header}:DELete", lambda: show(""))
        self._scpi.setting(f"{header}:SCALe", Choice("LINear", "LOGarithmic"), axis, "scale")
        self._scpi.setting(f"{header}:MINimum", Number(-1e37, 1e37), axis, "low")
        self._scpi.setting(f"{header}:MAXimum", Number(-1e37, 1e37), axis, "high")

    @staticmethod
    def _autoscale(arguments: list[str]) -> None:
        Choice("ONCE").parse(expect(arguments, 1)[0])
