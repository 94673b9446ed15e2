"""Raw data: blocks that are written once, as little-endian arrays with a JSON header and a checksum."""

from __future__ import annotations

import hashlib
import json
import math
from typing import Any

import numpy as np

from workbench.data.dataset import Dataset
from workbench.document.cache import Cache
from workbench.document.database import Database, damaged, to_json
from workbench.document.tree import Row, Tree

_CACHED_BYTES = 64 * 2**20
_CACHED_MEASUREMENTS = 250


def _encode(block: Dataset) -> tuple[str, bytes]:
    arrays = [block.curve, block.flags, *block.columns.values()]
    arrays = [array.astype(array.dtype.newbyteorder("<"), copy=False) for array in arrays]
    header = {
        "columns": list(block.columns),
        "arrays": [[array.dtype.str, array.shape] for array in arrays],
        "units": block.units,
        "sweeps": block.sweeps,
        "meta": block.meta,
    }
    return to_json(header), b"".join(array.tobytes() for array in arrays)


def _decode(text: str, content: bytes) -> Dataset:
    header, arrays, offset = json.loads(text), [], 0
    for dtype, shape in header["arrays"]:
        arrays.append(np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape).copy())
        offset += arrays[-1].nbytes
    curve, flags, *values = arrays
    columns = dict(zip(header["columns"], values, strict=True))
    return Dataset(
        columns, units=header["units"], sweeps=header["sweeps"], curve=curve, flags=flags, meta=header["meta"]
    )


def _checksum(text: str, content: bytes) -> str:
    return hashlib.sha256(text.encode() + content).hexdigest()


def _layout(block: Dataset) -> dict[str, Any]:
    return {name: values.shape[1:] for name, values in block.columns.items()}


def size_of(data: Dataset) -> int:
    """Roughly, the bytes of memory that `data` takes."""
    return 4096 + 6 * len(data) + sum(values.nbytes for values in data.columns.values())


class RawData:
    def __init__(self, database: Database, tree: Tree) -> None:
        self._database = database
        self._tree = tree
        # Keyed by the fingerprint of the blocks, so an entry can never be out of date.
        self._pieces: Cache[tuple[Dataset, ...]] = Cache(_CACHED_BYTES)

    def append(self, row: Row, block: Dataset) -> Row:
        earlier = self._load(row)
        if earlier and _layout(earlier[0]) != _layout(block):
            raise ValueError("Blocks of one measurement must have the same columns")
        text, content = _encode(block)
        checksum = _checksum(text, content)
        self._database.run("INSERT INTO block VALUES (?, ?, ?, ?, ?)", row.id, row.blocks, text, content, checksum)
        fingerprint = _checksum(row.fingerprint, checksum.encode())
        self._keep(fingerprint, (*earlier, _decode(text, content)))
        return self._tree.change(row, blocks=row.blocks + 1, fingerprint=fingerprint)

    def count(self, row: Row) -> int:
        """Return the number of points, without joining the blocks."""
        return sum(map(len, self._load(row)))

    def release(self, outdated: Row) -> None:
        """Free the memory of a measurement's earlier state."""
        self._pieces.drop(outdated.fingerprint)

    def read(self, row: Row) -> Dataset:
        """The blocks joined; a Dataset without columns while there are none."""
        pieces = self._load(row)
        if len(pieces) > 1:
            pieces = self._keep(row.fingerprint, (Dataset.concatenate(pieces),))
        if row.id in self._tree.running and self._tree[row.id].blocks > row.blocks:
            self.release(row)  # a block has come meanwhile, and nobody will ask for this state again
        return pieces[0] if pieces else Dataset({})

    def meta(self, row: Row) -> dict[str, Any]:
        """The metadata alone. The points are not read, so the checksum is not checked."""
        found = self._database.run("SELECT header FROM block WHERE node = ? AND number = 0", row.id)
        try:
            return dict(json.loads(found[0][0])["meta"]) if found else {}
        except (ValueError, KeyError, TypeError):
            raise damaged(self._database.path, f"the description of “{row.name}” cannot be read") from None

    def _keep(self, fingerprint: str, pieces: tuple[Dataset, ...]) -> tuple[Dataset, ...]:
        weight = max(sum(map(size_of, pieces)), _CACHED_BYTES // _CACHED_MEASUREMENTS)
        return self._pieces.put(fingerprint, pieces, weight)

    def _load(self, row: Row) -> tuple[Dataset, ...]:
        if not row.blocks:
            return ()
        if pieces := self._pieces.get(row.fingerprint):
            return pieces
        sql = "SELECT header, arrays, sha256 FROM block WHERE node = ? AND number < ? ORDER BY number"
        found = self._database.run(sql, row.id, row.blocks)
        intact = [(t, c) for t, c, s in found if isinstance(t, str) and isinstance(c, bytes) and _checksum(t, c) == s]
        if len(intact) != row.blocks:
            raise damaged(self._database.path, f"the data of “{row.name}” do not match their checksum")
        return self._keep(row.fingerprint, tuple(_decode(text, content) for text, content in intact))
