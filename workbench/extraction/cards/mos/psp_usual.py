"""What is usual for PSP's parameters in a process of this size, and which scaling terms the measured sizes can show.

The usual values follow from the oxide, the least sizes and the polarity. They start the fit, and restrain it.
"""

from __future__ import annotations

import math

import numpy as np

from workbench.data import Array
from workbench.extraction.cards.mos import bsim
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points

JUNCTION_PARTS = ("BOT", "STI")
_MICRON = 1e-6
_LENGTH_PER_OXIDE = 60.0
"""A process's shortest gate is seldom longer than this many oxide thicknesses."""
_CHARGE_DEPTH = 4e-10  # m of oxide
_STRESS_REACH = 0.7  # µm; how far the stress of the isolation changes the mobility, from the edges inwards

# The terms that need so many different lengths, or widths
# fmt: off
_IN_BOTH = (
    "VFBLW", "DPHIBLW", "CTLW", "CSLW", "XCORLW", "THESATLW", "NPCKW", "LPCKW", "FBET1W", "LP1W", "CFW",
    "PSCEW", "RSW2",
)
_NEED_LENGTHS = {
    2: (
        *_IN_BOTH, "NPCK", "FOL1", "DPHIBL", "GFACNUDL", "CTL", "CFLEXP", "FBET1", "CSL", "XCORL", "THESATO", "AXL",
        "THESATLEXP", "ALPLEXP", "ALP1LEXP", "ALP2LEXP", "A1L", "A3L", "A4L",
    ),
    3: (
        "LAP", "VFBL", "VFBLW", "LPCK", "LPCKW", "FOL2", "DPHIBLEXP", "GFACNUDLEXP", "CTLEXP", "PSCELEXP", "LP1",
        "LP1W", "FBET2", "CSLEXP", "ALP1L2", "ALP2L2",
    ),
    4: ("LP2",),
}
_NEED_WIDTHS = {
    2: (
        *_IN_BOTH, "NSUBW", "DPHIBW", "GFACNUDW", "CTW", "BETW1", "BETW2", "MUEW", "CSW", "XCORW", "THESATW", "ALPW",
        "ALP1W", "ALP2W", "A1W", "A3W",
    ),
    3: ("WOT", "VFBW", "VFBLW", "WSEG", "WSEGP", "WBET"),
}
# fmt: on


def fitted(points: Points) -> Points:
    """Return the drain currents that steps may fit."""
    return points.select(points.regions["dc"] & ~points.left_out)


def oxide(points: Points) -> float:
    """PSP takes the physical thickness. A capacitor shows more, since its charge lies below the surface."""
    seen = bsim.oxide_thickness(points)
    return max(seen - _CHARGE_DEPTH, seen / 2) if "tox" in points.facts else seen


def _least_sizes(points: Points, tox: float) -> tuple[float, float]:
    """Return the least length and width that the process is likely to have, in µm."""
    dc, usual = fitted(points), _LENGTH_PER_OXIDE * tox
    return min(float(dc["l"].min()), usual) / _MICRON, min(float(dc["w"].min()), 2 * usual) / _MICRON


def _threshold_rises(points: Points) -> bool:
    """Tell whether the shortest of the wide transistors has a higher threshold than the longest."""
    wide = points.select(points.groups["wide"] & points.regions["nominal"] & points.regions["vb0"])
    short, long = (wide["vth"][wide["l"] == end(wide["l"], initial=first)] for end, first in ((np.min, 1), (np.max, 0)))
    return bool(len(wide) and np.median(short) >= np.median(long))


