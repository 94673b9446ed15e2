"""The flaws of a DC bench, from `workbench.extraction.core.flaws`."""

from workbench.extraction.core.flaws import (
    DRIFT,
    DRIFT_OF_CURRENT,
    HEATING,
    LEADS,
    junction_drift,
    lead_resistance,
    leads_setting,
)
from workbench.extraction.core.flaws import STRAY_CURRENT as STRAY

__all__ = [
    "DRIFT",
    "DRIFT_OF_CURRENT",
    "HEATING",
    "LEADS",
    "STRAY",
    "junction_drift",
    "lead_resistance",
    "leads_setting",
]
