"""Writes IC-CAP's measured data format. What its header cannot say goes into comments that `mdm` reads back."""

import itertools
import json
import re
from typing import Any

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.columns import unit_of
from workbench.formats.mdm_extras import COUNTER, extras_of, facts_of

_MODES = {"V": "V", "A": "I", "F": "C", "Hz": "F", "s": "T"}
_RESERVED = r"column_\d+|(?:begin|end|iccap|user)_.*|lin|log|list|con|l?sync|inf|nan"


def render(data: Dataset, extension: str = ".mdm") -> str:
    if not len(data):
        raise UserError(f"{data.name or 'The measurement'} holds no points, so there is nothing to write.")
    if any(v.ndim > 1 and (v.ndim != 3 or v.shape[1] != v.shape[2]) for v in data.columns.values()):
        raise UserError("An .mdm file holds only a number or a square matrix per point in each column.")
    names = {
        name: name
        if re.fullmatch(r"[a-z][a-z0-9_]{0,60}", name) and not re.fullmatch(_RESERVED, name)
        else f"column_{k}"
        for k, name in enumerate(data.columns, 1)
    }
    plain = data.replace(
        columns={names[k]: v for k, v in data.columns.items()},
        units={names[k]: unit for k, unit in data.units.items()},
        sweeps=[names[k] for k in data.sweeps],
    )
    plain, inputs, size = _inputs(plain)
    outputs = {k: _output(plain, k) for k in plain.columns if k not in inputs}
    lines = ["! VERSION = 6.00"]
    if data.virtual:
        lines.append("! Virtual data, not from a real device")
    lines += extras_of(data, names)
    lines += ["BEGIN_HEADER", " ICCAP_INPUTS"]
    lines += [f"  {name:<10} {_source(plain, name)} {sweep}" for name, sweep in inputs.items()]
    lines += [" ICCAP_OUTPUTS", *(f"  {name:<10} {text}" for name, text in outputs.items())]
    if values := _values(data):
        lines += [" ICCAP_VALUES", *(f'  {key} "{text}"' for key, text in values.items())]
    lines.append("END_HEADER")

    inner = next(iter(inputs))
    fixed = [k for k in inputs if k != inner and (np.diff(plain[k].reshape(-1, size)) == 0).all()]
    table = {k: plain[k] for k in inputs if k not in fixed}
    for name, text in outputs.items():
        table |= _flattened(name, plain[name], text == "U")
    rows = ("  " + " ".join(f"{x!r:<15}" for x in row).rstrip() for row in np.column_stack([*table.values()]).tolist())
    for start in range(0, len(data), size):
        lines += ["", "BEGIN_DB", *(f" ICCAP_VAR {k:<10} {float(plain[k][start])!r}" for k in fixed), ""]
        lines += [" #" + " ".join(f"{k:<15}" for k in table).rstrip(), *itertools.islice(rows, size), "END_DB"]
    return "\n".join(lines) + "\n"


def _inputs(data: Dataset) -> tuple[Dataset, dict[str, str], int]:
    """The data with any counter that they need, each input's sweep, innermost first, and the points per block."""
    usable = [k for k, v in data.columns.items() if v.ndim == 1 and np.isrealobj(v) and np.isfinite(v).all()]
    sweeps = list(dict.fromkeys(data.sweeps))
    if not sweeps or not set(sweeps) <= set(usable) or len(sweeps) == len(data.columns):
        data, sweeps = data.with_columns({COUNTER: np.arange(len(data))}), [COUNTER]
    if levels := _grid([data[k] for k in sweeps]):
        inputs = {k: _sweep(order, values) for order, (k, values) in enumerate(zip(sweeps, levels, strict=True), 1)}
        size, masters = len(levels[0]), sweeps
    else:
        inputs = {k: f"LSYNC {sweeps[0]} {_listed(data[k])}" for k in sweeps}
        inputs[sweeps[0]] = _sweep(1, data[sweeps[0]])
        size, masters = len(data), sweeps[:1]
    for name in usable:
        if name in inputs or data.units[name] not in ("V", "Hz") or len(inputs) == len(data.columns) - 1:
            continue
        if (data[name] == data[name][0]).all():
            inputs[name] = f"CON {_listed(data[name][:1])}"
        elif follows := next(filter(None, (_follower(data, name, master) for master in masters)), ""):
            inputs[name] = follows
        elif data.units[name] == "Hz":
            once = data[name].reshape(-1, size)
            if (once == once[0]).all():
                inputs[name] = f"LSYNC {sweeps[0]} {_listed(once[0])}"
    return data, inputs, size


