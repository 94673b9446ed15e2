"""Finds a bench's flaws in the data before any model is fitted, for every method alike."""

from workbench.extraction.core.diagnosis.agreement import Consensus, consensus
from workbench.extraction.core.diagnosis.floor import Baseline, baseline
from workbench.extraction.core.diagnosis.outliers import outliers
from workbench.extraction.core.diagnosis.screening import Diagnosis, diagnose
from workbench.extraction.core.flaws import RANGE_STEP

__all__ = ["RANGE_STEP", "Baseline", "Consensus", "Diagnosis", "baseline", "consensus", "diagnose", "outliers"]
