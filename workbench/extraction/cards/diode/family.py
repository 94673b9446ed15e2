"""Diodes as a family of devices: what a step can compare, how the points are computed, and the plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Array, Dataset, Mask
from workbench.data.constants import thermal_voltage
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.cards.diode import sweeps
from workbench.extraction.cards.diode.gathering import GROUPS, REGIONS, CardSettings, gather
from workbench.extraction.cards.strategy.bench_flaws import Addition, leakage, offset, stray
from workbench.extraction.cards.strategy.model import Family, Quantities, Target, once_per_points
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.curves import distinct_rows, measured_series
from workbench.extraction.core.diagnosis import RANGE_STEP
from workbench.extraction.methods.dc import bipolar_data, diode_iv
from workbench.models.builtin.spice_diode import is_scalable
from workbench.models.model import BiasPoints, Model, Poll, Values

_ACROSS = ("a", "a")
_RANGE_ERROR = 0.005
_FAR = 6.5  # V


@once_per_points
def _biases(points: Points) -> tuple[BiasPoints, BiasPoints]:
    """Return the points for a card of one diode, and for one that scales."""
    wanted = {"a": np.isfinite(points["i"]), _ACROSS: np.isfinite(points["c"])}
    whole = BiasPoints({"a": points["v"]}, temp=points["temp"], freq=points["freq"], wanted=wanted)  # type: ignore[arg-type]
    return whole, replace(whole, instance={"area": points["area"], "pj": points["pj"]})


def _compute(model: Model, cards: Sequence[Values], points: Points, poll: Poll) -> list[Quantities]:
    scalable = points.facts["scalable"] or any(map(is_scalable, cards))
    found: list[Quantities] = []
    for response in model.evaluate(cards, _biases(points)[scalable], poll):
        quantities = {"i": response.currents["a"]} if "a" in response.currents else {}
        if _ACROSS in response.admittances:
            quantities["c"] = response.admittances[_ACROSS].imag / (2 * np.pi * points["freq"])
        found.append(quantities)
    return found


def _flaws(points: Points) -> list[Addition]:
    """A diode's curves cross every range of the meter, and a step between two of them passes for ideality."""
    i = np.nan_to_num(points["i"])
    steps = [Addition(RANGE_STEP, _RANGE_ERROR, {"i": i * (np.abs(i) > end)}) for end in np.geomspace(1e-8, 1e-2, 7)]
    return [offset("i"), leakage({"i": points["v"]}), stray("c", points["freq"]), *steps]


def _goes_far(data: Dataset) -> bool:
    """Tell whether an I-V curve spans temperatures, or the voltages of breakdown. Others are left to diode-iv."""
    v = data[diode_iv.voltage_column(data) or "v"][data.good]
    return diode_iv.METHOD.likely(data) and ("temp" in data or bool(len(v) and np.ptp(v) > _FAR))


# Plots

_FORWARD, _REVERSE = Axis("Forward voltage", "V"), Axis("Reverse voltage", "V")
_CURRENT = Axis("Current", "A", log=True)


def _curves(points: Points, among: Mask) -> Iterator[tuple[Array, str, int, int]]:
    """Yield each curve's rows, label, colour and marker. The colour tells the temperature, or else the shape."""
    temps, seen = np.unique(points["temp"].round()).tolist(), set[str]()
    for rows in points.runs(among):
        device, step = int(points["device"][rows[0]]), temps.index(points["temp"][rows[0]].round())
        words = [points.devices[device]] * (len(points.devices) > 1) + [f"{temps[step]:z.0f} °C"] * (len(temps) > 1)
        label = ", ".join(words) or "Measured"
        yield rows, "" if label in seen else label, step if len(temps) > 1 else device, device
        seen.add(label)


def _compared(points: Points, x: Array, y: Array, model: Array, among: Mask, used: Mask) -> tuple[Series, ...]:
    good, series = np.ones(len(points), dtype=bool), list[Series]()
    for rows, label, color, marker in _curves(points, among):
        series.append(measured_series(x, y, good, used, rows, label, color, marker))
        series.append(Series(x[rows], model[rows], "", "model", color, note=label))
    return tuple(series)


def _ideality(points: Points, current: Array) -> Array:
    local = np.full(len(points), np.nan)
    for run in points.runs(points.regions["forward"] & (current > 0)):
        if len(rows := distinct_rows(points["v"], run)) > 2:
            vt = thermal_voltage(float(points["temp"][rows[0]]))
            local[rows] = bipolar_data.local_ideality(points["v"][rows], current[rows], vt)
    return local


def _plots(points: Points, quantities: Quantities) -> list[Plot]:
    v, i, regions, nothing = points["v"], points["i"], points.regions, np.full(len(points), np.nan)
    model, measured, forward = quantities.get("i", nothing), np.isfinite(i), regions["forward"]
    local, fitted = _ideality(points, i), regions["reverse"] | regions["breakdown"]
    # The series resistance would flatten the rest.
    sane = (local > 0) & (local < 3 * np.nanmin(np.r_[local[local > 0.9], np.inf]))
    capacitance = _compared(points, v, points["c"], quantities.get("c", nothing), regions["cv"], regions["cv"])
    with np.errstate(all="ignore"):
        error = 100 * (model / i - 1)
    misfits = tuple(
        Series(v[k], error[k], label, "measured", hue, mark) for k, label, hue, mark in _curves(points, forward)
    )
    plots = [
        Plot("I-V", _FORWARD, _CURRENT, _compared(points, v, i, model, measured & (v > sweeps.ZERO), forward)),
        Plot(
            "Reverse I-V", _REVERSE, _CURRENT, _compared(points, -v, -i, -model, measured & (v < -sweeps.ZERO), fitted)
        ),
        Plot("C-V", _FORWARD, Axis("Capacitance", "F"), capacitance),
        Plot(
            "Ideality",
            _FORWARD,
            Axis("Local ideality factor"),
            _compared(points, v, local, _ideality(points, model), sane, forward),
        ),
        Plot("Residuals", _FORWARD, Axis("Model − measured", "%"), misfits),
    ]
    return [plot for plot in plots if plot.series]


DIODES = Family(
    name="Diode",
    settings=CardSettings,
    needs=(),
    accepts=sweeps.accepts,
    expects=f"{diode_iv.METHOD.expects}; or a junction's capacitance c against v",
    gather=gather,
    compute=_compute,
    targets=(
        Target("log-i", "i", log=True),
        Target("i", "i", per_point=True, unit="A"),
        Target("c", "c", per_point=True, unit="F"),
    ),
    groups=GROUPS,
    regions=REGIONS,
    ranges={"v": "V", "i": "A", "temp": "°C", "area": "m²", "pj": "m"},
    reported=(("forward", "i"), ("reverse", "i"), ("defect", "log-i"), ("breakdown", "log-i"), ("cv", "c")),
    overall=(("forward", "i"), ("reverse", "i"), ("cv", "c")),
    plots=_plots,
    flaws=_flaws,
    enough=diode_iv.accepts,
    likely=_goes_far,
)
