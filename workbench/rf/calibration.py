"""Calibration of a network analyzer: scikit-rf solves the error terms, and they are applied to all biases at once."""

import hashlib
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.rf.calibration_inputs import Readings, correction_state, readings, two_port
from workbench.rf.calibration_kit import METHODS, Z0, Kit, Method, method_named
from workbench.rf.twoport import entries, inverse, matrix

__all__ = ["METHODS", "Calibration", "Kit", "apply", "solve"]

LIGHT = 299_792_458.0
_TERMS = ("directivity", "source match", "reflection tracking", "load match", "transmission tracking")
_LEAST_OPEN_PHASE = np.radians(2)
_REMEMBERED = 8
_solved: dict[bytes, "Calibration"] = {}
_solving = threading.Lock()


@dataclass(frozen=True, eq=False)
class Calibration:
    """`terms` holds the twelve-term model without crosstalk, under scikit-rf's names; switch terms are part of it.

    `propagation` is, for each line, γ times its length beyond the thru. `load_l` is what LRRM finds, if it can.
    """

    method: Method
    kit: Kit
    readings: Readings
    terms: Mapping[str, Array]
    propagation: Array | None = None
    load_l: float | None = None

    @property
    def freq(self) -> Array:
        return self.readings.freq

    @property
    def gamma(self) -> Array | None:
        """The lines' propagation constant per metre, where their length is known."""
        length = self.readings.lines[0].length if self.readings.lines else None
        return None if self.propagation is None or length is None else self.propagation[0] / length

    @property
    def permittivity(self) -> Array | None:
        """The real part of the lines' effective permittivity."""
        return None if self.gamma is None else (-((self.gamma * LIGHT / (2 * np.pi * self.freq)) ** 2)).real

    @property
    def loss(self) -> Array | None:
        """In dB per metre."""
        return None if self.gamma is None else 20 / np.log(10) * self.gamma.real

    @property
    def usable(self) -> Array:
        """The frequencies at which some pair of lines, the thru included, is at least 20° from 0° and 180°."""
        if self.propagation is None:
            return np.ones(len(self.freq), dtype=bool)
        phases = np.vstack([np.zeros(len(self.freq)), self.propagation.imag])
        return np.asarray(np.abs(np.sin(phases[:, None] - phases)).max(axis=(0, 1)) >= np.sin(np.radians(20)))

    def correct(self, raw: Array, at: Array | slice = slice(None)) -> Array:
        """Corrected S, referred to 50 Ω or to the lines. `at` gives each point's place among the frequencies."""
        edf, esf, erf, elf, etf = (self.terms[f"forward {name}"][at] for name in _TERMS)
        edr, esr, err, elr, etr = (self.terms[f"reverse {name}"][at] for name in _TERMS)
        m11, m12, m21, m22 = entries(raw)
        with np.errstate(all="ignore"):
            # Rows are ports and columns the two directions of drive: S = (waves out) (waves in)^-1.
            b11, b12, b21, b22 = (m11 - edf) / erf, m12 / etr, m21 / etf, (m22 - edr) / err
            waves_in = matrix(1 + esf * b11, elr * b12, elf * b21, 1 + esr * b22)
            return np.asarray(matrix(b11, b12, b21, b22) @ inverse(waves_in))

    def places(self, data: Dataset) -> Array:
        """Where each point's frequency is among the calibration's. Error terms are never interpolated."""
        freq = data["freq"]
        at = np.searchsorted((self.freq[1:] + self.freq[:-1]) / 2, freq)
        if (missing := ~np.isclose(self.freq[at], freq, rtol=1e-6, atol=0)).any():
            first, low, high = (format_quantity(f, "Hz", 7) for f in (freq[missing][0], self.freq[0], self.freq[-1]))
            raise UserError(
                f"{data.name or 'The measurement'} has a point at {first}, where the standards were not measured "
                f"({len(self.freq)} points from {low} to {high}). Use the same sweep for standards and devices."
            )
        return at

    def apply(self, data: Dataset) -> Dataset:
        """The data with `s` corrected. Refuses what is known to be corrected already."""
        name, raw = data.name or "The measurement", two_port(data)
        if data.meta.get("CALIBRATED") or data.meta.get("DEEMBEDDED"):
            raise UserError(f"{name} has been calibrated or de-embedded already. A calibration takes raw data.")
        if correction_state(data) == "on" and not self.kit.second_tier:
            raise UserError(
                f"{name} was already corrected by the network analyzer, so it is not corrected again. "
                "Measure it with the analyzer's correction off."
            )
        if correction_state(data) == "off" and self.kit.second_tier:
            raise UserError(f"{name} is raw, but a second-tier calibration needs the analyzer's own correction on.")
        s = self.correct(raw, at := self.places(data))
        if self.method.has_lines and (step := (Z0 - self.kit.line_z0) / (Z0 + self.kit.line_z0)):
            s = (s - step * np.eye(2)) @ inverse(np.eye(2) - step * s)
        meta = {**data.meta, "Z0": Z0, "CALIBRATED": self.method.name}
        if not self.usable[at].all():
            meta["CALIBRATION_BAND"] = self.band()
        columns = {key: values for key, values in data.columns.items() if not key.startswith("z0_port")}
        return data.replace(columns=columns | {"s": s}, meta=meta).flag_missing(["s"])

    def band(self) -> str:
        """The usable frequencies in words."""
        edges = np.flatnonzero(np.diff(np.r_[0, self.usable, 0])).reshape(-1, 2)
        spans = [" to ".join(format_quantity(self.freq[n], "Hz", 3) for n in (a, b - 1)) for a, b in edges]
        return ", ".join(spans[:4]) + ", …" * (len(spans) > 4) or "none"


