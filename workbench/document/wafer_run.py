"""Moved; this stand-in goes in a few minutes."""

from workbench.document.wafer.run import *  # noqa: F403
