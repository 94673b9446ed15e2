"""Calibration kits: what is known about the standards, and the kits that the user has saved.

The offsets follow Keysight, “Specifying Calibration Standards and Kits for Keysight Vector Network Analyzers”.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from workbench.data import Array, UserError
from workbench.data.errors import SettingError
from workbench.data.named import NamedTables
from workbench.data.settings import Settings, setting
from workbench.rf.network import Z0
from workbench.rf.twoport import matrix

_TERMS = "A kit's data sheet gives them in units of {}. Type them with these powers of ten, such as {}."
_DELAY, _LOSS = "One way, from the reference plane to the standard.", "Of the offset at 1 GHz, such as 2.2e9."
# The label, the unit, the help and the limits of each setting that a port has of its own.
_OWN: dict[str, tuple[str, str, str, float | None, float | None]] = {
    "open_c": ("Open capacitance", "F", "C0. It is negative for probes in the air.", -1e-11, 1e-11),
    "short_l": ("Short inductance", "H", "L0.", -1e-8, 1e-8),
    "load_r": ("Load resistance", "Ω", "Best measured at DC.", 1, 1000),
    "load_l": ("Load inductance", "H", "LRRM uses it only if it cannot find it.", -1e-8, 1e-8),
    "open_terms": ("Open C1; C2; C3", "", _TERMS.format("1e-27, 1e-36 and 1e-45", "-310e-27; 23e-36"), None, None),
    "open_delay": ("Open delay", "s", _DELAY, 0, 1e-8),
    "open_loss": ("Open loss (Ω/s)", "", _LOSS, 0, 1e12),
    "short_terms": ("Short L1; L2; L3", "", _TERMS.format("1e-24, 1e-33 and 1e-42", "-108e-24; 2e-33"), None, None),
    "short_delay": ("Short delay", "s", _DELAY, 0, 1e-8),
    "short_loss": ("Short loss (Ω/s)", "", _LOSS, 0, 1e12),
}
PORT_KEYS = (*_OWN, *(f"port2_{key}" for key in _OWN))
_LARGEST_TERMS = {"open": (1e-22, 1e-31, 1e-40), "short": (1e-19, 1e-28, 1e-37)}


def _first(key: str, default: float | None = 0.0, group: str = "") -> Any:
    label, unit, help, low, high = _OWN[key]
    return setting(default, label, unit, help=help, ge=low, le=high, group=group)


def _finer(key: str, default: float | None = 0.0) -> Any:
    return _first(key, default, "Polynomials and offsets")


def _second(key: str) -> Any:
    return _first(key, None, "Port 2, where it differs")


class Kit(Settings):
    """What is known about the standards. The defaults describe ideal ones."""

    open_c: float = _first("open_c")
    short_l: float = _first("short_l")
    load_r: float = _first("load_r", 50.0)
    load_l: float = _first("load_l")
    thru_delay: float = setting(0.0, "Thru delay", "s", help="One way, of a lossless 50 Ω line.", ge=0, le=1e-7)
    thru_length: float = setting(
        0.0, "Thru length", "m", help="0 if the line lengths count from it.", ge=0, le=10, largest=0.3
    )
    lengths: tuple[float, ...] | None = setting(
        None, "Line lengths", "m", help="One per line, such as 450u; 900u.", largest=0.3
    )
    reflect: Literal["short", "open"] = setting("short", "The reflect is a", help="Its phase must be right within 90°.")
    reflect_offset: float = setting(
        0.0, "Reflect offset", "m", help="From the thru's centre; negative towards the probe.", ge=-1, le=1, largest=0.3
    )
    permittivity: float | None = setting(
        None, "Permittivity guess", help="Needed only if every line exceeds 180° at the lowest frequency.", gt=0, le=1e4
    )
    line_z0: float = setting(
        50.0, "Line impedance", "Ω", help="TRL refers to the lines; results are converted to 50 Ω.", ge=1, le=1000
    )
    second_tier: bool = setting(
        False, "Second tier", help="Standards and devices are all measured with the analyzer's own correction on."
    )
    open_terms: tuple[float, ...] | None = _finer("open_terms", None)
    open_delay: float = _finer("open_delay")
    open_loss: float = _finer("open_loss")
    short_terms: tuple[float, ...] | None = _finer("short_terms", None)
    short_delay: float = _finer("short_delay")
    short_loss: float = _finer("short_loss")
    port2_open_c: float | None = _second("open_c")
    port2_short_l: float | None = _second("short_l")
    port2_load_r: float | None = _second("load_r")
    port2_load_l: float | None = _second("load_l")
    port2_open_terms: tuple[float, ...] | None = _second("open_terms")
    port2_open_delay: float | None = _second("open_delay")
    port2_open_loss: float | None = _second("open_loss")
    port2_short_terms: tuple[float, ...] | None = _second("short_terms")
    port2_short_delay: float | None = _second("short_delay")
    port2_short_loss: float | None = _second("short_loss")

    def model_post_init(self, _: object) -> None:
        for key in (key for key in PORT_KEYS if key.endswith("_terms")):
            largest, terms = _LARGEST_TERMS[key.split("_")[-2]], getattr(self, key) or ()
            if len(terms) > 3 or any(abs(term) > most for term, most in zip(terms, largest, strict=False)):
                raise SettingError(key, f"takes up to three numbers. {_OWN[key.removeprefix('port2_')][2]}")

    def ideal(self, structure: str, freq: Array) -> Array:
        """Return the S-parameters that the definitions give an open, short, load, reflect or thru."""
        zero = np.zeros(len(freq))
        if structure == "thru":
            return matrix(zero, through := np.exp(-2j * np.pi * freq * self.thru_delay), through, zero)
        if structure == "reflect":
            return matrix(gamma := zero + (1 if self.reflect == "open" else -1), zero, zero, gamma)
        first = {key: getattr(self, key) for key in _OWN}
        second = {key: own for key in _OWN if (own := getattr(self, f"port2_{key}")) is not None}
        return matrix(_reflection(structure, first, freq), zero, zero, _reflection(structure, first | second, freq))

    @property
    def extra_lengths(self) -> list[float]:
        """By how much each line is longer than the thru."""
        return [length - self.thru_length for length in self.lengths or ()]


def _reflection(structure: str, port: Mapping[str, Any], freq: Array) -> Array:
    """Return the reflection of an open, a short or a load at one port, through its offset."""
    jw = 2j * np.pi * freq
    if structure == "load":
        return np.asarray(((z := port["load_r"] + jw * port["load_l"]) - Z0) / (z + Z0))
    terms = (port["open_c" if structure == "open" else "short_l"], *(port[f"{structure}_terms"] or ()))
    reactive = jw * np.polynomial.polynomial.polyval(freq, terms)
    volts, amps = (1.0, reactive) if structure == "open" else (reactive, 1.0)
    # The offset is a 50 Ω line whose loss grows with the root of the frequency, as the skin effect makes it.
    delay, ohms = port[f"{structure}_delay"], port[f"{structure}_loss"] * np.sqrt(freq / 1e9)
    line, length = Z0 + (1 - 1j) * ohms / (4 * np.pi * freq), jw * delay + (1 + 1j) * ohms * delay / (2 * Z0)
    cosh, sinh = np.cosh(length), np.sinh(length)
    volts, amps = volts * cosh + amps * line * sinh, volts * sinh / line + amps * cosh
    return np.asarray((volts - Z0 * amps) / (volts + Z0 * amps))


def _stated(table: object) -> dict[str, Any]:
    """Return the settings of a kit that differ from an ideal one's, checked."""
    if not isinstance(table, Mapping):
        raise UserError("it takes lines such as open_c = -9e-15.")
    ideal = Kit().dump()
    return {key: value for key, value in Kit.parse(table).dump().items() if value != ideal[key]}


KITS = NamedTables("kits.toml", "kit", _stated)
