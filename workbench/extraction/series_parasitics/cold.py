"""cold-fet: the zero-bias method of Lovelace, as in section 8.2 of Jang, "Small-Signal Modeling of RF CMOS"."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.fitting import assess, fit
from workbench.extraction.fitting.choices import widened
from workbench.extraction.method import Method, Request
from workbench.extraction.network_data import is_device, may_be_fet, source_notices
from workbench.extraction.result import Notice, Result
from workbench.extraction.series_parasitics import plots, verdict
from workbench.extraction.series_parasitics.circuit import Values, cold_card, cold_scattering
from workbench.extraction.series_parasitics.declaration import COLD, SERIES, ColdSettings
from workbench.extraction.series_parasitics.direct import level
from workbench.extraction.series_parasitics.sweeps import Sweeps, unbiased

_SPECS = tuple(
    replace(s, settle="to a higher frequency, or above threshold for series-parasitics") for s in SERIES + COLD
)
_DRIFT = 0.05


def _direct(sweeps: Sweeps) -> dict[str, float]:
    found, inverse = {}, {}
    for arm in "GSD":
        found[f"R{arm}"] = float(level(sweeps, f"R{arm}", 0, False)[0])
        found[f"L{arm}"], inverse[arm] = level(sweeps, f"L{arm}", 0, True).tolist()
    g, s, d = inverse.values()
    total = g * s + s * d + d * g or 1.0
    return found | {"CGS": d / total, "CGD": s / total, "CDS": g / total}


def _drift(sweeps: Sweeps, v: Values) -> tuple[dict[str, float], list[str]]:
    """The resistances from the lower half of the band, where they differ from the upper half's by more than noise."""
    moved, words = {}, []
    for arm in "GSD":
        used = sweeps.used[0]
        y, w = sweeps.arms[arm][0, used].real, sweeps.weights[arm][0, used]
        noise = float(np.median(np.abs(np.diff(y)) / np.hypot(1 / w[1:], 1 / w[:-1]))) / 0.6745
        halves = list(zip(np.array_split(y, 2), np.array_split(w**2, 2), strict=True))
        low, high = (float(np.average(part, weights=weight)) for part, weight in halves)
        error = noise * sum(1 / weight.sum() for _, weight in halves) ** 0.5
        if abs(low - high) > max(5 * error, _DRIFT * abs(v[f"R{arm}"])):
            moved[f"R{arm}"] = low
            words.append(f"R{arm} from {low:.3g} to {high:.3g} Ω")
    return moved, words


def _run(request: Request) -> Result:
    settings: ColdSettings = request.settings
    sweeps = unbiased(request)
    sweeps = sweeps.select(np.lexsort((sweeps.conducting, np.abs(sweeps.vgs - (settings.vgs or 0))))[:1])

    def residuals(v: Values) -> Array:
        return sweeps.misfit(cold_scattering(v, sweeps.omega))

    method = assess if request.quick or settings.solution == "paper" else fit
    found = method(residuals, _SPECS, _direct(sweeps), request.hold, progress=request.progress, profile=False)
    moved, words = _drift(sweeps, found.values)
    found = widened(found, _SPECS, moved)
    rebuilt, label = cold_scattering(found.values, sweeps.omega), sweeps.biases.label(0)
    error = verdict.rebuilt_error(sweeps, rebuilt)
    reasons = verdict.objections(sweeps, error, found.parameters)
    if sweeps.conducting[0]:
        text = f"The channel conducts at {label}, and is counted into RS and RD."
        reasons.append(Notice("channel-on", f"{text} Measure with the gate off, or use series-parasitics."))
    if words:
        text = f"The resistances change across the band ({', '.join(words)}), so the device is not purely capacitive"
        reasons.append(Notice("frequency-dependent", f"{text} and they are biased. Use series-parasitics."))
    notices = source_notices(sweeps.biases, settings.bare, "add their leads, and distort all six elements")
    text = "The zero-bias method counts the substrate's and the channel's loss into the resistances, flat or not."
    notices.append(Notice("zero-bias", f"{text} Compare with series-parasitics."))
    drawn = (*plots.frequency_plots(sweeps, rebuilt, found.values), plots.reactance_regression(sweeps, rebuilt))
    card = cold_card(found.values, f"cold-fet: {sweeps.biases.name} at {label}")
    parameters = verdict.doubted(found.parameters, reasons)
    return Result(METHOD.name, parameters, error, (*reasons, *found.warnings, *notices), drawn, card)


METHOD = Method(
    "cold-fet",
    "Series parasitics at zero bias (cold FET)",
    "RG, RS, RD, LG, LS and LD from one sweep with the MOSFET off, to compare with series-parasitics.",
    ColdSettings,
    _SPECS,
    (),
    is_device,
    _run,
    enough=may_be_fet,
    expects="a MOSFET's S-parameters at Vgs = Vds = 0",
    uses=lambda data: ("freq",),
)
