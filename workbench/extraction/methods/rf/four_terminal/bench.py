"""The subcircuit fitted to a measured four-port, together with what the bench adds at each port."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import solve
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Notice
from workbench.extraction.core.suspects import Inquiry, Suspect, terms
from workbench.extraction.methods.rf.four_terminal.analysis import Analysis
from workbench.extraction.methods.rf.four_terminal.bulk import balanced, with_resistance
from workbench.extraction.methods.rf.four_terminal.declaration import PAIRS, PINS, SPECS, G
from workbench.extraction.methods.rf.four_terminal.limits import sums
from workbench.extraction.methods.rf.four_terminal.matrices import Sweep, admittance
from workbench.extraction.methods.rf.network_flaws import (
    CONTACT,
    DELAY,
    DRIFT,
    LEADS,
    PADS,
    RIPPLE,
    Modelled,
    inquire_bench,
    residuals_of,
)

Values = Mapping[str, float]

_FEWEST = 8
_LEAST_NOISE = 1e-5  # in S; quieter data come from a simulator
_WORST_MISFIT = 0.008  # rms of S beyond the noise, which a poor calibration can leave
_MOST_OHMS = 6.0  # in a contact; more is the device's own, and belongs in its terminals' admittances
_SLOPE_AT = 2 * np.pi * 20e9
_ONE = np.eye(4)


def _each(stem: str, unit: str, size: float) -> tuple[ParameterSpec, ...]:
    return terms(unit, **{f"{stem}_{pin}": size for pin in PINS})


_SUSPECTS = (
    Suspect(PADS, (*_each("pad", "F", 6e-15), *_each("loss", "S s²", 1.5e-27)), tuple(f"loss_{pin}" for pin in PINS)),
    Suspect(LEADS, _each("lead", "H", 15e-12)),
    Suspect(CONTACT, (*terms("Ω", contact=1.0), *_each("contact", "Ω", 0.4))),
    Suspect(DELAY, _each("delay", "s", 3e-13)),
    Suspect(DRIFT, (*_each("gain", "", 2e-3), *_each("slope", "", 2e-3))),
)
_INNER = {
    f"inner {letter}{pair}": (kind, *at)
    for kind, letter in enumerate("GC")
    for pair, at in PAIRS.items()
    if "s" not in pair
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """`miss` is the error of the fit in Y."""

    inquiry: Inquiry
    miss: Array

    @property
    def notices(self) -> list[Notice]:
        v, found = self.inquiry.fit.values, []
        for flaw, name, unit, sizes in (
            (PADS, "pad capacitance", "F", _ports(v, "pad")),
            (LEADS, "lead inductance", "H", _ports(v, "lead")),
            (CONTACT, "series resistance", "Ω", _ports(v, "contact") + v["contact"]),
            (DELAY, "a delay", "s", _ports(v, "delay")),
            (DRIFT, "a drift of the calibration", "%", 200 * (_ports(v, "gain") + _ports(v, "slope"))),
        ):
            if any(suspect.flaw is flaw for suspect in self.inquiry.found):
                size = float(sizes[np.abs(sizes).argmax()])
                amount = f"{size:.1g} %" if unit == "%" else format_quantity(size, unit, 2)
                text = f"The data show {name} of up to {amount} at the ports. The values and their errors allow for it."
                found.append(
                    Notice("pads-suspected" if flaw is PADS else flaw.code, f"{text} {flaw.remedy}", cause=flaw.cause)
                )
        return [*found, RIPPLE] if self.inquiry.rippled else found


def is_measured(sweep: Sweep) -> bool:
    """Whether the sums of Y, which a simulator leaves smooth, have an analyzer's noise."""
    if not sweep.numbered or len(sweep.freq) < _FEWEST:
        return False
    return bool(50 * np.median(np.abs(np.diff(sums(sweep.y), 3, axis=0))) > 4 * _LEAST_NOISE)


def inner_elements(v: Values) -> Array:
    """The conductances and capacitances behind the bulk resistance, shaped (2, 4, 4)."""
    values = np.zeros((2, 4, 4))
    for name, at in _INNER.items():
        values[at] = v[name]
    return balanced(values)


def device(v: Values, omega: Array) -> Array:
    return with_resistance(admittance(inner_elements(v), omega), v["RSUB"])


def _ports(v: Values, stem: str) -> Array:
    return np.array([v.get(f"{stem}_{pin}", 0.0) for pin in PINS])


def _cayley(m: Array) -> Array:
    return np.asarray(2 * np.linalg.inv(_ONE + m) - _ONE)


def _as_measured(y: Array, v: Values, omega: Array) -> Array:
    s = 1j * omega[:, None]
    if (series := v.get("contact", 0.0) + _ports(v, "contact") + s * _ports(v, "lead")).any():
        y = np.linalg.solve(_ONE + y * series[:, None, :], y)
    shunt = s * _ports(v, "pad") - s * s * _ports(v, "loss")
    tracking = np.exp(_ports(v, "gain") + s.imag / _SLOPE_AT * _ports(v, "slope") - s * _ports(v, "delay"))
    return np.asarray(_cayley(50 * (y + shunt[:, None, :] * _ONE)) * tracking[:, :, None] * tracking[:, None, :])


def fitted(at: Analysis, request: Request) -> Fitted | None:
    """None unless constant elements behind a bulk resistance, on a flawed bench, explain the data."""
    sweep = at.sweep
    if request.quick or at.f0 or not is_measured(sweep) or not at.limit.values[1, G, G] > 0:
        return None
    sizes = (0.1 * np.abs(sweep.y[0]).max(), 0.1 * at.limit.values[1, G, G])
    specs = [ParameterSpec(name, "", "", 0.0, scale=sizes[kind]) for name, (kind, _, _) in _INNER.items()]
    specs.append(replace(SPECS["RSUB"], bounds=(-np.inf, np.inf)))
    start = {name: float(at.inner.values[index]) for name, index in _INNER.items()} | {"RSUB": at.bulk.resistance}
    hold = {} if at.held is None else {"RSUB": at.held}
    measured = _cayley(50 * sweep.y)
    parts = [Modelled(sweep.omega, measured[None], lambda v, omega: device(v, omega)[None], _as_measured)]
    plain = solve(residuals_of(parts), specs, start, hold, iterations=15)
    inquiry = inquire_bench(parts, specs, plain, hold, _SUSPECTS, progress=request.progress)
    v = inquiry.fit.values
    rebuilt = _as_measured(device(v, sweep.omega), v, sweep.omega)
    miss = rebuilt - measured
    smooth = np.mean(np.abs(miss) ** 2) - np.mean(np.abs(np.diff(miss, 2, axis=0)) ** 2) / 6
    if smooth > _WORST_MISFIT**2 or np.abs(v["contact"] + _ports(v, "contact")).max() > _MOST_OHMS:
        return None
    return Fitted(inquiry, _cayley(rebuilt) / 50 - sweep.y)
