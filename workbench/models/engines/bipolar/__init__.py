"""Bipolar transistors as small networks, solved at all bias points at once."""
