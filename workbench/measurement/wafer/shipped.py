"""The sequences that come with the program, each for n and for p devices."""

from __future__ import annotations

from dataclasses import replace

from workbench.data.resources import resource_path
from workbench.measurement.wafer.plan import WaferPlan, load_sequence

SHIPPED = {"soi-n": "SOI card, n", "soi-p": "SOI card, p"}
"""The title of each, by its name."""


def shipped_sequence(name: str) -> WaferPlan:
    stem, polarity = name.rsplit("-", 1)
    plan = load_sequence(resource_path("sequences", f"{stem}.toml"))
    devices = (replace(each, device=each.device.model_copy(update={"TYPE": polarity})) for each in plan.devices)
    return replace(plan, name=SHIPPED[name], devices=tuple(devices))
