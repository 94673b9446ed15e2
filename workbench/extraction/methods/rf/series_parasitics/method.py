"""series-parasitics: section 8.3 of Jang, "Small-Signal Modeling of RF CMOS", and a joint fit of the same sweeps."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from workbench.data.errors import SettingError
from workbench.data.plot import Plot
from workbench.extraction.core import wording
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw
from workbench.extraction.core.method import Method, Progress, Provides, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.suspects import Inquiry
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import CLOSED_FORM, is_device, may_be_fet, source_notices
from workbench.extraction.methods.rf.network_flaws import PADS, bench_notices, inquire_bench
from workbench.extraction.methods.rf.series_parasitics import cold, plots
from workbench.extraction.methods.rf.series_parasitics.circuit import channel_card
from workbench.extraction.methods.rf.series_parasitics.declaration import (
    AROUND,
    CHANNEL,
    NAMES,
    RG_CHANNEL,
    SERIES,
    SeriesSettings,
)
from workbench.extraction.methods.rf.series_parasitics.direct import closed_form
from workbench.extraction.methods.rf.series_parasitics.joint import Model, best_model, first_model, ideal_model
from workbench.extraction.methods.rf.series_parasitics.objections import SUSPECTS, judged, objections, rebuilt_error
from workbench.extraction.methods.rf.series_parasitics.sweeps import Sweeps, inverted, unbiased

__all__ = ["COLD_FET", "SERIES_PARASITICS"]

COLD_FET = cold.METHOD
_MOST_SWEEPS, _MOST_QUICK = 12, 5
_PRECISE = 0.005  # relative error of the resistances that needs no help from a law for the channel
_NEGATIVE = 2e-15  # F by which an overlap or a junction may fall below zero
_WHOLE_PAD = 20e-15  # F; so much at each port has not been de-embedded at all
_LAW = Flaw(
    "channel-law",
    "a part of the channel's resistance that may not fall with the gate voltage",
    "It shows only in the channel's delay: measure a longer channel, or to higher frequencies.",
    Cause.CANNOT_TELL,
)


def _run(request: Request) -> Result:
    settings: SeriesSettings = request.settings
    sweeps, spikes = unbiased(request)
    sweeps = inverted(sweeps, settings.vgs_min, _MOST_QUICK if request.quick else _MOST_SWEEPS)
    calls = 0

    def progress(fraction: float, text: str) -> None:
        nonlocal calls
        calls += 1
        request.progress(calls / (calls + 1500), text)

    outer = None if sweeps.band.all() or request.quick else _on_this_bench(sweeps.whole, request, None, progress)[1]
    model, inquiry, misfit = _on_this_bench(sweeps, request, outer if outer and outer.suspicious else None, progress)
    model, evidence, notices = _with_channel_law(model, inquiry, sweeps, request, progress)
    sweeps, rebuilt = model.sweeps, model.scattering(model.values)
    evidence = evidence.only(spec.name for spec in (*SERIES, *CHANNEL, *AROUND))
    evidence = evidence.including(*(_not_negative(evidence[name]) for name in ("COV", "CJ")))
    reasons = _objections(model, inquiry) + objections(sweeps, rebuilt, evidence)
    drawn: list[Plot] = []
    if settings.solution == "paper" and not request.quick:
        closed, drawn, notices = _closed_form(model, evidence, settings.power)
        held = {e.spec.name: e.value or 0.0 for e in closed}
        model = replace(model, hold=held | dict(model.hold), ideal=False, values=_untied(model)).solved(progress)
        evidence = _moved(evidence, model, CLOSED_FORM).including(*closed)
        rebuilt = model.scattering(model.values)
    evidence = evidence.derived(RG_CHANNEL, lambda v: v["RCH"] / 12)
    verdict = judged(evidence.advised(dict.fromkeys(evidence, _settle(sweeps))), reasons, sweeps, request)
    notices = [*spikes, *reasons, *bench_notices(inquiry, misfit, "pads-found"), *verdict.warnings, *notices]
    notices += source_notices(sweeps.biases, settings.bare, "add their leads, and distort all six elements")

    v, channel = model.values, model.channel(model.values)[0]
    drawn += [plots.channel_regression(sweeps, rebuilt, v, channel), *plots.frequency_plots(sweeps, rebuilt, v)]
    drawn += plots.bias_plots(sweeps, rebuilt, v, channel)
    note = f"series-parasitics: {sweeps.biases.name} at {sweeps.biases.label(0)}"
    card = channel_card(v, model.grounded, float(sweeps.omega[-1]), note)
    error = rebuilt_error(sweeps, rebuilt)
    return Result(SERIES_PARASITICS.name, verdict.parameters, error, tuple(dict.fromkeys(notices)), tuple(drawn), card)


def _on_this_bench(
    measured: Sweeps, request: Request, earlier: Inquiry | None, progress: Progress
) -> tuple[Model, Inquiry, float]:
    """The model of the sweeps without the bench's flaws, the inquiry into these, and the error of ignoring them.

    A flaw can pass for an element around the channel, so the elements are chosen again once it has been taken out.
    """

    def chosen(sweeps: Sweeps) -> Model:
        first = first_model(sweeps, request.hold)
        return first.adding("COV", "CJ").solved(progress, 10) if request.quick else best_model(first, progress)

    model = chosen(measured)
    misfit = rebuilt_error(measured, model.scattering(model.values))
    inquiry = _inquired(model, measured, request, earlier, progress)
    if inquiry.found or inquiry.acquitted:
        model = chosen(measured.without_flaws(inquiry.tried))
        inquiry = _inquired(model, measured, request, earlier, progress, inquiry)
    return replace(model, sweeps=measured.without_flaws(inquiry.fit.values), values=inquiry.fit.values), inquiry, misfit


def _inquired(
    model: Model,
    measured: Sweeps,
    request: Request,
    earlier: Inquiry | None,
    progress: Progress,
    resumed: Inquiry | None = None,
) -> Inquiry:
    parts = [measured.modelled(model.admittance)]
    return inquire_bench(
        parts,
        model.specs,
        model.values,
        model.held,
        SUSPECTS,
        refit=not request.quick,
        earlier=earlier,
        resumed=resumed,
        progress=progress,
    )


def _settle(sweeps: Sweeps) -> str:
    more = "at five or more gate voltages well above threshold, and " * (len(sweeps) < 5)
    return f"{more}to a higher frequency or with more averaging"


def _moved(evidence: Evidence, model: Model, cause: Flaw) -> Evidence:
    """With the model's values in the place of the fitted ones, and the distance between them in the errors."""
    moved = evidence.widened(cause, model.values)
    return moved.including(*(replace(e, value=model.values[name]) for name, e in moved.items()))


