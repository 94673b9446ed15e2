"""Joins any mix of Id-Vg, Id-Vd and C-V files into one table of points."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.words import first_few
from workbench.extraction.cards.mos import capacitance, checks
from workbench.extraction.cards.mos.regions import group_sizes, regions_of, wide_long
from workbench.extraction.cards.mos.sweeps import (
    Sheet,
    Size,
    Unusable,
    is_transistor,
    polarity_of,
    read_sweeps,
    size_of,
    temperature,
)
from workbench.extraction.cards.mos.thresholds import LEAST_CURRENT, above_leakage, is_dead, noise_of, thresholds
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE, Points, stacked
from workbench.extraction.core.curves import ROOM_TEMPERATURE
from workbench.extraction.core.result import Notice

_COLUMNS = ("vgs", "vds", "vbs", "id", "vth", "sweep", "clear", "area", "perimeter", *capacitance.CAPACITANCES)


class MosSettings(Settings):
    supply: float | None = setting(
        None, "Supply", "V", gt=0, group="Advanced", help="Scales the bias regions; blank for the highest Vds."
    )
    main_temp: float | None = setting(
        None, "Main temperature", "°C", group="Advanced", help="The card's TNOM; blank for the one with most sizes."
    )
    noise: float | None = setting(
        None, "Current noise", "A", gt=0, group="Advanced", help="Blank to estimate it where the devices are off."
    )
    tox: float | None = setting(
        None, "Measured oxide", "m", ge=3e-10, le=2e-5, help="TOX as measured; blank to take it from a capacitor's C-V."
    )

    @property
    def oxide(self) -> float | None:
        """The measured oxide in metres. A held TOX arrives here too, and BSIM1 and BSIM2 state theirs in µm."""
        return self.tox * 1e-6 if self.tox and self.tox > 1e-4 else self.tox


class _Remarks:
    """Collects the files of which the same is said, for one notice each."""

    def __init__(self) -> None:
        self._names: dict[Notice, list[str]] = {}

    def add(self, notice: Notice, name: str) -> None:
        self._names.setdefault(notice, []).append(name)

    def leave_out(self, name: str, reason: object, code: str = "files-left-out") -> None:
        self.add(Notice(code, f"Left out, because {reason}"), name)

    def notices(self) -> list[Notice]:
        return [Notice(n.code, f"{n.message}: {first_few(names)}.", n.severity) for n, names in self._names.items()]


def gather(datasets: Sequence[Dataset], settings: Any = None) -> Points:
    settings = settings or MosSettings()
    named = [(data.name or f"measurement {k + 1}", data) for k, data in enumerate(datasets)]
    remarks = _Remarks()
    sheets, polarity = _transistors([(name, data) for name, data in named if is_transistor(data)], remarks)
    wrong, notices = checks.compare_duplicates(sheets)
    sheets = [sheet for sheet in sheets if sheet not in wrong]
    tnom = _main_temperature(sheets, settings.main_temp)
    sizes, found = checks.compare_sizes([sheet for sheet in sheets if abs(sheet.temp - tnom) <= SAME_TEMPERATURE])
    sheets, notices = [sheet for sheet in sheets if sheet.size not in sizes], notices + found
    sheets, noise = _with_thresholds(sheets, settings.noise)

    others = [(name, data) for name, data in named if not is_transistor(data)]
    capacitors, tox = _capacitors(others, polarity, tnom, settings.oxide, remarks)
    nominal = [sheet for sheet in sheets if abs(sheet.temp - tnom) <= SAME_TEMPERATURE]
    sizes = {sheet.size for sheet in sheets if sheet.size}
    best = wide_long({sheet.size for sheet in nominal if sheet.size})
    notices += checks.chip_notices(sizes, best) + ([] if tox else [checks.NO_TOX])

    by_size = sorted(sheets, key=lambda s: (s.size != best, s.size and (-s.size.w, -s.size.l)))
    devices = list(dict.fromkeys(sheet.device for sheet in [*by_size, *capacitors]))
    columns = _table([*sheets, *capacitors], devices, best)
    dc = np.isfinite(columns["id"])
    drain, gate = float(columns["vds"][dc].max()), float(columns["vgs"][dc].max())
    supply = settings.supply or (drain if drain > gate / 3 else gate)
    groups = {
        name: np.isin(columns["device"], [devices.index(str(size)) for size in members])
        for name, members in group_sizes(sizes, best).items()
    } | {"all": np.ones(len(dc), dtype=bool)}
    regions = regions_of(columns, supply, tnom) | {"tox-assumed": np.full(len(dc), not tox)}
    del columns["sweep"], columns["clear"]
    facts = {"supply": supply, "tnom": tnom, "vth": _by_device(columns, devices, tnom)} | ({"tox": tox} if tox else {})
    facts["shortest"] = min(size.l for size in sizes)
    floors = {"id": noise} | {
        name: 1e-3 * float(np.nanmin(columns[name]))
        for name in capacitance.CAPACITANCES
        if np.isfinite(columns[name]).any()
    }
    files = tuple(sheet.name for sheet in [*sheets, *capacitors])
    return Points(
        columns, files, tuple(devices), polarity, groups, regions, floors, facts, (*remarks.notices(), *notices)
    )


def _transistors(named: Sequence[tuple[str, Dataset]], remarks: _Remarks) -> tuple[list[Sheet], int]:
    if not named:
        raise UserError("A card needs drain currents. Add curves of Id against Vg or against Vd.")
    if not any(size_of(data) for _, data in named):
        named[0][1].require("W", "L")
    polarity, sheets = polarity_of([data for _, data in named]), []
    for name, data in named:
        try:
            sheet, notices = read_sweeps(data, name, polarity)
        except Unusable as reason:
            remarks.leave_out(name, reason)
            continue
        if is_dead(sheet):
            remarks.leave_out(name, "there is only noise, or the gate does not control the current", "dead-device")
            continue
        sheets.append(sheet)
        for notice in notices:
            remarks.add(notice, name)
    if not sheets:
        raise UserError(" ".join(["No transistor can be fitted.", *(notice.message for notice in remarks.notices())]))
    return sheets, polarity


def _main_temperature(sheets: Sequence[Sheet], wanted: float | None) -> float:
    sizes = Counter(temp for temp, _ in {(sheet.temp, sheet.size) for sheet in sheets})
    if wanted is None:
        near = {t: sum(n for other, n in sizes.items() if abs(other - t) <= SAME_TEMPERATURE) for t in sizes}
        return max(near, key=lambda t: (near[t], -abs(t - ROOM_TEMPERATURE)))
    nearest = min(sizes, key=lambda t: abs(t - wanted))
    if abs(nearest - wanted) > SAME_TEMPERATURE:
        raise SettingError("main_temp", f"nothing was measured at {wanted:g} °C; the nearest is {nearest:g} °C")
    return nearest


def _with_thresholds(sheets: Sequence[Sheet], given: float | None) -> tuple[list[Sheet], float]:
    """Add `vth` and `clear`, and return the usual noise too. A device that shows no threshold takes the others'."""
    own = {sheet: given or noise_of(sheet) for sheet in sheets}
    noise = given or max(float(np.median([value for value in own.values() if value] or [0.0])), LEAST_CURRENT)
    together: dict[tuple[str, float], list[Sheet]] = {}
    for sheet in sheets:
        together.setdefault((sheet.device, sheet.temp), []).append(sheet)
    found = {key: thresholds(members, noise) for key, members in together.items()}
    known = [table for table in found.values() if len(table[0])]
    if not known:
        raise UserError(
            "No threshold can be found: no transistor conducts clear of the noise "
            f"({format_quantity(noise, 'A', 2)}) at two gate voltages. Measure Id against Vg."
        )
    done = []
    for sheet in sheets:
        table = found[sheet.device, sheet.temp]
        vth = np.median([np.interp(sheet["vbs"], *each) for each in ([table] if len(table[0]) else known)], axis=0)
        done.append(sheet.with_columns(vth=vth, clear=above_leakage(sheet, max(noise, own[sheet] or 0.0))))
    return done, noise


