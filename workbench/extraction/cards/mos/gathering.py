"""Joins any mix of Id-Vg, Id-Vd and C-V files into one table of points, with its groups and regions."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.constants import thermal_voltage
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.words import first_few
from workbench.extraction.cards.mos import sweeps
from workbench.extraction.cards.mos.left_out import sizes_left_out
from workbench.extraction.cards.mos.sweeps import CAPACITANCES, LEAKS, Sheet, Size, Unusable, is_transistor
from workbench.extraction.cards.strategy.points import LEFT_OUT, SAME_TEMPERATURE, Points, stacked
from workbench.extraction.core.curves import ROOM_TEMPERATURE, SAME_VOLTAGE, curve_rows
from workbench.extraction.core.result import Notice

_COLUMNS = ("vgs", "vds", "vbs", "id", "vth", "sweep", "clear", "area", "perimeter", *CAPACITANCES, *LEAKS, "ij")
_CLEAR_LEAK = 20  # times its noise
_DIODE_OPENS = 0.15  # V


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
    leave_out: str = setting(
        "",
        "Sizes to leave out",
        group="Advanced",
        help="Sizes that test the card and are not fitted, as W/L in µm: 10/0.5, 2/1.2. "
        "The word between leaves out all but the corners, and half every other one of those.",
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


def gather(datasets: Sequence[Dataset], settings: Any = None, diodes: bool = False) -> Points:
    """With `diodes`, the junctions' currents are gathered too, and their capacitance at every temperature."""
    settings = settings or MosSettings()
    named = [(data.name or f"measurement {k + 1}", data) for k, data in enumerate(datasets)]
    remarks = _Remarks()
    sheets, polarity = _transistors([(name, data) for name, data in named if is_transistor(data)], remarks)
    wrong, notices = _compare_duplicates(sheets)
    sheets = [sheet for sheet in sheets if sheet not in wrong]
    tnom = _main_temperature(sheets, settings.main_temp)
    sizes, found = _compare_sizes([sheet for sheet in sheets if abs(sheet.temp - tnom) <= SAME_TEMPERATURE])
    sheets, notices = [sheet for sheet in sheets if sheet.size not in sizes], notices + found
    sheets, noise = _with_thresholds(sheets, settings.noise)

    others = [(name, data) for name, data in named if not is_transistor(data)]
    swept = [(name, data) for name, data in others if diodes and sweeps.is_diode(data)]
    others = [(name, data) for name, data in others if not (diodes and sweeps.is_diode(data))]
    capacitors, tox = _capacitors(others, polarity, tnom, settings.oxide, remarks, diodes)
    capacitors += _diodes(swept, polarity, remarks)
    nominal = [sheet for sheet in sheets if abs(sheet.temp - tnom) <= SAME_TEMPERATURE]
    sizes = {sheet.size for sheet in sheets if sheet.size}
    left_out = sizes_left_out(settings.leave_out, {sheet.size for sheet in nominal if sheet.size}, sizes)
    sizes -= left_out
    best = _wide_long({sheet.size for sheet in nominal if sheet.size in sizes and sheet.size})
    notices += _chip_notices(sizes, best) + ([] if tox else [_NO_TOX])

    by_size = sorted(sheets, key=lambda s: (s.size != best, s.size and (-s.size.w, -s.size.l)))
    devices = list(dict.fromkeys(sheet.device for sheet in [*by_size, *capacitors]))
    columns = _table([*sheets, *capacitors], devices, best)
    dc = np.isfinite(columns["id"])
    drain, gate = float(columns["vds"][dc].max()), float(columns["vgs"][dc].max())
    supply = settings.supply or (drain if drain > gate / 3 else gate)
    groups = {
        name: np.isin(columns["device"], [devices.index(str(size)) for size in members])
        for name, members in (_group_sizes(sizes, best) | {LEFT_OUT: left_out}).items()
    } | {"all": np.ones(len(dc), dtype=bool)}
    leak_floors = {leak: sweeps.leak_noise(sheets, leak) for leak in LEAKS if np.isfinite(columns[leak]).any()}
    leak_floors |= {"ij": _CLEAR_LEAK * sweeps.leak_noise(capacitors, "ij")} if swept else {}
    regions = _regions_of(columns, supply, tnom) | _leak_regions(columns, leak_floors)
    regions["tox-assumed"] = np.full(len(dc), not tox)
    del columns["sweep"], columns["clear"]
    facts = {"supply": supply, "tnom": tnom, "vth": _by_device(columns, devices, tnom)} | ({"tox": tox} if tox else {})
    facts["shortest"] = min(size.l for size in sizes)
    floors = {"id": noise, **leak_floors} | {
        name: 1e-3 * float(np.nanmin(columns[name])) for name in CAPACITANCES if np.isfinite(columns[name]).any()
    }
    files = tuple(sheet.name for sheet in [*sheets, *capacitors])
    return Points(
        columns, files, tuple(devices), polarity, groups, regions, floors, facts, (*remarks.notices(), *notices)
    )


