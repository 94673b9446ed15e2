"""Gathers the I-V and C-V curves of diodes of any sizes and temperatures into one table of points."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench.data import Array, Dataset, Mask, MissingMetadata, UserError
from workbench.data.constants import thermal_voltage
from workbench.data.errors import SeveralDevices
from workbench.data.quantity import format_quantity
from workbench.data.settings import setting
from workbench.data.words import first_few, listed
from workbench.extraction.cards.diode.sweeps import FEWEST, ZERO, Shape, Sweep, is_capacitance, oriented, shapes_of
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points, stacked
from workbench.extraction.core.curves import ROOM_TEMPERATURE, distinct_rows, name_of, stated, within
from workbench.extraction.core.diagnosis.stray import under_junction
from workbench.extraction.core.flaws import STRAY_CURRENT
from workbench.extraction.core.one_device import JUNCTIONS_DIFFER, require_same_currents
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.cv import sweeps as meter
from workbench.extraction.methods.dc import diode_iv
from workbench.models.builtin.spice_diode import BY_SIZE, OF_ONE


class CardSettings(diode_iv.DiodeSettings):
    floor: float | None = setting(
        None, "Smallest current", "A", gt=0, help="Smaller currents count little. Blank for thirty times the noise."
    )
    freq: float | None = setting(
        None, "Frequency", "Hz", gt=0, help="Which C-V curve of several to fit; blank for the one nearest to 100 kHz."
    )


GROUPS = {
    "iv-temperatures": "all, if there are I-V curves at several temperatures",
    "cv-temperatures": "all, if there are C-V curves at several temperatures",
}
REGIONS = {
    "nominal": "the temperature nearest to 27 °C",
    "forward": "forward currents above the floor, within the fit window",
    "diffusion": "those of them that lie above the bend of recombination",
    "reverse": "reverse currents above the floor, short of breakdown",
    "quiet": "currents below the floor",
    "defect": "the reverse currents of a diode that leaks more than its size allows",
    "breakdown": "reverse currents from where they shoot up",
    "cv": "capacitances, as far into forward bias as they are a junction's",
    "depletion": "those of them below the steep rise that stored charge causes",
    "storage": "those in that rise, if forward currents were measured too",
}
_COLUMNS = ("file", "device", "curve", "temp", "area", "pj", "v", "i", "c", "freq", "floor-i")
_USUAL_FREQUENCY, _LOW_FREQUENCY = 1e5, 1e3  # Hz; the second stands for one that is not stated
_STEEPEST, _STEP = 3.0, 0.05  # over this step in V, a depletion capacitance rises by fewer e-folds per volt
_DISTINCT = 0.05  # sizes closer than this share tell no term from another
_EXCESS = 3.0  # times the most that a diode's size allows it to leak


class _Part(NamedTuple):
    """The points of one file at one temperature."""

    file: int
    data: Dataset
    shape: Shape
    temp: float


@dataclass(eq=False)
class _Curve:
    part: _Part
    columns: dict[str, Any]
    regions: dict[str, Mask]


def gather(datasets: Sequence[Dataset], settings: CardSettings) -> Points:
    """Return the points with forward bias positive. Raise UserError if the data are not of one kind of diode."""
    if len(set(stated(datasets, "TYPE"))) > 1:
        raise SeveralDevices("These are two kinds of diode: the files state both TYPE n and TYPE p.")
    notices: list[Notice] = []
    parts = _parts(datasets, notices)
    currents = _currents([part for part in parts if diode_iv.accepts(part.data)], settings, notices)
    capacitances = _capacitances([part for part in parts if is_capacitance(part.data)], settings, notices)
    forward = [curve for curve in currents if curve.regions["forward"].any()]
    if not forward and not capacitances:
        raise UserError(
            f"The current of {name_of(datasets[:3])} nowhere rises exponentially with voltage in the fit window, as a "
            "diode's does. Check for open or shorted probes, and sweep into forward bias."
        )
    curves = [*currents, *capacitances]
    shapes = _shapes(curves)
    notices += _defects(currents)

    blocks = []
    for number, curve in enumerate(curves):
        file, _, shape, temp = curve.part
        shape = shape if shape in shapes else shapes[0]
        known = {"file": file, "device": shapes.index(shape), "curve": number, "temp": temp}
        blocks.append(known | {"area": shape.area, "pj": shape.perimeter} | curve.columns)
    columns = stacked(blocks, _COLUMNS)
    regions = {
        name: np.concatenate([c.regions.get(name, np.zeros(len(c.columns["v"]), dtype=bool)) for c in curves])
        for name in REGIONS
    }
    tnom = min((curve.part.temp for curve in forward or capacitances), key=lambda t: abs(t - ROOM_TEMPERATURE))
    regions["nominal"] = np.abs(columns["temp"] - tnom) <= SAME_TEMPERATURE
    regions["cv"] &= regions["depletion"] | bool(forward)
    regions["storage"] = regions["cv"] & ~regions["depletion"]
    groups = {
        f"{kind}-temperatures": np.full(len(columns["v"]), _count_temperatures(columns["temp"][regions[name]]) > 1)
        for kind, name in (("iv", "forward"), ("cv", "cv"))
    }
    scalable = len(shapes) > 1
    absent = OF_ONE if scalable else BY_SIZE
    unseen = {*absent, *_unseen_in_temperature(columns["temp"], regions)}
    if scalable:
        unseen |= _unseen_in_size(columns, regions, notices)
    facts = {"tnom": tnom, "scalable": scalable, "sizes": ("area", "pj"), "unseen": unseen, "absent": absent}
    files = tuple(data.name or "measurement" for data in datasets)
    return Points(columns, files, tuple(map(str, shapes)), 1, groups, regions, {}, facts, tuple(notices))


def _parts(datasets: Sequence[Dataset], notices: list[Notice]) -> list[_Part]:
    """Split the datasets by temperature. One that states none has that of the others, if they agree."""
    known = stated(datasets, "TEMP")
    several = _count_temperatures(np.array(known)) > 1
    if not known and not any("temp" in data for data in datasets):
        text = f"The temperature is not stated, so {ROOM_TEMPERATURE:g} °C is assumed. N moves by 0.33 % per kelvin:"
        notices.append(Notice("assumed-temperature", f"{text} set TEMP."))
    parts = []
    for file, (data, shape) in enumerate(zip(datasets, shapes_of(datasets), strict=True)):
        if "temp" in data:
            steps = np.unique(data["temp"][data.good & np.isfinite(data["temp"])])
            for own in filter(len, np.split(steps, np.flatnonzero(np.diff(steps) > SAME_TEMPERATURE) + 1)):
                parts.append(_Part(file, data.select(np.isin(data["temp"], own)), shape, float(own.mean())))
            continue
        if (temp := data.meta.get("TEMP")) is None and several:
            raise MissingMetadata(data.name, ["TEMP"])
        parts.append(_Part(file, data, shape, float((known or [ROOM_TEMPERATURE])[0] if temp is None else temp)))
    return parts


def _count_temperatures(temps: Array) -> int:
    return int(np.count_nonzero(np.diff(np.unique(temps), prepend=-np.inf) > SAME_TEMPERATURE))


def _shapes(curves: Sequence[_Curve]) -> list[Shape]:
    """Return the distinct shapes. If there are several, every file must state its own."""
    shapes = sorted({curve.part.shape for curve in curves if curve.part.shape.area}, reverse=True)
    if len({shape.area for shape in shapes}) == 1 and len(outlined := [s for s in shapes if s.perimeter]) == 1:
        return outlined
    for part in (curve.part for curve in curves if len(shapes) > 1):
        wanted = {"AREA": part.shape.area, "PERIM": part.data.meta.get("PERIM") is not None or part.shape.perimeter}
        if not any(shape.perimeter for shape in shapes):
            del wanted["PERIM"]
        if lacking := [key for key, given in wanted.items() if not given]:
            raise MissingMetadata(part.data.name, lacking)
    return shapes or [Shape()]


# Currents


def _currents(parts: Sequence[_Part], settings: CardSettings, notices: list[Notice]) -> list[_Curve]:
    sweeps = oriented([Sweep.of(part.data, settings.current) for part in parts], settings.forward)
    curves, dead, alike = [], [], dict[object, list[Dataset]]()
    for part, sweep in zip(parts, sweeps, strict=True):
        curve = _current_curve(part, sweep, settings) if len(sweep) >= FEWEST else None
        if curve is None:
            dead.append(part.data)
            continue
        curves.append(curve)
        forward = Dataset({"v": sweep.v, "i": sweep.i}, name=part.data.name).select(sweep.v > ZERO)
        if len(forward):
            alike.setdefault((part.shape, round(part.temp)), []).append(diode_iv.resampled(forward, ""))
    for same in alike.values():
        require_same_currents(same, "i", JUNCTIONS_DIFFER)
    if dead and curves:
        text = f"Left out, as the current is not a diode's: {_named(dead)}. Check for open or shorted probes."
        notices.append(Notice("curves-left-out", text, cause=Cause.FLAWED_DATA))
    offsets = [abs(s.offset) for s in sweeps if s.offset and abs(s.offset) > 1e-2 * np.quantile(np.abs(s.i), 0.1)]
    if offsets and max(offsets) > 1e-12:
        text = f"The readings at 0 V show offsets of up to {format_quantity(max(offsets), 'A', 2)}, which were"
        notices.append(Notice(STRAY_CURRENT.code, f"{text} subtracted.", "note", STRAY_CURRENT.cause))
    return curves


def _named(datasets: Sequence[Dataset]) -> str:
    return first_few(list(dict.fromkeys(data.name or "a measurement" for data in datasets)))


def _current_curve(part: _Part, sweep: Sweep, settings: CardSettings) -> _Curve | None:
    """Sort a sweep's points into regions. Return None if it is of an open circuit, a short or a resistor."""
    v, i, vt = sweep.v, sweep.i, thermal_voltage(part.temp)
    floor, window = sweep.floor, None
    if (at := distinct_rows(v, v > -0.1)).size and v[-1] > ZERO:
        # What leaks past the junction has no law of size or temperature, so it must not pass for recombination.
        stray = under_junction(v[at], i[at], vt)
        floor = np.hypot(floor, 10 * stray.removed(v) * (v > ZERO))
        on = distinct_rows(v, (v > ZERO) & (i > floor))
        window = diode_iv.find_window(v[on], i[on], vt, 0.0, quick=True)
        if not window and v[-1] > 0.5 and sweep.turn_on() == np.inf:
            return None
    elif _is_ohmic(-v, -i):
        return None
    floor = np.full(len(v), settings.floor) if settings.floor else floor
    shown, broken = np.sign(v) * i > floor, sweep.broken_down()
    inside = within(v, settings.vmin, settings.vmax) & within(i, settings.imin, settings.imax, slack=0.0)
    forward = shown & (v > ZERO) & inside
    regions = {
        "forward": forward,
        "diffusion": forward & (v >= (window or (np.inf,))[0]),
        "reverse": shown & (v < -ZERO) & ~broken,
        "quiet": ~shown & (np.abs(v) > ZERO),
        "breakdown": broken,
    }
    return _Curve(part, {"v": v, "i": i, "floor-i": floor}, regions)