def _grid(columns: list[Array]) -> list[Array]:
    """Each sweep's values, if the points are every combination of them in order."""
    levels, stride = [], 1
    for k, values in enumerate(columns):
        moves = [np.flatnonzero(outer != outer[0])[:1] for outer in columns[k + 1 :]]
        period = min([len(values), *(int(at[0]) for at in moves if len(at))])
        if period % stride or len(values) % period:
            return []
        levels.append(values[:period:stride])
        if not (values.reshape(-1, period // stride, stride) == levels[-1][:, None]).all():
            return []
        stride = period
    return levels


def _listed(values: Array) -> str:
    return " ".join(map(repr, values.tolist()))


def _sweep(order: int, values: Array) -> str:
    with np.errstate(all="ignore"):
        step = float(values[-1] - values[0]) / max(len(values) - 1, 1)
        if 0 < abs(step) < np.inf and np.allclose(np.diff(values), step, rtol=1e-9, atol=0):
            return f"LIN {order} {_listed(values[[0, -1]])} {len(values)} {step:.12g}"
    return f"LIST {order} {len(values)} {_listed(values)}"


def _follower(data: Dataset, name: str, master: str) -> str:
    x, y = data[master], data[name]
    with np.errstate(all="ignore"):
        if data.units[master] != data.units[name] or not np.ptp(x):
            return ""
        ratio = round(float((y[x.argmax()] - y[x.argmin()]) / np.ptp(x)), 9)
        offset = round(float(y[0] - ratio * x[0]), 12)
        follows = np.allclose(ratio * x + offset, y, rtol=0, atol=1e-11 * np.abs(y).max())
    return f"SYNC {ratio!r} {offset!r} {master}" if follows else ""


def _nodes(name: str) -> str:
    letters = list(name[1:].upper()) if unit_of(name) else [name.upper()]
    return " ".join([*(letters or ["A"]), "GROUND"][:2])


def _source(data: Dataset, name: str) -> str:
    mode = _MODES.get(data.units[name], "P")
    if mode in ("V", "I"):
        return f"{mode} {_nodes(name)} DEFAULT 0"
    return mode if mode in ("F", "T") else f"P {name.upper()} DEFAULT"


def _output(data: Dataset, name: str) -> str:
    values, mode = data[name], _MODES.get(data.units[name], "")
    if values.shape[1:] == (2, 2) and re.fullmatch(r"[syzh](?:_.*)?", name):
        ports = "B C" if "vc" in data or "ic" in data else "G D" if "vg" in data or "vd" in data else "P1 P2"
        return f"{name[0].upper()} {ports} GROUND DEFAULT M"
    if values.ndim == 1 and np.isrealobj(values) and mode in ("V", "I", "C"):
        return f"{mode} {_nodes(name)} DEFAULT M"
    return "U"


def _flattened(name: str, values: Array, untyped: bool) -> dict[str, Array]:
    if values.ndim == 1 and not untyped:
        return {name: values}
    matrix = values.reshape(-1, 1, 1) if values.ndim == 1 else values
    return {
        f"{part}:{name}({row + 1},{column + 1})": numbers[:, row, column]
        for row, column in np.ndindex(matrix.shape[1:])
        for part, numbers in (("R", matrix.real), ("I", matrix.imag))
    }


def _values(data: Dataset) -> dict[str, str]:
    """The metadata that are safe as IC-CAP variables."""
    values: dict[str, Any] = {
        key: value
        for key, value in data.meta.items()
        if re.fullmatch(r"(?!BEGIN_|END_|ICCAP_|USER_)[A-Z][A-Z0-9_.]{0,60}", key)
        and isinstance(value, str | float | int)
    }
    if "TYPE" in facts_of(data):
        values["TYPE"] = 1 if values["TYPE"] == "n" else -1
    texts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}
    return {key: text for key, text in texts.items() if re.fullmatch(r"[ !#-~]{0,200}", text)}
