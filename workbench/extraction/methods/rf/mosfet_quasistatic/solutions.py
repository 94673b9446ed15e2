"""Kwon's circuit: its admittance, its exact solution and the paper's low-frequency formulas."""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.methods.rf.small_signal.circuit import Sweeps, Values, line, mean
from workbench.rf.network import Z0
from workbench.rf.twoport import entries, matrix


def admittance(v: Values, omega: Array) -> Array:
    s, cgg = 1j * omega, v["CGS"] + v["CGD"]
    inner = 1 / (1 + s * (v["RG"] * cgg))  # the share of the gate voltage behind RG
    forward, back = (v["GM"] - s * v["CDG"]) * inner, s * v["CGD"]
    drain = v["GDS"] + s * (v["CDS"] + v["CDG"]) + _substrate(v, omega)
    return matrix(s * cgg * inner, -back * inner, forward, drain + back * v["RG"] * forward)


def _substrate(v: Values, omega: Array) -> Array:
    return np.asarray(1j * omega * v["CJD"] / (1 + 1j * omega * (v["CJD"] * v["RSUBD"])))


def intrinsic(y: Array, rg: Array) -> tuple[Array, Array, Array, Array]:
    """Y11, Y12, Y21 and Y22 behind the gate resistance."""
    y11, y12, y21, y22 = entries(y)
    k = 1 / (1 - rg * y11)
    return y11 * k, y12 * k, y21 * k, y22 + y12 * y21 * k * rg


def direct(sweeps: Sweeps) -> Values:
    """Weighted means and lines with no low-frequency assumption. The weights follow equal noise on S."""
    w, y = sweeps.omega, sweeps.y
    gate, drain = 1 / np.abs(1 + Z0 * y[..., 0, 0]) ** 2, 1 / np.abs(1 + Z0 * y[..., 1, 1]) ** 2
    rg = mean((1 / y[..., 0, 0]).real, (np.abs(y[..., 0, 0]) ** 2 * gate) ** 2)
    rg = np.full_like(rg, sweeps.hold["RG"]) if "RG" in sweeps.hold else rg
    y11, y12, y21, y22 = intrinsic(y, rg)
    both = gate * drain
    cgd, cdg = mean(-y12.imag / w, both * w**2), mean(-y21.imag / w, both * w**2)
    found = {"RG": rg, "CGS": mean(y11.imag / w, (gate * w) ** 2) - cgd, "CGD": cgd, "CDG": cdg}
    weights = np.nan_to_num(drain**2)
    found |= _output(w, y22, weights, _time_constant(w, y22, weights), cdg)
    return found | {"GM": mean(y21.real, both)}


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...f,...f->...", a, b)[..., None])


def _without(values: Array, shape: Array, weights: Array) -> Array:
    """`values` less their least-squares multiple of `shape`."""
    weighted = weights * shape
    return np.asarray(values - shape * (_dot(weighted, values) / _dot(weighted, shape)))


def _time_constant(w: Array, y22: Array, weights: Array) -> Array:
    """τ = RSUBD CJD. Y22 (1 + jωτ) is a polynomial of second degree in jω, which is linear in τ."""
    re, im, one = np.nan_to_num(y22.real), np.nan_to_num(y22.imag), np.ones_like(w)
    square = _without(w**2, one, weights)
    a, b = (_without(_without(part, one, weights), square, weights) for part in (re, w * im))
    c, d = (_without(part, w, weights) for part in (im, -w * re))
    return np.asarray((_dot(weights * b, a) + _dot(weights * d, c)) / (_dot(weights * b, b) + _dot(weights * d, d)))


def _output(w: Array, y22: Array, weights: Array, tau: Array, cdg: Array) -> dict[str, Array]:
    """At a known τ, Y22 is linear in the other elements."""
    re, im, one = np.nan_to_num(y22.real), np.nan_to_num(y22.imag), np.ones_like(w)
    charge = w / (1 + (w * tau) ** 2)
    loss = charge * w * tau
    p, q = _without(loss, one, weights), _without(charge, w, weights)
    cjd = (_dot(weights * p, re) + _dot(weights * q, im)) / (_dot(weights * p, p) + _dot(weights * q, q))
    gds = _dot(weights, re - cjd * loss) / _dot(weights, one)
    cdd = _dot(weights * w, im - cjd * charge) / _dot(weights, w**2)
    return {"GDS": gds, "CDS": cdd - cdg, "CJD": cjd, "RSUBD": tau / cjd}


def restarts(sweeps: Sweeps, v: Values) -> list[Values]:
    """With the substrate's corner in the band and above it."""
    y22, weights = intrinsic(sweeps.y, v["RG"])[3], sweeps.good.astype(float)
    return [_output(sweeps.omega, y22, weights, np.array([[k / sweeps.omega[-1]]]), v["CDG"]) for k in (0.5, 4.0)]


def paper(sweeps: Sweeps) -> Values:
    """Kwon's equations 11 to 19, with 15 and 17 derived anew. Each is averaged over the band."""
    w, (y11, y12, y21, y22) = sweeps.omega, entries(sweeps.y)
    cgd, cgg, rg = mean(-y12.imag / w), mean(y11.imag / w), mean(y11.real / y11.imag**2, w**4)
    gm = line(w**2, y21.real)[1]
    cdg = mean(-y21.imag / w, w**2) - gm * rg * cgg
    # Re Y22 is straight against ω² only well below the substrate's corner.
    count = np.cumsum(sweeps.good, axis=1)
    gds = line(w**2, y22.real, (count <= np.maximum(count[:, -1:] // 10, 3)).astype(float))[1]
    loss = y22.real - gds - w**2 * rg * cgd * (cdg + gm * rg * cgg)
    rsubd, intercept = line(w**2, w**2 / loss, (loss**2 / w**2) ** 2)
    cjd = 1 / np.sqrt(rsubd * intercept)
    cds = mean(y22.imag / w - cjd / (1 + (w * cjd * rsubd) ** 2), w**2) - cdg - gm * rg * cgd
    return {
        "RG": rg,
        "CGS": cgg - cgd,
        "CGD": cgd,
        "CDG": cdg,
        "CDS": cds,
        "GM": gm,
        "GDS": gds,
        "CJD": cjd,
        "RSUBD": rsubd,
    }


def per_frequency(sweeps: Sweeps, v: Values) -> Values:
    """Y22 holds four elements, so each of them leans on the values of the others."""
    w, (y11, y12, y21, y22) = sweeps.omega, intrinsic(sweeps.y, v["RG"])
    rest, branch = y22 - _substrate(v, w), 1 / (y22 - v["GDS"] - 1j * w * (v["CDS"] + v["CDG"]))
    return {
        "RG": (1 / sweeps.y[..., 0, 0]).real,
        "CGS": (y11 + y12).imag / w,
        "CGD": -y12.imag / w,
        "CDG": -y21.imag / w,
        "CDS": (rest + y21).imag / w,
        "GM": y21.real,
        "GDS": rest.real,
        "CJD": -1 / (w * branch.imag),
        "RSUBD": branch.real,
    }
