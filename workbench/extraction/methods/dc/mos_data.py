"""What the methods that take a MOSFET's DC curves share: voltages from the source, polarity and the current's sign."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.extraction.core.diagnosis import terminals
from workbench.extraction.core.one_device import require_one_device
from workbench.extraction.core.result import Cause, Notice

SAME_VOLTAGE = 5e-4
NO_CURRENT = "No drain current stands out of the noise: the device is off or dead, or a probe is not down."


def accepts(data: Dataset) -> bool:
    return "id" in data and "vg" in data and ("vd" in data or "vs" in data) and "freq" not in data


def joined(datasets: Sequence[Dataset]) -> Dataset:
    """The points of one device, with vg, vd, vb and ve counted from the source."""
    require_one_device(datasets, ("W", "L"))
    return Dataset.concatenate([_from_source(data) for data in datasets])


def _from_source(data: Dataset) -> Dataset:
    """`fine` marks the points of gate sweeps, which tell more than those of output curves."""
    columns = {name: data.voltage(name) - data.voltage("vs") for name in ("vg", "vd", "vb", "ve")}
    if "ve" not in data:
        columns["ve"] = np.zeros(len(data))
    fine = len(np.unique(columns["vg"].round(3))) > len(np.unique(columns["vd"].round(3)))
    gate = np.nan_to_num(data.columns.get("ig", np.zeros(len(data))), posinf=0.0, neginf=0.0)
    columns |= {"id": data["id"], "ig": gate, "fine": np.full(len(data), fine)}
    return Dataset(columns, flags=data.flags)


def levels(values: Array) -> Array:
    """Voltages that differ only by rounding or by read-back noise become equal."""
    distinct, index = np.unique(values.round(6), return_inverse=True)
    first = np.r_[True, np.diff(distinct) > SAME_VOLTAGE]
    group = np.cumsum(first) - 1
    narrow = distinct[np.r_[first[1:], True]] - distinct[first] < 4 * SAME_VOLTAGE
    mean = np.bincount(group[index], values) / np.bincount(group[index])
    return np.asarray(np.where(narrow[group], mean[group].round(6), distinct)[index] + 0.0)


def polarity(datasets: Sequence[Dataset], points: Dataset) -> int:
    """1 for an n-channel device and -1 for a p-channel one, by TYPE or else by the drain voltages."""
    vds, size = points["vd"][points.good], np.abs(points["id"][points.good])
    sides = {"n": vds > SAME_VOLTAGE, "p": vds < -SAME_VOLTAGE}
    present = [kind for kind, side in sides.items() if side.any()]
    if not present:
        raise UserError("The drain is at the source's voltage at every good point, so no channel current flows.")
    stated = {data.meta["TYPE"] for data in datasets if data.meta.get("TYPE")}
    if len(stated) > 1:
        raise UserError("The measurements differ in TYPE. Extract one device at a time.")
    kind = stated.pop() if stated else max(present, key=lambda k: (sides[k].sum(), size[sides[k]].sum()))
    if kind not in present:
        side = "above" if kind == "n" else "below"
        raise UserError(f"TYPE is {kind}, but the drain is never {side} the source. Correct TYPE, or the signs.")
    return 1 if kind == "n" else -1


def forward(points: Dataset, notices: list[Notice]) -> Dataset:
    """The points with the drain current positive, if there is one."""
    vg, vd, current, gate = (points[name][points.good] for name in ("vg", "vd", "id", "ig"))
    if swapped := terminals.gate_and_drain(vg, vd, current, gate):
        raise UserError(swapped)
    upper = vg >= np.median(vg)
    channel = upper & (np.abs(gate) <= np.abs(current) / 2)
    on = current[channel if channel.any() else upper]
    if abs(on.sum()) <= 0.6 * np.abs(on).sum():
        raise UserError(NO_CURRENT)
    leak = np.abs(gate[vg == vg.max()]).max()
    if leak > 0.1 * np.abs(current[vg == vg.max()]).max():
        text = (
            f"The gate carries {leak:.2g} A, over a tenth of the drain current, which is then not the channel's alone."
        )
        notices.append(Notice("gate-leakage", text, cause=Cause.FLAWED_DATA))
    if on.sum() > 0:
        return points
    notices.append(terminals.reversed_notice("The drain current", "the drain voltage"))
    return points.with_columns({"id": -points["id"]})
