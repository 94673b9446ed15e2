"""The elements at one bias, with their errors and statuses."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from workbench.data import Array
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate, Evidence, Fit, Residuals, assess, fit, solve
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.core.suspects import Trace, inquire
from workbench.extraction.methods.cv.diode_admittance import bridge
from workbench.extraction.methods.cv.diode_admittance.declaration import FORMS, LEADS
from workbench.extraction.methods.cv.diode_admittance.direct import passive, stacked
from workbench.extraction.methods.cv.diode_admittance.spectra import Spectrum
from workbench.extraction.methods.rf.network_data import with_band_advice
from workbench.models.builtin.diode import ershov, jang, to_jang

_POSITIVE = {"jang": ("GS", "CS"), "ershov": ("A1", "TAU1")}
_NEGATIVE = {"jang": ("RF", "LF"), "ershov": ("A2", "TAU2")}


def admittance(freq: Array, values: Mapping[str, float]) -> Array:
    """What the meter sees: either form, behind the leads' inductance if there is one."""
    y = jang(freq, values) if "GD" in values else ershov(freq, values)
    return np.asarray(y / (1 + 2j * np.pi * freq * values["LS"] * y)) if "LS" in values else y


def _specs(spectrum: Spectrum, form: str, names: Collection[str]) -> list[ParameterSpec]:
    """The parameters of a circuit with these `names`, sized to the data."""
    freq, y = spectrum.points
    omega, size = 2 * np.pi * freq, np.abs(y)
    # These may be zero, which counts as known once the error is far below anything that the band shows.
    g, c, leads = (1e-3 * float(a.min()) for a in (size, size / omega, 1 / (omega * size)))
    scales = {"GD": g, "G0": g, "CS": c, "C0": c, "LS": leads}
    absent = [name for part in (_POSITIVE[form], _NEGATIVE[form], ("LS",)) if not {*names} & {*part} for name in part]
    specs = (s for s in (*FORMS[form], LEADS) if s.name not in absent)
    return [replace(s, log=False, scale=scales[s.name]) if s.name in scales else s for s in specs]


def _start(
    spectrum: Spectrum, form: str, residuals: Residuals, quick: bool, hold: Mapping[str, float]
) -> dict[str, float]:
    """The direct estimate, or where that needs a negative element, a passive circuit or one behind leads."""
    (freq, y), direct = spectrum.points, spectrum.direct
    convert = to_jang if form == "jang" else dict
    least = 1e-3 * float(np.abs(y / (2 * np.pi * freq)).min())
    free = direct.values

    def squares(values: Mapping[str, float]) -> float:
        return float(np.sum(residuals(values) ** 2))

    def refined(values: dict[str, float], fixed: Mapping[str, float] | None = None) -> dict[str, float]:
        return solve(
            residuals, _specs(spectrum, form, values), values, fixed if spectrum.has_g else {"G0": values["G0"]}
        )

    best = convert(free | {"C0": free["C0"] if free["C0"] > 0 else least})
    margin = 25 * direct.noise**2
    enough = float(direct.residuals @ direct.residuals) + margin
    if "LS" in hold or squares(best) <= enough:
        return best
    if not quick:
        best = min([refined(best), *(refined(convert(p)) for p in passive(freq, y, direct.weights))], key=squares)
    if free["C0"] < 0 and spectrum.has_g and squares(best) > enough:
        # Leads add -LS G² to the capacitance.
        conductance = max(free["G0"] + free.get("A1", 0.0) - free.get("A2", 0.0), float(np.abs(y).min()))
        fixed = {"C0": least} if form == "ershov" else {"CS": least} if "A1" in free else {"CT": least}
        behind = refined(convert(free | {"C0": least}) | {"LS": -free["C0"] / conductance**2}, fixed)
        if squares(behind) < min(squares(best) - margin, 0.7 * squares(best)):
            return behind
    return best


