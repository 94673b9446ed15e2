"""Tells what each file of an SOI transistor holds, and whether its body was floating."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from workbench.data import Array, Dataset
from workbench.data.words import first_few
from workbench.extraction.cards.mos import sweeps
from workbench.extraction.cards.mos.sweeps import Sheet, Unusable, from_source
from workbench.extraction.cards.soi.strays import out_of_order
from workbench.extraction.core.result import Notice
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv.sweeps import has_real_columns
from workbench.extraction.methods.dc.mos_data import roughness

Kind = Literal["channel", "bipolar", "junction", "capacitance", ""]
Body = Literal["floating", "tied", "unstated"]

_SWEPT = 8  # values of a bias; fewer are steps
_JUNCTION_ON = 0.4  # V of forward bias on every curve of an IC/VCE family
_GATE_OFF = 0.25  # V
_NO_BIAS = 5e-3  # V
_LEAST_KINK = 0.015  # the share by which a kinked curve sags below its concave envelope
_PLAIN_KINK = 0.06  # more than avalanche alone adds to a tied device within its supply
_RAISED = 1.05  # the ratio to a tied device's current at which a body counts as charged


def _distinct(volts: Array) -> int:
    return len(np.unique(volts[np.isfinite(volts)].round(3)))


def kind_of(data: Dataset) -> Kind:
    """Return "" for data that an SOI card has no use for."""
    if sweeps.is_capacitance(data) or has_real_columns(data, "cgb"):
        return "capacitance"
    if "freq" in data or any(values.ndim != 1 or np.iscomplexobj(values) for values in data.columns.values()):
        return ""
    if "v" in data and "i" in data:
        return "junction"
    vgs, vds, vbs = (from_source(data, terminal) for terminal in "gdb")
    if body_of(data) == "floating":
        return "channel" if sweeps.is_transistor(data) else ""
    if "ib" in data and _distinct(vbs) >= _SWEPT and not (np.abs(vds) > _NO_BIAS).any():
        return "junction"
    if "id" in data and hints.body_conducts(data):
        side = np.sign(np.nansum(vds))
        stepped = np.nanmin(side * vbs) > _JUNCTION_ON and np.nanmax(side * vgs) < _GATE_OFF
        if _distinct(vbs) >= _SWEPT or stepped:
            return "bipolar"
    return "channel" if sweeps.is_transistor(data) else ""


def body_of(data: Dataset) -> Body:
    """A body floats if its probe was lifted, or if its voltage follows from a current of zero."""
    if "body" in str(data.meta.get("UNCONNECTED", "")).split():
        return "floating"
    voltage = next((data[name] for name in ("vb", "vbs") if name in data), None)
    if "ib" in data and not np.nan_to_num(data["ib"]).any():
        # A column of zeros beside a held voltage was filled in, not forced.
        return "floating" if voltage is None or _distinct(voltage) >= _SWEPT else "tied"
    return "unstated" if voltage is None and "ib" not in data else "tied"


def floating_ones(datasets: Sequence[Dataset], setting: str, polarity: int) -> tuple[list[bool], list[Notice]]:
    """Return which of these files of the channel have a floating body, and a notice if that had to be judged."""
    bodies = [body_of(data) for data in datasets]
    unstated = [data for data, body in zip(datasets, bodies, strict=True) if body == "unstated"]
    floats, notices = setting == "floating", []
    if unstated and setting == "automatic":
        tied = [data for data, body in zip(datasets, bodies, strict=True) if body == "tied"]
        own, others = _sheets(unstated, polarity), _sheets(tied, polarity)
        if floats := any(map(_has_kink, own)):
            reason = "floating, since Id-Vd shows a kink"
        elif floats := any(_is_raised(sheet, other) for sheet in own for other in others):
            reason = "floating, since the current is higher than with the body tied"
        else:
            reason = "tied to the source, since no curve shows a kink"
        text = f"No body voltage is stated in {first_few([data.name for data in unstated])}. The body is taken as"
        text += f" {reason}. Set “Body” if it was {'tied' if floats else 'floating'}."
        notices.append(Notice("body-floating" if floats else "body-tied", text, "note" if floats else "warning"))
    return [body == "floating" or (body == "unstated" and floats) for body in bodies], notices


def _sheets(datasets: Sequence[Dataset], polarity: int) -> list[Sheet]:
    sheets = []
    for data in datasets:
        try:
            sheets.append(sweeps.read_sweeps(data, data.name, polarity)[0])
        except Unusable:  # the gathering says why
            continue
    return sheets


def _has_kink(sheet: Sheet) -> bool:
    """Tell whether an output curve of the conducting channel steps up, and not just through one bad reading."""
    runs = [run[sheet["id"][run] > 0] for run in sheet.curves() if sheet["sweep"][run[0]] == 2]
    runs = [run for run in runs if len(run) >= _SWEPT]
    for run in runs:
        if np.median(sheet["id"][run]) < 0.02 * max(np.median(sheet["id"][each]) for each in runs):
            continue
        kept = np.delete(run, list(out_of_order(sheet["vds"][run], np.log(sheet["id"][run]))))
        x, y = sheet["vds"][kept], sheet["id"][kept]
        if (marks := _step_up(x, y)) and all(_step_up(np.delete(x, k), np.delete(y, k)) for k in marks):
            return True
    return False


def _step_up(x: Array, y: Array) -> tuple[int, ...]:
    """Return the points that mark a kink, or none. A curve that only ends in avalanche has none."""
    corners = _envelope(x, y)
    sag = (np.interp(x, x[corners], y[corners]) - y) / y[-1]
    deepest = int(np.argmax(sag))
    if len(x) < 5 or sag[deepest] <= max(_LEAST_KINK, 8 * float(np.quantile(roughness(x, y), 0.3)) / y[-1]):
        return ()
    slopes = np.diff(y[deepest:]) / np.diff(x[deepest:])
    levels_off = slopes[-max(len(slopes) // 4, 1) :].mean() < 0.7 * slopes.max()
    after = int(np.searchsorted(corners, deepest))
    return (corners[after - 1], deepest, corners[after]) if levels_off or sag[deepest] > _PLAIN_KINK else ()


def _envelope(x: Array, y: Array) -> list[int]:
    """Return the points at which the least concave curve above all of them bends."""
    corners = [0]
    while (last := corners[-1]) < len(x) - 1:
        corners.append(last + 1 + int(np.argmax((y[last + 1 :] - y[last]) / (x[last + 1 :] - x[last]))))
    return corners


def _is_raised(sheet: Sheet, tied: Sheet) -> bool:
    """Tell whether a device's current exceeds that of a tied one more at a high drain voltage than at a low one."""
    if (sheet.size, sheet.temp) != (tied.size, tied.temp):
        return False

    def by_bias(each: Sheet) -> dict[tuple[float, float], float]:
        at = (each["id"] > 0.01 * each["id"].max()) & (each["vbs"] == 0)
        biases = zip(each["vds"][at].round(3).tolist(), each["vgs"][at].round(3).tolist(), strict=True)
        return dict(zip(biases, each["id"][at].tolist(), strict=True))

    own, other = by_bias(sheet), by_bias(tied)
    ratios = [own[bias] / other[bias] for bias in sorted(own.keys() & other.keys())]
    end = len(ratios) // 4
    return end > 1 and bool(np.median(ratios[-end:]) > _RAISED * np.median(ratios[:end]))
