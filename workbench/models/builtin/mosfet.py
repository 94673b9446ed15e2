"""What the MOSFET models share: their terminals and SPICE form, and the way from the channel to the terminals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from workbench.data.dataset import Array
from workbench.models.engines.batch import Ngspice
from workbench.models.model import BiasPoints, SpiceForm

TERMINALS = ("d", "g", "s", "b")
SPICE = SpiceForm("m", ("nmos", "pmos"), resistances=("RS", "RD", "RSH"))
ALIASES = {"VT0": "VTO", "U0": "UO"}
"""The other spellings that levels 1 to 3 accept."""
NGSPICE = Ngspice(
    swept=True,
    tolerances=(("reltol=1e-7 vntol=1e-9 gmin=1e-20", 1e-15), ("reltol=1e-4 gmin=1e-15", 1e-12)),
    subcircuits=False,  # a user's subcircuit need not take the instance parameters w, l and m
)

Channel = Callable[[Array, Array, Array], Array]
"""The channel's current at (vgs, vds, vbs), for vds >= 0."""
Junction = Callable[[Array], Array]
"""The current from the body into a junction, at its forward voltage."""

_NUDGE = 1e-7  # V


def biases_and_size(points: BiasPoints) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Return Vgs, Vds, Vbs, W, L and M."""

    def columns() -> tuple[Array, Array, Array, Array, Array, Array]:
        vd, vg, vs, vb = map(points.voltage, TERMINALS)
        w, l, m = map(points.column, (points.instance["w"], points.instance["l"], points.instance.get("m", 1.0)))
        return vg - vs, vd - vs, vb - vs, w, l, m

    return points.kept(biases_and_size, columns)


def drain_terminal(
    channel: Channel, junction: Junction, vgs: Array, vds: Array, vbs: Array, rd: float = 0.0, rs: float = 0.0
) -> Array:
    """Return the current into the drain of one n device. The voltages have one shape."""

    def currents(at_drain: Array | float, at_source: Array | float) -> tuple[Array, Array]:
        """Return the currents into the drain and out of the source, for these drops across the resistances."""
        drain = vds - at_drain
        low, across = np.minimum(drain, at_source), drain - at_source
        through = np.sign(across) * channel(vgs - low, np.abs(across), vbs - low)
        return through - junction(vbs - drain), through + junction(vbs - at_source)

    if not rd and not rs:
        return currents(0.0, 0.0)[0]
    # Newton's method on the two drops. A point whose mismatch has grown goes back half of its last step.
    nudges = _NUDGE * np.eye(3)[1:].reshape(2, 3, *[1] * vds.ndim)
    drops, step = np.zeros((2, 2, *vds.shape))
    best = np.full(vds.shape, np.inf)
    for _ in range(100):
        x, y = drops[:, None] + nudges
        into, out = currents(x, y)
        f, g = x - rd * into, y - rs * out
        (fx, fy), (gx, gy) = (f[1:] - f[0]) / _NUDGE, (g[1:] - g[0]) / _NUDGE
        mismatch = np.abs(f[0]) + np.abs(g[0])
        if not (mismatch > 1e-13).any():
            break
        worse = (mismatch > best) & (mismatch > 1e-13)
        newton = np.array([fy * g[0] - gy * f[0], gx * f[0] - fx * g[0]]) / (fx * gy - fy * gx)
        step = np.where(worse, step / 2, newton)
        drops += np.where(worse, -step, step)
        best = np.minimum(best, mismatch)
    current: Array = into[0]
    return current


def band_gap(kelvin: Array | float) -> Array | float:
    """Return silicon's band gap in eV, by the law that SPICE uses for junctions and surface potentials."""
    return 1.16 - 7.02e-4 * kelvin**2 / (kelvin + 1108)


def limited_exp(x: Array) -> Array:
    """Return exp(x), continued along its tangent where a junction would carry many amperes."""
    return np.exp(np.minimum(x, 50.0)) * (1 + np.maximum(x - 50.0, 0.0))
