"""Moved; this stand-in goes in a few minutes."""

from workbench.document.wafer.ledger import *  # noqa: F403
