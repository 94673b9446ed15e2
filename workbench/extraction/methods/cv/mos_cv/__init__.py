"""mos-cv: oxide thickness, flat-band voltage and doping from the C-V curve of a MOS capacitor or a MOSFET's gate.

The model is that of Nicollian and Brews, "MOS Physics and Technology". It holds for silicon, and for a sweep that runs
from accumulation into depletion. Stray capacitance, series resistance, interface traps, uneven doping, quantisation
and gate depletion are fitted where the curve shows them. Otherwise the errors allow for them.

`model` declares what is fitted, and `search` finds the best explanation of the curve. This module chooses the points,
works out the errors and the warnings, and draws the plots.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.data import Array, Mask, MissingMetadata, UserError
from workbench.data.constants import EPS0, EPS_OX, EPS_SI, Q, thermal_voltage
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few, listed
from workbench.extraction.core.curves import ROOM_TEMPERATURE, guide, within
from workbench.extraction.core.diagnosis import RANGE_STEP
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, Nuisance, assess, judge, parameter_of, poor_fit
from workbench.extraction.core.method import Method, Provides, Request
from workbench.extraction.core.result import Cause, Notice, Parameter, Result, Status
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv import series_resistance, sweeps
from workbench.extraction.methods.cv.mos_cv import model
from workbench.extraction.methods.cv.mos_cv.model import PARAMETERS, SHAPE, SPECS, STRAY, Curve, Effect, MosCvSettings
from workbench.extraction.methods.cv.mos_cv.search import MIN_BIASES, RIVAL, Explanation, Search, from_extremes
from workbench.extraction.methods.cv.series_resistance import Corrected
from workbench.extraction.methods.cv.sweeps import BIAS, CAPACITANCE, Sweep, count_biases, untold
from workbench.models.builtin.mos_capacitor import debye_capacitance, fermi_potential, mean_doping

__all__ = ["METHOD", "SPECS", "STRAY", "Fitted", "MosCvSettings", "fit_curve", "with_thickness"]

# Choosing the points and fitting them

_SMALLEST = 1e-15  # F
_FLAT = 3e-3  # a smaller relative change over the sweep is no MOS capacitor's
_STAND_IN_TOX = 1e-8  # m; the curve depends on the area mainly through NSUB times its square, so any area fits alike


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit of one frequency's curve. `used` marks its points in the `sweep`, and `area` is None if not stated."""

    sweep: Sweep
    corrected: Corrected
    used: Mask
    explanation: Explanation
    evidence: Evidence
    notices: tuple[Notice, ...]
    area: float | None


