"""From data to parameters: the methods, the fits of model cards, and statistics over many devices."""

from workbench._moved import forward
from workbench.extraction.core.method import Method, ParameterSpec
from workbench.extraction.core.result import Result
from workbench.extraction.extracting import annotated, checked_request, extract, split_assignments
from workbench.extraction.registry import METHODS

__all__ = [
    "METHODS",
    "Method",
    "ParameterSpec",
    "Result",
    "annotated",
    "checked_request",
    "extract",
    "split_assignments",
]

__getattr__ = forward(__name__)
