"""Sorts the files of several bipolar transistors by emitter count and length, and joins their points in one table."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.errors import SettingError, SeveralDevices
from workbench.data.settings import setting
from workbench.data.words import first_few, listed
from workbench.extraction.cards.bipolar.gathering import BipolarSettings, is_transistor
from workbench.extraction.cards.bipolar.redundant import is_repeat
from workbench.extraction.cards.bipolar.sweeps import dummy_role, is_capacitance
from workbench.extraction.cards.strategy.points import LEFT_OUT, SAME_TEMPERATURE, Points
from workbench.extraction.core.result import Notice

Gather = Callable[[Sequence[Dataset], Any], Points]
GROUPS = {
    "all": "Every transistor",
    "main": "The transistor with the fullest data, whose size the card's values hold for",
    LEFT_OUT: "The sizes that no step sees",
}
_NUMBER = r"\d+\.?\d*|\.\d+"
_SIZE = re.compile(rf"(?i)({_NUMBER})(?:\s*[x×*]\s*({_NUMBER})\s*(?:[uµμ]m?)?)?")
_MICRONS = 0.01  # a stated length above this is in µm, and one below it in metres


class SizedSettings(BipolarSettings):
    sizes: str = setting(
        "",
        "Emitter sizes",
        group="Advanced",
        help="Emitter count × length in µm, where the files lack them or are wrong, such as D44=8x0.9, D14=4x2.5. "
        "The word before = is part of the files' names, or a fact of theirs such as the device's name.",
    )
    leave_out: str = setting(
        "", "Sizes to leave out", group="Advanced", help="Such as 4x2.5. They are not fitted, and test the scaling."
    )


class Size(NamedTuple):
    """The number of emitters, and the length of each in metres. A length of 0 is not known."""

    nx: float
    le: float = 0.0

    def __str__(self) -> str:
        return f"{self.nx:g} × {1e6 * self.le:.4g} µm" if self.le else f"Nx = {self.nx:g}"


def _parsed(text: str, key: str) -> Size:
    match = _SIZE.fullmatch(text.strip())
    if not match or not all(0 < float(number) < 1e6 for number in match.groups() if number):
        raise SettingError(key, f"“{text.strip()}” is no size. Give the emitter count × length in µm, such as 8x0.9.")
    return Size(float(match[1]), float(f"{match[2] or 0}e-6"))


def _stated(data: Dataset, *names: str) -> float | None:
    """Return the first of these that the file states as a positive number, as a fact or in a remark like "Nx=8"."""
    remarks = " ".join(each for each in data.meta.values() if isinstance(each, str))
    for name in names:
        remark = re.search(rf"(?i)(?<![a-z0-9]){name}\s*=\s*([^\s;,]+)", f"{remarks} {data.name.replace('_', ' ')}")
        text = str(data.meta.get(name, remark[1] if remark and len(name) > 1 else ""))
        match = re.fullmatch(rf"(?i)\s*((?:{_NUMBER})(?:e[-+]?\d\d?\d?)?)\s*([uµμ]m?)?\s*", text)
        if match and 0 < float(match[1]) < math.inf:
            return float(match[1]) * (1e-6 if match[2] else 1.0)
    return None


def stated_size(data: Dataset) -> Size | None:
    """Return the size that a file states. One that states only a length has one emitter."""
    count, length = _stated(data, "NX", "M"), _stated(data, "LE", "EL", "L", "DEV_GEOM_L")
    if length and length > _MICRONS:
        length *= 1e-6
    return Size(count or 1.0, float(f"{length or 0:.6g}")) if count or length else None


def _sizes(datasets: Sequence[Dataset], text: str) -> list[Size | None]:
    """Return each file's size. The setting `sizes` goes before what the files state."""
    found = [stated_size(data) for data in datasets]
    for entry in filter(str.strip, re.split("[,;]", text)):
        word, _, size = (part.strip().lower() for part in entry.rpartition("="))
        given, pattern = _parsed(size, "sizes"), rf"(?<![a-z0-9]){re.escape(word)}(?![a-z0-9])" if word else ""
        meant = [
            k
            for k, data in enumerate(datasets)
            if re.search(pattern, data.name.lower()) or word in (str(x).strip().lower() for x in data.meta.values())
        ]
        if not meant:
            raise SettingError("sizes", f"no file has “{word}” in its name or among its facts.")
        for k in meant:
            found[k] = given
    return found