def _is_ohmic(v: Array, i: Array) -> bool:
    """Tell whether a sweep is that of a short or a resistor, and not of a junction that leaks."""
    with np.errstate(all="ignore"):
        ohms = (v / i)[v > 0.1 * v.max()]
    return bool(len(ohms) and 0 < ohms.max() < min(1e5, 1.5 * ohms.min()))


def _ratio(one: _Curve, other: _Curve, region: str, most: float = np.inf) -> float:
    """Return how many times the other's current one curve usually carries, in its region up to `most` volts."""
    (v, i), (x, y, floor) = (one.columns[k] for k in "vi"), (other.columns[k] for k in ("v", "i", "floor-i"))
    at, side = one.regions[region] & (np.abs(v) < most), (x > ZERO if region == "forward" else x < -ZERO)
    if not (side := side & ~other.regions["breakdown"]).any():
        return 0.0
    ratios = np.abs(i[at]) / np.exp(
        np.interp(v[at], x[side], np.log(np.maximum(np.abs(y), floor))[side], np.nan, np.nan)
    )
    return float(np.nanmedian(ratios)) if np.isfinite(ratios).sum() >= FEWEST else 0.0


def _defects(curves: Sequence[_Curve]) -> Iterator[Notice]:
    """Set aside the reverse currents of each diode that leaks more than any sum of area and perimeter terms allows.

    A diode with at most k times the area and the perimeter of another can carry at most k times its current.
    """
    pairs = [
        (one, other)
        for one, other in itertools.permutations(curves, 2)
        if one.part.shape != other.part.shape and abs(one.part.temp - other.part.temp) <= SAME_TEMPERATURE
    ]
    excess: dict[Shape, tuple[float, Shape, float]] = {}
    for one, other in pairs:
        shape, rival = one.part.shape, other.part.shape
        if shape.area and rival.area and (rival.perimeter or not shape.perimeter):
            scale = max(shape.area / rival.area, shape.perimeter / (rival.perimeter or 1.0))
            if (ratio := _ratio(one, other, "reverse") / scale) > _EXCESS:
                excess[shape] = max(excess.get(shape, (0.0, rival, 0.0)), (ratio, rival, one.part.temp))
    for shape, (ratio, rival, temp) in excess.items():
        # What leaks in reverse bias also flows at the foot of the forward curve.
        same = (pair for pair in pairs if [c.part.shape for c in pair] == [rival, shape] and pair[0].part.temp == temp)
        swapped = any(_ratio(*pair, "forward", 0.1) > JUNCTIONS_DIFFER for pair in same)
        own = [c for c in curves if c.part.shape in (shape, swapped and rival) and c.regions["reverse"].any()]
        for curve in own:
            curve.regions |= {"defect": curve.regions["reverse"], "reverse": np.zeros_like(curve.regions["reverse"])}
        text = (
            f"At {temp:g} °C the diode of {shape} leaks {ratio:.2g} times what its size allows beside that of {rival}."
        )
        if swapped:
            text += " In forward bias it is the other that leaks, as if their reverse sweeps had changed places."
            text += " The reverse currents of both are left out: {}. Check which diode each file is of."
        else:
            text += " A defect or a leak in the bench can cause this. No card that scales can follow both, so its"
            text += " reverse currents are left out: {}. Measure another diode of that shape."
        yield Notice("leakage-does-not-scale", text.format(_named([c.part.data for c in own])), cause=Cause.FLAWED_DATA)


