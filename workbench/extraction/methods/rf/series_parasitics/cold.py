"""cold-fet: the zero-bias method of Lovelace, as in section 8.2 of Jang, "Small-Signal Modeling of RF CMOS"."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.extraction.core.fitting import WINDOW, Flaw, solve
from workbench.extraction.core.method import Method, Provides, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.suspects import Inquiry, Suspect, terms
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import CLOSED_FORM, is_device, may_be_fet, source_notices
from workbench.extraction.methods.rf.network_flaws import bench_notices, inquire_bench, residuals_of
from workbench.extraction.methods.rf.series_parasitics import plots
from workbench.extraction.methods.rf.series_parasitics.circuit import Values, cold_admittance, cold_card
from workbench.extraction.methods.rf.series_parasitics.declaration import COLD, SERIES, ColdSettings
from workbench.extraction.methods.rf.series_parasitics.direct import level
from workbench.extraction.methods.rf.series_parasitics.objections import SUSPECTS, judged, objections, rebuilt_error
from workbench.extraction.methods.rf.series_parasitics.sweeps import Sweeps, unbiased
from workbench.rf.twoport import y_to_s

_SPECS = tuple(
    replace(s, settle="to a higher frequency, or above threshold for series-parasitics") for s in SERIES + COLD
)
_DRIFT = 0.05
_MOST_OHMS = 100.0  # in a terminal; more is the substrate's
_LOSS = Suspect(
    Flaw("zero-bias", "loss that the channel or the substrate may add", "Use series-parasitics.", Cause.MODEL_MISFIT),
    (*terms("S", leak=2e-5), *terms("Ω", substrate=3.0)),
)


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


def _inquired(sweeps: Sweeps, request: Request, earlier: Inquiry | None = None) -> tuple[Inquiry, float]:
    """With the error of the circuit that is fitted as if the bench had no flaw."""
    parts = [sweeps.modelled(cold_admittance)]
    plain = solve(residuals_of(parts), _SPECS, _direct(sweeps), request.hold, progress=request.progress)
    inquiry = inquire_bench(
        parts,
        _SPECS,
        plain,
        request.hold,
        (*SUSPECTS, _LOSS),
        refit=not request.quick,
        earlier=earlier,
        progress=request.progress,
    )
    return inquiry, rebuilt_error(sweeps, y_to_s(cold_admittance(plain, sweeps.omega)))


def _run(request: Request) -> Result:
    settings: ColdSettings = request.settings
    sweeps, spikes = unbiased(request)
    sweeps = sweeps.select(np.lexsort((sweeps.conducting, np.abs(sweeps.vgs - (settings.vgs or 0))))[:1])
    outer = None if sweeps.band.all() else _inquired(sweeps.whole, request)[0]
    inquiry, misfit = _inquired(sweeps, request, outer if outer and outer.suspicious else None)
    measured, sweeps, evidence = sweeps, sweeps.without_flaws(inquiry.fit.values), inquiry.fit.evidence
    if settings.solution == "paper":
        closed = {name: value for name, value in _direct(sweeps).items() if name not in request.hold}
        evidence = evidence.widened(CLOSED_FORM, closed)
        evidence = evidence.including(*(replace(evidence[name], value=value) for name, value in closed.items()))
    values = {name: e.value or 0.0 for name, e in evidence.items()}
    rebuilt, label = y_to_s(cold_admittance(values, sweeps.omega)), sweeps.biases.label(0)
    reasons = objections(sweeps, rebuilt, evidence)
    if sweeps.conducting[0]:
        text = f"The channel conducts at {label}, and is counted into RS and RD."
        text += " Measure with the gate off, or use series-parasitics."
        reasons.append(Notice("channel-on", text, cause=Cause.MODEL_MISFIT))
    moved, words = _drift(sweeps, values)[0], _drift(measured, values)[1]
    if words and (_LOSS in inquiry.found or max(values[f"R{arm}"] for arm in "GSD") > _MOST_OHMS):
        text = f"The resistances change across the band ({', '.join(words)}), so the device is not purely capacitive"
        text += " and they are biased. Use series-parasitics."
        reasons.append(Notice("frequency-dependent", text, cause=Cause.MODEL_MISFIT))
    verdict = judged(evidence if inquiry.rippled else evidence.widened(WINDOW, moved), reasons, sweeps, request)
    notices = [*spikes, *reasons, *bench_notices(inquiry, misfit), *verdict.warnings]
    notices += source_notices(sweeps.biases, settings.bare, "add their leads, and distort all six elements")
    text = "The zero-bias method counts the substrate's and the channel's loss into the resistances, flat or not."
    notices.append(Notice("zero-bias", f"{text} Compare with series-parasitics.", "note"))
    drawn = (*plots.frequency_plots(sweeps, rebuilt, values), plots.reactance_regression(sweeps, rebuilt))
    card, error = cold_card(values, f"cold-fet: {sweeps.biases.name} at {label}"), rebuilt_error(sweeps, rebuilt)
    return Result(METHOD.name, verdict.parameters, error, tuple(dict.fromkeys(notices)), drawn, card)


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
    likely=lambda data: hints.cold(data, gate_on=False),
    provides=Provides.SERIES_PARASITICS,
)
