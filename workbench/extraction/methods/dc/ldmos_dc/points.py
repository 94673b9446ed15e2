"""Sorts the curves by size and temperature, and chooses the points that can be fitted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, Mask, MissingMetadata, UserError
from workbench.data.errors import SeveralDevices
from workbench.data.words import first_few
from workbench.extraction.core.curves import (
    ROOM_TEMPERATURE,
    SAME_VOLTAGE,
    PointTable,
    curve_rows,
    levels,
    stated,
)
from workbench.extraction.core.one_device import CHANNELS_DIFFER, require_one_device, require_same_currents
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.dc.ldmos_dc.parameters import (
    LdmosDcSettings,
)
from workbench.extraction.methods.dc.mos_data import forward, joined
from workbench.models.builtin.ldmos import Size, Solution, at_conditions, operating_point

_FEWEST = 20


@dataclass(frozen=True, eq=False)
class Points(PointTable):
    """The points of one size at one temperature, with voltages counted from the source.

    A p-channel device is mirrored, and has `sign` -1. `file` indexes `files`, and `size` is None if W is not stated.
    `gate_sweep` marks the points of transfer curves, `good` the unflagged ones and `usable` those to be fitted.
    Currents below `floor` count less in the fit, and not at all in the rms.
    """

    sign: int
    celsius: float
    size: Size | None
    files: tuple[str, ...]
    vg: Array
    vd: Array
    vb: Array
    current: Array
    file: Array
    gate_sweep: Mask
    good: Mask
    usable: Mask
    floor: float
    notices: tuple[Notice, ...]

    def curves(self, gate_sweep: bool) -> list[Array]:
        """Return the indices of each transfer curve, or of each output curve, in rising order of the swept voltage."""
        swept, stepped = (self.vg, self.vd) if gate_sweep else (self.vd, self.vg)
        return curve_rows(-self.vb, stepped, along=swept, where=self.gate_sweep == gate_sweep)

    @property
    def name(self) -> str:
        count = f" × {self.size.count:g}" if self.size and self.size.count != 1 else ""
        return (f"W = {1e6 * self.size.width:.4g} µm{count}, " if self.size else "") + f"{self.celsius:z.4g} °C"

    @property
    def reference(self) -> dict[str, float]:
        """What a card states if its values are those of this device."""
        return {"TNOM": self.celsius} | ({"WREF": self.size.width, "MREF": self.size.count} if self.size else {})

    def solved(self, values: Mapping[str, float]) -> Solution:
        """Return what a card, with its laws of width and temperature, gives at these points."""
        return operating_point(at_conditions(values, self.size, self.celsius), self.vg, self.vd, self.vb, self.celsius)


def gather(datasets: Sequence[Dataset], settings: LdmosDcSettings) -> tuple[list[Points], list[Notice]]:
    """Return the points of each size and temperature. The first are those to which the card's values refer.

    Raise UserError if the data are not of one kind of transistor, or if none of them can support a fit.
    """
    datasets, notices = _of_one_length(datasets)
    require_one_device([data.replace(meta={"TYPE": data.meta.get("TYPE")}) for data in datasets])
    devices, refused = [], []
    for group in _groups(datasets):
        require_same_currents(group, "id", CHANNELS_DIFFER)
        try:
            devices.append(_device(group, settings))
        except UserError as error:
            refused.append(error)
            notices.append(Notice("curves-left-out", f"Left out: {_named(group)}. {error}", cause=Cause.FLAWED_DATA))
    if not devices:
        raise refused[0]
    if len({device.sign for device in devices}) > 1:
        raise SeveralDevices("These are two devices: the data hold both an n-channel and a p-channel transistor.")
    middle = np.mean([math.log(device.size.width) for device in devices if device.size] or [0.0])

    def remoteness(device: Points) -> tuple[float, ...]:
        wide = abs(math.log(1.01 * device.size.width) - middle) if device.size else 0.0
        return round(abs(device.celsius - ROOM_TEMPERATURE) / 10), -len(np.unique(device.gate_sweep)), wide

    first = min(devices, key=remoteness)
    notices += dict.fromkeys(notice for device in devices for notice in device.notices)
    return [first, *(device for device in devices if device is not first)], notices


def _named(datasets: Sequence[Dataset]) -> str:
    return first_few([data.name or "a measurement" for data in datasets])


def _of_one_length(datasets: Sequence[Dataset]) -> tuple[Sequence[Dataset], list[Notice]]:
    """Keep the length that was measured at most widths and temperatures. The model has no law of length."""
    lengths: dict[str, list[Dataset]] = {}
    for data in (data for data in datasets if data.meta.get("L")):
        lengths.setdefault(f"{1e6 * data.meta['L']:.3g} µm", []).append(data)
    counts = {length: len(_groups(own)) for length, own in lengths.items()}
    if len(counts) < 2 or sorted(counts.values())[-2] == max(counts.values()):
        require_one_device([data.replace(meta={"L": data.meta.get("L")}) for data in datasets])
        return datasets, []
    chosen = max(counts, key=counts.__getitem__)
    others = [data for length, own in lengths.items() if length != chosen for data in own]
    text = f"The card is for L = {chosen}, which was measured at most widths and temperatures. Other lengths need a"
    text += f" card of their own, and are left out: {_named(others)}."
    return [data for data in datasets if all(data is not other for other in others)], [Notice("other-lengths", text)]


def _groups(datasets: Sequence[Dataset]) -> list[list[Dataset]]:
    """Sort the datasets by size and temperature. Where the others differ in a fact, each must state it."""
    keys = np.zeros((len(datasets), 3))
    if len(set(stated(datasets, "M"))) > 1 and not stated(datasets, "W"):
        raise MissingMetadata(datasets[0].name, ["W"])
    for column, (fact, relative, absolute) in enumerate((("W", 1e-3, 0.0), ("M", 1e-3, 0.0), ("TEMP", 0.0, 2.0))):
        values = np.unique(stated(datasets, fact))
        starts = values[np.diff(values, prepend=-np.inf) > relative * values + absolute]
        for row, data in enumerate(datasets if len(starts) > 1 else ()):
            if (value := data.meta.get(fact, 1 if fact == "M" else None)) is None:
                raise MissingMetadata(data.name, [fact])
            keys[row, column] = np.searchsorted(starts, value, "right")
    return [
        [datasets[k] for k in np.flatnonzero((keys == key).all(axis=1)).tolist()] for key in np.unique(keys, axis=0)
    ]


def _device(datasets: Sequence[Dataset], settings: LdmosDcSettings) -> Points:
    """Return the points with a forward drain voltage. Raise UserError if they cannot support a fit."""
    datasets = [data for data in datasets if data.good.any()] or datasets
    each = (joined([data], ("vg", "vd", "vb", "id")) for data in datasets)
    data = Dataset.concatenate([own.with_columns({"file": np.full(len(own), k)}) for k, own in enumerate(each)])
    data = data.with_columns({name: levels(data[name]) for name in ("vg", "vd", "vb")})
    if np.ptp(data["ve"]) > SAME_VOLTAGE:
        raise UserError("The back gate takes several voltages, and the LDMOS model has none. Give the curves of one.")
    notices: list[Notice] = []
    sign, data = forward(datasets, data, notices)
    vg, vd, vb, current = data["vg"], data["vd"], sign * data["vb"] + 0.0, data["id"]
    usable = data.good & (vd * current <= (settings.max_power or np.inf))
    backward = -current[usable & (current < 0)]
    noise = 1.5 * float(np.median(backward)) if len(backward) >= 5 else 0.0
    floor = settings.floor or max(1e-3 * float(current[usable].max(initial=0.0)), 10 * noise)
    on = usable & (current > floor)
    if on.sum() < _FEWEST:
        raise UserError(
            f"Only {on.sum()} points carry a current above {floor:.2g} A, and the fit needs {_FEWEST}. Measure more "
            "points with the device on, or check the settings “Smallest current” and “Largest power”."
        )
    if np.ptp(vg[usable]) <= SAME_VOLTAGE:
        raise UserError("The gate stays at one voltage. Measure a gate sweep, or output curves at several voltages.")
    celsius = float((stated(datasets, "TEMP") or [ROOM_TEMPERATURE])[0])
    widths, counts = stated(datasets, "W"), stated(datasets, "M") or [1.0]
    size = Size(float(widths[0]), float(counts[0])) if widths else None
    files, file, fine = (
        tuple(own.name or "the measurement" for own in datasets),
        data["file"].astype(int),
        data["fine"] > 0,
    )
    return Points(sign, celsius, size, files, vg, vd, vb, current, file, fine, data.good, usable, floor, (*notices,))
