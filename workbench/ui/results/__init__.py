"""The selection's result: parameters, warnings and card."""