def _transistors(named: Sequence[tuple[str, Dataset]], remarks: _Remarks) -> tuple[list[Sheet], int]:
    if not named:
        raise UserError("A card needs drain currents. Add curves of Id against Vg or against Vd.")
    if not any(sweeps.size_of(data) for _, data in named):
        named[0][1].require("W", "L")
    polarity, sheets = sweeps.polarity_of([data for _, data in named]), []
    for name, data in named:
        try:
            sheet, notices = sweeps.read_sweeps(data, name, polarity)
        except Unusable as reason:
            remarks.leave_out(name, reason)
            continue
        if sweeps.is_dead(sheet):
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
    own = {sheet: given or sweeps.noise_of(sheet) for sheet in sheets}
    noise = given or max(float(np.median([value for value in own.values() if value] or [0.0])), sweeps.LEAST_CURRENT)
    together: dict[tuple[str, float], list[Sheet]] = {}
    for sheet in sheets:
        together.setdefault((sheet.device, sheet.temp), []).append(sheet)
    found = {key: sweeps.thresholds(members, noise) for key, members in together.items()}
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
        clear = sweeps.above_leakage(sheet, max(noise, own[sheet] or 0.0))
        done.append(replace(sheet, columns=sheet.columns | {"vth": vth, "clear": clear}))
    return done, noise


def _capacitors(
    named: Sequence[tuple[str, Dataset]], polarity: int, tnom: float, tox: float | None, remarks: _Remarks, hot: bool
) -> tuple[list[Sheet], float | None]:
    """Return the C-V curves and the oxide's thickness. With `hot`, junctions count at other temperatures too."""
    sheets, oxides = [], {}
    for name, data in named:
        try:
            if not sweeps.is_capacitance(data):
                raise Unusable("there is neither a transistor's drain current nor a capacitance")
            other = data.meta.get("TEMP") is not None and abs(sweeps.temperature(data) - tnom) > SAME_TEMPERATURE
            if other and not (hot and sweeps.kind_of(data, polarity) == "cj"):
                raise Unusable("capacitance is fitted at the main temperature only")
            if (kind := sweeps.kind_of(data, polarity)) == "oxide":
                if tox:
                    raise Unusable("the measured oxide is given")
                oxides[name] = sweeps.oxide_thickness(data)
            else:
                _check_type(data, polarity)
                sheets.append(sweeps.read_capacitance(data, name, kind, polarity))
        except Unusable as reason:
            remarks.leave_out(name, reason)
    if not tox and not oxides and (gate := sweeps.gate_as_capacitor(sheets)):
        with contextlib.suppress(Unusable):
            oxides[gate.name] = sweeps.oxide_thickness(gate)
    if oxides:
        tox = float(np.median(list(oxides.values())))
        for name in oxides:
            text = f"“MOS capacitance” finds TOX = {format_quantity(tox, 'm', 3)} in"
            remarks.add(Notice("tox-measured", text, "note"), name)
    wrong = sweeps.misstated(sheets, tox)
    for sheet in wrong:
        remarks.leave_out(sheet.name, "the gate capacitance does not match the stated W, L and M", "size-misstated")
    return [sheet for sheet in sheets if sheet not in wrong], tox


