"""interface-traps: the density of interface traps against energy, by every method that the data allow."""
