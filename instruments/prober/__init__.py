"""Wafer probers and their thermal chucks."""
