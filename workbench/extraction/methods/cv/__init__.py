"""Methods that take capacitances and admittances."""
