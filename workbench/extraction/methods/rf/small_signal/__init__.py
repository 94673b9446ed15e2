"""What the small-signal circuits share: the fit over a grid of biases, its verdict, the plots and the subcircuit."""

from workbench.extraction.methods.rf.small_signal.circuit import (
    Circuit,
    CircuitSettings,
    Extras,
    Solution,
    Sweeps,
    Values,
)
from workbench.extraction.methods.rf.small_signal.method import make_method

__all__ = ["Circuit", "CircuitSettings", "Extras", "Solution", "Sweeps", "Values", "make_method"]
