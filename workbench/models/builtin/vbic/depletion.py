"""VBIC's depletion charge, per farad of zero-bias capacitance."""

from __future__ import annotations

from typing import Any

import numpy as np

from workbench.models.engines.bipolar.dual import maximum, minimum, value


def depletion_charge(v: Any, p: Any, m: float, fc: float, aj: float, vrt: float = 0.0, art: float = 0.0) -> Any:
    """The charge of (1 - v/p)^-m, which is limited above fc * p and, if `vrt` is given, below -vrt.

    With `aj` above zero it is one smooth piece; otherwise it has SPICE's regions.
    """
    if aj <= 0:
        return _regional(v, p, m, fc, vrt)
    if vrt > 0 and art > 0:
        return _reach_through(v, p, m, fc, aj, vrt, art)

    def charge(volts: Any) -> Any:
        over = volts - fc * p
        beyond = 0.5 * (over + np.sqrt(over * over + 4 * aj * aj))
        return _ideal(volts - beyond, p, m) + (1 - fc) ** -m * beyond

    return charge(v) - charge(0.0)


def _ideal(v: Any, p: Any, m: float) -> Any:
    left = 1 - v / p
    return -p * np.log(left) if m == 1 else p / (1 - m) * (1 - left ** (1 - m))


def _regional(v: Any, p: Any, m: float, fc: float, vrt: float) -> Any:
    inside, outside = v, 0.0
    if np.any(value(v) > fc * value(p)):
        inside = minimum(v, fc * p)
        beyond = v - inside
        outside = (1 - fc) ** -m * beyond * (1 + 0.5 * m / (1 - fc) * beyond / p)
    if vrt > 0:
        inside = maximum(inside, -vrt)
        outside = outside + minimum(v + vrt, 0.0) * (1 + vrt / p) ** -m
    return _ideal(inside, p, m) + outside


def _reach_through(v: Any, p: Any, m: float, fc: float, aj: float, vrt: float, art: float) -> Any:
    middle, half = 0.5 * (fc * p - vrt), 0.5 * (fc * p + vrt)

    def limited(volts: Any) -> tuple[Any, Any]:
        """The voltage held between -vrt and fc * p, and its place between them from -1 to 1."""
        x = (volts - middle) / half
        place = 2 * x / (np.sqrt((x - 1) ** 2 + 4 * aj * aj) + np.sqrt((x + 1) ** 2 + 4 * art * art))
        return middle + half * place, place

    (held, place), (held_at_zero, _) = limited(v), limited(0.0)
    capacitance = 0.5 * ((1 - place) * (1 + vrt / p) ** -m + (1 + place) * (1 - fc) ** -m)
    return _ideal(held, p, m) - _ideal(held_at_zero, p, m) + (v - held + held_at_zero) * capacitance
