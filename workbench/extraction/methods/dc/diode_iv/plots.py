"""The plots of diode-iv: the curve, the local ideality factor, and the residuals."""

from collections.abc import Mapping

import numpy as np

from workbench.data import Array
from workbench.data.constants import thermal_voltage
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.extraction.methods.dc.diode_iv.selection import Curve, DiodeSettings
from workbench.models.builtin.diode import current

_BIAS = Axis("Forward voltage", "V")


def _ideality(v: Array, i: Array, temp: float) -> Array:
    """dV / (Vt d ln I) at every point but the first and last."""
    with np.errstate(all="ignore"):
        return np.asarray((v[2:] - v[:-2]) / np.log(i[2:] / i[:-2]) / thermal_voltage(temp))


def plots(curve: Curve, values: Mapping[str, float], temp: float, settings: DiodeSettings) -> tuple[Plot, ...]:
    v, i, used = curve.v, curve.fitted, curve.used
    low, high = float(v[used].min()), float(v[used].max())
    window = FitWindow(
        "vmin",
        "vmax",
        low if settings.vmin is None else settings.vmin,
        high if settings.vmax is None else settings.vmax,
    )
    shown = np.isfinite(v) & np.isfinite(i)
    points = Series(v[shown], i[shown], "Measured", flagged=~curve.good[shown], unused=(curve.good & ~used)[shown])
    smooth = np.linspace(0, v[curve.good].max(), 201)[1:]
    model = current(smooth, values, temp)
    near = model < 100 * i[curve.good].max()

    on = curve.good & (v > 0) & (i > 0)
    _, first = np.unique(v[on], return_index=True)
    at = np.flatnonzero(on)[first]
    local, modelled = _ideality(v[at], i[at], temp), _ideality(smooth, model, temp)
    most = 3 * values["N"] + 1  # noise and the series resistance would flatten the rest
    sane, drawn = (local > 0) & (local < most), modelled < most
    ideality = (
        Series(v[at][1:-1][sane], local[sane], "Measured", unused=~used[at][1:-1][sane]),
        Series(smooth[1:-1][drawn], modelled[drawn], "Model", "model"),
        Series(np.array([low, high]), np.full(2, values["N"]), "N", "guide"),
    )
    misfit = (
        Series(v[used], 100 * (current(v[used], values, temp) / i[used] - 1), "Measured"),
        Series(np.array([low, high]), np.zeros(2), kind="guide"),
    )
    line = Series(smooth[near], model[near], "Model", "model")
    return (
        Plot("I-V", _BIAS, Axis("Current", "A", log=True), (points, line), window),
        Plot("Ideality", _BIAS, Axis("Local ideality factor"), ideality, window),
        Plot("Residuals", _BIAS, Axis("Model − measured", "%"), misfit),
    )
