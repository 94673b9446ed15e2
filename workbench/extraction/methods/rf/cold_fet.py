"""A MOSFET's series resistances and inductances from one sweep with the device switched off.

This is Lovelace's zero-bias method, as in section 8.2 of Jang, "Small-Signal Modeling of RF CMOS". It takes the inner
device for three capacitors, and so is valid only while neither the channel nor the substrate adds loss.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot
from workbench.data.settings import setting
from workbench.extraction.core.fitting import WINDOW, Flaw, solve
from workbench.extraction.core.method import ParameterSpec, Provides, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.suspects import Inquiry, Suspect, terms
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.network_data import BandSettings, fet_method, source_notices, with_values
from workbench.extraction.methods.rf.network_flaws import (
    Modelled,
    Values,
    bench_notices,
    inquire_bench,
    residuals_of,
    without_flaws,
)
from workbench.extraction.methods.rf.network_plots import paired
from workbench.extraction.methods.rf.series_elements import (
    SERIES,
    SUSPECTS,
    apparent,
    band_fit,
    conducting,
    frequency_plots,
    judged,
    objections,
    rebuilt_error,
    subcircuit,
    unbiased,
    weights,
)
from workbench.rf.biases import Biases
from workbench.rf.twoport import inverse, matrix, y_to_s

_OTHER = "“Series parasitics of a MOSFET (Jang)”"


class ColdSettings(BandSettings):
    solution: Literal["fit", "paper"] = setting(
        "fit", "Solution", help="Refine by a fit to S, or keep the band's means of Re Z (Jang's 8.1 to 8.3)."
    )
    vgs: float | None = setting(None, "Vgs", "V", help="The nearest sweep at Vds = 0 is used. Blank is 0 V.")


_CAPACITANCES = tuple(
    ParameterSpec(f"C{pins}", "F", f"{text} capacitance.", 1e-14, physical=(-1e-16, 1e-6), scale=1e-15)
    for pins, text in (("GS", "Gate-source"), ("GD", "Gate-drain"), ("DS", "Drain-source"))
)
_SPECS = tuple(
    replace(s, settle=f"to a higher frequency, or above threshold for {_OTHER}") for s in SERIES + _CAPACITANCES
)
_DRIFT = 0.05  # share of a resistance by which it may change across the band
_MOST_OHMS = 100.0  # in a terminal; more is the substrate's
_LOSS = Suspect(
    Flaw("zero-bias", "loss that the channel or the substrate may add", f"Use {_OTHER}.", Cause.MODEL_MISFIT),
    (*terms("S", leak=2e-5), *terms("Ω", substrate=3.0)),
)


def _admittance(v: Values, omega: Array) -> Array:
    """Return the Y of three capacitors inside the series elements, as a stack of one bias.

    The channel may `leak`, and the drain's capacitance may lie behind the resistance of the `substrate`.
    """
    s = 1j * omega
    zg, zs, zd = (v[f"R{arm}"] + s * v[f"L{arm}"] for arm in "GSD")
    ds = v.get("leak", 0.0) + s * v["CDS"] / (1 + s * v["CDS"] * v.get("substrate", 0.0))
    inner = matrix(s * (v["CGS"] + v["CGD"]), -s * v["CGD"], -s * v["CGD"], ds + s * v["CGD"])
    return inverse(inverse(inner) + matrix(zg + zs, zs, zs, zd + zs))[None]


def _direct(sweeps: Biases) -> dict[str, float]:
    """Take the resistances from Re Z (Jang's 8.1 to 8.3), and the inductances and capacitances from ω Im Z."""
    found, elastances = {}, {}
    for arm in "GSD":
        found[f"R{arm}"] = float(band_fit(sweeps, f"R{arm}", False)[0, 0])
        found[f"L{arm}"], elastances[arm] = band_fit(sweeps, f"L{arm}", True)[0].tolist()
    g, s, d = elastances.values()
    total = g * s + s * d + d * g or 1.0
    return found | {"CGS": d / total, "CGD": s / total, "CDS": g / total}


def _inquired(sweeps: Biases, request: Request, earlier: Inquiry | None = None) -> tuple[Inquiry, float]:
    """Search the bench for flaws. Also return the error of the circuit that is fitted as if there were none."""
    parts = [Modelled(sweeps, _admittance)]
    plain = solve(residuals_of(parts), _SPECS, _direct(sweeps), request.hold, progress=request.progress)
    inquiry = inquire_bench(parts, _SPECS, plain, request.hold, (*SUSPECTS, _LOSS), request, earlier)
    return inquiry, rebuilt_error(sweeps, y_to_s(_admittance(plain, sweeps.omega)))


def _drift(sweeps: Biases, v: Values) -> tuple[dict[str, float], list[str]]:
    """Find the resistances that differ between the halves of the band by more than the noise.

    Return their values in the lower half, and a phrase for each.
    """
    moved, words = {}, []
    for name in ("RG", "RS", "RD"):
        y, w = apparent(sweeps, name)[sweeps.used], weights(sweeps, name)[sweeps.used]
        noise = float(np.median(np.abs(np.diff(y)) / np.sqrt(1 / w[1:] + 1 / w[:-1]))) / 0.6745
        halves = list(zip(np.array_split(y, 2), np.array_split(w, 2), strict=True))
        low, high = (float(np.average(part, weights=weight)) for part, weight in halves)
        error = noise * sum(1 / weight.sum() for _, weight in halves) ** 0.5
        if abs(low - high) > max(5 * error, _DRIFT * abs(v[name])):
            moved[name] = low
            words.append(f"{name} from {low:.3g} to {high:.3g} Ω")
    return moved, words


def _reactance_regression(sweeps: Biases, rebuilt: Array) -> Plot:
    """Plot ω Im Z against ω², whose slope is the inductance."""
    square, model = sweeps.omega**2, replace(sweeps, s=rebuilt)
    curves = {n: (square * apparent(sweeps, n)[0], square * apparent(model, n)[0]) for n in ("LG", "LS", "LD")}
    series = paired(square, curves, unused=~sweeps.band)
    return Plot("Inductance regression", Axis("ω² in 1/s²"), Axis("ω Im Z", "Ω/s"), series)


def _run(request: Request) -> Result:
    settings: ColdSettings = request.settings
    sweeps, spikes = unbiased(request)
    sweeps = sweeps.select(np.lexsort((conducting(sweeps), np.abs(sweeps.voltages[0] - (settings.vgs or 0))))[:1])
    outer = None if sweeps.band.all() else _inquired(sweeps.whole, request)[0]
    inquiry, misfit = _inquired(sweeps, request, outer)
    measured, sweeps, evidence = sweeps, without_flaws(sweeps, inquiry.fit.values), inquiry.fit.evidence
    if settings.solution == "paper":
        closed = {name: value for name, value in _direct(sweeps).items() if name not in request.hold}
        evidence = with_values(evidence, closed)
    values = {name: e.value or 0.0 for name, e in evidence.items()}
    rebuilt, label = y_to_s(_admittance(values, sweeps.omega)), sweeps.label(0)
    reasons = objections(sweeps, rebuilt, evidence)
    if conducting(sweeps)[0]:
        text = f"The channel conducts at {label}, and is counted into RS and RD."
        text += f" Measure with the gate off, or use {_OTHER}."
        reasons.append(Notice("channel-on", text, cause=Cause.MODEL_MISFIT))
    moved, words = _drift(sweeps, values)[0], _drift(measured, values)[1]
    if words and (_LOSS in inquiry.found or max(values[f"R{arm}"] for arm in "GSD") > _MOST_OHMS):
        text = f"The resistances change across the band ({', '.join(words)}), so the device is not purely capacitive"
        text += f" and they are biased. Use {_OTHER}."
        reasons.append(Notice("frequency-dependent", text, cause=Cause.MODEL_MISFIT))
    verdict = judged(evidence if inquiry.rippled else evidence.widened(WINDOW, moved), reasons, sweeps, request)
    notices = [*spikes, *reasons, *bench_notices(inquiry, misfit), *verdict.warnings]
    notices += source_notices(sweeps, settings.bare, "add their leads, and distort all six elements")
    text = "The zero-bias method counts the substrate's and the channel's loss into the resistances, flat or not."
    notices.append(Notice("zero-bias", f"{text} Compare with {_OTHER}.", "note"))
    drawn = (*frequency_plots(sweeps, rebuilt, values), _reactance_regression(sweeps, rebuilt))
    inner = [(f"C{a}{b}", f"{a}i", f"{b}i", values[f"C{a}{b}".upper()]) for a, b in ("gs", "gd", "ds")]
    card = subcircuit(values, inner, f"cold-fet: {sweeps.name} at {label}")
    error = rebuilt_error(sweeps, rebuilt)
    return Result(METHOD.name, verdict.parameters, error, tuple(dict.fromkeys(notices)), drawn, card)


METHOD = fet_method(
    name="cold-fet",
    title="Series parasitics at zero bias (cold FET)",
    summary=f"RG, RS, RD, LG, LS and LD from one sweep with the MOSFET off, to compare with {_OTHER}.",
    settings=ColdSettings,
    parameters=_SPECS,
    run=_run,
    expects="a MOSFET's S-parameters at Vgs = Vds = 0",
    likely=lambda data: hints.cold(data, gate_on=False),
    provides=Provides.SERIES_PARASITICS,
)