def usual_in_channel(points: Points, card: Values) -> dict[str, tuple[float, float]]:
    """Return the usual value and spread of each parameter that shapes the drain current.

    A term in 1/L or 1/W has the spread that gives the smallest device a plausible change.
    """
    tox, electrons = card["TOXO"], points.polarity > 0
    l, w = _least_sizes(points, tox)
    volts = tox / 2.5e-9  # voltages scale with the oxide
    mobility, velocity = (0.03, 1e5) if electrons else (0.008, 8e4)
    # Pockets raise the threshold over a wide range of lengths, where a short channel lowers it only near the least.
    power = 0.85 if _threshold_rises(points) else 1.7
    reach = max(_STRESS_REACH, w)
    return {
        "LAP": (0.0, 0.025 * l * _MICRON),
        "WOT": (0.0, 0.07 * w * _MICRON),
        "VFBO": (-1.0, 0.2),
        "VFBL": (0.0, 0.05 * l),
        "VFBW": (0.0, 0.03 * w),
        "VFBLW": (0.0, 0.03 * l * w),
        "NSUBW": (0.0, 0.2 * w),
        "WSEG": (w * _MICRON, 1.5),
        "NPCK": (0.5 * card["NSUBO"], 2.0),
        "NPCKW": (0.0, 0.3 * w),
        "WSEGP": (w * _MICRON, 1.5),
        "LPCK": (0.7 * l * _MICRON, 1.0),
        "LPCKW": (0.0, 0.2 * w),
        "FOL1": (0.1 * l, 0.3 * l),
        "FOL2": (0.0, 0.2 * l * l),
        "DPHIBO": (0.0, 0.3),
        "DPHIBL": (0.0, 0.2 * l**power),
        "DPHIBLEXP": (power, 0.5),
        "DPHIBW": (0.0, 0.08 * w),
        "DPHIBLW": (0.0, 0.08 * l * w),
        "GFACNUDO": (0.9, 0.3),
        "GFACNUDL": (0.0, 0.3 * l),
        "GFACNUDLEXP": (1.0, 0.5),
        "GFACNUDW": (0.0, 0.2 * w),
        "VSBNUDO": (0.1, 0.5),
        "DVSBNUDO": (1.0, 0.7),
        "CTO": (0.05, 0.1),
        "CTL": (0.02 * l, 0.15 * l),
        "CTLEXP": (1.0, 0.5),
        "CTW": (0.0, 0.5 * w),
        "CTLW": (0.0, 0.5 * l * w),
        "DNSUBO": (0.0, 0.1),
        "VNSUBO": (0.0, 1.0),
        "CFL": (0.03 * l**1.5, 1.5),
        "CFLEXP": (1.5, 0.5),
        "CFW": (0.0, 0.4 * w),
        "CFBO": (0.1, 0.3),
        "CFDO": (0.2, 1.0),
        "PSCEL": (0.02 * l**2, 2.0),
        "PSCELEXP": (2.0, 0.5),
        "PSCEW": (0.0, 0.4 * w),
        "PSCEBO": (0.1, 0.3),
        "PSCEDO": (0.1, 0.3),
        "FBET1": (0.1, 1.0),
        "FBET1W": (0.0, 1.0 * w),
        "LP1": (0.6 * l * _MICRON, 1.0),
        "LP1W": (0.0, 0.3 * w),
        "FBET2": (0.0, 0.3),
        "LP2": (10 * l * _MICRON, 1.0),
        "BETW1": (0.1 * w, 0.2 * w),  # the corners of a trench conduct too
        "BETW2": (0.0, 0.3 * w / math.log1p(w / reach)),
        "WBET": (reach * _MICRON, 1.5),
        "MUEO": (0.7, 0.7),
        "MUEW": (0.0, 0.2 * w),
        "THEMUO": (1.5, 0.4),
        "FETAO": (1.0, 0.4),
        "CSO": (0.1, 0.5),
        "CSL": (0.0, 0.5 * l**1.5),
        "CSLEXP": (1.5, 0.5),
        "CSW": (0.0, 0.5 * w),
        "CSLW": (0.0, 0.5 * l * w),
        "THECSO": (2.0, 0.4),
        "XCORO": (0.02, 0.1),
        "XCORL": (0.0, 2 * l),
        "XCORW": (0.0, w),
        "XCORLW": (0.0, l * w),
        "RSW1": ((80.0 if electrons else 200.0) * volts, 0.8),
        "RSW2": (0.0, 0.4 * w),
        "RSBO": (0.0, 0.2),
        "RSGO": (0.0, 0.5),
        "THESATO": (0.0, 0.05),
        "THESATL": (mobility / (velocity * _MICRON), 1.0),
        "THESATLEXP": (1.0, 0.2),
        "THESATW": (0.0, 0.3 * w),
        "THESATLW": (0.0, 0.3 * l * w),
        "THESATBO": (0.0, 0.2),
        "THESATGO": (0.0, 0.5),
        "AXO": (12.0, 0.5),
        "AXL": (2 * l, 1.0),
        "ALPL": (0.03 * l, 1.5),
        "ALPLEXP": (0.9, 0.3),
        "ALPW": (0.0, 0.4 * w),
        "ALP1L1": (0.003, 1.5),
        "ALP1LEXP": (0.5, 0.3),
        "ALP1L2": (0.0, 2 * l**1.5),
        "ALP1W": (0.0, 0.4 * w),
        "ALP2L1": (0.01, 2.0),
        "ALP2LEXP": (0.5, 0.3),
        "ALP2L2": (0.0, 2 * l**1.5),
        "ALP2W": (0.0, 0.4 * w),
        "VPO": (0.1 * volts, 1.2),
    }


