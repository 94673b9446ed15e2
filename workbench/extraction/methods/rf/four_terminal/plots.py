"""The plots of four-terminal: each terminal's elements against frequency and bias, the bulk effect and the sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from workbench.data import Array
from workbench.data.plot import Axis, Plot, Series, framed
from workbench.extraction.methods.rf.four_terminal.analysis import Analysis
from workbench.extraction.methods.rf.four_terminal.bulk import effective
from workbench.extraction.methods.rf.four_terminal.declaration import AMPLIFIED, PAIRS, PINS, TRANSFERS
from workbench.extraction.methods.rf.four_terminal.limits import sums
from workbench.extraction.methods.rf.four_terminal.matrices import VOLTAGES, parts

TERMINALS = ("gate", "drain", "source", "bulk")
_FREQUENCY = Axis("Frequency", "Hz", log=True)
_AXES = (Axis("Conductance", "S"), Axis("Capacitance", "F"))


def _row(kind: int, row: int, x: Array, measured: Array, model: Array | None, ideal: Array) -> tuple[Series, ...]:
    series = []
    for k, pin in enumerate(PINS):
        name = f"{'gC'[kind]}{PINS[row]}{pin}"
        series.append(Series(x, measured[:, kind, row, k], name, color=k, marker=k))
        if model is not None:
            series.append(Series(x, model[:, kind, row, k], "", "model", k, note=f"{name}, subcircuit"))
        if kind and (on := np.isfinite(ideal[:, row, k])).any():
            label = "" if k else "Long channel"
            series.append(Series(x[on], ideal[on, row, k], label, "guide", k, note=f"{name}, long channel"))
    return tuple(series)


def _transfers(x: Array, measured: Array) -> tuple[Series, ...]:
    g = measured[:, 0]
    return tuple(
        Series(x, g[:, k, j] - g[:, j, k], name.lower(), color=n, marker=n)
        for n, (name, (j, k)) in enumerate(TRANSFERS.items())
    )


def _title(kind: int, row: int) -> str:
    return f"{'GC'[kind]} of the {TERMINALS[row]}"


def frequency_plots(analyses: Sequence[Analysis], ideal: Array, chosen: int) -> list[Plot]:
    def measured(index: int) -> tuple[Array, Array]:
        sweep = analyses[index].sweep
        return sweep.freq, parts(sweep.y, sweep.omega)

    def elements(kind: int, row: int, index: int) -> Plot:
        freq, values = measured(index)
        model = parts(analyses[index].rebuilt(), 2 * np.pi * freq)
        series = _row(kind, row, freq, values, model, np.broadcast_to(ideal[index], (len(freq), 4, 4)))
        if lost := analyses[index].sweep.left_out:
            points, flagged = parts(lost.y, lost.omega)[:, kind, row], np.ones(len(lost.freq), dtype=bool)
            series += tuple(Series(lost.freq, points[:, k], color=k, marker=k, flagged=flagged) for k in range(4))
        return Plot(_title(kind, row), _FREQUENCY, _AXES[kind], series)

    def transfers(index: int) -> Plot:
        return Plot("gm, gmb, gmx", _FREQUENCY, _AXES[0], _transfers(*measured(index)))

    def bulk(kind: int, index: int) -> Plot:
        (freq, values), at = measured(index), analyses[index]
        closed = effective(at.inner.values, at.bulk.resistance, at.sweep.omega)
        series = []
        for n, pair in enumerate(AMPLIFIED if kind else ("sd",)):
            name, inner = f"{'gC'[kind]}{pair}", np.full(len(freq), at.inner.values[kind][PAIRS[pair]])
            series += [
                Series(freq, values[:, kind, *PAIRS[pair]], name, color=n, marker=n),
                Series(freq, closed[name.lower()], "" if n else "Jang's equations", "model", n),
                Series(freq, inner, "" if n else "Without RSUB", "guide", n),
            ]
        return Plot(f"Bulk effect on {'C' if kind else 'gsd'}", _FREQUENCY, _AXES[kind], tuple(series))

    def rules(index: int) -> Plot:
        sweep = analyses[index].sweep
        share = 100 * np.abs(sums(sweep.y)) / np.maximum(np.abs(sweep.y).max(axis=(1, 2)), 1e-300)[:, None]
        names = [f"{side} {pin}" for side in ("Row", "Column") for pin in PINS]
        series = (Series(sweep.freq, share[:, k], name, color=k % 4, marker=k // 4) for k, name in enumerate(names))
        return Plot("Sum rules", _FREQUENCY, Axis("Sum over largest element (%)"), tuple(series))

    makers: list[Callable[[int], Plot]] = [partial(elements, 1, row) for row in range(4)]
    if analyses[chosen].sweep.has_g:
        makers += [*(partial(elements, 0, row) for row in range(4)), transfers, partial(bulk, 1), partial(bulk, 0)]
    return [framed(make, len(analyses), lambda k: analyses[k].sweep.label(k), chosen) for make in (*makers, rules)]


def bias_plots(analyses: Sequence[Analysis], ideal: Array, chosen: int) -> list[Plot]:
    """Against the voltage with the most steps, with a slider through the steps of the others."""
    volts = np.array([[each.sweep.bias.get(key, 0.0) for key in VOLTAGES] for each in analyses])
    swept = int(np.argmax([len(set(column)) for column in volts.T]))
    x, axis = volts[:, swept], Axis(VOLTAGES[swept].capitalize(), "V")
    if not np.ptp(x):
        x, axis = np.arange(1.0, len(x) + 1), Axis("Sweep")
    steps, family = np.unique(np.delete(volts, swept, axis=1), axis=0, return_inverse=True)
    family, order = family.ravel(), np.argsort(x)
    values = np.array([each.reported[0] for each in analyses])

    def label(step: int) -> str:
        names = (key.capitalize() for key in VOLTAGES if key != VOLTAGES[swept])
        return ", ".join(f"{name} = {level:g} V" for name, level in zip(names, steps[step], strict=True))

    def elements(kind: int, row: int, step: int) -> Plot:
        at = order[family[order] == step]
        series = _row(kind, row, x[at], values[at], None, ideal[at])
        return Plot(f"{_title(kind, row)} against bias", axis, _AXES[kind], series)

    def transfers(step: int) -> Plot:
        at = order[family[order] == step]
        return Plot("gm, gmb, gmx against bias", axis, _AXES[0], _transfers(x[at], values[at]))

    makers: list[Callable[[int], Plot]] = [partial(elements, 1, row) for row in range(4)]
    if analyses[chosen].sweep.has_g:
        makers += [*(partial(elements, 0, row) for row in range(4)), transfers]
    return [framed(make, len(steps), label, int(family[chosen])) for make in makers]
