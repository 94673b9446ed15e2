"""Direct estimates by linear regressions: the laws through the devices' own values, and the terms of Ib."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.fitting import regress
from workbench.extraction.methods.dc.soi_bjt.declaration import SPECS
from workbench.extraction.methods.dc.soi_bjt.own import Own
from workbench.extraction.methods.dc.soi_bjt.points import count_lengths
from workbench.extraction.methods.dc.soi_bjt.selection import Selection
from workbench.models.builtin.soi import DEFAULTS, RECOMBINATION_VOLTAGE, TEMPERATURE_DEFAULTS, warming


def estimate(selection: Selection, own: Own, hold: Mapping[str, float]) -> dict[str, float]:
    """Values for all parameters, inside their bounds. Those in `hold` are taken as known."""
    p = selection.points
    lengths, warmer = p.length[own.first], warming(p.temp[own.first], p.tnom) / own.ideality
    found = {**DEFAULTS, **TEMPERATURE_DEFAULTS, "NDIODE": own.ideality, "RBODY": 0.0, "LNBJT": 0.0}
    found |= {"RBSH": own.body_resistance, "RSH": own.series_resistance, "RTH0": selection.high_bias.thermal, **hold}
    with np.errstate(all="ignore"):
        if np.ptp(warmer) and "XBJT" not in hold:
            terms = np.column_stack([warmer, np.ones(len(warmer)), np.log(lengths / lengths[0])])
            found["XBJT"] = float(np.linalg.lstsq(terms, np.log(own.saturation))[0][0])
        found |= {name: found["XBJT"] for name in ("XDIF", "XREC") if np.ptp(warmer) and name not in hold}
        nominal = own.saturation * np.exp(-found["XBJT"] * warmer)
        high = (nominal / own.knee)[np.isfinite(own.knee)]
        found["AHLI"] = hold.get("AHLI", float(np.median(high)) if high.size else 0.0)
        found |= _body(selection, own, found, hold)
        log_ratio = np.log(found["LBJT0"] * (1 / lengths + 1 / found["LN"]))
        log_injected = np.log(nominal) + 0.5 * (lengths / found["LN"]) ** 2
        log_injected -= 1e-6 * found["LNBJT"] / lengths * log_ratio
        if count_lengths(lengths) > 1 and "NBJT" not in hold:
            found["NBJT"] = min(max(regress(log_ratio, log_injected).slope, -2.0), 5.0)
        found["ISBJT"] = float(np.exp(np.mean(log_injected - found["NBJT"] * log_ratio)))
        found |= _early(lengths, own.early, hold)
    usable = {name: found[name] if np.isfinite(found[name]) else s.default for name, s in SPECS.items()}
    return {name: float(np.clip(usable[name], *s.bounds)) for name, s in SPECS.items()} | dict(hold)


def _excess(voltage: Array, slope: Array | float) -> Array:
    return np.expm1(np.minimum(voltage / slope, 100.0))


def _body(selection: Selection, own: Own, known: Mapping[str, float], hold: Mapping[str, float]) -> dict[str, float]:
    """Ib is linear in ISDIF and ISREC: solve for them over a grid of LN and NRECF0."""
    p = selection.points
    saturation = np.full(len(p.devices), np.nan)
    saturation[p.device[own.first]] = own.saturation
    at = selection.body & p.body.clear & np.isfinite(saturation)[p.device]
    # An IC/VCE curve holds one value of Ib many times, and the resistances are too rough yet for a large drop.
    at &= ~p.output | (p.vds > 0.2) & (np.arange(len(at)) % 4 == 0)
    drop = known["RBSH"] * p.body.value + known["RSH"] * (p.body.value + p.drain.value)
    at &= drop < 0.03
    if np.count_nonzero(at) < 3:
        return {"ISREC": hold.get("ISREC", 0.0)}
    junctions, warmer = (np.array([p.vbs, p.vbd]) - drop)[:, at], warming(p.temp[at], p.tnom)
    scale = np.hypot(p.body.value, p.body.knee)[at]
    per_density = (p.width * p.tsi)[at] / scale
    excess = _excess(junctions, known["NDIODE"] * p.vt[at])
    diffusion = excess.sum(axis=0) * per_density * np.exp(known["XDIF"] / known["NDIODE"] * warmer)
    high = known["AHLI"] * np.exp(known["XBJT"] / known["NDIODE"] * warmer) * np.maximum(excess, 0)
    injected = saturation[p.device[at]] * (excess / np.sqrt(1 + high)).sum(axis=0) * per_density
    idealities = np.array([hold["NRECF0"]]) if "NRECF0" in hold else np.geomspace(1.3, 5, 28)
    recombination = _excess(junctions[:, None], RECOMBINATION_VOLTAGE * idealities[:, None]).sum(axis=0) * per_density
    recombination *= np.exp(known["XREC"] / idealities[:, None] * warmer)

    def solve(lns: Array) -> tuple[float, float, float, float]:
        rest = p.body.value[at] / scale - np.expm1(np.minimum(0.5 * (p.length[at] / lns[:, None]) ** 2, 50)) * injected
        dd, dr, rr = diffusion @ diffusion, recombination @ diffusion, (recombination**2).sum(axis=1)
        yd, yr, yy = (rest @ diffusion)[:, None], rest @ recombination.T, (rest**2).sum(axis=1)[:, None]
        isdif = hold.get("ISDIF", np.maximum((yd * rr - yr * dr) / (dd * rr * (1 + 1e-9) - dr**2), 0))
        isrec = hold.get("ISREC", np.maximum((yr - isdif * dr) / rr, 0)) + np.zeros_like(yr)
        isdif = hold.get("ISDIF", np.maximum((yd - isrec * dr) / dd, 0)) + np.zeros_like(yr)
        cost = yy + isdif * (isdif * dd + 2 * isrec * dr - 2 * yd) + isrec * (isrec * rr - 2 * yr)
        # Among values of LN that fit alike, prefer the usual one.
        cost = (np.abs(cost) + 1e-6 * len(scale)) * (1 + 0.01 * np.log(lns / DEFAULTS["LN"])[:, None] ** 2)
        i, j = np.unravel_index(np.argmin(np.nan_to_num(cost, nan=np.inf)), cost.shape)
        return lns[i], idealities[j], isdif[i, j], isrec[i, j]

    coarse = np.array([hold["LN"]]) if "LN" in hold else np.geomspace(5e-8, 5e-5, 70)
    found = solve(coarse if "LN" in hold else solve(coarse)[0] * np.geomspace(0.9, 1.1, 21))
    return dict(zip(("LN", "NRECF0", "ISDIF", "ISREC"), map(float, found), strict=True))


def _early(lengths: Array, early: Array, hold: Mapping[str, float]) -> dict[str, float]:
    if not (seen := np.isfinite(early)).any():
        return {"VABJT": 30.0}
    lengths, early = lengths[seen], np.maximum(early[seen], 1.1)
    slope = max(regress(lengths, early, early**-2).slope, 0.0) if count_lengths(lengths) > 1 else 0.0
    slope = hold.get("AELY", slope)
    return {"VABJT": float(early[0] - slope * lengths[0]), "AELY": slope}
