"""The mechanics that all emulated probers share, and the record of what would have harmed probes or wafer."""

import math
import re
import time
from collections.abc import Callable

from instruments.emulators.emulator import Emulator

HOME = (101_250.0, 98_400.0)
"""The home die, in micrometres from the stage's zero."""
CONTACT = 12_000.0
GAP = 300.0
TRAVEL = 160_000.0
"""From home, each way."""
COLDEST, HOTTEST = -60.0, 200.0

_XY_SPEED, _Z_SPEED = 50_000.0, 2_000.0
_KELVIN_PER_SECOND = 0.25
_SOAK_SECONDS = 30.0
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]?\d+)?")

Place = tuple[float, float, float]


class Refused(Exception):
    """A command that the prober answers with an error. `kind` is the key of the model's code for it."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.kind = kind


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise Refused("argument", f"Invalid parameter {text}")
    return float(text)


class ProberEmulator(Emulator):
    """Starts at separation on the home die, at 25 °C. It has no interlock: it obeys, and records `violations`.

    `biased` says whether any source is on. Each of `on_change` is called, with no arguments, once `position`,
    `in_contact` or `temperature` has changed; those three can be read from any thread without waiting.
    Without `thermal` there is no thermal chuck. `contact_set` and `chiller_works` can be changed at any time.
    """

    def __init__(self, time_scale: float = 0.0, seed: int = 0, *, thermal: bool = True) -> None:
        super().__init__(time_scale, seed)
        self.violations: list[str] = []
        self.biased: Callable[[], bool] = lambda: False
        self.on_change: list[Callable[[], None]] = []
        self.temperature = 25.0
        self.contact_set = True
        self.chiller_works = True
        self._thermal = thermal
        self._at: Place = (*HOME, CONTACT - GAP)
        self._travel: tuple[Place, Place, float, float] | None = None
        self._setpoint = 25.0
        self._clock = time.monotonic()
        self._soaked = _SOAK_SECONDS

    @property
    def position(self) -> tuple[float, float]:
        """The place under the probes, in metres from the home die. The chuck goes the other way."""
        x, y, _ = self._at
        return (HOME[0] - x) * 1e-6, (HOME[1] - y) * 1e-6

    @property
    def in_contact(self) -> bool:
        return self._at[2] >= CONTACT

    def _move_xy(self, x: float, y: float) -> None:
        if max(abs(x - HOME[0]), abs(y - HOME[1])) > TRAVEL:
            raise Refused("limit", "Position is outside the software fence")
        if (x, y) != self._at[:2]:
            self._watch("XY move", needs_separation=True)
            self._go((x, y, self._at[2]), _XY_SPEED)

    def _move_z(self, z: float) -> None:
        self._need_contact_height()
        if z != self._at[2]:
            self._watch("move to contact" if z > self._at[2] else "separation", needs_separation=False)
            self._go((*self._at[:2], z), _Z_SPEED)

    def _need_contact_height(self) -> None:
        if not self.contact_set:
            raise Refused("state", "Contact height is not set")

    def _go(self, target: Place, speed: float) -> None:
        now = time.monotonic()
        self._travel = (self._at, target, now, now + self.time_scale * math.dist(self._at, target) / speed)
        self._wait_until_idle()
        if self._at != target:
            raise Refused("stopped", "Movement was stopped")

    def _halt(self) -> None:
        self._travel = None

    def _heat(self, celsius: float) -> None:
        self._need_thermal()
        if not COLDEST <= celsius <= HOTTEST:
            raise Refused("argument", "Temperature is out of range")
        if celsius != self._setpoint:
            self._watch("temperature change", needs_separation=True)
            self._setpoint, self._soaked = celsius, 0.0
            self._advance()

    def _need_thermal(self) -> None:
        if not self._thermal:
            raise Refused("state", "No thermal chuck is installed")

    def _thermal_state(self) -> str:
        self._need_thermal()
        if self.temperature != self._setpoint:
            return "Heating" if self.temperature < self._setpoint else "Cooling"
        return "Controlling" if self._soaked >= _SOAK_SECONDS else "Soaking"

    def _watch(self, what: str, *, needs_separation: bool) -> None:
        if self.biased():
            self.violations.append(f"{what} under bias")
        if needs_separation and self._at[2] > CONTACT - GAP:
            self.violations.append(f"{what} in contact")
        if what == "move to contact" and self.temperature != self._setpoint:
            self.violations.append("contact during a temperature change")

    def _advance(self) -> None:
        now, before = time.monotonic(), (self._at, self.temperature)
        if self._travel:
            origin, target, start, end = self._travel
            if now >= end:
                self._at, self._travel = target, None
            else:
                x, y, z = (a + (b - a) * (now - start) / (end - start) for a, b in zip(origin, target, strict=True))
                self._at = (x, y, z)
        seconds = (now - self._clock) / self.time_scale if self.time_scale else math.inf
        self._clock, left = now, self._setpoint - self.temperature
        if left >= 0 or self.chiller_works:
            if (spare := seconds - abs(left) / _KELVIN_PER_SECOND) >= 0:
                self.temperature, self._soaked = self._setpoint, self._soaked + spare
            else:
                self.temperature += math.copysign(seconds * _KELVIN_PER_SECOND, left)
        if before != (self._at, self.temperature):
            for callback in self.on_change:
                callback()

    def _busy_until(self) -> float | None:
        return self._travel[3] if self._travel else None

    def _biased(self) -> bool:
        return False
