"""Many devices at once: the wafer map, distributions, what stands out, and corners."""
