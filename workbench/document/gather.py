"""Moved; this stand-in goes in a few minutes."""

from workbench.document.comparison.gather import *  # noqa: F403
