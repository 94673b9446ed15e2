"""Routines, the safety check, the runner and the virtual bench."""
