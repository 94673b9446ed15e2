"""Measuring a whole wafer."""
