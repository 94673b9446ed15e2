"""The capacitances of an ideal long channel with the 40/60 partition: Jang's appendix A."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from workbench.data import Array
from workbench.data.constants import EPS_OX
from workbench.data.errors import SettingError
from workbench.extraction.methods.rf.four_terminal.declaration import B, D, FourTerminalSettings, G, S
from workbench.extraction.methods.rf.four_terminal.limits import Limit
from workbench.extraction.methods.rf.four_terminal.matrices import Sweep

_ON = 0.05  # of the largest channel conductance; below it a bias does not count as strong inversion
_MIRROR = np.ix_([G, S, D, B], [G, S, D, B])


def inversion(alpha: float, delta: float) -> Array:
    """In units of W L Cox, with Jang's signs. `alpha` is 1 at Vds = 0 and 0 in saturation."""
    a, n = alpha, 1 + delta
    square, cube = 2 / (3 * (1 + a) ** 2), 2 / (15 * (1 + a) ** 3)
    gd, gs, gb = square * (a * a + 2 * a), square * (2 * a + 1), delta / (3 * n) * ((1 - a) / (1 + a)) ** 2
    dg, sg = cube * (3 * a**3 + 11 * a * a + 14 * a + 2), cube * (2 * a**3 + 14 * a * a + 11 * a + 3)
    dd, ss = n * cube * (3 * a**3 + 9 * a * a + 8 * a), n * cube * (8 * a * a + 9 * a + 3)
    ds = -2 * n * cube * (a * a + 3 * a + 1)
    return np.array(
        [
            [gd + gs + gb, gd, gs, gb],
            [dg, dd, ds, delta * dg],
            [sg, a * ds, ss, delta * sg],
            [gb, delta * gd, delta * gs, delta * (gd + gs) + gb],
        ]
    )


def _from_voltages(bias: Mapping[str, float], sign: int, vt: float, delta: float, given: FourTerminalSettings) -> Array:
    vgs, vds, vbs = (sign * bias[key] for key in ("vgs", "vds", "vbs"))
    if (drive := vgs - min(vds, 0) - sign * vt) > 0:
        c = inversion(max(1 - abs(vds) * (1 + delta) / drive, 0), delta)
        return c[_MIRROR] if vds < 0 else c
    above = math.nan if given.vfb is None else vgs - vbs - sign * given.vfb
    gamma = given.gamma or math.nan
    series = 1.0 if above <= 0 else gamma / (2 * math.sqrt(gamma**2 / 4 + above))
    return np.outer([1, 0, 0, 1], [1, 0, 0, 1]) * series


def _from_conductances(g: Array, delta: float, least: float) -> Array:
    """The square law gives α = gsd / gds, since gds holds gm and gmb too."""
    low, high = sorted((g[S, D], g[D, S]))
    if high <= least:
        return np.full((4, 4), np.nan)
    c = inversion(max(low / high, 0), delta)
    return c[_MIRROR] if g[S, D] > g[D, S] else c


def overlay(
    sweeps: Sequence[Sweep], limits: Sequence[Limit], chosen: int, given: FourTerminalSettings, meta: Mapping[str, Any]
) -> Array:
    """Shaped (biases, 4, 4), in farads; NaN where the settings and the data do not say enough."""
    if given.tox and not (meta.get("W") and meta.get("L")):
        raise SettingError("tox", "needs the device's W and L too")
    if given.vt is not None and not all(sweep.bias for sweep in sweeps):
        raise SettingError("vt", "needs data that state their bias")
    gs = np.array([limit.values[0] for limit in limits])
    g, c = limits[int(np.abs(gs[:, D, G]).argmax())].values
    if (delta := given.delta) is None:
        gain = abs(g[D, G]) > 0.01 * abs(g[D, D])
        ratio = g[D, B] / g[D, G] if gain else (c[B, S] + c[B, D]) / (c[G, S] + c[G, D] or math.inf)
        delta = float(np.clip(ratio, 0, 5))
    if given.vt is None:
        noise = 5 * np.nan_to_num(limits[chosen].errors[0]).max()
        least = max(_ON * gs[:, [D, S], [S, D]].max(), noise, 1e-8)
        shares = np.array([_from_conductances(each, delta, least) for each in gs])
    else:
        sign = -1 if meta.get("TYPE", "p" if given.vt < 0 else "n") == "p" else 1
        shares = np.array([_from_voltages(sweep.bias, sign, given.vt, delta, given) for sweep in sweeps])
    if given.tox:
        return np.asarray(shares * EPS_OX / given.tox * meta["W"] * meta["L"] * (meta.get("M") or 1))
    return np.asarray(shares * limits[chosen].values[1, G, G] / shares[chosen, G, G])
