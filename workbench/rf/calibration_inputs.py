"""The measured standards of a calibration: checked, and reduced to arrays on one frequency axis."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.rf.calibration_kit import CHECK, SWITCH, SWITCH_FORWARD, SWITCH_REVERSE, Kit, Method, Standard
from workbench.rf.twoport import entries, inverse, matrix

_SWITCHES = (SWITCH, SWITCH_FORWARD, SWITCH_REVERSE)


@dataclass(frozen=True, eq=False)
class Readings:
    """`raw` holds S by role; `switch_terms` are the forward and the reverse one."""

    freq: Array
    standards: tuple[Standard, ...]
    raw: Mapping[str, Array]
    switch_terms: tuple[Array, Array] | None

    @property
    def lines(self) -> list[Standard]:
        return [standard for standard in self.standards if standard.structure == "line"]

    def unswitched(self, role: str) -> Array:
        """A reading as it would be if the idle port were matched."""
        if self.switch_terms is None:
            return self.raw[role]
        _, m12, m21, _ = entries(self.raw[role])
        one, (forward, reverse) = np.ones(len(self.freq)), self.switch_terms
        return np.asarray(self.raw[role] @ inverse(matrix(one, m12 * reverse, m21 * forward, one)))


def correction_state(data: Dataset) -> str | None:
    """Whether the analyzer's own correction was "on" or "off"; None if the data do not say."""
    if (stated := str(data.meta.get("VNA_CORRECTION")).lower()) in ("on", "off"):
        return stated
    wincal = re.search(r"\((RAW|CORRECTED)_DATA\)", str(data.meta.get("MEASNAME")))
    return None if wincal is None else "off" if wincal[1] == "RAW" else "on"


def two_port(data: Dataset) -> Array:
    """S as it was read. Raw ratios have no reference impedance, so nothing is renormalised."""
    if "s" not in data or "freq" not in data or data["s"].shape[1:] != (2, 2):
        raise UserError(f"{data.name or 'The measurement'} does not hold two-port S-parameters.")
    return data["s"]


def check_standard(role: str, data: Dataset, kit: Kit, structure: str = "") -> None:
    """Refuse what can be seen to be wrong with one measurement by itself."""
    name = f"The {_words(role)}{f' ({data.name})' if data.name else ''}"
    if role not in (SWITCH_FORWARD, SWITCH_REVERSE):
        two_port(data)
    elif "s" not in data or "freq" not in data or data["s"].shape[1:] != (1, 1):
        raise UserError(f"{name} must be a one-port file.")
    if not len(data) or len(data.curves()) > 1 or data["freq"][0] <= 0 or (np.diff(data["freq"]) <= 0).any():
        raise UserError(f"{name} must be one sweep of rising frequencies above 0 Hz.")
    if bad := np.count_nonzero(~(data.good & np.isfinite(data["s"]).all(axis=(1, 2)))):
        raise UserError(f"{name} has {bad} missing or flagged point(s). Measure it again.")
    if data.meta.get("CALIBRATED") or data.meta.get("DEEMBEDDED"):
        raise UserError(f"{name} has been calibrated or de-embedded already. A calibration takes raw data.")
    if role not in _SWITCHES and correction_state(data) == ("off" if kit.second_tier else "on"):
        remedy = "A second tier needs it on." if kit.second_tier else "Measure it raw, or choose a second tier."
        raise UserError(f"{name} was measured with the analyzer's correction {correction_state(data)}. {remedy}")
    stated = data.meta.get("STRUCTURE")
    fitting = {structure, "reflect", kit.reflect} if structure in ("reflect", kit.reflect) else {structure}
    if structure and stated and stated not in fitting | ({"line"} if structure == "thru" else set()):
        raise UserError(f"{name} was measured as “{stated}”, not as “{structure}”.")
    if role == SWITCH and np.abs(data["s"][:, [0, 1], [0, 1]]).max() > 1e-6 and np.abs(data["s"][:, 1, 0]).max() > 0.9:
        raise UserError(f"{name} must hold the forward term as S21 and the reverse one as S12, both well below 1.")


def readings(method: Method, kit: Kit, measured: Mapping[str, Dataset]) -> Readings:
    standards = method.standards(kit)
    structures = {standard.role: standard.structure for standard in standards}
    if missing := [role for role in structures if role not in measured]:
        raise UserError(f"{method.title} also needs the {', '.join(map(_words, missing))}.")
    optional = (CHECK, *(_SWITCHES if method.switch_terms else ()))
    if extra := [role for role in measured if role not in structures and role not in optional]:
        raise UserError(f"{method.title} does not use the {', '.join(map(_words, extra))}.")
    for role, data in measured.items():
        check_standard(role, data, kit, structures.get(role, SWITCH if role == SWITCH else ""))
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


def _check_transmission(structures: Mapping[str, str], raw: Mapping[str, Array]) -> None:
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
    """Two one-port measurements as the two-port that holds both terms."""
    check_standard(SWITCH_FORWARD, forward, Kit())
    check_standard(SWITCH_REVERSE, reverse, Kit())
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
