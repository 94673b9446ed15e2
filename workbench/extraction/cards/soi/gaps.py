"""What an SOI transistor's data lack: the parameters that they cannot show, and what to measure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Cause, Notice
from workbench.models.builtin import bsimsoi_bipolar

_OF_LENGTH = (
    "LINT LPE0 LPEB DVT0 DVT1 DVT2 DSUB DROUT PDIBLC1 CDSC PRWG PRWB KT1L LII ESATII "
    "LVTH0 LK1 LK2 LU0 LUA LUB LUC LVOFF LNFACTOR LETA0 LVSAT LA0 LAGS LKETA LPCLM LPDIBLC2 PVTH0 PU0"
)
_OF_WIDTH = "K3 K3B W0 WINT DWG WVTH0 WK2 WU0 WUA WVOFF WVSAT WRDSW PVTH0 PU0"
_OF_BODY = "K2 UC ETAB DVT2 PRWB PDIBLCB K3B LPEB LK2 LUC WK2 KT2 UC1"
_OF_ANY_BODY = "K1 KETA KETAS LK1 LKETA"
"""A floating body shows these too, by the height of its kink."""


def with_gaps(points: Points) -> Points:
    """Return the points with the fact "unseen", and with a note for each part of the card that lacks its curves."""
    fitted = points.select(points.regions["dc"] & ~points.left_out)
    has = {name: bool(inside.any()) for name, inside in points.regions.items()}
    charged = (points.regions["floating"] & ~points.regions["uncharged"]).any()
    body = np.ptp(fitted["vbs"]) > 0.05
    lacking = (
        (_OF_LENGTH, not np.ptp(fitted["l"])),
        (_OF_WIDTH, not np.ptp(fitted["w"])),
        (_OF_BODY, not body),
        (_OF_ANY_BODY, not (body or charged)),
        ("RTH0", not has["heated"]),
        # Once soi-bjt has found these, no other step may change them.
        (" ".join(spec.name for spec in bsimsoi_bipolar.PARAMETERS), has["bipolar"]),
    )
    unseen = (*points.facts.get("unseen", ()), *(name for names, lacks in lacking if lacks for name in names.split()))
    # Ionisation that a measured body current does not show is bounded by it.
    ionisation = has["ionisation"] or charged or np.isfinite(points["ib"][points.regions["saturation"]]).any()
    advice = (
        (body, "the body effect", "Id-Vg at three body voltages"),
        (ionisation, "impact ionisation, and so the kink", "Id-Vd with the body current, or with a floating body"),
        (has["off-nominal"], "temperature, and to tell self-heating from it", "Id-Vg and Id-Vd at another temperature"),
        (has["bipolar"], "the bipolar transistor", "INT_BJT and IC/VCE at three lengths"),
        (has["gate-cv"], "the gate's capacitance", "the C-V of a long and of a short gate, both very wide"),
        (has["junction-cv"], "the junctions' capacitance", "the C-V from body to drain of a very wide device"),
    )
    notices = points.notices
    if wanted := [f"for {part}, {curves}" for present, part, curves in advice if not present]:
        text = f"Parts of the card rest on typical values, or on the start card's. Measure: {'; '.join(wanted)}."
        notices = (*notices, Notice("parts-not-measured", text, "note", Cause.CANNOT_TELL))
    return replace(points, facts={**points.facts, "unseen": unseen, "ionising": has["ionisation"]}, notices=notices)
