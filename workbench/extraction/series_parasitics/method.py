"""series-parasitics: section 8.3 of Jang, "Small-Signal Modeling of RF CMOS", and a joint fit of the same sweeps."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from workbench.data.errors import SettingError
from workbench.data.plot import Plot
from workbench.data.words import listed
from workbench.extraction.fitting import Fit, wording
from workbench.extraction.method import Method, Progress, Request
from workbench.extraction.network_data import is_device, may_be_fet, source_notices
from workbench.extraction.result import Notice, Parameter, Result, Status
from workbench.extraction.series_parasitics import cold, plots, verdict
from workbench.extraction.series_parasitics.circuit import channel_card
from workbench.extraction.series_parasitics.declaration import (
    AROUND,
    CHANNEL,
    NAMES,
    RG_CHANNEL,
    SERIES,
    SeriesSettings,
)
from workbench.extraction.series_parasitics.direct import closed_form
from workbench.extraction.series_parasitics.joint import Model, best_model, first_model, ideal_model
from workbench.extraction.series_parasitics.sweeps import inverted, unbiased

__all__ = ["COLD_FET", "SERIES_PARASITICS"]

COLD_FET = cold.METHOD
_MOST_SWEEPS, _MOST_QUICK = 12, 5
_PRECISE = 0.005  # relative error of the resistances that needs no help from a law for the channel
_PAD = 2e-15


def _run(request: Request) -> Result:
    settings: SeriesSettings = request.settings
    sweeps = inverted(unbiased(request), settings.vgs_min, _MOST_QUICK if request.quick else _MOST_SWEEPS)
    calls = 0

    def progress(fraction: float, text: str) -> None:
        nonlocal calls
        calls += 1
        request.progress(calls / (calls + 1500), text)

    first = first_model(sweeps, request.hold)
    model = first.adding("COV", "CJ").solved(progress, 10) if request.quick else best_model(first, progress)
    model, found, notices = _with_channel_law(model, request, progress)
    parameters = {spec.name: found.parameters[spec.name] for spec in (*SERIES, *CHANNEL, *AROUND)}
    rebuilt = model.scattering(model.values)
    reasons = _objections(model, parameters)
    reasons += verdict.objections(sweeps, verdict.rebuilt_error(sweeps, rebuilt), parameters)
    drawn: list[Plot] = []
    if settings.solution == "paper" and not request.quick:
        closed, drawn, remarks = _closed_form(model, settings.power)
        held = {name: closed[name].value or 0.0 for name in NAMES}
        model = replace(model, hold=held | dict(model.hold), ideal=False, values=_untied(model)).solved(progress)
        parameters = {name: replace(p, value=model.values[name]) for name, p in parameters.items()} | closed
        rebuilt, notices = model.scattering(model.values), remarks
    rch = parameters["RCH"]
    share = replace(rch, value=model.values["RCH"] / 12, stderr=rch.stderr and rch.stderr / 12)
    parameters[RG_CHANNEL.name] = share
    notices += source_notices(sweeps.biases, settings.bare, "add their leads, and distort all six elements")

    v, channel = model.values, model.channel(model.values)[0]
    drawn += [plots.channel_regression(sweeps, rebuilt, v, channel), *plots.frequency_plots(sweeps, rebuilt, v)]
    drawn += plots.bias_plots(sweeps, rebuilt, v, channel)
    note = f"series-parasitics: {sweeps.biases.name} at {sweeps.biases.label(0)}"
    card = channel_card(v, model.grounded, float(sweeps.omega[-1]), note)
    error = verdict.rebuilt_error(sweeps, rebuilt)
    return Result(
        SERIES_PARASITICS.name, verdict.doubted(parameters, reasons), error, (*reasons, *notices), tuple(drawn), card
    )


def _untied(model: Model) -> dict[str, float]:
    return dict(model.values) | dict(zip(model.names("RCH"), model.channel(model.values)[0].tolist(), strict=True))


def _with_channel_law(free: Model, request: Request, progress: Progress) -> tuple[Model, Fit, list[Notice]]:
    """A constant part of the channel's resistance shows only in its delay. Where that is too short, assume none."""
    wanted, found, vgs = request.settings.channel, free.assessed(progress), free.sweeps.vgs
    possible = len(np.unique(vgs.round(3))) >= 3 and abs(vgs[0] - vgs[-1]) > 1e-3
    if wanted == "ideal" and not possible and not request.quick:
        raise SettingError("channel", "can be ideal only with sweeps at three or more stated gate voltages")
    errors = {n: found.parameters[n].stderr or math.inf for n in NAMES[:3] if n in found.free}
    vague = any(error > _PRECISE * abs(found.values[name]) for name, error in errors.items())
    if possible and (wanted == "ideal" or (wanted == "auto" and vague and not request.quick)):
        ideal, allowed = ideal_model(free, progress)
        if allowed or wanted == "ideal":
            loose = ", ".join(f"{n} = {found.values[n]:.3g} ± {error:.2g} Ω" for n, error in errors.items())
            text = (
                f"The channel's resistance is taken to fall as 1/(Vgs − Vth), which the data "
                f"{'allow' if allowed else 'contradict'}. Any constant part of it counts into RS and RD. "
                f"With “channel” set to free: {loose}."
            )
            tied = ideal.assessed(progress)
            unknown = [n for n in errors if wanted == "auto" and found.parameters[n].status is not Status.OK]
            if unknown:
                text += f" So {listed(unknown)} would rest on that assumption alone."
                doubted = {n: replace(tied.parameters[n], status=Status.UNDETERMINED) for n in unknown}
                tied = replace(tied, parameters=tied.parameters | doubted)
            return ideal, tied, [*tied.warnings, Notice("channel-law", text)]
    return free, found, list(found.warnings)


