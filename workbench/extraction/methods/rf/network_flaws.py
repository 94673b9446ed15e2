"""What calibration and de-embedding leave in S-parameters, as terms that can be fitted, added and removed.

From the device outwards there are a resistance and an inductance in each lead, a capacitance across each port, and
a delay and a gain at each port. Pads and contacts are about alike at both ports, so what one port shows also bounds
the other's. A term such as `pad` is the mean of both ports, `pad_gap` is their difference, and 0 means the ground.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.data.dataset import Array
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.core.batched import mean
from workbench.extraction.core.fitting import Flaw, Residuals
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.core.suspects import Inquiry, Suspect, Trace, inquire, terms
from workbench.rf.biases import Biases
from workbench.rf.twoport import divide, matrix, product, relative_error, s_to_y, y_to_s

Values = Mapping[str, float]
_DUMMIES = "De-embed with the open and the short that belong to this device."
PADS = Flaw("left-over-pads", "pad capacitance that the de-embedding may have left", _DUMMIES)
LEADS = Flaw("lead-inductance", "inductance that may be left in the leads", f"{_DUMMIES} Remove the series parasitics.")
CONTACT = Flaw(
    "contact-resistance",
    "resistance that may be left in the contacts and leads",
    "Clean the probes and land them again, or remove the device's series parasitics.",
)
DELAY = Flaw(
    "port-delay", "a delay that may be left at the ports", "Calibrate with the probes placed as on the device."
)
DRIFT = Flaw("calibration-drift", "a possible drift of the calibration", "Calibrate again, and keep the cables still.")
RIPPLE = Notice(
    "calibration-ripple",
    "The data ripple about the circuit, as a poor calibration or a moved cable makes them. The errors allow for it. "
    "Calibrate again.",
    "note",
    Cause.FLAWED_DATA,
)
SLOPE_AT = 2 * np.pi * 20e9  # the angular frequency at which a gain's slope is stated
_SMALL_S = 0.1
_ONE = np.eye(2)


def _like_pads(v: Values) -> bool:
    """Tell whether real pads can leave these terms: both are about alike, and one that is left over gives no power."""
    alike = abs(v["pad_gap"]) < 2 * abs(v["pad"]) + 15e-15
    return alike and v["pad"] > -30e-15 and (v["pad"] < 0 or v["pad_loss"] > -5e-27)


_PADS = Suspect(
    PADS,
    (
        *terms("F", pad=6e-15, pad_gap=3e-15, pad_across=5e-16),
        *terms("S s²", pad_loss=1.5e-27, pad_loss_gap=7e-28),
        *terms("S s³", pad_lag=2e-40),
    ),
    ("pad_across", "pad_loss", "pad_loss_gap", "pad_lag"),
    _like_pads,
)
_LEADS = Suspect(LEADS, terms("H", lead1=15e-12, lead2=15e-12, lead0=4e-12))
_CONTACT = Suspect(
    CONTACT,
    terms("Ω", contact=1.0, contact_gap=0.5, contact0=0.3),
    # A poor short takes off little, and a ground has several contacts. More is the transistor's own.
    plausible=lambda v: v["contact"] > -3.0 and abs(v["contact0"]) < max(1.0, v["contact"]),
)
_DELAY = Suspect(DELAY, terms("s", delay1=3e-13, delay2=3e-13))
_DRIFT = Suspect(DRIFT, terms("", gain1=2e-3, gain2=2e-3, slope1=2e-3, slope2=2e-3, phase1=1e-3, phase2=1e-3))
SUSPECTS = (_PADS, _LEADS, _CONTACT, _DELAY, _DRIFT)
TYPICAL = {term.name: term.scale for suspect in SUSPECTS for term in suspect.terms}
"""The size that each term typically has on a bench with that flaw."""
UNSEEN = {CONTACT: 0.7, LEADS: 1 / 3, DRIFT: 0.5}
"""The share of its typical size with which a flaw enters the errors, where a method has no circuit to fit it with."""
_CLEAN = dict.fromkeys(TYPICAL, 0.0)


def suspects_but(*flaws: Flaw) -> tuple[Suspect, ...]:
    """Return the other suspects, for a circuit that has elements of its own in the place of these flaws."""
    return tuple(suspect for suspect in SUSPECTS if suspect.flaw not in flaws)


def _ports(v: Values, name: str) -> tuple[float, float]:
    return v[name] - v[f"{name}_gap"] / 2, v[name] + v[f"{name}_gap"] / 2


def _has(v: Values, *suspects: Suspect) -> bool:
    return any(v[term.name] for suspect in suspects for term in suspect.terms)


def _series(v: Values, s: Array) -> Array:
    (one, two), ground = _ports(v, "contact"), v["contact0"] + s * v["lead0"]
    return matrix(one + s * v["lead1"] + ground, ground, ground, two + s * v["lead2"] + ground)


def _shunt(v: Values, s: Array) -> Array:
    """Return the pads' Y. A pad behind a resistance R has the admittance s C − s² C² R + s³ C³ R² and so on."""
    across = s * v["pad_across"]
    one, two = (
        s * (c - s * (loss - s * v["pad_lag"])) for c, loss in zip(_ports(v, "pad"), _ports(v, "pad_loss"), strict=True)
    )
    return matrix(one + across, -across, -across, two + across)


def _tracking(v: Values, s: Array) -> Array:
    one, two = (
        np.exp(v[f"gain{k}"] + v[f"slope{k}"] * s.imag / SLOPE_AT + 1j * v[f"phase{k}"] - s * v[f"delay{k}"])
        for k in (1, 2)
    )
    return matrix(one * one, one * two, one * two, two * two)