def fit_curve(request: Request) -> Fitted:
    """Choose the points of one frequency, correct them for series resistance, and find their best explanation."""
    settings: MosCvSettings = request.settings
    among = sweeps.by_frequency(request.datasets)
    sweep = sweeps.pick(among, "freq", settings.freq, 1e6)
    used = sweep.good & within(sweep.v, settings.vmin, settings.vmax)
    _require_curve(sweep.name, sweep.v[used], sweep.c[used])
    corrected = series_resistance.correct(sweep, among, settings.correction, settings.freq2, request.hold.get("RS"))
    used &= np.isfinite(corrected.c)
    v, c, direction = sweep.v[used], corrected.c[used], sweep.direction[used]
    _require_curve(sweep.name, v, c)

    meta = {key: value for data in request.datasets for key, value in data.meta.items() if value is not None}
    area, permittivity = sweeps.gate_area(request.datasets), settings.epsox * EPS0
    if area is None and {"TOX", "NSUB", "DIT", "NGATE"} & {name for name, value in request.hold.items() if value}:
        raise MissingMetadata(sweep.name, ["AREA"])
    hold = _held_terms(request.hold, corrected, permittivity * (area or 0.0))
    if not (both_ways := min((direction > 0).sum(), (direction < 0).sum()) >= MIN_BIASES):
        hold["HYST"] = 0.0

    y = sweep.y[used] if corrected.rs is not None or corrected.most else np.zeros(len(v))
    scale = (np.maximum(c, 0) + 0.1 * c.max()) / 1.1
    size = area or float(c.max()) * _STAND_IN_TOX / permittivity
    whole = Curve(v, c, y, direction, scale, sweep.omega, size, thermal_voltage(meta.get("TEMP", ROOM_TEMPERATURE)))
    search = Search(
        request, hold, lambda one: model.possible_effects(one, corrected, request, hold, bool(area), "TEMP" in meta)
    )
    notices = list(corrected.notices)
    if (wild := search.outliers(_wired(whole, settings))).any():
        places = first_few([format_quantity(float(x), "V", 3) for x in v[wild]], 3)
        text = f"Single readings of {sweep.name} leave the fitted curve, at {places}. These outliers are left out."
        notices.append(Notice("outliers", text, "note", Cause.FLAWED_DATA))
        used[used], whole, v, c = ~wild, whole.select(~wild), v[~wild], c[~wild]
    best, rivals = search.best(_wired(whole, settings))
    evidence, of_the_fit = _gather(best, rivals, request)
    notices += of_the_fit
    if (best.curve.sign * best.curve.v).max() < (best.curve.sign * best.curve.wiring * v).max():
        text = "The inversion layer follows the test signal only in part, so inversion is left out of the fit."
        notices.append(Notice("inversion-left-out", text, "note"))
    used[used] = np.isin(c, best.curve.c) & np.isin(best.curve.wiring * v, best.curve.v)
    in_series = best.values["RS"] or corrected.rs is not None
    shown = {"PHI": best.curve.response != "deep", "HYST": both_ways, "RS": in_series}
    evidence = evidence.only(name for name in SPECS if shown.get(name, True))
    notices += _assumptions(meta, settings, best.curve.sign, area is not None)
    return Fitted(sweep, corrected, used, best, evidence, tuple(notices), area)


def _require_curve(name: str, v: Array, c: Array) -> None:
    """Raise UserError if the points hold no C-V curve."""
    if (count := count_biases(v)) < MIN_BIASES:
        raise UserError(f"{name} has {count} usable bias point(s) in the fit window; the fit needs {MIN_BIASES}.")
    if c.max() < _SMALLEST or np.percentile(c, 90) <= abs(min(np.percentile(c, 10), 0)) * 3:
        raise UserError(f"{name} holds no capacitance: it reads about zero or less. Check contact and correction.")
    sweeps.require_farads(name, c, "oxide")
    ordered = c[np.argsort(v, kind="stable")]
    # Neighbours differ by twice the variance in pure noise, and by far less along a curve.
    if np.ptp(c) < _FLAT * c.max() or np.mean(np.diff(ordered) ** 2) > 0.7 * c.var():
        raise UserError(
            f"The capacitance of {name} does not change with bias beyond its scatter, as a MOS capacitor's does. "
            "Check that the probes are down, or sweep from accumulation into depletion."
        )


def _held_terms(given: Mapping[str, float], corrected: Corrected, permittivity_area: float) -> dict[str, float]:
    """Translate the parameters that the user holds into terms of the model."""
    hold = {name: value for name, value in given.items() if name not in ("TOX", "TOXE")}
    if permittivity_area and "TOX" in given:
        hold.setdefault("COX", permittivity_area / given["TOX"])
    if "NGATE" in hold:
        hold["GATE"] = 1 / hold["NGATE"]
    if corrected.rs is not None and corrected.rs.held:
        hold["OUTSIDE"] = 0.0
    else:
        hold.pop("RS", None)
    return hold