def _objections(model: Model, parameters: dict[str, Parameter]) -> list[Notice]:
    found = []
    pads = [model.values["CPAD1"], model.values["CPAD2"]]
    if max(map(abs, pads)) > max(_PAD, 0.02 * model.values["CCH"]):
        text = f"{pads[0] * 1e15:.3g} fF and {pads[1] * 1e15:.3g} fF lie across the ports, outside the series elements."
        found.append(Notice("pads-found", f"{text} De-embed with the open and the short that belong to this device."))
    for name in ("COV", "CJ"):
        p = parameters[name]
        if p.stderr and model.values[name] < -max(4 * p.stderr, _PAD):
            parameters[name] = replace(p, status=Status.UNPHYSICAL)
    if len(model.sweeps) < 3 and not {"RS", "RD"} & set(model.hold):
        text = "Fewer than three sweeps at Vds = 0 have a channel: too few to tell it from the series resistances."
        found.append(Notice("few-biases", f"{text} Measure at more gate voltages above threshold."))
    return found


def _closed_form(model: Model, power: float | None) -> tuple[dict[str, Parameter], list[Plot], list[Notice]]:
    """Its errors include its distance from the joint fit, because 8.26 is empirical."""
    needed = 4 if power else 5
    if len(np.unique(np.abs(model.sweeps.vgs).round(3))) < needed:
        raise SettingError("solution", f"can be paper only with {needed} or more stated gate voltages above threshold")
    lines = {name: closed_form(model.sweeps, name, power) for name in NAMES}
    parameters, notices = {}, []
    for spec in SERIES:
        line, status = lines[spec.name], Status.OK
        stderr, size = math.hypot(line.stderr, line.value - model.values[spec.name]), max(abs(line.value), spec.scale)
        if spec.name in model.hold:
            parameters[spec.name] = Parameter(model.hold[spec.name], spec.unit, None, Status.FIXED)
            continue
        if line.value < spec.physical[0]:
            status = Status.UNPHYSICAL
            notices.append(wording.unphysical(spec, line.value))
        elif stderr > spec.tolerance * size:
            status = Status.UNDETERMINED
            notices.append(wording.uncertain(spec, size, stderr))
        parameters[spec.name] = Parameter(line.value, spec.unit, stderr, status)
    joint = ", ".join(
        f"{n} = {model.values[n]:.4g} Ω" if n[0] == "R" else f"{n} = {model.values[n] * 1e12:.4g} pH" for n in NAMES
    )
    notices.append(Notice("closed-form", f"These are the closed form's values. The joint fit gives {joint}.", "note"))
    return parameters, plots.closed_form_plots(lines, model.values), notices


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
)
