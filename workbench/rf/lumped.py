"""Telling lumped dummies from transmission lines, which no de-embedding by lumped layers can remove.

A line of electrical length θ shows a capacitance or an inductance that grows as tan θ / θ. The losses of real pads
and leads only make theirs fall. The comparison is made on the angle atan(50 Ω × B) or atan(X / 50 Ω), which is half
the phase of a reflection, because an analyzer's error in it is the same at all frequencies.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.rf.layers import METHODS, Layer, common_frequencies, parasitics, sweep_of
from workbench.rf.network import Z0

_BEND = 0.04  # share by which an element may depart from its value in the lower half of the band
_CALIBRATION = 0.01  # radians; a calibration that is off by 0.02 in S does as much
_FEWEST = 4


def line_delay(method: str, dummies: Mapping[str, Dataset]) -> float | None:
    """The one-way delay in seconds if the dummies are lines. None if they are lumped, or too few to tell."""
    others = [m.name for m in METHODS.values() if m.name != method and len(m.order) > 1 and {*m.order} <= {*dummies}]
    try:
        freq = common_frequencies(dummies)
        layers, flags = parasitics(method, dummies, freq, resample=True)
        good = (flags == 0) & np.all([np.isfinite(layer.matrix).all(axis=(1, 2)) for layer in layers], axis=0)
        if good.sum() < _FEWEST:
            return None
        # What lies inside the other layers is the small difference of two measurements, and too noisy to accuse.
        outer = layers[: max(len(layers) - 1, 1)]
        if not any(_bends(layer, freq, good, either_way=False) for layer in outer):
            return None
        for other in others:
            if not any(_bends(each, freq, good, True) for each in parasitics(other, dummies, freq, resample=True)[0]):
                return None
    except UserError:  # de-embedding itself refuses such dummies, with the reason
        return None
    delay = float(np.mean([_delay(role, dummy) for role, dummy in dummies.items() if role != "pad"]))
    return delay if delay > 0 else None


def _bends(layer: Layer, freq: Array, good: Array, either_way: bool) -> bool:
    """Whether the element at either port rises with frequency or changes sign; `either_way`, also if it falls."""
    own = np.diagonal(layer.matrix[good], axis1=1, axis2=2).imag * (1 / Z0 if layer.series else Z0)
    f, angle = freq[good, None], np.arctan(own)
    low = max(int(np.searchsorted(f[:, 0], f[-1, 0] / 2, "right")), len(f) // 3)
    low = min(low, len(f) - 2)
    expected = np.arctan(f * np.median((own / f)[low // 2 : low], axis=0))
    noise = np.median(np.abs(np.diff(angle, 2, axis=0)), axis=0) / 1.65
    allowed = np.maximum(_CALIBRATION, _BEND * np.abs(np.sin(2 * expected)) / 2) + np.minimum(3 * noise, 0.05)
    excess = np.abs(angle - expected) if either_way else angle - expected
    bent = (excess > allowed) | (angle < -0.1)
    return bool((bent[low:].sum(axis=0) >= max(2, (len(f) - low) // 8)).any())


def _delay(role: str, dummy: Dataset) -> float:
    """From the phase of a reflection, which passes the line twice, or of a thru, which holds both ports' lines."""
    freq, s, flags = sweep_of(role, dummy)
    trace = s[flags == 0, 1, :1] if role == "thru" else np.diagonal(s[flags == 0], axis1=1, axis2=2)
    phase = np.unwrap(np.angle(trace), axis=0).mean(axis=1)
    return float(-np.polyfit(freq[flags == 0], phase, 1)[0] / (4 * np.pi))