def _wired(curve: Curve, settings: MosCvSettings) -> list[Curve]:
    """Return the curve against the gate's voltage, for each substrate type and wiring that the settings leave open."""
    signs = {"auto": (1, -1), "p": (1,), "n": (-1,)}[settings.substrate]
    wirings = {"auto": (1,) if len(signs) > 1 else (1, -1), "gate": (1,), "substrate": (-1,)}[settings.wiring]
    return [
        replace(curve, v=w * curve.v, direction=w * curve.direction, sign=sign, wiring=w)
        for w in wirings
        for sign in signs
    ]


# The errors

_POOR, _MEANINGLESS = 0.01, 0.03  # the rms misfit that gets a warning, and that which leaves no value determined
_DARK_SPACE_ERROR = 7e-11  # m of oxide; models of quantisation that fit one curve equally well differ by this
_SCREENING_ERROR = 5e-11  # m of oxide, likewise for the gate
_THIN_TOLERANCE = 2e-10  # m; TOX is as well known as a thin oxide allows once its error is below this
_CAUSES = (
    "Strongly uneven doping, a wrong area, drift during the sweep or a leaky oxide can cause this. "
    "A gate-to-channel curve, measured without the body, does not suit this method."
)
_KIND = untold(
    "kind-of-curve",
    "doubt about the kind of curve, since another substrate type or response fits about as well",
    "Set “Substrate” and “Kind of curve”.",
)
_RECIPE = Flaw(
    "cmax", "taking the largest and smallest capacitance as they are", "Set “Estimate” to fit.", Cause.MODEL_MISFIT
)


def _gather(best: Explanation, rivals: Sequence[Explanation], request: Request) -> tuple[Evidence, list[Notice]]:
    """Return the evidence on the parameters, and the warnings about the fit.

    `rivals` are all the explanations that were tried, the best first. The errors cover those that fit about as well.
    """
    curve, values = best.curve, best.values
    terms = [*best.terms, *_doubts(best)]
    named = {term.spec.name: term.spec for term in terms}
    specs = [*best.specs, *(named[name] for name in ("CPAR", "DIT", "RS", "OUTSIDE", "ONSET", "GATE") if name in named)]
    found = assess(
        best.misfits(),
        specs,
        values,
        progress=request.progress,
        resolution=best.floor * math.sqrt(best.alike),
        profile=False,
        nuisances=terms,
        mimicry=0.0 if request.quick else 0.5,
    )
    held = (Estimate(SPECS[name], value, held=True) for name, value in best.hold.items() if name in SPECS)
    evidence = _derived(found.evidence.including(*held), best)
    for rival in rivals[1:]:
        if (worse := rival.cost - rivals[0].cost) < RIVAL:
            ours, theirs, times = _outcome(rivals[0]), _outcome(rival), math.sqrt(max(worse, 1.0))
            moved = {n: (e.value or 0.0) + (theirs[n] - ours[n]) / times for n, e in evidence.items() if n in ours}
            evidence = _widened(evidence, _difference(rivals[0], rival), moved)
    evidence = _approximations(evidence, best)

    notices: list[Notice] = []
    bias = curve.bias(values)
    if min(-bias.min(), bias.max()) < 4 * curve.vt or curve.c.max() - values["CPAR"] < 0.5 * values["COX"]:
        text = "The sweep does not run from accumulation into depletion, so the parameters are extrapolated."
        text += " Sweep a wider range, and check that this is a MOS device."
        evidence = evidence.doubted(evidence, Notice("no-flat-band", text, cause=Cause.CANNOT_TELL))
    if best.systematic and best.rms > _MEANINGLESS:
        evidence = evidence.doubted(evidence, poor_fit(best.rms, _POOR, _CAUSES)[0])
    elif best.systematic and not request.quick:
        notices += poor_fit(best.rms, _POOR, _CAUSES)
    if not request.quick:
        notices += _found_effects(best, rivals, evidence)
    return evidence, notices


def _doubts(explanation: Explanation) -> list[Nuisance]:
    """Return the terms of the effects that the curve does not show, but may hide."""
    families = explanation.families
    absent = (e for e in explanation.possible.optional if e.family not in families and e.needs in ("", *families))
    return list({term.spec.name: term for effect in absent for term in effect.doubts}.values())


