"""Writing Touchstone: one file per bias, with what the format has no place for kept in comments."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.columns import unit_of
from workbench.formats.names import standard_name
from workbench.formats.network import NOISE_KEYS, decoded, is_bias

MAX_FILES = 10_000
_INSTEAD = "Save it as .csv instead."


def files(data: Dataset, path: Path) -> dict[Path, str]:
    """`path` for one bias; for several, files beside it named like `fet_01_vg=0.5.s2p`, which must be new."""
    name = data.name or "The measurement"
    if not len(data) or "freq" not in data or "s" not in data or data["s"].ndim != 3:
        raise UserError(f"{name} holds no S-parameters against frequency, so it is no Touchstone file. {_INSTEAD}")
    extension, ports = path.suffix.lower(), data["s"].shape[1]
    if extension not in (".ts", f".s{ports}p"):
        raise UserError(f"Cannot write {path}: the data are those of a {ports}-port. Use .s{ports}p or .ts.")
    outer = [k for k in data.sweeps if k != "freq"]
    if not data.sweeps:
        outer = [k for k in data.columns if unit_of(k) == "V"]
    passes = data.curve if data.sweeps[:1] == ("freq",) else np.zeros(len(data))
    groups: dict[tuple[float, ...], list[int]] = {}
    for point, key in enumerate(zip(passes.tolist(), *(data[k].tolist() for k in outer), strict=True)):
        groups.setdefault(key, []).append(point)
    if len(groups) > MAX_FILES:
        raise UserError(f"{name} has {len(groups):,} biases, and Touchstone takes one file for each. {_INSTEAD}")
    varied = [k for k in outer if (data[k] != data[k][0]).any()]
    texts = {}
    for number, points in enumerate(groups.values(), 1):
        part = data.select(np.array(points)[np.argsort(data["freq"][points], kind="stable")])
        if not (np.isfinite(part["freq"]).all() and (np.diff(part["freq"]) > 0).all() and part["freq"][0] >= 0):
            raise UserError(f"{name} repeats or lacks a frequency at one bias; Touchstone allows neither. {_INSTEAD}")
        target = path
        if len(groups) > 1:
            label = re.sub(r"[^\w=.+-]", "_", "".join(f"_{k}={part[k][0]:g}" for k in varied))[:100]
            target = path.with_name(f"{path.stem}_{number:0{len(str(len(groups)))}}{label}{path.suffix}")
            if target.exists():
                raise UserError(
                    f"Cannot write {path}: each bias takes a file of its own, and {target.name} is already there. "
                    "Choose another name."
                )
        texts[target] = _render(part, extension)
    return texts


def _render(data: Dataset, extension: str) -> str:
    """Version 1 where it can hold the data, since every program reads it."""
    s, freq = data["s"].astype(complex), data["freq"].tolist()
    ports = s.shape[1]
    ohms, noise = _reference(data, ports), _noise(data)
    second = extension == ".ts" or len(set(ohms)) > 1 or (len(noise) > 0 and noise[0, 0] >= freq[-1])
    comments, extras = _comments(data, len(noise))
    lines = [*comments, *(["[Version] 2.0"] if second else []), f"# Hz S RI R {ohms[0]!r}"]
    if second:
        lines.append(f"[Number of Ports] {ports}")
        lines += ["[Two-Port Data Order] 21_12"] if ports == 2 else []
        lines.append(f"[Number of Frequencies] {len(data)}")
        lines += [f"[Number of Noise Frequencies] {len(noise)}"] if len(noise) else []
        lines += [f"[Reference] {_words(ohms)}", "[Network Data]"]
    matrices = s.transpose(0, 2, 1).reshape(-1, 1, 4) if ports == 2 else s
    for point, matrix in enumerate(np.ascontiguousarray(matrices).view(float).tolist()):
        rows = [_words(row[at : at + 8]) for row in matrix for at in range(0, len(row), 8)]
        lines.append(f"{freq[point]!r} " + "\n  ".join(rows))
        lines += [f"! POINT {_words(extras[point])}"] if extras else []
    if len(noise):
        lines.append("[Noise Data]" if second else "! Noise data")
        lines += map(_words, (noise / [1, 1, 1, 1, 1 if second else ohms[0]]).tolist())
    return "\n".join([*lines, "[End]" if second else "! End", ""])


def _words(values: list[float]) -> str:
    return " ".join(map(repr, values))


def _reference(data: Dataset, ports: int) -> list[float]:
    try:
        ohms = np.broadcast_to(np.array(data.meta.get("Z0", 50), dtype=float), ports)
    except (TypeError, ValueError):
        ohms = np.zeros(1)
    if not (np.isfinite(ohms) & (ohms > 0)).all():
        raise UserError(f"Touchstone needs one real, positive reference impedance (Z0) per port. {_INSTEAD}")
    return list(ohms.tolist())


def _noise(data: Dataset) -> Array:
    if not (noise := data.meta.get("NOISE")):
        return np.empty((0, 5))
    try:
        table = np.array([noise[key] for key in NOISE_KEYS], dtype=float).reshape(5, -1).T
        table = table[np.array(noise["curve"]) == data.curve[0]] if "curve" in noise else table
    except (TypeError, ValueError, LookupError):
        raise UserError(f"The metadata NOISE are not a table of {', '.join(NOISE_KEYS)}. {_INSTEAD}") from None
    if data["s"].shape[1] != 2:
        raise UserError(f"Touchstone holds noise data only for two ports. {_INSTEAD}")
    return table


def _comments(data: Dataset, noise: int) -> tuple[list[str], list[list[float]]]:
    """The opening comments, and for each point the numbers that are neither S-parameters nor a fixed bias."""
    biases = []
    extras: dict[str | None, Array] = {None: data.flags.astype(float)} if data.flags.any() else {}
    for name, values in data.columns.items():
        fixed = values.ndim == 1 and np.isrealobj(values) and np.isfinite(values[0]) and (values == values[0]).all()
        if is_bias(name) and fixed:
            biases.append(f"! VAR {name}={float(values[0])!r}")
        elif name not in ("freq", "s"):
            extras[name] = values
    layout = {
        "points": len(data),
        "noise": noise,
        "sweeps": ["freq", *(name for name in data.sweeps if name != "freq")],
        "units": {name: unit for name, unit in data.units.items() if unit != unit_of(name)},
        "extras": [[name, np.iscomplexobj(values), values.shape[1:]] for name, values in extras.items()],
    }
    flat = [np.ascontiguousarray(values).reshape(len(data), -1).view(float) for values in extras.values()]
    return [f"! WORKBENCH {_json(layout)}", *biases, *_facts(data)], np.hstack(flat).tolist() if flat else []


def _facts(data: Dataset) -> Iterator[str]:
    for key, value in data.meta.items():
        if key not in ("Z0", "NOISE"):
            bare = re.fullmatch(r"[A-Z][A-Z0-9_.]*", key) and key != "TEMPERATURE" and not is_bias(standard_name(key))
            plain = (
                isinstance(value, str) and re.fullmatch(r"\w[ -~]*(?<! )", value, re.ASCII) and decoded(value) == value
            )
            yield f"! VAR {key if bare else _json(key)}={value if plain else _json(value)}"


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda item: item.tolist())
