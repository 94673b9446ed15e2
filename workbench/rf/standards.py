"""The standards of a calibration: which ones each method needs, and their checked readings."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.rf.kits import PORT_KEYS
from workbench.rf.kits import Kit as Kit
from workbench.rf.network import is_two_port
from workbench.rf.twoport import entries, inverse, matrix

SWITCH, SWITCH_FORWARD, SWITCH_REVERSE, CHECK = "switch-terms", "switch-forward", "switch-reverse", "check"
_SWITCHES = (SWITCH, SWITCH_FORWARD, SWITCH_REVERSE)


@dataclass(frozen=True)
class Standard:
    """One standard to measure. `role` is its key among the others, and `length` how much a line exceeds the thru."""

    role: str
    structure: str
    title: str
    length: float | None = None


@dataclass(frozen=True)
class Method:
    """A calibration method. `keys` names the settings of the Kit that it uses."""

    name: str
    title: str
    summary: str
    structures: tuple[str, ...]
    keys: tuple[str, ...]
    switch_terms: bool = True

    @property
    def has_lines(self) -> bool:
        return "line" in self.structures

    def settings_from(self, kit: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of a saved kit's settings that this method uses."""
        unlike = [key for key in ("load_r", "load_l") if kit.get(f"port2_{key}", kit.get(key)) != kit.get(key)]
        if unlike and unlike[0] in self.keys and f"port2_{unlike[0]}" not in self.keys:
            raise UserError(f"The kit has another load at each port, and {self.title} takes them as alike. Use SOLT.")
        return {key: value for key, value in kit.items() if key in self.keys}

    def standards(self, kit: Kit) -> list[Standard]:
        """Return the standards to measure. Lines have the roles line1, line2 and so on, or just line in TRL."""
        found = [Standard(each, each, each.capitalize()) for each in self.structures if each != "line"]
        if not self.has_lines:
            return found
        lengths = kit.lengths or ()
        if any(not 0 < extra <= 10 for extra in kit.extra_lengths):
            raise SettingError("lengths", "each line must be longer than the thru, and at most 10 m: write 450u for µm")
        if self.name == "trl":
            if len(lengths) > 1:
                raise SettingError("lengths", "TRL takes one line; multiline TRL takes several")
            return [*found, Standard("line", "line", "Line", next(iter(kit.extra_lengths), None))]
        if not 2 <= len(lengths) <= 20:
            raise SettingError("lengths", "give the lengths of 2 to 20 lines, such as 450u; 900u; 1800u")
        if max(lengths) > 500 * min(lengths):
            raise SettingError("lengths", "one line is over 500 times another. 2m is two metres: write 2mm")
        return found + [
            Standard(f"line{n}", "line", f"Line {n} ({format_quantity(length, 'm')})", length - kit.thru_length)
            for n, length in enumerate(lengths, 1)
        ]


_LINES = ("thru_length", "lengths", "reflect", "reflect_offset", "permittivity", "line_z0", "second_tier")
METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Method(
            "solt",
            "SOLT",
            "Short, open, load and thru, all known. Works at any frequency, and is as good as their definitions.",
            ("short", "open", "load", "thru"),
            (*PORT_KEYS, "thru_delay", "second_tier"),
            switch_terms=False,
        ),
        Method(
            "lrm",
            "LRM",
            "A known thru and load, and a reflect that need only be the same at both ports.",
            ("thru", "reflect", "load"),
            ("thru_delay", "reflect", "load_r", "load_l", "second_tier"),
        ),
        Method(
            "lrrm",
            "LRRM",
            "A known thru, an unknown short and open, and a load whose inductance is found. The usual choice on wafer.",
            ("thru", "short", "open", "load"),
            ("thru_delay", "load_r", "load_l", "second_tier"),
        ),
        Method(
            "trl",
            "TRL",
            "Thru, reflect and one line. Needs no load, but holds only where the line adds 20° to 160°.",
            ("thru", "reflect", "line"),
            _LINES,
        ),
        Method(
            "multiline-trl",
            "Multiline TRL",
            "Thru, reflect and several lines. The most accurate over a wide band; also measures the lines.",
            ("thru", "reflect", "line"),
            _LINES,
        ),
    )
}