def _widened(evidence: Evidence, flaw: Flaw, other: Mapping[str, float]) -> Evidence:
    return evidence.widened(flaw, {name: value for name, value in other.items() if not evidence[name].held})


def _outcome(explanation: Explanation) -> dict[str, float]:
    curve, values = explanation.curve, explanation.values
    outcome = {name: values[name] for name in ("COX", "VFB", "NSUB", "HYST", "CPAR", "DIT")}
    return outcome | {"PHI": curve.phi(values), "RS": curve.resistance(values)}


def _derived(evidence: Evidence, explanation: Explanation) -> Evidence:
    """Add the parameters that follow from the fitted terms, and adapt the tolerances to this device."""
    curve, values = explanation.curve, explanation.values
    if "ONSET" in evidence:
        evidence = evidence.derived(SPECS["PHI"], lambda p: curve.phi({**values, **p}))
    if "RS" in evidence and not evidence["RS"].held and values["RS"]:
        evidence = evidence.derived(SPECS["RS"], lambda p: curve.resistance({**values, **p}))
    if "GATE" in evidence:
        evidence = evidence.derived(SPECS["NGATE"], lambda p: 1 / p["GATE"])
    if values["QUANTUM"] or values["GATE"]:
        allowed = max(SPECS["COX"].tolerance, _THIN_TOLERANCE * values["COX"] / (EPS_OX * curve.area))
        evidence = evidence.including(replace(evidence["COX"], spec=replace(SPECS["COX"], tolerance=allowed)))
    for name, scale in (("CPAR", 0.1 * float(curve.c.max())), ("DIT", 0.0 if values["DIT"] else SPECS["DIT"].scale)):
        if name in evidence:
            evidence = evidence.including(replace(evidence[name], spec=replace(SPECS[name], scale=scale)))
    return evidence


def _difference(one: Explanation, other: Explanation) -> Flaw:
    """Return the flaw by which two explanations differ."""
    if (one.curve.sign, one.curve.response) != (other.curve.sign, other.curve.response):
        return _KIND
    changed = [e for a, b in ((other, one), (one, other)) for e in a.present if e.name not in b.names]
    return changed[0].flaw if changed else _KIND


def _approximations(evidence: Evidence, explanation: Explanation) -> Evidence:
    """Widen the errors by what no fit can show: how rough the model is, and that one number stands for a profile."""
    values, other = explanation.values, {}
    per_thickness = values["COX"] ** 2 / (EPS_OX * explanation.curve.area)
    if values["QUANTUM"]:
        other[model.QUANTISATION] = {"COX": per_thickness * _DARK_SPACE_ERROR, "VFB": 0.005}
    if values["GATE"]:
        other[model.GATE] = {"COX": per_thickness * _SCREENING_ERROR, "NGATE": 0.15 / values["GATE"]}
    other[RANGE_STEP] = {name: times * values["STEP"] * values[name] for name, times in (("COX", 1), ("NSUB", 2))}
    surface = 1 / float(mean_doping(np.array(values["GRADIENT"]), np.array(values["DEPTH"])))
    other[model.UNEVEN] = {"NSUB": values["NSUB"] * (surface - 1) / 2}
    other[model.TRAPS] = {"DIT": values["DIT"] * math.hypot(0.1, float(np.std([values[name] for name in SHAPE])))}
    if explanation.curve.response == "low" and values["FOLLOW"] > 0:
        # Traps that follow the signal hide the silicon's own capacitance, and can pass for a stray one.
        depleted = debye_capacitance(values["NSUB"], 1.0, explanation.curve.vt) / 7
        hidden = min(Q * values["DIT"] / depleted / 5, 1.0) ** 2
        other[model.TRAPS] |= {
            "NSUB": 0.4 * hidden * values["NSUB"],
            "COX": hidden * values["CPAR"] / 2,
            "VFB": 0.04 * hidden,
        }
    for flaw, shifts in other.items():
        moved = {name: (evidence[name].value or 0.0) + shift for name, shift in shifts.items() if name in evidence}
        evidence = _widened(evidence, flaw, moved)
    return evidence


