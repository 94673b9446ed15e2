"""four-terminal: the 16 capacitances and 16 conductances of a MOSFET, from a four-port file or a simulator's table."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from workbench.data import Array, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate, Evidence, judge, parameter_of
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.one_device import require_one_device
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods.rf.four_terminal import bench
from workbench.extraction.methods.rf.four_terminal.analysis import Analysis
from workbench.extraction.methods.rf.four_terminal.bulk import subcircuit
from workbench.extraction.methods.rf.four_terminal.declaration import (
    AMPLIFIED,
    PAIRS,
    PARAMETERS,
    SPECS,
    FourTerminalSettings,
    G,
)
from workbench.extraction.methods.rf.four_terminal.evidence import from_fit, from_limits
from workbench.extraction.methods.rf.four_terminal.limits import sum_rule
from workbench.extraction.methods.rf.four_terminal.long_channel import overlay
from workbench.extraction.methods.rf.four_terminal.matrices import VOLTAGES, Sweep, read_sweeps, used_columns
from workbench.extraction.methods.rf.four_terminal.plots import TERMINALS, bias_plots, frequency_plots
from workbench.extraction.methods.rf.four_terminal.ports import arrange
from workbench.extraction.methods.rf.network_data import with_band_advice

_SUM_WARNS, _SUM_FAILS = 0.01, 0.2
_FIT_WARNS, _FIT_FAILS = 0.02, 0.05
_BEHIND = ("RSUB", "F_BULK", *(f"C{pair.upper()}_INT" for pair in AMPLIFIED))


def _run(request: Request) -> Result:
    settings: FourTerminalSettings = request.settings
    require_one_device(request.datasets)
    sweeps, notices = read_sweeps(request.datasets, settings)
    sweeps, about_ports = arrange(sweeps, settings.order)
    analyses, limits = [Analysis(sweep, request.hold.get("RSUB"), settings.f0) for sweep in sweeps], []
    for index, each in enumerate(analyses):
        request.progress(index / len(analyses), "Finding the low-frequency limits")
        limits.append(each.limit)
    chosen = _choose(analyses, settings)
    at = analyses[chosen]
    if not at.sweep.y.imag.any():
        raise UserError("The data hold no capacitance: every admittance is real. Export an AC analysis.")

    fitted = bench.fitted(at, request)
    evidence = from_fit(at, fitted) if fitted else from_limits(at)
    inner = bench.inner_elements(fitted.inquiry.fit.values) if fitted else at.inner.values.copy()
    resistance = (evidence["RSUB"].value or 0.0) if fitted else at.bulk.resistance
    for kind, letter in enumerate("GC"):
        for pair, index_ in PAIRS.items():
            if (held := request.hold.get(name := letter + pair.upper())) is not None:
                inner[kind][index_] += held - ((evidence[name].value or 0.0) if name in evidence else 0.0)
    rms, excess = _misfit(at.sweep.y, fitted.miss if fitted else at.rebuilt(inner) - at.sweep.y)
    notices += about_ports + _where(analyses, chosen, settings) + _device_notices(at, evidence)
    notices += fitted.notices if fitted else []
    share, noise, _ = sum_rule(at.sweep.y)
    if broken := _broken_sums(sweeps):
        notices.append(broken)
        evidence = evidence.doubted(evidence, broken if share - 2 * noise > _SUM_FAILS and not fitted else None)
    if at.sweep.complete:
        evidence = evidence.including(Estimate(SPECS["SUM_RULE"], share, noise))
    if excess > _FIT_WARNS and not fitted:
        text = f"Constant elements behind a bulk resistance miss the data by {100 * rms:.1f} %. Channel delay, series"
        text += " resistances or pads then enter RSUB, and the subcircuit holds only at low frequency. Lower f_high."
        notices.append(poor := Notice("poor-fit", text, cause=Cause.MODEL_MISFIT))
        evidence = evidence.doubted(_BEHIND, poor if excess > _FIT_FAILS else None)
    if at.limit.values[1, G, G] <= 0:
        text = "CGG is not positive. Check the signs, the ports and the de-embedding."
        evidence = evidence.including(evidence["CGG"].rejected(Notice("unphysical", text, cause=Cause.FLAWED_DATA)))
    freq = np.unique(np.concatenate([data["freq"].real if "freq" in data else [1.0] for data in request.datasets]))
    evidence = with_band_advice(evidence, freq, settings.f_low, settings.f_high)
    verdict = judge(evidence.including(*(Estimate(SPECS[name]) for name in request.hold)), request.hold)
    notices = list(dict.fromkeys([*notices, *verdict.warnings]))
    # What a table cannot hold, or a device without a bulk resistance does not have, needs no further warning.
    parameters = {name: parameter_of(Estimate(spec)) for name, spec in SPECS.items()} | verdict.parameters

    ideal = overlay(sweeps, limits, chosen, settings, request.datasets[0].meta)
    plots = frequency_plots(analyses, ideal, chosen) if len(at.sweep.freq) > 1 or len(sweeps) == 1 else []
    plots += bias_plots(analyses, ideal, chosen) if len(sweeps) > 1 else []
    notes = [f"Four-terminal small-signal model, {at.sweep.label(chosen)}. Pins: drain, gate, source, bulk."]
    card = subcircuit(inner, resistance, [*notes, *(notice.message for notice in notices)])
    return Result(METHOD.name, parameters, rms, tuple(notices), tuple(plots), card)


def _choose(analyses: Sequence[Analysis], settings: FourTerminalSettings) -> int:
    """The bias nearest to the one asked for; among equals, that with the largest gm, or else the largest Cgg."""
    if settings.at_sweep:
        if settings.at_sweep > len(analyses):
            raise SettingError("at_sweep", f"must be at most {len(analyses)}")
        return settings.at_sweep - 1
    wanted = {key: value for key in VOLTAGES if (value := getattr(settings, f"at_{key}")) is not None}
    if wanted and not all(each.sweep.bias for each in analyses):
        raise SettingError(f"at_{next(iter(wanted))}", "the data do not state their bias; use at_sweep")

    def rank(index: int) -> tuple[float, float, float]:
        (g, c), bias = analyses[index].limit.values, analyses[index].sweep.bias
        return round(sum((bias[k] - v) ** 2 for k, v in wanted.items()), 12), g[PAIRS["dg"]], -c[G, G]

    return min(range(len(analyses)), key=rank)


def _misfit(y: Array, miss: Array) -> tuple[float, float]:
    """The subcircuit's rms error in Y, and what is left of it beyond the noise."""
    size = float(np.mean(np.abs(y) ** 2))
    square = float(np.mean(np.abs(miss) ** 2)) / size
    noise = float(np.mean(np.abs(np.diff(miss, 2, axis=0)) ** 2)) / 6 / size if len(y) >= 8 else 0.0
    return math.sqrt(square), math.sqrt(max(square - 2 * noise, 0.0))


