"""Reads one file of a MOSFET into curves, counted from the source and mirrored to an n device."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.columns import MOS_CAPACITANCES
from workbench.data.constants import EPS_OX
from workbench.data.quantity import parse_quantity
from workbench.data.words import first_few
from workbench.extraction.cards.mos.figures import steepest
from workbench.extraction.core.curves import ROOM_TEMPERATURE, SAME_VOLTAGE, curve_rows, levels
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Notice, Status
from workbench.extraction.methods.cv.mos_cv import METHOD as MOS_CV
from workbench.extraction.methods.cv.sweeps import has_real_columns
from workbench.extraction.methods.dc.mos_data import COARSE_STEP, noise_floor, roughness

_RUN = 5  # points in a row that show what was swept
LEAKS = ("ig", "ib")
"""The currents into the gate and into the body, which a file may hold beside the drain current."""


class Unusable(Exception):
    """Why a file is left out, worded to follow "Left out, because"."""


@dataclass(frozen=True, order=True)
class Size:
    """`w` is the width of one finger, and `m` counts the fingers of all the devices in parallel."""

    w: float
    l: float
    m: float = 1.0

    def __str__(self) -> str:
        return f"{self.w * 1e6:.4g}/{self.l * 1e6:.4g} µm" + (f" × {self.m:g}" if self.m != 1 else "")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The usable points of one file. `curve` counts from 0, and a C-V file's `size` may be None."""

    name: str
    device: str
    size: Size | None
    temp: float
    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def curves(self) -> list[Array]:
        return curve_rows(self["curve"])


def is_transistor(data: Dataset) -> bool:
    gate, drain = (
        any(has_real_columns(data, name) for name in names) for names in (("vg", "vgs"), ("vd", "vds", "vs"))
    )
    return has_real_columns(data, "id") and gate and drain and "freq" not in data


def from_source(data: Dataset, terminal: str) -> Array:
    return data[f"v{terminal}s"] if f"v{terminal}s" in data else data.voltage(f"v{terminal}") - data.voltage("vs")


def temperature(data: Dataset) -> float:
    return ROOM_TEMPERATURE if data.meta.get("TEMP") is None else float(data.meta["TEMP"])


def size_of(data: Dataset) -> Size | None:
    """Return the stated size, or None. W is the width of all NF fingers together, as in BSIM4."""
    width, length, fingers = _stated(data, "W"), _stated(data, "L"), _stated(data, "NF") or 1.0
    if not width or not length:
        return None
    return Size(*(float(f"{x:.6g}") for x in (width / fingers, length, (_stated(data, "M") or 1.0) * fingers)))


def _stated(data: Dataset, key: str) -> float | None:
    value = data.meta.get(key) or data.meta.get(f"MAIN.{key}")
    try:
        number = parse_quantity(value.strip(), "") if isinstance(value, str) else float(value or 0)
    except (UserError, TypeError):
        return None
    return number if 0 < number < np.inf else None


def drain_side(data: Dataset) -> int:
    """Return 1 if the drain is mostly above the source, -1 if below, and 0 if it never leaves it."""
    vds = from_source(data, "d")[data.good]
    above, below = (vds > SAME_VOLTAGE).sum(), (vds < -SAME_VOLTAGE).sum()
    if above and below and max(above, below) < 2 * min(above, below) and data.meta.get("TYPE"):
        return -1 if data.meta["TYPE"] == "p" else 1
    return 0 if not above + below else 1 if above >= below else -1


def polarity_of(datasets: Sequence[Dataset]) -> int:
    kinds: dict[str, list[str]] = {}
    for data in datasets:
        if side := drain_side(data):
            kinds.setdefault(data.meta.get("TYPE") or ("n" if side > 0 else "p"), []).append(data.name or "unnamed")
    if len(kinds) > 1:
        kind, names = min(kinds.items(), key=lambda item: len(item[1]))
        raise UserError(
            f"A card describes either n or p devices, and these are mixed. Of type {kind}: {first_few(names)}."
        )
    return -1 if "p" in kinds else 1