def with_thickness(fitted: Fitted, settings: MosCvSettings) -> Evidence:
    """Return the evidence with TOX, and with TOXE if quantisation or the gate make it differ. Both need the area."""
    evidence, explanation = fitted.evidence, fitted.explanation
    if not fitted.area:
        return evidence
    permittivity_area = settings.epsox * EPS0 * fitted.area
    if explanation.values["QUANTUM"] or explanation.values["GATE"]:
        cox = _classical_cox(explanation)
        stray = evidence["CPAR"]
        error = np.hypot(0.0 if stray.held else stray.error, 0.1 * (explanation.values["COX"] - cox)) / cox
        evidence = evidence.including(Estimate(SPECS["TOXE"], permittivity_area / cox, error * permittivity_area / cox))
    spec = replace(SPECS["TOX"], tolerance=evidence["COX"].spec.tolerance)
    evidence = evidence.derived(spec, lambda values: permittivity_area / values["COX"])
    tox, (low, high) = evidence["TOX"], SPECS["TOX"].physical
    if tox.value is None or low <= tox.value <= high:
        return evidence
    text = f"No gate oxide is {tox.value:.3g} m thick. Check the area, which is in m²."
    return evidence.including(tox.rejected(Notice("unphysical", text, cause=Cause.FLAWED_DATA)))


def _classical_cox(explanation: Explanation) -> float:
    """Return the COX with which a classical capacitor under a metal gate reads the same at the end of accumulation."""
    end = int(np.argmin(explanation.curve.bias(explanation.values)))
    curve, values = explanation.curve.select(slice(end, end + 1)), explanation.values | {"CPAR": 0.0, "LOSS": 0.0}
    wanted, classical = float(curve.model(values)[0]), values | {"QUANTUM": 0.0, "GATE": 0.0}
    for _ in range(8):
        classical["COX"] *= wanted / float(curve.model(classical)[0])
    return classical["COX"]


def _by_extremes(fitted: Fitted) -> Fitted:
    """Put the textbook values in place of the fitted ones. Their errors include their distance from the fit."""
    explanation, evidence = fitted.explanation, fitted.evidence
    values = from_extremes(explanation.curve, explanation.hold)
    values = {name: value for name, value in values.items() if name in evidence and not evidence[name].held}
    moved = (replace(evidence[name], value=value) for name, value in values.items())
    widened = evidence.including(*moved).widened(_RECIPE, {name: evidence[name].value or 0.0 for name in values})
    kept = widened.only(name for name in widened if name not in _BESIDE)
    kept = kept.including(Estimate(SPECS["CPAR"], explanation.hold.get("CPAR", 0.0), held=True))
    ideal = explanation.having(())
    return replace(fitted, explanation=replace(ideal, values=ideal.values | values), evidence=kept)


# Warnings and notes


def _found_effects(best: Explanation, rivals: Sequence[Explanation], evidence: Evidence) -> list[Notice]:
    """Return a note on each effect that the curve shows, beginning with the one that would move the values most."""
    weighed = [(_harm(effect, rivals), effect) for effect in best.present if effect.family not in ("shape", "loop")]
    weighed = [pair for pair in weighed if pair[1].terms[0].spec.name not in best.hold]
    notices = []
    for rank, ((_, harm), effect) in enumerate(sorted(weighed, key=lambda pair: -pair[0][0])):
        size = evidence.get(effect.terms[0].spec.name)
        if size is not None and abs(size.value or 0.0) < 2 * size.error:
            text = f"The curve hints at {effect.flaw.name}, and the fit allows for that."
        else:
            text = f"The curve shows {_described(effect, best)}, and the fit allows for that."
        text += " Of the effects found, it matters most." if len(weighed) > 1 and not rank else ""
        text += f" Ignoring it would move {harm}." if harm else ""
        notices.append(Notice(effect.flaw.code, f"{text} {effect.flaw.remedy}", "note", effect.flaw.cause))
    return notices


