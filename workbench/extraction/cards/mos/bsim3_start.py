"""First values for a BSIM3 or BSIM4 card, from the supply, the sizes, the thresholds and the gain of the data."""

from __future__ import annotations

import numpy as np

from workbench.data.constants import BSIM_EPS_OX, BSIM_EPS_SI, BSIM_Q
from workbench.data.dataset import Mask
from workbench.extraction.cards.strategy.model import Values
from workbench.extraction.cards.strategy.points import Points

OXIDE_FIELD = 4.4e8
"""The field in V/m at which a gate oxide usually works. It suggests TOX where that was not measured."""
SURFACE_POTENTIAL = 0.85


def oxide_thickness(points: Points) -> float:
    return float(points.facts.get("tox") or max(points.facts["supply"] / OXIDE_FIELD, 1.5e-9))


def large_device(points: Points, values: Values) -> dict[str, float]:
    """VTH0, K1, NCH and U0 from the largest device's thresholds and gain, and mobility loss to suit the oxide."""
    tox = values.get("TOX") or oxide_thickness(points)
    cox = BSIM_EPS_OX / tox
    chosen = _narrowed(
        np.isfinite(points["id"] * points["vth"]), points.regions.get("nominal"), points.groups.get("wide-long")
    )
    if not chosen.any():
        return {"VTH0": 0.25 * points.polarity * points.facts["supply"], "K1": 0.5, "NCH": 1.7e17, "U0": 300.0}
    vth, vov, vds = points["vth"][chosen], points["vov"][chosen], points["vds"][chosen]
    depletion = np.sqrt(SURFACE_POTENTIAL - np.minimum(points["vbs"][chosen], 0.5)) - np.sqrt(SURFACE_POTENTIAL)
    k1 = float(np.clip(np.polyfit(depletion, vth, 1)[0], 0.05, 3)) if np.ptp(depletion) > 0.05 else 0.5
    channel = np.minimum(vds, vov)
    squares = (points["m"] * points["w"] / points["l"])[chosen]
    strong = (vov > 0.3 * vov.max()) & (channel > 0)
    gain = points["id"][chosen][strong] / (squares * (vov - channel / 2) * channel)[strong]
    mobility = 1.2e4 * np.median(gain) / cox if strong.any() else 300.0
    return {
        "VTH0": points.polarity * float(np.median(vth - k1 * depletion)),
        "K1": k1,
        "NCH": float(np.clip((k1 * cox) ** 2 / (2 * BSIM_Q * BSIM_EPS_SI) * 1e-6, 1e15, 3e18)),
        "U0": float(np.clip(mobility, 20, 2000)),
    }


def start(points: Points) -> dict[str, float]:
    """Short- and narrow-channel effects start small, since BSIM3's own defaults describe one old process."""
    lengths = points["l"][np.isfinite(points["l"] * points["id"])]
    shortest = float(lengths.min()) if lengths.size else 1e-6
    tox, supply = oxide_thickness(points), float(points.facts["supply"])
    xj = float(np.clip(1.5e-7 * np.sqrt(shortest / 2.5e-7), 2e-8, 3e-7))
    return {
        "TOX": tox,
        "XJ": xj,
        **large_device(points, {"TOX": tox}),
        "K2": 0.0,
        "K3": 0.0,
        "W0": 5e-7,
        "NLX": 2e-8,
        "DVT0": 0.2,
        "DVT1": 0.53,
        "DVT2": 0.0,
        "UA": 3e-10,
        "UB": 5e-19,
        "UC": 0.0,
        "RDSW": 200.0 if points.polarity > 0 else 500.0,
        "ETA0": 0.04,
        "ETAB": 0.0,
        "DSUB": 0.4,
        "VSAT": 1e5,
        "AGS": 0.1,
        "B1": 1e-7,
        "KETA": 0.0,
        "PDIBLC1": 0.05,
        "PDIBLC2": 0.002,
        # Impact ionisation starts at a few parts in a thousand at the supply: any less, and a fit cannot find it.
        "PSCBE1": float(np.clip(3 * supply / np.sqrt(3 * xj * tox), 1e7, 1e10)),
        "PSCBE2": 0.2 * shortest / supply,
    }


def _narrowed(chosen: Mask, *preferences: Mask | None) -> Mask:
    for preference in preferences:
        if preference is not None and (chosen & preference).any():
            chosen = chosen & preference
    return chosen
