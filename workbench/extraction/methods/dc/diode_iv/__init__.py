"""diode-iv: saturation current, ideality factor and series resistance from a forward I-V curve."""
