"""Adds to a MOSFET's table of points what an SOI transistor has: a floating body, junctions, a bipolar transistor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.columns import MOS_CAPACITANCES
from workbench.data.constants import BSIM_EPS_OX
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import setting
from workbench.data.words import first_few, listed
from workbench.extraction.cards.mos import gathering as mos
from workbench.extraction.cards.mos import sweeps
from workbench.extraction.cards.mos.sweeps import Sheet, Size, Unusable
from workbench.extraction.cards.soi import bipolar, sorting
from workbench.extraction.cards.soi.gaps import with_gaps
from workbench.extraction.cards.soi.strays import without_strays
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points, stacked
from workbench.extraction.core.curves import stated
from workbench.extraction.core.result import Notice

_USUAL = {"tsi": 1e-7, "tbox": 4e-7}  # m
_APART = -1.7e-3
"""A floating body's voltage while the MOS gathering reads it. No tied body has it, so none passes for a duplicate."""
_NO_KINK = 0.6  # V across the channel, which gives no carrier the energy to ionise
_CLEAR = 10  # times the noise
_OXIDE_HEAT, _FILM_HEAT = 1.4, 63.0  # W/(m K); a thin, doped film conducts less than bulk silicon
_WARM = 3.0  # K

REGIONS = mos.REGIONS | {
    "junction-iv": "The body's current into its junctions at Vds = 0.",
    "tied": "Drain currents with the body at a known voltage.",
    "floating": "Drain currents with a floating body.",
    "uncharged": f"The tied points, and the floating ones up to Vds = {_NO_KINK} V.",
    "channel": "The uncharged points if some tied ones are in saturation, and otherwise all drain currents.",
    "heated": f"Drain currents that warm the film by {_WARM:g} K, to judge by its thickness and the buried oxide's.",
    "bipolar": "The readings with the channel off that “SOI parasitic bipolar” fits.",
    "no-bipolar": "Every point if there are no such readings, and otherwise none.",
    "junction-forward": "Those of these currents that flow forward, clear of the noise.",
    "junction-reverse": "The same in reverse bias.",
}


class SoiSettings(mos.MosSettings):
    body: Literal["automatic", "floating", "tied"] = setting(
        "automatic",
        "Body",
        help="The body in files that state neither its voltage nor its current. Tied is at the source's voltage. "
        "Automatic takes it as floating if the curves show a kink.",
    )
    tsi: float | None = setting(
        None, "Silicon film", "m", ge=5e-9, le=1e-5, help="TSI; blank for what the data state, or else 100 nm."
    )
    tbox: float | None = setting(
        None, "Buried oxide", "m", ge=5e-9, le=1e-5, help="TBOX; blank for what the data state, or else 400 nm."
    )


def thermal_resistance(facts: Mapping[str, Any]) -> float:
    """Return RTH0 of a film that spreads the heat to both sides, over an oxide that lets it through.

    See Su, Chung, Antoniadis, Goodson and Flik, "Measurement and Modeling of Self-Heating in SOI nMOSFETs".
    """
    return 0.5 * float(np.sqrt(facts["tbox"] / (_OXIDE_HEAT * _FILM_HEAT * facts["tsi"])))


def gather(datasets: Sequence[Dataset], settings: Any = None) -> Points:
    settings = settings or SoiSettings()
    kinds: dict[str, list[Dataset]] = {"channel": [], "bipolar": [], "junction": [], "capacitance": [], "": []}
    for data in _named(datasets):
        kinds[sorting.kind_of(data)].append(data)
    if not (channel := kinds["channel"]):
        advice = " “SOI parasitic bipolar” gives the bipolar part alone." * bool(kinds["bipolar"])
        raise UserError(f"A card needs the channel's current. Add curves of Id against Vg or against Vd.{advice}")
    film, notices = _film(datasets, settings)
    polarity = sweeps.polarity_of([_tied(data, 0.0) if sorting.body_of(data) != "tied" else data for data in channel])
    floats, judged = sorting.floating_ones(channel, settings.body, polarity)
    given = [
        _tied(data, _APART * polarity) if floating else data if sorting.body_of(data) == "tied" else _tied(data, 0.0)
        for data, floating in zip(channel, floats, strict=True)
    ]
    capacitors = [_with_area(data, film["tsi"]) for data in kinds["capacitance"]]
    points = mos.gather([*given, *capacitors, *kinds[""]], settings)
    # A sequence repeats its C-V at every temperature, which is no mistake.
    notices += [replace(n, severity="note") if "main temperature" in n.message else n for n in points.notices]
    points = replace(points, facts={**points.facts, **film}, notices=(*judged, *notices))
    points = _with_floating(points, {data.name for data, floating in zip(channel, floats, strict=True) if floating})
    return with_gaps(_with_channel_off(_with_oxide(without_strays(points)), kinds["bipolar"], kinds["junction"]))


