"""Gathers any of one bipolar transistor's files into the table of points, with its regions."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.errors import SettingError, SeveralDevices
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.data.words import listed
from workbench.extraction.cards.bipolar import redundant, sweeps
from workbench.extraction.cards.bipolar.regions import GROUPS as GROUPS
from workbench.extraction.cards.bipolar.regions import REGIONS as REGIONS
from workbench.extraction.cards.bipolar.regions import with_regions
from workbench.extraction.cards.bipolar.sweeps import CAPACITANCES, RF_COLUMNS, Sweep
from workbench.extraction.cards.strategy.points import Points, stacked
from workbench.extraction.core.curves import ROOM_TEMPERATURE
from workbench.extraction.core.one_device import JUNCTIONS_DIFFER, require_same_currents
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc import bipolar_data
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting
from workbench.rf.biases import Biases, Column, stack

_COLUMNS = ("vbe", "vce", "vse", "ib_forced", "temp", "freq", "ic", "ib", "ie", "vb", "ft", "fmax", *CAPACITANCES)


class BipolarSettings(Settings):
    main_temp: float | None = setting(
        None, "Main temperature", "°C", group="Advanced", help="The card's TNOM; blank for the one with most files."
    )
    noise: float | None = setting(
        None, "Current noise", "A", gt=0, group="Advanced", help="Blank to estimate it where the transistor is off."
    )
    f0: float | None = setting(
        None, "Spot frequency", "Hz", gt=0, group="Advanced", help="fT and fmax are taken here; blank to choose it."
    )
    cv_scale: float = setting(
        1.0, "C-V scale", gt=0, group="Advanced", help="Multiplies C-V files that were measured on a larger structure."
    )
    column: Column = column_setting("Advanced")
    bare: bool = bare_setting("Advanced")


@dataclass
class _Found:
    """Each input's curves, and why others have none. Inputs are known by their place."""

    names: list[str]
    curves: dict[int, list[Sweep]] = field(default_factory=dict)
    unused: dict[int, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    @contextmanager
    def reading(self, number: int) -> Iterator[None]:
        try:
            yield
        except SettingError:
            raise
        except UserError as error:
            self.unused[number] = str(error).rstrip(".")

    def listed(self, numbers: Sequence[int]) -> str:
        return ", ".join(self.names[number] for number in numbers)


def is_transistor(data: Dataset) -> bool:
    """Tell whether these are DC curves, or S-parameters that state a base's or a collector's bias."""
    named = any(name in data for name in bipolar_data.COLUMNS)
    return bipolar_data.accepts(data) or (sweeps.is_network(data) and named and sweeps.is_biased(data))


def accepts(data: Dataset) -> bool:
    """Tell whether the data can be given. Dummies, and the DC check of a short, are taken too."""
    return bipolar_data.accepts(data) or sweeps.is_capacitance(data) or sweeps.is_network(data) or _is_contact(data)


def _is_contact(data: Dataset) -> bool:
    return {"i1", "v1", "i2", "v2"} <= set(data.columns)


def _contact_notice(data: Dataset, name: str) -> Notice:
    """Say what the DC check of a short shows."""
    with np.errstate(all="ignore"):
        ohms = [np.nansum(data[f"v{k}"] * data[f"i{k}"]) / np.nansum(data[f"i{k}"] ** 2) for k in "12"]
    first, second = (format_quantity(float(each.real), "Ω", 2) for each in ohms)
    text = f"{name} is the DC check of a short, with {first} at port 1 and {second} at port 2. It is not fitted."
    return Notice("contact-short", f"{text} What of this lay in the DC measurements stays in the card.", "note")


def gather(datasets: Sequence[Dataset], settings: BipolarSettings) -> Points:
    found = _Found([data.name or f"Measurement {number + 1}" for number, data in enumerate(datasets)])
    inputs = _one_device(dict(enumerate(datasets)), found)
    for k in [k for k, data in inputs.items() if _is_contact(data) and not is_transistor(data)]:
        found.notices.append(_contact_notice(inputs.pop(k), found.names[k]))
    _drop_repeats(redundant.copies(inputs), inputs, found)
    direct = {k: sweeps.into_terminals(data) for k, data in inputs.items() if bipolar_data.accepts(data)}
    require_same_currents(list(direct.values()), "ic", JUNCTIONS_DIFFER)
    if turned := [k for k, data in direct.items() if data is not inputs[k]]:
        text = f"The currents of {found.listed(turned)} flow out of the terminals, so their signs are reversed."
        found.notices.append(Notice("sign-reversed", text))
    stacks = _stacks(inputs, settings, found)
    direct = {k: data for k, data in direct.items() if k in inputs}
    sign = _polarity(direct, stacks, datasets, found)
    lost = {}
    for number, data in inputs.items():
        with found.reading(number):
            if number in direct:
                found.curves[number], lost[number] = sweeps.direct_current(direct[number], sign)
                found.curves[number] += sweeps.transit_frequencies(direct[number], sign, settings.f0)
            if sweeps.is_capacitance(data) and not sweeps.is_network(data):
                found.curves.setdefault(number, []).extend(sweeps.capacitances(data, settings.cv_scale))
    if spoilt := [k for k, count in lost.items() if count]:
        text = f"{sum(lost.values())} point(s) of {found.listed(spoilt)} are flagged, in compliance or past a jump"
        found.notices.append(Notice("points-left-out", f"{text}, and are left out."))
    _read_networks(stacks, inputs, sign, settings, found)

    used = sorted(k for k, curves in found.curves.items() if curves)
    for k, data in inputs.items():
        if k not in used and not sweeps.dummy_role(data):
            found.unused.setdefault(k, "it holds no usable curve of a transistor")
    reasons = {why: [k for k in found.unused if found.unused[k] == why] for why in found.unused.values()}
    left = " ".join(f"{found.listed(numbers)}: {why}." for why, numbers in reasons.items())
    if not used:
        raise UserError(f"There is no measurement of a bipolar transistor to fit. {left or 'These are only dummies.'}")
    if left:
        found.notices.append(Notice("files-left-out", f"Left out: {left}"))
    if unstated := [k for k in used if inputs[k].meta.get("TEMP") is None and "temp" not in inputs[k]]:
        _assume_temperature(unstated, used, found)
    return _table(used, sign, _label(inputs[used[0]]), settings, found)


def _label(data: Dataset) -> str:
    """Return what tells one device from another: a number such as DUT4 in the file's name, or the stated area."""
    if match := re.search(r"(?<![a-z])dut[ _-]?(\d+)", data.name.lower()):
        return f"DUT{int(match[1])}"
    return f"{data.meta['AREA'] * 1e12:.4g} µm²" if data.meta.get("AREA") else ""


def _one_device(inputs: dict[int, Dataset], found: _Found) -> dict[int, Dataset]:
    """Keep the transistor with most files. C-V files stay, as they are often of a larger structure."""
    labels = {k: label for k, data in inputs.items() if (label := _label(data))}
    counts = Counter(label for k, label in labels.items() if is_transistor(inputs[k]))
    if not counts:
        return inputs
    main = counts.most_common(1)[0][0]
    others = [k for k, label in labels.items() if label != main and label[0].isdigit() == main[0].isdigit()]
    found.unused |= {k: f"not of {main}, and a card is for one device" for k in others if is_transistor(inputs[k])}
    if foreign := [k for k in others if sweeps.is_capacitance(inputs[k]) and k not in found.unused]:
        text = f"The capacitances of {found.listed(foreign)} are of another structure than {main}."
        found.notices.append(Notice("other-device", f"{text} Set “C-V scale” to the ratio of their areas."))
    return {k: data for k, data in inputs.items() if k not in found.unused}


def _drop_repeats(originals: dict[int, int], inputs: dict[int, Dataset], found: _Found) -> None:
    """Leave out the inputs that only repeat their `originals`, since they would count twice."""
    for number in originals:
        del inputs[number]
    if originals:
        pairs = listed(f"{found.names[k]} repeats {found.names[original]}" for k, original in originals.items())
        found.notices.append(Notice("repeated-sweeps", f"Each sweep counts once: {pairs}.", "note"))


def _stacks(inputs: dict[int, Dataset], settings: BipolarSettings, found: _Found) -> dict[int, Biases]:
    dummies = {k: data for k, data in inputs.items() if sweeps.dummy_role(data)}
    stacks: dict[int, Biases] = {}
    singles: dict[object, dict[int, Dataset]] = {}
    raw: dict[int, Biases] = {}
    stale = []
    for number, data in inputs.items():
        if sweeps.is_network(data) and number not in dummies:
            with found.reading(number):
                if not any(name in data for name in bipolar_data.COLUMNS):
                    raise UserError("it states no bias")
                column = settings.column if "s" in data and "s_deemb" in data else "auto"
                if "s" in data and "s_deemb" in data and not data.meta.get("DEEMBEDDED"):
                    raw[number] = stack([data], "s")
                    if column == "auto" and redundant.of_another_device(stack([data]), raw[number]):
                        stale.append(number)
                        column = "s"
                bare, notices = sweeps.without_pads(data, list(dummies.values()), column)
                stacks[number] = stack([bare], column)
                notes = () if number in stale else stacks[number].notes
                found.notices += [*notices, *(Notice(*note, "note") for note in notes)]
                if len(stacks[number]) == 1 and number not in stale:
                    kind = (bare.meta.get("TEMP"), sweeps.is_hot(stacks[number]), tuple(bare.columns))
                    singles.setdefault(kind, {})[number] = bare
    # Files of one bias each make one sweep, under the first one's name.
    for group in singles.values():
        first, *rest = group
        if rest:
            column = settings.column if "s" in group[first] and "s_deemb" in group[first] else "auto"
            stacks[first] = stack(list(group.values()), column)
            found.names[first] += f" and {len(rest)} more"
            for number in rest:
                del stacks[number], inputs[number]
    if stale:
        text = f"The column s_deemb of {found.listed(stale)} is not used: its gain at low frequencies is not that of"
        found.notices.append(Notice("deembedded-differs", f"{text} the column s, so it is of another measurement."))
    repeats = redundant.repeated_networks(stacks, raw)
    _drop_repeats(repeats, inputs, found)
    stacks = {k: biases for k, biases in stacks.items() if k not in repeats}
    for k in [] if settings.bare else redundant.padded_among_bare(stacks):
        found.unused[k] = "the pads are still in it, and not in the other files. Give an open and a short to use it"
        del stacks[k], inputs[k]
    if not settings.bare and (padded := [k for k, biases in stacks.items() if not biases.bare]):
        text = f"The pads seem still to be in {found.listed(padded)}. They lower fT and add to the capacitances."
        advice = "Give an open and a short, or set “Pads already removed”."
        found.notices.append(Notice("pads-included", f"{text} {advice}"))
    return stacks


def _polarity(direct: dict[int, Dataset], stacks: dict[int, Biases], every: Sequence[Dataset], found: _Found) -> int:
    """Return 1 for an npn and -1 for a pnp. Only conducting sweeps count, since breakdown looks like a diode."""
    votes = {k: bipolar_data.polarity_evidence(data) for k, data in direct.items()}
    sure = {k: int(np.sign(vote)) for k, vote in votes.items() if vote and _conducts(direct[k], int(np.sign(vote)))}
    for number, biases in stacks.items():
        if sweeps.is_hot(biases) and (volts := np.sum(biases.voltages, axis=0)[sweeps.amplifying(biases)].sum()):
            sure[number] = int(np.sign(volts))
    if len(set(sure.values())) > 1:
        npn, pnp = (found.names[next(k for k in sure if sure[k] == sign)] for sign in (1, -1))
        raise SeveralDevices(f"These are two devices: {npn} is of an npn transistor and {pnp} of a pnp.")
    stated = next(({"n": 1, "p": -1}.get(data.meta["TYPE"], 0) for data in every if data.meta.get("TYPE")), 0)
    sign = next(iter(sure.values()), stated or int(np.sign(sum(votes.values()))))
    if sign * stated < 0:
        text = "The stated TYPE disagrees with the signs of the data. The signs are followed."
        found.notices.append(Notice("type-mismatch", text))
    if not (sure or stated):
        kind = "pnp" if sign < 0 else "npn"
        text = f"These data hardly tell npn from pnp, and {kind} is assumed. Set TYPE to n or p."
        found.notices.append(Notice("assumed-type", text))
    return sign or 1


def _conducts(data: Dataset, sign: int) -> bool:
    """Tell whether a current that is no leakage crosses the base from a forward-biased junction."""
    for curve in map(bipolar_data.Curve.as_forward, bipolar_data.signed_curves(data, sign)):
        on = curve.good & ~(curve.vbe < bipolar_data.ON) & (curve.vce > 0.2) & (curve.ic > 1e-7)
        if curve.kind != "other" and (on & ~(curve.ic < 0.1 * np.abs(curve.ib))).any():
            return True
    return False


def _read_networks(
    stacks: dict[int, Biases], inputs: dict[int, Dataset], sign: int, settings: BipolarSettings, found: _Found
) -> None:
    """Add the curves of the S-parameter files.

    The currents beside S-parameters pass through bias tees, and serve as a Gummel plot only if there is no other.
    """
    hot = {k: biases for k, biases in stacks.items() if sweeps.is_hot(biases)}
    gummel = any(c.kind == "gummel" and not c.reverse for curves in found.curves.values() for c in curves)
    spot = sweeps.spot_frequency(list(hot.values()), settings.f0) if hot else 0.0
    meant = {k: sweeps.cold_junctions(biases) for k, biases in stacks.items() if k not in hot}
    for number, biases in stacks.items():
        temp = float(np.nanmedian(sweeps.temperatures(inputs[number])))
        with found.reading(number):
            if number in hot:
                found.curves[number] = sweeps.transit_sweeps(biases, sign, temp, spot, not gummel)
                continue
            junctions = meant[number] or list(CAPACITANCES)
            if junctions == ["cbe"] and not any("cbc" in each for each in meant.values()):
                junctions = ["cbe", "cbc"]
            found.curves[number] = sweeps.cold_sweeps(biases, sign, temp, junctions)
    if any(found.curves.get(k) for k in hot):
        text = f"fT is f × |h21| and fmax is f × √U at {format_quantity(spot, 'Hz')}, for data and model alike."
        found.notices.append(Notice("spot-frequency", f"{text} “Spot frequency” chooses another.", "note"))


def _assume_temperature(unstated: list[int], used: list[int], found: _Found) -> None:
    """Give files without a temperature that of the other files if these agree, and otherwise room temperature."""
    stated = {float(t) for k in used if k not in unstated for c in found.curves[k] for t in c.columns["temp"]}
    temp = stated.pop() if len(stated) == 1 else ROOM_TEMPERATURE
    for curve in (curve for k in unstated for curve in found.curves[k]):
        curve.columns["temp"] = np.full(len(curve.columns["temp"]), temp)
    which = "" if unstated == used else f" of {found.listed(unstated)}"
    text = f"The temperature{which} is not stated, so {temp:g} °C is assumed. Set TEMP."
    found.notices.append(Notice("assumed-temperature", text))


def _table(used: list[int], sign: int, label: str, settings: BipolarSettings, found: _Found) -> Points:
    curves = [curve for k in used for curve in found.curves[k]]
    places = [place for place, k in enumerate(used) for _ in found.curves[k]]
    blocks = [curve.columns | {"curve": n, "file": places[n], "device": 0} for n, curve in enumerate(curves)]
    columns = stacked(blocks, (*_COLUMNS, *RF_COLUMNS, "past-peak", "curve", "file", "device"))
    columns["vbc"] = (columns["vbe"] - columns["vce"]).round(12)
    columns["transit"] = 1 / (2 * np.pi * columns["ft"])
    files = Counter(temp for _, temp in np.unique(np.column_stack([columns["file"], columns["temp"]]), axis=0).tolist())
    tnom = max(files, key=lambda temp: (files[temp], -abs(temp - ROOM_TEMPERATURE)))
    if settings.main_temp is not None:
        tnom = settings.main_temp
    points = Points(
        columns,
        tuple(found.names[k] for k in used),
        (f"{'npn' if sign > 0 else 'pnp'} {label}".strip(),),
        sign,
        facts={"tnom": float(tnom)},
        notices=tuple(dict.fromkeys(found.notices)),
    )
    kind = np.array([each.kind for each in curves])[columns["curve"]]
    reverse = np.array([each.reverse for each in curves])[columns["curve"]]
    return with_regions(points, kind, reverse, settings.noise)