# Capacitances


def _capacitances(parts: Sequence[_Part], settings: CardSettings, notices: list[Notice]) -> list[_Curve]:
    curves, others, cut = [], [], []
    for part in parts:
        if not part.data.good.any():
            others.append(part.data)
            continue
        sweep = meter.pick(meter.by_frequency([part.data]), "freq", settings.freq, _USUAL_FREQUENCY)
        sweep = (sweep := sweep.select(sweep.good)).sorted_by(sweep.v)
        meter.require_farads(sweep.name, sweep.c, "junction")
        v, c, half = sweep.v, sweep.c, len(sweep) // 2
        rising = half and np.median(c[-half:] - c[:half]) > 0
        if settings.forward == "negative" or (settings.forward == "auto" and not rising):
            v, c = 0.0 - v[::-1], c[::-1]
        if (used := _depletion(v, c)) is None:
            others.append(part.data)
            continue
        cut += [part.data] * bool((~used).any())
        columns = {"v": v, "c": c, "freq": sweep.freq or _LOW_FREQUENCY}
        steep = (v > 0.1) & (c > np.interp(v - _STEP, v, c) * np.exp(_STEEPEST * _STEP))
        curves.append(_Curve(part, columns, {"cv": used, "depletion": used & (np.cumsum(steep) == 0)}))
    if others:
        text = f"Left out, as the capacitance does not fall steadily with reverse bias: {_named(others)}."
        notices.append(Notice("curves-left-out", f"{text} Check the device and its contact.", cause=Cause.FLAWED_DATA))
    if cut:
        text = f"Where the junction conducts, the capacitance falls or soars. Those points are left out: {_named(cut)}."
        notices.append(Notice("points-left-out", text, "note"))
    return curves


