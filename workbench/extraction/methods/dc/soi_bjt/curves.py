"""Curves recognised from the biases alone, so that a table needs neither sweep structure nor order."""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Array, Mask

SAME_VOLTAGE = 3e-4


def levels(values: Array, gap: float = SAME_VOLTAGE) -> Array:
    """Numbers the clusters of values that lie more than `gap` apart, in rising order."""
    order = np.argsort(values)
    numbers = np.zeros(len(values), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > gap)
    return numbers


def _joined(first: Array, second: Array) -> Array:
    return levels(first * (second.max() + 1) + second, 0.5)


def find_curves(source: Array, vbs: Array, vbd: Array, vgs: Array, ib: Array) -> tuple[Array, Mask]:
    """Each point's curve number, and whether that curve sweeps the drain (IC/VCE) and not the body-source voltage.

    A curve keeps two quantities constant. Each point joins the longest curve that passes through it.
    `source` numbers the tables, and curves never span two of them.
    """
    gate, drain = _joined(source, levels(vgs)), levels(vbd)
    log_ib = np.log(np.maximum(np.nan_to_num(ib), 1e-30))
    forced = _joined(gate, levels(log_ib, 0.02))
    candidates = np.array(
        [
            _joined(gate, drain),  # INT_BJT
            _joined(gate, levels(vbs - vbd)),  # Gummel
            _joined(_joined(source, levels(vgs - vbs)), drain),  # source swept under a fixed gate
            _joined(gate, levels(vbs)),  # IC/VCE, body voltage stepped
            forced,  # IC/VCE, body current stepped
        ]
    )
    sizes = np.array([np.bincount(numbers)[numbers] for numbers in candidates])
    mean = (np.bincount(forced, log_ib) / np.bincount(forced))[forced]
    drifting = (np.bincount(forced, (log_ib - mean) ** 2) / np.bincount(forced))[forced] > 0.02**2
    sizes[-1, drifting | ~(ib > 1e-13) | (vbs < 0.1)] = 0
    kind = sizes.argmax(axis=0)
    return _joined(_joined(source, kind), candidates[kind, np.arange(len(kind))]), kind >= 3