def read_sweeps(data: Dataset, name: str, polarity: int) -> tuple[Sheet, list[Notice]]:
    """Return a file's curves. The notices' messages are worded to be followed by the names of files."""
    size, side, notices = size_of(data), drain_side(data), []
    if size is None:
        raise Unusable("W and L are not stated")
    biases = [from_source(data, terminal) for terminal in "gdb"]
    good = data.good & np.isfinite(sum(biases) + data["id"])
    if not good.any():
        raise Unusable("every point is flagged or missing")
    if not side:
        raise Unusable("the drain never leaves the source's voltage")
    if side != polarity:
        if polarity > 0:
            raise Unusable("TYPE is n, but the drain is below the source")
        notices.append(Notice("signs-mirrored", "TYPE is p and the voltages are positive, so they are taken as sizes"))
    if has_real_columns(data, "ve") and len(back := np.unique(data["ve"][good].round(3))) > 1:
        good &= data["ve"].round(3) == back[np.argmin(np.abs(back))]
        notices.append(Notice("back-gate", "Only the curves with the back gate nearest 0 V are used", "note"))
    good &= side * biases[1] > -SAME_VOLTAGE
    vgs, vds, vbs = (levels(side * values[good]) for values in biases)
    current = side * data["id"][good]
    if current[vgs >= np.median(vgs)].sum() < 0:
        current = -current
        notices.append(Notice("current-reversed", "The drain current flows against the voltage, and is reversed"))
    leaks = {leak: side * data[leak][good] for leak in LEAKS if has_real_columns(data, leak)}
    columns = _in_curves(vgs, np.maximum(vds, 0.0), vbs, {"id": current, **leaks})
    return Sheet(name, str(size), size, temperature(data), columns), notices


def _in_curves(vgs: Array, vds: Array, vbs: Array, currents: Mapping[str, Array]) -> dict[str, Array]:
    """Sort the points into curves.

    Runs in which one voltage moves one way are curves. The other points are sorted along the finer voltage.

    `sweep` is 1 on a transfer curve, 2 on an output curve, and 0 at a point that stands alone.
    """
    gate, drain, body = (np.sign(np.diff(v)) for v in (vgs, vds, vbs))
    move = np.where((body == 0) & (gate * drain == 0), gate + 2 * drain, 0)
    free = np.ones(len(vgs), dtype=bool)
    curves: list[tuple[int, Array]] = []
    edges = [0, *(np.flatnonzero(np.diff(move)) + 1).tolist(), len(move)]
    for a, b in sorted(pairwise(edges), key=lambda run: run[0] - run[1]):
        run = np.arange(a, b + 1)[free[a : b + 1]]
        if len(run) >= _RUN and move[a]:
            curves.append((int(abs(move[a])), run if move[a] > 0 else run[::-1]))
            free[run] = False
    curves.sort(key=lambda curve: curve[1][0])
    if len(rest := np.flatnonzero(free)):
        kind = 1 if len(np.unique(vgs[rest])) > len(np.unique(vds[rest])) else 2
        along, across = (vgs, vds) if kind == 1 else (vds, vgs)
        for run in curve_rows(-vbs, across, along=along, where=rest):
            # Repeats of a bias go to curves of their own, so that slopes can be taken.
            repeat = np.arange(len(run)) - np.searchsorted(along[run], along[run])
            curves += [(kind if (repeat == k).sum() > 1 else 0, run[repeat == k]) for k in range(repeat.max() + 1)]
    order, lengths = np.concatenate([run for _, run in curves]), [len(run) for _, run in curves]
    return {
        **{"vgs": vgs[order], "vds": vds[order], "vbs": vbs[order]},
        **{name: current[order] for name, current in currents.items()},
        "curve": np.repeat(np.arange(len(curves)), lengths),
        "sweep": np.repeat([kind for kind, _ in curves], lengths),
    }


# What the regions are measured from: the noise, the threshold of each device, and where leakage ends

LEAST_CURRENT = 1e-12  # A; what a simulator's GMIN leaks
_BEND_TO_NOISE = 1.4826 / 6**0.5  # from the median size of second differences to one reading's standard deviation


def noise_of(sheet: Sheet) -> float | None:
    """Return the scatter of the drain current where the device is off, or None if it is never off."""
    found = []
    for run in sheet.curves():
        current = sheet["id"][run]
        if sheet["sweep"][run[0]] == 1 and len(run) > 4:
            found.append(noise_floor(sheet["vgs"][run], current))
        elif len(run) > 4 and np.count_nonzero(np.diff(current[1:] < 0)) > 2:
            # A leaking gate also reverses the current, but not back and forth.
            found.append(float(np.sqrt(np.mean(current[current < 0] ** 2))))
    found = [floor for floor in found if floor > 0]
    return float(np.median(found)) if found else None


def leak_noise(sheets: Sequence[Sheet], leak: str) -> float:
    """Return the usual scatter of a gate or body current, judged where each file's readings are smallest."""
    found = []
    for sheet in (sheet for sheet in sheets if leak in sheet.columns):
        runs = [sheet[leak][run] for run in sheet.curves() if len(run) > 4 and np.isfinite(sheet[leak][run]).all()]
        if runs:
            size = np.abs(np.concatenate([current[1:-1] for current in runs]))
            bends = np.abs(np.concatenate([np.diff(current, 2) for current in runs]))
            found.append(_BEND_TO_NOISE * np.median(bends[size <= np.median(size)]))
    return max(float(np.median(found or [0.0])), LEAST_CURRENT)


