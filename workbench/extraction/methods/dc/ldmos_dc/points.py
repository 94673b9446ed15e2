"""The measured points, counted from the source, with a p-channel device mirrored."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc.ldmos_dc.declaration import LdmosDcSettings
from workbench.extraction.methods.dc.mos_data import SAME_VOLTAGE, forward, joined, levels, polarity

_FEWEST = 20


@dataclass(frozen=True, eq=False)
class Points:
    """`gate_sweep` marks the points of transfer curves, `good` the unflagged ones and `usable` those to be fitted."""

    sign: int
    celsius: float
    vg: Array
    vd: Array
    vb: Array
    current: Array
    gate_sweep: Mask
    good: Mask
    usable: Mask
    floor: float
    notices: tuple[Notice, ...]

    def curves(self, gate_sweep: bool) -> Iterator[Array]:
        """The indices of each transfer curve, or of each output curve, in rising order of the swept voltage."""
        swept, stepped = (self.vg, self.vd) if gate_sweep else (self.vd, self.vg)
        index = np.flatnonzero(self.gate_sweep == gate_sweep)
        index = index[np.lexsort((swept[index], stepped[index], -self.vb[index]))]
        ends = np.flatnonzero((np.diff(stepped[index]) != 0) | (np.diff(self.vb[index]) != 0)) + 1
        return (curve for curve in np.split(index, ends) if len(curve))


def gather(datasets: Sequence[Dataset], settings: LdmosDcSettings) -> Points:
    data = joined(datasets)
    data = data.select(np.isfinite(data["vg"] + data["vd"] + data["vb"] + data["id"]))
    if not data.good.any():
        raise UserError("Every point is flagged or missing. Check the compliance and the contacts.")
    if np.ptp(data["ve"]) > SAME_VOLTAGE:
        raise UserError("The back gate takes several voltages, and the LDMOS model has none. Give the curves of one.")
    sign = polarity(datasets, data)
    mirrored = {name: levels(sign * data[name]) for name in ("vg", "vd", "vb")}
    data = data.with_columns(mirrored | {"id": sign * data["id"]})
    notices: list[Notice] = []
    data = forward(data.select(data["vd"] > SAME_VOLTAGE), notices)
    vg, vd, current = data["vg"], data["vd"], data["id"]
    usable = data.good & (vd * current <= (settings.max_power or np.inf))
    backward = -current[usable & (current < 0)]
    noise = 1.5 * float(np.median(backward)) if len(backward) >= 5 else 0.0
    floor = settings.floor or max(1e-3 * float(current[usable].max(initial=0.0)), 10 * noise)
    on = usable & (current > floor)
    if on.sum() < _FEWEST:
        raise UserError(
            f"Only {on.sum()} points carry a current above {floor:.2g} A, and the fit needs {_FEWEST}. Measure more "
            "points with the device on, or check the settings floor and max_power."
        )
    if np.ptp(vg[usable]) <= SAME_VOLTAGE:
        raise UserError("The gate stays at one voltage. Measure a gate sweep, or output curves at several voltages.")
    celsius = next((float(each.meta["TEMP"]) for each in datasets if each.meta.get("TEMP") is not None), 27.0)
    return Points(sign, celsius, vg, vd, data["vb"], current, data["fine"] > 0, data.good, usable, floor, (*notices,))
