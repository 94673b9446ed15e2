"""The HP 8753 and 8720 families, from their D models on.

A sweep holds off every command, so its end is read by serial poll, and a device clear regains the analyzer's ear.
"""

from __future__ import annotations

import contextlib
import re
import threading
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.catalog import Model
from instruments.driver import WrongInstrument
from instruments.errors import BadReply, InstrumentError, OutOfRange, OutputsUnconfirmed
from instruments.flags import Flag
from instruments.vna.base import Limits, NetworkAnalyzer
from instruments.vna.plan import NetworkBlock, NetworkPlan

POINTS = (3, 11, 26, 51, 101, 201, 401, 801, 1601)
BANDWIDTHS = (10, 30, 100, 300, 1000, 3000, 3700, 6000)
_PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
# No source confirms these for every model, so a refusal gives a caution and the run goes on.
_HOUSEKEEPING = {
    "DUACOFF": "the second channel is off",
    "EXTTOFF": "the external trigger is off",
    "SLOPOOFF": "the power slope is off",
    "PORTPCPLD": "the port powers are coupled",
}
_ERROR_QUEUED, _COMPLETE = 8, 32
_ERROR_QUEUE = 20
_NUMBER = r"\s*[-+]?\d+\.?\d*(?:E[-+]?\d+)?\s*"


