"""Whether a calibration can be trusted. Only what the solution was free to get wrong counts as evidence."""

from dataclasses import dataclass, field

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.rf.calibration import Calibration
from workbench.rf.calibration_kit import CHECK

_FREQUENCY = Axis("Frequency", "Hz")
_OUTSIDE = "Outside the usable band"
_TOLERANCE = 0.05  # of S, at nine in ten of the usable frequencies
_ENTRIES = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}


@dataclass
class Verification:
    """`findings` are plain figures, and `warnings` are (code, message)."""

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
    if (
        calibration.method.switch_terms
        and calibration.readings.switch_terms is None
        and not calibration.kit.second_tier
    ):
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


def _high(calibration: Calibration, values: Array) -> float:
    """What nine in ten of the usable frequencies stay below."""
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
    return _plot(calibration, title, Axis("Magnitude", "dB"), {k: _db(s[:, i, j]) for k, (i, j) in _ENTRIES.items()})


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
    """The size of the reflect is not given to the solver, so it is a test."""
    role = "short" if calibration.method.name == "lrrm" else "reflect"
    size = np.abs(corrected[role][:, 0, 0])
    low, high = -_high(calibration, -size), _high(calibration, size)
    report.findings.append(f"The {role}'s |S11|, which was not given, comes out at {low:.3f} to {high:.3f}.")
    if high > 1 + 2 * _TOLERANCE or low < 0.7:
        message = f"The {role} should reflect nearly all, and never more than 1. Check the standards and their contact."
        report.warnings.append(("reflect", message))
    report.plots.append(_plot(calibration, role.capitalize(), Axis("Reflection", "dB"), {"": _db(size)}))


def _consistency(calibration: Calibration, report: Verification) -> None:
    """SOLT measures one term more than two error boxes and a switch have (Marks)."""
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
