"""Corners as plots, as a SPICE library and as JSON."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import workbench
from workbench.data.errors import UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few
from workbench.extraction.core.card_export import date_line
from workbench.extraction.population.corners.build import Corner, Corners
from workbench.models.spice.card import comment
from workbench.models.spice.names import renamed


def cloud_plot(corners: Corners, x: str | None = None, y: str | None = None) -> Plot:
    """The devices, the corners and the naive corners. `x` and `y` are keys of `corners.cloud`."""
    y = y or corners.figure.name
    x = x or next(figure.name for figure in corners.figures if figure.name != y)
    axes = _axis(corners, x), _axis(corners, y)

    def places(*cards: Corner) -> tuple[Any, Any]:
        across, up = np.array([[{**card.values, **card.figures}[key] for card in cards] for key in (x, y)])
        return across, up

    sigma = f"{corners.sigma:g} σ"
    series = (
        Series(corners.cloud[x], corners.cloud[y], f"{len(corners.devices)} devices"),
        Series(*places(corners.naive_slow, corners.typical, corners.naive_fast), kind="guide", color=4),
        Series(*places(corners.slow, corners.typical, corners.fast), kind="model", color=1),
        Series(*places(corners.typical), "Typical", color=3, marker=1),
        Series(*places(corners.fast), f"Fast, {sigma}", color=1, marker=2),
        Series(*places(corners.slow), f"Slow, {sigma}", color=2, marker=2),
        Series(*places(corners.naive_slow, corners.naive_fast), f"Every parameter ±{sigma}", color=4, marker=3),
    )
    return Plot("Corners", *axes, series)


def _axis(corners: Corners, key: str) -> Axis:
    if key not in corners.cloud:
        raise UserError(f"“{key}” does not vary among these devices. Choose from {', '.join(corners.cloud)}.")
    if figure := next((each for each in corners.figures if each.name == key), None):
        return Axis(figure.title, figure.unit)
    return Axis(key, next((spec.unit for spec in corners.model.parameters if spec.name == key), ""))


def components_plot(corners: Corners) -> Plot:
    """How much of the parameters' variance the first components explain."""
    shares = 100 * corners.components.shares
    numbers = np.arange(1.0, len(shares) + 1)
    series = Series(numbers, shares, "Each"), Series(numbers, np.cumsum(shares), "Together", "model", 1)
    return Plot("Principal components", Axis("Component"), Axis("Share of the variance", "%"), series)


def library(corners: Corners, name: str = "dut") -> str:
    """SPICE text with the sections typical, fast and slow, each of which defines the model `name`."""
    figure = corners.figure
    mean, deviation = (format_quantity(value, figure.unit) for value in (corners.mean, corners.deviation))
    notes = [
        f"Corners from Probe Workbench {workbench.__version__}.",
        date_line(),
        f"{corners.model.title}: corners at {corners.sigma:g} sigma, from {len(corners.devices)} devices.",
        f"{figure.title} at {corners.probe.describe(corners.model)}: mean {mean}, sigma {deviation}.",
        f"Devices: {first_few(corners.devices, 100)}.",
        "Use one section, as in: .lib FILE fast",
        *["These data come from the virtual bench, not from a real device."] * corners.virtual,
        *(f"Warning: {notice.message}" for notice in corners.warnings),
        *(f"Left out: {device}: {reason}" for device, reason in corners.left_out),
    ]
    text = comment(notes)
    for corner in (corners.typical, corners.fast, corners.slow):
        card = renamed(corner.card, name)
        reached = comment([f"{figure.title}: {format_quantity(corner.figures[figure.name], figure.unit)}"])
        text += f"\n.lib {corner.name}\n{reached}{card}.endl {corner.name}\n"
    return text


def to_json(corners: Corners) -> dict[str, Any]:
    """The form that `workbench corners --json` prints."""
    parts = corners.components
    return {
        "model": corners.model.name,
        "figure": corners.figure.name,
        "unit": corners.figure.unit,
        "sigma": corners.sigma,
        "mean": corners.mean,
        "deviation": corners.deviation,
        "bias": {key: _number(value) for key, value in vars(corners.probe).items()},
        "corners": {
            corner.name: {
                "sigmas": _number(corner.sigmas),
                "figures": {key: _number(value) for key, value in corner.figures.items()},
                "parameters": dict(corner.values),
            }
            for corner in corners.cards
        },
        "components": [
            {"share": float(share), "loadings": dict(zip(parts.names, row.tolist(), strict=True))}
            for share, row in zip(parts.shares, parts.loadings, strict=True)
        ],
        "devices": list(corners.devices),
        "left_out": [{"device": device, "reason": reason} for device, reason in corners.left_out],
        "warnings": [{"code": notice.code, "message": notice.message} for notice in corners.warnings],
        "virtual": corners.virtual,
    }


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
