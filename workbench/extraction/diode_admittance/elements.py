"""The elements at one bias, with their errors and statuses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data import Array
from workbench.extraction.diode_admittance.declaration import FORMS
from workbench.extraction.diode_admittance.direct import stacked
from workbench.extraction.diode_admittance.spectra import Spectrum
from workbench.extraction.fitting import Fit, assess, fit
from workbench.extraction.method import Progress
from workbench.extraction.result import Notice, Parameter, Status
from workbench.models.diode import ershov, jang, to_jang

_POSITIVE = {"jang": ("GS", "CS"), "ershov": ("A1", "TAU1")}
_NEGATIVE = {"jang": ("RF", "LF"), "ershov": ("A2", "TAU2")}


def admittance(freq: Array, values: Mapping[str, float]) -> Array:
    return jang(freq, values) if "GD" in values else ershov(freq, values)


def elements(
    spectrum: Spectrum, form: str, hold: Mapping[str, float], quick: bool, progress: Progress | None = None
) -> Fit:
    """`values` leave out a part of the circuit that the data do not show; `parameters` list it without a value."""
    (freq, y), direct = spectrum.points, spectrum.direct
    omega = 2 * np.pi * freq
    start = to_jang(direct.values) if form == "jang" else dict(direct.values)
    hold = {s.name: hold[s.name] for s in FORMS[form] if s.name in hold}
    if not spectrum.has_g:
        hold.setdefault("G0", start.get("A2", 0.0))
    absent = [part[form] for part in (_POSITIVE, _NEGATIVE) if not {*start, *hold} & {*part[form]}]
    # These may be zero, which counts as known once the error is far below anything that the band shows.
    small_g, small_c = 1e-3 * float(np.abs(y).min()), 1e-3 * float(np.abs(y / omega).min())
    scales = {"GD": small_g, "G0": small_g, "CS": small_c, "C0": small_c}
    specs = [
        replace(s, log=False, scale=scales[s.name]) if s.name in scales else s
        for s in FORMS[form]
        if not any(s.name in part for part in absent)
    ]
    if start.get("CT") == 0:
        start["CT"] = small_c
    counted = direct.weights > 0

    def residuals(values: Mapping[str, float]) -> Array:
        return np.asarray((stacked(admittance(freq, values) - y) * direct.weights)[counted])

    if quick:
        found = assess(residuals, specs, start, hold, profile=False)
    else:
        found = fit(residuals, specs, start, hold, progress=progress)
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
        notices.append(Notice("no-inductive-branch", f"{text} Measure in stronger forward bias, over a wider band."))
    for name in doubted:
        if parameters[name].status is Status.OK:
            parameters[name] = replace(parameters[name], stderr=None, status=Status.UNDETERMINED)
    return replace(found, parameters=parameters, warnings=tuple(notices))
