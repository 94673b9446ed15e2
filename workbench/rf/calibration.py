"""Calibration of a network analyzer: scikit-rf solves the error terms, and they are applied to all biases at once.

`solve` makes a `Calibration` from the measured standards, and `verify` reports whether it can be trusted.
"""

import hashlib
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.rf.network import Z0
from workbench.rf.standards import (
    CHECK,
    Kit,
    Method,
    Readings,
    correction_state,
    method_named,
    readings,
    require_raw_two_port,
)
from workbench.rf.twoport import ENTRIES, entries, inverse, matrix

_LIGHT = 299_792_458.0
_TERMS = ("directivity", "source match", "reflection tracking", "load match", "transmission tracking")


@dataclass(frozen=True, eq=False)
class Calibration:
    """The solved error terms, as the twelve-term model without crosstalk, which includes the switch terms.

    `terms` has them under scikit-rf's names. `propagation` is, for each line, γ times its length beyond the thru.
    `load_l` is the load's inductance, if LRRM could find it.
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
        return None if self.gamma is None else (-((self.gamma * _LIGHT / (2 * np.pi * self.freq)) ** 2)).real

    @property
    def loss(self) -> Array | None:
        """The lines' loss in dB per metre."""
        return None if self.gamma is None else 20 / np.log(10) * self.gamma.real

    @property
    def usable(self) -> Array:
        """The frequencies at which some pair of lines, the thru included, is at least 20° from 0° and 180°."""
        if self.propagation is None:
            return np.ones(len(self.freq), dtype=bool)
        phases = np.vstack([np.zeros(len(self.freq)), self.propagation.imag])
        return np.asarray(np.abs(np.sin(phases[:, None] - phases)).max(axis=(0, 1)) >= np.sin(np.radians(20)))

    def correct(self, raw: Array, at: Array | slice = slice(None)) -> Array:
        """Return the corrected S, referred to 50 Ω or to the lines. `at` is each point's index in `freq`."""
        edf, esf, erf, elf, etf = (self.terms[f"forward {name}"][at] for name in _TERMS)
        edr, esr, err, elr, etr = (self.terms[f"reverse {name}"][at] for name in _TERMS)
        m11, m12, m21, m22 = entries(raw)
        with np.errstate(all="ignore"):
            # Rows are ports and columns the two directions of drive: S = (waves out) (waves in)^-1.
            b11, b12, b21, b22 = (m11 - edf) / erf, m12 / etr, m21 / etf, (m22 - edr) / err
            waves_in = matrix(1 + esf * b11, elr * b12, elf * b21, 1 + esr * b22)
            return np.asarray(matrix(b11, b12, b21, b22) @ inverse(waves_in))

    def _places(self, data: Dataset) -> Array:
        """Return each point's index among the calibration's frequencies. Error terms are never interpolated."""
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
        """Return the data with `s` corrected. Raise UserError if they are known to be corrected already."""
        name = data.name or "The measurement"
        require_raw_two_port(data, name)
        if correction_state(data) == "on" and not self.kit.second_tier:
            raise UserError(
                f"{name} was already corrected by the network analyzer, so it is not corrected again. "
                "Measure it with the analyzer's correction off."
            )
        if correction_state(data) == "off" and self.kit.second_tier:
            raise UserError(f"{name} is raw, but a second-tier calibration needs the analyzer's own correction on.")
        at = self._places(data)
        s = self.correct(data["s"], at)  # raw ratios have no reference impedance, so they are not renormalised
        if self.method.has_lines and (step := (Z0 - self.kit.line_z0) / (Z0 + self.kit.line_z0)):
            s = (s - step * np.eye(2)) @ inverse(np.eye(2) - step * s)
        meta = {**data.meta, "Z0": Z0, "CALIBRATED": self.method.name}
        if not self.usable[at].all():
            meta["CALIBRATION_BAND"] = self.band()
        columns = {key: values for key, values in data.columns.items() if not key.startswith("z0_port")}
        return data.replace(columns=columns | {"s": s}, meta=meta).flag_missing(["s"])

    def band(self) -> str:
        """Return the usable frequencies in words."""
        edges = np.flatnonzero(np.diff(np.r_[0, self.usable, 0])).reshape(-1, 2)
        spans = [" to ".join(format_quantity(self.freq[n], "Hz", 3) for n in (a, b - 1)) for a, b in edges]
        return ", ".join(spans[:4]) + ", …" * (len(spans) > 4) or "none"


