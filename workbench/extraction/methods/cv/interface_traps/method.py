"""interface-traps: the density of interface traps against energy, by the conductance, high-low and Terman methods.

The fit of mos-cv to the curve at the highest frequency gives COX, the stray capacitance and the surface potential.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from workbench.data import Dataset, MissingMetadata
from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.data.words import listed
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, judge
from workbench.extraction.core.method import Method, ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result, Status
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv.interface_traps import plots
from workbench.extraction.methods.cv.interface_traps.capacitive import THERMAL_VELOCITY, high_low, terman
from workbench.extraction.methods.cv.interface_traps.conductance import Conductance, conductance
from workbench.extraction.methods.cv.interface_traps.profile import Profile
from workbench.extraction.methods.cv.interface_traps.spectra import Spectra, spectra
from workbench.extraction.methods.cv.mos_cv import declaration, selection
from workbench.extraction.methods.cv.mos_cv.method import Fitted, fit_curve, with_thickness
from workbench.models.builtin.mos_capacitor import GAP

_HIGH = 1e6  # Hz, assumed for the high-frequency curve of a file that states none
_DISAGREEMENT = Flaw(
    "methods-disagree",
    "the disagreement between the methods",
    "Compare them on the plot. Slow traps, drift between the sweeps or uneven doping can cause this.",
    Cause.MODEL_MISFIT,
)
_NEGATIVE = Notice(
    "unphysical",
    "A trap density comes out negative. Check that all curves are of one device and have the same correction.",
    cause=Cause.FLAWED_DATA,
)
_SHARED = declaration.MosCvSettings.model_fields


class TrapSettings(Settings):
    energy: float | None = setting(
        None, "Energy", "eV", ge=0, le=GAP, help="Above the valence band; blank for as near mid-gap as the data allow."
    )
    wiring: Literal["auto", "gate", "substrate"] = _SHARED["wiring"]  # type: ignore[assignment]
    substrate: Literal["auto", "p", "n"] = _SHARED["substrate"]  # type: ignore[assignment]
    epsox: float = _SHARED["epsox"]  # type: ignore[assignment]


def _density(name: str, help: str) -> ParameterSpec:
    return ParameterSpec(name, "m⁻² eV⁻¹", help, 1e15, (0, 1e19), log=True, tolerance=0.3)


_METHODS = {"DITG": "Conductance", "DITHL": "High-low", "DITT": "Terman"}
_OF_THE_CAPACITOR = ("COX", "TOX", "NSUB", "RS", "CPAR")
PARAMETERS = (
    _density("DIT", "Density of interface traps at EIT, from all methods: 1e15 m⁻² eV⁻¹ is 1e11 cm⁻² eV⁻¹."),
    ParameterSpec(
        "EIT", "eV", "The energy above the valence band at which the densities hold.", 0.56, (0, GAP), scale=1
    ),
    _density("DITG", "The density at EIT by the conductance method."),
    _density("DITHL", "The density at EIT by the high-low method."),
    _density("DITT", "The density at EIT by Terman's method."),
    ParameterSpec(
        "SIGMA", "m²", "The traps' cross-section for majority carriers.", 1e-20, (0, 1e-12), log=True, tolerance=0.7
    ),
    ParameterSpec(
        "SPREAD", "V", "Standard deviation of the surface potential across the gate.", 0.04, (0, 1), scale=0.05
    ),
    *(declaration.SPECS[name] for name in _OF_THE_CAPACITOR),
)
SPECS = {spec.name: spec for spec in PARAMETERS}


def _run(request: Request) -> Result:
    datasets, notices = _with_frequencies(request.datasets)
    if selection.area(datasets) is None:
        raise MissingMetadata(datasets[0].name or "The measurement", ["AREA"])
    among = selection.sweeps(datasets)
    shared = {key: getattr(request.settings, key) for key in ("wiring", "substrate", "epsox")}
    highest = selection.pick(among, "freq", None, 1e12).freq
    hold = {name: value for name, value in request.hold.items() if name in _OF_THE_CAPACITOR}
    settings = declaration.MosCvSettings.parse(shared | {"freq": highest or None})
    fitted = fit_curve(replace(request, datasets=datasets, settings=settings, hold=hold))
    sign, nsub = fitted.reading.curve.sign, fitted.reading.values["NSUB"]

    with np.errstate(all="ignore"):
        s = spectra(among, fitted)
        variants = s.variants(fitted)
        peaks = conductance(s, variants)
        profiles = {
            "DITG": peaks.profile if peaks else None,
            "DITHL": high_low(s, variants, nsub, peaks),
            "DITT": terman(s, fitted, peaks) if s.freq[-1] else None,
        }
    wanted = request.hold.get("EIT", request.settings.energy)
    energy = _energy(profiles) if wanted is None else sign * (wanted - GAP / 2)
    each = {n: e for n, p in profiles.items() if p and energy is not None and (e := p.at(energy, SPECS[n]))}
    if wanted is not None and not each and (reached := _reached(profiles, sign)):
        raise SettingError("energy", f"these data reach the traps only {reached}")
    each = {n: e.rejected(_NEGATIVE if (e.value or 0.0) < -3 * e.error else None) for n, e in _reconciled(each).items()}
    evidence = Evidence([_combined(each, s, fitted), *each.values(), *(_timing(peaks, s, fitted) if peaks else ())])
    if energy is not None:
        at = float(plots.above_valence_band(np.array(energy), sign))
        evidence = evidence.including(Estimate(SPECS["EIT"], at, 0.015, held=wanted is not None))
    if doubt := fitted.evidence["NSUB"].doubt:
        evidence = evidence.doubted(evidence, doubt)
    capacitor = with_thickness(fitted, settings).only(_OF_THE_CAPACITOR)
    if s.rs > 2 * s.rs_error and "RS" not in hold:
        capacitor = capacitor.including(Estimate(SPECS["RS"], s.rs, s.rs_error))

    verdict = judge(evidence.only(("DIT", "EIT")), request.hold)
    rest = judge([*evidence.values(), *capacitor.values()], request.hold).parameters
    parameters = {name: rest[name] for name in SPECS if name in rest}
    notices += [*verdict.warnings, *_methods_used(profiles, sign)]
    notices += [n for n in fitted.notices if n.code not in ("interface-traps", "corrected", "lossy")]
    if (dit := parameters["DIT"]).status is Status.OK and dit.value:
        text = f"In the usual unit, as on the plot, DIT is {dit.value / 1e4:.3g} cm⁻² eV⁻¹."
        notices.append(Notice("trap-density", text, "note"))
    drawn = (
        plots.density_plot({_METHODS[name]: profile for name, profile in profiles.items()}, sign, energy),
        *([plots.peaks_plot(s, peaks)] if peaks else []),
        plots.curves_plot(s),
    )
    return Result(METHOD.name, parameters, fitted.reading.rms, tuple(notices), drawn)


def _with_frequencies(datasets: Sequence[Dataset]) -> tuple[tuple[Dataset, ...], list[Notice]]:
    """Of the curves that state no frequency, one whose capacitance is larger than the others' is quasi-static."""
    bare = [data for data in datasets if "freq" not in data]
    if not bare or len(bare) < len(datasets):
        return tuple(datasets), []
    levels = [float(np.mean(data["c"][data.good])) if data.good.any() else 0.0 for data in bare]
    middle = (max(levels) + min(levels)) / 2 if max(levels) > 1.002 * min(levels) else math.inf
    slow = [data.name or "one curve" for data, level in zip(bare, levels, strict=True) if level > middle]
    text = "The data state no frequency, so " + (
        f"{listed(slow)} is taken as quasi-static and the rest" if slow else "they are taken"
    )
    stated = (
        data.with_columns({"freq": np.full(len(data), 0.0 if level > middle else _HIGH)})
        for data, level in zip(bare, levels, strict=True)
    )
    return tuple(stated), [Notice("frequency-assumed", f"{text} as measured at 1 MHz.", "note")]


