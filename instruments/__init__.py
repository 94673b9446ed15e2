"""Bench hardware over pyvisa. Knows nothing of the workbench or of Qt."""
