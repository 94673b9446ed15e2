"""The user's device as it is before it meets the data, and which of its instance parameters the data supply."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.data.quantity import parse_quantity
from workbench.data.words import listed
from workbench.extraction.core.result import Notice
from workbench.models.engines.wired import Size
from workbench.models.model import Model

_SPELLINGS = {"w": ("w", "width", "wg", "wr"), "l": ("l", "length", "lg", "lr")}
_JUNCTION = {"ad": "ad", "as": "ad", "pd": "pd", "ps": "pd"}


@dataclass(frozen=True)
class Subject:
    """`model` has the device's own terminals, and is named for the method.

    - `sizes` are the instance parameters that each point supplies. They are not among the model's parameters.
    - `instance` names the parameters that describe the one instance that was measured, and not the model.
    - `given` are those of them that must stand on the instance's line.
    - `readable` are the parameters that a measurement's file may state.
    - `polarity` is 1 or -1 if the device is known to be an n or a p device.
    - `optional` are the terminals that an instance may leave out.
    - `fingers` is the instance parameter that splits the whole width into fingers, if there is one.
    - `lacking` are the parameters that a recipe knows, and this release of the model does not.
    """

    model: Model
    title: str
    sizes: Mapping[str, Size] = field(default_factory=dict)
    instance: tuple[str, ...] = ()
    given: tuple[str, ...] = ()
    readable: tuple[str, ...] = ()
    polarity: int = 0
    notices: tuple[Notice, ...] = ()
    optional: tuple[str, ...] = ()
    fingers: str = ""
    lacking: frozenset[str] = frozenset()

    @property
    def sized(self) -> bool:
        return {"w", "l"} <= {size.source for size in self.sizes.values()}


def match_sizes(names: Collection[str], given: str, unit: float = 1.0) -> dict[str, Size]:
    """Return the instance parameters, of `names`, that take the data's sizes. They count lengths in `unit` metres."""
    known, found = {name.lower() for name in names}, {}
    if given.strip().lower() == "none":
        return {}
    for part in filter(None, re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", given.lower()))):
        name, _, source = part.partition("=")
        if name not in known or source not in _SPELLINGS:
            has = f"Its instance parameters are {listed(sorted(known))}" if known else "It has no instance parameters"
            raise SettingError("sizes", f"“{part}” does not give W or L to the device, as wg=W would. {has}.")
        found[name] = Size(source, 1 / unit)
    if not found:
        usual = {next((name for name in each if name in known), ""): source for source, each in _SPELLINGS.items()}
        found = {} if "" in usual else {name: Size(source, 1 / unit) for name, source in usual.items()}
    if found and {"ad", "pd"} <= known:
        junction = {name: source for name, source in _JUNCTION.items() if name in known}
        found |= {name: Size(source, unit ** (-2 if source == "ad" else -1)) for name, source in junction.items()}
    return found


def whole_sizes(datasets: Sequence[Dataset]) -> list[dict[str, float]]:
    """Return the W, L, M and NF of each measured device. W is that of all its fingers together."""
    found = (
        (_stated(data, "W"), _stated(data, "L"), _stated(data, "M") or 1.0, _stated(data, "NF") or 1.0)
        for data in datasets
    )
    return [{"w": w, "l": l, "m": m, "nf": nf} for w, l, m, nf in dict.fromkeys(found) if w and l]


def states_fingers(datasets: Sequence[Dataset]) -> bool:
    return any({"NF", "MAIN.NF"} & {*data.meta} for data in datasets)


def stated_by(datasets: Sequence[Dataset], names: Collection[str]) -> dict[str, float]:
    """Return the values that the files state for these names, as a fact or in a remark such as "Nx=8"."""
    found: dict[str, float] = {}
    for name in names:
        values = {value: data.name for data in datasets if (value := _stated(data, name)) is not None}
        if len(values) > 1:
            which = listed(f"{value:g} in {file or 'one file'}" for value, file in list(values.items())[:4])
            raise UserError(f"{name} is {which}. Fit one device at a time, or give {name} a value yourself.")
        if values:
            found[name] = next(iter(values))
    return found


def _stated(data: Dataset, name: str) -> float | None:
    value = data.meta.get(name, data.meta.get(f"MAIN.{name}"))
    if value is None and len(name) > 1:
        remarks = " ".join(each for each in data.meta.values() if isinstance(each, str))
        value = found[1] if (found := re.search(rf"(?i)\b{re.escape(name)}\s*=\s*(\d+)(?=[\s;,]|$)", remarks)) else None
    try:
        return parse_quantity(value, "") if isinstance(value, str) else None if value is None else float(value)
    except (UserError, TypeError):
        return None