def usual_elsewhere(points: Points, card: Values) -> dict[str, tuple[float, float]]:
    """Return the same for temperature, leakage, charges and junctions. A card has these only once a step fits them."""
    l, w = _least_sizes(points, card["TOXO"])
    known = {
        "STVFBO": (5e-4, 5e-4),
        "STVFBL": (0.0, 3e-4 * l),
        "STVFBW": (0.0, 2e-4 * w),
        "STVFBLW": (0.0, 2e-4 * l * w),
        "STBETO": (1.5, 0.7),
        "STBETL": (0.0, l),
        "STBETW": (0.0, 0.4 * w),
        "STBETLW": (0.0, 0.4 * l * w),
        "STTHESATL": (0.0, l),
        **dict.fromkeys(("STCTO", "STTHEMUO", "STTHESATO"), (1.0, 1.5)),
        **dict.fromkeys(("STMUEO", "STCSO", "STTHECSO", "STXCORO", "STRSO"), (0.0, 1.5)),
        "GCOO": (0.0, 1.5),
        "GC2O": (0.375, 0.5),
        "GC3O": (0.063, 0.5),
        "STIGO": (1.0, 2.0),
        "A1L": (0.0, 3 * l),
        "A1W": (0.0, 0.5 * w),
        "A2O": (20.0, 0.7),
        "A3O": (1.0, 0.3),
        "A3L": (0.0, 0.4 * l),
        "A3W": (0.0, 0.2 * w),
        "A4O": (0.05, 0.2),
        "A4L": (0.0, 2 * l),
        "STA2O": (0.0, 0.5),
        "BGIDLO": (30.0, 0.7),
        "CGIDLO": (0.1, 0.3),
        "STBGIDLO": (0.0, 1e-3),
        "TOXO": (oxide(points), 0.03 if "tox" in points.facts else 0.3),
        "NPO": (2e26, 1.0),
        "LOV": (0.1 * l * _MICRON, 1.0),
        "NOVO": (5e25, 1.0),
        "CFRW": (5e-17, 1e-16),
        "CGBOVL": (0.0, 2e-16),
        "DLQ": (0.0, 0.2 * l * _MICRON),
        "DELVTACO": (0.0, 0.05),
        "DELVTACL": (0.0, 0.1 * l),
        "FACNEFFACO": (1.0, 0.3),
        "FACNEFFACL": (0.0, 0.3 * l),
    }
    for part in JUNCTION_PARTS:
        known |= {f"VBIR{part}": (0.8, 0.2), f"P{part}": (0.35, 0.2)}
        known |= {f"PHIG{part}": (1.16, 0.05), f"MEFFTAT{part}": (0.25, 1.0)}
    return known


def _count(values: Array, ratio: float = 1.5) -> int:
    """Count the values that differ by this ratio or more."""
    count, last = 0, 0.0
    for value in np.unique(values).tolist():
        if value >= ratio * last:
            count, last = count + 1, value
    return count


def unseen(points: Points) -> list[str]:
    """Return the scaling terms for which the measured sizes are too few."""
    dc = fitted(points)
    hot = dc.select(dc.regions["off-nominal"])
    lengths, widths = _count(dc["l"]), _count(dc["w"])
    names = [name for least, each in _NEED_LENGTHS.items() if lengths < least for name in each]
    names += [name for least, each in _NEED_WIDTHS.items() if widths < least for name in each]
    names += ["STVFBL", "STBETL", "STTHESATL", "STVFBLW", "STBETLW"] * (_count(hot["l"]) < 2)
    names += ["STVFBW", "STBETW", "STVFBLW", "STBETLW"] * (_count(hot["w"]) < 2)
    names += ["STIGO", "STA2O", "STBGIDLO"] * (not len(hot))
    return list(dict.fromkeys(names))
