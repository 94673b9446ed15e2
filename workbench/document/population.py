"""Moved; this stand-in goes in a few minutes."""

from workbench.document.comparison.population import *  # noqa: F403