def _diodes(named: Sequence[tuple[str, Dataset]], polarity: int, remarks: _Remarks) -> list[Sheet]:
    sheets = []
    for name, data in named:
        try:
            _check_type(data, polarity)
            sheets.append(sweeps.read_diode(data, name, polarity))
        except Unusable as reason:
            remarks.leave_out(name, reason)
    return sheets


def _check_type(data: Dataset, polarity: int) -> None:
    if data.meta.get("TYPE") == ("p" if polarity > 0 else "n"):
        raise Unusable("the device is of the other type")


def _table(sheets: Sequence[Sheet], devices: Sequence[str], best: Size) -> dict[str, Array]:
    """Join the files into columns. A junction gets the W and L of `best`, so that every point can be simulated."""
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


# The checks of the test chip, after Rollins and Bendix

OF_NEW_CARDS = {"tox-not-measured", "tox-measured", "no-wide-long", "one-size", "unpaired-sizes"}
"""The codes of the notices that concern the making of a card, and say nothing of one that is given."""
_NO_TOX = Notice(
    "tox-not-measured",
    "TOX was not measured, and currents tell only its ratio to the mobility. "
    "Set TOX, or add the C-V curve of a MOS capacitor.",
)
_Currents = dict[tuple[float, ...], float]
_LARGE = 2e-6  # m; below this, edges matter in any process
_DIFFER, _OTHER_DEVICE = 1.3, 2.0  # ratios of current


def _chip_notices(sizes: Collection[Size], best: Size) -> list[Notice]:
    notices = []
    shapes = {Size(s.w, s.l) for s in sizes}
    outdone = best.w < max(s.w for s in sizes) / 4 or best.l < max(s.l for s in sizes) / 4
    if outdone or min(best.w, best.l) < _LARGE:
        text = f"No transistor is both wide and long; {best} stands in. Its edge effects will bias the card."
        notices.append(Notice("no-wide-long", text))
    if same := [word for word, key in (("length", "l"), ("width", "w")) if len({getattr(s, key) for s in sizes}) == 1]:
        text = f"Only one {' and one '.join(same)} was measured, so the card cannot be trusted at any other."
        notices.append(Notice("one-size", text))
    alone = [s for s in sorted(shapes) if not any((s.w == o.w) != (s.l == o.l) for o in shapes)]
    if alone and len(shapes) > 1:
        text = f"No other transistor shares a width or a length with {first_few([str(s) for s in alone])}"
        notices.append(Notice("unpaired-sizes", f"{text}, so the effects of W and of L are hard to tell apart."))
    return notices


def _compare_duplicates(sheets: Sequence[Sheet]) -> tuple[list[Sheet], list[Notice]]:
    """Return the files to leave out, and notices, where devices of one size differ.

    Beyond a factor of two they cannot be the same design, and the other sizes of the nearest length decide.
    """
    on = {sheet: _on_currents(sheet) for sheet in sheets}
    twins: dict[tuple[Size, float], list[Sheet]] = {}
    for sheet in sheets:
        if sheet.size:
            twins.setdefault((Size(sheet.size.w, sheet.size.l), sheet.temp), []).append(sheet)
    dropped, notices = [], []
    for (size, temp), own in twins.items():
        if len(own) < 2:
            continue
        ratios = {sheet: _ratio(on[sheet], on[own[0]]) for sheet in own}
        known = {sheet: ratio for sheet, ratio in ratios.items() if ratio}
        if not known or (spread := max(known.values()) / min(known.values())) < _DIFFER:
            continue
        text = f"The currents of the {size} transistors differ by a factor of {spread:.2g}"
        beside = {
            key[0]: ratio
            for key, others in twins.items()
            if key[0] != size and key[1] == temp and (ratio := _compare(on, own[:1], others))
        }
        if spread > _OTHER_DEVICE and beside:
            distance = {other: abs(math.log(other.l / size.l)) for other in beside}
            scale = np.median([beside[other] for other in beside if distance[other] < min(distance.values()) + 0.2])
            right = min(known.values(), key=lambda ratio: abs(math.log(ratio * scale)))
            wrong = [s for s, ratio in known.items() if abs(math.log(ratio / right)) > math.log(_OTHER_DEVICE) / 1.5]
            dropped += wrong
            names = first_few([s.name for s in wrong])
            text += f". Left out, as further from the other sizes: {names}. Check W, L and M."
        else:
            ends = f"{min(known, key=known.__getitem__).name} and {max(known, key=known.__getitem__).name}"
            text += f", between {ends}. The fit runs between them."
        notices.append(Notice("duplicates-differ", text))
    return dropped, notices


