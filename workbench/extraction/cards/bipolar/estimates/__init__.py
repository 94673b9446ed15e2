"""Direct estimates from which the steps of the bipolar strategies start.

Each takes the points and, optionally, the card so far, and returns values under Gummel-Poon's names: none where the
data don't tell. The card may use VBIC's names. All but `temperature` look at the temperature nearest TNOM only.
"""

from workbench.extraction.cards.bipolar.estimates.charge import junction, transit
from workbench.extraction.cards.bipolar.estimates.gummel import (
    forward_gummel,
    high_injection,
    reverse_gummel,
    temperature,
)
from workbench.extraction.cards.bipolar.estimates.output import avalanche, early, resistances, self_heating

__all__ = [
    "avalanche",
    "early",
    "forward_gummel",
    "high_injection",
    "junction",
    "resistances",
    "reverse_gummel",
    "self_heating",
    "temperature",
    "transit",
]
