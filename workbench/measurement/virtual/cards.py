"""What the virtual devices share: their cards, and the spread over dies and temperature."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from functools import cache

from workbench.data.constants import bsimsoi_thermal_voltage
from workbench.data.resources import resource_path
from workbench.data.toml_file import read_toml

FORMAT = 1


@cache
def read_card(card: str) -> tuple[Mapping[str, float], Mapping[str, float]]:
    """Return a card's nominal parameters, and the relative standard deviations of those that vary."""
    table = read_toml(resource_path("devices", f"{card}.toml"), FORMAT)
    return table["parameters"], table["spread"]


def draw_parameters(card: str, seed: int, die: tuple[int, int]) -> dict[str, float]:
    """Return a card's parameters on one die. The spread is log-normal, and the same for every device on that die."""
    nominal, spread = read_card(card)
    parameters = dict(nominal)
    for name, sigma in spread.items():
        parameters[name] *= random.Random(f"{card} {name} {seed} {die[0]} {die[1]}").lognormvariate(0, sigma)
    return parameters


def saturation_factor(parameters: dict[str, float], ideality: float, temp: float) -> float:
    """Return how many times larger a saturation current is at `temp` than at TNOM."""
    colder = 1 / bsimsoi_thermal_voltage(parameters["TNOM"]) - 1 / bsimsoi_thermal_voltage(temp)
    exponent = parameters["EG"] / ideality * colder
    return math.exp(max(exponent, -500.0))
