"""Moved; this stand-in goes in a few minutes."""

from workbench.document.wafer.control import *  # noqa: F403