def _named(datasets: Sequence[Dataset]) -> list[Dataset]:
    """Give each dataset a name of its own, by which it is found again among the points."""
    seen, named = Counter[str](), []
    for k, data in enumerate(datasets):
        name = data.name or f"measurement {k + 1}"
        seen[name] += 1
        named.append(data.replace(name=name if seen[name] == 1 else f"{name} ({seen[name]})"))
    return named


def _tied(data: Dataset, vbs: float) -> Dataset:
    """Return the data with this body voltage, and without what they say of the body."""
    columns = {name: values for name, values in data.columns.items() if name not in ("vb", "vbs", "ib")}
    kept = tuple(name for name in data.sweeps if name in columns)
    return data.replace(columns=columns | {"vbs": np.full(len(data), vbs)}, sweeps=kept)


def _with_area(data: Dataset, tsi: float) -> Dataset:
    """A junction reaches through the film, so its area is the width times TSI."""
    size = sweeps.size_of(data)
    if data.meta.get("AREA") or not size or not any(name in data for name in MOS_CAPACITANCES["cj"]):
        return data
    return data.with_meta({"AREA": size.w * size.m * tsi})


def _film(datasets: Sequence[Dataset], settings: Any) -> tuple[dict[str, float], list[Notice]]:
    film, assumed = {}, []
    for key, usual in _USUAL.items():
        found = [value for value in stated(datasets, key.upper()) if isinstance(value, int | float) and value > 0]
        if not getattr(settings, key) and found and max(found) > 1.02 * min(found):
            ends = listed(format_quantity(f(found), "m") for f in (min, max))
            raise SettingError(key, f"the data state {ends}, and a card has one. Give it, or fit each wafer by itself.")
        film[key] = getattr(settings, key) or (float(found[0]) if found else usual)
        if not getattr(settings, key) and not found:
            assumed.append(f"{key.upper()} = {format_quantity(usual, 'm')}")
    if not assumed:
        return film, []
    text = f"The card assumes {listed(assumed)}. The currents fit at any value, but the junctions' densities scale with"
    text += " TSI, and the first value of RTH0 follows from both. Set the true ones."
    return film, [Notice("film-assumed", text, "note")]


def _with_floating(points: Points, names: set[str]) -> Points:
    regions, dc = dict(points.regions), points.regions["dc"]
    floating = dc & np.isin(points["file"], [k for k, name in enumerate(points.files) if name in names])
    tied = dc & ~floating
    uncharged = tied | (floating & (points["vds"] <= _NO_KINK))
    # Figures such as the threshold are a tied device's, where there is one.
    if (tied & regions["transfer"]).any():
        regions |= {name: regions[name] & tied for name in ("vb0", "body")}
    channel = uncharged if (tied & regions["saturation"]).any() else dc
    rise = thermal_resistance(points.facts) * points["id"] * points["vds"] / (points["w"] * points["m"])
    regions |= {"floating": floating, "tied": tied, "uncharged": uncharged, "channel": channel, "heated": rise > _WARM}
    columns = {**points.columns, "vbs": np.where(floating, 0.0, points["vbs"]), "floating": floating * 1.0}
    return replace(points, columns=columns, regions=regions)