def _energy(profiles: Mapping[str, Profile | None]) -> float | None:
    """The energy nearest mid-gap at which some method is about as sure as any is anywhere."""
    found = [p for p in profiles.values() if p is not None and len(p.dit)]
    if not found:
        return None
    energy = np.concatenate([p.energy for p in found])
    error = np.concatenate([p.error for p in found])
    share = error / np.maximum(np.concatenate([p.dit for p in found]), 1.0)
    # Where no traps stand out, the tightest bound is the best answer.
    good = energy[share <= max(2 * share.min(), 0.12)] if share.min() < 0.35 else energy[error <= 1.5 * error.min()]
    return float(good[np.argmin(np.abs(good))])


def _reconciled(each: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """With errors that cover what the other methods say against each value."""

    def unexplained(one: Estimate, other: Estimate) -> float:
        gap = (one.value or 0.0) - (other.value or 0.0)
        return math.sqrt(max(gap**2 - 9 * (one.error**2 + other.error**2), 0.0))

    return {n: e.widened(_DISAGREEMENT, max(unexplained(e, o) for o in each.values()) / 2) for n, e in each.items()}


def _combined(each: Mapping[str, Estimate], s: Spectra, fitted: Fitted) -> Estimate:
    """The surest method's value. Without any, it is the mean over the energies that the whole curve's fit gives."""
    spec = replace(SPECS["DIT"], settle=_wanted(s))
    best = min(each.values(), key=lambda e: e.error, default=fitted.evidence.get("DIT"))
    return Estimate(spec) if best is None else replace(best, spec=spec)


def _wanted(s: Spectra) -> str:
    """The measurement that these data lack."""
    lossy = s.freq[(np.nan_to_num(s.c.imag) != 0).any(axis=1)]
    if len(lossy) < 4:
        return "C and G at many frequencies from 1 kHz to 1 MHz"
    return "down to 1 kHz or less" if lossy.min() > 2e3 else "with a longer integration time, or a larger capacitor"


def _timing(peaks: Conductance, s: Spectra, fitted: Fitted) -> list[Estimate]:
    """The cross-section rests on the surface potential, exponentially."""
    nsub, vfb = fitted.evidence["NSUB"], fitted.evidence["VFB"]
    sigma = math.exp(-peaks.log_tau) / (THERMAL_VELOCITY * fitted.reading.values["NSUB"])
    doping = 0.0 if nsub.held else nsub.error / fitted.reading.values["NSUB"]
    share = math.hypot(peaks.log_tau_error, 3 * doping, 0.0 if vfb.held else 0.5 * vfb.error / s.vt)
    spread = Estimate(SPECS["SPREAD"], max(peaks.spread, 0.0) * s.vt, math.hypot(peaks.spread_error, 0.2) * s.vt)
    return [Estimate(SPECS["SIGMA"], sigma, sigma * math.expm1(min(share, 50))), spread]


def _span(energy: Sequence[float], sign: int) -> str:
    low, high = sorted(plots.above_valence_band(np.array([min(energy), max(energy)]), sign))
    return f"at {low:.2f} eV" if high - low < 0.01 else f"from {low:.2f} to {high:.2f} eV"


def _reached(profiles: Mapping[str, Profile | None], sign: int) -> str:
    spans = (f"{_span(p.energy.tolist(), sign)} ({_METHODS[name]})" for name, p in profiles.items() if p and len(p.dit))
    return listed(found) if (found := list(spans)) else ""


def _methods_used(profiles: Mapping[str, Profile | None], sign: int) -> list[Notice]:
    if reached := _reached(profiles, sign):
        text = f"The data reach the traps {reached} above the valence band."
    else:
        text = "None of the three methods suits these data, so DIT is the mean that the fit of the whole curve gives."
    return [Notice("trap-methods", text, "note")]


METHOD = Method(
    name="interface-traps",
    title="Interface traps",
    summary="The density of interface traps against energy, by the conductance, high-low and Terman methods.",
    settings=TrapSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=selection.accepts,
    uses=lambda data: ("v", "vg", "vb", "c", "g", "freq"),
    run=_run,
    expects="a voltage v or vg and a capacitance c, best with the conductance g at many frequencies",
    jointly="to compare a high-frequency curve with a low-frequency one",
    likely=lambda data: (
        not hints.from_routine(data, "junction-cv", "admittance", "gate-cv") and hints.frequencies(data) > 2
    ),
)
