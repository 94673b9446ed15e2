"""Agilent/Keysight E4980A precision LCR meter, which obeys the commands of the 4284A."""

from __future__ import annotations

import numpy as np

from instruments.catalog import Model
from instruments.lcr.hp4284a import HP4284A
from instruments.lcr.limits import Limits

_TIMED_AT = (20.0, 100.0, 1e3, 1e4, 1e5)
_READING_SECONDS = {
    "short": (0.33, 0.1, 0.02, 0.0077, 0.0057),
    "medium": (0.38, 0.18, 0.11, 0.092, 0.089),
    "long": (0.48, 0.3, 0.24, 0.23, 0.22),
}


def _nearest_frequency(frequency: float) -> float:
    return float(f"{frequency:.4g}")


def _reading_seconds(integration: str, frequency: float) -> float:
    return float(np.interp(np.log(frequency), np.log(_TIMED_AT), _READING_SECONDS[integration]))


class E4980A(HP4284A):
    title = "Agilent/Keysight E4980A"
    models = r"E4980AL?"
    limits = Limits(
        top_frequency=2e6,
        list_points=201,
        averages=256,
        delay=999.0,
        spots=201,
        nearest_frequency=_nearest_frequency,
        reading_seconds=_reading_seconds,
    )
    _off_commands = (*HP4284A._off_commands, ":SOUR:DCS:STAT OFF")

    def _set_up_model(self, options: list[str], wide: bool) -> bool:
        """Option 001 has no switch here. Its automatic polarity would choose the sign of the bias by itself."""
        self._command(":TRIG:TDEL 0")
        if "001" in options:
            self._command(":BIAS:POL:AUTO OFF")
        return "001" in options


E4980A_ENTRY = Model.of("e4980a", E4980A, "instruments.emulators.e4980a:E4980AEmulator")