def _harm(effect: Effect, rivals: Sequence[Explanation]) -> tuple[float, str]:
    """Return how far the fit without this effect lies from the best one, as a fraction and in words."""
    best = rivals[0]
    rest = {e.name for e in best.present if effect.family not in (e.family, e.needs)}
    without = next((r for r in rivals if r.names == rest and _difference(best, r) is not _KIND), None)
    if without is None:
        return 0.0, ""
    ours, theirs = best.values, without.values
    shares = {"TOX": ours["COX"] / theirs["COX"] - 1, "NSUB": theirs["NSUB"] / ours["NSUB"] - 1}
    if abs(shares["TOX"]) > 0.5 or shares["NSUB"] > 9:
        return math.inf, "every value far away"
    parts = [f"{name} by {100 * share:+.0f} %" for name, share in shares.items() if abs(share) >= 0.01]
    if abs(volts := theirs["VFB"] - ours["VFB"]) >= 0.005:
        parts.append(f"VFB by {1000 * volts:+.0f} mV")
    return max(5 * abs(shares["TOX"]), abs(shares["NSUB"]), 2.5 * abs(volts)), listed(parts) if parts else ""


def _described(effect: Effect, explanation: Explanation) -> str:
    values, name = explanation.values, effect.flaw.name
    match effect.terms[0].spec.name:
        case "CPAR":
            return f"{format_quantity(values['CPAR'], 'F', 3)} of {name}"
        case "DIT":
            return f"{name} of about {values['DIT'] / 1e4:.2g} cm⁻² eV⁻¹"
        case "GATE":
            return f"{name} doped to about {1e-6 / values['GATE']:.2g} cm⁻³"
        case "GRADIENT":
            return f"doping that {'rises' if values['GRADIENT'] > 0 else 'falls'} with depth"
        case "STEP":
            return f"a step of {100 * abs(values['STEP']):.2g} % near {format_quantity(values['LEVEL'], 'F', 3)}"
        case "RS":
            return f"{format_quantity(explanation.curve.resistance(values), 'Ω', 3)} of {name}"
    return name


def _inversion_onset(parameters: Mapping[str, Parameter], vt: float) -> list[Notice]:
    """Warn if PHI, which the minimum gives, is far from twice the Fermi potential that the slope's NSUB implies."""
    phi, nsub = parameters.get("PHI"), parameters["NSUB"].value
    if phi is None or phi.status is Status.FIXED or not (phi.value and nsub):
        return []
    expected = 2 * fermi_potential(nsub, vt)
    if abs(phi.value - expected) < 0.15 + 3 * (phi.stderr or 0.0):
        return []
    text = (
        f"Inversion sets in at PHI = {phi.value:.2f} V, but NSUB implies {expected:.2f} V, so NSUB and VFB are less "
        "sure than their errors say. Check the area, and look for uneven doping in the profile."
    )
    return [Notice("inversion-onset", text, cause=Cause.MODEL_MISFIT)]


def _assumptions(meta: Mapping[str, Any], settings: MosCvSettings, sign: int, sized: bool) -> list[Notice]:
    """Return a warning on each fact that the data do not state, and that had to be assumed."""
    notices = []
    if not sized:
        notices.append(Notice("missing-area", "TOX, NSUB and the doping profile need the area: give AREA, or W and L."))
    found, other = ("p", "n") if sign > 0 else ("n", "p")
    stated = meta.get("ROUTINE") in ("mos-cv", "gate-cv", "mos-cgf")  # their `v` is the gate's, however the leads run
    if not stated and settings.wiring == settings.substrate == "auto" and meta.get("TYPE") != other:
        text = f"With the bias on the gate, as assumed, the substrate is {found} type"
        if meta.get("TYPE"):
            text += f", but TYPE = {found} names a transistor with {other}-type body"
        text += ". If the bias was on the substrate, set “Bias is on” to substrate: VFB then changes sign."
        notices.append(Notice("wiring-assumed", text))
    if meta.get("TEMP") is None:
        notices.append(Notice("temperature-assumed", "The data state no TEMP, so 27 °C is used."))
    return notices


