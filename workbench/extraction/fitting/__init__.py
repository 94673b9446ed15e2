"""The fitting core: bounded least squares, the evidence on each parameter, and the judge that gives it its status."""

from workbench.extraction.fitting.evidence import MISFIT, WINDOW, Estimate, Evidence, Flaw
from workbench.extraction.fitting.guard import Fit, assess, fit, poor_fit
from workbench.extraction.fitting.nuisance import Nuisance
from workbench.extraction.fitting.problem import Residuals, solve
from workbench.extraction.fitting.regression import Line, regress
from workbench.extraction.fitting.verdict import Verdict, estimate_of, judge, parameter_of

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
