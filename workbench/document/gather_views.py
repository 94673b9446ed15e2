"""Moved; this stand-in goes in a few minutes."""

from workbench.document.comparison.gather_views import *  # noqa: F403