def apply(
    data: Dataset, method: str, standards: Mapping[str, Dataset], settings: Mapping[str, Any] | Kit | None = None
) -> Dataset:
    """Return the data, corrected by a calibration with these standards."""
    return solve(method, standards, settings).apply(data)


# Solving the error terms

_LEAST_OPEN_PHASE = np.radians(2)
_REMEMBERED = 8
_solved: dict[bytes, Calibration] = {}
_solving = threading.Lock()


def solve(
    method: str, standards: Mapping[str, Dataset], settings: Mapping[str, Any] | Kit | None = None
) -> Calibration:
    """Solve the error terms from raw measurements by role. The latest solutions are kept, so asking again is cheap."""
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
            raise UserError("A “Reflect offset” needs the line's length too, in “Line lengths”.")
        reflect = sign * np.exp(-2j * guess[0] * kit.reflect_offset / (found.lines[0].length or 1))
        line = np.exp(-1j * guess[0])
        estimates = [None, network(matrix(reflect, zero, zero, reflect)), network(matrix(zero, line, line, zero))]
        solver = solvers.TRL(measured, estimates, switch_terms=switch)
    else:
        lengths = kit.extra_lengths
        permittivity = (guess[0, -1] * _LIGHT / (2 * np.pi * freq[-1] * lengths[0])) ** 2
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
    """Convert the eight-term model and its switch terms to twelve terms.

    See Marks, “Formulations of the Basic Vector Network Analyzer Error Model including Switch Terms”.
    """
    terms: dict[str, Array] = {}
    for way, back, k in (("forward", "reverse", eight["k"]), ("reverse", "forward", 1 / eight["k"])):
        switch = eight[f"{way} switch term"]
        tracking = eight[f"{back} reflection tracking"] / (1 - eight[f"{back} directivity"] * switch)
        terms |= {f"{way} {name}": eight[f"{way} {name}"] for name in _TERMS[:3]}
        terms[f"{way} load match"] = eight[f"{back} source match"] + tracking * switch
        terms[f"{way} transmission tracking"] = tracking * k
    return terms


def _line_phases(kit: Kit, found: Readings) -> Array:
    """Return a rough phase of each line beyond the thru, in radians, so that the solver can tell the two waves apart.

    The trace of T(line) T(thru)^-1 is 2 cosh γl whatever the error boxes are, so one delay is matched to that.
    """
    freq, lengths = found.freq, np.array([line.length or 1.0 for line in found.lines])
    if kit.permittivity is not None and found.lines[0].length is not None:
        return np.outer(lengths, 2 * np.pi * freq * np.sqrt(kit.permittivity) / _LIGHT)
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


# Whether a calibration can be trusted. Only what the solution was free to get wrong counts as evidence.

_FREQUENCY = Axis("Frequency", "Hz")
_OUTSIDE = "Outside the usable band"
_TOLERANCE = 0.05  # of S, at nine in ten of the usable frequencies


@dataclass
class Verification:
    """The report on a calibration. `findings` are sentences with figures, and `warnings` are (code, message).

    `independent` says that a check device was measured, which took no part in the calibration.
    """

    independent: bool
    findings: list[str] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        if self.warnings:
            return "This calibration is doubtful."
        if self.independent:
            return "The standards agree with each other, and the check device comes out passive and reciprocal."
        return "The standards agree with each other, but nothing independent has been checked."

    @property
    def caveat(self) -> str:
        if self.independent:
            return "A wrong definition can still look passive: compare the check device's plot with what it should be."
        return (
            "A standard that was used in the calibration proves little: it comes out nearly as defined even if the "
            "definition is wrong. For a real test, add a check device, such as another line."
        )


