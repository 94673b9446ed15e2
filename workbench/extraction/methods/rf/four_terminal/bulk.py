"""The bulk resistance: its value, its effect on the terminals, and the subcircuit that holds it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from workbench.data import Array
from workbench.extraction.core.errors import correlation_length
from workbench.extraction.methods.rf.four_terminal.declaration import PAIRS, B, D, S
from workbench.extraction.methods.rf.four_terminal.limits import noise_shape
from workbench.extraction.methods.rf.four_terminal.matrices import SIGNS
from workbench.models.spice.card import comment


@dataclass(frozen=True)
class Bulk:
    """`tau` is the resistance times Cbb. All are zero where the data show no resistance."""

    resistance: float = 0.0
    error: float = math.nan
    tau: float = 0.0
    tau_error: float = math.nan


def find_bulk(y: Array, omega: Array) -> Bulk:
    """A resistor before a leaky capacitor has Ybb = a + jω b − jω τ Ybb, which is linear in a, b and τ = R b."""
    ybb, s = y[:, B, B], 1j * omega / omega[-1]
    if len(omega) < 2 or not (size := np.abs(ybb).max()):
        return Bulk()
    model, tau = (ybb := ybb / size), 0.0
    for _ in range(5):  # solving against the model's Ybb, not the noisy one, keeps the noise from biasing τ
        weight = 1 / (noise_shape(y)[:, B, B] * np.abs(1 + s * tau))
        rows, smooth = (np.column_stack([s**0, s, -s * each]) * weight[:, None] for each in (ybb, model))
        inverse = np.linalg.pinv((smooth.conj().T @ rows).real)
        a, b, tau = solution = inverse @ (smooth.conj().T @ (ybb * weight)).real
        model = (a + s * b) / (1 + s * tau)
    if b <= 0:
        return Bulk()
    misfit = ybb * weight - rows @ solution
    length = max(correlation_length(misfit.real), correlation_length(misfit.imag))
    covariance = inverse * np.sum(np.abs(misfit) ** 2) / max(2 * len(omega) / length - 3, 1)
    slope = np.array([0, -tau / b**2, 1 / b]) / size
    resistance, error = float(tau / b / size), math.sqrt(abs(slope @ covariance @ slope))
    if resistance < 3 * error or tau < 1e-9:
        return Bulk(error=error)
    return Bulk(resistance, error, float(tau / omega[-1]), math.sqrt(abs(covariance[2, 2])) / omega[-1])


def with_resistance(y: Array, resistance: float) -> Array:
    """Y with a resistor in series with the bulk; a negative one takes it out again."""
    through = resistance / (1 + resistance * y[:, B, B])
    return np.asarray(y - y[:, :, B, None] * y[:, None, B, :] * through[:, None, None])


def effective(inner: Array, resistance: float, omega: Array) -> dict[str, Array]:
    """Jang's 4.18 to 4.20, 5.13 and 5.14, which leave out the current that Cdb and Csb carry from the inner bulk."""
    g, c = inner
    gain = resistance * (g[B, D] - g[D, B]) / (1 + (omega * resistance * c[B, B]) ** 2)
    return {
        "cds": c[D, S] - gain * c[B, S],
        "cdb": c[D, B] + gain * c[B, B],
        "cdg": c[PAIRS["dg"]] - gain * c[PAIRS["bg"]],
        "csd": c[S, D] + gain * c[B, D],
        "gsd": g[S, D] + gain * omega**2 * resistance * c[B, B] * c[B, D],
    }


def balanced(values: Array) -> Array:
    """With the source's row and column replaced by what the sum rules give, as in the subcircuit."""
    m = values * SIGNS
    m[:, S, :] -= m.sum(axis=1)
    m[:, :, S] -= m.sum(axis=2)
    return np.asarray(m * SIGNS)


def subcircuit(inner: Array, resistance: float, notes: Iterable[str]) -> str:
    """Each voltage from the source drives a 1 pF capacitor, whose current is scaled into the transcapacitances."""
    nodes = {"g": "g", "d": "d", "b": "bi" if resistance else "b"}
    lines = [".subckt dut d g s b", *([f"rsub b bi {resistance:.10g}"] if resistance else [])]
    for k, control in nodes.items():
        lines += [f"e{k} x{k} s {control} s 1", f"c{k} x{k} y{k} 1e-12", f"v{k} y{k} s 0"]
        for j, node in nodes.items():
            g, c = (inner * SIGNS)[:, *PAIRS[j + k]]
            lines += [f"g{j}{k} {node} s {control} s {g:.10g}", f"f{j}{k} {node} s v{k} {c / 1e-12:.10g}"]
    return comment(notes) + "\n".join([*lines, ".ends dut", ""])
