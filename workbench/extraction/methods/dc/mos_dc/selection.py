"""Sorts points, in any order, into transfer curves. Voltages count from the source, and a PMOS is mirrored."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Array, Dataset, Mask, UserError
from workbench.data.errors import SettingError
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.dc.mos_data import SAME_VOLTAGE, forward, joined, levels, polarity
from workbench.extraction.methods.dc.mos_dc.curve import Curve
from workbench.extraction.methods.dc.mos_dc.declaration import MosDcSettings

_MOST_BIASES = 64


@dataclass(frozen=True)
class Bias:
    """The curves at one body bias. `vbs` has its true sign. `high` is None if nothing good was measured there."""

    vbs: float
    low: Curve
    high: Curve | None


@dataclass(frozen=True)
class Family:
    """`sign` is -1 for a PMOS. The device is on with `vg_on` at the gate and `vdd` at the drain.

    `leads` is the setting. `off_slope` is the least slope of the output curve at Vgs = 0, if there is such a curve.
    """

    sign: int
    biases: tuple[Bias, ...]
    chosen: int
    vdd: float
    vg_on: float
    leads: float | None
    off_slope: float | None
    notices: tuple[Notice, ...]


def select(datasets: Sequence[Dataset], settings: MosDcSettings) -> Family:
    points = joined(datasets)
    points = points.select(np.isfinite(points["vg"] + points["vd"] + points["vb"] + points["ve"]))
    if not points.good.any():
        raise UserError("Every point is flagged or missing. Check the compliance and the contacts.")
    points = points.with_columns({name: levels(points[name]) for name in ("vg", "vd", "vb", "ve")})
    points = points.with_columns({"vb": points["vb"].round(4) + 0.0})  # it becomes part of names
    notices: list[Notice] = []
    gates = np.unique(points["ve"][points.good])
    back = _pick(gates, settings.ve, "ve")
    if len(gates) > 1:
        notices.append(
            Notice("back-gate", f"Only the curves with the back gate at {back:g} V are used; set ve.", "note")
        )
    points = points.select(points["ve"] == back)
    sign = polarity(datasets, points)
    points = points.with_columns({name: sign * points[name] for name in ("vg", "vd", "id")})
    points = forward(points.select(points["vd"] > SAME_VOLTAGE), notices)

    vdd, vg_on = _on_state(points, settings, notices)
    bodies = np.unique(points["vb"][points.good])
    chosen = _pick(bodies, settings.vb, "vb")
    if len(bodies) > _MOST_BIASES:
        text = f"The body voltage takes {len(bodies)} values, so only {chosen:g} V from the source is used."
        notices.append(Notice("body-swept", text))
        bodies = np.array([chosen])
    elif settings.vb is None and abs(chosen) > SAME_VOLTAGE:
        notices.append(
            Notice("body-bias", f"The plain names hold the figures at Vbs = {chosen:g} V, not at 0 V.", "note")
        )
    order = sorted(bodies.tolist(), key=lambda vbs: -sign * vbs)
    main = _bias(points, chosen, settings.vd_lin, vdd)
    biases = [main if vbs == chosen else _bias(points, vbs, main.low.vds, vdd, strict=False) for vbs in order]
    if main.low.disagreement > 0.05:
        text = f"Repeated points differ by up to {100 * main.low.disagreement:.0f} % of the largest current"
        text += ", and are averaged. Is it hysteresis, or several devices?"
        notices.append(Notice("repeats-differ", text, cause=Cause.FLAWED_DATA))
    return Family(
        sign,
        _with_common_floor(biases),
        order.index(chosen),
        vdd,
        vg_on,
        settings.leads,
        _off_slope(points, chosen),
        tuple(notices),
    )


def _off_slope(points: Dataset, vbs: float) -> float | None:
    off = points.select(points.good & (points["vb"] == vbs) & (np.abs(points["vg"]) <= SAME_VOLTAGE))
    vd, first = np.unique(off["vd"], return_index=True)
    if (span := len(vd) // 8) < 1:
        return None
    current = off["id"][first]
    return max(float(np.min((current[span:] - current[:-span]) / (vd[span:] - vd[:-span]))), 0.0)


def _pick(measured: Array, wanted: float | None, key: str) -> float:
    """The measured voltage that the setting `key` means, or the one nearest zero."""
    nearest = float(measured[np.argmin(np.abs(measured - (wanted or 0.0)))])
    if wanted is not None and abs(nearest - wanted) > 2e-3 + 0.01 * abs(wanted):
        raise SettingError(key, f"nothing was measured at {wanted:g} V from the source; the nearest is {nearest:g} V")
    return nearest


def _on_state(points: Dataset, settings: MosDcSettings, notices: list[Notice]) -> tuple[float, float]:
    """Flagged points count here, so that compliance does not move the bias of ION."""
    top = float(points["vg"].max())
    drains = points["vd"][points["fine"] > 0]
    vdd = float(drains.max() if len(drains) and drains.max() > top / 3 else points["vd"].max())
    if settings.vdd is not None:
        vdd = _pick(np.unique(points["vd"]), abs(settings.vdd), "vdd")
    if settings.vg_on is not None:
        return vdd, abs(settings.vg_on)
    vg_on = vdd if max(top / 3, points["vg"].min()) <= vdd <= top else top
    if abs(vg_on - vdd) > SAME_VOLTAGE:
        text = f"ION and RON are taken with {vg_on:g} V on the gate, ION and IOFF with {vdd:g} V on the drain"
        notices.append(Notice("on-state", f"{text} (as sizes, from the source). Set vg_on and vdd for others.", "note"))
    return vdd, vg_on


def _bias(points: Dataset, vbs: float, vd_lin: float | None, vdd: float, strict: bool = True) -> Bias:
    here = points.select(points["vb"] == vbs)
    drains = np.unique(here["vd"][here.good])
    if vd_lin is None:
        swept = here["vd"][here.good & (here["fine"] > 0)]
        low = float(swept.min() if len(swept) and swept.min() <= max(0.3, drains[0]) else drains[0])
    else:
        low = _pick(drains, abs(vd_lin), "vd_lin") if strict else float(drains[np.argmin(np.abs(drains - vd_lin))])
    return Bias(vbs, _curve(here, low), _curve(here, vdd) if vdd in drains else None)


def _curve(points: Dataset, vds: float) -> Curve:
    on: Mask = points["vd"] == vds
    if (on & points.good & (points["fine"] > 0)).any():
        on = on & (points["fine"] > 0)
    good, bad = on & points.good, on & ~points.good
    vg, index = np.unique(points["vg"][good], return_inverse=True)
    mean = np.bincount(index, points["id"][good]) / np.bincount(index)
    apart = 2 * np.abs(points["id"][good] - mean[index]).max() / (np.abs(mean).max() or 1.0)
    gate = np.bincount(index, np.abs(points["ig"][good])) / np.bincount(index)
    return Curve.measured(vds, vg, mean, gate, (points["vg"][bad], points["id"][bad]), float(apart))


def _with_common_floor(biases: Sequence[Bias]) -> tuple[Bias, ...]:
    """A curve with few points in the noise, or none, has the same instrument behind it as the others."""
    curves: Iterable[Curve | None] = (curve for bias in biases for curve in (bias.low, bias.high))
    common = float(np.median([curve.floor for curve in curves if curve and curve.floor] or [0.0]))

    def raised(curve: Curve, other: float = 0.0) -> Curve:
        return replace(curve, floor=max(curve.floor, common, other))

    return tuple(Bias(bias.vbs, raised(bias.low), bias.high and raised(bias.high, bias.low.floor)) for bias in biases)
