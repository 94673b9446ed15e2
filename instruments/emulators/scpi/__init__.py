"""The SCPI language, for any emulator that speaks it."""