def is_dead(sheet: Sheet) -> bool:
    """Tell whether there is only noise, or a current that the gate does not control."""
    current, vgs, vds = sheet["id"], sheet["vgs"], sheet["vds"]
    top = max(sheet.curves(), key=lambda run: current[run].max())
    rough = roughness(np.arange(len(top), dtype=float), current[top])
    if current.max() < max(10 * LEAST_CURRENT, 12 * float(np.median(rough)) if len(rough) > 6 else 0.0):
        return True
    peak = int(np.argmax(current))
    same = (vds == vds[peak]) & (sheet["vbs"] == sheet["vbs"][peak])
    if np.ptp(vgs[same]) < max(COARSE_STEP, 0.4 * np.abs(vgs[same]).max()):
        return False
    return bool(np.ptp(current[same]) < 0.05 * current[peak])


def thresholds(sheets: Sequence[Sheet], noise: float) -> tuple[Array, Array]:
    """Return rising body biases, and the threshold at each, from all the files of one device at one temperature."""
    vgs, vds, vbs, current, sweep = (
        np.concatenate([sheet[name] for sheet in sheets]) for name in ("vgs", "vds", "vbs", "id", "sweep")
    )
    found = {}
    for body in np.unique(vbs.round(3)).tolist():
        here = (vbs.round(3) == body) & (vds > SAME_VOLTAGE)
        swept = here & (sweep == 1)
        low = swept.any() and vds[swept].min() <= max(0.15 * np.ptp(vgs), vds[here].min())
        for chosen in (swept, here) if low else (here, swept):
            if chosen.any() and (value := _threshold(vgs[chosen], vds[chosen], current[chosen], noise)) is not None:
                found[body] = value
                break
    return np.array(list(found)), np.array(list(found.values()))


def _threshold(vgs: Array, vds: Array, current: Array, noise: float) -> float | None:
    """Estimate the threshold by the steepest tangent at the lowest Vds, less Vds/2, or in saturation by that to √Id."""
    for drain in np.unique(vds.round(4)).tolist():
        at = vds.round(4) == drain
        gates, index = np.unique(vgs[at].round(4), return_inverse=True)
        mean = np.bincount(index, current[at]) / np.bincount(index)
        if len(gates) < 2 or mean.max() < 30 * noise:
            continue
        if (tangent := steepest(gates, mean)) is None:
            continue
        foot, touch, _ = tangent
        if drain <= 2 * (touch - foot) and drain < 0.6 * (gates[-1] - foot):
            return foot - drain / 2
        if root := steepest(gates, np.sqrt(np.maximum(mean, 0))):
            return root[0]
    return None


def above_leakage(sheet: Sheet, noise: float) -> Mask:
    """Return the points of each transfer curve from where it has risen tenfold out of noise, leakage or GIDL."""
    clear = sheet["id"] > 10 * noise
    for run in sheet.curves():
        if sheet["sweep"][run[0]] != 1 or len(run) < 5:
            continue
        logs = np.log(np.maximum(sheet["id"][run], noise))
        logs = logs[: np.argmax(logs) + 1]
        lowest = len(logs) - 1 - int(np.argmin(logs[::-1]))
        slopes = np.diff(logs) / np.diff(sheet["vgs"][run][: len(logs)])
        if len(slopes) and (lowest > 0 or slopes[0] < 0.5 * slopes.max()):
            clear[run[: np.flatnonzero(logs < logs[lowest] + np.log(10))[-1] + 1]] = False
    return np.asarray(clear)


# C-V files as junction or gate capacitance, the currents of junctions, and the oxide thickness from a MOS capacitor

CAPACITANCES = ("cj", "cgg", "cgd", "cgc")
_LONG = 5e-6  # m
_FORWARD = 0.1  # V; from here on a junction's current is an exponential
_STRAIGHT = 0.85  # of the steepest slope of its logarithm
_PER_AREA = (0.6, 3.0)  # a gate's largest capacitance over Cox W L; overlap raises that of a short one


def _column(data: Dataset) -> str | None:
    names = (name for name in data.columns if name == "c" or _named(name))
    return next((name for name in names if has_real_columns(data, name)), None)


def _named(column: str) -> str | None:
    bare = column.lower().replace("_", "")
    return next((kind for kind, names in MOS_CAPACITANCES.items() if bare in names), None)