def _broken_sums(sweeps: Sequence[Sweep]) -> Notice | None:
    checks = [(*sum_rule(sweep.y), index) for index, sweep in enumerate(sweeps)]
    if not (broken := [check for check in checks if check[0] > max(_SUM_WARNS, 3 * check[1])]):
        return None
    share, _, which, index = max(broken)
    return Notice(
        "sum-rule",
        f"The sum rules fail at {len(broken)} of {len(sweeps)} bias(es), by up to {100 * share:.1f} % in the"
        f" {TERMINALS[which % 4]}'s {'row' if which < 4 else 'column'} ({sweeps[index].label(index)}). Current leaves"
        " by a fifth path, such as pads or a well, or a table's signs or units are mixed.",
        cause=Cause.FLAWED_DATA,
    )


def _where(analyses: Sequence[Analysis], chosen: int, settings: FourTerminalSettings) -> list[Notice]:
    sweep, notices = analyses[chosen].sweep, []
    asked = {key: getattr(settings, f"at_{key}") for key in sweep.bias}
    missed = any(value is not None and abs(sweep.bias[key] - value) > 1e-3 for key, value in asked.items())
    if len(analyses) > 1 or missed:
        text = f"The values are those of {sweep.label(chosen)}. “at_vgs”, “at_vds” or “at_sweep” choose another."
        notices.append(Notice("bias-chosen", text, "note"))
    spot = format_quantity(float(sweep.freq[analyses[chosen].spot]), "Hz")
    if len(sweep.freq) == 1:
        text = f"There is only one frequency, {spot}," if sweep.has_freq else "The table states no frequency,"
        notices.append(
            Notice(
                "one-frequency",
                f"{text} so the values stand as given, with no RSUB. Their errors come from the sum rules.",
            )
        )
    elif settings.f0 and not math.isclose(sweep.freq[analyses[chosen].spot], settings.f0, rel_tol=1e-3):
        notices.append(
            Notice("frequency-chosen", f"The values are those at {spot}, the nearest frequency to f0.", "note")
        )
    if not sweep.has_g:
        text = "The table has no full set of conductances (ggg, ggd and so on), so the subcircuit holds none."
        notices.append(Notice("no-conductances", text))
    return notices


def _device_notices(at: Analysis, evidence: Evidence) -> list[Notice]:
    (g, c), notices = at.limit.values, []
    leak = evidence["GGG"] if "GGG" in evidence else Estimate(SPECS["GGG"])
    if c[G, G] > 1e-6:
        notices.append(Notice("units", "CGG exceeds 1 µF. State the columns' unit, as in “cgg (fF)”."))
    if (leak.value or 0.0) > max(5 * leak.error, 1e-3 * np.abs(at.sweep.y[0]).max(), 1e-7) and len(at.sweep.y) > 1:
        text = f"The gate conducts {format_quantity(g[G, G], 'S')} at low frequency."
        notices.append(Notice("gate-conducts", f"{text} It leaks, the ports are mixed up, or this is no MOSFET."))
    return notices


METHOD = Method(
    name="four-terminal",
    title="MOSFET four-terminal admittances",
    summary="The 16 capacitances and conductances, gm, gmb and gmx, the sum rules and the bulk-resistance effect.",
    settings=FourTerminalSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=lambda data: bool(used_columns(data)),
    uses=used_columns,
    run=_run,
    expects="four-port S- or Y-parameters against frequency, or a table with the 16 columns cgg, cgd, … cbb",
)
