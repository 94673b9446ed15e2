"""Removing a transistor's series parasitics: R + jωL at the gate (port 1), the drain (port 2) and the source."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.quantity import format_quantity
from workbench.data.settings import Settings, setting
from workbench.rf.network import Z0, scattering, to_scattering, volts_and_amps, with_scattering
from workbench.rf.twoport import matrix, product

MARK = "SERIES_REMOVED"
UNITS = {"RG": "Ω", "RS": "Ω", "RD": "Ω", "LG": "H", "LS": "H", "LD": "H"}


def _element(name: str, what: str) -> Any:
    return setting(0.0, name, UNITS[name], ge=0, help=f"{what}. Zero leaves it in the data.")


class Elements(Settings):
    """The values of the series parasitics, as a form or as settings."""

    RG: float = _element("RG", "Gate resistance")
    RS: float = _element("RS", "Source resistance")
    RD: float = _element("RD", "Drain resistance")
    LG: float = _element("LG", "Gate inductance")
    LS: float = _element("LS", "Source inductance")
    LD: float = _element("LD", "Drain inductance")


def remove_series(data: Dataset, values: Mapping[str, float]) -> Dataset:
    """Return a copy whose `s` is that inside these elements, at 50 Ω. An element that is not named stays in.

    A file's own de-embedded column is taken where its `s` has not been de-embedded here.
    """
    if done := data.meta.get(MARK):
        raise UserError(f"The series parasitics of {data.name or 'the measurement'} are already removed ({done}).")
    v = Elements.parse(values).dump()
    if not any(v.values()):
        raise UserError("There are no series parasitics to remove: all six values are zero.")
    if "s_deemb" in data and not data.meta.get("DEEMBEDDED"):
        columns = {name: column for name, column in data.columns.items() if name != "s_deemb"}
        data = data.replace(columns=columns | {"s": data["s_deemb"]}).with_meta({"DEEMBEDDED": "in the file"})
    gate, source, drain = (v[f"R{end}"] + 2j * np.pi * data["freq"] * v[f"L{end}"] for end in "GSD")
    volts, amps = volts_and_amps(scattering(data), np.full(2, Z0))  # Z itself does not exist for an ideal gate
    inner = to_scattering(volts - product(matrix(gate + source, source, source, drain + source), amps), amps)
    removed = ", ".join(f"{name} {format_quantity(v[name], unit, 4)}" for name, unit in UNITS.items() if v[name])
    return with_scattering(data, inner).with_meta({MARK: removed}).flag_missing(["s"])