def gather_sizes(gather: Gather, datasets: Sequence[Dataset], settings: SizedSettings) -> Points:
    """Gather each size by itself, and join them. The fact "sizes" has each device's; the first is the main one."""
    sizes = _sizes(datasets, settings.sizes)
    distinct = sorted({size for size, data in zip(sizes, datasets, strict=True) if size and is_transistor(data)})
    left_out = _left_out(settings.leave_out, distinct)
    settings = settings.model_copy(update={"sizes": "", "leave_out": ""})
    if len(distinct) < 2:
        points = gather(datasets, settings)
        groups = {**points.groups, "main": points.groups["all"]}
        return replace(points, groups=groups, facts={**points.facts, "sizes": tuple(distinct)})
    if len({bool(size.le) for size in distinct}) > 1:
        known = listed(str(size) for size in distinct)
        raise UserError(f"Only some of these transistors state their emitter length: {known}. Set “Emitter sizes”.")
    strays = [data for size, data in zip(sizes, datasets, strict=True) if size not in distinct]
    devices = {}
    for size in distinct:
        own = [data for each, data in zip(sizes, datasets, strict=True) if each == size]
        shared = [] if any(map(dummy_role, own)) else list(filter(dummy_role, strays))
        try:
            devices[size] = gather([*own, *shared], settings)
        except (SettingError, SeveralDevices):
            raise
        except UserError as error:
            raise UserError(f"The transistor of {size}: {error}") from None
    if len({points.polarity for points in devices.values()}) > 1:
        raise SeveralDevices("These are npn and pnp transistors, and one card cannot describe both.")
    fitted = [size for size in distinct if size not in left_out]
    middle = np.median([math.log(size.nx * (size.le or 1.0)) for size in fitted])
    main = max(fitted, key=lambda s: (_fullness(devices[s]), -abs(math.log(s.nx * (s.le or 1.0)) - middle).round(6)))
    points = _joined({main: devices[main], **devices}, left_out)
    placed = [data for size, data in zip(sizes, datasets, strict=True) if size in distinct]
    lost = [data for data in strays if (is_transistor(data) or is_capacitance(data)) and not is_repeat(data, placed)]
    if unplaced := [data.name or "a measurement" for data in lost]:
        text = f"Left out, as they are of none of these sizes: {first_few(unplaced)}. Set “Emitter sizes”."
        points = replace(points, notices=(*points.notices, Notice("files-left-out", text)))
    return points


def _left_out(text: str, sizes: Sequence[Size]) -> set[Size]:
    found: set[Size] = set()
    for entry in filter(str.strip, re.split("[,;]", text)):
        wanted = _parsed(entry, "leave_out")
        near = {s for s in sizes if s.nx == wanted.nx and math.isclose(s.le, wanted.le or s.le, rel_tol=1e-3)}
        if not near:
            known = f"There are {first_few([str(size) for size in sizes], 12)}." if sizes else "No file states a size."
            raise SettingError("leave_out", f"no transistor of {wanted} was measured. {known}")
        found |= near
    if found and found.issuperset(sizes):
        raise SettingError("leave_out", "that leaves no transistor to fit.")
    return found


def _fullness(points: Points) -> tuple[int, float]:
    """Rank a device by the kinds of curve that it has, and then by the number of its curves."""
    kinds = ("gummel-on", "output-active", "reverse-on", "cbe", "cbc", "ft", "rf-hot", "off-nominal")
    return sum(bool(points.regions[kind].any()) for kind in kinds), len(points.runs(~points.regions["rf"]))


def _joined(devices: Mapping[Size, Points], left_out: set[Size]) -> Points:
    """Return all the devices' points, with the facts and the noise floors of the first."""
    parts, sizes = list(devices.values()), tuple(devices)
    main, counts = parts[0], [len(part) for part in parts]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in main.columns}
    columns["device"] = np.repeat(range(len(parts)), counts)
    for name in ("file", "curve"):
        columns[name] = columns[name] + np.repeat(np.cumsum([0, *(p[name].max() + 1 for p in parts[:-1])]), counts)
    regions = {name: np.concatenate([part.regions[name] for part in parts]) for name in main.regions}
    regions["nominal"] &= np.abs(columns["temp"] - np.median(main["temp"][main.regions["nominal"]])) <= SAME_TEMPERATURE
    regions["off-nominal"] = ~regions["nominal"]
    groups = {"all": regions["all"], "main": columns["device"] == 0}
    groups[LEFT_OUT] = np.repeat([size in left_out for size in sizes], counts)
    common = [notice for notice in main.notices if all(notice in part.notices for part in parts)]
    own = [replace(n, message=f"{s}: {n.message}") for s, p in devices.items() for n in p.notices if n not in common]
    return replace(
        main,
        columns=columns,
        files=tuple(f"{name} ({size})" for size, part in devices.items() for name in part.files),
        devices=tuple(map(str, sizes)),
        groups=groups,
        regions=regions,
        facts={**main.facts, "sizes": sizes},
        notices=(*common, *own),
    )
