"""The HP 8753E and 8720D, as their programming guides describe them.

One channel with a two-port test set. It starts with a full two-port calibration, interpolated, over its whole range.
"""

import re
import time
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from instruments.emulators.emulator import CommandRefused, Emulator
from instruments.emulators.loads import ComplexArray, RfLoad
from instruments.emulators.vna import Stimulus, measure

_PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
_POINTS = (3, 11, 21, 26, 51, 101, 201, 401, 801, 1601)
_BANDWIDTHS = (10, 30, 100, 300, 1000, 3000, 3700)
_UNITS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DB": 1.0}
_SWITCHES = {"SOUP": True, "AVERO": False, "DUAC": False, "EXTT": False, "SLOPO": False, "CORI": True}
_CHOICES = {
    "parameter": tuple(_PARAMETERS),
    "form": ("FORM4", "FORM2", "FORM3", "FORM5"),
    "range": ("PWRRPAUTO", "PWRRPMAN"),
    "trigger": ("CONT", "HOLD"),
}
_BINARY = {"FORM2": ">c8", "FORM3": ">c16", "FORM5": "<c8"}
_VALUE = re.compile(
    r"(STAR|STOP|POIN|IFBW|POWE|AVERFACT|NUMG|ESE|ESNB)([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)([A-Z]*)"
)
_SYNTAX = (33, "SYNTAX ERROR")
_COMPLETE, _QUERY_ERROR, _EXECUTION_ERROR, _SYNTAX_ERROR = 1, 4, 16, 32


_MODELS = {"8753E": ((30e3, 6e9), (-85.0, 10.0)), "8720D": ((50e6, 20.05e9), (-70.0, 5.0))}  # hertz, dBm


def _field(value: float) -> str:
    return f"{value:24.15E}"


