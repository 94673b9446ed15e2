"""Chooses the sizes that are kept from a fit, so that they can test what its card predicts."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

from workbench.data.errors import SettingError
from workbench.data.words import first_few
from workbench.extraction.cards.mos.sweeps import Size

_NUMBER = r"(\d+\.?\d*|\.\d+)\s*(?:[uµμ]m?)?"
_SIZE = re.compile(rf"{_NUMBER}\s*/\s*{_NUMBER}")


def corners(sizes: Collection[Size]) -> set[tuple[float, float]]:
    """Return the W and L of the sizes that lie nearest to the four corners of their range."""
    shapes = sorted({(size.w, size.l) for size in sizes})
    ends = [(w, l) for w in (shapes[0][0], shapes[-1][0]) for l in (f(s.l for s in sizes) for f in (min, max))]
    return {min(shapes, key=lambda s: math.hypot(math.log(s[0] / w), math.log(s[1] / l))) for w, l in ends}


def sizes_left_out(text: str, nominal: Collection[Size], sizes: Collection[Size]) -> set[Size]:
    """Return those of `sizes` that the setting `leave_out` names. `nominal` were measured at the main temperature."""
    if not (text := text.strip().lower()):
        return set()
    if text in ("between", "half"):
        shapes = sorted({(size.w, size.l) for size in sizes} - corners(nominal))[:: 2 if text == "half" else 1]
        if not shapes:
            raise SettingError("leave_out", "all the measured sizes are corners, so none lies between them.")
        return {size for size in sizes if (size.w, size.l) in shapes}
    if rest := _SIZE.sub("", text).strip(",; "):
        raise SettingError("leave_out", f"“{rest}” is no size. Give W/L in µm, such as 10/0.5, or between, or half.")
    found: set[Size] = set()
    for w, l in _SIZE.findall(text):
        near = {s for s in sizes if all(math.isclose(1e6 * a, float(b), rel_tol=1e-3) for a, b in ((s.w, w), (s.l, l)))}
        if not near:
            known = first_few([str(size) for size in sorted(sizes)], 12)
            raise SettingError("leave_out", f"no transistor of {w}/{l} µm was measured. There are {known}.")
        found |= near
    if found.issuperset(nominal):
        raise SettingError("leave_out", "that leaves no transistor to fit.")
    return found
