"""Rounded corners for the virtual devices' equations."""

import numpy as np

from workbench.data.dataset import Array


def softplus(x: Array, width: float) -> Array:
    """x where it is well above `width`, and falling off exponentially below zero."""
    return width * np.logaddexp(0.0, x / width)