class HP8753Emulator(Emulator):
    """`calibrated` are the parameters that its calibration covers."""

    def __init__(
        self, load: RfLoad | None = None, time_scale: float = 0.0, seed: int = 0, model: str = "8753E"
    ) -> None:
        super().__init__(time_scale, seed)
        self.load = load
        self.calibrated = set(_PARAMETERS)
        self._name, (self._hertz, self._dbm) = model, _MODELS[model]
        self._calibration = Stimulus(*self._hertz)
        self._preset()
        self._correcting = True
        self._switches["SOUP"] = False

    def _preset(self) -> None:
        self._axis = Stimulus(*self._hertz)
        self._values = {"IFBW": 3000.0, "POWE": 0.0, "AVERFACT": 16.0, "ESE": 0.0, "ESNB": 0.0}
        self._switches = dict(_SWITCHES)
        self._chosen = {group: choices[0] for group, choices in _CHOICES.items()}
        self._errors: deque[tuple[int, str]] = deque(maxlen=20)
        self._events = self._events_b = 0
        self._correcting = self._holding_off = self._announce = False
        self._armed = ""
        self._groups = 1
        self._end: float | None = None
        self._trace: ComplexArray = np.zeros(self._axis.points, complex)

    def device_clear(self) -> None:
        """Ends the hold-off and clears a syntax error. A sweep goes on."""
        with self._lock:
            self._holding_off, self._armed = False, ""
            self._events &= ~_SYNTAX_ERROR
            super().device_clear()

    def _obey(self, message: str) -> bytes | None:
        reply = None
        for command in filter(None, map(str.strip, message.split(";"))):
            if self._holding_off:
                self._wait_until_idle()
            admitted, code = self._admit(command), command.upper().replace(" ", "")
            if not admitted:
                self._report(*_SYNTAX)
                if not (code.endswith("?") or code.startswith("OUTP")):
                    continue
            if code in ("OPC", "OPC?"):
                self._armed = code
                continue
            armed, self._armed = self._armed, ""
            try:
                answer = self._carry_out(code)
            except CommandRefused as refusal:
                self._report(refusal.code, refusal.text)
                continue
            if armed == "OPC?":
                self._wait_until_idle()
                answer = "1"
            elif armed:
                self._announce = True
                self._advance()
            reply = reply if answer is None else answer  # the output queue holds one reply
        # Binary data end with EOI alone.
        self.terminator = b"" if isinstance(reply, bytes) else b"\n"
        return reply.encode() if isinstance(reply, str) else reply

    def _carry_out(self, code: str) -> str | bytes | None:
        if code.endswith("?") or code.startswith("OUTP"):
            return self._answer(code)
        if (match := _VALUE.fullmatch(code)) and match[3] in _UNITS:
            self._enter(match[1], float(match[2]) * _UNITS[match[3]])
        elif (match := re.fullmatch(r"([A-Z]+?)(ON|OFF)", code)) and match[1] in _SWITCHES:
            self._switches[match[1]] = match[2] == "ON"
        elif group := next((group for group, choices in _CHOICES.items() if code in choices), ""):
            self._chosen[group] = code
            if group == "trigger":
                self._end, self._announce = None, False
        else:
            self._act(code)
        return None

    def _act(self, code: str) -> None:
        match code:
            case "SING":
                self._start(1)
            case "LINFREQ" | "LOGFREQ":
                self._retune(replace(self._axis, spacing=code[:3]))
            case "CORRON":
                if self._chosen["parameter"] not in self.calibrated:
                    raise CommandRefused(63, "CALIBRATION REQUIRED")
                if not self._switches["CORI"]:
                    self._axis = self._calibration
                self._correcting = True
            case "CORROFF":
                self._correcting = False
            case "CLES":
                self._events &= _SYNTAX_ERROR
                self._events_b = 0
                self._values |= {"ESE": 0.0, "ESNB": 0.0}
            case "PRES":
                self._preset()
            case "AVERREST" | "PORTPCPLD" | "CHAN1":
                pass
            case _:
                raise CommandRefused(*_SYNTAX)

    def _enter(self, name: str, value: float) -> None:
        """Take a setting. A value that the analyzer lacks becomes the nearest that it has, with no error."""
        now = self._axis
        if name in ("STAR", "STOP"):
            hertz = float(np.round(np.clip(value, *self._hertz)))
            ends = (hertz, max(hertz, now.stop)) if name == "STAR" else (min(hertz, now.start), hertz)
            self._retune(Stimulus(*ends, now.points, now.spacing))
        elif name == "POIN":
            self._retune(replace(now, points=min(_POINTS, key=lambda points: abs(points - value))))
        elif name == "IFBW":
            self._values[name] = min(_BANDWIDTHS, key=lambda hertz: abs(hertz - value))
        elif name == "POWE":
            level = self._values[name]
            limits = (level - 10, level + 10) if self._chosen["range"] == "PWRRPMAN" else self._dbm
            self._values[name] = round(float(np.clip(np.clip(value, *limits), *self._dbm)), 2)
        elif name == "NUMG":
            self._start(int(np.clip(value, 1, 999)))
        else:
            self._values[name] = int(np.clip(value, 0, 999 if name == "AVERFACT" else 255))

    def _retune(self, axis: Stimulus) -> None:
        if axis.spacing == "LOG" and axis.stop < 4 * axis.start:
            axis = replace(axis, spacing="LIN")
            self._report(150, "LOG SWEEP REQUIRES 2 OCTAVE MINIMUM SPAN")
        if axis != self._axis:
            self._axis, self._trace = axis, np.zeros(axis.points, complex)
            self._correcting &= self._switches["CORI"]

    def _answer(self, code: str) -> str | bytes:
        name, now = code.removesuffix("?"), self._axis
        numbers = self._values | {"STAR": now.start, "STOP": now.stop, "POIN": now.points, "SWET": self._sweep_time()}
        states = self._switches | {
            "CORR": self._corrected(),
            "LINFREQ": False,
            "LOGFREQ": False,
            f"{now.spacing}FREQ": True,
        }
        states |= {choice: choice == self._chosen[group] for group, each in _CHOICES.items() for choice in each}
        if name in numbers:
            return _field(numbers[name])
        if name in states:
            return str(int(states[name]))
        match code:
            case "OUTPIDEN" | "IDN?" | "*IDN?":
                return f"HEWLETT PACKARD,{self._name},VIRTUAL,7.74"
            case "OUTPERRO":
                number, text = self._errors.popleft() if self._errors else (0, "NO ERRORS")
                return f'{_field(number)},"{text}"'
            case "ESR?":
                events, self._events = self._events, self._events & _SYNTAX_ERROR
                return _field(events)
            case "ESB?":
                events, self._events_b = self._events_b, 0
                return _field(events)
            case "OUTPLIML":  # the stimulus, -1 for "no test", and the two limits
                return "\n".join(",".join(map(_field, (hertz, -1, 0, 0))) for hertz in now.frequencies())
            case "OUTPDATA":
                return self._array()
        raise CommandRefused(*_SYNTAX)

    def _array(self) -> str | bytes:
        """Return the last sweep's data, whichever parameter has been chosen since."""
        if self._chosen["trigger"] == "CONT":
            self._measure()
        if (form := self._chosen["form"]) not in _BINARY:
            return "\n".join(f"{_field(value.real)},{_field(value.imag)}" for value in self._trace)
        data = self._trace.astype(_BINARY[form]).tobytes()
        return b"#A" + len(data).to_bytes(2, "little" if form == "FORM5" else "big") + data

    def _corrected(self) -> bool:
        return self._correcting and self._chosen["parameter"] in self.calibrated

    def _sweep_time(self) -> float:
        return self._axis.points * (1 / self._values["IFBW"] + 2e-4)

    def _start(self, groups: int) -> None:
        self._chosen["trigger"], self._groups, self._holding_off = "HOLD", groups, True
        seconds = groups * (1 + self._corrected()) * (self._sweep_time() + 0.03)
        end = self._begin_measuring(seconds) + self.time_scale * seconds
        self._end = float("inf") if self._switches["EXTT"] else end

    def _measure(self) -> None:
        averaged = min(self._groups, max(int(self._values["AVERFACT"]), 1)) if self._switches["AVERO"] else 1
        row, column = _PARAMETERS[self._chosen["parameter"]]
        stimulus = replace(self._axis, power=self._values["POWE"], bandwidth=self._values["IFBW"])
        s = measure(self.load, stimulus, self._rng, self._corrected(), averaged, powered=self._switches["SOUP"])
        self._trace = s[:, row, column]

    def _advance(self) -> None:
        if self._end is not None and time.monotonic() >= self._end:
            self._end, self._holding_off = None, False
            self._events_b |= 1
            self._measure()
        if self._announce and self._end is None:
            self._announce = False
            self._events |= _COMPLETE

    def _report(self, number: int, text: str) -> None:
        self._errors.append((number, text))
        self._events |= _SYNTAX_ERROR if (number, text) == _SYNTAX else _EXECUTION_ERROR

    def _busy_until(self) -> float | None:
        return self._end

    def _biased(self) -> bool:
        return self._switches["SOUP"]

    def _status_byte(self) -> int:
        return (
            4 * bool(self._events_b & int(self._values["ESNB"]))
            + 8 * bool(self._errors)
            + 16 * bool(self._unread)
            + 32 * bool(self._events & int(self._values["ESE"]))
        )

    def _nothing_to_say(self) -> None:
        self._errors.append((31, "ADDRESSED TO TALK WITH NOTHING TO SAY"))
        self._events |= _QUERY_ERROR


HP8720Emulator = partial(HP8753Emulator, model="8720D")
