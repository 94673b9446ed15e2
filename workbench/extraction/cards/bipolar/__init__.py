"""SPICE model cards of bipolar transistors."""
