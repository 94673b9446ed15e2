"""Finds a bench's flaws in the data before any model is fitted, for every method alike."""

from workbench.extraction.core.diagnosis.screening import Diagnosis, diagnose
from workbench.extraction.core.diagnosis.smoothness import outliers
from workbench.extraction.core.diagnosis.stray import Baseline, baseline
from workbench.extraction.core.flaws import RANGE_STEP
from workbench.extraction.core.regression import Consensus, consensus

__all__ = ["RANGE_STEP", "Baseline", "Consensus", "Diagnosis", "baseline", "consensus", "diagnose", "outliers"]
