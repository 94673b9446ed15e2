"""Probe Workbench: measure, de-embed and extract device models at the probe station."""

__version__ = "0.1.0"