def verify(calibration: Calibration) -> Verification:
    corrected = {role: calibration.correct(raw) for role, raw in calibration.readings.raw.items()}
    report = Verification(CHECK in corrected)
    with np.errstate(all="ignore"):
        if CHECK in corrected:
            _check_device(calibration, corrected[CHECK], report)
        if calibration.method.has_lines:
            _lines(calibration, corrected, report)
        if calibration.method.name == "solt":
            _consistency(calibration, report)
        else:
            _reflect(calibration, corrected, report)
        role = calibration.readings.lines[-1].role if calibration.readings.lines else "thru"
        title = next(each.title for each in calibration.readings.standards if each.role == role)
        report.plots.append(_magnitudes(calibration, f"{title}, corrected", corrected[role]))
    matches = [np.abs(term) for name, term in calibration.terms.items() if name.endswith("match")]
    if _high(calibration, np.max(matches, axis=0)) >= 1:
        message = "The ports come out reflecting more than they receive. Two standards are probably swapped."
        report.warnings.append(("active-port", message))
    needs_switch_terms = calibration.method.switch_terms and not calibration.kit.second_tier
    if needs_switch_terms and calibration.readings.switch_terms is None:
        message = "There are no switch terms, so the result is right only if the readings were already freed of them."
        report.warnings.append(("no-switch-terms", message))
    if calibration.load_l is not None:
        report.findings.append(f"The load's inductance is {format_quantity(calibration.load_l, 'H', 3)}.")
    elif calibration.method.name == "lrrm":
        given = format_quantity(calibration.kit.load_l, "H", 3)
        report.findings.append(
            f"This open and thru cannot show the load's inductance, so it is taken as defined, {given}, as in LRM."
        )
    return report


def _check_device(calibration: Calibration, s: Array, report: Verification) -> None:
    gain = _high(calibration, np.linalg.norm(np.nan_to_num(s), 2, axis=(1, 2)))
    skew = _high(calibration, np.abs(s[:, 1, 0] - s[:, 0, 1]))
    report.findings.append(f"The check device's gain is up to {_db(gain):.2f} dB; S21 and S12 differ by {skew:.2g}.")
    if gain > 1 + _TOLERANCE or skew > _TOLERANCE:
        report.warnings.append(("check-failed", "The check device does not come out passive and reciprocal."))
    report.plots.append(_magnitudes(calibration, "Check device", s))