def _depletion(v: Array, c: Array) -> Mask | None:
    """Mark the points up to where conduction spoils the readings. Return None if the curve is not a junction's."""
    if len(v) < FEWEST or not (back := v <= max(ZERO, v[FEWEST - 1])).any() or c[back].min() <= 0:
        return None
    rise, fall = c[back][-1] / c[back][0] - 1, (1 - c[back] / np.maximum.accumulate(c[back])).max()
    if rise < 0.01 or fall > max(0.3 * rise, 0.03):
        return None
    spoilt = ~back & ((c > 3 * c[back][-1]) | (c < 0.97 * np.maximum.accumulate(c)))
    return np.asarray(np.cumsum(spoilt) == 0)


# What the data cannot show

_LAWS = {
    "forward": (("EG", "EGSW", "EGR", "TRS1"), ("XTI", "TRS2")),
    "reverse": (("ETUN",),),
    "breakdown": (("TCV",),),
    "cv": (("CTA", "TPB", "CTP", "TPHP"),),
}
"""For each region, the parameters that need it at two temperatures, and at three."""
_EDGES = {"forward": ("JSW", "NS", "EGSW", "JSRSW", "NRSW"), "cv": ("CJSW", "PHP", "MJSW", "CTP", "TPHP")}


def _unseen_in_temperature(temps: Array, regions: dict[str, Mask]) -> set[str]:
    counts = {region: _count_temperatures(temps[regions[region]]) for region in _LAWS}
    return {name for region, laws in _LAWS.items() for names in laws[max(counts[region] - 1, 0) :] for name in names}


