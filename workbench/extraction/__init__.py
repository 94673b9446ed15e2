"""The fitting core, and one module per method."""

from workbench.extraction.extracting import annotated, checked_request, extract, split_assignments
from workbench.extraction.method import Method, ParameterSpec
from workbench.extraction.registry import METHODS
from workbench.extraction.result import Result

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
