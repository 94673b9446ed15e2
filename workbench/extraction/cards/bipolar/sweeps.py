"""Reads one file of a bipolar transistor into curves: DC, C-V or S-parameters."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, Flag, Mask, UserError
from workbench.data.columns import BIPOLAR_CAPACITANCES, columns_in, unit_of
from workbench.data.constants import thermal_voltage
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.curves import ROOM_TEMPERATURE
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc import bipolar_data
from workbench.extraction.methods.dc.bipolar_data import Curve
from workbench.extraction.methods.rf.ft_fmax import FtFmaxSettings, amplitudes, choose_band
from workbench.rf import cold
from workbench.rf.biases import Biases, families, levels
from workbench.rf.deembedding import check_dummies, deembed, named_role
from workbench.rf.twoport import ENTRIES, mason_u

CAPACITANCES = ("cbe", "cbc", "ccs")
TWO_PORT = tuple(f"{matrix}{entry}" for matrix in "ys" for entry in sorted(ENTRIES))
RF_COLUMNS = (*(f"{part}-{name}" for name in TWO_PORT for part in ("re", "im")), "ft-band", "fmax-band", "bias-ic")
_MOST_FREQUENCIES = 20  # of each sweep; more would slow every evaluation and tell a fit nothing new
_DIAGNOSED = int(Flag.OUTLIER | Flag.NO_CONTACT)  # the diagnosis has a warning of its own for these
_METER = 1e5  # Hz, where a C-V file does not say
_DEPLETION = 2.5  # times its value at zero bias: a larger capacitance is diffusion, or the meter's overload


@dataclass(frozen=True, eq=False)
class Sweep:
    """`kind` is "gummel", "output", "other", "cv", "ft" or "rf". The columns have an npn's signs."""

    kind: str
    columns: dict[str, Array]
    reverse: bool = False


def temperatures(data: Dataset) -> Array:
    """Return each point's temperature in °C."""
    if "temp" in data:
        return np.asarray(data["temp"].real)
    return np.full(len(data), ROOM_TEMPERATURE if data.meta.get("TEMP") is None else float(data.meta["TEMP"]))


def into_terminals(data: Dataset) -> Dataset:
    """Reverse the currents if they deliver power. They are then those of the sources, as SPICE prints them."""
    curves = bipolar_data.signed_curves(data, 1)
    power = np.concatenate([(np.nan_to_num(c.vbe * c.ib) + np.nan_to_num(c.vce * c.ic))[c.good] for c in curves])
    if power[power < 0].sum() >= -20 * power[power > 0].sum() - 1e-9:
        return data
    return data.with_columns({name: -data[name] for name in ("ib", "ic", "ie") if name in data})


def direct_current(data: Dataset, sign: int) -> tuple[list[Sweep], int]:
    """Return the curves, and how many points were left out because they are flagged, in compliance or past a jump."""
    vse, temp = sign * (data.voltage("vs") - data.voltage("ve")), temperatures(data)
    sweeps, lost = [], 0
    for at, curve in zip(data.curves(), bipolar_data.signed_curves(data, sign), strict=True):
        keep = curve.good & ~_clamped(curve) & ~_past_jump(curve, temp[at]) & np.isfinite(vse[at] + temp[at])
        lost += int((~keep & (data.flags[at] & _DIAGNOSED == 0)).sum())
        columns = {"vbe": curve.vbe, "vce": curve.vce, "vse": vse[at], "temp": temp[at]}
        columns |= {"ic": curve.ic, "ib": curve.ib, "ie": curve.ie}
        # The sum of the other two lacks the substrate's current, so it stands in only for the transport current.
        if curve.derived == ("ic" if curve.reverse else "ie"):
            del columns[curve.derived]
        if curve.forced:
            columns |= {"ib_forced": columns.pop("ib"), "vb": curve.vbe}
        if keep.any():
            sweeps.append(Sweep(curve.kind, {name: v[keep] for name, v in columns.items()}, curve.reverse))
    return sweeps, lost