def _untied(model: Model) -> dict[str, float]:
    return dict(model.values) | dict(zip(model.names("RCH"), model.channel(model.values)[0].tolist(), strict=True))


def _with_channel_law(
    free: Model, inquiry: Inquiry, measured: Sweeps, request: Request, progress: Progress
) -> tuple[Model, Evidence, list[Notice]]:
    """A constant part of the channel's resistance shows only in its delay. Where that is too short, assume none.

    The errors cover that assumption, unless it is the user's own.
    """
    wanted, evidence, vgs = request.settings.channel, inquiry.fit.evidence, free.sweeps.vgs
    possible = len(np.unique(vgs.round(3))) >= 3 and abs(vgs[0] - vgs[-1]) > 1e-3
    if wanted == "ideal" and not possible and not request.quick:
        raise SettingError("channel", "can be ideal only with sweeps at three or more stated gate voltages")
    loose = [e for name in NAMES[:3] if not (e := evidence[name]).held]
    vague = any(e.noise > _PRECISE * abs(e.value or 0.0) for e in loose)
    if not possible or not (wanted == "ideal" or (wanted == "auto" and vague and not request.quick)):
        return free, evidence, []
    ideal, allowed = ideal_model(free, progress)
    if not allowed and wanted == "auto":
        return free, evidence, []
    text = (
        f"The channel's resistance is taken to fall as 1/(Vgs − Vth), which the data "
        f"{'allow' if allowed else 'contradict'}. Any constant part of it counts into RS and RD. With “channel” set to "
        f"free: {', '.join(f'{e.spec.name} = {e.value:.3g} ± {e.error:.2g} Ω' for e in loose)}."
    )
    notice = Notice("channel-law", text, "note" if allowed else "warning", None if allowed else Cause.MODEL_MISFIT)
    if wanted == "auto":
        return ideal, _moved(evidence, ideal, _LAW), [notice]
    tied = _inquired(ideal, measured, request, None, progress, inquiry if inquiry.found else None).fit
    return replace(ideal, sweeps=measured.without_flaws(tied.values), values=tied.values), tied.evidence, [notice]


def _not_negative(e: Estimate) -> Estimate:
    value, positive = e.value or 0.0, replace(e.spec, physical=(0.0, math.inf))
    return e.rejected(wording.unphysical(positive, value) if value < -max(4 * e.error, _NEGATIVE) else None)


def _objections(model: Model, inquiry: Inquiry) -> list[Notice]:
    found = []
    if inquiry.fit.values["pad"] > _WHOLE_PAD:
        text = "The pads seem not to be de-embedded at all, so their leads count into the six elements."
        found.append(Notice("pads-found", f"{text} {PADS.remedy}", cause=Cause.FLAWED_DATA))
    if len(model.sweeps) < 3 and not {"RS", "RD"} & set(model.hold):
        text = "Fewer than three sweeps at Vds = 0 have a channel: too few to tell it from the series resistances."
        text += " Measure at more gate voltages above threshold."
        found.append(Notice("few-biases", text, cause=Cause.CANNOT_TELL))
    return found


def _closed_form(model: Model, joint: Evidence, power: float | None) -> tuple[list[Estimate], list[Plot], list[Notice]]:
    """Its errors include its distance from the joint fit, because 8.26 is empirical."""
    needed = 4 if power else 5
    if len(np.unique(np.abs(model.sweeps.vgs).round(3))) < needed:
        raise SettingError("solution", f"can be paper only with {needed} or more stated gate voltages above threshold")
    lines = {name: closed_form(model.sweeps, name, power) for name in NAMES}
    estimates = [
        replace(e, value=line.value).widened(CLOSED_FORM, math.hypot(line.stderr, line.value - model.values[name]))
        for name, line in lines.items()
        if not (e := joint[name]).held
    ]
    fitted = ", ".join(
        f"{n} = {model.values[n]:.4g} Ω" if n[0] == "R" else f"{n} = {model.values[n] * 1e12:.4g} pH" for n in NAMES
    )
    notice = Notice("closed-form", f"These are the closed form's values. The joint fit gives {fitted}.", "note")
    return estimates, plots.closed_form_plots(lines, model.values), [notice]


SERIES_PARASITICS = Method(
    "series-parasitics",
    "Series parasitics of a MOSFET (Jang)",
    "RG, RS, RD, LG, LS and LD from sweeps at Vds = 0 and several Vgs, told apart from the channel.",
    SeriesSettings,
    (*SERIES, *CHANNEL, *AROUND),
    (),
    is_device,
    _run,
    enough=may_be_fet,
    expects="a MOSFET's S-parameters at Vds = 0 and several gate voltages",
    uses=lambda data: ("freq",),
    likely=lambda data: hints.cold(data, gate_on=True),
    provides=Provides.SERIES_PARASITICS,
)
