"""Moved; this stand-in goes in a few minutes."""

from workbench.document.comparison.population_views import *  # noqa: F403