def _compare_sizes(sheets: Sequence[Sheet]) -> tuple[set[Size], list[Notice]]:
    """Return the sizes to leave out, and notices, where a device's current does not go with its stated W, L and M.

    A device is left out if a narrower and a wider one of its length agree with each other and not with it. So is one
    with far too much current that no edge can explain, as others are at least as short and as narrow without it.
    """
    on = {sheet: _on_currents(sheet) for sheet in sheets}
    own: dict[Size, list[Sheet]] = {}
    for sheet in sheets:
        if sheet.size:
            own.setdefault(sheet.size, []).append(sheet)
    best = _wide_long(own)
    strength = {size: _compare(on, own[size], own[best]) or math.nan for size in own}
    doubtful, wrong = {size for size in own if strength[size] > _OTHER_DEVICE}, set()
    for size in doubtful:
        weak = [other for other in own if _OTHER_DEVICE * strength[other] < strength[size]]
        if any(other.l <= size.l for other in weak) and any(other.w <= size.w for other in weak):
            wrong.add(size)
    for size in own:
        row = sorted(other for other in own if other.l == size.l and other not in doubtful)
        sides = [*[other for other in row if other.w < size.w][-1:], *[other for other in row if other.w > size.w][:1]]
        ratios = [ratio for other in sides if (ratio := _compare(on, own[size], own[other]))]
        agree = len(ratios) == 2 and max(ratios) < _DIFFER * min(ratios)
        if agree and min(abs(math.log(ratio)) for ratio in ratios) > math.log(_OTHER_DEVICE):
            wrong.add(size)
    notices = []
    if wrong:
        text = "Left out, because the current per width is over a factor of two from its neighbours'"
        names = first_few([str(s) for s in sorted(wrong)])
        notices.append(Notice("size-misstated", f"{text}: {names}. Check W, L and M."))
    if strong := [str(size) for size in sorted(doubtful - wrong)]:
        text = f"The current per square of {first_few(strong)} is more than twice that of {best}, which is rare"
        notices.append(Notice("size-doubtful", f"{text}. Check W, L and M, or fit without these."))
    return wrong, notices


def _compare(on: Mapping[Sheet, _Currents], first: Sequence[Sheet], second: Sequence[Sheet]) -> float | None:
    ratios = [ratio for a in first for b in second if (ratio := _ratio(on[a], on[b]))]
    return float(np.median(ratios)) if ratios else None


def _on_currents(sheet: Sheet) -> _Currents:
    """Return the larger currents, per square, by bias."""
    squares = sheet.size.m * sheet.size.w / sheet.size.l if sheet.size else 1.0
    high = sheet["id"] > 0.5 * sheet["id"].max()
    biases = np.column_stack([sheet[name][high].round(3) for name in ("vgs", "vds", "vbs")])
    return dict(zip(map(tuple, biases.tolist()), (sheet["id"][high] / squares).tolist(), strict=True))


