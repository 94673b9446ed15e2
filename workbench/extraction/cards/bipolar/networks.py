"""Capacitances from cold S-parameters, and the transit frequency from those of a transistor that is on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.columns import unit_of
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.cards.bipolar.sweeps import Sweep, depleted
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.rf.ft_fmax import FtFmaxSettings, amplitudes, choose_band
from workbench.rf import cold
from workbench.rf.biases import Biases, families, levels
from workbench.rf.deembedding import check_dummies, deembed, named_role

_OFF = 0.65  # V; no junction of a cold transistor is further forward


def spot_ft(y: Array, freq: Array | float) -> Array:
    """Return f × |h21| of common-emitter Y-parameters shaped (…, 2, 2)."""
    with np.errstate(all="ignore"):
        return np.asarray(freq * np.abs(y[..., 1, 0] / y[..., 0, 0]))


def is_network(data: Dataset) -> bool:
    matrices = any(name in data and data[name].shape[1:] == (2, 2) for name in ("s", "s_deemb"))
    return matrices and "freq" in data and not {"vg", "vd", "vgs", "vds", "id"} & set(data.columns)


def is_biased(data: Dataset) -> bool:
    return any(unit_of(name) == "V" and np.any(data[name] != 0) for name in data.columns)


def dummy_role(data: Dataset) -> str | None:
    """Return a dummy's stated or named role.

    Its behaviour does not tell, since a transistor at 0 V looks like an open.
    """
    if not is_network(data):
        return None
    return data.meta.get("STRUCTURE") or (None if is_biased(data) else named_role(data))


def without_pads(data: Dataset, dummies: Sequence[Dataset], column: str) -> tuple[Dataset, list[Notice]]:
    """Return the data de-embedded by the open, or the open and the short, among `dummies`, unless that
    has been done.
    """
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
    """Return the middle of the band that ft-fmax chooses for the file with the most biases."""
    biases = max(stacks, key=lambda each: (len(each.freq) > 1, len(each)))
    freq = biases.freq
    if wanted is None:
        band = freq[choose_band(freq, amplitudes(biases.y), FtFmaxSettings())]
        wanted = float(np.sqrt(band[0] * band[-1]))
    elif not 0.95 * freq[0] <= wanted <= 1.05 * freq[-1]:
        low, high = (format_quantity(f, "Hz") for f in freq[[0, -1]])
        raise SettingError("f0", f"{format_quantity(wanted, 'Hz')} was not measured: the data run from {low} to {high}")
    return float(freq[np.abs(np.log(freq / wanted)).argmin()])


def _bias_columns(biases: Biases, sign: int, temp: float) -> dict[str, Array]:
    vbe, vce = biases.voltages
    vse = np.zeros(len(biases)) + biases.dc.get("vs", 0.0) - biases.dc.get("ve", 0.0)
    return {"vbe": sign * vbe, "vce": sign * vce, "vse": sign * vse, "temp": np.full(len(biases), temp)}


def transit_sweeps(biases: Biases, sign: int, temp: float, spot: float, with_base: bool) -> list[Sweep]:
    """Return fT at the measured frequency nearest to `spot`, with Ic, and with Ib if `with_base`."""
    nearest = np.where(biases.good, np.abs(np.log(biases.freq / spot)), np.inf).argmin(axis=1)
    freq = biases.freq[nearest]
    ft = spot_ft(biases.y[np.arange(len(biases)), nearest], freq)
    columns = _bias_columns(biases, sign, temp) | {"freq": freq, "ft": ft}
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
    return [Sweep("ft", {name: v[at] for name, v in columns.items()}) for at in runs if len(at)]


def cold_junctions(biases: Biases) -> list[str]:
    """Return the capacitances that the bias sweep is meant for."""
    first, second = (len(levels(v)) for v in biases.voltages)
    return ["cbe"] * (first > 1) + ["cbc", "ccs"] * (second > 1)


def cold_sweeps(biases: Biases, sign: int, temp: float, junctions: Sequence[str]) -> list[Sweep]:
    """Return each junction's capacitance, averaged over a band, against its forward voltage."""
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
            at = at[depleted(forward[name][at], branch.c[at])]
            columns = bias | {"freq": np.full(len(biases), np.sqrt(np.mean(inside**2))), name: branch.c}
            sweeps.append(Sweep("cv", {key: v[at] for key, v in columns.items()}))
    return sweeps