def _with_oxide(points: Points) -> Points:
    """Take TOX from the gates' capacitance in inversion, if nothing else has given it.

    The overlap is the least cgc, or what does not grow with the length.
    """
    if "tox" in points.facts:
        return points
    tops = []
    for name in ("cgc", "cgg"):
        for run in points.runs(np.isfinite(points[name]) & (points["vds"] == 0)):
            c = points[name][run] / (points["w"] * points["m"])[run]
            if points["vgs"][run[-1]] > max(points.facts["vth"].values()) + 0.4:
                tops.append((points["l"][run[0]], c[-1] - (c.min() if name == "cgc" else 0.0), name == "cgc"))
    if not tops:
        return points
    lengths, per_width, net = np.array(tops).T
    longest = int(np.argmax(lengths + lengths.max() * net))
    if not net.any() and lengths.max() > 1.5 * lengths.min():
        cox = np.polyfit(lengths, per_width, 1)[0]
    else:
        cox = per_width[longest] / lengths[longest]
    if not 5e-10 < (tox := BSIM_EPS_OX / max(float(cox), 1e-30)) < 1e-6:
        return points
    notice = Notice("tox-measured", f"The gate's C-V gives TOX = {format_quantity(tox, 'm', 3)}.", "note")
    return replace(
        points,
        facts={**points.facts, "tox": tox},
        regions={**points.regions, "tox-assumed": np.zeros(len(points), dtype=bool)},
        notices=(*(each for each in points.notices if each.code != "tox-not-measured"), notice),
    )


def _with_channel_off(points: Points, gummels: Sequence[Dataset], junctions: Sequence[Dataset]) -> Points:
    """Add the curves of the bipolar transistor and of the junctions. The fact "bipolar" has soi-bjt's datasets."""
    notices, facts, polarity = list(points.notices), dict(points.facts), points.polarity
    first = int(np.argmax(points.groups["wide-long"]))
    left_out = {(points["w"][row], points["l"][row]) for row in np.flatnonzero(points.left_out)}
    sheets, inputs, sizes = list[Sheet](), list[Dataset](), list[Size]()
    for data in gummels:
        try:
            if (size := sweeps.size_of(data)) and (size.w, size.l) in left_out:
                raise Unusable("its size is kept from the fit")
            inputs.append(bipolar.one_finger(data, polarity, facts["tsi"], facts["tnom"]))
            sizes += [size] if size else []
        except Unusable as reason:
            notices.append(Notice("files-left-out", f"Left out, because {reason}: {data.name}."))
    if inputs:
        try:
            sheets += bipolar.bipolar_sheets(inputs, sizes)
            facts["bipolar"] = tuple(inputs)
        except UserError as error:
            notices.append(Notice("bipolar-failed", f"{error} Left out: {first_few([d.name for d in inputs])}."))
    for data in junctions:
        try:
            like = Size(float(points["w"][first]), float(points["l"][first]))
            sheets.append(bipolar.junction_sheet(data, polarity, facts["tsi"], like))
        except Unusable as reason:
            notices.append(Notice("files-left-out", f"Left out, because {reason}: {data.name}."))
    points = _joined(replace(points, facts=facts, notices=tuple(notices)), sheets)
    diode = np.abs(points["ij"]) > _CLEAR * points["floor-ij"]
    regions = {
        "junction-iv": np.isfinite(points["ij"]),
        "bipolar": np.isfinite(points["ic-vce"]),
        "no-bipolar": np.full(len(points), "bipolar" not in facts),
        "junction-forward": diode & (points["vbs"] > 0) & (points["ij"] > 0),
        "junction-reverse": diode & (points["vbs"] < 0) & (points["ij"] < 0),
    }
    regions["junction-reverse"] &= np.abs(points["temp"] - facts["tnom"]) <= SAME_TEMPERATURE
    return replace(points, regions={**points.regions, **regions})


def _joined(points: Points, sheets: Sequence[Sheet]) -> Points:
    """Return the points with these sheets after them, in no region, and in the groups of their device."""
    if not sheets:
        return points
    devices = list(dict.fromkeys([*points.devices, *(sheet.device for sheet in sheets)]))
    blocks: list[Mapping[str, Any]] = [points.columns]
    for number, sheet in enumerate(sheets, len(points.files)):
        same = {"file": number, "device": devices.index(sheet.device), "temp": sheet.temp, **vars(sheet.size)}
        blocks.append(sheet.columns | same | {"curve": sheet["curve"] + blocks[-1]["curve"][-1] + 1})
    columns: dict[str, Array] = stacked(blocks, [*points.columns, *bipolar.COLUMNS])
    added = len(columns["curve"]) - len(points)
    groups: dict[str, Mask] = {
        name: np.isin(columns["device"], points["device"][members]) for name, members in points.groups.items()
    }
    groups["all"] = np.ones(len(columns["curve"]), dtype=bool)
    regions = {name: np.pad(inside, (0, added)) for name, inside in points.regions.items()}
    files = (*points.files, *(sheet.name for sheet in sheets))
    return replace(points, columns=columns, files=files, devices=tuple(devices), groups=groups, regions=regions)