def _clamped(curve: Curve) -> Mask:
    """Mark unflagged compliance, which shows as a Gummel curve that stops rising, or a base voltage at its limit."""
    held = np.zeros(len(curve.vce), dtype=bool)
    if curve.kind == "gummel":
        for current in (curve.ib, curve.ic, curve.ie):
            size = np.nan_to_num(np.abs(current))
            top = size > 0.9995 * size.max()
            if top.sum() >= 3 and size.max() > 1e-6 and size.max() > 10 * size.min():
                held |= top
    elif curve.forced:
        held |= np.abs(curve.vbe) > 4.0
    return held


def _past_jump(curve: Curve, temp: Array) -> Mask:
    """Mark the points after a Gummel curve rises faster than any junction can, as in latch-up or oscillation."""
    drive, current = (curve.vbc, curve.ie) if curve.reverse else (curve.vbe, curve.ic)
    order = np.argsort(drive)
    size = np.abs(current[order])
    if curve.kind != "gummel":
        return np.zeros(len(drive), dtype=bool)
    with np.errstate(all="ignore"):
        rise = np.diff(np.log(size))
    ideal = np.diff(drive[order]) / thermal_voltage(float(np.median(temp)))
    jumps = (rise > 1 + 2 * ideal) & (size[:-1] > 1e-6) & (drive[order][:-1] > bipolar_data.ON)
    return np.asarray(drive > drive[order][:-1][jumps].min(initial=np.inf))


def transit_frequencies(data: Dataset, sign: int, spot: float | None) -> list[Sweep]:
    """Return the curves of a table's `ft` column, taken at its `freq`, or else at `spot` or a tenth of its peak."""
    if "ft" not in data or not (usable := data.good & (data["ft"].real > 0)).any():
        return []
    ft = data["ft"].real
    freq = data["freq"] if "freq" in data else np.full(len(data), spot or 0.1 * ft[usable].max())
    vse, temp = sign * (data.voltage("vs") - data.voltage("ve")), temperatures(data)
    found = []
    for at, curve in zip(data.curves(), bipolar_data.signed_curves(data, sign), strict=True):
        columns = {"vbe": curve.vbe, "vce": curve.vce, "vse": vse[at], "temp": temp[at], "ic": curve.ic}
        columns |= {"freq": freq[at], "ft": ft[at]} | ({"ib_forced": curve.ib} if curve.forced else {})
        if (keep := usable[at] & curve.good).any():
            found.append(Sweep("ft", {name: values[keep] for name, values in columns.items()}))
    return found


def _junctions_of(data: Dataset) -> dict[str, str]:
    """Return the column of each junction's capacitance. A plain `c` is known by its voltage's or the file's name."""
    named = {junction: name for junction, names in BIPOLAR_CAPACITANCES.items() for name in names if name in data}
    if named or "c" not in data:
        return named
    for words in ({f"c{name[1:]}" for name in columns_in(data.units, "V")}, re.split("[^a-z]+", data.name.lower())):
        found = [j for j, names in BIPOLAR_CAPACITANCES.items() if any(n in words or n[1:] in words for n in names)]
        if len(found) == 1:
            return {found[0]: "c"}
    return {}


def is_capacitance(data: Dataset) -> bool:
    columns = _junctions_of(data).values()
    return bool(columns) and all(data[name].ndim == 1 for name in columns) and not {"vg", "vd"} & set(data.columns)


def capacitances(data: Dataset, scale: float) -> list[Sweep]:
    """Return the C-V curves.

    Forward bias is the side on which the capacitance rises. The other junctions are taken to be at 0 V.
    """
    sweeps, temp = [], temperatures(data)
    freq = data["freq"] if "freq" in data else np.full(len(data), _METER)
    for junction, column in _junctions_of(data).items():
        v, c = _junction_voltage(data, junction), data[column].real * scale
        good = data.good & (c > 0) & np.isfinite(v) & (freq > 0)
        if good.any() and len(np.unique(freq[good])) > 1:
            good &= freq == freq[good][np.abs(np.log(freq[good] / 1e6)).argmin()]
        for level in np.unique(temp[good]):
            at = np.flatnonzero(good & (temp == level))
            if len(np.unique(v[at])) < 3:
                continue
            ordered, half = c[at][np.argsort(v[at], kind="stable")], len(at) // 2
            forward = v[at] if np.median(ordered[-half:] / ordered[:half]) >= 1 else 0.0 - v[at]
            keep = _depleted(forward, c[at])
            forward, at = forward[keep], at[keep]
            zero = np.zeros(len(at))
            vbe, vce, vse = {
                "cbe": (forward, forward, forward),
                "cbc": (zero, -forward, -forward),
                "ccs": (zero, zero, forward),
            }[junction]
            columns = {"vbe": vbe, "vce": vce, "vse": vse, "temp": temp[at], "freq": freq[at], junction: c[at]}
            sweeps.append(Sweep("cv", columns))
    if not sweeps:
        raise UserError("it has no positive capacitance at three biases or more")
    return sweeps


