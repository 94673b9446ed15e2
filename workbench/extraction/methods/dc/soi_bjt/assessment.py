"""Gathers the evidence on each parameter of a solution, for the judge."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data.words import listed
from workbench.extraction.core.fitting import MISFIT, Estimate, Evidence, Fit, Flaw, Nuisance, assess
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.core.wording import remedy
from workbench.extraction.methods.dc.soi_bjt.comparison import GAINS
from workbench.extraction.methods.dc.soi_bjt.declaration import BIPOLAR, PARAMETERS, TEMPERATURE
from workbench.extraction.methods.dc.soi_bjt.refine import RECOMBINATION, Fitter, Solution, fitting_specs

_BODY = Flaw(
    "body-resistance",
    "resistance in series with the body",
    "Sense the body's voltage at its pad, or state the resistance, or fit up to a higher current, where it shows.",
)
_SERIES = Flaw(
    "series-resistance",
    "resistance in series with the source and the drain",
    "Sense their voltages at the pads, or state the resistance, or fit up to a higher current, where it shows.",
)
_HEAT = Flaw("self-heating", "self-heating", "Measure with short pulses, or add IC/VCE curves at a high current.")
_GAIN = Flaw(
    "range-step", "a gain that may differ between the instrument's ranges", "Calibrate it, or integrate for longer."
)
_LAW = Flaw(
    "scaling-law",
    "the choice of the law for the length",
    "The saturation current follows no power of L. Check that the lengths are the effective ones.",
    Cause.MODEL_MISFIT,
)

# What a bench and a device of 10 µm by 0.25 µm may have without the data showing it.
_FLAWS = {"RBSH": (_BODY, 1e3), "RBODY": (_BODY, 25.0), "RSH": (_SERIES, 10.0), "RTH0": (_HEAT, 0.05)}
_FROM_ID = ("ISBJT", "NBJT", "VABJT", "AELY", "AHLI", "NDIODE", "LN")
_LARGEST_STEP = 0.025  # the diagnosis finds a larger one
_CHANNEL_MISFIT = 0.08  # a misfit of Id beyond this is more than a real device's roughness


def assessed(solution: Solution, fitter: Fitter, advice: Mapping[str, str], progress: Progress) -> Fit:
    comparison, selection = solution.comparison, solution.comparison.selection
    specs = {s.name: replace(s, settle=advice.get(s.name, "")) for s in fitting_specs(solution)}
    held, unused = fitter.held(solution), fitter.unused(selection)
    suspected = [name for name in _FLAWS if name not in fitter.hold and name not in unused]
    # A resistance that is reported has the usual tolerance, however little it matters to the curves.
    shown = [replace(specs[s.name], scale=0.0) if s.name in _FLAWS else specs[s.name] for s in _shown(solution, fitter)]
    others = [s for name, s in specs.items() if name not in {*suspected, *(s.name for s in shown)}]
    if not solution.follows:
        comparison.reweigh(solution.values, as_found=True)
    fit = assess(
        comparison,
        [*shown, *others],
        solution.values,
        {name: value for name, value in held.items() if name not in suspected},
        progress=progress,
        resolution=solution.resolution,
        profile=False,
        nuisances=[*(Nuisance(specs[name], *_FLAWS[name], math.inf) for name in suspected), *_gains(solution)],
    )
    evidence = fit.evidence.only(s.name for s in shown)
    evidence = evidence.including(_open_upward(evidence["LN"]))
    if not solution.follows:
        evidence = evidence.including(*(_as_misfit(e, comparison.excess) for e in evidence.values()))
        evidence = evidence.including(*_with_misfit_of_ib(evidence, solution))
    if solution.plain:
        # With three lengths nothing is left to test the law by, so its two forms stand for the range of fair ones.
        halfway = {name: (solution.plain.values[name] + solution.values[name]) / 2 for name in ("ISBJT", "NBJT", "LN")}
        evidence = evidence.widened(_LAW, {name: value for name, value in halfway.items() if name not in fitter.hold})
    return fit.judged(_with_doubts(evidence, solution, fitter, specs))


def _gains(solution: Solution) -> list[Nuisance]:
    """A step between two ranges tilts a curve, and the idealities absorb all of it but a fifth or so."""
    c, flaw = solution.comparison, _GAIN if solution.follows else MISFIT
    steps = [min(5 * math.hypot(r.shape, 0.3 * c.selection.noise), _LARGEST_STEP) for r in (c.drain, c.body)]
    per_decade = [step / decades for step, decades in zip(steps, (6, 3), strict=True)]
    return [
        Nuisance(ParameterSpec(n, "", n, 0.0), flaw, size, math.inf) for n, size in zip(GAINS, per_decade, strict=True)
    ]


def _shown(solution: Solution, fitter: Fitter) -> list[ParameterSpec]:
    warm = TEMPERATURE if np.ptp(solution.comparison.selection.points.temp) else ()
    return [s for s in PARAMETERS if s in (*BIPOLAR, *warm) or s.name in {*solution.terms, *fitter.hold}]


def _open_upward(ln: Estimate) -> Estimate:
    """The data tell 1 / LN², so three errors reach much further up in LN than down. The longer side counts."""
    if ln.held or not ln.value or not 0 < ln.error < math.inf:
        return ln
    factor = (max(1 - 6 * ln.error / ln.value, 0.1) ** -0.5 - 1) * ln.value / (3 * ln.error)
    factor = max(factor, 1.0)
    return replace(ln, noise=factor * ln.noise, shifts={flaw: factor * shift for flaw, shift in ln.shifts.items()})


def _as_misfit(estimate: Estimate, excess: float) -> Estimate:
    """The weights made the misfit look like noise. This gives it back its share of the error."""
    if estimate.held or not math.isfinite(estimate.noise):
        return estimate
    noise = estimate.noise / math.hypot(1, 3 * excess)
    misfit = math.sqrt(estimate.noise**2 - noise**2 + estimate.shifts.get(MISFIT, 0.0) ** 2)
    return replace(estimate, noise=noise).widened(MISFIT, misfit)


def _with_misfit_of_ib(evidence: Evidence, solution: Solution) -> list[Estimate]:
    """The data show the drop in the body, so its resistance is as far off as the model's Ib is from a device's.

    That misfit differs between the lengths, and so also moves resistance between RBSH and RBODY.
    """
    c = solution.comparison
    squares = float(np.median((c.selection.points.width / c.selection.points.length)[c.selection.points.devices]))
    shift = c.body.worst_level * (solution.values["RBSH"] + solution.values["RBODY"] * squares) / 2
    shifts = {"RBSH": shift, "RBODY": shift / squares}
    return [evidence[n].widened(MISFIT, s) for n, s in shifts.items() if n in evidence and not evidence[n].held]


def _with_doubts(
    evidence: Evidence, solution: Solution, fitter: Fitter, specs: Mapping[str, ParameterSpec]
) -> Evidence:
    selection = solution.comparison.selection
    absent = [name for name in RECOMBINATION if name in evidence and evidence[name].held and name not in fitter.hold]
    if absent and "ISREC" not in fitter.hold:
        text = f"These data show no recombination current, which leaves {listed(absent)} open; the card has none."
        reason = Notice("no-recombination", f"{text} {remedy([specs['ISREC']])}", cause=Cause.CANNOT_TELL)
        evidence = evidence.including(*(Estimate(specs[name], evidence[name].value, doubt=reason) for name in absent))
    if not selection.has_output_slope and (early := [n for n in ("VABJT", "AELY") if n not in fitter.hold]):
        text = f"Without a sweep of the drain, {listed(early)} can only follow a slight bend of Id that other effects"
        reason = Notice("undetermined", f"{text} cause too. {remedy([specs[early[0]]])}", cause=Cause.CANNOT_TELL)
        evidence = evidence.doubted(early, reason)
    low, high = specs["NDIODE"].physical
    no_junction = solution.comparison.drain.shape > _CHANNEL_MISFIT or not low < solution.values["NDIODE"] < high
    if no_junction and (selection.channel.doubtful & selection.drain).any():
        text = (
            "The fit is poor and the channel may be the cause, so the parameters of Id cannot be trusted. "
            "Measure with the gate further off."
        )
        evidence = evidence.doubted(_FROM_ID, Notice("undetermined", text, cause=Cause.FLAWED_DATA))
    return evidence