def _unseen_in_size(columns: dict[str, Array], regions: dict[str, Mask], notices: list[Notice]) -> set[str]:
    """Return the terms that these shapes cannot tell from those of the area."""

    def told(at: Mask, *terms: Array) -> bool:
        """Whether the terms are independent, if each diode is measured to the same share of its value."""
        rows = np.unique(np.column_stack([term[at] / columns["area"][at] for term in terms]), axis=0)
        if len(rows) < len(terms) or not rows.any(axis=0).all():
            return False
        return bool(np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=0), tol=_DISTINCT / 2) == len(terms))

    area, perimeter, one = columns["area"], columns["pj"], np.ones(len(columns["area"]))
    untold = [region for region in _EDGES if not told(regions[region], area, perimeter)]
    unseen = {name for region in untold for name in _EDGES[region]}
    if not told(regions["reverse"] | regions["defect"] | (regions["quiet"] & (columns["v"] < 0)), area, perimeter):
        unseen.add("JTUNSW")
    unseen |= set() if told(regions["forward"], area, one) else {"RS"}
    unseen |= set() if told(regions["cv"], area, perimeter, one) else {"CPAR"}
    if kinds := [{"forward": "current", "cv": "capacitance"}[region] for region in untold if regions[region].any()]:
        text = f"These shapes cannot tell the perimeter's {listed(kinds)} from the area's, so the area gets all of it."
        text += " Measure a diode with another ratio of perimeter to area, and state PERIM."
        notices.append(Notice("perimeter-untold", text, cause=Cause.CANNOT_TELL))
    return unseen
