"""The MOSFET models that strategies fit."""
