"""The named choices of devices and of bias. All are relative to the data's own sizes, thresholds and supply."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from workbench.data import Array, Mask
from workbench.data.constants import thermal_voltage
from workbench.extraction.cards.mos.sweeps import Size
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE
from workbench.extraction.core.curves import SAME_VOLTAGE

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
    "junction-cv": "Junction capacitance.",
    "gate-cv": "Gate capacitance.",
    "tox-assumed": "Every point if TOX was neither given nor measured, and otherwise none.",
}


def wide_long(sizes: Collection[Size]) -> Size:
    """Return the size least affected by its edges.

    Edge effects go as 1/L and 1/W, and those of the length are the stronger.
    """
    return min(sizes, key=lambda size: (1 / size.l + 0.5 / size.w, size))


def group_sizes(sizes: Collection[Size], best: Size) -> dict[str, set[Size]]:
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


def regions_of(columns: Mapping[str, Array], supply: float, tnom: float) -> dict[str, Mask]:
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
    junction = np.isfinite(columns["cj"])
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
        "gate-cv": ~dc & ~junction,
    }