def method_named(name: str) -> Method:
    if name.lower() not in METHODS:
        raise UserError(f"There is no calibration method “{name}”. The methods are {', '.join(METHODS)}.")
    return METHODS[name.lower()]


# The measured standards


@dataclass(frozen=True, eq=False)
class Readings:
    """The measured standards on one frequency axis. `raw` holds S by role, and `switch_terms` forward and reverse."""

    freq: Array
    standards: tuple[Standard, ...]
    raw: Mapping[str, Array]
    switch_terms: tuple[Array, Array] | None

    @property
    def lines(self) -> list[Standard]:
        return [standard for standard in self.standards if standard.structure == "line"]

    def unswitched(self, role: str) -> Array:
        """Return a reading as it would be if the idle port were matched."""
        if self.switch_terms is None:
            return self.raw[role]
        _, m12, m21, _ = entries(self.raw[role])
        one, (forward, reverse) = np.ones(len(self.freq)), self.switch_terms
        return np.asarray(self.raw[role] @ inverse(matrix(one, m12 * reverse, m21 * forward, one)))


def readings(method: Method, kit: Kit, measured: Mapping[str, Dataset]) -> Readings:
    """Check the measured standards, each by itself and against each other, and reduce them to arrays."""
    standards = method.standards(kit)
    structures = {standard.role: standard.structure for standard in standards}
    if missing := [role for role in structures if role not in measured]:
        raise UserError(f"{method.title} also needs the {', '.join(map(_words, missing))}.")
    optional = (CHECK, *(_SWITCHES if method.switch_terms else ()))
    if extra := [role for role in measured if role not in structures and role not in optional]:
        raise UserError(f"{method.title} does not use the {', '.join(map(_words, extra))}.")
    for role, data in measured.items():
        _check_standard(role, data, kit, structures.get(role, SWITCH if role == SWITCH else ""))
    freq = measured["thru"]["freq"]
    for role, data in measured.items():
        if len(data) != len(freq) or not np.allclose(data["freq"], freq, rtol=1e-6, atol=0):
            raise UserError(
                f"The {_words(role)} has other frequencies ({_sweep(data['freq'])}) than the thru ({_sweep(freq)}). "
                "Measure all standards with one sweep."
            )
    raw = {role: measured[role]["s"] for role in (*structures, CHECK) if role in measured}
    for one, other in itertools.combinations(raw, 2):
        if np.array_equal(raw[one], raw[other]):
            raise UserError(f"The {_words(one)} and the {_words(other)} are the same measurement.")
    _check_transmission(structures, raw)
    if method.name == "trl" and not kit.lengths and measured["line"].meta.get("STRUCTURE") == "line":
        standards[-1] = replace(standards[-1], length=measured["line"].meta.get("L"))
    return Readings(freq, tuple(standards), raw, _switch_terms(measured))


def correction_state(data: Dataset) -> str | None:
    """Return "on" or "off" for the analyzer's own correction, or None if the data do not say."""
    if (stated := str(data.meta.get("VNA_CORRECTION")).lower()) in ("on", "off"):
        return stated
    wincal = re.search(r"\((RAW|CORRECTED)_DATA\)", str(data.meta.get("MEASNAME")))
    return None if wincal is None else "off" if wincal[1] == "RAW" else "on"


def require_raw_two_port(data: Dataset, name: str) -> None:
    """Raise UserError unless the data hold two-port S-parameters that this program has not yet corrected."""
    if not is_two_port(data):
        raise UserError(f"{name} does not hold two-port S-parameters.")
    if data.meta.get("CALIBRATED") or data.meta.get("DEEMBEDDED"):
        raise UserError(f"{name} has been calibrated or de-embedded already. A calibration takes raw data.")


