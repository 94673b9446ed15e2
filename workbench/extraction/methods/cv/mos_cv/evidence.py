"""The evidence on each value of a MOS C-V fit: its errors, the effects that it found, and what it had to assume."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data.constants import EPS_OX, Q
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.core.diagnosis import RANGE_STEP
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, Nuisance, assess, poor_fit
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Cause, Notice, Parameter, Status
from workbench.extraction.methods.cv.mos_cv import effects
from workbench.extraction.methods.cv.mos_cv.curve import SHAPE
from workbench.extraction.methods.cv.mos_cv.declaration import SPECS, MosCvSettings
from workbench.extraction.methods.cv.mos_cv.effects import Effect
from workbench.extraction.methods.cv.mos_cv.refine import RIVAL, Reading
from workbench.models.builtin.mos_capacitor import debye_capacitance, fermi_potential, mean_doping

_POOR, _MEANINGLESS = 0.01, 0.03
_DARK_SPACE_ERROR = 7e-11  # m of oxide; models of quantisation that fit one curve equally well differ by this
_THIN_TOLERANCE = 2e-10
_SCREENING_ERROR = 5e-11  # m of oxide, likewise for the gate
_CAUSES = (
    "Strongly uneven doping, a wrong area, drift during the sweep or a leaky oxide can cause this. "
    "A gate-to-channel curve, measured without the body, does not suit this method."
)
_KIND = Flaw(
    "kind-of-curve",
    "doubt about the kind of curve, since another substrate type or response fits about as well",
    "Set the substrate's type and the kind of curve.",
    Cause.CANNOT_TELL,
)


def gather(best: Reading, rivals: Sequence[Reading], request: Request) -> tuple[Evidence, list[Notice]]:
    """The evidence on the parameters, and the warnings about the fit. `rivals` begin with the search's own best."""
    curve, values = best.curve, best.values
    terms = [*best.terms, *_doubts(best)]
    named = {term.spec.name: term.spec for term in terms}
    specs = [*best.specs, *(named[name] for name in ("CPAR", "DIT", "RS", "OUTSIDE", "ONSET", "GATE") if name in named)]
    found = assess(
        lambda trial: curve.residuals({**values, **trial}),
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


def _doubts(reading: Reading) -> list[Nuisance]:
    """The terms of the effects that the curve does not show, but may hide."""
    families = {effect.family for effect in reading.present}
    absent = (e for e in reading.possible.optional if e.family not in families and (not e.needs or e.needs in families))
    return list({term.spec.name: term for effect in absent for term in effect.doubts}.values())


def _widened(evidence: Evidence, flaw: Flaw, other: Mapping[str, float]) -> Evidence:
    return evidence.widened(flaw, {name: value for name, value in other.items() if not evidence[name].held})


def _outcome(reading: Reading) -> dict[str, float]:
    curve, values = reading.curve, reading.values
    outcome = {name: values[name] for name in ("COX", "VFB", "NSUB", "HYST", "CPAR", "DIT")}
    return outcome | {"PHI": curve.phi(values), "RS": curve.resistance(values)}


def _derived(evidence: Evidence, reading: Reading) -> Evidence:
    curve, values = reading.curve, reading.values
    if "ONSET" in evidence:
        evidence = evidence.derived(SPECS["PHI"], lambda p: curve.phi({**values, **p}))
    if "RS" in evidence and not evidence["RS"].held and values["RS"]:
        evidence = evidence.derived(SPECS["RS"], lambda p: curve.resistance({**values, **p}))
    if "GATE" in evidence:
        evidence = evidence.derived(SPECS["NGATE"], lambda p: 1 / p["GATE"])
    if values["QUANTUM"] or values["GATE"]:  # an error of 0.2 nm is as good as a thin oxide allows
        allowed = max(SPECS["COX"].tolerance, _THIN_TOLERANCE * values["COX"] / (EPS_OX * curve.area))
        evidence = evidence.including(replace(evidence["COX"], spec=replace(SPECS["COX"], tolerance=allowed)))
    for name, scale in (("CPAR", 0.1 * float(curve.c.max())), ("DIT", 0.0 if values["DIT"] else SPECS["DIT"].scale)):
        if name in evidence:
            evidence = evidence.including(replace(evidence[name], spec=replace(SPECS[name], scale=scale)))
    return evidence


def _difference(one: Reading, other: Reading) -> Flaw:
    if (one.curve.sign, one.curve.response) != (other.curve.sign, other.curve.response):
        return _KIND
    changed = [e for a, b in ((other, one), (one, other)) for e in a.present if e.name not in _names(b)]
    return changed[0].flaw if changed else _KIND


def _names(reading: Reading) -> set[str]:
    return {effect.name for effect in reading.present}


def _approximations(evidence: Evidence, reading: Reading) -> Evidence:
    """What no fit can show: how roughly the model has each effect, and that one number stands for a whole profile."""
    values, other = reading.values, {}
    per_thickness = values["COX"] ** 2 / (EPS_OX * reading.curve.area)
    if values["QUANTUM"]:
        other[effects.QUANTISATION] = {"COX": per_thickness * _DARK_SPACE_ERROR, "VFB": 0.005}
    if values["GATE"]:
        other[effects.GATE] = {"COX": per_thickness * _SCREENING_ERROR, "NGATE": 0.15 / values["GATE"]}
    other[RANGE_STEP] = {name: times * values["STEP"] * values[name] for name, times in (("COX", 1), ("NSUB", 2))}
    surface = 1 / float(mean_doping(np.array(values["GRADIENT"]), np.array(values["DEPTH"])))
    other[effects.UNEVEN] = {"NSUB": values["NSUB"] * (surface - 1) / 2}
    other[effects.TRAPS] = {"DIT": values["DIT"] * math.hypot(0.1, float(np.std([values[name] for name in SHAPE])))}
    if reading.curve.response == "low" and values["FOLLOW"] > 0:
        # Traps that follow the signal hide the silicon's own capacitance, and can pass for a stray one.
        depleted = debye_capacitance(values["NSUB"], 1.0, reading.curve.vt) / 7
        hidden = min(Q * values["DIT"] / depleted / 5, 1.0) ** 2
        other[effects.TRAPS] |= {
            "NSUB": 0.4 * hidden * values["NSUB"],
            "COX": hidden * values["CPAR"] / 2,
            "VFB": 0.04 * hidden,
        }
    for flaw, shifts in other.items():
        moved = {name: (evidence[name].value or 0.0) + shift for name, shift in shifts.items() if name in evidence}
        evidence = _widened(evidence, flaw, moved)
    return evidence


def _found_effects(best: Reading, rivals: Sequence[Reading], evidence: Evidence) -> list[Notice]:
    """A note on each effect that the curve shows, beginning with the one that would have moved the values most."""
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


def _harm(effect: Effect, rivals: Sequence[Reading]) -> tuple[float, str]:
    """How far the fit without this effect lies from the best one: as a fraction, and in words."""
    best = rivals[0]
    rest = {e.name for e in best.present if effect.family not in (e.family, e.needs)}
    without = next((r for r in rivals if _names(r) == rest and _difference(best, r) is not _KIND), None)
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


def _described(effect: Effect, reading: Reading) -> str:
    values, name = reading.values, effect.flaw.name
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
            return f"{format_quantity(reading.curve.resistance(values), 'Ω', 3)} of {name}"
    return name


def inversion_onset(parameters: Mapping[str, Parameter], vt: float) -> list[Notice]:
    """The slope gives NSUB and the minimum gives PHI. On uniform silicon, PHI is twice the Fermi potential."""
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


def assumptions(meta: Mapping[str, Any], settings: MosCvSettings, sign: int, sized: bool) -> list[Notice]:
    notices = []
    if not sized:
        notices.append(Notice("missing-area", "TOX, NSUB and the doping profile need the area: give AREA, or W and L."))
    found, other = ("p", "n") if sign > 0 else ("n", "p")
    stated = meta.get("ROUTINE") in ("mos-cv", "gate-cv", "mos-cgf")  # their `v` is the gate's, however the leads run
    if not stated and settings.wiring == settings.substrate == "auto" and meta.get("TYPE") != other:
        text = f"With the bias on the gate, as assumed, the substrate is {found} type"
        if meta.get("TYPE"):
            text += f", but TYPE = {found} names a transistor with {other}-type body"
        text += ". If the bias was on the substrate, set wiring to “substrate”: VFB then changes sign."
        notices.append(Notice("wiring-assumed", text))
    if meta.get("TEMP") is None:
        notices.append(Notice("temperature-assumed", "The data state no TEMP, so 27 °C is used."))
    return notices