class HP8753(NetworkAnalyzer):
    title = "HP 8753"
    _models: ClassVar[str] = r"8753(D|ES?)\b"
    _names: ClassVar[str] = "8753D, 8753E or 8753ES"
    limits = Limits(frequency=(30e3, 6e9), power=(-85, 10), bandwidth=(10, 6000), points=1601, averages=999)
    _usual_top: ClassVar[tuple[float, str]] = (3e9, "option 006")

    @classmethod
    def check(cls, plan: NetworkPlan) -> list[str]:
        if plan.points not in POINTS:
            raise OutOfRange(f"The {cls.title} sweeps {_either(POINTS)} points, not {plan.points}.")
        if plan.bandwidth not in BANDWIDTHS:
            raise OutOfRange(
                f"The {cls.title} has an IF bandwidth of {_either(BANDWIDTHS)} Hz, not {plan.bandwidth:g}."
            )
        cls.limits.check(plan)
        if plan.spacing == "log" and plan.stop < 4 * plan.start:
            raise OutOfRange(f"A logarithmic sweep of the {cls.title} must stop at four times its start or more.")
        top, needs = cls._usual_top
        cautions = [f"A sweep above {top / 1e9:g} GHz needs {needs}."] if plan.stop > top else []
        if plan.bandwidth > 3000:
            cautions.append(f"Not every {cls.title} has an IF bandwidth above 3000 Hz.")
        return cautions

    @classmethod
    def estimate(cls, plan: NetworkPlan) -> float:
        """Return the seconds of a sweep with a full two-port correction, which sweeps both ways for each of the four
        parameters.
        """
        return len(_PARAMETERS) * (2 * plan.averages * (0.1 + plan.points * (1.1 / plan.bandwidth + 3e-4)) + 0.1)

    def identify(self) -> str:
        self.link.clear()
        identity = self.link.query("OUTPIDEN;")
        if not identity.isprintable() or "\\x" in identity or identity.count(",") < 2:
            raise BadReply(f"{self.link.name} answered 'OUTPIDEN' with {identity!r}, which is no identity.")
        if not re.search(self._models, identity):
            raise WrongInstrument(f"{identity!r} at {self.link.config.address} is not an HP {self._names}.")
        self.link.serial_poll()  # a link that has none must fail here, and not with the power on
        return identity

    def run(self, plan: NetworkPlan, stop: threading.Event, sweeps: int = 1) -> Generator[NetworkBlock, None, None]:
        self.check(plan)
        with self._restoring_correction() as calibrated, self._ending_off():
            self.identify()
            self._force_off()
            self._command("FORM2")  # big-endian 32-bit numbers
            calibrated += [name for name in _PARAMETERS if self._corrects(name)]
            cautions = [text for item in _HOUSEKEEPING.items() for text in self._keep_house(*item)]
            retuned = self._set_up(plan)
            cautions += self._set_power(plan.power, bool(calibrated))
            corrected = self._settle_correction(plan, calibrated)
            if corrected and retuned:
                cautions += [f"The {self.title} was set to another sweep, so it may be interpolating its calibration."]
            frequency = self._frequencies(plan)
            expected = plan.averages * self._number("SWET?")
            allowed = self.estimate(plan) + 4 * expected + self.link.config.timeout
            for index in range(sweeps):
                if stop.is_set():
                    return
                if not index:
                    self._command("SOUPON")
                s = np.empty((plan.points, 2, 2), complex)
                for name, (row, column) in _PARAMETERS.items():
                    if stop.is_set() or not self._sweep(name, plan.averages, expected, allowed, stop):
                        return
                    if self._switch("CORR?") != corrected:
                        raise InstrumentError(f"The {self.title}'s own correction was switched during the run.")
                    s[:, row, column] = self._trace(plan.points)
                lost = ~np.isfinite(s).all(axis=(1, 2))
                s[lost] = np.nan
                flags = np.where(lost, Flag.OVERFLOW.value, 0).astype(np.uint16)
                yield NetworkBlock(frequency.copy(), s, flags, corrected, tuple(cautions))

    def _keep_house(self, command: str, wanted: str) -> list[str]:
        """Send a command that the run can do without, and return a caution if the analyzer refuses it."""
        self.link.write(f"{command};")
        if error := self._next_error():
            return [f"The {self.title} reported {error} after {command!r}. Check at its front panel that {wanted}."]
        return []

    def _set_power(self, power: float, calibrated: bool) -> list[str]:
        """Set the power and return any cautions. A range that the user has fixed stays, if it reaches that power."""
        with contextlib.suppress(OutOfRange):
            self._set("POWE", power, "RF power", " dBm")
            return []
        cautions = self._keep_house("PWRRPAUTO", "the power range is automatic")
        self._set("POWE", power, "RF power", " dBm")
        if calibrated:
            cautions.append(
                f"The {self.title} needed another power range for {power:g} dBm. That moves its attenuator, so its "
                "calibration may no longer hold. Calibrate at this power."
            )
        return cautions

    def _set_up(self, plan: NetworkPlan) -> bool:
        """Send the plan's settings. Return whether the frequencies had to change."""
        kind = "LOGFREQ" if plan.spacing == "log" else "LINFREQ"
        axis = {"STAR": plan.start, "STOP": plan.stop, "POIN": plan.points}
        # Touching a sweep that is already right could switch its calibration off.
        retune = not self._switch(f"{kind}?") or any(abs(self._number(f"{n}?") - v) > 0.5 for n, v in axis.items())
        if retune:
            self._command("LINFREQ")
            self._set("STAR", plan.start, "start frequency", " Hz", 1.0)
            self._set("STOP", plan.stop, "stop frequency", " Hz", 1.0)
            self._set("POIN", plan.points, "number of points")
            self._command(kind)
        self._set("IFBW", plan.bandwidth, "IF bandwidth", " Hz")
        if plan.averages > 1:
            self._set("AVERFACT", plan.averages, "averaging factor")
        self._command("AVEROON" if plan.averages > 1 else "AVEROOFF")
        return retune

    def _set(self, name: str, value: float, what: str, unit: str = "", within: float = 0.05) -> None:
        """Send a setting and read it back. The analyzer takes the nearest value that it has, and reports no error."""
        self._command(f"{name} {value:.12g}")
        if abs((taken := self._number(f"{name}?")) - value) > within:
            raise OutOfRange(
                f"The {what} is {value:g}{unit}; the nearest that this {self.title} has is {taken:g}{unit}."
            )

    def _corrects(self, parameter: str) -> bool:
        self._command(parameter)
        return self._switch("CORR?")

    def _settle_correction(self, plan: NetworkPlan, calibrated: list[str]) -> bool:
        """Return whether the data will be corrected. Each parameter has a switch of its own."""
        if plan.correction == "off":
            for name in _PARAMETERS:
                if self._corrects(name):
                    self._command("CORROFF")
            return False
        now = [name for name in _PARAMETERS if self._corrects(name)]
        if len(now) < len(calibrated):
            raise InstrumentError(
                f"The {self.title}'s calibration does not hold for this sweep. Use the frequencies and points that it "
                "was made with, switch interpolation on at the front panel, or measure with the correction off."
            )
        if 0 < len(now) < len(_PARAMETERS):
            raise InstrumentError(
                f"The {self.title} corrects only {', '.join(now)}. Make a full two-port calibration, "
                "or measure with the correction off."
            )
        return bool(now)

    @contextlib.contextmanager
    def _restoring_correction(self) -> Iterator[list[str]]:
        """The parameters put in the list have their correction on again at the end, once the power is off."""
        calibrated: list[str] = []
        try:
            yield calibrated
        except OutputsUnconfirmed:
            calibrated.clear()
            raise
        finally:
            try:
                for name in calibrated:
                    if not self._corrects(name):
                        self._command("CORRON")
            except InstrumentError as error:
                self.link.note(f"the analyzer's correction may have been left off: {error}")

    def _frequencies(self, plan: NetworkPlan) -> NDArray[np.float64]:
        """Read the frequencies.

        The limit test's list is the one place where the analyzer states each point's frequency.
        """
        self.link.write("OUTPLIML;")
        lines = self.link.read_lines(plan.points)
        if all(re.fullmatch(",".join([_NUMBER] * 4), line) for line in lines):
            hertz = np.array([float(line.partition(",")[0]) for line in lines])
            ends = np.allclose(hertz[[0, -1]], (plan.start, plan.stop), rtol=1e-3)
            if hertz.size == plan.points and ends and (np.diff(hertz) >= 0).all():
                self._raise_errors("OUTPLIML")
                return hertz
        raise BadReply(f"{self.link.name} did not answer 'OUTPLIML' with the {plan.points} frequencies of the sweep.")

    def _sweep(self, parameter: str, averages: int, expected: float, allowed: float, stop: threading.Event) -> bool:
        """Make one sweep. Return False if it was stopped."""
        for command in (parameter, "CLES", "ESE 1", *["AVERREST"] * (averages > 1)):
            self._command(command)
        start = f"NUMG {averages}" if averages > 1 else "SING"
        self.link.write(f"OPC;{start};")
        over = _COMPLETE | _ERROR_QUEUED
        if not self.link.wait_until(lambda: bool(self.link.serial_poll() & over), allowed, "its sweep", stop, expected):
            return False
        if not self.link.serial_poll() & _COMPLETE:
            self.link.clear()
            self._raise_errors(start)
            raise InstrumentError(f"The {self.title} did not complete {start!r}.")
        self._raise_errors(start)
        return True

    def _trace(self, points: int) -> NDArray[np.complex128]:
        self.link.write("OUTPDATA;")
        data = self.link.read_block(terminated=False)
        if len(data) != 8 * points:
            raise BadReply(f"{self.link.name} answered 'OUTPDATA' with {len(data)} bytes, not {8 * points}.")
        self._raise_errors("OUTPDATA")
        return np.frombuffer(data, ">c8").astype(complex)

    def _force_off(self) -> None:
        self.link.clear()
        self.link.write("SOUPOFF;HOLD;")
        for _ in range(_ERROR_QUEUE + 1):
            if not self._next_error():
                break
        if self._switch("SOUP?"):
            raise InstrumentError(f"The {self.title} still has its RF power on.")

    def _command(self, command: str) -> None:
        self.link.write(f"{command};")
        self._raise_errors(command)

    def _raise_errors(self, command: str) -> None:
        if error := self._next_error():
            raise InstrumentError(f"The {self.title} reported {error} after {command!r}.")

    def _next_error(self) -> str:
        match = self._matched("OUTPERRO;", rf'({_NUMBER}),\s*"(.*)"')
        return f"error {float(match[1]):g}, “{match[2].strip()}”," if float(match[1]) else ""

    def _number(self, query: str) -> float:
        """Ask for a number. The exponent comes last, so a reply that has it is whole."""
        return float(self._matched(f"{query};", r"[-+]?\s*\d*\.\d+E[-+]\d\d")[0].replace(" ", ""))

    def _switch(self, query: str) -> bool:
        return bool(float(self._matched(f"{query};", _NUMBER)[0]))


class HP8720(HP8753):
    title = "HP 8720"
    _models = r"87(19|20|22)(D|ES)\b"
    _names = "8719, 8720 or 8722 of the D or ES series"
    limits = replace(HP8753.limits, frequency=(50e6, 40.05e9), power=(-75, 10))
    _usual_top = (20.05e9, "an 8722")


def _either(values: tuple[int, ...]) -> str:
    return f"{', '.join(map(str, values[:-1]))} or {values[-1]}"


HP8753_ENTRY = Model.of("hp8753", HP8753, "instruments.emulators.hp8753:HP8753Emulator", needs_gpib=True)
HP8720_ENTRY = Model.of("hp8720", HP8720, "instruments.emulators.hp8753:HP8720Emulator", needs_gpib=True)
