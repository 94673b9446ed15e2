"""One file's drain currents as curves: counted from the source, mirrored to an n device, and sorted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.quantity import parse_quantity
from workbench.data.words import first_few
from workbench.extraction.core.curves import ROOM_TEMPERATURE, SAME_VOLTAGE, levels
from workbench.extraction.core.result import Notice

_RUN = 5  # points in a row that show what was swept


class Unusable(Exception):
    """Why a file is left out, worded to follow "Left out, because"."""


@dataclass(frozen=True, order=True)
class Size:
    """`w` is the width of one finger, and `m` counts the fingers of all the devices in parallel."""

    w: float
    l: float
    m: float = 1.0

    def __str__(self) -> str:
        return f"{self.w * 1e6:.4g}/{self.l * 1e6:.4g} µm" + (f" × {self.m:g}" if self.m != 1 else "")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The usable points of one file. `curve` counts from 0, and a C-V file's `size` may be None."""

    name: str
    device: str
    size: Size | None
    temp: float
    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def with_columns(self, **columns: Array) -> Sheet:
        return replace(self, columns=self.columns | columns)

    def curves(self) -> list[Array]:
        return np.split(np.arange(len(self["curve"])), np.flatnonzero(np.diff(self["curve"])) + 1)


def has_real(data: Dataset, *names: str) -> bool:
    return all(name in data and data[name].ndim == 1 and np.isrealobj(data[name]) for name in names)


def is_transistor(data: Dataset) -> bool:
    gate, drain = (any(has_real(data, name) for name in names) for names in (("vg", "vgs"), ("vd", "vds", "vs")))
    return has_real(data, "id") and gate and drain and "freq" not in data


def from_source(data: Dataset, terminal: str) -> Array:
    return data[f"v{terminal}s"] if f"v{terminal}s" in data else data.voltage(f"v{terminal}") - data.voltage("vs")


def temperature(data: Dataset) -> float:
    return ROOM_TEMPERATURE if data.meta.get("TEMP") is None else float(data.meta["TEMP"])


def size_of(data: Dataset) -> Size | None:
    """Return the stated size, or None. W is the width of all NF fingers together, as in BSIM4."""
    width, length, fingers = _stated(data, "W"), _stated(data, "L"), _stated(data, "NF") or 1.0
    if not width or not length:
        return None
    return Size(*(float(f"{x:.6g}") for x in (width / fingers, length, (_stated(data, "M") or 1.0) * fingers)))


def _stated(data: Dataset, key: str) -> float | None:
    value = data.meta.get(key) or data.meta.get(f"MAIN.{key}")
    try:
        number = parse_quantity(value.strip(), "") if isinstance(value, str) else float(value or 0)
    except (UserError, TypeError):
        return None
    return number if 0 < number < np.inf else None


def drain_side(data: Dataset) -> int:
    """Return 1 if the drain is mostly above the source, -1 if below, and 0 if it never leaves it."""
    vds = from_source(data, "d")[data.good]
    above, below = (vds > SAME_VOLTAGE).sum(), (vds < -SAME_VOLTAGE).sum()
    if above and below and max(above, below) < 2 * min(above, below) and data.meta.get("TYPE"):
        return -1 if data.meta["TYPE"] == "p" else 1
    return 0 if not above + below else 1 if above >= below else -1


def polarity_of(datasets: Sequence[Dataset]) -> int:
    kinds: dict[str, list[str]] = {}
    for data in datasets:
        if side := drain_side(data):
            kinds.setdefault(data.meta.get("TYPE") or ("n" if side > 0 else "p"), []).append(data.name or "unnamed")
    if len(kinds) > 1:
        kind, names = min(kinds.items(), key=lambda item: len(item[1]))
        raise UserError(
            f"A card describes either n or p devices, and these are mixed. Of type {kind}: {first_few(names)}."
        )
    return -1 if "p" in kinds else 1


def read_sweeps(data: Dataset, name: str, polarity: int) -> tuple[Sheet, list[Notice]]:
    """Return a file's curves. The notices' messages are worded to be followed by the names of files."""
    size, side, notices = size_of(data), drain_side(data), []
    if size is None:
        raise Unusable("W and L are not stated")
    biases = [from_source(data, terminal) for terminal in "gdb"]
    good = data.good & np.isfinite(sum(biases) + data["id"])
    if not good.any():
        raise Unusable("every point is flagged or missing")
    if not side:
        raise Unusable("the drain never leaves the source's voltage")
    if side != polarity:
        if polarity > 0:
            raise Unusable("TYPE is n, but the drain is below the source")
        notices.append(Notice("signs-mirrored", "TYPE is p and the voltages are positive, so they are taken as sizes"))
    if has_real(data, "ve") and len(back := np.unique(data["ve"][good].round(3))) > 1:
        good &= data["ve"].round(3) == back[np.argmin(np.abs(back))]
        notices.append(Notice("back-gate", "Only the curves with the back gate nearest 0 V are used", "note"))
    good &= side * biases[1] > -SAME_VOLTAGE
    vgs, vds, vbs = (levels(side * values[good]) for values in biases)
    current = side * data["id"][good]
    if current[vgs >= np.median(vgs)].sum() < 0:
        current = -current
        notices.append(Notice("current-reversed", "The drain current flows against the voltage, and is reversed"))
    columns = _in_curves(vgs, np.maximum(vds, 0.0), vbs, current)
    return Sheet(name, str(size), size, temperature(data), columns), notices


def _in_curves(vgs: Array, vds: Array, vbs: Array, current: Array) -> dict[str, Array]:
    """Sort the points into curves.

    Runs in which one voltage moves one way are curves. The other points are sorted along the finer voltage.

    `sweep` is 1 on a transfer curve, 2 on an output curve, and 0 at a point that stands alone.
    """
    gate, drain, body = (np.sign(np.diff(v)) for v in (vgs, vds, vbs))
    move = np.where((body == 0) & (gate * drain == 0), gate + 2 * drain, 0)
    free = np.ones(len(vgs), dtype=bool)
    curves: list[tuple[int, Array]] = []
    edges = [0, *(np.flatnonzero(np.diff(move)) + 1).tolist(), len(move)]
    for a, b in sorted(pairwise(edges), key=lambda run: run[0] - run[1]):
        run = np.arange(a, b + 1)[free[a : b + 1]]
        if len(run) >= _RUN and move[a]:
            curves.append((int(abs(move[a])), run if move[a] > 0 else run[::-1]))
            free[run] = False
    curves.sort(key=lambda curve: curve[1][0])
    if len(rest := np.flatnonzero(free)):
        kind = 1 if len(np.unique(vgs[rest])) > len(np.unique(vds[rest])) else 2
        along, across = (vgs, vds) if kind == 1 else (vds, vgs)
        rest = rest[np.lexsort((along[rest], across[rest], -vbs[rest]))]
        for run in np.split(rest, np.flatnonzero((np.diff(across[rest]) != 0) | (np.diff(vbs[rest]) != 0)) + 1):
            # Repeats of a bias go to curves of their own, so that slopes can be taken.
            repeat = np.arange(len(run)) - np.searchsorted(along[run], along[run])
            curves += [(kind if (repeat == k).sum() > 1 else 0, run[repeat == k]) for k in range(repeat.max() + 1)]
    order, lengths = np.concatenate([run for _, run in curves]), [len(run) for _, run in curves]
    return {
        **{"vgs": vgs[order], "vds": vds[order], "vbs": vbs[order], "id": current[order]},
        "curve": np.repeat(np.arange(len(curves)), lengths),
        "sweep": np.repeat([kind for kind, _ in curves], lengths),
    }
