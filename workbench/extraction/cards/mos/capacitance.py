"""C-V files as points of junction or gate capacitance, and the oxide thickness from a MOS capacitor."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.constants import EPS_OX
from workbench.extraction.cards.mos.sweeps import Sheet, Unusable, from_source, has_real, size_of, temperature
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Status
from workbench.extraction.methods.cv.mos_cv import METHOD as MOS_CV

CAPACITANCES = ("cj", "cgg", "cgd", "cgc")
_NAMES = {
    "cj": "cj|cbd|cbs|cdb|csb",
    "cgg": "cgg|cg|cgsdb|cgdsb",
    "cgc": "cgc|cgsd|cgds",
    "cgd": "cgd|cdg|cgs|csg",
    "oxide": "cox|coxide",
}
_LONG = 5e-6  # m
_PER_AREA = (0.6, 3.0)  # a gate's largest capacitance over Cox W L; overlap raises that of a short one


def _column(data: Dataset) -> str | None:
    names = (name for name in data.columns if name == "c" or _named(name))
    return next((name for name in names if has_real(data, name)), None)


def _named(column: str) -> str | None:
    bare = column.lower().replace("_", "")
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, bare)), None)


def is_capacitance(data: Dataset) -> bool:
    biased = any(has_real(data, name) for name in ("v", "vg", "vgs", "vb", "vbs", "vd", "vds"))
    return biased and _column(data) is not None


def _curve(data: Dataset) -> tuple[Array, Array, Array]:
    """Return the rows, bias and capacitance of the good points, once per bias and rising; of the frequency nearest 1
    MHz.
    """
    c = data[_column(data) or "c"]
    v = data["v"] if "v" in data else max((from_source(data, t) for t in "gbd"), key=lambda v: len(np.unique(v)))
    good = data.good & np.isfinite(v) & np.isfinite(c) & (c > 0)
    if has_real(data, "freq") and good.any():
        distance = np.abs(np.log(np.maximum(data["freq"], 1.0) / 1e6))
        good &= distance == distance[good].min()
    if "v" not in data and good.any():
        for other in (from_source(data, t) for t in "gbd"):
            if not np.array_equal(other, v, equal_nan=True) and len(np.unique(other)) < len(np.unique(v)):
                good &= np.abs(other) <= np.abs(other[good]).min() + 1e-3
    biases, first, index = np.unique(v[good].round(6), return_index=True, return_inverse=True)
    if len(biases) < 5:
        raise Unusable("there are fewer than five biases with a capacitance above zero")
    return np.flatnonzero(good)[first], biases, np.bincount(index, c[good]) / np.bincount(index)


def _has_dip(c: Array) -> bool:
    return bool(min(c[0], c[-1]) > 1.15 * c.min())


def kind_of(data: Dataset, polarity: int) -> str:
    """Return one of CAPACITANCES, or "oxide" for a MOS capacitor, judging by the column's name or else by its shape."""
    column = _column(data) or "c"
    if kind := _named(str((data.meta.get("COLUMNS") or {}).get(column, column))):
        return kind
    c = _curve(data)[2]
    if np.ptp(c) < 0.01 * c.max():
        raise Unusable("the capacitance does not change with bias")
    # A gate's capacitance levels off at its top, where a junction's is steepest.
    rising = c if c[-1] > c[0] else c[::-1]
    tail = max(len(c) // 8, 1)
    levels_off = rising[-1] - rising[-1 - tail] < 0.5 * np.max(rising[tail:] - rising[:-tail])
    if not levels_off and not _has_dip(c):
        return "cj"
    if size_of(data) is None or (not _has_dip(c[tail:-tail]) and c.min() < 0.98 * min(c[0], c[-1])):
        return "oxide"
    if min(c[0], c[-1]) > 0.7 * c.max():
        return "cgg"
    return "cgc" if (c[-1] > c[0]) == (polarity > 0) else "oxide"


def read_capacitance(data: Dataset, name: str, kind: str, polarity: int) -> Sheet:
    rows, v, c = _curve(data)
    zero = np.zeros(len(v))
    if kind == "cj":
        area, perimeter = data.meta.get("AREA"), data.meta.get("PERIM") or 0.0
        if not area:
            raise Unusable("the junction's AREA is not stated")
        half = len(c) // 2
        v = v if np.median(c[-half:] - c[:half]) > 0 else -v
        # Far into forward bias, diffusion and conduction are measured in place of the depletion layer.
        keep = (v <= 0) | (c < 2 * c[np.argmin(np.abs(v))])
        v, c, zero = v[keep], c[keep], zero[keep]
        columns = {"vgs": zero, "vds": zero, "vbs": v, "cj": c, "area": zero + area, "perimeter": zero + perimeter}
        device, size, along = f"Junction {area * 1e12:.6g} µm², {perimeter * 1e6:.6g} µm", None, v
    else:
        if (size := size_of(data)) is None:
            raise Unusable("W and L are not stated")
        vgs, vds, vbs = (polarity * from_source(data, terminal)[rows] for terminal in "gdb")
        if "v" in data:
            swept = str((data.meta.get("COLUMNS") or {}).get("v", "vg")).lower()
            if kind != "cgd" or not swept.startswith(("vd", "vs")):
                vgs = polarity * v
            elif _has_dip(c):
                # Accumulation shows, so source and body move with the drain: it is the whole gate, seen from below.
                kind, vgs = "cgg", vgs - polarity * v
            else:
                vds = polarity * v
        keep = vds >= 0
        columns = {"vgs": vgs[keep], "vds": vds[keep], "vbs": vbs[keep], kind: c[keep]}
        if not keep.any():
            raise Unusable("the drain is below the source")
        device, along = f"Gate {size}", (vgs if np.ptp(vgs) else vds)[keep]
    order = np.argsort(along)
    columns = {key: values[order] + 0.0 for key, values in columns.items()}
    return Sheet(name, device, size, temperature(data), columns | {"curve": np.zeros(len(order), dtype=int)})


def oxide_thickness(data: Dataset) -> float:
    """Return the electrical thickness as mos-cv finds it."""
    if not MOS_CV.accepts(data):
        _, v, c = _curve(data)
        data = Dataset({"v": v, "c": c}, sweeps=("v",), meta=data.meta, name=data.name)
    held = {p.name: p.default for p in MOS_CV.parameters if p.held}
    try:
        found = MOS_CV.run(Request((data,), MOS_CV.settings(), held)).parameters
    except UserError:
        raise Unusable("“MOS capacitance” cannot read the capacitor") from None
    if found["TOX"].value is None or found["TOX"].status is Status.UNPHYSICAL:
        raise Unusable("“MOS capacitance” finds no TOX, which needs the capacitor's area")
    return found.get("TOXE", found["TOX"]).value or 0.0


def gate_as_capacitor(sheets: Sequence[Sheet]) -> Dataset | None:
    """Return the longest gate whose whole capacitance was measured, if it is long enough for its overlap
    not to count.
    """
    long = [(sheet.size, sheet) for sheet in sheets if sheet.size and sheet.size.l >= _LONG and "cgg" in sheet.columns]
    if not long:
        return None
    size, sheet = max(long, key=lambda pair: pair[0].l)
    meta = {"AREA": size.w * size.l * size.m, "TEMP": sheet.temp}
    return Dataset({"v": sheet["vgs"], "c": sheet["cgg"]}, sweeps=("v",), meta=meta, name=sheet.name)


def misstated(sheets: Sequence[Sheet], tox: float | None) -> list[Sheet]:
    """Return the gates whose capacitance cannot be that of their stated area."""
    per_area = {
        sheet: float(sheet[kind].max()) / (sheet.size.w * sheet.size.l * sheet.size.m)
        for sheet in sheets
        for kind in ("cgg", "cgc")
        if sheet.size and kind in sheet.columns
    }
    if not per_area:
        return []
    usual = EPS_OX / tox if tox else float(np.median(list(per_area.values())))
    return [sheet for sheet, value in per_area.items() if not _PER_AREA[0] < value / usual < _PER_AREA[1]]
