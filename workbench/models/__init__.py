"""Compact models and equivalent circuits in numpy, and the ngspice engine."""

from workbench._moved import forward

__getattr__ = forward(__name__)
