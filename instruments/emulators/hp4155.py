"""The HP 4155/4156 semiconductor parameter analyzer, in SCPI."""

import math
from functools import partial

import numpy as np

from instruments.emulators.hp4155_flex import Flex
from instruments.emulators.hp4155_pages import Pages, unknown_variable
from instruments.emulators.hp4155_run import NEVER_MEASURED, Run
from instruments.emulators.hp4155_setup import Unit, conflict
from instruments.emulators.loads import DcLoad
from instruments.emulators.scpi.instrument import ScpiInstrument
from instruments.emulators.scpi.syntax import Command, ScpiError
from instruments.emulators.scpi.values import SWITCH, TEXT, Choice, Number, block, expect
from instruments.emulators.smu import held

_SCPI, _FLEX, _HP4145 = range(3)
_SETUP_PAGES = ("CHAN", "MEAS", "DISP")
_FLEX_COMMANDS = ("CN", "CL", "FMT", "SLI", "DV", "TI")


class HP4155Emulator(ScpiInstrument):
    """`load` may be changed between runs; None is open probes.

    `expander` fits SMU5, SMU6 and the ground unit. `buffer_size` is how many measured values one run may hold.
    """

    def __init__(
        self,
        load: DcLoad | None = None,
        time_scale: float = 0.0,
        seed: int = 0,
        *,
        model: str = "4155C",
        expander: bool = False,
        buffer_size: int = 15_000,
    ) -> None:
        super().__init__(f"HEWLETT-PACKARD,{model},0,VIRTUAL:04.05:01.00", time_scale, seed)
        self.load = load
        self.buffer_size = buffer_size
        self.interlock_closed = True
        self._pages = Pages(self, expander)
        self._events = self.register("MEASurement", 2)
        self._language = _SCPI
        self._flex = Flex(tuple(self._pages.setup.units))
        self._reset()

        self.query("*OPT?", lambda: "0,41501B" if expander else "0,0")
        self.query("*CAL?", lambda: 0)
        self.query("CMD?", lambda: self._language)
        self.query("SYSTem:LANGuage?", lambda: "COMP" if self._language == _HP4145 else "SCPI")
        self.command("SYSTem:LANGuage", self._choose_language)
        if not model.endswith("A"):
            self.action("US", partial(self._speak, _FLEX))
            self.action("US42", partial(self._speak, _FLEX))
        for header, handler in self._flex.commands().items():
            self.command(header, handler)
        self.command("DV", lambda arguments: self._flex.force(arguments, self.interlock_closed))
        self.command("TI?", lambda arguments: self._flex.current(arguments, self.load, self._rng, self.misread))
        self.action("PAGE", partial(self._speak, _SCPI))

        self.action("PAGE:SCONtrol[:MEASurement]:SINGle", self._start)
        self.action("PAGE:SCONtrol[:MEASurement]:STOP", self._stop)
        self.query("PAGE:SCONtrol:STATe?", lambda: "IDLE" if self._busy_until() is None else "MEAS")
        self.query("PAGE:SCONtrol:STANdby?", lambda: bool(self._standing_by))
        self.command("PAGE:SCONtrol:STANdby", lambda arguments: self._stand_by(SWITCH.parse(expect(arguments, 1)[0])))

        self.command("FORMat[:DATA]", self._choose_format)
        self.query("FORMat[:DATA]?", lambda: f"REAL,{self._bits}" if self._bits else "ASC")
        self.setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), lambda: self, "_byte_order")
        for root in ("DATA", "TRACe"):
            self.command(f"{root}[:DATA]?", self._data)
            self.command(f"{root}:STATus?", self._point_status)
            self.command(f"{root}:POINts?", self._points)
            self.query(f"{root}:CATalog?", lambda: ",".join(self._pages.setup.names()))

    def held_voltages(self) -> dict[str, float]:
        """The steady voltage of each unit that is on, in FLEX mode."""
        with self._lock:
            return held(self.load, self._flex.sources)

    def _reset(self) -> None:
        self._flex.reset()
        self._pages.reset()
        self._run: Run | None = None
        self._standing_by: list[Unit] = []
        self._bits = 0
        self._byte_order = "NORM"
        if self._language == _HP4145:
            self._language = _SCPI

    def _catch_up(self) -> None:
        if self._run:
            self._events.event |= self._run.advance()
        units = self._pages.setup.units
        self._standing_by = [unit for unit in self._standing_by if unit.standby and units[unit.name] is unit]
        self._operation.condition = 0 if self._busy_until() is None else 16

    def _busy_until(self) -> float | None:
        return self._run.end if self._run and self._run.running else None

    def _biased(self) -> bool:
        return self._busy_until() is not None or bool(self._standing_by or self._flex.sources)

    def _permit(self, command: Command) -> None:
        root, *rest = command.path
        if self._language != _SCPI and ((root == "PAGE" and rest) or root[:4] in ("DATA", "TRAC", "FORM")):
            raise ScpiError(-113)
        if self._language != _FLEX and root in _FLEX_COMMANDS:
            raise ScpiError(-113)
        changes_setup = root == "PAGE" and rest and rest[0].startswith(_SETUP_PAGES) and not command.query
        if changes_setup and self._busy_until() is not None:
            raise conflict("a measurement is running")

    def _show_real(self, value: float) -> str:
        if math.isnan(value) or value == NEVER_MEASURED:
            return "+9.91E+307"
        mantissa, exponent = f"{value + 0.0:+.6E}".split("E")
        return f"{mantissa}E{int(exponent):+04d}"

    def _choose_language(self, arguments: list[str]) -> None:
        self._speak(_SCPI if Choice("SCPI", "COMPatibility").parse(expect(arguments, 1)[0]) == "SCPI" else _HP4145)

    def _speak(self, language: int) -> None:
        """Of the other languages, only the way in and out and the spot commands of FLEX are emulated."""
        if language != self._language:
            self._reset()
            self._language = language

    def _start(self) -> None:
        if self._busy_until() is not None:
            raise ScpiError(-213, "a measurement is running")
        self._run = None
        setup = self._pages.setup
        self._run = Run(
            setup,
            self.load,
            self._rng,
            self.time_scale,
            self._begin_measuring,
            self.buffer_size,
            self.interlock_closed,
            self.misread,
        )
        self._stand_by(True)

    def _stop(self) -> None:
        if self._run:
            self._run.running = False

    def _stand_by(self, on: bool) -> None:
        """Standby units keep their output after a run, and after STOP."""
        self._standing_by = [unit for unit in self._pages.setup.enabled() if on and unit.standby]

    def _choose_format(self, arguments: list[str]) -> None:
        kind, *length = expect(arguments, 1, 2)
        real = Choice("ASCii", "REAL").parse(kind) == "REAL"
        bits = int(Number(0, 64, step=1).parse(length[0])) if length else 64
        if real and bits not in (32, 64):
            raise ScpiError(-224)
        self._bits = bits if real else 0

    def _variable(self, arguments: list[str]) -> tuple[Run, str]:
        name = TEXT.parse(expect(arguments, 1)[0])
        if self._run and name in self._run.values:
            return self._run, name
        raise ScpiError(-230, "no measurement data") if name in self._pages.setup.names() else unknown_variable()

    def _points(self, arguments: list[str]) -> str:
        run, name = self._variable(arguments)
        return str(len(run.values[name]))

    def _data(self, arguments: list[str]) -> str | bytes:
        run, name = self._variable(arguments)
        values = run.data(name)
        if not self._bits:
            return ",".join(map(self._show_real, values.tolist()))
        if self._bits == 32:
            values = np.minimum(values, 9.91e37)
        return block(values.astype(self._binary(f"f{self._bits // 8}")).tobytes())

    def _point_status(self, arguments: list[str]) -> str | bytes:
        run, name = self._variable(arguments)
        status = run.status(name)
        return block(status.astype(self._binary("i2")).tobytes()) if self._bits else ",".join(map(str, status))

    def _binary(self, code: str) -> str:
        return (">" if self._byte_order == "NORM" else "<") + code


HP4156Emulator = partial(HP4155Emulator, model="4156C")
