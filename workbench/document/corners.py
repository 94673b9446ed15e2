"""Moved; this stand-in goes in a few minutes."""

from workbench.document.comparison.corners import *  # noqa: F403