def apply(
    data: Dataset, method: str, standards: Mapping[str, Dataset], settings: Mapping[str, Any] | Kit | None = None
) -> Dataset:
    """The data, corrected by these standards."""
    return solve(method, standards, settings).apply(data)


def solve(
    method: str, standards: Mapping[str, Dataset], settings: Mapping[str, Any] | Kit | None = None
) -> Calibration:
    """`standards` are raw measurements by role. The latest solutions are remembered, so asking again is cheap."""
    chosen, kit = method_named(method), Kit.parse(settings)
    found = readings(chosen, kit, standards)
    arrays = (found.freq, *found.raw.values(), *(found.switch_terms or ()))
    about = f"{chosen.name} {kit.dump()} {found.standards} {list(found.raw)}"
    key = hashlib.sha256(b"".join([about.encode(), *(array.tobytes() for array in arrays)])).digest()
    with _solving:
        if key not in _solved:
            _solved[key] = _solve(chosen, kit, found)
            if len(_solved) > _REMEMBERED:
                del _solved[next(iter(_solved))]
        return _solved[key]


def _solve(method: Method, kit: Kit, found: Readings) -> Calibration:
    unsolved = UserError(
        f"These standards have no {method.title} solution. Check that each is what it should be, and well contacted."
    )
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            calibration = _with_scikit_rf(method, kit, found)
    except (np.linalg.LinAlgError, ValueError, ArithmeticError):
        raise unsolved from None
    if np.isfinite(list(calibration.terms.values())).all(axis=0).mean() < 0.5:
        raise unsolved
    return calibration


