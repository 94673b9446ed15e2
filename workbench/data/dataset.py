"""The Dataset: what every routine and reader returns, and what every extraction takes."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.flags import Flag
from workbench.data.columns import unit_of
from workbench.data.errors import MissingMetadata, UserError

Array = NDArray[Any]
Mask = NDArray[np.bool_]


def _frozen(values: ArrayLike, dtype: type | None = None) -> Array:
    array = np.asarray(values)
    dtype = dtype or (np.complex128 if np.iscomplexobj(array) else np.float64)
    # A read-only view still changes with the array that it looks at.
    owner = array if array.base is None else array.base
    safe = isinstance(owner, np.ndarray) and owner.flags.owndata and not owner.flags.writeable
    if array.flags.writeable or not safe or array.dtype != dtype:
        array = np.array(array, dtype=dtype)
        array.flags.writeable = False
    return array


class Dataset:
    """Named, read-only arrays that share their first axis, the points, in the order in which they were measured.

    - A column is real or complex, in SI units. A matrix per point, such as `s`, is shaped (points, ports, ports).
    - `sweeps` names the columns that were swept, innermost first. `curve` numbers each point's pass of the
      innermost sweep; it never decreases, and curves may differ in length.
    - `flags` holds a `Flag` mask per point. Extractions leave out every flagged point.
    - `meta` holds JSON values under upper-case keys: W, L and TSI in metres, TEMP in °C, TYPE "n" or "p",
      VIRTUAL true for data from the virtual bench.

    >>> data = Dataset({"v": [0, 1, 0, 1], "freq": [1e3, 1e3, 1e6, 1e6]}, sweeps=("v", "freq"))
    >>> data.grid("v").shape
    (2, 2)
    """

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        *,
        units: Mapping[str, str] | None = None,
        sweeps: Sequence[str] = (),
        curve: ArrayLike | None = None,
        flags: ArrayLike | None = None,
        meta: Mapping[str, Any] | None = None,
        name: str = "",
    ) -> None:
        """Units default to those of the standard names; curves to wherever an outer sweep changes value."""
        self.columns: Mapping[str, Array] = MappingProxyType({k: _frozen(v) for k, v in columns.items()})
        lengths = {len(v) for v in self.columns.values()}
        if len(lengths) > 1:
            raise ValueError(f"Columns differ in length: { {k: len(v) for k, v in self.columns.items()} }")
        size = lengths.pop() if lengths else 0
        if unknown := [s for s in sweeps if s not in self.columns]:
            raise ValueError(f"Sweeps without a column: {unknown}")
        self.units: Mapping[str, str] = MappingProxyType({k: (units or {}).get(k, unit_of(k)) for k in self.columns})
        self.sweeps = tuple(sweeps)
        self.flags = _frozen(np.zeros(size) if flags is None else flags, np.uint16)
        self.curve = _frozen(self._curves_from_sweeps(size) if curve is None else curve, np.int32)
        if self.flags.shape != (size,) or self.curve.shape != (size,):
            raise ValueError("`flags` and `curve` need one entry per point")
        self.meta: Mapping[str, Any] = MappingProxyType(dict(meta or {}))
        self.name = name

    def _curves_from_sweeps(self, size: int) -> Array:
        starts = np.zeros(size, dtype=bool)
        for outer in self.sweeps[1:]:
            starts[1:] |= np.diff(self.columns[outer]) != 0
        return np.cumsum(starts)

    def __len__(self) -> int:
        return len(self.flags)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise UserError(f"{self.name or 'The measurement'} has no column {name}; it has {', '.join(self.columns)}.")
        return self.columns[name]

    def __repr__(self) -> str:
        return f"<Dataset {self.name!r}: {len(self)} points of {', '.join(self.columns)}>"

    def __eq__(self, other: object) -> bool:
        """Two datasets are equal if everything but their names is."""
        return (
            isinstance(other, Dataset)
            and (self.units, self.sweeps, self.meta) == (other.units, other.sweeps, other.meta)
            and np.array_equal(self.flags, other.flags)
            and np.array_equal(self.curve, other.curve)
            and all(np.array_equal(v, other[k], equal_nan=True) for k, v in self.columns.items())
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Lets a Dataset travel to a worker process."""
        return _from_parts, (self._parts(),)

    def _parts(self) -> dict[str, Any]:
        return {
            "columns": dict(self.columns),
            "units": dict(self.units),
            "sweeps": self.sweeps,
            "curve": self.curve,
            "flags": self.flags,
            "meta": dict(self.meta),
            "name": self.name,
        }

    @property
    def good(self) -> Mask:
        """The points that carry no flag."""
        return self.flags == 0

    @property
    def virtual(self) -> bool:
        return bool(self.meta.get("VIRTUAL"))

    def voltage(self, name: str) -> Array:
        """A terminal's voltage; a terminal with no column is at 0 V."""
        return self.columns[name] if name in self else np.zeros(len(self))

    def require(self, *keys: str) -> list[Any]:
        """Return these metadata, or raise a MissingMetadata that names all the absent ones."""
        if missing := [k for k in keys if self.meta.get(k) is None]:
            raise MissingMetadata(self.name, missing)
        return [self.meta[k] for k in keys]

    def curves(self) -> list[slice]:
        """The points of each curve."""
        edges = [0, *(np.flatnonzero(np.diff(self.curve)) + 1).tolist(), len(self)]
        return [slice(a, b) for a, b in itertools.pairwise(edges) if b > a]

    def grid(self, name: str) -> Array:
        """A column shaped (curves, points, ...), for curves of equal length."""
        curves = self.curves()
        if len({c.stop - c.start for c in curves}) != 1:
            raise UserError(f"The curves of {self.name or 'the measurement'} differ in length.")
        column = self[name]
        return column.reshape(len(curves), -1, *column.shape[1:])

    def replace(self, **changes: Any) -> Dataset:
        """A copy with some of the constructor's arguments changed."""
        if changes.keys() - {"meta", "name"}:
            return _from_parts(self._parts() | changes)
        copy = object.__new__(Dataset)  # the points need not be checked again
        vars(copy).update(vars(self) | changes, meta=MappingProxyType(dict(changes.get("meta", self.meta) or {})))
        return copy

    def renamed(self, names: Mapping[str, str]) -> Dataset:
        """A copy in which these columns have new names. They keep their units."""
        return self.replace(
            columns={names.get(k, k): values for k, values in self.columns.items()},
            units={names.get(k, k): unit for k, unit in self.units.items()},
            sweeps=[names.get(k, k) for k in self.sweeps],
        )

    def with_meta(self, meta: Mapping[str, Any]) -> Dataset:
        return self.replace(meta={**self.meta, **meta})

    def with_columns(self, columns: Mapping[str, ArrayLike], units: Mapping[str, str] | None = None) -> Dataset:
        return self.replace(columns={**self.columns, **columns}, units={**self.units, **(units or {})})

    def select(self, points: Array | slice) -> Dataset:
        columns = {k: v[points] for k, v in self.columns.items()}
        return self.replace(columns=columns, curve=self.curve[points], flags=self.flags[points])

    def flag_missing(self, names: Collection[str] | None = None) -> Dataset:
        """A copy in which every unflagged point that holds a NaN or an infinity is flagged as not measured.

        With `names`, only those columns count.
        """
        missing = np.zeros(len(self), dtype=bool)
        for values in (v for k, v in self.columns.items() if names is None or k in names):
            missing |= ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        return self.replace(flags=np.where(missing & self.good, int(Flag.NOT_MEASURED), self.flags))

    @staticmethod
    def concatenate(blocks: Sequence[Dataset]) -> Dataset:
        """Join the blocks of one measurement. They keep their curve numbers, and the first one's description."""
        first = blocks[0]
        if any(set(b.columns) != set(first.columns) for b in blocks):
            raise ValueError("Blocks of one measurement must have the same columns")
        return first.replace(
            columns={k: np.concatenate([b[k] for b in blocks]) for k in first.columns},
            curve=np.concatenate([b.curve for b in blocks]),
            flags=np.concatenate([b.flags for b in blocks]),
        )


class Block(NamedTuple):
    """Points that a run has added to a measurement. `start` is the number of points that it had before."""

    start: int
    data: Dataset


def _from_parts(parts: dict[str, Any]) -> Dataset:
    return Dataset(**parts)
