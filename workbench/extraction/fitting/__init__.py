"""The fitting core: bounded least squares, standard errors, and the guard that gives each parameter its status."""

from workbench.extraction.fitting.guard import Fit, assess, fit, poor_fit
from workbench.extraction.fitting.problem import Residuals, solve
from workbench.extraction.fitting.regression import Line, regress

__all__ = ["Fit", "Line", "Residuals", "assess", "fit", "poor_fit", "regress", "solve"]