def _with_scikit_rf(method: Method, kit: Kit, found: Readings) -> Calibration:
    import skrf

    solvers: Any = skrf.calibration
    freq, zero = found.freq, np.zeros(len(found.freq), dtype=complex)
    frequency = skrf.Frequency.from_f(freq, unit="Hz")

    def network(s: Array) -> Any:
        return skrf.Network(frequency=frequency, s=np.array(s), z0=Z0)

    measured = [network(found.raw[standard.role]) for standard in found.standards]
    switch = [network(term) for term in found.switch_terms or (zero, zero)]
    ideals = [network(kit.ideal(each, freq)) for each in method.structures if each != "line"]
    guess = _line_phases(kit, found) if method.has_lines else np.empty(0)
    sign = 1 if kit.reflect == "open" else -1
    if method.name == "solt":
        solver = solvers.SOLT(measured, ideals, n_thrus=1)
    elif method.name == "lrm":
        solver = solvers.LRM(measured, ideals, switch_terms=switch)
    elif method.name == "lrrm":
        # The load's inductance shows only through the open's phase, as seen from the centre of the thru.
        solver = solvers.LRM(measured[:2] + measured[3:], ideals[:2] + ideals[3:], switch_terms=switch)
        phase = np.angle(solver.apply_cal(measured[2]).s[:, 0, 0] / ideals[0].s[:, 1, 0])
        if np.percentile(np.abs(phase), 90) > _LEAST_OPEN_PHASE:
            solver = solvers.LRRM(measured, ideals, switch_terms=switch)
    elif method.name == "trl":
        if kit.reflect_offset and found.lines[0].length is None:
            raise UserError("A reflect offset needs the line's length too.")
        reflect = sign * np.exp(-2j * guess[0] * kit.reflect_offset / (found.lines[0].length or 1))
        line = np.exp(-1j * guess[0])
        estimates = [None, network(matrix(reflect, zero, zero, reflect)), network(matrix(zero, line, line, zero))]
        solver = solvers.TRL(measured, estimates, switch_terms=switch)
    else:
        lengths = kit.extra_lengths
        permittivity = (guess[0, -1] * LIGHT / (2 * np.pi * freq[-1] * lengths[0])) ** 2
        solver = solvers.NISTMultilineTRL(
            measured, [sign], [0, *lengths], permittivity, [kit.reflect_offset], switch_terms=switch
        )
    terms = _twelve_terms(solver.coefs) if method.switch_terms else dict(solver.coefs)
    propagation = None
    if method.name == "trl":
        line = Calibration(method, kit, found, terms).correct(found.raw["line"])[:, 1, 0]
        propagation = 1j * guess - np.log(line * np.exp(1j * guess))
    elif method.has_lines:
        propagation = np.outer(kit.extra_lengths, solver.gamma)
    load_l = float(np.mean(solver.solved_l)) if isinstance(solver, solvers.LRRM) else None
    return Calibration(method, kit, found, terms, propagation, load_l)


def _twelve_terms(eight: Mapping[str, Array]) -> dict[str, Array]:
    """Marks, “Formulations of the Basic Vector Network Analyzer Error Model including Switch Terms”."""
    terms: dict[str, Array] = {}
    for way, back, k in (("forward", "reverse", eight["k"]), ("reverse", "forward", 1 / eight["k"])):
        switch = eight[f"{way} switch term"]
        tracking = eight[f"{back} reflection tracking"] / (1 - eight[f"{back} directivity"] * switch)
        terms |= {f"{way} {name}": eight[f"{way} {name}"] for name in _TERMS[:3]}
        terms[f"{way} load match"] = eight[f"{back} source match"] + tracking * switch
        terms[f"{way} transmission tracking"] = tracking * k
    return terms


def _line_phases(kit: Kit, found: Readings) -> Array:
    """A rough phase of each line beyond the thru, in radians, which tells the solver the forward wave from the back.

    The trace of T(line) T(thru)^-1 is 2 cosh γl whatever the error boxes are, so one delay is matched to that.
    """
    freq, lengths = found.freq, np.array([line.length or 1.0 for line in found.lines])
    if kit.permittivity is not None and found.lines[0].length is not None:
        return np.outer(lengths, 2 * np.pi * freq * np.sqrt(kit.permittivity) / LIGHT)
    thru = inverse(_transfer(found.unswitched("thru")))
    cosines = []
    for line in found.lines:
        a, b, c, d = entries(_transfer(found.unswitched(line.role)) @ thru)
        cosines.append(np.clip(((a + d) / 2 / np.sqrt(a * d - b * c)).real, -1, 1))
    shape = np.outer(lengths / lengths.min(), freq / freq[-1])
    some = slice(None, None, max(len(freq) // 100, 1))
    trials = np.geomspace(0.01, np.pi * min(freq[-1] / freq[0], 12), 1500)
    misses = [np.nanmean(np.abs(np.cos(top * shape[:, some]) - np.array(cosines)[:, some])) for top in trials]
    return np.asarray(trials[np.argmin(misses)] * shape)


def _transfer(s: Array) -> Array:
    a, b, c, d = entries(s)
    return matrix(b - a * d / c, a / c, -d / c, 1 / c)
