"""The Agilent/Keysight E4980A: the 4284A's commands with wider ranges, and a few settings of its own."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from instruments.emulators.hp4284a import HP4284AEmulator, Settings
from instruments.emulators.scpi.syntax import Command, ScpiError
from instruments.emulators.scpi.values import SWITCH, Number

# Milliseconds a reading at 20 Hz, 100 Hz, 1 kHz, 10 kHz, 100 kHz and 1 MHz.
_DECADES = (1.3, 2, 3, 4, 5, 6)
_MILLISECONDS = {
    "SHOR": (330, 100, 20, 7.7, 5.7, 5.6),
    "MED": (380, 180, 110, 92, 89, 88),
    "LONG": (480, 300, 240, 230, 220, 220),
}


class _FourDigits(Number):
    def parse(self, token: str) -> float:
        value = super().parse(token)
        return round(value, 3 - math.floor(math.log10(value)))


@dataclass
class E4980ASettings(Settings):
    """`delay` comes before each point of a list, and `trigger_delay` once after the trigger."""

    FREQUENCY: ClassVar[Number] = _FourDigits(20.0, 2e6, "HZ")
    LIST_POINTS = 201
    AVERAGES = 256
    DELAY = 999.0
    SPOTS = 201
    LEAST_LEVEL = 0.0

    trigger_delay: float = 0.0
    auto_polarity: bool = False
    dc_source: bool = False

    @property
    def integration(self) -> float:
        each = np.interp(math.log10(self.frequency), _DECADES, _MILLISECONDS[self.aperture])
        return float(each) / 1e3 * self.averages

    @property
    def seconds(self) -> float:
        return self.delay + self.integration


class E4980AEmulator(HP4284AEmulator):
    _IDENTITY = "Keysight Technologies,E4980A,0,VIRTUAL.A.02.20"
    _SETTINGS = E4980ASettings
    _settings: E4980ASettings

    def _declare_model(self) -> None:
        def settings() -> E4980ASettings:
            return self._settings

        def set_extra(name: str, on: bool) -> None:
            if not self._option_001:
                raise ScpiError(-241, "option 001 is not installed")
            setattr(self._settings, name, on)

        self._option_006 = True  # Long cables need no option.
        self.query("*OPT?", lambda: "001" if self._option_001 else "0")
        self.setting("TRIGger:TDEL", Number(0.0, 999.0, "S", 1e-4), settings, "trigger_delay")
        self.setting("OUTPut:HPOWer", SWITCH, settings, "high_power", lambda _: None)  # Accepted, with no effect.
        for pattern, name in (("BIAS:POLarity:AUTO", "auto_polarity"), ("SOURce:DCSource:STATe", "dc_source")):
            self.setting(pattern, SWITCH, settings, name, partial(set_extra, name))

    def _reset(self) -> None:
        super()._reset()
        self._settings.high_power = self._option_001

    def _permit(self, command: Command) -> None:
        if command.query and command.path[0] in ("VOLT", "VOLTAGE") and self._settings.level_by != "voltage":
            raise ScpiError(-230, "the signal is set as a current")

    def _biased(self) -> bool:
        return self._settings.bias_on or self._settings.dc_source

    def _trigger_delay(self) -> float:
        return self._settings.trigger_delay

    def _sense(self, point: Settings) -> tuple[complex, int]:
        """Automatic polarity finds the direction in which the device conducts, and turns the bias round if need be."""
        if self._settings.auto_polarity:
            forward, backward = (abs(self.cables.device_bias(self._load, volts)) for volts in (1.0, -1.0))
            if backward < forward - 1e-3:
                point = replace(point, bias_voltage=-point.bias_voltage, bias_current=-point.bias_current)
        return super()._sense(point)
