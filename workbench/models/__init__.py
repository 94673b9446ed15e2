"""Compact models and equivalent circuits in numpy, and the ngspice engine."""
