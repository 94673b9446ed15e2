"""The fitting core: bounded least squares, the evidence on each parameter, and the judge that gives it its status."""

from workbench.extraction.core.evidence import MISFIT, WINDOW, Estimate, Evidence, Flaw
from workbench.extraction.core.guard import Fit, assess, fit, poor_fit
from workbench.extraction.core.judge import Verdict, estimate_of, judge, parameter_of
from workbench.extraction.core.nuisance import Nuisance
from workbench.extraction.core.regression import Line, regress
from workbench.extraction.core.solver import Residuals, solve

__all__ = [
    "MISFIT",
    "WINDOW",
    "Estimate",
    "Evidence",
    "Fit",
    "Flaw",
    "Line",
    "Nuisance",
    "Residuals",
    "Verdict",
    "assess",
    "estimate_of",
    "fit",
    "judge",
    "parameter_of",
    "poor_fit",
    "regress",
    "solve",
]