def _ratio(first: _Currents, second: _Currents) -> float | None:
    shared = [first[bias] / second[bias] for bias in first.keys() & second.keys()]
    return float(np.median(shared)) if shared else None


# The named choices of devices and of bias, which are relative to the data's own sizes, thresholds and supply

GROUPS = {
    "wide-long": "The one transistor that is least affected by its edges.",
    "short": "Wide transistors that are shorter than the wide-long one.",
    "narrow": "Long transistors that are narrower than the wide-long one.",
    "small": "Transistors that are not in wide-long, short or narrow.",
    "wide": "The wide-long transistor and the short ones.",
    "long": "The wide-long transistor and the narrow ones.",
    "shortest": "Transistors of any width within 15 % of the least length.",
    "all": "Every transistor and capacitor.",
}
REGIONS = {
    "nominal": "Drain currents at the main temperature.",
    "off-nominal": "Drain currents at the other temperatures.",
    "dc": "Drain currents at any temperature.",
    "transfer": "Curves of Id against Vgs.",
    "output": "Curves of Id against Vds.",
    "linear": "Vds above zero and up to a tenth of the supply, or the lowest that was measured.",
    "saturation": "Vds above the linear region and above Vgs - Vth, with the current above the noise.",
    "high-vd": "Vds of at least 60 % of the supply, or that of the highest transfer curve.",
    "strong": "Vgs above the threshold by 4 kT/q and by 5 % of the supply.",
    "weak": "Vgs below the threshold by kT/q, with the current above noise and leakage.",
    "on": "Every current above noise and leakage.",
    "vb0": "No body bias, or the least that was measured.",
    "body": "The other body biases.",
    "gate-current": "A gate current that is clear of its noise, and flows as the gate's voltage drives it.",
    "body-current": "A current out of the body in saturation, clear of noise and of the junctions' leakage.",
    "ionisation": "Those body currents with the channel on.",
    "gidl": "Those body currents with the channel off, where they make up much of the drain current.",
    "junction-cv": "Junction capacitance.",
    "junction-iv": "Junction current, up to where series resistance bends the forward curve.",
    "gate-cv": "Gate capacitance.",
    "tox-assumed": "Every point if TOX was neither given nor measured, and otherwise none.",
}


def _wide_long(sizes: Collection[Size]) -> Size:
    """Return the size least affected by its edges. Their effects go as 1/L and, more weakly, as 1/W."""
    return min(sizes, key=lambda size: (1 / size.l + 0.5 / size.w, size))


def _group_sizes(sizes: Collection[Size], best: Size) -> dict[str, set[Size]]:
    least_w, least_l = min(s.w for s in sizes), min(s.l for s in sizes)
    wide = {s for s in sizes if s.w >= 0.999 * max(best.w / 4, math.sqrt(best.w * least_w))}
    long = {s for s in sizes if s.l >= 0.999 * max(best.l / 4, math.sqrt(best.l * least_l))}
    shorter, narrower = [s for s in sizes if s.l < best.l], [s for s in sizes if s.w < best.w]
    short, narrow = wide.intersection(shorter), long.intersection(narrower)
    # On a chip with unpaired sizes, the nearest thing stands in.
    if shorter and not short - long:
        widest = max((s.w for s in shorter if s not in long), default=0.0)
        short |= {s for s in shorter if s.w == widest and s not in long}
    if narrower and not narrow - wide:
        longest = max((s.l for s in narrower if s not in wide | short), default=0.0)
        narrow |= {s for s in narrower if s.l == longest and s not in wide | short}
    same = {s for s in sizes if (s.w, s.l) == (best.w, best.l)}
    return {
        "wide-long": same,
        "short": short,
        "narrow": narrow,
        "small": set(sizes) - same - short - narrow,
        "wide": same | short | wide,
        "long": same | narrow | long,
        "shortest": {s for s in sizes if s.l <= 1.15 * least_l},
    }


