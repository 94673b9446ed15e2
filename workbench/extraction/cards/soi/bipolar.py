"""The curves with the channel off, and the values that the method soi-bjt finds in them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Dataset, UserError
from workbench.extraction.cards.mos.sweeps import (
    LEAST_CURRENT,
    Sheet,
    Size,
    Unusable,
    from_source,
    size_of,
    temperature,
)
from workbench.extraction.cards.strategy.model import Judged, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.dc.soi_bjt import METHOD, readings
from workbench.extraction.methods.dc.soi_bjt.parameters import SoiBjtSettings
from workbench.models.builtin.bsimsoi import MODEL

COLUMNS = ("ic", "ibase", "ij", "floor-ic", "floor-ibase", "floor-ij", "ic-vce")
"""The bipolar transistor's drain and body current, the junctions' current, their noise, and 1 on an IC/VCE curve."""
_OWN_CARD = ("start-card", "start-adds", "start-sizes")  # notices about a card that the user did not give
_GATE_OFF = -0.5  # V, for a diode that has none


def one_finger(data: Dataset, polarity: int, tsi: float, tnom: float) -> Dataset:
    """Return the data of one of the fingers in parallel, with all the facts that soi-bjt needs."""
    if (size := size_of(data)) is None:
        raise Unusable("W and L are not stated")
    kind = "n" if polarity > 0 else "p"
    side = np.sign(np.nansum(from_source(data, "d").round(3))) or polarity
    if (data.meta.get("TYPE") or kind) != kind or side != polarity:
        raise Unusable("the device is of the other type")
    temp = tnom if data.meta.get("TEMP") is None else temperature(data)
    shares = {name: data[name] / size.m for name in ("id", "ib") if name in data}
    return data.with_columns(shares).with_meta({"W": size.w, "L": size.l, "TSI": tsi, "TYPE": kind, "TEMP": temp})


def bipolar_sheets(datasets: Sequence[Dataset], sizes: Sequence[Size]) -> list[Sheet]:
    """Return the readings that soi-bjt fits, for the first datasets, which have these sizes."""
    chosen, sheets = readings.select(datasets, SoiBjtSettings()), []
    p = chosen.points
    body = chosen.body & p.body.clear
    for number, size in enumerate(sizes):
        if not (rows := np.flatnonzero((p.source == number) & (chosen.active | body))).size:
            continue
        columns = {
            **{"vgs": p.vgs, "vds": p.vds, "vbs": p.vbs, "ic-vce": p.output},
            **{"ic": np.where(chosen.active, size.m * p.drain.value, np.nan), "floor-ic": size.m * p.drain.knee},
            **{"ibase": np.where(body, size.m * p.body.value, np.nan), "floor-ibase": size.m * p.body.knee},
        }
        columns = {name: values[rows] for name, values in columns.items()}
        columns["curve"] = np.unique(p.curve[rows], return_inverse=True)[1]
        sheets.append(Sheet(p.names[number], str(size), size, float(p.temp[rows[0]]), columns))
    return sheets


def junction_sheet(data: Dataset, polarity: int, tsi: float, like: Size) -> Sheet:
    """Return the body's current into both junctions, or that of one diode. A diode's AREA is its width times TSI."""
    if "v" in data:
        size = size_of(data)
        width = size.w * size.m if size else (data.meta.get("W") or (data.meta.get("AREA") or 0.0) / tsi)
        if not width:
            raise Unusable("the junction's W or AREA is not stated")
        good = data.good & np.isfinite(data["v"] + data["i"])
        forward = np.sign(data["v"][good][np.argmax(np.abs(data["i"][good]))]) if good.any() else 1.0
        vbs, current, vgs = forward * data["v"], forward * data["i"], np.full(len(data), _GATE_OFF)
        size, device = Size(like.w, like.l, width / like.w / 2), f"Junction {1e6 * width:.6g} µm wide"
    else:
        if (size := size_of(data)) is None:
            raise Unusable("W and L are not stated")
        if data.meta.get("TYPE") == ("p" if polarity > 0 else "n"):
            raise Unusable("the device is of the other type")
        vbs, vgs, current = polarity * from_source(data, "b"), polarity * from_source(data, "g"), polarity * data["ib"]
        good, device = data.good & np.isfinite(vbs + vgs + current), str(size)
    if not good.any():
        raise Unusable("every point is flagged or missing")
    rows = np.flatnonzero(good)[np.lexsort((vbs[good], vgs[good].round(3)))]
    vbs, vgs, current = vbs[rows], vgs[rows], current[rows]
    # What flows against the voltage is the bench's noise or offset.
    against = np.abs(current[current * vbs <= 0])
    floor = max(LEAST_CURRENT, float(np.median(against)) if len(against) else 0.0)
    columns = {"vgs": vgs, "vds": np.zeros(len(rows)), "vbs": vbs, "ij": current, "floor-ij": np.full(len(rows), floor)}
    columns["curve"] = np.unique(vgs.round(3), return_inverse=True)[1]
    return Sheet(data.name, device, size, temperature(data), columns)


def _passed_on(notice: Notice) -> Notice:
    """Leave out the sentences that point to soi-bjt's own settings and plots, which a whole card does not have."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", notice.message)
    kept = [sentence for sentence in rest if "“" not in sentence and "the plots" not in sentence]
    return replace(notice, message=" ".join(["Bipolar part:", first, *kept]))


def extracted(points: Points, values: Values) -> Values:
    """Run soi-bjt with the card so far as its start card, so that it works with that card's sizes and TNOM."""
    card = MODEL.card({"TNOM": points.facts["tnom"], **values}, points.polarity)
    hold = {name: value for name, value in points.facts.get("held", {}).items() if METHOD.parameter(name)}
    hold["LBJT0"] = values.get("LBJT0", next(spec.default for spec in METHOD.parameters if spec.held))
    try:
        result = METHOD.run(Request(points.facts["bipolar"], SoiBjtSettings(start=card), hold))
    except UserError as error:
        return Judged({}, {}, [Notice("bipolar-failed", f"The bipolar part keeps its first values. {error}")])
    found = MODEL.read(result.card or card)
    names = [name for name in found if METHOD.parameter(name)]
    judged = {name: p for name, p in result.parameters.items() if name in names and name not in (*hold, "RSH")}
    notices = [_passed_on(notice) for notice in result.warnings if notice.code not in _OWN_CARD]
    return Judged({name: found[name] for name in names}, judged, notices)