def elements(
    spectrum: Spectrum,
    form: str,
    hold: Mapping[str, float],
    quick: bool,
    progress: Progress | None = None,
    flaws: bool = False,
) -> Fit:
    """`values` leave out a part of the circuit that the data do not show; `parameters` list it without a value.

    With `flaws`, those of the bench are fitted or go into the errors.
    """
    (freq, y), direct = spectrum.points, spectrum.direct
    omega, counted = 2 * np.pi * freq, direct.weights > 0

    def residuals(values: Mapping[str, float]) -> Array:
        return np.asarray(
            (stacked(bridge.as_read(admittance(freq, values), values, freq) - y) * direct.weights)[counted]
        )

    hold = {s.name: hold[s.name] for s in (*FORMS[form], LEADS) if s.name in hold}
    if hold.get("LS"):
        bare = y / (1 - 1j * omega * hold["LS"] * y)
        without = Spectrum(spectrum.bias, freq, bare.imag / omega, bare.real, freq > 0, freq > 0, spectrum.has_g)
        start = _start(without, form, residuals, quick, hold)
    else:
        start = _start(spectrum, form, residuals, quick, hold)
    if not spectrum.has_g:
        hold.setdefault("G0", start.get("A2", 0.0))
    # The least inductance that explains the data. A larger one does too, with more capacitance in the diode.
    leads = start.get("LS", 0.0)
    hold |= {"LS": leads} if leads else {}
    specs = _specs(spectrum, form, {*start, *hold})
    absent = [part[form] for part in (_POSITIVE, _NEGATIVE) if not {*start, *hold} & {*part[form]}]
    if quick:
        found = assess(residuals, specs, start, hold, profile=False)
    else:
        found = fit(residuals, specs, start, hold, progress=progress)
    notes, evidence = list(found.notes), found.evidence
    if flaws and spectrum.has_g and found.free:
        suspects, traces = bridge.suspects(freq, y, found.values), [Trace(len(freq))] * 2
        inquiry = inquire(residuals, specs, found.values, hold, suspects, traces, refit=not quick, progress=progress)
        if inquiry.found or any(inquiry.fit.values[name] != value for name, value in found.values.items()):
            notes, evidence = bridge.notices(inquiry), inquiry.fit.evidence
            found = replace(inquiry.fit, values={name: inquiry.fit.values[name] for name in found.values})
        else:  # the fit has profiled its errors, which the inquiry has not
            evidence = evidence.including(*(_wider(e, evidence[name]) for name, e in inquiry.fit.evidence.items()))
    if leads:
        more = elements(spectrum, form, hold | {"LS": 2 * leads}, quick=True).values
        text = f"Part of the negative capacitance is that of leads, at least {format_quantity(leads, 'H', 2)}."
        text += " VZERO and FZERO include it, and the card leaves it out. Measure with a short correction, or hold LS."
        least = Estimate(LEADS, leads, doubt=Notice("lead-inductance", text, cause=Cause.FLAWED_DATA))
        evidence = evidence.widened(bridge.LEADS, more).including(least)
    evidence = _with_absent_parts(evidence, spectrum, form, absent)
    moving = next((note for note in notes if note.code == "not-converged"), None)
    evidence = evidence.doubted((name for name in found.free if name not in _NEGATIVE[form]), moving)
    judged = replace(found, notes=tuple(notes)).judged(evidence.only(spec.name for spec in (*FORMS[form], LEADS)))
    return replace(judged, warnings=tuple(dict.fromkeys(judged.warnings)))


def _wider(estimate: Estimate, other: Estimate) -> Estimate:
    return replace(estimate, noise=max(estimate.noise, other.noise))


def _with_absent_parts(evidence: Evidence, spectrum: Spectrum, form: str, absent: list[tuple[str, str]]) -> Evidence:
    """With the elements that the data do not show, and with doubt on those that may then include them."""
    specs = {spec.name: spec for spec in FORMS[form]}

    def left_out(names: Collection[str], doubted: Collection[str], code: str, text: str) -> Evidence:
        reason = Notice(code, text, cause=Cause.CANNOT_TELL)
        return evidence.doubted(doubted, reason).including(*(Estimate(specs[name], doubt=reason) for name in names))

    if not spectrum.has_g:
        text = "Without g, G0 is unknown, and the card has only the C of the data."
        evidence = left_out(["G0"], (), "no-conductance", text)
    # What hides above the band changes the elements only if the junction conducts enough to load it.
    top = 2 * np.pi * float(spectrum.points[0].max())
    conducts = form == "jang" and (evidence["GD"].value or 0.0) > 0.1 * top * (evidence["CT"].value or 0.0)
    narrowed = bool((spectrum.good & ~spectrum.used).any())
    if _POSITIVE[form] in absent:
        doubted = ["C0"] if form == "ershov" else ["GD", "CT"] * conducts
        text = f"The data show no roll-off of a positive capacitance, so {' and '.join(_POSITIVE[form])} are left out"
        text += f", and {' and '.join(doubted)} may include them" * bool(doubted)
        text += ". Widen the window." if narrowed else ". Measure up to higher frequencies."
        evidence = left_out(_POSITIVE[form], doubted, "no-roll-off", text)
    if _NEGATIVE[form] in absent:
        text = f"No inductive branch shows at {spectrum.bias:g} V, so {' and '.join(_NEGATIVE[form])} are left out."
        text += " The other elements assume that there is none. "
        text += "Widen the window." if narrowed else "Measure in stronger forward bias, over a wider band."
        evidence = left_out(_NEGATIVE[form], ["GD", "CT", "GS", "CS"] * conducts, "no-inductive-branch", text)
    return with_band_advice(evidence, spectrum.freq[spectrum.good], *spectrum.points[0][[0, -1]])