def _lines(calibration: Calibration, corrected: dict[str, Array], report: Verification) -> None:
    assert calibration.propagation is not None
    freq, usable, lines = calibration.freq, calibration.usable, calibration.readings.lines
    outside = np.count_nonzero(~usable)
    rest = f" At the other {outside} of {len(freq)} frequencies, do not trust the results." if outside else ""
    report.findings.append(f"Usable band: {calibration.band()}.{rest}")
    if usable.mean() < 0.5:
        message = "At most frequencies no line is 20° to 160° longer than the thru. Add a line of another length."
        report.warnings.append(("narrow-band", message))
    if (permittivity := calibration.permittivity) is not None and (loss := calibration.loss) is not None:
        good = np.flatnonzero(usable) if usable.any() else np.arange(len(freq))
        at = good[len(good) // 2]
        report.findings.append(
            f"At {format_quantity(freq[at], 'Hz', 4)} the effective permittivity is {permittivity[at]:.3f} "
            f"and the loss {loss[at] / 1000:.3g} dB/mm."
        )
        if not 0.1 < permittivity[at] < 200:
            message = f"No ordinary line has a permittivity of {permittivity[at]:.3g}. Check the unit of the lengths."
            report.warnings.append(("length", message))
        report.plots.append(_plot(calibration, "Permittivity", Axis("Effective permittivity"), {"": permittivity}))
        report.plots.append(_plot(calibration, "Loss", Axis("Loss in dB/mm"), {"": loss / 1000}))
    pairs = list(zip(lines, calibration.propagation, strict=True))
    phases = {line.title: np.degrees(each.imag) for line, each in pairs}
    report.plots.append(_plot(calibration, "Line phase", Axis("Phase beyond the thru", "°"), phases))
    if _high(calibration, -calibration.propagation.real.sum(axis=0)) > _TOLERANCE:
        report.warnings.append(("line-gain", "The lines come out with gain. Are the thru and a line swapped?"))
    misses = {}
    for line, each in pairs:
        expected = np.exp(-each)[:, None, None] * np.array([[0, 1], [1, 0]])
        misses[line.title] = _high(calibration, np.abs(corrected[line.role] - expected).max(axis=(1, 2)))
    worst = max(misses, key=lambda title: misses[title])
    if len(lines) > 1:
        report.findings.append(f"The lines agree with one uniform line within {misses[worst]:.2g} in S.")
    if misses[worst] > 3 * _TOLERANCE:
        message = f"{worst} is {misses[worst]:.2g} in S from a uniform line. Check lengths, order and contact."
        report.warnings.append(("lines-disagree", message))


def _reflect(calibration: Calibration, corrected: dict[str, Array], report: Verification) -> None:
    """Check the size of the reflect, which the solver was not given."""
    role = "short" if calibration.method.name == "lrrm" else "reflect"
    size = np.abs(corrected[role][:, 0, 0])
    low, high = -_high(calibration, -size), _high(calibration, size)
    report.findings.append(f"The {role}'s |S11|, which was not given, comes out at {low:.3f} to {high:.3f}.")
    if high > 1 + 2 * _TOLERANCE or low < 0.7:
        message = f"The {role} should reflect nearly all, and never more than 1. Check the standards and their contact."
        report.warnings.append(("reflect", message))
    report.plots.append(_plot(calibration, role.capitalize(), Axis("Reflection", "dB"), {"": _db(size)}))


def _consistency(calibration: Calibration, report: Verification) -> None:
    """Check SOLT's redundancy: it measures one term more than two error boxes and a switch have (Marks)."""
    terms, ratio = calibration.terms, np.ones(len(calibration.freq), dtype=complex)
    for way, back in (("forward", "reverse"), ("reverse", "forward")):
        mismatch = terms[f"{back} load match"] - terms[f"{way} source match"]
        ratio *= terms[f"{way} transmission tracking"]
        ratio /= terms[f"{way} reflection tracking"] + terms[f"{way} directivity"] * mismatch
    miss = np.abs(ratio - 1)
    report.findings.append(
        f"The thru agrees with the other standards within {100 * _high(calibration, miss):.2g}\u00a0%."
    )
    if _high(calibration, miss) > _TOLERANCE:
        message = "The thru disagrees with the short, open and load. Check the definitions, the thru's delay above all."
        report.warnings.append(("inconsistent", message))
    report.plots.append(_plot(calibration, "Consistency", Axis("Disagreement of the thru", "%"), {"": 100 * miss}))


def _high(calibration: Calibration, values: Array) -> float:
    """Return the level that the values stay below at nine in ten of the usable frequencies."""
    usable = calibration.usable
    return float(np.percentile(np.nan_to_num(values[usable] if usable.any() else values, nan=1e9), 90))


def _db(values: Array | float) -> Array:
    return np.asarray(20 * np.log10(np.maximum(np.abs(values), 1e-6)))


def _plot(calibration: Calibration, title: str, y: Axis, curves: dict[str, Array]) -> Plot:
    freq, usable = calibration.freq, calibration.usable
    series = [Series(freq[usable], v[usable], k, color=n) for n, (k, v) in enumerate(curves.items()) if usable.any()]
    if not usable.all():
        rest = np.concatenate([values[~usable] for values in curves.values()])
        series.append(Series(np.tile(freq[~usable], len(curves)), rest, _OUTSIDE, color=len(curves), marker=1))
    return Plot(title, _FREQUENCY, y, tuple(series))


def _magnitudes(calibration: Calibration, title: str, s: Array) -> Plot:
    return _plot(calibration, title, Axis("Magnitude", "dB"), {f"S{k}": _db(s[:, *at]) for k, at in ENTRIES.items()})