def _depleted(forward: Array, c: Array) -> Mask:
    """Return the biases below the first forward one at which the capacitance is no longer a depletion layer's."""
    rest = c[np.abs(forward).argmin()]
    beyond = (forward > 0) & ((c > _DEPLETION * rest) | (c < 0.8 * rest))
    return np.asarray(forward < forward[beyond].min(initial=np.inf))


def _junction_voltage(data: Dataset, junction: str) -> Array:
    """Return the voltage across the junction, with either sign."""
    one, two = junction[1], junction[2]
    swept = [name for name in data.columns if unit_of(name) == "V" and np.nanmax(data[name]) > np.nanmin(data[name])]
    for name in (f"v{one}{two}", f"v{two}{one}"):
        if name in swept:
            return data[name]
    if {f"v{one}", f"v{two}"} & set(swept):
        return data.voltage(f"v{one}") - data.voltage(f"v{two}")
    return data[swept[0]] if swept else np.zeros(len(data))


# Capacitances from cold S-parameters, and the transit frequency from those of a transistor that is on

_OFF = 0.65  # V; no junction of a cold transistor is further forward


def spot_ft(y: Array, freq: Array | float) -> Array:
    """Return f × |h21| of common-emitter Y-parameters shaped (…, 2, 2)."""
    with np.errstate(all="ignore"):
        return np.asarray(freq * np.abs(y[..., 1, 0] / y[..., 0, 0]))


def spot_fmax(y: Array, freq: Array | float) -> Array:
    """Return f × √|U|, where U is Mason's unilateral gain."""
    return np.asarray(freq * np.sqrt(np.abs(mason_u(y))))


def parts(matrices: Array, letter: str) -> dict[str, Array]:
    """Return the columns of Y- or S-parameters shaped (points, 2, 2), such as re-y21 and im-y21."""
    entries = {f"{letter}{entry}": matrices[:, row, column] for entry, (row, column) in ENTRIES.items()}
    return {f"re-{name}": z.real for name, z in entries.items()} | {f"im-{name}": z.imag for name, z in entries.items()}


def _gains(y: Array, freq: Array) -> tuple[Array, Array]:
    """Return the measured fT and fmax. Noise or flawed dummies can turn U negative, and it then tells nothing."""
    fmax = spot_fmax(y, freq)
    return spot_ft(y, freq), np.where((mason_u(y) > 0) & np.isfinite(fmax), fmax, np.nan)


def is_network(data: Dataset) -> bool:
    matrices = any(name in data and data[name].shape[1:] == (2, 2) for name in ("s", "s_deemb"))
    return matrices and "freq" in data and not {"vg", "vd", "vgs", "vds", "id"} & set(data.columns)


def is_biased(data: Dataset) -> bool:
    return any(unit_of(name) == "V" and np.any(data[name] != 0) for name in data.columns)


def dummy_role(data: Dataset) -> str | None:
    """Return a dummy's stated or named role. Its behaviour does not tell: a transistor at 0 V looks like an open."""
    if not is_network(data):
        return None
    return data.meta.get("STRUCTURE") or (None if is_biased(data) else named_role(data))