def _idle_holds(request: Request, parameters: dict[str, Parameter]) -> list[Notice]:
    def idle(name: str, value: float) -> bool:
        return name not in parameters or not np.isclose(parameters[name].value or 0.0, value, rtol=1e-3, atol=0)

    names = [name for name, value in request.hold.items() if idle(name, value)]
    text = f"Holding {', '.join(names)} has no effect with these data, settings and other held values."
    return [Notice("hold-ignored", text)] if names else []


# Plots

_KINDS = {"high": "high frequency", "low": "low frequency", "deep": "no inversion"}
_PROFILE_POINTS = 16


def _curve_plot(sweep: Sweep, corrected: Corrected, used: Mask, curve: Curve, values: Mapping[str, float]) -> Plot:
    """Plot the readings and the model against the voltage as it was measured."""
    wiring = curve.wiring
    at = f", {format_quantity(sweep.freq, 'Hz')}" if sweep.freq else ""
    label = "Corrected" if values["RS"] else "Measured"
    c = corrected.c.copy()
    c[used] = curve.corrected(values)
    series = [Series(sweep.v, c, label + at, flagged=~sweep.good, unused=sweep.good & ~used)]
    if values["RS"]:
        series.append(Series(sweep.v, sweep.c, "Measured" + at, color=1, marker=1, flagged=~sweep.good))
    low, high = float(sweep.v[used].min()), float(sweep.v[used].max())
    smooth = np.linspace(low, high, 400)
    label = f"Model: {'p' if curve.sign > 0 else 'n'} substrate, {_KINDS[curve.response]}"
    for way in (1, -1) if values["HYST"] else (1,):
        fitted = replace(curve, v=wiring * smooth, direction=np.full(len(smooth), way)).model(values)
        series.append(Series(smooth, fitted, label if way > 0 else "", "model"))
    top = values["COX"] + values["CPAR"]
    if top < 2 * curve.c.max():
        series.append(guide([low, high], top, "COX", 2))
    if low <= wiring * values["VFB"] <= high:
        series.append(guide(wiring * values["VFB"], [curve.c.min(), curve.c.max()], "Flat band", 3))
    return Plot("C-V", BIAS, CAPACITANCE, tuple(series), FitWindow("vmin", "vmax", low, high))


def _residual_plot(curve: Curve, values: Mapping[str, float]) -> Plot:
    v = curve.wiring * curve.v
    misfit = Series(v, 100 * (1 - curve.corrected(values) / curve.model(values)), "Misfit")
    return Plot("Residuals", BIAS, Axis("Model − measured", "%"), (misfit, guide([v.min(), v.max()], 0)))


def _profile_plot(curve: Curve, values: Mapping[str, float]) -> Plot:
    depth, doping = _doping_profile(curve, values)
    series = [Series(depth, doping, "From the slope of 1/C²")]
    if values["DIT"]:
        series.append(Series(*_doping_profile(curve, values, traps=True), "Allowing for the traps", color=1, marker=1))
    if len(depth):
        series.append(Series(np.array([depth.min(), depth.max()]), np.full(2, values["NSUB"]), "NSUB", "model"))
    return Plot("Doping profile", Axis("Depth", "m"), Axis("Doping", "m⁻³", log=True), tuple(series))


