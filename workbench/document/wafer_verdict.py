"""Moved; this stand-in goes in a few minutes."""

from workbench.document.wafer.verdict import *  # noqa: F403