def _check_standard(role: str, data: Dataset, kit: Kit, structure: str = "") -> None:
    """Raise UserError for what can be seen to be wrong with one measurement by itself."""
    name = f"The {_words(role)}{f' ({data.name})' if data.name else ''}"
    if role not in (SWITCH_FORWARD, SWITCH_REVERSE):
        require_raw_two_port(data, name)
    elif "s" not in data or "freq" not in data or data["s"].shape[1:] != (1, 1):
        raise UserError(f"{name} must be a one-port file.")
    if not len(data) or len(data.curves()) > 1 or data["freq"][0] <= 0 or (np.diff(data["freq"]) <= 0).any():
        raise UserError(f"{name} must be one sweep of rising frequencies above 0 Hz.")
    if bad := np.count_nonzero(~(data.good & np.isfinite(data["s"]).all(axis=(1, 2)))):
        raise UserError(f"{name} has {bad} missing or flagged point(s). Measure it again.")
    if role not in _SWITCHES and correction_state(data) == ("off" if kit.second_tier else "on"):
        remedy = "A second tier needs it on." if kit.second_tier else "Measure it raw, or turn on “Second tier”."
        raise UserError(f"{name} was measured with the analyzer's correction {correction_state(data)}. {remedy}")
    stated = data.meta.get("STRUCTURE")
    fitting = {structure, "reflect", kit.reflect} if structure in ("reflect", kit.reflect) else {structure}
    if structure and stated and stated not in fitting | ({"line"} if structure == "thru" else set()):
        raise UserError(f"{name} was measured as “{stated}”, not as “{structure}”.")
    if role == SWITCH and np.abs(data["s"][:, [0, 1], [0, 1]]).max() > 1e-6 and np.abs(data["s"][:, 1, 0]).max() > 0.9:
        raise UserError(f"{name} must hold the forward term as S21 and the reverse one as S12, both well below 1.")


def _check_transmission(structures: Mapping[str, str], raw: Mapping[str, Array]) -> None:
    """Raise UserError if a thru or a line passes no signal, or if another standard does."""
    passed = {role: float(np.median(np.abs(raw[role][:, 1, 0] * raw[role][:, 0, 1]))) ** 0.5 for role in structures}
    most = max(passed.values())
    for role, structure in sorted(structures.items(), key=lambda item: item[0] != "thru"):
        if structure in ("thru", "line") and passed[role] <= most * (0.3 if structure == "thru" else 0.03):
            raise UserError(f"The {_words(role)} passes almost no signal. Is it the right one, with both probes down?")
        if structure not in ("thru", "line") and passed[role] > 0.5 * most:
            raise UserError(f"The {_words(role)} passes signal from port to port, as a thru does. Is it the right one?")


def _switch_terms(measured: Mapping[str, Dataset]) -> tuple[Array, Array] | None:
    given = [role for role in _SWITCHES if role in measured]
    if given == [SWITCH]:
        return measured[SWITCH]["s"][:, 1, 0], measured[SWITCH]["s"][:, 0, 1]
    if given == [SWITCH_FORWARD, SWITCH_REVERSE]:
        return measured[SWITCH_FORWARD]["s"][:, 0, 0], measured[SWITCH_REVERSE]["s"][:, 0, 0]
    if given:
        raise UserError("Give the switch terms as one two-port file, or as a forward and a reverse one-port file.")
    return None


def joined_switch_terms(forward: Dataset, reverse: Dataset) -> Dataset:
    """Join two one-port measurements into the two-port that holds both switch terms."""
    _check_standard(SWITCH_FORWARD, forward, Kit())
    _check_standard(SWITCH_REVERSE, reverse, Kit())
    if not np.array_equal(forward["freq"], reverse["freq"]) or np.array_equal(forward["s"], reverse["s"]):
        raise UserError("The forward and the reverse switch term must be two measurements at the same frequencies.")
    zero = np.zeros(len(forward))
    s = matrix(zero, reverse["s"][:, 0, 0], forward["s"][:, 0, 0], zero)
    return forward.with_columns({"s": s}).replace(name=f"{forward.name} and {reverse.name}")


def _words(role: str) -> str:
    named = {SWITCH: "switch-term measurement", CHECK: "check device"}
    named |= {SWITCH_FORWARD: "forward switch term", SWITCH_REVERSE: "reverse switch term"}
    return named.get(role, re.sub(r"(?<=line)(?=\d)", " ", role))


def _sweep(freq: Array) -> str:
    return f"{len(freq)} points, {format_quantity(freq[0], 'Hz')} to {format_quantity(freq[-1], 'Hz')}"
