"""Turns cold S-parameters into the C-V curve of one junction."""

from collections.abc import Sequence

import numpy as np

from workbench.data import Dataset
from workbench.data.columns import unit_of
from workbench.data.errors import SettingError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.cv.junction_cv.selection import JunctionSettings
from workbench.extraction.methods.rf.network_data import is_device, source_notices
from workbench.rf import cold
from workbench.rf.biases import Biases, levels, stack
from workbench.rf.dummies import named_role

_DRIFT = 0.05


def is_cold_network(data: Dataset) -> bool:
    """A dummy's file may state biases too, all zero; only its name tells it from a device's file for 0 V."""
    biases = [values for name, values in data.columns.items() if unit_of(name) == "V"]
    if not biases or (named_role(data) and not any(values.any() for values in biases)):
        return False
    return is_device(data) and cold.has_cold_points(data)


def as_curves(networks: Sequence[Dataset], settings: JunctionSettings) -> tuple[list[Dataset], list[Notice]]:
    """One curve of `v` and `c` per bias sweep. Files of one bias each make one curve per size of structure."""
    groups: dict[object, list[Dataset]] = {}
    for number, data in enumerate(networks):
        swept = any(len(levels(data[name])) > 1 for name in data.columns if unit_of(name) == "V")
        groups.setdefault(number if swept else (data.meta.get("AREA"), data.meta.get("PERIM")), []).append(data)
    stacks = [stack(group, settings.column) for group in groups.values()]
    junctions = {cold.swept_junction(each) if settings.junction == "auto" else settings.junction for each in stacks}
    if len(junctions) > 1:
        names = " and the ".join(cold.JUNCTIONS[key] for key in sorted(junctions))
        raise SettingError("junction", f"the measurements sweep the {names} junction; choose one")
    notices: list[Notice] = []
    curves = [_curve(each, junction, settings, notices) for each in stacks for junction in junctions]
    return curves, list(dict.fromkeys(notices))


def _curve(biases: Biases, junction: str, settings: JunctionSettings, notices: list[Notice]) -> Dataset:
    words = cold.JUNCTIONS[junction]
    if (junction == "db") != biases.fet:
        raise SettingError("junction", f"the terminals of {biases.name} have no {words} junction")
    v = cold.forward_voltage(biases, junction)
    if len(levels(v)) == 1:
        raise SettingError("junction", f"the {words} voltage of {biases.name} is not swept")
    low, high = settings.f_low, settings.f_high
    if settings.freq is not None:
        low = high = float(biases.freq[np.argmin(np.abs(biases.freq - settings.freq))])
        if abs(low - settings.freq) > 0.05 * settings.freq:
            nearest = format_quantity(low, "Hz")
            raise SettingError("freq", f"{biases.name} was not measured there; the nearest is {nearest}")
    branch = cold.capacitance(biases, junction, low, high)
    band = " to ".join(format_quantity(f, "Hz") for f in dict.fromkeys(branch.band))
    text = f"The {words} capacitance is taken from the S-parameters at {band}."
    notices.append(Notice("cold-capacitance", f"{text} The settings “junction”, “f_low” and “f_high” choose.", "note"))
    notices += source_notices(biases, settings.bare, "add to CPAR")
    off = cold.is_cold(biases)
    if active := int((~off & biases.good.any(axis=1)).sum()):
        notices.append(Notice("points-left-out", f"{biases.name} amplifies at {active} bias(es), which are left out."))
    drift = branch.drift[off & np.isfinite(branch.drift)]
    if len(drift) and abs(usual := float(np.median(drift))) > _DRIFT:
        text = f"The capacitance of {biases.name} changes by {100 * usual:.2g} % across the band."
        notices.append(Notice("frequency-dependent", f"{text} Series resistance or leads cause this; lower f_high."))
    columns = {"v": v, "c": np.where(off, branch.c, np.nan)}
    return Dataset(columns, sweeps=("v",), meta=biases.meta, name=biases.name).flag_missing()