def without_pads(data: Dataset, dummies: Sequence[Dataset], column: str) -> tuple[Dataset, list[Notice]]:
    """De-embed the data by the open, or the open and the short, among `dummies`, unless that has been done."""
    roles = [dummy_role(dummy) for dummy in dummies]
    if data.meta.get("DEEMBEDDED") or "s" not in data or ("s_deemb" in data and column != "s") or "open" not in roles:
        return data, []
    if roles.count("open") > 1 or roles.count("short") > 1:
        text = "The inputs hold several opens or shorts, so none is used. Give only this device's."
        return data, [Notice("dummies-ambiguous", text)]
    given = {role: dummy for role, dummy in zip(roles, dummies, strict=True) if role in ("open", "short") and role}
    method = "open-short" if "short" in given else "open"
    try:
        bare = deembed(data, method, given, resample=True, warn=False)
    except UserError as error:
        return data, [Notice("dummies-unusable", f"The dummies among the inputs are not used. {error}")]
    names = " and ".join(dummy.name or f"the {role}" for role, dummy in given.items())
    done = Notice("deembedded", f"The S-parameters are de-embedded with {names}.", "note")
    return bare, [done, *(Notice(*finding) for finding in check_dummies(method, given))]


def amplifying(biases: Biases) -> Mask:
    """Return the biases that have current gain, and pass the signal mostly forwards, at some frequencies."""
    y = biases.y
    with np.errstate(invalid="ignore"):
        gain = (np.abs(y[..., 1, 0]) > np.abs(y[..., 0, 0])) & (np.abs(y[..., 1, 0]) > 3 * np.abs(y[..., 0, 1]))
    return np.asarray(gain.sum(axis=1) >= np.maximum(biases.good.sum(axis=1) // 20, 1))


def is_hot(biases: Biases) -> bool:
    """Tell whether the transistor amplifies. A cold sweep may end where the transistor just begins to conduct."""
    return bool(amplifying(biases).any() and not cold.is_cold(biases).all())


def spot_frequency(stacks: Sequence[Biases], wanted: float | None) -> float:
    """Return the middle of the band that ft-fmax chooses for the file with the most biases.

    It is raised to a tenth of the peak fT if the sweep reaches twice that. Further down, U rests on real parts so small
    that the calibration decides them at low currents.
    """
    biases = max(stacks, key=lambda each: (len(each.freq) > 1, len(each)))
    freq = biases.freq
    if wanted is None:
        band = freq[choose_band(freq, amplitudes(biases.y), FtFmaxSettings())]
        wanted = float(np.sqrt(band[0] * band[-1]))
        peak = np.nanmax(spot_ft(biases.y[:, np.abs(freq - wanted).argmin()], wanted), initial=0.0)
        wanted = max(wanted, min(peak / 10, freq[-1] / 2))
    elif not 0.95 * freq[0] <= wanted <= 1.05 * freq[-1]:
        low, high = (format_quantity(f, "Hz") for f in freq[[0, -1]])
        raise SettingError("f0", f"{format_quantity(wanted, 'Hz')} was not measured: the data run from {low} to {high}")
    return float(freq[np.abs(np.log(freq / wanted)).argmin()])


def _bias_columns(biases: Biases, sign: int, temp: float) -> dict[str, Array]:
    vbe, vce = biases.voltages
    vse = np.zeros(len(biases)) + biases.dc.get("vs", 0.0) - biases.dc.get("ve", 0.0)
    return {"vbe": sign * vbe, "vce": sign * vce, "vse": sign * vse, "temp": np.full(len(biases), temp)}


def transit_sweeps(biases: Biases, sign: int, temp: float, spot: float, with_base: bool) -> list[Sweep]:
    """Return fT and fmax at the measured frequency nearest to `spot`, with Ic, and with Ib if `with_base`.

    The sweeps of frequency at the same biases follow.
    """
    nearest = np.where(biases.good, np.abs(np.log(biases.freq / spot)), np.inf).argmin(axis=1)
    freq = biases.freq[nearest]
    ft, fmax = _gains(biases.y[np.arange(len(biases)), nearest], freq)
    columns = _bias_columns(biases, sign, temp) | {"freq": freq, "ft": ft, "fmax": fmax}
    # Currents may be stated as magnitudes, or as those of the sources.
    currents = {name: biases.dc[name] for name in ("ic", "ib") if name in biases.dc}
    currents = {name: i * (np.sign(i[np.nan_to_num(np.abs(i)).argmax()]) or 1) for name, i in currents.items()}
    columns |= {name: i for name, i in currents.items() if name == "ic" or with_base}
    if not columns["vbe"].any():
        if "ib" not in currents:
            raise UserError("it states neither the base's voltage nor its current")
        columns |= {"vbe": np.full(len(biases), np.nan), "ib_forced": currents["ib"]}
        columns.pop("ib", None)
    if not columns["vce"].any():
        raise UserError("it does not state the collector's voltage")
    usable = amplifying(biases) & (ft > 0) & np.isfinite(ft)
    runs = [at[usable[at]] for at in families(biases).curves.values()]
    curves = [Sweep("ft", {name: v[at] for name, v in columns.items()}) for at in runs if len(at)]
    bias = {name: v for name, v in columns.items() if name in ("vbe", "vce", "vse", "temp", "ib_forced")}
    bias["bias-ic"] = columns.get("ic", np.full(len(biases), np.nan))
    bias["past-peak"] = np.zeros(len(biases))
    for at in filter(len, runs):
        bias["past-peak"][at] = ~to_peak(columns["vbe"][at], bias["bias-ic"][at], ft[at])
    return curves + _frequency_sweeps(biases, np.concatenate(runs), bias)


def to_peak(vbe: Array, ic: Array, ft: Array) -> Mask:
    """Mark the biases of one curve up to that of its largest fT."""
    level = next((x for x in (vbe, ic) if np.ptp(x) > 0.01 * np.abs(x).max()), np.zeros(len(ft)))
    return np.asarray(level <= level[ft.argmax()])


def _frequency_sweeps(biases: Biases, chosen: Array, bias: Mapping[str, Array]) -> list[Sweep]:
    """Return Y and S at each of the `chosen` biases. Those of a transistor that is on have the key "past-peak"."""
    sweeps = []
    for k in chosen:
        good = np.flatnonzero(biases.good[k] & np.isfinite(biases.y[k]).all(axis=(1, 2)))
        # A constant stride keeps the frequencies evenly spaced, which a simulator needs to take them in one analysis.
        if len(at := good[:: -max(math.ceil(len(good) / _MOST_FREQUENCIES), 1)][::-1]):
            freq, y = biases.freq[at], biases.y[k, at]
            columns = {name: np.full(len(at), values[k]) for name, values in bias.items()}
            if "past-peak" in bias:
                columns["ft-band"], columns["fmax-band"] = _gains(y, freq)
            sweeps.append(Sweep("rf", columns | {"freq": freq} | parts(y, "y") | parts(biases.s[k, at], "s")))
    return sweeps


def cold_junctions(biases: Biases) -> list[str]:
    """Return the capacitances that the bias sweep is meant for."""
    first, second = (len(levels(v)) for v in biases.voltages)
    return ["cbe"] * (first > 1) + ["cbc", "ccs"] * (second > 1)


def cold_sweeps(biases: Biases, sign: int, temp: float, junctions: Sequence[str]) -> list[Sweep]:
    """Return each junction's capacitance, averaged over a band, against its forward voltage.

    The sweeps of frequency at the same biases follow.
    """
    bias = _bias_columns(biases, sign, temp)
    forward = {"cbe": bias["vbe"], "cbc": bias["vbe"] - bias["vce"], "ccs": bias["vse"] - bias["vce"]}
    off = cold.is_cold(biases) & (np.max(list(forward.values()), axis=0) < _OFF)
    sweeps = []
    for name in junctions:
        branch = cold.capacitance(biases, name[1:])
        inside = biases.freq[(biases.freq >= branch.band[0]) & (biases.freq <= branch.band[1])]
        at = np.flatnonzero(off & (branch.c > 0))
        if 2 * len(at) > off.sum():
            at = at[np.argsort(forward[name][at], kind="stable")]
            at = at[_depleted(forward[name][at], branch.c[at])]
            columns = bias | {"freq": np.full(len(biases), np.sqrt(np.mean(inside**2))), name: branch.c}
            sweeps.append(Sweep("cv", {key: v[at] for key, v in columns.items()}))
    return sweeps and sweeps + _frequency_sweeps(biases, np.flatnonzero(off), bias)