def _capacitors(
    named: Sequence[tuple[str, Dataset]], polarity: int, tnom: float, tox: float | None, remarks: _Remarks
) -> tuple[list[Sheet], float | None]:
    sheets, oxides = [], {}
    for name, data in named:
        try:
            if not capacitance.is_capacitance(data):
                raise Unusable("there is neither a transistor's drain current nor a capacitance")
            if data.meta.get("TEMP") is not None and abs(temperature(data) - tnom) > SAME_TEMPERATURE:
                raise Unusable("capacitance is fitted at the main temperature only")
            if (kind := capacitance.kind_of(data, polarity)) == "oxide":
                if tox:
                    raise Unusable("the measured oxide is given")
                oxides[name] = capacitance.oxide_thickness(data)
            elif data.meta.get("TYPE") == ("p" if polarity > 0 else "n"):
                raise Unusable("the device is of the other type")
            else:
                sheets.append(capacitance.read_capacitance(data, name, kind, polarity))
        except Unusable as reason:
            remarks.leave_out(name, reason)
    if not tox and not oxides and (gate := capacitance.gate_as_capacitor(sheets)):
        with contextlib.suppress(Unusable):
            oxides[gate.name] = capacitance.oxide_thickness(gate)
    if oxides:
        tox = float(np.median(list(oxides.values())))
        for name in oxides:
            text = f"“MOS capacitance” finds TOX = {format_quantity(tox, 'm', 3)} in"
            remarks.add(Notice("tox-measured", text, "note"), name)
    wrong = capacitance.misstated(sheets, tox)
    for sheet in wrong:
        remarks.leave_out(sheet.name, "the gate capacitance does not match the stated W, L and M", "size-misstated")
    return [sheet for sheet in sheets if sheet not in wrong], tox


def _table(sheets: Sequence[Sheet], devices: Sequence[str], best: Size) -> dict[str, Array]:
    """Join the files into columns.

    A junction is given the wide-long transistor's W and L, so that every point can be simulated.
    """
    blocks, curves = [], 0
    for number, sheet in enumerate(sheets):
        size = sheet.size or Size(best.w, best.l)
        same = {"file": number, "device": devices.index(sheet.device), "temp": sheet.temp, **vars(size)}
        blocks.append(sheet.columns | same | {"curve": sheet["curve"] + curves})
        curves += int(sheet["curve"][-1]) + 1
    columns = stacked(blocks, (*_COLUMNS, "file", "device", "temp", "w", "l", "m", "curve"))
    return columns | {"vov": columns["vgs"] - columns["vth"]}


def _by_device(columns: Mapping[str, Array], devices: Sequence[str], tnom: float) -> dict[str, float]:
    """Return each transistor's threshold, nearest the main temperature and zero body bias."""
    distance = np.abs(columns["temp"] - tnom) + np.abs(columns["vbs"])
    found = {}
    for number, name in enumerate(devices):
        if len(rows := np.flatnonzero((columns["device"] == number) & np.isfinite(columns["vth"]))):
            found[name] = float(columns["vth"][rows[np.argmin(distance[rows])]])
    return found
