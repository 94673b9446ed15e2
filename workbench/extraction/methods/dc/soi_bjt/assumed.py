"""The two facts that a file may leave out: the data show TYPE, and TEMP changes NDIODE alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data.dataset import Dataset
from workbench.data.words import listed
from workbench.extraction.core.result import Notice

_ROOM = 27.0


def complete(datasets: Sequence[Dataset]) -> tuple[list[Dataset], list[Notice]]:
    """The datasets with TEMP and TYPE filled in, and a warning for what was not stated."""
    temp = next((d.meta["TEMP"] for d in datasets if d.meta.get("TEMP") is not None), _ROOM)
    filled, notices = [], []
    for data in datasets:
        stated = {key: value for key, value in data.meta.items() if value is not None}
        filled.append(data.replace(meta={"TEMP": temp, "TYPE": _polarity(data)} | stated))
    if names := [d.name or "the measurement" for d in datasets if d.meta.get("TEMP") is None]:
        text = (
            f"No TEMP is stated for {listed(names)}, so {temp} °C is assumed. The data fix only NDIODE × T: "
            "NDIODE and the card's TNOM are wrong if the temperature was another."
        )
        notices.append(Notice("assumed-temp", text))
    if types := [f.meta["TYPE"] for d, f in zip(datasets, filled, strict=True) if d.meta.get("TYPE") is None]:
        notices.append(
            Notice("assumed-type", f"No TYPE is stated. The sign of the body bias says {listed(types)}.", "note")
        )
    return filled, notices


def _polarity(data: Dataset) -> str:
    """Most of the drain current flows while the body-source junction is forward biased."""
    vbs = (data.voltage("vb") - data.voltage("vs")).real
    return "p" if np.nansum((np.sign(vbs) * np.abs(data["id"]))[data.good]) < 0 else "n"
