"""From other people's conventions to ours: voltages to ground, and complex numbers as real and imaginary part."""

import re

import numpy as np

from workbench.data import Array, Dataset
from workbench.formats.text import FormatError

_BETWEEN = re.compile(r"v(gs|ds|bs|es|sg|sd|sb|gb|db|be|ce|cb|eb|ec|bc)")
_POLAR = re.compile(r"([syz]\d\d)_(mag|db)")


def to_ground(data: Dataset) -> Dataset:
    """Add the voltages to ground that follow from those between terminals, such as `vgs`.

    The source or the emitter is taken to be at 0 V, unless the data say otherwise.
    """
    columns, names = dict(data.columns), {}
    pairs = [name for name in columns if _BETWEEN.fullmatch(name) and columns[name].ndim == 1]
    grounded: set[str] = set()
    while pairs:
        known = grounded | {name[1] for name in columns if re.fullmatch("v[dgsbec]", name)}
        if (pair := next((name for name in pairs if known & set(name[1:])), None)) is None:
            grounded.add(next((terminal for name in pairs for terminal in name[1:] if terminal in "se"), pairs[0][2]))
            continue
        pairs.remove(pair)
        if known >= set(pair[1:]):
            continue
        new, base, sign = (pair[1], pair[2], 1) if pair[2] in known else (pair[2], pair[1], -1)
        with np.errstate(all="ignore"):
            columns[f"v{new}"] = np.round(columns.get(f"v{base}", 0.0) + sign * columns[pair], 12)
        if base in grounded:
            columns[f"v{new}"], names[pair] = sign * columns.pop(pair) + 0.0, f"v{new}"
    if "vg" in columns and "vb" not in columns and "ib" not in columns:
        for old, new in (("vsub", "vb"), ("isub", "ib")):
            if old in columns:
                columns[new], names[old] = columns.pop(old), new
    order = [*(names.get(name, name) for name in data.columns), *columns]
    sweeps = [names.get(name, name) for name in data.sweeps]
    return data.replace(columns={name: columns[name] for name in order}, sweeps=sweeps)


def from_polar(columns: dict[str, Array]) -> dict[str, Array]:
    """`s11_mag` or `s11_db`, with `s11_deg`, `s11_rad` or `s11_phase`, becomes `s11_re` and `s11_im`."""
    result = dict(columns)
    in_degrees = any((np.abs(values) > 6.3).any() for name, values in columns.items() if name.endswith("_phase"))
    for name, size in columns.items():
        if not (match := _POLAR.fullmatch(name)) or f"{match[1]}_re" in result:
            continue
        stem = match[1]
        if not (kind := next((kind for kind in ("deg", "rad", "phase") if f"{stem}_{kind}" in result), None)):
            continue
        if kind == "phase" and not in_degrees:
            raise FormatError(f"the phase of {stem} could be in degrees or radians. Add (deg) or (rad) to its name.")
        angle = result.pop(f"{stem}_{kind}") * (1 if kind == "rad" else np.pi / 180)
        del result[name]
        with np.errstate(all="ignore"):
            size = 10 ** (size / 20) if match[2] == "db" else size
            result |= {f"{stem}_re": size * np.cos(angle), f"{stem}_im": size * np.sin(angle)}
    return result