def _doping_profile(curve: Curve, values: Mapping[str, float], traps: bool = False) -> tuple[Array, Array]:
    """Return depth and doping from the slope of 1/C², between three Debye lengths and the onset of inversion."""
    onset = min(curve.phi(values), 2 * fermi_potential(values["NSUB"], curve.vt))
    ours = curve.table(values)
    low, high = np.interp([5.5 * curve.vt, onset - 6 * curve.vt], ours.psi[0], ours.bias[0])
    high = np.inf if curve.response == "deep" else high
    bias, c = curve.bias(values), curve.corrected(values) - values["CPAR"]
    inside = np.flatnonzero((bias > low) & (bias < high) & (c > 0))
    if traps:  # the traps' stretch and capacitance are no part of the doping
        ideal = curve.table({**values, "DIT": 0.0})
        c = c * np.interp(bias, ours.bias[0], ideal.c[0] / ours.c[0])
        bias = np.interp(bias, ours.bias[0], ideal.bias[0])
    count = min(count_biases(curve.v[inside]), _PROFILE_POINTS)
    if count < 2:
        return np.zeros(0), np.zeros(0)
    inside = inside[np.argsort(bias[inside])]
    group = np.arange(len(inside)) * count // len(inside)
    x, y = (np.bincount(group, column) / np.bincount(group) for column in (bias[inside], c[inside] ** -2.0))
    depth = EPS_SI * curve.area * (np.sqrt((y[1:] + y[:-1]) / 2) - 1 / values["COX"])
    rising = (np.diff(y) > 0) & (np.diff(x) > 0)
    return depth[rising], 2 * np.diff(x)[rising] / (Q * EPS_SI * curve.area**2 * np.diff(y)[rising])


# The entry

# The sweep was not made for these, so a large error of theirs needs no warning.
_BESIDE = ("TOXE", "RS", "CPAR", "DIT", "NGATE")


def _run(request: Request) -> Result:
    fitted = fit_curve(request)
    notices, area = list(fitted.notices), fitted.area
    if request.settings.estimate == "cmax":
        fitted = _by_extremes(fitted)
        text = "COX is the largest measured capacitance, which includes the silicon's in series: TOX is an upper limit."
        notices.append(Notice("cmax", text))
    explanation, evidence = fitted.explanation, with_thickness(fitted, request.settings)
    curve, values = explanation.curve, explanation.values
    unsized = () if area else ("TOX", "NSUB", "DIT", "NGATE")
    verdict = judge(evidence.only(name for name in SPECS if name not in (*_BESIDE, *unsized)))
    parameters = verdict.parameters | {name: parameter_of(evidence[name]) for name in _BESIDE if name in evidence}
    parameters |= {name: parameter_of(Estimate(SPECS[name])) for name in unsized if name == "TOX" or name in evidence}
    notices = [*verdict.warnings, *notices, *_inversion_onset(parameters, curve.vt), *_idle_holds(request, parameters)]
    # A stray capacitance and uneven doping look alike, so a doubtful one must not flatten the profile.
    stray = evidence["CPAR"]
    sure = values["CPAR"] if stray.held or abs(values["CPAR"]) > 3 * stray.error else 0.0
    drawn = (
        _curve_plot(fitted.sweep, fitted.corrected, fitted.used, curve, values),
        *([_profile_plot(curve, values | {"CPAR": sure})] if area else []),
        _residual_plot(curve, values),
    )
    ordered = {name: parameters[name] for name in SPECS if name in parameters}
    return Result(METHOD.name, ordered, explanation.rms, tuple(notices), drawn)


METHOD = Method(
    name="mos-cv",
    title="MOS capacitance",
    summary="COX, TOX, VFB, NSUB, hysteresis and the doping profile, allowing for strays, traps and resistance.",
    settings=MosCvSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=sweeps.is_gate_curve,
    uses=lambda data: ("v", "vg", "vb", "c", "g", "freq"),
    run=_run,
    expects="a voltage v or vg and a capacitance c",
    likely=lambda data: not hints.from_routine(data, "junction-cv", "admittance"),
    provides=Provides.OXIDE,
)
