"""Terminals that were swapped, in the wiring or in the file, and currents that were recorded with the wrong sign."""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.result import Cause, Notice

_LEAST_GAIN = 0.3  # the poorest real transistors, which are parasitic ones, have a gain near 1
_CONDUCTS = 1e-7  # A


def flows_against(current: Array, voltage: Array) -> bool:
    """Whether a current flows against the voltage that drives it, as it does in no device without a battery."""
    at = np.isfinite(current) & np.isfinite(voltage) & (voltage != 0)
    along = current[at] * np.sign(voltage[at])
    size = np.abs(along)
    if len(along) < 3 or size.max() < _CONDUCTS / 100:
        return False
    large = along[size > max(1e-3 * np.sort(size)[-3], 3 * float(np.quantile(size, 0.05)))]
    return len(large) >= 3 and bool(np.mean(large < 0) > 0.9)


def reversed_notice(current: str, voltage: str) -> Notice:
    text = f"{current} flows against {voltage}, so its sign is reversed. Check the column and the wiring."
    return Notice("current-reversed", text, cause=Cause.FLAWED_DATA)


def gate_and_drain(vg: Array, vd: Array, drain: Array, gate: Array) -> str | None:
    """Why gate and drain seem swapped, for voltages and currents with the signs of an n-channel device."""
    remedy = "Gate and drain seem to be swapped: check the cables, and the names of the columns."
    if np.abs(gate).max() > _CONDUCTS and np.quantile(np.abs(drain), 0.95) < 1e-4 * np.quantile(np.abs(gate), 0.95):
        return f"The current flows in the gate, and none in the drain. {remedy}"
    # A channel that is on conducts best at a small drain voltage. One that the "drain" turns on conducts least there.
    on = vg == vg.max()
    order = np.argsort(vd[on], kind="stable")
    v, i = vd[on][order], np.abs(drain[on][order])
    if len(np.unique(v)) < 8 or i.max() < _CONDUCTS or v[0] > 0.2 * v[-1]:
        return None
    conductance = i / v
    if np.median(conductance[v <= np.unique(v)[2]]) < 0.02 * np.median(conductance[v > 0.5 * v[-1]]):
        return f"The current is turned on by the drain's voltage, as it should be by the gate's. {remedy}"
    return None


def bipolar_terminals(forward: float | None, reverse: float | None) -> Notice | None:
    """A warning if the peaks of the forward and the reverse gain are those of a transistor with swapped terminals."""
    if forward is None:
        return None
    if reverse is not None and reverse > 2 * max(forward, 1.0):
        text = f"The gain is {reverse:.3g} in reverse but {forward:.3g} forward, so emitter and collector seem swapped."
    elif forward < _LEAST_GAIN:
        text = (
            f"The gain is at most {forward:.2g}, so the collector seems swapped with the base or the emitter, "
            "unless the transistor is damaged."
        )
    else:
        return None
    remedy = "Check the cables, and the names of the columns."
    return Notice("swapped-terminals", f"{text} {remedy}", cause=Cause.FLAWED_DATA)
