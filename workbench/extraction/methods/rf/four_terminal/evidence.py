"""The evidence on each value at the reported bias: from the low-frequency limits, or from the fitted subcircuit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.data import Array
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.four_terminal.analysis import Analysis
from workbench.extraction.methods.rf.four_terminal.bench import Fitted, device, inner_elements, is_measured
from workbench.extraction.methods.rf.four_terminal.bulk import find_bulk
from workbench.extraction.methods.rf.four_terminal.declaration import AMPLIFIED, PAIRS, SPECS, TRANSFERS, B, G
from workbench.extraction.methods.rf.four_terminal.matrices import SIGNS, parts
from workbench.extraction.methods.rf.network_flaws import CONTACT, LEADS

_FIFTH_PATH = Flaw(
    "sum-rule", "the current that the sum rules do not account for", "De-embed the pads, and calibrate again."
)
_TYPICAL = ((CONTACT, 0.5, 0.0), (LEADS, 0.0, 5e-12))  # ohms and henries that a bench leaves at a port
_SLOW = np.array([1e3])  # an angular frequency at which a transistor is static
_WIDER = "at more frequencies, over a wider band"


def _named(outer: Array, inner: Array, add: Callable[[float, float], float]) -> dict[str, float]:
    """The parameters in these matrices. `add` joins the two elements of a transconductance."""
    found = {letter + pair.upper(): outer[kind][at] for kind, letter in enumerate("GC") for pair, at in PAIRS.items()}
    found |= {name: add(outer[0, k, j], outer[0, j, k]) for name, (j, k) in TRANSFERS.items()}
    return found | {f"C{pair.upper()}_INT": inner[1][PAIRS[pair]] for pair in AMPLIFIED}


def _difference(a: float, b: float) -> float:
    return a - b


def _spec(at: Analysis, name: str) -> ParameterSpec:
    """A value near zero is an answer, so its error is judged against the largest of its kind too."""
    spec = SPECS[name]
    sizes = {"S": 0.1 * np.abs(at.sweep.y[at.spot]).max(), "F": 0.1 * abs(at.reported[0][1, G, G]), "Ω": 10.0}
    return replace(spec, scale=float(sizes.get(spec.unit, 0.0)), settle=_WIDER)


def from_limits(at: Analysis) -> Evidence:
    """A table at one frequency stands as it is given, and only its sum rules tell how exact it is."""
    (values, errors), bulk, sweep = at.reported, at.bulk, at.sweep
    found = _named(values, at.inner.values, _difference)
    noise = _named(np.nan_to_num(errors), np.nan_to_num(at.inner.errors), math.hypot)
    if bulk.tau:
        found["F_BULK"] = corner = 1 / (2 * math.pi * bulk.tau)
        noise["F_BULK"] = corner * float(np.nan_to_num(bulk.tau_error)) / bulk.tau
    if math.isfinite(bulk.error) or (at.held is not None and sweep.has_g):
        found["RSUB"], noise["RSUB"] = bulk.resistance, float(np.nan_to_num(bulk.error))
    else:
        found = {name: value for name, value in found.items() if not name.endswith("_INT")}
    shifts: dict[str, dict[Flaw, float]] = {name: {} for name in found}
    for flaw, moves in _unseen(at):
        for name in moves.keys() & found.keys():
            shifts[name][flaw] = math.hypot(shifts[name].get(flaw, 0.0), moves[name])
    return Evidence(
        Estimate(_spec(at, name), float(value) + 0.0, float(noise[name]), shifts[name])
        for name, value in found.items()
        if sweep.has_g or name[0] != "G"
    )


def _unseen(at: Analysis) -> Iterator[tuple[Flaw, dict[str, float]]]:
    """How far each flaw may have moved the values.

    A pad adds to one element of the diagonal, and shows in its row and its column alike. Where the two sums differ,
    any element may be off. A lead keeps the sum rules, so a measurement is taken to have a typical one at each port.
    """
    sweep, bulk = at.sweep, at.bulk
    signed = at.reported[0] * SIGNS
    rows, columns = signed.sum(axis=2), signed.sum(axis=1)
    anywhere = np.sqrt(np.mean((rows - columns) ** 2, axis=1))[:, None, None] / 2
    stray = anywhere + np.eye(4) * np.abs(rows + columns)[:, :, None] / 2
    share = float(stray[1, B, B] / (abs(signed[1, B, B]) + 1e-30))
    corner = 1 / (2 * math.pi * bulk.tau) if bulk.tau else 0.0
    yield (
        _FIFTH_PATH,
        _named(stray, stray, math.hypot) | {"RSUB": 2 * share * bulk.resistance, "F_BULK": share * corner},
    )
    for flaw, ohms, henries in _TYPICAL if is_measured(sweep) else ():
        for k in range(4):
            z = (ohms + 1j * sweep.omega * henries)[:, None, None]
            change = -sweep.y[:, :, k, None] * z * sweep.y[:, None, k, :]
            moved, other = parts(change, sweep.omega)[at.spot], find_bulk(sweep.y + change, sweep.omega)
            behind = {"RSUB": other.resistance - bulk.resistance, "F_BULK": corner * (other.tau / (bulk.tau or 1) - 1)}
            yield flaw, _named(moved, moved, _difference) | (behind if at.held is None else {})


def from_fit(at: Analysis, fitted: Fitted) -> Evidence:
    """A resistance within three errors of zero has no corner frequency."""
    own, known = fitted.inquiry.fit.evidence, dict[tuple[float, ...], dict[str, float]]()

    def value(name: str, v: Mapping[str, float]) -> float:
        if (key := tuple(v.values())) not in known:
            inner = inner_elements(v)
            known[key] = _named(parts(device(v, _SLOW), _SLOW)[0], inner, _difference)
            known[key]["F_BULK"] = 1 / (2 * np.pi * v["RSUB"] * inner[1, B, B])
        return known[key][name]

    resistance = replace(own["RSUB"], spec=_spec(at, "RSUB"))
    clear = (resistance.value or 0.0) > (0.0 if resistance.held else 3 * resistance.error)
    names = [name for name in SPECS if name not in ("RSUB", "SUM_RULE") and (clear or name != "F_BULK")]
    derived = [own.derived(_spec(at, name), partial(value, name))[name] for name in names]
    return Evidence([*derived, resistance if clear else replace(resistance, value=max(resistance.value or 0.0, 0.0))])
