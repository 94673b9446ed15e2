"""four-terminal: the 16 capacitances and 16 conductances of a MOSFET, from a four-port file or a simulator's table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Array, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.four_terminal.analysis import Analysis
from workbench.extraction.four_terminal.bulk import subcircuit
from workbench.extraction.four_terminal.declaration import (
    AMPLIFIED,
    PAIRS,
    PARAMETERS,
    SPECS,
    TRANSFERS,
    FourTerminalSettings,
    G,
)
from workbench.extraction.four_terminal.limits import sum_rule
from workbench.extraction.four_terminal.long_channel import overlay
from workbench.extraction.four_terminal.matrices import VOLTAGES, Sweep, read_sweeps, used_columns
from workbench.extraction.four_terminal.plots import TERMINALS, bias_plots, frequency_plots
from workbench.extraction.four_terminal.ports import arrange
from workbench.extraction.method import Method, Request
from workbench.extraction.one_device import require_one_device
from workbench.extraction.result import Notice, Parameter, Result, Status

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

    inner = at.inner.values.copy()
    for kind, letter in enumerate("GC"):
        for pair, index_ in PAIRS.items():
            if (held := request.hold.get(letter + pair.upper())) is not None:
                inner[kind][index_] += held - at.reported[0][kind][index_]
    rms, excess = _misfit(at, inner)
    found = _parameters(at)
    doubted: list[str] = []
    notices += about_ports + _where(analyses, chosen, settings) + _device_notices(at)
    if at.sweep.complete:
        found["SUM_RULE"] = _parameter("SUM_RULE", sum_rule(at.sweep.y)[0])
    if broken := _broken_sums(sweeps):
        notices.append(broken)
        share, noise, _ = sum_rule(at.sweep.y)
        doubted += [name for name in found if name != "SUM_RULE"] if share - 2 * noise > _SUM_FAILS else []
    if excess > _FIT_WARNS:
        text = f"Constant elements behind a bulk resistance miss the data by {100 * rms:.1f} %. Channel delay, series"
        text += " resistances or pads then enter RSUB, and the subcircuit holds only at low frequency. Lower f_high."
        notices.append(Notice("poor-fit", text))
        doubted += _BEHIND if excess > _FIT_FAILS else ()
    found |= {name: replace(found[name], status=Status.UNDETERMINED) for name in doubted if name in found}
    if at.limit.values[1, G, G] <= 0:
        found["CGG"] = replace(found["CGG"], status=Status.UNPHYSICAL)
    found |= {name: Parameter(value, SPECS[name].unit, None, Status.FIXED) for name, value in request.hold.items()}
    if noisy := [k for k, p in found.items() if p.status is Status.UNDETERMINED and p.value and k not in doubted]:
        text = f"The scatter leaves {', '.join(noisy)} undetermined. Use more frequencies, over a wider band."
        notices.append(Notice("undetermined", text))
    parameters = {name: found.get(name) or _parameter(name, math.nan) for name in SPECS}

    ideal = overlay(sweeps, limits, chosen, settings, request.datasets[0].meta)
    plots = frequency_plots(analyses, ideal, chosen) if len(at.sweep.freq) > 1 or len(sweeps) == 1 else []
    plots += bias_plots(analyses, ideal, chosen) if len(sweeps) > 1 else []
    notes = [f"Four-terminal small-signal model, {at.sweep.label(chosen)}. Pins: drain, gate, source, bulk."]
    card = subcircuit(inner, at.bulk.resistance, [*notes, *(notice.message for notice in notices)])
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


def _parameter(name: str, value: float, error: float = math.nan, size: float = 0.0) -> Parameter:
    """A value near zero is an answer, so its error is judged against `size` too."""
    if not math.isfinite(value):
        return Parameter(None, SPECS[name].unit, None, Status.UNDETERMINED)
    status = Status.UNDETERMINED if error > SPECS[name].tolerance * max(abs(value), size) else Status.OK
    return Parameter(float(value) + 0.0, SPECS[name].unit, float(error) if math.isfinite(error) else None, status)


def _parameters(at: Analysis) -> dict[str, Parameter]:
    (values, errors), bulk = at.reported, at.bulk
    sizes = 0.1 * np.abs(at.sweep.y[at.spot]).max(), 0.1 * abs(values[1, G, G])
    rows = [
        (letter + pair.upper(), values[kind][index], errors[kind][index], sizes[kind])
        for kind, letter in enumerate("GC")
        for pair, index in PAIRS.items()
        if kind or at.sweep.has_g
    ]
    for name, (j, k) in TRANSFERS.items() if at.sweep.has_g else ():
        rows.append((name, values[0, k, j] - values[0, j, k], math.hypot(errors[0, k, j], errors[0, j, k]), sizes[0]))
    if math.isfinite(bulk.error) or (at.held is not None and at.sweep.has_g):
        rows.append(("RSUB", bulk.resistance, bulk.error, 10.0))
        for pair in AMPLIFIED:
            index = (1, *PAIRS[pair])
            rows.append((f"C{pair.upper()}_INT", at.inner.values[index], at.inner.errors[index], sizes[1]))
    if bulk.tau:
        corner = 1 / (2 * math.pi * bulk.tau)
        rows.append(("F_BULK", corner, corner * bulk.tau_error / bulk.tau, 0.0))
    return {row[0]: _parameter(*row) for row in rows}


def _misfit(at: Analysis, inner: Array) -> tuple[float, float]:
    """The subcircuit's rms error in Y, and what is left of it beyond the noise."""
    y = at.sweep.y
    miss, size = at.rebuilt(inner) - y, float(np.mean(np.abs(y) ** 2))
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
        notices.append(Notice("one-frequency", f"{text} so the values stand as given, with no errors and no RSUB."))
    elif settings.f0 and not math.isclose(sweep.freq[analyses[chosen].spot], settings.f0, rel_tol=1e-3):
        notices.append(
            Notice("frequency-chosen", f"The values are those at {spot}, the nearest frequency to f0.", "note")
        )
    if not sweep.has_g:
        text = "The table has no full set of conductances (ggg, ggd and so on), so the subcircuit holds none."
        notices.append(Notice("no-conductances", text))
    return notices


def _device_notices(at: Analysis) -> list[Notice]:
    (g, c), error, notices = at.limit.values, at.limit.errors[0, G, G], []
    if c[G, G] <= 0:
        notices.append(Notice("unphysical", "CGG is not positive. Check the signs, the ports and the de-embedding."))
    elif c[G, G] > 1e-6:
        notices.append(Notice("units", "CGG exceeds 1 µF. State the columns' unit, as in “cgg (fF)”."))
    if g[G, G] > max(5 * error, 1e-3 * np.abs(at.sweep.y[0]).max(), 1e-7) and math.isfinite(error):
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