def is_capacitance(data: Dataset) -> bool:
    biased = any(has_real_columns(data, name) for name in ("v", "vg", "vgs", "vb", "vbs", "vd", "vds"))
    return biased and _column(data) is not None


def _curve(data: Dataset) -> tuple[Array, Array, Array]:
    """Return the rows, bias and capacitance of the good points nearest 1 MHz, once for each bias and rising."""
    c = data[_column(data) or "c"]
    v = data["v"] if "v" in data else max((from_source(data, t) for t in "gbd"), key=lambda v: len(np.unique(v)))
    good = data.good & np.isfinite(v) & np.isfinite(c) & (c > 0)
    if has_real_columns(data, "freq") and good.any():
        distance = np.abs(np.log(np.maximum(data["freq"], 1.0) / 1e6))
        good &= distance == distance[good].min()
    if "v" not in data and good.any():
        for other in (from_source(data, t) for t in "gbd"):
            if not np.array_equal(other, v, equal_nan=True) and len(np.unique(other)) < len(np.unique(v)):
                good &= np.abs(other) <= np.abs(other[good]).min() + 1e-3
                if data.meta.get("ROUTINE") == "split-cv" and np.abs(other[good]).min() > 1e-3:
                    raise Unusable("a card is fitted to the curve with the body at 0 V, which was not measured")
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
    if kind == "cj":
        half = len(c) // 2
        v = v if np.median(c[-half:] - c[:half]) > 0 else -v
        # Far into forward bias, diffusion and conduction are measured in place of the depletion layer.
        keep = (v <= 0) | (c < 2 * c[np.argmin(np.abs(v))])
        return _junction(data, name, v[keep], {"cj": c[keep]})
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
    if not (keep := vds >= 0).any():
        raise Unusable("the drain is below the source")
    columns = {"vgs": vgs[keep], "vds": vds[keep], "vbs": vbs[keep], kind: c[keep]}
    return _one_curve(data, name, f"Gate {size}", size, columns, (vgs if np.ptp(vgs) else vds)[keep])


def _one_curve(
    data: Dataset, name: str, device: str, size: Size | None, columns: Mapping[str, Array], along: Array
) -> Sheet:
    order = np.argsort(along)
    in_order = {key: values[order] + 0.0 for key, values in columns.items()}
    return Sheet(name, device, size, temperature(data), in_order | {"curve": np.zeros(len(order), dtype=int)})


def _junction(data: Dataset, name: str, forward: Array, readings: Mapping[str, Array]) -> Sheet:
    area, perimeter, zero = data.meta.get("AREA"), data.meta.get("PERIM") or 0.0, np.zeros(len(forward))
    if not area:
        raise Unusable("the junction's AREA is not stated")
    columns = {"vgs": zero, "vds": zero, "vbs": forward, **readings, "area": zero + area, "perimeter": zero + perimeter}
    return _one_curve(data, name, f"Junction {area * 1e12:.6g} µm², {perimeter * 1e6:.6g} µm", None, columns, forward)


def is_diode(data: Dataset) -> bool:
    """Tell whether this is the body current of a MOSFET's junction, without a drain current."""
    return "vg" in data and has_real_columns(data, "ib") and "freq" not in data and not is_transistor(data)


def read_diode(data: Dataset, name: str, polarity: int) -> Sheet:
    """Return a junction's current `ij` against its forward voltage, up to where series resistance bends the curve."""
    across = (polarity * (data.voltage("vb") - data.voltage(side)) for side in ("vd", "vs"))
    forward = max(across, key=lambda v: len(np.unique(v)))
    good = data.good & np.isfinite(forward + data["ib"])
    v, index = np.unique(forward[good].round(6), return_inverse=True)
    if len(v) < _RUN:
        raise Unusable("the junction's voltage takes fewer than five values")
    current = np.bincount(index, data["ib"][good]) / np.bincount(index)
    # Set-ups differ in the terminal at which they read, so the largest reading tells the sign.
    top = np.argmax(np.abs(current))
    current = current * (1 if current[top] * v[top] > 0 else -1)
    rising = np.flatnonzero((v > _FORWARD) & (current > 30 * LEAST_CURRENT))
    if len(rising) > 1:
        slopes = np.diff(np.log(current[rising])) / np.diff(v[rising])
        steep = np.flatnonzero(slopes > _STRAIGHT * slopes.max())
        end = rising[steep[-1] + 1 if len(steep) else 0] + 1
        v, current = v[:end], current[:end]
    return _junction(data, name, v, {"ij": current})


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
    """Return the longest gate whose whole capacitance was measured, unless it is so short that its overlap counts."""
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
