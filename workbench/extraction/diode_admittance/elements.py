"""The elements at one bias, with their errors and statuses."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from workbench.data import Array
from workbench.data.quantity import format_quantity
from workbench.extraction.diode_admittance.declaration import FORMS, LEADS
from workbench.extraction.diode_admittance.direct import passive, stacked
from workbench.extraction.diode_admittance.spectra import Spectrum
from workbench.extraction.fitting import Fit, Residuals, assess, fit, solve
from workbench.extraction.fitting.choices import widened
from workbench.extraction.method import ParameterSpec, Progress
from workbench.extraction.result import Notice, Parameter, Status
from workbench.models.diode import ershov, jang, to_jang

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
    spectrum: Spectrum, form: str, hold: Mapping[str, float], quick: bool, progress: Progress | None = None
) -> Fit:
    """`values` leave out a part of the circuit that the data do not show; `parameters` list it without a value."""
    (freq, y), direct = spectrum.points, spectrum.direct
    omega, counted = 2 * np.pi * freq, direct.weights > 0

    def residuals(values: Mapping[str, float]) -> Array:
        return np.asarray((stacked(admittance(freq, values) - y) * direct.weights)[counted])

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
    if leads:
        found = widened(found, specs, elements(spectrum, form, hold | {"LS": 2 * leads}, quick=True).values)
    values, notices = found.values, list(found.warnings)
    unknown = {s.name: Parameter(None, s.unit, None, Status.UNDETERMINED) for s in FORMS[form]}
    parameters = unknown | found.parameters
    if not spectrum.has_g:
        parameters["G0"] = unknown["G0"]
        notices.append(Notice("no-conductance", "Without g, G0 is unknown, and the card has only the C of the data."))

    doubted: list[str] = []
    # What hides above the band changes the elements only if the junction conducts enough to load it.
    conducts = form == "jang" and values["GD"] > 0.1 * float(omega.max()) * values["CT"]
    if _POSITIVE[form] in absent:
        doubted = ["C0"] if form == "ershov" else ["GD", "CT"] * conducts
        text = f"The data show no roll-off of a positive capacitance, so {' and '.join(_POSITIVE[form])} are left out"
        text += f", and {' and '.join(doubted)} may include them" * bool(doubted)
        notices.append(Notice("no-roll-off", f"{text}. Measure up to higher frequencies."))
    if _NEGATIVE[form] in absent:
        doubted += ["GD", "CT", "GS", "CS"] * conducts
        text = f"No inductive branch shows at {spectrum.bias:g} V, so {' and '.join(_NEGATIVE[form])} are left out."
        text += " The other elements assume that there is none."
        notices.append(Notice("no-inductive-branch", f"{text} Measure in stronger forward bias, over a wider band."))
    if any(notice.code == "not-converged" for notice in notices):
        doubted += [name for name in found.free if name not in _NEGATIVE[form]]
    if leads:
        parameters["LS"] = Parameter(leads, "H", None, Status.UNDETERMINED)
        text = f"Part of the negative capacitance is that of leads, at least {format_quantity(leads, 'H', 2)}."
        advice = "VZERO and FZERO include it, and the card leaves it out. Measure with a short correction, or hold LS."
        notices.append(Notice("lead-inductance", f"{text} {advice}"))
    for name in doubted:
        if parameters[name].status is Status.OK:
            parameters[name] = replace(parameters[name], stderr=None, status=Status.UNDETERMINED)
    return replace(found, parameters=parameters, warnings=tuple(notices))