def as_measured(y: Array, flaws: Values, omega: Array) -> Array:
    """Return the S that a bench with these terms shows for the admittance `y`. Terms that are not named are zero."""
    v, s = {**_CLEAN, **flaws}, 1j * omega
    if _has(v, _LEADS, _CONTACT):
        y = divide(y, _ONE + product(_series(v, s), y))
    found = y_to_s(y + _shunt(v, s) if _has(v, _PADS) else y)
    return np.asarray(found * _tracking(v, s)) if _has(v, _DELAY, _DRIFT) else found


def without_flaws(measured: Biases, flaws: Values) -> Biases:
    """Return the sweeps of the device alone, which undoes `as_measured`."""
    v, s = {**_CLEAN, **flaws}, 1j * measured.omega
    if not _has(v, *SUSPECTS):
        return measured
    y = s_to_y(measured.s / _tracking(v, s)) - _shunt(v, s)
    return replace(measured, s=y_to_s(divide(y, _ONE - product(_series(v, s), y))))


class Modelled(NamedTuple):
    """Sweeps, and the circuit that is to describe them within their band.

    `admittance(values, omega)` is shaped as their S. `bench` replaces `as_measured` for another number of ports.
    """

    sweeps: Biases
    admittance: Callable[[Values, Array], Array]
    bench: Callable[[Array, Values, Array], Array] = as_measured


def residuals_of(parts: Sequence[Modelled]) -> Residuals:
    """Return a function that gives the misfit of S: sweep by sweep, and in each the parts of each entry in turn."""

    def residuals(v: Values) -> Array:
        rows = []
        for sweeps, admittance, bench in parts:
            omega, good = sweeps.inside.omega, sweeps.inside.good
            miss = bench(admittance(v, omega), v, omega) - sweeps.inside.s
            for each, on in zip(miss, good, strict=True):
                rows.append(each[on].reshape(-1, each[0].size).view(float).T.ravel())
        return np.concatenate(rows)

    return residuals


def inquire_bench(
    parts: Sequence[Modelled],
    specs: Sequence[ParameterSpec],
    start: Values,
    hold: Values,
    suspects: Sequence[Suspect],
    request: Request,
    earlier: Inquiry | None = None,
    resumed: Inquiry | None = None,
) -> Inquiry:
    """Find which flaws the bench has, and the evidence on the circuit's elements. `start` is their fit without flaws.

    `earlier` is an inquiry into the whole sweep, since a flaw that shows outside the band is a flaw inside it too.
    """
    # A calibration's error is partly a share of the reading, and partly the same for all readings.
    traces = [
        Trace(int(on.sum()), float(np.sqrt(0.2 + 0.8 * np.mean(np.abs(entry) ** 2))))
        for part in parts
        for s, on in zip(part.sweeps.s, part.sweeps.used, strict=True)
        if on.any()
        for entry in s[on].reshape(-1, s[0].size).T
        for _ in ("real", "imaginary")
    ]
    return inquire(
        residuals_of(parts),
        specs,
        start,
        hold,
        suspects,
        traces,
        refit=not request.quick,
        earlier=earlier if earlier and earlier.suspicious else None,
        resumed=resumed,
        repeats=max(len(part.sweeps) for part in parts),
        progress=request.progress,
    )


def mean_error(measured: Array, rebuilt: Array) -> Array:
    """Return Jang's equation 7.43 at each bias: the mean of |ΔS| / |S| over the entries and the frequencies."""
    return _each_bias(relative_error(measured, rebuilt))


def excess_error(measured: Array, rebuilt: Array) -> Array:
    """Return `mean_error` less the share of the noise, with a small entry counted as 0.1 in size.

    That floor keeps a calibration's error, which does not shrink with the entry, from condemning a good circuit.
    """
    miss, size = rebuilt - measured, np.maximum(np.abs(measured), _SMALL_S)
    rough = _each_bias(np.abs(np.diff(miss, 2, axis=1))) / np.sqrt(6)
    return _each_bias((np.abs(miss) - np.nan_to_num(rough)[:, None, None, None]) / size)


def _each_bias(values: Array) -> Array:
    return mean(values.reshape(len(values), -1))[:, 0]


def bench_notices(inquiry: Inquiry, misfit: float, pads_code: str = "pads-suspected") -> list[Notice]:
    """Return a warning for each flaw that was found. `misfit` is the error of the circuit fitted without flaws."""
    v = {**_CLEAN, **inquiry.fit.values}
    notices: list[Notice] = []

    def both(values: Sequence[float], unit: str) -> str:
        return listed(f"{format_quantity(x, unit, 2)} at port {k + 1}" for k, x in enumerate(values))

    pads = _ports(v, "pad")
    drift = max(abs(v[term.name]) for term in _DRIFT.terms)
    seen = {
        PADS: f"pad capacitance of about {both(pads, 'F')}" + ", so too much was removed" * (v["pad"] < 0),
        LEADS: f"lead inductance of about {both([v[f'lead{k}'] + v['lead0'] for k in (1, 2)], 'H')}",
        CONTACT: f"series resistance of about {both([r + v['contact0'] for r in _ports(v, 'contact')], 'Ω')}",
        DELAY: f"a delay of about {both([v['delay1'], v['delay2']], 's')}",
        DRIFT: f"a calibration that has drifted by about {200 * drift:.1g} %",
    }
    for flaw in (suspect.flaw for suspect in inquiry.found if suspect.flaw in seen):
        opening = (
            "They also show" if notices else f"The circuit alone misses the data by {100 * misfit:.2g} %. They show"
        )
        text = f"{opening} {seen[flaw]}. The values and their errors allow for it. {flaw.remedy}"
        notices.append(Notice(pads_code if flaw is PADS else flaw.code, text, cause=flaw.cause))
    return [*notices, RIPPLE] if inquiry.rippled else notices
