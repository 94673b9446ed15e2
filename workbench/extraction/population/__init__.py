"""Many devices at once: statistics and corners."""