def _regions_of(columns: Mapping[str, Array], supply: float, tnom: float) -> dict[str, Mask]:
    """Return the mask of each region. `columns` include `sweep`, and `clear`, which is 1 above noise and leakage."""
    vds, vov, vbs = columns["vds"], columns["vov"], columns["vbs"]
    dc, thermal = np.isfinite(columns["id"]), thermal_voltage(columns["temp"])
    transfer, output, driven = columns["sweep"] == 1, columns["sweep"] == 2, dc & (vds > SAME_VOLTAGE)
    nominal = dc & (np.abs(columns["temp"] - tnom) <= SAME_TEMPERATURE)

    swept = vds[transfer & driven]
    lowest = swept.min() if len(swept) and swept.min() <= supply / 4 else vds[driven].min()
    low = max(0.1 * supply, lowest if lowest <= supply / 4 else 0.0) + SAME_VOLTAGE
    high = min(0.6 * supply, swept.max() if len(swept) and swept.max() > low else math.inf) - SAME_VOLTAGE
    # An output curve does not show where leakage takes over; four decades below the threshold it may have.
    on = driven & (columns["clear"] > 0) & (transfer | (vov > -12 * thermal))
    margin = np.minimum(np.maximum(4 * thermal, 0.05 * supply), max(vov[dc].max(), 0.0) / 3)
    least = vbs[dc][np.argmin(np.abs(vbs[dc]))]
    vb0 = dc & (np.abs(vbs - least) <= 4 * SAME_VOLTAGE)
    junction, diode = np.isfinite(columns["cj"]), np.isfinite(columns["ij"])
    return {
        "nominal": nominal,
        "off-nominal": dc & ~nominal,
        "dc": dc,
        "transfer": transfer,
        "output": output,
        "linear": driven & (vds <= low),
        "saturation": on & (vds > np.maximum(vov, low)),
        "high-vd": dc & (vds >= high),
        "strong": on & (vov > margin),
        "weak": on & (vov < -thermal),
        "on": on,
        "vb0": vb0,
        "body": dc & ~vb0,
        "junction-cv": junction,
        "junction-iv": diode,
        "gate-cv": ~dc & ~junction & ~diode,
    }


def _background(columns: Mapping[str, Array]) -> Array:
    """Return the body current that each device has even at a low drain voltage, such as its junctions' when hot."""
    size, level = np.abs(columns["ib"]), np.zeros(len(columns["ib"]))
    for rows in curve_rows(columns["device"], columns["temp"], along=size, where=np.isfinite(size)):
        low = rows[columns["vds"][rows] < 0.15 * columns["vds"][rows].max()]
        level[rows] = np.median(size[low]) if len(low) else 0.0
    return level


def _leak_regions(columns: Mapping[str, Array], floors: Mapping[str, float]) -> dict[str, Mask]:
    """Return the regions in which the gate and the body current show the device, and not the bench's noise."""
    vgs, vds, vov, ig, ib = (columns[name] for name in ("vgs", "vds", "vov", *LEAKS))
    gate, body = (_CLEAR_LEAK * floors.get(leak, 0.0) for leak in LEAKS)
    # The step to a curve's first point charges the cables, and that current may still flow when it is read.
    settled = np.diff(columns["curve"], prepend=-1) == 0
    protected = vgs - columns["vbs"] < -_DIODE_OPENS  # a test chip's gate often has a diode to the body
    leaking = settled & ~protected & (((ig > gate) & (vgs > 0)) | ((ig < -gate) & (vgs < vds)))
    reverse = (columns["vbs"] < SAME_VOLTAGE) & (vds > np.maximum(vov, SAME_VOLTAGE))
    out = settled & reverse & (ib < -np.maximum(body, _CLEAR_LEAK / 2 * _background(columns)))
    own = -ib > 0.3 * np.abs(columns["id"])
    return {
        "gate-current": leaking,
        "body-current": out,
        "ionisation": out & ~own & (columns["clear"] > 0) & (-ib > np.nan_to_num(ig) / 10),
        "gidl": out & own & (vov < 0) & (columns["id"] > 0),
    }
