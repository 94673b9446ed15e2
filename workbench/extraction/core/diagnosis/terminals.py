"""Faults at the terminals: probes that do not touch or lose contact, swapped cables, and currents of the wrong sign."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.extraction.core.diagnosis.smoothness import LEAST_POINTS
from workbench.extraction.core.result import Cause, Notice

_MOST_NOISE = 1e-8  # A: the noise of a poor bench with its probes up
_DROP = 1e-3
_LEAST_GAIN = 0.3  # the poorest real transistors, which are parasitic ones, have a gain near 1
_CONDUCTS = 1e-7  # A


def only_noise(y: Array, curves: Sequence[Array]) -> bool:
    """Return whether a current is tiny, and varies along its curves no more than from one reading to the next."""
    long = [y[c] for c in curves if len(c) >= LEAST_POINTS]
    if not long or np.quantile(np.abs(np.concatenate(long)), 0.98) > _MOST_NOISE:
        return False
    noise = np.median(np.abs(np.concatenate([np.diff(part) for part in long]))) / 0.6745 / np.sqrt(2)
    return bool(np.std(np.concatenate(long)) <= 2 * noise)


def dropouts(x: Array, y: Array, curves: Sequence[Array]) -> Mask:
    """Mark the stretches in which a large current suddenly falls to almost nothing, against its trend."""
    lost = np.zeros(len(y), dtype=bool)
    for c in curves:
        size = np.abs(y[c])
        for way in (np.arange(len(c)), np.arange(len(c))[::-1]):
            s, bias = size[way], np.abs(x[c][way])
            falls = (s[3:] < _DROP * s[2:-1]) & (s[2:-1] > 100 * _MOST_NOISE) & (s[2:-1] >= 0.99 * s[1:-2])
            falls &= (s[1:-2] > _DROP * s[2:-1] * 100) & (s[1:-2] >= 0.99 * s[:-3]) & (bias[3:] > 0.5 * bias[2:-1])
            for k in np.flatnonzero(falls) + 3:
                count = int(np.argmax(np.r_[s[k:] > 10 * _DROP * s[k - 1], True]))
                lost[c[way[k : k + count]]] |= count > 1
    return lost


def flows_against(current: Array, voltage: Array) -> bool:
    """Return whether a current flows against the voltage that drives it, as it does in no device without a battery."""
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
    """Return why gate and drain seem swapped, or None. Voltages and currents have the signs of an n-channel device."""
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
    """Return a warning if the peak forward and reverse gains are those of a transistor with swapped terminals."""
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
