"""Hints at what a measurement was made for. Methods build their `likely` from these."""

import numpy as np

from workbench.data.dataset import Array, Dataset

_HIGH_VOLTAGE = 8.0  # V across the channel, beyond any logic or I/O transistor
_JUNCTION_ON = 0.55  # V; forward body bias of a MOSFET stays below it
_ZERO = 5e-3  # V


def _from_source(data: Dataset, terminal: str) -> Array:
    name = f"v{terminal}"
    return np.nan_to_num((data[f"{name}s"] if f"{name}s" in data else data.voltage(name) - data.voltage("vs")).real)


def body_conducts(data: Dataset) -> bool:
    vds, vbs = _from_source(data, "d"), _from_source(data, "b")
    return bool((np.sign(vds.sum()) * vbs > _JUNCTION_ON).any())


def channel_conducts(data: Dataset) -> bool:
    return not body_conducts(data)


def high_voltage(data: Dataset) -> bool:
    return bool(np.abs(_from_source(data, "d")).max() > _HIGH_VOLTAGE)


def states_bias(data: Dataset) -> bool:
    return any(name in data for name in ("vg", "vd", "vgs", "vds"))


def amplifies(data: Dataset) -> bool:
    return not states_bias(data) or bool((np.abs(_from_source(data, "d")) > _ZERO).any())


def cold(data: Dataset, gate_on: bool) -> bool:
    drain, gate = (np.abs(_from_source(data, terminal)) > _ZERO for terminal in "dg")
    return states_bias(data) and bool((~drain & (gate == gate_on)).any())


def frequencies(data: Dataset) -> int:
    return len(np.unique(data["freq"])) if "freq" in data else 0


def from_routine(data: Dataset, *routines: str) -> bool:
    return data.meta.get("ROUTINE") in routines
