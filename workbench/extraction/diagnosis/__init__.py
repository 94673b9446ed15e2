"""Finds a bench's flaws in the data before any model is fitted, for every method alike."""

from workbench.extraction.diagnosis.agreement import Consensus, consensus
from workbench.extraction.diagnosis.floor import Baseline, baseline
from workbench.extraction.diagnosis.outliers import outliers
from workbench.extraction.diagnosis.screening import RANGE_STEP, Diagnosis, diagnose

__all__ = ["RANGE_STEP", "Baseline", "Consensus", "Diagnosis", "baseline", "consensus", "diagnose", "outliers"]
